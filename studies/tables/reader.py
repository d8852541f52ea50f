"""From a source to a checked Table of one kind."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kaburi.inference.errors import InputError
from kaburi.models.common.data.electrodes import ELECTRODE, electrode_named, split_electrode
from kaburi.models.common.data.kinds import USUAL_DENSITY
from kaburi.models.common.data.table import Kind, Table, stacked
from kaburi.studies.tables.binding import BoundColumn, TrueUnit, bind, bind_given
from kaburi.studies.tables.cells.grades import Scale
from kaburi.studies.tables.cells.text import BadCell, is_missing, label, plain
from kaburi.studies.tables.cells.unit_names import OF_CONCRETE, Masses, common_unit
from kaburi.studies.tables.cells.values import Conventions
from kaburi.studies.tables.files.headers import (
    Columns,
    as_list,
    by_own_names,
    check_column_names,
    is_of_names,
)
from kaburi.studies.tables.files.loading import Source, load_sheet
from kaburi.studies.tables.files.owners import matching
from kaburi.studies.tables.files.sheet import Sheet
from kaburi.studies.tables.gaps import Gap, absent_column, incomplete, unused_columns
from kaburi.studies.tables.oddities import sheet_oddities, stray_grades, value_oddities
from kaburi.studies.tables.registers import counted_once, numbered_apart, owners_scale, structures_only
from kaburi.studies.tables.screening import usable_rows
from kaburi.studies.tables.selection import select, without_repeats
from kaburi.studies.tables.wide import LongSheet, lengthen


def read_table(
    source: Source | Sequence[Source],
    kind: Kind,
    *,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
    override_units: Mapping[str, str] | None = None,
    values: Mapping[str, object] | None = None,
    defaults: Mapping[str, str] | None = None,
    missing: Mapping[str, object] | None = None,
    across: str | None = None,
    where: Mapping[str, object] | None = None,
    once_per: str | None = None,
    component: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    extra: Sequence[str] = (),
    grades: Sequence[object] | None = None,
    cuts: Sequence[float] | None = None,
    detection_limit: object = None,
    cement_content: object = None,
    concrete_density: object = None,
    skip_invalid: bool = False,
    simulated: bool = False,
) -> Table:
    """The rows of a source as a kind of your own. `kaburi.studies.read` does so for a model's kinds.

    Parameters
    ----------
    source
        A file, a DataFrame or a Sheet; or for condition grades a list of them.
    kind
        The columns to read, with their units and limits.
    defaults
        The structure's own values, with units, for required columns that the source lacks.
    columns, units, override_units, values, missing, across, where, once_per, component, sheet, encoding, \
decimal, date_order, extra, grades, cuts, detection_limit, cement_content, concrete_density, skip_invalid, \
simulated
        As for `kaburi.studies.read`.

    Returns
    -------
    Table
        The rows in the kind's units. Every row left out and every oddity is in its ``notes``.

    Examples
    --------
    >>> from kaburi.models.common.data.table import Column
    >>> sag = Kind("sag", "Deflections", (Column("sag", "quantity", "At mid-span", "mm"),))
    >>> read_table(pd.DataFrame({"Sag (cm)": [1.5]}), sag).values("sag")
    array([15.])
    """
    columns = by_own_names(kind, columns or {})
    values, missing = by_own_names(kind, values or {}), by_own_names(kind, missing or {})
    units, override_units = units or {}, override_units or {}
    named = {"units": units, "override_units": override_units, "values": values, "missing": missing}
    for option, given in (*named.items(), ("across", {across: ""} if across else {})):
        check_column_names(kind, option, given)
    units = {**units, **{name: TrueUnit(unit) for name, unit in override_units.items()}}
    sources = list(source) if isinstance(source, Sequence) and not isinstance(source, str) else [source]
    if not sources or (len(sources) > 1 and not kind.once):
        raise InputError(f"{kind.name} takes one file. Give each file its own [[data]].")

    def chosen_rows(each: Source) -> Sheet:
        loaded = load_sheet(
            each,
            kind,
            columns=columns,
            sheet=sheet,
            encoding=encoding,
            decimal=decimal,
            date_order=date_order,
            component=component,
            keep=[*(where or {}), *as_list(extra)],
        )
        if component and not loaded.owner:
            raise InputError(f"{loaded.source} is in no owner's format that has components. Use columns.")
        notes = list(loaded.notes)
        loaded = structures_only(select(loaded, where or {}, notes) if len(loaded) else loaded, notes)
        loaded = without_repeats(loaded, once_per, notes) if once_per else loaded
        return replace(loaded, notes=tuple(notes))

    def table_of(chosen: Sheet) -> Table:
        notes = list(chosen.notes)
        warnings: list[str] = []
        conventions = Conventions(
            chosen.number_format,
            chosen.date_order,
            owners_scale(chosen, Scale(grades, cuts), notes, warnings),
            Masses(cement_content, USUAL_DENSITY if concrete_density is None else concrete_density),
            detection_limit,
            {name: as_list(codes) for name, codes in missing.items()},
            tuple(chosen.header[i] for i in matching(chosen.header, chosen.owner.month_year))
            if chosen.owner
            else (),
        )
        long = lengthen(chosen, kind, values, across, override_units, notes)
        notes += [
            f"{name} is {v} in every row, as given." for name, v in values.items() if len(as_list(v)) == 1
        ]
        notes += [
            f"Read {name} in {unit}, whatever its header says." for name, unit in override_units.items()
        ]
        bound = _bound_columns(long, kind, units, defaults or {}, conventions, notes)
        if concrete_density is None and any(map(_is_share_of_concrete, bound.values())):
            notes.append(f"% of concrete is taken of {USUAL_DENSITY}. Set concrete_density for another.")
        table = _table(long, kind, bound, as_list(extra), notes, skip_invalid=skip_invalid)
        return replace(
            table,
            simulated=simulated or chosen.simulated,
            warnings=(*warnings, *table.warnings),
            grades=tuple(conventions.scale.names),
        )

    sheets = numbered_apart([chosen_rows(each) for each in sources])
    table = _joined([table_of(each) for each in sheets])
    if all(each.owner and each.owner.yearly for each in sheets):
        notes = list(table.notes)
        table = replace(table, frame=counted_once(table.frame, kind, notes), notes=tuple(notes))
    return table


def _is_share_of_concrete(bound: BoundColumn) -> bool:
    in_cells = (common_unit(cell[cell.index("%") :]) for cell in set(bound.cells) if "%" in cell)
    return bound.reader.unit == OF_CONCRETE or OF_CONCRETE in in_cells


def _bound_columns(
    long: LongSheet,
    kind: Kind,
    units: Mapping[str, str],
    defaults: Mapping[str, str],
    conventions: Conventions,
    notes: list[str],
) -> dict[str, BoundColumn]:
    """Each column that the sheet or an option supplies. All that is missing goes into one error."""
    sheet, bound, gaps = long.sheet, {}, []
    supplied = {*sheet.fitting, *long.given}
    replaced = {column.stands_for for column in kind.columns if column.name in supplied} - supplied
    for column in kind.columns:
        name, cells = column.name, long.given.get(column.name)
        if name in replaced or (column.stands_for and column.stands_for not in replaced):
            continue
        if column.stands_for:
            column = replace(column, required=True)
        try:
            found = None if cells is not None else bind(sheet, column, units.get(name), conventions, notes)
            if not found and cells is None and column.required and name in defaults:
                cells = [defaults[name]] * len(sheet)
                notes.append(
                    f"There is no column for {name}, so it is the structure's own: {defaults[name]}."
                )
            if cells is not None:
                found = bind_given(column, cells, units.get(name), conventions)
        except InputError as error:
            problem = str(error) if cells is None else f"{sheet.source}, {name}: {error}"
            gaps.append(Gap(name, "unit" if "Add units" in problem else "other", problem))
            continue
        if found:
            bound[name] = found
        elif column.required:
            gaps.append(absent_column(sheet, kind, column, len(set(long.origins))))
    if gaps:
        raise incomplete(sheet, gaps)
    return bound | _electrode_of_header(sheet, bound, conventions) if ELECTRODE in kind.columns else bound


def _electrode_of_header(
    sheet: Sheet, bound: dict[str, BoundColumn], conventions: Conventions
) -> dict[str, BoundColumn]:
    """As in "Potential (mV CSE)"."""
    headers = (plain(each.header) for each in bound.values() if each.reader.column.censored)
    name = next((found for header in headers if (found := split_electrode(header)[0])), None)
    if name is None:
        return {}
    for cell in set(bound[ELECTRODE.name].cells if ELECTRODE.name in bound else ()):
        if not is_missing(cell) and electrode_named(plain(cell)) != name:
            raise InputError(
                f"{sheet.source}: the header says {name}, but the electrode is '{cell}'. Correct one."
            )
    return {ELECTRODE.name: bind_given(ELECTRODE, [name] * len(sheet), None, conventions)}


def _table(
    long: LongSheet,
    kind: Kind,
    bound: dict[str, BoundColumn],
    extra: list[str],
    notes: list[str],
    *,
    skip_invalid: bool,
) -> Table:
    sheet = long.sheet
    kept = usable_rows(sheet, kind, bound, notes, skip_invalid=skip_invalid)
    data: dict[str, Any] = {}
    used = set(sheet.used)
    for name, each in bound.items():
        data |= _arrays(each, kept)
        if name not in long.given:
            fitting = sheet.fitting.get(name, [])
            is_one_of_several = each.reader.column.type == "label"
            used.update(i for i in fitting if not is_one_of_several or sheet.header[i] == each.header)
        if each.reader.column.type == "grade" and not each.reader.conventions.scale.names:
            notes += stray_grades(name, [value.value for value in each.values], sheet.row_numbers)
    for name in extra:
        used.add(position := sheet.position(name, "extra"))
        if name not in data:
            data[name] = _extra(sheet, position, kept)
        elif position not in sheet.fitting.get(name, ()):
            raise InputError(
                f"{sheet.source}: extra names '{name}', as {kind.name} does. Rename that column."
            )
    frame = pd.DataFrame(data, index=pd.Index([sheet.row_numbers[i] for i in kept], dtype=np.int64))
    # Yearly files repeat rows by design.
    if not (sheet.owner and sheet.owner.yearly):
        notes += sheet_oddities(sheet.take(kept), is_wide=bool(long.origins))
    notes += value_oddities(frame, kind)
    if long.origins:
        frame.index = pd.Index([f"{sheet.row_numbers[i]} ({long.origins[i]})" for i in kept])
    if sheet.owner:
        used.update(
            i for each in (sheet.owner.region, *sheet.owner.only[:1]) for i in matching(sheet.header, each)
        )
    settled = {*sheet.fitting, *sheet.columns, *long.given}
    unused, listing, warnings = unused_columns(sheet, kind, used, settled, is_wide=bool(long.origins))
    all_notes = (*notes, *listing, *warnings)
    return Table(kind, frame, sheet.source, all_notes, warnings=tuple(warnings), unused=tuple(unused))


def _joined(tables: list[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    names = [table.source for table in tables]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    if len({table.grades for table in tables}) > 1:
        raise InputError(f"{', '.join(names)} do not share one scale of grades. Read them apart.")
    parts = [
        replace(table, source=name, notes=tuple(f"{name}: {note}" for note in table.notes))
        for name, table in zip(names, tables, strict=True)
    ]
    return stacked(parts, ", ".join(names) if len(names) < 4 else f"{names[0]} to {names[-1]}")


def _arrays(bound: BoundColumn, kept: list[int]) -> dict[str, Any]:
    column = bound.reader.column
    values = [bound.values[i] for i in kept]
    held = [each.value for each in values]
    if column.type in ("label", "grade"):
        return {column.name: pd.array(held, dtype="str")}
    is_whole = column.type == "count" and None not in held
    arrays = {column.name: np.array(held, dtype=np.int64 if is_whole else float)}
    if column.censored:
        arrays[f"{column.name}_censored"] = np.array([each.censoring for each in values], dtype=np.int64)
    if column.sliced:
        arrays[f"{column.name}_width"] = np.array([each.width for each in values], dtype=float)
    return arrays


def _extra(sheet: Sheet, position: int, kept: list[int]) -> Any:
    """Floats if every filled cell is a number and no two names would become one; else text."""
    everything = sheet.cells(position)
    cells = [everything[i] for i in kept]
    try:
        numbers = {
            cell: np.nan if is_missing(cell) else sheet.number_format.ratio(plain(cell))
            for cell in set(cells)
        }
    except BadCell:
        numbers = {}
    filled = [number for number in numbers.values() if not np.isnan(number)]
    if not numbers or (is_of_names(sheet.header[position]) and len(set(filled)) < len(filled)):
        return pd.array([label(cell) or None for cell in cells], dtype="str")
    return np.array([numbers[cell] for cell in cells], dtype=float)
