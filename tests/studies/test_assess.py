"""From files as they come to a report."""

import json
import random
import re
import tomllib
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from graded_stock import simulated_stock
from hypothesis import given
from hypothesis import strategies as st

from kaburi import studies
from kaburi.inference import InputError
from kaburi.studies.drafting import Draft, Question, draft_study
from kaburi.studies.files.reading import study_model, study_tables
from kaburi.studies.files.schema import Study

CASES = Path(__file__).parents[1] / "tables" / "cases"


@pytest.fixture
def depths(tmp_path):
    path = tmp_path / "depths.csv"
    path.write_text("carbonation depth\n" + "\n".join(map(str, [5, 6, 7, 6, 8, 5, 7, 9])))
    return path


def test_all_that_is_unsaid_is_named_at_once_and_nothing_is_computed(kaburi, depths, tmp_path):
    status, shown, _ = kaburi("assess", depths, "--out", tmp_path / "out")
    decision = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))["decision"]
    assert (
        status == 0 and decision["status"] == "undecided" and not (tmp_path / "out" / "results.nc").exists()
    )
    assert all(f'--set "{name}=' in shown for name in ("age", "units.depth", "design_cover"))
    assert '# units.depth = "mm"' in (tmp_path / "out" / "study.toml").read_text("utf-8")


def test_answers_and_settings_reach_the_study(depths, tmp_path):
    draft = draft_study(
        [depths], tmp_path / "out", {"age": "30", "units.depth": "cm", "design_cover": "4 cm"}
    )
    study = tomllib.loads(draft.text())
    assert study["model"] == "carbonation" and study["parameters"] == {"age": 30, "design_cover": "4 cm"}
    assert study["data"] == [{"kind": "carbonation_depth", "file": "../depths.csv", "units": {"depth": "cm"}}]
    assert not any(question.decides for question in draft.questions)
    for values, message in (
        ({"design_covr": "4 cm"}, "Did you mean"),
        ({"units.dept": "mm"}, "Did you mean 'depth'"),
    ):
        with pytest.raises(InputError, match=message):
            draft_study([depths], tmp_path, values)


def test_a_cover_survey_alone_could_serve_two_models(tmp_path):
    (tmp_path / "cover.csv").write_text("cover (mm)\n40\n44\n")
    assert [q.name for q in draft_study([tmp_path / "cover.csv"], tmp_path, {}).questions] == ["model"]
    named = draft_study([tmp_path / "cover.csv"], tmp_path, {"model": "chloride"})
    assert [q.name for q in named.questions if q.decides] == ["age"]


def test_a_stock_is_asked_for_its_scale_and_gets_its_forecast(tmp_path):
    simulated_stock(30, 4).to_csv(tmp_path / "grades.csv", index=False)
    asked = []
    found = studies.assess(
        tmp_path / "grades.csv", out=tmp_path, ask=lambda text: asked.append(text) or "1,2,3,4"
    )
    assert len(asked) == 1 and "best first" in asked[0] and found.summary["year"] == 2030
    again = studies.forecast(tmp_path / "study.toml", year=2030).tables["forecast"]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "forecast.csv"), again, check_dtype=False)
    study = tmp_path / "study.toml"
    study.write_text(study.read_text("utf-8").replace("[parameters]", "[parameters]\ndemand = 0.2"), "utf-8")
    with pytest.raises(InputError, match="has been edited"):
        studies.assess(tmp_path / "grades.csv", out=tmp_path)


@given(st.text(st.characters(codec="utf-8")))
def test_any_text_stays_text_in_the_study(text):
    draft = Draft(
        text, parameters={"zone": text}, data=[{"where": {text: [text]}}], questions=[Question("", text)]
    )
    assert tomllib.loads(draft.text()) == {"title": text, "parameters": {"zone": text}, "data": draft.data}


def test_the_national_inventory_goes_unedited_to_a_report(kaburi, real_data, tmp_path):
    assert kaburi("assess", real_data / "fhwa_nebraska_2018.txt", "--out", tmp_path)[0] == 0
    assert len(pd.read_csv(tmp_path / "forecast.csv")) == 398
    assert "102" in " ".join(json.loads((tmp_path / "summary.json").read_text("utf-8"))["data"][0]["notes"])


@pytest.mark.validate
def test_a_default_cover_gives_no_verdict(depths, tmp_path):
    values = {"age": "30 yr", "units.depth": "mm", "service_life": 50}
    without = studies.assess(depths, out=tmp_path, values=values)
    assert (
        without.summary["decision"]["status"]
        == studies.load(tmp_path / "results.nc").document.status
        == "undecided"
    )
    assert "design_cover=" in without.summary["decision"]["reasons"][0]
    given = studies.assess(depths, out=tmp_path, values=values | {"design_cover": "50 mm"})
    assert given.summary["decision"]["status"] == "meets"


def test_readings_of_several_structures_are_not_pooled(tmp_path):
    (tmp_path / "d.csv").write_text("Bridge,age (yr),carbonation depth (mm)\nA,30,5\nB,40,25\n")
    first, *_ = draft_study([tmp_path / "d.csv"], tmp_path, {}).blocking
    assert first.name == "where.Bridge" and "2 structures" in first.text
    chosen = draft_study([tmp_path / "d.csv"], tmp_path, {"where.Bridge": "A"})
    assert not chosen.blocking and chosen.parameters == {"age": "30 yr"}


def test_real_files_need_only_what_they_do_not_say(real_data, tmp_path):
    for file, values, kind, year in (
        (
            "nebraska_deck_histories.csv",
            {"columns.grade": "deck", "states": "9,8,7,6,5,4,3"},
            "history",
            2028,
        ),
        ("ontario_bci_histories.csv", {"columns.grade": "bci", "cuts": "90,80,70,60"}, "history", 2023),
        ("yashio_inventory.csv", {"states": "I,II,III,IV", "year": "2040"}, "inventory", 2040),
    ):
        draft = draft_study([real_data / file], tmp_path, values)
        assert not draft.questions and (draft.data[0]["kind"], draft.year) == (f"condition_{kind}", year)
    assert draft_study([real_data / "corroded_bar_tests.csv"], tmp_path, {}).blocking


def drafted(folder, text, name="sheet.csv", **values):
    (folder / name).write_text(text, "utf-8")
    return draft_study([folder / name], folder, {"age": "30 yr"} | values)


def kinds_of(draft):
    return {entry["kind"] for entry in draft.data}


@pytest.mark.parametrize(
    ("name", "kinds", "open_questions"),
    [
        ("total_cl.csv", {"chloride_profile"}, []),
        ("total_cl_ja.csv", {"chloride_profile"}, []),
        ("sample_ref.csv", {"chloride_profile"}, ["cement_content"]),
        ("depth_and_cover.csv", {"carbonation_depth", "cover"}, []),
        ("chloride_and_cover.csv", {"chloride_profile", "cover"}, []),
        ("depth_and_strength.csv", {"carbonation_depth", "core_strength"}, ["model"]),
        ("no_age.csv", set(), ["kind"]),
    ],
)
def test_every_kind_in_a_sheet_is_read_and_no_other(name, kinds, open_questions, tmp_path):
    draft = draft_study([CASES / name], tmp_path, {"age": "30 yr"})
    assert kinds_of(draft) == kinds and [q.name for q in draft.questions if q.blocks] == open_questions


# By what they hold: headers, of which the reader knows only some.
HEADERS = {
    "slice": [
        "Depth (mm)",
        "depth_mm",
        "深さ(mm)",
        "深さ (cm)",
        "Depth [cm]",
        "Mid depth (mm)",
        "採取深さ(mm)",
    ],
    "chloride_profile": [
        *(
            "Cl (kg/m3)",
            "Total Cl (kg/m3)",
            "Cl- (% of concrete)",
            "Salt (kg/m3)",
            "Result (%)",
            "Value",
            "C(x)",
        ),
        *(
            "Acid-soluble chloride (%)",
            "塩化物イオン量(kg/m3)",
            "塩分(kg/m3)",
            "含有量(%)",
            "測定値",
            "Cl conc. (ppm)",
        ),
    ],
    "carbonation_depth": [
        *("Carbonation depth (mm)", "中性化深さ(mm)", "Carbonation (mm)", "dk (mm)", "Phenolphthalein (mm)"),
        *("中性化深さ平均(mm)", "Carbonation front (mm)"),
    ],
    "cover": [
        "Cover (mm)",
        "かぶり(mm)",
        "Cover depth (mm)",
        "Min cover (mm)",
        "鉄筋かぶり(mm)",
        "Depth (mm)",
    ],
    "core_strength": [
        "fc (MPa)",
        "圧縮強度(N/mm2)",
        "Compressive strength (MPa)",
        "UCS (MPa)",
        "強度(N/mm2)",
    ],
    "other": [
        "Crack depth (mm)",
        "Depth (mm)",
        "Loss (%)",
        "Load (kN)",
        "Current (mA)",
        "電圧(mV)",
        "Rate",
        "深さ(mm)",
    ],
    "name": ["Core", "コア番号", "Sample ref", "Hole", "No.", "試料名"],
    "age": ["Age (yr)", "経過年数", "years"],
}


def test_a_wrong_kind_never_runs_and_no_measurement_is_passed_over(tmp_path):
    rng, ran = random.Random(1), 0
    for _ in range(350):
        truth = rng.sample(list(HEADERS)[1:6], rng.choice([1, 1, 2, 3]))
        held = [
            *truth,
            *["slice"] * ("chloride_profile" in truth),
            *rng.sample(["name", "age"], rng.randint(1, 2)),
        ]
        rng.shuffle(held)
        headers = {rng.choice(HEADERS[what]): what for what in held}
        cells = {"name": lambda row: f"C{row // 3}", "age": lambda row: "30"}
        rows = [
            [cells.get(what, lambda row: f"{rng.uniform(2, 6):.1f}")(row) for what in headers.values()]
            for row in range(6)
        ]
        model = rng.choice([{}, {}, {"model": "chloride"}])
        try:
            draft = drafted(tmp_path, "\n".join(map(",".join, [headers, *rows])), **model)
        except InputError as error:
            assert re.search("takes none|a clock needs", str(error)), headers  # the age is no use to a beam
            continue
        if draft.blocking:
            continue
        ran += 1
        # With the model named, a lone "Loss (%)" is its section loss.
        assert kinds_of(draft) <= {*truth, *["section_loss"] * bool(model)}, headers
        for header in (header for header, what in headers.items() if what in truth):
            (line, *_) = [line for line in draft.read if repr(header) in line]
            assert not line.startswith("Not read") or any(q.bars_green for q in draft.questions), headers
    assert ran > 25


def test_a_bare_depth_needs_a_title_or_the_users_word(tmp_path):
    bare = "age (yr),depth (mm)\n30,5\n30,7\n"
    assert kinds_of(drafted(tmp_path, bare)) == set()
    for draft in (
        drafted(tmp_path, f"中性化試験の結果\n{bare}"),
        drafted(tmp_path, bare, "carbonation_2024.csv"),
        drafted(tmp_path, bare, kind="carbonation_depth"),
        drafted(tmp_path, bare, model="carbonation"),
    ):
        assert kinds_of(draft) == {"carbonation_depth"} and not draft.blocking
    assert drafted(tmp_path, bare, "cover.csv", model="carbonation").blocking
    salty = "core,depth (mm),Salt (kg/m3)\nA,5,3.1\nA,15,1.2\n"
    assert drafted(tmp_path, salty, "carbonation.csv", model="carbonation").blocking
    assert drafted(tmp_path, salty).blocking[0].example == "chloride_profile"
    assert kinds_of(drafted(tmp_path, salty, **{"columns.chloride": "Salt"})) == {"chloride_profile"}


def test_a_cores_cover_counts_once_and_no_read_column_is_called_unused(tmp_path):
    rows = [
        f"{core},{depth},{4 - depth / 10},{cover}" for core, cover in ("A4", "B5") for depth in (5, 15, 25)
    ]
    draft = drafted(tmp_path, "\n".join(["Core,Depth (mm),Cl (kg/m3),Cover (cm)", *rows]))
    study = Study.checked(tomllib.loads(draft.text()), "study")
    tables = {t.kind.name: t for t in study_tables(study, tmp_path / "study.toml", study_model(study, ""))}
    assert tables["cover"].values("cover").tolist() == [40, 50] and len(tables["chloride_profile"]) == 6
    assert not any(table.unused or table.warnings for table in tables.values())


def test_a_workbooks_known_sheets_are_used_and_the_others_named(tmp_path):
    book, places = openpyxl.Workbook(), ["Splash", "Deck"]
    sheets = {
        "Notes": [["Tested by"], ["A. Person"]],
        "Chlorides": [
            ["Report 12"],
            [],
            ["Sample ref", "Location", "Depth (mm)", "Chloride (% by mass of concrete)"],
        ]
        + [[f"S{i}", places[i], depth, 3 / depth] for i in (0, 1) for depth in (10, 30)],
        "Cover": [["Point", "Location", "Cover (mm)"]] + [[i + 1, places[i % 2], 50 + i] for i in range(8)],
        "Rebound": [["Point", "Rebound value"], [1, 38], [2, 41]],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "lab.xlsx")
    draft = draft_study([path], tmp_path, {"age": "38"})
    assert [(entry["sheet"], entry["kind"], entry["columns"]) for entry in draft.data] == [
        ("Chlorides", "chloride_profile", {"zone": "Location"}),
        ("Cover", "cover", {"zone": "Location"}),
    ]
    assert not draft.blocking and all(
        f"Not read: lab.xlsx [{n}]" in " ".join(draft.read) for n in ("Notes", "Rebound")
    )
    assert [q.example for q in draft.questions if q.bars_green] == ["Rebound"]
    assert not any(
        q.bars_green for q in draft_study([path], tmp_path, {"age": "38", "ignore": "Rebound"}).questions
    )
    with pytest.raises(InputError, match="Did you mean 'Rebound'"):
        draft_study([path], tmp_path, {"ignore": "Rebund"})


def test_names_stay_text(tmp_path):
    for name, depths in (("1.10", [40, 41]), ("1.1", [10, 11]), ("7", None), ("007", None)):
        draft = draft_study(
            [CASES / "names_like_numbers.csv"], tmp_path, {"where.bridge": name, "title": "3 # north"}
        )
        study = tomllib.loads(draft.text())
        assert study["title"] == "3 # north" and study["data"][0]["where"] == {"bridge": name}
        table = studies.read(
            CASES / "names_like_numbers.csv", "carbonation_depth", where={"bridge": name}, extra=["bridge"]
        )
        assert table.frame["bridge"].nunique() == 1 and depths in (None, table.values("depth").tolist())
    with pytest.raises(InputError, match="in quotes"):
        studies.read(CASES / "names_like_numbers.csv", "carbonation_depth", where={"bridge": 1.10})
    assert (
        studies.read(CASES / "names_like_numbers.csv", "carbonation_depth", extra=["bridge"])
        .frame["bridge"]
        .nunique()
        == 6
    )


def test_an_unexplained_column_bars_green_and_a_stub_replaces_no_report(kaburi, tmp_path):
    rows = [f"{i + 1},{i / 2},{depth},{-300 - 20 * i}" for i, depth in enumerate([5, 6, 7, 6, 8, 5, 7, 9])]
    (path := tmp_path / "wall.csv").write_text(
        "\n".join(["Point,x (m),Carbonation depth (mm),Reading B", *rows])
    )
    given = ["--out", tmp_path, "--set", "age=30", "--set", "design_cover=60 mm", "--set", "service_life=50"]

    def status():
        return json.loads((tmp_path / "summary.json").read_text("utf-8"))["decision"]["status"]

    _, shown, _ = kaburi("assess", path, *given)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert shown.startswith("Read wall.csv as carbonation_depth") and '"ignore=Reading B"' in shown
    assert status() == "undecided" and page.index("Read wall.csv") < page.index("Undecided")
    _, shown, _ = kaburi("run", tmp_path / "study.toml", "--out", tmp_path)
    assert status() == "undecided" and "Reading B" in shown and "Meets" not in shown
    kaburi("assess", path, *given, "--set", "ignore=Reading B")
    assert status() == "meets"
    before = {each.name: each.read_bytes() for each in tmp_path.iterdir()}
    code, shown, messages = kaburi("assess", CASES / "no_age.csv", "--out", tmp_path)
    assert code == 0 and "kind=carbonation_depth" in shown and "left as it was" in messages
    assert before == {each.name: each.read_bytes() for each in tmp_path.iterdir()}


def test_a_date_goes_by_either_name(tmp_path):
    (tmp_path / "stock.csv").write_text("bridge,year built,grade\nA,1970,2\nB,1980,1\n")
    for name in ("date", "inspected"):
        draft = draft_study([tmp_path / "stock.csv"], tmp_path, {f"values.{name}": "2020", "states": "1,2,3"})
        assert not draft.blocking and draft.year == 2030
        assert len(studies.read(tmp_path / "stock.csv", "condition_inventory", values={name: 2020})) == 2


def test_an_interrupt_is_acknowledged(kaburi, monkeypatch, tmp_path):
    def interrupted(*files, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("kaburi.studies.assessing.assess", interrupted)
    status, _, messages = kaburi("assess", "any.csv", "--out", tmp_path)
    assert status == 130 and "Stopped" in messages


def test_where_and_when_a_reading_was_taken_raise_no_alarm(tmp_path):
    header = "No.,測点,x (m),Age (yr),Date tested,Temperature (°C),Cover (mm)"
    rows = [f"{i + 3},{2 * i},{i / 2},30,2024-05-0{i},1{i},4{i}" for i in range(1, 5)]
    draft = drafted(tmp_path, "\n".join([header, *rows]), model="chloride")
    assert kinds_of(draft) == {"cover"} and not any(q.bars_green or q.blocks for q in draft.questions)


def test_words_give_their_own_order_and_an_open_grade_is_none_of_the_scale(tmp_path):
    def stock(*grades):
        rows = (f"B{i},{1960 + i},2020,{grade}" for i, grade in enumerate(grades))
        (tmp_path / "stock.csv").write_text("\n".join(["structure,built,inspected,grade", *rows]), "utf-8")
        return draft_study([tmp_path / "stock.csv"], tmp_path, {})

    assert stock("Fair", "Good", "fair or worse").parameters["states"] == ["good", "fair", "poor"]
    (question,) = stock("I", "II or worse", "III", "II/III", "Ⅱ以上").blocking
    assert "the grades '1', '3', but" in question.text


def test_an_inspection_in_the_year_built_is_no_oddity():
    frame = pd.DataFrame({"structure": ["A", "B"], "built": 2017, "inspected": ["2017-03", "2019-03"]})
    table = studies.read(frame.assign(grade=1), "condition_inventory")
    assert len(table) == 2 and not any("earlier" in note for note in table.notes)


def test_every_sheet_of_a_laboratorys_workbook_is_used(tmp_path):
    draft = draft_study([CASES / "lab.xlsx"], tmp_path, {"age": "35"})
    kinds = ["chloride_profile", "cover", "half_cell", "resistivity", "delamination"]
    assert [entry["kind"] for entry in draft.data] == kinds and draft.model == "chloride"
    assert all(entry["columns"] == {"zone": "Location"} for entry in draft.data)
    assert not any(question.decides or question.bars_green for question in draft.questions)


@pytest.mark.validate
@pytest.mark.parametrize("files", [["lab.xlsx"], ["halfcell.csv", "delam.csv"]])
def test_surveys_go_to_a_report_with_a_map_of_each_zone(tmp_path, files):
    values = {"age": "35", "design_cover": "50 mm"}
    found = studies.assess(*(CASES / name for name in files), out=tmp_path, values=values)
    assert found.summary["trusted"] and not found.summary["decision"]["unused"]
    charts = studies.load(tmp_path / "results.nc").document.charts().values()
    air, splash = (pd.DataFrame(x.panels[1].surface.rows) for x in charts if x.title.startswith("Active"))
    # Without the workbook's cores, only the readings beyond ASTM C876's −350 mV are surely active.
    readings = pd.read_csv(CASES / "halfcell.csv", comment="#").query("zone == 'splash'").iloc[:, -1]
    least = 85 if files == ["lab.xlsx"] else 100 * (readings < -350).mean()
    assert air.mean(axis=None) < 15 and splash.mean(axis=None) > least
