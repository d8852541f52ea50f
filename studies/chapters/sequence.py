"""Inspections of several years: β as it stood after each."""

from dataclasses import replace

import numpy as np

from kaburi.inference.sensitivity.outcomes import Array, beta_of
from kaburi.inference.sensitivity.priors import Row, staged
from kaburi.inference.sensitivity.problems import Answer
from kaburi.models.common.assessment.variations import answer_of
from kaburi.models.common.data.table import WHEN, Table
from kaburi.reports.document import Chart, Grid, Mark, Panel, Section, Series
from kaburi.studies.chapters.chapter import Case, Chapter, answer_cells, row_summary

_MOST_FOUND = (
    6  # more distinct years than this are not inspections of one structure, unless the study says so
)


def _years(table: Table) -> Array:
    """The whole age or calendar year of each row. An undated row is known from the start."""
    column = next((name for name in (WHEN, "age", "date") if name in table.frame), WHEN)
    return np.floor(table.values(column, -np.inf) + 1e-9)


def _up_to(tables: list[Table], year: float) -> list[Table]:
    parts = (replace(table, frame=table.frame[_years(table) <= year]) for table in tables)
    return [part for part in parts if len(part)]


def sequence_chapter(case: Case) -> Chapter:
    settings, model = case.settings.sequence, case.assessment.model
    tables = [model.prepare(table) for table in case.analysis.tables]
    found = np.unique(np.concatenate([_years(table) for table in tables] or [np.empty(0)]))
    found = found[np.isfinite(found)]
    if not settings.enabled or not tables or not (settings.at or 2 <= len(found) <= _MOST_FOUND):
        return Chapter()
    earlier = [year for year in sorted(set(settings.at or found)) if found.size and year < found[-1]]

    def label(year: float) -> str:
        return f"to {year:g}" if year > 1000 else f"to age {year:g}"

    stages = {"no data": list[Table]()} | {label(year): _up_to(tables, year) for year in earlier}
    answers = {name: answer_of(case.analysis.about(model, known)) for name, known in stages.items()}
    last = Row(
        "stage", label(found[-1]) if found.size else "all data", Answer.of(case.assessment.outcomes), "base"
    )
    rows = [*staged(answers), last]
    pf, error = np.array([[row.answer.pf, 0 if row.answer.bounded else row.answer.error] for row in rows]).T
    x, target = range(len(rows)), case.assessment.headline.target_beta
    points = Series(
        colour="posterior",
        style="points",
        x=x,
        y=beta_of(pf),
        lower=beta_of(pf + 2 * error),
        upper=beta_of(np.maximum(pf - 2 * error, pf / 10)),
    )
    panel = Panel(
        x_label="Data used",
        y_label="Reliability index β",
        series=[Series(colour="posterior", x=x, y=beta_of(pf)), points],
        categories=[row.label for row in rows],
        marks=[Mark(axis="y", value=target, label=f"target {target:g}")],
    )
    caption = f"For {case.assessment.headline.measure}."
    grid = Grid(
        header=["Data used", "β", "Pf", "Best plan"], rows=[[row.label, *answer_cells(row)] for row in rows]
    )
    section = Section(
        title="Inspection by inspection",
        blocks=[Chart(title="β after each inspection", caption=caption, panels=[panel]), grid],
    )
    doubts = tuple(
        f"The stage “{row.label}” has not converged. {' '.join(row.answer.problems)}"
        for row in rows
        if row.answer.problems
    )
    return Chapter([section], {"sequence": list(map(row_summary, rows))}, warnings=doubts)
