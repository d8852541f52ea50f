"""The command line. Each command imports what it needs, so that --help and read never load PyMC."""

import re
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

from cyclopts import App, CycloptsError, Parameter

from kaburi.inference.errors import InputError, InputWarning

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
        The model's name, such as chloride.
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


def _pairs(option: str, pairs: Sequence[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise InputError(f"--{option} {pair}: write it as NAME=VALUE.")
    return dict(pair.split("=", 1) for pair in pairs)


def _as_flags(message: str) -> str:
    """The reader words its cures for a study file."""
    message = re.sub(r'\b(units|columns) = \{ (\w+) = "([^"]*)" \}', r'--\1 "\2=\3"', message)
    keys = "sheet|encoding|decimal|date_order|detection_limit|cement_content|concrete_density|skip_invalid"
    return re.sub(rf"\b({keys}) =(?: true)?", lambda found: f"--{found[1].replace('_', '-')}", message)


@app.command(sort_key=2)
def read(
    file: Path,
    /,
    *,
    kind: str,
    columns: Pairs = (),
    units: Pairs = (),
    where: Pairs = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    grades: str | None = None,
    detection_limit: str | None = None,
    cement_content: str | None = None,
    concrete_density: str | None = None,
    skip_invalid: bool = False,
) -> int:
    """Print a table as it is understood, as CSV. Notes on it go to standard error.

    Parameters
    ----------
    file
        A CSV, TSV or xlsx file.
    kind
        The kind of data, such as chloride_profile.
    columns
        NAME=HEADER, where a header is not recognised. May be repeated.
    units
        NAME=UNIT, where a header has no unit. May be repeated.
    where
        HEADER=VALUE, to keep only those rows. May be repeated.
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
            file,
            kind,
            columns=_pairs("columns", columns),
            units=_pairs("units", units),
            where=_pairs("where", where),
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
    for note in (*table.notes, *(["The file says that it is simulated."] if table.simulated else [])):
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
        The number of workers of that local cluster; by default one for each core.
    """
    from kaburi.studies.cli.terminal import progress, say
    from kaburi.studies.portfolio.running import run_portfolio

    with progress() as on_step:
        ranked = run_portfolio(
            study, by, out or study.parent / "out", scheduler=scheduler, workers=workers, on_step=on_step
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


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a legacy code page has no β, and would garble Japanese in a CSV
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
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
