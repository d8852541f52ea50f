"""One structure's later readings, predicted from its earlier ones."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pymc.backends.arviz import find_observations

from kaburi.inference import ConvergenceWarning, simulator
from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.curves import BAND
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.assessment.report_contents import ReportContents
from kaburi.models.common.assessment.scoring import MODEL, Score, Scored, backtest_digest, crps
from kaburi.models.common.data.kinds import AGE, OLDEST
from kaburi.models.common.data.table import WHEN, Table
from kaburi.models.common.data.zones import own_rows, zone_names

_LEVELS = np.array([0.05, *np.arange(1, 10) / 10, 0.95])


@dataclass(frozen=True)
class Rival:
    """A forecast with no model: from the last survey's rows and readings, a sample for one later row."""

    name: str
    sample: Callable[[pd.DataFrame, Array, pd.Series], Array]


NO_CHANGE = Rival("no change", lambda rows, readings, later: readings)


def _rows(table: Table, chosen: np.ndarray) -> Table:
    return replace(table, frame=table.frame[chosen])


def _ages(table: Table) -> Array:
    """A table with no ages counts as known from the start, unless its entry has a ``when``."""
    ages = table.values(AGE.name if AGE.name in table.frame else WHEN, 0)
    if (ages > OLDEST).any():
        raise InputError(
            f"{table.source}: 'when' is a calendar year, but this backtest runs by age. Give the age."
        )
    return ages


def _readings(p: Model, table: Table) -> Array:
    """As the likelihood takes them: in its unit, and a censored one at its limit."""
    return np.asarray(find_observations(p.built(p.survey(table)))[table.kind.name], dtype=float)


def _score(samples: Sequence[Array], seen: Array) -> Score:
    """A tie, as at a detection limit, counts for the part of it that lies below a level."""
    pairs = list(zip(samples, seen, strict=True))
    below, up_to = np.array([[np.mean(x < y), np.mean(x <= y)] for x, y in pairs]).T
    found = ((_LEVELS[:, None] - below) / np.maximum(up_to - below, 1e-12)).clip(0, 1).mean(axis=1)
    coverage = np.mean([np.quantile(x, BAND[0]) <= y <= np.quantile(x, BAND[1]) for x, y in pairs])
    return Score(
        float(np.mean([crps(x, y) for x, y in pairs])), float(coverage), _LEVELS.tolist(), found.tolist()
    )


def _predictions(
    p: Model,
    earlier: list[Table],
    later: list[Table],
    rivals: dict[str, Rival],
    seed: int,
    problems: list[str],
) -> Iterator[pd.DataFrame]:
    """For each kind, the later rows of one zone with each forecaster's sample."""
    later = [rows for table in later if len(rows := own_rows(table, p.own_zone))]
    if not later:
        return
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        belief = p.belief(*earlier, seed=seed)
    problems += belief.diagnostics.problems
    for kind, table in p.survey(*later).items():
        draw = simulator(p.built(p.survey(table)), [kind], given=tuple(belief.draws))
        predicted = draw.sample(belief.count, seed + 1, belief.draws)[kind].T
        before = belief.survey.get(kind)
        before = before and own_rows(before, p.own_zone)
        if before is None or not len(before):
            zone = f" in zone {p.own_zone}" if p.own_zone else ""
            raise InputError(
                f"{table.source}: no {kind}{zone} is that early, so no rival can forecast it. Raise "
                "--until, or leave those rows out."
            )
        last = _rows(before, np.floor(_ages(before)) == np.floor(_ages(before).max()))
        readings, rival = _readings(p, last), rivals.get(kind, NO_CHANGE)
        columns = {"kind": kind, "source": table.source, "row": table.frame.index, "age": _ages(table)}
        naive = [rival.sample(last.frame, readings, row) for _, row in table.frame.iterrows()]
        yield pd.DataFrame(columns | {"seen": _readings(p, table), MODEL: list(predicted), "rival": naive})


def backtest_readings(
    p: Model, tables: Sequence[Table], until: float, seed: int, rivals: dict[str, Rival]
) -> ReportContents:
    """Each later reading is predicted as at a fresh spot of its zone."""
    aged = [table for table in tables if AGE.name in table.frame]
    if not aged:
        raise InputError("no table has ages or dates, so there is nothing to predict. Add one that has.")
    ages = np.concatenate([_ages(table) for table in aged])
    if not ages.min() <= until < ages.max():
        span = f"{ages.min():g} to {ages.max():g}"
        raise InputError(
            f"--until {until:g} leaves nothing to fit or to predict. Give an age between surveys: the "
            f"readings run from {span} years."
        )
    earlier = [rows for table in tables if len(rows := _rows(table, _ages(table) <= until))]
    later = [rows for table in aged if len(rows := _rows(table, _ages(table) > until))]
    names, problems = zone_names(*tables), list[str]()
    zones = [p.in_zone(name) for name in names] if len(names) > 1 and p.own_zone is None else [p]
    parts = [part for zone in zones for part in _predictions(zone, earlier, later, rivals, seed, problems)]
    if not parts:
        raise InputError(f"no reading of zone {p.own_zone} is later than age {until:g}. Lower --until.")
    rows, scores = pd.concat(parts, ignore_index=True), {}
    for kind, part in rows.groupby("kind", sort=False):
        forecasters = {MODEL: part[MODEL], rivals.get(kind, NO_CHANGE).name: part["rival"]}
        found = {
            name: _score(list(samples), part["seen"].to_numpy()) for name, samples in forecasters.items()
        }
        scores[kind] = Scored("CRPS, in the readings’ unit", "a reading below a value", len(part), found)
    median, lower, upper = np.array([np.quantile(x, (0.5, *BAND)) for x in rows[MODEL]]).T
    table = rows.drop(columns=[MODEL, "rival"]).assign(median=median, lower=lower, upper=upper)
    table["score"], table["rival_score"] = (
        list(map(crps, rows[name], rows["seen"])) for name in (MODEL, "rival")
    )
    return backtest_digest(f"age {until:g}", scores, table, problems=problems)
