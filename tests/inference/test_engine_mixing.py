"""The sampler's figures and the smoothed weights, against ArviZ."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from scipy.special import softmax

from kaburi.inference import ConvergenceWarning, diagnose, reliability, update
from kaburi.inference.sensitivity.reweighting import smoothed


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.integers(0, 999), st.floats(-0.6, 0.99), st.floats(0, 1), st.sampled_from([101, 400]), st.booleans()
)
def test_r_hat_and_effective_sizes_are_those_of_arviz(seed, memory, apart, draws, whole):
    rng = np.random.default_rng(seed)
    x = lfilter([1], [1, -memory], rng.standard_t(5, (4, draws))) + apart * rng.normal(size=(4, 1))
    x = x.round() if whole else x
    found = diagnose(xr.DataTree.from_dict({"posterior": xr.Dataset({"x": (("chain", "draw"), x)})}))
    assert found.r_hat == pytest.approx(max(array_stats.rhat(x), 1))
    assert found.ess_bulk == pytest.approx(min(array_stats.ess(x, method="bulk"), x.size))
    assert found.ess_tail == pytest.approx(min(array_stats.ess(x, method="tail", prob=(0.05, 0.95)), x.size))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 999), st.floats(1, 4), st.sampled_from([200, 4000]))
def test_smoothed_weights_are_those_of_arviz(seed, spread, count):
    ratios = spread * np.random.default_rng(seed).normal(size=count)
    log_weights, k = array_stats.psislw(-ratios)  # it negates its argument
    found = smoothed(ratios)
    assert found.pareto_k == pytest.approx(float(k))
    assert found.values == pytest.approx(softmax(log_weights))


def test_data_that_fix_only_a_sum_are_sampled_rightly_in_few_steps():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("a") + pm.Normal("b"), 0.002, observed=[1.0])
    trace = update(model, seed=1, predictive=False)
    a = trace["posterior"]["a"]
    assert (float(a.mean()), float(a.var())) == pytest.approx((0.5, 0.5), abs=0.05)
    assert trace["sample_stats"]["n_steps"].mean() < 20  # along each variable by itself, some hundreds


def test_completing_another_samplers_trace_does_not_hide_that_its_chains_disagree():
    with pm.Model() as model:
        pm.Normal("y", level := pm.Normal("level"), 1, observed=[2.0])
        pm.Deterministic("g", 2 - level)
    draws = np.random.default_rng(1).normal([[0.6], [0.6], [1.4], [1.4]], 0.6, (4, 500))
    trace = xr.DataTree.from_dict({"posterior": xr.Dataset({"level": (("chain", "draw"), draws)})})
    with pytest.warns(ConvergenceWarning, match="disagree"):
        whole = update(model, posterior=trace, seed=1)
    with pytest.warns(ConvergenceWarning, match="disagree"):
        assert not reliability(model, "g", posterior=whole, seed=1).converged
