"""How chloride gets in: the paper's eq. 1 with what fib and marine surveys add to it, and Life-365's law."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from kaburi.models.chloride import physics
from kaburi.models.chloride.physics import NEVER, Ingress
from kaburi.models.common.graph.roots import first_age
from kaburi.models.common.graph.variables import Tensor

_TINY = 1e-12
_NEWTON_STEPS, _FALSE_POSITIONS = 5, 5
_AGEING_MONTHS = 300
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def fib_warmth(temperature: Tensor, effect: Tensor) -> Tensor:
    """k_e, for a temperature in K."""
    return pt.exp(effect * (1 / 293 - 1 / temperature))


def life365_warmth(temperatures: Sequence[Tensor]) -> Tensor:
    """Arrhenius' factor on D, averaged over the months."""
    return sum(pt.exp(35_000 / 8.314 * (1 / 293 - 1 / (kelvin - 0.15))) for kelvin in temperatures) / len(
        temperatures
    )


def _share_needed(ingress: Ingress, critical: Tensor) -> Tensor:
    return (critical - ingress.background) / pt.maximum(ingress.surface - ingress.background, _TINY)


@dataclass(frozen=True)
class PowerLaw:
    """Eq. 1, whose D is an average over the exposure. The surface may grow as (t / surface_age)^growth."""

    growth: Tensor | None = None
    surface_age: Tensor = 1.0

    def spread(self, ingress: Ingress, exposure: Tensor) -> Tensor:
        """D·t over the exposure, in mm²."""
        return ingress.diffusion * physics.effective_time(ingress, exposure)

    def surface_share(self, exposure: Tensor) -> Tensor:
        return 1.0 if self.growth is None else (exposure / self.surface_age) ** self.growth

    def chloride(self, ingress: Ingress, depth: Tensor, exposure: Tensor) -> Tensor:
        if self.growth is not None:
            excess = (ingress.surface - ingress.background) * self.surface_share(exposure)
            ingress = replace(ingress, surface=ingress.background + excess)
        return physics.chloride(ingress, depth, exposure)

    def initiation(self, ingress: Ingress, cover: Tensor, critical: Tensor) -> Tensor:
        """With growth, ln erfc z − k·ln z = c for z = x / 2√(Dt). That is concave in ln z, so Newton's
        method closes in from above."""
        if self.growth is None:
            return physics.initiation_time(ingress, cover, critical)
        share, age, slowing = (
            _share_needed(ingress, critical),
            ingress.reference_age,
            2 / (1 - ingress.ageing),
        )
        at_reference = (
            pt.log(pt.maximum(cover, _TINY) / 2) - pt.log(pt.maximum(ingress.diffusion, _TINY) * age) / 2
        )
        k = self.growth * slowing
        c = pt.maximum(pt.log(pt.maximum(share, _TINY) / self.surface_share(age)) - k * at_reference, -100)
        log_z = pt.log(pt.maximum(-c, 1)) / 2
        for step in range(_NEWTON_STEPS):
            log_z = disconnected_grad(log_z)  # at a root the last step alone has the root's gradient
            z = pt.exp(log_z)
            if step < _NEWTON_STEPS - 1:  # a form of ln erfc that is within 0.3% and far quicker
                damping = 1 / (1 + 0.33 * z)
                linear = 2 / math.sqrt(math.pi) * z * damping
                log_tail, slope = -z * z - linear, 2 * z * z + linear * damping
            else:
                tail = pt.erfc(z)
                log_tail, slope = pt.log(tail), 2 / math.sqrt(math.pi) * z * pt.exp(-z * z) / tail
            log_z = pt.maximum(log_z + (log_tail - k * log_z - c) / (slope + k), -20)
        return (share > 0) * pt.minimum(age * pt.exp(pt.minimum(slowing * (at_reference - log_z), 30)), NEVER)


@dataclass(frozen=True)
class OwnLaw:
    """A user's ``chloride(ingress, depth, exposure)``. The ``usual`` law only scales the sampler's steps."""

    chloride: Callable[[Ingress, Tensor, Tensor], Tensor]
    usual: "PowerLaw | BuildUp"

    def spread(self, ingress: Ingress, exposure: Tensor) -> Tensor:
        return self.usual.spread(ingress, exposure)

    def surface_share(self, exposure: Tensor) -> Tensor:
        return self.usual.surface_share(exposure)

    def initiation(self, ingress: Ingress, cover: Tensor, critical: Tensor) -> Tensor:
        return first_age(lambda age: self.chloride(ingress, pt.maximum(cover, 0), age) - critical, NEVER)


@dataclass(frozen=True)
class BuildUp:
    """Life-365: D is that of the moment, and falls for 25 years. The surface rises evenly for ``years``."""

    years: Tensor

    def spread(self, ingress: Ingress, exposure: Tensor) -> Tensor:
        """The sum over the months i of D·min(i, 300)^−m, as an integral."""
        months, power = 12 * exposure, 1 - ingress.ageing
        young = ((pt.minimum(months, _AGEING_MONTHS) + 0.5) ** power - 0.5**power) / power
        old = pt.maximum(months - _AGEING_MONTHS, 0) * _AGEING_MONTHS**-ingress.ageing
        return pt.maximum(ingress.diffusion, _TINY) * (young + old) / 12

    def _exposure(self, ingress: Ingress, spread: Tensor) -> Tensor:
        """The inverse of ``spread``."""
        power, scale = 1 - ingress.ageing, 12 / pt.maximum(ingress.diffusion, _TINY)
        young = pt.minimum(spread, self.spread(ingress, _AGEING_MONTHS / 12))
        months = (power * scale * young + 0.5**power) ** (1 / power) - 0.5
        return (months + scale * (spread - young) * _AGEING_MONTHS**ingress.ageing) / 12

    def surface_share(self, exposure: Tensor) -> Tensor:
        return pt.clip(exposure / self.years, _TINY, 1)

    def _share(self, ingress: Ingress, depth: Tensor, exposure: Tensor, spread: Tensor) -> Tensor:
        """Duhamel's integral: each rise of the surface diffuses from its own time on."""
        depth, spread, rising = (
            pt.as_tensor(x)[..., None] for x in (depth, spread, pt.minimum(exposure, self.years))
        )
        by_node = replace(
            ingress,
            **{name: pt.as_tensor(getattr(ingress, name))[..., None] for name in ("diffusion", "ageing")},
        )
        since = pt.maximum(spread - self.spread(by_node, rising * (_NODES + 1) / 2), _TINY)
        return self.surface_share(exposure) * (pt.erfc(depth / 2 / pt.sqrt(since)) * _WEIGHTS / 2).sum(
            axis=-1
        )

    def chloride(self, ingress: Ingress, depth: Tensor, exposure: Tensor) -> Tensor:
        share = self._share(ingress, depth, exposure, self.spread(ingress, exposure))
        return ingress.background + (ingress.surface - ingress.background) * share

    def initiation(self, ingress: Ingress, cover: Tensor, critical: Tensor) -> Tensor:
        """Not before a full surface would start it, nor before the surface is critical. Not after a surface
        would that is nothing until some time of the rise and constant from then on."""
        needed, cover = _share_needed(ingress, critical), pt.maximum(cover, 1e-3)

        def as_if_full(share: Tensor) -> Tensor:
            """The log spread that gives this share under a full surface, in which all is nearly straight."""
            return 2 * pt.log(cover / 2 / pt.erfcinv(pt.clip(share, _TINY, 1 - 1e-9)))

        def excess(log_spread: Tensor) -> Tensor:
            spread = pt.exp(log_spread)
            return as_if_full(self._share(ingress, cover, self._exposure(ingress, spread), spread)) - goal

        goal, part = as_if_full(needed), pt.clip(needed, _TINY, 1)
        low = pt.maximum(goal, pt.log(self.spread(ingress, self.years * part) + _TINY))
        steps = [
            pt.exp(as_if_full(part / at)) + self.spread(ingress, self.years * at) for at in (1, part**0.7)
        ]
        high = pt.log(pt.minimum(*steps))
        below, above = pt.minimum(excess(low), -_TINY), pt.maximum(excess(high), _TINY)
        for step in range(_FALSE_POSITIONS):
            found = low - below * (high - low) / (above - below)
            if step < _FALSE_POSITIONS - 1:
                miss = excess(found)
                short = miss < 0
                low, below = pt.switch(short, found, low), pt.switch(short, pt.minimum(miss, -_TINY), below)
                high, above = pt.switch(short, high, found), pt.switch(short, above, pt.maximum(miss, _TINY))
        return (needed > 0) * pt.minimum(self._exposure(ingress, pt.exp(found)), NEVER)
