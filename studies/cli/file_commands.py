"""The commands that take an owner's or a laboratory's files as they come."""

import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

from kaburi.inference.errors import InputError
from kaburi.studies.cli.app import DONE, Pairs, app, on_all_cores, shown


@app.command(sort_key=1.1)
@on_all_cores()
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
        states=I,II,III,IV or year=2040. "ignore=HEADER" leaves out a column or a sheet. May be repeated.
    """
    from kaburi.studies import assessing
    from kaburi.studies.cli.terminal import answer, say, show_verdict

    given = _pairs("set", values)
    for name, value in given.items():
        if isinstance(value, list) and not name.startswith(
            ("columns.", "values.", "where.", "missing.", "ignore")
        ):
            raise InputError(f"--set gives {name} twice. Keep one.")
    on_terminal = sys.stdin is not None and sys.stdin.isatty() and sys.stdout.isatty()
    found = assessing.assess(
        *files,
        out=out,
        values=given,
        ask=answer if on_terminal else None,
        on_step=(lambda step, _: say(step, "dim", stderr=True)) if on_terminal else None,
        on_read=say,
    )
    if assessing.KEPT in found.document.warnings:
        show_verdict(found.document)
        return DONE
    say(f"Study: {out / assessing.STUDY}")
    return shown(found.document, out / "report.html")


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
    once_per: str | None = None,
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
        NAME=HEADER, where a header is not recognised, or NAME=2 for the second column. Repeat a NAME for
        each column of a wide sheet. NAME= turns a column off.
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
    once_per
        A header, such as that of the cores' names. A reading repeated under one name counts once.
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
            once_per=once_per,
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
