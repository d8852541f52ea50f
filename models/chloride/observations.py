"""How each kind of inspection depends on the structure."""

import math
from functools import reduce

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from kaburi.models.chloride import physics
from kaburi.models.chloride.averaging import Clouds
from kaburi.models.chloride.graph import ChlorideVariables
from kaburi.models.common.data.survey import PART, row_dim
from kaburi.models.common.data.table import Table
from kaburi.models.common.graph.readings import Reading, observe, observe_cover
from kaburi.models.common.graph.variables import Split, Tensor, shared

_CRACK_POINTS, _READING_POINTS, _LOSS_CLASSES = 128, 64, 16
_RARE = 1e-9  # no finding is quite impossible
_NONE_LOG_SD = 0.7  # a spot without corrosion reads above the least value about once in forty
# To mg/cm²/yr: iron dissolving as Fe²⁺, by Faraday's law, and the density of steel.
RATE_FORMS = {"rate": 1.0, "current": 9.133, "penetration": physics.STEEL_DENSITY / 1000}


def exposures(structure_repairs: tuple[float, ...], ages: NDArray) -> NDArray:
    """Years since the concrete was last new. An inspection in a year of repair came before it."""
    renewals = np.array([0.0, *structure_repairs])
    return ages - renewals[np.searchsorted(renewals, ages) - 1]


def cores_of(table: Table) -> tuple[NDArray, list[str]]:
    """Each row's core, and the cores' names. The same name at another age or in another file is another
    core."""
    frame = table.frame.assign(**{PART: table.values(PART, 0)})
    number, cores = pd.MultiIndex.from_frame(frame[["core", "age", PART]]).factorize()
    names = pd.Series([name for name, _, _ in cores])
    repeat = names.groupby(names).cumcount()
    return number, names.where(repeat == 0, names + " #" + (repeat + 1).astype(str)).tolist()


def observe_profiles(structure: ChlorideVariables, table: Table) -> None:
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


def observe_covers(structure: ChlorideVariables, table: Table) -> None:
    error = structure.parameters.cover_reading_error
    observe_cover(table, structure.splits["cover_error"], error, offset=structure.design_cover)


def observe_cracks(structure: ChlorideVariables, table: Table) -> None:
    """Eqs. 5 and 6 give the chance that a panel, taken as one spot, is cracked."""
    p, clouds = structure.parameters, Clouds(structure, _CRACK_POINTS)
    looks = np.column_stack(
        [exposures(p.past_repairs, table.values("age")), table.values("width", p.visible_crack_width)]
    )
    distinct, look = np.unique(looks, axis=0, return_inverse=True)
    exposure, width = (shared(column)[:, None] for column in distinct.T)
    amount = physics.corrosion_for_width(clouds.corrosion, width, structure.per_width)
    share = _RARE + (1 - 2 * _RARE) * clouds.reached(amount, exposure).mean(axis=-1)
    panels, cracked = (shared(table.values(name), "int64") for name in ("panels", "cracked"))
    pm.Binomial(table.kind.name, panels, share[shared(look, "int64")], observed=cracked, dims=row_dim(table))


def _reading(
    structure: ChlorideVariables, weights: Tensor, truths: Tensor, log_variances: Tensor, least: float
) -> Reading:
    """At a random spot: one of the ``truths`` (a last axis), or with the first weight none, with an error."""
    error = pt.log1p(
        shared(structure.parameters.corrosion_reading_error) ** 2 + (shared(least / 2) / truths) ** 2
    )
    means = pt.concatenate([shared([math.log(least / 4)]), pt.log(truths)])
    sds = pt.concatenate([[_NONE_LOG_SD], pt.sqrt(error + log_variances)])
    weights = pt.maximum(weights, 0) + _RARE
    return Reading("lognormal", means, sds, weights / weights.sum(axis=-1, keepdims=True))


def observe_losses(structure: ChlorideVariables, table: Table) -> None:
    """The loss falls in one of a few classes. With repairs, the n longest exposures may each give 1/n
    of it."""
    p, clouds = structure.parameters, Clouds(structure, _READING_POINTS)
    ages, at_row = np.unique(table.values("age"), return_inverse=True)
    lengths = np.diff(np.minimum(ages[:, None], [0.0, *p.past_repairs, np.inf]))
    cycles = np.arange(1, lengths.shape[1] + 1)
    longest = np.cumsum(-np.sort(-lengths), axis=1) / cycles
    edges = np.geomspace(p.least_section_loss / 2, 100, _LOSS_CLASSES + 1)
    amounts = (shared(edges[:-1] / 100) * structure.section)[:, None]
    ways = (clouds.reached(amounts / n, shared(longest[:, n - 1])[:, None, None]) for n in cycles.tolist())
    beyond = reduce(pt.maximum, ways).mean(axis=-1)
    weights = pt.concatenate([1 - beyond[:, :1], beyond[:, :-1] - beyond[:, 1:], beyond[:, -1:]], axis=1)
    middles = shared(np.sqrt(edges[:-1] * edges[1:]))
    reading = _reading(structure, weights[shared(at_row, "int64")], middles, 0.0, p.least_section_loss)
    observe(
        table, row_dim(table), reading, table.values("loss"), table.censoring("loss"), p.least_section_loss
    )


def rates_of(table: Table) -> tuple[NDArray, NDArray]:
    """Each row's rate in mg/cm²/yr, from whichever column holds it, and its censoring."""
    forms = np.array([table.values(name) * factor for name, factor in RATE_FORMS.items()])
    filled = ~np.isnan(forms)
    if (unclear := np.flatnonzero(filled.sum(axis=0) != 1)).size:
        raise table.error(unclear[0], f"fill exactly one of the columns {', '.join(RATE_FORMS)}.")
    censoring = np.array([table.censoring(name) for name in RATE_FORMS])
    return np.nansum(forms, axis=0), (censoring * filled).sum(axis=0)


def observe_rates(structure: ChlorideVariables, table: Table) -> None:
    """A spot is passive, corroding under sound cover, or corroding under a crack."""
    p, clouds = structure.parameters, Clouds(structure, _READING_POINTS)
    distinct, at_row = np.unique(exposures(p.past_repairs, table.values("age")), return_inverse=True)
    exposure, corrosion = shared(distinct)[:, None], clouds.corrosion
    started, cracked = (clouds.reached(amount, exposure) for amount in (0.0, corrosion.at_cracking))
    weights = pt.concatenate([(1 - started).sum(axis=-1, keepdims=True), started - cracked, cracked], axis=-1)
    truths = pt.concatenate([corrosion.rate_before, corrosion.rate_after])
    is_after = np.repeat([0.0, 1.0], _READING_POINTS)
    variances = (1 - is_after) * clouds.before_variance + is_after * clouds.after_variance
    reading = _reading(structure, weights[shared(at_row, "int64")], truths, variances, p.least_corrosion_rate)
    observe(table, row_dim(table), reading, *rates_of(table), p.least_corrosion_rate)


OBSERVERS = {
    "chloride_profile": observe_profiles,
    "cover": observe_covers,
    "crack_survey": observe_cracks,
    "section_loss": observe_losses,
    "corrosion_rate": observe_rates,
}
