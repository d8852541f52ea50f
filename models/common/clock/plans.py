"""Each action in each year to come: its failures, its worst run of years, and its cost.

The plans are to leave the member, and then each action after 0, 1, 2… years.
"""

import numpy as np
from numpy.typing import NDArray

from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.clock.courses import running_sum
from kaburi.models.common.clock.lives import Clock, Lives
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
