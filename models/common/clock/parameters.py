"""The parameters that give a member a clock."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr

from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array, beta_of
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.parameters.ages import Aged
from kaburi.models.common.parameters.declaration import (
    NON_NEGATIVE,
    Parameter,
    Range,
    assumed,
    check_life,
    number,
    optional,
    uncertain,
    whole,
)
from kaburi.models.common.parameters.targets import Targeted

_STAGES = np.array([0.05, 0.12, 0.25, 0.45, 0.7, 0.92, 1])  # of the years to come


class Timed(Aged, Targeted):
    target_beta: Parameter[float]

    annual_live_moment = optional(
        uncertain(
            "Annual maximum live-load moment; giving it turns on the year-by-year analysis (the clock)",
            "kN*m",
            NON_NEGATIVE,
            assumed(None, "no clock"),
        )
    )
    age = whole("Age now", "yr", Range(0, OLDEST), assumed("0 yr", "a new member"))
    service_life = whole(
        "Age up to which the member must remain in service",
        "yr",
        Range(1, OLDEST),
        assumed("100 yr", "usual for a bridge"),
    )
    interest = number(
        "Annual real interest rate", "", Range(-0.1, 0.5), assumed("2 %", "a long-term rate"), decides=True
    )

    @property
    def has_clock(self) -> bool:
        return self.annual_live_moment is not None

    def check_clock(self, *needing_one: str) -> None:
        if self.has_clock:
            check_life(self.age, self.service_life)
        elif timed := [
            name for name in ("age", "service_life", *needing_one) if self._given.get(name) is not None
        ]:
            raise InputError(
                f"parameter '{timed[0]}': a clock needs annual_live_moment, the greatest in one year. "
                "Give it in place of live_moment."
            )

    def unused_in_time(self) -> dict[str, str]:
        if self.has_clock:
            return dict.fromkeys(("live_moment", "load_period"), "the clock takes annual_live_moment")
        return dict.fromkeys(("age", "service_life", "year_built", "interest"), "there is no clock")

    @property
    def years(self) -> NDArray:
        return np.arange(self.age + 1, self.service_life + 1)

    @property
    def stages(self) -> NDArray:
        """Today, and the ends of a few runs of years that lengthen, counted from today."""
        return np.unique([0, 1, *np.ceil(_STAGES * len(self.years)).astype(int)])

    @property
    def discounts(self) -> Array:
        return (1 + self.interest) ** -np.arange(len(self.years), dtype=float)

    @property
    def window(self) -> int:
        """The run of years whose Pf is held against the target."""
        return min(self.target_period or OLDEST, len(self.years))

    @property
    def windows(self) -> tuple[NDArray, NDArray]:
        """The start and the end of the run of years that ends with each year, counted from today."""
        ends = np.arange(1, len(self.years) + 1)
        return np.maximum(ends - self.window, 0), ends

    @property
    def window_beta(self) -> float:
        """A life shorter than the target's period gets only its share of the Pf allowed."""
        beta, share = abs(self.target_beta), self.window / (self.target_period or self.window)
        return beta if share == 1 else math.ceil(100 * beta_of(-math.expm1(share * log_ndtr(beta)))) / 100

    @property
    def period_judged(self) -> str:
        if self.window == len(self.years):
            return f"by age {self.service_life}"
        return (
            f"in the worst {f'{self.window} years' if self.window > 1 else 'year'} to age {self.service_life}"
        )
