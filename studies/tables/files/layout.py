"""Where the header is among a file's rows, and which rows below it are not data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from kaburi.inference.errors import InputError
from kaburi.models.common.data.table import Kind
from kaburi.studies.tables.cells.grades import is_grade_name
from kaburi.studies.tables.cells.limits import MAX_COLUMNS
from kaburi.studies.tables.cells.text import fold, plain, quoted, rows_phrase
from kaburi.studies.tables.cells.unit_names import common_unit, is_unit_of, known_unit, same_unit
from kaburi.studies.tables.files.headers import (
    Columns,
    as_list,
    fitting_headers,
    header_unit,
    is_position,
    marked_headers,
    split_header,
)
from kaburi.studies.tables.files.owners import owner_of
from kaburi.studies.tables.files.positions import measured_column, spread_headers
from kaburi.studies.tables.files.sheet import Row, Sheet

HEAD_ROWS = 100  # the header is sought among this many rows
_CLOSING_ROWS = 15
_SUMMARIES = {"total", "totals", "grandtotal", "sum", "mean", "average", "avg", "median", "min", "max", "sd"}
_SUMMARIES |= {
    "stdev",
    "計",
    "合計",
    "総計",
    "小計",
    "平均",
    "平均値",
    "最大",
    "最小",
    "最大値",
    "最小値",
    "標準偏差",
}
_NUMERIC = re.compile(r"[<>]?\s*[-+.]?\d")
_BRACKETS = "()[]【】〔〕"


@dataclass(frozen=True)
class Wanted:
    """What marks the header: a kind's columns, or with no kind just the first full row."""

    kind: Kind | None
    columns: Columns
    component: str | None = None
    keep: Sequence[str] | None = None  # the other headers needed of an owner's file; None for all

    def found_in(self, row: Row) -> dict[str, list[int]]:
        if self.kind is None:
            return {}
        row = row[:MAX_COLUMNS]
        owner = owner_of(row, self.kind)
        own = owner.headers(row, self.kind, self.component) if owner else {}
        fitting = fitting_headers(row, self.kind, {**own, **self.columns})
        measured = measured_column(self.kind)
        if measured and measured.name not in self.columns:
            fitting[measured.name] = spread_headers(row, self.kind, fitting) or fitting[measured.name]
        for column in self.kind.columns:
            if column.stands_for and fitting[column.stands_for]:
                fitting[column.name] = []
            if column.type == "grade" and not fitting[column.name]:
                fitting[column.name] = list(marked_headers(row, column))
        return {name: positions for name, positions in fitting.items() if positions}

    def fit(self, row: Row) -> tuple[int, int]:
        """How many of the columns the row names, and how many of those with a unit."""
        found = self.found_in(row).values()
        return len(found), sum(
            any(common_unit(header_unit(row[i])) for i in positions) for positions in found
        )

    def is_met_by(self, rows: Sequence[Row]) -> bool:
        if self.kind is None:
            return True
        found = self.found_in(rows[self.header_position(rows)])
        supplied = {column.stands_for or column.name for column in self.kind.columns if column.name in found}
        # An age or a depth may come from an option or from the headers of a wide sheet.
        needed = {column.name for column in self.kind.columns if column.required and not column.across}
        return bool(found) and needed <= supplied

    def header_position(self, rows: Sequence[Row]) -> int:
        head = [(i, row) for i, row in enumerate(rows[:HEAD_ROWS]) if any(row)]
        if not head:
            return next((i for i, row in enumerate(rows) if any(row)), 0)
        # Of equal fits, a header has more words than a title or a line such as "Cover:, 50".
        ranks = [(*self.fit(row), not _is_comment(row), _words(row), -i) for i, row in head]
        if max(ranks)[0]:
            return -max(ranks)[-1]
        head = [(i, row) for i, row in head if not _is_comment(row)] or head
        widths = sorted(sum(map(bool, row)) for _, row in head)
        usual = widths[len(widths) // 2]
        return next(i for i, row in head if sum(map(bool, row)) > 0.7 * usual)


def with_header(rows: Sequence[Row], wanted: Wanted) -> tuple[Sequence[Row], int]:
    """The rows, with "column 1", "column 2"… above the first record if there is no header; and how many
    rows were added."""
    given = [name for names in wanted.columns.values() for name in as_list(names)]
    if wanted.kind is None or not all(map(is_position, given)):
        return rows, 0
    unaided = Wanted(wanted.kind, {})
    first = rows[start := unaided.header_position(rows)]
    is_named = unaided.fit(first)[0] or (given and set(given) <= set(first))
    if is_named or not any(map(_NUMERIC.match, first)):
        return rows, 0
    width = max(map(len, rows[start : start + HEAD_ROWS]))
    return [*rows[:start], tuple(f"column {i + 1}" for i in range(width)), *rows[start:]], 1


def _words(row: Row) -> int:
    return sum(bool(cell) and not _NUMERIC.match(cell) for cell in row)


def _is_comment(row: Row) -> bool:
    """A line that starts with #, unless it is a record such as core #3 or a spreadsheet's #REF!.

    The fence of a table that was pasted from Markdown counts too.
    """
    if row[0].startswith("```") and not any(row[1:]):
        return True
    if not row[0].startswith("#") or re.fullmatch(r"#(?:\s*\d+|[A-Z/0]+[!?]?|)", row[0]):
        return False
    has_number = any(re.fullmatch(r"[-\d.,/]+", cell) for cell in row[1:])
    return (row[0].startswith("# ") and not has_number) or not any(row[1:])


def lay_out(source: str, rows: Sequence[Row], wanted: Wanted, *, header_first: bool = False) -> Sheet:
    """The header and data among ``rows``, numbered from 1, or from 0 if the header is known to be first."""
    if not any(map(any, rows)):
        raise InputError(f"{source} is empty. It needs a header row and a row for each record.")
    rows, added = (rows, 0) if header_first else with_header(rows, wanted)
    start = 0 if header_first else wanted.header_position(rows)
    first_number = 0 if header_first else 1 - added
    header, header_rows = rows[start], {rows[start]}
    body = [i for i in range(start + 1, len(rows)) if any(rows[i])]
    if body and (joined := _joined_header(source, header, rows[body[0]], wanted)):
        header = joined
        header_rows.add(rows[body.pop(0)])

    skipped = {
        "a repeat of the header": [i for i in body if rows[i] in header_rows],
        "a comment": [i for i in body if _is_comment(rows[i])],
        "a summary of the rows above": _summary_rows(rows, body),
    }
    gone = {i for positions in skipped.values() for i in positions}
    body = [i for i in body if i not in gone]
    remarks = " ".join(" ".join(row) for row in [*rows[:start], *(rows[i] for i in skipped["a comment"])])
    # A record above the header means that the wrong row was taken, or that the file was sorted with it.
    skipped["above the header"] = [
        i for i in range(start) if sum(bool(_NUMERIC.match(cell)) for cell in rows[i]) * 2 >= len(header)
    ]
    return Sheet(
        source,
        header,
        tuple(rows[i] for i in body),
        tuple(i + first_number for i in body),
        columns=dict(wanted.columns),
        fitting=wanted.found_in(header),
        owner=owner_of(header, wanted.kind),
        remarks=remarks,
        notes=("There is no header, so the columns go by their positions.",) * added
        + tuple(
            f"Left out {rows_phrase(i + first_number for i in positions)}: {reason}."
            for reason, positions in skipped.items()
            if positions
        ),
        simulated=bool(re.search(r"(?<!not )(?<![a-z])simulated", plain(remarks).lower())),
    )


def _summary_rows(rows: Sequence[Row], body: list[int]) -> list[int]:
    """Closing rows such as "Mean", whose numbers would pass for one more measurement."""
    leading = {i: next(filter(None, rows[i])) for i in body[-_CLOSING_ROWS:]}
    # A word that comes twice is a name, such as that of a bridge SD.
    found = [
        i
        for i, word in leading.items()
        if fold(word) in _SUMMARIES and sum(word in rows[other] for other in body) == 1
    ]
    return found if len(found) < len(body) else []


def _joined_header(source: str, header: Row, below: Row, wanted: Wanted) -> Row | None:
    """The header with the units or grades of the row below it; None if that row is data."""
    width = max(len(header), len(below))
    above = [*header, *[""] * (width - len(header))]
    cells = [plain(cell) for cell in below] + [""] * (width - len(below))
    units = [cell.strip(_BRACKETS).strip() for cell in cells]
    found = wanted.found_in(header)
    columns = [column for column in wanted.kind.columns if column.name in found] if wanted.kind else []
    has_sub_grades = False
    for first in (found[column.name][0] for column in columns if column.type == "grade"):
        end = first + 1
        while end < width and above[end] in ("", above[first]) and is_grade_name(cells[end]):
            end += 1
        if end - first > 1 and is_grade_name(cells[first]) and len(set(cells[first:end])) == end - first:
            above[first:end] = [f"{above[first]} {grade}" for grade in cells[first:end]]
            units[first:end] = [""] * (end - first)
            has_sub_grades = True
    if not has_sub_grades:
        if any(_NUMERIC.match(unit) and not unit.startswith("1/") for unit in units if unit != "1"):
            return None
        measured = [(units[i], c.unit) for c in columns if c.type == "quantity" for i in found[c.name]]
        has_unit = any(is_unit_of(unit, to) or (len(unit) > 1 and common_unit(unit)) for unit, to in measured)
        if not has_unit and not _is_all_units(cells):
            return None
    return tuple(_with_unit(source, name, unit) for name, unit in zip(above, units, strict=True))


def _is_all_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell not in ("", "-")]
    return bool(filled) and all(
        cell[0] in _BRACKETS
        or (len(cell) > 1 and common_unit(cell))
        or re.fullmatch("(?i)[ymd/.-]{4,}|西暦", cell)
        for cell in filled
    )


def _with_unit(source: str, name: str, unit: str) -> str:
    if unit in ("", "-") or fold(unit) == fold(name) != "":
        return name
    stated, below = known_unit(split_header(name)[1]), known_unit(unit)
    if stated and below and not same_unit(stated, below):
        raise InputError(
            f"{source}: the header {quoted(name)} has the unit {quoted(unit)} below it. Keep one."
        )
    return name if stated and stated != "%" else f"{split_header(name)[0] if stated else name} ({unit})"
