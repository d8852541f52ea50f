"""What each possible work is worth: the weighted, discounted years at the limit that it spares.

A repair is made in the middle of its year. It restores the best state unless the structure is by then worse
than that repair reaches. What its state is worth after the last year is from ``Prospects``.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.programme.brief import AS_NEEDED, NONE, Brief
from kaburi.models.multistate.programme.prospects import Passages
from kaburi.models.multistate.programme.selection import Schedules


@dataclass(frozen=True, eq=False)
class Benefits:
    schedules: Schedules
    repairs: NDArray  # (structure, schedule, work)
    fixed: NDArray  # (year, structure): the owner's repair, or NONE
    likely: NDArray  # (year, structure): its median state with the fixed works alone


def _values(p: MultistateParameters, brief: Brief, passages: Passages, afterwards: Array) -> list[Array]:
    """By year, (structure, class, phase): the loss still to come, with no more work in the programme."""
    loss = (brief.weights[:, None] * (passages.edges.grade >= p.first_unavailable))[:, None]
    values = [afterwards]
    for year in reversed(range(len(brief.years))):
        value = values[-1] + loss * (1 + p.discount_rate) ** -(year + 1)
        values.append((passages.through(year) @ value[..., None])[..., 0])
    return values[:0:-1]


def benefits(p: MultistateParameters, brief: Brief, passages: Passages, afterwards: Array) -> Benefits:
    """Each schedule has one work or two, each the repair that the structure's median state then calls for."""
    edges, (count, structures) = passages.edges, brief.fixed.shape
    in_state, everyone = np.eye(len(p.states))[edges.grade], np.arange(structures)
    values = _values(p, brief, passages, afterwards)

    def restored(chances: Array, repair: NDArray) -> Array:
        """The part of ``chances`` (structure, class, path, phase) that each path's repair restores."""
        reach = np.where(repair == NONE, -1, brief.reaches[repair])
        return chances * (edges.grade <= reach[:, None, :, None])

    def after(chances: Array, part: Array) -> Array:
        chances = chances - part
        chances[..., 0] += part.sum(axis=-1)
        return chances

    # Path 0 has the fixed works alone. Path n + 1 has a further work in year n.
    paths, fixed, likely = passages.first, brief.fixed.copy(), []
    gains, repairs = np.zeros((structures, count, count)), np.full((structures, count, count), NONE, np.int8)
    for year, value in enumerate(values):
        median = ((paths.sum(axis=1) @ in_state).cumsum(axis=-1) < 0.5).sum(axis=-1)
        repair, allowed = brief.needs[median], brief.allowed[year]
        # An owner's work is the cheapest allowed that suffices, or else the largest.
        suffices = allowed & (brief.reaches >= median[:, :1])
        largest = allowed.shape[1] - 1 - allowed[:, ::-1].argmax(axis=1)
        needed = np.where(suffices.any(axis=1), suffices.argmax(axis=1), largest)
        fixed[year] = np.where(fixed[year] == AS_NEEDED, needed, fixed[year])
        is_free = (fixed[year:] == NONE).all(axis=0)[:, None] & allowed[everyone[:, None], repair]
        repair = np.where(is_free, repair, NONE)
        part = restored(paths, repair)
        gains[:, : year + 1, year] = np.einsum("scnp,scp->sn", part, value - value[..., :1])
        repairs[:, : year + 1, year] = repair
        likely.append(median[:, 0])
        paths = np.concatenate([paths, after(paths[:, :, :1], part[:, :, :1])], axis=2)
        paths = after(paths, restored(paths, fixed[year][:, None])) @ passages.through(year)

    first, second = np.array([*((n, n) for n in range(count)), *combinations(range(count), 2)]).T
    is_pair = first < second
    path = np.where(is_pair, first + 1, 0)
    works = np.stack([repairs[:, 0, first], np.where(is_pair, repairs[:, path, second], NONE)], axis=-1)
    is_whole = (works[..., 0] != NONE) & (~is_pair | (works[..., 1] != NONE))
    schedules = Schedules(
        years=np.column_stack([first, second]),
        costs=np.where(works == NONE, 0, brief.costs[everyone[:, None, None], works]),
        gains=(gains[:, 0, first] + is_pair * gains[:, path, second]) * is_whole,
    )
    return Benefits(schedules, works, fixed, np.array(likely))
