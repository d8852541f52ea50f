"""A programme, what follows from it beside its rivals, and what other budgets would buy."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.data.survey import Survey
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.programme.benefits import Benefits, benefits
from kaburi.models.multistate.programme.brief import MOST_YEARS, NONE, Brief, action_names
from kaburi.models.multistate.programme.prospects import Passages, Prospects
from kaburi.models.multistate.programme.revision import (
    AT_LIMIT,
    WEIGHTED,
    Futures,
    YearlyRule,
    rule,
    worst_first,
)
from kaburi.models.multistate.programme.selection import Selection, select
from kaburi.models.multistate.stock.money import money
from kaburi.models.multistate.stock.standing import Standing, standing_structures

PROGRAMME, WORST_FIRST, NOTHING = "programme", "worst first", "no work"
YEARS_AFTER = 20  # for which each rule is followed on, with the last budget
_DRAWS, _FEWER_DRAWS, _MANY_STRUCTURES = 256, 128, 2_000
_MULTIPLES = np.array([0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3])  # of the budget, on the curve


@dataclass(frozen=True, eq=False)
class Programme:
    brief: Brief
    structures: pd.DataFrame
    works: pd.DataFrame  # ``place`` is among the structures
    selection: Selection
    price: float  # of money after the last year, in weighted years at the limit
    likely: NDArray  # by structure: its median state at the start
    outcomes: dict[str, Array]  # by rule: (draw, year from the first, count), on to YEARS_AFTER
    levels: Array  # budgets, the same in each year
    curve: Array  # (draw, level, count) a year after the last works
    to_hold: float | None  # the least level budget; None where no budget does it
    to_meet: float | None
    holds: bool
    meets: NDArray  # by year after the first


def _years(last: pd.DataFrame, count: int, start: int | None) -> range:
    latest = int(last["date"].max())
    start = latest + 1 if start is None else start
    if not 1 <= count <= MOST_YEARS:
        raise InputError(f"--years {count}: give 1 to {MOST_YEARS}.")
    if not latest <= start <= latest + OLDEST:
        raise InputError(
            f"--start {start}: give a calendar year from {latest} on, that of the latest inspection."
        )
    return range(start, start + count)


def _left_by_fixed(p: MultistateParameters, brief: Brief, worth: Benefits) -> Array:
    costs = np.where(worth.fixed == NONE, 0, brief.costs[np.arange(len(brief.costs)), worth.fixed]).sum(
        axis=1
    )
    for year, cost, budget in zip(brief.years, costs, brief.budgets, strict=True):
        if cost > budget * (1 + 1e-12):
            raise InputError(
                f"parameter 'fixed_works': those of {year} cost {money(p, cost)}, which is "
                f"{money(p, cost - budget)} over that year’s budget. Move one, or raise the budget."
            )
    return (brief.budgets - costs).clip(0)


def _works(p: MultistateParameters, brief: Brief, worth: Benefits, selection: Selection) -> pd.DataFrame:
    place, schedule, work = np.nonzero(selection.chosen[..., None] & (worth.repairs != NONE))
    chosen = {"place": place, "year": worth.schedules.years[schedule, work], "fixed": False}
    chosen["repair"] = worth.repairs[place, schedule, work]
    year, place = np.nonzero(worth.fixed != NONE)
    fixed = {"place": place, "year": year, "fixed": True, "repair": worth.fixed[year, place]}
    works = pd.concat([pd.DataFrame(fixed), pd.DataFrame(chosen)], ignore_index=True)
    works = works.assign(
        year=works["year"] + brief.years[0],
        action=np.array(action_names(p))[works["repair"]],
        cost=brief.costs[works["place"], works["repair"]],
        weight=brief.weights[works["place"]],
    )
    return works.sort_values(["year", "weight", "cost"], ascending=[True, False, False], ignore_index=True)


def _least(levels: Array, ends: Array, most: Array, at: Callable[[Array], Array]) -> float | None:
    """The least budget that leaves no more than ``most`` at the limit. ``ends`` are those that the ``levels``
    leave, and ``at`` gives them for others."""
    for _ in range(3):
        enough = np.flatnonzero((ends <= most).all(axis=-1))
        if not enough.size or not enough[0]:
            break
        low, high = enough[0] - 1, enough[0]
        levels = np.linspace(levels[low], levels[high], 5)
        ends = np.vstack([ends[low], at(levels[1:-1]), ends[high]])
    enough = np.flatnonzero((ends <= most).all(axis=-1))
    return float(levels[enough[0]]) if enough.size else None


def _at_limit(counts: Array) -> Array:
    """The mean over the draws, by number and by importance."""
    return counts[..., [AT_LIMIT, WEIGHTED]].mean(axis=0)


def plan(p: MultistateParameters, survey: Survey, count: int, start: int | None, seed: int) -> Programme:
    last = standing_structures(p, survey)
    brief = Brief.of(p, last, _years(last, count, start))
    stock = Standing.of(
        p, survey, last, int(last["date"].max()), brief.years.stop + max(p.horizon, YEARS_AFTER)
    )
    edges, time = stock.fit.chain.edges, stock.time_of(brief.years[0])
    passages = Passages(edges, stock.central(seed), time)
    prospects = Prospects.of(p, brief, passages)
    price = prospects.price_for(brief.budgets)
    worth = benefits(p, brief, passages, prospects.afterwards[..., price])
    left = _left_by_fixed(p, brief, worth)
    selection = select(worth.schedules, left)
    works = _works(p, brief, worth, selection)

    draws = stock.each_draw(_DRAWS if len(last) < _MANY_STRUCTURES else _FEWER_DRAWS, seed)
    futures = Futures(brief, edges, [law for law, _ in draws], time, p.first_unavailable, seed)
    claims = prospects.urgency / (brief.costs[:, brief.needs, None] + 1e-12 * (1 + brief.costs.max())).astype(
        np.float32
    )
    listed, first = np.full(len(last), NONE), works[works["year"] == brief.years[0]]
    listed[first["place"]] = first["repair"]
    budgets = np.pad(brief.budgets, (0, YEARS_AFTER), "edge")[None]
    rules: dict[str, tuple[YearlyRule, Array]] = {
        PROGRAMME: (rule(brief, claims[..., price], worth.fixed, listed), budgets),
        WORST_FIRST: (worst_first(brief, worth.fixed, worth.likely[0], left[0]), budgets),
        NOTHING: (rule(brief, 0 * claims[..., 0], np.full_like(worth.fixed, NONE)), 0 * budgets),
    }
    outcomes = {name: futures.under(*each)[:, 0] for name, each in rules.items()}

    def ends_at(levels: Array) -> Array:
        level = np.repeat(levels[:, None], count, axis=1)
        ends = (
            futures.under(rule(brief, claims[..., own], worth.fixed), np.array(list(alike)))[:, :, -1]
            for own, alike in groupby(level, prospects.price_for)
        )
        return np.concatenate(list(ends), axis=1)

    ample = brief.costs.max(axis=1).sum()
    levels = min(brief.budgets.mean(), ample / 4) * _MULTIPLES
    levels = np.append(levels, np.geomspace(levels[-1], ample, 6)[1:] if levels[-1] else ample)
    curve, own = ends_at(levels), _at_limit(outcomes[PROGRAMME])
    as_it_is = own[0] + 0.5  # or a sound stock could never be held
    allowed = np.full(2, p.allowed * len(last))
    to_hold, to_meet = (
        _least(levels, _at_limit(curve), most, lambda each: _at_limit(ends_at(each)))
        for most in (as_it_is, allowed)
    )
    holds, meets = bool((own[count] <= as_it_is).all()), (own[1 : count + 1] <= allowed).all(axis=-1)
    return Programme(
        brief,
        last,
        works,
        selection,
        float(prospects.prices[price]),
        worth.likely[0],
        outcomes,
        levels,
        curve,
        to_hold,
        to_meet,
        holds,
        meets,
    )
