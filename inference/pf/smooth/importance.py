"""Draws that are shifted towards failure, with the weights that make them a fair sample again.

A point has normal scores for the whole structure, and a row of them for each place. What data bear on is
a posterior draw, which is moved off the draws where failure lies beyond them; the posterior's own density
then gives its weight. The proposal is a mixture of such moves, fitted to the points that mattered.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from kaburi.inference.graph.simulation import Draws, Simulator, simulator
from kaburi.inference.pf.smooth.moves import FITTED, MOST_LOG, Array, Moves, Points, fitted, shifted, tempered
from kaburi.inference.posterior.latent import Latent
from kaburi.inference.posterior.traces import flat_draws

PLAIN_SHARE = 0.2  # of the points are drawn as they are, so that no weight exceeds 5
_SCOUT_SHARE, _SCOUT_REACH = 0.1, 4.0  # these go far along one score, to find ways to fail that lie apart
_MOVES, _NEW_MOVES, _STEPS = 14, 4, 4
_MOST_OFF_THE_DRAWS, _WORTH_A_DENSITY = 4, 1.0  # each such move costs a posterior density for each point


def systematic_sample(chance: Array, start: float) -> NDArray[np.intp]:
    """Rows at even steps of their summed ``chance``. With a uniform ``start``, each has just that chance."""
    return np.flatnonzero(np.diff(np.floor(np.append(0, chance).cumsum() + start)))


@dataclass(frozen=True, eq=False)
class WeightedDraws:
    points: Points
    rows: NDArray  # of the draws that are held
    weight: Array
    values: Draws


class _Posterior:
    """The draws of what data bear on, whitened so that each coordinate is clear of those before it."""

    def __init__(self, model: pm.Model, trace: xr.DataTree) -> None:
        self.latent = Latent(model)
        points = self.latent.unconstrain(flat_draws(trace, self.latent.names)).T
        self._mean, spread = points.mean(axis=0), np.atleast_2d(np.cov(points.T))
        self._root = np.linalg.cholesky(spread + np.diag(1e-6 * spread.diagonal() + 1e-300))
        self.points = np.linalg.solve(self._root, (points - self._mean).T).T

    def _unwhitened(self, points: Array) -> Array:
        return (self._mean + points @ self._root.T).T

    def log_density(self, points: Array) -> Array:
        return self.latent.log_posterior(self._unwhitened(points))

    def draws(self, points: Array) -> Draws:
        return self.latent.draws(self._unwhitened(points))


class ImportanceSampler:
    """Of the variables ``names``, for ``count`` draws of those that are ``held``.

    Held draws are moved too if their ``posterior`` is given. The variables ``local`` are alike along the dim
    ``place``. ``surrogates`` are cheap stand-ins for ``names``, by which to choose the points worth more.
    """

    def __init__(
        self,
        model: pm.Model,
        names: Sequence[str],
        *,
        held: Draws,
        count: int,
        seed: int,
        posterior: xr.DataTree | None = None,
        local: Sequence[str] = (),
        place: str = "",
        surrogates: Sequence[str] = (),
    ) -> None:
        dims = model.named_vars_to_dims
        self._posterior, self._held = None if posterior is None else _Posterior(model, posterior), held
        self._local = {
            name: (dims[name].index(place), [len(model.coords[dim]) for dim in dims[name] if dim != place])
            for name in local
        }
        self._draw, self._surrogate = (
            simulator(model, each, given=(*self._held, *self._local)) for each in (names, surrogates or names)
        )
        self._rng, self.count = np.random.default_rng(seed), count
        places = len(model.coords[place]) if self._local else 1
        width, whole = sum(math.prod(shape) for _, shape in self._local.values()), self._draw.dimension
        self._start = self._posterior.points if self._posterior else np.zeros((self.count, 0))
        self.dimension = self._start.shape[1] + whole + width
        a, b, c = (np.zeros((1, size)) for size in (self._start.shape[1], whole, width))
        self._none = Moves(np.ones(1), a, b, c, np.full((1, places), 1 / places))
        self._moves, self._scouts = self._none, _SCOUT_SHARE * bool(whole)
        self._moved = 1 - PLAIN_SHARE - self._scouts
        self._memory: tuple[Points, Array] | None = None
        self._adapted = 0

    def _points(self, count: int) -> tuple[Points, NDArray]:
        rng, moves = self._rng, self._moves
        rows = ((np.arange(count) + rng.random()) * self.count / count).astype(int)
        size, shares = moves.whole.shape[1], self._moved * moves.share
        chosen = rng.choice(len(shares) + 2, count, p=[*shares, self._scouts, PLAIN_SHARE])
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
        way = rng.integers(2 * max(size, 1), size=len(scouts))
        points.whole[scouts, way // 2] += _SCOUT_REACH * (2 * (way % 2) - 1)
        return points, rows

    def _weight(self, points: Points, exact: bool) -> Array:
        """Unless ``exact``, the posterior is taken as normal."""
        moves, logs = self._moves, self._moves.log_ratios(points, self._moves.odds_given(points)[1])
        scouted = np.cosh(_SCOUT_REACH * points.whole).sum(axis=1) / max(points.whole.shape[1], 1)
        density = PLAIN_SHARE + self._scouts * scouted / np.exp(_SCOUT_REACH**2 / 2)
        if exact and self._posterior and moves.learned.any():
            here = np.maximum(self._posterior.log_density(points.learned), -1e300)
            for move in np.flatnonzero(moves.learned.any(axis=1)):
                logs[:, move] += self._posterior.log_density(points.learned - moves.learned[move]) - here
        else:
            logs += shifted(points.learned, moves.learned)
        return 1 / (density + self._moved * np.exp(np.minimum(logs, MOST_LOG)) @ moves.share)

    def _values(self, draw: Simulator, points: Points, rows: NDArray) -> Draws:
        given, start = {name: values[rows] for name, values in self._held.items()}, 0
        if self._posterior and self._moves.learned.any():
            given = dict(self._posterior.draws(points.learned))
        for name, (axis, shape) in self._local.items():
            scores = points.local[..., start : (start := start + math.prod(shape))]
            given[name] = np.moveaxis(scores.reshape(*scores.shape[:2], *shape), 1, 1 + axis)
        slots = {slot.name: range(slot.start, slot.stop) for slot in self._draw.bind().slots.values()}
        values = draw(points.whole[:, [i for x in draw.bind().slots.values() for i in slots[x.name]]], given)
        if not all(np.isfinite(each).all() for each in values.values()):
            raise FloatingPointError("a simulated structure has no finite strength")
        return values

    def sample(self, count: int) -> WeightedDraws:
        """From draws that are evenly spaced and in order."""
        points, rows = self._points(count)
        return WeightedDraws(points, rows, self._weight(points, True), self._values(self._draw, points, rows))

    def pilot(self, count: int) -> WeightedDraws:
        """As ``sample``, but of the surrogates, and with rough weights."""
        points, rows = self._points(count)
        return WeightedDraws(
            points, rows, self._weight(points, False), self._values(self._surrogate, points, rows)
        )

    def chosen(self, pilot: WeightedDraws, chance: Array) -> WeightedDraws:
        """Of the last pilot's points, each with its ``chance``. Their weights make up for the rest."""
        kept = systematic_sample(chance, self._rng.random())
        points, rows = pilot.points.take(kept), pilot.rows[kept]
        weight = self._weight(points, True) / chance[kept]
        return WeightedDraws(points, rows, weight, self._values(self._draw, points, rows))

    def _thinned(self, points: Points, weights: Array) -> tuple[Points, Array]:
        rows = np.flatnonzero(weights * FITTED > self._rng.random(len(weights)))
        return points.take(rows), np.maximum(weights[rows], 1 / FITTED)

    def _remembered(self, points: Points, weights: Array) -> tuple[Points, Array]:
        """With earlier samples, so that a way to fail that was seen once is not lost."""
        self._adapted += 1
        new = max(1 / math.sqrt(self._adapted), 0.2)
        points, weights = self._thinned(points, new * weights)
        if self._memory:
            old, old_weights = self._thinned(self._memory[0], (1 - new) * self._memory[1])
            points, weights = points.joined(old), np.append(weights, old_weights)
        self._memory = points, weights / weights.sum()
        return self._memory

    def adapt(self, sample: WeightedDraws, goals: Array, least: float = 0.0) -> None:
        """Towards the means of ``goals`` (goal, point), which hold the weights. One below ``least`` counts
        for less."""
        goals = goals[goals.any(axis=1)]
        if not (len(goals) and self.dimension):
            return
        each = np.array([tempered(goal) for goal in goals])
        # The goal that is known worst gets most.
        errors = np.linalg.norm(goals / goals.sum(axis=1, keepdims=True), axis=1)
        errors *= np.minimum(goals.mean(axis=1) / max(least, 1e-300), 1)
        weights = (each * np.maximum(errors / errors.max(), 0.15)[:, None]).max(axis=0)
        points, weights = self._remembered(sample.points, weights / weights.sum())
        # The points that weigh most are those that the moves so far serve worst: new ones start there.
        old, fresh = self._moves, _MOVES - min(len(self._moves.share), _MOVES - _NEW_MOVES)
        kept = np.argsort(-old.share)[: _MOVES - fresh]
        seeds = points.take(self._rng.choice(len(weights), fresh, p=weights**2 / (weights @ weights)))
        worst = (seeds.local @ (old.share @ old.local)).argmax(axis=1)
        local = seeds.local[np.arange(fresh), worst] * (old.local != 0).any(axis=0)
        moves = Moves(
            np.append(old.share[kept], np.full(fresh, 0.3 / fresh)),
            np.vstack([old.learned[kept], seeds.learned * (np.abs(seeds.learned) > 2)]),
            np.vstack([old.whole[kept], seeds.whole * (np.abs(seeds.whole) > 1.5)]),
            np.vstack([old.local[kept], local * (np.abs(local) > 1.5)]),
            np.vstack([old.odds[kept], self._none.odds.repeat(fresh, axis=0)]),
        )
        for _ in range(_STEPS):
            moves = fitted(moves, points, weights)
        reach = np.linalg.norm(moves.learned, axis=1)
        ranks = np.argsort(np.argsort(-moves.share * reach**2))
        off = (reach > _WORTH_A_DENSITY) & (ranks < _MOST_OFF_THE_DRAWS)
        share = 0.9 * moves.share + 0.1 / len(moves.share)
        self._moves = replace(moves, share=share, learned=moves.learned * off[:, None])
