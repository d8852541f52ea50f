"""The command line. Each command imports what it needs, so that --help and read never load PyMC."""

import atexit
import gc
import re
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, CycloptsError, Parameter

from kaburi.inference.errors import InputError, InputWarning
from kaburi.inference.garbage import rare_collections

DONE, BAD_INPUT, NOT_TO_BE_TRUSTED, INTERRUPTED = 0, 2, 3, 130
Pairs = Annotated[tuple[str, ...], Parameter(show_default=False)]

app = App(
    name="kaburi",
    help="Bayesian reliability of concrete structures.\n\n"
    "Exit status: 0 done; 2 bad input; 3 results written but not to be trusted.",
    version=lambda: version("kaburi"),
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)


def _shown(document: Any, report: Path) -> int:
    from kaburi.studies.cli.terminal import say, show_verdict

    show_verdict(document)
    say(f"Report: {report}")
    return DONE if document.trusted else NOT_TO_BE_TRUSTED


@app.command(sort_key=0)
def new(model: str, folder: Path, /) -> int:
    """Write a commented study.toml with its data, ready to run.

    Parameters
    ----------
    model
        The model's name, such as chloride; or beam-clock.
    folder
        Where to write it.
    """
    from kaburi.studies.cli.terminal import say
    from kaburi.studies.files import scaffold

    study = scaffold.new(model, folder)
    say(f"Wrote {study}. Next: kaburi run {study} --out {folder / 'out'}")
    return DONE


@app.command(sort_key=1)
def run(study: Path, /, *, out: Path | None = None) -> int:
    """Assess a structure: write report.html, results.nc and summary.json.

    Parameters
    ----------
    study
        The study file.
    out
        The folder for the results; by default "out" beside the study file.
    """
    from kaburi.studies.files.reading import read_study
    from kaburi.studies.files.writing import check_writable

    read_study(study)  # a slip is reported before PyMC has loaded
    folder = out or study.parent / "out"
    check_writable(folder)

    from kaburi.studies.cli.terminal import progress
    from kaburi.studies.running import SAMPLING, run_file

    with progress(pause_at=SAMPLING) as on_step:
        results = run_file(study, on_step)
        report = results.write(folder)
    return _shown(results.document, report)


def _reported(make: Callable[[], Any], study: Path, out: Path | None, name: str) -> int:
    from kaburi.studies.files.reading import read_study
    from kaburi.studies.files.writing import check_writable

    read_study(study)  # a slip is reported before PyMC has loaded
    folder = out or study.parent / name
    check_writable(folder)
    found = make()
    return _shown(found.document, found.write(folder))


@app.command(sort_key=1.1)
def assess(*files: Path, out: Path, values: Annotated[Pairs, Parameter(name="--set")] = ()) -> int:
    """Find what data files hold and its model, write a study.toml and run it. A stock gets its forecast.

    Parameters
    ----------
    files
        An owner's or a laboratory's files, as they come.
    out
        The folder for the study and its results.
    values
        NAME=VALUE for what the files don't say, such as "design_cover=50 mm", age=42, units.depth=mm,
        states=I,II,III,IV or year=2040. May be repeated.
    """
    from kaburi.studies import assessing
    from kaburi.studies.cli.terminal import answer, say

    given = _pairs("set", values)
    for name, value in given.items():
        if isinstance(value, list) and not name.startswith(("columns.", "values.", "where.", "missing.")):
            raise InputError(f"--set gives {name} twice. Keep one.")
    on_terminal = sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()
    found = assessing.assess(
        *files,
        out=out,
        values=given,
        ask=answer if on_terminal else None,
        on_step=(lambda step, _: say(step, "dim", stderr=True)) if on_terminal else None,
    )
    say(f"Study: {out / assessing.STUDY}")
    return _shown(found.document, out / "report.html")


@app.command(sort_key=1.2)
def forecast(study: Path, /, *, year: int, out: Path | None = None) -> int:
    """Forecast every structure of a stock from one fit to its grades: write forecast.csv and a report.

    Parameters
    ----------
    study
        The study file.
    year
        The calendar year to forecast.
    out
        The folder for the results; by default "forecast" beside the study file.
    """
    from kaburi import studies

    return _reported(lambda: studies.forecast(study, year=year), study, out, "forecast")


@app.command(sort_key=1.3)
def backtest(study: Path, /, *, until: float, out: Path | None = None) -> int:
    """Fit the earlier rows, and score the model on the later ones beside a naive rival.

    Parameters
    ----------
    study
        The study file.
    until
        The last calendar year to fit or, below 1000, the last age.
    out
        The folder for the results; by default "backtest" beside the study file.
    """
    from kaburi import studies

    return _reported(lambda: studies.backtest(study, until=until), study, out, "backtest")


def _pairs(option: str, pairs: Sequence[str]) -> dict[str, Any]:
    """By name, its value, or the list of them if the name is repeated."""
    found: dict[str, list[str]] = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--{option} {pair}: write it as NAME=VALUE.")
        found.setdefault(name, []).append(value)
        if option.endswith("units") and len(set(found[name])) > 1:
            raise InputError(f"--{option} gives {name} two units. Keep one.")
    return {
        name: each[0] if len(each) == 1 or option.endswith("units") else each for name, each in found.items()
    }


def _numbers(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--{option} {text}: write numbers with commas between, like 90,80,70.") from None


def _as_flags(message: str) -> str:
    """The reader words its cures for a study file."""

    def flags(table: re.Match[str]) -> str:
        entries = re.findall(r'(\w+) = (\[.*?"\]|"[^"]*"|false)', table[2])
        return " ".join(
            f'--{table[1].replace("_", "-")} "{name}={value}"'
            for name, given in entries
            for value in re.findall(r'"([^"]*)"', given) or [""]
        )

    message = re.sub(r"\b(override_units|units|columns|values) = \{ (.*?) \}", flags, message)
    keys = "sheet|encoding|decimal|date_order|detection_limit|cement_content|concrete_density|skip_invalid"
    keys += "|component"
    return re.sub(rf"\b({keys}) =(?: true)?", lambda found: f"--{found[1].replace('_', '-')}", message)


@app.command(sort_key=2)
def read(
    file: Path,
    /,
    *more: Path,
    kind: str,
    columns: Pairs = (),
    units: Pairs = (),
    override_units: Pairs = (),
    values: Pairs = (),
    missing: Pairs = (),
    across: str | None = None,
    where: Pairs = (),
    component: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    grades: str | None = None,
    cuts: str | None = None,
    detection_limit: str | None = None,
    cement_content: str | None = None,
    concrete_density: str | None = None,
    skip_invalid: bool = False,
) -> int:
    """Print a table as it is understood, as CSV. Notes on it go to standard error.

    Parameters
    ----------
    file
        A CSV, TSV, xlsx, xls or ods file.
    more
        More files of condition grades, such as those of other years.
    kind
        The kind of data, such as chloride_profile.
    columns
        NAME=HEADER, where a header is not recognised. Repeat a NAME for each column of a wide sheet.
        NAME= turns a column off.
    units
        NAME=UNIT, where a header has no unit. May be repeated.
    override_units
        NAME=UNIT, where a header has the wrong unit. May be repeated.
    values
        NAME=VALUE, one value for every row. Repeat a NAME for each column of a wide sheet.
    missing
        NAME=CODE, a code that means no value. May be repeated.
    across
        The column whose values the headers of a wide sheet are, where it can't be told.
    where
        HEADER=VALUE, to keep only those rows. Repeat a HEADER to keep any of several values.
    component
        In an owner's format: deck, superstructure, substructure or culvert.
    sheet
        The sheet of a workbook.
    encoding
        Such as cp932, where it can't be told.
    decimal
        The decimal mark, where it can't be told.
    date_order
        dmy, mdy or ymd, where it can't be told.
    grades
        The scale, best first, such as I,II,III,IV.
    cuts
        Limits that cut a numeric index into grades, best first, such as 90,80,70,60.
    detection_limit
        What N.D. stands for, with its unit.
    cement_content
        For chloride in % of cement, with its unit.
    concrete_density
        For chloride in % of concrete, with its unit.
    skip_invalid
        Leave out and list impossible rows, in place of refusing the file.
    """
    from kaburi.studies.cli.terminal import say
    from kaburi.studies.files import reading
    from kaburi.studies.tables import to_csv

    try:
        table = reading.read(
            [file, *more],
            kind,
            columns=_pairs("columns", columns),
            units=_pairs("units", units),
            override_units=_pairs("override-units", override_units),
            values=_pairs("values", values),
            missing=_pairs("missing", missing),
            across=across,
            where=_pairs("where", where),
            component=component,
            cuts=_numbers("cuts", cuts) if cuts else None,
            sheet=sheet,
            encoding=encoding,
            decimal=decimal,
            date_order=date_order,
            grades=grades.split(",") if grades else None,
            detection_limit=detection_limit,
            cement_content=cement_content,
            concrete_density=concrete_density,
            skip_invalid=skip_invalid,
        )
    except InputError as error:
        raise InputError(_as_flags(str(error))) from None
    sys.stdout.write(to_csv(table))
    notes = list(dict.fromkeys((*table.notes, *table.warnings)))
    if table.simulated:
        notes.append("The file says that it is simulated.")
    for note in notes:
        say(note, "dim", stderr=True)
    return DONE


@app.command(sort_key=3)
def report(results: Path, /, *, out: Path | None = None) -> int:
    """Write the report and summary again from saved results, without sampling.

    Parameters
    ----------
    results
        A results.nc.
    out
        The folder to write in; by default that of the results.
    """
    from kaburi.studies.files.results import load

    saved = load(results)
    return _shown(saved.document, saved.write(out or results.parent, netcdf=False))


@app.command(sort_key=4)
def portfolio(
    study: Path,
    /,
    *,
    by: str,
    out: Path | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    all_draws: bool = False,
) -> int:
    """Assess each structure in a table and rank them by risk. A stopped run resumes.

    Parameters
    ----------
    study
        The study file.
    by
        The column that names the structure.
    out
        The folder for the results; by default "out" beside the study file.
    scheduler
        The address of a dask scheduler; by default a cluster is started on this machine.
    workers
        The number of workers of that local cluster; by default one for each core, if the memory allows.
    all_draws
        Keep every draw in each results.nc, not just 40.
    """
    from kaburi.studies.cli.terminal import progress, say
    from kaburi.studies.portfolio.running import run_portfolio

    with progress() as on_step:
        ranked = run_portfolio(
            study,
            by,
            out or study.parent / "out",
            scheduler=scheduler,
            workers=workers,
            on_step=on_step,
            all_draws=all_draws,
        )
    if ranked.reused:
        say(f"Kept the earlier results of {ranked.reused:,}, whose input is unchanged.")
    return _shown(ranked.document, ranked.overview)


@app.command(sort_key=5)
def reproduce(*models: str) -> int:
    """Show each paper's published figures beside the product's.

    Parameters
    ----------
    models
        The models to show; by default all.
    """
    from kaburi.models import MODELS, check_model, model_class
    from kaburi.studies.cli.terminal import show_table

    for name in [check_model(name) for name in models or MODELS]:
        model = model_class(name)
        compared = model.reproduce()
        for title, source, own in (
            (model.paper, "Published", False),
            ("not in the paper; worked from its equations apart from the product", "Our reference", True),
        ):
            rows = [
                [c.what, c.published, c.computed, c.status]
                for c in compared
                if (c.basis == "reference") == own
            ]
            if rows:
                show_table(f"{name}: {title}", ["", source, "kaburi", "Status"], rows)
    return DONE


@rare_collections()
def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page has no β, and would garble Japanese in a CSV
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    atexit.register(gc.freeze)  # or Python would spend seconds on its graphs as it ends
    warnings.simplefilter("ignore", InputWarning)  # the verdict lists them
    try:
        return app(arguments, exit_on_error=False) or DONE
    except CycloptsError:
        return BAD_INPUT
    except InputError as error:
        from kaburi.studies.cli.terminal import say

        say(f"Error: {error}", "red", stderr=True)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Stopped. Results that were already written are whole.", file=sys.stderr)
        return INTERRUPTED
