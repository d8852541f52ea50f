"""Records that the model cannot tell apart, collapsed to counts, so that their number costs nothing."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from kaburi.inference.errors import InputError
from kaburi.models.common.data.open_grades import pooled
from kaburi.models.common.data.table import Table
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.records import NEW, Profile, Run, Step, records_of

MOST_EXACT_INTERVALS, BIN_WIDTH = 60, 0.05
MOST_CELLS = 5000


@dataclass(frozen=True, eq=False)
class TransitionCounts:
    """A span is one interval at one profile. A cell is a span after one past, with the grades that followed.

    Grades taken as true leave a past of one grade. Otherwise, and after an open grade, it is the run so far,
    and ``paths`` holds the different runs, padded to one length. They hold each grade as its code.
    """

    intervals: NDArray  # by span
    profiles: list[Profile]  # by span
    codes: NDArray  # every exact grade, and then the open ones that were seen
    seen: NDArray  # (cell, code)
    counts: NDArray  # (cell, grade), pooled where a grade is open
    span: NDArray  # by cell
    before: NDArray  # by cell: the last grade, at its best, or NEW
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


def _between_exact_grades(run: Run) -> Iterator[Run]:
    """The run in independent parts: what came before an exact grade does not bear on what follows it."""
    part = Run(run.first, run.count, spread=run.spread)
    for step in run.steps:
        part.steps.append(step)
        if not step.spread or step is run.steps[-1]:
            yield part
            part = Run(step.grade, run.count)


def _informative(p: MultistateParameters, table: Table) -> list[Run]:
    runs = [run for run in records_of(p, table).runs if run.steps and run.count]
    if not p.misjudges:
        runs = [part for run in runs for part in _between_exact_grades(run) if part.first < len(p.states) - 1]
    # A cell of no structures lets a table that says nothing about the rates run like any other.
    return runs or [Run(NEW, 0, [Step(1.0, (p.own_group, (0.0,) * len(p.covariates)), 0)])]


@lru_cache(maxsize=16)
def counts_of(p: MultistateParameters, table: Table) -> TransitionCounts:
    runs, size = _informative(p, table), len(p.states)
    means = _pooled(runs)
    codes = sorted({*range(size), *(s.grade + size * s.spread for run in runs for s in run.steps)})
    spans: dict[tuple[float, Profile], int] = {}
    paths: Counter[tuple[int, ...]] = Counter()  # the first grade, then span and grade by turns
    rows: dict[tuple[int, ...], list[Step]] = {}
    for run in runs:
        path = [run.first + size * run.spread]
        for step in run.steps:
            span = spans.setdefault((means[step.interval], step.profile), len(spans))
            path += [span, step.grade + size * step.spread]
            rows.setdefault(tuple(path[:-1]), []).append(step)
        paths[tuple(path)] += run.count
    cells: dict[tuple[int, ...], tuple[tuple[int, int], list[int]]] = {}
    for number, (key, count) in enumerate(paths.items()):
        for depth in range(len(key) // 2):
            _, counts = cells.setdefault(key[: 2 * depth + 2], ((depth, number), [0] * len(codes)))
            counts[codes.index(key[2 * depth + 2])] += count
    if len(cells) > MOST_CELLS:
        raise InputError(
            f"{table.source}: its records fall into {len(cells):,} different cases, over the limit of "
            f'{MOST_CELLS:,}. Round the covariates or the dates, use fewer groups, or set stays = "years".'
        )
    longest = max(map(len, paths))
    padded = np.array([(*key, *[0] * (longest - len(key))) for key in paths])
    seen = np.array([counts for _, counts in cells.values()])
    return TransitionCounts(
        intervals=np.array([interval for interval, _ in spans]),
        profiles=[profile for _, profile in spans],
        codes=np.array(codes),
        seen=seen,
        counts=pooled(seen, codes, size),
        span=np.array([key[-1] for key in cells]),
        before=np.array([min(key[-2], key[-2] % size) for key in cells]),
        place=np.array([place for place, _ in cells.values()]).T,
        firsts=padded[:, 0],
        paths=np.array([padded[:, 1::2].T, padded[:, 2::2].T]),
        rows=[[step.position for step in sorted(rows[key], key=lambda step: -step.grade)] for key in cells],
        pooled=len(means) > MOST_EXACT_INTERVALS,
    )
