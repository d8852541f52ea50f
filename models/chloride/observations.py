"""How each kind of inspection depends on the structure.

A core has latent values of its own. A crack, a lost section or a rate depends on eight local quantities
through kinks and steps, which would defeat the sampler, so these are integrated out over fixed points.
"""

import math

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from kaburi.models.chloride import physics
from kaburi.models.chloride.graph import SPLIT, Spot, Structure
from kaburi.models.common.belief import sobol_normals
from kaburi.models.common.data import Table
from kaburi.models.common.readings import Reading, observe, observe_cover
from kaburi.models.common.survey import PART, row_dim
from kaburi.models.common.variables import Split, Tensor, shared

_POINTS = 256
# To mg/cm²/yr: iron dissolving as Fe²⁺, by Faraday's law, and the density of steel.
RATE_FORMS = {"rate": 1.0, "current": 9.133, "penetration": physics.STEEL_DENSITY / 1000}


def exposures(structure_repairs: tuple[float, ...], ages: NDArray) -> NDArray:
    """Years since the concrete was last new. An inspection in a year of repair came before it."""
    renewals = np.array([0.0, *structure_repairs])
    return ages - renewals[np.searchsorted(renewals, ages) - 1]


def cores_of(table: Table) -> tuple[NDArray, list[str]]:
    """Each row's core, and the cores' names. The same name at another age or in another file is another core."""
    frame = table.frame.assign(**{PART: table.values(PART, 0)})
    number, cores = pd.MultiIndex.from_frame(frame[["core", "age", PART]]).factorize()
    names = pd.Series([name for name, _, _ in cores])
    repeat = names.groupby(names).cumcount()
    return number, names.where(repeat == 0, names + " #" + (repeat + 1).astype(str)).tolist()


def observe_profiles(structure: Structure, table: Table) -> None:
    p = structure.parameters
    core, names = cores_of(table)
    pm.modelcontext(None).add_coord("core", names)
    at_row = shared(core, "int64")

    def of_core(split: Split) -> Tensor:
        values = split.measured("core", closely=split.name != "background_chloride")
        return pm.Deterministic(f"core_{split.name}", values, dims="core")[at_row]

    ingress = structure.ingress(of_core)
    exposure = shared(exposures(p.past_repairs, table.values("age")))
    # A slice holds the mean over its thickness: two Gauss points.
    depth, offset = table.values("depth"), table.values("depth_width", 0) / math.sqrt(12)
    sides = (depth - offset, depth + offset) if offset.any() else (depth,)
    mean = sum(physics.chloride(ingress, shared(side), exposure) for side in sides) / len(sides)
    # The front is ragged, so the error falls far more slowly with depth than the chloride does.
    error = structure.profile_error * ingress.surface**0.75 * (mean + 1e-9) ** 0.25
    sd = pt.sqrt(error**2 + structure.profile_error_floor**2)
    reading = Reading("logistic", mean, sd)  # its tails forgive an odd slice
    values, censoring = table.values("chloride"), table.censoring("chloride")
    observe(table, row_dim(table), reading, values, censoring, p.detection_limit)


def observe_covers(structure: Structure, table: Table) -> None:
    error = structure.parameters.cover_reading_error
    observe_cover(table, structure.splits["cover_error"], error, offset=structure.design_cover)


def _points(structure: Structure) -> Spot:
    scores = dict(zip(SPLIT, sobol_normals(_POINTS, len(SPLIT), seed=0).T, strict=True))
    return structure.spot(lambda split: split.at(scores[split.name]) * np.ones(_POINTS))


def _started_within(structure: Structure, spot: Spot, time: Tensor) -> Tensor:
    """P(corrosion starts within ``time``) at each point, exact in D so that it is smooth and has true tails."""
    effective = physics.effective_time(spot.ingress, pt.maximum(time, 1e-9))
    needed = physics.spread_to_start(spot.ingress, spot.cover, spot.critical) / effective
    return pt.switch(time > 0, structure.splits["diffusion"].exceedance(needed), 0)


def observe_cracks(structure: Structure, table: Table) -> None:
    """Eqs. 5 and 6 give the chance that a panel, taken as one spot, is cracked."""
    p, spot = structure.parameters, _points(structure)
    looks = np.column_stack(
        [exposures(p.past_repairs, table.values("age")), table.values("width", p.visible_crack_width)]
    )
    distinct, look = np.unique(looks, axis=0, return_inverse=True)
    exposure, width = (shared(column)[:, None] for column in distinct.T)
    amount = physics.corrosion_for_width(spot.corrosion, width, structure.per_width)
    started = _started_within(structure, spot, exposure - physics.time_to_corrode(spot.corrosion, amount))
    share = 1e-9 + (1 - 2e-9) * started.mean(axis=-1)
    panels, cracked = (shared(table.values(name), "int64") for name in ("panels", "cracked"))
    pm.Binomial(table.kind.name, panels, share[shared(look, "int64")], observed=cracked, dims=row_dim(table))


def _readings(structure: Structure, weights: Tensor, truths: Tensor, least: float) -> Reading:
    """A reading at a random spot: a mixture over the points' true values (the last axis)."""
    relative = shared(structure.parameters.corrosion_reading_error)
    sd = pt.sqrt((relative * truths) ** 2 + shared(least / 2) ** 2)
    return Reading("logistic", truths, sd, weights)


def observe_losses(structure: Structure, table: Table) -> None:
    spot, least = _points(structure), structure.parameters.least_section_loss
    ages, at_row = np.unique(table.values("age"), return_inverse=True)
    lost = physics.corroded_by(spot.corrosion, spot.initiation, structure.renewals, shared(ages)[:, None])
    percent = 100 * pt.tanh((lost / structure.section) ** 4 + 1e-40) ** 0.25  # levels off smoothly at 100
    reading = _readings(structure, np.full(_POINTS, 1 / _POINTS), percent[shared(at_row, "int64")], least)
    observe(table, row_dim(table), reading, table.values("loss"), table.censoring("loss"), least)


def rates_of(table: Table) -> tuple[NDArray, NDArray]:
    """Each row's rate in mg/cm²/yr, from whichever column holds it, and its censoring."""
    forms = np.array([table.values(name) * factor for name, factor in RATE_FORMS.items()])
    filled = ~np.isnan(forms)
    if (unclear := np.flatnonzero(filled.sum(axis=0) != 1)).size:
        raise table.error(unclear[0], f"fill exactly one of the columns {', '.join(RATE_FORMS)}.")
    censoring = np.array([table.censoring(name) for name in RATE_FORMS])
    return np.nansum(forms, axis=0), (censoring * filled).sum(axis=0)


def observe_rates(structure: Structure, table: Table) -> None:
    """A spot is passive, corroding under sound cover, or corroding under a crack."""
    p, spot = structure.parameters, _points(structure)
    distinct, at_row = np.unique(exposures(p.past_repairs, table.values("age")), return_inverse=True)
    exposure, corrosion = shared(distinct)[:, None], spot.corrosion
    started = _started_within(structure, spot, exposure)
    cracked = _started_within(structure, spot, exposure - corrosion.at_cracking / corrosion.rate_before)
    states = [(1 - started).sum(axis=-1, keepdims=True), pt.maximum(started - cracked, 0), cracked]
    weights = pt.concatenate(states, axis=-1) + 1e-12
    weights /= weights.sum(axis=-1, keepdims=True)
    truths = pt.concatenate([[0.0], corrosion.rate_before, corrosion.rate_after])
    reading = _readings(structure, weights[shared(at_row, "int64")], truths, p.least_corrosion_rate)
    observe(table, row_dim(table), reading, *rates_of(table), p.least_corrosion_rate)


OBSERVERS = {
    "chloride_profile": observe_profiles,
    "cover": observe_covers,
    "crack_survey": observe_cracks,
    "section_loss": observe_losses,
    "corrosion_rate": observe_rates,
}
