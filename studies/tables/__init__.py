"""Tables as people save them, read into checked rows in the core's units."""

from kaburi.studies.tables.cells.text import safe_cell
from kaburi.studies.tables.files.decoding import decode_text
from kaburi.studies.tables.files.headers import split_header
from kaburi.studies.tables.files.loading import load_sheet, read_records
from kaburi.studies.tables.files.sheet import Sheet
from kaburi.studies.tables.gaps import Gap, IncompleteTable
from kaburi.studies.tables.reader import read_table
from kaburi.studies.tables.recognition import KindMatch, find_kinds
from kaburi.studies.tables.writer import to_csv

__all__ = [
    "Gap",
    "IncompleteTable",
    "KindMatch",
    "Sheet",
    "decode_text",
    "find_kinds",
    "load_sheet",
    "read_records",
    "read_table",
    "safe_cell",
    "split_header",
    "to_csv",
]
