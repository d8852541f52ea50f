"""The cheapest ages at which to repair within the target. A plan is a tuple of such ages."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.chloride.fates import SPOTS, Fates, Plan
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.chloride.today import Damage
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.phrases import when
from kaburi.models.common.assessment.risk import Action, Risk
from kaburi.models.common.treatments.search import spots_to_rank
from kaburi.reports.formatting import series

MOST_REPAIRS = 12
NO_REPAIR = "no repair"
_MOVES, _MOST_ROUNDS = (-4, -1, 1, 4), 6


def spots_for(p: ChlorideParameters, belief: Belief) -> int:
    return spots_to_rank(float(ndtr(-p.target_beta)), belief)


def plan_name(plan: Sequence[float]) -> str:
    if not plan:
        return NO_REPAIR
    return f"repair at age{'s' if len(plan) > 1 else ''} {series(f'{age:g}' for age in plan)}"


def action_of(p: ChlorideParameters, plan: Sequence[float], name: str = "") -> Action:
    if not plan:
        return Action.nothing(NO_REPAIR, f"no repair is due by age {p.service_life}.")
    times = {1: "once", 2: "twice"}.get(len(plan) - 1, f"{len(plan) - 1} times")
    again = f", then {times} more" if plan[1:] else ""
    # With no price on failure, a later repair is always cheaper: the year is the target's, not the money's.
    first = (
        when(plan[0], p.age)
        if p.stated_economy().failure or name
        else when(plan[0], p.age).replace("at ", "by ", 1)
    )
    return Action.work(name or plan_name(plan), f"repair {first}{again}", plan[0] - p.age)


def risk_of(
    p: ChlorideParameters,
    fates: Fates,
    plans: Sequence[Plan],
    years: list[NDArray],
    judged: Array,
    names: Sequence[str] = (),
) -> Risk:
    """From each plan's ``year_bins`` of failure. ``judged`` is each draw's Pf for the headline."""
    economy = p.stated_economy()
    loss = economy.loss_by_year_of_failure(p.loss_method)
    losses = np.zeros((len(judged), len(plans)))
    if loss.any():
        losses = np.column_stack([loss.take(each).mean(axis=1) for each in years])
    fits = [fit for plan in plans if (fit := fates.fitted(plan)) is not None]
    if fits:
        losses += np.array([economy.loss(fit["pf"].values, p.loss_method) for fit in fits]) - losses.mean(
            axis=0
        )
    risk = Risk.of(
        [action_of(p, plan, name) for plan, name in zip(plans, names or [""] * len(plans), strict=True)],
        pf=judged,
        risks=np.column_stack([(each < p.service_life).mean(axis=1) for each in years]),
        costs=losses + [sum(economy.visible(plan).values()) for plan in plans],
        allowed=float(ndtr(-p.target_beta)),
        permitted=Damage.of(p, fates, fates.belief.survey).permits(plans),
        floor=1 / (len(judged) * SPOTS),
        cost_unit=p.ranking_unit,
        discount_rate=economy.rate,
    )
    return risk.refined(*([float(fit[key][-1]) for fit in fits] for key in ("pf", "cov"))) if fits else risk


def window_of(p: ChlorideParameters) -> range:
    """The ages at which a repair may be advised."""
    first = max(p.age, math.floor(p.last_renewal) + 1)
    return range(first, min(max(p.service_life - p.least_repair_life, first) + 1, p.service_life))


def _evenly_spaced(p: ChlorideParameters, count: int, firsts: range) -> list[Plan]:
    """From each first repair, ``count`` in all that share the rest of the life."""
    window = window_of(p)
    ages = (np.linspace(first, p.service_life, count, endpoint=False).round().astype(int) for first in firsts)
    return [tuple(sorted({min(age, window[-1]) for age in each.tolist()})) for each in ages]


def menu(p: ChlorideParameters) -> list[Plan]:
    """A few plans of every kind, with the model's own, among which other priors or more data may choose."""
    window = window_of(p)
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


class PlanSearch:
    """Proposes plans, among which is the cheapest within the target as far as it can find."""

    def __init__(self, p: ChlorideParameters, table: Callable[[list[Plan]], Risk]) -> None:
        self._p, self._table = p, table
        self.tried: dict[Plan, tuple[bool, float]] = {}  # whether it misses, and its cost

    def _best_with(self, plans: list[Plan]) -> Plan:
        if new := [plan for plan in dict.fromkeys(plans) if plan not in self.tried]:
            risk = self._table(new)
            for plan, safe, cost in zip(new, risk.safe(), risk.costs.mean(axis=0), strict=True):
                self.tried[plan] = (not safe, cost)
        return min(self.tried, key=self.tried.__getitem__)

    def evenly(self, crossed: int | None) -> Plan:
        """With ever more repairs, until one more no longer pays. With none, the target is ``crossed``."""
        p, window = self._p, window_of(self._p)
        in_time = range(window.start, min(window.stop, crossed or window.stop))
        best = self._best_with([*menu(p), *_evenly_spaced(p, 1, (in_time or window)[::2])])
        for count in range(2, MOST_REPAIRS + 1 if in_time else 0):
            if not self.tried[best][0] and len(best) < count - 1:
                break
            best = self._best_with(_evenly_spaced(p, count, in_time[:: min(count, 4)]))
        return best

    def around(self, plans: list[Plan]) -> None:
        """The best of these is moved repair by repair."""
        best = self._best_with(plans)
        for _ in range(_MOST_ROUNDS):  # once the best stays, its neighbours have all been tried
            best = self._best_with(_neighbours(best, window_of(self._p)))
