"""Encodings, delimiters, layouts, workbooks and limits."""

import datetime

import openpyxl
import pandas as pd
import pytest
from tables.sample_kinds import COVER, CRACKS, HISTORY, PROFILE

from kaburi.inference.errors import InputError
from kaburi.studies.tables import decode_text, read_records, read_table, to_csv
from kaburi.studies.tables.cells import limits

CLEAN = "core,age (yr),depth (mm),chloride (kg/m^3)\nA,12,5.5,6.125\nA,12,10-20,<0.1\n"
JAPANESE = "コア,経過年数,深さ（ｃｍ）,塩化物イオン量(kg/m3)\nＡ,１２,０．５５,6.125\nA,12,1～2,0.1未満\n"


@pytest.fixture
def workbook(tmp_path):
    def save(sheets, edit=None):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if edit:
            edit(sheet)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp932"])
def test_japanese_file_in_any_encoding_equals_the_clean_one(saved, encoding):
    assert to_csv(read_table(saved(JAPANESE, encoding), PROFILE)) == CLEAN


@pytest.mark.parametrize("text", ["kg/m³", "Brücke Süd", "état", "Smith’s 20 °C", "Größe"])
def test_western_text_is_not_taken_for_japanese(text):
    assert decode_text(text.encode("cp1252"), "study.toml") == text


def test_encoding_that_fits_two_ways_asks_and_the_option_settles_it():
    data = "core\n東".encode("cp932")
    with pytest.raises(InputError, match=r"x\.csv, line 2.*ambiguous.*encoding ="):
        decode_text(data, "x.csv")
    assert decode_text(data, "x.csv", "shift_jis") == "core\n東"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("Мост через реку Южный".encode("cp1251"), "encoding ="),
        ("かぶりと深さ".encode("euc_jp"), "encoding ="),
        ("かぶりと深さ\n".encode() + b"\xff", "line 2.*damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
)
def test_other_bytes_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        decode_text(data, "x.csv")


@pytest.mark.parametrize(
    "text",
    [
        "Core;Age [Years];DEPTH (MM);Chloride / kg/m³\r\nA;12;5,5;6,125\r\nA;12;10–20;< 0,1\r\n",
        "Pier, 2024\n\n,core,age,depth,chloride\n,,yr,(mm),kg/m3\n,A,12,5.5,6.125\n,,\n,A,12,10-20,≤0.1",
        "core\tage_years\tdepth_mm\tchloride_kg_m3\rA\t12\t5.5\t6.125\rA\t12\t10 to 20\t<0.1",
        'sep=|\ncore|age, yr|depth|chloride (g/L)\nA|12|5.5 mm|6125e-3\n"A" |12|1-2 cm|<.1\n',
        "core  age_yr  depth_mm  chloride_kg_m3\nA  12  5.5  6.125\nA  12  10-20  <0.1\n",
    ],
)
def test_layouts_equal_the_clean_file(saved, text):
    assert to_csv(read_table(saved(text), PROFILE)) == CLEAN


def test_one_column_with_title_and_decimal_commas(saved):
    table = read_table(saved("Cover\nSimulated readings\n\nCover (cm)\n4,5\n5\n"), COVER)
    assert table.frame["cover"].to_dict() == {5: 45, 6: 50}
    assert table.simulated
    assert not read_table(saved("# measured, not simulated\ncover (cm)\n4\n"), COVER).simulated


def test_rows_that_are_not_records_are_listed(saved):
    text = "spot,cover (mm)\n#1,40\nspot,cover (mm)\n# rain, 2 days\nb,50\nMean,45\nSource: the owner\n"
    table = read_table(saved(text), COVER)
    assert table.frame["cover"].to_dict() == {2: 40, 5: 50}
    for row, reason in [(3, "header"), (4, "comment"), (6, "summary"), (7, "blank")]:
        assert any(f"({row})" in note and reason in note for note in table.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("cover (mm)\n", "no rows"),
        ("spot,cover (mm)\na,40\nb,45,5\nc,40\n", "row 3: there are more cells"),
        ('spot,cover (mm)\na,40\n"b,45\nc,50\n', "row 3: a quotation mark"),
        ("spot,depth\na,40\n", "no column for cover.*columns =.*'spot', 'depth'"),
        ("cover (cm)\nmm\n4\n", "has the unit 'mm' below"),
        ("PK\x03\x04 cut short", "damaged"),
    ],
)
def test_broken_files_name_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(text), COVER)


def test_missing_file_suggests_its_neighbour(saved):
    with pytest.raises(InputError, match=r"Did you mean 'data\.csv'"):
        read_table(saved("").with_name("dta.csv"), COVER)


def test_choice_of_sheet(workbook):
    sheets = {"About": [["Survey"]], "North": [["cover (mm)"], [40.125]]}
    table = read_table(workbook(sheets), COVER)
    assert table.values("cover").tolist() == [40.125]
    assert "'North'" in table.notes[0]
    path = workbook({**sheets, "South": [["cover (mm)"], [50]]})
    with pytest.raises(InputError, match=r"several filled sheets.*sheet ="):
        read_table(path, COVER)
    assert read_table(path, COVER, sheet="south").values("cover").tolist() == [50]


def test_workbook_with_dates_merged_cells_and_two_header_rows(workbook):
    rows = [
        ["structure", "date", "健全度"],
        [None, None, "Ⅰ", "Ⅱ", "Ⅲ"],
        [101, datetime.date(2014, 4, 1), "○"],
        [None, "H31.4.1", None, None, "○"],
    ]
    table = read_table(workbook({"s": rows}, lambda sheet: sheet.merge_cells("A3:A4")), HISTORY)
    assert to_csv(table) == "structure,date,grade\n101,2014-04-01,1\n101,2019-04-01,3\n"


def test_cell_formatted_as_a_percentage_is_read_as_shown(workbook):
    def format_cells(sheet):
        sheet["C2"].number_format, sheet["C3"].number_format = "0.000%", '0.0"%"'

    path = workbook({"s": [["panels", "cracked", "loss (%)"], [9, 1, 0.04], [9, 1, 4]]}, format_cells)
    assert read_table(path, CRACKS).values("loss") == pytest.approx([0.04, 0.04])


def test_stray_far_cell_is_refused_before_it_fills_memory(workbook):
    path = workbook({"s": [["cover (mm)"], [40]]}, lambda sheet: sheet.cell(1_000_000, 900, "x"))
    with pytest.raises(InputError, match="cells, the limit"):
        read_table(path, COVER)


@pytest.mark.parametrize(
    "limit", ["MAX_FILE_BYTES", "MAX_UNPACKED_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"]
)
def test_limits(saved, workbook, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    book = workbook({"s": [["a", "cover (mm)"], [1, 40]]})
    for path in [book] if limit == "MAX_UNPACKED_BYTES" else [book, saved("a,cover (mm)\n1,40\n")]:
        with pytest.raises(InputError, match="the limit"):
            read_table(path, COVER)


def test_dataframe_with_types_and_a_named_index():
    frame = pd.DataFrame(
        {"date": pd.to_datetime(["2014-04-01", None]), "grade": [2.0, 1.0]},
        index=pd.Index([7, 8], name="structure"),
    )
    table = read_table(frame, HISTORY)
    assert to_csv(table) == "structure,date,grade\n7,2014-04-01,2\n"
    assert "1 row (2)" in table.notes[0]


def test_records_of_no_kind(saved):
    path = saved("Bridges of the north\n\nname;cover;note\n;mm;\nA;4,5\n橋;50;x\n", "cp932")
    assert read_records(path) == [
        (5, {"name": "A", "cover (mm)": "4,5", "note": ""}),
        (6, {"name": "橋", "cover (mm)": "50", "note": "x"}),
    ]
