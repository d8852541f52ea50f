"""The models and their kinds of data, by name. A model loads, with PyMC, only when it is used."""

from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING, Any

from kaburi.inference.errors import InputError, suggest
from kaburi.models.common.data.table import Kind

if TYPE_CHECKING:
    from kaburi.models.common.assessment.model import Model

# By name, its class. A built-in model is in the folder of that name, with its kinds of data in kinds.py.
MODELS = {
    "beam": "Beam",
    "carbonation": "Carbonation",
    "chloride": "Chloride",
    "girder": "Girder",
    "multistate": "Multistate",
}
_BUILT_IN = frozenset(MODELS)
# Other packages' models: each a class, or an entry point that has yet to be loaded.
_outside: dict[str, Any] = {x.name: x for x in entry_points(group="kaburi.models") if x.name not in _BUILT_IN}
MODELS |= {name: entry.attr for name, entry in _outside.items()}


def register[M: "type[Model]"](model: M) -> M:
    """Make a model of your own known to study files, the reader and the command line, in this process.

    A package does the same for every process by an entry point in the group ``kaburi.models``.

    Parameters
    ----------
    model
        A subclass of ``kaburi.Model``, with a ``name``.

    Returns
    -------
    type
        The same class, so that this serves as a decorator.

    Examples
    --------
    >>> register(model_class("beam"))
    Traceback (most recent call last):
    kaburi.inference.errors.InputError: 'beam' is the name of a built-in model. Give yours another.
    """
    if lacking := [key for key in ("name", "title", "target_beta") if not hasattr(model, key)]:
        raise InputError(
            f"{model.__name__} has no {lacking[0]}. Subclass kaburi.Model, and declare it there."
        )
    if model.name in _BUILT_IN:
        raise InputError(f"'{model.name}' is the name of a built-in model. Give yours another.")
    others = {kind.name: kind for name in MODELS if name != model.name for kind in kinds_of(name)}
    if clashes := [kind.name for kind in model.kinds if others.get(kind.name, kind) != kind]:
        raise InputError(
            f"another model has a kind '{clashes[0]}'. Rename yours, or use data_kind to share it."
        )
    _outside[model.name], MODELS[model.name] = model, model.__name__
    return model


def kinds_of(name: str) -> tuple[Kind, ...]:
    return model_class(name).kinds if name in _outside else import_module(f"kaburi.models.{name}.kinds").KINDS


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
    if own := _outside.get(check_model(name)):
        return own.load() if isinstance(own, EntryPoint) else own
    return getattr(import_module(f"kaburi.models.{name}.model"), MODELS[name])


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
    return {kind.name: kind for name in MODELS for kind in kinds_of(name)}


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
