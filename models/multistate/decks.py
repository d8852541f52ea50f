"""One deck's future, draw by draw, under each kind of law: all that plans and curves need of it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.data.survey import Survey
from kaburi.models.multistate import physics
from kaburi.models.multistate.exponential import compiled, with_accrued
from kaburi.models.multistate.laws.chain import USUAL_AGE, Chain, age_feature, one_draw, year_of
from kaburi.models.multistate.laws.choice import fit_of, law_of
from kaburi.models.multistate.laws.fitting import FittedLaw
from kaburi.models.multistate.laws.kernels import Numbers, advance
from kaburi.models.multistate.laws.visits import visits_of
from kaburi.models.multistate.parameters import LATEST, MultistateParameters
from kaburi.models.multistate.records import grade_tables, own_run

_LIFE_DRAWS, _PACE_DRAWS = 512, 2048
_LEAST_PACED = 50  # years for which the pace is drawn, even if the horizon is nearer
_LIFE_STEPS = np.diff([*range(0, 100, 2), *range(100, OLDEST + 1, 10)])  # years


@dataclass(frozen=True, eq=False)
class Leg:
    """Some years with the same repairs. The arrays are (…, state), and broadcast with the draws."""

    years: int
    repairs: Array  # μ
    spending: Array  # price times μ


class Decks(ABC):
    present: Array  # (draw, state)

    @abstractmethod
    def course(self, legs: list[Leg]) -> tuple[Array, Array]:
        """State probabilities (year from 0, …, draw, state), and the spending (year from 1, …, draw)."""

    @abstractmethod
    def take(self, draws: NDArray) -> Self: ...

    @abstractmethod
    def mean_time_to(self, state: int) -> Array:
        """Years until it is reached with no repair, for all of the draws or an even sample of them."""

    def unrepaired(self, years: int) -> Array:
        none = np.zeros(self.present.shape[-1])
        return self.course([Leg(years, none, none)])[0]

    def lives(self, state: int, horizon: int) -> Array:
        """For each draw, a measure of how long it stays better than ``state``."""
        return self.unrepaired(horizon)[..., :state].sum(axis=(0, -1))


@dataclass(frozen=True, eq=False)
class ConstantDecks(Decks):
    """The paper's chain."""

    rates: Array
    present: Array

    def course(self, legs: list[Leg]) -> tuple[Array, Array]:
        paths: list[Array] = []
        present, spent = self.present, []
        for leg in legs:
            q = physics.generator(self.rates, present.shape[-1], leg.repairs)
            step, cost = with_accrued(q, leg.spending)
            path = physics.state_probabilities(present, step, leg.years)
            spent.append(physics.yearly_expected_cost(path[:-1], cost))
            paths.append(path[1:] if paths else path)
            present = path[-1]
        return paths[0] if len(paths) == 1 else np.concatenate(paths), np.concatenate(spent)

    def take(self, draws: NDArray) -> Self:
        return replace(self, rates=self.rates[draws], present=self.present[draws])

    def mean_time_to(self, state: int) -> Array:
        return physics.mean_time_to(state, self.rates, self.present)

    def lives(self, state: int, horizon: int) -> Array:
        return (1 / self.rates[:, :state]).sum(axis=1)


@compiled
def _first_cycle(entries: Array, repairs: Array, spending: Array) -> tuple[Array, Array]:
    """Shares (year, schedule, draw, state) of the spots not yet repaired, and the spending on them."""
    (schedules, years, states), (draws, spots, _) = repairs.shape, entries.shape
    shares, spent = np.zeros((schedules, draws, years + 1, states)), np.zeros((schedules, draws, years))
    kept = np.exp(-repairs)
    for n in range(schedules):
        for d in range(draws):
            for times in entries[d]:
                stage, left = (times <= 0).sum(), 1 / spots
                shares[n, d, 0, stage] += left
                for year in range(years):
                    time = float(year)
                    while time < year + 1:
                        moves = stage < states - 1 and times[stage] <= year + 1
                        end, rate = times[stage] if moves else year + 1.0, repairs[n, year, stage]
                        if rate > 0:
                            share = kept[n, year, stage] if end - time == 1 else math.exp(rate * (time - end))
                            spent[n, d, year] += left * (1 - share) * spending[n, year, stage] / rate
                            left *= share
                        time, stage = end, stage + moves
                    shares[n, d, year + 1, stage] += left
    return shares.transpose(2, 0, 1, 3), spent.transpose(2, 0, 1)


@dataclass(frozen=True, eq=False)
class StagedDecks(Decks):
    """Each spot keeps its own times until its next repair. From then on it has the constant ``rates``."""

    rates: Array
    present: Array
    entries: Array  # (draw, spot, stage from the second): years from now

    def course(self, legs: list[Leg]) -> tuple[Array, Array]:
        states, lengths = self.present.shape[-1], [leg.years for leg in legs]
        shape = np.broadcast_shapes(legs[0].repairs.shape[:-1], self.present.shape[:1])
        by_year = (
            np.stack([getattr(leg, name).reshape(-1, states) for leg in legs], axis=1).repeat(lengths, axis=1)
            for name in ("repairs", "spending")
        )
        shares, spent = _first_cycle(np.ascontiguousarray(self.entries), *by_year)
        shares, spent = shares.reshape(-1, *shape, states), spent.reshape(-1, *shape)
        # Half of a year's repairs count from its start, and half from its end.
        halves = -np.diff(shares.sum(axis=-1), axis=0).clip(None, 0)[..., None] * np.eye(states)[0] / 2
        renewed, year = np.zeros_like(shares[0]), 0
        for leg in legs:
            q = physics.generator(self.rates, states, leg.repairs)
            step, cost = with_accrued(q, leg.spending)
            for _ in range(leg.years):
                renewed = renewed + halves[year]
                spent[year] += (renewed * cost).sum(axis=-1)
                renewed = np.einsum("...i,...ij->...j", renewed, step) + halves[year]
                year += 1
                shares[year] += renewed
        return shares, spent

    def take(self, draws: NDArray) -> Self:
        return replace(
            self, rates=self.rates[draws], present=self.present[draws], entries=self.entries[draws]
        )

    def mean_time_to(self, state: int) -> Array:
        return self.entries[..., state - 1].clip(0, OLDEST).mean(axis=-1)


def _coming_paces(fit: FittedLaw, years: range, horizon: int) -> Array:
    """(future, year, state): factors on λ, drawn as for the stock's forecast, the slowest future first.
    One more year at the end has the mean pace, and stands for all that follow."""
    paces = np.exp(fit.draws(_PACE_DRAWS, 0, years)[1])
    beyond = np.broadcast_to(paces[:, -1:].mean(axis=0), paces[:, -1:].shape)
    return np.hstack([paces, beyond])[np.argsort(paces[:, :horizon].sum(axis=(1, 2)))]


@dataclass(frozen=True, eq=False)
class PhasedDecks(Decks):
    """A law's chain of phases. A repair leaves the deck its age and its class."""

    chain: Chain
    numbers: Numbers
    hidden: Array  # (draw, class, phase) today
    age: float
    paces: Array  # (future, year from now, state): factors on λ
    future: NDArray  # by draw: which of them it meets

    @property
    def present(self) -> Array:  # type: ignore[override]
        return np.add.reduceat(self.hidden.sum(axis=1), self.chain.first_phase[:-1], axis=-1)

    @classmethod
    def of(
        cls, p: MultistateParameters, survey: Survey, unknowns: Array, pace_scores: Array | None = None
    ) -> Self:
        """``unknowns`` are draws of those that bear on this deck, which come first in the chain's. Under a
        law with "years", each draw's normal score picks the pace of its coming years. The mean pace would
        not do, since a state's chance is not linear in it."""
        fit = (
            fit_of(p, survey)[0]
            if grade_tables(survey)
            else FittedLaw.prior(Chain(p, law_of(p, survey).parts))
        )
        chain, mode = fit.chain, fit.mode
        numbers = chain.numbers(np.hstack([unknowns, np.tile(mode[unknowns.shape[1] :], (len(unknowns), 1))]))
        hidden, age, year = numbers.openings[:, 0], 0.0, chain.years.stop
        if p.present_grade == LATEST and own_run(p, survey):
            visits = visits_of(p, survey)
            named = visits[visits["stands"] & ((visits["name"] == p.deck) | (p.deck is None))]
            own = visits[visits["history"] == named["history"].iloc[0]]
            walks, effects = chain.walks(own), chain.year_effects(mode)
            hidden = np.array(
                [chain.walk(one_draw(numbers, d), effects, walks)[2][0] for d in range(len(hidden))]
            )
            age, date = own[["age", "date"]].iloc[-1]
            year = int(year_of(date)) + 1 if np.isfinite(date) else year
        else:
            if p.present_grade not in (None, LATEST):
                state, age = p.state_index(p.present_grade, "present_grade"), np.nan
                hidden = numbers.openings[:, 1 + state] * (chain.edges.grade == state)
            hidden = (hidden / hidden.sum(axis=-1, keepdims=True))[:, None] * chain.shares[:, None]
        paces, future = np.ones((1, 1, chain.size)), np.zeros(len(unknowns), int)
        if pace_scores is not None:
            ahead = max(math.ceil(p.since_inspection) + p.horizon, _LEAST_PACED)
            paces = _coming_paces(fit, range(year, year + ahead), p.horizon)
            future = np.minimum(ndtr(pace_scores) * len(paces), len(paces) - 1).astype(int)
        age = float(np.nan_to_num(age, nan=USUAL_AGE)) if p.deck_age is None else p.deck_age
        return cls(chain, numbers, hidden, age, paces, future).later(p.since_inspection)

    def later(self, years: float) -> Self:
        chances = self._spread(self.hidden.shape[:1])
        for year in range(math.ceil(years)):
            chances = advance(*self.chain.edges[:2], self._amounts(year, min(years - year, 1)), chances)[0]
        hidden = chances.T.reshape(self.hidden.shape)
        paces = self.paces[:, min(int(years), self.paces.shape[1] - 1) :]
        return replace(self, hidden=hidden, age=self.age + years, paces=paces)

    def _spread(self, shape: tuple[int, ...]) -> Array:
        """Today's chances as the kernel takes them: (phase, deck)."""
        every = np.broadcast_to(self.hidden, (*shape, *self.hidden.shape[1:]))
        return np.ascontiguousarray(every.reshape(-1, every.shape[-1]).T)

    def _amounts(self, year: float, length: float) -> Array:
        """(edge, draw and class): rate times time, in the step that starts ``year`` years from now."""
        chain, (rates, classes, _, _, effects) = self.chain, self.numbers
        features = [age_feature(np.array(self.age + year + length / 2))] if "age" in chain.parts else []
        features += [np.zeros(())] * len(chain.p.covariates) + [
            np.array(i == 0) for i in range(len(chain.groups))
        ]
        during = np.minimum(np.arange(int(year), math.ceil(year + length)), self.paces.shape[1] - 1)
        pace = self.paces[self.future[:, None], during].mean(axis=1)
        speed = np.exp(np.array(features, float) @ effects) * pace
        worsens = chain.edges.worsens[:, None]
        own = length * rates.T * np.where(worsens, speed.T[chain.edges.grade[chain.edges.source]], 1)
        return np.ascontiguousarray(
            (own[..., None] * np.where(worsens[..., None], classes, 1)).reshape(len(own), -1)
        )

    def course(self, legs: list[Leg]) -> tuple[Array, Array]:
        edges, classes = self.chain.edges, self.hidden.shape[1]
        shape = np.broadcast_shapes(legs[0].repairs.shape[:-1], self.hidden.shape[:1])
        in_state = np.eye(self.chain.size)[edges.grade].T

        def by_phase(values: Array) -> Array:
            every = np.broadcast_to(values[..., None, edges.grade], (*shape, *self.hidden.shape[1:]))
            return every.reshape(-1, len(edges.grade)).T

        def by_draw(values: Array) -> Array:
            return (values.reshape(-1, classes) @ np.ones(classes)).reshape(*values.shape[:-1], *shape)

        chances = self._spread(shape)
        path, spent = [by_draw(in_state @ chances)], list[Array]()
        for leg in legs:
            repairs, spending = by_phase(leg.repairs), by_phase(leg.spending)
            repaired = np.flatnonzero(repairs.any(axis=1))
            source, target = np.append(edges.source, repaired), np.append(edges.target, 0 * repaired)
            amounts = np.ascontiguousarray(np.vstack([repairs[edges.source], repairs[repaired]]))
            of_law = amounts[: len(edges.source)].reshape(len(edges.source), -1, len(self.hidden) * classes)
            for _ in range(leg.years):
                of_law[:] = self._amounts(len(spent), 1)[:, None]
                chances, during = advance(source, target, amounts, chances)
                path.append(by_draw(in_state @ chances))
                spent.append(by_draw(np.einsum("id,id->d", during, spending)))
        return np.moveaxis(np.array(path), 1, -1), np.array(spent)

    def take(self, draws: NDArray) -> Self:
        numbers = Numbers(*(x[draws] for x in self.numbers))
        return replace(self, numbers=numbers, hidden=self.hidden[draws], future=self.future[draws])

    def mean_time_to(self, state: int) -> Array:
        few = self.take(np.arange(0, len(self.hidden), math.ceil(len(self.hidden) / _LIFE_DRAWS)))
        edges, chances, total = few.chain.edges, few._spread(few.hidden.shape[:1]), 0.0
        better = edges.grade < state
        for start, length in zip(np.cumsum(_LIFE_STEPS) - _LIFE_STEPS, _LIFE_STEPS, strict=True):
            amounts = (
                few._amounts(start, length) * better[edges.source, None]
            )  # no recovery undoes reaching it
            chances, during = advance(edges.source, edges.target, amounts, chances)
            total = total + length * during[better].sum(axis=0)
        return np.reshape(total, few.hidden.shape[:2]).sum(axis=1)
