"""Searches in standard normal space, for many entries and starting points at once.

Each column is one search. Both kinds scale their step along the surface by the curvature met in the
last step (Barzilai and Borwein), and halve a step that does not lower their merit function.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from kaburi.inference.gradients import Gradient

MAX_ITERATIONS = 200
PATIENCE = 12  # iterations that other starts get once every entry has a design point
MAX_DISTANCE = 37.0  # beyond it, Φ underflows
ON_SURFACE, ALIGNED = 1e-6, 1e-4


@dataclass
class Searches:
    """The ends of the searches, one a column."""

    u: np.ndarray
    g: np.ndarray
    slope: np.ndarray
    converged: np.ndarray


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).sum(axis=0)


def directions(dimension: int, count: int) -> np.ndarray:
    """Unit vectors in opposite pairs: fixed, so that FORM needs no seed, and off every axis of symmetry."""
    half = np.linalg.qr(np.random.default_rng(0).standard_normal((dimension, (count + 1) // 2)))[0]
    return np.hstack([half, -half])


def nearest_points(gradient: Gradient, u: np.ndarray, entry: np.ndarray) -> Searches:
    """Minimise |u| on g = 0 by the Hasofer-Lind step, with the merit |u|²/2 + c|g|."""
    g, slope = gradient(u, entry)
    n = len(entry)
    length, scaling, patience = np.ones(n), np.ones(n), PATIENCE
    moved, before = np.zeros_like(u), np.zeros_like(u)
    with np.errstate(all="ignore"):
        for _ in range(MAX_ITERATIONS):
            steepness = np.sqrt(_dot(slope, slope))
            normal, gap = slope / steepness, g / steepness
            along = _dot(normal, u)
            sideways = u - along * normal
            converged = (np.abs(gap) < ON_SURFACE) & (_dot(sideways, sideways) < ALIGNED**2)
            active = ~converged & np.isfinite(gap) & (length > 1e-6)
            if converged.any() and np.bincount(entry, converged).all():
                patience -= 1
                # A search that is on the surface, or has joined a finished one, has little left to show.
                if gradient.state.entries == 1:
                    finished = u[:, converged]
                    active &= ((u[:, :, None] - finished[:, None]) ** 2).sum(axis=0).min(axis=1) > 0.1
            if not active.any() or patience < 0 or not gradient.state.remaining:
                break
            moved -= _dot(moved, normal) * normal
            curvature = _dot(moved, sideways - before) / _dot(moved, moved)
            scaling = np.where((curvature > 0) & (np.abs(gap) < 0.3), np.minimum(1 / curvature, 10), scaling)
            step = -gap * normal - scaling * sideways
            step *= np.where(active, length * np.minimum(1, 10 / np.sqrt(_dot(step, step))), 0)
            trial = np.where(active, u + step, u)
            new_g, new_slope = gradient(trial, entry)
            penalty = (2 * np.maximum(np.abs(along), np.abs(along - gap)) + 0.1) / steepness
            radius = _dot(trial, trial)
            gain = 0.5 * (_dot(u, u) - radius) + penalty * (np.abs(g) - np.abs(new_g))
            # A step along a curved surface leaves it by a second-order amount, which the next one mends.
            better = active & (gain > -np.minimum(2 * _dot(step, step), 1e-2) * (length == 1))
            better &= (radius < MAX_DISTANCE**2) & np.isfinite(new_slope.sum(axis=0))
            moved, before = np.where(better, step, 0), sideways
            u, g, slope = (
                np.where(better, trial, u),
                np.where(better, new_g, g),
                np.where(better, new_slope, slope),
            )
            length = np.where(better, np.minimum(2 * length, 1), np.where(active, length / 4, length))
    return Searches(u, g, slope, converged)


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
    gradient: Gradient, direction: np.ndarray, entry: np.ndarray, beta: np.ndarray
) -> Searches:
    """Minimise g on the sphere |u| = beta, or maximise it where beta is negative."""
    sign, radius = np.where(beta < 0, -1.0, 1.0), np.abs(beta)
    g, slope = gradient(radius * direction, entry)
    n = len(entry)
    length, scaling = np.ones(n), np.ones(n)
    moved, before = np.zeros_like(direction), np.zeros_like(direction)
    with np.errstate(all="ignore"):
        for _ in range(MAX_ITERATIONS):
            steepness = np.sqrt(_dot(slope, slope))
            downhill = -sign * slope / steepness
            inward = _dot(downhill, direction)
            sideways = downhill - inward * direction
            converged = np.isfinite(g) & ((_dot(sideways, sideways) < (ALIGNED / 10) ** 2) | (radius == 0))
            active = np.flatnonzero(~converged & np.isfinite(g + inward) & (length > 1e-5))
            if not len(active) or not gradient.state.remaining:
                break
            curvature = _dot(moved, before - sideways) / _dot(moved, moved)
            scaling = np.where(curvature > 0, np.minimum(1 / curvature, 10), scaling)
            trial = (direction + length * scaling * sideways)[:, active]
            trial /= np.sqrt(_dot(trial, trial))
            new_g, new_slope = gradient(radius[active] * trial, entry[active])
            better = sign[active] * (new_g - g[active]) < 0
            won = active[better]
            moved, before = np.zeros_like(direction), sideways
            moved[:, won] = trial[:, better] - direction[:, won]
            direction[:, won], g[won], slope[:, won] = trial[:, better], new_g[better], new_slope[:, better]
            length[active] = np.where(better, np.minimum(2 * length[active], 1), length[active] / 4)
    return Searches(radius * direction, g, slope, converged)
