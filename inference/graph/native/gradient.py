"""The gradient of a tape, by a sweep from its end to its start."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np

from kaburi.inference.graph.native.functions import TWO_BY_ROOT_PI, equal, exp, log, power, sign
from kaburi.inference.graph.native.tape import Value, gather, in_order, literal, scatter, where


def _times(g: Value, slope: Value) -> Value:
    """Nothing comes from a branch that was not taken, nor through a factor of zero, as in √(0·x)."""
    return where(g, g * slope if slope.op == "literal" and slope.data else where(slope, g * slope, 0), 0)


def _by_base_and_exponent(g: Value, y: Value, a: Value, b: Value) -> tuple[Value, Value]:
    if b.op == "literal" and b.data >= 1:
        lowered = power(a, b.data - 1)
    else:
        lowered = where(a, y / a, where(b > 1, 0, where(equal(b, 1), 1, math.inf)))
    return _times(g, _times(b, lowered)), _times(g, _times(y, log(abs(a))))


# From the gradient g by a result y, that by each argument. Other steps are flat, or are meant to count so.
_RULES: dict[str, Callable[..., tuple[Value | None, ...]]] = {
    "add": lambda g, y, a, b: (g, g),
    "sub": lambda g, y, a, b: (g, -g),
    "neg": lambda g, y, a: (-g,),
    "mul": lambda g, y, a, b: (_times(g, b), _times(g, a)),
    "div": lambda g, y, a, b: (by_a := where(g, g / b, 0), -_times(by_a, y)),
    "fma": lambda g, y, a, b, c: (_times(g, b), _times(g, a), g),
    "select": lambda g, y, c, a, b: (None, where(c, g, 0), where(c, 0, g)),
    "max": lambda g, y, a, b: (where(a >= b, g, 0), where(a >= b, 0, g)),
    "min": lambda g, y, a, b: (where(a <= b, g, 0), where(a <= b, 0, g)),
    "abs": lambda g, y, a: (g * sign(a),),
    "sqrt": lambda g, y, a: (_times(g, 0.5 / y),),
    "exp": lambda g, y, a: (_times(g, y),),
    "expm1": lambda g, y, a: (_times(g, exp(a)),),
    "log": lambda g, y, a: (where(g, g / a, 0),),
    "log1p": lambda g, y, a: (where(g, g / (1 + a), 0),),
    "pow": _by_base_and_exponent,
    "whole_pow": _by_base_and_exponent,
    "tanh": lambda g, y, a: (_times(g, 1 - y * y),),
    "sigmoid": lambda g, y, a: (_times(g, y * (1 - y)),),
    "softplus": lambda g, y, a: (_times(g, exp(a - y)),),
    "erf": lambda g, y, a: (_times(g, TWO_BY_ROOT_PI * exp(-a * a)),),
    "erfc": lambda g, y, a: (_times(g, -TWO_BY_ROOT_PI * exp(-a * a)),),
    "erfcx": lambda g, y, a: (_times(g, 2 * a * y - TWO_BY_ROOT_PI),),
    "erfcinv": lambda g, y, a: (_times(g, exp(y * y) / -TWO_BY_ROOT_PI),),
}


def gradient(output: Value, point: Value) -> Value:
    """Of an output of size 1."""
    steps, moving = in_order([output]), {point}
    for value in steps:
        if (value.op in _RULES or isinstance(value.data, tuple)) and not moving.isdisjoint(value.args):
            moving.add(value)
    aligned: dict[Value, list[Value]] = defaultdict(list, {output: [literal(1)]})
    sent: dict[Value, list[tuple[Value, np.ndarray]]] = defaultdict(list)

    def collect(x: Value, g: Value, length: int) -> None:
        if x.size == length:
            aligned[x].append(g)
        else:
            sent[x].append((g, np.zeros(length, "int64")))

    def total(x: Value) -> Value:
        return reduce(
            add, aligned[x] + ([scatter("add", x.size, sent[x])] if sent[x] else []) or [literal(0)]
        )

    for y in reversed(steps):
        if y is point or y not in moving or not (aligned[y] or sent[y]):
            continue
        g = total(y)
        if y.op == "gather":
            sent[y.args[0]].append((g, y.data[0]))
        elif y.op in _RULES:
            for x, share in zip(y.args, _RULES[y.op](g, y, *y.args), strict=True):
                if share is not None:
                    collect(x, share, y.size)
        else:
            for x, index in zip(y.args, y.data, strict=True):
                share = gather(g, index)
                collect(
                    x,
                    share if y.op == "scatter_add" else where(equal(x, gather(y, index)), share, 0),
                    index.size,
                )
    return total(point)
