"""Repair plans: what each costs and how available it keeps the deck, draw by draw."""

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.multistate import physics
from kaburi.models.multistate.decks import Decks, Leg
from kaburi.models.multistate.parameters import MultistateParameters


def plan_rates(p: MultistateParameters) -> Array:
    """Table 2, as (plan, repair): μ, or 0 where the plan leaves that repair out. Plan 0 makes none."""
    repairs = range(len(p.waits))
    chosen = [each for size in range(len(repairs) + 1) for each in combinations(repairs, size)]
    return np.array([[repair in each for repair in repairs] for each in chosen]) / p.waits


def coverage(p: MultistateParameters) -> Array:
    """(repair, state): a repair applies from its own state until the next repair's."""
    starts, states = p.repair_starts, np.arange(len(p.states))
    end = max(len(states) - (not p.repair_worst), starts[-1] + 1)
    return np.array([(states >= first) & (states < last) for first, last in pairwise([*starts, end])], float)


def repair_names(p: MultistateParameters) -> list[str]:
    covered = ([p.states[i] for i in np.flatnonzero(row)] for row in coverage(p))
    return [names[0] if len(names) == 1 else f"{names[0]} to {names[-1]}" for names in covered]


def plan_name(plan: int) -> str:
    return f"plan {plan}" if plan else "no repair"


def describe(p: MultistateParameters, plan: int) -> str:
    names = [name for name, rate in zip(repair_names(p), plan_rates(p)[plan], strict=True) if rate]
    return f"repair in {', '.join(names)}" if names else "no repair"


def period_edges(horizon: int, periods: int) -> list[int]:
    return np.linspace(0, horizon, periods + 1).round().astype(int).tolist()


@dataclass(frozen=True, eq=False)
class Course:
    """What follows from one schedule of repairs. Costs are present values."""

    probabilities: Array  # (year from 0, …, state)
    unavailability: Array  # (year from 1, …)
    charged: Array
    expected: Array
    cost: Array  # the one of those two that ``cost_method`` names


def follow(p: MultistateParameters, decks: Decks, schedule: Array) -> Course:
    """``schedule`` is (period, …, repair): μ in equal parts of the horizon. It broadcasts with the draws."""
    covers, lengths = coverage(p), np.diff(period_edges(p.horizon, len(schedule))).tolist()
    legs = [Leg(n, mu @ covers, (mu * p.prices) @ covers) for n, mu in zip(lengths, schedule, strict=True)]
    probabilities, spent = decks.course(legs)
    charges = [
        np.broadcast_to(physics.yearly_charge(p.prices, mu), (n, *spent.shape[1:]))
        for n, mu in zip(lengths, schedule, strict=True)
    ]
    charged, expected = (physics.present_value(x, p.discount_rate) for x in (np.concatenate(charges), spent))
    down = physics.unavailability(probabilities[1:], p.levels, p.demand).clip(0, 1)
    return Course(probabilities, down, charged, expected, charged if p.cost_method == "charged" else expected)


@dataclass(frozen=True, eq=False)
class PlanOptions:
    """Each array is (draw, plan)."""

    worst_years: list[int]
    pf: Array  # unavailability at the horizon
    worst: Array  # the same in the year, from today on, in which it is greatest on average
    mean_availability: Array  # over the years
    charged: Array
    expected: Array
    cost: Array
    loss: Array  # from being unavailable


def weigh(p: MultistateParameters, decks: Decks) -> PlanOptions:
    columns, years = [], []
    for repair_rates in plan_rates(p):
        course = follow(p, decks, repair_rates[None])
        down = course.unavailability
        loss = p.yearly_loss * physics.present_value(down, p.discount_rate)
        from_today = physics.unavailability(course.probabilities, p.levels, p.demand).clip(0, 1)
        years.append(p.horizon - int(from_today.mean(axis=1)[::-1].argmax()))
        chances = down[-1].copy(), from_today[years[-1]].copy(), 1 - down.mean(axis=0)
        columns.append((*chances, course.charged, course.expected, course.cost, loss))
    return PlanOptions(years, *(np.stack(column, axis=-1) for column in zip(*columns, strict=True)))


def best_plans(p: MultistateParameters, pf: Array, cost: Array, loss: Array) -> NDArray[np.intp]:
    """Over the last axis, the best plan within the budget, as plan 0 always is; of equals, the cheapest."""
    badness = np.where(cost <= p.cap, pf if p.objective == "availability" else cost + loss, np.inf)
    as_good = badness <= badness.min(axis=-1, keepdims=True) * (1 + 1e-12)
    return np.where(as_good, cost, np.inf).argmin(axis=-1)
