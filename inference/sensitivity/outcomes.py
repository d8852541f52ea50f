"""What follows from each draw of a structure: its failure probability and the cost of each action."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

Array = NDArray[np.float64]
Draws = Mapping[str, NDArray]  # name -> values, one row a draw


def beta_of(pf: ArrayLike) -> Array:
    """The generalised index −Φ⁻¹(Pf), kept finite."""
    return -ndtri(np.clip(pf, 1e-300, 1 - 1e-16))


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One row for each draw of the structure-level variables."""

    pf: Array  # given the draw, averaged over the local scatter
    costs: Array | None = None  # (draw, action): expected cost given the draw
    actions: tuple[str, ...] = ()
    cost_unit: str = ""
    # Years from now at which each action first departs from waiting; None if all are chosen now.
    starts: Array | None = None
    discount_rate: float = 0.0
    # What the draws can resolve: a mean Pf below this is only a bound.
    floor: float = 1e-300

    def __post_init__(self) -> None:
        if np.isnan(self.pf).any() or (self.costs is not None and np.isnan(self.costs).any()):
            raise FloatingPointError("a draw gave NaN for its failure probability or cost")

    def pf_by_action(self, weights: Array) -> dict[str, float]:
        """Empty unless the actions have risks of their own."""
        return {}

    def choose(self, weights: Array | None = None) -> int | None:
        """The index of the best action, with the draws weighted so; None if there is none."""
        if self.costs is None:
            return None
        return int(np.average(self.costs, axis=0, weights=weights).argmin())
