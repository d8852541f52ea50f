"""Faces and exposures: which rows lie in which zone, and whether a table without zones holds two."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kaburi.inference.errors import InputError
from kaburi.models.common.data.kinds import ZONE
from kaburi.models.common.data.survey import PART, Survey
from kaburi.models.common.data.table import Table

MOST_ZONES = 20
MOST_OTHERS = 4  # zones that one zone learns from: each more would narrow its prior by under 2%
_LEAST_SPOTS, _LEAST_IN_GROUP = 6, 2
_LEAST_GAP = 0.3  # between the groups' mean logarithms: a smaller one would change no decision
_FALSE_ALARMS = 0.01


def _labels(table: Table) -> pd.Series:
    if ZONE.name not in table.frame:
        return pd.Series("", table.frame.index)
    return table.frame[ZONE.name].fillna("").astype(str).str.strip()


def zone_names(*tables: Table) -> list[str]:
    """Sorted, so that the order of rows changes nothing. Names that differ only in case are one zone."""
    spellings = sorted({label for table in tables for label in _labels(table)} - {""}, reverse=True)
    names = sorted({name.casefold(): name for name in spellings}.values())
    if len(names) > MOST_ZONES:
        raise InputError(
            f"the column zone names {len(names)} zones, over the limit of {MOST_ZONES}. A zone is a face or "
            "an exposure, not a spot: join them, or assess each apart with `kaburi portfolio`."
        )
    return names


def zone_of_rows(table: Table, own: str | None) -> tuple[NDArray[np.intp], list[str]]:
    """0 for each row of the zone ``own`` or of none, else its place from 1 among the other zones;
    and those."""
    others = [name for name in zone_names(table) if own is not None and name.casefold() != own.casefold()]
    places = pd.Index([name.casefold() for name in others]).get_indexer(_labels(table).str.casefold())
    return places + 1, others


def own_rows(table: Table, own: str | None) -> Table:
    zone, others = zone_of_rows(table, own)
    return replace(table, frame=table.frame[zone == 0]) if others else table


def own_survey(survey: Survey, own: str | None) -> Survey:
    return {kind: rows for kind, table in survey.items() if len(rows := own_rows(table, own))}


def with_few_others(survey: Survey, own: str | None) -> Survey:
    """The rows of the zone ``own``, and of the few others that have most. Each zone's fit then takes the
    same time however many there are."""
    if own is None or not survey:
        return survey
    labels = {kind: _labels(table).str.casefold() for kind, table in survey.items()}
    counts = pd.concat(labels.values()).value_counts().drop(["", own.casefold()], errors="ignore")
    unwanted = counts.sort_index().sort_values(ascending=False, kind="stable").index[MOST_OTHERS:]
    note = f"Zone {own} learns from its own rows and those of the {MOST_OTHERS} other zones that have most."
    found = dict(survey)
    for kind, table in survey.items():
        if (rows := labels[kind].isin(unwanted).to_numpy()).any():
            found[kind] = replace(table, frame=table.frame[~rows], notes=(*table.notes, note))
    return {kind: table for kind, table in found.items() if len(table)}


def spot_of_rows(table: Table) -> NDArray[np.intp]:
    """The slices of a core are one spot. The same name at another age, in another zone or in another file
    is another core."""
    if "core" not in table.frame:
        return np.arange(len(table))
    keys = [table.frame["core"], table.values("age"), table.values(PART, 0), _labels(table).str.casefold()]
    return pd.MultiIndex.from_arrays(keys).factorize()[0]


@dataclass(frozen=True)
class Gauge:
    """How a kind's readings tell of harm."""

    more_is_worse: bool
    # Where one population is expected: the column read, and an amount in its unit too small to matter.
    column: str = ""
    slight: float = 0.0

    def severity(self, table: Table) -> pd.Series:
        """For each row, the logarithm of its spot's reading, signed so that more is worse."""
        rows = pd.DataFrame({"value": table.values(self.column), "age": table.values("age", 1.0)})
        spot = spot_of_rows(table)
        level = np.log(rows["value"].groupby(spot).transform("mean") + self.slight) - np.log(rows["age"]) / 2
        return (level if self.more_is_worse else -level).set_axis(spot)


def _best_split(ordered: NDArray) -> tuple[NDArray, NDArray]:
    """Over the last axis: the share of the variance that two groups can explain, and the first one's size."""
    count = ordered.shape[-1]
    centred = ordered - ordered.mean(axis=-1, keepdims=True)
    sizes = np.arange(_LEAST_IN_GROUP, count - _LEAST_IN_GROUP + 1)
    between = centred.cumsum(axis=-1)[..., sizes - 1] ** 2 * count / (sizes * (count - sizes))
    return between.max(axis=-1) / ((centred**2).sum(axis=-1) + 1e-12), sizes[between.argmax(axis=-1)]


@cache
def _explained_by_chance(count: int) -> float:
    samples = np.sort(np.random.default_rng(0).standard_normal((2000, min(count, 500))))
    return float(np.quantile(_best_split(samples)[0], 1 - _FALSE_ALARMS))


def worse_population(table: Table, gauge: Gauge) -> NDArray[np.bool_] | None:
    """The rows of the worse group, if the spots fall in two more clearly than one population's would."""
    if not gauge.column:
        return None
    severity = gauge.severity(table)
    spots = np.sort(severity.groupby(level=0).first().to_numpy())
    if len(spots) < _LEAST_SPOTS:
        return None
    explained, size = _best_split(spots)
    if (
        explained <= _explained_by_chance(len(spots))
        or spots[size:].mean() - spots[:size].mean() < _LEAST_GAP
    ):
        return None
    return severity.to_numpy() >= spots[size]
