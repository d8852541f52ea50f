"""Grades as multinomial counts, with the true states summed out."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from kaburi.inference.errors import abridged
from kaburi.models.common.data.open_grades import pooling, possible
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.data.table import Table
from kaburi.models.common.graph.variables import Tensor, shared
from kaburi.models.multistate.graph import MultistateVariables, carried, normalised
from kaburi.models.multistate.laws.choice import fit_of
from kaburi.models.multistate.records import NEW, grade_tables
from kaburi.models.multistate.transition_counts import TransitionCounts, counts_of

_MOST_ROWS = 5
_FLOOR = 1e-300  # so that a grade which is impossible and not seen adds 0, and not 0·ln 0


def _forward(stock: MultistateVariables, tally: TransitionCounts, matrices: Tensor) -> Tensor:
    """The forward algorithm: for each cell, P(state now | the run's earlier grades)."""

    def step(matrix: Tensor, likelihood: Tensor, states: Tensor) -> tuple[Tensor, Tensor]:
        ahead = carried(states, matrix)
        return normalised(ahead * likelihood), ahead

    spans, codes = tally.paths
    _, ahead = pytensor.scan(
        step,
        sequences=[matrices[shared(spans, "int64")], stock.likelihoods(codes)],
        outputs_info=[stock.behind(tally.firsts), None],
        return_updates=False,
    )
    return ahead[shared(tally.place[0], "int64"), shared(tally.place[1], "int64")]


def grade_probabilities(stock: MultistateVariables, tally: TransitionCounts) -> Tensor:
    """(cell, grade): the chance of each grade, given those before it."""
    matrices, span = stock.transitions(tally.intervals, tally.profiles), shared(tally.span, "int64")
    if tally.place[0].any():
        states = _forward(stock, tally, matrices)
    elif stock.reading is None and tally.firsts.max() < stock.size:
        states = matrices[span, shared(np.maximum(tally.before, 0), "int64")]
    else:
        states = carried(stock.behind(tally.firsts[tally.place[1]]), matrices[span])
    return states if stock.reading is None else carried(states, stock.reading)


def _labels(stock: MultistateVariables, table: Table, tally: TransitionCounts) -> list[str]:
    """Names by which a check can point at the rows of a cell."""
    labels = []
    for before, span, rows in zip(tally.before, tally.span, tally.rows, strict=True):
        start = "new" if before == NEW else stock.parameters.states[before]
        named = abridged(map(str, table.frame.index[rows]), _MOST_ROWS)
        when = f"{tally.intervals[span]:.4g} yr after {start}"
        labels.append(f"{table.source}, row{'s' * (len(rows) > 1)} {named} ({when})")
    return labels


def _log_chance(counts: np.ndarray, chances: Tensor) -> Tensor:
    return (shared(counts) * pt.log(chances + _FLOOR)).sum()


def observe(stock: MultistateVariables, table: Table) -> None:
    tally, name = counts_of(stock.parameters, table), table.kind.name
    pm.modelcontext(None).add_coord(f"{name}_case", _labels(stock, table, tally))
    chances = grade_probabilities(stock, tally)
    if len(tally.codes) > stock.size:
        # The multinomial says in which pool of grades each record lies, and this term where within it.
        by_code = carried(chances, shared(possible(tally.codes, stock.size).T))
        chances = carried(chances, shared(pooling(tally.seen, tally.codes, stock.size)))
        within = _log_chance(tally.seen, by_code) - _log_chance(tally.counts, chances)
        pm.Potential(f"{name}_within_pools", within)
    pm.Multinomial(
        name,
        n=shared(tally.counts.sum(axis=1), "int64"),
        p=pt.minimum(chances + _FLOOR, 1),  # a sum of all the chances may round to more
        observed=shared(tally.counts, "int64"),
        dims=(f"{name}_case", "state"),
    )


def observe_by_laplace(stock: MultistateVariables, survey: Survey) -> None:
    """Under another law, the likelihood of all the grades is Laplace's: quadratic about the mode.

    The tables are fitted together, so each kind's term holds an equal part of it.
    """
    mode, slope, curvature = map(shared, fit_of(stock.parameters, survey)[0].marginal())
    away = pm.modelcontext(None)["law_unknowns"] - mode
    total = (away * (slope - (curvature * away).sum(axis=-1) / 2)).sum()
    kinds = grade_tables(survey)
    for kind in kinds:
        pm.Potential(kind, total / len(kinds))
