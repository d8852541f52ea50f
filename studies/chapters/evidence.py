"""The data over the posterior predictive, and the checks of prior, model and data against each other."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kaburi.inference.sensitivity.checks import Checks, listed
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.evidence import checks_of
from kaburi.models.common.data.table import Table
from kaburi.reports.document import Block, Chart, Grid, Panel, Section, Series
from kaburi.reports.formatting import figures, unit_text
from kaburi.studies.chapters.chapter import Case, Chapter

_MOST_READINGS_SHOWN = 300
_LONGEST_NOTE = 600


def _holds(table: Table, column: str, seen: np.ndarray) -> bool:
    return len(table) == len(seen) and bool(np.isclose(table.values(column).max(), seen.max()))


def _readings_chart(belief: Belief, name: str) -> Chart:
    seen = belief.predictions["observed_data"][name].to_numpy().ravel()
    lower, middle, upper = belief.predictive_band(name).reshape(3, -1)
    shown = np.unique(np.linspace(0, len(seen) - 1, _MOST_READINGS_SHOWN).astype(int))
    table = belief.survey.get(name)
    columns = table.kind.columns if table else ()
    # The column that was observed, where one is: a ratio or a converted rate is none of them.
    same = (c for c in columns if table and c.type in ("quantity", "count") and _holds(table, c.name, seen))
    column = next(same, None)
    censored = table is not None and any(table.censoring(c.name).any() for c in columns)
    x = shown + 1
    series = [
        Series(
            label="posterior predictive, 90%",
            colour="posterior",
            style="spans",
            x=x,
            y=middle[shown],
            lower=lower[shown],
            upper=upper[shown],
        ),
        Series(label="measured", colour="data", style="points", x=x, y=seen[shown]),
    ]
    y_label = (
        name if column is None else column.name + (f" ({unit_text(column.unit)})" if column.unit else "")
    )
    return Chart(
        title=table.kind.description if table else name,
        caption=("A censored reading is drawn at its limit." if censored else "")
        + (f" {len(shown)} of {len(seen):,} readings are shown." if len(shown) < len(seen) else ""),
        panels=[Panel(x_label="Reading, in the order of the table", y_label=y_label, series=series)],
    )


def sources(tables: list[Table]) -> list[Block]:
    """Where the data are from, and the reader's notes on them."""
    rows = [
        [t.source, t.kind.name, f"{len(t):,}", "simulated" if t.simulated else "measured"] for t in tables
    ]
    notes = (x if t.source in x or len(tables) == 1 else f"{t.source}: {x}" for t in tables for x in t.notes)
    return [
        Grid(header=["Source", "Kind", "Rows used", "Origin"], rows=rows),
        *(n if len(n) <= _LONGEST_NOTE else f"{n[:_LONGEST_NOTE]}… (in full in summary.json)" for n in notes),
    ]


def data_chapter(case: Case) -> Chapter:
    if not case.belief.updated:
        return Chapter()
    survey, trace = case.analysis.survey, case.belief.predictions
    own_notes = (note for table in case.belief.survey.values() for note in table.notes)  # of the zone
    notes = [note for table in survey.values() for note in table.notes]
    blocks = [*sources(list(survey.values())), *dict.fromkeys(x for x in own_notes if x not in notes)]
    own = case.assessment.model.data_charts(case.belief)
    predicted = trace["posterior_predictive"].data_vars if "posterior_predictive" in trace.children else ()
    blocks += [
        *own.values(),
        *(_readings_chart(case.belief, str(name)) for name in predicted if name not in own),
    ]
    used = [
        {
            "kind": kind,
            "source": t.source,
            "rows": len(t),
            "simulated": t.simulated,
            "notes": t.notes,
            "unused_columns": t.unused,
        }
        for kind, t in survey.items()
    ]
    doubts = tuple(warning for table in survey.values() for warning in table.warnings)
    omitted = any("left out" in note for note in notes)
    lines = ("Not every row was used: the section Data lists those left out.",) if omitted else ()
    return Chapter([Section(title="Data", blocks=blocks)], {"data": used}, lines, warnings=doubts)


def _learning_chart(checks: Checks, label: Callable[[str], str]) -> Chart:
    items = sorted(checks.learning, key=lambda item: -item.learned)[:20]
    bars = Series(
        colour="posterior", style="bars", x=range(len(items)), y=[100 * item.learned for item in items]
    )
    names = [label(item.name) + (" (conflict)" if item.conflict else "") for item in items]
    return Chart(
        title="How much each quantity learned",
        caption="Near zero, the data say nothing and the answer rests on the prior.",
        panels=[
            Panel(y_label="Narrowing of the 90% interval (%)", series=[bars], categories=names, sideways=True)
        ],
    )


def _fit_grid(checks: Checks) -> Grid:
    return Grid(
        title="Fit to each kind of data",
        caption="The prior tail is the chance, before the data, of an average reading so extreme. About "
        "90% of readings, or more, should lie within their band. LOO is the leave-one-out log predictive "
        "density; it is approximate for readings that sway their own fit (Pareto k above 0.7).",
        header=["Data", "Readings", "Prior tail", "Within the 90% band", "LOO", "Sway their fit", "Outlying"],
        rows=[
            [
                fit.name,
                f"{fit.count:,}",
                figures(fit.prior_tail, 2) if fit.prior_tail else "< 0.001",
                "–" if np.isnan(fit.coverage) else f"{fit.coverage:.0%}",
                f"{fit.elpd:,.1f} ± {fit.elpd_error:.1f}",
                str(len(fit.influential)),
                listed(fit.outliers) or "none",
            ]
            for fit in checks.fits
        ],
    )


def checks_chapter(case: Case) -> Chapter:
    model, belief = case.assessment.model, case.belief
    if belief.trace is None or not case.settings.checks.enabled:
        return Chapter()
    checks = checks_of(model, belief)
    found = checks.in_words(model.label)
    blocks: list[Block] = [*(found or ["No conflict between prior and data, misfit or outlier was found."])]
    blocks += [_fit_grid(checks)] if checks.fits else []
    blocks += [_learning_chart(checks, model.label)] if checks.learning else []
    summary: dict[str, Any] = {
        "learning": {
            item.name: {k: v for k, v in vars(item).items() if k != "name"} for item in checks.learning
        },
        "fits": {
            fit.name: {k: v for k, v in vars(fit).items() if k not in ("name", "pointwise")}
            for fit in checks.fits
        },
    }
    return Chapter([Section(title="Checks", blocks=blocks)], {"checks": summary}, warnings=tuple(found))
