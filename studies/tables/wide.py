"""A sheet with a column for each depth, core, face or year, as one row for each reading."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from kaburi.inference.errors import InputError
from kaburi.models.common.data.kinds import ZONE
from kaburi.models.common.data.table import Column, Kind
from kaburi.studies.tables.cells.text import is_missing, listed, quoted, rows_phrase
from kaburi.studies.tables.cells.unit_names import known_unit
from kaburi.studies.tables.files.headers import as_list, find_header, split_header
from kaburi.studies.tables.files.positions import header_value, rest_unit, spread_headers
from kaburi.studies.tables.files.sheet import Sheet
from kaburi.studies.tables.files.workbooks import cell_text


@dataclass(frozen=True)
class LongSheet:
    sheet: Sheet
    given: dict[str, list[str]]  # for each row, the cells of columns that the file does not have
    origins: list[str] = field(default_factory=list)  # for each row of a wide sheet, its reading's header


def lengthen(
    sheet: Sheet,
    kind: Kind,
    values: Mapping[str, object],
    across: str | None,
    override_units: Mapping[str, str],
    notes: list[str],
) -> LongSheet:
    lists = {name: list(map(cell_text, v)) for name, v in values.items() if isinstance(v, list | tuple)}
    single = {name: cell_text(value) for name, value in values.items() if name not in lists}
    absent = [
        column
        for column in kind.columns
        if column.name not in (*sheet.fitting, *sheet.columns, *values) and not column.stands_for
    ]
    repeated = _repeated(sheet, kind, absent, is_wide=bool(across or lists))
    if repeated is None:
        if across or lists:
            raise InputError(
                f"{sheet.source}: {'across' if across else 'a list in values'} is for a sheet with several "
                'columns of readings. List their headers, like columns = { NAME = ["A", "B"] }.'
            )
        return LongSheet(sheet, {name: [cell] * len(sheet) for name, cell in single.items()})

    column, positions = repeated
    headers = [sheet.header[i] for i in positions]
    for name, cells in lists.items():
        if len(cells) != len(headers):
            raise InputError(f"values: {name} has {len(cells)} entries. Give one each for {listed(headers)}.")
    told = kind.column(across) if across else _told_by(headers, absent, has_lists=bool(lists))
    units = [split_header(header)[1] for header in headers]
    if told:
        stated = [header_value(h, told, bare=True) if told.type != "label" else None for h in headers]
        lists[told.name] = [s[0] if s else split_header(h)[0] for s, h in zip(stated, headers, strict=True)]
        units = [rest_unit(s[1]) if s else unit for s, unit in zip(stated, units, strict=True)]
    meaning = "".join(f"; their {name} is {listed(cells)}" for name, cells in lists.items())
    notes.append(f"Read {column.name} from {len(headers)} columns ({listed(headers)}){meaning}.")
    if column.type != "quantity" or column.name in override_units:
        units = [""] * len(units)
    long, sources = _stacked(sheet, column, positions, units, notes)
    given = {name: [cell] * len(long) for name, cell in single.items()}
    given |= {name: [cells[k] for k in sources] for name, cells in lists.items()}
    names = headers if len(set(headers)) == len(headers) else [f"column {i + 1}" for i in positions]
    return LongSheet(long, given, [names[k] for k in sources])


def _repeated(
    sheet: Sheet, kind: Kind, absent: list[Column], *, is_wide: bool
) -> tuple[Column, list[int]] | None:
    """The column that several headers hold, and their positions."""
    found = []
    for column in kind.columns:
        positions = sheet.fitting.get(column.name, [])
        if len(names := as_list(sheet.columns.get(column.name, ()))) > 1:
            positions = [find_header(sheet.header, name, sheet.source, "columns") for name in names]
            if len(set(positions)) < len(positions):
                raise InputError(f"columns: {column.name} lists one header twice. List each once.")
            # Otherwise a grade's headers are those of marks, one for each grade.
            told = _told_by([sheet.header[i] for i in positions], absent, has_lists=True)
            if column.type != "grade" or is_wide or told:
                found.append((column, positions))
        elif len(positions) > 1 and positions == spread_headers(sheet.header, kind, sheet.fitting):
            found.append((column, positions))
    if len(found) > 1:
        raise InputError(f"columns: only one of {listed(c.name for c, _ in found)} may list several headers.")
    return found[0] if found else None


def _told_by(headers: Sequence[str], absent: list[Column], *, has_lists: bool) -> Column | None:
    """The column whose values the headers are."""
    for column in absent:
        if column.across and all(header_value(header, column, bare=True) for header in headers):
            return column
    if has_lists or any(column.sliced for column in absent):
        return None
    return next((c for c in absent if c.type == "label" and (c.required or c == ZONE)), None)


def _stacked(
    sheet: Sheet, column: Column, positions: list[int], units: list[str], notes: list[str]
) -> tuple[Sheet, list[int]]:
    """The sheet with the readings in one new first column, and which of ``positions`` each came from."""
    shared = units[0] if len(set(units)) == 1 else ""
    if unknown := [unit for unit in units if unit and not shared and not known_unit(unit)]:
        raise InputError(f"{sheet.source}: {quoted(unknown[0])} is not a known unit. Correct that header.")
    rows, numbers, sources = [], [], []
    blanks: dict[int, list[int]] = {}
    for number, row in zip(sheet.row_numbers, sheet.rows, strict=True):
        for k, position in enumerate(positions):
            cell = row[position] if position < len(row) else ""
            if is_missing(cell):
                blanks.setdefault(position, []).append(number)
                continue
            needs_unit = not shared and cell[-1].isdecimal()
            rows.append((f"{cell} {units[k]}".strip() if needs_unit else cell, *row))
            numbers.append(number)
            sources.append(k)
    notes += [f"{quoted(sheet.header[i])} is blank in {rows_phrase(each, 10)}." for i, each in blanks.items()]
    fitting = {name: [i + 1 for i in found] for name, found in sheet.fitting.items()}
    stacked = replace(
        sheet,
        header=(f"{column.name} ({shared})" if shared else column.name, *sheet.header),
        rows=tuple(rows),
        row_numbers=tuple(numbers),
        # By their headers, since the new column moves each position on by one.
        columns={
            name: [
                sheet.header[find_header(sheet.header, each, sheet.source, "columns")]
                for each in as_list(given)
            ]
            for name, given in sheet.columns.items()
            if name != column.name
        },
        fitting=fitting | {column.name: [0]},
        used=frozenset(i + 1 for i in (*sheet.used, *positions)),
    )
    return stacked, sources
