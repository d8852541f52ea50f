"""Rows of a CSV or TSV text, whose delimiter is the one that best reveals the header."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from kaburi.inference.errors import InputError
from kaburi.studies.tables.cells.limits import check_shape
from kaburi.studies.tables.files.layout import HEAD_ROWS, Wanted
from kaburi.studies.tables.files.sheet import Row

_DELIMITERS = (",", "\t", ";", "|", "，")
_SAMPLE_LENGTH = 200_000


def delimited_rows(text: str, source: str, wanted: Wanted) -> tuple[list[Row], str]:
    """The rows, as a spreadsheet would number them, and the delimiter."""
    check_shape(source, max(text.count("\n"), text.count("\r")), 1)
    if declared := re.match(r'"?sep=([^\r\n"])"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _best_delimiter(text[:_SAMPLE_LENGTH], wanted)
    rows: list[Row] = []
    try:
        _collect(rows, _rows(text, delimiter, strict=True), source)
    except csv.Error:
        # Text after a closing quote does no harm; a quote left open swallows the rows below.
        broken, rows = len(rows), []
        with suppress(csv.Error):
            _collect(rows, _rows(text, delimiter, strict=False), source)
            if not any("\n" in cell or "\r" in cell for row in rows[broken:] for cell in row):
                return rows, delimiter
        raise InputError(
            f'{source}, row {broken + 1}: a quotation mark (") is not closed, or a cell is longer than '
            f"{csv.field_size_limit():,} characters. Correct that cell."
        ) from None
    return rows, delimiter


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    lines = io.StringIO(text, newline="")
    for cells in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict):
        yield tuple(map(str.strip, cells))


def _collect(rows: list[Row], found: Iterator[Row], source: str) -> None:
    widest = 0
    for row in found:
        rows.append(row)
        if len(row) > widest or len(rows) % 1000 == 0:
            widest = max(widest, len(row))
            check_shape(source, len(rows), widest)


def _best_delimiter(sample: str, wanted: Wanted) -> str:
    ranks = {mark: _rank(sample, mark, wanted) for mark in _DELIMITERS if mark in sample or mark in ",\t"}
    best = max(ranks, key=ranks.__getitem__)
    # Spaces occur inside headers too, so they must line up in every row to count.
    if not ranks[best][0] and (spaced := _rank(sample, " ", wanted))[0] > 1 and spaced[3] == 1:
        return " "
    return best


def _rank(sample: str, delimiter: str, wanted: Wanted) -> tuple[int, int, bool, float, int]:
    rows: list[Row] = []
    with suppress(csv.Error):
        rows.extend(islice(_rows(sample, delimiter, strict=False), HEAD_ROWS + 20))
    if not any(map(any, rows)):
        return 0, 0, False, 0.0, 0
    start = wanted.header_position(rows)
    width = len(rows[start])
    aligned = [len(row) == width for row in rows[start:] if any(row)]
    share = sum(aligned) / len(aligned)
    return *wanted.fit(rows[start]), width > 1 and share > 0.5, share, width
