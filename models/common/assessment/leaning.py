"""Draws from a belief that lean towards failure, with the weights that make them a fair sample again.

A point has normal scores for the whole structure, and a row of them for each place. What data bear on is
a posterior draw, which is moved off the draws where failure lies beyond them; the posterior's own density
then gives its weight. The proposal is a mixture of such moves, fitted to the points that mattered.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, softmax

from kaburi.inference import flat_draws, simulator
from kaburi.inference.posterior.latent import Latent, informed_variables
from kaburi.inference.sensitivity.outcomes import Array, Draws
from kaburi.models.common.assessment.belief import PRIOR_DRAWS, Belief
from kaburi.models.common.graph.variables import LOCAL

PLAIN_SHARE = 0.2  # of the points are drawn as they are, so that no weight exceeds 5
_SCOUT_SHARE, _SCOUT_REACH = 0.1, 4.0  # these go far along one score, to find ways to fail that lie apart
_MOVES, _NEW_MOVES, _STEPS = 14, 4, 4
_ELITE = 50  # effective points that a goal is tempered to
_FITTED = 1200  # points, at most
_MOST_OFF_THE_DRAWS, _WORTH_A_DENSITY = 4, 1.0  # each such move costs a posterior density for each point
_MOST_LOG = 600.0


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
class Sample:
    points: Points
    weight: Array
    values: Draws


@dataclass(frozen=True, eq=False)
class _Moves:
    """A row for each move. It shifts the scores of one place or more, which are chosen by their odds."""

    share: Array
    learned: Array
    whole: Array
    local: Array
    odds: Array  # (move, place)

    def log_ratios(self, points: Points) -> tuple[Array, Array]:
        """Each (point, move)'s density over the scores' own, and the chance that it moved each place."""
        count, places, width = points.local.shape
        at_place = (points.local.reshape(count * places, width) @ self.local.T).reshape(count, places, -1)
        at_place += np.log(self.odds.T) - (self.local**2).sum(axis=1) / 2
        odds = np.exp(np.clip(at_place, -_MOST_LOG, _MOST_LOG))
        total = np.log1p(odds).sum(axis=1)
        some = -np.expm1(-total)
        logs = total + np.log(some / np.expm1(np.log1p(self.odds).sum(axis=1)))
        return logs + _shifted(points.whole, self.whole), odds / (1 + odds) / some[:, None]

    def places(self, chosen: NDArray, rng: np.random.Generator) -> NDArray:
        """(point, place): the first is drawn by itself, since there must be one."""
        chance, order = expit(np.log(self.odds)), np.arange(self.odds.shape[1])
        below = -np.expm1(-np.log1p(self.odds).cumsum(axis=1))[chosen]
        first = (below < rng.random((len(chosen), 1)) * below[:, -1:]).sum(axis=1, keepdims=True)
        return (order == first) | ((order > first) & (rng.random(below.shape) < chance[chosen]))


def _shifted(scores: Array, by: Array) -> Array:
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


def _tempered(goal: Array) -> Array:
    """Weights for a step towards the points that matter, as far as the sample can show them."""
    with np.errstate(divide="ignore"):
        logs = np.log(goal)
    for power in 0.75 ** np.arange(24):
        weights = softmax(power * logs)
        if weights @ weights < 1 / _ELITE:
            break
    return 0.7 * weights + 0.3 * goal / goal.sum()


def _fitted(moves: _Moves, points: Points, weights: Array) -> _Moves:
    """One step of expectation and maximisation, for which the posterior is taken as normal."""
    logs, moved = moves.log_ratios(points)
    own = weights[:, None] * softmax(
        logs + _shifted(points.learned, moves.learned) + np.log(moves.share), axis=1
    )
    share, moved = own.sum(axis=0) + 1e-12, moved * own[:, None]
    rows = moved.shape[0] * moved.shape[1]
    return _Moves(
        share / share.sum(),
        _clear_mean(own, points.learned),
        _clear_mean(own, points.whole),
        _clear_mean(moved.reshape(rows, -1), points.local.reshape(rows, -1)),
        _odds(moved.sum(axis=0).T / share[:, None]),
    )


class _Posterior:
    """The draws of what data bear on, whitened so that each coordinate is clear of those before it."""

    def __init__(self, belief: Belief) -> None:
        assert belief.trace is not None
        self.latent = Latent(belief.model)
        points = self.latent.unconstrain(flat_draws(belief.trace, self.latent.names)).T
        self._mean, spread = points.mean(axis=0), np.atleast_2d(np.cov(points.T))
        self._root = np.linalg.cholesky(spread + np.diag(1e-6 * spread.diagonal() + 1e-300))
        self.points = np.linalg.solve(self._root, (points - self._mean).T).T

    def _unwhitened(self, points: Array) -> Array:
        return (self._mean + points @ self._root.T).T

    def log_density(self, points: Array) -> Array:
        return self.latent.log_posterior(self._unwhitened(points))

    def draws(self, points: Array) -> Draws:
        return self.latent.draws(self._unwhitened(points))


class Leaning:
    """Of the variables ``names``. ``place`` is the dim along which local variables are alike.

    With ``draw_by_draw`` the belief's draws are kept as they are, and only the local variables lean.
    """

    def __init__(
        self, belief: Belief, names: Sequence[str], place: str = "", *, draw_by_draw: bool = False
    ) -> None:
        model, dims = belief.model, belief.model.named_vars_to_dims
        learned = [rv.name for rv in informed_variables(model)] if belief.survey else []
        self._posterior = _Posterior(belief) if learned and belief.trace and not draw_by_draw else None
        self._held = {name: x for name, x in belief.draws.items() if draw_by_draw or name in learned}
        self._local = {
            rv.name: (
                dims[rv.name].index(place),
                [len(model.coords[dim]) for dim in dims[rv.name] if dim != place],
            )
            for rv in model.free_RVs
            if rv.name.endswith(LOCAL) and place in dims.get(rv.name, ())
        }
        self._draw = simulator(model, names, given=(*self._held, *self._local))
        self._rng, self.count = (
            np.random.default_rng(belief.seed),
            belief.count if self._held else PRIOR_DRAWS,
        )
        places = len(model.coords[place]) if self._local else 1
        width, whole = sum(math.prod(shape) for _, shape in self._local.values()), self._draw.dimension
        self._start = self._posterior.points if self._posterior else np.zeros((self.count, 0))
        self.dimension = self._start.shape[1] + whole + width
        a, b, c = (np.zeros((1, size)) for size in (self._start.shape[1], whole, width))
        self._none = _Moves(np.ones(1), a, b, c, np.full((1, places), 1 / places))
        self._moves = self._none
        self._memory: tuple[Points, Array] | None = None

    def sample(self, count: int | None = None) -> Sample:
        """One point for each draw; or ``count`` points, from draws that are evenly spaced and in order."""
        rng, moves, count = self._rng, self._moves, count or self.count
        rows = ((np.arange(count) + rng.random()) * self.count / count).astype(int)
        size, scout = moves.whole.shape[1], _SCOUT_SHARE * bool(moves.whole.size)
        shares = (1 - PLAIN_SHARE - scout) * moves.share
        chosen = rng.choice(len(shares) + 2, count, p=[*shares, scout, PLAIN_SHARE])
        points = Points(
            self._start[rows],
            rng.standard_normal((count, size)),
            rng.standard_normal((count, moves.odds.shape[1], moves.local.shape[1])),
        )
        moved, scouts = np.flatnonzero(chosen < len(shares)), np.flatnonzero(chosen == len(shares))
        points.learned[moved] += moves.learned[chosen[moved]]
        points.whole[moved] += moves.whole[chosen[moved]]
        point, place = np.nonzero(moves.places(chosen[moved], rng))
        points.local[moved[point], place] += moves.local[chosen[moved[point]]]
        density = np.full(count, PLAIN_SHARE)
        if scout:
            way = rng.integers(2 * size, size=len(scouts))
            points.whole[scouts, way // 2] += _SCOUT_REACH * (2 * (way % 2) - 1)
            density += scout * np.cosh(_SCOUT_REACH * points.whole).mean(axis=1) / np.exp(_SCOUT_REACH**2 / 2)
        logs, possible = moves.log_ratios(points)[0], np.ones(count, bool)
        given = {name: values[rows] for name, values in self._held.items()}
        if self._posterior and moves.learned.any():
            here = self._posterior.log_density(points.learned)
            possible = np.isfinite(here)
            for move in np.flatnonzero(moves.learned.any(axis=1)):
                before = self._posterior.log_density(points.learned - moves.learned[move])
                logs[:, move] += before - np.where(possible, here, 0)
            given = dict(
                self._posterior.draws(np.where(possible[:, None], points.learned, self._start[rows]))
            )
        weight = possible / (density + np.exp(np.minimum(logs, _MOST_LOG)) @ shares)
        return Sample(points, weight, self._values(points, given))

    def _values(self, points: Points, given: dict[str, NDArray]) -> Draws:
        start = 0
        for name, (axis, shape) in self._local.items():
            scores = points.local[..., start : (start := start + math.prod(shape))]
            given[name] = np.moveaxis(scores.reshape(*scores.shape[:2], *shape), 1, 1 + axis)
        values = self._draw(points.whole, given)
        if not all(np.isfinite(each).all() for each in values.values()):
            raise FloatingPointError("a simulated structure has no finite strength")
        return values

    def _remembered(self, points: Points, weights: Array) -> tuple[Points, Array]:
        """With earlier samples, so that a way to fail that was seen once is not lost; and thinned."""
        if self._memory:
            points, weights = points.joined(self._memory[0]), np.append(0.6 * weights, 0.4 * self._memory[1])
        rows = np.flatnonzero(weights * _FITTED > self._rng.random(len(weights)))
        weights = np.maximum(weights[rows], 1 / _FITTED)
        self._memory = points.take(rows), weights / weights.sum()
        return self._memory

    def adapt(self, sample: Sample, goals: Array, least: float = 0.0) -> None:
        """Towards the means of ``goals`` (goal, point), which hold the weights. One below ``least`` counts
        for less."""
        goals = goals[goals.any(axis=1)]
        if not (len(goals) and self.dimension):
            return
        each = np.array([_tempered(goal) for goal in goals])
        # The goal that is known worst gets most.
        errors = np.linalg.norm(goals / goals.sum(axis=1, keepdims=True), axis=1)
        errors *= np.minimum(goals.mean(axis=1) / max(least, 1e-300), 1)
        weights = (each * np.maximum(errors / errors.max(), 0.25)[:, None]).max(axis=0)
        points, weights = self._remembered(sample.points, weights / weights.sum())
        # The points that weigh most are those that the moves so far serve worst: new ones start there.
        old, fresh = self._moves, _MOVES - min(len(self._moves.share), _MOVES - _NEW_MOVES)
        kept = np.argsort(-old.share)[: _MOVES - fresh]
        seeds = points.take(self._rng.choice(len(weights), fresh, p=weights**2 / (weights @ weights)))
        worst = (seeds.local @ (old.share @ old.local)).argmax(axis=1)
        local = seeds.local[np.arange(fresh), worst] * (old.local != 0).any(axis=0)
        moves = _Moves(
            np.append(old.share[kept], np.full(fresh, 0.3 / fresh)),
            np.vstack([old.learned[kept], seeds.learned * (np.abs(seeds.learned) > 2)]),
            np.vstack([old.whole[kept], seeds.whole * (np.abs(seeds.whole) > 1.5)]),
            np.vstack([old.local[kept], local * (np.abs(local) > 1.5)]),
            np.vstack([old.odds[kept], self._none.odds.repeat(fresh, axis=0)]),
        )
        for _ in range(_STEPS):
            moves = _fitted(moves, points, weights)
        reach = np.linalg.norm(moves.learned, axis=1)
        ranks = np.argsort(np.argsort(-moves.share * reach**2))
        off = (reach > _WORTH_A_DENSITY) & (ranks < _MOST_OFF_THE_DRAWS)
        share = 0.9 * moves.share + 0.1 / len(moves.share)
        self._moves = replace(moves, share=share, learned=moves.learned * off[:, None])
