"""Any PyMC model to a failure probability, a posterior and their sensitivity."""

from kaburi.inference.lazy import lazy_exports

_HOMES = {
    "InputError": "errors",
    "update": "updating",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
