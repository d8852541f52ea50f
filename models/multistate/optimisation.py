"""The repair rates and timing that buy the most availability for each cost: the paper's future work.

The horizon is cut into equal periods, each with its own rate for each repair. The measure is the mean
availability over the years: that of the last year alone would put every repair off until the end.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.multistate import plans
from kaburi.models.multistate.decks import Decks
from kaburi.models.multistate.parameters import MultistateParameters

_SEARCH_DRAWS = 16
_SHARES = (0.05, 0.15, 0.3, 0.5, 0.75)  # of the cost at which the front ends
_CURVATURE = 5.0  # rates matter by their ratios, yet zero must be within reach
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Point:
    schedule: Array  # (period, repair): μ
    cost: float
    availability: float  # mean over the years and the draws


def appraise(p: MultistateParameters, decks: Decks, schedules: Array) -> tuple[Array, Array]:
    """Cost and mean availability of each of a stack of schedules."""
    course = plans.follow(p, decks, schedules.swapaxes(0, 1)[:, :, None])
    return course.cost.mean(axis=-1), 1 - course.unavailability.mean(axis=(0, -1))


class Search:
    """Sequential quadratic programming on a few draws, from the best of many scattered schedules."""

    def __init__(self, p: MultistateParameters, decks: Decks) -> None:
        self.p, self.everything = p, decks
        # Draws from evenly spaced ranks of the deck's life stand for the rest.
        order = np.argsort(decks.lives(p.first_unavailable, p.horizon))
        few = np.unique(order[((np.arange(_SEARCH_DRAWS) + 0.5) / _SEARCH_DRAWS * len(order)).astype(int)])
        self.few, self.shape = decks.take(few), (min(p.periods, p.horizon), len(p.waits))
        size = self.shape[0] * self.shape[1]
        scattered = (2 * qmc.Sobol(size, rng=0).random(64) - 1).clip(0) * np.linspace(0.1, 1, 64)[:, None]
        fixed = np.log1p(plans.plan_rates(p) * p.shortest_wait * np.expm1(_CURVATURE)) / _CURVATURE
        self.starts = np.vstack([np.tile(fixed.clip(0, 1), self.shape[0]), scattered, np.ones(size)])
        self.costs, self.availabilities = self._appraise(self.starts)

    def _schedules(self, efforts: Array) -> Array:
        rates = np.expm1(_CURVATURE * efforts) / np.expm1(_CURVATURE) / self.p.shortest_wait
        return rates.reshape(-1, *self.shape)

    def _appraise(self, efforts: Array) -> tuple[Array, Array]:
        return appraise(self.p, self.few, self._schedules(efforts))

    def point(self, effort: Array) -> Point:
        """Judged on all the draws."""
        schedules = self._schedules(np.where(effort < 1e-4, 0, effort))
        cost, availability = appraise(self.p, self.everything, schedules)
        return Point(schedules[0], float(cost[0]), float(availability[0]))

    def best_effort(self, cap: float) -> Array:
        start = self.starts[np.where(self.costs <= cap, self.availabilities, -1).argmax()]
        if cap <= 0 or self.costs[-1] <= cap:
            return start
        gain = max(float(np.ptp(self.availabilities)), 1e-12) / 10

        @lru_cache(maxsize=2)
        def values(at: bytes) -> Array:
            return self._scores(np.frombuffer(at)[None], cap, gain)[:, 0]

        @lru_cache(maxsize=2)
        def slopes(at: bytes) -> Array:
            nudged = np.frombuffer(at) + _NUDGE * np.eye(len(start))
            return (self._scores(nudged, cap, gain) - values(at)[:, None]) / _NUDGE

        below_cap: Any = {
            "type": "ineq",
            "fun": lambda x: values(x.tobytes())[1] - 1e-4,
            "jac": lambda x: slopes(x.tobytes())[1].copy(),
        }
        found = minimize(
            lambda x: values(x.tobytes())[0],
            start,
            jac=lambda x: slopes(x.tobytes())[0].copy(),
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=below_cap,
            options={"maxiter": 40, "ftol": 1e-4},
        ).x.clip(0, 1)
        # A search that stopped short may be over the cap, so it competes with less of itself and its start.
        efforts = np.vstack([found * np.array([1, 0.999, 0.99, 0.95])[:, None], start])
        costs, availabilities = self._appraise(efforts)
        self.starts = np.vstack([efforts, self.starts])
        self.costs = np.concatenate([costs, self.costs])
        self.availabilities = np.concatenate([availabilities, self.availabilities])
        return efforts[np.where(costs <= cap, availabilities, -1).argmax()]

    def _scores(self, efforts: Array, cap: float, gain: float) -> Array:
        costs, availabilities = self._appraise(efforts)
        return np.array([-availabilities / gain, 1 - costs / cap])

    def within(self, budget: float) -> Point:
        """The few draws misjudge the cost a little, so the cap is corrected until all the draws agree."""
        cap, points = budget, []
        for _ in range(3):
            points.append(self.point(self.best_effort(cap)))
            if points[-1].cost <= budget and (points[-1].cost >= 0.98 * budget or cap >= self.costs[-1]):
                break
            cap *= 0.995 * budget / max(points[-1].cost, budget / 2)
        return max(points, key=lambda point: (point.cost <= budget, point.availability))


def front(p: MultistateParameters, decks: Decks) -> list[Point]:
    """The schedules found that no other beats in both cost and availability, cheapest first."""
    search = Search(p, decks)
    # The front ends at the fastest repairs allowed, or sooner if those are far dearer than any plan.
    top = min(search.costs[-1], 2 * max(p.cap, search.costs[: len(plans.plan_rates(p))].max()))
    points = [search.point(search.best_effort(share * top)) for share in (0, *_SHARES, 1)]
    points += [search.within(p.cap)] if 0 < p.cap < points[-1].cost else []
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: (point.cost, -point.availability)):
        if not kept or point.availability > kept[-1].availability:
            kept.append(point)
    return kept
