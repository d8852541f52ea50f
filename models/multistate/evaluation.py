"""From a belief about the rates to the deck's curves, its plans and the front."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from kaburi.inference import flat_draws, simulator
from kaburi.inference.errors import InputError, suggest
from kaburi.inference.posterior.latent import informed_variables
from kaburi.inference.sensitivity.outcomes import Array, Outcomes
from kaburi.inference.sensitivity.reweighting import standard_error
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import BAND, Interval
from kaburi.models.common.assessment.results import MERGED, Assessment, Headline
from kaburi.models.multistate import fit, optimisation, physics, plans
from kaburi.models.multistate.parameters import LATEST, MultistateParameters
from kaburi.models.multistate.records import groups_in, own_run

_STATISTICS = ("mean", "lower", "upper")
_LEAST_PF = 1e-300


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
    review: fit.Review = field(metadata=MERGED)


type MultistateAssessment = Assessment[MultistateParameters, MultistateFindings]


def _draws(belief: Belief) -> tuple[Array, Array]:
    """The rates and today's state probabilities; just one row if nothing is uncertain."""
    values = belief.values(["rates", "present"])
    rates, present = values["rates"], values["present"]
    return (
        (rates[:1], present[:1])
        if not np.ptp(np.hstack([rates, present]), axis=0).any()
        else (rates, present)
    )


def _outcomes(p: MultistateParameters, options: plans.PlanOptions, count: int) -> Outcomes:
    pf, cost, loss = (
        np.broadcast_to(x, (count, x.shape[1]))
        for x in (options.pf, options.cost(p.cost_method), options.loss)
    )

    def rule(weights: Array) -> int:
        return int(plans.best_plans(p, weights @ pf, weights @ cost, weights @ loss))

    plan = rule(np.full(count, 1 / count)) if p.plan is None else p.plan
    numbers = np.arange(pf.shape[1])
    return Outcomes(
        pf=pf[:, plan],
        costs=cost + loss,
        actions=tuple(f"plan {number}" if number else "no repair" for number in numbers),
        cost_unit=p.currency,
        starts=np.where(numbers, 0.0, np.inf),
        discount_rate=p.discount_rate,
        rule=rule,
    )


def outcomes(p: MultistateParameters, belief: Belief) -> Outcomes:
    return _outcomes(p, plans.weigh(p, *_draws(belief)), belief.count)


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


def _curve_summary(curves: xr.Dataset) -> dict[str, list]:
    ahead, summary = curves.isel(year=slice(1, None)), {}
    for statistic, suffix in zip(_STATISTICS, ("", "_lower", "_upper"), strict=True):
        for name, values in ahead.sel(statistic=statistic).items():
            key = "state_probabilities" if name == "probability" else name
            summary[f"{key}{suffix}"] = values.to_numpy().tolist()
    return summary


def _plan_summaries(p: MultistateParameters, options: plans.PlanOptions) -> list[Plan]:
    cost = options.cost(p.cost_method)
    winners = plans.best_plans(p, options.pf, cost, options.loss)
    means = {
        "cost_charged": options.charged,
        "cost_expected": options.expected,
        "loss": options.loss,
        "mean_availability": options.mean_availability,
        "p_within_budget": cost <= p.budget,
        "p_best": winners[:, None] == np.arange(cost.shape[1]),
    }
    columns = {name: values.mean(axis=0) for name, values in means.items()}
    for name, values in (("cost", cost), ("availability", 1 - options.pf)):
        columns |= dict(zip((name, f"{name}_lower", f"{name}_upper"), _banded(values, 0), strict=True))
    return [
        Plan(plans.describe(p, plan), **{name: float(values[plan]) for name, values in columns.items()})
        for plan in range(cost.shape[1])
    ]


def _front(p: MultistateParameters, rates: Array, present: Array) -> tuple[list[Schedule], Schedule | None]:
    """The best schedules found, and the best of them within the budget."""
    if not p.periods:
        return [], None
    rows = [
        Schedule(x.cost, x.availability, x.schedule.tolist()) for x in optimisation.front(p, rates, present)
    ]
    periods = [list(pair) for pair in pairwise(plans.period_edges(p.horizon, len(rows[0].repair_rates)))]
    return rows, replace([row for row in rows if row.cost <= p.budget][-1], periods=periods)


def _group_rates(belief: Belief) -> dict[str, Interval]:
    if belief.trace is None or "group_rates" not in belief.model.named_vars:
        return {}
    known = flat_draws(belief.trace, [rv.name for rv in informed_variables(belief.model)])
    rates = simulator(belief.model, ["group_rates"], given=tuple(known)).sample(
        belief.count, belief.seed, known
    )
    names = belief.model.coords["group"]
    return {name: Interval.of(rates["group_rates"][:, i]) for i, name in enumerate(names)}


def _headline(p: MultistateParameters, pf: Array, plan: int) -> Headline:
    mean = max(float(pf.mean()), _LEAST_PF)
    error = float(standard_error(pf)) if len(pf) > 1 else 0.0
    measure = f"being unavailable in {p.horizon} years, with {f'plan {plan}' if plan else 'no repair'}"
    return Headline(measure, mean, error / mean, False, p.target_beta)


def _check_deck(p: MultistateParameters, belief: Belief) -> None:
    """The deck and its group must be in the data, since a misspelt name would pass for a new one."""
    own = own_run(p, belief.survey, required=True) if p.present_grade == LATEST else None
    if own and own.steps and (group := own.steps[-1].profile[0]) != p.own_group:
        raise InputError(f"parameter 'own_group': the deck’s history is of '{group}'. Set it to that.")
    groups = groups_in(p, belief.survey)
    if p.own_group is not None and groups and p.own_group not in groups:
        hint = suggest(p.own_group, sorted(map(str, groups)))
        raise InputError(f"parameter 'own_group': no record is of '{p.own_group}'. {hint}")


def evaluate(p: MultistateParameters, belief: Belief) -> MultistateAssessment:
    if belief.survey:
        _check_deck(p, belief)
    rates, present = _draws(belief)
    options = plans.weigh(p, rates, present)
    found = _outcomes(p, options, belief.count)
    best = found.choose() or 0
    plan = best if p.plan is None else p.plan
    alone, planned = (
        _curves(p, plans.follow(p, rates, present, plans.plan_rates(p)[[i]])) for i in (0, plan)
    )
    no_repair, *numbered = _plan_summaries(p, options)
    before = Belief.prior(p.bare(), belief.seed).values(["rates"])["rates"] if belief.survey else rates
    review, warnings = fit.review(p, belief, before, rates)
    front, optimised = _front(p, rates, present)
    findings = MultistateFindings(
        states=list(p.states),
        present=present.mean(axis=0).tolist(),
        years=list(range(1, p.horizon + 1)),
        unrepaired=_curve_summary(alone),
        mean_time_to_unavailability=Interval.of(physics.mean_time_to(p.first_unavailable, rates, present)),
        mean_time_to_failure=Interval.of(physics.mean_time_to(len(p.states) - 1, rates, present)),
        currency=p.currency,
        no_repair=no_repair,
        plans={str(number): each for number, each in enumerate(numbered, 1)},
        best_plan=best,
        plan=plan,
        planned=_curve_summary(planned),
        front=front,
        optimised=optimised,
        group_rates=_group_rates(belief),
        review=review,
    )
    return Assessment(
        model=p.replace(plan=plan),
        headline=_headline(p, options.pf[:, plan], plan),
        unattended=_headline(p, options.pf[:, 0], 0),
        belief=belief,
        findings=findings,
        outcomes=found,
        details={"unrepaired": alone, "planned": planned},
        warnings=tuple(warnings),
    )
