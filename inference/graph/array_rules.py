"""Batching rules for indexing, reshaping, reducing and linear algebra. The draw axis is the last."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.tensor.basic import Alloc, ExtractDiag, Join, MakeVector, Split
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Argmax, Dot
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape
from pytensor.tensor.sort import ArgSortOp, SortOp
from pytensor.tensor.subtensor import (
    AdvancedIncSubtensor,
    AdvancedSubtensor,
    IncSubtensor,
    Subtensor,
    unflatten_index_variables,
)

from kaburi.inference.graph.batching import Flags, kernel, rule, with_draws

_SOLVED = ("gen", "sym", "pos")
_REDUCERS: dict[str, np.ufunc] = {
    "Add": np.add,
    "Mul": np.multiply,
    "Maximum": np.maximum,
    "Minimum": np.minimum,
    "AND": np.bitwise_and,
    "OR": np.bitwise_or,
}


@rule.register(DimShuffle)
def _dimshuffle(op: Any, node: Any, flags: Flags) -> Callable:
    kept = [axis for axis in op.new_order if axis != "x"]
    dropped = [axis for axis in range(op.input_ndim) if axis not in kept]
    order = (*dropped, *kept, op.input_ndim)
    index = (*[0] * len(dropped), *(None if axis == "x" else slice(None) for axis in op.new_order))
    return lambda x: x.transpose(order)[index]


@rule.register(CAReduce)
def _reduce(op: Any, node: Any, flags: Flags) -> Callable | None:
    reducer = _REDUCERS.get(type(op.scalar_op).__name__)
    axes = tuple(range(node.inputs[0].ndim) if op.axis is None else op.axis)
    dtype = node.outputs[0].dtype
    return (
        None
        if reducer is None
        else lambda x: reducer.reduce(x, axis=axes, dtype=op.acc_dtype or dtype).astype(dtype, copy=False)
    )


@rule.register(CumOp)
def _accumulate(op: Any, node: Any, flags: Flags) -> Callable:
    ufunc = np.add if op.mode == "add" else np.multiply
    return lambda x: ufunc.accumulate(x, axis=op.axis, dtype=node.outputs[0].dtype)


@rule.register(Argmax)
def _argmax(op: Any, node: Any, flags: Flags) -> Callable:
    axes = tuple(range(node.inputs[0].ndim) if op.axis is None else op.axis)

    def function(x: np.ndarray) -> np.ndarray:
        x = np.moveaxis(x, axes, range(len(axes)))
        return x.reshape(-1, *x.shape[len(axes) :]).argmax(axis=0)

    return function


def _axis_and_rest(op: Any, args: tuple[Any, ...], position: int) -> tuple[int, list[Any]]:
    """The axis, which is a property of the operation or one of its inputs, and the other inputs."""
    rest = list(args)
    return int(op.axis if hasattr(op, "axis") else rest.pop(position)), rest


@rule.register(SortOp)
@rule.register(ArgSortOp)
def _sort(op: Any, node: Any, flags: Flags) -> Callable:
    sort = np.sort if isinstance(op, SortOp) else np.argsort

    def function(*args: Any) -> np.ndarray:
        axis, (x,) = _axis_and_rest(op, args, 1)
        return sort(x, axis=axis % (x.ndim - 1), kind=op.kind)

    return function


@rule.register(Join)
def _join(op: Any, node: Any, flags: Flags) -> Callable:
    def function(*args: Any) -> np.ndarray:
        axis, parts = _axis_and_rest(op, args, 0)
        return np.concatenate(with_draws(parts, flags[-len(parts) :]), axis=axis % node.outputs[0].ndim)

    return function


@rule.register(Split)
def _split(op: Any, node: Any, flags: Flags) -> Callable | None:
    def function(*args: Any) -> Any:
        axis, (x, sizes) = _axis_and_rest(op, args, 1)
        parts = np.split(x, np.cumsum(sizes[:-1]), axis=axis % (x.ndim - 1))
        return parts[0] if len(parts) == 1 else parts

    return None if any(flags[1:]) else function


@rule.register(MakeVector)
def _vector(op: Any, node: Any, flags: Flags) -> Callable:
    return lambda *args: np.array(args if all(flags) else with_draws(args, flags), dtype=op.dtype)


@rule.register(Alloc)
def _broadcast(op: Any, node: Any, flags: Flags) -> Callable | None:
    return None if any(flags[1:]) else lambda x, *shape: np.broadcast_to(x, (*map(int, shape), x.shape[-1]))


@rule.register(Reshape)
def _reshape(op: Any, node: Any, flags: Flags) -> Callable | None:
    return None if flags[1] else lambda x, shape: x.reshape(*shape, x.shape[-1])


@rule.register(JoinDims)
@rule.register(SplitDims)
def _regroup(op: Any, node: Any, flags: Flags) -> Callable | None:
    return None if any(flags[1:]) else kernel(node, (False,) * len(flags))


@rule.register(ExtractDiag)
def _diagonal(op: Any, node: Any, flags: Flags) -> Callable:
    return lambda x: np.diagonal(x, op.offset, op.axis1, op.axis2).swapaxes(-1, -2)


def _index(op: Any, indices: Any) -> tuple[Any, ...]:
    return tuple(unflatten_index_variables(indices, op.idx_list))


def _index_by_draw(op: Any, indices: Any, flags: Flags, ndim: int) -> tuple[tuple[Any, ...], Callable] | None:
    """For integer indices that vary by draw: an index into x, and the move that restores the axes."""
    full = with_draws(indices, flags)
    index = _index(op, full)
    taken = [axis for axis, entry in enumerate(index) if not isinstance(entry, slice)]
    if len(taken) != len(full) or any(x.dtype == bool for x in full):
        return None
    rank = max(x.ndim for x in full) - 1
    start = taken[0] if taken[-1] - taken[0] == len(taken) - 1 else 0
    index = (*index, *[slice(None)] * (ndim - len(index)), np.arange(full[0].shape[-1]))

    def restore(picked: np.ndarray) -> np.ndarray:
        if taken == list(range(taken[0], ndim)):  # adjacent to the draw axis, so NumPy left them in place
            return picked
        return np.moveaxis(np.moveaxis(picked, rank, -1), range(rank), range(start, start + rank))

    return index, restore


@rule.register(Subtensor)
@rule.register(AdvancedSubtensor)
def _take(op: Any, node: Any, flags: Flags) -> Callable | None:
    if not any(flags[1:]):
        return lambda x, *indices: x[_index(op, indices)]
    ndim = node.inputs[0].ndim
    specimens = [np.zeros((1,) * (x.ndim + 1), x.dtype) for x in node.inputs[1:]]
    if _index_by_draw(op, specimens, (True,) * len(specimens), ndim) is None:
        return None

    def function(*args: Any) -> np.ndarray:
        index, restore = _index_by_draw(op, args[1:], flags[1:], ndim)  # type: ignore[misc]
        return restore(with_draws(args, flags)[0][index])

    return function


@rule.register(IncSubtensor)
@rule.register(AdvancedIncSubtensor)
def _put(op: Any, node: Any, flags: Flags) -> Callable | None:
    repeats = isinstance(op, AdvancedIncSubtensor) and not op.ignore_duplicates

    def function(x: Any, y: Any, *indices: Any) -> np.ndarray:
        x, y = with_draws([x, y], flags[:2])
        x, index = np.array(x, order="C"), _index(op, indices)
        if op.set_instead_of_inc:
            x[index] = y
        elif not repeats:
            x[index] += y
        elif len(index) == 1 and index[0].ndim == 1 and index[0].dtype != bool and x.shape[-1] > 32:
            # The gradient of a lookup by group; adding whole rows is far faster than add.at.
            for place, row in zip(index[0], np.broadcast_to(y, (len(index[0]), *x.shape[1:])), strict=True):
                x[place] += row
        else:
            np.add.at(x, index, y)
        return x

    return None if any(flags[2:]) else function


@rule.register(Dot)
def _dot(op: Any, node: Any, flags: Flags) -> Callable:
    def function(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        if not flags[0]:
            return np.tensordot(a, b, 1)
        if not flags[1]:
            return np.moveaxis(np.tensordot(a, b, ([-2], [0])), 1, -1)
        return np.einsum("ijn,jkn->ikn", a, b)

    return function


def _stacked(function: Callable, flags: Flags) -> Callable:
    """A function of stacks of matrices, given the draws as its first stack axis."""
    return lambda *args: np.moveaxis(
        function(*(np.moveaxis(x, -1, 0) for x in with_draws(args, flags))), 0, -1
    )


@rule.register(Blockwise)
def _blockwise(op: Any, node: Any, flags: Flags) -> Callable | None:
    core, name = op.core_op, type(op.core_op).__name__
    if hasattr(core, "perform_batch") and op.batch_ndim(node) == 0:
        return rule(core, node, flags)
    if isinstance(core, Dot):
        return _dot(core, node, flags) if op.batch_ndim(node) == 0 else _stacked(np.matmul, flags)
    if name == "Cholesky":
        return _stacked(lambda a: _cholesky(a, core.lower), flags)
    if (
        any(x.dtype.startswith("complex") for x in node.inputs)
        or getattr(core, "assume_a", "gen") not in _SOLVED
    ):
        return None
    if name in ("Solve", "SolveTriangular") and not getattr(core, "unit_diagonal", False):
        if name == "SolveTriangular" and core.lower and core.b_ndim == 1:
            return lambda *args: _substitute(*with_draws(args, flags))

        def solve(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            if name == "SolveTriangular":
                a = np.tril(a) if core.lower else np.triu(a)
            elif core.assume_a != "gen":  # only one triangle is read
                a = a if core.lower else a.mT
                a = np.tril(a) + np.tril(a, -1).mT
                a = a if core.assume_a == "sym" else a + 0 * _cholesky(a, True)
            return _solve(a, b) if core.b_ndim == 2 else _solve(a, b[..., None])[..., 0]

        return _stacked(solve, flags)
    return None


def _substitute(lower: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Forward substitution, a row at a time for all draws: many times as fast as factorising each matrix."""
    x = np.empty(np.broadcast_shapes(lower[..., 0, :].shape, b.shape))
    for i in range(x.shape[-2]):
        known = np.einsum("...jn,...jn->...n", lower[..., i, :i, :], x[..., :i, :])
        x[..., i, :] = (b[..., i, :] - known) / lower[..., i, i, :]
    return x


def _solve(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(a, b)
    except np.linalg.LinAlgError:  # as in PyTensor, only the system at fault becomes NaN
        singular = (np.linalg.slogdet(a)[0] == 0)[..., None, None]
        return np.where(singular, np.nan, np.linalg.solve(np.where(singular, np.eye(a.shape[-1]), a), b))


def _cholesky(matrices: np.ndarray, lower: bool) -> np.ndarray:
    try:
        return np.linalg.cholesky(matrices, upper=not lower)
    except np.linalg.LinAlgError:  # as in PyTensor, only the matrix at fault becomes NaN
        if matrices.ndim == 2:
            return np.full_like(matrices, np.nan)
        return np.stack([_cholesky(matrix, lower) for matrix in matrices])
