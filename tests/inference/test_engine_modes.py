"""Posteriors with several modes, against closed forms and quadrature."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from kaburi.inference import ConvergenceWarning, diagnose, reliability, update
from kaburi.inference.posterior.latent import Latent
from kaburi.inference.posterior.mode_search import ModeSearch, sample_modes
from kaburi.inference.posterior.nuts import starting_points
from kaburi.inference.posterior.sampler import Sampler


def member(weight=0.2, weak=25.0, count=1, noise=10.0):
    """Sound at 50 or weak, each with one rough reading of 42, under a load of N(28, 4)."""
    with pm.Model(coords={"part": range(count)}) as model:
        weights, means = pm.Data("weights", [1 - weight, weight]), pm.Data("means", [50.0, weak])
        r = pm.NormalMixture("r", weights, means, 2, dims="part")
        pm.Normal("y", r, pm.Data("noise", noise), observed=pm.Data("readings", np.full(count, 42.0)))
        pm.Deterministic("g", r.min() - pm.Normal("s", 28, 4))
    return model


def exact(weight=0.2, weak=25.0, noise=10.0):
    """The weak mode's share, and Pf."""
    means, variance = np.array([50, weak]), 1 / (1 / 4 + 1 / noise**2)
    shares = np.array([1 - weight, weight]) * stats.norm.pdf(42, means, np.hypot(2, noise))
    shares /= shares.sum()
    centres = variance * (means / 4 + 42 / noise**2)
    return shares[1], shares @ stats.norm.cdf(28, centres, np.sqrt(16 + variance))


@pytest.mark.parametrize(("weight", "weak"), [(0.2, 25.0), (1e-5, 25.0), (0.02, 34.0), (0.3, 35.0)])
def test_a_mode_that_chains_miss_or_seldom_reach_gets_its_share(weight, weak):
    model, (share, pf) = member(weight, weak), exact(weight, weak)
    trace = update(model, seed=1, predictive=False)
    result = reliability(model, "g", posterior=trace, seed=1)
    assert result.converged and float(result.pf) == pytest.approx(pf, rel=0.12)
    assert diagnose(trace).converged
    assert float(trace["modes"]["mode_share"][1]) == pytest.approx(share, rel=0.05)
    assert float((trace["posterior"]["r"] < (50 + weak) / 2).mean()) == pytest.approx(share, abs=0.01)


def test_a_mode_missing_from_anothers_trace_is_found():
    variance = 1 / (1 / 4 + 1 / 100)
    sound = np.random.default_rng(1).normal(variance * (12.5 + 0.42), variance**0.5, (4, 1000, 1))
    trace = xr.DataTree.from_dict({"posterior": xr.Dataset({"r": (("chain", "draw", "part"), sound)})})
    assert float(reliability(member(), "g", posterior=trace, seed=1).pf) == pytest.approx(0.05475, rel=0.12)


@pytest.mark.validate
@pytest.mark.parametrize("weight", [0.2, 1e-4])
def test_a_discrete_cause(weight):
    with pm.Model() as model:
        r = pm.Normal("r", 50 - 25 * pm.Bernoulli("defect", weight), 2)
        pm.Normal("y", r, 10, observed=42.0)
        pm.Deterministic("g", r - pm.Normal("s", 28, 4))
    assert float(reliability(model, "g", seed=1).pf) == pytest.approx(exact(weight)[1], rel=0.12)


def test_a_reading_with_two_explanations():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("x", 1, 2) ** 2, 0.3, observed=9.0)
    x = np.linspace(-5, 5, 20_001)
    density = stats.norm.pdf(x, 1, 2) * stats.norm.pdf(9, x**2, 0.3)
    found = float((update(model, seed=1, predictive=False)["posterior"]["x"] < 0).mean())
    assert found == pytest.approx(density[x < 0].sum() / density.sum(), abs=0.005)


@pytest.mark.validate
def test_one_doubtful_variable_among_hundreds():
    with member() as model:
        pm.Normal("cores", pm.Normal("local", shape=200), 1, observed=np.zeros(200))
    trace = update(model, seed=1, predictive=False)
    assert diagnose(trace).converged
    assert float((trace["posterior"]["r"] < 37).mean()) == pytest.approx(exact()[0], rel=0.2)


@pytest.mark.validate
def test_too_many_modes_are_a_problem():
    with pytest.warns(ConvergenceWarning, match="too many to weigh"):
        assert not diagnose(update(member(count=6), seed=1, predictive=False)).converged


def test_the_search_leaves_a_single_mode_as_it_was():
    latent = Latent(member(weak=49.0))
    starts = starting_points(latent, 1)
    (mode,) = sample_modes(Sampler(latent, 1), starts)
    np.testing.assert_array_equal(mode.points, Sampler(latent, 1).run(starts).points)


@pytest.mark.parametrize("weight", [0.3, 0.01])
def test_a_mode_whose_chains_disagree_is_sampled_again_however_slight(weight):
    sampler = Sampler(latent := Latent(member(weight)), 1, retries=2)
    sound, weak = sample_modes(sampler, starting_points(latent, 1))
    points = np.sort(weak.points, axis=1)  # each chain now holds a quarter of the range
    apart = replace(weak, points=points, problems=sampler.diagnose(points, weak.stats).problems)
    assert apart.problems
    first, second = ModeSearch(sampler, [sound, apart]).result()
    assert not first.problems and sampler.diagnose(second.points, second.stats).converged
    assert second.share == pytest.approx(exact(weight)[0], rel=0.05)
