"""The least proof load that would show the target to be met, its risk, and its worth."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from kaburi.models.common.assessment.results import Headline
from kaburi.models.common.assessment.risk import Risk
from kaburi.models.common.loads.parameters import Rated
from kaburi.models.common.loads.rating import Loading, index_of
from kaburi.models.common.parameters.priors import Prior

AIM = 0.8  # of the Pf allowed: the assessment after the test must clear the target by its own error
_MOST_BROKEN = 0.5  # a test that would break more members than this is no proof load
# de Vries: the covs of the proof load's effect, of the traffic's, and of the traffic's change with time.
_UNCERTAINTIES = (0.10, 0.11, 0.10)

# From a multiple of the mean live load: the chance of failing under it, and the Pf of a survivor.
type Proved = Callable[[float], tuple[float, float]]


@dataclass(frozen=True)
class ProofLoad:
    loads: dict[str, float]  # by mode, beyond the dead load
    factor: float  # over the mean live load
    p_fails_under_it: float
    p_failure_after: float
    without_credit: dict[str, float]  # the loads that would be needed if nothing were known of the strength
    break_even_price: float | None  # None for want of prices
    worth_its_price: bool | None


def needs_proof(headline: Headline) -> bool:
    """Whether the member is known to miss its target, which a mere bound does not show."""
    return not (headline.meets_target or headline.bounded)


def load_without_credit(live: Prior, beta: float) -> float:
    """By FORM on g = θ_P·Q_P − θ_Q·C·Q. The three lognormal factors, of mean 1, make one."""
    proof, effect, trend = (math.log1p(cov**2) for cov in _UNCERTAINTIES)
    angle = np.linspace(0, np.pi / 2, 721)
    factor = np.exp((proof - effect - trend) / 2 + math.sqrt(proof + effect + trend) * beta * np.cos(angle))
    return float((factor * live.at_score(beta * np.sin(angle))).max())


def least_factor(proved: Proved, allowed: float) -> float | None:
    """None if no load would do that the member is likely to survive."""

    def shortfall(factor: float) -> float:
        return index_of(AIM * allowed) - index_of(proved(factor)[1])

    high = 1.0
    while proved(high)[0] < _MOST_BROKEN and high < 1000:
        high *= 2
    if proved(0.0)[0] >= _MOST_BROKEN or shortfall(0.0) <= 0:
        return None
    if proved(high)[0] >= _MOST_BROKEN:
        high = brentq(lambda factor: proved(factor)[0] - _MOST_BROKEN, 0, high, xtol=0.01)
    return None if shortfall(high) > 0 else brentq(shortfall, 0, high, xtol=2e-3)


def proof_load(
    p: Rated, tested: dict[str, Loading], proved: Proved, risk: Risk, dearest: float | None
) -> ProofLoad | None:
    """``dearest`` is the price of the dearest repair, where there are prices.

    The test is worth what it saves on the best plan without it, or on a new member where none suffices.
    """
    if (factor := least_factor(proved, risk.allowed)) is None:
        return None
    (broken, after), saved = proved(factor), None
    if dearest is not None:
        new = 2 * dearest if p.replacement_cost is None else p.replacement_cost
        costs, best = risk.costs.mean(axis=0), risk.choose()
        # A survivor's expected loss is that of the member left alone, in proportion to its Pf.
        loss = costs[0] * after / max(float(risk.risks[:, 0].mean()), after, 1e-300)
        saved = float((new if best is None else costs[best]) - broken * new - (1 - broken) * loss)
    return ProofLoad(
        loads={mode: factor * x.live.mean for mode, x in tested.items()},
        factor=factor,
        p_fails_under_it=broken,
        p_failure_after=after,
        without_credit={m: load_without_credit(x.live, index_of(risk.allowed)) for m, x in tested.items()},
        break_even_price=saved,
        worth_its_price=None if saved is None or p.proof_load_cost is None else p.proof_load_cost < saved,
    )
