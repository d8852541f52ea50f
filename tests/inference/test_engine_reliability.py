"""Failure probabilities without data, against closed forms and quadrature."""

import sys
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from kaburi.inference import ConvergenceWarning, InputError, reliability

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
from engine_problems import load_problems, pymc_model

tail = stats.norm.sf
problems = pytest.mark.parametrize("problem", load_problems(), ids=lambda problem: problem["name"])


def normal_model(dimension, g):
    with pm.Model() as model:
        pm.Deterministic("g", g(pm.Normal("u", shape=dimension)))
    return model


def model_of(g):
    with pm.Model() as model:
        pm.Deterministic("g", g())
    return model


def mean_over_normal(function, lower=-10):
    return integrate.quad(lambda z: stats.norm.pdf(z) * function(z), lower, 10, epsabs=0, limit=200)[0]


HARD = {
    "far tail": (lambda: normal_model(1, lambda u: 9 - u[0]), 1.1286e-19),
    "beyond plain draws": (lambda: normal_model(1, lambda u: 6 - u[0]), 9.866e-10),
    "flat at the start": (lambda: normal_model(2, lambda u: 3 - u[0] * u[1]), 9.8193e-3),
    "four regions": (
        lambda: normal_model(2, lambda u: 12.5 - abs(u[0] * u[1])),
        4 * mean_over_normal(lambda z: tail(12.5 / z), lower=0),
    ),
    "series of 20": (lambda: normal_model(10, lambda u: 4.8 - abs(u).max()), 1 - (1 - 2 * tail(4.8)) ** 10),
    "parallel": (lambda: normal_model(5, lambda u: 1.8 - u.min()), tail(1.8) ** 5),
    "sphere": (lambda: normal_model(10, lambda u: 45 - (u**2).sum()), stats.chi2.sf(45, 10)),
    "island": (lambda: normal_model(2, lambda u: ((u - 3) ** 2).sum() - 0.25), stats.ncx2.cdf(0.25, 2, 18)),
    "100 dimensions": (lambda: normal_model(100, lambda u: 4.5 - u.sum() / 10), tail(4.5)),
    "yes or no": (lambda: normal_model(2, lambda u: pt.switch(u.sum() > 6.5, -1.0, 1.0)), tail(6.5 / 2**0.5)),
    "hidden cliff": (
        lambda: normal_model(5, lambda u: pt.switch(u[1] > 4.5, -1.0, 6 - u[0])),
        tail(4.5) + tail(6),
    ),
    "noisy": (
        lambda: normal_model(2, lambda u: 4.5 - u[0] + 0.5 * pt.sin(1000 * u[1])),
        tail(4.5 + 0.5 * np.sin(np.arange(100) * np.pi / 50)).mean(),
    ),
    "heavy tail": (lambda: model_of(lambda: 200 - pm.StudentT("x", 3, sigma=1)), stats.t.sf(200, 3)),
    "count": (lambda: model_of(lambda: 15 - pm.Poisson("x", 3)), stats.poisson.sf(14, 3)),
    "rare component": (
        lambda: model_of(lambda: 8 - pm.NormalMixture("x", [1 - 1e-5, 1e-5], [0, 10], 1)),
        1e-5 * tail(-2),
    ),
    "hierarchical": (
        lambda: model_of(lambda: 14 - pm.Normal("x", 0, pm.LogNormal("s", 0, 0.4))),
        mean_over_normal(lambda z: tail(14 / np.exp(0.4 * z))),
    ),
    "truncated": (
        lambda: model_of(lambda: 14 - pm.Truncated("x", pm.Exponential.dist(1), lower=2, upper=15)),
        (np.exp(-12) - np.exp(-13)) / (1 - np.exp(-13)),
    ),
}


def coverage(model, truth, seeds, **options):
    results = xr.concat([reliability(model, "g", seed=seed, **options) for seed in range(seeds)], "seed")
    return results, float(((results.pf_lower <= truth) & (truth <= results.pf_upper)).mean())


@pytest.mark.parametrize("case", HARD)
def test_auto_solves_hard_cases(case):
    build, truth = HARD[case]
    result = reliability(build(), "g", seed=1)
    assert float(result.pf) == pytest.approx(truth, rel=0.15, abs=0)
    assert result.converged and not result.bounded and result["cov"] <= 0.05


@problems
def test_auto_solves_the_public_problems(problem):
    result = reliability(pymc_model(problem), "g", seed=1)
    assert float(result.pf) == pytest.approx(problem["pf_reference"], rel=0.15, abs=0)


@pytest.mark.validate
@problems
def test_intervals_cover_the_public_problems(problem):
    results, covered = coverage(pymc_model(problem), problem["pf_reference"], 50)
    assert covered >= 0.88
    assert results.converged.all()


@pytest.mark.validate
@pytest.mark.parametrize("case", HARD)
def test_intervals_cover_the_hard_cases(case):
    build, truth = HARD[case]
    assert coverage(build(), truth, 50)[1] >= 0.88


@pytest.mark.parametrize("method", ["auto", "importance", pytest.param("subset", marks=pytest.mark.validate)])
def test_the_stated_error_matches_the_scatter(method):
    results, _ = coverage(normal_model(1, lambda u: 4 - u[0]), 3.167e-5, 50, method=method)
    assert float(results.pf.mean()) == pytest.approx(3.167e-5, rel=0.02)
    assert float(results.pf.std() / results.pf.mean()) == pytest.approx(float(results["cov"].mean()), rel=0.3)


@given(st.floats(-2, 7), st.integers(1, 6), st.integers(0, 2**32))
def test_a_plane_at_any_distance(beta, dimension, seed):
    model = normal_model(dimension, lambda u: pm.Data("distance", beta) - u.sum() / np.sqrt(dimension))
    assert float(reliability(model, "g", seed=seed).pf) == pytest.approx(tail(beta), rel=0.2, abs=0)


def test_no_failure_drawn_gives_a_bound():
    with pytest.warns(ConvergenceWarning, match=r"Pf < 3.0e-04 \(95%\)"):
        result = reliability(
            normal_model(1, lambda u: 6 - u[0]), "g", method="mc", max_evaluations=10_000, seed=1
        )
    assert result.bounded and not result.converged and result.evaluations == 10_000
    assert float(result.beta) == pytest.approx(stats.norm.isf(3e-4), abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "importance", "subset"])
def test_nothing_fails(method):
    with pytest.warns(ConvergenceWarning, match="No failure was found"):
        result = reliability(normal_model(2, lambda u: 1 + (u**2).sum()), "g", method=method, seed=1)
    assert result.bounded and 0 < result.pf < 1e-6 and np.isfinite(result.beta)


@pytest.mark.parametrize("method", ["auto", "mc", "importance", "subset", "form", "sorm"])
def test_everything_fails(method):
    result = reliability(normal_model(1, lambda u: u[0] - 100), "g", method=method, seed=1)
    assert result.pf == 1 and result.converged and np.isfinite(result.beta)


def test_nan_is_an_error_that_names_its_cause():
    with pytest.raises(InputError, match=r"'g' is NaN at x = -"):
        reliability(model_of(lambda: pt.sqrt(pm.Normal("x", 2, 1)) + 1), "g", seed=1)
    with pytest.raises(InputError, match="'g' is NaN"):  # too rare for plain draws, but as likely as failure
        reliability(model_of(lambda: pt.sqrt(pm.Normal("x", 5, 1)) - 0.3), "g", seed=1)
    with pytest.raises(InputError, match=r"because 'x' is.*negative sd"):
        reliability(model_of(lambda: pm.Normal("x", 1, -0.1)), "g", seed=1)


def test_nan_far_beyond_failure_is_harmless():
    model = model_of(lambda: pt.log(pm.Normal("x", 10, 1) / 6))
    assert float(reliability(model, "g", seed=1).pf) == pytest.approx(tail(4), rel=0.15)


def ageing():
    years = np.arange(1, 41)
    with pm.Model(coords={"year": years}) as model:
        spot = pm.Normal("spot", pm.Normal("level", 0, 0.6), 0.8)
        pm.Deterministic("g", 7.2 - 0.2 * years - spot, dims="year")
    return model, 7.2 - 0.2 * years


@pytest.mark.parametrize("method", ["auto", "importance", "subset"])
def test_a_curve_in_one_call(method):
    model, beta = ageing()
    result = reliability(model, "g", method=method, target_cov=0.1, seed=1)
    assert result.converged.all() and list(result.year) == list(range(1, 41))
    assert np.all(np.abs(np.log(result.pf / tail(beta))) < 4 * result["cov"])


def test_a_floor_saves_work_and_the_band_matches_its_closed_form(tmp_path):
    model, beta = ageing()
    result = reliability(model, "g", min_pf=1e-5, structure=["level"], seed=1)
    assert result.converged.all() and result.evaluations[0] < reliability(model, "g", seed=1).evaluations[0]
    assert np.all(result.pf_upper[beta > 5] <= 1e-5) and np.all(result.pf > 0)
    for name, level in (("pf_band_lower", -1.645 * 0.6), ("pf_band_upper", 1.645 * 0.6)):
        found = stats.norm.isf(result[name][beta < 4])
        np.testing.assert_allclose(found, (beta[beta < 4] - level) / 0.8, atol=0.1)
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result.nc"), result)


def test_unrelated_entries_each_get_their_own_region():
    betas = np.array([3.5, 4.0, 5.5, 4.5, 6.0])
    result = reliability(normal_model(5, lambda u: (betas - u) * 10.0 ** np.arange(5)), "g", seed=1)
    np.testing.assert_allclose(result.pf, tail(betas), rtol=0.15)


@pytest.mark.filterwarnings("ignore::kaburi.inference.posterior.diagnostics.ConvergenceWarning")
@pytest.mark.parametrize("budget", [500, 5_000, 40_000])
def test_many_variables_and_a_stepped_g_stay_honest_within_the_budget(budget):
    model = normal_model(1000, lambda u: pt.floor(2 * (4.5 - u.sum() / np.sqrt(1000))))
    result = reliability(model, "g", max_evaluations=budget, seed=1)
    assert result.evaluations <= budget and not result.converged
    assert result.pf_lower <= tail(4) <= result.pf_upper


def test_searches_that_disagree_say_so():
    """Following g leads away from the cliff, and importance sampling cannot settle so many variables."""
    model = normal_model(300, lambda u: pt.switch(u[1:].sum() / np.sqrt(299) > 4, -1.0, 7 - u[0]))
    with pytest.warns(ConvergenceWarning, match="spans both"):
        result = reliability(model, "g", max_evaluations=300_000, seed=1)
    assert not result.converged and result.pf_lower <= tail(4) <= result.pf_upper


def test_the_thread_count_does_not_change_the_result(monkeypatch):
    results = []
    for threads in "12":
        monkeypatch.setenv("KABURI_THREADS", threads)
        results.append(reliability(ageing()[0], "g", min_pf=1e-6, structure=["level"], seed=3))
    xr.testing.assert_identical(*results)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "subsett"}, "Did you mean 'subset'"),
        ({"target_cov": 5}, "target_cov is 5"),
        ({"max_evaluations": 0}, "max_evaluations is 0"),
        ({"min_pf": 0}, "min_pf is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"structure": ["g"]}, "not a free random variable"),
        ({"structure": ["level"], "method": "form"}, "no credible band"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        reliability(ageing()[0], "g", **options)
