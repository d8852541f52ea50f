"""From a file or DataFrame to a Sheet."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from kaburi.inference.errors import InputError, suggest
from kaburi.models.common.data.table import Kind
from kaburi.studies.tables.cells.dates import ORDERS, infer_order
from kaburi.studies.tables.cells.limits import check_size
from kaburi.studies.tables.cells.numerals import NumberFormat, decimal_marks
from kaburi.studies.tables.cells.text import label, quoted
from kaburi.studies.tables.files.decoding import decode
from kaburi.studies.tables.files.delimited import delimited_rows
from kaburi.studies.tables.files.headers import Columns, check_column_names
from kaburi.studies.tables.files.layout import Wanted, lay_out
from kaburi.studies.tables.files.narrowing import narrowed
from kaburi.studies.tables.files.owners import owner_of
from kaburi.studies.tables.files.sheet import Sheet
from kaburi.studies.tables.files.workbooks import filled_sheets, frame_rows, is_workbook, workbook_rows

type Source = str | Path | pd.DataFrame | Sheet

OVERFLOW = (
    "there are more cells than headers. Put quotation marks around a cell that holds the delimiter "
    "(a decimal comma, say), or give the column a header."
)


def load_sheet(
    source: Source,
    kind: Kind | None,
    *,
    columns: Columns | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    component: str | None = None,
    keep: Sequence[str] | None = None,
) -> Sheet:
    """The cells of ``source`` as text, with the header found and the number and date formats decided.

    Parameters
    ----------
    source
        A file, a DataFrame or a Sheet.
    kind
        The kind whose columns mark the header; with None, the header is the first full row.
    columns, sheet, encoding, decimal, date_order, component
        As for `kaburi.studies.read`.
    keep
        The headers to load from an owner's format besides the kind's; by default all, which for a national
        file is past the limit on cells.

    Returns
    -------
    Sheet

    Examples
    --------
    >>> load_sheet(pd.DataFrame({"cover (mm)": [40, 35.5]}), None).rows
    (('40',), ('35.5',))
    """
    if decimal not in (None, ".", ","):
        raise InputError(f'decimal = "{decimal}" is not a decimal mark. Use "." or ",".')
    if date_order is not None and (date_order := date_order.lower()) not in ORDERS:
        raise InputError(f'date_order = "{date_order}" is not known. Use "dmy", "mdy" or "ymd".')
    if kind:
        check_column_names(kind, "columns", columns or {})
    if isinstance(source, Sheet):
        own = {column.name for column in kind.columns} if kind else set()
        wanted = Wanted(
            kind, columns or {name: given for name, given in source.columns.items() if name in own}, component
        )
        return replace(
            source,
            owner=owner_of(source.header, kind),
            columns=dict(wanted.columns),
            fitting=wanted.found_in(source.header),
            number_format=NumberFormat(decimal, source.number_format.typed)
            if decimal
            else source.number_format,
            date_order=date_order or source.date_order,
        )

    loaded, delimiter = _raw_sheet(source, Wanted(kind, columns or {}, component, keep), sheet, encoding)
    marks = [decimal] if decimal else _decimal_marks(loaded, kind, delimiter)
    return replace(
        loaded,
        number_format=NumberFormat(next(iter(marks), None), typed=delimiter is None, mixed=len(marks) > 1),
        date_order=date_order or _date_order(loaded, kind),
    )


def _date_order(sheet: Sheet, kind: Kind | None) -> str | None:
    cells = _distinct_cells(sheet, kind, "date")
    # Dates without slashes have been through a spreadsheet of some other country.
    is_as_issued = any("/" in cell for cell in cells)
    return infer_order(cells) or (sheet.owner.date_order if sheet.owner and is_as_issued else None)


def read_records(
    source: Source, *, sheet: str | int | None = None, encoding: str | None = None
) -> list[tuple[int, dict[str, str]]]:
    """The rows of a table of no particular kind.

    Parameters
    ----------
    source
        A file or a DataFrame.
    sheet, encoding
        As for `kaburi.studies.read`.

    Returns
    -------
    list of tuple
        Each row's number, and its text under each header.

    Examples
    --------
    >>> read_records(pd.DataFrame({"bridge": ["A"], "age (yr)": [42]}))
    [(1, {'bridge': 'A', 'age (yr)': '42'})]
    """
    loaded = load_sheet(source, None, sheet=sheet, encoding=encoding)
    named: dict[str, int] = {}
    for position, name in enumerate(map(label, loaded.header)):
        if name and named.setdefault(name, position) != position:
            raise InputError(f"{loaded.source}: two columns have the header {quoted(name)}. Rename one.")
    records = []
    for number, row in zip(loaded.row_numbers, loaded.rows, strict=True):
        if any(row[len(loaded.header) :]):
            raise InputError(f"{loaded.source}, row {number}: {OVERFLOW}")
        records.append((number, {name: label(row[i]) if i < len(row) else "" for name, i in named.items()}))
    return records


def _raw_sheet(
    source: str | Path | pd.DataFrame, wanted: Wanted, sheet: str | int | None, encoding: str | None
) -> tuple[Sheet, str | None]:
    """The sheet and its delimiter, which a workbook or DataFrame does not have."""
    dropped: list[str] = []
    if isinstance(source, pd.DataFrame):
        rows = frame_rows(source, "DataFrame")
        rows = list(narrowed(rows, wanted, dropped)) if owner_of(rows[0], wanted.kind) else rows
        return replace(lay_out("DataFrame", rows, wanted, header_first=True), dropped=tuple(dropped)), None
    path = Path(source)
    data, delimiter = _read_bytes(path), None
    if is_workbook(data):
        rows, notes = workbook_rows(data, path.name, sheet, wanted)
        rows = list(narrowed(rows, wanted, dropped))
    elif sheet is not None:
        raise InputError(f"{path.name} is a text file, which has no sheets. Remove the option sheet.")
    else:
        text, inferred = decode(data, path.name, encoding)
        del data  # a national file is hundreds of megabytes
        rows, delimiter = delimited_rows(text, path.name, wanted, dropped)
        notes = [f"Decoded as {inferred}. If names look wrong, set encoding."] if inferred else []
    loaded = lay_out(path.name if sheet is None else f"{path.name} [{sheet}]", rows, wanted)
    return replace(loaded, notes=(*notes, *loaded.notes), dropped=tuple(dropped)), delimiter


def sheet_names(path: Path) -> list[str]:
    """Of a workbook's visible, filled sheets. A text file has none."""
    data = _read_bytes(path)
    return list(filled_sheets(data, path.name)) if is_workbook(data) else []


def _read_bytes(path: Path) -> bytes:
    try:
        if path.is_file():
            check_size(path.name, path.stat().st_size)
            return path.read_bytes()
        if path.exists():
            raise InputError(f"{path} is not a file. Name a CSV, TSV or xlsx file.")
        beside = [each.name for each in path.parent.glob("*") if each.is_file()]
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror}. Close it in other programs.") from None
    hint = suggest(path.name, beside)
    raise InputError(f"{path} does not exist. {hint if hint.startswith('Did') else 'Check the path.'}")


def _distinct_cells(sheet: Sheet, kind: Kind | None, *types: str) -> list[str]:
    names = [column.name for column in kind.columns if column.type in types] if kind else []
    positions = [i for name in names for i in sheet.fitting.get(name, ())]
    return list(dict.fromkeys(cell for i in positions for cell in sheet.cells(i)))


def _decimal_marks(sheet: Sheet, kind: Kind | None, delimiter: str | None) -> list[str]:
    """By the measured columns, else by the others. With none, a number such as 1,234 is asked about."""
    measured = _distinct_cells(sheet, kind, "quantity", "count")
    has_commas = any("," in cell or "，" in cell for cell in measured)
    if delimiter is None and has_commas:
        # Typed numbers say nothing about the mark in those that were entered as text.
        return decimal_marks(cell for cell in measured if "," in cell or "，" in cell)
    if marks := decimal_marks(measured):
        return marks
    others = decimal_marks((cell for row in sheet.rows[:2000] for cell in row), whole_cells=True)
    if delimiter == ";" or has_commas:
        return others
    return others if others and delimiter not in (",", None) else ["."]
