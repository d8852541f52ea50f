"""Replace a slow function of one standard normal by a table of cubics, checked against the function.

A Beta or Gamma quantile takes about a microsecond by iteration, and a hundredth of that from a table.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

REACH, PER_UNIT = 8, 256
TOLERANCE = 1e-9  # relative
WORTHWHILE = 64  # values in one call
# From four values at -1, 0, 1 and 2 to the coefficients of the cubic through them.
_CUBIC = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0]))


def tabulated(function: Callable, parameters: tuple[float, ...]) -> Callable:
    """``function(z, *parameters)``, from a table wherever one is accurate."""

    def fast(z: np.ndarray, *_: np.ndarray) -> np.ndarray:
        if z.size < WORTHWHILE or (table := _table(function, parameters)) is None:
            return function(z, *parameters)
        place = z * PER_UNIT
        place += REACH * PER_UNIT + 1
        cell = place.astype(np.intp)
        place -= cell
        x = table[0].take(cell, mode="clip")
        for row in table[1:]:
            x *= place
            x += row.take(cell, mode="clip")
        if (outside := np.isnan(x)).any():
            x[outside] = function(z[outside], *parameters)
        return x

    return fast


@lru_cache(maxsize=128)
def _table(function: Callable, parameters: tuple[float, ...]) -> np.ndarray | None:
    """Coefficients by cell, NaN at both ends and in any cell where the cubic is not good enough."""
    knots = np.arange(-REACH * PER_UNIT - 1, REACH * PER_UNIT + 2) / PER_UNIT
    with np.errstate(all="ignore"):
        cubics = _CUBIC @ np.lib.stride_tricks.sliding_window_view(function(knots, *parameters), 4).T
        exact = function(knots[1:-2] + 0.5 / PER_UNIT, *parameters)
        good = np.abs(np.polyval(cubics, 0.5) - exact) <= TOLERANCE * np.abs(exact)
    if good.mean() < 0.25:
        return None
    return np.pad(np.where(good, cubics, np.nan), ((0, 0), (1, 1)), constant_values=np.nan)
