"""Results as figures and one HTML file."""

from kaburi.inference.lazy import lazy_exports

_HOMES = {"figure": "charts", "render": "pages", "render_overview": "pages"}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
