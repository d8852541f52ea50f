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
    """Refuse a name that is no model's.

    Parameters
    ----------
    name
        Such as "beam".

    Returns
    -------
    str
        The same name.

    Examples
    --------
    >>> check_model("beam")
    'beam'
    """
    if name not in MODELS:
        raise InputError(f"unknown model '{name}'. {suggest(name, MODELS)}")
    return name


def model_class(name: str) -> "type[Model]":
    """Load a model by the name that a study file gives it.

    Parameters
    ----------
    name
        Such as "beam".

    Returns
    -------
    type
        Its class.

    Examples
    --------
    >>> model_class("beam").__name__
    'Beam'
    """
    return getattr(import_module(f"kaburi.models.{check_model(name)}.model"), MODELS[name])


def data_kinds() -> dict[str, Kind]:
    """List every model's kinds of data.

    Returns
    -------
    dict
        Each ``Kind`` by its name.

    Examples
    --------
    >>> "chloride_profile" in data_kinds()
    True
    """
    return {kind.name: kind for name in MODELS for kind in import_module(f"kaburi.models.{name}.kinds").KINDS}


def data_kind(name: str) -> Kind:
    """Find a kind of data, without loading PyMC.

    Parameters
    ----------
    name
        Such as "cover".

    Returns
    -------
    Kind
        Its columns, each with the unit that it is read in.

    Examples
    --------
    >>> data_kind("cover").column("cover").unit
    'mm'
    """
    kinds = data_kinds()
    if name not in kinds:
        raise InputError(f"unknown kind of data '{name}'. {suggest(name, kinds)}")
    return kinds[name]
