"""Special functions from plain arithmetic, to about 14 digits. The C library's don't take vectors."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from kaburi.inference.graph.native.tape import Operand, Value, apply, literal, where

exp, log, log1p, expm1, sqrt, floor, erfc, erfcx, maximum, minimum, equal = (
    partial(apply, name)
    for name in ("exp", "log", "log1p", "expm1", "sqrt", "floor", "erfc", "erfcx", "max", "min", "eq")
)
TWO_BY_ROOT_PI = 2 / math.sqrt(math.pi)
_LN2_HIGH = 0.693359375  # has so few bits that its whole multiples are exact
_LN2_LOW = -2.1219444005469058e-4
_ERFCX_PIVOT = 3.75  # Shepherd and Laframboise's map of all z ≥ 0 on to (−1, 1)


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """By Estrin's scheme, whose steps need not wait for one another."""
    terms = [literal(c) for c in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [apply("fma", high, x, low) for low, high in pairs] + terms[len(terms) // 2 * 2 :]
        x = x * x
    return terms[0]


def _fitted(function: Callable, degree: int) -> list[float]:
    return Chebyshev.interpolate(function, degree).convert(kind=Polynomial).coef.tolist()


def _exp(x: Value) -> Value:
    held = minimum(x, 710)
    k = floor(held * math.log2(math.e) + 0.5)
    rest = _polynomial(held - k * _LN2_HIGH - k * _LN2_LOW, [2 / math.factorial(n) for n in range(13)])
    return where(x < -708, 0, rest * apply("two_to", k - 1))


def _log(x: Value) -> Value:
    subnormal = x < 1e-300
    scaled = where(subnormal, x * 2.0**64, x)
    mantissa, k = apply("mantissa", scaled), apply("exponent", scaled) - where(subnormal, 64, 0)
    s = (mantissa - 1) / (mantissa + 1)
    found = k * _LN2_HIGH + (s * _polynomial(s * s, [2 / (2 * n + 1) for n in range(10)]) + k * _LN2_LOW)
    return where(x > 0, where(x < math.inf, found, x), where(equal(x, 0), -math.inf, math.nan))


def _log1p(x: Value) -> Value:
    rounded = 1 + x
    return log(rounded) + where(abs(x) < 0.9, (x - (rounded - 1)) / rounded, 0)


def _expm1(x: Value) -> Value:
    return where(abs(x) < 0.2, x * _polynomial(x, [1 / math.factorial(n) for n in range(1, 13)]), exp(x) - 1)


def _scaled_tail(z: Value) -> Value:
    """erfcx, for z ≥ 0."""

    def smooth(t: np.ndarray) -> np.ndarray:
        z = _ERFCX_PIVOT * (1 + t) / (1 - t)
        return (1 + 2 * z) * special.erfcx(z)

    return _polynomial(1 - 2 * _ERFCX_PIVOT / (z + _ERFCX_PIVOT), _fitted(smooth, 20)) / (1 + 2 * z)


def _erfc(x: Value) -> Value:
    tail = _scaled_tail(abs(x)) * exp(-x * x)
    return where(x < 0, 2 - tail, tail)


def _erfcx(x: Value) -> Value:
    tail = _scaled_tail(abs(x))
    return where(x < 0, 2 * exp(x * x) - tail, tail)


def _erf(x: Value) -> Value:
    series = [TWO_BY_ROOT_PI * (-1) ** n / math.factorial(n) / (2 * n + 1) for n in range(9)]
    return where(abs(x) < 0.25, x * _polynomial(x * x, series), 1 - erfc(x))


def _erfcinv(y: Value) -> Value:
    """A fit that is good to four digits, and two of Newton's steps on ln erfc; a series near 0."""

    def fit(t: np.ndarray) -> np.ndarray:
        root = 1 / (0.2675 + 0.2295 * t)
        return special.erfcinv(np.exp(4 - root**2)) / (root - 2)

    log_tail = log(minimum(y, 2 - y))
    root = sqrt(4 - log_tail)
    z = -log_tail / (root + 2) * _polynomial((1 / root - 0.2675) / 0.2295, _fitted(fit, 12))
    for _ in range(2):
        scaled = _scaled_tail(z)
        z = z + (log(scaled) - z * z - log_tail) * scaled / TWO_BY_ROOT_PI
    z = where(equal(log_tail, -math.inf), math.inf, z)
    small = (1 - y) / TWO_BY_ROOT_PI
    series = small * _polynomial(small * small, [1, 1 / 3, 7 / 30, 127 / 630])
    return where(abs(small) < 0.02, series, where(y > 1, -z, z))


def _power(x: Value, y: Value) -> Value:
    size = exp(y * log(abs(x)))
    whole = floor(size + 0.5)  # 2³ must not fall short of 8, in case it is compared or rounded down
    size = where(abs(size - whole) < 1e-14 * size, whole, size)
    signed = where(equal(floor(y), y), where(equal(floor(y / 2), y / 2), size, -size), math.nan)
    return where(equal(y, 0) + equal(x, 1), 1, where(x < 0, signed, size))


def _whole_power(x: Value, y: Value) -> Value:
    """By repeated squaring, which is exact wherever the result is a double."""
    product, square, rest = literal(1), x, abs(y)
    for _ in range(11):  # a greater exponent is beyond the range of doubles, unless the base is near 1
        half = floor(rest / 2)
        product, square, rest = where(rest > 2 * half, product * square, product), square * square, half
    return where(rest > 0, apply("pow", x, y), where(y < 0, 1 / product, product))


def _tanh(x: Value) -> Value:
    less = expm1(-2 * abs(x))
    return less / (less + 2) * where(x < 0, 1, -1)


# Each is compiled once, and called.
CALLED: dict[str, Callable[..., Value]] = {
    "exp": _exp,
    "log": _log,
    "log1p": _log1p,
    "expm1": _expm1,
    "erf": _erf,
    "erfc": _erfc,
    "erfcx": _erfcx,
    "erfcinv": _erfcinv,
    "pow": _power,
    "whole_pow": _whole_power,
    "tanh": _tanh,
    "sigmoid": lambda x: 1 / (1 + exp(-x)),
    "softplus": lambda x: maximum(x, 0) + log1p(exp(-abs(x))),
}


def sign(x: Value) -> Value:
    return where(x > 0, 1, where(x < 0, -1, apply("held", x)))


def log_gamma(x: Value) -> Value:
    """Below 0, by reflection."""
    turn = math.pi * abs(x - floor(x + 0.5))
    sine = turn * _polynomial(turn * turn, [(-1) ** n / math.factorial(2 * n + 1) for n in range(11)])
    found = _stirling(where(x < 0, 1 - x, x))
    return where(x < 0, log(math.pi / sine) - found, where(equal(x, math.inf), x, found))


def _stirling(x: Value) -> Value:
    """The series for ln Γ, ten steps up."""
    z, steps = x + 10, math.prod((x + k) / (x + 10) for k in range(1, 10))
    series = _polynomial(1 / (z * z), [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360]) / z
    return (x + 0.5) * log(z) - z + math.log(2 * math.pi) / 2 + series - log(x) - log(steps)


def power(x: Value, y: Operand) -> Value:
    y = literal(y)
    if y.op == "literal" and y.data in (1, 2, 3, 4):
        return math.prod([x] * int(y.data - 1), start=x)
    return apply("whole_pow" if y.op == "literal" and y.data.is_integer() else "pow", x, y)
