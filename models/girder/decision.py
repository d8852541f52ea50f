"""Each draw's own failure probability under each action, and what the actions cost.

A draw's Pf is a sum over the exact chances of its steel left, so it is smooth in the draw, which a few
simulated girders for each would not be.
"""

import numpy as np
from scipy.special import ndtr

from kaburi.inference.sensitivity.outcomes import Array, Outcomes
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.girder.cable_states import RESOLUTION
from kaburi.models.girder.margins import Normal, failure_chance
from kaburi.models.girder.parameters import GirderParameters
from kaburi.models.girder.simulation import Setting, Trend, simulate, thinned

ACTIONS = ("leave", "regrout", "regrout and arrest", "regrout and strengthen")


def prices(p: GirderParameters) -> Array:
    return np.array([0, p.regrout_cost, p.regrout_cost + p.arrest_cost, p.regrout_cost + p.strengthen_cost])


def _times_ratio(ratio: Normal, moment: Array | float, scatter: Array | float) -> Normal:
    mean = ratio.mean[:, None]
    return Normal(mean, np.hypot(ratio.sd[:, None], mean * scatter)).scaled(moment)


def failure_by_action(p: GirderParameters, belief: Belief, setting: Setting) -> Array:
    """(draw, action)."""
    steel = setting.steel
    assert steel is not None
    few = thinned(belief, 256)
    girders = simulate(p, few, Setting.of(p, few), 1024)
    trend = Trend.of(girders)
    load = Normal(setting.load.mean[:, None], setting.load.sd[:, None])
    bonded = _times_ratio(setting.ratio, trend.moment, trend.scatter)
    unbonded = bonded.scaled(1 - p.unbonded_loss)
    least = None if setting.survived is None else unbonded.score(setting.survived[:, None])
    survives = (steel * (1 if least is None else ndtr(-least))).sum(axis=1)

    def failure(resistance: Normal) -> Array:
        joint = (steel * failure_chance(resistance, load, least)).sum(axis=1)
        return np.minimum(joint / np.maximum(survives, 1e-300), 1)

    regrouted = failure(bonded)
    mean, sd = girders.pooled(Normal(girders.calculated[:, 1], np.zeros(1)))
    arrested = failure_chance(_times_ratio(setting.ratio, mean, sd / max(mean, 1e-9)), load)[:, 0]
    treated = p.arrest_success * np.minimum(arrested, regrouted) + (1 - p.arrest_success) * regrouted
    strengthened = failure(bonded.scaled(1, p.strengthening or setting.live[:, None]))
    return np.column_stack([failure(unbonded), regrouted, treated, strengthened])


def outcomes(p: GirderParameters, pf: Array) -> Outcomes:
    """From each (draw, action)'s Pf. All actions are taken now."""
    return Outcomes(pf[:, 0], prices(p) + p.failure_cost * pf, ACTIONS, p.currency, floor=RESOLUTION)
