"""The course of simulated lives under an action, and what follows if that action waits some years."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from kaburi.inference.sensitivity.outcomes import Array


def running_sum(values: Array) -> Array:
    """Along the last axis, from 0."""
    return np.concatenate([np.zeros((*values.shape[:-1], 1)), values.cumsum(axis=-1)], axis=-1)


def grouped(values: Array, edges: NDArray) -> Array:
    """Sums over the runs of rows between these ``edges``."""
    return np.array([values[start:end].sum(axis=0) for start, end in pairwise(edges)])


def _products(before: Array, after: Array, edges: NDArray) -> Array:
    return np.array([before[start:end].T @ after[start:end] for start, end in pairwise(edges)])


@dataclass(frozen=True, eq=False)
class Hazards:
    """By (life, year to come), under an action that is taken now and leaves the decay as it is."""

    hazard: Array

    @cached_property
    def log_holds(self) -> Array:
        return np.log1p(-np.minimum(self.hazard, 1 - 1e-16))

    @cached_property
    def log_alive(self) -> Array:
        """At the start of each year."""
        return running_sum(self.log_holds[:, :-1])

    @cached_property
    def alive(self) -> Array:
        return np.exp(self.log_alive)

    @cached_property
    def fails(self) -> Array:
        return self.alive * self.hazard

    def _handover(self, left: "Hazards") -> Array:
        """(life, wait): what turns the failures under the action taken now into those after a wait."""
        return np.exp(np.minimum(left.log_alive - self.log_alive, 0))

    def after(self, left: "Hazards", weight: Array, edges: NDArray) -> Array:
        """(group of lives, wait, year): the weight of those that fail, from the year of the action on."""
        return _products(weight[:, None] * self._handover(left), self.fails, edges)

    def failed_after(self, left: "Hazards", ends: NDArray, discount: Array) -> Array:
        """(life, wait): the discounted chance of failing between the action and each wait's own end."""
        own = running_sum(self.fails * discount)
        return self._handover(left) * (own[:, ends] - own[:, :-1])


class Renewed(Hazards):
    """The member is as built again, and its years count from the action."""

    def after(self, left: Hazards, weight: Array, edges: NDArray) -> Array:
        wait, year = np.indices(self.hazard.shape[1:] * 2)
        return _products(weight[:, None] * left.alive, self.fails, edges)[:, wait, year - wait]

    def failed_after(self, left: Hazards, ends: NDArray, discount: Array) -> Array:
        return left.alive * discount * running_sum(self.fails * discount)[:, ends - np.arange(len(ends))]


@dataclass(frozen=True, eq=False)
class Arrested(Hazards):
    """With this ``chance`` the decay stops in the year of the action, whose hazard then stays."""

    chance: float

    def after(self, left: Hazards, weight: Array, edges: NDArray) -> Array:
        found, count = (1 - self.chance) * super().after(left, weight, edges), self.hazard.shape[1]
        fails = np.ascontiguousarray((self.chance * weight[:, None] * left.alive * self.hazard).T)
        holds = np.ascontiguousarray(1 - self.hazard.T)
        inside = 1.0 * (
            np.searchsorted(edges, np.arange(len(weight)), "right") == np.arange(1, len(edges))[:, None]
        )
        for lag in range(count):
            waits = np.arange(count - lag)
            found[:, waits, waits + lag] += inside @ fails[: count - lag].T
            fails[: count - lag] *= holds[: count - lag]
        return found

    def failed_after(self, left: Hazards, ends: NDArray, discount: Array) -> Array:
        step = self.log_holds + np.log(discount[:2][-1]) - 1e-30  # of a geometric series
        held = self.hazard * discount * np.expm1((ends - np.arange(len(ends))) * step) / np.expm1(step)
        return self.chance * left.alive * held + (1 - self.chance) * super().failed_after(
            left, ends, discount
        )
