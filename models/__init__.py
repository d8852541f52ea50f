"""One model of deterioration or strength for each paper. Each loads, with PyMC, only when it is used."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
