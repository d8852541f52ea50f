"""Decks that a release called green, from the invented inputs in cases/; and sound ones, which stay so."""

from pathlib import Path

import numpy as np
import pytest
from graded_stock import simulated_stock

from kaburi import studies
from kaburi.inference import update
from kaburi.models import Chloride, Multistate
from kaburi.models.common.assessment.evidence import checks_of
from kaburi.studies.files.reading import read_study, study_model, study_tables


def case(name, **more):
    path = Path(__file__).parent / "cases" / name / "study.toml"
    study = read_study(path)
    model = study_model(study, path, periods=0, **more)
    tables = study_tables(study, path, model)
    assessment = model.assess(*tables, seed=1)
    return assessment, model.decide(assessment)


def test_a_deck_in_the_worst_grade_is_unavailable_now():
    found, decision = case("deck_in_worst_grade")
    assert decision.status == "misses" and found.headline.measure == "being unavailable now"
    assert "restores it" in decision.advice.words and not decision.advice.meets_target


def test_a_budget_too_small_is_named():
    _, decision = case("deck_budget_too_small")
    assert decision.status == "misses" and decision.as_summary()["action"] is None
    assert "can’t pay for the repair needed" in decision.reasons[-1]


@pytest.mark.parametrize("repairs", [[], [30]])
def test_an_aged_deck_follows_the_chloride_models_own_curve(repairs):
    chloride = Chloride(design_cover="40 mm", age=45, past_repairs=repairs)
    deck = Multistate.from_chloride(chloride, horizon=20, periods=0, repair_from=["weakened"], plan=0)
    lost = (
        chloride.replace(failure_loss="5 %", service_life=65)
        .belief(seed=1)
        .spots(["unrepaired_failure_age"], 16)
    )
    ages = np.concatenate([chunk["unrepaired_failure_age"].ravel() for chunk in lost])
    found = deck.assess(seed=1).summary
    assert found["stays"]["name"] == "stages" and deck != deck.replace(stays="constant")
    np.testing.assert_allclose(
        1 - np.array(found["availability"]), (ages[:, None] <= np.arange(46, 66)).mean(axis=0), atol=0.01
    )


@pytest.mark.validate
def test_a_deck_from_old_cores():
    found, decision = case("deck_from_old_cores")
    assert decision.status == "misses" and found.summary["present"][0] < 0.05
    chloride = found.model.chloride.replace(failure_loss="5 %", service_life=65)
    own = chloride.assess(*found.belief.survey.values(), seed=2).summary["unattended"]["pf"]
    print(found.headline.pf, own)
    assert found.headline.pf == pytest.approx(own, abs=0.03)


def test_grades_unrelated_to_age_give_no_forecast():
    found = studies.forecast(
        Path(__file__).parent / "cases/decks_grade_unrelated_to_age/study.toml", year=2030
    )
    assert found.summary["decision"]["status"] == "undecided"
    assert found.summary["verdict"].startswith("No reliable forecast. An inventory can’t tell")
    assert "The old look better than their age predicts" in found.summary["warnings"][0]


@pytest.mark.validate
def test_grades_unrelated_to_age_give_no_verdict():
    found, decision = case("decks_grade_unrelated_to_age", present_grade=9)
    assert found.headline.meets_target and decision.status == "undecided" and decision.advice is None
    assert "can’t tell deterioration from past repairs" in decision.reasons[0]
    assert "can’t say how soon" in found.model.remarks(found)[0]


def test_old_but_good_decks_name_their_cause_and_their_rows():
    found, decision = case("decks_old_but_good")
    assert decision.status == "undecided" and 'history_start = "first_grade"' in decision.reasons[0]
    assert found.parameters["rates"].median[0] == pytest.approx(0.019, abs=0.002)
    (fit,) = checks_of(found.model, found.belief).fits
    assert any(label.startswith("old_but_good.csv, rows 2, 8, 14") for label in fit.outliers)
    mended, _ = case("decks_old_but_good", history_start="first_grade")
    assert mended.parameters["rates"].median[0] == pytest.approx(0.196, rel=0.05)


@pytest.mark.parametrize(("shape", "status"), [(1, "meets"), (4, "undecided")])
def test_a_sound_deck_is_green_only_if_its_stock_fits(shape, status):
    p = Multistate(states=[1, 2, 3, 4], present_grade=1, horizon=5, periods=0)
    table = studies.read(simulated_stock(300, 2, shape=shape, every=8), "condition_history", model=p)
    found = p.assess(table, seed=1, trace=update(p.build(table), seed=1, chains=2, draws=600, tune=200))
    assert found.headline.meets_target and p.decide(found).status == status


@pytest.mark.validate
def test_a_deck_is_not_green_on_the_national_inventory(real_data):
    p = Multistate(states=list(range(9, -1, -1)), present_grade=8, horizon=20, periods=0)
    table = studies.read(real_data / "fhwa_nebraska_2018.txt", "condition_inventory", model=p)
    found = p.assess(table, seed=1, trace=update(p.build(table), seed=1, chains=2, draws=500, tune=200))
    decision = p.decide(found)
    assert found.headline.meets_target and decision.status == "undecided"
    assert decision.reasons[0].startswith("An inventory can’t tell deterioration from past repairs")
