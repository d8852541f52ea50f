"""What an xlsx file's XML tells beyond its values: its extent, and which cells show a percentage."""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from kaburi.studies.tables.cells.limits import check_shape, check_size

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c (?=[^<>]*?\br="([A-Z]{1,3})(\d{1,9})")([^<>]*)(?<!/)>')
_STYLE = re.compile(rb'\bs="(\d{1,9})"')
_BUILT_IN_PERCENT_FORMATS = {"9", "10"}


def inspect_archive(data: bytes, source: str) -> dict[str, set[tuple[int, int]]]:
    """The row and column, from 0, of each sheet's percentages. Refuses a workbook past the limits.

    A sheet is parsed into a full rectangle, which one stray far cell makes huge, so this comes first.
    A cell that shows 0.4% stores 0.004, which under the header "% of cement" would be 100 times too small.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(source, sum(member.file_size for member in archive.infolist()), unpacked=True)
        styles = _percent_styles(archive)
        return {name: _scan(archive, path, styles, source) for name, path in _sheet_paths(archive).items()}


def _elements(archive: zipfile.ZipFile, path: str, query: str) -> list[ElementTree.Element]:
    return ElementTree.fromstring(archive.read(path)).findall(query) if path in archive.namelist() else []


def _sheet_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    links = _elements(archive, "xl/_rels/workbook.xml.rels", "{*}Relationship")
    targets = {link.get("Id"): link.get("Target", "").removeprefix("/").removeprefix("xl/") for link in links}
    paths = {
        sheet.get("name", ""): f"xl/{targets.get(value)}"
        for sheet in _elements(archive, "xl/workbook.xml", "{*}sheets/{*}sheet")
        for key, value in sheet.items()
        if key.endswith("}id")
    }
    present = set(archive.namelist())
    return {name: path for name, path in paths.items() if path in present}


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    formats = _BUILT_IN_PERCENT_FORMATS | {
        each.get("numFmtId", "")
        for each in _elements(archive, "xl/styles.xml", "{*}numFmts/{*}numFmt")
        # A quoted or escaped % is mere decoration, and does not scale the number.
        if "%" in re.sub(r'"[^"]*"|[\\_].', "", each.get("formatCode", ""))
    }
    styles = _elements(archive, "xl/styles.xml", "{*}cellXfs/{*}xf")
    return {number for number, style in enumerate(styles) if style.get("numFmtId") in formats}


def _scan(archive: zipfile.ZipFile, path: str, styles: set[int], source: str) -> set[tuple[int, int]]:
    rows, columns, percentages = 0, 0, set()
    for chunk in _whole_tags(archive, path):
        if not (cells := _FILLED_CELL.findall(chunk)):
            continue
        rows = max(rows, *map(int, {cell[1] for cell in cells}))
        columns = max(columns, *map(_column_number, {cell[0] for cell in cells}))
        check_shape(source, rows, columns)
        for letters, row, attributes in cells if styles else ():
            if (style := _STYLE.search(attributes)) and int(style[1]) in styles:
                percentages.add((int(row) - 1, _column_number(letters) - 1))
    return percentages


def _whole_tags(archive: zipfile.ZipFile, path: str) -> Iterator[bytes]:
    """Pieces that overlap, so that no tag is lost at a cut."""
    tail = b""
    with archive.open(path) as member:
        while chunk := member.read(1 << 22):
            yield tail + chunk
            tail = chunk[-200:]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
