"""Wide sheets, gaps, unused columns and workbooks, on the small invented files in cases/."""

import io
import zipfile
from contextlib import suppress
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaburi.inference.errors import InputError
from kaburi.models import Carbonation, Chloride
from kaburi.studies import read
from kaburi.studies.files.reading import read_study, study_tables
from kaburi.studies.files.schema import Study
from kaburi.studies.tables import find_kinds, to_csv

CASES = Path(__file__).parent / "cases"
PROFILE, DEPTH = "chloride_profile", "carbonation_depth"
KG = {"chloride": "kg/m^3"}
SLICES = ["0-10 mm", "10-20 mm", "20-30 mm"]
LONG = (
    "core,age (yr),depth (mm),chloride (kg/m^3)\n"
    "K1,12,0-10,9.1\nK1,12,10-20,4.2\nK1,12,20-30,0.8\nK2,12,0-10,8\nK2,12,10-20,3.1\nK2,12,20-30,0.5\n"
)


@pytest.mark.parametrize("name", ["percent.xls", "percent.ods"])
def test_percentages_in_every_workbook(name):
    table = read(CASES / name, PROFILE, cement_content="350 kg/m^3")
    assert table.values("chloride") == pytest.approx([4.2, 2.1, 0.7])


def test_repeated_cells_of_an_ods_keep_their_places(saved):
    row = (
        '<table:table-row table:number-rows-repeated="2"><table:table-cell office:value-type="float" '
        'office:value="20" table:number-columns-repeated="3"/>'
        '<table:table-cell office:value-type="percentage" office:value="0.01"/></table:table-row>'
    )
    copy = io.BytesIO()
    with zipfile.ZipFile(CASES / "percent.ods") as old, zipfile.ZipFile(copy, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</table:table>", f"{row}</table:table>".encode()))
    table = read(saved(copy.getvalue()), PROFILE, cement_content="350 kg/m^3")
    assert table.values("chloride")[3:] == pytest.approx([3.5, 3.5])


@pytest.mark.parametrize("length", [8, 100, 600, 2000])
def test_a_cut_xls_is_refused(saved, length):
    with pytest.raises(InputError, match="Save it"):
        read(saved((CASES / "percent.xls").read_bytes()[:length]), PROFILE)


def test_a_formula_with_no_result_is_not_a_blank(tmp_path):
    book = openpyxl.Workbook()
    for row in (["cover (mm)"], [40], ["=A2+1"]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"row 3.*formula with no saved result"):
        read(tmp_path / "a.xlsx", "cover")


def test_a_ton_has_two_meanings(saved):
    path = saved("core,age (yr),depth (mm),chloride (% of concrete)\nA,10,5,0.1\n")
    with pytest.raises(InputError, match="'ton' has more than one meaning"):
        read(path, PROFILE, concrete_density="2.3 ton/m^3")
    assert read(path, PROFILE, concrete_density="2.3 t/m^3").values("chloride") == pytest.approx([2.3])


def test_two_mixes():
    table = read(CASES / "two_mixes.csv", DEPTH)
    assert table.values("water_cement").tolist() == [0.4] * 4 + [0.6] * 4
    assert (table.unused, table.warnings, table.notes[-1]) == (("mix",), (), "Columns not used: 'mix'.")


@pytest.mark.parametrize(
    ("header", "warning"),
    [("water cemnt", "looks like water_cement"), ("depth 2 (mm)", "more of depth"), ("", "more of depth")],
)
def test_an_unused_column_that_looks_known_is_warned_of(saved, header, warning):
    table = read(saved(f"age (yr),depth (mm),{header}\n20,4,0.5\n"), DEPTH)
    assert len(table.unused) == 1 and warning in table.warnings[0]


def test_repeated_flags_add_up(kaburi):
    faces = [part for face in ("north", "south", "soffit") for part in ("--columns", f"depth={face}")]
    command = ("read", CASES / "several_readings.csv", "--kind", DEPTH, *faces)
    rows = ["30,21,north", "30,9,south", "30,4,soffit", "30,25,north", "30,11,south", "30,6,soffit"]
    assert kaburi(*command)[1].splitlines()[1:] == rows
    assert kaburi(*command, "--where", "north=21", "--where", "north=25")[1].splitlines()[1:] == rows
    assert kaburi(*command, "--columns", "zone=")[1].startswith("age (yr),depth (mm)\n30,21\n")
    assert kaburi(*command, "--units", "age=yr", "--units", "age=day")[0] == 2
    assert '--columns "depth=soffit (mm)"' in " ".join(kaburi(*command[:4])[2].split())


def test_a_column_for_each_depth():
    table = read(CASES / "wide_depths.csv", PROFILE, units=KG)
    assert to_csv(table) == LONG and table.frame.index.is_unique and not table.unused
    letters = {"columns": {"chloride": ["A", "B", "C"]}, "units": KG}
    assert to_csv(read(CASES / "wide_letters.csv", PROFILE, values={"depth": SLICES}, **letters)) == LONG
    with pytest.raises(InputError, match=r'values = \{ depth = \["VALUE mm", "VALUE mm", "VALUE mm"\]'):
        read(CASES / "wide_letters.csv", PROFILE, **letters)
    with pytest.raises(InputError, match="has 2 entries"):
        read(CASES / "wide_letters.csv", PROFILE, values={"depth": SLICES[:2]}, **letters)


@pytest.mark.parametrize(
    "headers",
    [
        "0-1 cm,1-2 cm,2-3 cm",
        "0～10 (mm),10～20 (mm),20～30 (mm)",
        "Cl 0-10 mm (kg/m3),Cl 10-20 mm (kg/m3),Cl 20-30 mm (kg/m3)",
        "Cl (0-10mm),Cl (10-20mm),Cl (20-30mm)",
        "chloride_0-10_mm,chloride_10-20_mm,chloride_20-30_mm",
    ],
)
def test_spellings_of_depths(saved, headers):
    path = saved(f"Pier 2\ncore,age (yr),{headers}\nK1,12,9.1,4.2,0.8\nK2,12,8,3.1,0.5\n")
    assert to_csv(read(path, PROFILE, units=KG)) == LONG


def test_a_column_for_each_core_year_or_age(saved):
    path = saved("depth (mm);K1 (kg/m3);K2 (g/L)\n0-10;9,1;8\n10-20;4,2;3,1\n20-30;0,8;0,5\n")
    table = read(path, PROFILE, columns={"chloride": ["K1", "K2"]}, values={"age": "12.0 yr"})
    assert sorted(to_csv(table).splitlines()) == sorted(LONG.splitlines())
    table = read(saved("bridge,2014,2019\nA,I,II\nB,,III\n"), "condition_history")
    assert to_csv(table) == "structure,date,grade\nA,2014.5,1\nA,2019.5,2\nB,2019.5,3\n"
    assert "'2014' is blank in 1 row (3)." in table.notes
    table = read(saved("spot,1 yr,4 yr\na,2,4\n"), DEPTH, units={"depth": "mm"})
    assert to_csv(table) == "age (yr),depth (mm)\n1,2\n4,4\n"


def test_a_depth_that_a_spreadsheet_made_a_date_is_warned_of(saved):
    table = read(saved("core,age (yr),0-10 mm,Oct-20,20-30 mm\nK1,12,9,4,1\n"), PROFILE, units=KG)
    assert "'Oct-20'" in table.warnings[0]


@given(st.lists(st.lists(st.none() | st.integers(0, 400), min_size=3, max_size=3), min_size=1, max_size=4))
def test_a_wide_sheet_keeps_every_reading_in_its_zone_and_unit(rows):
    factors = {"a (mm)": 1, "b (cm)": 10, "c (mm)": 1}
    frame = pd.DataFrame([[1, 1, 1], *rows], columns=list(factors), dtype=float) / list(factors.values())
    table = read(frame, "cover", columns={"cover": list(factors)})
    expected = [
        (z, v) for row in [[1, 1, 1], *rows] for z, v in zip("abc", row, strict=True) if v is not None
    ]
    assert table.frame["zone"].tolist() == [zone for zone, _ in expected]
    assert table.values("cover") == pytest.approx([value for _, value in expected])


@given(st.lists(st.text("0129-~ .,m(d)年%", max_size=8), min_size=2, max_size=3))
def test_any_headers_are_read_or_refused_but_never_lost(headers):
    frame = pd.DataFrame([["K", 12, *[1] * len(headers)]], columns=["core", "age (yr)", *headers])
    with suppress(InputError):
        table = read(frame, PROFILE, units=KG)
        assert len(table) + len(table.unused) == len(headers)


def test_a_missing_age_is_given_or_is_the_structures_own(saved):
    path = CASES / "no_age.csv"
    assert read(path, DEPTH, values={"age": "42 yr"}).values("age").tolist() == [42] * 3
    model = Carbonation(age="42 yr", service_life="80 yr")
    table = read(path, DEPTH, model=model)
    assert table.values("age").tolist() == [42] * 3 and "structure's own: 42 yr" in table.notes[0]
    assert read(CASES / "two_mixes.csv", DEPTH, model=model).values("age")[0] == 20
    for header in ("Alter (yr)", "date"):
        assert header in read(saved(f"depth (mm),{header}\n4,20\n"), DEPTH, model=model).warnings[0]
    for options in ({"model": Carbonation()}, {"model": model, "when": 20}):
        with pytest.raises(InputError, match="no column for age"):
            read(path, DEPTH, **options)
    with pytest.raises(InputError, match="no unit"):
        read(path, DEPTH, values={"age": 42})


def test_a_mislabelled_optional_column():
    path = CASES / "wc_mislabelled.csv"
    with pytest.raises(InputError, match=r"water_cement = false.*override_units"):
        read(path, DEPTH)
    entries = [{"columns": {"water_cement": False}}, {"override_units": {"water_cement": "1"}}]
    data = [{"kind": DEPTH, "file": path.name, **entry} for entry in entries]
    off, corrected = study_tables(Study.checked({"model": "", "data": data}, ""), path, Carbonation())
    assert (len(off), off.unused, off.warnings) == (2, ("w/c (%)",), ())
    assert corrected.values("water_cement").tolist() == [0.55, 0.55]


def test_one_error_names_all_that_is_missing(saved):
    with pytest.raises(InputError, match="4 things") as caught:
        read(saved("depth,chloride\n5,1\n"), PROFILE)
    needs = {gap.column: gap.need for gap in caught.value.gaps}
    assert needs == {"core": "column", "age": "column", "depth": "unit", "chloride": "unit"}
    assert 'units = { depth = "UNIT", chloride = "UNIT" }' in str(caught.value)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("two_mixes.csv", {DEPTH: []}),
        ("no_age.csv", {DEPTH: ["age"]}),
        ("percent.ods", {PROFILE: ["chloride"]}),
        ("wide_depths.csv", {PROFILE: ["chloride"]}),
        ("wide_letters.csv", {PROFILE: ["depth", "chloride"]}),
        (
            "several_readings.csv",
            {
                DEPTH: ["depth"],
                "section_loss": ["loss"],
                "half_cell": ["potential"],
                "resistivity": ["resistivity"],
                "delamination": ["delaminated"],
            },
        ),
        *[
            (name, {"condition_inventory": []})
            for name in ("nbi_mmyy.txt", "infobridge.csv", "xroad_headers.csv")
        ],
        *[(name, {"condition_history": []}) for name in ("rebuilt.csv", "history_by_age.csv")],
    ],
)
def test_kinds_are_found_with_their_gaps(name, expected):
    matches = find_kinds(CASES / name)
    assert {match.kind.name: [gap.column for gap in match.gaps] for match in matches} == expected
    assert all((match.table is None) == bool(match.gaps) for match in matches)


def test_a_file_of_two_kinds_or_of_none(saved):
    matches = find_kinds(saved("age (yr),depth (mm),cover (mm)\n20,4,30\n"))
    assert {match.kind.name for match in matches} == {DEPTH, "cover"}
    assert find_kinds(saved("a,b\n1,2\n")) == []


def test_each_example_is_found_to_be_one_kind():
    for path in (CASES.parents[2] / "models").glob("*/example/*.csv"):
        assert [match.gaps for match in find_kinds(path)] == [()], path


def test_a_table_displays_its_users_text_as_text():
    table = read(pd.DataFrame({"cover (mm)": [40], "zone": ["<b>"], "<i>": [1]}), "cover")
    page = table._repr_html_()
    assert "&lt;b&gt;" in page and "&lt;i&gt;" in page and "<b>" not in page and "<i>" not in page
    assert repr(table) == "<Table of cover from 'DataFrame'; rows: 1, notes: 1, warnings: 0>"


def test_columns_are_named_by_position_with_or_without_a_header(saved):
    options = {"units": {"depth": "mm", **KG}, "values": {"core": "A", "age": ["5 yr", "10 yr"]}}
    table = read(
        CASES / "no_header.txt", PROFILE, columns={"depth": 1, "chloride": ["2", "column 3"]}, **options
    )
    assert table.values("depth").tolist() == [depth for depth in (2, 6, 10, 14, 18) for _ in "ab"]
    assert (
        table.values("chloride")[:4].tolist() == [5.1, 8.3, 2.2, 5.05]
        and table.frame.index[0] == "1 (column 2)"
    )
    assert table.values("age").tolist() == [5, 10] * 5
    for text in ("P1;40,5\nP2;35\n", "Pier 2\nStelle;Deckung\nP1;40,5\nP2;35\n", "P1 40.5\nP2 35\n"):
        assert read(saved(text), "cover", columns={"cover": 2}, units={"cover": "mm"}).values(
            "cover"
        ).tolist() == [40.5, 35]
    with pytest.raises(InputError, match="'column 1', 'column 2', 'column 3'"):
        read(CASES / "no_header.txt", PROFILE)


def test_a_share_of_concrete_takes_the_models_usual_density():
    frame = pd.DataFrame({"core": ["A"], "age (yr)": 9, "depth (mm)": 10, "chloride (% of concrete)": 0.2})
    table = read(frame, PROFILE)
    assert table.values("chloride") == pytest.approx(0.002 * Chloride().concrete_density)
    assert any("concrete_density" in note for note in table.notes)


def test_other_spaces_in_a_study_are_spaces_and_a_decimal_comma_is_named(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text('model\u3000=\xa0"carbonation"\u3000# it\'s\ntitle = "第1\u3000橋脚"\u3000\n', "utf-8")
    assert read_study(path).title == "第1\u3000橋脚"
    for line, cure in (("water_cement = 0,55", "0,55 with a decimal point"), ("age ＝ 30", "full-width ＝")):
        path.write_text(f'model = "carbonation"\n[parameters]\n{line}\n', "utf-8")
        with pytest.raises(InputError, match=cure):
            read_study(path)


def test_a_markdown_fence_is_no_record(saved):
    assert len(read(saved("```csv\ncable,level\nC1,III\n```\n"), "cable_inspection")) == 1
