"""Extremes on a sphere that lie on a kink of the quantity, where a search by slope alone stalls.

BFGS with a weak Wolfe line search follows a ridge (Lewis and Overton). It ends at an extreme if some
average of the slopes met close by points straight along the radius.
"""

import numpy as np
from scipy import optimize

from kaburi.inference.pf.form.design_points import Searches, dot
from kaburi.inference.pf.form.gradients import Gradient

MAX_DIMENSION = 50  # each search holds a square matrix
_MAX_TRIALS = 400
_SETTLED, _NEARBY, _BALANCED = 1e-7, 1e-4, 2e-3


def along_ridges(gradient: Gradient, start: np.ndarray, entry: np.ndarray, beta: np.ndarray) -> Searches:
    """Search from the directions ``start``. The slopes returned are the averages at the ends."""
    (d, n), sign, radius = start.shape, np.where(beta < 0, -1.0, 1.0), np.abs(beta)
    visited: list[tuple[np.ndarray, np.ndarray]] = []

    def objective(v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = np.sqrt(dot(v, v))
        g, slope = gradient(radius * (direction := v / size), entry)
        visited.append((direction, slope))
        return sign * g, sign * radius / size * (slope - dot(slope, direction) * direction)

    with np.errstate(all="ignore"):
        v = start / np.sqrt(dot(start, start))
        value, slope = objective(v)
        inverse = 0.1 * np.eye(d) / np.sqrt(dot(slope, slope))[:, None, None]
        length, short, long, active = np.ones(n), np.zeros(n), np.full(n, np.inf), np.ones(n, bool)
        for _ in range(_MAX_TRIALS):
            step = -length * np.einsum("nij,jn->in", inverse, slope)
            active &= (dot(step, step) > _SETTLED**2) & (short < 0.999999 * long)
            if not active.any() or not gradient.state.remaining:
                break
            step = np.where(active, step, 0)
            new_value, new_slope = objective(v + step)
            lower = new_value < value + 1e-4 * dot(slope, step)
            taken = active & lower & (dot(new_slope, step) > 0.9 * dot(slope, step))
            short = np.where(taken, 0, np.where(lower, length, short))
            long = np.where(taken, np.inf, np.where(lower, long, length))
            length = np.where(taken, 1, np.where(long < np.inf, (short + long) / 2, 2 * length))
            inverse[taken] = _updated(inverse[taken], step[:, taken].T, (new_slope - slope)[:, taken].T)
            v[:, taken] += step[:, taken]
            value[taken], slope[:, taken] = new_value[taken], new_slope[:, taken]
        v /= np.sqrt(dot(v, v))
        places, slopes = map(np.array, zip(*visited, strict=True))
        ends = [_balance(v[:, i], places[..., i], slopes[..., i]) for i in range(n)]
    slope, converged = map(np.array, zip(*ends, strict=True))
    return Searches(radius * v, sign * value, slope.T, converged)


def _updated(inverse: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    scaled = (step / np.vecdot(step, change)[:, None])[:, :, None]
    left = np.eye(step.shape[1]) - scaled * change[:, None]
    return left @ inverse @ left.mT + scaled * step[:, None]


def _balance(end: np.ndarray, places: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, bool]:
    """The average of the nearby slopes that is most nearly radial, and whether it is so."""
    units = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
    units = units[(np.linalg.norm(places - end, axis=1) < _NEARBY) & np.isfinite(units).all(axis=1)]
    if not len(units):
        return slopes[0], False
    sideways = units - np.outer(units @ end, end)
    weights = optimize.nnls(np.vstack([sideways.T, np.ones(len(units))]), np.append(np.zeros(len(end)), 1))[0]
    average = weights @ units
    return average, bool(np.linalg.norm(weights @ sideways) < _BALANCED * np.linalg.norm(average))
