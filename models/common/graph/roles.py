"""What each variable of a model is for. A role is a tag on the variable, so it survives ``pm.do``."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

import pymc as pm

from kaburi.models.common.graph.densities import Tensor
from kaburi.models.common.parameters.priors import Prior

# One value for the structure; drawn afresh for each spot; or belonging to a core or a zone of the data.
type Scope = Literal["structure", "spot", "data"]


@dataclass(frozen=True)
class Recipe:
    """How a parameter's variables were made, so that they can be made alone under another prior."""

    make: Callable[[str, Prior], list[Tensor]]  # returns all that the rest of a model takes from them
    prior: Prior


@dataclass(frozen=True)
class Role:
    scope: Scope = "structure"
    owner: str = ""  # the parameter that it belongs to
    scatter: bool = False  # it measures how much the owner varies over the structure
    recipe: Recipe | None = None
    repeats: str = ""  # the variable of a spot of which it holds several fresh values


def role_of(variable: Tensor) -> Role:
    """A variable with no declared role is its own owner. For models written before roles could be declared,
    a name that ends in ``_spot`` declares that scope."""
    undeclared = Role("spot" if variable.name.endswith("_spot") else "structure", variable.name)
    return getattr(variable.tag, "role", undeclared)


def declare(variable: Tensor, **role: Any) -> Tensor:
    variable.tag.role = replace(role_of(variable), **role)
    return variable


@contextmanager
def declared(**role: Any) -> Iterator[None]:
    """Every variable that is added to the model within the block has this role."""
    known = pm.modelcontext(None).named_vars
    before = len(known)
    yield
    for variable in list(known.values())[before:]:
        declare(variable, **role)


def spot_score(name: str, dims: Any = None) -> Tensor:
    """A standard normal that is drawn afresh for each spot, and so is never learned."""
    return declare(pm.Normal(f"{name}_spot", dims=dims), scope="spot", owner=name)


def in_scope(model: pm.Model, scope: Scope) -> tuple[str, ...]:
    """The names of the free variables that have this scope."""
    return tuple(rv.name for rv in model.free_RVs if role_of(rv).scope == scope)


def by_owner(model: pm.Model, names: Any) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(role_of(model[name]).owner, []).append(name)
    return groups
