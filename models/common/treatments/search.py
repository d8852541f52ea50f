"""The cheapest sequence of treatments within the target, and the best that each can do alone."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import Any, Self

import numpy as np

from kaburi.inference.sensitivity.outcomes import Array, Draws
from kaburi.models.common.assessment import phrases
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.results import Headline
from kaburi.models.common.assessment.risk import MARGIN, Action, Advice, Risk, mean_and_error, safely_within
from kaburi.models.common.treatments.course import Attacked, Courses, Fate
from kaburi.models.common.treatments.declaration import (
    BARRIERS,
    CATHODIC,
    NOTHING,
    RENEWALS,
    Treated,
    Work,
    Works,
)
from kaburi.reports.formatting import index, series

_AGES_TRIED = 8  # for each treatment at first; the best is then moved year by year
_WIDTH, _LONGEST, _ROUNDS = 3, 5, 4  # sequences that are extended, their most works, and rounds of moves
FAILED_SPOTS = 2000  # at the target, for a plan's Pf to within 2%
LEAST_SPOTS, _FINE_SPOTS, MOST_SPOTS = 16, 64, 128  # for each draw
_FORWARD, _OTHER_TARGETS = (2, 5, 10, 999), (1.4, 0.8, 0.55)  # years, and factors on the Pf allowed
_FEW = 100  # failed spots, below which their count is too rough to rule a sequence out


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

    @classmethod
    def without_loss(
        cls, p: Treated, nothing: Action, headline: Headline, judged: Array, rate: float
    ) -> Self:
        """For a model that prices a failure in cover or in new beams, and not in the treatments' money."""
        life = p.service_life
        return cls(nothing, headline, judged, np.zeros(life), "the costs’ unit", rate, last_age=life - 1)


@dataclass(frozen=True)
class Option:
    """A treatment at its best age, or the best sequence, or doing nothing."""

    name: str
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
    within_damage_limit: bool = True
    bounded: bool = False  # nothing failed, so β is at least this
    unresolved: bool = False  # it may meet the target, but not beyond the simulation's error


@dataclass(frozen=True, eq=False)
class Choice:
    risk: Risk
    advice: Advice
    options: dict[str, Option]  # by treatment
    nothing: Option
    best: Option | None
    planned: Headline | None
    held: list[list[dict[str, Any]]]  # the sequences on offer, among which other priors may choose

    @property
    def price(self) -> float | None:
        return self.best.cost if self.best else None


@dataclass(frozen=True, eq=False)
class Tried:
    risk: Array  # by draw
    cost: Array
    prices: Array  # by treatment
    pf: float
    error: float
    safe: bool
    tidy: bool = True  # it keeps the damage within its limit
    unresolved: bool = False

    @property
    def price(self) -> float:
        return float(self.prices.sum())

    @property
    def rank(self) -> tuple[bool, float]:
        """Those within the target by their cost, and then the rest by their Pf."""
        return not self.safe, float(self.cost.mean()) if self.safe else self.pf + (not self.tidy)


class Judge:
    """Tries sequences on a surface, whose spots fail one by one."""

    rough = False  # whether each draw's Pf is right only on average

    def __init__(self, courses: Courses, goal: Goal) -> None:
        self.courses, self.goal = courses, goal
        self.floor = 1 / len(courses.surface.start)

    def tried(self, fate: Fate) -> Tried:
        courses, goal, p = self.courses, self.goal, self.courses.p
        year = p.service_life - int(courses.by_year(fate.failed)[p.age :][::-1].argmax())  # the worst to come
        risk, allowed = courses.at_year(fate.failed, year), goal.headline.allowed
        loss = courses.at_year(fate.failed, year, goal.loss) if courses.priced and goal.loss.any() else 0.0
        limited = goal.damage_years != slice(0)
        tidy = not limited or courses.by_year(fate.damaged)[goal.damage_years].max() <= goal.allowed_damage
        seen, error = map(float, mean_and_error(risk))
        pf = max(seen, 3 * self.floor)
        safe = bool(tidy and safely_within(allowed, pf, error))
        unresolved = bool(tidy and not safe and seen < _FEW * self.floor and seen - MARGIN * error < allowed)
        return Tried(
            risk, fate.price + loss, fate.prices.mean(axis=1), pf, error, safe, bool(tidy), unresolved
        )

    def curves(self, fate: Fate) -> list[Array]:
        """The chances of corrosion, of damage and of failure, by age from 1."""
        return [self.courses.by_year(x) for x in (fate.corroding, fate.damaged, fate.failed)]


class _Search:
    def __init__(self, judge: Judge) -> None:
        self.judge, self.courses, self.goal, p = judge, judge.courses, judge.goal, judge.courses.p
        alone, self.treatments = judge.tried(self.courses.of(())), p.treatments
        safe = alone.tidy and self.goal.headline.safe
        self.trials: dict[Works, Tried] = {(): replace(alone, safe=safe, unresolved=False)}
        self.window = range(p.age, max(self.goal.last_age, p.age) + 1)

    def trial(self, works: Works) -> Tried:
        if works not in self.trials:
            self.trials[works] = self.judge.tried(self.courses.of(works))
        return self.trials[works]

    def best_of(self, candidates: Iterable[Works]) -> Works:
        """The cheapest are tried first, and none whose price alone is more than the best so far costs."""
        best = None
        for works in sorted(dict.fromkeys(candidates), key=self.courses.least_price):
            if best is not None and self.trials[best].rank < (False, self.courses.least_price(works)):
                break
            rank = self.trial(works).rank
            if best is None or rank < self.trials[best].rank:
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
            dearest = max(x.price for x in self.trials.values()) + 1e-9
            stake = max(float(self.trials[best].cost.mean()), 1e-9) if self.trials[best].safe else dearest

            def promise(works: Works, worth: float = stake / gap) -> float:
                trial = self.trials[works]
                risk = max(trial.pf, self.goal.headline.allowed) + gap * (not trial.tidy)
                return trial.price + worth * risk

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

    def others_near(self, best: Works) -> list[Works]:
        """The best only just meets the target, so a slightly different prior would choose one of these."""
        for years in _FORWARD:
            sooner = (
                x if self.treatments[x.treatment].at else x._replace(age=max(x.age - years, self.window[0]))
                for x in best
            )
            self.trial(tuple(sorted(set(sooner))))
        by_cost = sorted((x for x in self.trials.items() if x[1].tidy), key=lambda x: x[1].cost.mean())
        limits = (factor * self.goal.headline.allowed for factor in _OTHER_TARGETS)
        found = [next((works for works, x in by_cost if x.pf <= limit), ()) for limit in limits]
        return [*found, min(self.trials, key=lambda works: self.trials[works].pf)]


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
    action = Action.work(name, orders, works[0].age - p.age)
    return replace(action, words=action.after_a_survey(p.age, "Plan on"))


def _with_other_prices(search: _Search) -> dict[str, str]:
    """Costs are linear in each price, so the sequences that were tried are only ranked again."""
    safe = {works: trial for works, trial in search.trials.items() if trial.safe}
    parts = np.array([[*x.prices, x.cost.mean() - x.price] for x in safe.values()])
    names = [f"cost of {each.name}" for each in search.treatments]
    names += ["cost of failure"] if search.goal.loss.any() else []
    found = {}
    for (i, name), factor in product(enumerate(names), (0.5, 2)):
        best = list(safe)[(parts.sum(axis=1) + (factor - 1) * parts[:, i]).argmin()]
        found[f"{name} × {factor:g}"] = _action(search.courses, search.goal, best).name
    return found


def _advice(risk: Risk, options: dict[str, Option], search: _Search) -> Advice:
    advice = risk.advice("None of these treatments suffices, alone or together.")
    if not advice.name and (near := [x for x in search.trials if search.trials[x].unresolved]):
        works = min(near, key=lambda works: search.trials[works].cost.mean())
        shown = replace(
            search.goal.headline, pf=search.trials[works].pf + MARGIN * search.trials[works].error
        )
        return Advice(
            f"None of these treatments can be shown to meet so high a target. With "
            f"{_action(search.courses, search.goal, works).name} it may; the simulation shows only that β is "
            f"above {index(shown.beta)}."
        )
    if advice.name and not (advice.does_nothing or search.courses.priced):
        p = search.courses.p
        enough = [
            f"{name} {'now' if x.age == p.age else f'by age {x.age}'}"
            for name, x in options.items()
            if x.meets_target
        ]
        words = f"no one treatment suffices. One sequence that does is {advice.name}."
        words = f"the target demands {' or '.join(enough)}." if enough else words
        missing = [each.name for each in p.treatments if not each.priced]
        whose = "every treatment" if len(missing) == len(p.treatments) else series(missing)
        return replace(advice, words=f"{words} State the cost of {whose} to have them ranked.")
    return advice


def choose(coarse: Judge, fine: Judge) -> Choice:
    """The search is by the first judge. The other tells each draw's own risk."""
    search, goal, p, priced = _Search(coarse), coarse.goal, coarse.courses.p, coarse.courses.priced
    alone: dict[str, Works]
    if others := p.stated_sequences:
        alone = {p.treatments[x[0].treatment].name: x for x in others[::-1] if len(x) == 1}
    else:
        alone = {each.name: search.alone(number) for number, each in enumerate(p.treatments)}
        others = search.others_near(search.sequence())
    best = min([*others, *search.trials], key=lambda works: search.trial(works).rank)
    shown = list(dict.fromkeys([(), *alone.values(), best]))
    offered = list(dict.fromkeys([*shown, *others]))
    trials, finer, curves = [search.trials[works] for works in offered], [], {}
    for works in offered:
        finer.append(fine.tried(fate := fine.courses.of(works)))
        if works in shown:
            curves[works] = coarse.curves(coarse.courses.of(works)) if fine.rough else fine.curves(fate)
    risk = Risk.of(
        [_action(coarse.courses, goal, works) for works in offered],
        pf=goal.judged,
        risks=np.column_stack([x.risk for x in finer]),
        costs=np.column_stack(
            [x.cost - x.cost.mean() + y.cost.mean() for x, y in zip(finer, trials, strict=True)]
        ),
        allowed=goal.headline.allowed,
        permitted=np.array([x.tidy for x in trials]),
        cost_unit=goal.cost_unit if priced else "works",
        discount_rate=goal.rate,
        floor=fine.floor,
    )
    own = np.where((risk.risks <= risk.allowed) & risk.permitted, risk.costs, np.inf)[:, : len(shown)]
    winners = np.where(np.isfinite(own).any(axis=1), own.argmin(axis=1), -1)
    risk = risk.refined([x.pf for x in trials], [x.error / x.pf for x in trials])
    risk = risk.refined(goal.headline.pf, goal.headline.spread, [0])

    def listed(works: Works) -> list[dict[str, Any]]:
        return [{"name": p.treatments[x.treatment].name, "age": x.age, "renewed": x.renewed} for x in works]

    def option(works: Works) -> Option:
        trial = search.trials[works]
        corroding, damaged, failed = (x.clip(0, 1).tolist() for x in curves[works])
        return Option(
            risk.actions[offered.index(works)],
            p.treatments[works[0].treatment].kind if len(works) == 1 else "sequence" if works else NOTHING,
            works[0].age if works else None,
            listed(works),
            trial.price if priced else None,
            (float(trial.cost.mean()) - trial.price if goal.loss.any() else 0.0) if priced else None,
            (replace(goal.headline, pf=trial.pf) if works else goal.headline).beta,
            trial.safe,
            float(np.mean(winners == shown.index(works))) if priced and not fine.rough else None,
            *(corroding, damaged, failed),
            within_damage_limit=trial.tidy,
            bounded=trial.pf <= 3 * coarse.floor if works else goal.headline.bounded,
            unresolved=trial.unresolved or (trial.tidy and not trial.safe and trial.pf <= risk.allowed),
        )

    options, found = {name: option(works) for name, works in alone.items()}, search.trials[best]
    measure = f"{goal.headline.measure.removesuffix(', with no more repairs')}, if treated as advised"
    planned = replace(goal.headline, measure=measure, pf=found.pf, cov=found.error / found.pf)
    return Choice(
        risk,
        _advice(risk, options, search),
        options,
        option(()),
        replace(option(best), with_other_prices=_with_other_prices(search) if priced else {})
        if found.safe
        else None,
        replace(planned, bounded=option(best).bounded) if best and found.safe else None,
        [listed(works) for works in offered],
    )


def spots_to_rank(allowed: float, belief: Belief) -> int:
    """For each draw. It is a power of two, so that nearby targets try their plans on the same spots."""
    return 2 ** round(math.log2(np.clip(FAILED_SPOTS / allowed / belief.count, LEAST_SPOTS, MOST_SPOTS)))


def choose_for_surface(
    p: Treated,
    belief: Belief,
    goal: Goal,
    names: Sequence[str],
    surface: Callable[[Draws, int], Attacked],
    fine: bool,
) -> Choice:
    """A ``surface`` is made of the variables ``names``, at so many spots of each draw. Unless ``fine``, the
    few spots of the search also give each draw's own risk, which is enough for a mean."""
    spots = spots_to_rank(goal.headline.allowed, belief)

    def surfaces() -> list[Attacked]:
        chunks = list(belief.spots(names, most := max(spots, _FINE_SPOTS)))
        values = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in names}
        return [surface(values, spots), surface(values, most)]

    both = belief.once(("surfaces", spots), surfaces)
    judges = [Judge(Courses(p, each, goal.rate, belief.seed), goal) for each in both[: 1 + fine]]
    return choose(judges[0], judges[-1])
