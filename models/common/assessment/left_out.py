"""How well a model predicts whole cores, or spots, that it was not fitted to."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from kaburi.inference import simulator
from kaburi.inference.graph.densities import pointwise_log_density
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.analysis import Analysis
from kaburi.models.common.assessment.definition import Definition
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.data.table import Table
from kaburi.models.common.data.zones import spot_of_rows, zone_of_rows
from kaburi.models.common.graph.roles import in_scope

MOST_FOLDS = 6
_FRESH = 128  # values of a core's own unknowns for each draw: few of them fit all its slices
_SAMPLER: dict[str, Any] = {"chains": 2, "tune": 500, "draws": 500}


def _log_scores(p: Definition, fitted: list[Table], held: Table, seed: int) -> Array:
    """The log predictive density of each spot of ``held``, with its own unknowns integrated out."""
    tables = [table for table in fitted if len(table)]
    belief, model = Analysis(p, *tables, seed=seed, **_SAMPLER).belief, p.built(p.survey(held))
    own = in_scope(model, "data")
    draws, repeats = dict(belief.draws), _FRESH if own else 1
    draws = {name: np.repeat(values, repeats, axis=0) for name, values in draws.items()}
    draws |= (
        simulator(model, own, given=tuple(draws)).sample(belief.count * repeats, seed, draws) if own else {}
    )
    by_row = pointwise_log_density(model, draws, [held.kind.name])[held.kind.name]
    spot = spot_of_rows(held)
    by_spot = np.column_stack([by_row[:, spot == each].sum(axis=1) for each in np.unique(spot)])
    return logsumexp(by_spot, axis=0) - np.log(len(by_spot))


def left_out_scores(p: Definition, survey: Survey, seed: int) -> Array:
    """For each core or spot of the model's first kind, in its own zone: the log density of its readings by
    a fit without them. Up to six such fits share the spots."""
    table = survey.get(p.kinds[0].name)
    if table is None:
        return np.empty(0)
    own, spot = zone_of_rows(table, p.own_zone)[0] == 0, spot_of_rows(table)
    fold = np.where(own, np.searchsorted(np.unique(spot[own]), spot) % MOST_FOLDS, -1)
    others, scores = [each for each in survey.values() if each is not table], [np.empty(0)]
    for number in np.unique(fold[own]):
        kept, held = (replace(table, frame=table.frame[rows]) for rows in (fold != number, fold == number))
        scores.append(_log_scores(p, [kept, *others], held, seed))
    return np.concatenate(scores)
