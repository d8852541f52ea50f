"""Tables as people save them, read into checked rows in the core's units."""

from kaburi.studies.tables.decoding import decode_text
from kaburi.studies.tables.headers import split_header
from kaburi.studies.tables.loading import load_sheet, read_records
from kaburi.studies.tables.reader import read_table
from kaburi.studies.tables.sheet import Sheet
from kaburi.studies.tables.text import safe_cell
from kaburi.studies.tables.writer import to_csv

__all__ = [
    "Sheet",
    "decode_text",
    "load_sheet",
    "read_records",
    "read_table",
    "safe_cell",
    "split_header",
    "to_csv",
]
