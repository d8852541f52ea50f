"""FORM, SORM and inverse FORM."""

from itertools import product
from math import prod

import numpy as np
from scipy import special

from kaburi.inference.design_points import corner_point, directions, extreme_points, nearest_points
from kaburi.inference.errors import InputError
from kaburi.inference.gradients import Gradient
from kaburi.inference.labels import dims_of
from kaburi.inference.limit_state import LimitState
from kaburi.inference.simulation import simulator
from kaburi.inference.smooth_posterior import SmoothLimitState

STARTS = 8  # besides the origin
COMPETING = 0.05  # of the nearest point's probability
MAX_SORM_DIMENSION = 2000

Columns = dict[str, np.ndarray]


def form(state: LimitState, second_order: bool) -> tuple[Columns, list[str]]:
    """The result's variables, with a row for each entry, and the labels of the random variables."""
    method, n = "SORM" if second_order else "FORM", state.entries
    gradient = Gradient(state, method)
    if second_order and state.dimension > MAX_SORM_DIMENSION:
        raise InputError(
            f"SORM takes at most {MAX_SORM_DIMENSION} variables, not {state.dimension}: simulate."
        )
    side = np.where(state(np.zeros((state.dimension, 1)))[:, 0] > 0, 1.0, -1.0)
    starts = np.hstack([np.zeros((state.dimension, 1)), 3 * directions(state.dimension, STARTS)])
    k = starts.shape[1]
    ends = nearest_points(gradient, np.tile(starts, n), np.repeat(np.arange(n), k))
    with np.errstate(all="ignore"):
        distance, steepness = np.linalg.norm(ends.u, axis=0), np.linalg.norm(ends.slope, axis=0)
        # The far side of a region that is thin is stationary too, but is no design point.
        facing = np.repeat(side, k) * (ends.u * ends.slope).sum(axis=0) <= 1e-6 * steepness
        stuck = np.where(~ends.converged & (np.abs(ends.g) < 0.5 * steepness), distance, np.inf)
    found = np.where(ends.converged & facing, distance, np.inf)

    u, alpha = np.full((2, state.dimension, n), np.nan)
    pf, beta, count = np.full(n, np.nan), np.full(n, np.nan), np.zeros(n, int)
    corners = 0
    for i in range(n):
        own = slice(i * k, (i + 1) * k)
        points = _distinct(ends.u[:, own], found[own])
        best, corner = i * k + found[own].argmin(), None
        if not points or stuck[own].min() < found[best] - 0.05:
            start = i * k + stuck[own].argmin()
            corner = corner_point(gradient, ends.u[:, start], i, side[i])
        if corner is not None and np.linalg.norm(corner) < found[best] - 1e-4:
            points.insert(0, corner)
            alpha[:, i], corners = -side[i] * corner / np.linalg.norm(corner), corners + 1
        elif points:
            alpha[:, i], corner = ends.slope[:, best] / steepness[best], None
        else:
            continue
        u[:, i] = points[0]
        distances = np.linalg.norm(points, axis=1)
        count[i] = np.sum(special.log_ndtr(-distances) >= special.log_ndtr(-distances[0]) + np.log(COMPETING))
        beta[i] = side[i] * distances[0]
        pf[i] = special.ndtr(-beta[i])
        if second_order:
            beyond = np.nan if corner is not None else _curved(gradient, u[:, i], i, side[i])
            pf[i], beta[i] = beyond if side[i] > 0 else 1 - beyond, -side[i] * special.ndtri(beyond)

    state.log.append(f"{method}: {k} starting points an entry.")
    for many, warning in (
        (np.sum(count == 0), "No design point was found{}: failure may be impossible, or g not smooth."),
        (
            np.sum(count > 1),
            "There are competing design points{}: only the nearest counts, so Pf is too low.",
        ),
        (
            corners,
            "The design point is at a corner{}, where a plane overstates Pf and there is no curvature.",
        ),
        (np.sum((count > 0) & np.isnan(pf)), "The surface is too sharply curved for SORM{}."),
    ):
        if many:
            state.warnings.append(
                warning.format(f" in {many} of {n} entries" * (n > 1)) + " Use method='auto'."
            )
    labels, alpha, point = describe(state, u, alpha)
    unknown = np.full(n, np.nan)
    columns = {"pf": pf, "beta": beta, "cov": unknown, "evaluations": np.full(n, state.evaluations)}
    columns |= {
        "pf_lower": unknown,
        "pf_upper": unknown,
        "bounded": np.zeros(n, bool),
        "converged": np.isfinite(pf),
    }
    return columns | {"alpha": alpha, "design_point": point, "design_points": count}, labels


def _distinct(points: np.ndarray, distances: np.ndarray) -> list[np.ndarray]:
    """The separate points of finite distance, nearest first."""
    kept: list[np.ndarray] = []
    for i in np.argsort(distances)[: np.isfinite(distances).sum()]:
        if all(np.sum((points[:, i] - other) ** 2) > 0.1 for other in kept):
            kept.append(points[:, i])
    return kept


def _curved(gradient: Gradient, u: np.ndarray, entry: int, side: float) -> float:
    """The probability beyond a paraboloid fitted at the design point (Hohenbichler and Rackwitz)."""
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
    beyond = special.ndtr(-distance) * np.exp(-0.5 * np.log(factors).sum()) if factors.min() > 0 else np.nan
    return float(beyond) if 0 < beyond < 1 else np.nan


def inverse_form(state: LimitState, beta: np.ndarray, entry: np.ndarray) -> tuple[Columns, list[str]]:
    """The extreme of g[entry[i]] at the distance beta[i], with a row for each i."""
    gradient, n, d = Gradient(state, "Inverse FORM"), len(entry), state.dimension
    state(np.zeros((d, 1)))  # a NaN at the median is the model's fault, and is reported as such
    slope = gradient(np.zeros((d, state.entries)), np.arange(state.entries))[1][:, entry]
    others = directions(d, 2)
    steepness = np.linalg.norm(slope, axis=0)
    downhill = np.where(
        steepness > 0, np.where(beta < 0, 1, -1) * slope / np.maximum(steepness, 1e-300), others[:, :1]
    )
    starts = np.hstack([downhill, np.repeat(others, n, axis=1)])
    k = starts.shape[1] // n
    ends = extreme_points(gradient, starts, np.tile(entry, k), np.tile(beta, k))
    values = np.nan_to_num(np.where(beta < 0, -1, 1) * ends.g.reshape(k, n), nan=np.inf)
    # Of searches that end at the same value, take one that converged.
    tied = values <= values.min(axis=0) + 1e-9 * np.abs(values).min(axis=0)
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
    state.log.append(f"Inverse FORM: {k} starting points a value.")
    if not converged.all():
        state.warnings.append(
            f"The search did not converge for {np.sum(~converged)} of {n} values: the quantity has a kink or "
            "a turning point within reach. The most extreme value found is given; check it by simulation."
        )
    labels, alpha, point = describe(state, u, alpha)
    return {"value": ends.g[best], "alpha": alpha, "design_point": point, "converged": converged}, labels


def describe(state: LimitState, u: np.ndarray, alpha: np.ndarray) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Labels for the elements of the free variables, and for each point their alpha and their values.

    A variable that g does not use has alpha 0 and sits at its median; given data, it is left out.
    """
    model, n = state.model, u.shape[1]
    lost = np.isnan(u[0])
    u = np.where(lost, 0.0, u)
    rows: dict[str, list[int]] = {}
    for slot in state.bound.slots.values():
        rows.setdefault(slot.name, []).extend(range(slot.start, slot.stop))
    given, start = state.supplied(u) if isinstance(state, SmoothLimitState) else {}, state.bound.dimension
    for name, x in given.items():
        rows[name], start = list(range(start, start + x.size // n)), start + x.size // n
    free = {rv.name for rv in model.free_RVs}
    names = [rv.name for rv in model.basic_RVs if rv.name in rows or (rv.name in free and not given)]
    try:
        values = _values(state, names, u, given)
    except InputError:  # an unused variable that cannot be drawn
        names = [name for name in names if name in rows]
        values = _values(state, names, u, given)

    labels, alphas, points = [], [], []
    for name in dict.fromkeys([*names, *rows]):
        x, own = values.get(name, np.empty((0, n))), rows.get(name)
        if own is None or len(own) == prod(x.shape[:-1]):
            coords = dims_of(model, name, x.shape[:-1])[1].values()
            labels += [f"{name}[{', '.join(map(str, i))}]" if i else name for i in product(*coords)]
            points.append(x.reshape(-1, n))
        else:  # built from more normals than it has elements, so it is these that are listed
            labels += [f"{name}:normal {i}" for i in range(len(own))]
            points.append(u[own])
        alphas.append(np.zeros(points[-1].shape) if own is None else alpha[own])
    return labels, np.where(lost, np.nan, np.vstack(alphas)).T, np.where(lost, np.nan, np.vstack(points)).T


def _values(state: LimitState, names: list[str], u: np.ndarray, given: Columns) -> Columns:
    bound = simulator(state.model, names, given=list(given)).bind()
    full = np.zeros((bound.dimension, u.shape[1]))
    sources: dict[str, list[np.ndarray]] = {}
    for slot in state.bound.slots.values():
        sources.setdefault(slot.name, []).append(u[slot.start : slot.stop])
    for slot in bound.slots.values():
        if sources.get(slot.name):
            full[slot.start : slot.stop] = sources[slot.name].pop(0)
    return dict(zip(names, bound(full, given), strict=True))
