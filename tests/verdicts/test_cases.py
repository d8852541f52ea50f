"""Invented structures that once got a wrong verdict, and sound ones like them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from kaburi.models import Beam, Carbonation, Girder
from kaburi.studies import read, run
from kaburi.studies.files.reading import read_study, study_model, study_tables

CASES = Path(__file__).parent / "cases"


def case(name, **changes):
    path = CASES / name / "study.toml"
    study = read_study(path)
    model = study_model(study, path, **changes)
    return model, study_tables(study, path, model)


def judged(model, tables):
    """The assessment, the decision, and all that the first screen and its warnings say."""
    found = model.assess(*tables, seed=1)
    decision, verdict = model.decide(found), model.verdict(found)
    shown = " ".join([verdict.headline, *verdict.lines, *(" ".join(pair) for pair in verdict.figures)])
    assert len(shown.split()) <= 120 and verdict.status == decision.status
    return found, decision.as_summary(), " ".join([shown, *decision.reasons, *decision.warnings])


def test_a_beam_has_no_verdict_until_its_bars_are_given():
    _, decision, words = judged(*case("beam_bars_forgotten"))
    assert (decision["status"], decision["action"]) == ("undecided", None) and "State bar_area" in words
    assert judged(*case("beam_bars_forgotten", bar_area="1146 mm^2"))[1]["status"] == "misses"
    _, decision, _ = judged(*case("beam_bars_forgotten", bar_area="3400 mm^2"))
    assert decision["status"] == "meets" and decision["action"] == {
        "name": "leave as it is",
        "meets_target": True,
    }


def test_a_default_is_a_doubt_only_where_it_decides():
    given = case("beam_bars_forgotten")[0].given
    del given["fy"]
    for area, status in ((2450, "undecided"), (4500, "meets"), (800, "misses")):
        found, decision, _ = judged(Beam(**given, bar_area=f"{area} mm^2"), [])
        assert (decision["status"], decision["defaults"]) == (status, ["fy"])
        assert found.headline.meets_target == (status != "misses")


def test_bar_tests_that_contradict_a_fixed_strength_are_named():
    found, decision, words = judged(*case("beam_fixed_fy"))
    assert found.headline.meets_target and (decision["status"], decision["action"]) == ("undecided", None)
    assert "bar_test changes nothing" in words and "contradict" in words
    assert judged(*case("beam_fixed_fy", fy="262 MPa", bar_area="3000 mm^2"))[1]["status"] == "meets"


def test_no_action_is_advised_for_a_hopeless_beam():
    model, tables = case("beam_hopeless")
    found, decision, words = judged(model, tables)
    assert (decision["status"], decision["action"]) == ("misses", None)
    assert "Prop it now" in words and "stated" not in " ".join(model.remarks(found))


@pytest.mark.parametrize(
    ("area", "action", "done"),
    [
        (1800, "restrict the load", {"live_moment": {"dist": "gumbel", "mean": "77 kN*m", "cov": 0.2}}),
        (1620, "strengthen", {"strength_ratio": {"dist": "lognormal", "mean": 1.4, "cov": 0.12}}),
    ],
)
def test_the_action_advised_for_a_weak_beam_meets_the_target(area, action, done):
    model, _ = case("beam_bars_forgotten", bar_area=f"{area} mm^2")
    _, decision, _ = judged(model, [])
    assert decision["status"] == "misses" and decision["action"] == {"name": action, "meets_target": True}
    assert model.replace(**done).assess(seed=2).headline.meets_target


@pytest.mark.parametrize("demand", [{}, {"ductility_demand": {"dist": "lognormal", "mean": 3, "cov": 0.3}}])
def test_corrosion_never_earns_ductility(demand):
    _, decision, words = judged(*case("beam_corroded_ductility", **demand))
    assert decision["status"] != "meets" and "live_moment changes nothing" in words


def test_a_survey_of_zeros_is_learned_from():
    found, decision, _ = judged(*case("carbonation_all_zero"))
    assert decision["status"] == "meets" and found.parameters["depth_at_service_life"].upper < 2


def test_readings_that_scatter_more_than_the_prior_are_believed():
    model, tables = case("carbonation_wide_scatter")
    found, decision, _ = judged(model, tables)
    logs = np.log(tables[0].values("depth") * np.sqrt(70 / 40))
    plug_in = stats.norm(logs.mean(), logs.std(ddof=1)).sf(np.log(30))
    assert decision["status"] == "misses" and found.headline.pf == pytest.approx(plug_in, rel=0.3)
    coated = int(decision["action"]["name"].split()[-1])
    curve = found.findings.p_failure
    with_margin = (curve["pf"] * (1 + 2 * curve["cov"])).values
    assert with_margin[coated - 1] <= found.headline.allowed < with_margin[coated]


def test_two_faces_in_one_table_are_found_and_zones_asked_for():
    _, decision, words = judged(*case("carbonation_two_faces"))
    assert decision["status"] != "meets" and decision["action"] is None
    assert "two populations" in words and "zone column" in words and "rows 2, 3, 4, 5" in words


def test_each_zone_has_its_own_result_and_the_worst_leads():
    model, (depths, covers) = case("carbonation_two_faces")
    frame = pd.DataFrame({"age (yr)": 40, "depth (mm)": depths.values("depth")})
    zoned = read(frame.assign(zone=["Soffit"] * 3 + ["soffit"] + ["top"] * 12), "carbonation_depth")
    results = run(model, zoned, covers, sensitivity={"enabled": False})
    prior, posterior, decision = (results.summary[key] for key in ("prior", "posterior", "decision"))
    assert prior.keys() == posterior.keys() and list(posterior["zones"]) == ["Soffit", "top"]
    assert {name: zone["status"] for name, zone in decision["zones"].items()} == {
        "Soffit": "misses",
        "top": "meets",
    }
    assert decision["status"] == "misses" and "zone Soffit" in results.summary["verdict"]
    assert posterior["headline"] == posterior["zones"]["Soffit"]["headline"]
    for name, typical in (("Soffit", 24.7), ("top", 5.1)):
        depth = posterior["zones"][name]["parameters"]["depth_at_service_life"]["median"]
        assert depth == pytest.approx(typical * np.sqrt(70 / 40), rel=0.08)
    assert results.figure("β by zone").axes


@pytest.mark.validate
def test_a_bad_zone_of_cores_is_not_averaged_away():
    _, decision, words = judged(*case("chloride_two_zones"))
    assert decision["status"] != "meets" and "the worse one misses the target" in words


@pytest.mark.validate
def test_a_zone_of_cores_comes_out_as_it_does_alone():
    model, _ = case("chloride_two_zones")
    frame = pd.read_csv(CASES / "chloride_two_zones" / "chloride_profile.csv")
    found, decision, words = judged(
        model, [read(frame.assign(zone=["splash"] * 15 + ["dry"] * 45), "chloride_profile")]
    )
    alone = model.assess(read(frame[:15], "chloride_profile"), seed=1)
    assert found.headline.beta == pytest.approx(alone.headline.beta, abs=0.1)
    assert (decision["status"], decision["zones"]["dry"]["status"]) == ("misses", "meets")
    assert "crack survey" in words


@pytest.mark.validate
def test_cores_of_a_repair_say_nothing_of_the_old_concrete():
    model, tables = case("chloride_cores_in_mortar")
    found, decision, words = judged(model, tables)
    before = model.assess(seed=1).parameters["diffusion"]
    assert decision["status"] == "undecided" and "before the repair is unknown" in words
    assert found.parameters["diffusion"].median == pytest.approx(before.median, rel=0.15)
    assert found.parameters["repair_diffusion"].upper < before.median / 3


def test_the_advice_is_the_cheapest_plan_within_the_target():
    model, tables = case("chloride_repair_too_late", failure_cost_ratio=10)
    found, decision, _ = judged(model, tables)
    summary = found.summary
    assert decision["status"] != "meets" and decision["action"]["meets_target"]
    assert (
        summary["repair_years"][0] < summary["target_crossed_unrepaired"]
        and summary["target_crossed"] is None
    )
    regular = model.economy().repair_years(0, summary["cheapest_meeting_target"]["interval"])
    rival = model.replace(planned_repairs=sorted({min(age, 90) for age in regular})).assess(seed=1)
    assert summary["repair_years"][-1] <= 90 and summary["lcc"] <= rival.cost
    assert summary["costs"]["inspection"] == 0  # its default is in another currency


def test_one_plan_has_one_price():
    summary = case("chloride_one_plan_two_prices")[0].assess(seed=1).summary
    assert summary["by_rule"]["interval"] is summary["cheapest_interval"]["interval"] is None
    stated = case("chloride_one_plan_two_prices", repair_interval=200)[0].assess(seed=1).summary
    assert stated["lcc"] == stated["cheapest_interval"]["lcc"] == summary["cheapest_interval"]["lcc"]


def test_standing_uncracked_points_to_a_crack_survey():
    model, _ = case("chloride_repair_too_late", age=50, service_life=60)
    assert "crack survey" in judged(model, [])[2]


@pytest.mark.validate
@pytest.mark.parametrize("survived", [False, True])
def test_whole_wires_today_do_not_end_delayed_fracture(survived):
    model, tables = case("girder_no_breaks_seen")
    load = read(pd.DataFrame({"moment (kN*m)": [1100]}), "survived_load")
    found, decision, words = judged(model, [load] if survived else tables)
    assert decision["status"] == "misses" and found.headline.beta < 2 and "leave" not in words


def test_a_girder_is_not_passed_on_one_default_section():
    _, decision, words = judged(*case("girder_one_section", grout=["void"]))
    assert decision["status"] == "undecided" and decision["defaults"] == ["section_position"]
    assert all(word in words for word in ("25% of the span", "unbonded", "period"))
    assert judged(*case("girder_one_section", span="18 m", grout=["void"]))[1]["status"] == "meets"


def test_an_undecided_report_says_once_what_it_knows_and_lacks():
    hole = read(pd.DataFrame({"cable": ["C1"], "level": ["IV"]}), "cable_inspection")
    results = run(Girder(span="25 m", girder_depth="1200 mm"), hole, sensitivity={"shift": 0})
    decision, document = results.summary["decision"], results.document
    standing, now, why = document.verdict.lines
    assert decision["status"] == "undecided" and len(decision["defaults"]) > 2
    assert "State girders." in why and all(name in why for name in decision["defaults"])
    assert standing.startswith("As the inputs stand") and "corroded (6 not inspected)" in now
    assert f"the chance is {round(10 * results.summary['posterior']['headline']['pf'])} in 10" in standing
    behind = " ".join(document.sections[0].blocks)
    assert why not in behind and "It stays below the target" in behind and "verdict" not in behind


def test_a_default_price_is_not_read_in_another_currency():
    model, tables = case("girder_other_currency")
    found, decision, words = judged(model, tables)
    assert decision["status"] == "misses" and "leave" not in words and "failure_cost" in words
    assert all(action["expected_cost"] == action["price"] for action in found.summary["actions"].values())
    assert Girder(regrout_cost=4).unpriced == []


def test_a_miss_that_rests_on_rare_weak_beams_offers_a_proof_load_and_names_the_cause():
    loss = {"dist": "beta", "mean": 0.1, "sd": 0.04}
    model, _ = case("beam_hopeless", section_loss=loss, bar_area="2700 mm^2")
    found, decision, words = judged(model, [])
    assert (decision["status"], decision["action"]) == ("misses", None)
    assert f"a proof load of {found.findings.proof_load().loads['bending']:.0f} kN·m" in words
    assert "depends most on the section lost to corrosion" in words
    # By hand: 2,700 mm² × 0.9^1.5 × 380 MPa × a lever arm of 650 mm is 570 kN·m, less a little model error.
    resists = re.search(
        r"Now: .* lost about 10%.* resists about (\d+) kN·m, against loads of 260 kN·m", words
    )
    assert 500 < int(resists[1]) <= 570


def test_a_plainly_sound_beam_is_asked_for_no_measurement():
    _, decision, words = judged(*case("beam_hopeless", section_loss=0, bar_area="4000 mm^2"))
    assert decision["status"] == "meets" and "unlikely to change" in words and "Measure next" not in words


def test_a_beam_that_must_be_propped_is_not_sent_for_a_proof_load():
    section = {"width": "30 cm", "effective_depth": "45 cm", "bar_area": "1470 mm^2", "section_loss": 0.35}
    loads = {"dead_moment": "70 kN*m", "live_moment": "50 kN*m"}
    _, _, words = judged(Beam(**section, **loads, fc="21 MPa", fy="295 MPa"), [])
    assert "Prop it now" in words and "error of the calculated strength" in words
    assert "proof load" not in words


def test_an_old_wall_without_data_is_not_described_as_if_measured():
    model = Carbonation(age=90, service_life=120, design_cover="30 mm")
    _, _, words = judged(model, [])
    assert "Now: by calculation alone" in words and "may be over 99%, or within the target" in words
    spent = model.replace(design_cover="5 mm", correction=3)
    assert any(line.endswith("reaches the target: 0 years.") for line in spent.remarks(spent.assess(seed=1)))


def test_a_deck_without_data_is_not_described_as_if_measured():
    model, _ = case("chloride_repair_too_late")
    assert re.search(r"Now: by calculation alone, \d+% of the surface is corroding", judged(model, [])[2])


def test_a_girder_is_propped_but_not_condemned_on_what_nobody_has_measured():
    section = {"girder_depth": "1200 mm", "flange_width": "900 mm", "flange_thickness": "160 mm"}
    depths = [f"{depth} mm" for depth in (620, 700, 780, 840, 880, 900, 900)]
    model = Girder(
        span="25 m", girders=5, girder=5, section_position=0.25, cable_depths=depths, **section,
        concrete_strength="40 MPa", wire_diameter="7 mm", wire_strength="1550 MPa",
        effective_prestress={"dist": "normal", "mean": "930 MPa", "sd": "45 MPa"},
    )  # fmt: skip
    holes = pd.DataFrame({"cable": model.cables, "level": ["IV"] + ["sound"] * 6})
    for seen, lacking in ((7, "fracture tests"), (1, "the uninspected cables")):
        found, decision, words = judged(model, [read(holes[:seen], "cable_inspection")])
        assert decision["status"] == "misses" and "Prop it now; inspect before you replace it." in words
        assert f"Measure next: {lacking}" in words
    assert "meets the target. But the inhibitor" in " ".join(model.remarks(found))
    grouted = read(holes.assign(grout=["void"] + ["full"] * 6), "cable_inspection")
    assert model.assess(grouted, seed=1).headline.meets_target


def test_a_doubt_is_shown_once_and_withheld_advice_names_no_plan():
    model, tables = case("carbonation_two_faces")
    results = run(model, *tables, sensitivity={"shift": 0})
    document, behind = results.document, " ".join(results.document.sections[0].blocks)
    assert " ".join([*document.verdict.lines, *document.warnings]).count("two populations") == 1
    assert any("two populations" in warning for warning in results.summary["warnings"])
    assert results.summary["decision"]["action"] is None
    assert "Prior sensitivity" in behind and "best plan" not in behind
