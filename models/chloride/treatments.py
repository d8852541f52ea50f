"""Spots under chloride attack, as treatments find them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array, Draws
from kaburi.models.chloride import barriers, laws, physics
from kaburi.models.chloride.graph import FATE, INGRESS_TERMS, LOCAL_INGRESS
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.common.assessment.definition import Definition
from kaburi.models.common.graph.variables import Tensor, shared
from kaburi.models.common.graph.vectorised import vectorised
from kaburi.models.common.treatments.course import NEVER, Barrier
from kaburi.models.common.treatments.declaration import COATING

NAMES = (*FATE, "time_to_crack", LOCAL_INGRESS)
_TIMES = np.linspace(0, 1, 9) ** 1.5  # from the usual start of corrosion to the end of life


def _excess(p: ChlorideParameters, kind: str, clean: bool) -> Callable[..., Tensor]:
    """Chloride at the bar less the critical value, by years of exposure. Concrete that is ``clean`` when
    it is covered has no old chloride to follow."""

    def excess(exposure: Tensor, start: Tensor, end: Tensor, strength: Tensor, *terms: Tensor) -> Tensor:
        surface, background, diffusion, ageing, growth, cover, critical = terms
        ingress = physics.Ingress(surface, background, diffusion, ageing, shared(p.reference_age))
        law = (
            laws.BuildUp(shared(max(p.build_up, 1e-6)))
            if p.preset == "life365"
            else laws.PowerLaw(growth, shared(p.surface_age))
        )
        cover, start = pt.maximum(cover, 1e-3), pt.maximum(start, 1e-9)
        now, then = law.spread(ingress, exposure), law.spread(ingress, start)
        before, after = ((surface - background) * law.surface_share(age) for age in (start, exposure))
        if kind != COATING:
            old, new = (
                0.0 if clean else barriers.overlaid(cover, now, then, strength),
                barriers.entered(cover + strength, now - then),
            )
            return background + before * old + after * new - critical
        opened = law.spread(ingress, pt.maximum(end, start))
        old = 0.0 if clean else barriers.sealed_in(cover, now, then, opened)
        sealed = background + before * old + after * barriers.entered(cover, now - opened)
        return strength * sealed + (1 - strength) * law.chloride(ingress, cover, exposure) - critical

    return excess


class Physics:
    """The model's equations as functions of arrays, made once for all the spots that are tried."""

    def __init__(self, p: ChlorideParameters) -> None:
        self.p, self._excesses = p, dict[tuple[str, bool], Any]()

    @cached_property
    def corroded(self) -> Callable[..., Array]:
        return vectorised(lambda years, *rates: physics.corroded(physics.Corrosion(*rates), years), 4)

    @cached_property
    def time_to_corrode(self) -> Callable[..., Array]:
        return vectorised(
            lambda amount, *rates: physics.time_to_corrode(physics.Corrosion(*rates), amount), 4
        )

    def excess(self, kind: str, clean: bool) -> Callable[..., Array]:
        if type(self.p).own_law is not Definition.own_law:
            raise InputError(
                f"a {kind} is worked out by Fick’s law, which own_law replaces. Leave that treatment out."
            )
        if (kind, clean) not in self._excesses:
            self._excesses[kind, clean] = vectorised(_excess(self.p, kind, clean), 11)
        return self._excesses[kind, clean]


class ChlorideSurface:
    def __init__(self, equations: Physics, values: Draws, spots: int) -> None:
        p = equations.p
        self._p, self.spots, self._equations = p, spots, equations
        flat = {name: x[:, :spots].reshape(-1, *x.shape[2:]) for name, x in values.items()}
        first, self.restart, *self._rates, left = (flat[name] for name in FATE)
        self._terms = dict(zip(INGRESS_TERMS, flat[LOCAL_INGRESS].T.copy(), strict=True))
        for n, (renewed, ended) in enumerate(zip((0, *p.past_repairs), p.past_repairs, strict=False)):
            left = left - self.lost(ended - renewed - (self.restart if n else first), slice(None))
        waiting = self.restart if p.past_repairs else first
        self.start, self.to_damage = p.last_renewal + waiting, flat["time_to_crack"] - waiting
        self.start = np.where(left > 0, self.start, np.minimum(self.start, p.last_renewal))
        self.left: Array | None = left

    def lost(self, years: Array, rows: NDArray | slice) -> Array:
        return self._equations.corroded(years, *(x[rows] for x in self._rates))

    def time_to_lose(self, amount: Array, rows: NDArray | slice) -> Array:
        return self._equations.time_to_corrode(amount, *(x[rows] for x in self._rates))

    def behind(self, barrier: Barrier, rows: NDArray, renewed: int | None, usual: Array) -> Array:
        """Sealed-in chloride peaks and falls again, so the first crossing is looked for year after year."""
        p, each, is_new = self._p, barrier.treatment, renewed is not None or bool(self._p.past_repairs)
        origin = renewed if renewed is not None else p.last_renewal or p.coating_life
        own = {"background": "repair_background", "diffusion": "repair_diffusion"} if is_new else {}
        terms = [self._terms[own.get(name, name)][rows] for name in INGRESS_TERMS[:7]]
        strength = barrier.efficiency if each.kind == COATING else barrier.thickness
        fixed = [
            np.full(len(rows), barrier.start - origin),
            np.minimum(barrier.end - origin, 1e4),
            strength,
            *terms,
        ]
        found, waiting, before = np.full(len(rows), NEVER), np.arange(len(rows)), None
        for share, last in zip(_TIMES, (0, *_TIMES), strict=False):
            span = p.service_life + 1e-6 - usual[waiting]
            now = self._equations.excess(each.kind, barrier.start <= origin)(
                np.maximum(usual[waiting] + share * span - origin, 1e-6), *(x[waiting] for x in fixed)
            )
            over = now >= 0
            back = 0.0 if before is None else now[over] / (now[over] - before[over])
            found[waiting[over]] = usual[waiting[over]] + (share - back * (share - last)) * span[over]
            waiting, before = waiting[~over], now[~over]
        return found
