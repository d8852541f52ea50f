"""From files as they come to a report."""

import json
import tomllib

import pandas as pd
import pytest
from graded_stock import simulated_stock
from hypothesis import given
from hypothesis import strategies as st

from kaburi import studies
from kaburi.inference import InputError
from kaburi.studies.drafting import Draft, Question, draft_study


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
