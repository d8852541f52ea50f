"""The rules of an owner's register: its scale, its numbering, and inspections that its files repeat."""

from dataclasses import replace

import pandas as pd

from kaburi.inference.errors import InputError
from kaburi.models.common.data.table import Kind
from kaburi.studies.tables.cells.grades import Scale, grade_key
from kaburi.studies.tables.cells.text import listed, quoted, rows_phrase
from kaburi.studies.tables.files.owners import matching
from kaburi.studies.tables.files.sheet import Sheet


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
    """Without the records of routes that pass under a structure."""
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
    ordered = frame.sort_values(dates[-1], kind="stable")
    is_repeat = ordered.duplicated(list(kind.once), keep="last") & ordered[kind.once[0]].notna()
    if count := int(is_repeat.sum()):
        notes.append(
            f"Left out {count} of {len(frame)} rows whose {' and '.join(kind.once)} a later row repeats: "
            f"each counts once in {kind.name}."
        )
    return frame[~is_repeat.reindex(frame.index)]
