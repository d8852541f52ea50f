"""The cheapest ages at which to repair within the target. A plan is a tuple of such ages."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.chloride.graph import side_model
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.chloride.physics import NEVER
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import year_bins
from kaburi.reports.formatting import series

type Plan = tuple[int, ...]

MOST_REPAIRS = 12
_FAILED_SPOTS = 2000  # at the target, for a plan's Pf to within 2%
_LEAST_SPOTS, _MOST_SPOTS = 8, 128  # for each draw
_MOVES, _ROUNDS = (-4, -1, 1, 4), 3


def spots_for(allowed: float, belief: Belief) -> int:
    return int(np.clip(_FAILED_SPOTS / allowed / belief.count, _LEAST_SPOTS, _MOST_SPOTS))


def plan_name(plan: Plan) -> str:
    return f"repair at age{'s' if len(plan) > 1 else ''} {series(map(str, plan))}" if plan else "no repair"


@dataclass(frozen=True, eq=False)
class Appraisal:
    risks: Array  # (draw, plan): Pf at the end of life
    costs: Array  # (draw, plan): life-cycle cost


def appraise(p: ChlorideParameters, belief: Belief, plans: list[Plan], spots: int) -> Appraisal:
    """Every plan meets the same spots, so few are enough to rank them."""
    width, life, economy = max(1, *map(len, plans)), p.service_life, p.economy()
    padded = np.array([(*plan, *[NEVER] * (width - len(plan))) for plan in plans], dtype=float)
    (model, structure, spot), name = side_model(p), f"failure_age_with_{width}"
    with model:
        if name not in model.named_vars:
            ages = pm.Data(f"plans_of_{width}", padded)
            pm.Deterministic(name, structure.failure_age(spot, [ages[:, i] for i in range(width)]))
        model[f"plans_of_{width}"].set_value(padded)
    loss_of_bin, risks, losses = economy.loss_by_year_of_failure(p.loss_method), [], []
    for chunk in replace(belief, model=model).spots([name], spots):
        bins = year_bins(chunk[name], life)
        risks.append((bins < life).mean(axis=1))
        losses.append(loss_of_bin[bins].mean(axis=1))
    paid = [sum(economy.visible(plan).values()) for plan in plans]
    return Appraisal(np.concatenate(risks), np.concatenate(losses) + paid)


def _window(p: ChlorideParameters) -> range:
    """The ages at which a repair may be advised."""
    first = max(p.age, math.floor(p.last_renewal) + 1)
    return range(first, min(max(p.service_life - p.least_repair_life, first) + 1, p.service_life))


def _evenly_spaced(p: ChlorideParameters, count: int, firsts: range) -> list[Plan]:
    """From each first repair, ``count`` in all that share the rest of the life."""
    window = _window(p)
    ages = (np.linspace(first, p.service_life, count, endpoint=False).round().astype(int) for first in firsts)
    return [tuple(sorted({min(age, window[-1]) for age in each.tolist()})) for each in ages]


def menu(p: ChlorideParameters) -> list[Plan]:
    """A few plans of every kind, with the model's own, among which other priors or more data may choose."""
    window = _window(p)
    spaced = (plan for count in (1, 2, 3, 5) for plan in _evenly_spaced(p, count, window[:: 4 * count]))
    return list(dict.fromkeys([p.planned_repairs, (), *spaced]))


def _neighbours(plan: Plan, window: range) -> list[Plan]:
    """With one repair moved, alone or with all after it."""
    moved = (
        (*plan[:i], *(age + step for age in plan[i:end]), *plan[end:])
        for i in range(len(plan))
        for end in (i + 1, len(plan))
        for step in _MOVES
    )
    return [each for each in moved if each[0] in window and each[-1] in window and (np.diff(each) > 0).all()]


def cheapest_plan(p: ChlorideParameters, belief: Belief, allowed: float, crossed: int | None) -> Plan:
    """The cheapest found whose Pf is ``allowed``, or failing that the cheapest of all.

    With no repair the target is ``crossed`` at that age, or never. Evenly spaced plans are tried with ever
    more repairs, until one more no longer pays; the best is then moved repair by repair.
    """
    spots = spots_for(allowed, belief)
    surely_allowed = max(allowed - 2 * math.sqrt(allowed / (spots * belief.count)), allowed / 3)
    tried: dict[Plan, tuple[bool, float]] = {}  # whether it misses, and its cost

    def best_with(plans: list[Plan]) -> Plan:
        if new := [plan for plan in dict.fromkeys(plans) if plan not in tried]:
            found = appraise(p, belief, new, spots)
            for plan, risk, cost in zip(new, found.risks.mean(axis=0), found.costs.mean(axis=0), strict=True):
                tried[plan] = (bool(risk > surely_allowed) if plan else crossed is not None, cost)
        return min(tried, key=tried.__getitem__)

    window = _window(p)
    in_time = range(window.start, min(window.stop, crossed or window.stop))
    best = best_with([(), *_evenly_spaced(p, 1, (in_time or window)[::2])])
    for count in range(2, MOST_REPAIRS + 1 if in_time else 0):
        if not tried[best][0] and len(best) < count - 1:
            break
        best = best_with(_evenly_spaced(p, count, in_time[:: min(count, 4)]))
    for _ in range(_ROUNDS):
        best = best_with(_neighbours(best, window))
    return best
