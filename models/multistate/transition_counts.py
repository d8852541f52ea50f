"""Records that the model cannot tell apart, collapsed to counts, so that their number costs nothing."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kaburi.inference.errors import InputError
from kaburi.models.common.data.table import Table
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.records import NEW, Profile, Run, Step, records_of

MOST_EXACT_INTERVALS, BIN_WIDTH = 60, 0.05
MOST_CELLS = 5000


@dataclass(frozen=True, eq=False)
class TransitionCounts:
    """A span is one interval at one profile. A cell is a span after one past, with the grades that followed.

    Grades taken as true leave a past of one grade. Otherwise it is the whole run so far, and ``paths`` holds
    the different runs, padded to one length.
    """

    intervals: NDArray  # by span
    profiles: list[Profile]  # by span
    counts: NDArray  # (cell, grade)
    span: NDArray  # by cell
    before: NDArray  # by cell: the last grade, or NEW
    place: NDArray  # (2, cell): its step and its path
    firsts: NDArray  # by path
    paths: NDArray  # (2, step, path): span and grade
    rows: list[list[int]]  # by cell: positions in the table, the worst grade first
    pooled: bool  # whether close intervals share their mean


def _pooled(runs: list[Run]) -> dict[float, float]:
    """Each interval, or among very many the mean of those within 5% of each other."""
    seen: Counter[float] = Counter()
    for run in runs:
        for step in run.steps:
            seen[step.interval] += run.count
    if len(seen) <= MOST_EXACT_INTERVALS:
        return {interval: interval for interval in seen}
    intervals, weights = np.array(list(seen.items())).T
    bins = np.unique(np.floor(np.log(intervals) / np.log1p(BIN_WIDTH)), return_inverse=True)[1]
    means = np.bincount(bins, weights * intervals) / np.bincount(bins, weights)
    return dict(zip(seen, means[bins].tolist(), strict=True))


def _informative(p: MultistateParameters, table: Table) -> list[Run]:
    runs = [run for run in records_of(p, table).runs if run.steps and run.count]
    if not p.misjudges:
        pairs = (
            (run, *pair)
            for run in runs
            for pair in zip([run.first, *run.grades[1:]], run.steps, strict=False)
        )
        runs = [Run(before, run.count, [step]) for run, before, step in pairs if before < len(p.states) - 1]
    # A cell of no structures lets a table that says nothing about the rates run like any other.
    return runs or [Run(NEW, 0, [Step(1.0, (p.own_group, (0.0,) * len(p.covariates)), 0)])]


@lru_cache(maxsize=16)
def counts_of(p: MultistateParameters, table: Table) -> TransitionCounts:
    runs = _informative(p, table)
    pooled = _pooled(runs)
    spans: dict[tuple[float, Profile], int] = {}
    paths: Counter[tuple[int, ...]] = Counter()  # the first grade, then span and grade by turns
    rows: dict[tuple[int, ...], list[Step]] = {}
    for run in runs:
        path = [run.first]
        for step in run.steps:
            path += [spans.setdefault((pooled[step.interval], step.profile), len(spans)), step.grade]
            rows.setdefault(tuple(path[:-1]), []).append(step)
        paths[tuple(path)] += run.count
    cells: dict[tuple[int, ...], tuple[tuple[int, int], list[int]]] = {}
    for number, (key, count) in enumerate(paths.items()):
        for depth in range(len(key) // 2):
            _, counts = cells.setdefault(key[: 2 * depth + 2], ((depth, number), [0] * len(p.states)))
            counts[key[2 * depth + 2]] += count
    if len(cells) > MOST_CELLS:
        raise InputError(
            f"{table.source}: its records fall into {len(cells):,} different cases, over the limit of "
            f'{MOST_CELLS:,}. Round the covariates or the dates, use fewer groups, or set stays = "years".'
        )
    longest = max(map(len, paths))
    padded = np.array([(*key, *[0] * (longest - len(key))) for key in paths])
    return TransitionCounts(
        intervals=np.array([interval for interval, _ in spans]),
        profiles=[profile for _, profile in spans],
        counts=np.array([counts for _, counts in cells.values()]),
        span=np.array([key[-1] for key in cells]),
        before=np.array([key[-2] for key in cells]),
        place=np.array([place for place, _ in cells.values()]).T,
        firsts=padded[:, 0],
        paths=np.array([padded[:, 1::2].T, padded[:, 2::2].T]),
        rows=[[step.position for step in sorted(rows[key], key=lambda step: -step.grade)] for key in cells],
        pooled=len(pooled) > MOST_EXACT_INTERVALS,
    )
