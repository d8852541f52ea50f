"""From a belief about the rates to the deck's curves, its plans and the front."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kaburi.inference.errors import InputError, suggest
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.inference.sensitivity.reweighting import standard_error
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import BAND, Interval
from kaburi.models.common.assessment.results import MEETS, MERGED, Advice, Assessment, Doubt, Headline
from kaburi.models.common.assessment.risk import Action, Risk, mean_and_error, safely_within
from kaburi.models.multistate import fit, optimisation, physics, plans
from kaburi.models.multistate.decks import ConstantDecks, Decks, PhasedDecks, StagedDecks
from kaburi.models.multistate.laws.choice import Law, fit_of, is_papers_chain, law_of, with_its_law
from kaburi.models.multistate.parameters import LATEST, MultistateParameters
from kaburi.models.multistate.records import grade_tables, groups_in, own_run
from kaburi.models.multistate.stages import SPOTS
from kaburi.reports.formatting import counted, figures

_STATISTICS = ("mean", "lower", "upper")
_LEAST_PF = 1e-300
_SURELY = 0.5
_SPOTS_IN_TAIL = 2


@dataclass(frozen=True)
class Plan:
    repairs: str
    cost: float
    cost_lower: float
    cost_upper: float
    cost_charged: float
    cost_expected: float
    loss: float
    availability: float
    availability_lower: float
    availability_upper: float
    mean_availability: float
    p_within_budget: float
    p_best: float


@dataclass(frozen=True)
class Schedule:
    cost: float
    mean_availability: float
    repair_rates: list[list[float]]
    periods: list[list[int]] | None = field(default=None, metadata={"optional": True})


@dataclass(frozen=True)
class MultistateFindings:
    states: list[str]
    present: list[float]
    years: list[int]
    unrepaired: dict[str, list] = field(metadata=MERGED)
    mean_time_to_unavailability: Interval
    mean_time_to_failure: Interval
    currency: str
    no_repair: Plan
    plans: dict[str, Plan]
    best_plan: int
    plan: int
    planned: dict[str, list]
    front: list[Schedule]
    optimised: Schedule | None
    group_rates: dict[str, Interval]
    stays: Law
    review: fit.Review = field(metadata=MERGED)


type MultistateAssessment = Assessment[MultistateParameters, MultistateFindings]


def _decks(p: MultistateParameters, belief: Belief) -> Decks:
    """Just one draw if nothing is uncertain."""
    if not is_papers_chain(p, belief.survey):
        paced = "years" in law_of(p, belief.survey).parts
        values = belief.values(["law_unknowns", *(["coming_pace_spot"] if paced else [])])
        unknowns = values["law_unknowns"]
        unknowns = unknowns if paced or np.ptp(unknowns, axis=0).any() else unknowns[:1]
        return PhasedDecks.of(p, belief.survey, unknowns, values.get("coming_pace_spot"))
    values = belief.values(["rates", "present", *(["stage_entries"] if p.by_stages else [])])
    rates, present = values["rates"], values["present"]
    decks = (
        StagedDecks(rates, present, values["stage_entries"]) if p.by_stages else ConstantDecks(rates, present)
    )
    return decks if np.ptp(np.hstack([rates, present]), axis=0).any() else decks.take(np.zeros(1, int))


def _safe(p: MultistateParameters, pf: Array, weights: Array | None = None) -> NDArray[np.bool_]:
    """By plan, from each draw's Pf. One draw means that nothing is uncertain."""
    return safely_within(p.allowed, *mean_and_error(pf, weights))


def _rule(p: MultistateParameters, options: plans.PlanOptions) -> Callable[[Array], int]:
    """The cheapest plan within the budget that meets the target, unless the study has its own objective."""
    cost, own_objective = options.cost, p.preset == "paper" or p.stated("objective")

    def rule(weights: Array) -> int:
        weights = weights if len(cost) > 1 else np.ones(1)
        pf, price, loss = (weights @ x for x in (options.pf, cost, options.loss))
        safe = np.flatnonzero(_safe(p, options.worst, weights) & (price <= p.cap))
        if own_objective or not safe.size:
            return int(plans.best_plans(p, pf, price, loss))
        return int(safe[(price + loss)[safe].argmin()])

    return rule


def _judged_plan(p: MultistateParameters, options: plans.PlanOptions) -> int:
    return _rule(p, options)(np.full(len(options.pf), 1 / len(options.pf))) if p.plan is None else p.plan


def _outcomes(p: MultistateParameters, options: plans.PlanOptions, count: int) -> Risk:
    shape = count, options.pf.shape[1]
    nothing = Action.nothing(plans.plan_name(0), f"no repair is needed in {counted(p.horizon, 'year')}.")
    actions = (
        Action.work(plans.plan_name(n), f"from now on, follow plan {n} ({plans.describe(p, n)})")
        for n in range(1, shape[1])
    )
    return Risk.of(
        [nothing, *actions],
        pf=np.broadcast_to(options.worst[:, _judged_plan(p, options)], count),
        risks=np.broadcast_to(options.worst, shape),
        costs=np.broadcast_to(options.cost + options.loss, shape),
        allowed=p.allowed,
        cost_unit=p.cost_unit,
        discount_rate=p.discount_rate,
        rule=_rule(p, options),
    )


def outcomes(p: MultistateParameters, belief: Belief) -> Risk:
    return _outcomes(p, plans.weigh(p, _decks(p, belief)), belief.count)


def _banded(values: Array, axis: int) -> Array:
    return np.array([values.mean(axis=axis), *np.quantile(values, BAND, axis=axis)])


def _curves(p: MultistateParameters, course: plans.Course) -> xr.Dataset:
    states = course.probabilities
    measures = {
        "availability": physics.availability(states, p.levels, p.demand).clip(0, 1),
        "reliability": physics.two_state_reliability(states).clip(0, 1),
        "performance": physics.expected_performance(states, p.levels),
        "deficiency": physics.deficiency(states, p.levels, p.demand),
    }
    columns: dict[str, Any] = {name: (("statistic", "year"), _banded(x, 1)) for name, x in measures.items()}
    columns["probability"] = (("statistic", "year", "state"), _banded(states, 1))
    coords = {"statistic": list(_STATISTICS), "year": np.arange(p.horizon + 1), "state": list(p.states)}
    return xr.Dataset(columns, coords)


def _by_year(course: plans.Course) -> xr.Dataset:
    pf, error = mean_and_error(course.unavailability.T)
    columns = {
        "pf": pf.clip(_LEAST_PF),
        "cov": error / pf.clip(_LEAST_PF),
        "bounded": np.zeros(len(pf), bool),
    }
    return xr.Dataset({name: ("year", x) for name, x in columns.items()}, {"year": np.arange(1, len(pf) + 1)})


def _curve_summary(curves: xr.Dataset) -> dict[str, list]:
    ahead, summary = curves.isel(year=slice(1, None)), {}
    for statistic, suffix in zip(_STATISTICS, ("", "_lower", "_upper"), strict=True):
        for name, values in ahead.sel(statistic=statistic).items():
            key = "state_probabilities" if name == "probability" else name
            summary[f"{key}{suffix}"] = values.to_numpy().tolist()
    return summary


def _plan_summaries(p: MultistateParameters, options: plans.PlanOptions) -> list[Plan]:
    cost = options.cost
    winners = plans.best_plans(p, options.pf, cost, options.loss)
    means = {
        "cost_charged": options.charged,
        "cost_expected": options.expected,
        "loss": options.loss,
        "mean_availability": options.mean_availability,
        "p_within_budget": cost <= p.cap,
        "p_best": winners[:, None] == np.arange(cost.shape[1]),
    }
    columns = {name: values.mean(axis=0) for name, values in means.items()}
    for name, values in (("cost", cost), ("availability", 1 - options.pf)):
        columns |= dict(zip((name, f"{name}_lower", f"{name}_upper"), _banded(values, 0), strict=True))
    return [
        Plan(plans.describe(p, plan), **{name: float(values[plan]) for name, values in columns.items()})
        for plan in range(cost.shape[1])
    ]


def _front(p: MultistateParameters, decks: Decks) -> tuple[list[Schedule], Schedule | None]:
    """The best schedules found, and the best of them within the budget."""
    if not p.periods:
        return [], None
    rows = [Schedule(x.cost, x.availability, x.schedule.tolist()) for x in optimisation.front(p, decks)]
    periods = [list(pair) for pair in pairwise(plans.period_edges(p.horizon, len(rows[0].repair_rates)))]
    return rows, replace([row for row in rows if row.cost <= p.cap][-1], periods=periods)


def _group_rates(belief: Belief) -> dict[str, Interval]:
    if belief.trace is None or "group_rates" not in belief.model.named_vars:
        return {}
    rates = fit.posterior_draws(belief, "group_rates")
    return {name: Interval.of(rates[:, i]) for i, name in enumerate(belief.model.coords["group"])}


def _headline(p: MultistateParameters, options: plans.PlanOptions, present: Array, plan: int) -> Headline:
    """The worst year counts, and no later one excuses a deck that is unavailable today."""
    pf, year = options.worst[:, plan], options.worst_years[plan]
    measure = f"being unavailable in {counted(year, 'year')}, the worst of the next {p.horizon}"
    measure = f"being unavailable in {counted(year, 'year')}" if year == p.horizon else measure
    measure = f"{measure}, with {plans.plan_name(plan)}" if year else "being unavailable now"
    if (today := physics.unavailability(present, p.levels, p.demand)).mean() > _SURELY:
        pf, measure = today, "being unavailable now"
    mean = max(float(pf.mean()), _LEAST_PF)
    error = float(standard_error(pf)) if len(pf) > 1 else 0.0
    return Headline(measure, mean, error / mean, False, p.target_beta)


def _advice(
    p: MultistateParameters, options: plans.PlanOptions, risk: Risk, present: Array, judged: int
) -> Advice:
    """A deck that fails today meets the target by no plan, so the advice is then one that restores it."""
    price = options.cost.mean(axis=0)
    down = physics.unavailability(present, p.levels, p.demand).mean() > p.allowed
    safe = np.flatnonzero(_safe(p, options.pf if down else options.worst))
    affordable = safe[price[safe] <= p.cap]
    if not safe.size:
        return Advice("None of the plans suffices. Repair sooner, or from a better grade.")
    if not affordable.size:
        needed = f"{figures(price[safe].min())} {p.cost_unit}"
        return Advice(
            f"The budget of {figures(p.cap, 6)} can’t pay for the repair needed, which costs {needed}."
        )
    total = price + options.loss.mean(axis=0)
    best = judged if judged in affordable else int(affordable[total[affordable].argmin()])
    advice = Advice.to(risk.options[best])
    restores = advice.words.replace("meets the target", "restores it in time")
    return replace(advice, words=restores, meets_target=False) if down and best else advice


def _check_deck(p: MultistateParameters, belief: Belief) -> None:
    """The deck and its group must be in the data, since a misspelt name would pass for a new one."""
    own = own_run(p, belief.survey, required=True) if p.present_grade == LATEST else None
    if own and own.steps and (group := own.steps[-1].profile[0]) != p.own_group:
        raise InputError(f"parameter 'own_group': the deck’s history is of '{group}'. Set it to that.")
    groups = groups_in(p, belief.survey)
    if p.own_group is not None and groups and p.own_group not in groups:
        hint = suggest(p.own_group, sorted(map(str, groups)))
        raise InputError(f"parameter 'own_group': no record is of '{p.own_group}'. {hint}")


def _unresolved(p: MultistateParameters) -> list[Doubt]:
    if not p.by_stages or p.allowed * SPOTS >= _SPOTS_IN_TAIL:
        return []
    return [
        Doubt(f"The deck’s {SPOTS} spots can’t show so small a chance. Use the chloride model itself.", MEETS)
    ]


def evaluate(p: MultistateParameters, belief: Belief) -> MultistateAssessment:
    if belief.survey:
        _check_deck(p, belief)
    decks, rates = _decks(p, belief), belief.values(["rates"])["rates"]
    present = decks.present
    options = plans.weigh(p, decks)
    found = _outcomes(p, options, belief.count)
    means = (x.mean(axis=0) for x in (options.pf, options.cost, options.loss))
    best, plan = int(plans.best_plans(p, *means)), _judged_plan(p, options)
    courses = [plans.follow(p, decks, plans.plan_rates(p)[[i]]) for i in (0, plan)]
    alone, planned = (_curves(p, course) for course in courses)
    no_repair, *numbered = _plan_summaries(p, options)
    before = Belief.prior(belief.model, belief.seed).values(["rates"])["rates"] if belief.survey else rates
    review, warnings, doubts = fit.review(p, belief, before, rates)
    by_laplace = grade_tables(belief.survey) and not is_papers_chain(p, belief.survey)
    front, optimised = _front(p, decks)
    findings = MultistateFindings(
        states=list(p.states),
        present=present.mean(axis=0).tolist(),
        years=list(range(1, p.horizon + 1)),
        unrepaired=_curve_summary(alone),
        mean_time_to_unavailability=Interval.of(decks.mean_time_to(p.first_unavailable)),
        mean_time_to_failure=Interval.of(decks.mean_time_to(len(p.states) - 1)),
        currency=p.cost_unit,
        no_repair=no_repair,
        plans={str(number): each for number, each in enumerate(numbered, 1)},
        best_plan=best,
        plan=plan,
        planned=_curve_summary(planned),
        front=front,
        optimised=optimised,
        group_rates=_group_rates(belief),
        stays=law_of(p, belief.survey),
        review=review,
    )
    advice, down = _advice(p, options, found, present, plan), sum(findings.present[p.first_unavailable :])
    return Assessment(
        model=with_its_law(p, belief.survey).replace(plan=plan),
        headline=_headline(p, options, present, plan),
        unattended=_headline(p, options, present, 0),
        by_year=_by_year(courses[1]),
        today=f"it is {'most likely ' * (max(findings.present) < 0.995)}in state "
        f"{p.states[int(np.argmax(findings.present))]}. From state {p.states[p.first_unavailable]} on, it "
        "counts as unavailable.",
        to_measure="its grade today" if p.allowed < down <= _SURELY else "",
        price=numbered[plan - 1].cost
        if plan and advice.name == found.options[plan].name and p.stated("repair_prices")
        else None,
        currency=p.currency if p.stated("currency") else "",
        unchecked=("strength, as grades alone are followed",),
        belief=belief,
        findings=findings,
        outcomes=found,
        advice=advice,
        details={"unrepaired": alone, "planned": planned},
        doubts=(*doubts, *_unresolved(p)),
        warnings=(*(doubt.text for doubt in doubts), *warnings),
        problems=fit_of(p, belief.survey)[1] if by_laplace else (),
    )
