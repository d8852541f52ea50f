"""All data here are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from kaburi.models import Carbonation
from kaburi.studies import read


def depths(ages, values, **more):
    return read(pd.DataFrame({"age (yr)": ages, "depth (mm)": values, **more}), "carbonation_depth")


def test_a_fuzzy_posterior_with_censored_depths_matches_quadrature():
    model = Carbonation("paper", judgement="large", depth_share=0, design_cover="25 mm")
    found = model.assess(depths([1, 10, 25, 25, 40], ["0", "8", "13", ">15", "17.5"]), seed=1)

    n, shifts = np.linspace(0.5, 2, 751), np.linspace(0, 0.3, 301)
    density = np.trapezoid(
        np.interp(shifts, [0, 0.15, 0.3], [0, 1, 0]) * stats.norm.pdf(n[:, None] - shifts, 1, 0.1), shifts
    )

    def reading(age, error=0.5):
        median = n * 12.957 * np.sqrt(age / 50) / np.sqrt(1.09)
        return stats.lognorm(np.sqrt(np.log(1.09) + np.log1p((error / median) ** 2)), scale=median)

    density *= (0.01 + 0.99 * reading(1).cdf(0.5)) * reading(10).pdf(8) * reading(25).pdf(13)
    density *= reading(25).sf(15) * reading(40).pdf(17.5)
    density /= density.sum()
    covers = stats.norm(25, 6.25).ppf((np.arange(2000) + 0.5) / 2000)[:, None]
    pf = reading(50, error=0).sf(covers).mean(axis=0) @ density

    assert not found.problems
    assert found.summary["mean_depth_mm"] == pytest.approx(12.957 * n @ density, rel=0.01)
    assert found.summary["p_failure"][-1] == pytest.approx(pf, rel=0.04)
    quantiles = np.interp([0.5, 0.05, 0.95], density.cumsum(), n)
    assert [
        found.summary["parameters"]["correction"][key] for key in ("median", "lower", "upper")
    ] == pytest.approx(quantiles, rel=0.015)


def test_depths_and_covers_recover_the_true_curve():
    rng = np.random.default_rng(1)
    ages = np.repeat([10, 30], 30)
    covers = read(
        pd.DataFrame({"cover (mm)": stats.norm(33, np.hypot(5, 2)).ppf((np.arange(60) + 0.5) / 60)}), "cover"
    )
    table = depths(
        ages, 4 * np.sqrt(ages) * np.exp(0.25 * stats.norm.ppf(np.tile(rng.permutation(30) + 0.5, 2) / 30))
    )
    found = Carbonation(age=30, design_cover="40 mm").assess(table, covers, seed=1)
    truth = 4 * np.sqrt(50) * rng.lognormal(0, 0.25, 10**6)
    assert found.summary["mean_depth_mm"] == pytest.approx(truth.mean(), rel=0.04)
    assert found.summary["p_failure"][49] == pytest.approx(
        np.mean(truth > rng.normal(33, 5, 10**6)), abs=0.04
    )
    assert found.summary["formulas"]["preferred"] is None  # one mix can't tell them apart
    assert found.summary["remaining_life"]["upper"] < 15


def test_loo_finds_the_formula_behind_several_mixes():
    rng = np.random.default_rng(2)
    ratios = np.repeat([0.4, 0.45, 0.6], 10)
    kishitani = 10 * (4.6 * ratios - 1.76) / np.sqrt(7.2) * np.sqrt(40) * rng.lognormal(0, 0.15, 30)
    covers = read(pd.DataFrame({"cover (mm)": [28, 33]}), "cover")
    found = Carbonation().assess(depths(40, kishitani, water_cement=ratios), covers, seed=1)
    assert found.summary["formulas"]["preferred"] == "kishitani"
