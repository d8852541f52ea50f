"""The three scenarios, the estimators behind them, and bad input."""

import json
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr, ndtri

from kaburi.inference import InputError, simulator
from kaburi.models import Girder
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.girder import evaluation
from kaburi.models.girder.graph import SCENARIOS
from kaburi.models.girder.kinds import LEVELS
from kaburi.models.girder.simulation import Setting, simulate
from kaburi.studies import read

FIXED = {"weibull_shape": 10, "weibull_scale": "1640 MPa", "peak_weibull_shape": 8}
ENDED = FIXED | {"fracture_progress": 1}


def table(kind, **columns):
    return read(pd.DataFrame(columns), kind, units={"moment": "kN*m"} if "moment" in columns else None)


def girders_of(p, *tables, count=4000):
    """For a model with nothing uncertain at the level of the structure, which leaves nothing to sample."""
    belief = Belief(p.build(*tables), {}, 1, 1, p.survey(*tables))
    return simulate(p, belief, Setting.of(p, belief), count)


@pytest.fixture(scope="module")
def paper():
    return Girder("paper").assess(seed=1)


@pytest.fixture(scope="module")
def plain():
    """Girders drawn straight from the graph, for conditioning by rejection."""
    return simulator(Girder("paper", **FIXED).build(), ["resistance", "load", "broken"]).sample(20_000, 5)


def test_the_published_indices(paper):
    inspected, regrouted, arrested = (paper.summary["scenarios"][name]["beta_cornell"] for name in SCENARIOS)
    assert regrouted == pytest.approx(2.5, abs=0.1)  # calibrated
    assert (inspected, arrested) == pytest.approx((1.1, 8.0), abs=0.5)
    sources = [paper.model.provenance(name).source for name in Girder.parameters()]
    assert sources.count("calibrated") <= 2
    assert not paper.problems
    json.dumps(paper.summary, allow_nan=False)


def test_the_pf_of_each_draw_averages_to_the_headline(paper):
    assert -ndtri(paper.outcomes.pf.mean()) == pytest.approx(paper.headline.beta, abs=0.1)
    regrouted = paper.summary["actions"]["regrout"]["p_failure"]
    assert -ndtri(regrouted) == pytest.approx(paper.summary["scenarios"]["regrouted"]["beta"], abs=0.1)


def assert_agrees(girders, resistance, load):
    margins = resistance - load[:, None]
    for name, margin in zip(SCENARIOS, margins.T, strict=True):
        (pf, error, _), (beta, beta_error) = girders.failure(name), girders.cornell(name)
        assert abs(np.mean(margin <= 0) - pf) <= 4 * np.hypot(error, np.sqrt(pf / len(margin))) + 1e-9
        allowed = 4 * np.hypot(beta_error, np.sqrt((1 + beta**2 / 2) / len(margin)))
        assert margin.mean() / margin.std() == pytest.approx(beta, abs=allowed)


def test_the_weighted_girders_agree_with_plain_simulation(plain):
    assert_agrees(girders_of(Girder("paper", **FIXED)), plain["resistance"], plain["load"])


def test_a_survived_load_conditions_the_same_girder(plain):
    p = Girder("paper", **ENDED)
    kept = plain["resistance"][:, 0] > p.nominal_moments()[0] + 650
    girders = girders_of(p, table("survived_load", moment=[300, 650]))
    assert_agrees(girders, plain["resistance"][kept], plain["load"][kept])
    assert girders.failure("as_inspected")[0] < np.mean(plain["resistance"][:, 0] <= plain["load"]) / 2


def test_a_load_survived_before_fracture_has_ended_speaks_for_the_unbroken_girder(plain):
    p = Girder("paper", **FIXED)
    kept = 0.7 * plain["resistance"][:, 2] > p.nominal_moments()[0] + 1480
    assert 0.1 < kept.mean() < 0.9
    assert_agrees(
        girders_of(p, table("survived_load", moment=[1480])), plain["resistance"][kept], plain["load"][kept]
    )


def test_counts_of_broken_wires_condition_the_same_girder(plain):
    p, rng = Girder("paper", **ENDED), np.random.default_rng(1)
    broken = plain["broken"][:, 1]
    kept = rng.binomial(rng.hypergeometric(broken, 12 - broken, 3), p.break_detection) == 2
    counts = table("broken_wires", cable=["C2"], broken=[2], seen=[3])
    girders, failed = girders_of(p, counts), (plain["resistance"][:, 0] <= plain["load"])
    pf, error, _ = girders.failure("as_inspected")
    assert pf == pytest.approx(failed[kept].mean(), abs=4 * np.hypot(error, np.sqrt(pf / kept.sum())))
    assert pf > 1.5 * failed.mean()
    drawn = simulator(p.build(counts), ["g", "broken", "resistance"]).sample(3000, 1)
    assert drawn["broken"][:, 1].min() >= 2
    assert np.mean(drawn["g"] <= 0) == pytest.approx(pf, abs=4 * np.sqrt(pf / 3000))
    assert drawn["resistance"][:, 2].mean() < 0.99 * plain["resistance"][:, 2].mean()  # no repair mends them


def test_a_sound_girder_has_a_normal_margin_and_only_a_bound_far_out():
    p = Girder("paper", **FIXED, cable_levels=["sound"] * 7)
    girders = girders_of(p, count=64)
    inspected, regrouted = (evaluation.scenario(girders, name, 4.3) for name in SCENARIOS[:2])
    assert inspected.beta_cornell > 6.5
    assert (regrouted.bounded, regrouted.p_failure) == (True, 1e-10)
    assert girders.failure("as_inspected")[0] == pytest.approx(ndtr(-inspected.beta_cornell), rel=1e-6)


def test_a_way_to_fail_that_no_plain_draw_shows_is_found():
    """A sound girder fails by a rare excess of scatter, which one variable governs."""
    loads = {"dead_load_factor": 1, "live_load_factor": 1, "effective_prestress": "930 MPa"}
    p = Girder(**loads, cable_levels=["sound"] * 7, grout=["void"])
    scores = np.linspace(-8, 4, 600)
    given = {"strength_ratio_share": stats.beta.ppf(ndtr(scores), 1.4, 2.6).repeat(200)}
    drawn = simulator(p.bare(), ["ratio_moments"], given=tuple(given)).sample(120_000, 1, given)
    (mean, sd), (dead, live) = drawn["ratio_moments"].T, p.nominal_moments()
    moment = 0.7 * simulator(p.bare(), ["calculated_moment"]).sample(1, 1)["calculated_moment"][0, 0]
    spread = np.sqrt((mean.reshape(600, -1) - 1.07).var(axis=1) + sd[::200] ** 2)
    pf = ndtr((dead + live - 1.07 * moment) / np.hypot(moment * spread, 0.166 * live))
    headline = p.assess(seed=1).headline
    assert not headline.bounded and headline.cov < 0.1
    assert headline.pf == pytest.approx(np.average(pf, weights=stats.norm.pdf(scores)), rel=0.25)


def betas(levels):
    girders = girders_of(Girder("paper", **FIXED, cable_levels=levels), count=1024)
    failures = np.array([girders.failure(name)[:2] for name in SCENARIOS])
    return failures[:, 0], failures[:, 1], [girders.cornell(name)[0] for name in SCENARIOS]


def test_worse_corrosion_of_every_cable_lowers_beta():
    results = [betas([level] * 7) for level in LEVELS]
    for (pf, _, cornell), (worse_pf, _, worse_cornell) in pairwise(results):
        assert (worse_pf > pf).all()
        assert (np.array(worse_cornell) < cornell).all()


@settings(max_examples=3)
@given(st.lists(st.integers(0, 3), min_size=7, max_size=7), st.integers(0, 6))
def test_worse_corrosion_of_one_cable_never_lowers_pf(levels, cable):
    worse = [level + (number == cable) for number, level in enumerate(levels)]
    (pf, error, _), (worse_pf, worse_error, _) = (
        betas([LEVELS[n] for n in each]) for each in (levels, worse)
    )
    assert (worse_pf >= pf - 3 * np.hypot(error, worse_error)).all()


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"cable_depths": []}, "1 to 30 cables"),
        ({"cable_depths": ["1.2 m"]}, "Measure down from the top"),
        ({"cable_levels": ["I"]}, "one entry for each cable"),
        ({"cable_levels": ["V"] * 7}, "not a choice"),
        ({"cable_names": ["A"] * 7}, "repeated"),
        ({"girder": 7}, "has 6 girders"),
        ({"mass_loss": ["6 %", "5 %", "7 %", "8 %"]}, "never fall"),
        ({"effective_prestress": "1400 MPa"}, "after losses"),
        ({"strength_ratio": {"dist": "lognormal", "mean": 1.07, "cov": 0.07}}, "share = 1"),
        ({"kerb_width": "4 m"}, "no road"),
    ],
)
def test_impossible_parameters(values, words):
    with pytest.raises(InputError, match=words):
        Girder(**values)


@pytest.mark.parametrize(
    ("preset", "kind", "columns", "words"),
    [
        (
            "field",
            "cable_inspection",
            {"cable": ["C9"], "level": ["I"]},
            "row 1: the girder has no cable 'C9'",
        ),
        ("field", "cable_inspection", {"cable": ["C1"], "level": ["V"]}, "not a level"),
        ("field", "cable_inspection", {"cable": ["C1"]}, "neither a level nor a pit_depth"),
        ("paper", "cable_inspection", {"cable": ["C1"], "pit_depth (mm)": [0.02]}, "at level II, but"),
        ("field", "broken_wires", {"cable": ["C1", "1"], "broken": [0, 1]}, "row 2: C1 is counted twice"),
        ("paper", "broken_wires", {"cable": ["C7"], "broken": [1]}, "calls it sound"),
        (
            "field",
            "fracture_test",
            {"stress (MPa)": [9], "tested": [2], "broken": [1], "basis": ["x"]},
            "basis",
        ),
    ],
)
def test_impossible_tables(preset, kind, columns, words):
    with pytest.raises(InputError, match=words):
        Girder(preset).build(table(kind, **columns))
