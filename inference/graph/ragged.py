"""Values whose shape changes from draw to draw, such as the sizes of a Poisson number of shocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.tensor.basic import ARange, Nonzero
from pytensor.tensor.extra_ops import Unique

from kaburi.inference.errors import InputError
from kaburi.inference.graph.ops import Seeded, is_opaque


class Ragged:
    """An array for each draw. It describes itself as the first of them, with a draw axis."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.items, first = items, np.asarray(items[0])
        self.shape, self.ndim, self.dtype = (*first.shape, len(items)), first.ndim + 1, first.dtype
        self.size = first.size * len(items)

    def __getitem__(self, index: tuple[Any, int]) -> Any:
        return self.items[index[-1]]


def stacked(items: Sequence[Any], what: Any) -> np.ndarray:
    try:
        return np.moveaxis(np.array(items), 0, -1)
    except ValueError as error:
        raise InputError(
            f"The shape of {what} changes from draw to draw: reduce it to a fixed shape, as with a sum."
        ) from error


def sets_shape(node: Any, flags: Sequence[bool]) -> bool:
    """Whether an input that varies by draw may decide the shape of the node's outputs."""
    if isinstance(node.op, Seeded) or is_opaque(node.op):
        return False
    open_ended = isinstance(node.op, ARange | Nonzero | Unique) or hasattr(node.op, "info")  # or a loop
    return open_ended or any(
        flag and "float" not in x.dtype for x, flag in zip(node.inputs, flags, strict=True)
    )


def pool_size(specimen: Ragged) -> int:
    """How many normals to set aside for a variable of changing size: ample, and one more as a seed."""
    return 3 * specimen.size + 9


def from_pool(specimens: Ragged, pool: np.ndarray) -> Ragged:
    """Normals in the shape of each specimen. Where the pool runs out, its last one seeds the rest."""
    items = []
    for specimen, row in zip(specimens.items, pool.T, strict=True):
        z = row[:-1]
        if specimen.size > len(z):
            rng = np.random.default_rng(int(row[-1].view("uint64")))
            z = np.append(z, rng.standard_normal(specimen.size - len(z)))
        items.append(z[: specimen.size].reshape(specimen.shape))
    return Ragged(items)
