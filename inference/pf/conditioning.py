"""What a failure probability is conditioned on: which data, and the posterior's draws and modes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import xarray as xr
from pymc.util import UNSET, treelist
from pytensor.graph.traversal import ancestors

from kaburi.inference.errors import InputError, suggest
from kaburi.inference.graph.normal_space import find
from kaburi.inference.graph.parallel import Seed
from kaburi.inference.graph.simulation import Draws, simulator
from kaburi.inference.posterior.diagnostics import diagnose
from kaburi.inference.posterior.latent import (
    Latent,
    cloned,
    has_data,
    informed_variables,
    measured_variables,
    restricted_variables,
)
from kaburi.inference.posterior.modes import Mode
from kaburi.inference.posterior.traces import draws_for, modes_in
from kaburi.inference.posterior.updating import update


@dataclass
class Conditioning:
    """``draws`` are those of the informed variables, and empty if the limit state depends on none."""

    model: pm.Model
    measured: list[str] = field(default_factory=list)
    draws: Draws = field(default_factory=dict)
    modes: list[Mode] = field(default_factory=list)
    searched: bool = True  # whether modes were looked for, as update does
    problems: tuple[str, ...] = ()
    log: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def conditioning(
    model: pm.Model,
    name: str,
    prior: bool,
    posterior: xr.DataTree | None,
    seed: Seed,
    observed: str | None = None,
    keep_potentials: bool | Sequence[str] = False,
    measured: list[str] | None = None,
) -> Conditioning:
    if prior and (posterior is not None or observed == "measured"):
        other = "a posterior" if posterior is not None else "observed='measured'"
        raise InputError(f"prior=True ignores the data, so it cannot use {other}: pass only one of them.")
    if not has_data(model) and "posterior" in getattr(posterior, "children", ()):
        raise InputError("A posterior was given, but the model has no data: pass the model that was updated.")
    if observed not in (None, "fresh", "measured"):
        raise InputError(f"observed is {observed!r}. {suggest(str(observed), ('fresh', 'measured'))}")
    if not has_data(model):
        return Conditioning(model)
    if prior:
        return _before_data(model, name, seed, keep_potentials)
    found = Conditioning(
        model, measured or measured_variables(model, [name], everything=observed == "measured")
    )
    informed = [rv.name for rv in informed_variables(model)]
    bound = simulator(model, [name], given=informed, measured=found.measured).bind()
    drawn = {slot.name for slot in bound.slots.values()}
    fresh = ", ".join(repr(rv.name) for rv in model.observed_RVs if rv.name in drawn)
    if fresh and observed is None:
        found.warnings.append(
            f"'{name}' uses the observed {fresh}, drawn afresh as a new reading would be. Pass "
            "observed='measured' to use the data instead, or observed='fresh' if a new reading is meant."
        )
    if found.measured:
        found.log.append(f"Taken as measured: {', '.join(found.measured)}.")
    if not bound.given:
        if not found.measured and not fresh:
            found.log.append(f"The data do not bear on '{name}'.")
        return found
    trace = update(model, seed=seed, predictive=False, keep=[]) if posterior is None else posterior
    found.draws = draws_for(latent := Latent(model), trace)
    found.modes = modes_in(latent, trace, found.draws)
    recorded = trace["posterior"].attrs.get("problems")
    found.problems = diagnose(trace).problems if recorded is None else tuple(recorded.splitlines())
    found.searched = "data" in trace["posterior"].attrs
    found.log.append(f"Conditioned on the data by {np.size(found.draws[informed[0]], 0):,} posterior draws.")
    return found


def _before_data(model: pm.Model, name: str, seed: Seed, keep: bool | Sequence[str]) -> Conditioning:
    """The prior, which restricting transforms and any kept Potentials are part of."""
    potentials = [term.name for term in model.potentials]
    kept = [keep] if isinstance(keep, str) else potentials if keep is True else list(keep or ())
    if unknown := [term for term in kept if term not in potentials]:
        raise InputError(
            f"keep_potentials names '{unknown[0]}', not a Potential. {suggest(unknown[0], potentials)}"
        )
    found = Conditioning(model)
    if kept or restricted_variables(model):
        copy = cloned(model)
        copy.potentials = treelist(copy[term] for term in kept)
        for rv in copy.observed_RVs:  # each becomes a free variable
            del copy.values_to_rvs[copy.rvs_to_values.pop(rv)]
            copy.create_value_var(rv, default_transform=UNSET, transform=UNSET)
            copy.set_initval(rv, None)
        copy.free_RVs, copy.observed_RVs = treelist(copy.basic_RVs), treelist()
        found = conditioning(copy, name, False, None, seed)
    found.log = ["The data are ignored."]
    used = set(ancestors([find(model, name)])) & set(model.basic_RVs)
    if dropped := [x.name for x in model.potentials if x.name not in kept and used & set(ancestors([x]))]:
        found.warnings.append(
            f"prior=True drops the Potential {', '.join(map(repr, dropped))}. "
            "Name in keep_potentials any that is part of the prior."
        )
    return found
