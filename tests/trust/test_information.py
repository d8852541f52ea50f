import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kaburi.inference import value_of_information
from kaburi.inference.sensitivity.information import partial_information, perfect_information
from kaburi.inference.sensitivity.outcomes import Outcomes


def two_actions(readings=0):
    """Acting costs 0.3; not acting costs a + b."""
    with pm.Model() as model:
        a, b = pm.Normal("a", 0, 1), pm.Normal("b", 0, 0.5)
        pm.Normal("irrelevant")
        pm.Deterministic("cost", pm.math.stack([a + b, 0.3]))
        if readings:
            pm.Normal("reading", a, 2, observed=np.zeros(readings))
    return model


def normal_loss(sd):
    return sd * stats.norm.pdf(0.3 / sd) - 0.3 * stats.norm.sf(0.3 / sd)


def test_values_match_the_closed_form():
    table = value_of_information(
        two_actions(), "cost", plans={"2": two_actions(2), "20": two_actions(20)}, seed=1
    )
    expected = {
        ("perfect", "everything"): normal_loss(1.25**0.5),
        ("variable", "a"): normal_loss(1),
        ("variable", "b"): normal_loss(0.5),
        ("variable", "irrelevant"): 0,
        ("inspection", "2"): normal_loss((2 / 6) ** 0.5),
        ("inspection", "20"): normal_loss((20 / 24) ** 0.5),
    }
    for key, value in expected.items():
        assert abs(table.value[key] - value) <= 3 * table.error[key] < 0.015, key


def test_a_decision_that_turns_on_a_square_is_found():
    x = np.random.default_rng(1).standard_normal(4000)
    outcomes = Outcomes(np.zeros(4000), np.column_stack([x**2, np.ones(4000)]))
    assert partial_information(outcomes, x).value == pytest.approx(
        perfect_information(outcomes).value, rel=0.02
    )


def test_waiting_rules_out_the_actions_that_start_sooner():
    x = np.random.default_rng(1).standard_normal(4000)
    outcomes = Outcomes(np.zeros(4000), np.column_stack([x + 0.1, 0 * x]), starts=np.array([5.0, np.inf]))
    assert partial_information(outcomes, x, wait=5).value > 0.3
    assert partial_information(outcomes, x, wait=6).value == 0


@given(st.integers(0, 10**6), st.integers(2, 6), st.floats(0, 3))
def test_no_information_is_worth_more_than_perfect_information(seed, actions, noise):
    rng = np.random.default_rng(seed)
    costs = rng.lognormal(size=(300, actions))
    outcomes = Outcomes(np.zeros(300), costs)
    value = partial_information(outcomes, costs + noise * rng.standard_normal(costs.shape)).value
    assert 0 <= value <= perfect_information(outcomes).value + 1e-12
