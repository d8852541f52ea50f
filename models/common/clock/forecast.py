"""From a belief to a member's Pf by year, the year in which it loses its target, and when to act."""

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from kaburi.inference.pf.smooth.importance import PLAIN_SHARE
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment import phrases
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.results import MEETS, Advice, Doubt, Headline
from kaburi.models.common.assessment.risk import MARGIN, Risk, cheapest, safely_within
from kaburi.models.common.clock import plans
from kaburi.models.common.clock.curve import LEAST_PF, UNLIKELY_SURVIVAL, Curve, ratio
from kaburi.models.common.clock.lives import Clock, Lives, lives_of
from kaburi.models.common.clock.margins import Margins
from kaburi.models.common.clock.outcomes import outcomes_in_time
from kaburi.models.common.loads.rating import stopgap

_TARGET_COV, _ROUGH_COV = 0.05, 0.1
_ENOUGH_LIVES, _MOST_LIVES = 8_000, 50_000


@dataclass(frozen=True)
class ByYear:
    years: list[int]  # ages
    p_annual: list[float]  # given survival to the start of that year
    p_annual_cov: list[float]
    p_annual_bounded: list[bool]
    p_cumulative: list[float]  # given survival to today
    p_cumulative_cov: list[float]
    p_cumulative_bounded: list[bool]
    target_lost: int | None  # the first age at which the target is missed
    p_survived: float  # the chance that it had of standing until today


@dataclass(frozen=True)
class Intervention:
    action: str
    age: int
    p_failure: float  # in its worst run of years
    cost: float
    meets_target: bool
    holds_until: int  # the last age at which the target is met


@dataclass(frozen=True, eq=False)
class Prognosis:
    headline: Headline
    by_year: ByYear
    judged: xr.Dataset  # the Pf of the run of years that ends at each age
    plans: list[Intervention]  # each action in its best year, or else in that which holds the target longest
    by_plan: xr.Dataset  # their Pf by run of years
    if_now: dict[str, Headline]  # by action
    next_year: tuple[float, float]  # Pf whatever came before, and its cov
    advice: Advice
    doubts: tuple[Doubt, ...]
    warnings: tuple[str, ...]
    lives: Lives  # the last of them
    margins: Margins
    outcomes: Risk


def _weigh_plans(
    curve: Curve, headline: Headline
) -> tuple[list[Intervention], Array, dict[str, Headline], Array]:
    """Each action's best plan, its Pf by run of years, that of acting now, and every plan's Pf, cov
    and cost."""
    clock, p, chances = curve.clock, curve.clock.p, curve.by_plan()
    risks, *others = plans.window_risks(p, chances)
    errors = np.std(others, axis=0) * np.sqrt(len(others) - 1)
    lasts = np.cumprod(safely_within(headline.allowed, risks, errors), axis=1).sum(axis=1)
    nearest = np.arange(len(risks)), (risks + MARGIN * errors).argmax(axis=1)  # each plan's worst run
    worst, covs = risks[nearest], errors[nearest] / np.maximum(risks[nearest], 1e-300)
    worst[0], covs[0] = headline.pf, headline.spread
    if headline.bounded:
        worst = np.maximum(worst, headline.pf)
    safe = safely_within(headline.allowed, worst, worst * covs)
    costs, waits = plans.prices(clock) + clock.failure_cost * chances[0] @ p.discounts, plans.waits(clock)
    names = [clock.leave, *(action.name for action in clock.actions)]
    found, chosen, if_now = [], [], {}
    for name, own in zip(names, np.split(np.arange(len(costs)), np.flatnonzero(waits == 0)[1:]), strict=True):
        best = cheapest(safe[own], costs[own])
        longest = np.lexsort([chances[0, own].sum(axis=1), -lasts[own]])[0]
        chosen.append(plan := own[longest if best is None else best])
        pf = max(float(risks[plan].max()), LEAST_PF)
        age, held = p.age + int(waits[plan]), p.service_life if best is not None else p.age + int(lasts[plan])
        found.append(Intervention(name, age, pf, float(costs[plan]), best is not None, held))
        pf, error = (float(each[own[0], risks[own[0]].argmax()]) for each in (risks, errors))
        floor = min(headline.pf, 3 / PLAIN_SHARE / curve.lives) if pf == 0 else LEAST_PF
        if_now[name] = replace(
            headline, pf=max(pf, floor), cov=1 if pf < floor else error / pf, bounded=pf < floor
        )
    return found, risks[chosen], if_now | {clock.leave: headline}, np.array([worst, covs, costs])


def _advice(
    clock: Clock, risk: Risk, options: list[Intervention], lost: int | None, headline: Headline
) -> Advice:
    p = clock.p
    if headline.bounded and not headline.meets_target and not lost:
        return Advice(
            "No action can be judged on a bound. Give annual_live_moment a distribution with a tail."
        )
    if (best := risk.choose()) is not None:
        action, kind = risk.options[best], options[math.ceil(best / len(p.years))].action
        return replace(Advice.to(action), name=kind, words=action.after_a_survey(p.age))
    longest = max(options[1:], key=lambda plan: (plan.holds_until, -plan.cost))
    if longest.holds_until >= (lost or p.service_life):
        words = next(action.words for action in clock.actions if action.name == longest.action)
        when = phrases.when(longest.age, p.age)
        cure = f"To hold it to age {longest.holds_until}, {words} {when}; then act again."
    elif lost == p.age + 1:
        cure = stopgap("Prop it", "replace it", inspect_first=clock.inspect_first)
    else:
        cure = f"Plan to replace it by age {lost or p.service_life}."
    return Advice(f"No single action is enough to reach age {p.service_life}. {cure}")


def _aligned(found: Risk, pf: Array, covs: Array, costs: Array) -> Risk:
    """With the means that the advice rests on, which are known better, so that a report has one best plan."""
    found = found.refined(pf, covs)
    return replace(found, pf=found.risks[:, 0], costs=found.costs - found.costs.mean(axis=0) + costs)


def _cautions(curve: Curve) -> tuple[str, ...]:
    p, found = curve.clock.p, []
    if not p.target_period:
        found.append(
            f"The target has no period, so it is held against all {len(p.years)} years to come. If it is "
            "annual, set target_period."
        )
    if rough := int(curve.rough(_ROUGH_COV).sum()):
        found.append(f"The annual Pf has an error of over 10% in {rough} of the years: see p_annual_cov.")
    return tuple(found)


def forecast(clock: Clock, belief: Belief) -> Prognosis:
    p, curve, years = clock.p, Curve(clock), np.arange(len(clock.p.years))
    batches = []
    for lives in lives_of(clock, belief):
        curve.add(lives)
        batches.append(Margins.of(clock, lives))
        aim = _TARGET_COV if curve.lived < _ENOUGH_LIVES else 0.9 * _ROUGH_COV
        if curve.lived >= _MOST_LIVES or not curve.rough(aim).any():
            break
    judged = curve.within(*p.windows)
    headline = Headline.of(clock.measure, judged.isel(year=np.argmax(judged["pf"].values)), p.window_beta)
    headline = replace(headline, pf=min(headline.pf, 1 - 1e-6))
    missed = p.years[(judged["pf"].values > headline.allowed) & ~judged["bounded"].values]
    lost, stood = int(missed[0]) if missed.size else None, curve.alive[:, 0].sum() / curve.proved.sum()
    columns = {
        f"p_{name}{suffix}": chances[key].values.tolist()
        for name, starts in (("annual", years), ("cumulative", 0 * years))
        for chances in [curve.within(starts, years + 1)]
        for key, suffix in (("pf", ""), ("cov", "_cov"), ("bounded", "_bounded"))
    }
    options, risks, if_now, weighed = _weigh_plans(curve, headline)
    risk = _aligned(outcomes_in_time(clock, belief), *weighed)
    next_year, parts = ratio(curve.next_year, curve.drawn)
    fallen = Doubt("By these inputs it should have failed already. Check the loads and the section.", MEETS)
    return Prognosis(
        headline=headline,
        by_year=ByYear(p.years.tolist(), **columns, target_lost=lost, p_survived=float(stood)),
        judged=judged.assign_coords(year=p.years),
        plans=options,
        by_plan=xr.Dataset(
            {"pf": (("action", "year"), risks)},
            {"action": list(if_now), "year": p.years},
            {"cost_unit": clock.cost_unit},
        ),
        if_now=if_now,
        next_year=(float(next_year), float(np.linalg.norm(parts))),
        advice=_advice(clock, risk, options, lost, headline),
        doubts=(fallen,) if stood < UNLIKELY_SURVIVAL else (),
        warnings=_cautions(curve),
        lives=lives,
        margins=Margins.joined(batches),
        outcomes=risk,
    )
