"""From chloride at the surface to lost steel, by the paper's equations 1 to 7.

Lengths are in mm, ages in years, chloride in kg/m³, and corrosion in mg per cm² of the bar's surface.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import pytensor.tensor as pt

from kaburi.models.common.graph.variables import Tensor

NEVER = 1e6  # years
STEEL_DENSITY = 785.0  # mg/cm² for each mm of depth
_TINY = 1e-12


@dataclass(frozen=True)
class Ingress:
    """What brings chloride to a depth at one spot."""

    surface: Tensor
    background: Tensor
    diffusion: Tensor  # mm²/yr: the apparent value for an exposure of reference_age
    ageing: Tensor  # m in D(t) = D·(reference_age / t)^m
    reference_age: Tensor


@dataclass(frozen=True)
class Corrosion:
    """How a bar at one spot corrodes once it has started."""

    rate_before: Tensor  # Θs1, until the cover cracks
    rate_after: Tensor  # Θs2
    at_cracking: Tensor  # Δcr


def effective_time(ingress: Ingress, exposure: Tensor) -> Tensor:
    """The time for which the reference D would have to act: D(t)·t / D."""
    return ingress.reference_age * (exposure / ingress.reference_age) ** (1 - ingress.ageing)


def chloride(ingress: Ingress, depth: Tensor, exposure: Tensor) -> Tensor:
    """Eq. 1, with Fick's 2√(Dt) where the paper prints √(2Dt)."""
    reach = 2 * pt.sqrt(pt.maximum(ingress.diffusion, _TINY) * effective_time(ingress, exposure))
    return ingress.background + (ingress.surface - ingress.background) * pt.erfc(depth / reach)


def initiation_time(ingress: Ingress, cover: Tensor, critical: Tensor) -> Tensor:
    """Eq. 2: the exposure after which the chloride at the bar is critical.

    That is never under a surface below the critical value, and at once in a mix above it.
    """
    ratio = (critical - ingress.background) / pt.maximum(ingress.surface - ingress.background, _TINY)
    spread = (pt.maximum(cover, _TINY) / (2 * pt.erfcinv(pt.clip(ratio, _TINY, 1 - 1e-9)))) ** 2
    effective = spread / pt.maximum(ingress.diffusion, _TINY)
    log_time = pt.log(effective / ingress.reference_age) / (1 - ingress.ageing)
    return (ratio > 0) * pt.minimum(ingress.reference_age * pt.exp(pt.minimum(log_time, 30)), NEVER)


def corroded(corrosion: Corrosion, duration: Tensor) -> Tensor:
    """Eqs. 3 and 4: the steel lost in ``duration`` from initiation."""
    until_cracking = corrosion.at_cracking / corrosion.rate_before
    before = corrosion.rate_before * pt.clip(duration, 0, until_cracking)
    return before + corrosion.rate_after * pt.maximum(duration - until_cracking, 0)


def time_to_corrode(corrosion: Corrosion, amount: Tensor) -> Tensor:
    """The inverse of ``corroded``."""
    before = pt.minimum(amount, corrosion.at_cracking) / corrosion.rate_before
    return before + pt.maximum(amount - corrosion.at_cracking, 0) / corrosion.rate_after


def corrosion_for_width(corrosion: Corrosion, width: Tensor, per_width: Tensor) -> Tensor:
    """The lower limit of eq. 5: a crack widens in proportion to the corrosion since it formed."""
    return corrosion.at_cracking + per_width * width


def crack_width(corrosion: Corrosion, duration: Tensor, per_width: Tensor) -> Tensor:
    return pt.maximum(corroded(corrosion, duration) - corrosion.at_cracking, 0) / per_width


def whole_section(bar_diameter: Tensor) -> Tensor:
    """The corrosion that would consume the bar. Eq. 7's limit Δuc is a share of it."""
    return STEEL_DENSITY * bar_diameter / 4


@dataclass(frozen=True)
class Initiation:
    """The exposure after which corrosion starts at one spot."""

    first: Tensor  # in the concrete as built
    later: Tensor  # in that of a repair

    def after(self, repairs: int) -> Tensor:
        return self.later if repairs else self.first


def corroded_by(
    corrosion: Corrosion, initiation: Initiation, renewals: Sequence[Tensor], age: Tensor
) -> Tensor:
    """Fig. 4(a): steel lost by ``age``. Construction and each repair, the ``renewals``, restart the clock."""
    exposures = [pt.minimum(age, end) - start for start, end in pairwise(renewals)] + [age - renewals[-1]]
    return sum(corroded(corrosion, exposure - initiation.after(n)) for n, exposure in enumerate(exposures))


def failure_age(
    corrosion: Corrosion, initiation: Initiation, limit: Tensor, renewals: Sequence[Tensor], interval: Tensor
) -> Tensor:
    """Eq. 7: the age at which the steel lost reaches ``limit``, with repairs every ``interval`` after the
    last of the ``renewals``, which is a repair."""
    age, left = NEVER, limit
    for n, (renewed, end) in enumerate(pairwise(renewals)):
        start = renewed + initiation.after(n)
        lost = corroded(corrosion, end - start)
        age = pt.switch((left > 0) & (lost >= left), start + time_to_corrode(corrosion, left), age)
        left = left - lost
    each_cycle = pt.maximum(corroded(corrosion, interval - initiation.later), _TINY)
    cycles = pt.ceil(left / each_cycle) - 1
    rest = pt.clip(left - cycles * each_cycle, 0, each_cycle)
    later = renewals[-1] + cycles * interval + initiation.later + time_to_corrode(corrosion, rest)
    return pt.minimum(pt.switch(left > 0, later, age), NEVER)


def sample_path(
    corrosion: Corrosion, initiation: Initiation, renewals: Sequence[Tensor], interval: Tensor, ages: Tensor
) -> tuple[Tensor, Tensor]:
    """Fig. 4 at ``ages``, just before any repair then: all steel lost, and the time spent corroding
    since the last repair. The repairs are as in ``failure_age``."""
    cycles = pt.maximum(pt.ceil((ages - renewals[-1]) / interval) - 1, 0)
    folded = ages - cycles * interval
    lost = corroded_by(corrosion, initiation, renewals, folded)
    lost += cycles * corroded(corrosion, interval - initiation.later)
    corroding = folded - initiation.first
    for renewal in renewals[1:]:
        corroding = pt.switch(folded > renewal, folded - renewal - initiation.later, corroding)
    return lost, pt.maximum(corroding, 0)
