"""A function written in PyTensor for one spot, run on arrays of many."""

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike, NDArray

from kaburi.inference import simulator
from kaburi.models.common.graph.densities import Tensor


def vectorised(
    function: Callable[..., Tensor], arguments: int | Sequence[tuple[int, ...]], runs: int = 1
) -> Callable[..., NDArray]:
    """``arguments`` is the number of scalars that it takes, or the shape of each argument.

    The arrays are broadcast to one length, which is the first axis of the result. The more ``runs``
    are expected, the sooner it is worth machine code.
    """
    shapes = [()] * arguments if isinstance(arguments, int) else arguments
    names = [f"x{number}" for number in range(len(shapes))]
    with pm.Model(model=None) as model:  # the arrays take the place of these normals
        inputs = [pm.Normal(name, shape=shape) for name, shape in zip(names, shapes, strict=True)]
        pm.Deterministic("y", function(*inputs) * 1.0)
    draw = simulator(model, ["y"], given=names)
    draw.runs = runs

    def run(*arrays: ArrayLike) -> NDArray:
        (count,) = np.broadcast_shapes(*(np.shape(x)[:1] for x in arrays))
        given = {
            name: np.broadcast_to(x, (count, *shape))
            for name, x, shape in zip(names, arrays, shapes, strict=True)
        }
        return draw.sample(count, 0, given)["y"] if count else np.empty(0)

    return run
