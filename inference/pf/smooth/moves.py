"""The proposal of the importance sampler: a mixture of shifts of normal scores, and its fit."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

type Array = NDArray[np.float64]  # sensitivity has this too, but is a layer above

_ELITE = 50  # effective points that a goal is tempered to
FITTED = 1200  # points, at most
MOST_LOG = 600.0


@dataclass(frozen=True, eq=False)
class Points:
    """A row for each point."""

    learned: Array  # the posterior's coordinates, whitened
    whole: Array
    local: Array  # (point, place, score)

    def take(self, rows: NDArray) -> "Points":
        return Points(self.learned[rows], self.whole[rows], self.local[rows])

    def joined(self, other: "Points") -> "Points":
        return Points(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))


@dataclass(frozen=True, eq=False)
class Moves:
    """A row for each move. It shifts the scores of one place or more, which are chosen by their odds."""

    share: Array
    learned: Array
    whole: Array
    local: Array
    odds: Array  # (move, place)

    def odds_given(self, points: Points) -> tuple[Array, Array]:
        """That each (place, move, point) was moved, and the odds that any place was."""
        odds = self.local @ points.local.transpose(1, 2, 0)
        odds += (np.log(self.odds.T) - (self.local**2).sum(axis=1) / 2)[..., None]
        most = MOST_LOG / max(len(odds), 10)
        any_place = (odds := np.exp(np.clip(odds, -MOST_LOG, most, out=odds), out=odds))[0].copy()
        for each in odds[1:]:
            any_place += each * (1 + any_place)
        return odds, any_place

    def log_ratios(self, points: Points, any_place: Array) -> Array:
        """Each (point, move)'s density over the scores' own."""
        logs = np.log(any_place.T) - np.log(np.expm1(np.log1p(self.odds).sum(axis=1)))
        return logs + shifted(points.whole, self.whole)

    def places(self, chosen: NDArray, rng: np.random.Generator) -> NDArray:
        """(point, place): the first is drawn by itself, since there must be one."""
        chance, order = expit(np.log(self.odds)), np.arange(self.odds.shape[1])
        below = -np.expm1(-np.log1p(self.odds).cumsum(axis=1))[chosen]
        first = (below < rng.random((len(chosen), 1)) * below[:, -1:]).sum(axis=1, keepdims=True)
        return (order == first) | ((order > first) & (rng.random(below.shape) < chance[chosen]))


def shifted(scores: Array, by: Array) -> Array:
    return scores @ by.T - (by**2).sum(axis=1) / 2


def _clear_mean(weights: Array, scores: Array) -> Array:
    """For each column of weights, without what may be noise: in many dimensions that would be most."""
    weights = weights / (weights.sum(axis=0) + 1e-300)
    mean = weights.T @ scores
    clearly = 2 * math.log(max(scores.shape[1] / 3, 1.5))  # squared errors
    return mean * (mean**2 > clearly * (weights**2).sum(axis=0)[:, None])


def _odds(often: Array) -> Array:
    """At which the places are moved so ``often``, given that at least one is."""
    often = np.clip(0.95 * often + 0.05 * often.mean(axis=1, keepdims=True), 1e-4, 0.99)
    some = np.ones((len(often), 1))
    for _ in range(30):
        some = np.maximum(1 - (1 - often * some).prod(axis=1, keepdims=True), 0.01)
    return often * some / (1 - often * some)


def tempered(goal: Array) -> Array:
    """Weights for a step towards the points that matter, as far as the sample can show them."""
    rows, found = np.argpartition(-goal, min(FITTED, len(goal) - 1))[:FITTED], goal / goal.sum()
    with np.errstate(divide="ignore"):
        logs = np.log(goal[rows])
    for power in 0.75 ** np.arange(24):
        weights = softmax(power * logs)
        if weights @ weights < 1 / _ELITE:
            break
    found[rows] = 0.7 * weights * found[rows].sum() + 0.3 * found[rows]
    return found


def fitted(moves: Moves, points: Points, weights: Array) -> Moves:
    """One step of expectation and maximisation, for which the posterior is taken as normal."""
    odds, any_place = moves.odds_given(points)
    logs, moved = (
        moves.log_ratios(points, any_place),
        (odds / (1 + odds) * (1 + 1 / any_place)).transpose(2, 0, 1),
    )
    own = weights[:, None] * softmax(
        logs + shifted(points.learned, moves.learned) + np.log(moves.share), axis=1
    )
    share, moved = own.sum(axis=0) + 1e-12, moved * own[:, None]
    rows = moved.shape[0] * moved.shape[1]
    return Moves(
        share / share.sum(),
        _clear_mean(own, points.learned),
        _clear_mean(own, points.whole),
        _clear_mean(moved.reshape(rows, -1), points.local.reshape(rows, -1)),
        _odds(moved.sum(axis=0).T / share[:, None]),
    )
