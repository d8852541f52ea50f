"""How far Cornell's β moves over the plausible range of each input that the paper does not give."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kaburi.inference.errors import InputError
from kaburi.inference.processes import side_by_side
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import BAND
from kaburi.models.common.parameters.priors import Prior
from kaburi.models.girder.graph import SCENARIOS
from kaburi.models.girder.parameters import GirderParameters
from kaburi.models.girder.simulation import Setting, simulate, some_of, thinned
from kaburi.reports.formatting import figures

# Factors on the default. The ranges are themselves assumed.
PLAUSIBLE = {
    "weibull_scale": (0.9, 1.1),
    "weibull_shape": (0.6, 1.5),
    "peak_weibull_shape": (0.6, 1.5),
    "peak_scale_ratio": (0.85, 1.2),
    "effective_prestress": (0.9, 1.1),
    "live_load_factor": (0.85, 1.15),
    "redistribution": (0.5,),
    "pit_step": (0.5, 2.0),
    "worst_section_loss": (0.85, 1.15),
    "wire_elongation": (0.75, 1.25),
    "cable_depths": (0.92, 1.04),
    "web_width": (0.75, 1.35),
}
_DRAWS, _GIRDERS = 256, 512


@dataclass(frozen=True, eq=False)
class Swing:
    name: str
    source: str
    span: str  # the range, in words
    lowest: Array  # β of each scenario
    highest: Array


def _betas(p: GirderParameters, belief: Belief) -> Array:
    girders = simulate(p, belief, Setting.of(p, belief), _GIRDERS)
    return np.array([girders.cornell(name)[0] for name in SCENARIOS])


def _scaled(p: GirderParameters, name: str, factor: float) -> Any:
    value, unit = getattr(p, name), p.parameters()[name].unit
    if name == "cable_depths":  # they stay inside the girder
        factor = min(factor, (1 + p.girder_depth / max(value)) / 2)
    if isinstance(value, tuple):
        return [f"{factor * each} {unit}" for each in value]
    return f"{factor * (value.mean if isinstance(value, Prior) else value)} {unit}"


def _varied(p: GirderParameters, name: str) -> Iterator[GirderParameters]:
    for factor in PLAUSIBLE[name]:
        with suppress(InputError):  # an end that this girder can't reach, such as a prestress above yield
            yield p.replace(**{name: _scaled(p, name, factor)})


def _ends(p: GirderParameters, belief: Belief, few: Belief, name: str) -> tuple[str, Iterator[Array]]:
    factors = PLAUSIBLE[name]
    words = " to ".join(f"× {factor:g}" for factor in factors)
    if name not in few.draws:
        return words, (_betas(other, other.rebuilt(few)) for other in _varied(p, name))
    values = [factor * few.draws[name] for factor in factors]
    if p.preset == "field" or belief.updated:  # its own interval says better what is plausible
        ends = np.quantile(belief.draws[name], BAND)
        words = f"{figures(ends[0])} to {figures(ends[1])} {p.parameters()[name].unit}".strip()
        values = [np.full(few.count, end) for end in ends]
        if belief.trace is not None and name in belief.trace["posterior"].attrs["sampled"].splitlines():
            # Data tie it to other inputs, as shape to scale, so those must move with it.
            order, tenth = np.argsort(belief.draws[name]), max(belief.count // 10, 1)
            tails = (thinned(some_of(belief, rows), _DRAWS) for rows in (order[:tenth], order[-tenth:]))
            return words, (_betas(p, tail) for tail in tails)
    return words, (_betas(p, replace(few, draws={**few.draws, name: value})) for value in values)


def swings(p: GirderParameters, belief: Belief, stated: Array) -> list[Swing]:
    """One input at a time, widest first, with the rest of the belief held. The study's own are left alone.

    Each is a difference between small runs on the same random numbers, added to the full run's β.
    """
    few = thinned(belief, _DRAWS)
    offset = stated - _betas(p, few)

    def swing(name: str) -> Swing:
        span, ends = _ends(p, belief, few, name)
        betas = np.array([stated, *(end + offset for end in ends)])
        return Swing(name, p.provenance(name).source, span, betas.min(axis=0), betas.max(axis=0))

    found = side_by_side([partial(swing, name) for name in PLAUSIBLE if p.provenance(name).source != "user"])
    return sorted(found, key=lambda swing: swing.lowest[0] - swing.highest[0])
