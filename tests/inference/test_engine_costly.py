"""Python functions as limit states, on small budgets."""

import os
import sys
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytensor.compile.ops import wrap_py
from scipy import stats

from kaburi.inference import InputError, black_box, reliability, simulator

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
from engine_problems import load_problems, pymc_model

pytestmark = pytest.mark.filterwarnings("ignore::kaburi.inference.posterior.diagnostics.ConvergenceWarning")


def model_of(build):
    with pm.Model() as model:
        pm.Deterministic("g", build())
    return model


def counted(wrap):
    calls = []

    def margin(r, s):
        calls.append(1)
        return np.asarray(np.log(r) - np.log(s))

    return model_of(lambda: wrap(margin)(pm.LogNormal("r", 1, 0.15), pm.LogNormal("s", 0, 0.2))), calls


@pytest.mark.parametrize("method", ["auto", "line", "form"])
def test_a_few_hundred_calls_resolve_a_rare_failure(method):
    model, calls = counted(wrap_py([pt.dscalar, pt.dscalar], [pt.dscalar]))
    result = reliability(model, "g", method=method, max_evaluations=500, seed=1)
    assert float(result.pf) == pytest.approx(3.167e-5, rel=0.1) and result.converged
    assert len(calls) == result.evaluations <= 500


@settings(max_examples=12)
@given(st.sampled_from(["mc", "form", "sorm", "importance", "subset", "line"]), st.integers(50, 5000))
def test_the_cap_is_hard(method, cap):
    model, calls = counted(black_box)
    assert (
        reliability(model, "g", method=method, max_evaluations=cap, seed=cap).evaluations == len(calls) <= cap
    )


@pytest.mark.parametrize(
    ("method", "cap"), [("auto", 1), ("auto", 30), ("auto", 60), ("sorm", 20), ("form", 12)]
)
def test_a_tiny_budget_is_kept_and_not_passed_off(method, cap):
    model, calls = counted(black_box)
    result = reliability(model, "g", method=method, max_evaluations=cap, seed=1)
    assert len(calls) <= cap and (result.warnings or result.pf_lower <= 3.167e-5 <= result.pf_upper)


def test_a_curve_and_its_band_come_from_one_surrogate():
    betas = np.array([2.0, 3.0, 4.0])
    margins = black_box(lambda level, spot: betas - level - spot, shape=3)
    model = model_of(lambda: margins(pm.Normal("level", 0, 0.6), pm.Normal("spot", 0, 0.8)))
    result = reliability(model, "g", max_evaluations=300, structure=["level"], seed=1)
    np.testing.assert_allclose(result.pf, stats.norm.sf(betas), rtol=0.15)
    np.testing.assert_allclose(stats.norm.isf(result.pf_band_upper), (betas - 1.645 * 0.6) / 0.8, atol=0.1)
    assert (result.evaluations <= 300).all()


def test_lines_that_miss_a_region_say_so():
    def two_sided():
        u = pm.Normal("u", shape=3)
        return pt.minimum(3 - u[0], 3.1 + u[0])

    result = reliability(model_of(two_sided), "g", method="line", max_evaluations=1000, seed=1)
    assert not result.converged and "where the lines do not lead" in result.warnings


def test_many_variables_go_to_lines():
    model = model_of(lambda: black_box(lambda u: 4 - u.sum() / 10)(pm.Normal("u", shape=100)))
    result = reliability(model, "g", max_evaluations=500, seed=1)
    assert result.estimators == "line" and float(result.pf) == pytest.approx(3.167e-5, rel=0.05)


def test_a_failed_call_is_reported_with_its_inputs():
    @black_box
    def solve(stiffness, load):
        return 1 / 0 if stiffness < 1 else stiffness - load

    with pytest.raises(
        InputError, match=r"solve\(stiffness=-?0\.\d+, load=0.5\) failed with ZeroDivisionError"
    ):
        reliability(model_of(lambda: solve(pm.Uniform("k", 0, 2), load=0.5)), "g", method="mc", seed=1)
    with pytest.raises(InputError, match=r"was told shape=\(\)"):
        reliability(model_of(lambda: black_box(lambda x: [x, x])(pm.Normal("x"))), "g", seed=1)


@pytest.mark.parametrize("threads", [True, pytest.param(False, marks=pytest.mark.validate)])
def test_workers_keep_the_order_of_the_draws(threads):
    run = black_box(lambda x: [2 * x, os.getpid()], shape=2, workers=2, threads=threads)
    drawn = simulator(model_of(lambda: run(pm.Normal("x"))), ["x", "g"]).sample(20, seed=1)
    np.testing.assert_array_equal(drawn["g"][:, 0], 2 * drawn["x"])
    assert (os.getpid() in drawn["g"][:, 1]) == threads


def depth(reading, margin):
    k = pm.Normal("k", 4, 1)
    pm.Normal("y", reading(k), 5, observed=[22, 24, 26, 28])
    return margin(lambda k: 40 - k * np.sqrt(50))(k)


def test_a_costly_limit_state_given_data():
    result = reliability(
        model_of(lambda: depth(lambda k: 5 * k, black_box)), "g", max_evaluations=300, seed=1
    )
    assert (
        result.pf_lower <= 0.027684 <= result.pf_upper and result["cov"] < 0.2 and result.evaluations <= 300
    )


@pytest.mark.validate
def test_a_likelihood_with_no_gradient():
    five_times = wrap_py([pt.dscalar], [pt.dscalar])(lambda k: np.asarray(5 * k))
    result = reliability(model_of(lambda: depth(five_times, lambda f: f)), "g", seed=1)
    assert float(result.pf) == pytest.approx(0.027684, rel=0.15)


@pytest.mark.validate
def test_the_public_problems_in_500_calls():
    errors = []
    for problem in load_problems() or pytest.skip("no benchmark problems: set KABURI_DATA"):
        model, truth = pymc_model(problem), problem["pf_reference"]
        runs = [reliability(model, "g", max_evaluations=500, seed=seed) for seed in range(10)]
        assert np.mean([r.pf_lower <= truth <= r.pf_upper or not r.converged for r in runs]) >= 0.85
        errors.append(np.sqrt(np.mean([(r.pf / truth - 1) ** 2 for r in runs])))
    assert np.sum(np.array(errors) <= 0.2) >= 12
