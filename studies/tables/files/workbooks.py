"""Rows of text from sources whose cells have types: workbooks and DataFrames."""

import io
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

from kaburi.inference.errors import InputError, suggest
from kaburi.studies.tables.cells.limits import check_shape
from kaburi.studies.tables.cells.text import UNSAVED, fold, listed, quoted
from kaburi.studies.tables.files.archives import PERCENT, Marks, inspect_archive
from kaburi.studies.tables.files.layout import Wanted
from kaburi.studies.tables.files.legacy_workbooks import inspect_xls
from kaburi.studies.tables.files.sheet import Row

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGE = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    struct.error,
    ParseError,
    EOFError,
    RuntimeError,
    OSError,
    LookupError,
    ValueError,
)


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def cell_text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float | np.floating):
        return "" if value != value else f"{float(str(value)):.15g}"
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    if isinstance(value, pd.Timedelta):
        return f"{value / pd.Timedelta(days=1):.15g} day"
    return str(value).strip()


def frame_rows(frame: pd.DataFrame, source: str) -> list[Row]:
    """The header and then the rows. A named index counts as columns."""
    check_shape(source, *frame.shape)
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(level=named)
    header = tuple(_header_text(name) for name in frame.columns)
    columns = [map(cell_text, frame.iloc[:, i].array) for i in range(len(header))]
    return [header, *zip(*columns, strict=True)]


def _header_text(name: object) -> str:
    if isinstance(name, tuple):
        return " ".join(str(part) for part in name if not str(part).startswith("Unnamed:")).strip()
    return cell_text(name)


@contextmanager
def _opened(data: bytes, source: str) -> Iterator[tuple[CalamineWorkbook, dict[str, Marks]]]:
    try:
        marks = (inspect_archive if data.startswith(_ZIP) else inspect_xls)(data, source)
        yield CalamineWorkbook.from_filelike(io.BytesIO(data)), marks
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            f"{source} is damaged, has a password or is not a workbook. Save it again as xlsx or CSV."
        ) from None


def filled_sheets(data: bytes, source: str) -> dict[str, tuple[list[Row], list[str]]]:
    """The rows and notes of each visible sheet that is not empty."""
    with _opened(data, source) as (book, marks):
        visible = [each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
        sheets = {name: _sheet_rows(book, name, marks, source) for name in visible}
    return {name: sheet for name, sheet in sheets.items() if any(map(any, sheet[0]))}


def workbook_rows(
    data: bytes, source: str, sheet: str | int | None, wanted: Wanted
) -> tuple[list[Row], list[str]]:
    """The rows of the chosen sheet, and notes on the choice."""
    if sheet is not None:
        with _opened(data, source) as (book, marks):
            return _sheet_rows(book, _sheet_name(book.sheet_names, sheet, source), marks, source)
    sheets = filled_sheets(data, source)
    filled = list(sheets)
    if len(filled) <= 1:
        return sheets[filled[0]] if filled else ([], [])
    fitting = [name for name in filled if wanted.is_met_by(sheets[name][0])]
    if len(fitting) != 1:
        raise InputError(
            f"{source} has several filled sheets: {listed(filled)}. "
            f'Choose one, like sheet = "{(fitting or filled)[0]}".'
        )
    rows, notes = sheets[fitting[0]]
    choice = f"Read the sheet {quoted(fitting[0])}, the only one of {listed(filled)} with the columns needed."
    return rows, [choice, *notes]


def _sheet_name(names: list[str], sheet: str | int, source: str) -> str:
    text = str(sheet)
    if text in names:
        return text
    if len(alike := [name for name in names if fold(name) == fold(text)]) == 1:
        return alike[0]
    if text.isdecimal() and 1 <= int(text) <= len(names):
        return names[int(text) - 1]
    raise InputError(f"{source} has no sheet {quoted(text)}. {suggest(text, names)}")


def _sheet_rows(
    book: CalamineWorkbook, name: str, marks: dict[str, Marks], source: str
) -> tuple[list[Row], list[str]]:
    sheet = book.get_sheet_by_name(name)
    if sheet.end is None:
        return [], []
    check_shape(source, sheet.end[0] + 1, sheet.end[1] + 1)
    cells = sheet.to_python(skip_empty_area=False)
    for (i, j), mark in marks.get(name, {}).items():
        if mark != PERCENT:  # such a cell may lie beyond the last value
            cells += [[] for _ in range(len(cells), i + 1)]
            cells[i] += [""] * (j + 1 - len(cells[i]))
            cells[i][j] = UNSAVED
        elif i < len(cells) and j < len(cells[i]) and isinstance(share := cells[i][j], int | float):
            cells[i][j] = f"{share * 100:.15g}%"
    merged = 0
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < min(bottom, len(cells)) and left < len(cells[top]):
            merged += 1
            for row in cells[top + 1 : bottom + 1]:
                row[left] = cells[top][left]
    notes = [f"Cells merged over several rows ({merged}) count in each of those rows."] if merged else []
    return [tuple(map(cell_text, row)) for row in cells], notes
