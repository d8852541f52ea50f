"""Updating, and failure probabilities given data, against conjugate results."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import stats

from kaburi.inference import (
    ConvergenceWarning,
    InputError,
    compilations,
    correlated,
    design_value,
    diagnose,
    reliability,
    update,
)


def measured(readings, mean, sd, noise, g):
    """A normal level with normal readings: one compiled sampler for most of the tests."""
    with pm.Model(coords={"reading": range(len(readings)), "year": range(60)}) as model:
        level = pm.Normal("level", pm.Data("mean", float(mean)), pm.Data("sd", float(sd)))
        data = pm.Data("data", np.array(readings, float), dims="reading")
        pm.Normal("y", level, pm.Data("noise", float(noise)), observed=data, dims="reading")
        pm.Deterministic("g", g(level))
        pm.Deterministic("path", level - np.arange(60), dims="year")
    return model


def depth():
    return measured(np.array([22, 24, 26, 28]) / 5, 4, 1, 1, lambda k: 40 - k * np.sqrt(50))


def strength():
    return measured([31] * 8, 30, 3, 2, lambda level: pm.Normal("spot", level, 2) - 20)


def proof_load():
    with pm.Model() as model:
        r = pm.Normal("r", 10, 1)
        pm.Potential("survived", pt.switch(r > 7.5, 0, -np.inf))
        pm.Deterministic("g", r - 8)
    return model


def cores(count, g):
    readings = np.random.default_rng(count).normal(0, 1.4, count)
    with pm.Model(coords={"core": range(count)}) as model:
        level = pm.Normal("level")
        pm.Normal("y", level + pm.Normal("local", dims="core"), 1, observed=pm.Data("data", readings))
        pm.Deterministic("g", g(level))
    variance = 1 / (1 + count / 2)
    return model, variance * readings.sum() / 2, variance


HALF = np.sqrt(0.5)
CASES = {
    "prediction from the updated variable": (depth, 0.027684),
    "survived load": (proof_load, 0.016644),
    "fresh spot": (strength, 1.1347e-7),
    "tail of the updated variable": (
        lambda: measured([0], 0, 1, 1, lambda x: 5 * HALF - x),
        stats.norm.sf(5),
    ),
    "two tails hidden behind a fresh one": (
        lambda: measured([0], 0, 1, 1, lambda x: pt.minimum(4.5 * HALF - abs(x), 5.5 - pm.Normal("z"))),
        2 * stats.norm.sf(4.5) + stats.norm.sf(5.5),
    ),
}


def test_update_gives_every_group_and_the_conjugate_posterior(tmp_path):
    trace = update(strength(), seed=1)
    assert set(trace.children) == {
        *("prior", "prior_predictive", "posterior", "posterior_predictive"),
        *("log_likelihood", "log_prior", "observed_data", "sample_stats"),
    }
    level, variance = trace["posterior"]["level"], 1 / (1 / 9 + 2)
    assert float(level.mean()) == pytest.approx(variance * (30 / 9 + 62), abs=0.06)
    assert float(level.std()) == pytest.approx(np.sqrt(variance), rel=0.06)
    assert float(trace["prior"]["level"].std()) == pytest.approx(3, rel=0.05)
    assert set(trace["posterior"].data_vars) == {"level", "spot", "g"}
    spot = trace["posterior"]["spot"]
    np.testing.assert_allclose(trace["posterior"]["g"], spot - 20)
    np.testing.assert_allclose(trace["log_prior"]["spot"], stats.norm.logpdf(spot, level, 2))
    np.testing.assert_allclose(trace["log_likelihood"]["y"].sel(reading=3), stats.norm.logpdf(31, level, 2))
    assert float((trace["posterior_predictive"]["y"] - level).std()) == pytest.approx(2, rel=0.02)
    assert diagnose(trace).converged
    trace.to_netcdf(tmp_path / "trace.nc")


def test_keep_and_predictive_choose_what_is_stored():
    trace = update(depth(), seed=1, predictive=False, keep=["path"])
    assert set(trace.children) == {"posterior", "sample_stats"}
    assert set(trace["posterior"].data_vars) == {"level", "path"}


def test_the_seed_fixes_the_draws_whatever_the_threads(monkeypatch):
    traces = []
    for threads in "12":
        monkeypatch.setenv("KABURI_THREADS", threads)
        traces.append(update(depth(), seed=4, predictive=False)["posterior"].to_dataset())
    xr.testing.assert_identical(*traces)


def test_a_trace_is_completed_under_any_prior_that_the_data_do_not_bear_on():
    def model(level, load, seen=2.0):
        with pm.Model() as found:
            pm.Normal("y", pm.Normal("level", pm.Data("centre", level)), 1, observed=pm.Data("seen", seen))
            pm.Normal("load", load)
        return found

    first = update(model(0.0, 5), seed=11, predictive=False)
    again = update(model(0.0, 9), seed=11, posterior=first)["posterior"]
    assert again["level"].equals(first["posterior"]["level"]) and round(float(again["load"].mean())) == 9
    for other in (model(4.0, 5), model(0.0, 5, seen=4.0)):
        with pytest.raises(InputError, match="posterior was sampled"):
            update(other, posterior=first)


def test_another_number_of_cores_needs_no_compilation():
    update(cores(5, lambda level: level)[0], seed=1)
    before = compilations()
    model, mean, variance = cores(30, lambda level: level)
    trace = update(model, seed=1)
    assert compilations() == before and trace["posterior"]["local"].shape == (4, 1000, 30)
    assert float(trace["posterior"]["level"].mean()) == pytest.approx(mean, abs=0.15 * np.sqrt(variance))


def test_a_model_without_data_has_only_a_prior():
    with pm.Model() as model:
        pm.Normal("x")
    assert set(update(model, seed=1).children) == {"prior"}


def test_what_cannot_be_drawn_is_left_out_and_recorded():
    with pm.Model() as model:
        pm.CustomDist("y", pm.Flat("x"), logp=lambda y, x: -0.5 * (y - x) ** 2, observed=3.0)
    trace = update(model, seed=1)
    assert float(trace["posterior"]["x"].mean()) == pytest.approx(3, abs=0.1)
    assert "posterior_predictive" not in trace.children and "Left 'y' out" in trace.attrs["log"]


def test_a_wall_is_not_a_divergence():
    trace = update(proof_load(), seed=1)
    assert diagnose(trace).converged and trace["sample_stats"]["reached_wall"].any()
    assert trace["posterior"]["r"].min() > 7.5


def test_a_poor_run_is_retried_and_then_spoils_the_result():
    with pytest.warns(ConvergenceWarning, match="effective draws"):
        trace = update(depth(), seed=1, draws=15, tune=50)
    assert trace["sample_stats"].attrs["attempts"] == 3 and diagnose(trace).draws == 60
    with pytest.warns(ConvergenceWarning, match="posterior has not converged"):
        assert not reliability(depth(), "g", posterior=trace, seed=1).converged


def test_chains_that_disagree_are_named():
    x = np.random.default_rng(1).normal(size=(4, 500)) + np.arange(4)[:, None]
    found = diagnose(xr.DataTree.from_dict({"posterior": xr.Dataset({"x": (("chain", "draw"), x)})}))
    assert not found.converged and "disagree about 'x'" in found.problems[0]


def test_impossible_data_are_refused():
    with pm.Model() as model:
        pm.Uniform("y", 0, pm.Uniform("x", 0, 1), observed=5.0)
    with pytest.raises(InputError, match="data are impossible"):
        update(model, seed=1)


@pytest.mark.parametrize("case", CASES)
def test_posterior_failure_probability(case):
    build, truth = CASES[case]
    result = reliability(build(), "g", seed=1)
    assert float(result.pf) == pytest.approx(truth, rel=0.15, abs=0)
    assert result.converged


@pytest.mark.validate
@pytest.mark.parametrize("case", CASES)
def test_posterior_intervals_cover_the_truth(case):
    build, truth = CASES[case]
    model = build()
    results = [reliability(model, "g", seed=seed) for seed in range(50)]
    assert np.mean([result.pf_lower <= truth <= result.pf_upper for result in results]) >= 0.88


@pytest.mark.filterwarnings("ignore:prior=True drops")
@pytest.mark.parametrize(("build", "pf"), [(depth, 0.048774), (proof_load, 0.022750)])
def test_prior_ignores_the_data(build, pf):
    assert float(reliability(build(), "g", method="form", prior=True).pf) == pytest.approx(pf, rel=1e-4)
    assert float(reliability(build(), "g", prior=True, target_cov=0.01, seed=1).pf) == pytest.approx(
        pf, rel=0.04
    )


def test_hundreds_of_latent_variables_with_a_band():
    model, mean, variance = cores(200, lambda level: 4 - level - pm.Normal("spot"))
    trace = update(model, seed=1, predictive=False)
    result = reliability(model, "g", posterior=trace, structure=["level"], seed=1)
    assert float(result.pf) == pytest.approx(stats.norm.sf(4, mean, np.sqrt(1 + variance)), rel=0.15)
    band = stats.norm.isf([result.pf_band_lower, result.pf_band_upper])
    np.testing.assert_allclose(band, 4 - mean + np.array([1.645, -1.645]) * np.sqrt(variance), atol=0.05)


@pytest.mark.validate
@pytest.mark.filterwarnings("ignore::kaburi.inference.posterior.diagnostics.ConvergenceWarning")
def test_the_tail_of_one_among_hundreds_of_latent_variables():
    model, mean, variance = cores(200, lambda level: 0.4 - level)
    result = reliability(model, "g", seed=1)
    assert result.pf_lower <= stats.norm.sf(0.4, mean, np.sqrt(variance)) <= result.pf_upper
    assert result["cov"] < 0.25


@pytest.mark.validate
def test_the_tail_of_a_share():
    with pm.Model() as model:
        shares = pm.Dirichlet("shares", np.ones(3))
        pm.Multinomial("y", 20, shares, observed=[10, 7, 3])
        pm.Deterministic("g", 0.65 - shares[2])
    assert float(reliability(model, "g", seed=1).pf) == pytest.approx(stats.beta.sf(0.65, 4, 19), rel=0.15)


@pytest.mark.validate
def test_a_discrete_latent_variable():
    with pm.Model() as model:
        damaged = pm.Bernoulli("damaged", 0.3)
        pm.Normal("y", damaged, 1, observed=1.5)
        pm.Deterministic("g", 5 - damaged - pm.Normal("load"))
    share = 0.3 * np.e / (0.3 * np.e + 0.7)
    truth = share * stats.norm.sf(4) + (1 - share) * stats.norm.sf(5)
    assert float(reliability(model, "g", seed=1).pf) == pytest.approx(truth, rel=0.15)


@pytest.mark.validate
def test_correlated_inputs_can_be_updated():
    with pm.Model() as model:
        x = correlated({"a": pm.Uniform.dist(0, 1), "b": pm.Normal.dist()}, 0.8, kind="normal")
        pm.Normal("y", x["a"], 0.002, observed=stats.norm.cdf(1))
    assert float(update(model, seed=1)["posterior"]["b"].mean()) == pytest.approx(0.8, abs=0.05)


def test_design_points_use_the_data_and_say_how():
    model = strength()
    trace = update(model, seed=1, predictive=False)
    with pytest.warns(ConvergenceWarning, match="Gaussian copula"):
        result = reliability(model, "g", method="form", posterior=trace)
        value = design_value(model, "g", stats.norm.isf(1.1347e-7), posterior=trace)["value"]
    assert float(result.beta) == pytest.approx(stats.norm.isf(1.1347e-7), abs=0.06)
    assert float(result.alpha.sel(variable="level")) == pytest.approx(0.3254, abs=0.03)
    assert float(value) == pytest.approx(0, abs=0.13)


def test_a_posterior_that_does_not_fit_is_refused():
    trace = update(depth(), seed=1, predictive=False)
    with pytest.raises(InputError, match="no draws of 'r'"):
        reliability(proof_load(), "g", posterior=trace)
    with pytest.raises(InputError, match="only one of them"):
        reliability(depth(), "g", posterior=trace, prior=True)
