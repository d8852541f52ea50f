"""Raw rows made ready: text in single quotes rejoined, and an owner's file cut to the columns in use."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from kaburi.studies.tables.cells.text import fold
from kaburi.studies.tables.files.headers import named_headers
from kaburi.studies.tables.files.layout import HEAD_ROWS, Wanted
from kaburi.studies.tables.files.owners import OwnerFormat, matching, owner_of
from kaburi.studies.tables.files.sheet import Row


def narrowed(raw: Iterable[Sequence[str]], wanted: Wanted, dropped: list[str]) -> Iterator[Row]:
    """The rows with their cells stripped. The headers of the columns cut away go into ``dropped``."""
    rest = iter(raw)
    head = [_stripped(row) for row in islice(rest, HEAD_ROWS)]
    if not any(map(any, head)):
        yield from map(_stripped, chain(head, rest))
        return
    start = wanted.header_position(head)
    header, body = head[start], chain(head[start + 1 :], rest)
    yield from head[:start]
    if owner := owner_of(header, wanted.kind):
        kept = _needed(header, owner, wanted)
        dropped += [text for i, text in enumerate(header) if text and i not in kept]
        yield from _owners_rows(header, body, kept, header[matching(header, *owner.marks)[0]])
        return
    yield header
    for row in map(_stripped, body):
        is_quoted = len(row) > len(header) and len(joined := rejoined(row)) == len(header)
        yield joined if is_quoted else row


def _stripped(row: Sequence[str]) -> Row:
    return tuple(map(str.strip, row))


def _needed(header: Row, owner: OwnerFormat, wanted: Wanted) -> list[int]:
    if wanted.keep is None:
        return list(range(_named_width(header)))
    found = wanted.found_in(header)
    named = [i for name in wanted.keep for i in named_headers(header, name)]
    asked = [*wanted.keep, *(name for name, given in wanted.columns.items() if given)]
    if any(name not in found and not named_headers(header, name) for name in asked):
        return list(range(_named_width(header)))  # so that the error can suggest any header
    patterns = [*owner.marks, owner.region, *owner.only[:1], *owner.components.values()]
    own = [i for pattern in patterns for i in matching(header, pattern)]
    # The first cell tells a comment or a summary from a record.
    return sorted({0, *named, *own, *chain.from_iterable(found.values())})


def _named_width(header: Sequence[str]) -> int:
    return max(i + 1 for i, text in enumerate(header) if text)


def _owners_rows(header: Row, body: Iterable[Sequence[str]], kept: list[int], mark: str) -> Iterator[Row]:
    names = tuple(header[i] for i in kept)
    yield names
    positions, width, length = kept, _named_width(header), len(header)
    for row in body:
        if mark in row:  # the next year's file, joined on: its columns may differ
            order = {fold(text): i for i, text in enumerate(row)}
            positions = [order.get(fold(name), sys.maxsize) for name in names]
            width, length = _named_width(row), len(row)
            yield names
            continue
        is_long = len(row) > width
        if len(row) != width:
            row = rejoined(_stripped(row))
        cells = [sys.intern(_unquoted(row[i].strip())) if i < len(row) else "" for i in positions]
        # Every cell after a stray delimiter is in the wrong column, so the row must not pass.
        overflows = any(row[width:]) or (len(row) > length and any(row)) or (is_long and len(row) < width)
        yield (*cells, "…") if overflows else tuple(cells)


def _unquoted(cell: str) -> str:
    return cell[1:-1].strip() if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell


def rejoined(row: Row) -> Row:
    """The row with each text in single quotes as one cell, though it holds commas or apostrophes.

    >>> rejoined(("1", "'US 9", "O'NEILL'", "2"))
    ('1', "'US 9, O'NEILL'", '2')
    """
    cells: list[str] = []
    opened = None
    for cell in row:
        if cell.startswith("'") and (cell != "'" or opened is None):
            opened = len(cells)
        elif cell.endswith("'") and opened is not None:
            cells[opened:] = [", ".join([*cells[opened:], cell])]
            continue
        cells.append(cell)
    return tuple(cells)
