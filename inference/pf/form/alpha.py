"""Design points and sensitivity factors in terms of the model's own variables."""

from itertools import product
from math import prod

import numpy as np

from kaburi.inference.errors import InputError
from kaburi.inference.graph.labels import dims_of
from kaburi.inference.pf.limit_state import LimitState
from kaburi.inference.pf.smooth_posterior import SmoothLimitState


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
        values = state.values(names, u, given)
    except InputError:  # an unused variable that cannot be drawn
        names = [name for name in names if name in rows]
        values = state.values(names, u, given)

    labels, alphas, points = [], [], []
    for name in dict.fromkeys([*names, *rows]):
        x, own = values.get(name, np.empty((0, n))), rows.get(name)
        if own is None or len(own) == prod(x.shape[:-1]):
            coords = dims_of(model, name, x.shape[:-1])[1].values() if x.ndim > 1 else ()
            labels += [f"{name}[{', '.join(map(str, i))}]" if i else name for i in product(*coords)]
            points.append(x.reshape(-1, n))
        else:  # built from more normals than it has elements, so it is these that are listed
            labels += [f"{name}:normal {i}" for i in range(len(own))]
            points.append(u[own])
        alphas.append(np.zeros(points[-1].shape) if own is None else alpha[own])
    return (
        labels,
        np.where(lost, np.nan, np.concatenate(alphas)).T,
        np.where(lost, np.nan, np.concatenate(points)).T,
    )
