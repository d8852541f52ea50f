"""Study files, tables, saved results, portfolios and the command line."""

from kaburi.inference.lazy import lazy_exports

_HOMES = {
    "Results": "results",
    "load": "results",
    "read": "reading",
    "run": "running",
    "run_file": "running",
    "run_portfolio": "portfolio.running",
    "new": "scaffold",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
