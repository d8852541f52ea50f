"""The chain against closed forms, SciPy's matrix exponential and finite differences."""

from decimal import Decimal, localcontext
from math import prod

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from kaburi.models.multistate import physics
from kaburi.models.multistate.exponential import exponential, with_accrued

CASES = {
    "equal": [0.1, 0.1, 0.1, 0.1],
    "nearly equal": [0.1, 0.1 + 1e-9, 0.1 - 1e-13, 0.1 + 1e-5],
    "stiff": [1e-4, 300.0, 0.02, 2000.0],
    "the paper's": [1 / 22.9, 1 / 7.4, 1 / 6, 1 / 20],
}
every_case = pytest.mark.parametrize("case", CASES)
days_or_years = pytest.mark.parametrize("per_year", [1.0, 365.25])


def plain_generator(rates, repairs=0.0):
    q = np.diag(rates, 1)
    q[:, 0] += repairs
    return q - np.diag(q.sum(axis=1))


@every_case
@days_or_years
def test_transitions_match_scipy(case, per_year):
    years = np.array([0.0, 1 / 365.25, 1, 10, 100])
    found = physics.transitions(np.array(CASES[case]) / per_year, 5, years * per_year)
    # SciPy's shortcut for triangular matrices loses digits at nearly equal rates, so the states are shuffled.
    order = np.array([2, 0, 4, 1, 3])
    expected = [linalg.expm(plain_generator(CASES[case])[np.ix_(order, order)] * t) for t in years]
    np.testing.assert_allclose(found[:, order[:, None], order], expected, atol=1e-10)


@pytest.mark.parametrize("interval", [1e-3, 1.0, 300.0])
def test_tiny_probabilities_keep_their_digits(interval):
    found = physics.transitions(np.full(11, 0.5), 12, np.array([interval]))[0, 0]
    np.testing.assert_allclose(found[:-1], stats.poisson.pmf(np.arange(11), 0.5 * interval), rtol=1e-10)
    assert found[-1] == pytest.approx(stats.poisson.sf(10, 0.5 * interval), rel=1e-10, abs=0)


@given(st.lists(st.floats(-12, 12), min_size=2, max_size=8, unique_by=lambda x: round(x, 6)))
def test_any_rates_match_the_closed_form_in_long_arithmetic(logs):
    rates = np.exp(logs)
    with localcontext(prec=150):
        x = [Decimal(rate) for rate in rates]
        exact = prod(x[:-1]) * sum((-a).exp() / prod(b - a for b in x if b != a) for a in x)
    found = physics.transitions(rates, len(rates) + 1, np.ones(1))[0, 0, -2]
    assert found == pytest.approx(float(exact), rel=1e-8, abs=1e-290)


@pytest.fixture(scope="module")
def slopes():
    """The gradient of a weighted sum of transition probabilities, by the number of states."""

    def compiled(states):
        rates, intervals, weights = pt.dvector(), pt.dvector(), pt.dtensor3()
        total = (physics.transitions(rates, states, intervals) * weights).sum()
        return pytensor.function([rates, intervals, weights], pt.grad(total, rates), mode="FAST_COMPILE")

    return {states: compiled(states) for states in (3, 5)}


def test_equal_rates(slopes):
    rates, ten, corner = np.array([0.1, 0.1]), np.array([10.0]), np.eye(3, k=2)[None]
    assert physics.transitions(rates, 3, ten)[0, 0, 2] == pytest.approx(0.264241, abs=5e-7)
    np.testing.assert_allclose(slopes[3](rates, ten, corner), 1.83940, atol=5e-6)


@every_case
@days_or_years
def test_gradients_match_finite_differences(slopes, case, per_year):
    rates, intervals = np.array(CASES[case]) / per_year, np.array([0.004, 3, 40]) * per_year
    weights = np.random.default_rng(1).normal(size=(3, 5, 5))

    def total(at):
        return (physics.transitions(at, 5, intervals) * weights).sum()

    by_log = [(total(rates * (1 + step)) - total(rates * (1 - step))) / 2e-5 for step in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(slopes[5](rates, intervals, weights) * rates, by_log, rtol=1e-6, atol=1e-8)


@given(st.integers(2, 12), st.integers(0, 1000))
def test_chains_with_repairs_match_scipy(states, seed):
    rng = np.random.default_rng(seed)
    rates, repairs, flows = (np.exp(rng.normal(-2, 2, size)) for size in (states - 1, states, states))
    plain, q = plain_generator(rates, repairs), physics.generator(rates, states, repairs)
    np.testing.assert_allclose(exponential(q), linalg.expm(plain), atol=1e-12)
    bordered = np.block([[plain, flows[:, None]], [np.zeros(states + 1)]])
    step, accrued = with_accrued(q, flows)
    np.testing.assert_allclose(accrued, linalg.expm(bordered)[:-1, -1], rtol=1e-9)
    np.testing.assert_allclose(step, exponential(q), rtol=1e-9)
