"""Priors from other libraries, held to those libraries' own quantiles. Only public names are used."""

import json
import pickle

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import kaburi as kb
from kaburi.inference import simulator

SHARES = np.array([0.001, 0.05, 0.5, 0.95, 0.999])
WEIBULL = stats.weibull_min(1.4, scale=30)


class Maker:
    def create_variable(self, name):
        return pm.Weibull(name, 1.4, 30)


def quantiles(prior):
    return prior.at_score(stats.norm.ppf(SHARES))


@pytest.mark.parametrize(
    ("given", "within"),
    [
        (lambda: pm.Weibull.dist(1.4, 30), 1e-4),
        (lambda: (pm.Weibull.dist(1.4, 0.3), "cm^2/yr"), 1e-4),
        (lambda: 30 * pm.Weibull.dist(1.4, 1), 1e-4),
        (lambda: WEIBULL, 1e-4),
        (lambda: pytest.importorskip("preliz").Weibull(1.4, 30), 1e-4),
        (Maker, 1e-4),
        (lambda: {"dist": WEIBULL, "share": 0.3}, 1e-4),
        (lambda: WEIBULL.ppf((np.arange(20_000) + 0.5) / 20_000), 0.02),
    ],
    ids=["pymc", "unit", "expression", "scipy", "preliz", "create_variable", "share", "draws"],
)
def test_each_kind_of_prior_keeps_its_quantiles(given, within):
    deck = kb.Chloride(diffusion=given())
    assert quantiles(deck.diffusion) == pytest.approx(WEIBULL.ppf(SHARES), rel=within)
    assert kb.Chloride(**json.loads(json.dumps(deck.given))) == deck == pickle.loads(pickle.dumps(deck))


def test_a_normal_or_a_lognormal_keeps_its_closed_form():
    beam = kb.Beam(fy=stats.lognorm(0.1, scale=400), fc=(pm.Normal.dist(300, 30), "kgf/cm^2"))
    assert (beam.fy.family, beam.fy.natural) == ("lognormal", pytest.approx((np.log(400), 0.1)))
    assert (beam.fc.family, beam.fc.natural) == ("normal", pytest.approx((29.41995, 2.941995)))
    warm = kb.Carbonation(temperature=(stats.norm(15, 2), "degC")).temperature
    assert warm.natural == pytest.approx((288.15, 2))


def test_a_mixture_is_the_marginal_at_a_spot():
    mixture = pm.NormalMixture.dist([0.7, 0.3], [1.0, 2.5], [0.1, 0.2])
    model = kb.Chloride("paper", rate_before_cracking=mixture).build()
    rates = simulator(model, ["local_rate_before_cracking"]).sample(100_000, 1)["local_rate_before_cracking"]
    at = np.array([0.8, 1.0, 1.7, 2.5, 2.9])
    exact = 0.7 * stats.norm.cdf(at, 1, 0.1) + 0.3 * stats.norm.cdf(at, 2.5, 0.2)
    assert (rates[:, None] <= at).mean(axis=0) == pytest.approx(exact, abs=0.006)


def test_a_load_of_any_family_gives_its_own_tail():
    beam = kb.Beam(live_moment=(stats.invweibull(8, scale=60), "kN*m"))
    levels = np.array([70.0, 150, 400])
    assert beam.live_moment.uncut.sf(levels) == pytest.approx(
        stats.invweibull(8, scale=60).sf(levels), rel=1e-3
    )


def test_parameters_can_be_correlated():
    with pm.Model():
        x = kb.correlated(
            {"d": pm.LogNormal.dist(3.4, 0.5), "c": pm.LogNormal.dist(2.0, 0.3)}, 0.6, kind="normal"
        )
        deck = kb.Chloride(diffusion=(x["d"] / 100, "cm^2/yr"), surface_chloride=x["c"])
    names = ["diffusion", "surface_chloride", "diffusion_scatter"]
    d, c, scatter = np.log(list(simulator(deck.build(), names).sample(20_000, 1).values()))
    assert (d.mean(), d.std(), np.corrcoef(d, c)[0, 1]) == pytest.approx((3.4, 0.5, 0.6), abs=0.015)
    assert np.median(scatter - d) > -1  # the spots still vary about the typical value


@pytest.mark.parametrize(
    "membership",
    [
        [[0, 0], [0.1, 1], [0.5, 0]],
        np.array([[0, 0], [0.1, 1], [0.5, 0]]),
        (np.array([0, 0.1, 0.5]), np.array([0, 1, 0])),
        lambda v: np.interp(v, [0, 0.1, 0.5], [0, 1, 0]),
        lambda v: max(0, min(v / 0.1, (0.5 - v) / 0.4)),
    ],
)
def test_a_membership_is_points_an_array_or_a_function(membership):
    wall = kb.Carbonation("paper", correction=1, membership=membership)
    drawn = simulator(wall.build(), ["correction"])(stats.norm.ppf(SHARES)[:, None])["correction"]
    assert drawn == pytest.approx(stats.triang(0.2, 1, 0.5).ppf(SHARES), abs=1e-4)
    json.dumps(wall.given)


@pytest.mark.parametrize(
    ("given", "cure"),
    [
        (lambda: stats.poisson(30), "discrete"),
        (lambda: pm.Poisson.dist(30), "continuous"),
        (lambda: pm.LogNormal.dist(3, 1, shape=2), "one continuous number"),
        (lambda: stats.gamma, "Give it its parameters"),
        (lambda: np.array([20.0, 30, 40]), "100 or more"),
        (lambda: (WEIBULL, "kg"), "does not convert"),
        (lambda: stats.norm(1, 30), "outside the possible range"),
    ],
)
def test_a_prior_that_cannot_be_used_is_refused_with_the_cure(given, cure):
    with pytest.raises(kb.InputError, match=f"diffusion.*{cure}"):
        kb.Chloride(diffusion=given())


def test_a_correlation_that_would_be_lost_is_refused():
    score = pm.Normal.dist()
    with pytest.raises(kb.InputError, match="correlated"):
        kb.Chloride(diffusion=pm.math.exp(3 + score), surface_chloride=pm.math.exp(2 + score / 2))


def test_an_outside_prior_is_reported_varied_saved_and_continued_from(tmp_path):
    def depths(age, *values):
        return kb.read(pd.DataFrame({"age (yr)": age, "depth (mm)": values}), "carbonation_depth")

    wall = kb.Carbonation(age=20, design_cover="35 mm", correction=stats.gamma(9, scale=0.2))
    first, later, quick = depths(20, 9, 12, 8), depths(30, 13, 15), {"draws": 400, "tune": 400}
    results = kb.run(wall, first, sensitivity={"shift": 0.5}, sampler=quick)
    assert results.summary["assumptions"]["correction"]["value"].startswith("gamma: median 1.73")
    rows = {x["label"]: x["pf"] for x in results.summary["sensitivity"]["rows"] if x["group"] == "correction"}
    assert rows["moved -0.5 sd"] < rows["moved +0.5 sd"]
    saved = kb.load(results.write(tmp_path).with_name("results.nc"))
    assert saved.model == wall
    continued, at_once = (
        kb.Analysis(model.replace(age=30), *tables, later, **quick).assessment.headline
        for model, tables in ((saved.model, saved.tables), (wall, [first]))
    )
    assert continued == at_once
