"""Which rows are usable. Each of the others is refused, or left out with its reason."""

from collections import defaultdict
from collections.abc import Iterator

from kaburi.inference.errors import InputError
from kaburi.models.common.data.table import Kind
from kaburi.studies.tables.binding import BoundColumn
from kaburi.studies.tables.cells.text import listed, quoted, rows_phrase
from kaburi.studies.tables.files.loading import OVERFLOW
from kaburi.studies.tables.files.sheet import Sheet

_MOST_EXPLAINED = 20


def usable_rows(
    sheet: Sheet, kind: Kind, bound: dict[str, BoundColumn], notes: list[str], *, skip_invalid: bool
) -> list[int]:
    """The positions of the rows to keep."""
    if not len(sheet):
        raise InputError(f"{sheet.source} has no rows below its header. Add a row for each record.")

    def phrase(positions: list[int], most: int = 100) -> str:
        return rows_phrase((sheet.row_numbers[i] for i in positions), most)

    gone: set[int] = set()
    reasons = []
    for reason, positions in _incomplete(kind, bound):
        if positions:
            gone.update(positions)
            reasons.append(f"Left out {phrase(positions)}: {reason}.")

    invalid: dict[int, str] = {}
    for i, problem in _invalid(sheet, kind, bound):
        if i not in gone or not _is_remark(sheet.rows[i]):
            invalid.setdefault(i, f"row {sheet.row_numbers[i]}{problem}")
    if faulty := sorted(invalid):
        if not skip_invalid:
            more = f" There are also faults in {phrase(faulty[1:], 10)}." if faulty[1:] else ""
            some_sound = len(gone.union(faulty)) < len(sheet)
            way_out = " To leave such rows out, set skip_invalid = true." if some_sound else ""
            way_out += _optional_cures(bound, faulty[0])
            raise InputError(f"{sheet.source}, {invalid[faulty[0]]}{more}{way_out}")
        reasons += [f"Left out {invalid[i]}" for i in faulty[:_MOST_EXPLAINED]]
        if rest := faulty[_MOST_EXPLAINED:]:
            reasons.append(f"Left out {phrase(rest)} more with impossible cells.")
        gone.update(faulty)

    kept = [i for i in range(len(sheet)) if i not in gone]
    if not kept:
        raise InputError(f"{sheet.source}: no row remains. {' '.join(reasons[:5])}")
    notes += reasons
    for name, each in bound.items():
        assumed = defaultdict(list)
        for i in kept:
            if how := each.values[i].assumed:
                assumed[how].append(i)
        notes += [f"Read {name} in {phrase(positions, 10)} as {how}." for how, positions in assumed.items()]
        if blank := [i for i in kept if each.values[i].value is None]:
            notes.append(f"The optional {name} is blank in {phrase(blank, 10)}.")
    return kept


def _optional_cures(bound: dict[str, BoundColumn], position: int) -> str:
    cures = ""
    for name, each in bound.items():
        column = each.reader.column
        if each.values[position].invalid and not column.required:
            cures += f" To do without {name}, add columns = {{ {name} = false }}."
            if column.type == "quantity":
                unit = column.unit or "1"
                cures += f' If its header has the wrong unit, add override_units = {{ {name} = "{unit}" }}.'
    return cures


def _is_remark(row: tuple[str, ...]) -> bool:
    """A line of text under the table, such as its source, is no record with a bad cell."""
    filled = [cell for cell in row if cell]
    return len(filled) == 1 or not any(cell[0].isdigit() for cell in filled)


def _incomplete(kind: Kind, bound: dict[str, BoundColumn]) -> Iterator[tuple[str, list[int]]]:
    for name, each in bound.items():
        empty = [
            (i, value) for i, value in enumerate(each.values) if value.value is None and not value.invalid
        ]
        if each.reader.column.required:
            blank = [i for i, value in empty if not value.outside]
            written = listed(filter(None, (each.cells[i] for i in blank)), 5)
            unknown = f" or unknown ({written})" if written else ""
            yield f"{name} (column {quoted(each.header)}) is blank{unknown}", blank
        outside = [i for i, value in empty if value.outside]
        scale = ", ".join(each.reader.conventions.scale.names)
        yield (
            f"{name} is {listed((each.cells[i] for i in outside), 10)}, outside the scale {scale}".strip(),
            outside,
        )
    # Dates out of order are common in registers: a rebuilt bridge keeps its predecessor's inspection.
    for first, second in kind.at_most:
        if kind.column(first).type == "date":
            yield f"{second} is earlier than {first}", _exceeding(bound, first, second)


def _invalid(sheet: Sheet, kind: Kind, bound: dict[str, BoundColumn]) -> Iterator[tuple[int, str]]:
    width = len(sheet.header)
    for i, row in enumerate(sheet.rows):
        if len(row) > width and any(row[width:]):
            yield i, f": {OVERFLOW}"
    for each in bound.values():
        for i, value in enumerate(each.values):
            if value.invalid:
                yield i, f", column {quoted(each.header)}: {quoted(each.cells[i])} {value.invalid}"
    for first, second in kind.at_most:
        if kind.column(first).type != "date":
            for i in _exceeding(bound, first, second):
                part, whole = bound[first], bound[second]
                problem = f"is more than {second}, {quoted(whole.cells[i])}. Correct one of them."
                yield i, f", column {quoted(part.header)}: {quoted(part.cells[i])} {problem}"


def _exceeding(bound: dict[str, BoundColumn], first: str, second: str) -> list[int]:
    if first not in bound or second not in bound:
        return []
    pairs = enumerate(zip(bound[first].values, bound[second].values, strict=True))
    return [i for i, (a, b) in pairs if a.value is not None and b.value is not None and a.value > b.value]
