"""One cell of a column as a checked value in the core's unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from kaburi.inference.errors import InputError
from kaburi.models.common.data.table import BELOW, EXACT, Column
from kaburi.studies.tables.cells.dates import from_month_year, is_fiscal, is_unknown_date, parse_date
from kaburi.studies.tables.cells.grades import Scale
from kaburi.studies.tables.cells.numerals import NOT_DETECTED, NumberFormat, Numeral
from kaburi.studies.tables.cells.text import UNSAVED, BadCell, is_missing, label, plain, quoted
from kaburi.studies.tables.cells.unit_names import Masses, is_unit_of, known_unit, same_unit

_COUNTED_THINGS = {"", "本", "個", "枚", "件", "橋", "箇所", "pcs"}
_YES_NO = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_LIKE_A_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?-[A-Z][a-z]{2}|[A-Z][a-z]{2}-\d\d|\d\d?月\d\d?日")


class CellValue(NamedTuple):
    """What a cell holds. ``value`` is None if it is blank, ``invalid`` or ``outside`` a scale of grades."""

    value: Any = None
    censoring: int = EXACT
    width: float = 0.0
    assumed: str = ""
    invalid: str = ""
    outside: bool = False


BLANK = CellValue()


@dataclass(frozen=True)
class Conventions:
    """How the cells of one table are to be understood."""

    numbers: NumberFormat
    date_order: str | None
    scale: Scale
    masses: Masses
    detection_limit: object
    missing: Mapping[str, list[str]] = field(default_factory=dict)  # by column, its codes for no value
    month_year: tuple[str, ...] = ()  # headers whose dates are MMYY


def _code(cell: str, numbers: NumberFormat) -> float | str:
    try:
        return numbers.number(plain(cell))
    except BadCell:
        return plain(cell).casefold()


class CellReader:
    """Reads the cells under one header. A fault of the whole column is an InputError."""

    def __init__(self, column: Column, header: str, unit: str, conventions: Conventions) -> None:
        self.column, self.unit, self.conventions = column, unit, conventions
        self._fiscal, self._is_month_year = is_fiscal(header), header in conventions.month_year
        self._codes = {_code(code, NumberFormat(".")) for code in conventions.missing.get(column.name, ())}
        self._maps: dict[str, tuple[float, float]] = {}

    def read(self, cell: str) -> CellValue:
        if cell == UNSAVED:
            return CellValue(
                invalid="is a formula with no saved result. Open the workbook and save it again."
            )
        if self._codes and _code(cell, self.conventions.numbers) in self._codes:
            return BLANK
        if self.column.type == "label":
            return CellValue(label(cell) or None)
        if is_missing(cell):
            return BLANK
        try:
            match self.column.type:
                case "quantity":
                    return self._quantity(cell)
                case "count":
                    return self._count(cell)
                case "date":
                    return self._date(cell)
                case _ if _SPREADSHEET_ERROR.fullmatch(cell):
                    raise BadCell(
                        "is a spreadsheet's error, not a grade. Correct it, or leave the cell blank."
                    )
                case _ if self.conventions.scale.cuts and cell.upper() != "N":
                    return self._index(cell)
                case _:
                    name = self.conventions.scale.name_of(cell)
                    return CellValue(name, outside=name is None)
        except BadCell as error:
            return CellValue(invalid=str(error))

    def linear_map(self, own_unit: str = "") -> tuple[float, float]:
        """Scale and offset to the core's unit, for a cell that carries ``own_unit`` or none."""
        if own_unit not in self._maps:
            column, unit = self.column, self.unit
            if own_unit:
                if not is_unit_of(own_unit, column.unit):
                    measure = f"a unit like {column.unit}" if column.unit else "%"
                    raise BadCell(f"ends in {quoted(own_unit)}, which is not {measure}. Correct it.")
                own = known_unit(own_unit) or ""
                unit = unit if own == "%" and unit and same_unit(own, unit) else own
            if column.unit and not unit:
                raise InputError(
                    f"no unit is given, and none is guessed. Add units = {{ {column.name} = "
                    f'"{column.unit}" }} with the true unit, or head the column like '
                    f"'{column.name} ({column.unit})'."
                )
            self._maps[own_unit] = self.conventions.masses.linear_map(unit, column.unit, column.name)
        return self._maps[own_unit]

    def _index(self, cell: str) -> CellValue:
        index = self.conventions.numbers.number(plain(cell))
        doubt = "an index, though 0 or less may mean that there is none (see the option missing)"
        return CellValue(self.conventions.scale.cut(index), assumed=doubt if index <= 0 else "")

    def _date(self, cell: str) -> CellValue:
        if is_unknown_date(cell):
            return BLANK
        text = from_month_year(cell) if self._is_month_year else cell
        year, assumed = parse_date(text, self.conventions.date_order, fiscal=self._fiscal)
        self._check_range(year)
        return CellValue(year, assumed=assumed)

    def _count(self, cell: str) -> CellValue:
        number = _YES_NO.get(cell.lower())
        reading = (
            Numeral(number) if number is not None else self.conventions.numbers.reading(cell, whole=True)
        )
        is_plain = reading.unit in _COUNTED_THINGS and reading.censoring == EXACT and not reading.width
        if not is_plain or not 0 <= reading.value < 1e15 or reading.value % 1:
            raise BadCell("is not a count. Write a whole number from 0.")
        self._check_range(reading.value)
        return CellValue(reading.value)

    def _quantity(self, cell: str) -> CellValue:
        reading = self._reading(cell)
        if reading.censoring != EXACT and not self.column.censored:
            raise BadCell(f"is a limit, but {self.column.name} takes measured values only. Give the value.")
        if reading.width and not self.column.sliced:
            raise BadCell(f"is a range, but {self.column.name} takes single values only. Give one value.")
        if reading is NOT_DETECTED:
            return CellValue(self._detection_limit(), BELOW)
        scale, offset = self.linear_map(reading.unit)
        value, width = reading.value * scale + offset, reading.width * scale
        self._check_range(value, width / 2)
        return CellValue(value, reading.censoring, width)

    def _reading(self, cell: str) -> Numeral:
        try:
            return self.conventions.numbers.reading(cell)
        except BadCell:
            if self.column.sliced and _LIKE_A_DATE.fullmatch(plain(cell)):
                raise BadCell(
                    "is a date: a spreadsheet may have made it from a slice such as 10-20. "
                    "Format the column as text and type the slice again."
                ) from None
            if self.column.censored and not re.search(r"\d", cell):
                raise BadCell(
                    "has no number. For a value beyond what could be measured write the limit, "
                    "like >40 (the length of the core, say) or <0.1."
                ) from None
            raise

    def _detection_limit(self) -> float:
        given = self.conventions.detection_limit
        if given is None:
            return 0.0
        try:
            limit = NumberFormat(".").reading(str(given))
            if limit.value > 0 and not limit.width and (limit.unit or not self.column.unit):
                scale, offset = self.linear_map(limit.unit)
                return limit.value * scale + offset
        except BadCell:
            pass
        raise InputError(
            f'detection_limit = "{given}" must be above zero and have a unit, like "0.1 {self.column.unit}".'
        )

    def _check_range(self, value: float, half_width: float = 0.0) -> None:
        column = self.column
        slack = 1e-9 * abs(value)  # for rounding in the conversion
        if column.positive and (value <= 0 or value - half_width < -slack):
            bound = "above zero"
        elif column.minimum is not None and value - half_width < column.minimum - slack:
            bound = f"at least {column.minimum:g} {column.unit}"
        elif column.maximum is not None and value + half_width > column.maximum + slack:
            bound = f"at most {column.maximum:g} {column.unit}"
        elif abs(value) > 1e300:
            bound = "a finite number"
        else:
            return
        cure = "Correct it, or check its unit." if column.type == "quantity" else "Correct it."
        raise BadCell(f"is impossible: {column.name} must be {bound.strip()}. {cure}")
