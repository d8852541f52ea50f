"""Strands, cables of any size, the bond that the grout gives, and the girder's rating."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

from kaburi.inference import InputError, simulator
from kaburi.models import Girder
from kaburi.studies import read

CANAL_ROAD = {
    "girder_depth": "1700 mm",
    "flange_width": "2200 mm",
    "flange_thickness": "200 mm",
    "web_width": "250 mm",
    "cable_depths": ["1400 mm", "1480 mm", "1560 mm", "1560 mm"],
    "effective_prestress": "1100 MPa",
    "concrete_strength": "45 MPa",
    "dead_moment": "3600 kN*m",
    "live_moment": "2300 kN*m",
    "target_beta": 3.8,
}
STRANDS = {"strands": 12, "strand_diameter": "12.7 mm"}
FIXED = {"weibull_shape": 10, "weibull_scale": "1644 MPa", "peak_weibull_shape": 8}


def holes(levels, **more):
    return read(
        pd.DataFrame({"cable": ["C1", "C2", "C3", "C4"], "level": levels, **more}), "cable_inspection"
    )


def test_a_sound_grouted_girder_needs_no_work():
    girder = Girder(**CANAL_ROAD, **STRANDS)
    found = girder.assess(holes(["sound"] * 4), seed=1)
    decision = girder.decide(found)
    assert (decision.status, decision.advice.name, found.findings.bond) == ("meets", "leave", 1)
    assert found.unchecked == ("shear", "voids away from the holes drilled")
    assert girder.provenance("mass_loss").source == girder.provenance("wire_strength").source == "assumed"


@pytest.mark.parametrize(
    ("levels", "grout", "unbonded"),
    [
        (["sound"] * 4, ["full", "void", "full", "full"], 1480),
        (["sound"] * 4, ["", "void", "", ""], 6000),  # one void, and no word on the others
        (["II", "sound", "sound", "sound"], [""] * 4, 6000),
        (["II", "sound", "sound", "sound"], ["void", "full", "full", "full"], 1400),
    ],
)
def test_the_bond_follows_the_grout(levels, grout, unbonded):
    model = Girder(**CANAL_ROAD, **STRANDS).build(holes(levels, grout=grout))
    inspected, regrouted, _ = simulator(model, ["resistance"]).sample(2, 1)["resistance"].T
    assert regrouted.any() and inspected == pytest.approx(regrouted * (1 - 0.3 * unbonded / 6000))


@pytest.mark.parametrize("strands", [4, 19])
def test_strands_have_the_strength_of_the_stress_block(strands):
    steel = {"strands": strands, "strand_area": "140 mm^2", "proof_ratio": 0.999999}
    girder = Girder(
        "paper", **CANAL_ROAD | {"cable_depths": ["1500 mm"] * 2}, **steel, cable_levels=["sound"] * 2
    )
    force = 2 * strands * 140 * 1860
    found = simulator(girder.bare(), ["calculated_moment"]).sample(1, 1)["calculated_moment"][0, 0]
    assert found == pytest.approx(force * (1500 - force / (1.7 * 45 * 2200)) / 1e6, rel=0.01)


@pytest.mark.parametrize("strands", [1, 7, 22])
def test_the_exact_chances_of_a_cascade_hold_for_any_cable(strands):
    values = CANAL_ROAD | FIXED | {"cable_depths": ["1500 mm"], "cable_levels": ["II"], "strands": strands}
    drawn = simulator(Girder("paper", **values).bare(), ["broken", "state_chances"]).sample(1500, 1)
    exact = drawn["state_chances"][0, 0].reshape(5, -1).sum(axis=0)
    counted = np.bincount(drawn["broken"][:, 0], minlength=len(exact)) / 1500
    assert exact.max() < 0.99 and counted == pytest.approx(exact, abs=4 * (0.25 / 1500) ** 0.5)


def test_outside_its_range_the_model_gives_no_advice():
    girder = Girder(
        **CANAL_ROAD, wire_diameter="11.21 mm", wire_strength="1860 MPa", cable_levels=["III"] * 4
    )
    found = girder.assess(seed=1)
    decision = girder.decide(found)
    assert (decision.status, decision.advice) == ("undecided", None) and "strands" in decision.reasons[0]
    assert found.findings.actions["regrout"].p_failure == found.findings.scenarios["regrouted"].p_failure


@pytest.mark.validate
def test_the_target_is_just_met_at_the_rated_load():
    values = CANAL_ROAD | STRANDS | {"cable_levels": ["sound"] * 4}
    factor = Girder(**values).assess(seed=1).summary["rating"]["factor"]
    rated = Girder(**values | {"live_moment": f"{2300 * factor} kN*m"}).assess(seed=2)
    assert factor > 1.5 and rated.headline.beta == pytest.approx(3.8, abs=0.08)


def test_g_holds_a_survived_load_as_rejection_does():
    girder, names = Girder("paper", **FIXED), ["resistance", "g"]
    plain = simulator(girder.bare(), names).sample(5000, 1)
    kept = 0.7 * plain["resistance"][:, 2] > girder.nominal_moments()[0] + 1550
    load = read(pd.DataFrame({"moment (kN*m)": [1550]}), "survived_load")
    proved = simulator(girder.build(load), names).sample(2000, 2)
    assert 0.1 < kept.mean() < 0.5
    assert proved["resistance"][:, 2].mean() == pytest.approx(plain["resistance"][kept, 2].mean(), rel=0.006)


def test_the_headline_follows_an_intervention_on_the_bond():
    girder = Girder("paper", **FIXED)
    found = girder.assess(pymc_model=pm.do(girder.build(), {"bond": 1.0}), seed=1)
    assert found.headline.pf == found.findings.scenarios["regrouted"].p_failure < 0.01


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"strands": 12, "wire_diameter": "7 mm"}, "strands is given too"),
        ({"strands": 100, "strand_diameter": "28.6 mm", "flange_width": "600 mm"}, "can’t lie in"),
        ({"grout": ["full", "void"]}, "one for each of the 4"),
    ],
)
def test_what_cannot_be_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        Girder(**CANAL_ROAD | values)
