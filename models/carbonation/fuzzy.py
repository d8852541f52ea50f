"""The fuzzy correction N_c, by the paper's equations 7 and 8.

Eq. 8 convolves a base prior with a membership function, and eq. 7 normalises the result. That is the
density of a sum: the base, plus a shift whose density is the normalised membership. The paper prints the
shift with the other sign; here a membership at positive values raises N_c, as LARGE must.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import ArrayLike
from scipy.special import ndtr

from kaburi.inference.errors import InputError, suggest
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.graph.roles import declared
from kaburi.models.common.graph.variables import Tensor, from_quantiles, variable
from kaburi.models.common.parameters.outside import recorded
from kaburi.models.common.parameters.priors import Prior, parse_prior
from kaburi.models.common.parameters.units import magnitude

_WIDEST, _MOST_SHOWN = 3.0, 12  # the shifts at which a function is read, and the points that a report lists


@dataclass(frozen=True)
class Membership:
    """A membership function of the shift in N_c, straight between its points and zero beyond them."""

    shifts: tuple[float, ...]
    grades: tuple[float, ...]

    @staticmethod
    def points_of(given: Any) -> Any:
        """An array of points, or of a row of shifts and a row of memberships; or a function of the shift."""
        if callable(given):
            shifts = np.linspace(-_WIDEST, _WIDEST, 2401)
            try:
                grades = np.asarray(given(shifts), dtype=float).reshape(shifts.shape)
            except (TypeError, ValueError):  # it takes one number at a time
                grades = np.array([float(given(shift)) for shift in shifts.tolist()])
            inside = np.flatnonzero(np.abs(grades) > 1e-9)
            if not len(inside) or max(grades[0], grades[-1]) > 1e-3:
                raise InputError(
                    f"a function of the shift must be above 0 somewhere, and fall to 0 by ±{_WIDEST:g}. "
                    "For another range, give points [shift, membership]."
                )
            given = np.column_stack([shifts, grades])[max(inside[0] - 1, 0) : inside[-1] + 2].round(9)
        elif isinstance(given, tuple | list) and given and all(isinstance(x, np.ndarray) for x in given):
            given = np.array(given)
        if isinstance(given, np.ndarray):
            return (given.T if given.ndim == 2 and given.shape[1] != 2 else given).tolist()
        return given

    @classmethod
    def parse(cls, points: Any) -> "Membership":
        cure = "Give points [shift, membership] with rising shifts, such as [[0, 0], [0.2, 1], [0.4, 0]]."
        points = cls.points_of(points)
        if not isinstance(points, Sequence) or len(points) < 2:
            raise InputError(f"a membership function needs two points or more. {cure}")
        if not all(isinstance(point, list | tuple) and len(point) == 2 for point in points):
            raise InputError(f"each point must be a pair. {cure}")
        shifts, grades = (
            tuple(magnitude(value, "") for value in column) for column in zip(*points, strict=True)
        )
        if (np.diff(shifts) <= 0).any():
            raise InputError(f"the shifts do not rise. {cure}")
        if min(grades) < 0 or not 0 < max(grades) <= 1:
            raise InputError(f"memberships must lie from 0 to 1, and not all be 0. {cure}")
        return cls(shifts, grades)

    def at_score(self, score: ArrayLike) -> Array:
        """The shift at a normal score. Within a piece the distribution function is a quadratic."""
        shifts, grades, widths = np.array(self.shifts), np.array(self.grades), np.diff(self.shifts)
        areas = np.concatenate([[0], np.cumsum(widths * (grades[:-1] + grades[1:]) / 2)])
        area = ndtr(np.asarray(score, dtype=float)) * areas[-1]
        piece = np.clip(np.searchsorted(areas, area) - 1, 0, len(widths) - 1)
        rest, height, slope = area - areas[piece], grades[piece], (np.diff(grades) / widths)[piece]
        root = np.sqrt(np.maximum(height**2 + 2 * slope * rest, 0))
        return shifts[piece] + 2 * rest / np.maximum(height + root, 1e-300)

    def describe(self, unit: str = "") -> str:
        if len(self.shifts) > _MOST_SHOWN:
            peak = self.shifts[int(np.argmax(self.grades))]
            return f"from {self.shifts[0]:g} to {self.shifts[-1]:g}, highest at {peak:g}"
        return ", ".join(
            f"({shift:g}, {grade:g})" for shift, grade in zip(self.shifts, self.grades, strict=True)
        )


# Assumed: the paper's own functions are in a figure of an earlier paper.
JUDGEMENTS = {
    "small": Membership((-0.3, -0.15, 0.0), (0, 1, 0)),
    "medium": Membership((-0.15, 0.0, 0.15), (0, 1, 0)),
    "large": Membership((0.0, 0.15, 0.3), (0, 1, 0)),
}


def fuzzy_variable(name: str, base: Any, membership: Any) -> Tensor:
    """Add N_c to the PyMC model in context.

    ``base`` is a number or a distribution as in a study file. ``membership`` is "small", "medium", "large",
    points [shift, membership], a function of the shift, or None for the base alone.
    """
    base = base if isinstance(base, Prior) else parse_prior(recorded(base, uncertain=True))
    if membership is None:
        return variable(name, base)
    if isinstance(membership, str):
        if membership not in JUDGEMENTS:
            raise InputError(f"unknown judgement '{membership}'. {suggest(membership, JUDGEMENTS)}")
        membership = JUDGEMENTS[membership]
    elif not isinstance(membership, Membership):
        membership = Membership.parse(membership)
    with declared(owner=name, recipe=None):
        shift = from_quantiles(f"{name}_shift", membership.at_score)
        return pm.Deterministic(name, variable(f"{name}_base", base) + shift)
