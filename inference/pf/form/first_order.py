"""FORM, SORM and inverse FORM."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import special

from kaburi.inference.errors import InputError
from kaburi.inference.pf.form import nonsmooth
from kaburi.inference.pf.form.alpha import describe
from kaburi.inference.pf.form.design_points import (
    Searches,
    corner_point,
    directions,
    distinct,
    dot,
    extreme_points,
    nearest_points,
)
from kaburi.inference.pf.form.gradients import Gradient
from kaburi.inference.pf.limit_state import BudgetSpentError, LimitState

STARTS = 8  # besides the origin
STEPS = 10  # that a search and its checks take, roughly
COMPETING = 0.05  # of the nearest point's probability
MAX_SORM_DIMENSION = 2000
SCREENED, PROMISING = 1024, 4  # inverse FORM: directions tried, and those of them that start a search
TIED = 1e-7  # relative
SCREENING_WORK = 1e8  # array elements

Columns = dict[str, np.ndarray]


def form(state: LimitState, second_order: bool) -> tuple[Columns, list[str]]:
    """The result's variables, with a row for each entry, and the labels of the random variables."""
    method, n = "SORM" if second_order else "FORM", state.entries
    gradient = Gradient(state, method)
    if second_order and state.dimension > MAX_SORM_DIMENSION:
        raise InputError(
            f"SORM takes at most {MAX_SORM_DIMENSION} variables, not {state.dimension}: simulate."
        )
    each = n * gradient.evaluations_each
    if state.capped and state.remaining < 2 * each + 1:
        raise InputError(f"{method} takes {each} evaluations a step here: raise max_evaluations.")
    origin = np.zeros((state.dimension, 1))
    side = np.where(state(origin)[:, 0] > 0, 1.0, -1.0)
    starts = np.concatenate([origin, 3 * directions(state.dimension, STARTS)], axis=1)
    if state.capped and (affordable := max(state.remaining // (STEPS * each), 1)) < starts.shape[1]:
        starts = starts[:, :affordable]
        state.warnings.append(
            f"The budget allows only {affordable} of the starts, so a design point may be missed."
        )
    k = starts.shape[1]
    ends = nearest_points(gradient, np.concatenate([starts] * n, axis=1), np.arange(n).repeat(k))
    with np.errstate(all="ignore"):
        distance, steepness = (np.sqrt(dot(x, x)) for x in (ends.u, ends.slope))
        # The far side of a region that is thin is stationary too, but is no design point.
        facing = side.repeat(k) * dot(ends.u, ends.slope) <= 1e-6 * steepness
        short = side.repeat(k) * ends.g / steepness  # how far a search still had to go to the surface
        stuck = np.where(~ends.converged & (np.abs(short) < 0.5), distance + np.maximum(short, 0), np.inf)
    found = np.where(ends.converged & facing, distance, np.inf).reshape(n, k)
    stuck, best = stuck.reshape(n, k), k * np.arange(n) + found.argmin(axis=1)
    nearest = found.min(axis=1)
    with np.errstate(all="ignore"):
        u, alpha = ends.u[:, best], ends.slope[:, best] / steepness[best]
    others = np.where(distinct(ends.u.reshape(-1, n, k), found), found, np.inf)
    corner = np.zeros(n, bool)
    with _within_budget(state):
        for i in np.flatnonzero(np.isinf(nearest) | (stuck.min(axis=1) < nearest - 0.05)).tolist():
            point = corner_point(gradient, ends.u[:, i * k + stuck[i].argmin()], i, side[i])
            if point is not None and (radius := np.linalg.norm(point)) < nearest[i] - 1e-4:
                u[:, i], alpha[:, i], nearest[i], corner[i] = point, -side[i] * point / radius, radius, True
    lost = np.isinf(nearest)
    u[:, lost] = alpha[:, lost] = nearest[lost] = np.nan
    beta = side * nearest
    least = special.log_ndtr(-nearest) + np.log(COMPETING)
    count = corner + (special.log_ndtr(-others) >= least[:, None]).sum(axis=1)
    smooth = np.flatnonzero(~lost & ~corner)
    if second_order:
        beta[:] = np.nan
    with _within_budget(state):
        corner[smooth] = _on_a_kink(gradient, u[:, smooth], smooth)
        for i in np.flatnonzero(~lost & ~corner).tolist() if second_order else ():
            beta[i] = -side[i] * special.ndtri_exp(_curved(gradient, u[:, i], i, side[i]))
    pf = np.maximum(special.ndtr(-beta), 1e-300)

    state.log.append(f"{method}: {k} starting points an entry, with {gradient.kind}.")
    doubts = {
        "No design point was found{}: failure may be impossible, or g not smooth.": lost,
        "There are competing design points{}: only the nearest counts, so Pf is too low.": count > 1,
        "The design point is at a corner{}, where a plane misstates Pf and there is no curvature.": corner,
        "The surface is too sharply curved for SORM{}.": ~lost & np.isnan(pf),
    }
    for doubt, entries in doubts.items():
        if entries.any():
            state.warnings.append(doubt.format(state.where(entries)) + " Use method='auto'.")
    labels, alpha, point = describe(state, u, alpha)
    unknown = np.full(n, np.nan)
    columns = {"pf": pf, "beta": beta, "cov": unknown, "evaluations": np.full(n, state.evaluations)}
    columns |= {
        "pf_lower": unknown.copy(),
        "pf_upper": unknown.copy(),
        "bounded": np.zeros(n, bool),
        "converged": np.isfinite(pf),
    }
    return columns | {"alpha": alpha, "design_point": point, "design_points": count}, labels


@contextmanager
def _within_budget(state: LimitState) -> Iterator[None]:
    try:
        yield
    except BudgetSpentError:
        state.warnings.append("max_evaluations ran out before the search and its checks were done: raise it.")


def _on_a_kink(gradient: Gradient, u: np.ndarray, entry: np.ndarray) -> np.ndarray:
    """Where the surface faces different ways just either side: a search may end on a face of a corner."""
    if not len(entry) or len(u) == 1:
        return np.zeros(len(entry), bool)
    with np.errstate(all="ignore"):
        a, b = (gradient(u + 1e-3 * side[:, None], entry)[1] for side in directions(len(u), 2).T)
        return dot(a, b) < 0.999 * np.sqrt(dot(a, a) * dot(b, b))


def _curved(gradient: Gradient, u: np.ndarray, entry: int, side: float) -> float:
    """The log probability beyond a paraboloid at the design point (Hohenbichler and Rackwitz)."""
    d, step, distance = len(u), 1e-3, float(np.linalg.norm(u))
    offsets = step * np.hstack([np.zeros((d, 1)), np.eye(d), -np.eye(d)])
    slopes = gradient(u[:, None] + offsets, np.full(2 * d + 1, entry))[1]
    steepness = np.linalg.norm(slopes[:, 0])
    hessian = (slopes[:, 1 : d + 1] - slopes[:, d + 1 :]) / (2 * step)
    if not np.isfinite(hessian).all():
        return np.nan
    tangent = np.eye(d) - np.outer(slopes[:, 0], slopes[:, 0]) / steepness**2
    curvatures = np.linalg.eigvalsh(side * tangent @ (hessian + hessian.T) @ tangent / (2 * steepness))
    hazard = np.exp(-0.5 * distance**2 - special.log_ndtr(-distance)) / np.sqrt(2 * np.pi)
    factors = 1 + hazard * curvatures
    beyond = special.log_ndtr(-distance) - 0.5 * np.log(factors).sum() if factors.min() > 0 else np.nan
    return float(beyond) if beyond < 0 else np.nan


def _promising(state: LimitState, beta: np.ndarray, entry: np.ndarray) -> list[np.ndarray]:
    """The most extreme of many directions, well apart: the origin's slope may not lead to every mode."""
    count = min(SCREENED, int(SCREENING_WORK / (state.cost * len(targets := np.unique(beta)))))
    if count < 16 or not 1 < state.dimension <= nonsmooth.MAX_DIMENSION:
        return []
    spread = np.random.default_rng(0).standard_normal((state.dimension, count))
    spread /= np.sqrt(dot(spread, spread))
    values = np.zeros((len(entry), count))
    with state.nan_allowed():
        for target in targets[targets != 0]:
            values[beta == target] = (
                np.copysign(1, target) * state(abs(target) * spread)[entry[beta == target]]
            )
    values[np.isnan(values)] = np.inf
    starts = []
    for _ in range(PROMISING):
        starts.append(spread[:, values.argmin(axis=1)])
        values[starts[-1].T @ spread > 0.7] = np.inf
    return starts


def _extremes(
    gradient: Gradient, starts: np.ndarray, entry: np.ndarray, beta: np.ndarray, k: int
) -> Searches:
    ends = extreme_points(gradient, starts, entry, beta, k)
    rng = np.random.default_rng(0)
    for nudge in (0.02, 0.002):
        stalled = np.flatnonzero(~ends.converged & np.isfinite(ends.g) & (dot(ends.slope, ends.slope) > 0))
        if not len(stalled) or len(starts) > nonsmooth.MAX_DIMENSION:
            break
        # From the very crest of a ridge no step goes downhill, so start a little beside it.
        beside = ends.u[:, stalled] / np.abs(beta[stalled]) + nudge * rng.standard_normal((len(starts), 1))
        more = nonsmooth.along_ridges(gradient, beside, entry[stalled], beta[stalled])
        better = np.sign(beta[stalled]) * (more.g - ends.g[stalled]) <= TIED * np.abs(more.g)
        won = stalled[better]
        ends.u[:, won], ends.slope[:, won] = more.u[:, better], more.slope[:, better]
        ends.g[won], ends.converged[won] = more.g[better], more.converged[better]
    return ends


def inverse_form(state: LimitState, beta: np.ndarray, entry: np.ndarray) -> tuple[Columns, list[str]]:
    """The extreme of g[entry[i]] at the distance beta[i], with a row for each i."""
    gradient, n, d = Gradient(state, "Inverse FORM"), len(entry), state.dimension
    median, slope = gradient(np.zeros((d, state.entries)), np.arange(state.entries))
    if np.isnan(median).any():
        state(np.zeros((d, 1)))  # a NaN at the median is the model's fault, and is reported as such
    slope = slope[:, entry]
    others = directions(d, 2)
    steepness = np.linalg.norm(slope, axis=0)
    downhill = np.where(
        steepness > 0, np.where(beta < 0, 1, -1) * slope / np.maximum(steepness, 1e-300), others[:, :1]
    )
    starts = np.hstack([downhill, np.repeat(others, n, axis=1), *_promising(state, beta, entry)])
    k = starts.shape[1] // n
    ends = _extremes(gradient, starts, np.tile(entry, k), np.tile(beta, k), k)
    values = np.nan_to_num(np.where(beta < 0, -1, 1) * ends.g.reshape(k, n), nan=np.inf)
    # Of searches that end at the same value, take one that converged.
    tied = values <= values.min(axis=0) + TIED * np.abs(values).min(axis=0)
    best = (tied * (1 + ends.converged.reshape(k, n))).argmax(axis=0) * n + np.arange(n)
    u, converged, slope = ends.u[:, best], ends.converged[best], ends.slope[:, best]
    with np.errstate(all="ignore"):
        steepness = np.linalg.norm(slope, axis=0)
        alpha = np.where(beta == 0, slope / steepness, -u / beta)
        # A quantity that no variable moves has its value, and no direction.
        flat = (steepness == 0) & (np.ptp(values, axis=0) == 0)
        alpha[:, flat], converged = 0.0, converged | flat
        inside = converged & (beta * (u * slope).sum(axis=0) > 0)
    converged &= ~inside
    state.log.append(f"Inverse FORM: {k} starting points a value, with {gradient.kind}.")
    if not converged.all():
        state.warnings.append(
            f"The search did not converge for {np.sum(~converged)} of {n} values: the quantity has a jump or "
            "a turning point within reach. The most extreme value found is given; check it by simulation."
        )
    labels, alpha, point = describe(state, u, alpha)
    return {"value": ends.g[best], "alpha": alpha, "design_point": point, "converged": converged}, labels
