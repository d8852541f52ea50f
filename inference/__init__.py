"""Any PyMC model to a failure probability, a posterior and their sensitivity."""

import lazy_loader

from kaburi.inference import compiler_cache

compiler_cache.ensure_a_writable_folder()
compiler_cache.remove_damaged(compiler_cache.base_folder())
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
