"""How well constant rates fit the grades, and which rates the data leave to the prior."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from kaburi.inference.sensitivity.checks import MISFIT
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import BAND
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.records import grade_tables, records_of
from kaburi.models.multistate.transition_counts import counts_of
from kaburi.reports.document import Chart, Panel, Series
from kaburi.reports.formatting import counted, figures

_MOST_BINS, _LEAST_IN_BIN = 30, 10
_LEAST_LEARNED = 0.25  # narrowing of the 90% interval of ln λ


@dataclass(frozen=True, eq=False)
class Worsening:
    """Structures by their earlier grade and interval, and how many were then graded worse."""

    before: Array
    interval: Array
    total: Array
    seen: Array
    predicted: Array  # (draw, bin)

    def discrepancy(self) -> tuple[float, float, float]:
        """The sum of squared standard residuals, its mean in replicated data, and the share as large."""
        centre, variance = self.predicted.mean(axis=0), self.predicted.var(axis=0) + 0.25
        seen, replicated = (((x - centre) ** 2 / variance).sum(axis=-1) for x in (self.seen, self.predicted))
        return float(seen), float(replicated.mean()), float(np.mean(replicated >= seen))

    def outside(self) -> int:
        lower, upper = np.quantile(self.predicted, BAND, axis=0)
        return int(((self.seen < lower) | (self.seen > upper)).sum())


def _bins(intervals: Array, totals: Array) -> list[Array]:
    """Neighbouring intervals, joined until each bin has records enough to show a share."""
    parts: list[list[float]] = []
    held = np.inf
    for interval in np.unique(intervals):
        if held >= _LEAST_IN_BIN:
            parts, held = [*parts, []], 0
        parts[-1].append(interval)
        held += totals[intervals == interval].sum()
    if len(parts) > 1 and held < _LEAST_IN_BIN:
        parts[-2:] = [parts[-2] + parts[-1]]
    joined = np.array_split(np.arange(len(parts)), min(len(parts), _MOST_BINS)) if parts else []
    return [np.concatenate([parts[i] for i in each]) for each in joined]


def worsening(p: MultistateParameters, belief: Belief, kind: str) -> Worsening | None:
    if belief.trace is None or "posterior_predictive" not in belief.trace.children:
        return None
    tally = counts_of(p, belief.survey[kind])
    before, intervals, totals = (
        np.maximum(tally.before, 0),
        tally.intervals[tally.span],
        tally.counts.sum(axis=1),
    )
    bins = []
    for state in range(len(p.states) - 1):
        here = (before == state) & (totals > 0)
        bins += [here & np.isin(intervals, part) for part in _bins(intervals[here], totals[here])]
    if not bins:
        return None
    members, worse = np.array(bins, float).T, np.arange(len(p.states)) > before[:, None]
    replicated = belief.trace["posterior_predictive"][kind].to_numpy().reshape(-1, *worse.shape)
    total = totals @ members
    return Worsening(
        before=before[members.argmax(axis=0)],
        interval=(totals * intervals) @ members / total,
        total=total,
        seen=(tally.counts * worse).sum(axis=-1) @ members,
        predicted=(replicated * worse).sum(axis=-1) @ members,
    )


def _judgement(found: Worsening) -> str:
    seen, usual, tail = found.discrepancy()
    chance = f"p = {figures(tail, 2)}" if tail else f"p < {figures(3 / len(found.predicted), 1)}"
    return (
        f"{found.outside()} of {counted(len(found.seen), 'point')} lie outside their 90% band, and the "
        f"squared residuals sum to {figures(seen)} where {figures(usual)} is expected ({chance})."
    )


def worsening_chart(p: MultistateParameters, found: Worsening, title: str) -> Chart:
    panels = []
    for state in np.unique(found.before):
        here = found.before == state
        x, total = found.interval[here], found.total[here]
        shares = found.predicted[:, here] / total
        middle, (lower, upper) = shares.mean(axis=0), np.quantile(shares, BAND, axis=0)
        band: dict[str, Any] = {"x": x, "y": middle, "lower": lower, "upper": upper}
        series = [
            Series(
                label="constant rates, 90%",
                colour="posterior",
                style="line" if len(x) > 1 else "open",
                **band,
            ),
            Series(label="seen", colour="data", style="points", x=x, y=found.seen[here] / total),
        ]
        panels.append(
            Panel(
                title=f"From {p.states[state]}: {counted(total.sum(), 'record')}",
                x_label="Interval (years)",
                y_label="Share graded worse",
                series=series,
            )
        )
    return Chart(title=title, caption=_judgement(found), panels=panels, columns=2 if len(panels) < 5 else 3)


def _uninformed(
    p: MultistateParameters, belief: Belief, before: Array, after: Array
) -> Iterator[tuple[str, str]]:
    prior, posterior = (np.ptp(np.quantile(np.log(x), BAND, axis=0), axis=0) for x in (before, after))
    tables = grade_tables(belief.survey)
    runs = (run for table in tables.values() for run in records_of(p, table).runs if run.count)
    crossed = {state for run in runs for state in range(run.grades[0], max(run.grades))}
    for i in np.flatnonzero(prior > 1e-9):
        if posterior[i] > (1 - _LEAST_LEARNED) * prior[i]:
            yield p.states[i], "the data hardly narrow it"
        elif len(tables) == len(belief.survey) and i not in crossed:
            yield p.states[i], "none was seen to leave, which only bounds it from above"


@dataclass(frozen=True)
class Review:
    uninformed_rates: list[str]
    improvements: dict[str, int]
    fit: dict[str, dict[str, float]]  # by kind


def review(p: MultistateParameters, belief: Belief, before: Array, after: Array) -> tuple[Review, list[str]]:
    """What the data did and did not settle, and warnings. The arrays are draws of the rates."""
    tables, uninformed = grade_tables(belief.survey), dict(_uninformed(p, belief, before, after))
    warnings, fits = [], {}
    if uninformed and belief.survey:
        named = "; ".join(f"{state} ({why})" for state, why in uninformed.items())
        warnings.append(f"These rates are not informed by the data and rest on the prior. Leaving: {named}.")
    for kind, table in tables.items():
        records = records_of(p, table)
        if records.repairs:
            rows = ", ".join(map(str, records.repaired[:8])) + (", …" if len(records.repaired) > 8 else "")
            worsened = sum(run.count for run in records.runs if run.grades[-1] > run.grades[0])
            warnings.append(
                f"{table.source}: the grade improves in {counted(records.repairs, 'record')} "
                f"(row{'s' * (len(records.repaired) > 1)} {rows}). Each is taken as a repair and its "
                "interval is left out, so the rates may err low."
            )
            if records.repairs > worsened:
                warnings[-1] += " More improve than worsen: check that states lists the best grade first."
        if found := worsening(p, belief, kind):
            seen, usual, tail = found.discrepancy()
            fits[kind] = {"discrepancy": seen, "expected": usual, "p_value": tail}
            fits[kind] |= {"points": len(found.seen), "outside_band": found.outside()}
            if tail < 5 * MISFIT:
                warnings.append(
                    f"Constant rates do not fit {table.source}: {_judgement(found)} The rates are averages "
                    "over unlike ages or structures, and their intervals are too narrow."
                )
    every = [records_of(p, table) for table in tables.values()]
    improvements = {
        "repairs": sum(records.repairs for records in every),
        "misjudgements": sum(records.misjudgements for records in every),
    }
    return Review(list(uninformed), improvements, fits), warnings
