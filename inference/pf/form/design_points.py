"""Searches in standard normal space, for many entries and starting points at once.

Each column is one search. Both kinds scale their step along the surface by the curvature met in the
last step (Barzilai and Borwein), and halve a step that does not lower their merit function.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize

from kaburi.inference.pf.form.gradients import Gradient
from kaburi.inference.pf.limit_state import BudgetSpentError

MAX_ITERATIONS = 200
PATIENCE = 12  # iterations that other starts get once every entry has a design point
MAX_DISTANCE = 500.0
ON_SURFACE, ALIGNED = 1e-6, 1e-4
SAME_POINT = 0.1  # squared distance


@dataclass
class Searches:
    """The ends of the searches, one a column."""

    u: np.ndarray
    g: np.ndarray
    slope: np.ndarray
    converged: np.ndarray


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Column by column."""
    return np.einsum("d...,d...->...", a, b)


@lru_cache(maxsize=16)
def directions(dimension: int, count: int) -> np.ndarray:
    """Unit vectors in opposite pairs: fixed, so that FORM needs no seed, and off every axis of symmetry."""
    half = np.linalg.qr(np.random.default_rng(0).standard_normal((dimension, (count + 1) // 2)))[0]
    return np.hstack([half, -half])


def nearest_points(gradient: Gradient, u: np.ndarray, entry: np.ndarray) -> Searches:
    """Minimise |u| on g = 0 by the Hasofer-Lind step, with the merit |u|²/2 + c|g|."""
    ends = Searches(u.copy(), *gradient(u, entry), np.zeros(len(entry), bool))
    g, slope, columns = ends.g, ends.slope, np.arange(len(entry))  # of the searches still running
    finished, patience = np.full(gradient.state.entries, -1), PATIENCE  # for each entry, a converged search
    length, scaling = np.ones((2, len(entry)))
    moved = before = np.zeros_like(u)
    with np.errstate(all="ignore"), suppress(BudgetSpentError):
        for _ in range(MAX_ITERATIONS):
            steepness = np.sqrt(dot(slope, slope))
            normal, gap = slope / steepness, g / steepness
            along, off = dot(normal, u), np.abs(gap)
            sideways = u - along * normal
            converged = (off < ON_SURFACE) & (dot(sideways, sideways) < ALIGNED**2)
            ends.converged[columns[converged]], finished[entry[converged]] = True, columns[converged]
            patience -= (finished[entry] >= 0).all()
            # A search that has joined a finished one has no more to show.
            apart = u - ends.u[:, finished[entry]]
            joined = (finished[entry] >= 0) & (dot(apart, apart) <= SAME_POINT)
            active = (off < np.inf) & (length > 1e-6) & ~converged & ~joined
            if not active.any() or patience < 0 or not gradient.state.remaining:
                break
            moved = moved - dot(moved, normal) * normal
            ratio = dot(moved, moved) / dot(moved, sideways - before)
            scaling = np.where((ratio > 0) & (off < 0.3), np.minimum(ratio, 10), scaling)
            step = -gap * normal - scaling * sideways
            step *= length * np.minimum(1, 10 / np.sqrt(dot(step, step)))
            penalty = (2 * np.maximum(np.abs(along), np.abs(along - gap)) + 0.1) / steepness
            if not active.all():
                running = (columns, entry, u, g, slope, step, sideways, penalty, length, scaling)
                columns, entry, u, g, slope, step, sideways, penalty, length, scaling = (
                    x.compress(active, axis=-1) for x in running
                )
            trial = u + step
            new_g, new_slope = gradient(trial, entry)
            radius = dot(trial, trial)
            gain = 0.5 * (dot(u, u) - radius) + penalty * (np.abs(g) - np.abs(new_g))
            # A step along a curved surface leaves it by a second-order amount, which the next one mends.
            worse = ~(gain > np.maximum(-2 * dot(step, step), -1e-2) * (length == 1))
            worse |= ~(radius + 0 * dot(new_slope, new_slope) < MAX_DISTANCE**2)
            length = np.minimum(2 * length, 1)
            if worse.any():
                trial[:, worse], new_g[worse], new_slope[:, worse] = u[:, worse], g[worse], slope[:, worse]
                step[:, worse] = 0
                length[worse] /= 8
            u, g, slope, moved, before = trial, new_g, new_slope, step, sideways
            ends.u[:, columns], ends.g[columns], ends.slope[:, columns] = u, g, slope
    return ends


def corner_point(gradient: Gradient, u: np.ndarray, entry: int, side: float) -> np.ndarray | None:
    """The nearest point where faces of the surface meet, as in a parallel system, by cutting planes.

    ``side`` is the sign of g at the origin.
    """
    planes: list[np.ndarray] = []
    for _ in range(60):
        g, slope = gradient(u[:, None], np.array([entry]))
        steepness = np.linalg.norm(slope)
        if not np.isfinite(g[0] + steepness) or steepness == 0:
            return None
        plane = side * np.append(-slope[:, 0], g[0] - slope[:, 0] @ u) / steepness  # a·u >= b
        planes = [old for old in planes[-len(u) - 2 :] if old[:-1] @ plane[:-1] < 0.995] + [plane]
        # The shortest vector that satisfies linear inequalities is a non-negative least squares problem.
        system, target = np.array(planes).T, np.append(np.zeros(len(u)), 1.0)
        residual = system @ optimize.nnls(system, target)[0] - target
        if abs(residual[-1]) < 1 / MAX_DISTANCE**2:
            return None
        u, last = -residual[:-1] / residual[-1], u
        if np.linalg.norm(u - last) < ON_SURFACE and abs(g[0]) < ON_SURFACE * steepness:
            return u
    return None


def extreme_points(
    gradient: Gradient, direction: np.ndarray, entry: np.ndarray, beta: np.ndarray, starts: int
) -> Searches:
    """Minimise g on the sphere |u| = beta, or maximise it where beta is negative.

    The columns are ``starts`` rounds of the same problems. A search that joins a finished one ends as NaN.
    """
    sign, radius = np.where(beta < 0, -1.0, 1.0), np.abs(beta)
    g, slope = gradient(radius * direction, entry)
    n = len(entry)
    length, scaling = np.ones(n), np.ones(n)
    moved, before = np.zeros_like(direction), np.zeros_like(direction)
    with np.errstate(all="ignore"):
        for _ in range(MAX_ITERATIONS):
            steepness = np.sqrt(dot(slope, slope))
            downhill = -sign * slope / steepness
            inward = dot(downhill, direction)
            sideways = downhill - inward * direction
            converged = np.isfinite(g) & ((dot(sideways, sideways) < (ALIGNED / 10) ** 2) | (radius == 0))
            if (converged & (radius > 0)).any():
                g[~converged & _following(direction, sign * g, converged, starts)] = np.nan
            active = np.flatnonzero(~converged & np.isfinite(g + inward) & (length > 1e-5))
            if not len(active) or not gradient.state.remaining:
                break
            curvature = dot(moved, before - sideways) / dot(moved, moved)
            scaling = np.where(curvature > 0, np.minimum(1 / curvature, 10), scaling)
            trial = (direction + length * scaling * sideways)[:, active]
            trial /= np.sqrt(dot(trial, trial))
            new_g, new_slope = gradient(radius[active] * trial, entry[active])
            better = sign[active] * (new_g - g[active]) < 0
            won = active[better]
            moved, before = np.zeros_like(direction), sideways
            moved[:, won] = trial[:, better] - direction[:, won]
            direction[:, won], g[won], slope[:, won] = trial[:, better], new_g[better], new_slope[:, better]
            length[active] = np.where(better, np.minimum(2 * length[active], 1), length[active] / 4)
    return Searches(radius * direction, g, slope, converged)


def _following(direction: np.ndarray, value: np.ndarray, converged: np.ndarray, starts: int) -> np.ndarray:
    """Which searches are close to the best finished one of their problem, and no better."""
    finished = np.where(converged, value, np.inf).reshape(starts, -1)
    best = np.tile(finished.argmin(axis=0) * finished.shape[1] + np.arange(finished.shape[1]), starts)
    return converged[best] & (value >= value[best]) & (dot(direction, direction[:, best]) > 0.995)


def distinct(points: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Which points (dimension, ..., start) have a finite distance, and no nearer point beside them."""
    squares = dot(points, points)
    rows = np.moveaxis(points, 0, -1)
    beside = squares[..., :, None] + squares[..., None, :] - 2 * rows @ rows.mT <= SAME_POINT
    rank = distances.argsort(axis=-1).argsort(axis=-1)
    return np.isfinite(distances) & ~(beside & (rank[..., None, :] < rank[..., :, None])).any(axis=-1)
