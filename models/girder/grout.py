"""Which ducts are full of grout, and what that means for the bond and for the wires."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kaburi.models.girder.parameters import GirderParameters

FULL, VOID = "full", "void"


@dataclass(frozen=True, eq=False)
class Grout:
    """By cable."""

    full: NDArray[np.bool_]
    sealed: NDArray[np.bool_]  # sound in a full duct, so sound at the section too
    sound: NDArray[np.bool_]  # sealed, or stated to be sound

    @classmethod
    def of(
        cls, p: GirderParameters, cables: NDArray, levels: NDArray, states: NDArray, broken: NDArray
    ) -> "Grout":
        """From each hole's cable, level and state of the grout, and the cables with ``broken`` wires.

        Where nobody has said how the grout is, it counts as full only in a girder whose cables are all sound.
        """

        def in_any_hole(found: NDArray) -> NDArray[np.bool_]:
            return np.isin(np.arange(len(p.cables)), cables[found])

        corroded = in_any_hole(levels > 0) | (p.stated_levels > 0) | broken
        sound = (in_any_hole(levels == 0) | (p.stated_levels == 0)) & ~corroded
        void = in_any_hole(states == VOID) | (p.stated_grout == VOID)
        full = (
            in_any_hole(states == FULL) | (p.stated_grout == FULL) | (sound.all() and not void.any())
        ) & ~void
        return cls(full, full & sound, (full & sound) | (p.stated_levels == 0))

    def bond(self, p: GirderParameters) -> float:
        """The share of its bonded strength that the girder has. Each cable counts by its depth."""
        return 1 - p.unbonded_loss * float(np.average(~self.full, weights=p.cable_depths))
