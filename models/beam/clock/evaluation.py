"""From a belief to a beam's Pf by year, the year in which it loses its target, and when to act."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr

from kaburi.inference.errors import InputError
from kaburi.inference.posterior.latent import informed_variables
from kaburi.inference.sensitivity.outcomes import Array, Outcomes, cheapest_within
from kaburi.models.beam import evaluation
from kaburi.models.beam.clock import plans
from kaburi.models.beam.clock.parameters import ClockParameters
from kaburi.models.beam.clock.simulation import LEAVE, PLAIN_SHARE, LifeSampler, running_sum
from kaburi.models.common.assessment import phrases
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.results import MEETS, Advice, Assessment, Doubt, Headline

_TARGET_COV, _ROUGH_COV = 0.04, 0.1
_MOST_BEAMS, _BEAMS_A_DRAW = 60_000, 4
_GROUPS, _PLAN_GROUPS = 128, 16  # of neighbouring draws, whose scatter gives the errors
_LEAST_PF, _LEAST_OF_NOTE = 1e-12, 1e-8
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


@dataclass(frozen=True)
class ClockFindings(evaluation.BeamFindings):
    by_year: ByYear
    plans: list[Intervention]  # each action in its best year, or else its safest


@dataclass(frozen=True, eq=False)
class _Sums:
    """Weights of simulated beams, a row for each group."""

    fails: Array  # (group, year)
    alive: Array  # (group, year), at its start
    weights: Array  # (group, 3): as drawn, as proved, and of failure next year whatever came before
    by_plan: Array  # (plan group, plan, year)
    by_plan_group: Array
    beams: int

    def within(self, starts: NDArray, ends: NDArray) -> xr.Dataset:
        """The chance of failing in each run of years, given survival to its start."""
        total = running_sum(self.fails)
        failed = self.fails if (ends - starts == 1).all() else total[:, ends] - total[:, starts]
        pf, cov = _ratio(failed, self.alive[:, starts])
        floor = np.where(pf == 0, 3 / PLAIN_SHARE / self.beams, _LEAST_PF)
        bounded = pf < floor
        columns = {"pf": np.clip(pf, floor, 1), "cov": np.where(bounded, 1, cov), "bounded": bounded}
        return xr.Dataset({name: ("year", values) for name, values in columns.items()})


def _ratio(above: Array, below: Array) -> tuple[Array, Array]:
    """Of the sums over groups, with its cov. Where nothing is left standing it is 1."""
    top, bottom = above.sum(axis=0), below.sum(axis=0)
    parts = above / np.maximum(top, 1e-300) - below / np.maximum(bottom, 1e-300)
    return np.where(bottom > 1e-290, top / np.maximum(bottom, 1e-300), 1), np.sqrt((parts**2).sum(axis=0))


def _grouped(values: Array, groups: int) -> Array:
    return np.array([part.sum(axis=0) for part in np.array_split(values, groups)])


def _check_standing(weight: float) -> None:
    if not weight > 0:
        raise InputError("No simulated beam could have stood until today. Check the loads and their units.")


def _simulate(p: ClockParameters, belief: Belief) -> _Sums:
    """Only what data bear on is held at its draws, so that the far tail of the rest is reached."""
    learned = {rv.name for rv in informed_variables(belief.model)} if belief.survey else set()
    sampler = LifeSampler(p, belief, {name: x for name, x in belief.draws.items() if name in learned})
    total, years = None, np.arange(len(p.years))
    while True:
        lives = sampler.batch()
        left, weight = lives.courses[LEAVE], lives.weight[:, None]
        weights = np.column_stack([lives.drawn, lives.proved, lives.drawn * left.hazard[:, 0]])
        parts = (
            *(_grouped(x, _GROUPS) for x in (weight * left.fails, weight * left.alive, weights)),
            plans.failures(p, lives, _PLAN_GROUPS),
            _grouped(lives.weight, _PLAN_GROUPS),
            sampler.count,
        )
        total = _Sums(*map(np.add, parts, vars(total).values())) if total else _Sums(*parts)  # type: ignore[arg-type]
        annual = total.within(years, years + 1)
        rough = (annual["cov"] > _TARGET_COV) & (annual["pf"] > _LEAST_OF_NOTE)
        if not (sampler.dimension and total.beams < _MOST_BEAMS and rough.any()):
            _check_standing(total.alive.sum())
            return total


def outcomes(p: ClockParameters, belief: Belief) -> Outcomes:
    """A draw's risks carry the weight of its having stood until today, so that their mean is the belief's."""
    sampler = LifeSampler(p, belief, belief.draws)
    batches = [sampler.batch() for _ in range(_BEAMS_A_DRAW if sampler.dimension else 1)]
    _check_standing(total := sum(lives.weight.sum() for lives in batches))
    chances = np.sum([plans.failures(p, lives, 1)[0] for lives in batches], axis=0) / total
    start, end = (each[plans.window_risks(p, chances).argmax(axis=1)] for each in plans.windows(p))

    def failed_by(ends: Array, discount: Array) -> Array:
        found = sum(lives.weight[:, None] * plans.failed_by(p, lives, ends, discount) for lives in batches)
        return np.asarray(found) * sampler.count / total

    before, after = (failed_by(ends, np.ones(len(p.years))) for ends in (start, end))
    alive = 1 - before.mean(axis=0)
    risks = np.where(alive > 1e-9, np.maximum(after - before, 0) / np.maximum(alive, 1e-9), 1)
    costs = plans.prices(p) + p.failure_cost * failed_by(np.full(len(end), len(p.years)), plans.discounts(p))
    starts = plans.waits(p).astype(float)
    starts[0] = len(p.years)
    rows = slice(belief.count)
    return Outcomes(
        risks[rows, 0],
        costs[rows],
        plans.names(p),
        evaluation.COST_UNIT,
        starts=starts,
        discount_rate=p.interest,
        floor=1 / belief.count if p.demand.fixed or np.isfinite(p.demand.upper) else 1e-300,
        risks=risks[rows],
        allowed=float(ndtr(-p.window_beta)),
    )


def _weigh_plans(p: ClockParameters, sums: _Sums, headline: Headline) -> tuple[list[Intervention], Array]:
    """Each action's best plan, and its Pf by run of years. A plan must meet the target by two errors."""
    chances = sums.by_plan.sum(axis=0) / sums.by_plan_group.sum()
    by_group = plans.window_risks(p, sums.by_plan / np.maximum(sums.by_plan_group, 1e-300)[:, None, None])
    risks = plans.window_risks(p, chances)
    upper = (risks + 2 * by_group.std(axis=0, ddof=1) / np.sqrt(_PLAN_GROUPS)).max(axis=1)
    upper[0] = headline.pf
    if headline.bounded:
        upper = np.maximum(upper, headline.pf)
    costs = plans.prices(p) + p.failure_cost * chances @ plans.discounts(p)
    listed, found, chosen = plans.listed(p), [], []
    for action in (LEAVE, *plans.actions(p)):
        own = np.flatnonzero([name == action for name, _ in listed])
        best = cheapest_within(headline.allowed, upper[own], costs[own])
        chosen.append(plan := own[upper[own].argmin() if best is None else best])
        pf = max(float(risks[plan].max()), _LEAST_PF)
        found.append(Intervention(action, p.age + listed[plan][1], pf, float(costs[plan]), best is not None))
    return found, risks[chosen]


def _advice(p: ClockParameters, options: list[Intervention], lost: int | None, headline: Headline) -> Advice:
    if headline.bounded and not headline.meets_target and not lost:
        return Advice(
            "No action can be judged on a bound. Give annual_live_moment a distribution with a tail."
        )
    alone = f" Left alone, it misses the target from age {lost}." if lost else ""
    best = min((plan for plan in options if plan.meets_target), key=lambda plan: plan.cost, default=None)
    if best is None:
        cure = "Prop it; replace it." if lost == p.age + 1 else "Plan to act before then, and again later."
        return Advice(f"None of these actions suffices to age {p.service_life}.{alone} {cure}")
    if best.action == LEAVE:
        return Advice("leave it as it is.", LEAVE, does_nothing=True)
    words = {
        plans.RESTRICT: f"restrict the load to {p.restricted_load:.0%}",
        plans.STRENGTHEN: f"strengthen it by {p.strengthening - 1:.0%}",
        plans.REPAIR: "renew the cover and lost steel",
    }
    return Advice(f"{words[best.action]} {phrases.when(best.age, p.age)}.{alone}", best.action)


def _measure(p: ClockParameters) -> str:
    if p.window == len(p.years):
        return f"bending failure by age {p.service_life}"
    return (
        f"bending failure in the worst {f'{p.window} years' if p.window > 1 else 'year'} to age "
        f"{p.service_life}"
    )


def _doubts(p: ClockParameters, belief: Belief, sums: _Sums, headline: Headline, stood: float) -> list[Doubt]:
    found = []
    oldest = max((table.values("age", 0).max() for table in belief.survey.values()), default=0)
    if oldest >= p.age + 1:
        found.append(Doubt(f"The data reach age {oldest:g}, but age is {p.age}. Set age.", blind=True))
    if p.corroded:
        text = "The bars have corroded, yet nothing corrodes them further. Give chloride or carbonation."
        found.append(Doubt(text, MEETS))
    if p.attack and p.preset == "paper" and not p.stated("corrosion_scatter"):
        found.append(evaluation.AREA_ONLY)
    if stood < _UNLIKELY_SURVIVAL:
        text = "By these inputs the beam should have failed already. Check the loads and the section."
        found.append(Doubt(text, MEETS))
    if belief.survey and headline.meets_target:  # the engine searches beyond the posterior's draws
        own, cov = _ratio(sums.weights[:, 2], sums.weights[:, 0])
        missed = float(evaluation.estimate_of(p, belief, "g")["pf_lower"]) - own * (1 + 2 * cov)
        if headline.pf + missed * p.window > headline.allowed:
            text = (
                "The posterior’s draws miss a far tail that could turn the verdict. Raise draws under "
                "[sampler]."
            )
            found.append(Doubt(text, MEETS))
    return found


def evaluate(p: ClockParameters, belief: Belief) -> Assessment:
    sums, years = _simulate(p, belief), np.arange(len(p.years))
    annual, cumulative = sums.within(years, years + 1), sums.within(0 * years, years + 1)
    judged = sums.within(*plans.windows(p))
    worst = judged.isel(year=int(np.argmax(judged["pf"].values)))
    headline = Headline.of(_measure(p), worst, p.window_beta)
    headline = replace(headline, pf=min(headline.pf, 1 - 1e-6))
    missed = p.years[(judged["pf"].values > headline.allowed) & ~judged["bounded"].values]
    lost, stood = int(missed[0]) if missed.size else None, sums.alive[:, 0].sum() / sums.weights[:, 1].sum()
    columns = {
        f"p_{name}{suffix}": curve[key].values.tolist()
        for name, curve in (("annual", annual), ("cumulative", cumulative))
        for key, suffix in (("pf", ""), ("cov", "_cov"), ("bounded", "_bounded"))
    }
    by_year = ByYear(p.years.tolist(), **columns, target_lost=lost, p_survived=float(stood))
    options, risks = _weigh_plans(p, sums, headline)
    costs = {plan.action: plan.cost for plan in options}
    found = evaluation.assessment_of(
        p, belief, headline, outcomes(p, belief), _advice(p, options, lost, headline), costs
    )
    cautions = []
    if not p.target_period:
        cautions.append(
            f"The target has no period, so it is held against all {len(years)} years to come. If it is "
            "annual, set target_period."
        )
    if (rough := (annual["cov"] > _ROUGH_COV) & (annual["pf"] > _LEAST_OF_NOTE) & ~annual["bounded"]).any():
        cautions.append(
            f"The annual Pf has an error of over 10% in {int(rough.sum())} of the years: see p_annual_cov."
        )
    by_plan = xr.Dataset({"pf": (("action", "year"), risks)}, {"action": list(costs), "year": p.years})
    return replace(
        found,
        findings=ClockFindings(**vars(found.findings), by_year=by_year, plans=options),
        details=found.details | {"by_plan": by_plan},
        doubts=(*found.doubts, *_doubts(p, belief, sums, headline, stood)),
        warnings=(*found.warnings, *cautions),
    )
