"""How each survey depends on the structure. What explains one day's readings has the scope "data"."""

from collections.abc import Sequence
from typing import cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from kaburi.models.chloride import physics
from kaburi.models.chloride.averaging import is_repaired, lines_of
from kaburi.models.chloride.graph import ChlorideVariables
from kaburi.models.chloride.kinds import DELAMINATION, HALF_CELL, RATE_PER_CURRENT, RESISTIVITY
from kaburi.models.chloride.surveys.grids import CSE, Visit, rows_of, soundings, visits
from kaburi.models.chloride.surveys.parameters import SurveyParameters
from kaburi.models.common.data.survey import row_dim
from kaburi.models.common.data.table import ABOVE, BELOW, Table
from kaburi.models.common.graph.densities import NO_LIMIT
from kaburi.models.common.graph.readings import Reading, observe_grid
from kaburi.models.common.graph.roles import declared
from kaburi.models.common.graph.variables import Tensor, shared, variable

# Beyond these, in mV, a reading only counts as beyond. Real populations are far from normal out there, and
# a fit to their shape would split a sound deck in two.
WINDOW = (-600.0, -100.0)
_RANKS = {HALF_CELL.name: 200, RESISTIVITY.name: 60}  # readings that stand for those of one age
_STRAY = 1e-4  # the share of readings that mislead, whatever the bars' state
# By age: the means and the sds of the two populations, and the share of the surface that is active.
POPULATIONS = tuple(f"half_cell_{name}" for name in ("passive", "active", "passive_sd", "active_sd", "share"))


def _parameters(structure: ChlorideVariables) -> SurveyParameters:
    return cast(SurveyParameters, structure.parameters)


def _of_each_age(p: SurveyParameters, name: str, parameter: str, dim: str) -> Tensor:
    with declared(scope="data", owner=parameter):
        return variable(name, getattr(p, parameter), dim)


def _age_dim(table: Table, ages: Sequence[float] | NDArray) -> str:
    dim = f"{table.kind.name}_age"
    pm.modelcontext(None).add_coord(dim, [f"{table.source}, age {age:g}" for age in ages])
    return dim


def _ranked(table: Table, column: str, found: list[Visit]) -> tuple[Table, NDArray, NDArray]:
    """Readings at even ranks, which have the distribution of all; and the visit and the worth of each."""
    values, chosen = table.values(column), []
    for visit in found:
        count = min(len(visit.rows), _RANKS[table.kind.name])
        ranks = ((np.arange(count) + 0.5) * len(visit.rows) / count).astype(int)
        chosen.append(visit.rows[np.argsort(values[visit.rows], stable=True)[ranks]])
    counts = np.array([len(rows) for rows in chosen])
    at = np.repeat(np.arange(len(found)), counts)
    return rows_of(table, np.concatenate(chosen)), at, (np.array([x.spots for x in found]) / counts)[at]


def _limits(values: NDArray, censoring: NDArray, low: float, high: float) -> tuple[NDArray, NDArray]:
    inside = np.clip(values, low, high)
    return np.where(censoring == BELOW, inside, low), np.where(censoring == ABOVE, inside, high)


def observe_potentials(structure: ChlorideVariables, table: Table) -> None:
    """A reading is of the active population with the chance that corrosion has started at a spot.

    The potentials are observed with their sign changed, so that more is worse, as with every other damage.
    """
    p = _parameters(structure)
    found = visits(p, table)
    ages = np.array([visit.age for visit in found])
    dim = _age_dim(table, ages)
    owners = ("passive_potential", "active_potential", "potential_scatter", "potential_scatter")
    passive, active, *sds = (_of_each_age(p, *each, dim) for each in zip(POPULATIONS, owners, strict=False))
    started = lines_of(structure).corroding(p.exposures(ages), is_repaired(p, ages)).mean(axis=-1)
    with declared(scope="data"):
        share = pm.Deterministic(POPULATIONS[-1], _STRAY + (1 - 2 * _STRAY) * started, dims=dim)
    ranked, at, worth = _ranked(table, CSE, found)
    by_row = (
        pt.stack(pair, axis=-1)[shared(at, "int64")]
        for pair in ((-passive, -active), sds, (1 - share, share))
    )
    values = -ranked.values(CSE)
    # A stated population may lie outside the usual window.
    low = min(WINDOW[0], p.active_potential.median - 150)
    high = max(WINDOW[1], p.passive_potential.median + 20)
    limits = _limits(values, -ranked.censoring("potential"), -high, -low)
    observe_grid(table.kind.name, row_dim(ranked), Reading("normal", *by_row), values, limits, worth, at)


def observe_resistivities(structure: ChlorideVariables, table: Table) -> None:
    """The concrete's resistance limits the current, so it tells how fast bars corrode once they do."""
    p = _parameters(structure)
    found = visits(p, table)
    dim = _age_dim(table, [visit.age for visit in found])
    constant = _of_each_age(p, "resistivity_product", "resistivity_constant", dim)
    scatter = _of_each_age(p, "resistivity_log_sd", "resistivity_scatter", dim)
    slow, fast = (structure.splits[f"rate_{when}_cracking"].typical for when in ("before", "after"))
    level = pt.log(constant * RATE_PER_CURRENT / pt.sqrt(slow * fast))
    ranked, at, worth = _ranked(table, "resistivity", found)
    values, index = ranked.values("resistivity"), shared(at, "int64")
    censoring = ranked.censoring("resistivity")
    ceiling = values.max() if censoring[values.argmax()] == ABOVE else NO_LIMIT  # for predictions too
    limits = _limits(values, censoring, 1e-6, ceiling)
    reading = Reading("lognormal", level[index], scatter[index])
    observe_grid(table.kind.name, row_dim(ranked), reading, values, limits, worth, at)


def observe_delamination(structure: ChlorideVariables, table: Table) -> None:
    """A spot sounds hollow once it has cracked. The share is observed as its angle, arcsin √share, whose
    error depends on the number of spots alone."""
    p, lines = _parameters(structure), lines_of(structure)
    ages, shares, spots = soundings(p, table)
    width = shared(np.full(len(ages), p.visible_crack_width))[:, None]
    amount = physics.corrosion_for_width(lines.corrosion, width, structure.per_width)
    reached = lines.reached(amount, p.exposures(ages), is_repaired(p, ages)).mean(axis=-1)
    angle = _angle(1e-9 + (1 - 2e-9) * reached)
    ones, reading = np.ones(len(ages)), Reading("normal", angle, shared(0.5 / np.sqrt(spots)))
    seen, limits = _angle(shares), (0 * ones, _angle(ones))
    observe_grid(table.kind.name, _age_dim(table, ages), reading, seen, limits, ones, np.arange(len(ages)))


def _angle(share: Tensor) -> Tensor:
    """arcsin √share to within 0.001, by roots alone, since the machine code has no arcsine."""
    root, rest = share**0.5, (1 - share) ** 0.5
    return 3 * root / (2 + rest) * (1 + share**2 * (0.0472 - 0.0415 * rest))


OBSERVERS = {
    HALF_CELL.name: observe_potentials,
    RESISTIVITY.name: observe_resistivities,
    DELAMINATION.name: observe_delamination,
}
