import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

from kaburi.inference import compare_priors, power_scale, simulator, update_in_stages
from kaburi.inference.sensitivity.propriety import Tails
from kaburi.inference.sensitivity.reweighting import smoothed
from kaburi.models import Analysis, Carbonation
from kaburi.models.common.assessment.variations import PriorStudy, Variation, shifted, with_spread
from kaburi.studies import read

SEEN = np.array([22.0, 24, 26, 28])


def depth_model(mean=4.0, sd=1.0, seen=SEEN, cover=40.0):
    with pm.Model() as model:
        k = pm.Normal("k", pm.Data("mean", mean), pm.Data("sd", sd))
        if len(seen):
            pm.Normal("depth", k * 5, 5, observed=pm.Data("seen", seen))
        margin = pm.Deterministic("g", pm.Data("cover", cover) - k * np.sqrt(50))
        model.add_coord("action", ["leave", "repair"])
        pm.Deterministic("cost", pm.math.stack([100.0 * (margin <= 0), 4.0]), dims="action")
    return model


def exact(mean=4.0, sd=1.0, seen=SEEN, cover=40.0, likelihood=1.0):
    precision = 1 / sd**2 + likelihood * len(seen)
    centre = (mean / sd**2 + likelihood * np.sum(seen) / 5) / precision
    return stats.norm.sf(cover / np.sqrt(50), centre, precision**-0.5)


def agrees(row, truth):
    return abs(row.pf - truth) < 3 * row.error < 0.3 * truth


def test_power_scaling_gives_the_closed_form_with_its_diagnostics():
    table = power_scale(depth_model(), "g", costs="cost", seed=1)
    assert (exact(sd=0.5**-0.5), exact(sd=2**-0.5)) == pytest.approx((0.051646, 0.0076446), rel=1e-4)
    for label, truth in (("power 0.5", 0.051646), ("power 2", 0.0076446)):
        row = table.loc["k", label]
        assert agrees(row, truth) and row.method == "reweighted" and row.pareto_k < 0.7 and row.ess > 1000
    assert agrees(table.loc["likelihood", "power 2"], exact(likelihood=2))
    assert table.decision["as stated", ""] == "leave" and table.decision["k", "power 0.5"] == "repair"


def test_a_power_out_of_reach_is_refitted():
    row = power_scale(depth_model(), "g", powers=[0.01], seed=1).loc["likelihood", "power 0.01"]
    assert row.method == "refitted" and agrees(row, exact(likelihood=0.01))


def test_a_power_that_leaves_no_posterior_is_marked_and_the_rest_are_given():
    with pm.Model() as ducts:
        p = pm.Beta("p", 0.5, 0.5)
        pm.Binomial("voids", n=20, p=p, observed=0)
        pm.Deterministic("g", 0.2 - p)
    table = power_scale(ducts, "g", seed=1)
    assert table.method["p", "power 2"] == "improper" and np.isnan(table.pf["p", "power 2"])
    exact_rows = [stats.beta.sf(0.2, *ab) for ab in ((0.5, 20.5), (0.75, 20.75), (0.5, 10.5), (0.5, 40.5))]
    given = table[table.method != "improper"]
    assert (abs(given.pf - exact_rows) < 3 * given.error).all() and (given.error < 0.25 * given.pf).all()
    with pm.Model() as wide:
        pm.Deterministic("g", 20 - pm.HalfCauchy("s", 1))
    table = power_scale(wide, "g", seed=1)
    assert table.method["s", "power 0.5"] == "improper"
    assert agrees(table.loc["s", "power 2"], 2 * stats.t.sf(20 * 3**0.5, 3))


@pytest.mark.parametrize(
    ("prior", "proper", "improper"),
    [
        (lambda: pm.StudentT("x", nu=3), [0.3, 4], [0.25, 0.1]),
        (lambda: pm.Gamma("x", 0.5, 1), [0.01, 1.9], [2, 3]),
        (lambda: pm.Beta("x", 2, 0.5), [0.1, 1.8], [2, 3]),
        (lambda: pm.Pareto("x", 1.5, 1), [0.45, 2], [0.4]),
        (lambda: pm.InverseGamma("x", 1, 1), [0.6, 2], [0.5]),
        (lambda: pm.Weibull("x", 0.7, 1), [0.1, 3], [3.4]),
        (lambda: pm.LogNormal("x", 0, 3), [0.01, 0.5, 10], []),
        (lambda: pm.Poisson("x", 3), [0.1, 10], []),
        (lambda: pm.Normal("x", 0, pm.HalfNormal("s", 1), shape=4), [0.5, 1.2], [1.25, 2]),
        (lambda: pm.Potential("wall", pm.math.log(abs(pm.Cauchy("x", 0, 1)) < 1e4)), [0.1, 0.5], []),
        (lambda: pm.Normal("y", pm.Cauchy("x", 0, 1), 1, observed=[1.0]), [0.1, 0.5], []),
    ],
)
def test_which_powers_leave_a_posterior(prior, proper, improper):
    with pm.Model() as model:
        prior()
    draws = simulator(model, [rv.name for rv in model.free_RVs]).sample(1, seed=1)
    tails = Tails(model, draws, [term.name for term in model.observed_RVs + model.potentials])
    assert [power for power in proper + improper if tails.improper(["x"], power)] == improper


def test_near_priors_are_reweighted_and_far_ones_refitted():
    priors = {"near": (4.5, 1.0), "far": (7.0, 0.15)}
    table = compare_priors(depth_model(), "g", {name: depth_model(*p) for name, p in priors.items()}, seed=1)
    assert table.method["alternative"].tolist() == ["reweighted", "refitted"]
    assert agrees(table.loc["alternative", "near"], exact(*priors["near"]))
    assert table.pf["alternative", "far"] == pytest.approx(exact(*priors["far"]), rel=0.01)


def test_a_prior_that_reaches_where_the_base_has_none_is_refitted():
    def uniform(upper):
        with pm.Model() as model:
            pm.Deterministic("g", 0.9 - pm.Uniform("x", 0, upper))
        return model

    row = compare_priors(uniform(1.0), "g", {"wider": uniform(1.2)}, seed=1).loc["alternative", "wider"]
    assert row.method == "refitted" and agrees(row, 0.25)


def test_a_rare_failure_goes_to_the_engine():
    table = compare_priors(depth_model(cover=50.0), "g", {"wide": depth_model(sd=2.0, cover=50.0)}, seed=1)
    assert agrees(table.iloc[0], exact(cover=50)) and agrees(table.iloc[1], exact(sd=2, cover=50))


def test_stages():
    table = update_in_stages({f"{n} readings": depth_model(seen=SEEN[:n]) for n in (0, 2, 4)}, "g", seed=1)
    assert all(
        agrees(row, exact(seen=SEEN[:n])) for n, row in zip((0, 2, 4), table.itertuples(), strict=True)
    )


def test_weights_know_when_they_are_thin():
    draws = np.random.default_rng(1).standard_normal(4000)
    assert smoothed(0.5 * draws).reliable and smoothed(np.zeros(4000)).reliable
    assert smoothed(0.5 * draws).mean(draws)[0] == pytest.approx(0.5, abs=0.06)
    assert not smoothed(4 * draws).reliable and not smoothed(np.full(4000, -np.inf)).reliable


def test_a_models_reweighted_variations_agree_with_refits():
    model = Carbonation(age=25, design_cover="35 mm")
    tables = [
        read(pd.DataFrame({"age (yr)": 25, "depth (mm)": [14, 19, 12]}), "carbonation_depth"),
        read(pd.DataFrame({"cover (mm)": [31, 38]}), "cover"),
    ]
    study = PriorStudy(Analysis(model, *tables, seed=1))
    changes = [
        {"time_exponent": shifted(model.time_exponent, 0.8)},
        {"time_exponent": shifted(model.time_exponent, -0.5)},
        {"correction": with_spread(model.correction, 0.5)},
        {"depth_cov": 0.5},  # changes the scatter of a fresh spot too
        {"margin": "5 mm"},  # changes no density at all
    ]
    variations = [Variation("", "", change) for change in changes]
    for change, quick, slow in zip(
        changes, *(study.rows(variations, refit=x) for x in (False, True)), strict=True
    ):
        assert (quick.method, slow.method) == ("reweighted", "refitted")
        assert abs(quick.answer.pf - slow.answer.pf) < 3 * np.hypot(quick.answer.error, slow.answer.error), (
            change
        )
    assert quick.answer.pf > 1.3 * study.base.answer.pf
    # Three priors are enough to be built alone, and one is built in the whole model, to the same weights.
    alone, whole = study.rows(variations[:3])[0], study.rows(variations[:1])[0]
    assert alone.answer.pf == pytest.approx(whole.answer.pf, rel=1e-9)
