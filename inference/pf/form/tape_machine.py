"""Machine code that runs any tape forwards for its value and backwards for its exact gradient.

Numba compiles it once for an installation and keeps it on disk. It notices only changes to this file, so
touch it after changing ``Code`` or the searches' constants.
"""

import math

import numba
import numpy as np

from kaburi.inference.pf.form.search_limits import (
    ALIGNED,
    DIFFERENCE_STEP,
    MAX_DISTANCE,
    MAX_ITERATIONS,
    ON_SURFACE,
    PATIENCE,
    SAME_POINT,
)
from kaburi.inference.pf.form.tape import Code

_compiled = numba.njit(cache=True, error_model="numpy")
_ROOT_2, _ROOT_PI, _LOG_ROOT_2PI = math.sqrt(2), math.sqrt(math.pi), math.log(2 * math.pi) / 2


@_compiled
def _log_normal_cdf(z: float) -> float:
    if z > 0:
        return math.log1p(-math.erfc(z / _ROOT_2) / 2)
    if z > -35:
        return math.log(math.erfc(-z / _ROOT_2) / 2)
    w = 1 / (z * z)  # erfc underflows, and Mills' series is by now exact
    return -z * z / 2 - math.log(-z) - _LOG_ROOT_2PI + math.log1p(-w * (1 - 3 * w * (1 - 5 * w)))


@_compiled
def _rare(code: int, a: float, b: float) -> tuple[float, float, float]:
    """The value of a dear operation, and its slopes by both arguments."""
    if code == Code.Pow:
        y = a * a if b == 2 else a**b
        return y, 2 * a if b == 2 else b * a ** (b - 1), y * math.log(a) if a != 0 else 0.0
    if code == Code.Exp:
        y = math.exp(a)
        return y, y, 0.0
    if code == Code.Log:
        return math.log(a), 1 / a, 0.0
    if code == Code.Log1p:
        return math.log1p(a), 1 / (1 + a), 0.0
    if code == Code.Expm1:
        return math.expm1(a), math.exp(a), 0.0
    if code == Code.Sin:
        return math.sin(a), math.cos(a), 0.0
    if code == Code.Cos:
        return math.cos(a), -math.sin(a), 0.0
    if code == Code.ArcSin:
        return math.asin(a), 1 / math.sqrt(1 - a * a), 0.0
    if code == Code.Tanh:
        return math.tanh(a), 1 / math.cosh(a) ** 2, 0.0
    if code == Code.Erf:
        return math.erf(a), 2 / _ROOT_PI * math.exp(-a * a), 0.0
    if code == Code.Erfc:
        return math.erfc(a), -2 / _ROOT_PI * math.exp(-a * a), 0.0
    if code == Code.NormalCdf:
        return math.erfc(-a / _ROOT_2) / 2, math.exp(-a * a / 2 - _LOG_ROOT_2PI), 0.0
    y = _log_normal_cdf(a)
    return y, math.exp(-a * a / 2 - _LOG_ROOT_2PI - y), 0.0


@_compiled
def _forward(steps: np.ndarray, work: np.ndarray) -> None:
    """``work`` has a row for each register: its value, its slopes by two arguments, and its adjoint."""
    for i in range(len(steps)):
        code, a, b = steps[i, 0], work[steps[i, 2], 0], work[steps[i, 3], 0]
        if code == Code.Mul:
            y, by_a, by_b = a * b, b, a
        elif code == Code.Add:
            y, by_a, by_b = a + b, 1.0, 1.0
        elif code == Code.Sub:
            y, by_a, by_b = a - b, 1.0, -1.0
        elif code == Code.TrueDiv:
            y, by_a, by_b = a / b, 1 / b, -a / b / b
        elif code == Code.Neg:
            y, by_a, by_b = -a, -1.0, 0.0
        elif code == Code.Sqr:
            y, by_a, by_b = a * a, 2 * a, 0.0
        elif code == Code.Sqrt:
            y, by_a, by_b = math.sqrt(a), 0.5 / math.sqrt(a), 0.0
        elif code == Code.Abs:
            y, by_a, by_b = abs(a), np.sign(a), 0.0
        elif code == Code.Maximum:
            y, by_a, by_b = (a, 1.0, 0.0) if a >= b or a != a else (b, 0.0, 1.0)
        elif code == Code.Minimum:
            y, by_a, by_b = (a, 1.0, 0.0) if a <= b or a != a else (b, 0.0, 1.0)
        elif code == Code.Switch:  # its slopes are by the two branches
            y, by_a, by_b = (b, 1.0, 0.0) if a != 0 else (work[steps[i, 4], 0], 0.0, 1.0)
        elif code == Code.Hold:
            y, by_a, by_b = a, 0.0, 0.0
        elif code == Code.LT or code == Code.LE:
            y, by_a, by_b = 1.0 * (a < b or (a == b and code == Code.LE)), 0.0, 0.0
        elif code == Code.GT or code == Code.GE:
            y, by_a, by_b = 1.0 * (a > b or (a == b and code == Code.GE)), 0.0, 0.0
        elif code == Code.EQ:
            y, by_a, by_b = 1.0 * (a == b), 0.0, 0.0
        else:
            y, by_a, by_b = _rare(code, a, b)
        row = steps[i, 1]
        work[row, 0], work[row, 1], work[row, 2], work[row, 3] = y, by_a, by_b, 0.0


@_compiled
def _at(steps: np.ndarray, result: int, work: np.ndarray, u: np.ndarray, slope: np.ndarray) -> float:
    """One entry's value at one point. Its gradient is left in ``slope``."""
    for j in range(len(u)):
        work[j, 0], work[j, 3] = u[j], 0.0
    _forward(steps, work)
    g, work[result, 3] = work[result, 0], 1.0
    for i in range(len(steps) - 1, -1, -1):
        row, first = steps[i, 1], 3 if steps[i, 0] == Code.Switch else 2
        # Skipping zeros keeps the NaN of a branch not taken out of the gradient.
        if work[row, 3] != 0:
            if work[row, 1] != 0:
                work[steps[i, first], 3] += work[row, 3] * work[row, 1]
            if work[row, 2] != 0:
                work[steps[i, first + 1], 3] += work[row, 3] * work[row, 2]
    total = 0.0
    for j in range(len(u)):
        slope[j] = work[j, 3]
        total += slope[j]
    if math.isfinite(g) and not math.isfinite(total):  # such as the root of zero
        for j in range(len(u)):
            work[j, 0] = u[j] + DIFFERENCE_STEP
            _forward(steps, work)
            above, work[j, 0] = work[result, 0], u[j] - DIFFERENCE_STEP
            _forward(steps, work)
            slope[j], work[j, 0] = (above - work[result, 0]) / (2 * DIFFERENCE_STEP), u[j]
    return g


@_compiled
def _workspace(registers: np.ndarray) -> np.ndarray:
    work = np.empty((len(registers), 4))
    for i in range(len(registers)):
        work[i, 0], work[i, 3] = registers[i], 0.0
    return work


@_compiled
def gradients(
    registers: np.ndarray,
    steps: np.ndarray,
    starts: np.ndarray,
    results: np.ndarray,
    u: np.ndarray,
    entry: np.ndarray,
    g: np.ndarray,
    slope: np.ndarray,
) -> None:
    """Fill ``g`` and ``slope`` for the rows of ``u``."""
    work = _workspace(registers)
    for i in range(len(u)):
        own = steps[starts[entry[i]] : starts[entry[i] + 1]]
        g[i] = _at(own, results[entry[i]], work, u[i], slope[i])


@_compiled
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@_compiled
def _joined(u: np.ndarray, i: int, converged: np.ndarray) -> bool:
    for other in range(len(u)):
        if converged[other]:
            apart = 0.0
            for j in range(u.shape[1]):
                apart += (u[i, j] - u[other, j]) ** 2
            if apart <= SAME_POINT:
                return True
    return False


@_compiled
def nearest_points(
    registers: np.ndarray,
    steps: np.ndarray,
    result: int,
    u: np.ndarray,
    g: np.ndarray,
    slope: np.ndarray,
    converged: np.ndarray,
    budget: int,
) -> int:
    """``design_points.nearest_points`` for a single entry, step for step and in place, a search a row.

    Returns the count of evaluations as that would give it.
    """
    (n, d), work, patience = u.shape, _workspace(registers), PATIENCE
    sideways, before, moved = np.empty((n, d)), np.empty((n, d)), np.empty((n, d))
    steepness, along, length, scaling = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    trial, new_slope, active, evaluations = np.empty(d), np.empty(d), np.empty(n), n
    for i in range(n):
        g[i], length[i], scaling[i] = _at(steps, result, work, u[i], slope[i]), 1.0, 1.0
    for iteration in range(MAX_ITERATIONS):
        finished = going = False
        for i in range(n):
            steepness[i] = math.sqrt(_dot(slope[i], slope[i]))
            along[i] = _dot(slope[i], u[i]) / steepness[i]
            for j in range(d):
                sideways[i, j] = u[i, j] - along[i] * slope[i, j] / steepness[i]
            converged[i] = (
                abs(g[i] / steepness[i]) < ON_SURFACE and _dot(sideways[i], sideways[i]) < ALIGNED**2
            )
            finished |= converged[i]
        for i in range(n):
            active[i] = (
                abs(g[i] / steepness[i]) < np.inf and length[i] > 1e-6 and not _joined(u, i, converged)
            )
            going |= active[i] != 0
        patience -= finished
        if not going or patience < 0 or evaluations >= budget:
            break
        evaluations += n
        for i in range(n):
            if not active[i]:
                continue
            gap, step = g[i] / steepness[i], moved[i]
            if iteration:
                across, bend = _dot(step, slope[i]) / steepness[i] ** 2, 0.0
                for j in range(d):
                    step[j] -= across * slope[i, j]
                    bend += step[j] * (sideways[i, j] - before[i, j])
                ratio = _dot(step, step) / bend
                if ratio > 0 and abs(gap) < 0.3:
                    scaling[i] = min(ratio, 10.0)
            for j in range(d):
                step[j] = -gap * slope[i, j] / steepness[i] - scaling[i] * sideways[i, j]
            shortening = length[i] * min(1.0, 10 / math.sqrt(_dot(step, step)))
            for j in range(d):
                step[j] *= shortening
                trial[j], before[i, j] = u[i, j] + step[j], sideways[i, j]
            new_g, radius = _at(steps, result, work, trial, new_slope), _dot(trial, trial)
            penalty = 2 * max(abs(along[i]), abs(along[i] - gap)) + 0.1
            gain = 0.5 * (_dot(u[i], u[i]) - radius) + penalty * (abs(gap) - abs(new_g) / steepness[i])
            slack = max(-2 * _dot(step, step), -1e-2) if length[i] == 1 else 0.0
            length[i] = min(2 * length[i], 1.0)
            if gain > slack and radius + 0 * _dot(new_slope, new_slope) < MAX_DISTANCE**2:
                g[i] = new_g
                for j in range(d):
                    u[i, j], slope[i, j] = trial[j], new_slope[j]
            else:
                length[i] /= 8
                for j in range(d):
                    step[j] = 0.0
    return evaluations
