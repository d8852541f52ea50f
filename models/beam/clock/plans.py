"""Each action in each year to come: its failures, its worst run of years, and its cost.

The plans are to leave the beam, and then each action after 0, 1, 2… years.
"""

import numpy as np
from numpy.typing import NDArray

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.beam.clock.parameters import ClockParameters
from kaburi.models.beam.clock.simulation import LEAVE, REPAIR, RESTRICT, STRENGTHEN, Lives, running_sum


def actions(p: ClockParameters) -> dict[str, float]:
    """With their prices."""
    repair = {REPAIR: p.repair_cost} if p.attack else {}
    return {RESTRICT: p.restriction_cost, STRENGTHEN: p.strengthening_cost} | repair


def listed(p: ClockParameters) -> list[tuple[str, int]]:
    """Each plan's action, and the years until it."""
    return [(LEAVE, 0), *((action, wait) for action in actions(p) for wait in range(len(p.years)))]


def names(p: ClockParameters) -> tuple[str, ...]:
    return tuple(f"{action} at age {p.age + wait}" if wait else action for action, wait in listed(p))


def discounts(p: ClockParameters) -> Array:
    return (1 + p.interest) ** -np.arange(len(p.years), dtype=float)


def _handover(lives: Lives, action: str) -> Array:
    """(beam, wait): what turns the failures under an action taken now into those after a wait."""
    left = lives.courses[LEAVE]
    if action == REPAIR:  # its years count from the repair
        return left.alive
    return np.exp(np.minimum(left.log_alive - lives.courses[action].log_alive, 0)[:, :-1])


def failures(p: ClockParameters, lives: Lives, groups: int) -> Array:
    """(group of beams, plan, year): the weight of those that fail."""
    wait, year = np.indices((len(p.years),) * 2)
    parts, found = np.array_split(np.arange(len(lives.weight)), groups), []
    left = np.array([lives.weight[rows] @ lives.courses[LEAVE].fails[rows] for rows in parts])[:, None]
    for action in actions(p):
        before, after = lives.weight[:, None] * _handover(lives, action), lives.courses[action].fails
        joint = np.array([before[rows].T @ after[rows] for rows in parts])
        found.append(np.where(year < wait, left, joint[:, wait, year - wait * (action == REPAIR)]))
    return np.concatenate([left, *found], axis=1)


def windows(p: ClockParameters) -> tuple[NDArray, NDArray]:
    """The start and the end of the run of years that ends with each year, counted from today."""
    ends = np.arange(1, len(p.years) + 1)
    return np.maximum(ends - p.window, 0), ends


def window_risks(p: ClockParameters, chances: Array) -> Array:
    """From the chance of failing in each year, that of failing in each run, given survival to its start."""
    (starts, ends), total = windows(p), running_sum(chances)
    alive = 1 - total[..., starts]
    return np.where(
        alive > 1e-9, np.minimum((total[..., ends] - total[..., starts]) / np.maximum(alive, 1e-9), 1), 1
    )


def prices(p: ClockParameters) -> Array:
    return np.array([actions(p).get(action, 0.0) for action, _ in listed(p)]) * discounts(p)[waits(p)]


def waits(p: ClockParameters) -> NDArray:
    return np.array([wait for _, wait in listed(p)])


def failed_by(p: ClockParameters, lives: Lives, ends: NDArray, discount: Array) -> Array:
    """(beam, plan): the discounted chance of failing within each plan's own number of years."""
    wait, left = np.arange(len(p.years)), running_sum(lives.courses[LEAVE].fails * discount)
    found = [left[:, ends[:1]]]
    for action, end in zip(actions(p), ends[1:].reshape(-1, len(wait)), strict=True):
        own = running_sum(lives.courses[action].fails * discount)
        if action == REPAIR:
            later = discount * own[:, np.maximum(end - wait, 0)]
        else:
            later = own[:, np.maximum(end, wait)] - own[:, wait]
        found.append(left[:, np.minimum(end, wait)] + _handover(lives, action) * later)
    return np.hstack(found)
