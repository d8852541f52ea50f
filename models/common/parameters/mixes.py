"""What the codes' tables of concrete mixes have in common."""

import numpy as np

FIB = "fib Bulletin 34"
BINDERS = ("portland", "fly_ash", "slag")
TABLED_RATIOS = np.linspace(0.4, 0.6, 5)  # of water to binder
FIB_REFERENCE_AGE = 0.0767  # years: 28 days


def beyond_the_table(values: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Ratios and the logarithms of a table's values, carried on at its mean slope from 0.2 to 1.2."""
    logs = np.log(values)
    slope = (logs[-1] - logs[0]) / np.ptp(TABLED_RATIOS)
    return np.array([0.2, *TABLED_RATIOS, 1.2]), np.array(
        [logs[0] - 0.2 * slope, *logs, logs[-1] + 0.6 * slope]
    )


def tabled(values: tuple[float, ...], ratio: float) -> float:
    return float(np.exp(np.interp(ratio, *beyond_the_table(values))))


def outside_the_table(name: str, ratio: float) -> tuple[str, ...]:
    if TABLED_RATIOS[0] - 1e-9 <= ratio <= TABLED_RATIOS[-1] + 1e-9:
        return ()
    return (f"{name} ({ratio:g}) is outside fib’s table, 0.4 to 0.6: the prior is an extrapolation.",)
