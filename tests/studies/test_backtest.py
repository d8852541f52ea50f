"""Backtests of readings by age."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaburi import studies
from kaburi.inference import InputError
from kaburi.models import Beam, Carbonation, Chloride
from kaburi.models.common.assessment.scoring import crps


@given(st.lists(st.floats(-9, 9), min_size=1, max_size=20), st.floats(-9, 9))
def test_the_score_is_the_integral_that_defines_it(draws, seen):
    grid = np.linspace(-10, 10, 40_001)
    integral = np.trapezoid(((np.array(draws) <= grid[:, None]).mean(axis=1) - (seen <= grid)) ** 2, grid)
    assert crps(np.array(draws), seen) == pytest.approx(integral, abs=2e-3)


def depths(growth):
    rng, ages = np.random.default_rng(1), np.repeat([10, 20, 40], 40)
    depth = 2.5 * np.sqrt(ages) * np.where(ages > 20, growth, 1) * rng.lognormal(0, 0.3, len(ages))
    return studies.read(pd.DataFrame({"age (yr)": ages, "depth (mm)": depth}), "carbonation_depth")


def test_simulated_depths_are_predicted_unless_their_law_changes():
    steady, faster = (studies.backtest(Carbonation(), depths(growth), until=20) for growth in (1, 2))
    assert steady.tables["backtest"]["median"].mean() == pytest.approx(2.5 * np.sqrt(40), rel=0.1)
    np.testing.assert_array_equal(steady.tables["backtest"]["median"], faster.tables["backtest"]["median"])
    model, rival = steady.summary["scores"]["carbonation_depth"]["forecasters"].values()
    assert model["coverage"] > 0.8 and model["score"] == pytest.approx(rival["score"], rel=0.15)
    np.testing.assert_allclose(model["found"], model["stated"], atol=0.2)
    assert not steady.summary["warnings"] and "too narrow" in faster.summary["warnings"][0]


def test_what_cannot_be_backtested():
    with pytest.raises(InputError, match="run from 10 to 40 years"):
        studies.backtest(Carbonation(), depths(1), until=2010)
    with pytest.raises(
        InputError, match="has no backtest, which is for carbonation, chloride and multistate"
    ):
        studies.backtest(Beam(), until=10)


@pytest.mark.validate
def test_later_cores_are_predicted_better_than_by_no_change():
    from scipy.special import erfc

    rng = np.random.default_rng(2)
    rows = [
        (f"{age}-{core}", age, depth, surface * erfc(depth / (2 * np.sqrt(diffusion * age))))
        for age in (8, 30)
        for core, (surface, diffusion) in enumerate(rng.lognormal(np.log([9, 40]), 0.2, (6, 2)))
        for depth in (15, 25, 40, 60)
    ]
    frame = pd.DataFrame(rows, columns=["core", "age (yr)", "depth (mm)", "chloride (kg/m3)"])
    cores = studies.read(frame, "chloride_profile")
    # Cores of one age can't show that D and the surface are constant, so the default forecast stays wide.
    for law, share in (({"ageing_exponent": 0, "surface_exponent": 0}, 0.5), ({}, 1)):
        found = studies.backtest(Chloride(**law), cores, until=10)
        model, rival = found.summary["scores"]["chloride_profile"]["forecasters"].values()
        assert model["score"] < share * rival["score"] and model["coverage"] > 0.8
