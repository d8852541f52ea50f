"""Rows of a CSV or TSV text, whose delimiter is the one that best reveals the header."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from kaburi.inference.errors import InputError
from kaburi.studies.tables.cells.limits import check_shape
from kaburi.studies.tables.files.layout import HEAD_ROWS, Wanted, with_header
from kaburi.studies.tables.files.narrowing import narrowed
from kaburi.studies.tables.files.sheet import Row

_DELIMITERS = (",", "\t", ";", "|", "，")
_SAMPLE_LENGTH = 200_000
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")  # StringIO would hold four bytes for each character


def delimited_rows(text: str, source: str, wanted: Wanted, dropped: list[str]) -> tuple[list[Row], str]:
    """The rows, as a spreadsheet would number them, and the delimiter."""
    check_shape(source, max(text.count("\n"), text.count("\r")), 1)
    if declared := re.match(r'"?sep=([^\r\n"])"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _best_delimiter(text[:_SAMPLE_LENGTH], wanted)
    rows: list[Row] = []
    widest = 0
    for row in narrowed(_checked_rows(text, delimiter, source), wanted, dropped):
        rows.append(row)
        if len(row) > widest or len(rows) % 1000 == 0:
            widest = max(widest, len(row))
            check_shape(source, len(rows), widest)
    return rows, delimiter


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[list[str]]:
    lines = (line[0] for line in _LINE.finditer(text))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _checked_rows(text: str, delimiter: str, source: str) -> Iterator[list[str]]:
    sound = 0
    with suppress(csv.Error):
        for row in _rows(text, delimiter, strict=True):
            yield row
            sound += 1
        return
    # Text after a closing quote does no harm; a quote left open swallows the rows below.
    with suppress(csv.Error):
        for row in islice(_rows(text, delimiter, strict=False), sound, None):
            if any("\n" in cell.strip() or "\r" in cell.strip() for cell in row):
                break
            yield row
        else:
            return
    raise InputError(
        f'{source}, row {sound + 1}: a quotation mark (") is not closed, or a cell is longer than '
        f"{csv.field_size_limit():,} characters. Correct that cell."
    )


def _best_delimiter(sample: str, wanted: Wanted) -> str:
    ranks = {mark: _rank(sample, mark, wanted) for mark in _DELIMITERS if mark in sample or mark in ",\t"}
    best = max(ranks, key=ranks.__getitem__)
    # Spaces occur inside headers too, so they must line up in every row to count.
    fit, _, is_split, *_ = ranks[best]
    if not (fit and is_split) and (spaced := _rank(sample, " ", wanted))[3] == 1:
        is_bare = not is_split and spaced[2] and not re.search(r"[^-+.\d\s]", sample)
        if is_bare or spaced[0] > max(fit, 1) or (spaced[0] and not fit and wanted.columns):
            return " "
    return best


def _rank(sample: str, delimiter: str, wanted: Wanted) -> tuple[int, int, bool, float, int]:
    rows: list[Row] = []
    with suppress(csv.Error):
        head = islice(_rows(sample, delimiter, strict=False), HEAD_ROWS + 20)
        rows.extend(tuple(map(str.strip, row)) for row in head)
    if not any(map(any, rows)):
        return 0, 0, False, 0.0, 0
    rows = list(with_header(rows, wanted)[0])
    start = wanted.header_position(rows)
    width = len(rows[start])
    aligned = [len(row) == width for row in rows[start:] if any(row)]
    share = sum(aligned) / len(aligned)
    return *wanted.fit(rows[start]), width > 1 and share > 0.5, share, width
