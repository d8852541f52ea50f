"""A function written in PyTensor for one spot, run on arrays of many."""

from collections.abc import Callable

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike, NDArray

from kaburi.inference import simulator
from kaburi.models.common.graph.densities import Tensor


def vectorised(function: Callable[..., Tensor], arguments: int) -> Callable[..., NDArray]:
    """The arrays are broadcast to one length, which is the first axis of the result."""
    names = [f"x{number}" for number in range(arguments)]
    with pm.Model(model=None) as model:  # the arrays take the place of these normals
        pm.Deterministic("y", function(*(pm.Normal(name) for name in names)) * 1.0)
    draw = simulator(model, ["y"], given=names)

    def run(*arrays: ArrayLike) -> NDArray:
        given = dict(zip(names, np.broadcast_arrays(*arrays), strict=True))
        count = len(given["x0"])
        return draw.sample(count, 0, given)["y"] if count else np.empty(0)

    return run
