"""What a sheet's headers and cells say for a kind of data, and which columns hold measurements."""

import re
from collections.abc import Iterable
from functools import cached_property

from kaburi.models.common.data.kinds import AGE
from kaburi.models.common.data.table import Column, Kind
from kaburi.studies.tables.cells.text import BadCell, fold, is_missing, plain
from kaburi.studies.tables.cells.unit_names import common_unit, is_unit_of, known_unit
from kaburi.studies.tables.files.headers import header_unit, is_of_names, name_rank, split_header
from kaburi.studies.tables.files.positions import header_value, measured_column
from kaburi.studies.tables.files.sheet import Sheet

# Numbers that say where, when or how a reading was taken, and nothing of the structure's condition.
_CIRCUMSTANCES = re.compile(
    r"[xyz](coord\w*)?|row|col(umn)?|slice|grid|line|span|pier|panel|location|position|station|chainage"
    r"|offset|elevation|height|lat(itude)?|lon(gitude)?|easting|northing|\w*date\w*|year|yeartested"
    r"|(air|ambient|surface)?temp(erature)?|rh|(relative)?humidity"
    r"|(core|sample|specimen)(length|dia(meter)?|mass|weight)"
    r"|[xyz]?座標[xyz]?|緯度|経度|標高|高さ|径間|\w*(位置|年月日|年度|日時)|(調査|測定|採取|試験|点検)[日年]|気温|温度|湿度"
    r"|コア(径|長)|試料(質量|重量)"
)
_SAMPLED_CELLS = 200


def is_reading(column: Column) -> bool:
    """Names, dates, ages and the depth of a slice only place a reading."""
    return column.type not in ("label", "date") and not column.across and column.name != AGE.name


def telling_names(column: Column) -> list[str]:
    return [name for name in (column.name, *column.aliases) if name not in column.vague]


def is_named_in(text: str, column: Column) -> bool:
    words = f" {' '.join(re.split(r'[\W_]+', plain(text).casefold()))} "
    return any(
        re.search(rf" {re.escape(name.casefold().replace('_', ' '))}s? ", words)
        if name.isascii()
        else name in words
        for name in telling_names(column)
    )


class KindFit:
    """A sheet, read as one kind."""

    def __init__(self, kind: Kind, sheet: Sheet) -> None:
        self.kind, self.sheet = kind, sheet
        self.found = {
            column: positions
            for column in kind.columns
            if (positions := self._best(column, sheet.fitting.get(column.name, [])))
        }
        supplied = {column.stands_for or column.name for column in self.found}
        self.absent = [column for column in kind.columns if column.required and column.name not in supplied]
        self.positions = {i for positions in self.found.values() for i in positions}
        # An optional column, such as a mix's ratio, is no evidence beside a required reading.
        readings = [column for column in kind.columns if is_reading(column)]
        self.readings = [column for column in readings if column.required] or readings
        self.read = {i for column in self.readings for i in self.found.get(column, ())}
        self.lacks_readings = not self.read or any(map(is_reading, self.absent))

    def _best(self, column: Column, positions: list[int]) -> list[int]:
        """Beside "carbonation depth", a bare "depth" is of something else."""
        if column.name in self.sheet.columns:
            return positions
        headers = self.sheet.header
        positions = [  # a wide sheet's header has the unit of its depth or age
            i
            for i in positions
            if name_rank(headers[i], column) is None or _suits(header_unit(headers[i]), column)
        ]
        return [i for i in positions if self._tells(column, i)] or positions

    def _tells(self, column: Column, position: int) -> bool:
        header = self.sheet.header[position]
        if column.name in self.sheet.columns:
            return column.name not in column.vague or is_named_in(header, column)
        if name_rank(header, column) is None:  # of a wide sheet, where any reading may be at several ages
            return is_named_in(header, column) or not (AGE in self.kind.columns and header_value(header, AGE))
        has_rare_unit = bool(re.search("[*/]", column.unit) and known_unit(header_unit(header)))
        return has_rare_unit or fold(split_header(header)[0]) not in map(fold, column.vague)

    @cached_property
    def _told(self) -> list[Column]:
        return [column for column, positions in self.found.items() if self._tells(column, positions[0])]

    @property
    def is_named(self) -> bool:
        """Whether a header names a measured quantity that only this kind has."""
        named = (column for column in self._told if column in self.readings and column.type == "quantity")
        return not self.lacks_readings and any(named)

    @property
    def is_laid_out(self) -> bool:
        """Whether it has the kind's grades or counts, which only mean something with its other columns."""
        own = [c for c in self._told if c != AGE and (c.required or c.stands_for or c in self.readings)]
        return not self.lacks_readings and len(own) > 1 and any(column in self.readings for column in own)

    @property
    def is_possible(self) -> bool:
        """Whether it might be this kind, if the user named the columns that it lacks."""
        measured = measured_column(self.kind)
        has_spare = len(self.positions) < sum(map(bool, self.sheet.header))
        is_optional = not self.read and not any(column.required for column in self.readings)
        has_any = self.read or any(column.required for column in self.found)
        return bool(has_any) and not is_optional and (has_spare or measured not in self.absent)

    def outdoes(self, other: "KindFit") -> bool:
        """Whether this reads all that the other does and lacks no more, and is better in one of the two."""
        if not other.positions <= self.positions or len(self.absent) > len(other.absent):
            return False
        return other.positions < self.positions or len(self.absent) < len(other.absent)

    def could_take(self, position: int) -> bool:
        """Whether a column that nothing explains has the unit of a reading that this kind lacks."""
        unit = known_unit(header_unit(self.sheet.header[position]))
        return any(unit and is_reading(c) and c.type == "quantity" and _suits(unit, c) for c in self.absent)


def _suits(written: str, column: Column) -> bool:
    """A unit that is missing or unknown is asked for later. One of another dimension rules the column out."""
    unit = common_unit(written)
    return column.type != "quantity" or not unit or is_unit_of(unit, column.unit)


def measurements(sheet: Sheet, explained: Iterable[int]) -> list[int]:
    """The positions of the other columns whose numbers may bear on the structure's condition."""
    found = []
    for position in sorted(set(range(len(sheet.header))) - set(explained)):
        header = sheet.header[position]
        if (
            is_of_names(header)
            or name_rank(header, AGE) is not None
            or _CIRCUMSTANCES.fullmatch(fold(split_header(header)[0]))
        ):
            continue
        cells = [cell for cell in sheet.cells(position) if not is_missing(cell)][:_SAMPLED_CELLS]
        numbers_rows = not header_unit(header) and cells == [str(i + 1) for i in range(len(cells))]
        if not numbers_rows and 2 * sum(_is_number(cell, sheet) for cell in cells) >= len(cells) > 0:
            found.append(position)
    return found


def _is_number(cell: str, sheet: Sheet) -> bool:
    try:
        unit = sheet.number_format.reading(cell).unit
    except BadCell:
        return bool(
            re.fullmatch(r"[-+\d., ]*\d", cell) and cell.count("-") < 2
        )  # with an unclear decimal mark
    return not unit or (len(unit) > 1 and bool(known_unit(unit))) or unit == "%"
