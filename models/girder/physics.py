"""The paper's equations for one pit, one wire and one cable. Lengths are in mm and stresses in MPa.

The wires of a cable lie along the last axis.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from kaburi.models.common.graph.variables import Tensor
from kaburi.models.girder.kinds import WIRES

LEVEL_DEPTHS = (0.01, 0.03, 0.04)  # table 2: the mean pit depths at which levels II, III and IV begin
_MOST_LOG_HAZARD = 30.0  # far beyond certain fracture; keeps the arithmetic finite


def leading(wires: int) -> NDArray[np.bool_]:
    """Section 3.1: the wires that corrode first. In a cable of another size, too, they are half."""
    numbers = np.arange(1, wires + 1)
    return np.isin(numbers, (1, 2, 5, 6, 9, 12)) if wires == WIRES else numbers % 2 == 1


def cable_level(pit_depth: Tensor, limits: Tensor) -> Tensor:
    """Table 2, from 0 (sound) to 4. ``limits`` are the depths at which levels I to IV begin."""
    return (pit_depth[..., None] >= limits).sum(axis=-1)


def stress_concentration(step: Tensor, radius: Tensor, length: Tensor, thickness: Tensor) -> Tensor:
    """Eq. 2: α_mod of a pit with the step t, root radius ρ and length L, in a wire of thickness B."""
    short = 1.3536 - 0.0506 * radius + 0.02447 * step - 0.3771 * length
    long = 1.1023 - 0.0088 * radius - 0.0028 * step
    correction = (length <= 0.5) * short + (length > 0.5) * long
    return (1 + (step / radius * (2.8 * thickness / (thickness - step) - 2)) ** 0.65) * correction


def mean_stress(stress: Tensor, section_loss: Tensor) -> Tensor:
    """σ_ave: the stress on what a pit leaves of the section."""
    return stress / (1 - section_loss)


def peak_stress(stress: Tensor, concentration: Tensor) -> Tensor:
    """Eq. 1: σ_max."""
    return stress * concentration


@dataclass(frozen=True)
class Weibull:
    """Eq. 3: F(σ) = 1 − exp(−(σ/σ0)^m)."""

    shape: Tensor
    scale: Tensor

    def hazard(self, stress: Tensor) -> Tensor:
        """−ln(1 − F)."""
        return pt.exp(pt.minimum(self.shape * (pt.log(stress) - pt.log(self.scale)), _MOST_LOG_HAZARD))

    def weakest_of(self, count: Tensor) -> "Weibull":
        return Weibull(self.shape, self.scale * pt.exp(-pt.log(count) / self.shape))

    def breaking_stress(self, endurance: Tensor) -> Tensor:
        """The stress at which the hazard reaches a wire's ``endurance``, a unit exponential draw."""
        return self.scale * pt.exp(pt.log(endurance) / self.shape)


def redistributed(prestress: Tensor, broken: Tensor, share: Tensor, wires: int = WIRES) -> Tensor:
    """Section 4.2: the stress in the wires that are left, which take a ``share`` of the force released."""
    return prestress * (1 + share * broken / pt.maximum(wires - broken, 1))


def cascade(limits: Tensor, prestress: Tensor, share: Tensor, wires: int = WIRES) -> Tensor:
    """How many wires break: the weakest goes first, and each break loads the rest, until one holds."""
    breaks = np.arange(wires, dtype=float)
    weaker = (limits[..., None] <= redistributed(prestress, breaks, share, wires)).sum(
        axis=-2, dtype="float64"
    )
    return pt.switch(weaker > breaks, wires, breaks).min(axis=-1).astype("int64")


def ranks(limits: Tensor, wires: int) -> Tensor:
    """How many wires are weaker than each. Sorting would add seconds to the compilation of ``pm.sample``."""
    own, other = limits[..., None, :], limits[..., None]
    earlier = np.tri(wires, k=-1, dtype=bool).T
    return pt.switch(earlier, other <= own, other < own).sum(axis=-2, dtype="float64")


def strength_left(mass_loss: Tensor) -> Tensor:
    """Eq. 5: SR for a mass loss in %."""
    return 1 - 0.0163 * mass_loss


def growth_to_mean_stress(stress: Tensor, limit: Tensor, loss: Tensor) -> Tensor:
    """The factor on a ``loss`` of section or of strength at which σ_ave reaches its ``limit``."""
    inverse = 1 / (loss + 1e-12)
    return inverse - stress * (inverse / limit)


def growth_to_peak_stress(stress: Tensor, limit: Tensor, concentration: Tensor) -> Tensor:
    """The factor on a pit's step at which σ_max reaches its ``limit``.

    By eq. 2, α_mod − 1 grows a little faster than the step's power 0.65. It is taken as the power 2/3.
    """
    inverse = 1 / (concentration - 1 + 1e-12)
    factor = pt.maximum((limit * inverse) * (1 / stress) - inverse, 0)
    return factor * pt.sqrt(factor)


def growth_to_breaks(limits: Tensor, wires: int) -> Tensor:
    """The cascade as pits grow: the growth at which each (cable, break) comes.

    ``limits`` is the growth that each (breaks before, cable, wire) can bear.
    """
    next_break = pt.sort(limits, axis=-1)[np.arange(wires), :, np.arange(wires)].T
    return pt.switch(np.tri(wires, dtype=bool), next_break[:, None, :], -1).max(axis=-1)


def elongation_left(mass_loss: Tensor) -> Tensor:
    """Eqs. 6 and 7: ER for a mass loss in %."""
    return pt.switch(mass_loss < 2.58, 1 - 0.258 * mass_loss, 0.345 - 0.0039 * mass_loss)


@dataclass(frozen=True)
class Wires:
    """Elastic, then a straight line to the wire's own strength and elongation, then nothing."""

    modulus: Tensor
    intercept: Tensor
    hardening: Tensor
    rupture_strain: Tensor

    @classmethod
    def of(cls, modulus: Tensor, proof: Tensor, strength: Tensor, elongation: Tensor) -> "Wires":
        rupture_strain = pt.maximum(elongation, strength / modulus)  # at worst it is elastic to the end
        hardening = (strength - proof) / (rupture_strain - proof / modulus)
        return cls(modulus, proof - hardening * proof / modulus, hardening, rupture_strain)

    def total_stress(self, strain: Tensor) -> Tensor:
        """Section 4.2: a cable's curve is the sum of its wires'. Times one wire's area, it is a force."""
        strain = strain[..., None]
        stress = pt.minimum(self.modulus * strain, self.intercept + self.hardening * strain)
        return (stress * (strain <= self.rupture_strain)).sum(axis=-1)
