"""The rows that ``where`` keeps."""

from collections.abc import Mapping
from dataclasses import replace

from kaburi.inference.errors import InputError
from kaburi.studies.tables.cells.numerals import NumberFormat
from kaburi.studies.tables.cells.text import BadCell, label, listed, plain, quoted
from kaburi.studies.tables.files.headers import is_of_names
from kaburi.studies.tables.files.sheet import Sheet
from kaburi.studies.tables.files.workbooks import cell_text

_TRUTH = {"true": 1.0, "false": 0.0}


def select(sheet: Sheet, where: Mapping[str, object], notes: list[str]) -> Sheet:
    for name, wanted in where.items():
        position = sheet.position(name, "where")
        sheet, cells = replace(sheet, used=sheet.used | {position}), sheet.cells(position)
        distinct = list(dict.fromkeys(cells))
        options = list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]
        found = {cell_text(option): _equal_cells(sheet, position, distinct, option) for option in options}
        matching = set().union(*found.values())
        if not matching:
            among = " among the rows that meet the other conditions" if len(where) > 1 else ""
            raise InputError(
                f"{sheet.source}: where keeps no row, as {quoted(name)} is never {listed(found)}{among}. "
                f"Its values are {listed(distinct)}."
            )
        if absent := [option for option, equal in found.items() if not equal]:
            notes.append(f"No row has {listed(absent)} under {quoted(name)}, though where asks for it.")
        sheet = sheet.take(i for i, cell in enumerate(cells) if cell in matching)
        if count := len(cells) - len(sheet):
            notes.append(
                f"Left out {count} of {len(cells)} rows by where: {quoted(name)} is not {listed(found)}."
            )
    return sheet


def without_repeats(sheet: Sheet, name: str, notes: list[str]) -> Sheet:
    """Without the rows that repeat a reading of one thing, as each slice of a core may repeat its cover."""
    position = sheet.position(name, "once_per")
    read = [position, *(i for positions in sheet.fitting.values() for i in positions)]
    first: dict[tuple[str, ...], int] = {}
    for row, cells in enumerate(zip(*map(sheet.cells, read), strict=True)):
        first.setdefault(cells if cells[0] else (str(row),), row)
    if count := len(sheet) - len(first):
        notes.append(f"Left out {count} of {len(sheet)} rows that repeat a reading of one {quoted(name)}.")
    return replace(sheet, used=sheet.used | {position}).take(first.values())


def _equal_cells(sheet: Sheet, position: int, cells: list[str], wanted: object) -> set[str]:
    text, header = _key(cell_text(wanted)), sheet.header[position]
    same_text = {cell for cell in cells if _key(cell) == text}
    number = _number(text, NumberFormat("."))
    # A text is first taken literally, so that the names "1.1" and "1.10" stay apart.
    if number is None or (isinstance(wanted, str) and same_text):
        return same_text
    equal = same_text | {cell for cell in cells if _number(_key(cell), sheet.number_format) == number}
    if not is_of_names(header):
        return equal
    if isinstance(wanted, str):
        return {cell for cell in equal if _key(cell) == f"{text}.0"}
    if len({_key(cell).removesuffix(".0") for cell in equal}) > 1:
        raise InputError(
            f"{sheet.source}: where gives the number {text}, and {quoted(header)} has the names "
            f"{listed(sorted(equal))}. Put the one that you mean in quotes."
        )
    return equal


def _key(cell: str) -> str:
    return plain(label(cell)).casefold()


def _number(text: str, numbers: NumberFormat) -> float | None:
    try:
        return _TRUTH[text] if text in _TRUTH else numbers.number(text)
    except BadCell:
        return None
