"""When machine code may be used: it is not turned off, and it agrees with the interpreter at first use."""

import logging
import os
from collections.abc import Callable

import numpy as np

from kaburi.inference.errors import InputError

SETTING = "KABURI_MACHINE_CODE"
_STEP = 1e-5
_MOST_DIRECTIONS = 8


def is_allowed() -> bool:
    setting = os.environ.get(SETTING, "1")
    if setting not in ("0", "1"):
        raise InputError(
            f"{SETTING} is '{setting}': set it to 0 to turn kaburi's own machine code off, or to 1."
        )
    return setting == "1"


def _are_close(found: np.ndarray, expected: np.ndarray, tolerance: float = 1e-6) -> bool:
    found, expected = np.asarray(found, "float64"), np.asarray(expected, "float64")
    floor = 1e-3 * tolerance * np.median(np.abs(expected[np.isfinite(expected)]).tolist() or 0)
    return np.allclose(found, expected, rtol=tolerance, atol=floor + 1e-12, equal_nan=True)


def _passed(agrees: bool, what: str) -> bool:
    if not agrees:
        logging.getLogger("kaburi").warning(
            "Machine code gave other %s than PyTensor's rules, so it is not used.", what
        )
    return agrees


def values_agree(found: list[np.ndarray], expected: list[np.ndarray]) -> bool:
    return _passed(all(map(_are_close, found, expected)), "values")


def slopes_agree(
    rows: np.ndarray,
    points: np.ndarray,
    smooth: np.ndarray,
    density: Callable[[np.ndarray], np.ndarray],
    gradient: Callable[[np.ndarray], np.ndarray],
) -> bool:
    """``rows`` are the machine code's gradient and density at ``points``, which move where ``smooth``.

    Differences of the interpreter's ``density`` take one call. Its ``gradient``, which is PyTensor's and slow
    to build, decides where they disagree, as they may at a kink.
    """
    size, count = points.shape
    slopes, found = np.where(smooth[:, None], rows[:size], 0), rows[size]
    turns = min(size, _MOST_DIRECTIONS)
    directions = np.random.default_rng(0).standard_normal((size, turns, count)) * smooth[:, None, None]
    around = points[:, None] + _STEP * np.concatenate(
        [0 * directions[:, :1], directions, -directions], axis=1
    )
    values = density(around.reshape(size, -1)).reshape(-1, count)
    inside = np.isfinite(values[0])
    if not values_agree([np.where(np.isfinite(found), found, np.nan)], [np.where(inside, values[0], np.nan)]):
        return False
    with np.errstate(all="ignore"):
        terms = directions * slopes[:, None]
        differences = (values[1 : turns + 1] - values[turns + 1 :]) / (2 * _STEP)
        allowed = 1e-5 * np.abs(terms).sum(axis=0) + 1e-13 * (1 + np.abs(values[0])) / _STEP
        doubtful = inside & ~(np.abs(terms.sum(axis=0) - differences) <= allowed).all(axis=0)
    if not doubtful.any():
        return True
    expected = gradient(points[:, doubtful])
    known = np.isfinite(expected) & smooth[:, None]
    return _passed(_are_close(slopes[:, doubtful][known], expected[known], 1e-5), "slopes")
