"""Likelihoods of tests of strength: members loaded to failure, and a load that was survived."""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from kaburi.models.common.data.kinds import SURVIVED_LOAD
from kaburi.models.common.data.survey import row_dim
from kaburi.models.common.data.table import Table
from kaburi.models.common.graph.readings import Reading, observe
from kaburi.models.common.graph.variables import Split, Tensor, shared

OUTLIER_LOG_SD = 0.7  # a faulty record is typically out by a factor of two
_LEAST_RATIO = 1e-6


def log_readings(split: Split, dim: str, error: float) -> tuple[Tensor, Tensor]:
    """Mean and sd of the logarithm of one reading at each of many spots, made with a relative ``error``."""
    if split.varies and split.prior.family == "lognormal" and not split.prior.cut:
        return split.level, pt.sqrt(split.spread**2 + shared(error) ** 2)
    return pt.log(split.measured(dim)), shared(error)


def observe_strength_ratios(table: Table, ratio: Split, error: float, outliers: float = 0.0) -> None:
    """Each member has a ratio of its own, so tests never remove the scatter between members.

    Without ``outliers`` the ratios are normal. With them, that share of the rows lies far more widely.
    """
    dim, ratios = row_dim(table), table.values("measured") / table.values("predicted")
    if not outliers:
        sd = pt.sqrt((ratio.at(1.0) - ratio.typical) ** 2 + shared(error) ** 2)
        pm.Normal(table.kind.name, ratio.typical, sd, observed=shared(ratios), dims=dim)
        return
    centre, spread = log_readings(ratio, dim, error)
    spreads = pt.sqrt(spread[..., None] ** 2 + np.array([0.0, OUTLIER_LOG_SD**2]))
    reading = Reading("lognormal", centre[..., None] + np.zeros(2), spreads, shared([1 - outliers, outliers]))
    observe(table, dim, reading, ratios, table.censoring("measured"), _LEAST_RATIO)


def survival_scale(whole_load: float, error: float) -> float:
    """The effect of a load is known to a logistic ``error``, which rounds off the step of surviving it."""
    return math.sqrt(3) / math.pi * error * max(whole_load, 1e-3)


def observe_survived(kind: str = SURVIVED_LOAD.name, **chance: Tensor) -> None:
    """The member carried its greatest load, for which the chance was ``p`` or ``logit_p``."""
    pm.modelcontext(None).add_coord(dim := f"{kind}_row", ["the greatest load survived"])
    pm.Bernoulli(kind, **chance, observed=shared([1], "int64"), dims=dim)
