"""How each kind of inspection depends on the structure."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy.special import softmax

from kaburi.models.chloride import physics
from kaburi.models.chloride.averaging import is_repaired, lines_of
from kaburi.models.chloride.graph import INGRESS, ChlorideVariables
from kaburi.models.chloride.kinds import RATE_PER_CURRENT
from kaburi.models.chloride.surveys import observations as surveys
from kaburi.models.common.data.survey import row_dim
from kaburi.models.common.data.table import Table
from kaburi.models.common.data.zones import spot_of_rows
from kaburi.models.common.graph.readings import Reading, observe, observe_cover
from kaburi.models.common.graph.variables import Split, Tensor, shared

_LOSS_CLASSES = 14
_SLIGHT_LOSSES = np.array([1 / 40, 1 / 6])  # of the least told from none: two more classes start there
_RATE_SCORES = np.linspace(-3.4, 3.4, 18)  # close enough for the error of a reading to fill the gaps
_RARE = 1e-9  # no finding is quite impossible
_NONE_LOG_SD = 0.7  # a spot without corrosion reads above the least value about once in forty
# Each form's factor to mg/cm²/yr.
RATE_FORMS = {"rate": 1.0, "current": RATE_PER_CURRENT, "penetration": physics.STEEL_DENSITY / 1000}


def cores_of(table: Table) -> tuple[NDArray, list[str]]:
    """Each row's core, and the cores' names."""
    number = spot_of_rows(table)
    names = pd.Series(table.frame["core"].to_numpy()[np.unique(number, return_index=True)[1]])
    repeat = names.groupby(names).cumcount()
    return number, names.where(repeat == 0, names + " #" + (repeat + 1).astype(str)).tolist()


def observe_profiles(structure: ChlorideVariables, table: Table) -> None:
    p = structure.parameters
    core, names = cores_of(table)
    pm.modelcontext(None).add_coord("core", names)
    cores = replace(table, frame=table.frame.iloc[np.unique(core, return_index=True)[1]])

    ageing, law = structure.splits["ageing_exponent"], structure.law

    def log_scale(name: str, exposure: Tensor, score: float = 0.0) -> Tensor:
        """What the law makes of a unit of that quantity by then, but for a constant."""
        if name == "surface_chloride":
            return pt.log(law.surface_share(exposure))
        return pt.log(law.spread(structure.ingress(1.0, 0.0, 1.0, ageing.at(score)), exposure) / exposure)

    def of_cores(split: Split, name: str, chosen: NDArray[np.bool_]) -> Tensor:
        dim, own = "core" if chosen.all() else f"{split.name}_core", replace(cores, frame=cores.frame[chosen])
        if dim != "core":
            pm.modelcontext(None).add_coord(dim, np.array(names)[chosen])
        zoned = p.by_row(split, own, pooled=name != "surface_chloride")
        if name == "background_chloride":
            return zoned.measured(dim, closely=False)
        exposure, more = shared(p.exposures(own.values("age"))), 0.0
        if name == "diffusion" and ageing.varies:  # at one age, a core's own m shows only in its D
            more = (log_scale(name, exposure, 1.0) - log_scale(name, exposure, -1.0)) / 2
        return zoned.measured_as(dim, log_scale(name, exposure), more)

    def of_rows(name: str) -> Tensor:
        repaired = is_repaired(p, cores.values("age")) & (name in structure.of_repairs)
        concretes = ((structure.splits, ~repaired), (structure.of_repairs, repaired))
        values, *later = (
            of_cores(splits[name], name, chosen) for splits, chosen in concretes if chosen.any()
        )
        if later:
            values = pt.concatenate([values, *later])[
                shared(repaired.argsort(stable=True).argsort(), "int64")
            ]
        return pm.Deterministic(f"core_{name}", values, dims="core")[shared(core, "int64")]

    surface, background, diffusion = map(of_rows, INGRESS)
    ingress = structure.ingress(surface, background, diffusion, ageing.typical)
    exposure = shared(p.exposures(table.values("age")))
    # A slice holds the mean over its thickness: two Gauss points.
    depth, offset = table.values("depth"), table.values("depth_width", 0) / math.sqrt(12)
    sides = (depth - offset, depth + offset) if offset.any() else (depth,)
    beyond = (pt.maximum(shared(side) - structure.convection, 0) for side in sides)
    mean = sum(law.chloride(ingress, side, exposure) for side in beyond) / len(sides)
    # The front is ragged, so the error falls far more slowly with depth than the chloride does.
    error = structure.profile_error * (surface * law.surface_share(exposure)) ** 0.75 * (mean + 1e-9) ** 0.25
    sd = pt.sqrt(error**2 + structure.profile_error_floor**2)
    reading = Reading("logistic", mean, sd)  # its tails forgive an odd slice
    values, censoring = table.values("chloride"), table.censoring("chloride")
    observe(table, row_dim(table), reading, values, censoring, p.detection_limit)


def observe_covers(structure: ChlorideVariables, table: Table) -> None:
    error = structure.parameters.cover_reading_error
    observe_cover(
        table,
        structure.parameters.by_row(structure.splits["cover_error"], table),
        error,
        offset=structure.cover_datum,
    )


def observe_cracks(structure: ChlorideVariables, table: Table) -> None:
    """Eqs. 5 and 6 give the chance that a panel, taken as one spot, is cracked."""
    p, lines = structure.parameters, lines_of(structure)
    looks = np.column_stack([table.values("age"), table.values("width", p.visible_crack_width)])
    distinct, look = np.unique(looks, axis=0, return_inverse=True)
    ages, widths = distinct.T
    amount = physics.corrosion_for_width(lines.corrosion, shared(widths)[:, None], structure.per_width)
    reached = lines.reached(amount, p.exposures(ages), is_repaired(p, ages))
    share = _RARE + (1 - 2 * _RARE) * reached.mean(axis=-1)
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
    """The loss falls in one of a few classes."""
    p, lines = structure.parameters, lines_of(structure)
    ages, at_row = np.unique(table.values("age"), return_inverse=True)
    lengths = np.diff(np.minimum(ages[:, None], [0.0, *p.past_repairs, np.inf]))
    lengths[:, 0] = np.maximum(lengths[:, 0] - p.coating_life, 1e-3)
    least = p.least_section_loss
    edges = np.concatenate([least * _SLIGHT_LOSSES, np.geomspace(least / 2, 100, _LOSS_CLASSES + 1)])
    amounts = (shared(edges[:-1] / 100) * structure.section)[:, None, None]
    beyond = lines.lost(amounts, lengths).mean(axis=-1).T
    weights = pt.concatenate([1 - beyond[:, :1], beyond[:, :-1] - beyond[:, 1:], beyond[:, -1:]], axis=1)
    middles = shared(np.sqrt(edges[:-1] * edges[1:]))
    grouping = shared(
        np.diff(np.log(edges)) ** 2 / 12
    )  # the variance that the classes add: Sheppard's correction
    reading = _reading(structure, weights[shared(at_row, "int64")], middles, -grouping, least)
    observe(table, row_dim(table), reading, table.values("loss"), table.censoring("loss"), least)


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
    p, lines = structure.parameters, lines_of(structure)
    ages, at_row = np.unique(table.values("age"), return_inverse=True)
    splits = [structure.splits[name] for name in ("rate_before_cracking", "rate_after_cracking")]
    slow, fast = (x.at(_RATE_SCORES) * np.ones(len(_RATE_SCORES)) for x in splits)
    shares = softmax(-(_RATE_SCORES**2) / 2)
    exposure, repaired = p.exposures(ages)[:, None], is_repaired(p, ages)[:, None]
    started = lines.started(exposure, repaired).mean(axis=-1)
    cracked = lines.started(exposure, repaired, lines.corrosion.at_cracking / slow[:, None]).mean(axis=-1)
    all_cracked = (shares * cracked).sum(axis=-1, keepdims=True)
    weights = pt.concatenate([1 - started, shares * (started - cracked), shares * all_cracked], axis=-1)
    reading = _reading(
        structure, weights[shared(at_row, "int64")], pt.concatenate([slow, fast]), 0.0, p.least_corrosion_rate
    )
    observe(table, row_dim(table), reading, *rates_of(table), p.least_corrosion_rate)


OBSERVERS = {
    "chloride_profile": observe_profiles,
    "cover": observe_covers,
    "crack_survey": observe_cracks,
    "section_loss": observe_losses,
    "corrosion_rate": observe_rates,
    **surveys.OBSERVERS,
}
