"""The greatest effects of a train of axles on a simple span, in kN and m."""

from dataclasses import dataclass

import numpy as np

from kaburi.inference.sensitivity.outcomes import Array


@dataclass(frozen=True)
class Vehicle:
    loads: tuple[float, ...]
    spacings: tuple[float, ...]

    @property
    def weight(self) -> float:
        return sum(self.loads)

    @property
    def _offsets(self) -> Array:
        """(axle at the section, axle): the distances from the section, driving either way."""
        along = np.cumsum([0, *self.spacings])
        return np.vstack([apart := along - along[:, None], -apart])

    def moment(self, span: float, position: float | None = None) -> float:
        """At a ``position``, as a share of the span, or else anywhere. It is greatest under an axle."""
        at = span * (np.linspace(0, 0.5, 501) if position is None else np.array([position]))[:, None, None]
        axles = at + self._offsets
        influence = np.maximum(np.minimum(axles * (span - at), at * (span - axles)) / span, 0)
        return float((influence @ self.loads).max())

    def shear(self, span: float) -> float:
        """At a support."""
        axles = self._offsets
        return float(((np.maximum(1 - axles / span, 0) * (axles >= 0)) @ self.loads).max())
