"""The posterior against weighted prior draws, real beam tests, and simulation-based calibration."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from kaburi.inference import calibrate, simulator
from kaburi.models import Beam
from kaburi.models.beam.factors import marginals
from kaburi.models.beam.kinds import BAR_TEST, CORE_STRENGTH
from kaburi.models.beam.physics import CrossSection
from kaburi.models.common.data.kinds import STRENGTH_TEST, SURVIVED_LOAD
from kaburi.models.common.data.survey import blank_table

CORES, BARS = np.array([31.0, 36, 27]), np.array([410.0, 432])
RATIOS, PROOF = np.array([1.02, 1.13, 0.35]), 170.0


def tables():
    return (
        blank_table(CORE_STRENGTH, strength=CORES),
        blank_table(BAR_TEST, yield_strength=BARS),
        blank_table(STRENGTH_TEST, measured=100 * RATIOS, predicted=100.0),
        blank_table(SURVIVED_LOAD, moment=[90.0, PROOF]),
    )


def lognormal(mean, cov):
    return {"dist": "lognormal", "mean": mean, "cov": cov}


BEAM = Beam(live_moment={"dist": "gumbel", "mean": "90 kN*m", "cov": 0.2})


@pytest.fixture(scope="module")
def weighted_prior():
    """Prior draws, weighted by likelihoods that are written out afresh."""
    splits = [f"{name}{part}" for name in ("fc", "fy", "strength_ratio") for part in ("", "_scatter")]
    draws = simulator(BEAM.build(), [*splits, "resistance", "dead_moment"]).sample(400_000, 3)

    def density(name, values, error):
        spread = np.arcsinh(draws[f"{name}_scatter"] / draws[name])
        return stats.norm.pdf(np.log(values)[:, None], np.log(draws[name]), np.hypot(spread, error))

    ratios = 0.95 * density("strength_ratio", RATIOS, 0.03)
    ratios += 0.05 * density("strength_ratio", RATIOS, np.hypot(0.03, 0.7))
    tested = density("fc", CORES, 0.06).prod(0) * density("fy", BARS, 0.02).prod(0) * ratios.prod(0)
    draws["room"] = draws["resistance"] - draws["dead_moment"]
    survived = stats.logistic.cdf(draws["room"] - PROOF, scale=0.04 * (PROOF + 60) * np.sqrt(3) / np.pi)
    return draws, tested, tested * survived


@pytest.fixture(scope="module")
def posterior():
    return BEAM.belief(*tables(), seed=1)


def test_the_posterior_is_the_weighted_prior(posterior, weighted_prior):
    draws, _, weights = weighted_prior
    assert posterior.diagnostics.converged
    for name, found in posterior.values(["fc", "fy", "strength_ratio", "fc_scatter", "resistance"]).items():
        mean = np.average(draws[name], weights=weights)
        sd = np.sqrt(np.average((draws[name] - mean) ** 2, weights=weights))
        assert found.mean() == pytest.approx(mean, abs=0.1 * sd), name
        assert found.std() == pytest.approx(sd, rel=0.1), name


def test_a_survived_load_bears_on_the_beam_that_is_assessed(posterior, weighted_prior):
    draws, tested, weights = weighted_prior
    scale = 18 * np.sqrt(6) / np.pi
    pf = stats.gumbel_r.sf(draws["room"], 90 - np.euler_gamma * scale, scale)
    expected, without = np.average(pf, weights=weights), np.average(pf, weights=tested)
    found = BEAM.assess_belief(posterior)
    assert expected < without / 3 and not found.problems
    assert found.headline.pf == pytest.approx(expected, rel=0.2)
    assert found.outcomes.pf.mean() == pytest.approx(expected, rel=0.2)


def test_factors_after_data_use_the_distribution_at_a_spot(posterior, weighted_prior):
    draws, _, weights = weighted_prior
    spread = np.arcsinh(draws["fy_scatter"] / draws["fy"])
    for u in (-3.0, 0.0, 2.0):
        value = marginals(BEAM, posterior, 4.27)["fy"].at(u)
        below = np.average(special.ndtr(np.log(value / draws["fy"]) / spread), weights=weights)
        assert special.ndtri(below) == pytest.approx(u, abs=0.12)
    before, after = (BEAM.factors(belief=b).sel(point="M", quantity="moment") for b in (None, posterior))
    assert after["converged"] and float((after["alpha"] ** 2).sum()) == pytest.approx(1)
    assert after["value"] > before["value"]


@pytest.mark.validate
def test_the_strength_ratio_of_real_beams_tolerates_their_outliers(real_data):
    width, height, cover, percent, _, fy, fc, tested = pd.read_csv(real_data / "beam_tests.csv").to_numpy().T
    depth = height - cover
    section = CrossSection(fc, 1.74e-3, 0.34, fy, 205_940.0, percent / 100 * height / depth)
    predicted = section.greatest_moment().eval(mode="FAST_COMPILE") * width * depth**2 / 1e6
    logs, found = np.log(tested / predicted), []
    print(
        f"median {np.exp(np.median(logs)):.3f}, log sd {logs.std():.3f}, range",
        np.exp(np.sort(logs)[[0, -1]]),
    )
    beam = Beam(strength_ratio=lognormal(1.0, 0.3))
    for model, slips in ((beam, 1), (beam, np.where(np.arange(len(logs)) % 30, 1, 10)), (Beam(), 1)):
        belief = model.belief(
            blank_table(STRENGTH_TEST, measured=tested * slips, predicted=predicted), seed=1
        )
        assert belief.diagnostics.converged
        ratio, scatter = belief.values(["strength_ratio", "strength_ratio_scatter"]).values()
        found.append((np.median(ratio), np.median(scatter / ratio)))
        print(
            "ratio",
            np.quantile(ratio, [0.5, 0.05, 0.95]),
            "cov",
            np.quantile(scatter / ratio, [0.5, 0.05, 0.95]),
        )
    assert found[0][0] == pytest.approx(np.exp(np.median(logs)), rel=0.03)
    assert found[1][0] == pytest.approx(found[0][0], rel=0.015)  # five slips of a decimal point
    assert found[1][1] == pytest.approx(found[0][1], rel=0.15)


@pytest.mark.validate
def test_simulation_based_calibration():
    names = ["fc", "fc_scatter", "fy", "fy_scatter", "strength_ratio", "strength_ratio_scatter", "resistance"]
    found = calibrate(BEAM.build(*tables()), names, runs=100, seed=1, chains=1, tune=400, draws=600)
    print(found.round(3), found.attrs)
    assert (found.p_uniform > 0.01 / len(names)).all()
