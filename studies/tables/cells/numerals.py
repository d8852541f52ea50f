"""Numbers as people type them: decimal marks, digit groups, limits, slices and units."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from kaburi.models.common.data.table import ABOVE, BELOW, EXACT
from kaburi.studies.tables.cells.limits import MAX_VALUE_LENGTH
from kaburi.studies.tables.cells.text import BadCell, plain

_DIGITS = r"(?:\d{1,3}(?:[ ']\d{3})+(?!\d)(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)"
_NUMBER = rf"[-+]?{_DIGITS}(?:[eE][-+]?\d+)?"
_UNIT = r"(?:[^\W\d]|[%°\"]).*?"
_WHOLE_CELL = re.compile(_NUMBER)
_SINGLE = re.compile(rf"({_NUMBER})\s*({_UNIT})?")
_SLICE = re.compile(rf"({_NUMBER})\s*([a-zA-Z]*?)\s*(?:-|~|ー|to)\s*({_NUMBER})\s*({_UNIT})?")
_ORDINARY = re.compile(r"-?\d{1,30}(?:\.\d{1,30})?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_LIMITS = (
    (BELOW, re.compile(r"(?:<=?|≤|≦|less than|below)\s*(.+)|(.+?)\s*(?:未満|以下)", re.IGNORECASE)),
    (ABOVE, re.compile(r"(?:>=?|≥|≧|more than|over)\s*(.+)|(.+?)\s*(?:以上|超|\+)", re.IGNORECASE)),
)
_NOT_DETECTED = re.compile(
    r"n\.?\s?d\.?|b\.?d\.?l\.?|not detected|<\s*(?:lod|loq|dl)|"
    r"不検出|未検出|検出せず|(?:検出|定量)(?:限界|下限)値?(?:未満|以下)",
    re.IGNORECASE,
)
_NO_NUMBER = "is not a number. Correct it, or leave the cell blank."
_OTHER = {".": ",", ",": "."}


class Numeral(NamedTuple):
    """A cell's number before conversion: the midpoint of a slice, or the limit of a censored value."""

    value: float
    unit: str = ""
    censoring: int = EXACT
    width: float = 0.0


NOT_DETECTED = Numeral(0.0, censoring=BELOW)


def _mark_shown(digits: str) -> str | None:
    """The decimal mark that a number shows beyond doubt."""
    marks = re.findall("[.,]", digits)
    if not marks or _EITHER_WAY.fullmatch(digits):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:
        return _OTHER[marks[0]] if _GROUPED[marks[0]].fullmatch(digits) else None
    return str(marks[-1])


def decimal_marks(cells: Iterable[str], *, whole_cells: bool = False) -> list[str]:
    """The decimal marks that the cells show beyond doubt, the commoner first."""
    votes: Counter[str] = Counter()
    for cell in cells:
        # Once the point is well established, only a comma is news.
        is_plain = cell.isascii() and "," not in cell
        if len(cell) > MAX_VALUE_LENGTH or (is_plain and ("." not in cell or votes["."] > votes[","] + 1000)):
            continue
        text = plain(cell)
        if whole_cells and not _WHOLE_CELL.fullmatch(text):
            continue
        for digits in re.findall(r"\d[\d.,]*\d", text):
            if mark := _mark_shown(digits):
                votes[mark] += 1
    return [mark for mark, _ in votes.most_common()]


def rounding(cell: str) -> float:
    """Half a unit in the last written place."""
    match = re.search(r"[.,](\d+)(?:[eE]([-+]?\d{1,2}))?", plain(cell))
    return 0.5 * 10.0 ** (int(match[2] or 0) - len(match[1])) if match else 0.5


@dataclass(frozen=True)
class NumberFormat:
    """A file's decimal mark, None if it is unknown.

    In a ``typed`` source a point is always decimal. A ``mixed`` one uses the other mark too, here and there.
    """

    decimal: str | None = "."
    typed: bool = False
    mixed: bool = False

    def ratio(self, text: str) -> float:
        return self.number(text[:-1].strip()) / 100 if text.endswith("%") else self.number(text)

    def number(self, text: str, *, whole: bool = False) -> float:
        if not _WHOLE_CELL.fullmatch(text):
            raise BadCell(_NO_NUMBER)
        digits, _, exponent = re.sub("[ ']", "", text).lower().partition("e")
        mark = self._mark(digits, whole=whole, scientific=bool(exponent))
        integer, _, fraction = digits.partition(mark)
        group = _OTHER[mark]
        if re.search(r"\D", fraction) or (group in integer and not _GROUPED[group].fullmatch(integer)):
            if _mark_shown(digits) == group:
                raise BadCell(
                    f'has the decimal mark "{group}", but the file is read with "{mark}". '
                    f'Use one mark throughout, or set decimal = "{group}".'
                )
            raise BadCell(_NO_NUMBER)
        value = float(f"{integer.replace(group, '')}.{fraction}e{exponent or 0}")
        if not math.isfinite(value):
            raise BadCell("is too large a number. Correct it.")
        return value

    def _mark(self, digits: str, *, whole: bool, scientific: bool) -> str:
        if self.typed and "," not in digits and digits.count(".") == 1:
            return "."
        if self.decimal and not (self.mixed and (whole or _OTHER[self.decimal] in digits)):
            return self.decimal
        if not _EITHER_WAY.fullmatch(digits):
            return _mark_shown(digits) or "."
        if scientific:
            return digits[-4]
        if whole and not digits.endswith("000"):
            return _OTHER[digits[-4]]
        raise BadCell(
            f'is ambiguous: "{digits[-4]}" may be the decimal mark or group thousands. '
            'Set decimal = "." or decimal = ",".'
        )

    def reading(self, cell: str, *, whole: bool = False) -> Numeral:
        if self.decimal == "." and not whole and _ORDINARY.fullmatch(cell):
            return Numeral(float(cell))
        if len(cell) > MAX_VALUE_LENGTH:
            raise BadCell(_NO_NUMBER)
        text = plain(cell).removeprefix("'")
        if _NOT_DETECTED.fullmatch(text):
            return NOT_DETECTED
        censoring = EXACT
        for side, pattern in _LIMITS:
            if match := pattern.fullmatch(text):
                censoring, text = side, match[1] or match[2]
                break
        match = _SLICE.fullmatch(text)
        if match and censoring == EXACT and match[2].lower() != "e":  # 1e-3 is no slice
            return self._slice(match)
        if not (single := _SINGLE.fullmatch(text)):
            return Numeral(self.number(text))
        return Numeral(self.number(single[1], whole=whole), single[2] or "", censoring)

    def _slice(self, match: re.Match[str]) -> Numeral:
        start, end = self.number(match[1]), self.number(match[3])
        if end <= start or match[2] not in ("", match[4]):
            raise BadCell("is not a range. Write the lower end first and one unit, like 10-20.")
        return Numeral((start + end) / 2, match[4] or "", EXACT, end - start)
