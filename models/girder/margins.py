"""A normal resistance against a normal load, in closed form, with or without a load survived."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, owens_t

from kaburi.inference.sensitivity.outcomes import Array


@dataclass(frozen=True, eq=False)
class Normal:
    mean: Array
    sd: Array

    def scaled(self, factor: Array | float, added: Array | float = 0.0) -> "Normal":
        return Normal(self.mean * factor + added, self.sd * factor)

    def score(self, value: Array) -> Array:
        return np.clip((value - self.mean) / np.maximum(self.sd, 1e-9), -37, 37)

    def above(self, score: Array) -> "Normal":
        """The mean and sd of the part above a standard score."""
        lift = np.exp(-(score**2) / 2 - log_ndtr(-score)) / np.sqrt(2 * np.pi)
        return Normal(self.mean + self.sd * lift, self.sd * np.sqrt(np.maximum(1 + lift * (score - lift), 0)))


def failure_chance(resistance: Normal, load: Normal, least: Array | None = None) -> Array:
    """P(resistance ≤ load), or P(that, and the resistance's standard score is above ``least``)."""
    sd = np.hypot(resistance.sd, load.sd)
    score = (load.mean - resistance.mean) / sd
    if least is None:
        return ndtr(score)
    # Owen's formula for the bivariate normal, whose terms need scores other than zero.
    h, k = (np.where(np.abs(x) < 1e-12, 1e-12, x) for x in (-least, score))
    rho, root = -resistance.sd / sd, load.sd / sd
    both = (ndtr(h) + ndtr(k) - (h * k < 0)) / 2
    both -= owens_t(h, (k - rho * h) / (h * root)) + owens_t(k, (h - rho * k) / (k * root))
    return np.clip(both, 0, ndtr(h) * ndtr(k))  # the two events are at odds, so less likely than if apart
