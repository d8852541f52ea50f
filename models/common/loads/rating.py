"""The factor on the live load at which the target is just met, and what follows from it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from scipy.optimize import brentq

from kaburi.inference.sensitivity.outcomes import beta_of
from kaburi.models.common.assessment.risk import MARGIN
from kaburi.models.common.loads.parameters import CONDITION_FACTORS, Rated
from kaburi.models.common.parameters.priors import Prior

LEAST_FACTOR, MOST_FACTOR = 1e-3, 1024.0
_LIVE_FACTORS = {"inventory": 1.75, "operating": 1.35}
_LEAST_OF_USE = 10  # % of the live load
_OPTIONAL = {"optional": True}


@dataclass(frozen=True)
class Loading:
    """Of one mode of failure, in kN·m or kN."""

    dead: float  # its mean
    live: Prior


@dataclass(frozen=True)
class Permitted:
    weight: float  # kN, as described
    effects: dict[str, float]  # by mode, with impact
    permitted_weight: float  # kN, on the same axles, for the whole period judged
    permitted_today: float


@dataclass(frozen=True)
class Rating:
    factor: float  # for the whole period judged; 0 if the dead load alone misses the target
    factor_error: float
    today: float
    years: list[int] | None = field(default=None, metadata=_OPTIONAL)
    by_year: list[float] | None = field(default=None, metadata=_OPTIONAL)
    vehicle: Permitted | None = field(default=None, metadata=_OPTIONAL)
    aashto: dict[str, dict[str, float]] | None = field(default=None, metadata=_OPTIONAL)  # by mode and level


def index_of(pf: float) -> float:
    """A β that is finite, for a search."""
    return float(beta_of(min(max(pf, 1e-300), 1 - 1e-15)))


def factor_at(pf: Callable[[float], float], allowed: float, within: float = 1e-3) -> float:
    """Where ``pf``, which rises with the factor, reaches ``allowed``."""
    low, high = LEAST_FACTOR, 1.0
    while pf(high) < allowed:
        if high >= MOST_FACTOR:
            return high
        low, high = high, 2 * high
    if low < 1 and pf(low) >= allowed:
        return 0.0
    return brentq(lambda factor: index_of(pf(factor)) - index_of(allowed), low, high, rtol=within)


def rating_factor(pf: Callable[[float], tuple[float, float]], allowed: float) -> tuple[float, float]:
    """With its standard error. ``pf`` gives a Pf and its cov."""
    if not (factor := factor_at(lambda factor: pf(factor)[0], allowed)):
        return 0.0, 0.0
    (below, cov), (above, _) = pf(factor), pf(1.05 * factor)
    slope = math.log(max(above, 1e-300) / max(below, 1e-300)) / 0.05
    return factor, factor * min(cov / max(slope, 1e-9), 1)


def stopgap(now: str, then: str, *, inspect_first: bool) -> str:
    """Advice that makes the member safe now. With ``inspect_first``, what follows waits for an inspection."""
    return f"{now} now{'; inspect before you' if inspect_first else ', then'} {then}."


def last_resort(factor: float, error: float, *, inspect_first: bool = False) -> str:
    """What is left to do at this rating, where no action of the study suffices."""
    if (percent := math.floor(100 * (factor - MARGIN * error))) < _LEAST_OF_USE:
        return f"Nor is any load limit. {stopgap('Prop it', 'replace it', inspect_first=inspect_first)}"
    limit = f"Limit the live load to {percent}%"
    return stopgap(limit, "strengthen it further or replace it", inspect_first=inspect_first)


def aashto_factor(resistance: float, structure: float, wearing: float, live: float, level: str) -> float:
    """RF of the Manual for Bridge Evaluation, for a factored ``resistance``, DC, DW and LL + IM."""
    return (resistance - 1.25 * structure - 1.5 * wearing) / (_LIVE_FACTORS[level] * live)


def _aashto(p: Rated, loadings: dict[str, Loading]) -> dict[str, dict[str, float]]:
    found, effects = {}, p.vehicle_effects()
    for mode, nominal in p.nominal_resistances.items():
        assert p.condition and p.resistance_factor
        resistance = CONDITION_FACTORS[p.condition] * p.system_factor * p.resistance_factor * nominal
        dead = [share * loadings[mode].dead for share in (1 - p.wearing_share, p.wearing_share)]
        if live := effects.get(mode, loadings[mode].live.mean):
            found[mode] = {x: aashto_factor(resistance, dead[0], dead[1], live, x) for x in _LIVE_FACTORS}
    return found


def rating_of(
    p: Rated,
    loadings: dict[str, Loading],
    factor: tuple[float, float],
    by_year: dict[int, float] | None = None,
) -> Rating:
    """A vehicle is permitted if, overloaded, its effect in no mode exceeds the rated live load's mean."""
    years, factors = (list(by_year), list(by_year.values())) if by_year else (None, None)
    today, vehicle = factors[0] if factors else factor[0], None
    if p.vehicle:
        effects, weight = p.vehicle_effects(), p.vehicle.weight
        room = min(x.live.moments()[0] / effects[mode] for mode, x in loadings.items()) / p.overload
        vehicle = Permitted(weight, effects, factor[0] * room * weight, today * room * weight)
    return Rating(*factor, today, years, factors, vehicle, _aashto(p, loadings) or None)
