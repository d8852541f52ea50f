"""A small graph as a list of scalar instructions, which ``tape_machine`` runs and differentiates.

A search evaluates a few points many times, so as NumPy calls it is nearly all overhead. One machine serves
every tape, so no graph waits for a compiler. A graph with any other operation has no tape.
"""

from enum import IntEnum
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from pytensor.compile.ops import TypeCastingOp
from pytensor.gradient import DisconnectedGrad, ZeroGrad
from pytensor.tensor.basic import Alloc, Join, MakeVector
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.shape import Reshape, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from kaburi.inference.graph.batching import kernel, varies
from kaburi.inference.graph.ops import Source
from kaburi.inference.graph.program import Bound, live_nodes, specimen_values
from kaburi.inference.graph.quantiles import Phi, log_Phi

MAX_COST, MAX_ENTRIES = 20_000, 128  # beyond them NumPy's arrays are long enough to pay


class Code(IntEnum):
    """Named after PyTensor's scalar operations, and then the engine's own."""

    Add, Sub, Mul, TrueDiv, Neg, Sqr, Sqrt, Pow, Exp, Log, Log1p, Expm1 = range(12)
    Sin, Cos, ArcSin, Tanh, Erf, Erfc, Abs, Maximum, Minimum, Switch = range(12, 22)
    LT, LE, GT, GE, EQ, NormalCdf, LogNormalCdf, Hold = range(22, 30)


_CHAINED = (Code.Add, Code.Mul, Code.Maximum, Code.Minimum)
_COMPARISONS = (Code.LT, Code.LE, Code.GT, Code.GE, Code.EQ)
_REARRANGING = (DimShuffle, Subtensor, AdvancedSubtensor, Reshape, SpecifyShape, Alloc)


class Tape(NamedTuple):
    """The first registers hold the normals. Entry i runs ``steps[starts[i] : starts[i + 1]]``."""

    registers: np.ndarray  # with the constants in place
    steps: np.ndarray  # rows of the code, the result's register and three arguments'
    starts: np.ndarray
    results: np.ndarray  # the register of each entry


class _NotScalarError(Exception):
    pass


class _Recorder:
    """Runs a graph on arrays of register numbers in place of values."""

    def __init__(self, dimension: int) -> None:
        self.registers = [0.0] * dimension
        self.steps: dict[int, tuple[int, ...]] = {}  # by the result's register
        self._known: dict[tuple[int, ...], int] = {}

    def constants(self, values: Any) -> np.ndarray:
        start, values = len(self.registers), np.asarray(values, dtype=float)
        self.registers += values.ravel().tolist()
        return np.arange(start, len(self.registers)).reshape(values.shape)

    def emit(self, code: Code, *arguments: np.ndarray) -> np.ndarray:
        joint, results = np.broadcast(*arguments), []
        for sources in joint:
            step = (code, *sources, *(0,) * (3 - len(sources)))
            if step not in self._known:
                self._known[step] = result = len(self.registers)
                self.steps[result] = (code, result, *step[1:])
                self.registers.append(0.0)
            results.append(self._known[step])
        return np.array(results, dtype=int).reshape(joint.shape)

    def node(self, node: Any, places: dict[Any, np.ndarray], values: dict[Any, Any]) -> np.ndarray:
        op, flags = node.op, tuple(x in places for x in node.inputs)
        if isinstance(op, _REARRANGING) and not any(flags[1:]):
            moved = kernel(node, flags)(places[node.inputs[0]][..., None], *map(values.get, node.inputs[1:]))
            return moved[..., 0].astype(int)
        arguments = [places[x] if x in places else self.constants(values[x]) for x in node.inputs]
        if isinstance(op, Elemwise):
            return self._elementwise(node, arguments)
        if node.outputs[0].dtype != "float64":
            raise _NotScalarError
        if op in (Phi, log_Phi):
            return self.emit(Code.NormalCdf if op == Phi else Code.LogNormalCdf, *arguments)
        if isinstance(op, DisconnectedGrad | ZeroGrad):
            return self.emit(Code.Hold, *arguments)
        if isinstance(op, TypeCastingOp) and type(op).__name__ == "ViewOp":
            return arguments[0]
        if isinstance(op, MakeVector):
            return np.stack(arguments)
        if isinstance(op, Join):
            return np.concatenate(arguments, axis=op.axis)
        if isinstance(op, CAReduce) and (code := _code(op.scalar_op)) in _CHAINED and arguments[0].size:
            axes = tuple(range(arguments[0].ndim)) if op.axis is None else op.axis
            terms = np.moveaxis(arguments[0], axes, range(len(axes)))
            return reduce(lambda a, b: self.emit(code, a, b), terms.reshape(-1, *terms.shape[len(axes) :]))
        raise _NotScalarError

    def _elementwise(self, node: Any, arguments: list[np.ndarray]) -> np.ndarray:
        name = type(node.op.scalar_op).__name__
        if node.outputs[0].dtype != "float64" and _code(node.op.scalar_op) not in _COMPARISONS:
            raise _NotScalarError
        if name in ("Identity", "Cast", "Second"):
            return np.broadcast_arrays(*arguments)[-1]
        if name == "Clip":
            x, low, high = arguments
            return self.emit(Code.Switch, self.emit(Code.LT, x, low), low, self.emit(Code.Minimum, x, high))
        if (code := _code(node.op.scalar_op)) in _CHAINED:
            return reduce(lambda a, b: self.emit(code, a, b), arguments)
        return self.emit(code, *arguments)

    def needed_by(self, result: int) -> list[tuple[int, ...]]:
        needed, waiting = set(), [result]
        while waiting:
            if (register := waiting.pop()) in self.steps and register not in needed:
                needed.add(register)
                waiting += self.steps[register][2:]
        return [self.steps[register] for register in sorted(needed)]


def _code(scalar_op: Any) -> Code:
    if (
        not type(scalar_op).__module__.startswith("pytensor.")
        or type(scalar_op).__name__ not in Code.__members__
    ):
        raise _NotScalarError
    return Code[type(scalar_op).__name__]


def record(bound: Bound) -> Tape | None:
    """The tape of a program's one output, or None if it is large or not made of plain scalar steps."""
    (output,) = bound.program.outputs
    if bound.given or bound.cost > MAX_COST or np.prod(bound.shapes[0]) > MAX_ENTRIES:
        return None
    values, recorder = specimen_values(bound.program, bound.shared), _Recorder(bound.dimension)
    if output.dtype != "float64" or not varies(output, values[output]):
        return None
    places = {x: np.arange(slot.start, slot.stop).reshape(slot.shape) for x, slot in bound.slots.items()}
    try:
        for node in live_nodes(bound.program, values):
            if not isinstance(node.op, Source):
                if len(node.outputs) > 1:
                    return None
                places[node.outputs[0]] = recorder.node(node, places, values)
    except _NotScalarError:
        return None
    results = np.array(places[output], dtype=int).ravel()
    entries = [recorder.needed_by(result) for result in results]
    steps = np.array([step for entry in entries for step in entry], dtype="uint32").reshape(-1, 5)
    return Tape(np.array(recorder.registers), steps, np.cumsum([0, *map(len, entries)]), results)
