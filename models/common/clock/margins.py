"""Weighted lives under other loads: each mode's Pf, the rating and a proof load.

A member without a clock has one period in place of the years.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit, ndtri

from kaburi.inference.pf.smooth.importance import systematic_sample
from kaburi.inference.sensitivity.outcomes import Array, Draws
from kaburi.models.common.assessment.results import Headline
from kaburi.models.common.assessment.risk import Risk
from kaburi.models.common.clock.courses import Hazards
from kaburi.models.common.clock.curve import GROUPS, LEAST_PF, ratio
from kaburi.models.common.clock.lives import Clock, Lives, any_exceeds
from kaburi.models.common.clock.smoothing import smoothed
from kaburi.models.common.graph.strength import survival_scale
from kaburi.models.common.loads.parameters import Rated
from kaburi.models.common.loads.proof import ProofLoad, needs_proof, proof_load
from kaburi.models.common.loads.rating import LEAST_FACTOR, Loading, Rating, rating_factor, rating_of

DRAW = "draw of the belief"  # among what is kept of each life
_STEPS = 10  # of the factor, between which each year's own is interpolated
_OF_NOTE = 0.2  # of the Pf allowed: a mode with less needs no proof load


@dataclass(frozen=True)
class FailureMode:
    beta: float
    p_failure: float
    cov: float
    bounded: bool
    p_annual: list[float] | None = field(default=None, metadata={"optional": True})

    @classmethod
    def of(cls, found: Headline, annual: list[float] | None = None) -> "FailureMode":
        return cls(found.beta, found.pf, found.cov, found.bounded, annual)


@dataclass(frozen=True, eq=False)
class Margins:
    loadings: dict[str, Loading]  # by mode
    spare: Array  # (mode, life, year): the live load that it can bear
    today: Array  # (mode, life): the same now
    weight: Array
    group: NDArray  # of neighbouring draws, whose scatter gives the errors
    windows: tuple[NDArray, NDArray] = (np.array([0]), np.array([1]))
    steps: Sequence[int] = ()
    years: Sequence[int] = ()
    kept: Draws = field(default_factory=dict)
    _annuals: dict[float, tuple[Array, Array]] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, clock: Clock, lives: Lives) -> "Margins":
        p, group = clock.p, lives.rows * GROUPS // lives.draws
        steps = [age - p.age for age in clock.steps]
        kept = {DRAW: lives.rows} | {name: lives.values[name] for name in clock.kept}
        own = lives.spare, lives.today, lives.weight, group
        return cls(clock.loadings, *own, p.windows, steps, p.years.tolist(), kept)

    @classmethod
    def joined(cls, batches: Sequence["Margins"]) -> "Margins":
        """As in the curve, the nth batch counts n times."""
        return replace(
            batches[0],
            spare=np.concatenate([x.spare for x in batches], axis=1),
            today=np.concatenate([x.today for x in batches], axis=1),
            weight=np.concatenate([n * x.weight for n, x in enumerate(batches, 1)]),
            group=np.concatenate([x.group for x in batches]),
            kept={name: np.concatenate([x.kept[name] for x in batches]) for name in batches[0].kept},
        )

    def thinned(self, stages: NDArray, each: int) -> "Margins":
        """About ``each`` of all lives, and of those that fail by each stage, weighted for the rest."""
        goals = self.weight * np.vstack(
            [np.ones(len(self.weight)), self.left.fails.cumsum(1).T[stages[1:] - 1]]
        )
        chance = np.minimum(each * (goals / (goals.sum(axis=1, keepdims=True) + 1e-300)).max(axis=0), 1)
        rows = systematic_sample(chance, 0.5)
        return replace(
            self,
            spare=self.spare[:, rows],
            today=self.today[:, rows],
            weight=self.weight[rows] / chance[rows],
            group=self.group[rows],
            kept={name: x[rows] for name, x in self.kept.items()},
        )

    @cached_property
    def left(self) -> Hazards:
        return Hazards(any_exceeds(self.loadings, self.spare))

    def _annual(self, course: Hazards, weight: Array, fails: Array | None = None) -> tuple[Array, Array]:
        """Each year's Pf, and each group's part in its relative error."""
        sums = sparse.csr_array((weight, (self.group, range(len(weight)))), (GROUPS, len(weight)))
        found = ratio(sums @ (course.fails if fails is None else fails), sums @ course.alive)
        annual, parts = smoothed(*found, self.steps) if self.years else found
        return np.minimum(annual, 1 - 1e-12), parts

    def _worst(self, annual: Array, parts: Array) -> tuple[float, float]:
        """The Pf of the worst run of years, and its cov."""
        totals = np.append(0, np.log1p(-annual).cumsum())
        start, end = self.windows
        worst = np.argmin(totals[end] - totals[start])
        run = slice(start[worst], end[worst])
        pf = -math.expm1(np.log1p(-annual[run]).sum())
        return pf, float(np.linalg.norm(parts[:, run] @ annual[run]) / max(annual[run].sum(), 1e-300))

    def _scaled(self, factor: float) -> tuple[Array, Array]:
        if factor not in self._annuals:
            course = self.left if factor == 1 else Hazards(any_exceeds(self.loadings, self.spare / factor))
            self._annuals[factor] = self._annual(course, self.weight)
        return self._annuals[factor]

    def pf(self, factor: float = 1.0) -> tuple[float, float]:
        """With its cov, if the live load to come is this ``factor`` times as great."""
        return self._worst(*self._scaled(factor))

    def by_window(self) -> Array:
        """The Pf of the run of years that ends with each year."""
        totals = np.append(0, np.log1p(-self._scaled(1.0)[0]).cumsum())
        return -np.expm1(totals[self.windows[1]] - totals[self.windows[0]])

    def modes(self, headline: Headline) -> dict[str, FailureMode]:
        """Each mode's chance of failing a member that stands so far, scaled to agree with the headline."""
        found, whole = {}, self.pf()[0]
        for (name, loading), spare in zip(self.loadings.items(), self.spare, strict=True):
            fails = self.left.alive * any_exceeds({name: loading}, spare[None])
            annual, parts = self._annual(self.left, self.weight, fails)
            pf, cov = self._worst(annual, parts)
            pf = headline.pf * (min(pf / whole, 1) if whole else 1)
            cov = headline.cov if pf > headline.pf / 2 else math.hypot(cov, headline.cov)
            floor = min(LEAST_PF if pf else 1 / len(self.weight), headline.pf)
            own = Headline("", max(pf, floor), cov, headline.bounded or pf < floor, headline.target_beta)
            found[name] = FailureMode.of(own, annual.tolist() if self.years else None)
        return found

    def _factors_by_year(self, allowed: float) -> dict[int, float]:
        """The factor at which each year has its share of the Pf allowed."""
        window = (self.windows[1] - self.windows[0]).max()
        goal, top = ndtri(-math.expm1(math.log1p(-allowed) / window)), 1.0
        while ndtri(self._scaled(top)[0].min()) < goal and top < 1000:
            top *= 2
        for factor in np.maximum(np.linspace(0, top, _STEPS + 1), LEAST_FACTOR):
            self._scaled(float(factor))
        factors = sorted(self._annuals)
        scores = np.maximum.accumulate([ndtri(self._annuals[x][0] + 1e-300) for x in factors])
        return {
            year: float(np.interp(goal, x, factors, 0)) for year, x in zip(self.years, scores.T, strict=True)
        }

    def rating(self, p: Rated, allowed: float) -> Rating:
        factor = rating_factor(self.pf, allowed)
        return rating_of(p, self.loadings, factor, self._factors_by_year(allowed) if self.years else None)

    def proof_load(
        self, p: Rated, headline: Headline, error: float, risk: Risk, dearest: float | None
    ) -> ProofLoad | None:
        """It tests each mode that matters, with a load that is known to this ``error``."""
        if not needs_proof(headline):
            return None
        modes = self.modes(headline)
        tested = {m: x for m, x in self.loadings.items() if modes[m].p_failure > _OF_NOTE * headline.allowed}

        def proved(factor: float) -> tuple[float, float]:
            weight = self.weight
            for (mode, x), spare in zip(self.loadings.items(), self.today, strict=True):
                if mode in tested:
                    load = factor * x.live.mean
                    weight = weight * expit((spare - load) / survival_scale(load + x.dead, error))
            after, _ = self._worst(*self._annual(self.left, weight))
            return float(1 - weight.sum() / self.weight.sum()), after

        return proof_load(p, tested, proved, risk, dearest)
