"""A forecast, a programme or a backtest: from a study file, or a model and its tables, to a page and CSV."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaburi.inference.errors import InputError
from kaburi.inference.versions import library_versions
from kaburi.models import MODELS, model_class
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.assessment.report_contents import ReportContents
from kaburi.models.common.data.table import Table
from kaburi.reports import render
from kaburi.reports.document import Section
from kaburi.reports.formatting import series
from kaburi.studies.chapters.evidence import sources
from kaburi.studies.files.reading import located, read_study, study_model, study_tables
from kaburi.studies.files.results import FORMAT, as_json, plain
from kaburi.studies.files.writing import write_together
from kaburi.studies.tables.writer import for_a_spreadsheet

_USED = {"model", "preset", "parameters", "data", "seed", "title"}  # of a study file's keys


@dataclass(frozen=True, eq=False, repr=False)
class Report(ReportContents):
    """A finished forecast, programme or backtest.

    Parameters
    ----------
    document
        The content of the page.
    summary
        The content of summary.json.
    tables
        DataFrames by name: "forecast", "ranking" and "stock"; "programme", "outlook" and "budgets"; or
        "backtest".

    Examples
    --------
    >>> from kaburi.studies import new
    >>> from kaburi.models import Multistate
    >>> report = forecast(new(Multistate.name, "stock"), year=2035)
    >>> report.write("out").name, sorted(report.tables)
    ('report.html', ['forecast', 'ranking', 'stock'])
    """

    def write(self, folder: str | Path) -> Path:
        """Write report.html, summary.json and a CSV file for each table; return the report's path."""
        contents = {
            f"{name}.csv": for_a_spreadsheet(frame.columns, frame.to_numpy(object, na_value=None))
            for name, frame in self.tables.items()
        }
        contents["report.html"] = render(self.document).encode()
        contents["summary.json"] = (as_json(self.summary, indent=1) + "\n").encode()
        write_together(Path(folder), contents)
        return Path(folder) / "report.html"


def _report(
    task: str, source: Model | str | Path, tables: Sequence[Table], seed: int | None, **asked: Any
) -> Report:
    title, unused, place = "", [], f"{task}()"
    if isinstance(source, Model):
        model, seed = source, 1 if seed is None else seed
    elif tables:
        raise InputError(f"{place}: a study file names its own data. Pass a model with these tables.")
    else:
        path = Path(source)
        study, place = read_study(path), path.name
        model, title, seed = study_model(study, place), study.title, study.seed if seed is None else seed
        tables = study_tables(study, path, model)
        if keys := sorted(f"[{key}]" for key in study.model_fields_set - _USED):
            unused.append(f"Unused in a {task}: {series(keys)}.")
    with located(place):
        if not hasattr(model, task):
            able = series(name for name in MODELS if hasattr(model_class(name), task))
            raise InputError(f"the {model.name} model has no {task}, which is for {able}. Use `kaburi run`.")
        found: ReportContents = getattr(model, task)(*tables, seed=seed, **asked)
    used, versions = list(model.survey(*tables).values()), library_versions()
    warnings = [*found.document.warnings, *(text for table in used for text in table.warnings), *unused]
    document = found.document.model_copy(
        update={
            "title": f"{title}: {found.document.title}" if title else found.document.title,
            "subtitle": f"{model.name}, {model.preset} preset",
            "simulated": any(table.simulated for table in used),
            "warnings": warnings,
            "sections": [
                *found.document.sections,
                Section(title="Data and parameters", blocks=[*sources(used), model.as_grid()]),
            ],
            "footer": f"Seed {seed}. kaburi {versions['kaburi']}.",
        }
    )
    summary = {"format": FORMAT, "model": model.name, "preset": model.preset, "seed": seed, **asked}
    summary |= {
        "verdict": document.verdict.headline,
        "trusted": document.trusted,
        "simulated": document.simulated,
    }
    data = [{"kind": t.kind.name, "source": t.source, "rows": len(t), "notes": t.notes} for t in used]
    summary |= {"warnings": warnings, **found.summary, "data": data, "versions": versions}
    return Report(document, plain(summary), found.tables)


def forecast(source: Model | str | Path, /, *tables: Table, year: int, seed: int | None = None) -> Report:
    """Fit a stock's grades once, and forecast each structure and the whole: what ``kaburi forecast`` does.

    Parameters
    ----------
    source
        A study file, or a model of grades.
    *tables
        With a model: its grades, from ``read``.
    year
        The calendar year to forecast, at its middle and with no repair.
    seed
        By default the study's, or 1.

    Returns
    -------
    Report
        Its tables are "forecast" (each structure's chances by grade), "ranking" (with the year in which
        each reaches the limit) and "stock" (the number in each grade by year).

    Examples
    --------
    >>> from kaburi.studies import new
    >>> from kaburi.models import Multistate
    >>> list(forecast(new(Multistate.name, "stock"), year=2035).tables["forecast"])
    ['structure', 'I', 'II', 'III', 'IV']
    """
    if year != int(year):
        raise InputError(f"the year is {year}. Give a whole calendar year.")
    return _report("forecast", source, tables, seed, year=int(year))


def programme(
    source: Model | str | Path,
    /,
    *tables: Table,
    years: int,
    start: int | None = None,
    seed: int | None = None,
) -> Report:
    """Choose a stock's repairs within its ``yearly_budget``: what ``kaburi programme`` does.

    Parameters
    ----------
    source
        A study file, or a model of grades, with ``yearly_budget`` and ``repair_prices``.
    *tables
        With a model: its grades, from ``read``, with each structure's area and importance if known.
    years
        How many years to plan.
    start
        The first calendar year; by default the one after the latest inspection.
    seed
        By default the study's, or 1.

    Returns
    -------
    Report
        Its tables are "programme" (the works), "outlook" (the structures at the limit and the backlog by
        year, beside worst-first and no work) and "budgets" (the same at the end, for other budgets).

    Examples
    --------
    >>> import pandas as pd
    >>> from kaburi.models import Multistate
    >>> from kaburi.studies import read
    >>> model = Multistate(states=[1, 2, 3], repair_prices=[10, 50], yearly_budget=50)
    >>> grades = pd.DataFrame({"structure": ["A", "B"], "date": 2030, "grade": 3, "AADT": [100, 9000]})
    >>> report = programme(model, read(grades, "condition_history", model=model), years=2)
    >>> report.tables["programme"][["structure", "year"]].to_numpy().tolist()
    [['B', 2031], ['A', 2032]]
    """
    if years != int(years) or (start is not None and start != int(start)):
        raise InputError(f"years is {years} and start is {start}. Give whole numbers.")
    return _report("programme", source, tables, seed, years=int(years), start=start and int(start))


def backtest(source: Model | str | Path, /, *tables: Table, until: float, seed: int | None = None) -> Report:
    """Fit the earlier rows and score the later ones beside a naive rival: what ``kaburi backtest`` does.

    Parameters
    ----------
    source
        A study file, or a model whose data have ages or dates.
    *tables
        With a model: its data, from ``read``.
    until
        The last calendar year to fit or, below 1000, the last age in years.
    seed
        By default the study's, or 1.

    Returns
    -------
    Report
        ``summary["scores"]`` has each forecaster's score, coverage and calibration, by kind of data. The
        table "backtest" has each later reading.

    Examples
    --------
    >>> from kaburi.studies import new
    >>> from kaburi.models import Multistate
    >>> backtest(new(Multistate.name, "stock"), until=2015).summary["beats_rival"]
    True
    """
    return _report("backtest", source, tables, seed, until=until)
