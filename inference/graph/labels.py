"""Put a model's dims and coords on arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr


def dims_of(model: pm.Model, name: str, shape: Sequence[int]) -> tuple[tuple[str, ...], dict[str, Any]]:
    """The dims and coords of a variable; axes that the model does not name get ArviZ's default names."""
    declared = model.named_vars_to_dims.get(name) or ()
    dims, coords = [], {}
    for axis, length in enumerate(shape):
        dim = declared[axis] if axis < len(declared) else None
        labels = model.coords.get(dim)
        if dim is None or dim in dims or (labels is not None and len(labels) != length):
            dim, labels = f"{name}_dim_{axis}", None
        dims.append(dim)
        values = np.arange(length) if labels is None else np.asarray(labels)
        coords[dim] = values if values.ndim == 1 else np.array([str(label) for label in labels])
    return tuple(dims), coords


def labelled(model: pm.Model, arrays: Mapping[str, np.ndarray], leading: tuple[str, ...] = ()) -> xr.Dataset:
    """A Dataset of model variables whose first axes are ``leading``."""
    variables, coords = {}, dict[str, Any]()
    for name, array in arrays.items():
        dims, own = dims_of(model, name, np.shape(array)[len(leading) :])
        variables[name] = ((*leading, *dims), np.array(array, order="C"))
        coords |= {dim: np.arange(n) for dim, n in zip(leading, np.shape(array), strict=False)} | own
    return xr.Dataset(variables, coords)


def by_chain(model: pm.Model, draws: Mapping[str, np.ndarray], chains: int) -> xr.Dataset:
    """A Dataset of draws that are given chain after chain."""
    split = {name: x.reshape(chains, len(x) // chains, *x.shape[1:]) for name, x in draws.items()}
    return labelled(model, split, ("chain", "draw"))
