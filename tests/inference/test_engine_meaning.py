"""Ordinary PyMC models mean to ``reliability`` and ``update`` what they mean to ``pm.sample``."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

from kaburi.inference import ConvergenceWarning, InputError, compare_priors, reliability, update

pytestmark = pytest.mark.filterwarnings("ignore:Data in .* contains missing values")
slow = pytest.mark.validate


def model_of(build):
    with pm.Model() as model:
        pm.Deterministic("g", build())
    return model


def series_with_gaps():
    readings = np.array([0, 0.5, 1.1, 1.4, 2.1, 2.6, np.nan, np.nan])
    return 3.5 - pm.GaussianRandomWalk("x", 0.1, 0.4, init_dist=pm.Normal.dist(), observed=readings)[-1]


def vector_with_a_gap():
    x = pm.MvNormal("x", np.zeros(2), [[1, 0.8], [0.8, 1]], observed=np.array([2, np.nan]))
    return 4.5 - x.sum()


def readings_with_a_gap():
    x = pm.Normal("x", pm.Normal("level"), 1, observed=np.array([2, np.nan]))
    return 5 - x.sum()


def after_a_measurement():
    return 6 - pm.Normal("next", pm.Normal("depth", 2, 1, observed=4.5) + 1, 0.5)


def ordered():
    return 2.5 - pm.Normal("x", shape=2, transform=pm.distributions.transforms.ordered)[0]


def cut_by_a_transform():
    return pm.Normal("x", 3, 2, transform=pm.distributions.transforms.log) - 0.2


def cut_likelihood():
    scale = pm.Uniform("scale", 1, 4)
    pm.Truncated("y", pm.Weibull.dist(1.5, scale), lower=1, observed=[1.5, 2.5, 3.0])
    return scale - 2


def cut_likelihood_pf():
    def density(scale):
        weibull = stats.weibull_min(1.5, scale=scale)
        return np.prod(weibull.pdf([1.5, 2.5, 3.0]) / weibull.sf(1))

    return integrate.quad(density, 1, 2)[0] / integrate.quad(density, 1, 4)[0]


def heavy_tail():
    mean, sd = pm.Flat("mean"), pm.HalfFlat("sd")
    pm.Normal("y", mean, sd, observed=[31, 35, 33, 29, 36, 34])
    return pm.Normal("new", mean, sd)


@pytest.mark.parametrize(
    ("build", "truth"),
    [
        (series_with_gaps, 0.1080),
        (after_a_measurement, 0.1587),
        (ordered, 3.856e-5),
        pytest.param(vector_with_a_gap, stats.norm.sf(2.5, 1.6, 0.6), marks=slow),
        pytest.param(readings_with_a_gap, stats.norm.sf(3, 1, 1.5**0.5), marks=slow),
        pytest.param(cut_by_a_transform, 0.01495, marks=slow),
        pytest.param(cut_likelihood, cut_likelihood_pf(), marks=slow),
    ],
)
def test_reliability_and_update_agree_with_the_closed_form(build, truth):
    model = model_of(build)
    trace = update(model, seed=1)
    result = reliability(model, "g", posterior=trace, seed=1)
    assert result.pf_lower / 1.1 <= truth <= result.pf_upper * 1.1 and result["cov"] < 0.1
    assert float((trace["posterior"]["g"] <= 0).mean()) == pytest.approx(truth, abs=0.1 * truth**0.5)


def test_the_sensitivity_tools_take_a_measurement_as_measured():
    assert compare_priors(model_of(after_a_measurement), "g", {}, seed=1)["pf"].item() == pytest.approx(
        0.1587, rel=0.03
    )


def test_a_restricting_transform_is_part_of_the_prior():
    with model_of(ordered) as model:
        pm.Normal("y", model["x"][0], 0.1, observed=3.0)
    assert float(reliability(model, "g", prior=True, seed=1).pf) == pytest.approx(3.856e-5, rel=0.15)


def test_an_observed_variable_in_g_is_fresh_or_measured():
    model = pm.observe(model_of(lambda: pm.Normal("cover", 50, 8) - pm.Normal("depth", 25, 4)), {"cover": 32})
    with pytest.warns(ConvergenceWarning, match="observed 'cover', drawn afresh"):
        assert float(reliability(model, "g", method="form").pf) == pytest.approx(0.002594, rel=1e-3)
    assert not reliability(model, "g", method="form", observed="fresh").warnings
    assert float(reliability(model, "g", method="form", observed="measured").pf) == pytest.approx(
        0.04006, rel=1e-3
    )
    with pytest.raises(InputError, match="Did you mean 'measured'"):
        reliability(model, "g", observed="measure")


def test_a_potential_can_be_part_of_the_prior():
    with model_of(lambda: pm.Normal("r", 3, 2) - 0.2) as model:
        pm.Potential("positive", pt.switch(model["r"] > 0, 0, -np.inf))
        pm.Normal("y", model["r"], 1, observed=6.0)
    with pytest.warns(ConvergenceWarning, match="drops the Potential 'positive'"):
        assert float(reliability(model, "g", prior=True, method="form").pf) == pytest.approx(
            0.08076, rel=1e-3
        )
    kept = reliability(model, "g", prior=True, keep_potentials=["positive"], seed=1)
    assert float(kept.pf) == pytest.approx(0.01495, rel=0.15)
    with pytest.raises(InputError, match="Did you mean 'positive'"):
        reliability(model, "g", prior=True, keep_potentials=["postive"])


@pytest.mark.parametrize("weight", [0.05, 0.002])
def test_an_alternative_prior_with_mass_where_no_draw_is(weight):
    base = model_of(lambda: pm.Normal("r", 50, 2) - pm.Normal("s", 40, 3))
    other = model_of(lambda: pm.NormalMixture("r", [1 - weight, weight], [50, 25], 2) - pm.Normal("s", 40, 3))
    found = compare_priors(base, "g", {"defects": other}, seed=1)["pf"].iloc[1]
    assert found == pytest.approx(weight + (1 - weight) * stats.norm.sf(10 / 13**0.5), rel=0.12)


@slow
def test_a_heavy_posterior_tail_is_covered():
    model = model_of(heavy_tail)
    results = [reliability(model, "g", seed=seed) for seed in range(20)]
    assert np.mean([result.pf_lower <= 2.344e-4 <= result.pf_upper for result in results]) >= 0.85
    assert np.mean([result.pf for result in results]) == pytest.approx(2.344e-4, rel=0.06)


def test_a_trace_of_other_data_is_refused():
    def build(mean=0.0):
        level = pm.Normal("level", mean, 1)
        pm.Normal("y", level, 1, observed=pm.Data("data", [2.0]))
        return pm.Data("limit", 2.0) - level

    model = model_of(build)
    trace = update(model, seed=1, predictive=False)
    pm.set_data({"limit": 1.0}, model)  # the posterior does not depend on it
    assert float(reliability(model, "g", posterior=trace, seed=1).pf) == pytest.approx(0.5, rel=0.1)
    with pytest.raises(InputError, match="another prior or likelihood"):
        reliability(model_of(lambda: build(mean=1.0)), "g", posterior=trace)
    pm.set_data({"data": [3.0]}, model)
    for use in (reliability, lambda *args, **options: compare_priors(*args, {}, **options)):
        with pytest.raises(InputError, match="other values of 'data'"):
            use(model, "g", posterior=trace)


def test_a_corner_at_the_median_is_named():
    def wedge():
        a, b = pm.Uniform("a", -1, 1), pm.Uniform("b", -1, 1)
        return pt.maximum(b - 0.1 * a, -b - 0.1 * a)

    with pytest.warns(ConvergenceWarning, match="corner"):
        reliability(model_of(wedge), "g", method="form")
    assert float(reliability(model_of(wedge), "g", seed=1).pf) == pytest.approx(0.025, rel=0.12)
