"""Things in a table that are possible, and so are kept, but that its owner should look at."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date
from itertools import pairwise

import pandas as pd

from kaburi.models.common.data.table import Kind
from kaburi.studies.tables.cells.text import listed, rows_phrase
from kaburi.studies.tables.files.sheet import Sheet


def sheet_oddities(sheet: Sheet, *, is_wide: bool) -> Iterator[str]:
    seen = set()
    repeated, multi_line, short = [], [], []
    named_width = max((i + 1 for i, name in enumerate(sheet.header) if name), default=0)
    for number, row in zip(sheet.row_numbers, sheet.rows, strict=True):
        if row in seen:
            repeated.append(number)
        seen.add(row)
        if "\n" in (text := "".join(row)) or "\r" in text:
            multi_line.append(number)
        if len(row) < named_width:
            short.append(number)
    if sheet.number_format.mixed:
        mark = sheet.number_format.decimal
        yield f"The file mixes decimal points and commas; a number such as 1{mark}234 is read as a decimal."
    # In a bare list of readings, equal rows are to be expected.
    if repeated and named_width > 2 and not is_wide:
        yield f"Kept {rows_phrase(repeated, 20)} with every cell the same as in an earlier row."
    if multi_line:
        yield f"A cell runs over several lines in {rows_phrase(multi_line, 20)}; each counts as one row."
    if short:
        yield f"There are fewer cells than headers in {rows_phrase(short, 20)}; the last are taken as blank."


def value_oddities(frame: pd.DataFrame, kind: Kind) -> Iterator[str]:
    present = [column for column in kind.columns if column.name in frame]
    dates = [column.name for column in present if column.type == "date"]
    for name in dates:
        yield from _crowded_year(frame[name])
        if len(future := frame.index[frame[name] >= date.today().year + 1]):
            yield f"{name} is in the future in {rows_phrase(future, 20)}."
    # By whole years, since a bare year stands for its middle.
    for first, second in pairwise(name for name in dates if name != "rebuilt"):  # that may be at any time
        if len(backwards := frame.index[frame[first] // 1 > frame[second] // 1]):
            yield f"{second} is earlier than {first} in {rows_phrase(backwards, 20)}."
    for column in present:
        if column.type == "label":
            yield from _similar_labels(frame[column.name])


def _crowded_year(dates: pd.Series) -> Iterator[str]:
    """Registers often put one year wherever the true one is unknown."""
    counts = Counter(dates.dropna().astype(int).tolist())
    if len(counts) < 15:  # inspections bunch in a few years by design
        return
    (year, most), (_, next_most) = counts.most_common(2)
    if most >= max(10, 3 * next_most, 0.05 * counts.total()):
        yield (
            f"{dates.name} is {year} in {most} of {counts.total()} rows, and no other year has more than "
            f"{next_most}. It may be a stand-in for an unknown year; those rows are kept."
        )


def stray_grades(name: str, grades: Sequence[str | None], row_numbers: Sequence[int]) -> Iterator[str]:
    """With no scale to go by: words among numerals, and a few numerals far above the rest."""
    counts = Counter(filter(None, grades))
    numerals = sorted((grade for grade in counts if grade.isdecimal() and len(grade) < 10), key=int)
    if 2 * sum(counts[grade] for grade in numerals) <= counts.total():
        return
    stray = set(counts) - {*numerals, "sound"}
    gap = next((i for i, (a, b) in enumerate(pairwise(numerals), 1) if int(b) - int(a) >= 4), len(numerals))
    if sum(counts[grade] for grade in numerals[gap:]) < 0.1 * counts.total():
        stray.update(numerals[gap:])
    if stray:
        rows = rows_phrase((n for n, grade in zip(row_numbers, grades, strict=True) if grade in stray), 20)
        yield (
            f"{name} is {listed(sorted(stray), 10)} in {rows}, unlike the other grades and perhaps "
            "outside the scale. Give the scale to leave such rows out."
        )


def _similar_labels(labels: pd.Series) -> Iterator[str]:
    spellings: dict[str, list[str]] = {}
    for name in labels.dropna().unique().tolist():
        spellings.setdefault("".join(name.casefold().split()), []).append(name)
    if alike := [name for names in spellings.values() if len(names) > 1 for name in names]:
        yield f"{labels.name} has names that differ only in case or spaces, kept apart: {listed(alike, 10)}."
