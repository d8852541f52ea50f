"""Pits, wires, cascades and the section against a plain twin and closed forms."""

import math
import random

import numpy as np
import pytensor.tensor as pt
import pytest
from girder import twin
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from kaburi.inference import simulator
from kaburi.models import Girder
from kaburi.models.girder import physics
from kaburi.models.girder.margins import Normal, failure_chance

FIXED = {"weibull_shape": 10, "weibull_scale": "1640 MPa", "peak_weibull_shape": 8}
SCORES = ["mass_loss_spot", "strength_spot", "elongation_spot"]
LUCK = ["mean_endurance_spot", "peak_endurance_spot"]
PITS = ["pit_loss", "pit_concentration"]


def value(tensor):
    return tensor.eval(mode="FAST_COMPILE")


def test_equations_against_values_worked_by_hand():
    # t/ρ·(2.8·7/6.5 − 2) = 0.50769, and its power 0.65 is 0.64364.
    assert physics.stress_concentration(0.5, 1.0, 2.0, 7.0) == pytest.approx(1.64364 * 1.0921, rel=1e-5)
    assert physics.stress_concentration(0.5, 1.0, 0.5, 7.0) == pytest.approx(1.64364 * 1.126685, rel=1e-5)
    assert physics.strength_left(10) == pytest.approx(0.837)
    assert value(physics.elongation_left(pt.as_tensor([1.0, 10.0]))) == pytest.approx([0.742, 0.306])
    levels = physics.cable_level(np.array([0.001, 0.005, 0.02, 0.035, 0.05]), (0.003, *physics.LEVEL_DEPTHS))
    assert levels.tolist() == [0, 1, 2, 3, 4]


def test_the_wire_grades_give_the_mass_losses_of_table_2():
    p = Girder("paper")
    assert np.array([0, *p.mass_loss])[p.grades].mean(axis=1) == pytest.approx([0, 6, 8, 10, 12])


def test_the_worst_pit_is_that_of_forty_drawn_one_by_one():
    p, rng = Girder("paper", **FIXED), random.Random(1)
    draws = simulator(p.build(), PITS).sample(3000, 1)
    for (cable, wire), grade in (((1, 0), 4), ((2, 2), 1)):
        plain = np.transpose([twin.worst_pits(p, grade, rng) for _ in range(3000)])
        for name, values in zip(PITS, plain, strict=True):
            assert stats.ks_2samp(draws[name][:, cable, wire], values).pvalue > 0.002


def twin_cables(p, draws, i):
    def wire(c, w, level):
        pits, scores, luck = ([draws[name][i, c, w] for name in names] for names in (PITS, SCORES, LUCK))
        grade = twin.grade_of(p, level, w + 1)
        return twin.make_wire(p, grade, pits, scores, [1 - math.exp(-each) for each in luck])

    return [[wire(c, w, level) for w in range(12)] for c, level in enumerate(p.stated_levels)]


@pytest.mark.parametrize(
    "changes",
    [{}, {"redistribution": 0.4}, {"concrete_strength": "24 MPa", "flange_width": "600 mm"}],
    ids=["wires rupture", "partial cascades", "concrete crushes"],
)
def test_the_graph_agrees_with_the_twin_girder_by_girder(changes):
    """The twin takes five times as many steps, so this also bounds what the graph's steps miss."""
    p = Girder("paper", **FIXED, **changes)
    draws = simulator(p.build(), [*SCORES, *LUCK, *PITS, "broken", "calculated_moment"]).sample(6, 2)
    assert draws["broken"].any()
    for i in range(6):
        broken, *moments = twin.assess_cables(p, twin_cables(p, draws, i), steps=116)
        assert draws["broken"][i].tolist() == broken
        assert draws["calculated_moment"][i] == pytest.approx(moments, rel=0.015)


def test_a_sound_section_has_the_strength_of_the_stress_block():
    p = Girder("paper", cable_depths=["900 mm"] * 3, cable_levels=["sound"] * 3, proof_ratio=0.999999)
    force = 36 * math.pi * 3.5**2 * 1550
    axis = force / (17 / 21 * 0.85 * 40 * 900)
    assert axis < p.flange_thickness
    moment = simulator(p.build(), ["calculated_moment"]).sample(1, 1)["calculated_moment"]
    assert moment[0] == pytest.approx(force * (900 - 99 / 238 * axis) / 1e6, rel=1e-4)


@pytest.mark.parametrize("share", [1.0, 0.3])
def test_the_exact_chances_of_a_cascade_are_those_of_simulated_wires(share):
    model, count = Girder("paper", **FIXED, redistribution=share).build(), 20_000
    exact = simulator(model, ["state_chances"]).sample(1, 1)["state_chances"].reshape(7, 5, 13).sum(axis=1)
    broken = simulator(model, ["broken"]).sample(count, 3)["broken"]
    seen = np.array([np.bincount(cable, minlength=13) for cable in broken.T])
    assert exact.sum(axis=1) == pytest.approx(1, abs=1e-10)
    assert (np.abs(seen - count * exact) <= 4 * np.sqrt(count * exact * (1 - exact).clip(0)) + 2).all()


@given(st.floats(-3, 3), st.floats(-4, 7), st.floats(0.1, 5))
def test_failure_after_a_survived_load_against_quadrature(least, margin, load_sd):
    mean = margin * math.hypot(1, load_sd)
    exact = integrate.quad(lambda z: stats.norm.pdf(z) * stats.norm.sf((mean + z) / load_sd), least, 12)[0]
    found = failure_chance(Normal(np.array(mean), 1.0), Normal(0.0, load_sd), np.array(least))
    assert found == pytest.approx(exact, rel=1e-4, abs=1e-11)


@pytest.mark.validate
def test_the_margins_of_the_twin_have_the_product_s_distribution():
    p, rng = Girder("paper", **FIXED), random.Random(4)
    plain = np.array([twin.margins(p, rng) for _ in range(600)])
    graph = simulator(p.build(), ["margin"]).sample(10_000, 4)["margin"]
    assert (stats.ks_2samp(plain, graph).pvalue > 0.003).all()
