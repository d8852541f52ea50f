"""Life-cycle cost, by the paper's equations 9 to 21, as present values at the structure's age now."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kaburi.inference.sensitivity.outcomes import Array


def real_rate(interest: float, inflation: float) -> float:
    """Eq. 13."""
    return (1 + interest) / (1 + inflation) - 1


def present_value(rate: float, years: ArrayLike) -> Array:
    """Eq. 12. It also is eq. 18, as e^j = 1 + k by eq. 19."""
    return np.exp(-math.log1p(rate) * np.asarray(years, dtype=float))


def annuity(rate: float, years: int) -> float:
    """Eq. 14, summed so that it holds at a rate of zero too."""
    return float(present_value(rate, np.arange(1, years + 1)).sum())


@dataclass(frozen=True)
class Economy:
    """Table 3's prices, and the years over which they are counted."""

    initial: float
    inspection: float  # in a year without repair
    detailed_inspection: float  # at construction and in a year of repair
    repair: float
    opportunity: float  # income lost in each repair
    waste: float  # disposal after each repair
    replacement: float  # at the end of the service life
    failure: float  # C_f
    rate: float  # real
    age: int
    life: int

    def repair_years(self, last_renewal: float, interval: float | None) -> list[float]:
        """The ages of the repairs to come. An overdue one falls now, and none in the last year."""
        if interval is None:
            return []
        return np.arange(max(self.age, last_renewal + interval), self.life, interval).tolist()

    def visible(self, repair_years: Sequence[float]) -> dict[str, float]:
        """Eqs. 9, 10 and 15 without C_F. What an existing structure has already cost is sunk."""
        repairs = float(present_value(self.rate, np.subtract(repair_years, self.age)).sum())
        is_new = self.age == 0
        routine = self.inspection * annuity(self.rate, self.life - self.age)
        detailed = self.detailed_inspection * is_new + (self.detailed_inspection - self.inspection) * repairs
        return {
            "initial": self.initial * is_new,
            "inspection": routine + detailed,
            "repair": self.repair * repairs,
            "opportunity": self.opportunity * repairs,
            "waste": self.waste * repairs,
            "replacement": self.replacement * float(present_value(self.rate, self.life - self.age)),
        }

    def quadratic_loss(self, pf: ArrayLike, at_year: float | None = None) -> Array:
        """Eqs. 16 to 21: the loss if Pf = A·X² passes through ``pf`` at ``at_year``, by default the last."""
        j, span = math.log1p(self.rate), self.life - self.age
        nodes, weights = np.polynomial.legendre.leggauss(32)
        wait = (nodes + 1) * span / 2
        to_come = (2 * (self.age + wait) * np.exp(-j * wait)) @ weights * span / 2
        return self.failure * np.asarray(pf) / (at_year or self.life) ** 2 * (self.age**2 + to_come)

    def curve_loss(self, pf: Array) -> Array:
        """Eq. 21 with the computed Pf in years 1, 2, … (the last axis). What has failed by now counts now."""
        growth = np.diff(pf[..., : self.life], prepend=0, axis=-1)
        mid_years = np.maximum(np.arange(self.life) + 0.5 - self.age, 0)
        return self.failure * (growth @ present_value(self.rate, mid_years))

    def loss_by_year_of_failure(self, method: str) -> Array:
        """C_F of a spot that fails in year 1, 2, …, and last of one that lasts."""
        return self.loss(np.triu(np.ones((self.life + 1, self.life))), method)

    def loss(self, pf: Array, method: str) -> Array:
        """C_F from a Pf curve, by the ``quadratic`` through its end or by the ``curve`` itself."""
        return self.quadratic_loss(pf[..., self.life - 1]) if method == "quadratic" else self.curve_loss(pf)
