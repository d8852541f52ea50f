"""One model of deterioration or strength for each paper. Each loads, with PyMC, only when it is used."""

import lazy_loader

import kaburi.inference  # noqa: F401  (finds PyTensor a folder to write in, before it is imported)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
