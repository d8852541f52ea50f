"""From a source to a checked Table of one kind."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from kaburi.inference.errors import InputError
from kaburi.models.common.data.table import Kind, Table
from kaburi.studies.tables.binding import Bound, bind
from kaburi.studies.tables.cells.grades import Scale
from kaburi.studies.tables.cells.text import BadCell, is_missing, label, plain
from kaburi.studies.tables.cells.unit_names import Masses
from kaburi.studies.tables.cells.values import Conventions
from kaburi.studies.tables.files.headers import Columns, as_list, check_column_names
from kaburi.studies.tables.files.loading import Source, load_sheet
from kaburi.studies.tables.files.sheet import Sheet
from kaburi.studies.tables.oddities import sheet_oddities, stray_grades, value_oddities
from kaburi.studies.tables.screening import usable_rows
from kaburi.studies.tables.selection import select


def read_table(
    source: Source,
    kind: Kind,
    *,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    extra: Sequence[str] = (),
    grades: Sequence[object] | None = None,
    detection_limit: object = None,
    cement_content: object = None,
    concrete_density: object = None,
    skip_invalid: bool = False,
    simulated: bool = False,
) -> Table:
    """The rows of ``source`` (a CSV, TSV or xlsx file, a DataFrame or a Sheet) in the core's units.

    The options are the keys of a study file's ``[[data]]``, which docs/data-formats.md describes. An
    impossible cell is an InputError; every row left out and every oddity is in the table's ``notes``.
    """
    units = units or {}
    check_column_names(kind, "units", units)
    loaded = load_sheet(
        source, kind, columns=columns, sheet=sheet, encoding=encoding, decimal=decimal, date_order=date_order
    )
    notes = list(loaded.notes)
    chosen = select(loaded, where or {}, notes) if len(loaded) else loaded
    scale = Scale(grades)
    masses = Masses(cement_content, concrete_density)
    conventions = Conventions(chosen.number_format, chosen.date_order, scale, masses, detection_limit)
    bound = {
        column.name: found
        for column in kind.columns
        if (found := bind(chosen, column, units.get(column.name), conventions, notes))
    }
    kept = usable_rows(chosen, kind, bound, notes, skip_invalid=skip_invalid)
    for name, each in bound.items():
        if each.reader.column.type == "grade" and not scale.names:
            notes += stray_grades(name, [value.value for value in each.values], chosen.row_numbers)

    data: dict[str, Any] = {}
    for each in bound.values():
        data |= _arrays(each, kept)
    for name in as_list(extra):
        position = chosen.position(name, "extra")
        if name not in data:
            data[name] = _extra(chosen, position, kept)
        elif position not in chosen.fitting.get(name, ()):
            raise InputError(
                f"{chosen.source}: extra names '{name}', as {kind.name} does. Rename that column."
            )
    frame = pd.DataFrame(data, index=pd.Index([chosen.row_numbers[i] for i in kept], dtype=np.int64))
    notes += sheet_oddities(chosen.take(kept))
    notes += value_oddities(frame, kind)
    return Table(kind, frame, chosen.source, tuple(notes), simulated or chosen.simulated)


def _arrays(bound: Bound, kept: list[int]) -> dict[str, Any]:
    column = bound.reader.column
    values = [bound.values[i] for i in kept]
    held = [each.value for each in values]
    if column.type in ("label", "grade"):
        return {column.name: pd.array(held, dtype="str")}
    is_whole = column.type == "count" and None not in held
    arrays = {column.name: np.array(held, dtype=np.int64 if is_whole else float)}
    if column.censored:
        arrays[f"{column.name}_censored"] = np.array([each.censoring for each in values], dtype=np.int64)
    if column.sliced:
        arrays[f"{column.name}_width"] = np.array([each.width for each in values], dtype=float)
    return arrays


def _extra(sheet: Sheet, position: int, kept: list[int]) -> Any:
    """Floats if every filled cell is a number, else text."""
    everything = sheet.cells(position)
    cells = [everything[i] for i in kept]
    try:
        numbers = {
            cell: np.nan if is_missing(cell) else sheet.number_format.ratio(plain(cell))
            for cell in set(cells)
        }
    except BadCell:
        return pd.array([label(cell) or None for cell in cells], dtype="str")
    return np.array([numbers[cell] for cell in cells], dtype=float)
