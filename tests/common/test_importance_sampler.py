"""The importance sampler against tails that are known exactly."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

from kaburi.inference.sensitivity.reweighting import standard_error
from kaburi.models.common.assessment.belief import Belief


def estimate(belief, place=""):
    sampler = belief.importance_sampler(["pf"], place)
    for count in (1200,) * 5 + (8000,):
        sample = sampler.sample(count)
        sampler.adapt(sample, (terms := sample.weight * sample.values["pf"])[None])
    assert sample.weight.mean() == pytest.approx(1, abs=0.06)
    return terms.mean(), standard_error(terms)


def test_it_reaches_far_beyond_the_posteriors_draws():
    with pm.Model() as model:
        x = pm.Normal("x", 0, 1)
        pm.Normal("y", x, 1, observed=[2.0])
        pm.Deterministic("pf", pm.math.invprobit((x - 5) / 0.2))
    draws = np.random.default_rng(0).normal(1, 0.5**0.5, (4, 1000))
    trace = xr.DataTree.from_dict({"posterior": xr.Dataset({"x": (("chain", "draw"), draws)})})
    pf, error = estimate(Belief.posterior(model, ["x"], trace, {"y": None}, 1))
    assert pf == pytest.approx(stats.norm.sf(4 / 0.54**0.5), abs=4 * error) and error < 0.05 * pf


def test_it_finds_ways_to_fail_that_lie_apart_and_any_two_bad_places():
    with pm.Model(coords={"place": range(6), "wire": range(4)}) as model:
        whole = pm.Normal("whole", shape=10)
        each = pm.math.invprobit(pm.Normal("x_spot", dims=("wire", "place")).sum(axis=0) - 7.5)
        pairs = (each.sum() ** 2 - (each**2).sum()) / 2
        pm.Deterministic("pf", pairs + pm.math.invprobit(3 * (-whole[3] - 5)))
    pf, error = estimate(Belief.prior(model, 1), "place")
    exact = 15 * stats.norm.sf(7.5 / 5**0.5) ** 2 + stats.norm.sf(15 / 10**0.5)
    assert pf == pytest.approx(exact, abs=4 * error) and error < 0.08 * pf
