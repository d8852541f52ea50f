"""How each graph operation acts on many draws at once.

A value that varies by draw carries one extra axis, the *last*. Indexing, joining and reducing the
leading axes then work unchanged, and the innermost loop always runs over contiguous draws.
An operation without a rule is run draw by draw, unless it has a method ``perform_batch(*arrays)``,
which is given arrays with a leading draw axis and returns its output, or a list of them, likewise.
"""

import threading
from collections.abc import Callable, Sequence
from functools import lru_cache, singledispatch
from typing import Any

import numpy as np
import pytensor
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import DeepCopyOp, TypeCastingOp
from pytensor.graph.basic import Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.basic import ScalarFromTensor, TensorFromScalar
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import Shape, Shape_i, SpecifyShape

from kaburi.inference.errors import InputError
from kaburi.inference.graph.elementwise import array_function
from kaburi.inference.graph.ops import Pointwise

Flags = tuple[bool, ...]  # for each input, whether it varies by draw
_one_at_a_time = threading.RLock()  # an arbitrary Op may keep state between calls


def varies(variable: Any, value: Any) -> bool:
    """Whether this value of a variable has the draw axis."""
    return getattr(value, "ndim", 0) > getattr(variable.type, "ndim", 0)


def with_draws(args: Sequence[Any], flags: Flags) -> list[np.ndarray]:
    """The arguments, each with a draw axis of full length."""
    n = args[flags.index(True)].shape[-1]
    return [
        x if flag else np.broadcast_to(np.asarray(x)[..., None], (*np.shape(x), n))
        for x, flag in zip(args, flags, strict=True)
    ]


@lru_cache(maxsize=8192)
def kernel(node: Any, flags: Flags) -> Callable:
    """A function from a node's inputs to its output, or to a list if it has several."""
    anywhere = isinstance(node.op, Elemwise | Pointwise | OpFromGraph | CheckAndRaise | Scan)
    function = rule(node.op, node, flags) if any(flags) or anywhere else None
    return function or (_draw_by_draw(node, flags) if any(flags) else _plain(node))


def run_nodes(nodes: Sequence[Any], values: dict[Any, Any]) -> None:
    """Compute the nodes in order, adding their outputs to ``values``."""
    for node in nodes:
        args = [x.data if isinstance(x, Constant) else values[x] for x in node.inputs]
        result = kernel(node, tuple(map(varies, node.inputs, args)))(*args)
        values.update(zip(node.outputs, [result] if len(node.outputs) == 1 else result, strict=True))


def inner_function(fgraph: Any) -> Callable[..., list[Any]]:
    """The inner graph of a loop or a composite operation, as a function."""
    nodes = list(toposort(fgraph.outputs))

    def function(*args: Any) -> list[Any]:
        values = dict(zip(fgraph.inputs, args, strict=True))
        run_nodes(nodes, values)
        return [x.data if isinstance(x, Constant) else values[x] for x in fgraph.outputs]

    return function


def _plain(node: Any) -> Callable:
    single = len(node.outputs) == 1
    if isinstance(node.op, HasInnerGraph) and not isinstance(node.op, Elemwise):
        inputs = [x.type() for x in node.inputs]
        outputs = node.op.make_node(*inputs).outputs
        compiled = pytensor.function(inputs, outputs[0] if single else outputs, on_unused_input="ignore")

        def locked(*args: Any) -> Any:
            with _one_at_a_time:
                return compiled(*args)

        return locked
    tensors = [hasattr(x.type, "broadcastable") for x in node.inputs]

    def function(*args: Any) -> Any:
        storage: list[list[Any]] = [[None] for _ in node.outputs]
        arrays = [np.asarray(x) if tensor else x for x, tensor in zip(args, tensors, strict=True)]
        node.op.perform(node, arrays, storage)
        return storage[0][0] if single else [cell[0] for cell in storage]

    return function


def _draw_by_draw(node: Any, flags: Flags) -> Callable:
    plain, single = _plain(node), len(node.outputs) == 1

    def function(*args: Any) -> Any:
        with _one_at_a_time:
            results = [
                plain(*(x[..., i] if flag else x for x, flag in zip(args, flags, strict=True)))
                for i in range(args[flags.index(True)].shape[-1])
            ]
        try:
            stacked = [np.stack(r, axis=-1) for r in ([results] if single else zip(*results, strict=True))]
        except ValueError as error:
            raise InputError(
                f"The shape of {node.op} changes from draw to draw: use pt.where in place of a mask."
            ) from error
        return stacked[0] if single else stacked

    function.loops_in_python = True  # type: ignore[attr-defined]
    return function


@singledispatch
def rule(op: Any, node: Any, flags: Flags) -> Callable | None:
    """The kernel of an operation for inputs of which some vary by draw, or None if it has no rule."""
    if not hasattr(op, "perform_batch"):
        return None

    def function(*args: Any) -> Any:
        result = op.perform_batch(*(np.moveaxis(x, -1, 0) for x in with_draws(args, flags)))
        if len(node.outputs) == 1:
            return np.moveaxis(result, 0, -1)
        return [np.moveaxis(x, 0, -1) for x in result]

    return function


@rule.register(Elemwise)
@rule.register(Pointwise)
def _elementwise(op: Any, node: Any, flags: Flags) -> Callable | None:
    function = array_function(node)
    if function is None or all(flags) or not any(flags):
        return function
    return lambda *args: function(
        *(x if flag else np.asarray(x)[..., None] for x, flag in zip(args, flags, strict=True))
    )


@rule.register(TypeCastingOp)
@rule.register(DeepCopyOp)
@rule.register(SpecifyShape)
@rule.register(ScalarFromTensor)
@rule.register(TensorFromScalar)
def _unchanged(op: Any, node: Any, flags: Flags) -> Callable:
    return lambda x, *_: x


@rule.register(Shape)
def _shape(op: Any, node: Any, flags: Flags) -> Callable:
    return lambda x: np.array(x.shape[:-1], dtype="int64")


@rule.register(Shape_i)
def _length(op: Any, node: Any, flags: Flags) -> Callable:
    return lambda x: np.array(x.shape[op.i], dtype="int64")


@rule.register(CheckAndRaise)
def _check(op: Any, node: Any, flags: Flags) -> Callable:
    def function(x: Any, *conditions: Any) -> Any:
        if all(np.all(condition) for condition in conditions):
            return with_draws([x, *conditions], flags)[0] if any(flags) else x
        if not isinstance(op, CheckParameterValue):
            raise op.exc_type(op.msg)
        if any(flags):
            x, *conditions = with_draws([x, *conditions], flags)  # type: ignore[assignment]
        return np.where(np.all(conditions, axis=0), x, -np.inf if op.can_be_replaced_by_ninf else np.nan)

    return function


@rule.register(OpFromGraph)
def _composite(op: Any, node: Any, flags: Flags) -> Callable:
    function = inner_function(op.fgraph)
    return (lambda *args: function(*args)[0]) if len(node.outputs) == 1 else function


@rule.register(Scan)
def _scan(op: Any, node: Any, flags: Flags) -> Callable | None:
    info = op.info
    if info.as_while or info.n_mit_mot:
        return None
    step = inner_function(op.fgraph)
    taps = [*info.mit_sot_in_slices, *info.sit_sot_in_slices]
    ends = np.cumsum([info.n_seqs, len(taps), info.n_untraced_sit_sot, info.n_nit_sot])
    traced = len(taps) + info.n_nit_sot

    def function(steps: Any, *args: Any) -> Any:
        sequences, buffers, carried, lengths, fixed = (
            args[a:b] for a, b in zip([0, *ends], [*ends, None], strict=True)
        )
        histories = [list(buffer[: -min(tap)]) for buffer, tap in zip(buffers, taps, strict=True)]
        histories += [[] for _ in lengths]
        for t in range(int(steps)):
            past = [history[lag] for history, tap in zip(histories, taps, strict=False) for lag in tap]
            results = step(*(sequence[t] for sequence in sequences), *past, *carried, *fixed)
            for history, result in zip(histories, results, strict=False):
                history.append(result)
            carried = tuple(results[traced:])
        outputs = []
        for history, length, inner in zip(
            histories, [*map(len, buffers), *lengths], op.fgraph.outputs, strict=False
        ):
            varying = tuple(varies(inner, x) for x in history)
            outputs.append(
                np.stack(with_draws(history, varying) if any(varying) else history)[-int(length) :]
            )
        outputs += carried
        return outputs[0] if len(outputs) == 1 else outputs

    return None if flags[0] else function
