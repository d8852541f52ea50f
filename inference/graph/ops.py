"""The graph operations that stand in for random variables."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.ops import FromFunctionOp
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType

from kaburi.inference.errors import InputError


def is_opaque(op: Any) -> bool:
    """Whether an operation runs the user's own code, which may be costly and may change between calls."""
    if type(op) is Elemwise:  # most are, and ``isinstance`` is slow on PyTensor's abstract classes
        return False
    if isinstance(op, HasInnerGraph) and not isinstance(op, Elemwise):
        return any(is_opaque(node.op) for node in op.fgraph.apply_nodes)
    op = getattr(op, "core_op", op)
    ours = type(op).__module__.startswith(("pytensor.", "pymc.", "kaburi.")) or isinstance(op, RandomVariable)
    return not ours or isinstance(op, FromFunctionOp) or getattr(op, "calls_python", False)


class Source(Op):
    """A value that differs from draw to draw: standard normals, or a variable supplied by the caller.

    Its one input is a specimen, which fixes the shape and is never computed for real draws.
    """

    def __init__(self, name: str, *, normal: bool, smooth: bool = True) -> None:
        self.name, self.normal, self.smooth = name, normal, smooth

    def make_node(self, specimen: Any) -> Any:
        return Apply(self, [specimen], [specimen.type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = inputs[0]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[False]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [DisconnectedType()()]


class Pointwise(Op):
    """A NumPy function that broadcasts its arguments. ``slope`` is its derivative by the first."""

    __props__ = ("function", "slope", "smooth")

    def __init__(self, function: Callable, slope: Callable | None = None, smooth: bool = True) -> None:
        self.function, self.slope, self.smooth = function, slope, smooth

    def make_node(self, *inputs: Any) -> Any:
        tensors = [pt.as_tensor(x).astype("float64") for x in inputs]
        ndim = max(x.ndim for x in tensors)
        tensors = [pt.atleast_Nd(x, n=ndim) for x in tensors]
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=pt.add(*tensors, 0.0).type.shape)])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = np.asarray(self.function(*inputs), dtype="float64")

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        gradients = []
        for i, x in enumerate(inputs):
            slope = self.slope if i == 0 and self.slope else partial(_central_difference, self.function, i)
            full = cotangents[0] * Pointwise(slope)(*inputs)
            stretched = [axis for axis, flag in enumerate(x.type.broadcastable) if flag]
            gradients.append(full.sum(axis=stretched, keepdims=True) if stretched else full)
        return gradients


def _central_difference(function: Callable, i: int, *args: np.ndarray) -> np.ndarray:
    """For special functions with no derivative in closed form; good to about ten digits."""
    x = args[i]
    step = np.where(np.isfinite(x), 1e-5 * np.maximum(np.abs(x), 1.0 if i == 0 else 1e-3), 1.0)
    up, down = (function(*args[:i], x + h, *args[i + 1 :]) for h in (step, -step))
    return (up - down) / (2 * step)


class Seeded(Op):
    """A random operation with no known quantile, run on a generator seeded by one standard normal.

    The draws have the right distribution, but jump about as the normal changes.
    """

    def __init__(self, node: Any, index: int, name: str) -> None:
        self.name, self.index = name, index
        self.inner = node.op.make_node(*(x if isinstance(x, Constant) else x.type() for x in node.inputs))
        self._function: Any = None

    def make_node(self, specimen: Any, normal: Any, *parameters: Any) -> Any:
        return Apply(self, [specimen, normal, *parameters], [self.inner.outputs[self.index].type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        rng = np.random.default_rng(int(np.asarray(inputs[1], dtype="float64").view("uint64")))
        parameters = iter(inputs[2:])
        args = [
            rng.spawn(1)[0] if isinstance(x.type, RandomType) else next(parameters) for x in self.inner.inputs
        ]
        try:
            outputs[0][0] = np.asarray(self._draw(args))
        except NotImplementedError as error:
            raise InputError(
                f"'{self.name}' cannot be drawn: give it a proper distribution with a random method."
            ) from error

    def _draw(self, args: Sequence[Any]) -> Any:
        if isinstance(self.inner.op, RandomVariable):
            storage: list[list[Any]] = [[None] for _ in self.inner.outputs]
            self.inner.op.perform(self.inner, args, storage)
            return storage[self.index][0]
        free = {
            x: value for x, value in zip(self.inner.inputs, args, strict=True) if not isinstance(x, Constant)
        }
        if self._function is None:
            output = self.inner.outputs[self.index]
            self._function = pytensor.function(list(free), output, on_unused_input="ignore")
        return self._function(*free.values())
