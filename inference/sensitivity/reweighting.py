"""Importance weights that turn draws of one posterior into draws of another, and when to trust them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import boxcox, softmax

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
    count = possible.sum()
    cutoff, *tail = np.argsort(values)[-int(min(3 * count**0.5, count / 5)) - 1 :]
    k, scale = _pareto_fit(values[tail] - values[cutoff])
    # Weights with no great or no distinct top have no tail for k to describe.
    if np.ptp(log_ratios[tail]) == 0 or (values.max() * count < _NEARLY_EVEN and not k <= MAX_PARETO_K):
        return Weights(values, 0.0)
    if not np.isfinite(k):
        return Weights(values, np.inf)
    beyond = 1 - (np.arange(len(tail)) + 0.5) / len(tail)
    values[tail] = np.minimum(values[cutoff] - scale * boxcox(beyond, -k), values.max())
    return Weights(values / values.sum(), k)


@np.errstate(all="ignore")
def _pareto_fit(excess: Array) -> tuple[float, float]:
    """Shape and scale for rising values, by Zhang and Stephens (2009), with the weak prior on the shape of
    Vehtari et al. (2024). The tests hold it to ArviZ, which is slow to import."""
    n, quartile = len(excess), excess[int(len(excess) / 4 - 0.5)]
    if quartile <= excess[0]:
        return np.nan, np.nan
    trials = np.arange(30 + int(n**0.5)) + 0.5
    slopes = 1 / excess[-1] + (1 - np.sqrt(len(trials) / trials)) / (3 * quartile)
    shapes = np.log1p(-slopes[:, None] * excess).mean(axis=1)
    slope = slopes @ softmax(n * (np.log(-slopes / shapes) - shapes))
    shape = float(np.log1p(-slope * excess).mean())
    return (n * shape + 5) / (n + 10), -shape / slope


def standard_error(values: NDArray) -> Array:
    """Of the mean over axis 0, by batches, since neighbouring posterior draws are alike."""
    batches = np.array([part.mean(axis=0) for part in np.array_split(values, min(_BATCHES, len(values)))])
    return batches.std(axis=0, ddof=1) / np.sqrt(len(batches))
