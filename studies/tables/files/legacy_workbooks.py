"""Which cells of an xls workbook show a percentage. The library that reads its values does not tell.

The layouts are those of Microsoft's specifications MS-CFB (the container) and MS-XLS (its records).
"""

import struct
from collections.abc import Iterator

from kaburi.inference.errors import InputError
from kaburi.studies.tables.files.archives import BUILT_IN_PERCENT_FORMATS, PERCENT, Marks, is_percent_format

_BOF, _EOF, _SHEET, _FORMAT, _STYLE, _NUMBERS = 0x809, 0x0A, 0x85, 0x41E, 0xE0, 0xBD
_ONE_NUMBER = (0x203, 0x27E, 0x06)  # a float, a short number, a formula
_LAST_SECTOR = 0xFFFFFFFA
_SMALL_STREAM, _SMALL_SECTOR = 4096, 64


def inspect_xls(data: bytes, source: str) -> dict[str, Marks]:
    stream = _workbook_stream(data)
    if stream[4:6] != b"\x00\x06":
        raise InputError(f"{source} is older than Excel 97, or is not a workbook. Save it as xlsx or CSV.")
    formats, styles, starts = set(BUILT_IN_PERCENT_FORMATS), [], {}
    for record, body in _records(stream, 0):
        if record == _FORMAT and is_percent_format(_text(body[4:])):
            formats.add(int.from_bytes(body[:2], "little"))
        elif record == _STYLE:
            styles.append(int.from_bytes(body[2:4], "little"))
        elif record == _SHEET:
            starts[_text(body[7:])] = int.from_bytes(body[:4], "little")
    percent = {number for number, style in enumerate(styles) if style in formats}
    return {
        name: {(row, column): PERCENT for row, column, style in _numbers(stream, start) if style in percent}
        for name, start in starts.items()
    }


def _text(body: bytes) -> str:
    return body[1:].decode("utf-16-le" if body[0] & 1 else "latin-1", "replace")


def _numbers(stream: bytes, start: int) -> Iterator[tuple[int, int, int]]:
    """The row, column and style of each number in a sheet."""
    for record, body in _records(stream, start):
        if record in _ONE_NUMBER:
            yield struct.unpack_from("<3H", body)
        elif record == _NUMBERS:
            row, first = struct.unpack_from("<2H", body)
            for i, (style,) in enumerate(struct.iter_unpack("<H4x", body[4:-2])):
                yield row, first + i, style


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The records of the part that starts ``at``, without those of the charts within it."""
    depth = 0
    while True:
        record, size = struct.unpack_from("<2H", stream, at)
        depth += (record == _BOF) - (record == _EOF)
        if depth <= 0:
            return
        if depth == 1:
            yield record, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _integers(data: bytes) -> list[int]:
    return [number for (number,) in struct.iter_unpack("<I", data)]


def _chain(store: bytes, size: int, following: list[int], sector: int) -> bytes:
    pieces: list[bytes] = []
    while sector < _LAST_SECTOR and len(pieces) * size < len(store):  # a damaged chain may be a loop
        pieces.append(store[sector * size : (sector + 1) * size])
        sector = following[sector]
    return b"".join(pieces)


def _workbook_stream(data: bytes) -> bytes:
    size = 1 << min(data[30], 12)
    store = data[size:]
    directory, small_table, more, count = struct.unpack_from("<I8xI4x2I", data, 48)
    tables = _integers(data[76:512])
    for _ in range(min(count, len(store) // size)):
        *listed, more = _integers(store[more * size : (more + 1) * size])
        tables += listed
    following = _integers(b"".join(store[i * size : (i + 1) * size] for i in tables[: len(data) // size]))
    entries = list(struct.iter_unpack("<64sH50x2I4x", _chain(store, size, following, directory)))
    for name, length, start, total in entries:
        if name[: length - 2].decode("utf-16-le", "replace").lower() == "workbook":
            if total >= _SMALL_STREAM:
                return _chain(store, size, following, start)
            small_store = _chain(store, size, following, entries[0][2])
            small_following = _integers(_chain(store, size, following, small_table))
            return _chain(small_store, _SMALL_SECTOR, small_following, start)
    return b""
