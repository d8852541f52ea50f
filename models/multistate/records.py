"""Rows of any kind as runs of grades with no repair between them, and the rule for a grade that improves."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from kaburi.inference.errors import InputError, suggest
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.data.open_grades import grade_and_spread
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.data.table import Table
from kaburi.models.multistate.kinds import CHANGE, HISTORY, INVENTORY, KINDS
from kaburi.models.multistate.parameters import BUILT, CONSTANT, FIRST_GRADE, MultistateParameters
from kaburi.reports.formatting import counted

NEW = -1  # in place of a first grade: known to be in the best state
OWN = ""  # the name of the deck's group where the study gives none; no cell of a table reads so
_SAME_DAY = 1e-3  # years
Profile = tuple[str | None, tuple[float, ...]]  # a structure's group, and its covariates in steps


@dataclass(frozen=True)
class Step:
    interval: float
    profile: Profile  # as at the start of the interval
    grade: int
    position: int = 0  # of its row in the table
    spread: int = 0  # how many worse grades it may also be


@dataclass(eq=False)
class Run:
    first: int
    count: int = 1
    steps: list[Step] = field(default_factory=list)
    position: int = 0  # of its first row in the table
    after_repair: bool = False  # it goes on from the run before
    spread: int = 0  # of its first grade

    @property
    def grades(self) -> list[int]:
        return [max(self.first, 0), *(step.grade for step in self.steps)]


@dataclass
class Records:
    """What one table says. The lists hold the rows that a rule was applied to."""

    runs: list[Run] = field(default_factory=list)
    latest: dict[str, list[Run]] = field(default_factory=dict)  # by name, the last run of each who bears it
    repaired: list[Any] = field(default_factory=list)
    misjudged: list[Any] = field(default_factory=list)
    undated: list[Any] = field(default_factory=list)
    censored: list[Any] = field(default_factory=list)
    changed: list[Any] = field(default_factory=list)
    repairs: int = 0
    misjudgements: int = 0
    profiles: list[Profile] = field(default_factory=list)  # by row
    dates: list[float] = field(default_factory=list)  # by row; ages, where the table has no calendar
    built: list[float] = field(default_factory=list)  # by row, on the same clock

    def notes(self, source: str) -> Iterator[str]:
        rules = (
            (self.repaired, "the grade improves, which is taken as a repair; that interval is left out"),
            (self.misjudged, "the grade is one better than before, which is taken as a misjudgement"),
            (self.undated, "no time has passed since construction or another grade as bad; left out"),
            (self.censored, "the grade is known only as one of several, and counts as any of them"),
            (self.changed, "a covariate or the group changes, and the new value holds from that row on"),
        )
        for rows, rule in rules:
            if rows:
                named = f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows))}"
                yield f"{source}: in {counted(len(rows), 'row')} {rule}: {named}."


def grade_tables(survey: Survey) -> Survey:
    return {name: table for name, table in survey.items() if table.kind in KINDS}


def _grades(p: MultistateParameters, table: Table, column: str) -> list[tuple[int, int]]:
    """Each row's grade and its spread."""
    cells = table.frame[column].tolist()
    known = {cell: found for cell in set(cells) if (found := grade_and_spread(p.states, str(cell)))}
    if unknown := [position for position, cell in enumerate(cells) if cell not in known]:
        raise table.error(
            unknown[0],
            f"{column} is '{table.frame[column].iloc[unknown[0]]}', not one of the states "
            f"{', '.join(p.states)}. Set the parameter states, and read the table with that model.",
        )
    return [known[cell] for cell in cells]


def _extra(table: Table, column: str) -> pd.Series:
    if column not in table.frame:
        raise InputError(
            f"{table.source}: the column '{column}' was not read. Read the table with the model."
        )
    if (blank := np.flatnonzero(table.frame[column].isna())).size:
        raise table.error(blank[0], f"'{column}' is blank. Fill it in, or remove the row.")
    return table.frame[column]


def _profiles(p: MultistateParameters, table: Table) -> list[Profile]:
    steps = np.empty((len(table), len(p.covariates)))
    for i, covariate in enumerate(p.covariates):
        values = _extra(table, covariate.column)
        if values.dtype.kind not in "biuf":
            raise InputError(
                f"{table.source}: the covariate '{covariate.column}' holds text. Code it in numbers, or make "
                "it the parameter group."
            )
        steps[:, i] = (values.to_numpy(float) - covariate.value) / covariate.step
        if (far := np.flatnonzero(np.abs(steps[:, i]) > 30)).size:
            raise table.error(
                far[0],
                f"'{covariate.column}' is over 30 steps from the deck’s own value. Give it a larger step in "
                "the parameter covariates.",
            )
    groups: list[Any] = [None] * len(table)
    if p.group is not None:
        groups = [f"{name:.15g}" if isinstance(name, float) else name for name in _extra(table, p.group)]
    return list(zip(groups, map(tuple, steps.tolist()), strict=True))


def history_start(p: MultistateParameters, history: Table) -> str:
    """Unless the study says, a history in which most structures never come again is read as an inventory."""
    if p.history_start is not None:
        return p.history_start
    come_again = history.frame["structure"].duplicated(keep=False).mean() >= 0.5
    return FIRST_GRADE if p.stays != CONSTANT and come_again else BUILT


def _reachable(p: MultistateParameters) -> list[list[bool]]:
    """Whether one grade can follow another with no repair."""
    size = len(p.states)
    moves = np.triu(np.ones((size, size)))
    for before, after in p.moves:
        moves[before, after] = 1
    return (np.linalg.matrix_power(moves, size) > 0).tolist()


@lru_cache(maxsize=16)
def records_of(p: MultistateParameters, table: Table) -> Records:
    """A grade better than the worst since the last repair is a repair, and starts a new run.

    Where grades may be misjudged, one that is better by just one is a misjudgement. One that the
    ``transitions`` can lead to is a recovery, and stays in its run.
    """
    profiles, rows = _profiles(p, table), table.frame.index.tolist()
    found, reachable, misjudges = Records(profiles=profiles), _reachable(p), p.misjudges

    def extend(run: Run, position: int, interval: float, given: tuple[int, int]) -> Run:
        worst, (grade, spread) = max(run.grades), given
        if grade < worst <= grade + spread and not misjudges and not reachable[worst][grade]:
            grade, spread = worst, grade + spread - worst
        better_by = 0 if any(reachable[worst][grade : grade + spread + 1]) else worst - grade - spread
        if better_by > misjudges:
            found.repaired.append(rows[position])
            found.repairs += run.count
            found.runs.append(Run(grade, run.count, position=position, after_repair=True, spread=spread))
            return found.runs[-1]
        if better_by > 0 and grade < run.grades[-1]:
            found.misjudged.append(rows[position])
            found.misjudgements += run.count
        profile = profiles[run.steps[-1].position if run.steps else run.position]
        if profile != profiles[position]:
            found.changed.append(rows[position])
        run.steps.append(Step(round(interval, 9), profile, grade, position, spread))
        return run

    if table.kind == CHANGE:
        found.dates, found.built = [np.nan] * len(table), [np.nan] * len(table)
        columns = table.values("interval").tolist(), _grades(p, table, "before"), _grades(p, table, "after")
        for position, (interval, before, after, count) in enumerate(
            zip(*columns, table.values("count", 1), strict=True)
        ):
            found.runs.append(Run(before[0], int(count), position=position, spread=before[1]))
            if before[1] or after[1]:
                found.censored.append(rows[position])
            extend(found.runs[-1], position, interval, after)
        return found

    grades = _grades(p, table, "grade")
    found.censored = [row for row, (_, spread) in zip(rows, grades, strict=True) if spread]
    built, dates = _starts_and_dates(table)
    found.dates, found.built = dates, built.copy()
    from_built = table.kind != HISTORY or history_start(p, table) == BUILT
    seen: dict[str, tuple[float, float]] = {}  # by name, the first and last date of its latest structure
    for name, positions in _structures(table, built, dates):
        positions.sort(key=lambda position: (dates[position], -grades[position][0]))
        since = min((built[i] for i in positions if np.isfinite(built[i])), default=np.nan)
        first_seen, last_seen = seen.get(name, (np.inf, np.inf))
        if table.kind == HISTORY and first_seen < since and last_seen < dates[positions[0]]:
            found.latest[name].pop()  # replaced under its number
        seen[name] = dates[positions[0]], dates[positions[-1]]
        for position in positions:
            found.built[position] = since
        # A year built stands for its middle, which an inspection in that year may come before.
        if from_built and since <= dates[positions[0]]:
            run = Run(NEW, position=positions[0])
        else:
            first = positions.pop(0)
            run, since = Run(grades[first][0], position=first, spread=grades[first][1]), dates[first]
        found.runs.append(run)
        for position in positions:
            interval = dates[position] - since
            if interval > OLDEST:
                raise table.error(position, f"{interval:.0f} years pass before this grade. Check the dates.")
            if interval >= _SAME_DAY:
                run, since = extend(run, position, interval, grades[position]), dates[position]
                continue
            found.undated.append(rows[position])
            if run.first == NEW and not run.steps and grades[position][0]:
                run.first, run.spread = grades[position]
        found.latest.setdefault(name, []).append(run)
    return found


def _starts_and_dates(table: Table) -> tuple[list[float], list[float]]:
    """When each row's structure was last new, and when it was inspected. Ages count from the year built."""
    built, rebuilt = table.values("built"), table.values("rebuilt")
    dates = table.values("date" if table.kind == HISTORY else "inspected")
    by_age = np.isnan(dates)
    if (unplaced := np.flatnonzero(by_age & np.isnan(built) & np.isfinite(rebuilt))).size:
        raise table.error(unplaced[0], "rebuilt can't be placed among ages. Add the year built.")
    if by_age.any():
        built = np.where(by_age & np.isnan(built), 0, built)
        dates = np.where(by_age, built + table.values("age"), dates)
    return np.where(rebuilt <= dates, np.fmax(built, rebuilt), built).tolist(), dates.tolist()


def _structures(table: Table, built: list[float], dates: list[float]) -> Iterator[tuple[str, list[int]]]:
    """Each structure's rows, oldest first. Rows of one name that start in different years are different
    structures."""
    names = table.frame["structure"].fillna("").tolist() if "structure" in table.frame else [""] * len(table)
    if table.kind == INVENTORY:
        yield from ((name, [position]) for position, name in enumerate(names))
        return
    by_name: dict[str, dict[float, list[int]]] = {}
    for position, (name, start) in enumerate(zip(names, np.nan_to_num(built).tolist(), strict=True)):
        by_name.setdefault(name, {}).setdefault(start, []).append(position)
    for name, by_year in by_name.items():
        # The year built may be written in some of its rows only.
        if len(by_year) == 2 and 0 in by_year and min(dates[i] for i in by_year[0]) >= max(by_year):
            by_year = {0: [position for positions in by_year.values() for position in positions]}
        yield from ((name, by_year[start]) for start in sorted(by_year))


def groups_in(p: MultistateParameters, survey: Survey) -> set[str | None]:
    runs = (run for table in grade_tables(survey).values() for run in records_of(p, table).runs)
    return {step.profile[0] for run in runs for step in run.steps}


def own_run(p: MultistateParameters, survey: Survey, *, required: bool = False) -> Run | None:
    """The deck's own grades since its last repair, from a history or else an inventory."""
    names: list[str] = []
    for table in (survey[kind.name] for kind in (HISTORY, INVENTORY) if kind.name in survey):
        latest = records_of(p, table).latest
        names += latest
        runs = [run for name, runs in latest.items() if p.deck in (None, name) for run in runs]
        if len(runs) > 1:
            cure = "Name one in the parameter deck" if p.deck is None else "Give each its own name"
            raise InputError(
                f"parameter 'present_grade': {len(runs)} structures in {table.source} could be the deck. "
                f"{cure}."
            )
        if runs:
            return runs[0]
    if required:
        hint = suggest(p.deck or "", names[:200]) if names else "Add its history, or give the grade itself."
        raise InputError(f"parameter 'present_grade': the data hold no dated grade of the deck. {hint}")
    return None
