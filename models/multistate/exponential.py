"""The exponential of a Markov generator and its derivative, for arrays and for graphs alike.

The closed form divides by differences of rates, so it fails for equal ones. Here the generator is shifted
until no entry is negative, summed as a series over a short step, and squared. Nothing is ever subtracted, so
even a tiny probability keeps its digits, as a log-likelihood needs.
"""

import math
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from kaburi.inference.compiler_cache import remove_damaged
from kaburi.inference.sensitivity.outcomes import Array

_LONGEST_STEP = 0.5  # the fastest rate times the step
_MORE_TERMS = 12  # beyond the number of states, by which the farthest entry has its first term


@numba.njit(inline="always")
def _add_product(total: Array, left: Array, right: Array, factor: float) -> None:
    size = len(total)
    for i in range(size):
        for k in range(size):
            if left[i, k] != 0:  # most are, in a chain
                weight = factor * left[i, k]
                for j in range(size):
                    total[i, j] += weight * right[k, j]


def compiled(function: Any) -> Any:
    try:
        cached = numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # nowhere to keep the machine code: a read-only install and home
        return numba.njit(function, nogil=True, error_model="numpy")
    remove_damaged(Path(cached.stats.cache_path))
    return cached


@compiled
def _exponentials(generators: Array, directions: Array) -> Array:
    """exp(Q) for each Q of a stack; or, given as many ``directions``, its derivative along each."""
    count, size, derive = len(generators), generators.shape[1], len(directions) > 0
    results = np.empty((count, size, size))
    work = np.empty((5, size, size))
    shifted, value, slope, next_value, next_slope = work[0], work[1], work[2], work[3], work[4]
    for n in range(count):
        fastest = 0.0
        for i in range(size):
            fastest = max(fastest, -generators[n, i, i])
        step, squarings = 1.0, 0
        while fastest * step > _LONGEST_STEP and squarings < 1100:
            step, squarings = step / 2, squarings + 1
        for i in range(size):
            for j in range(size):
                shifted[i, j] = (generators[n, i, j] + fastest * (i == j)) * step
                value[i, j], slope[i, j] = i == j, 0.0
        # Horner's rule while ``term`` is positive, and then the squarings.
        for term in range(size + _MORE_TERMS, -squarings, -1):
            for i in range(size):
                for j in range(size):
                    next_value[i, j], next_slope[i, j] = term > 0 and i == j, 0.0
            left, factor = (shifted, 1 / term) if term > 0 else (value, 1.0)
            _add_product(next_value, left, value, factor)
            if derive:
                _add_product(next_slope, left, slope, factor)
                if term > 0:
                    _add_product(next_slope, directions[n], value, factor * step)
                else:
                    _add_product(next_slope, slope, value, 1.0)
            unshift = math.exp(-fastest * step) if term == 1 else 1.0
            for i in range(size):
                # Rows sum to 1. Holding them to it keeps a slow rate's digits beside a fast one.
                total = 0.0
                for j in range(size):
                    total += next_value[i, j]
                scale = 1 / total if term <= 1 else 1.0
                for j in range(size):
                    value[i, j], slope[i, j] = next_value[i, j] * scale, next_slope[i, j] * unshift
        for i in range(size):
            for j in range(size):
                results[n, i, j] = slope[i, j] if derive else value[i, j]
    return results


def _on_arrays(generators: Array, *directions: Array) -> Array:
    arrays = np.broadcast_arrays(generators, *directions)
    stacks = [np.array(x, dtype=float, order="C").reshape(-1, *x.shape[-2:]) for x in arrays]
    return _exponentials(stacks[0], stacks[1] if directions else stacks[0][:0]).reshape(arrays[0].shape)


class Exponential(Op):
    """Of a stack of generators; with a second stack, the derivative along it."""

    __props__ = ()

    def make_node(self, *stacks: Any) -> Any:
        return Apply(self, [pt.as_tensor(x).astype("float64") for x in stacks], [pt.dtensor3()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = _on_arrays(*inputs)

    def perform_batch(self, *stacks: Array) -> Array:
        return _on_arrays(*stacks)

    def infer_shape(self, *context: Any) -> list[Any]:
        return [context[-1][0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if len(inputs) > 1:
            raise NotImplementedError("the second derivative of a transition matrix")
        return [self(inputs[0], cotangents[0].mT).mT]


@register_funcify_default_op_cache_key(Exponential)
def _for_numba(op: Exponential, node: Any, **_: Any) -> tuple[Any, int]:
    @numba_njit
    def value(generators: Array) -> Array:
        stack = np.ascontiguousarray(generators)
        return _exponentials(stack, np.empty((0, 0, 0)))

    @numba_njit
    def slope(generators: Array, directions: Array) -> Array:
        return _exponentials(np.ascontiguousarray(generators), np.ascontiguousarray(directions))

    # PyTensor keeps machine code on disk under this number: raise it with any change to the kernel.
    return (value if len(node.inputs) == 1 else slope), 10 + len(node.inputs)


def exponential(generators: Any) -> Any:
    """exp(Q) over the last two axes. A graph's generators come as one stack."""
    return Exponential()(generators) if isinstance(generators, Variable) else _on_arrays(generators)


def with_accrued(generators: Array, flows: Array) -> tuple[Array, Array]:
    """exp(Q), and ∫₀¹ exp(Qs)·c ds: what builds up in unit time from each start, at each state's rate of
    flow c. Both are summed as above, with the draws innermost, where NumPy's loops are long.

    ``exponential`` of a matrix with one more state takes 21 ms for 4,000 draws of five states, and this 8 ms.
    """
    size, lead = flows.shape[-1], np.broadcast_shapes(generators.shape[:-2], flows.shape[:-1])
    fastest = -np.diagonal(generators, axis1=-2, axis2=-1).min(initial=0)
    squarings = max(math.ceil(math.log2(max(fastest, 1e-300) / _LONGEST_STEP)), 0)
    # The flows border the generator as one more column; the row below it stays (0, …, 0, 1).
    shifted, step = np.empty((size, size + 1, *lead)), 0.5**squarings
    shifted[:, :size] = np.moveaxis(np.broadcast_to(generators, (*lead, size, size)), (-2, -1), (0, 1))
    shifted[:, size] = np.moveaxis(np.broadcast_to(flows, (*lead, size)), -1, 0)
    shifted[diagonal := np.diag_indices(size)] += fastest
    shifted *= step
    value, corner = np.zeros_like(shifted), 0.0
    for term in range(size + _MORE_TERMS + 1, 0, -1):
        value = np.einsum("ik...,kj...->ij...", shifted[:, :size], value)
        value[:, size] += corner * shifted[:, size]
        value /= term
        value[diagonal] += 1
        corner = 1 + corner * fastest * step / term
    value /= corner
    for _ in range(squarings):
        before = value[:, size]
        value = np.einsum("ik...,kj...->ij...", value[:, :size], value)
        value[:, :size] /= value[:, :size].sum(axis=1, keepdims=True)
        value[:, size] += before
    return np.moveaxis(value[:, :size], (0, 1), (-2, -1)), np.moveaxis(value[:, size], 0, -1)
