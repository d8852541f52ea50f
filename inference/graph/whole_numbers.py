"""Sums of comparisons, and other arithmetic on small integers, with the meaning that ``pm.draw`` gives them.

PyTensor types ``(a > 0) + (b > 0)`` as true or false, and ``100 * (a > 0) + 100 * (b > 0)`` as one byte. Its
compiled code still carries 2 and 200 on within a fused loop, where NumPy would give 1 and -56. Here they are
always carried on.
"""

from collections.abc import Callable, Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import Alloc, Join, MakeVector
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

_NARROW = ("bool", "int8", "int16")
_GROWING = scalar.Add | scalar.Sub | scalar.Mul | scalar.Pow | scalar.Sqr
_LOGICAL = scalar.AND | scalar.OR | scalar.XOR | scalar.Invert
_ON_ALL_INPUTS = Elemwise | CAReduce | Dot | Blockwise | Join | MakeVector
_ON_THE_FIRST = DimShuffle | ViewOp | SpecifyShape | Reshape | Alloc | CumOp | Subtensor | AdvancedSubtensor


class WholeNumbers:
    """Rebuilds nodes, and remembers the full value of each result whose own type is too narrow for it."""

    def __init__(self) -> None:
        self._full: dict[Any, Any] = {}

    def in_full(self, inputs: Sequence[Any]) -> list[Any]:
        return [self._full.get(x, x) for x in inputs]

    def rebuilt(
        self, node: Any, inputs: list[Any], as_usual: Callable[[Any, list[Any]], list[Any]]
    ) -> list[Any]:
        op, old = node.op, node.outputs[0]
        operation, full = getattr(op, "scalar_op", None), inputs
        if isinstance(op, _ON_ALL_INPUTS) and not isinstance(operation, _LOGICAL) and len(node.outputs) == 1:
            full = self.in_full(inputs)
        elif isinstance(op, _ON_THE_FIRST):
            full = [*self.in_full(inputs[:1]), *inputs[1:]]
        grows = isinstance(op, Elemwise) and isinstance(operation, _GROWING) and old.dtype in _NARROW
        if grows and (old.dtype != "bool" or isinstance(operation, scalar.Add)):
            full = [x.astype("int64") for x in full]
        if all(a is b for a, b in zip(full, inputs, strict=True)):
            return as_usual(node, inputs)
        result = pt.stack(full) if isinstance(op, MakeVector) else op(*full)
        typed = result.astype(old.dtype)
        if old.dtype in _NARROW:
            self._full[typed] = result
        return [typed]


def with_whole_numbers(outputs: Sequence[Any]) -> list[Any]:
    """For the inner graph of a loop or a composite operation. Its inputs stay the same variables."""
    numbers, new = WholeNumbers(), dict[Any, Any]()

    def as_usual(node: Any, inputs: list[Any]) -> list[Any]:
        is_same = all(a is b for a, b in zip(inputs, node.inputs, strict=True))
        return node.outputs if is_same else node.clone_with_new_inputs(inputs, strict=False).outputs

    for node in toposort(outputs):
        results = numbers.rebuilt(node, [new.get(x, x) for x in node.inputs], as_usual)
        new.update(zip(node.outputs, results, strict=True))
    return [new.get(x, x) for x in outputs]
