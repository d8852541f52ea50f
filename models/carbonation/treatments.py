"""Spots under carbonation, as treatments find them. The front reaching a bar is itself the failure."""

import numpy as np
from numpy.typing import NDArray

from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array, Draws
from kaburi.models.carbonation.parameters import CarbonationParameters
from kaburi.models.common.assessment.definition import Definition
from kaburi.models.common.treatments.course import Barrier
from kaburi.models.common.treatments.declaration import COATING

NAMES = ("failure_age", "cover_at_spot", "front_exponent")


class CarbonationSurface:
    left: Array | None = None

    def __init__(self, p: CarbonationParameters, values: Draws, spots: int) -> None:
        self._p, self.spots = p, spots
        self.start, cover, self._exponent = (values[name][:, :spots].ravel() for name in NAMES)
        self.restart, self.to_damage = self.start, np.zeros(len(cover))
        self._reach = np.maximum(cover - p.margin, 1e-9)

    def behind(self, barrier: Barrier, rows: NDArray, renewed: int | None, usual: Array) -> Array:
        origin, time = renewed or 0, self.start[rows]
        start, end = max(barrier.start - origin, 0), np.maximum(barrier.end - origin, 0)
        if barrier.treatment.kind == COATING:  # it lets through a share of the CO₂, so time runs slower
            slowing = np.minimum(barrier.efficiency, 1 - 1e-9)
            slowed = np.clip((time - start) / (1 - slowing), 0, np.maximum(end - start, 0))
            return origin + time + slowing * slowed
        if type(self._p).own_law is not Definition.own_law:
            raise InputError(
                "an overlay is worked out by the power law, which own_law replaces. Leave it out."
            )
        # The front crosses the overlay, leaps what had carbonated, and goes on from that depth.
        power = 1 / self._exponent[rows]
        layer = barrier.thickness / self._reach[rows]
        reached = (start / time) ** (1 / power)
        return origin + start + time * (layer**power + (layer + 1) ** power - (layer + reached) ** power)

    def lost(self, years: Array, rows: NDArray) -> Array:
        """In years' worth, as the rate is steady."""
        return years

    def time_to_lose(self, amount: Array, rows: NDArray | slice) -> Array:
        return amount
