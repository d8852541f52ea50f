"""From a belief to a member's Pf by year, the year in which it loses its target, and when to act."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kaburi.inference.sensitivity.outcomes import Array, cheapest_within
from kaburi.models.common.assessment import phrases
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.leaning import PLAIN_SHARE
from kaburi.models.common.assessment.results import MEETS, Advice, Doubt, Headline
from kaburi.models.common.clock import plans
from kaburi.models.common.clock.courses import grouped, running_sum
from kaburi.models.common.clock.lives import LEAST_OF_NOTE, Clock, Lives, lives_of
from kaburi.models.common.clock.smoothing import smoothed

_TARGET_COV, _ROUGH_COV = 0.05, 0.1
_ENOUGH_LIVES, _MOST_LIVES = 8_000, 50_000
_GROUPS, _PLAN_GROUPS = 128, 16  # of neighbouring draws, whose scatter gives the errors
_LEAST_PF = 1e-12
_UNLIKELY_SURVIVAL = 0.1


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


@dataclass(frozen=True, eq=False)
class Prognosis:
    headline: Headline
    by_year: ByYear
    plans: list[Intervention]  # each action in its best year, or else its safest
    by_plan: xr.Dataset  # their Pf by run of years
    if_now: dict[str, Headline]  # by action
    next_year: tuple[float, float]  # Pf whatever came before, and its cov
    advice: Advice
    doubts: tuple[Doubt, ...]
    warnings: tuple[str, ...]
    lives: Lives  # the last of them


def _ratio(above: Array, below: Array) -> tuple[Array, Array]:
    """Of the sums over groups, and each group's part in its relative error. Of nothing it is 1."""
    top, bottom = above.sum(axis=0), below.sum(axis=0)
    parts = above / np.maximum(top, 1e-300) - below / np.maximum(bottom, 1e-300)
    return np.where(bottom > 1e-290, top / np.maximum(bottom, 1e-300), 1), parts * (top > 0)


class _Curve:
    """The weights of simulated lives, summed in groups, and the annual Pf that they give."""

    def __init__(self, clock: Clock) -> None:
        self.clock, self.lives, self.lived = clock, 0, 0
        self.steps = [age - clock.p.age for age in clock.steps]
        self.fails, self.alive = np.zeros((2, _GROUPS, len(clock.p.years)))
        self.drawn, self.proved, self.next_year = np.zeros((3, _GROUPS))
        self.later = np.zeros((_PLAN_GROUPS, len(clock.actions), *self.fails.shape[1:] * 2))

    def add(self, lives: Lives) -> None:
        # The sampler gets better as it goes, so the nth batch counts n times.
        for sums in (self.fails, self.alive, self.drawn, self.proved, self.next_year, self.later):
            sums *= self.lives / (self.lives + lives.count)
        self.lives, self.lived, edges = (
            self.lives + lives.count,
            self.lived + len(lives.rows),
            lives.edges(_GROUPS),
        )
        self.fails += grouped(lives.weight[:, None] * lives.left.fails, edges)
        self.alive += grouped(lives.weight[:, None] * lives.left.alive, edges)
        self.drawn += grouped(lives.drawn, edges)
        self.proved += grouped(lives.proved, edges)
        self.next_year += grouped(lives.drawn * lives.left.hazard[:, 0], edges)
        self.later += plans.later(lives, _PLAN_GROUPS)
        plans.check_standing(self.alive.sum())
        annual, self.parts = smoothed(*_ratio(self.fails, self.alive), self.steps)
        self.annual = np.minimum(annual, 1 - 1e-12)

    def rough(self, cov: float) -> NDArray:
        """The years of note whose error is over ``cov``."""
        standing = self.alive.sum(axis=0) > _UNLIKELY_SURVIVAL * self.alive[:, 0].sum()
        return standing & (self.annual > LEAST_OF_NOTE) & (np.linalg.norm(self.parts, axis=0) > cov)

    def within(self, starts: NDArray, ends: NDArray) -> xr.Dataset:
        """The chance of failing in each run of years, given survival to its start."""
        inside = (starts <= (years := np.arange(len(self.annual))[:, None])) & (years < ends)
        pf = -np.expm1(np.log1p(-self.annual) @ inside)
        error = (1 - pf) * np.linalg.norm(self.parts * self.annual / (1 - self.annual) @ inside, axis=0)
        floor = np.where(pf == 0, 3 / PLAIN_SHARE / self.lives, _LEAST_PF)
        bounded, pf = pf < floor, np.clip(pf, floor, 1)
        columns = {"pf": pf, "cov": np.where(bounded, 1, error / pf), "bounded": bounded}
        return xr.Dataset({name: ("year", values) for name, values in columns.items()})

    def by_plan(self) -> Array:
        """(1 + group, plan, year): the chance of failing, by all the lives and then without each group."""

        def without(values: Array, parts: Array) -> Array:
            return values * np.maximum(1 - np.concatenate([0 * parts[:1], parts]), 0)

        edges = np.arange(0, _GROUPS + 1, _GROUPS // _PLAN_GROUPS)
        annual = np.minimum(without(self.annual, grouped(self.parts, edges)), 1 - 1e-12)
        weight, after = grouped(self.alive[:, :1], edges), np.zeros((len(annual), *self.later.shape[1:]))
        for action, wait in np.ndindex(self.later.shape[1:3]):
            raw = _ratio(self.later[:, action, wait, wait:], weight)
            after[:, action, wait, wait:] = without(*smoothed(*raw, self.steps, wait))
        return plans.joined(annual * np.exp(running_sum(np.log1p(-annual[:, :-1]))), after)


def _weigh_plans(curve: _Curve, headline: Headline) -> tuple[list[Intervention], Array, dict[str, Headline]]:
    """Each action's best plan, its Pf by run of years, and that of acting now. A plan must meet the target by
    two errors."""
    clock, p, chances = curve.clock, curve.clock.p, curve.by_plan()
    risks, *others = plans.window_risks(p, chances)
    errors = np.std(others, axis=0) * np.sqrt(_PLAN_GROUPS - 1)
    upper = (risks + 2 * errors).max(axis=1)
    upper[0] = headline.pf
    if headline.bounded:
        upper = np.maximum(upper, headline.pf)
    costs, waits = plans.prices(clock) + clock.failure_cost * chances[0] @ p.discounts, plans.waits(clock)
    names = [clock.leave, *(action.name for action in clock.actions)]
    found, chosen, if_now = [], [], {}
    for name, own in zip(names, np.split(np.arange(len(costs)), np.flatnonzero(waits == 0)[1:]), strict=True):
        best = cheapest_within(headline.allowed, upper[own], costs[own])
        # Of plans that are as safe within their errors, the first.
        safest = np.argmax(risks[own].max(axis=1) <= upper[own].min())
        chosen.append(plan := own[safest if best is None else best])
        pf = max(float(risks[plan].max()), _LEAST_PF)
        found.append(Intervention(name, p.age + int(waits[plan]), pf, float(costs[plan]), best is not None))
        pf, error = (float(each[own[0], risks[own[0]].argmax()]) for each in (risks, errors))
        floor = min(headline.pf, 3 / PLAIN_SHARE / curve.lives) if pf == 0 else _LEAST_PF
        if_now[name] = replace(
            headline, pf=max(pf, floor), cov=1 if pf < floor else error / pf, bounded=pf < floor
        )
    return found, risks[chosen], if_now | {clock.leave: headline}


def _advice(clock: Clock, options: list[Intervention], lost: int | None, headline: Headline) -> Advice:
    p = clock.p
    if headline.bounded and not headline.meets_target and not lost:
        return Advice(
            "No action can be judged on a bound. Give annual_live_moment a distribution with a tail."
        )
    alone = f" Left alone, it misses the target from age {lost}." if lost else ""
    best = min((plan for plan in options if plan.meets_target), key=lambda plan: plan.cost, default=None)
    if best is None:
        cure = "Prop it; replace it." if lost == p.age + 1 else "Plan to act before then, and again later."
        return Advice(f"None of these actions suffices to age {p.service_life}.{alone} {cure}")
    if best.action == clock.leave:
        return Advice("leave it as it is.", clock.leave, does_nothing=True)
    words = next(action.words for action in clock.actions if action.name == best.action)
    return Advice(f"{words} {phrases.when(best.age, p.age)}.{alone}", best.action)


def _cautions(curve: _Curve) -> tuple[str, ...]:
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
    p, curve, years = clock.p, _Curve(clock), np.arange(len(clock.p.years))
    for lives in lives_of(clock, belief):
        curve.add(lives)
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
    options, risks, if_now = _weigh_plans(curve, headline)
    next_year, parts = _ratio(curve.next_year, curve.drawn)
    fallen = Doubt("By these inputs it should have failed already. Check the loads and the section.", MEETS)
    return Prognosis(
        headline=headline,
        by_year=ByYear(p.years.tolist(), **columns, target_lost=lost, p_survived=float(stood)),
        plans=options,
        by_plan=xr.Dataset({"pf": (("action", "year"), risks)}, {"action": list(if_now), "year": p.years}),
        if_now=if_now,
        next_year=(float(next_year), float(np.linalg.norm(parts))),
        advice=_advice(clock, options, lost, headline),
        doubts=(fallen,) if stood < _UNLIKELY_SURVIVAL else (),
        warnings=_cautions(curve),
        lives=lives,
    )
