"""The rules of an owner's register: its scale, its numbering, and inspections that its files repeat."""

import re
from dataclasses import replace

import pandas as pd

from kaburi.inference.errors import InputError
from kaburi.models.common.data.particulars import PARTICULARS
from kaburi.models.common.data.table import Column, Kind
from kaburi.studies.tables.cells.grades import Scale, grade_key
from kaburi.studies.tables.cells.text import BadCell, fold, is_missing, listed, plain, quoted, rows_phrase
from kaburi.studies.tables.cells.unit_names import is_unit_of
from kaburi.studies.tables.files.headers import header_unit
from kaburi.studies.tables.files.owners import matching
from kaburi.studies.tables.files.sheet import Sheet

_COORDINATES = re.compile(r"-?\d+\.\d+\s*,\s*-?\d+\.\d+")
_AREA_UNITS = {"m^2": r"(?:m2|sqm)$", "ft^2": r"(?:ft2|sqft)$"}  # by the end of a folded header


def owners_scale(sheet: Sheet, scale: Scale, notes: list[str], warnings: list[str]) -> Scale:
    """The format's own scale, unless one is given. That one must run the same way."""
    owner, positions = sheet.owner, sheet.fitting.get("grade")
    if not owner or not positions or not (component := owner.component_of(sheet.header[positions[0]])):
        return scale
    choice = " Set component for another." if len(owner.components) > 1 else ""
    notes.append(f"Read as the {owner.name} format, with the grade of the {component}.{choice}")
    if scale.cuts:
        return scale
    if not scale.names:
        return Scale(owner.grades)
    keys = list(map(grade_key, scale.names))
    shared = [key for key in keys if key in owner.grades]
    if not shared or shared != [grade for grade in owner.grades if grade in keys]:
        own = ", ".join(f'"{grade}"' for grade in owner.grades)
        raise InputError(
            f"{sheet.source}: the {owner.name} format grades from {owner.grades[0]} (best) to "
            f"{owner.grades[-1]}, but the scale in use is {listed(scale.names)}. Set the parameter "
            f"states = [{own}] (grades, where there is no model), or group the grades with cuts."
        )
    present = set(map(grade_key, set(sheet.cells(positions[0]))))
    if lost := [grade for grade in owner.grades if grade in present and grade not in keys]:
        warnings.append(
            f"{sheet.source}: rows in the grades {listed(lost)} are left out, as the scale lacks them, "
            "which biases the rates. Add them to the scale, or group the grades with cuts."
        )
    return scale


def structures_only(sheet: Sheet, notes: list[str]) -> Sheet:
    """The structures with their particulars, and without the records of routes that pass under them."""
    sheet = _with_particulars(sheet, notes)
    only = sheet.owner.only if sheet.owner else []
    if not (positions := matching(sheet.header, *only[:1])):
        return sheet
    cells = sheet.cells(positions[0])
    is_own = {cell: grade_key(cell) in (only[1], "") for cell in set(cells)}
    if others := [number for number, cell in zip(sheet.row_numbers, cells, strict=True) if not is_own[cell]]:
        header = quoted(sheet.header[positions[0]])
        notes.append(f"Left out {rows_phrase(others, 10)}: {header} is not {only[1]}, the structure itself.")
        return sheet.take(i for i, cell in enumerate(cells) if is_own[cell])
    return sheet


def _with_particulars(sheet: Sheet, notes: list[str]) -> Sheet:
    """Sizes and traffic matter to a programme alone, so a header that merely looks like one stops no run.

    It is taken if it holds numbers, and left unused if not. One that ``columns`` names is always taken.
    """
    header, fitting = list(sheet.header), dict(sheet.fitting)
    if "grade" not in fitting:
        return sheet
    for column in (each for each in PARTICULARS if each.type == "quantity" and each.name in fitting):
        at, is_named = fitting[column.name][0], column.name in sheet.columns
        written, unit = header_unit(header[at]), _unit_of(header[at], column)
        if not is_named and (unit is None or not _holds_sizes(sheet, at)):
            del fitting[column.name]
            continue
        fitting[column.name] = [at]
        if unit and unit != written and (written or not is_named):
            if not written and not sheet.owner:
                notes.append(f"{quoted(header[at])} has no unit, and is taken to be in {unit}.")
            header[at] += f" ({unit})"
    # xROAD numbers a bridge by its coordinates, which tell a reader nothing.
    number, *names = fitting.get("structure") or [0]
    if (
        names
        and "known_as" not in {*fitting, *sheet.columns}
        and any(map(_COORDINATES.fullmatch, sheet.cells(number)[:20]))
    ):
        fitting["known_as"] = names[:1]
    return replace(sheet, header=tuple(header), fitting=fitting)


def _unit_of(header: str, column: Column) -> str | None:
    """The unit to read a particular in: "-" for a weight, which needs none, and None if it is wrong."""
    written = header_unit(header)
    if not column.unit:
        return "-" if written else ""
    spelt = (unit for unit, ending in _AREA_UNITS.items() if re.search(ending, fold(header)))
    unit = next(spelt, written or column.unit)
    if not written and re.search(r"(?:ft|feet|yd|km2?|ha)$", fold(header)) and unit == column.unit:
        return None
    return unit if is_unit_of(unit, column.unit) and "%" not in unit else None


def _holds_sizes(sheet: Sheet, position: int) -> bool:
    cells = {
        plain(cell) for cell in set(sheet.cells(position)) - {sheet.header[position]} if not is_missing(cell)
    }
    try:
        return bool(cells) and min(map(sheet.number_format.number, cells)) >= 0
    except BadCell:
        return False


def numbered_apart(sheets: list[Sheet]) -> list[Sheet]:
    """Where the sheets cover several regions, each structure's number gets its region's in front."""
    regions = list(map(_regions, sheets))
    if len({cell.lstrip("0") for cells in regions for cell in set(cells) if cell}) < 2:
        return sheets
    return [_prefixed(sheet, cells) if cells else sheet for sheet, cells in zip(sheets, regions, strict=True)]


def _regions(sheet: Sheet) -> list[str]:
    """Each row's region; blank for a row that names no structure, such as a footnote."""
    found = matching(sheet.header, sheet.owner.region) if sheet.owner else []
    if not found or "structure" not in sheet.fitting:
        return []
    pairs = zip(sheet.cells(found[0]), sheet.cells(sheet.fitting["structure"][0]), strict=True)
    return [region if number else "" for region, number in pairs]


def _prefixed(sheet: Sheet, regions: list[str]) -> Sheet:
    at = sheet.fitting["structure"][0]
    rows = tuple(
        (*row[:at], f"{region.lstrip('0')}-{row[at]}", *row[at + 1 :]) if region else row
        for row, region in zip(sheet.rows, regions, strict=True)
    )
    note = "There are several states, so each structure's number has its state in front."
    return replace(sheet, rows=rows, notes=(*sheet.notes, note))


def counted_once(frame: pd.DataFrame, kind: Kind, notes: list[str]) -> pd.DataFrame:
    """Of rows that agree in the kind's ``once`` columns, the latest."""
    if not kind.once or not set(kind.once) <= set(frame):
        return frame
    dates = [each.name for each in kind.columns if each.type == "date" and each.required]
    ordered = frame.sort_values(dates[-1] if dates[-1] in frame else "age", kind="stable")
    is_repeat = ordered.duplicated(list(kind.once), keep="last") & ordered[kind.once[0]].notna()
    if count := int(is_repeat.sum()):
        notes.append(
            f"Left out {count} of {len(frame)} rows whose {' and '.join(kind.once)} a later row repeats: "
            f"each counts once in {kind.name}."
        )
    return frame[~is_repeat.reindex(frame.index)]
