"""Every grade of a stock as a row of one frame, history after history."""

from functools import lru_cache

import numpy as np
import pandas as pd

from kaburi.models.common.data.survey import Survey
from kaburi.models.common.data.table import Table
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.records import NEW, grade_tables, records_of

GOES_ON, AS_NEW, FIRST_SEEN, REPAIRED = range(4)  # how a visit follows the one before
UNSEEN = -1  # in place of a grade that is to be predicted
FIRST_YEAR = 1000  # a smaller date is an age


def covariate_names(p: MultistateParameters) -> list[str]:
    return [f"covariate_{i}" for i in range(len(p.covariates))]


@lru_cache(maxsize=4)
def _table_visits(p: MultistateParameters, table: Table) -> pd.DataFrame:
    records, history = records_of(p, table), -1
    standing = {run for runs in records.latest.values() for run in runs}
    names = (
        table.frame["structure"].fillna("").to_numpy()
        if "structure" in table.frame
        else np.full(len(table), "")
    )
    rows: list[tuple[int, int, int, int, int, int, float, bool]] = []
    for run in records.runs:
        history += not run.after_repair
        start = REPAIRED if run.after_repair else AS_NEW if run.first == NEW else FIRST_SEEN
        stands = run in standing
        rows.append((history, run.position, run.count, start, max(run.first, 0), run.spread, 0.0, stands))
        rows += [
            (history, s.position, run.count, GOES_ON, s.grade, s.spread, s.interval, stands)
            for s in run.steps
        ]
    columns = ["history", "position", "count", "start", "grade", "spread", "interval", "stands"]
    visits = pd.DataFrame(rows, columns=columns)
    at = visits["position"].to_numpy()
    built = np.array(records.built)[at]
    time = np.where(visits["start"] == AS_NEW, built, np.array(records.dates)[at])
    covariates = np.array([steps for _, steps in records.profiles])[at]
    return visits.assign(
        name=names[at],
        kind=table.kind.name,
        row=table.frame.index[at].astype(str),
        date=np.where(time > FIRST_YEAR, time, np.nan),
        age=np.maximum(time - built, 0),
        group=np.array([group or "" for group, _ in records.profiles], dtype=object)[at],
        **dict(zip(covariate_names(p), covariates.T, strict=True)),
    )


def visits_of(p: MultistateParameters, survey: Survey) -> pd.DataFrame:
    """``stands`` marks the last run of a structure that has not been replaced, and ``position`` is
    in its table."""
    visits = pd.concat(
        [_table_visits(p, table) for table in grade_tables(survey).values()], ignore_index=True
    )
    opens = visits["start"].isin([AS_NEW, FIRST_SEEN])
    return visits.assign(history=opens.cumsum() - 1)


def codes_of(visits: pd.DataFrame, size: int) -> np.ndarray:
    return np.where(visits["grade"] == UNSEEN, UNSEEN, visits["grade"] + size * visits["spread"])


def worsened(visits: pd.DataFrame) -> pd.Series:
    return (visits["start"] == GOES_ON) & (visits["grade"].diff() > visits["spread"].shift())


def some_histories(visits: pd.DataFrame, most: int) -> pd.DataFrame:
    """About ``most`` visits, in whole histories taken at random."""
    if len(visits) <= most:
        return visits
    lots = np.random.default_rng(0).random(visits["history"].max() + 1)
    return visits[lots[visits["history"]] < most / len(visits)]
