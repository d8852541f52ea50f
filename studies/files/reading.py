"""Study files and their tables."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kaburi.inference.errors import InputError, suggest
from kaburi.models import check_model, data_kind, model_class
from kaburi.models.common.data.kinds import AGE
from kaburi.models.common.data.table import WHEN, Table
from kaburi.studies.files.schema import Data, Study
from kaburi.studies.tables import decode_text, read_table
from kaburi.studies.tables.cells.text import plain
from kaburi.studies.tables.files.headers import Columns
from kaburi.studies.tables.files.loading import Source
from kaburi.studies.tables.gaps import beside_others

if TYPE_CHECKING:
    from kaburi.models.common.assessment.model import Model

MAX_STUDY_BYTES = 1_000_000
# Each text in quotes, comment, and unusual space that is in neither.
_OUTSIDE_QUOTES = re.compile(
    r""""{3}(?s:\\.|[^\\])*?"{3,5}|'{3}(?s:.)*?'{3,5}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#.*"""
    r"|(?P<space>[\xa0\u2000-\u200b\u202f\u3000])"
)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put ``place`` before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _check_kind(kind: str, model: "Model") -> None:
    if kind not in (names := [each.name for each in model.kinds]):
        raise InputError(f"the {model.name} model takes no data of kind '{kind}'. {suggest(kind, names)}")


def read(
    source: Source | Sequence[Source],
    kind: str,
    *,
    model: "Model | None" = None,
    when: float | None = None,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
    override_units: Mapping[str, str] | None = None,
    values: Mapping[str, object] | None = None,
    missing: Mapping[str, object] | None = None,
    across: str | None = None,
    where: Mapping[str, object] | None = None,
    once_per: str | None = None,
    component: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    extra: Sequence[str] | None = None,
    grades: Sequence[object] | None = None,
    cuts: Sequence[float] | None = None,
    detection_limit: object = None,
    cement_content: object = None,
    concrete_density: object = None,
    skip_invalid: bool = False,
    simulated: bool = False,
) -> Table:
    """A file or DataFrame as a checked table of the named kind.

    Parameters
    ----------
    source
        A CSV, TSV, xlsx, xls or ods file, or a DataFrame. For condition grades, also a list of them.
    kind
        Such as ``"chloride_profile"``.
    model
        Supplies its scale of grades and its covariates and, if it was given one, the age for a table
        that has none.
    when
        The age in years, or the calendar year, of an inspection whose rows carry neither.
    columns
        By column: its header or its position from 1, a list of them in a wide sheet, or False to turn it off.
    units
        By column: its unit, such as ``"mm"``, where the header has none.
    override_units
        By column: its true unit, where the header is wrong.
    values
        By column: one value for every row, such as ``"42 yr"``, or a list with one for each column of
        a wide sheet.
    missing
        By column: the code, or list of codes, that means no value.
    across
        The column whose values a wide sheet's headers are, where that is not plain.
    where
        By header: the value, or list of values, in the rows to keep.
    once_per
        A header, such as that of the cores' names. A reading repeated under one name counts once.
    component
        In an owner's format: ``"deck"`` (the default), ``"superstructure"``, ``"substructure"`` or
        ``"culvert"``.
    sheet
        A workbook's sheet, by name or by number from 1.
    encoding, decimal, date_order
        Such as ``"cp932"``, ``","`` and ``"dmy"``, where the file does not show them.
    extra
        Headers of other columns to keep in the frame.
    grades
        The scale of grades, best first.
    cuts
        Limits that cut a numeric index into grades, from the best grade's on: ``[90, 80, 70, 60]``.
    detection_limit, cement_content, concrete_density
        With units, such as ``"350 kg/m^3"``: what N.D. stands for, and what a percentage refers to.
    skip_invalid
        Leave out and list impossible rows, in place of refusing the file.
    simulated
        Label the data as simulated.

    Returns
    -------
    Table
        Its ``frame`` is in mm, years, MPa, kN and kg/m³. Its ``notes`` list all that was left out.

    Raises
    ------
    InputError
        Naming the place and the cure, or all that is missing.

    Examples
    --------
    >>> import pandas as pd
    >>> faces = pd.DataFrame({"north (cm)": [2.1], "south (cm)": [0.9]})
    >>> table = read(faces, "carbonation_depth", columns={"depth": list(faces)}, values={"age": "30 yr"})
    >>> table.frame[["age", "depth", "zone"]].to_numpy().tolist()
    [[30.0, 21.0, 'north'], [30.0, 9.0, 'south']]
    """
    if model is not None:
        _check_kind(kind, model)
    found = data_kind(kind)
    from_model = model.reading_options(found) if model else {}
    # An inspection with a `when` of its own need not have been at the present age.
    age = getattr(model, AGE.name) if model and AGE.name in model.given else None
    table = read_table(
        source,
        found,
        columns=columns,
        units=units,
        override_units=override_units,
        values=values,
        defaults={AGE.name: f"{age:.10g} {AGE.unit}"} if age and when is None else {},
        missing=missing,
        across=across,
        where=where,
        once_per=once_per,
        component=component,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        extra=from_model.get("extra", ()) if extra is None else extra,
        grades=from_model.get("grades") if grades is None else grades,
        cuts=cuts,
        detection_limit=detection_limit,
        cement_content=cement_content or from_model.get("cement_content"),
        concrete_density=concrete_density or from_model.get("concrete_density"),
        skip_invalid=skip_invalid,
        simulated=simulated,
    )
    return table if when is None else replace(table, frame=table.frame.assign(**{WHEN: when}))


def _toml(text: str, name: str) -> dict[str, Any]:
    """Word processors and Japanese keyboards leave other spaces, which are as good between values."""
    text = _OUTSIDE_QUOTES.sub(lambda found: " " if found["space"] else found[0], text)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        bare = _OUTSIDE_QUOTES.sub("", line)
        if number := re.search(r"=\s*([-+]?\d+(?:,\d+)+)", bare):
            cure = f"Write {number[1]} with a decimal point and no comma, or a list in square brackets."
        elif wide := re.search(r"[\uff01-\uff5e]", bare):
            cure = f"Type {plain(wide[0])} in place of the full-width {wide[0]}, or put a text in quotes."
        else:
            cure = 'Put texts and values with units in straight quotes ("7 cm"), and write paths with "/".'
        raise InputError(f"{name} is not valid TOML: {error}. {cure}") from None


def read_study(path: Path) -> Study:
    try:
        if path.stat().st_size > MAX_STUDY_BYTES:
            raise InputError(f"{path} is over {MAX_STUDY_BYTES:,} bytes. Name a study file, not its data.")
        text = decode_text(path.read_bytes(), path.name)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path, or start one with `kaburi new`.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name the study file in it: {path / 'study.toml'}.") from None
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror}.") from None
    values = _toml(re.sub(r"\r\n?", "\n", text), path.name)
    study = Study.checked(values, path.name)
    with located(path.name):
        check_model(study.model)
    return study


def study_model(study: Study, place: object, /, **more: Any) -> "Model":
    with located(place):
        if "preset" in study.parameters:
            raise InputError("'preset' is not a parameter. Move it to the top of the file.")
        own = model_class(study.model)
        if study.treatments and ("treatments" in study.parameters or "treatments" not in own.parameters()):
            raise InputError(
                f"[[treatments]] is given twice, or the {study.model} model takes none. Remove it."
            )
        return own(
            study.preset,
            **study.parameters | ({"treatments": study.treatments} if study.treatments else {}) | more,
        )


def data_path(study_path: Path, file: str) -> Path:
    return study_path.parent / file.replace("\\", "/")


def study_table(entry: Data, source: Source | Sequence[Source], model: "Model") -> Table:
    return read(source, entry.kind, model=model, when=entry.when, **entry.reading_options())


def check_entries(study: Study, path: Path, model: "Model") -> None:
    for number, entry in enumerate(study.data, 1):
        with located(f"{path.name}, [[data]] {number}"):
            _check_kind(entry.kind, model)
            if entry in study.data[: number - 1]:
                raise InputError(
                    "this repeats an earlier entry, which would count its readings twice. Remove one."
                )


def study_tables(study: Study, path: Path, model: "Model") -> list[Table]:
    check_entries(study, path, model)
    tables = []
    for number, entry in enumerate(study.data, 1):
        with located(f"{path.name}, [[data]] {number}"):
            tables.append(study_table(entry, [data_path(path, file) for file in entry.files], model))
    places = [(entry.files, entry.sheet) for entry in study.data]
    return [
        beside_others(table, [other for other, at in zip(tables, places, strict=True) if at == place])
        for table, place in zip(tables, places, strict=True)
    ]
