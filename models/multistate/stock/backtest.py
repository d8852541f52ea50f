"""Later grades, predicted from a fit to the earlier ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.chloride import backtest as of_chloride
from kaburi.models.common.assessment.curves import BAND
from kaburi.models.common.assessment.report_contents import ReportContents
from kaburi.models.common.assessment.results import summary_of
from kaburi.models.common.assessment.scoring import (
    MODEL,
    Score,
    Scored,
    backtest_digest,
    ranked_probability_scores,
)
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.data.table import Table
from kaburi.models.multistate.kinds import CHANGE, HISTORY, KINDS
from kaburi.models.multistate.laws.chain import year_of
from kaburi.models.multistate.laws.choice import fit_of, law_of
from kaburi.models.multistate.laws.visits import AS_NEW, FIRST_YEAR, GOES_ON, REPAIRED, UNSEEN, visits_of
from kaburi.models.multistate.parameters import CONSTANT, MultistateParameters
from kaburi.models.multistate.records import history_start, records_of
from kaburi.models.multistate.stock.forecast import draws_for
from kaburi.models.multistate.stock.standing import check_grades
from kaburi.reports.document import Block, Chart, Grid, Panel, Series
from kaburi.reports.formatting import counted, figures

_BINS, _MOST_STEPS = 8, 30


def _is_early(p: MultistateParameters, table: Table, until: float) -> np.ndarray:
    """By row. A year counts to its end. A pair of grades has no age, and its interval stands for one."""
    if table.kind == CHANGE:
        clock = table.values("interval") if until < FIRST_YEAR else np.full(len(table), np.nan)
    else:
        dates, built = (np.array(x) for x in (records_of(p, table).dates, records_of(p, table).built))
        clock = dates - built if until < FIRST_YEAR else np.where(dates > FIRST_YEAR, np.floor(dates), np.nan)
    if (unplaced := np.flatnonzero(np.isnan(clock))).size:
        lacks, other = ("age", "a calendar year") if until < FIRST_YEAR else ("date", "an age")
        raise table.error(unplaced[0], f"it has no {lacks} to hold against --until {until:g}. Give {other}.")
    return clock <= until + 1e-6


def _to_predict(visits: pd.DataFrame, early: dict[str, np.ndarray]) -> pd.DataFrame:
    """Histories up to their first later repair, with the later grades moved to the column ``seen``.
    An open grade has no score."""
    is_early = np.concatenate(
        [early[kind][part["position"]] for kind, part in visits.groupby("kind", sort=False)]
    )
    given = (visits["start"] == AS_NEW) | (
        (visits["kind"] == CHANGE.name) & (visits["start"] != GOES_ON) & (visits["start"] != REPAIRED)
    )
    later, history = ~is_early & ~given, visits["history"]
    lost = (later & (visits["start"] != GOES_ON)).groupby(history).cummax()
    graded = (~later & (visits["start"] != AS_NEW)).groupby(history).transform("any")
    visits = visits.assign(
        seen=visits["grade"].where(later & (visits["spread"] == 0)),
        last=visits["grade"].mask(later).ffill(),
        ahead=visits["interval"].where(later, 0).groupby(history).cumsum(),
        grade=visits["grade"].mask(later, UNSEEN),
        from_new=~graded,
    )[~lost]
    # A structure with no earlier grade is predicted from new only where there are no others, as in an
    # inventory.
    has_past = (visits["seen"].notna() & ~visits["from_new"]).groupby(visits["kind"]).transform("any")
    scored = visits["seen"].notna() & ~(visits["from_new"] & has_past)
    return visits[scored.groupby(visits["history"]).transform("any")]


def _predicted(
    p: MultistateParameters, earlier: Survey, visits: pd.DataFrame, seed: int
) -> tuple[Array, Array]:
    """(reading, grade) chances, and (draw, step of the readings) how many were simulated to be worse."""
    fit, rng, later = fit_of(p, earlier)[0], np.random.default_rng(seed), visits[visits["seen"].notna()]
    years = fit.chain.years
    if "years" in fit.chain.parts and visits["date"].notna().any():
        first, last = year_of(visits["date"].agg(["min", "max"]).to_numpy()).astype(int)
        years = range(years.start if years else first, max(years.stop, last + 1))
    walks = fit.chain.walks(visits, years=years)
    at, steps = walks.ends[visits["seen"].notna()], later["step"].to_numpy(int)
    is_worse = np.arange(len(p.states)) > later["last"].to_numpy()[:, None]
    total, counts = np.zeros(is_worse.shape), []
    for numbers, effects in fit.each_draw(draws_for(len(visits)), seed, years):
        chances = fit.chain.walk(numbers, effects, walks)[1][at] @ numbers.reading[:, : len(p.states)]
        total += chances
        counts.append(
            np.bincount(steps, rng.binomial(later["count"], (chances * is_worse).sum(axis=1).clip(0, 1)))
        )
    return total / total.sum(axis=1, keepdims=True), np.array(counts)


def _score(chances: Array, later: pd.DataFrame) -> Score:
    seen, weights = later["seen"].to_numpy(int), later["count"].to_numpy(float)
    up_to = chances.cumsum(axis=1)[np.arange(len(seen)), seen]
    within = (up_to >= BAND[0]) & (up_to - chances[np.arange(len(seen)), seen] <= BAND[1])
    stated = (chances * (np.arange(chances.shape[1]) > later["last"].to_numpy()[:, None])).sum(axis=1)
    bins = np.searchsorted(np.quantile(stated, np.arange(1, _BINS) / _BINS), stated)
    totals = np.bincount(bins, weights)
    means = (
        np.bincount(bins, weights * x)[totals > 0] / totals[totals > 0]
        for x in (stated, seen > later["last"])
    )
    score, coverage = (
        np.average(x, weights=weights) for x in (ranked_probability_scores(chances, seen), within)
    )
    return Score(float(score), float(coverage), *(each.tolist() for each in means))


def _steps(later: pd.DataFrame, chances: dict[str, Array], counts: Array) -> list[dict[str, float]]:
    steps = []
    for step in np.unique(later["step"]).astype(int):
        here = (later["step"] == step).to_numpy()
        part, (lower, upper) = later[here], np.quantile(counts[:, step], BAND, method="nearest")
        found = {"at": part["at"].iloc[0], "readings": part["count"].sum()}
        found |= {
            "worse": part["count"][part["seen"] > part["last"]].sum(),
            "expected": counts[:, step].mean(),
        }
        found |= {"lower": lower, "upper": upper} | {
            name: _score(x[here], part).score for name, x in chances.items()
        }
        steps.append({name: float(value) for name, value in found.items()})
    return steps


def _step_blocks(kind: str, scored: Scored, clock: str) -> list[Block]:
    steps, names = pd.DataFrame(scored.steps), list(scored.forecasters)
    x, shares = steps["at"], steps[["expected", "lower", "upper", "worse"]].div(steps["readings"], axis=0)
    band = {"y": shares["expected"], "lower": shares["lower"], "upper": shares["upper"]}
    lines = [
        Series(
            label="predicted, 90%", colour="posterior", style="line" if len(x) > 1 else "open", x=x, **band
        ),
        Series(label="found", colour="data", style="points", x=x, y=shares["worse"]),
    ]
    panel = Panel(x_label=clock, y_label="Share worse than when last fitted", series=lines, y_range=(0, 1.02))
    rows = [
        [
            f"{s['at']:g}",
            f"{s['readings']:,.0f}",
            f"{s['worse']:,.0f}",
            f"{s['lower']:,.0f} to {s['upper']:,.0f}",
        ]
        + [figures(s[name]) for name in names]
        for s in scored.steps[:_MOST_STEPS]
    ]
    header = [clock, "Readings", "Worse", "Predicted, 90%", *(f"Score: {name}" for name in names)]
    return [Chart(title=f"How many worsened in {kind}", panels=[panel]), Grid(header=header, rows=rows)]


def backtest(p: MultistateParameters, *tables: Table, until: float, seed: int = 0) -> ReportContents:
    if p.chloride and not any(table.kind in KINDS for table in tables):
        return of_chloride.backtest(p.chloride, *tables, until=until, seed=seed)
    survey = p.survey(*tables)
    check_grades(p, survey)
    early = {kind: _is_early(p, table, until) for kind, table in survey.items()}
    earlier = {
        kind: replace(t, frame=t.frame[early[kind]]) for kind, t in survey.items() if early[kind].any()
    }
    if not earlier:
        raise InputError(f"--until {until:g} leaves no grade to fit. Raise it.")
    # How a history starts is settled by the earlier rows, and is the same for both rivals.
    settled = {"history_start": history_start(p, earlier[HISTORY.name])} if HISTORY.name in earlier else {}
    p, constant = p.replace(**settled), p.replace(stays=CONSTANT, **settled)
    visits = _to_predict(visits_of(p, survey), early)
    if visits.empty:
        raise InputError(
            f"--until {until:g} leaves no later grade of an unrepaired structure to predict. Lower it."
        )
    clock = "Year" if until >= FIRST_YEAR else "Years ahead"
    at = np.floor(visits["date"]) if until >= FIRST_YEAR else visits["ahead"].round()
    visits = visits.assign(at=at.where(visits["seen"].notna()))
    visits["step"] = visits.groupby(["kind", "at"]).ngroup()
    later, law = visits[visits["seen"].notna()], law_of(p, earlier)
    own, counts = _predicted(p, earlier, visits, seed)
    others = {"constant rates": _predicted(constant, earlier, visits, seed)[0]} if law.parts else {}

    fitted = visits_of(p, earlier).query(f"start != {AS_NEW}")
    usual = np.bincount(fitted["grade"], fitted["count"], len(p.states)) / max(fitted["count"].sum(), 1)
    naive = np.where(later[["from_new"]], usual, np.eye(len(p.states))[later["last"].astype(int)])
    scores = {}
    for kind, part in later.groupby("kind", sort=False):
        rival = "the grades of those fitted" if part["from_new"].all() else "no change"
        chances = {
            name: x[later["kind"] == kind] for name, x in ({MODEL: own, rival: naive} | others).items()
        }
        forecasters = {name: _score(x, part) for name, x in chances.items()}
        readings, steps = int(part["count"].sum()), _steps(part, chances, counts)
        scores[kind] = Scored("Ranked probability score", "a worse grade", readings, forecasters, steps)

    steps = [step for scored in scores.values() for step in scored.steps]
    held = sum(step["lower"] <= step["worse"] <= step["upper"] for step in steps)
    left_out = sum(int((~each).sum()) for each in early.values()) - len(later)
    lines = [
        f"The number that worsened lay within its 90% interval in {held} of {counted(len(steps), 'year')}.",
        f"Law of deterioration: {law.name}. {law.why}",
        f"Not scored: {left_out:,} later rows, which follow a repair, have no earlier grade or are a range.",
    ]
    narrow = ["The number that worsened often fell outside its interval, so don’t budget on that interval."]
    states, seen = np.array(p.states), later["seen"].to_numpy(int)
    rows = later[["kind", "row", "name", "count", "date", "ahead"]].rename(columns={"name": "structure"})
    rows = rows.assign(last_grade=states[later["last"].astype(int)], seen=states[seen])
    rows = rows.assign(**{f"p_{state}": own[:, i] for i, state in enumerate(p.states)})
    rows["score"], rows["rival_score"] = (ranked_probability_scores(x, seen) for x in (own, naive))
    digest = backtest_digest(
        f"{until:g}" if until >= FIRST_YEAR else f"age {until:g}",
        scores,
        rows.reset_index(drop=True),
        lines=lines,
        warnings=narrow if held < 0.7 * len(steps) else (),
        problems=fit_of(p, earlier)[1],
        more={kind: _step_blocks(kind, scored, clock) for kind, scored in scores.items()},
    )
    return replace(digest, summary=digest.summary | {"stays": summary_of(law), "left_out": left_out})
