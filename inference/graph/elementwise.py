"""PyTensor's elementwise operations as NumPy functions of whole arrays."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from kaburi.inference.graph.ops import Pointwise


def _log1mexp(x: np.ndarray) -> np.ndarray:
    return np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


def _second(shaped: np.ndarray, value: np.ndarray) -> np.ndarray:
    if np.shape(shaped) == np.shape(value):
        return value
    filled = np.empty(np.broadcast(shaped, value).shape, value.dtype)
    filled[...] = value
    return filled


def _integer_power(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """NumPy refuses a negative exponent. PyTensor's compiled code drops the fraction."""
    return np.where((y < 0) & (np.abs(x) != 1), 0, np.power(x, np.abs(y)))


# Those for which PyTensor names no array function, and would loop in Python.
_BY_NAME: dict[str, Callable] = {
    "Identity": lambda x: x,
    "Cast": lambda x: x,
    "Second": _second,
    # Unlike NumPy's, the lower limit wins if the two cross: PyMC censors on one side by clip(x, low, x).
    "Clip": lambda x, low, high: np.where(x < low, low, np.minimum(x, high)),
    "Softplus": lambda x: np.logaddexp(0.0, x),
    "Log1mexp": _log1mexp,
    "TriGamma": lambda x: special.polygamma(1, x),
    "Deg2Rad": np.deg2rad,
    "Rad2Deg": np.rad2deg,
    "RoundHalfAwayFromZero": lambda x: np.copysign(np.floor(np.abs(x) + 0.5), x),
}


def array_function(node: Any) -> Callable | None:
    """The function of an Elemwise or Pointwise node, of the right dtype, or None if NumPy has none."""
    dtype = node.outputs[0].type.dtype
    function = _find(node)
    dtypes = [x.type.dtype for x in node.inputs]
    if function is None or hasattr(node.tag, "by_pytensor"):
        return None
    if not isinstance(function, np.ufunc) and any(name.startswith("complex") for name in dtypes):
        return None
    # NumPy would take exp of a small integer in half precision.
    widen = (
        dtype.startswith("float")
        and function is not np.where
        and not any(name.startswith(("float64", "complex")) for name in dtypes)
    )
    if isinstance(function, np.ufunc) and not widen and dtype in ("float64", "bool"):
        return function

    def typed(*args: Any) -> np.ndarray:
        if widen:
            args = tuple(np.asarray(x, dtype="float64") for x in args)
        return np.asarray(function(*args), dtype=dtype)

    return typed


def _find(node: Any) -> Callable | None:
    if isinstance(node.op, Pointwise):
        return node.op.function
    scalar = node.op.scalar_op
    if not type(scalar).__module__.startswith(("pytensor.", "pymc.")):
        return None  # a user's own, whatever its name
    if type(scalar).__name__ in _BY_NAME:
        return _BY_NAME[type(scalar).__name__]
    if type(scalar).__name__ == "Pow" and "int" in node.outputs[0].dtype:
        return _integer_power
    if not getattr(scalar, "nfunc_spec", None):
        return None
    path, arity, _ = scalar.nfunc_spec
    function = getattr(special if path.startswith("scipy.special") else np, path.rpartition(".")[2], None)
    if function is None or arity == len(node.inputs):
        return function
    dtype = node.outputs[0].type.dtype
    return lambda first, *rest: reduce(function, rest, np.asarray(first, dtype=dtype))


def whole_power(exponent: int) -> Callable:
    """``x ** exponent`` by multiplication, which is many times as fast as ``pow`` for a negative x."""

    def power(x: np.ndarray, _: Any) -> np.ndarray:
        result = x * x
        for _ in range(exponent - 2):
            result *= x
        return result

    return power
