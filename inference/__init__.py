"""Any PyMC model to a failure probability, a posterior and their sensitivity."""

from kaburi.inference.lazy import lazy_exports

_HOMES = {
    "InputError": "errors",
    "ConvergenceWarning": "diagnostics",
    "Diagnostics": "diagnostics",
    "diagnose": "diagnostics",
    "update": "updating",
    "flat_draws": "updating",
    "log_density": "densities",
    "Simulator": "simulation",
    "simulator": "simulation",
    "compilations": "structure",
    "reliability": "assessment",
    "design_value": "assessment",
    "correlated": "correlation",
    "calibrate": "calibration",
    "check": "checks",
    "compare_priors": "sensitivity",
    "power_scale": "sensitivity",
    "tornado": "tornado_chart",
    "update_in_stages": "sensitivity",
    "value_of_information": "information",
}
__all__ = list(_HOMES)
__getattr__ = lazy_exports(__name__, _HOMES)
