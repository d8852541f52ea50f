"""Simulated lives, summed to a Pf for each year and each plan, with its error."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kaburi.inference.pf.smooth.importance import PLAIN_SHARE
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.clock import plans
from kaburi.models.common.clock.courses import grouped, running_sum
from kaburi.models.common.clock.lives import LEAST_OF_NOTE, Clock, Lives
from kaburi.models.common.clock.smoothing import smoothed

GROUPS, _PLAN_GROUPS = 128, 16  # of neighbouring draws, whose scatter gives the errors
LEAST_PF = 1e-12
UNLIKELY_SURVIVAL = 0.1


def ratio(above: Array, below: Array) -> tuple[Array, Array]:
    """Of the sums over groups, and each group's part in its relative error. Of nothing it is 1."""
    top, bottom = above.sum(axis=0), below.sum(axis=0)
    parts = above / np.maximum(top, 1e-300) - below / np.maximum(bottom, 1e-300)
    return np.where(bottom > 1e-290, top / np.maximum(bottom, 1e-300), 1), parts * (top > 0)


class Curve:
    """The weights of simulated lives, summed in groups, and the annual Pf that they give."""

    def __init__(self, clock: Clock) -> None:
        self.clock, self.lives, self.lived = clock, 0, 0
        self.steps = [age - clock.p.age for age in clock.steps]
        self.fails, self.alive = np.zeros((2, GROUPS, len(clock.p.years)))
        self.drawn, self.proved, self.next_year = np.zeros((3, GROUPS))
        self.later = np.zeros((_PLAN_GROUPS, len(clock.actions), *self.fails.shape[1:] * 2))

    def add(self, lives: Lives) -> None:
        # The sampler gets better as it goes, so the nth batch counts n times.
        for sums in (self.fails, self.alive, self.drawn, self.proved, self.next_year, self.later):
            sums *= self.lives / (self.lives + lives.count)
        self.lives += lives.count
        self.lived += len(lives.rows)
        edges = lives.edges(GROUPS)
        self.fails += grouped(lives.weight[:, None] * lives.left.fails, edges)
        self.alive += grouped(lives.weight[:, None] * lives.left.alive, edges)
        self.drawn += grouped(lives.drawn, edges)
        self.proved += grouped(lives.proved, edges)
        self.next_year += grouped(lives.drawn * lives.left.hazard[:, 0], edges)
        self.later += plans.later(lives, _PLAN_GROUPS)
        plans.check_standing(self.alive.sum())
        annual, self.parts = smoothed(*ratio(self.fails, self.alive), self.steps)
        self.annual = np.minimum(annual, 1 - 1e-12)

    def rough(self, cov: float) -> NDArray:
        """The years of note whose error is over ``cov``."""
        standing = self.alive.sum(axis=0) > UNLIKELY_SURVIVAL * self.alive[:, 0].sum()
        return standing & (self.annual > LEAST_OF_NOTE) & (np.linalg.norm(self.parts, axis=0) > cov)

    def within(self, starts: NDArray, ends: NDArray) -> xr.Dataset:
        """The chance of failing in each run of years, given survival to its start."""
        inside = (starts <= (years := np.arange(len(self.annual))[:, None])) & (years < ends)
        pf = -np.expm1(np.log1p(-self.annual) @ inside)
        error = (1 - pf) * np.linalg.norm(self.parts * self.annual / (1 - self.annual) @ inside, axis=0)
        floor = np.where(pf == 0, 3 / PLAIN_SHARE / self.lives, LEAST_PF)
        bounded, pf = pf < floor, np.clip(pf, floor, 1)
        columns = {"pf": pf, "cov": np.where(bounded, 1, error / pf), "bounded": bounded}
        return xr.Dataset({name: ("year", values) for name, values in columns.items()})

    def by_plan(self) -> Array:
        """(1 + group, plan, year): the chance of failing, by all the lives and then without each group."""

        def without(values: Array, parts: Array) -> Array:
            return values * np.maximum(1 - np.concatenate([0 * parts[:1], parts]), 0)

        edges = np.arange(0, GROUPS + 1, GROUPS // _PLAN_GROUPS)
        annual = np.minimum(without(self.annual, grouped(self.parts, edges)), 1 - 1e-12)
        weight, after = grouped(self.alive[:, :1], edges), np.zeros((len(annual), *self.later.shape[1:]))
        for action, wait in np.ndindex(self.later.shape[1:3]):
            raw = ratio(self.later[:, action, wait, wait:], weight)
            after[:, action, wait, wait:] = without(*smoothed(*raw, self.steps, wait))
        return plans.joined(annual * np.exp(running_sum(np.log1p(-annual[:, :-1]))), after)
