"""Numbers, units, dates and grades."""

import pandas as pd
import pytest
from tables.sample_kinds import COVER, CRACKS, HISTORY, INVENTORY, PROFILE

from kaburi.inference.errors import InputError
from kaburi.models.common.data.table import ABOVE, BELOW, EXACT
from kaburi.studies.tables import read_table, split_header, to_csv


def profile(header="chloride (kg/m3)", cells=(1,), depth=5, **options):
    frame = pd.DataFrame({"core": "A", "age (yr)": 10, "depth (mm)": depth, header: list(cells)})
    return read_table(frame, PROFILE, **options)


def history(dates="2020", cells=(1,), **options):
    grades = list(cells) * (len(dates) if isinstance(dates, list) else 1)
    return read_table(pd.DataFrame({"structure": "A", "date": dates, "grade": grades}), HISTORY, **options)


@pytest.mark.parametrize(
    ("header", "parts"),
    [
        ("Depth (mm)", ("Depth", "mm")),
        ("深さ【ｃｍ】", ("深さ", "cm")),
        ("かぶりmm", ("かぶり", "mm")),
        ("depth/mm", ("depth", "mm")),
        ("depth in mm", ("depth", "mm")),
        ("depth_in", ("depth", "in")),
        ("chloride_pcy", ("chloride", "lb/yd^3")),
        ("chloride_pct_cement", ("chloride", "% of cement")),
        ("diffusion, cm^2/s", ("diffusion", "cm^2/s")),
        ("design_cover", ("design_cover", "")),
        ("cover_min", ("cover_min", "")),
        ("w/c", ("w/c", "")),
    ],
)
def test_split_header(header, parts):
    assert split_header(header) == parts


@pytest.mark.parametrize(
    ("header", "options", "expected"),
    [
        ("Chloride (lb/yd³)", {}, 0.45359237 / 0.9144**3),
        ("chloride", {"units": {"chloride": "pcy"}}, 0.45359237 / 0.9144**3),
        ("chloride (% by mass of binder)", {"cement_content": "350 kg/m3"}, 3.5),
        ("chloride (wt% concrete)", {"concrete_density": "2.3 t/m^3"}, 23),
        ("chloride (%)", {"units": {"chloride": "% of cement"}, "cement_content": "300 kg/m3"}, 3),
    ],
)
def test_chloride_units(header, options, expected):
    assert profile(header, **options).values("chloride") == pytest.approx([expected])


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("chloride", {}, "no unit is given.*units = { chloride"),
        ("chloride (%)", {"cement_content": "300 kg/m3"}, "% of what"),
        ("chloride (% of cement)", {"concrete_density": "2300 kg/m3"}, "cement_content ="),
        ("chloride (% of cement)", {"cement_content": 300}, "cement_content: 300 has no unit"),
        ("chloride (pcy)", {"units": {"chloride": "kg/m^3"}}, "header says pcy"),
        ("chloride (mm)", {}, "does not convert"),
        ("chloride (total)", {}, "'total' is not a known unit"),
        ("chloride (pcy)", {"units": {"chlorid": "pcy"}}, "Did you mean 'chloride'"),
        ("total Cl", {"columns": {"chloride": "totl Cl"}}, "Did you mean 'total Cl'"),
    ],
)
def test_a_unit_is_never_guessed(header, options, message):
    with pytest.raises(InputError, match=message):
        profile(header, **options)


def test_censored_values():
    table = profile(cells=["<0.1", ">40", "N.D.", "不検出", 0])
    assert table.values("chloride").tolist() == [0.1, 40, 0, 0, 0]
    assert table.censoring("chloride").tolist() == [BELOW, ABOVE, BELOW, BELOW, EXACT]
    assert profile(cells=["nd"], detection_limit="50 g/m^3").values("chloride") == pytest.approx([0.05])
    with pytest.raises(InputError, match="detection_limit"):
        profile(cells=["nd"], detection_limit="0.1")


@pytest.mark.parametrize(
    ("cell", "depth", "message"),
    [
        ("-1", 5, r"row 1, column 'chloride \(kg/m3\)': '-1' is impossible"),
        ("beyond the core", 5, "has no number.*>40"),
        ("1e999", 5, "too large"),
        ("1-2", 5, "single values only"),
        ("1.2.3", 5, "not a number"),
        ("3 mm", 5, "not a unit like kg/m"),
        (1, "<5", "measured values only"),
        (1, "20-10", "lower end first"),
        (1, "-5-20", "at least 0"),
        (1, "20-Oct", "spreadsheet may have made it from a slice"),
    ],
)
def test_impossible_cells(cell, depth, message):
    with pytest.raises(InputError, match=message):
        profile(cells=[cell], depth=depth)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1,234\na;2,5", [1.234, 2.5]),
        ("1,234\na;2.5", [1234, 2.5]),
        ("1.234\na;2,5", [1234, 2.5]),
        ("1 234,5\na;1.234,5", [1234.5, 1234.5]),
        ("1.234\na;2,5\na;3.5\na;4.5", [1.234, 2.5, 3.5, 4.5]),
    ],
)
def test_the_other_cells_settle_the_decimal_mark(saved, cells, expected):
    assert read_table(saved(f"spot;cover (mm)\na;{cells}\n"), COVER).values("cover").tolist() == expected


@pytest.mark.parametrize("others", ["", "a;2.5\na;3.5\na;4,5\n"])
def test_an_ambiguous_number_asks(saved, others):
    path = saved(f"spot;cover (mm)\na;1,234\n{others}")
    with pytest.raises(InputError, match=r"row 2.*ambiguous.*decimal ="):
        read_table(path, COVER)
    assert read_table(path, COVER, decimal=",", skip_invalid=True).values("cover")[0] == 1.234


def test_mixed_decimal_marks_are_noted(saved):
    table = read_table(saved("panels;cracked;loss\n1.200;3;0.5\n9;1;0.1\n9;2;0,25\n"), CRACKS)
    assert to_csv(table) == "panels,cracked,loss\n1200,3,0.5\n9,1,0.1\n9,2,0.25\n"
    assert "mixes decimal" in table.notes[0]


def test_counts_ratios_and_optional_columns(saved):
    table = read_table(saved('panels,cracked,loss\n"1,200",3.0,5%\n40,0,\n'), CRACKS)
    assert to_csv(table) == "panels,cracked,loss\n1200,3,0.05\n40,0,\n"
    for row, message in [("4,5", "'5' is more than panels"), ("4,1.5", "not a count")]:
        with pytest.raises(InputError, match=message):
            read_table(saved(f"panels,cracked\n{row}\n"), CRACKS)


def test_twin_columns_must_agree(saved):
    table = read_table(saved("cover_in,cover_mm\n1.6,40\n"), COVER)
    assert table.values("cover").tolist() == [40]
    with pytest.raises(InputError, match=r"differ in row 3.*columns ="):
        read_table(saved("cover_in,cover_mm\n1.6,40\n1.7,40\n"), COVER)


@pytest.mark.parametrize(
    "cell",
    [
        *("2013-04-01", "2013/4/1", "2013年4月1日", "20130401", "41365", "H25.4.1", "平成２５年４月１日"),
        *("01.04.2013", "1 Apr 2013", "April 1st, 2013", "2013-04-01T15:07:35+09:00"),
    ],
)
def test_one_day_in_many_spellings(cell):
    assert history(cell).values("date") == pytest.approx([2013 + 90.5 / 365], abs=1e-9)


@pytest.mark.parametrize(
    ("cell", "year"),
    [
        *(("1968.0", 1968.5), ("1.968E+03", 1968.5), ("昭和43年", 1968.5), ("令和元年", 2019.5)),
        *(("令和3年度", 2021.75), ("2019.25", 2019.25), ("2019-01", 2019 + 15.5 / 365)),
    ],
)
def test_a_period_stands_for_its_middle(cell, year):
    assert history(cell).values("date") == pytest.approx([year], abs=1e-9)


def test_order_of_day_and_month():
    with pytest.raises(InputError, match=r'ambiguous.*date_order = "dmy" for 2024-02-01'):
        history("01/02/2024")
    assert "2024-01-02" in to_csv(history("01/02/2024", date_order="mdy"))
    assert "2024-02-01" in to_csv(history(["01/02/2024", "13/02/2024"]))
    assert "1997-02-04" in to_csv(history(["02-04-97", "04-17-98"]))


@pytest.mark.parametrize("cell", ["2023-02-29", "S70.1.1", "19", "25.4.1", "spring", "3019"])
def test_bad_dates(cell):
    with pytest.raises(InputError, match=f"row 1, column 'date': '{cell}'"):
        history(cell)


def test_spellings_of_a_grade():
    cells = [2, "2.0", "II", "ii.", "Ⅱ", "２", "Ⅱ 予防保全段階", "2 (fair)", "2e+00"]
    assert history(cells=cells).frame["grade"].tolist() == ["2"] * len(cells)
    assert history(cells=cells, grades=["I", "II"]).frame["grade"].tolist() == ["II"] * len(cells)
    assert history(cells=["健全", "SOUND"], grades=["sound", "I"]).frame["grade"].tolist() == ["sound"] * 2


def test_grades_outside_the_scale_are_listed():
    table = history(cells=[0, "N", "", 12, "2-3", "II or III"], grades=list("9876543210"))
    assert table.frame["grade"].to_dict() == {1: "0", 5: "3 or 2", 6: "3 or 2"}
    assert "1 row (3)" in table.notes[0]
    assert "2 rows (2, 4)" in table.notes[1]
    with pytest.raises(InputError, match="no row remains"):
        history(cells=["N"])


def test_odd_grades_are_noted_without_a_scale():
    assert "'8', 'tbc' in 2 rows (21-22)" in history(cells=[1, 2] * 10 + [8, "tbc"]).notes[0]


def test_marked_columns(saved):
    path = saved("structure,date,good,fair,poor\nA,2020,,x,\nB,2020,○,,○\n")
    options = {"columns": {"grade": ["good", "fair", "poor"]}, "grades": ["I", "II", "III"]}
    with pytest.raises(InputError, match=r"row 3.*more than one grade"):
        read_table(path, HISTORY, **options)
    assert read_table(path, HISTORY, skip_invalid=True, **options).frame["grade"].to_dict() == {2: "II"}


def test_dates_out_of_order_are_left_out_and_fiscal_headers_honoured(saved):
    table = read_table(saved("架設年,点検年度,健全度\n1970,2020,1\n2022,2020,1\n不明,2020,1\n"), INVENTORY)
    assert to_csv(table) == "built,inspected,grade\n1970.5,2020.75,1\n"
    assert "1 row (3): inspected is earlier than built" in table.notes[1]
