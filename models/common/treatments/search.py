"""The cheapest sequence of treatments within the target, and the best that each can do alone."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import Any

import numpy as np

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment import phrases
from kaburi.models.common.assessment.results import Headline
from kaburi.models.common.assessment.risk import Action, Advice, Risk, mean_and_error, safely_within
from kaburi.models.common.treatments.course import Attacked, Courses, Fate, Work, Works
from kaburi.models.common.treatments.declaration import BARRIERS, CATHODIC, NOTHING, RENEWALS, Treated
from kaburi.reports.formatting import series

_AGES_TRIED = 8  # for each treatment at first; the best is then moved year by year
_WIDTH, _LONGEST, _ROUNDS = 3, 5, 4  # sequences that are extended, their most works, and rounds of moves


@dataclass(frozen=True, eq=False)
class Goal:
    """What a sequence must do, and what it costs to fail."""

    nothing: Action
    headline: Headline  # if nothing is done
    judged: Array  # each draw's Pf for the verdict
    loss: Array  # present value of a spot that fails in year 1, 2, …
    cost_unit: str
    rate: float
    last_age: int  # at which a work may be advised
    allowed_damage: float = 1.0
    damage_years: slice = field(default_factory=lambda: slice(0))  # in which that is held


@dataclass(frozen=True)
class Option:
    """A treatment at its best age, or the best sequence, or doing nothing."""

    kind: str
    age: int | None
    works: list[dict[str, Any]]
    cost: float | None  # the present value of the works; None without prices
    expected_loss: float | None
    beta: float  # in the worst year to come
    meets_target: bool
    p_best: float | None  # that it would be the choice if all about the structure were known
    p_initiation: list[float]
    p_damage: list[float]
    p_failure: list[float]
    with_other_prices: dict[str, str] = field(default_factory=dict)  # of the best: what is best then


@dataclass(frozen=True, eq=False)
class Choice:
    risk: Risk
    advice: Advice
    options: dict[str, Option]  # by treatment
    nothing: Option
    best: Option | None
    planned: Headline | None
    held: list[dict[str, Any]]  # the study's treatments, fixed at the ages found

    @property
    def price(self) -> float | None:
        return self.best.cost if self.best else None


@dataclass(frozen=True, eq=False)
class _Trial:
    risk: Array  # by draw
    cost: Array
    prices: Array  # by treatment
    pf: float
    error: float
    tidy: bool  # it keeps the damage within its limit
    safe: bool

    @property
    def price(self) -> float:
        return float(self.prices.sum())

    @property
    def rank(self) -> tuple[bool, float]:
        """Those within the target by their cost, and then the rest by their Pf."""
        return not self.safe, float(self.cost.mean()) if self.safe else self.pf + (not self.tidy)


def _tried(courses: Courses, goal: Goal, fate: Fate) -> _Trial:
    p = courses.p
    year = p.service_life - int(courses.by_year(fate.failed)[p.age :][::-1].argmax())  # the worst to come
    risk = courses.at_year(fate.failed, year)
    loss = courses.at_year(fate.failed, year, goal.loss) if courses.priced and goal.loss.any() else 0.0
    limited = goal.damage_years != slice(0)
    tidy = not limited or bool(courses.by_year(fate.damaged)[goal.damage_years].max() <= goal.allowed_damage)
    pf, error = map(float, mean_and_error(risk))
    pf = pf or 3 / len(courses.surface.start)
    safe = tidy and bool(safely_within(goal.headline.allowed, pf, error))
    return _Trial(risk, fate.price + loss, fate.prices.mean(axis=1), pf, error, tidy, safe)


class _Search:
    def __init__(self, courses: Courses, goal: Goal) -> None:
        self.courses, self.goal, self.treatments = courses, goal, courses.p.treatments
        alone = _tried(courses, goal, courses.of(()))
        self.trials: dict[Works, _Trial] = {(): replace(alone, safe=alone.tidy and goal.headline.safe)}
        self.window = range(courses.p.age, max(goal.last_age, courses.p.age) + 1)

    def best_of(self, candidates: Iterable[Works]) -> Works:
        """The cheapest are tried first, and none whose price alone is more than the best so far costs."""
        best = None
        for works in sorted(dict.fromkeys(candidates), key=self.courses.least_price):
            if best is not None and self.trials[best].rank < (False, self.courses.least_price(works)):
                break
            if works not in self.trials:
                self.trials[works] = _tried(self.courses, self.goal, self.courses.of(works))
            if best is None or self.trials[works].rank < self.trials[best].rank:
                best = works
        assert best is not None
        return best

    def _works(self, number: int) -> list[Work]:
        each = self.treatments[number]
        ages = self.window[:: max(len(self.window) // _AGES_TRIED, 1)] if each.at is None else [each.at]
        return [Work(age, number, renewed) for age in ages for renewed in each.renewals]

    def _moved(self, works: Works) -> Iterator[Works]:
        yield works
        for i, work in enumerate(works):
            for age in (work.age + step for step in (-2, -1, 1, 2)):
                if age in self.window and self.treatments[work.treatment].at is None:
                    yield tuple(sorted((*works[:i], work._replace(age=age), *works[i + 1 :])))

    def refined(self, works: Works) -> Works:
        for _ in range(_ROUNDS):
            if (better := self.best_of(self._moved(works))) == works:
                break
            works = better
        return works

    def alone(self, number: int) -> Works:
        return self.refined(self.best_of((work,) for work in self._works(number)))

    def _fits(self, works: Works, new: Work) -> bool:
        kind = self.treatments[new.treatment].kind
        group = BARRIERS if kind in BARRIERS else RENEWALS if kind in RENEWALS else (CATHODIC,)
        alike = [x for x in works if self.treatments[x.treatment].kind in group]
        if group != RENEWALS:
            return not alike
        is_once = self.treatments[new.treatment].at is not None
        return not any(
            x.age == new.age or (x.treatment == new.treatment and (is_once or x.renewed)) for x in alike
        )

    def sequence(self) -> Works:
        """The sequences that buy most safety for their cost are extended by one work at a time."""
        best = min(self.trials, key=lambda works: self.trials[works].rank)
        gap = max(self.trials[()].pf - self.goal.headline.allowed, self.goal.headline.allowed)
        for length in range(1, _LONGEST):
            worth = (
                float(
                    max(self.trials[best].cost.mean(), 1e-9)
                    if self.trials[best].safe
                    else max(x.price for x in self.trials.values()) + 1e-9
                )
                / gap
            )

            def promise(works: Works, worth: float = worth) -> float:
                trial = self.trials[works]
                return trial.price + worth * (
                    max(trial.pf, self.goal.headline.allowed) + gap * (not trial.tidy)
                )

            short = sorted(
                (x for x in self.trials if len(x) == length and not self.trials[x].safe), key=promise
            )
            by_kinds = {tuple(work.treatment for work in works): works for works in reversed(short)}
            seeds = sorted(by_kinds.values(), key=promise)[:_WIDTH]
            added = [work for number in range(len(self.treatments)) for work in self._works(number)]
            longer = (
                tuple(sorted((*works, new))) for works in seeds for new in added if self._fits(works, new)
            )
            best = self.refined(self.best_of([best, *longer]))
            if self.trials[best].safe and len(best) <= length:
                break
        return best


def _action(courses: Courses, goal: Goal, works: Works) -> Action:
    if not works:
        return goal.nothing
    p = courses.p

    def told(work: Work, when: str) -> str:
        each = p.treatments[work.treatment]
        lasts = each.life and work.age + each.life.median >= p.service_life
        return f"{each.name} {when}{', renewed as it wears' if work.renewed and not lasts else ''}"

    name = series(told(work, f"at age {work.age}") for work in works)
    orders = told(works[0], phrases.when(works[0].age, p.age))
    for before, work in pairwise(works):
        orders += (
            f", with {told(work, 'too')}"
            if work.age == before.age
            else f"; then {told(work, f'at age {work.age}')}"
        )
    return Action.work(name, orders, works[0].age - p.age)


def _with_other_prices(search: _Search) -> dict[str, str]:
    """Costs are linear in each price, so the sequences that were tried are only ranked again."""
    safe = {works: trial for works, trial in search.trials.items() if trial.safe}
    parts = np.array([[*x.prices, x.cost.mean() - x.price] for x in safe.values()])
    names = [f"cost of {each.name}" for each in search.treatments] + ["cost of failure"] * bool(
        search.goal.loss.any()
    )
    found = {}
    for (i, name), factor in product(enumerate(names), (0.5, 2)):
        best = list(safe)[(parts.sum(axis=1) + (factor - 1) * parts[:, i]).argmin()]
        found[f"{name} × {factor:g}"] = _action(search.courses, search.goal, best).name
    return found


def choose(p: Treated, surfaces: Sequence[Attacked], goal: Goal, seed: int) -> Choice:
    """The search is on the first of the two ``surfaces``. The other has more spots to each draw."""
    coarse, fine = (Courses(p, surface, goal.rate, seed) for surface in surfaces)
    search = _Search(coarse, goal)
    alone = [search.alone(number) for number in range(len(p.treatments))]
    best = search.sequence()
    shown = list(dict.fromkeys([(), *alone, best]))
    fates, trials = [fine.of(works) for works in shown], [search.trials[works] for works in shown]
    finer = [_tried(fine, goal, fate) for fate in fates]
    risk = Risk.of(
        [_action(coarse, goal, works) for works in shown],
        pf=goal.judged,
        risks=np.column_stack([x.risk for x in finer]),
        costs=np.column_stack(
            [x.cost - x.cost.mean() + y.cost.mean() for x, y in zip(finer, trials, strict=True)]
        ),
        allowed=goal.headline.allowed,
        permitted=np.array([x.tidy for x in trials]),
        cost_unit=goal.cost_unit if coarse.priced else "works",
        discount_rate=goal.rate,
        floor=1 / len(fine.surface.start),
    )
    own = np.where((risk.risks <= risk.allowed) & risk.permitted, risk.costs, np.inf)
    winners = np.where(np.isfinite(own).any(axis=1), own.argmin(axis=1), -1)
    risk = risk.refined([x.pf for x in trials], [x.error / x.pf for x in trials])
    risk = risk.refined(goal.headline.pf, goal.headline.spread, [0])

    def option(works: Works) -> Option:
        i, names = shown.index(works), [p.treatments[x.treatment] for x in works]
        trial, priced = trials[i], coarse.priced
        curves = (
            fine.by_year(x).clip(0, 1).tolist()
            for x in (fates[i].corroding, fates[i].damaged, fates[i].failed)
        )
        return Option(
            names[0].kind if len(works) == 1 else "sequence" if works else NOTHING,
            works[0].age if works else None,
            [
                {"name": each.name, "age": x.age, "renewed": x.renewed}
                for each, x in zip(names, works, strict=True)
            ],
            trial.price if priced else None,
            (float(trial.cost.mean()) - trial.price if goal.loss.any() else 0.0) if priced else None,
            (replace(goal.headline, pf=trial.pf) if works else goal.headline).beta,
            trial.safe,
            float(np.mean(winners == i)) if priced else None,
            *curves,
        )

    options, found = (
        {each.name: option(works) for each, works in zip(p.treatments, alone, strict=True)},
        search.trials[best],
    )
    advice = risk.advice("None of these treatments suffices, alone or together.")
    if advice.name and not (advice.does_nothing or coarse.priced):
        enough = [f"{name} by age {x.age}" for name, x in options.items() if x.meets_target]
        words = f"the target demands {' or '.join(enough)}." if enough else advice.words
        advice = replace(advice, words=f"{words} State every treatment’s cost to have them ranked.")
    ages = {work.treatment: work for works in (*alone, best[::-1]) for work in works}
    held = [dict(each.given, at=ages[i].age, renew=ages[i].renewed) for i, each in enumerate(p.treatments)]
    measure = goal.headline.measure.replace("with no more repairs", "if treated as advised")
    planned = replace(goal.headline, measure=measure, pf=found.pf, cov=found.error / found.pf, bounded=False)
    return Choice(
        risk,
        advice,
        options,
        option(()),
        replace(option(best), with_other_prices=_with_other_prices(search) if coarse.priced else {})
        if found.safe
        else None,
        planned if best and found.safe else None,
        held,
    )
