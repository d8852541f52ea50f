"""Which of a sheet's columns holds a kind's column, in what unit, and what its cells say."""

from dataclasses import dataclass, replace

from kaburi.inference.errors import InputError
from kaburi.models.common.data.table import Column
from kaburi.models.common.parameters.units import parse_unit
from kaburi.studies.tables.cells.grades import marked_grade
from kaburi.studies.tables.cells.numerals import NumberFormat, rounding
from kaburi.studies.tables.cells.text import BadCell, fold, listed, quoted
from kaburi.studies.tables.cells.unit_names import converts, known_unit, same_unit
from kaburi.studies.tables.cells.values import CellReader, CellValue, Conventions
from kaburi.studies.tables.files.headers import (
    as_list,
    find_header,
    header_unit,
    marked_headers,
    name_rank,
    split_header,
)
from kaburi.studies.tables.files.sheet import Sheet


@dataclass(frozen=True)
class BoundColumn:
    """A kind's column, read from the sheet: a cell and its value for each row."""

    header: str
    reader: CellReader
    cells: list[str]
    values: list[CellValue]


class TrueUnit(str):
    """A unit that the user gives in place of the header's."""


def bind(
    sheet: Sheet, column: Column, unit: str | None, conventions: Conventions, notes: list[str]
) -> BoundColumn | None:
    """The column's values, or None if it is absent or turned off."""
    positions = sheet.fitting.get(column.name, [])
    if column.name in sheet.columns:
        names = as_list(sheet.columns[column.name])
        if not names:
            return None
        positions = [find_header(sheet.header, name, sheet.source, "columns") for name in names]
        if len(positions) > 1:
            grades = conventions.scale.of_headers([sheet.header[i] for i in positions])
            return _read_marks(sheet, column, dict(zip(positions, grades, strict=True)), conventions)
    elif not positions:
        return None
    elif column.type == "grade" and list(marked := marked_headers(sheet.header, column)) == positions:
        return _read_marks(sheet, column, marked, conventions)
    if len(positions) == 1:
        return _read(sheet, column, positions[0], unit, conventions)
    return _choose(sheet, column, positions, unit, conventions, notes)


def bind_given(column: Column, cells: list[str], unit: str | None, conventions: Conventions) -> BoundColumn:
    """A column whose cells are from an option or from a wide sheet's headers, and not from the rows."""
    numbers = NumberFormat(None if any("," in cell for cell in set(cells)) else ".")
    reader = CellReader(column, "", _unit(column, "", unit), replace(conventions, numbers=numbers))
    known = {cell: reader.read(cell) for cell in dict.fromkeys(cells)}
    for cell, value in known.items():
        if value.value is None:
            raise InputError(
                f"{quoted(cell)} {value.invalid or 'is blank or outside the scale. Correct it.'}"
            )
    return BoundColumn(column.name, reader, cells, [known[cell] for cell in cells])


def _read(
    sheet: Sheet, column: Column, position: int, unit: str | None, conventions: Conventions
) -> BoundColumn:
    header, cells = sheet.header[position], sheet.cells(position)
    try:
        reader = CellReader(column, header, _unit(column, header, unit), conventions)
        known = {cell: reader.read(cell) for cell in dict.fromkeys(cells)}
    except InputError as error:
        raise InputError(f"{sheet.source}, column {quoted(header)}: {error}") from None
    return BoundColumn(header, reader, cells, [known[cell] for cell in cells])


def _unit(column: Column, header: str, given: str | None) -> str:
    if column.type != "quantity":
        return ""
    written = "" if isinstance(given, TrueUnit) else header_unit(header)
    stated = known_unit(written)
    if not given:
        if written and not stated:
            raise InputError(
                f"{quoted(written)} is not a known unit. "
                f'Add units = {{ {column.name} = "{column.unit or "1"}" }} with the true unit.'
            )
        return stated or ""
    if not (unit := known_unit(given)):
        try:
            parse_unit(given)
        except InputError as error:
            raise InputError(f"units: {error}") from None
        return ""
    if stated and not split_header(header)[1] and not converts(stated, unit):
        return unit  # a name such as "hours" over a stress is only a name
    if stated and not same_unit(stated, unit):
        raise InputError(
            f'the header says {written}, but units says {column.name} = "{given}". Correct one, or if the '
            f'header is wrong, use override_units = {{ {column.name} = "{given}" }}.'
        )
    return stated if stated and unit == "%" else unit


def _read_marks(
    sheet: Sheet, column: Column, grades: dict[int, str], conventions: Conventions
) -> BoundColumn:
    headers = [sheet.header[i] for i in grades]
    reader = CellReader(column, "", "", conventions)
    rows = list(zip(*(sheet.cells(i) for i in grades), strict=True))
    known: dict[tuple[str, ...], tuple[str, CellValue]] = {}
    for marks in set(rows):
        try:
            grade = marked_grade(marks, list(grades.values()))
            known[marks] = grade, reader.read(grade)
        except BadCell as error:
            known[marks] = ",".join(marks), CellValue(invalid=str(error))
    cells, values = [known[marks][0] for marks in rows], [known[marks][1] for marks in rows]
    return BoundColumn(f"{headers[0]} to {headers[-1]}", reader, cells, values)


def _choose(
    sheet: Sheet,
    column: Column,
    positions: list[int],
    unit: str | None,
    conventions: Conventions,
    notes: list[str],
) -> BoundColumn:
    """One of several headers that fit, if the choice makes no difference."""
    headers = [sheet.header[i] for i in positions]
    others = f"{len(headers)} columns fit {column.name} ({listed(headers)})"
    cure = f'Choose one, like columns = {{ {column.name} = "{headers[0]}" }}'
    cure += ", after giving them distinct headers." if len(set(headers)) < len(headers) else "."
    # A number and a name both identify a structure, so the kind's order of aliases decides.
    if column.type == "label" and name_rank(headers[0], column) != name_rank(headers[1], column):
        first, second = (sheet.cells(i) for i in positions[:2])
        # An "ID" that never repeats, beside the column's own name that does, only numbers the rows.
        is_own_name = fold(headers[1]) == fold(column.name)
        taken = int(column.required and is_own_name and len(set(second)) < len(set(first)) == len(first))
        notes.append(f"{others}; took {quoted(headers[taken])}. Set columns to take another.")
        return _read(sheet, column, positions[taken], unit, conventions)
    try:
        candidates = [
            _read(sheet, column, i, None if known_unit(header_unit(sheet.header[i])) else unit, conventions)
            for i in positions
        ]
    except InputError:
        raise InputError(f"{sheet.source}: {others}. {cure}") from None
    preferred = known_unit(unit or column.unit) or ""
    chosen = max(
        candidates,
        key=lambda each: (
            sum(v.value is not None for v in each.values),
            same_unit(each.reader.unit, preferred),
        ),
    )
    for other in candidates:
        if other is not chosen and (row := _first_difference(chosen, other)) is not None:
            raise InputError(
                f"{sheet.source}: {others}, and they differ in row {sheet.row_numbers[row]} "
                f"({quoted(chosen.cells[row])} and {quoted(other.cells[row])}). {cure}"
            )
    notes.append(f"{others} and agree; took {quoted(chosen.header)}.")
    return _read(sheet, column, positions[candidates.index(chosen)], unit, conventions) if unit else chosen


def _first_difference(chosen: BoundColumn, other: BoundColumn) -> int | None:
    for row, (one, two) in enumerate(zip(chosen.values, other.values, strict=True)):
        if one == two or not (two.value is not None or two.invalid) or (one.invalid and two.invalid):
            continue
        is_measured = chosen.reader.column.type == "quantity" and None not in (one.value, two.value)
        if not is_measured or one.censoring != two.censoring:
            return row
        gap = abs(one.value - two.value) - 1e-3 * abs(one.value)  # conversion factors are rounded too
        if gap > 0 and gap > _rounding(chosen, row) + _rounding(other, row):
            return row
    return None


def _rounding(bound: BoundColumn, row: int) -> float:
    cell = bound.cells[row]
    own_unit = bound.reader.conventions.numbers.reading(cell).unit
    return (
        rounding(cell) * bound.reader.linear_map(own_unit)[0]
        if own_unit or bound.reader.unit
        else rounding(cell)
    )
