"""Each draw's own failure probability under each action, and what the actions cost.

A draw's Pf is a sum over the exact chances of its steel left, so it is smooth in the draw, which a few
simulated girders for each would not be.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.risk import Action, Risk
from kaburi.models.common.loads.rating import LEAST_FACTOR, factor_at
from kaburi.models.girder.cable_states import RESOLUTION
from kaburi.models.girder.margins import Normal, failure_chance
from kaburi.models.girder.parameters import GirderParameters
from kaburi.models.girder.simulation import Girders, Setting, Trend, simulate, thinned

ACTIONS = ("leave", "regrout", "regrout and arrest", "regrout and strengthen")
PRICES = ("regrout_cost", "arrest_cost", "strengthen_cost")
_ROUNDS = (800, 800, 800, 800)  # draws, from which the next learn where to shift


def prices(p: GirderParameters, grouted: bool) -> Array:
    regrout, arrest, strengthen = map(p.price, PRICES)
    if grouted:  # then regrouting changes nothing, and the other works need none
        return np.array([0, regrout, arrest, strengthen])
    return np.array([0, regrout, regrout + arrest, regrout + strengthen])


def _times_ratio(ratio: Normal, moment: Array | float, scatter: Array | float) -> Normal:
    mean = ratio.mean[:, None]
    return Normal(mean, np.hypot(ratio.sd[:, None], mean * scatter)).scaled(moment)


def pilot(p: GirderParameters, belief: Belief) -> Girders:
    """Enough girders for a trend."""
    few = thinned(belief, 256)
    return simulate(p, few, Setting.of(p, few), 1024)


def failure_by_action(p: GirderParameters, girders: Girders, setting: Setting) -> Array:
    """(draw, action)."""
    steel, trend = setting.steel, Trend.of(girders)
    assert steel is not None
    load = Normal(setting.load.mean[:, None], setting.load.sd[:, None])
    bonded = _times_ratio(setting.ratio, trend.moment, trend.scatter)
    unbonded = bonded.scaled(setting.bond[:, None])
    unbroken = _times_ratio(setting.ratio, *girders.unbroken)
    then = unbonded if p.fracture_ended else unbroken.scaled(setting.bond[:, None])
    least = None if setting.survived is None else then.score(setting.survived[:, None])
    survives = (steel * (1 if least is None else ndtr(-least))).sum(axis=1)

    def failure(resistance: Normal) -> Array:
        joint = (steel * failure_chance(resistance, load, least)).sum(axis=1)
        return np.minimum(joint / np.maximum(survives, 1e-300), 1)

    regrouted = failure(bonded)
    arrested = failure_chance(unbroken, load)[:, 0]
    treated = p.arrest_success * np.minimum(arrested, regrouted) + (1 - p.arrest_success) * regrouted
    strengthened = failure(bonded.scaled(1, p.strengthening or setting.live[:, None]))
    return np.column_stack([failure(unbonded), regrouted, treated, strengthened])


def outcomes(p: GirderParameters, pf: Array, grouted: bool) -> Risk:
    """From each (draw, action)'s Pf. All actions are taken now."""
    costs, unit = prices(p, grouted) + p.price("failure_cost") * pf, p.currency
    if set(PRICES) & set(p.unpriced):  # the actions are listed from least to most work
        costs, unit = np.broadcast_to(np.arange(len(ACTIONS), dtype=float), pf.shape), "steps of work"
    actions = [
        Action.nothing(ACTIONS[0], "leave it as it is."),
        *(Action.work(x, f"{x.removeprefix('regrout and ' * grouted)} now") for x in ACTIONS[1:]),
    ]
    allowed = float(ndtr(-p.target_beta))
    return Risk.of(
        actions, pf=pf[:, 0], risks=pf, costs=costs, cost_unit=unit, floor=RESOLUTION, allowed=allowed
    )


def _at_the_rating(p: GirderParameters, girders: Girders, setting: Setting) -> Array:
    """Each draw's Pf under the live load at which they just meet the target together."""

    def pf(factor: float) -> Array:
        load = Normal(setting.load.mean + (factor - 1) * setting.live, factor * setting.load.sd)
        return (steel * failure_chance(resistance, Normal(load.mean[:, None], load.sd[:, None]))).sum(axis=1)

    steel, trend = np.asarray(setting.steel), Trend.of(girders)
    resistance = _times_ratio(setting.ratio, trend.moment, trend.scatter).scaled(setting.bond[:, None])
    factor = factor_at(lambda x: float(np.mean(setting.weight * pf(x))), float(ndtr(-p.target_beta)), 0.03)
    return pf(max(factor, LEAST_FACTOR))


def importance_draws(p: GirderParameters, belief: Belief, girders: Girders) -> tuple[Belief, Setting]:
    """Where a few of a belief's draws hold most of its Pf, these hold it evenly."""
    sampler = belief.importance_sampler(tuple(belief.draws))
    for done, count in enumerate((*_ROUNDS, belief.count)):
        sample = sampler.sample(count)
        drawn = replace(belief, draws=sample.values, count=count)
        setting = replace(Setting.of(p, drawn, steel=True), weight=sample.weight)
        if done < len(_ROUNDS):
            goals = np.vstack([failure_by_action(p, girders, setting).T, _at_the_rating(p, girders, setting)])
            sampler.adapt(sample, sample.weight * goals)
    return drawn, setting
