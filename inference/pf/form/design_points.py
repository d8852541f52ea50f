"""Searches in standard normal space, for many entries and starting points at once.

Each column is one search. Both kinds scale their step along the surface by the curvature met in the
last step (Barzilai and Borwein), and halve a step that does not lower their merit function.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize

from kaburi.inference.pf.form.gradients import Gradient, machine
from kaburi.inference.pf.form.search_limits import (
    ALIGNED,
    MAX_DISTANCE,
    MAX_ITERATIONS,
    ON_SURFACE,
    PATIENCE,
    SAME_POINT,
)
from kaburi.inference.pf.form.tape import Tape

_any = np.count_nonzero  # several times as fast as np.any on a few values


@dataclass
class Searches:
    """The ends of the searches, one a column."""

    u: np.ndarray
    g: np.ndarray
    slope: np.ndarray
    converged: np.ndarray


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Column by column."""
    return np.vecdot(a.T, b.T).T if a.size < 500 else np.einsum("d...,d...->...", a, b)


@lru_cache(maxsize=16)
def directions(dimension: int, count: int) -> np.ndarray:
    """Unit vectors in opposite pairs: fixed, so that FORM needs no seed, and off every axis of symmetry."""
    half = np.linalg.qr(np.random.default_rng(0).standard_normal((dimension, (count + 1) // 2)))[0]
    return np.hstack([half, -half])


def nearest_points(gradient: Gradient, u: np.ndarray, entry: np.ndarray) -> Searches:
    """Minimise |u| on g = 0 by the Hasofer-Lind step, with the merit |u|²/2 + c|g|."""
    if gradient.tape is not None and gradient.state.entries == 1:
        return _nearest_on_tape(gradient, gradient.tape, u)
    g, slope = gradient(u, entry)
    single, patience = gradient.state.entries == 1, PATIENCE
    length, scaling = np.ones((2, len(entry)))
    moved = before = None
    with np.errstate(all="ignore"):
        for _ in range(MAX_ITERATIONS):
            steepness = np.sqrt(dot(slope, slope))
            normal, gap = slope / steepness, g / steepness
            along, off = dot(normal, u), np.abs(gap)
            sideways = u - along * normal
            converged = (off < ON_SURFACE) & (dot(sideways, sideways) < ALIGNED**2)
            active = (off < np.inf) & (length > 1e-6)
            if _any(converged):
                active &= ~converged
                patience -= single or np.bincount(entry, converged)[entry].all()
                if single and _any(active):  # a search that has joined a finished one has no more to show
                    apart = u[:, :, None] - u[:, None, converged]
                    active &= dot(apart, apart).min(axis=1) > SAME_POINT
            if not _any(active) or patience < 0 or not gradient.state.remaining:
                break
            if moved is not None:
                moved -= dot(moved, normal) * normal
                ratio = dot(moved, moved) / dot(moved, sideways - before)
                scaling = np.where((ratio > 0) & (off < 0.3), np.minimum(ratio, 10), scaling)
            step = -gap * normal - scaling * sideways
            step *= length * np.minimum(1, 10 / np.sqrt(dot(step, step)))
            step = np.where(active, step, 0)
            trial = u + step
            new_g, new_slope = gradient(trial, entry)
            penalty = 2 * np.maximum(np.abs(along), np.abs(along - gap)) + 0.1
            radius = dot(trial, trial)
            gain = 0.5 * (dot(u, u) - radius) + penalty * (off - np.abs(new_g) / steepness)
            # A step along a curved surface leaves it by a second-order amount, which the next one mends.
            worse = ~(gain > np.maximum(-2 * dot(step, step), -1e-2) * (length == 1))
            worse = active & (worse | ~(radius + 0 * dot(new_slope, new_slope) < MAX_DISTANCE**2))
            length = np.minimum(2 * length, 1, where=active, out=length)
            if _any(worse):
                trial[:, worse], new_g[worse], new_slope[:, worse] = u[:, worse], g[worse], slope[:, worse]
                step[:, worse] = 0
                length[worse] /= 8
            u, g, slope, moved, before = trial, new_g, new_slope, step, sideways
    return Searches(u, g, slope, converged)


def _nearest_on_tape(gradient: Gradient, tape: Tape, starts: np.ndarray) -> Searches:
    u, state = starts.T.copy(), gradient.state
    g, slope, converged = np.empty(len(u)), np.empty(u.shape), np.zeros(len(u), bool)
    state.evaluations += machine().nearest_points(
        tape.registers, tape.steps, tape.results[0], u, g, slope, converged, state.remaining
    )
    return Searches(u.T, g, slope.T, converged)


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
            if _any(converged & (radius > 0)):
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


def distinct(points: np.ndarray, distances: np.ndarray) -> list[np.ndarray]:
    """The separate points of finite distance, nearest first."""
    kept: list[np.ndarray] = []
    for i in np.argsort(distances)[: np.isfinite(distances).sum()]:
        if all(dot(gap := points[:, i] - other, gap) > SAME_POINT for other in kept):
            kept.append(points[:, i])
    return kept
