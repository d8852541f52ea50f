"""Spots simulated once from a belief, and what becomes of them under any plan of repairs."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.chloride.graph import FATE, failure_age_of
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.chloride.physics import NEVER
from kaburi.models.common.assessment import curves
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.graph.variables import Tensor, shared
from kaburi.models.common.graph.vectorised import vectorised
from kaburi.models.common.treatments.search import LEAST_SPOTS, MOST_SPOTS

type Plan = tuple[float, ...]  # the ages of the repairs to come

SPOTS, KEPT = 256, MOST_SPOTS  # for each draw: simulated, and kept to try plans on
FEW = LEAST_SPOTS  # the first of them, which are the same however many follow
LONGEST_INTERVAL = 10_000  # years: stands for "no repair"
# The ages that are counted, each up to this year or else over the life.
_LAST_YEARS = {"initiation_age": None, "time_to_repair": OLDEST, "unrepaired_failure_age": OLDEST}
_TILE = 8  # so many spots meet so many plans in one step, which spares copying either
_KEPT_NAMES = (*FATE, "time_to_crack")


def count_by_year(times: NDArray) -> NDArray:
    """How many of the ``times`` fall in each year up to the longest interval, and beyond it."""
    return np.bincount(curves.year_bins(times, LONGEST_INTERVAL).ravel(), minlength=LONGEST_INTERVAL + 1)


@cache
def _follower(repairs: int, plans: int) -> Callable[..., NDArray]:
    """The ages are an argument and the shapes are fixed, so that every search shares the compiled code."""

    def failure_age(ages: Tensor, *fate: Tensor) -> Tensor:
        return failure_age_of(
            dict(zip(FATE, fate, strict=True)), [ages[i][:, None] for i in range(repairs)], 0
        )

    return vectorised(failure_age, [(repairs, plans), *[(_TILE,)] * len(FATE)], runs=50)


def _years_of_failure(fate: Sequence[NDArray], plans: Sequence[Plan], life: int) -> NDArray:
    """The ``year_bins`` of (plan, spot). These plans include the past repairs."""
    count, together = len(fate[0]), _TILE if len(plans) > 2 else 1
    tiles = [np.resize(x, (_TILE, -(-count // _TILE))).T for x in fate]
    found = np.empty((len(plans), count), "int16")
    order = np.argsort([len(plan) for plan in plans], stable=True)
    for start in range(0, len(plans) if count else 0, together):
        chosen = np.resize(order[start : start + together], together).tolist()
        width = 2 ** math.ceil(math.log2(max(1, *(len(plans[i]) for i in chosen))))
        ages = np.array([(*plans[i], *[NEVER] * (width - len(plans[i]))) for i in chosen])
        failures = np.moveaxis(_follower(width, together)(ages.T[None], *tiles), 0, -1)
        found[chosen] = curves.year_bins(failures, life).reshape(together, -1)[:, :count]
    return found


def _simulated(belief: Belief, spots: int) -> Iterator[dict[str, NDArray]]:
    """Some draws at a time, as (draw, spot)."""
    names, done = list(dict.fromkeys([*_LAST_YEARS, *_KEPT_NAMES])), 0
    parts = list(replace(belief, seed=belief.seed + 1).spots(names, FEW))
    few = {name: np.concatenate([part[name] for part in parts]) for name in names}
    if spots == FEW:
        yield few
        return
    for more in belief.spots(names, spots - FEW):
        rows = slice(done, done := done + len(more[names[0]]))
        yield {name: np.hstack([few[name][rows], more[name]]) for name in names}


class Fates:
    """``shares`` holds each draw's share of spots that have reached each stage by year; ``today`` its
    shares corroding, cracked and failed; and ``kept`` some of its spots."""

    def __init__(self, p: ChlorideParameters, belief: Belief, spots: int) -> None:
        self._p, self.belief, self.spots = p, belief, spots
        self._years: dict[tuple[Plan, int], NDArray] = {}
        self._risky: dict[int, tuple[NDArray, list[NDArray]]] = {}
        self.calls_for_repair, exposure = np.zeros(LONGEST_INTERVAL + 1), p.age - p.last_renewal
        shares, kept, today = defaultdict(list), defaultdict(list), []
        for chunk in _simulated(belief, spots):
            for name, last in _LAST_YEARS.items():
                years = last if last and spots > FEW else p.service_life  # a few can't place a remaining life
                shares[name].append(curves.shares_by_year(chunk[name], years).astype("float32"))
            for name in _KEPT_NAMES:
                kept[name].append(chunk[name][:, :KEPT].astype("float32"))
            self.calls_for_repair += count_by_year(chunk["time_to_repair"])
            starts, fails = chunk[FATE[bool(p.past_repairs)]], chunk["unrepaired_failure_age"]
            today.append(
                np.mean([starts <= exposure, chunk["time_to_crack"] <= exposure, fails <= p.age], axis=2)
            )
        self.shares, self.kept = (
            {name: np.concatenate(x) for name, x in own.items()} for own in (shares, kept)
        )
        self.today = np.concatenate(today, axis=1)
        self._prepare()

    def _prepare(self) -> None:
        """Whatever else a way of following plans needs."""

    def within_life(self, age: str) -> Array:
        return self.shares[age][:, : self._p.service_life].astype(float)

    def failure_age(self, repairs: Sequence[Any], values: Any) -> Tensor:
        """Of a spot whose ``FATE`` has these values, with repairs to come at these ages."""
        return failure_age_of(values, [*map(shared, (*self._p.past_repairs, *repairs))], self._p.age)

    def years_of_failure(self, plans: Sequence[Plan], spots: int) -> list[NDArray]:
        """For each plan, the ``year_bins`` of (draw, spot). All plans meet the same spots."""
        if new := [plan for plan in dict.fromkeys(plans) if (plan, spots) not in self._years]:
            life, (at_risk, fate) = self._p.service_life, self._at_risk(spots)
            bins = np.full((len(new), *at_risk.shape), life, "int16")
            whole = [(*self._p.past_repairs, *plan) for plan in new]
            for row, years in zip(bins, _years_of_failure(fate, whole, life), strict=True):
                row[at_risk] = years
            self._years |= {(plan, spots): each for plan, each in zip(new, bins, strict=True)}
        return [self._years[plan, spots] for plan in plans]

    def _at_risk(self, spots: int) -> tuple[NDArray, list[NDArray]]:
        """Which spots could fail under any plan, and their ``FATE``. No plan loses more steel than one
        unbroken spell of corrosion from the earlier initiation, at a rate that never falls."""
        if spots not in self._risky:
            first, later, before, after, *rest = fate = [self.kept[name][:, :spots] for name in FATE]
            worst = np.minimum(first, later), later, before, np.maximum(before, after), *rest
            beyond = self._p.service_life + 1
            at_risk = (
                _years_of_failure([x.ravel() for x in worst], [()], beyond).reshape(first.shape) < beyond
            )
            self._risky[spots] = at_risk, [each[at_risk] for each in fate]
        return self._risky[spots]

    def fitted(self, plan: Plan) -> xr.Dataset | None:
        """Pf by year, where that is not the share counted."""
        return None

    def intervals_by_rule(self, widths: Sequence[float], shares: Sequence[float]) -> NDArray | None:
        """By width and share, where that is not from the share counted."""
        return None
