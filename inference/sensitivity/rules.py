"""The action to take for what is known, learned from weighted draws whose costs may be rare and vast.

Regressing such costs is hopeless. Instead each action challenges the best so far: a logistic regression of
which is cheaper, weighted by how much, has even odds just where their expected costs are equal.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit

from kaburi.inference.sensitivity.outcomes import Array

_FITTED = 20_000  # draws, picked in proportion to what is at stake
_PENALTY = 1e-2
_MOST_STEPS = 25


def best_actions(basis: Array, costs: Array, weights: Array, taught: NDArray[np.bool_]) -> NDArray[np.intp]:
    """For every row of ``basis``, by a rule that has seen only the rows ``taught``."""
    first, *others = np.argsort(weights @ costs, kind="stable")
    chosen, rows = np.full(len(costs), first), np.arange(len(costs))
    for action in others:
        gain = weights * taught * (costs[rows, chosen] - costs[:, action])
        if (gain > 0).any():
            stakes = np.cumsum(np.abs(gain))
            picks = np.searchsorted(stakes, (np.arange(_FITTED) + 0.5) / _FITTED * stakes[-1])
            picks, counts = np.unique(picks, return_counts=True)
            # Scaled to the number of independent draws that they are worth.
            slopes = _logistic(basis[picks], gain[picks] > 0, counts * _FITTED / (counts @ counts))
            chosen[basis @ slopes[1:] + slopes[0] > 0] = action
    return chosen


def _logistic(basis: Array, labels: NDArray[np.bool_], weights: Array) -> Array:
    """The intercept and the slopes, by Newton's steps that are halved until they gain."""
    x, signs = np.column_stack([np.ones(len(basis)), basis]), np.where(labels, 1.0, -1.0)

    def loss(slopes: Array) -> float:
        return float(_PENALTY / 2 * slopes @ slopes - weights @ log_expit(signs * (x @ slopes)))

    slopes = np.zeros(x.shape[1])
    for _ in range(_MOST_STEPS):
        wrong = expit(-signs * (x @ slopes))
        downhill = (weights * signs * wrong) @ x - _PENALTY * slopes
        scaled = x * np.sqrt(weights * wrong * (1 - wrong))[:, None]
        step = np.linalg.solve(scaled.T @ scaled + _PENALTY * np.eye(len(slopes)), downhill)
        if step @ downhill < 0.1:
            break
        before = loss(slopes)
        slopes = slopes + next((step / 2**k for k in range(20) if loss(slopes + step / 2**k) < before), 0)
    return slopes
