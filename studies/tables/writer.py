"""A table as CSV that reads back to the same table."""

import csv
import io
from collections.abc import Iterable
from itertools import chain
from typing import Any

import pandas as pd

from kaburi.models.common.data.table import ABOVE, BELOW, EXACT, Column, Table
from kaburi.studies.tables.cells.dates import day_of, decimal_year
from kaburi.studies.tables.cells.text import safe_cell

_SIGNS = {BELOW: "<", EXACT: "", ABOVE: ">"}


def to_csv(table: Table) -> str:
    """The table as it was understood: the kind's column names, in the core's units.

    Parameters
    ----------
    table
        What `read_table` gave.

    Returns
    -------
    str
        CSV that reads back to the same values, to 10 significant digits.

    Examples
    --------
    >>> from kaburi.studies import read
    >>> to_csv(read(pd.DataFrame({"Cover (cm)": [4.5]}), "cover")).splitlines()
    ['cover (mm)', '45']
    """
    header, columns, written = [], [], set()
    for column in table.kind.columns:
        if column.name in table.frame:
            header.append(f"{column.name} ({column.unit})" if column.unit else column.name)
            columns.append(_kind_cells(table, column))
            written |= {column.name}
            written |= {f"{column.name}_censored"} if column.censored else set()
            written |= {f"{column.name}_width"} if column.sliced else set()
    for name in table.frame.columns:
        if name not in written:
            header.append(safe_cell(str(name)))
            columns.append(_plain_cells(table.frame[name]))
    return _joined(header, zip(*columns, strict=True))


def _kind_cells(table: Table, column: Column) -> list[str]:
    if column.type == "date":
        return [_date(year) for year in table.values(column.name).tolist()]
    if column.type != "quantity":
        return _plain_cells(table.frame[column.name])
    values = table.values(column.name).tolist()
    censoring = table.censoring(column.name).tolist() if column.censored else [EXACT] * len(table)
    widths = table.values(f"{column.name}_width", 0.0).tolist() if column.sliced else [0.0] * len(table)
    return list(map(_quantity, values, censoring, widths))


def _plain_cells(values: pd.Series) -> list[str]:
    if pd.api.types.is_numeric_dtype(values):
        return [_number(value) for value in values.astype(float).tolist()]
    return [safe_cell(str(value)) for value in values.fillna("").tolist()]


def _number(value: float) -> str:
    if value != value:
        return ""
    # Whole numbers may be identifiers, which must keep every digit.
    return str(int(value)) if value.is_integer() and abs(value) < 1e15 else f"{value:.10g}"


def _quantity(value: float, censoring: int, width: float) -> str:
    if censoring == BELOW and value == 0:
        return "N.D."
    if width:
        return f"{_number(round(value - width / 2, 12))}-{_number(value + width / 2)}"
    return _SIGNS[censoring] + _number(value)


def _date(year: float) -> str:
    if year != year:
        return ""
    if year % 1 in (0.5, 0.75):
        return _number(year)
    day = day_of(year)
    # A whole number would read back as the middle of that year.
    return day.isoformat() if year % 1 == 0 or abs(decimal_year(day) - year) < 1e-9 else _number(year)


def for_a_spreadsheet(header: Iterable[Any], rows: Iterable[Iterable[Any]], digits: int = 10) -> bytes:
    """A CSV file in which no text is taken for a formula."""

    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return f"{value:.{digits}g}" if value == value else ""
        return safe_cell(value) if isinstance(value, str) else value

    text = _joined(map(cell, header), (map(cell, row) for row in rows))
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark


def _joined(header: Iterable[Any], rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(chain([header], rows))
    return text.getvalue()
