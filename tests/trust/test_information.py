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


def right(table, key, value):
    """Within its stated error, which is small enough to be of use."""
    return abs(table.value[key] - value) <= 3 * table.error[key] <= 0.1 * value


def keep_or_strengthen(failed, loss):
    pm.Deterministic("costs", pm.math.stack([loss * failed, 1.0]))


def worth(pf_given, loss, pf, density=stats.norm.pdf):
    z = np.linspace(-40, 40, 160_001)
    return min(loss * pf, 1) - np.trapezoid(density(z) * np.minimum(1, loss * pf_given(z)), z)


@pytest.mark.parametrize(("beta", "loss"), [(4.2, 6e4), pytest.param(4.75, 2e6, marks=pytest.mark.validate)])
def test_a_rare_failure_counts_in_full(beta, loss):
    def member(readings=0):
        with pm.Model() as model:
            r, s = pm.Normal("r", beta * 2**0.5), pm.Normal("s")
            keep_or_strengthen(r <= s, loss)
            if readings:
                pm.Normal("cores", r, 2, observed=np.zeros(readings))
        return model

    table, pf = value_of_information(member(), "costs", plans={"4": member(4)}, seed=1), stats.norm.sf(beta)
    assert right(table, ("perfect", "everything"), min(loss * pf, 1) - pf)
    for name in "rs":
        assert right(table, ("variable", name), worth(lambda z: stats.norm.sf(beta * 2**0.5 + z), loss, pf))
    by_cores = worth(lambda z: stats.norm.sf((beta * 2**0.5 + z * 0.5**0.5) / 1.5**0.5), loss, pf)
    assert right(table, ("inspection", "4"), by_cores)


def test_a_small_loss_that_is_rare_is_not_worth_nothing():
    with pm.Model() as model:
        keep_or_strengthen(pm.Normal("r", 4.75) <= 0, 3.0)
    assert right(
        value_of_information(model, "costs", seed=1), ("perfect", "everything"), 2 * stats.norm.sf(4.75)
    )


def test_knowing_a_vector():
    with pm.Model() as alone:
        keep_or_strengthen(pm.Normal("margin", 2, 1, shape=12).min() <= 0, 10)
    table, pf = value_of_information(alone, "costs", seed=1), 1 - stats.norm.cdf(2) ** 12
    assert right(table, ("variable", "margin"), 1 - pf) and table.value.nunique() == 1


@pytest.mark.validate
def test_knowing_a_vector_beside_a_load():
    with pm.Model() as loaded:
        keep_or_strengthen(pm.Normal("spans", 7, 1, shape=12).min() <= pm.Normal("load"), 2e5)
    table, z = value_of_information(loaded, "costs", seed=1), np.linspace(-40, 40, 160_001)

    def weakest(z):
        return 12 * stats.norm.pdf(z) * stats.norm.sf(z) ** 11

    pf = np.trapezoid(weakest(z) * stats.norm.sf(7 + z), z)
    assert right(table, ("variable", "spans"), worth(lambda z: stats.norm.sf(7 + z), 2e5, pf, weakest))
    assert (table.value <= table.value["perfect", "everything"]).all()


def test_a_rare_failure_in_the_posteriors_own_heavy_tail():
    seen = np.array([9.2, 10.4, 9.9, 10.8, 9.5, 10.1, 10.6, 9.4, 10.3, 9.8])
    with pm.Model() as model:
        level = pm.Flat("level")
        pm.Normal("cores", level, pm.math.exp(pm.Flat("log_sd")), observed=seen)
        keep_or_strengthen(level <= 8.3, 3e5)
    pf = stats.t.cdf((8.3 - seen.mean()) / stats.sem(seen), 9)
    table = value_of_information(model, "costs", variables=["level"], seed=1)
    assert 5e-7 < pf < 3e-6 and right(table, ("variable", "level"), 3e5 * pf - pf)
