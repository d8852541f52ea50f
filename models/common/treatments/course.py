"""What becomes of simulated spots under a sequence of treatments. Each acts on the state that it finds."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from kaburi.inference.graph.parallel import stream
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.belief import sobol_normals
from kaburi.models.common.assessment.curves import year_bins
from kaburi.models.common.treatments.declaration import (
    BARRIERS,
    CATHODIC,
    NEW_COVER,
    RENEWALS,
    Treated,
    Treatment,
    Work,
    Works,
)

NEVER = 1e6  # years


@dataclass(frozen=True, eq=False)
class Barrier:
    """A coating or an overlay on some spots. Its arrays have an entry for each."""

    treatment: Treatment
    start: int
    end: Array
    efficiency: Array

    @property
    def thickness(self) -> Array:
        """Of an overlay, as old concrete: a denser one acts as a thicker one."""
        return self.treatment.thickness / np.sqrt(1 - self.efficiency.clip(0, 0.99))


class Attacked(Protocol):
    """Spots under attack, draw after draw in flat arrays."""

    spots: int  # for each draw
    start: Array  # the age at which corrosion starts if nothing is done
    restart: Array  # the years from a renewal until it starts again
    to_damage: Array  # the years of corrosion until damage shows
    left: Array | None  # steel that may yet be lost; None if no loss at a spot is itself a failure

    def behind(self, barrier: Barrier, rows: NDArray, renewed: int | None, usual: Array) -> Array:
        """The age at which corrosion starts at these spots; without the barrier it is ``usual``."""

    def lost(self, years: Array, rows: NDArray) -> Array: ...

    def time_to_lose(self, amount: Array, rows: NDArray | slice) -> Array: ...


@dataclass(frozen=True, eq=False)
class Spell:
    """When each spot enters a state, and when a renewal takes some out of it."""

    rows: NDArray
    entered: Array
    ended: Array


@dataclass(frozen=True, eq=False)
class Fate:
    """By draw: the spots in each state, and the present value of the works."""

    works: Works
    slowing: "_Slowing"
    corroding: list[Spell]
    damaged: list[Spell]
    failed: list[Spell]
    prices: Array  # (treatment, draw)

    @property
    def price(self) -> Array:
        return self.prices.sum(axis=0)


class Courses:
    """Every sequence meets the same spots, and the same uncertain lives and efficiencies."""

    def __init__(self, p: Treated, surface: Attacked, rate: float, seed: int) -> None:
        self.p, self.surface, self._rate = p, surface, rate
        self.draws, rng = len(surface.start) // surface.spots, stream(seed, 4)
        self.priced = all(each.priced for each in p.treatments)
        # Shuffled, since the prior's draws are a Sobol sequence too.
        scores = rng.permutation(sobol_normals(self.draws, 2 * len(p.treatments), seed)).T
        self._lives = [
            x.life.at_score(z) if x.life else np.full(len(z), NEVER)
            for x, z in zip(p.treatments, scores[::2], strict=True)
        ]
        self._efficiencies = [
            x.efficiency.at_score(z) for x, z in zip(p.treatments, scores[1::2], strict=True)
        ]
        self._luck, self._all = rng.random(len(surface.start)), np.arange(len(surface.start))
        self._barred: dict[Work | None, Array] = {None: surface.start}
        self._restarts: dict[tuple[Work, int], Array] = {}

    def _one(self, works: Works, kinds: tuple[str, ...]) -> Work | None:
        return next((x for x in works if self.p.treatments[x.treatment].kind in kinds), None)

    def _end_and_efficiency(self, work: Work, rows: NDArray) -> tuple[Array, Array]:
        draw = rows // self.surface.spots
        life = np.full(len(rows), NEVER) if work.renewed else self._lives[work.treatment][draw]
        return work.age + life, self._efficiencies[work.treatment][draw]

    def _delayed(self, work: Work | None, rows: NDArray, renewed: int | None, usual: Array) -> Array:
        """A barrier does nothing for a bar that corrodes already."""
        if work is None:
            return usual
        found, live = usual.copy(), (usual > work.age) & (usual <= self.p.service_life)
        if live.any():
            barrier = Barrier(
                self.p.treatments[work.treatment], work.age, *self._end_and_efficiency(work, rows[live])
            )
            found[live] = np.maximum(
                self.surface.behind(barrier, rows[live], renewed, usual[live]), usual[live]
            )
        return found

    def _restarted(self, barrier: Work | None, rows: NDArray, age: int) -> Array:
        """When corrosion starts again after a renewal. Many sequences share it."""
        if barrier is None:
            return age + self.surface.restart[rows]
        if (barrier, age) not in self._restarts:
            self._restarts[barrier, age] = np.full(len(self._all), np.nan, "float32")
        known = self._restarts[barrier, age]
        new = rows[np.isnan(known[rows])]
        known[new] = self._delayed(barrier, new, age, age + self.surface.restart[new])
        return known[rows]

    def _renewals(self, works: Works) -> list[Work]:
        found = []
        for work in (x for x in works if self.p.treatments[x.treatment].kind in RENEWALS):
            life = self.p.treatments[work.treatment].life
            step = round(life.median) if life and work.renewed else self.p.service_life
            found += [work._replace(age=age) for age in range(work.age, self.p.service_life, step)]
        return sorted(found)

    def _price(self, work: Work, share: Array | float = 1.0) -> Array:
        """Of doing it once at age 0. Without prices, each work counts as one."""
        each = self.p.treatments[work.treatment]
        price = (each.cost or 0) + (each.cost_per_m2 or 0) * (each.area or 0) * share if self.priced else 1.0
        return price * np.ones(self.draws)

    def _discount(self, age: Array | float) -> Array:
        return np.exp(-math.log1p(self._rate) * np.subtract(age, self.p.age))

    def least_price(self, works: Works) -> float:
        return sum(
            float(
                self._price(x, 0.0 if self.p.treatments[x.treatment].kind in RENEWALS else 1.0)[0]
                * self._discount(x.age)
            )
            for x in works
        )

    def _price_with_renewals(self, work: Work) -> Array:
        life = np.maximum(self._lives[work.treatment], 1.0)
        times = np.ceil((self.p.service_life - work.age) / life) if work.renewed else np.ones(self.draws)
        step = self._discount(self.p.age + life)
        with np.errstate(all="ignore"):
            factor = np.where((times > 1) & (step != 1), (1 - step**times) / (1 - step), times)
        return self._price(work) * self._discount(work.age) * factor

    def of(self, works: Works) -> Fate:
        surface, barrier, protection = self.surface, self._one(works, BARRIERS), self._one(works, (CATHODIC,))
        if barrier not in self._barred:
            self._barred[barrier] = self._delayed(barrier, self._all, None, surface.start)
        start, left = self._barred[barrier].copy(), None if surface.left is None else surface.left.copy()
        clock = (
            _Slowing(protection.age, *self._end_and_efficiency(protection, self._all))
            if protection
            else _Slowing()
        )
        prices = np.zeros((len(self.p.treatments), self.draws))
        for lasting in filter(None, (barrier, protection)):
            prices[lasting.treatment] = self._price_with_renewals(lasting)
        corroding, damaged, failed = [], [], np.full(len(start), np.inf)

        def end_cycle(rows: NDArray, age: float) -> None:
            began, ended = clock.run(start[rows], rows), np.full(len(rows), age)
            corroding.append(Spell(rows, start[rows], ended))
            damaged.append(Spell(rows, clock.age(began + surface.to_damage[rows], rows), ended))
            if left is not None:  # lost steel never returns
                fails = clock.age(began + surface.time_to_lose(np.maximum(left[rows], 0), rows), rows)
                failed[rows] = np.minimum(failed[rows], np.where(fails <= age, fails, np.inf))
                if age < self.p.service_life:
                    left[rows] -= surface.lost(clock.run(ended, rows) - began, rows)

        for work in self._renewals(works):
            shows = (
                clock.run(np.full(len(start), work.age), self._all) - clock.run(start, self._all)
                >= surface.to_damage
            )
            chosen = shows | (self.p.treatments[work.treatment].kind == NEW_COVER)
            share = chosen.reshape(self.draws, -1).mean(axis=1)
            prices[work.treatment] += self._price(work, share) * self._discount(work.age)
            rows = np.flatnonzero(
                chosen & (self._luck < self._efficiencies[work.treatment].repeat(surface.spots))
            )
            end_cycle(rows[start[rows] <= work.age], work.age)
            again = self._restarted(barrier, rows, work.age)
            start[rows] = np.minimum(again, work.age + self._lives[work.treatment][rows // surface.spots])
        end_cycle(np.flatnonzero(start <= self.p.service_life), self.p.service_life)
        rows = np.flatnonzero(np.isfinite(failed))
        return Fate(
            works,
            clock,
            corroding,
            damaged,
            corroding if left is None else [Spell(rows, failed[rows], np.full(len(rows), NEVER))],
            prices,
        )

    def lost_by(self, fate: Fate, ages: Array) -> Array:
        """(spot, age): all the steel that is lost."""
        found, run = np.zeros((len(self._all), len(ages))), fate.slowing.run
        for each in (x for x in fate.corroding if len(x.rows)):
            years = run(np.minimum(ages[:, None], each.ended), each.rows) - run(each.entered, each.rows)
            lost = self.surface.lost(np.maximum(years, 0).ravel(), np.tile(each.rows, len(ages)))
            found[each.rows] += lost.reshape(years.shape).T
        return found

    def by_year(self, stages: list[Spell], weights: Array | None = None) -> Array:
        """The share of spots in a state at each age from 1, just before any work at that age. The draws'
        ``weights`` have a mean of 1."""
        life = self.p.service_life
        changes = np.zeros(life + 1)
        for each in stages:
            inside = each.entered <= np.minimum(each.ended, life)
            if inside.any():
                own = None if weights is None else weights[each.rows[inside] // self.surface.spots]
                changes += np.bincount(year_bins(each.entered[inside], life), own, life + 1)
                changes -= np.bincount(np.minimum(each.ended[inside], life).astype(int), own, life + 1)
        return changes[:-1].cumsum() / len(self.surface.start)

    def at_year(self, stages: list[Spell], year: int, weights: Array | None = None) -> Array:
        """By draw, the share in a state at that age. ``weights`` are by the year of entering it."""
        found = np.zeros(self.draws)
        for each in stages:
            inside = (each.entered <= year) & (each.ended >= year)
            own = (
                None
                if weights is None or not inside.any()
                else weights[year_bins(each.entered[inside], year)]
            )
            found += np.bincount(each.rows[inside] // self.surface.spots, own, self.draws)
        return found / self.surface.spots


class _Slowing:
    """Corrosion's own time, which runs slower by the efficiency while cathodic protection works."""

    def __init__(self, start: float = 0.0, end: Array | None = None, efficiency: Array | None = None) -> None:
        self._start, self._end = start, end
        self._slowing = None if efficiency is None else np.minimum(efficiency, 1 - 1e-9)

    def run(self, age: Array, rows: NDArray) -> Array:
        if self._end is None or self._slowing is None:
            return age
        return age - self._slowing[rows] * np.clip(age - self._start, 0, self._end[rows] - self._start)

    def age(self, run: Array, rows: NDArray) -> Array:
        if self._end is None or self._slowing is None:
            return run
        slowing = self._slowing[rows]
        return run + slowing * np.clip((run - self._start) / (1 - slowing), 0, self._end[rows] - self._start)
