"""Importance weights that turn draws of one posterior into draws of another, and when to trust them."""

import warnings
from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from numpy.typing import NDArray
from scipy.special import softmax

from kaburi.inference.sensitivity.outcomes import Array

MAX_PARETO_K = 0.7
_LEAST_ESS = 200
_NEARLY_EVEN = 4  # no weight this far above the average: there is no tail for k to describe
_BATCHES = 32


@dataclass(frozen=True, eq=False)
class Weights:
    values: Array  # they sum to 1
    pareto_k: float

    @property
    def ess(self) -> float:
        return float(1 / (self.values**2).sum())

    @property
    def reliable(self) -> bool:
        return self.pareto_k <= MAX_PARETO_K and self.ess >= min(_LEAST_ESS, len(self.values) / 4)

    def mean(self, values: NDArray) -> tuple[float, float]:
        """The weighted mean and its standard error."""
        mean = float(self.values @ values)
        return mean, float(standard_error(len(values) * self.values * (values - mean)))


def even(count: int) -> Weights:
    return Weights(np.full(count, 1 / count), 0.0)


def smoothed(log_ratios: Array) -> Weights:
    """Pareto-smoothed weights from log density ratios, which may be -inf where a draw is impossible."""
    possible = np.isfinite(log_ratios)
    if possible.sum() < 50 or (np.isnan(log_ratios) | np.isposinf(log_ratios)).any():
        return Weights(even(len(log_ratios)).values, np.inf)
    values = softmax(log_ratios)
    nearly_even = values.max() * possible.sum() < _NEARLY_EVEN
    try:
        with warnings.catch_warnings(action="ignore"):
            log_weights, k = array_stats.psislw(-log_ratios[possible])  # ArviZ negates its argument
    except ValueError:  # the largest ratios are all equal
        return Weights(values, 0.0)
    if nearly_even and not k <= MAX_PARETO_K:
        return Weights(values, 0.0)
    if not np.isfinite(log_weights).all() or np.isnan(k):
        return Weights(values, np.inf)
    values[possible] = softmax(log_weights)
    return Weights(values, float(k))


def standard_error(values: NDArray) -> Array:
    """Of the mean over axis 0, by batches, since neighbouring posterior draws are alike."""
    batches = np.array([part.mean(axis=0) for part in np.array_split(values, min(_BATCHES, len(values)))])
    return batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
