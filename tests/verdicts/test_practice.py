"""Invented structures whose first screen must speak of today, and of what the target demands."""

from pathlib import Path

import pytest

from kaburi import Analysis, run
from kaburi.reports.formatting import index
from kaburi.studies.files.reading import read_study, study_model, study_tables

pytestmark = pytest.mark.validate


def inputs(name):
    path = Path(__file__).parent / "practice" / name / "study.toml"
    study = read_study(path)
    model = study_model(study, path)
    return model, study_tables(study, path, model)


def judged(name):
    model, tables = inputs(name)
    found = Analysis(model, *tables, seed=1, chains=2).assessment
    return found, model.verdict(found)


def test_damage_that_was_seen_is_judged_and_advised_on():
    found, verdict = judged("cracked_pier")
    today = found.summary["today"]
    assert today["cracked_lower"] < 42 / 105 < today["cracked_upper"]
    assert verdict.status == "misses" and "cracked or spalled today" in verdict.headline
    assert "repair now" in found.advice.words
    assert f"{today['cracked_lower']:.0%} to {today['cracked_upper']:.0%}" in verdict.lines[2]


def test_a_structure_past_its_limit_is_told_so_and_asked_for_nothing_that_it_gave():
    found, verdict = judged("failed_today")
    assert "today" in verdict.headline and found.summary["today"]["failed"] > 0.5
    assert verdict.figures[0][1] == index(found.now.beta) != index(found.headline.beta)
    assert not any("section losses" in line for line in verdict.lines)


def test_with_no_cost_of_failure_the_target_sets_the_year():
    found = judged("default_price")[0].findings
    assert 0 < found.target_crossed_unrepaired - found.repair_years[0] <= 2


def test_a_coating_of_the_design_does_little_for_bars_that_corrode():
    model, tables = inputs("treatments")
    design = {"alternatives": {"silane": {"coating_life": "15 yr"}, "overlay": {"design_cover": "105 mm"}}}
    applied = run(model, *tables, design=design, sensitivity={"enabled": False}).summary["design"][
        "applied_now"
    ]
    assert not any(each["meets_target"] for each in applied.values())
    assert applied["silane"]["beta"] == pytest.approx(applied["as stated"]["beta"], abs=0.1)
