"""Bayesian reliability of concrete structures, on PyMC. Each of these names loads when it is first used."""

from importlib import import_module
from importlib.metadata import version
from typing import Any

_HOMES = {
    "models": "Analysis Beam Carbonation Chloride Girder Multistate prior_sensitivity register",
    "studies": "assess backtest forecast load new programme read run run_file run_portfolio",
    "inference": "InputError black_box complete correlated reliability update value_of_information",
    "reports": "figure",
    "models.common.graph.copying": "informed_part",
    "models.common.graph.extension": "spots",
    # What a model of one's own is written with.
    "models.common.assessment.model": "Model",
    "models.common.assessment.risk": "Action",
    "models.common.data.table": "Column Kind",
    "models.common.graph.variables": "Split variable",
    "models.common.parameters.declaration": "Range assumed calibrated derived number paper uncertain whole",
}
_MODULES = {name: f"kaburi.{home}" for home, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return version("kaburi")
    if name in ("inference", "models", "reports", "studies"):
        return import_module(f"kaburi.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'kaburi' has no attribute '{name}'")
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
