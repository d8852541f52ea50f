"""Headers that are themselves a value, such as "0-10 mm", "28 d" or "2019", as in a wide sheet."""

import re
from collections.abc import Mapping, Sequence

from kaburi.models.common.data.table import Column, Kind
from kaburi.studies.tables.cells.limits import MAX_VALUE_LENGTH
from kaburi.studies.tables.cells.text import fold, plain
from kaburi.studies.tables.cells.unit_names import common_unit, converts
from kaburi.studies.tables.files.headers import name_rank, split_header

_NUMBER = r"\d+(?:[.,]\d+)?"
_AMOUNT = re.compile(
    rf"(?<![A-Za-z\d.,^<>≤≥-])({_NUMBER}(\s*[a-z]{{0,2}}\s*(?:-|~|to)\s*{_NUMBER})?)"
    r"(?:[\s_]*[(\[]?([^\W\d_]+|\")[)\]]?)?"
)
_YEAR = re.compile(
    r"(?i)(?:fy\s*)?(?<![\d.])(?:19|20)\d\d(?:[-/]\d\d?){0,2}(?:年度?)?(?![\d.])"
    r"|(?:平成|令和|(?<![a-z])[hr])(?:\d\d?|元)(?!\d)(?:年度?)?"
)


def header_value(header: str, column: Column, *, bare: bool = False) -> tuple[str, str] | None:
    """The value of ``column`` that a header states, and the rest of the header.

    A single number with no unit counts only if ``bare``, since every row of data has those.
    """
    text = plain(header[:MAX_VALUE_LENGTH])
    if column.type == "date":
        year = _YEAR.search(text)
        return (year[0], _without(text, *year.span())) if year else None
    if not (match := _AMOUNT.search(text)):
        return None
    if match[3] and (unit := common_unit(match[3])) and "%" not in unit and converts(unit, column.unit):
        return f"{match[1]} {match[3]}", _without(text, *match.span())
    if column.sliced and (match[2] or (bare and match[1] == text)):
        return match[1], _without(text, *match.span(1))
    return None


def _without(text: str, start: int, end: int) -> str:
    before, after = text[:start].rstrip(" _"), text[end:].strip(" _")
    if before.endswith(("(", "[")):
        before, after = before[:-1], after.lstrip(")]")
    return f"{before} {after}".strip()


def rest_unit(rest: str) -> str:
    """The unit in what is left of a header, which may have no name."""
    return split_header(f"value {rest}")[1]


def measured_column(kind: Kind) -> Column | None:
    """The column that a wide sheet repeats."""
    measured = [each for each in kind.columns if each.required and (each.censored or each.type == "grade")]
    return measured[0] if len(measured) == 1 else None


def spread_headers(header: Sequence[str], kind: Kind, fitting: Mapping[str, list[int]]) -> list[int]:
    """The positions of two or more headers that each hold the measured column at a depth, age or year."""
    if not (measured := measured_column(kind)):
        return []
    for column in kind.columns:
        if column.across and not fitting.get(column.name):
            stated = {i: found for i, text in enumerate(header) if (found := header_value(text, column))}
            positions = [i for i, (_, rest) in stated.items() if _names_no_other(rest, measured)]
            if len(positions) > 1 and set(fitting.get(measured.name, ())) <= set(positions):
                return positions
    return []


def _names_no_other(rest: str, measured: Column) -> bool:
    is_unit_alone = split_header(f"value {rest}")[0] == "value"
    return not fold(rest) or is_unit_alone or name_rank(rest, measured) is not None
