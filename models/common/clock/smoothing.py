"""A sudden failure falls in one year only, so few simulated lives tell of each. Neighbouring years help."""

from collections.abc import Sequence

import numpy as np

from kaburi.inference.sensitivity.outcomes import Array

_WIDTH, _OFFSET = 0.07, 5  # the kernel's sd is this share of the years from today, plus these
_CLEARLY = 3.0  # errors by which a year must differ from its neighbours to keep its own value
_STEEPEST = 3.0  # in the logarithm, over one sd of the kernel


def smoothed(annual: Array, parts: Array, steps: Sequence[int] = (), first: int = 0) -> tuple[Array, Array]:
    """A local power of time, fitted by its moments so that it keeps the sum over years.

    ``parts`` (group, year) are the groups' parts in each relative error, and are returned for the new values.
    They start ``first`` years from today. Nothing is smoothed across the ``steps``, in years from today,
    nor where the lives show a real bend.
    """
    years = first + np.arange(len(annual))
    time, piece = np.log(years + 0.5 + _OFFSET) / _WIDTH, np.searchsorted(sorted(steps), years, "right")
    apart = time - time[:, None]
    kernel = np.exp(-(apart**2) / 2) * (np.abs(apart) < 4) * (piece == piece[:, None])
    mass = kernel @ annual + 1e-300
    centre, slope = (kernel * apart) @ annual / mass, np.zeros(len(years))
    for _ in range(8):  # Newton's method
        fitted = kernel * np.exp(slope[:, None] * apart)
        mean, square = ((fitted * apart**power).sum(axis=1) / fitted.sum(axis=1) for power in (1, 2))
        spread = square - mean**2 + 1e-3
        slope = np.clip(slope + np.clip((centre - mean) / spread, -1, 1), -_STEEPEST, _STEEPEST)
    values = kernel @ annual / fitted.sum(axis=1)
    influence = kernel * annual * (1 - (mean / spread)[:, None] * (apart - mean[:, None])) / mass[:, None]
    new = parts @ influence.T
    noise = kernel @ ((new * values - parts * annual) ** 2).sum(axis=0) / kernel.sum(axis=1)
    alike = (values - annual) ** 2 < _CLEARLY**2 * noise
    return np.where(alike, values, annual), np.where(alike, new, parts)
