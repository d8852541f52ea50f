"""What the XML of an xlsx or ods file tells beyond its values: its extent, percentages and bare formulas."""

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from kaburi.inference.errors import InputError
from kaburi.studies.tables.cells.limits import check_shape, check_size
from kaburi.studies.tables.cells.text import UNSAVED

type Marks = dict[tuple[int, int], str]  # by row and column from 0: PERCENT or UNSAVED

PERCENT = "%"
BUILT_IN_PERCENT_FORMATS = (9, 10, 67, 68)

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c (?=[^<>]*?\br="([A-Z]{1,3})(\d{1,9})")([^<>]*)(?<!/)>')
_STYLE = re.compile(rb'\bs="(\d{1,9})"')
_UNPLACED_CELL = re.compile(rb'<(?:\w+:)?c (?![^<>]*?\br=")[^<>]*?\bs="(\d{1,9})"[^<>]*(?<!/)>')
_BARE_FORMULA = re.compile(
    rb'<(?:\w+:)?c (?![^<>]*\bt="str")[^<>]*?\br="([A-Z]{1,3})(\d{1,9})"[^<>]*>\s*'
    rb"<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*(?:<(?:\w+:)?v\s*(?:/>|></(?:\w+:)?v>)\s*)?</"
)
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"


def is_percent_format(code: str) -> bool:
    """A quoted or escaped % is mere decoration, and does not scale the number."""
    return "%" in re.sub(r'"[^"]*"|[\\_].', "", code)


def inspect_archive(data: bytes, source: str) -> dict[str, Marks]:
    """The marks of each sheet. Refuses a workbook past the limits.

    A sheet is parsed into a full rectangle, which one stray far cell makes huge, so this comes first.
    A cell that shows 0.4% stores 0.004, which under the header "% of cement" would be 100 times too small.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_size(source, sum(member.file_size for member in archive.infolist()), unpacked=True)
        if "xl/workbook.bin" in archive.namelist():
            raise InputError(f"{source} is an xlsb file, whose percentages can't be told. Save it as xlsx.")
        if "content.xml" in archive.namelist():
            return _scan_ods(archive, source)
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
    formats = set(map(str, BUILT_IN_PERCENT_FORMATS)) | {
        each.get("numFmtId", "")
        for each in _elements(archive, "xl/styles.xml", "{*}numFmts/{*}numFmt")
        if is_percent_format(each.get("formatCode", ""))
    }
    styles = _elements(archive, "xl/styles.xml", "{*}cellXfs/{*}xf")
    return {number for number, style in enumerate(styles) if style.get("numFmtId") in formats}


def _scan(archive: zipfile.ZipFile, path: str, styles: set[int], source: str) -> Marks:
    rows, columns, marks = 0, 0, {}
    for chunk in _whole_tags(archive, path):
        if styles and styles.intersection(map(int, _UNPLACED_CELL.findall(chunk))):
            raise InputError(f"{source} has percentages in cells with no address. Open it and save it again.")
        if not (cells := _FILLED_CELL.findall(chunk)):
            continue
        rows = max(rows, *map(int, {cell[1] for cell in cells}))
        columns = max(columns, *map(_column_number, {cell[0] for cell in cells}))
        check_shape(source, rows, columns)
        for letters, row, attributes in cells if styles else ():
            if (style := _STYLE.search(attributes)) and int(style[1]) in styles:
                marks[int(row) - 1, _column_number(letters) - 1] = PERCENT
        for letters, row in _BARE_FORMULA.findall(chunk):
            marks[int(row) - 1, _column_number(letters) - 1] = UNSAVED
    return marks


def _scan_ods(archive: zipfile.ZipFile, source: str) -> dict[str, Marks]:
    sheets: dict[str, Marks] = {}
    marks: Marks = {}
    row = 0
    with archive.open("content.xml") as content:
        for _, element in ElementTree.iterparse(content):
            if element.tag == f"{_TABLE}table":
                sheets[element.get(f"{_TABLE}name", "")], marks, row = marks, {}, 0
            elif element.tag == f"{_TABLE}table-row":
                rows = range(row, row + int(element.get(f"{_TABLE}number-rows-repeated", 1)))
                column, row = 0, rows.stop
                for cell in element:
                    columns = range(column, column + int(cell.get(f"{_TABLE}number-columns-repeated", 1)))
                    column, value_type = columns.stop, cell.get(_VALUE_TYPE)
                    is_bare = not value_type and f"{_TABLE}formula" in cell.attrib and not len(cell)
                    if value_type or is_bare:
                        check_shape(source, row, column)
                    if value_type == "percentage" or is_bare:
                        marks |= {(i, j): UNSAVED if is_bare else PERCENT for i in rows for j in columns}
                element.clear()
    return sheets


def _whole_tags(archive: zipfile.ZipFile, path: str) -> Iterator[bytes]:
    """Pieces that overlap, so that no tag is lost at a cut."""
    tail = b""
    with archive.open(path) as member:
        while chunk := member.read(1 << 22):
            yield tail + chunk
            tail = chunk[-200:]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
