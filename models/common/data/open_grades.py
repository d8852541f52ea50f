"""Grades known only as one of several neighbours, such as "II or worse": censored observations.

A grade and its ``spread``, the number of worse grades that it may also be, make one whole number: its code.
An exact grade's code is its place in the scale.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray


def grade_name(states: Sequence[str], grade: int, spread: int) -> str:
    if not spread:
        return states[grade]
    return f"{states[grade]} {'or' if spread == 1 else 'to'} {states[grade + spread]}"


def grade_and_spread(states: Sequence[str], name: str) -> tuple[int, int] | None:
    """The inverse of ``grade_name``, which also takes "or worse" and "or better"; None for other text."""
    if name in states:
        return states.index(name), 0
    places = {"better": 0, "worse": len(states) - 1} | {state: i for i, state in enumerate(states)}
    for gap in re.finditer(" (or|to) ", name):
        ends = name[: gap.start()], name[gap.end() :]
        if set(ends) <= places.keys():
            best, worst = sorted(places[end] for end in ends)
            return best, worst - best
    return None


def possible(codes: ArrayLike, size: int) -> NDArray[np.bool_]:
    """(…, grade): whether each code allows that grade. A negative code allows the best alone."""
    spread, grade = np.divmod(np.maximum(codes, 0)[..., None], size)
    return (np.arange(size) >= grade) & (np.arange(size) <= grade + spread)


def pooling(seen: NDArray, codes: ArrayLike, size: int) -> NDArray:
    """(cell, grade, grade): moves each grade to the best of those that a cell's open grades join it to.

    ``seen`` counts (cell, code). Every record of a cell lies in exactly one pool, so that the counts of the
    pools are multinomial, whatever made an inspector leave a grade open.
    """
    allowed = possible(codes, size)
    joined = (seen > 0) @ (allowed & np.roll(allowed, 1, axis=-1) & (np.arange(size) > 0))
    return np.eye(size, dtype=int)[np.maximum.accumulate(np.where(joined, 0, np.arange(size)), axis=-1)]


def pooled(seen: NDArray, codes: ArrayLike, size: int) -> NDArray:
    """(cell, grade): the counts of the pools, each under its best grade."""
    by_best = seen @ np.eye(size, dtype=int)[np.mod(codes, size)]
    return np.einsum("cg,cgh->ch", by_best, pooling(seen, codes, size))
