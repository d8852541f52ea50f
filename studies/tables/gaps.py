"""What a file does not say, with the lines that supply it; and the columns that nothing reads."""

import json
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Literal

from kaburi.inference.errors import InputError
from kaburi.models.common.data.kinds import AGE
from kaburi.models.common.data.table import Column, Kind, Table
from kaburi.studies.tables.cells.text import fold, listed, plain, quoted
from kaburi.studies.tables.cells.unit_names import common_unit, converts
from kaburi.studies.tables.files.headers import header_unit, split_header
from kaburi.studies.tables.files.positions import measured_column
from kaburi.studies.tables.files.sheet import Sheet

_DATED = re.compile("date|year|年|日", re.IGNORECASE)
_UNUSED = "Columns not used: "


@dataclass(frozen=True)
class Gap:
    """One thing that must be said before a file can be read.

    ``need`` is "column" if no header holds ``column``, "unit" if its unit is not clear, and else "other".
    ``problem`` is a sentence with the line to add.
    """

    column: str
    need: Literal["column", "unit", "other"]
    problem: str


class IncompleteTable(InputError):
    """A file that can't be read until each of its ``gaps`` is filled."""

    gaps: tuple[Gap, ...] = ()


def incomplete(sheet: Sheet, gaps: Sequence[Gap]) -> IncompleteTable:
    lines = [gap.problem for gap in gaps]
    if any(gap.need == "column" for gap in gaps):
        lines[-1] += f" The headers are {listed(filter(None, (*sheet.header, *sheet.dropped)))}."
    if len(gaps) > 1:
        lines = [f"{sheet.source}: {len(gaps)} things are missing.", *(f"- {line}" for line in lines)]
        for option, need, blank in (("columns", "column", "HEADER"), ("units", "unit", "UNIT")):
            if len(entries := [f'{gap.column} = "{blank}"' for gap in gaps if gap.need == need]) > 1:
                lines.append(f"Together: {option} = {{ {', '.join(entries)} }}")
    error = IncompleteTable("\n".join(lines))
    error.gaps = tuple(gaps)
    return error


def absent_column(sheet: Sheet, kind: Kind, column: Column, readings: int) -> Gap:
    """``readings`` is the number of columns of readings, if the sheet is wide."""
    name = column.name
    taken = {*sheet.used, *(i for positions in sheet.fitting.values() for i in positions)}
    spare = [text for i, text in enumerate(sheet.header) if text and i not in taken]
    value = f"VALUE {column.unit}".strip()
    cure = f'Name it, like columns = {{ {name} = "HEADER" }}'
    if readings and column.across:
        entries = json.dumps([value] * readings)
        cure = f"Give it for each column of readings, like values = {{ {name} = {entries} }}"
    elif column != measured_column(kind):
        cure += f', or give all rows one value, like values = {{ {name} = "{value}" }}'
    elif sheet.owner and len(sheet.owner.components) > 1:
        cure += f', or choose from {listed(sheet.owner.components)}, like component = "NAME"'
    elif len(spare) > 1:
        alike = [text for text in spare if _has_unit_of(text, column)]
        several = json.dumps((alike if len(alike) > 1 else spare)[:12], ensure_ascii=False)
        cure += f", or list several columns of readings, like columns = {{ {name} = {several} }}"
    hint = next((f" Is it {quoted(text)}?" for text in spare if _looks_like(text, column)), "")
    what = column.description.rstrip(".")
    return Gap(name, "column", f"{sheet.source}: there is no column for {name} ({what}). {cure}.{hint}")


def unused_columns(
    sheet: Sheet, kind: Kind, used: Collection[int], settled: Collection[str], *, is_wide: bool
) -> tuple[list[str], list[str], list[str]]:
    """The headers that nothing reads, a note of them, and a warning for each that looks like a column.

    ``settled`` names the columns that the file or the user supplies, or that the user turned off.
    """
    unused, warnings = [], []
    measured = measured_column(kind)
    for i, text in enumerate(sheet.header):
        if i in used or not (text or any(sheet.cells(i))):
            continue
        unused.append(text or f"column {i + 1 - is_wide}")
        alike = [
            column.name
            for column in kind.columns
            if column.name not in settled
            and not column.stands_for
            and (_looks_like(text, column) or (column.required and _has_unit_of(text, column)))
        ]
        if alike and not sheet.owner:
            warnings.append(
                f"{sheet.source}: the column {quoted(text)} is not used, but looks like {alike[0]}. "
                f"If it is, add columns = {{ {alike[0]} = {json.dumps(text, ensure_ascii=False)} }}."
            )
        elif AGE in kind.columns and AGE.name not in settled and _DATED.search(text):
            warnings.append(
                f"{sheet.source}: the column {quoted(text)} is not used, and the readings are taken as made "
                'at the present age. If they are older, add values = { age = "VALUE yr" } or an age column.'
            )
        elif measured and _may_hold_readings(sheet, i, measured, used, is_wide):
            warnings.append(
                f"{sheet.source}: {quoted(unused[-1])} is not used, but may hold more of {measured.name}. "
                f'If so, list every such header, like columns = {{ {measured.name} = ["A", "B"] }}.'
            )
    unused += sheet.dropped
    names = listed(unused, 3 if sheet.owner else 40)
    return unused, [f"{_UNUSED}{names}."] if unused else [], warnings


def beside_others(table: Table, of_sheet: Sequence[Table]) -> Table:
    """The table, no longer calling a column unused that another kind reads from the same sheet."""
    others = [other for other in of_sheet if other.kind != table.kind]
    unused = tuple(header for header in table.unused if all(header in other.unused for other in others))
    if unused == table.unused:
        return table
    stale = [f"{quoted(header)} is not used" for header in table.unused if header not in unused]

    def current(texts: Sequence[str]) -> tuple[str, ...]:
        return tuple(t for t in texts if not t.startswith(_UNUSED) and not any(s in t for s in stale))

    notes = current(table.notes) + (f"{_UNUSED}{listed(unused)}.",) * bool(unused)
    return replace(table, unused=unused, notes=notes, warnings=current(table.warnings))


def _may_hold_readings(sheet: Sheet, i: int, measured: Column, used: Collection[int], is_wide: bool) -> bool:
    text = sheet.header[i]
    if not text:  # the rest of a merged header
        return i - 1 in used and any(cell[:1].isdigit() for cell in sheet.cells(i))
    if is_wide:
        return bool(re.search(r"\d", split_header(text)[0])) or _has_unit_of(text, measured)
    stem = re.sub(r"\d+$", "", fold(split_header(text)[0]))
    return stem != fold(split_header(text)[0]) and stem in map(fold, (measured.name, *measured.aliases))


def _has_unit_of(header: str, column: Column) -> bool:
    unit = common_unit(header_unit(header))
    return bool(unit and column.unit and "%" not in unit and converts(unit, column.unit))


def _looks_like(header: str, column: Column) -> bool:
    name = split_header(header)[0]
    names = [fold(each) for each in (column.name, *column.aliases)]
    words = [fold(word) for word in re.split(r"[\s_]+", plain(name))]
    is_within = any(each in words or (not each.isascii() and each in fold(name)) for each in names)
    return is_within or bool(get_close_matches(fold(name), names, cutoff=0.8))
