"""What each possible work is worth: the weighted, discounted years at the limit that it spares.

A repair is made in the middle of its year. It restores the best state unless the structure is by then worse
than that repair reaches. The years count on to the horizon after the programme, with no further repair.
Here the law has its central estimate; the simulation of the result draws it afresh.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.multistate.exponential import exponential
from kaburi.models.multistate.laws.kernels import MOST_HOPS, Edges, Outset
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.programme.brief import AS_NEEDED, NONE, Brief
from kaburi.models.multistate.programme.selection import Schedules


@dataclass(frozen=True, eq=False)
class Benefits:
    schedules: Schedules
    repairs: NDArray  # (structure, schedule, work)
    fixed: NDArray  # (year, structure): the owner's repair, or NONE
    likely: NDArray  # (year, structure): its median state with the fixed works alone
    by_state: Array  # (year, structure, state): the worth of restoring it, were it found in that state


class _Passages:
    """Each structure's chances of moving between phases, as (structure, class, phase, phase)."""

    def __init__(self, edges: Edges, law: Outset) -> None:
        self._edges, self._law = edges, law
        self._owns, self._own = np.unique(law.own, axis=0, return_inverse=True)
        here = np.eye(len(edges.grade))
        self._moves = here[edges.source, :, None] * (here[edges.target] - here[edges.source])[:, None]

    def through(self, year: int) -> Array:
        """Over that year of the pace, or the part of it since the last inspection."""
        edges, law = self._edges, self._law
        start = np.maximum(law.times, year)
        ages = np.minimum(law.ages + start - law.times + 0.25, len(law.ageing) - 2)
        ages = np.nan_to_num(ages, nan=-1).astype(int) * (np.ptp(law.ageing) > 0)
        cases = np.column_stack([(year + 1 - start).clip(0), ages, self._own])
        cases, case = np.unique(cases, axis=0, return_inverse=True)
        speed = law.pace[year] * law.ageing[cases[:, 1].astype(int)] * self._owns[cases[:, 2].astype(int)]
        speed = speed[:, None, edges.grade[edges.source]] * law.numbers.classes[:, None]
        rates = np.minimum(law.numbers.rates * np.where(edges.worsens, speed, 1), MOST_HOPS)
        return exponential(np.tensordot(rates * cases[:, :1, None], self._moves, 1))[case]


def _values(
    p: MultistateParameters, passages: _Passages, at_limit: NDArray, start: int, count: int
) -> list[Array]:
    """By year of the programme, (structure, class, phase): the years at the limit still to come if it is left
    alone, discounted to the programme's start."""
    value, values = np.zeros(len(at_limit)), []
    for year in reversed(range(count + p.horizon)):
        value = value + at_limit * (1 + p.discount_rate) ** -(year + 1)
        value = (passages.through(start + year) @ value[..., None])[..., 0]
        values += [value] if year < count else []
    return values[::-1]


def benefits(p: MultistateParameters, brief: Brief, edges: Edges, law: Outset, start: int) -> Benefits:
    """Each schedule has one work or two, each the repair that the structure's median state then calls for."""
    passages, (count, structures) = _Passages(edges, law), brief.fixed.shape
    in_state, everyone = np.eye(len(p.states))[edges.grade], np.arange(structures)
    values = _values(p, passages, edges.grade >= p.first_unavailable, start, count)

    def restored(chances: Array, repair: NDArray) -> Array:
        """The part of ``chances`` (structure, class, path, phase) that each path's repair restores."""
        reach = np.where(repair == NONE, -1, brief.reaches[repair])
        return chances * (edges.grade <= reach[:, None, :, None])

    def after(chances: Array, part: Array) -> Array:
        chances = chances - part
        chances[..., 0] += part.sum(axis=-1)
        return chances

    # Path 0 has the fixed works alone. Path n + 1 has a further work in year n.
    paths = law.starts[:, :, None]
    for year in range(int(law.times.min()), start):
        paths = paths @ passages.through(year)
    fixed, likely, by_state = brief.fixed.copy(), [], []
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
        spared = (value - value[..., :1]) * brief.weights[:, None, None]
        part = restored(paths, repair)
        gains[:, : year + 1, year] = np.einsum("scnp,scp->sn", part, spared)
        repairs[:, : year + 1, year] = repair
        # A state that it can hardly be in is taken at its first phase.
        hidden = paths[:, :, 0] + 1e-9 * paths[:, :, 0].sum(axis=-1, keepdims=True) * (
            np.diff(edges.grade, prepend=-1) > 0
        )
        by_state.append((hidden * spared).sum(axis=1) @ in_state / (hidden.sum(axis=1) @ in_state))
        likely.append(median[:, 0])
        paths = np.concatenate([paths, after(paths[:, :, :1], part[:, :, :1])], axis=2)
        paths = after(paths, restored(paths, fixed[year][:, None])) @ passages.through(start + year)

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
    return Benefits(schedules, works, fixed, np.array(likely), np.array(by_state))
