"""Copies of a PyMC model: under other names, with constants for its numbers, or of a part of it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.random.op import RandomVariable

from kaburi.inference.errors import InputError
from kaburi.inference.graph.graph_key import GraphKey
from kaburi.models.common.graph.densities import Tensor, shared
from kaburi.models.common.parameters.priors import Link

OUTER = "outer_"  # starts the name of a variable that was taken in from the user's own model


def cloned(outputs: Sequence[Tensor], new: dict[Tensor, Tensor]) -> list[Tensor]:
    """The ``outputs`` with the replacements in ``new``, which gains the clone of every node on the way."""
    with pytensor.config.change_flags(traceback__limit=0):
        for node in toposort(outputs, blockers=new):
            made = node.clone_with_new_inputs([new.get(x, x) for x in node.inputs], strict=False).outputs
            for old, output in zip(node.outputs, made, strict=True):
                output.tag = copy(old.tag)
                new.setdefault(old, output)
    return [new.get(x, x) for x in outputs]


def add_copy(
    model: pm.Model,
    old: Tensor,
    into: pm.Model,
    new: dict[Tensor, Tensor],
    rename: Callable[[str], str] = str,
) -> Tensor:
    """Add a clone of one variable of ``model`` to ``into``, with its dims, its data and its transform."""
    if not old.owner and old not in new:
        is_shared = isinstance(old, SharedVariable)
        new[old] = pytensor.shared(old.get_value(), shape=old.type.shape) if is_shared else copy(old)
    (variable,), name = cloned([old], new), rename(old.name)
    dims = model.named_vars_to_dims.get(old.name)
    for dim in filter(None, dims or ()):
        length = None if model.coords[dim] is not None else cloned([model.dim_lengths[dim]], new)[0]
        into.add_coord(into.name_for(rename(dim)), model.coords[dim], length=length)
    dims = dims and tuple(dim and into.name_for(rename(dim)) for dim in dims)
    if old in model.observed_RVs:
        into.register_rv(variable, name, observed=cloned([model.rvs_to_values[old]], new)[0], dims=dims)
    elif old in model.free_RVs:
        start = model.rvs_to_initial_values[old]
        into.register_rv(
            variable, name, dims=dims, default_transform=model.rvs_to_transforms[old], initval=start
        )
    else:
        variable.name = into.name_for(name)
        kind = next(
            (kind for kind in ("potentials", "deterministics") if old.owner and old in getattr(model, kind)),
            "data_vars",
        )
        getattr(into, kind).append(variable)
        into.add_named_variable(variable, dims)
    return variable


def in_order(model: pm.Model) -> list[Tensor]:
    """Its named variables, each after those that it depends on. ``pm.do`` does not keep them so."""
    named = dict.fromkeys(model.named_vars.values())
    computed = (x for node in toposort(list(named)[::-1]) for x in node.outputs if x in named)
    place = {x: number for number, x in enumerate(named)}
    is_sorted = all(
        place.get(parent, -1) < place[x]
        for x in named
        if x.owner
        for parent in ancestors(x.owner.inputs, named)
    )
    return list(named) if is_sorted else [*(x for x in named if not x.owner), *computed]


def copied(
    model: pm.Model,
    into: pm.Model | None = None,
    *,
    rename: Callable[[str], str] = str,
    replace: Mapping[Tensor, Tensor] | None = None,
    only: Collection[Tensor] | None = None,
) -> pm.Model:
    """Add the model's variables, or ``only`` some, to ``into`` or to a new model."""
    into, new = pm.Model(model=None) if into is None else into, dict(replace or {})
    for old in in_order(model):
        if old not in (replace or ()) and (only is None or old in only):
            add_copy(model, old, into, new, rename)
    return into


def constants_for(model: pm.Model) -> dict[Tensor, Tensor]:
    """A constant for each shared number that has no name. PyMC's own compilers are far quicker on those."""
    data = (model.rvs_to_values[rv] for rv in model.observed_RVs)
    numbers = GraphKey([*model.named_vars.values(), *data]).shared
    return {
        x: pt.constant(np.asarray(x.get_value()), dtype=x.dtype) for x in numbers if x not in model.data_vars
    }


def informed_part(model: pm.Model) -> pm.Model:
    """Leave out what no data bear on, which is most of what ``pm.sample`` would spend its time on.

    Parameters
    ----------
    model
        Any PyMC model with data.

    Returns
    -------
    pm.Model
        The data, and the variables that they depend on. ``complete`` adds the rest to its trace.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     _ = pm.Normal("cores", pm.Normal("strength"), observed=[1.0]), pm.Normal("load")
    >>> informed_part(model).free_RVs
    [strength]
    """
    if not (terms := [*model.observed_RVs, *model.potentials]):
        raise InputError("this model has no data, so nothing is left of it. Draw from its prior instead.")
    return copied(
        model, only=set(ancestors([*terms, *(model.rvs_to_values[rv] for rv in model.observed_RVs)]))
    )


def linked(link: Link) -> Tensor:
    """The user's own variable in the model in context, which takes in the random variables above it."""
    model, new = pm.modelcontext(None), dict[Any, Any]()
    for node in toposort([link.variable]):
        if (
            isinstance(node.op, RandomVariable | pm.SymbolicRandomVariable)
            and (old := node.default_output()).name
        ):
            if (name := OUTER + old.name.replace("::", "_")) not in model.named_vars:
                model.register_rv(cloned([old], new)[0], name).tag.outer = Link(old, link.model)
            new[old] = model[name]
    cloned([link.variable], new)
    for variable in new.values():
        variable.name = variable.name if variable in model.free_RVs else None
    own = new[link.variable] * 1.0
    own.tag.outer = link
    return own * shared(link.scale) + shared(link.offset)


def links_in(model: pm.Model) -> dict[Tensor, Link]:
    """The variables that stand for those of an enclosing model."""
    return {x: x.tag.outer for x in ancestors(model.named_vars.values()) if hasattr(x.tag, "outer")}
