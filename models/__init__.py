"""One model of deterioration or strength for each paper. Each loads, with PyMC, only when it is used."""

from importlib import import_module
from typing import TYPE_CHECKING

from kaburi.inference.errors import InputError, suggest
from kaburi.inference.lazy import lazy_exports

if TYPE_CHECKING:
    from kaburi.models.common.base import Model
    from kaburi.models.common.data import Kind

# A model's folder, and the class in its model.py.
MODELS = {
    "beam": "Beam",
    "carbonation": "Carbonation",
    "chloride": "Chloride",
    "girder": "Girder",
    "multistate": "Multistate",
}
__all__ = ["MODELS", "data_kind", "data_kinds", "model_class"]
__all__ += list(MODELS.values())
__getattr__ = lazy_exports(__name__, {title: f"{name}.model" for name, title in MODELS.items()})


def check_model(name: str) -> str:
    if name not in MODELS:
        raise InputError(f"unknown model '{name}'. {suggest(name, MODELS)}")
    return name


def model_class(name: str) -> "type[Model]":
    return __getattr__(MODELS[check_model(name)])


def data_kinds() -> "dict[str, Kind]":
    """Every model's kinds of data, by name."""
    return {kind.name: kind for name in MODELS for kind in import_module(f"{__name__}.{name}.kinds").KINDS}


def data_kind(name: str) -> "Kind":
    kinds = data_kinds()
    if name not in kinds:
        raise InputError(f"unknown kind of data '{name}'. {suggest(name, kinds)}")
    return kinds[name]
