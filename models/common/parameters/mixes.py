"""What the codes' tables of concrete mixes have in common."""

import numpy as np

FIB = "fib Bulletin 34"
BINDERS = ("portland", "fly_ash", "slag")
TABLED_RATIOS = np.linspace(0.4, 0.6, 5)  # of water to cement, or to its equivalent
# The fly-ash rows are by w/(c + 0.5·FA), with FA 22% of the cement.
_EQUIVALENT_OVER_BINDER = {"fly_ash": 1.10}
FIB_REFERENCE_AGE = 0.0767  # years: 28 days

Table = dict[str, tuple[float, ...]]  # a row for each binder


def _ratios(binder: str) -> np.ndarray:
    """Of water to all the binder, at the table's columns."""
    return TABLED_RATIOS / _EQUIVALENT_OVER_BINDER.get(binder, 1)


def beyond_the_table(table: Table, binder: str) -> tuple[np.ndarray, np.ndarray]:
    """Water-binder ratios and the logarithms of a row, carried on at its mean slope from 0.2 to 1.2."""
    ratios, logs = _ratios(binder), np.log(table[binder])
    slope = (logs[-1] - logs[0]) / np.ptp(ratios)
    ends = logs[0] + (0.2 - ratios[0]) * slope, logs[-1] + (1.2 - ratios[-1]) * slope
    return np.array([0.2, *ratios, 1.2]), np.array([ends[0], *logs, ends[1]])


def tabled(table: Table, binder: str, ratio: float) -> float:
    return float(np.exp(np.interp(ratio, *beyond_the_table(table, binder))))


def outside_the_table(name: str, binder: str, ratio: float) -> tuple[str, ...]:
    low, high = _ratios(binder)[[0, -1]].round(3)
    if low - 1e-9 <= ratio <= high + 1e-9:
        return ()
    return (
        f"{name} ({ratio:g}) is outside fib’s table, {low:g} to {high:g}: the prior is an extrapolation.",
    )
