"""Each action in each year to come: its failures, its worst run of years, and its cost.

The plans are to leave the member, and then each action after 0, 1, 2… years.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array, Outcomes
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.clock.courses import running_sum
from kaburi.models.common.clock.lives import Clock, Lives, lives_of
from kaburi.models.common.clock.parameters import Timed


def check_standing(weight: float) -> None:
    if not weight > 0:
        raise InputError("No simulated member could have stood until today. Check the loads and their units.")


def waits(clock: Clock) -> NDArray:
    return np.append(0, np.tile(np.arange(len(clock.p.years)), len(clock.actions)))


def prices(clock: Clock) -> Array:
    return np.append(0, np.outer([action.price for action in clock.actions], clock.p.discounts))


def later(lives: Lives, groups: int) -> Array:
    """(group of lives, action, wait, year): the weight of those that fail, from the action on."""
    return np.stack(
        [course.after(lives.left, lives.weight, lives.edges(groups)) for course in lives.courses], axis=1
    )


def joined(left: Array, after: Array) -> Array:
    """(…, plan, year), from the failures if it is left alone and those ``later``."""
    wait, year = np.indices(after.shape[-2:])
    each = np.where(year < wait, left[..., None, None, :], after)
    return np.concatenate([left[..., None, :], each.reshape(*left.shape[:-1], -1, left.shape[-1])], axis=-2)


def window_risks(p: Timed, chances: Array) -> Array:
    """From the chance of failing in each year, that of failing in each run, given survival to its start."""
    (starts, ends), total = p.windows, running_sum(chances)
    alive = 1 - total[..., starts]
    return np.where(
        alive > 1e-9, np.minimum((total[..., ends] - total[..., starts]) / np.maximum(alive, 1e-9), 1), 1
    )


def _failed_by(lives: Lives, ends: NDArray, discount: Array) -> Array:
    """(life, plan): the discounted chance of failing within each plan's own number of years."""
    wait, left = np.arange(len(discount)), running_sum(lives.left.fails * discount)
    found = [left[:, ends[:1]]]
    for course, end in zip(lives.courses, ends[1:].reshape(-1, len(wait)), strict=True):
        after = course.failed_after(lives.left, np.maximum(end, wait), discount)
        found.append(left[:, np.minimum(end, wait)] + after)
    return np.hstack(found)


def outcomes(clock: Clock, belief: Belief) -> Outcomes:
    """A draw's risks carry the weight of its having stood until today, so that their mean is the belief's."""
    p, count = clock.p, len(clock.p.years)
    lives = next(lives_of(clock, belief, draw_by_draw=True))
    check_standing(total := lives.weight.sum())
    chances = joined(lives.weight @ lives.left.fails, later(lives, 1)[0]) / total
    start, end = (each[window_risks(p, chances).argmax(axis=1)] for each in p.windows)

    def failed_by(ends: Array, discount: Array) -> Array:
        return lives.by_draw(_failed_by(lives, ends, discount))[: belief.count] * lives.draws / total

    before, after = (failed_by(ends, np.ones(count)) for ends in (start, end))
    alive = 1 - before.mean(axis=0)
    risks = np.where(alive > 1e-9, np.maximum(after - before, 0) / np.maximum(alive, 1e-9), 1)
    names = (
        f"{action.name} at age {p.age + wait}" if wait else action.name
        for action in clock.actions
        for wait in range(count)
    )
    return Outcomes(
        risks[:, 0],
        prices(clock) + clock.failure_cost * failed_by(np.full(len(end), count), p.discounts),
        (clock.leave, *names),
        clock.cost_unit,
        starts=np.append(count, waits(clock)[1:]).astype(float),
        discount_rate=p.interest,
        floor=1 / belief.count if clock.load.fixed or np.isfinite(clock.load.upper) else 1e-300,
        risks=risks,
        allowed=float(ndtr(-p.window_beta)),
    )
