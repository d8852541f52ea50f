"""The models and their kinds of data, by name. A model loads, with PyMC, only when it is used."""

import re
from importlib import import_module
from importlib.resources import files
from typing import TYPE_CHECKING

from kaburi.inference.errors import InputError, suggest
from kaburi.models.common.data.table import Kind

if TYPE_CHECKING:
    from kaburi.models.common.assessment.model import Model

# A model's folder, and the class in its model.py: each line of __init__.pyi that names one.
_EXPORTS = (files("kaburi.models") / "__init__.pyi").read_text("utf-8")
MODELS: dict[str, str] = dict(re.findall(r"from \.(\w+)\.model import (\w+)", _EXPORTS))


def check_model(name: str) -> str:
    if name not in MODELS:
        raise InputError(f"unknown model '{name}'. {suggest(name, MODELS)}")
    return name


def model_class(name: str) -> "type[Model]":
    return getattr(import_module(f"kaburi.models.{check_model(name)}.model"), MODELS[name])


def data_kinds() -> dict[str, Kind]:
    """Every model's kinds of data, by name."""
    return {kind.name: kind for name in MODELS for kind in import_module(f"kaburi.models.{name}.kinds").KINDS}


def data_kind(name: str) -> Kind:
    kinds = data_kinds()
    if name not in kinds:
        raise InputError(f"unknown kind of data '{name}'. {suggest(name, kinds)}")
    return kinds[name]
