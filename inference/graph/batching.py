"""How each graph operation acts on many draws at once.

A value that varies by draw carries one extra axis, the *last*. Indexing, joining and reducing the
leading axes then work unchanged, and the innermost loop always runs over contiguous draws.
An operation without a rule is run draw by draw, unless it has a method ``perform_batch(*arrays)``,
which is given arrays with a leading draw axis and returns its output, or a list of them, likewise.
"""

import threading
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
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

from kaburi.inference.errors import InputError, failed_call
from kaburi.inference.graph.elementwise import array_function
from kaburi.inference.graph.ops import Pointwise, is_opaque
from kaburi.inference.graph.ragged import Ragged, sets_shape, stacked
from kaburi.inference.graph.whole_numbers import with_whole_numbers

Flags = tuple[bool, ...]  # for each input, whether it varies by draw
_one_at_a_time = threading.RLock()  # an arbitrary Op may keep state between calls
_checked: ContextVar[set[Any] | None] = ContextVar("checked", default=None)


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
def kernel(node: Any, flags: Flags, ragged: bool = False) -> Callable:
    """A function from a node's inputs, some perhaps ``ragged``, to its output, or to a list of several."""
    anywhere = isinstance(node.op, Elemwise | Pointwise | OpFromGraph | CheckAndRaise | Scan)
    ruled = (any(flags) or anywhere) and not ragged and not hasattr(node.tag, "by_pytensor")
    function = rule(node.op, node, flags) if ruled else None
    return function or (_draw_by_draw(node, flags, ragged) if any(flags) else _plain(node))


def kernel_for(node: Any, args: Sequence[Any]) -> Callable:
    return kernel(node, tuple(map(varies, node.inputs, args)), any(type(x) is Ragged for x in args))


def run_nodes(nodes: Sequence[Any], values: dict[Any, Any]) -> None:
    """Compute the nodes in order, adding their outputs to ``values``."""
    for node in nodes:
        args = [x.data if isinstance(x, Constant) else values[x] for x in node.inputs]
        if (checked := _checked.get()) is not None and node not in checked:
            checked.add(node)
            if not _agrees(node, args):
                node.tag.by_pytensor = True
                kernel.cache_clear()
        result = kernel_for(node, args)(*args)
        values.update(zip(node.outputs, [result] if len(node.outputs) == 1 else result, strict=True))


@contextmanager
def checking() -> Iterator[None]:
    """Within it, ``run_nodes`` compares each rule with PyTensor, and leaves to it any node that differs."""
    token = _checked.set(set())
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        _checked.reset(token)


def _is_own_ufunc(node: Any) -> bool:
    """Whether PyTensor would call the same NumPy function on the same doubles, as for most nodes."""
    named = isinstance(node.op, Elemwise) and getattr(node.op.scalar_op, "nfunc_spec", None)
    if not named or any(x.type.dtype != "float64" for x in node.inputs):
        return False
    function = array_function(node)
    return type(function) is np.ufunc and function is getattr(np, named[0].rpartition(".")[2], None)


def _agrees(node: Any, args: list[Any]) -> bool:
    if _is_own_ufunc(node):
        return True
    function, flags = kernel_for(node, args), tuple(map(varies, node.inputs, args))
    inner = isinstance(node.op, HasInnerGraph) and not isinstance(node.op, Elemwise)  # checked as it runs
    if inner or is_opaque(node.op) or hasattr(function, "by_pytensor") or len(node.outputs) > 1:
        return True
    try:
        reference = _plain(node)
        expected = reference(*args) if not any(flags) else stacked(_each(reference, args, flags), node.op)
    except Exception:  # PyTensor has no value there to compare with
        return True
    try:
        found, expected = np.asarray(function(*args), complex), np.asarray(expected, complex)
    except Exception:
        return False
    if found.ndim < expected.ndim:
        found = np.broadcast_to(found[..., None], (*found.shape, expected.shape[-1]))
    if found.shape != expected.shape:
        return False
    if (found == expected).all():
        return True
    known = np.isfinite(expected)
    tolerance = (
        1e-3
        if any(
            x.dtype in ("float16", "float32", "complex64")
            for x in [*node.inputs, *node.outputs]
            if hasattr(x, "dtype")
        )
        else 1e-6
    )
    floor = 1e-3 * tolerance * np.abs(expected[known]).max(initial=1e-6)
    return np.allclose(found[known], expected[known], rtol=tolerance, atol=floor)


def inner_function(fgraph: Any) -> Callable[..., list[Any]]:
    """The inner graph of a loop or a composite operation, as a function."""
    outputs = with_whole_numbers(fgraph.outputs)
    nodes = list(toposort(outputs))
    used = [*outputs, *(x for node in nodes for x in node.inputs)]
    constants = {x: x.data for x in used if isinstance(x, Constant)}
    kernels: dict[Hashable, list[Callable]] = {}  # by the kinds of argument, which settle those of all nodes

    def function(*args: Any) -> list[Any]:
        values = constants | dict(zip(fgraph.inputs, args, strict=True))
        kinds = tuple((varies(x, values[x]), type(values[x]) is Ragged) for x in fgraph.inputs)
        if _checked.get() is not None:
            kernels.clear()
        if kinds in kernels:
            for node, run in zip(nodes, kernels[kinds], strict=True):
                result = run(*[values[x] for x in node.inputs])
                if len(node.outputs) == 1:
                    values[node.outputs[0]] = result
                else:
                    values.update(zip(node.outputs, result, strict=True))
        else:
            run_nodes(nodes, values)
            if _checked.get() is None:
                kernels[kinds] = [kernel_for(node, [values[x] for x in node.inputs]) for node in nodes]
        return [values[x] for x in outputs]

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
    # Unlike its compiled code, PyTensor's Python would take the reciprocal of the integer 4 to be 0.
    kind = "float64" if isinstance(node.op, Elemwise) and "float" in node.outputs[0].dtype else None
    dtypes = [kind if "int" in getattr(x, "dtype", "") else None for x in node.inputs]

    def function(*args: Any) -> Any:
        storage: list[list[Any]] = [[None] for _ in node.outputs]
        arrays = [
            np.asarray(x, t) if tensor else x for x, t, tensor in zip(args, dtypes, tensors, strict=True)
        ]
        try:
            node.op.perform(node, arrays, storage)
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise failed_call(node.op, dict(enumerate(arrays)), error) from error
        return storage[0][0] if single else [cell[0] for cell in storage]

    function.by_pytensor = True  # type: ignore[attr-defined]
    return function


def _each(function: Callable, args: Sequence[Any], flags: Flags) -> list[Any]:
    n = args[flags.index(True)].shape[-1]
    columns = (
        (x.items if type(x) is Ragged else np.moveaxis(x, -1, 0)) if flag else [x] * n
        for x, flag in zip(args, flags, strict=True)
    )
    with _one_at_a_time:
        return list(map(function, *columns))


def _draw_by_draw(node: Any, flags: Flags, ragged: bool) -> Callable:
    plain, single = kernel(node, (False,) * len(flags)), len(node.outputs) == 1
    ragged = ragged or sets_shape(node, flags)
    loose = [ragged and None in getattr(x.type, "shape", ()) for x in node.outputs]

    def function(*args: Any) -> Any:
        results = _each(plain, args, flags)
        columns = zip([results] if single else zip(*results, strict=True), loose, strict=True)
        outputs = [Ragged(column) if apart else stacked(column, node.op) for column, apart in columns]
        return outputs[0] if single else outputs

    function.by_pytensor = True  # type: ignore[attr-defined]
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
    # A fixed number broadcasts as it is; a fixed array needs an axis for the draws.
    lacking = [not flag and x.type.ndim > 0 for x, flag in zip(node.inputs, flags, strict=True)]
    if not any(lacking):
        return function
    return lambda *args: function(
        *(np.asarray(x)[..., None] if lacks else x for x, lacks in zip(args, lacking, strict=True))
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
