"""Corroded beams against real tests, whole series of which are left out, and against hand calculations."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from kaburi.inference import simulator
from kaburi.models import Beam

FIELD = Beam()
SCORES = np.linspace(-6, 6, 241)
WEIGHTS = special.softmax(-(SCORES**2) / 2)
SOUND = stats.norm(*FIELD.strength_ratio.natural)  # of the log ratio


def real_beams(folder):
    """Series, loss, and the log of tested over calculated by a plain stress block."""
    beams = pd.read_csv(folder / "corroded_beam_tests.csv").query("Corrosion_Method != 'C'")
    loss, width, height = beams["Mass Loss (%)"] / 100, beams["W (mm)"], beams["D (mm)"]
    force = beams["Tension Ratio (%)"] / 100 * width * height * beams["fy (MPa)"] / (1 - 0.9 * loss)
    force *= (1 - loss) ** FIELD.pitting
    lever = height - beams["Bottom Cover (mm)"] - force / (1.8 * beams["fc (MPa)"] * width)
    return beams["series"].values, loss.values, np.log(1e6 * beams["M_max_exp"] / (force * lever)).values


def log_errors(loss, scatter):
    shape = SCORES * np.exp(FIELD.corrosion_tail * np.minimum(SCORES, 0) ** 2 / 2)
    return np.outer(scatter * -np.expm1(-loss / FIELD.corrosion_onset), shape)


def fitted(loss, logs):
    def misfit(x):
        return -np.log(SOUND.pdf(logs[:, None] - log_errors(loss, x)) @ WEIGHTS + 1e-4).sum()

    return optimize.minimize_scalar(misfit, bounds=(0.01, 1)).x


def test_the_defaults_are_the_fits_to_real_bars_and_beams(real_data):
    bars = pd.read_csv(real_data / "corroded_bar_tests.csv").dropna(subset=["mass_loss_pct", "yield_ratio"])
    left, ratio = 1 - bars["mass_loss_pct"] / 100, bars["yield_ratio"]
    (power,), _ = optimize.curve_fit(np.power, left, ratio, [1.0])
    own = (np.log(ratio) / np.log(left))[left < 0.9]
    print(f"power {power:.3f}, cov between bars {own.std() / own.mean():.3f}")
    assert FIELD.pitting == pytest.approx(power, abs=0.03)
    found = fitted(*real_beams(real_data)[1:])
    print(found)
    assert FIELD.corrosion_scatter == pytest.approx(found, rel=0.05)


def test_beams_of_a_series_left_out_fall_where_they_should(real_data):
    series, loss, logs = real_beams(real_data)
    ranks = np.empty(len(logs))
    for out in (series == name for name in set(series)):
        errors = log_errors(loss[out], fitted(loss[~out], logs[~out]))
        ranks[out] = SOUND.cdf(logs[out, None] - errors) @ WEIGHTS
    inside, far = np.mean(abs(ranks - 0.5) < 0.45), np.sum(ranks < 0.001)
    print(
        f"{len(ranks)} beams, {len(set(series))} series: {inside:.1%} inside, "
        f"{np.mean(ranks < 0.05):.1%} below, {far} far"
    )
    assert 0.8 <= inside <= 0.95 and far <= stats.binom.ppf(0.95, len(ranks), 0.001)


def test_the_model_draws_the_law_that_was_fitted():
    fixed = {"fc": "30 MPa", "fy": "400 MPa", "eps0": 1.74e-3, "tan_theta": 0.34}
    corroded = Beam(section_loss=0.2, **fixed)
    thinner = Beam("paper", steel_ratio=0.008 * 0.8**corroded.pitting, **fixed)
    found, plain = (
        simulator(beam.build(), ["resistance"]).sample(n, 1)["resistance"]
        for beam, n in ((corroded, 200_000), (thinner, 10))
    )
    errors = log_errors(np.array([0.2]), corroded.corrosion_scatter)[0]
    for ratio in (0.2, 0.6, 1.0, 1.4):
        expected = SOUND.cdf(np.log(ratio) - errors) @ WEIGHTS
        assert np.mean(found < ratio * plain.mean()) == pytest.approx(expected, rel=0.1)


def test_a_sound_beam_knows_nothing_of_corrosion():
    other = Beam(pitting=3, corrosion_scatter=0, bar_elongation=0.01)
    first, second = (simulator(b.build(), ["g", "ductility"]).sample(50, 1) for b in (FIELD, other))
    np.testing.assert_equal(first, second)


def test_corroded_bars_snap_and_never_add_ductility():
    def ductility(loss, **values):
        beam = Beam(section_loss=loss, fc="30 MPa", fy="400 MPa", steel_ratio=0.004, **values)
        return np.median(simulator(beam.build(), ["ductility"]).sample(4000, 1)["ductility"])

    assert ductility(0.5) < ductility(0.2) < 1.02 * ductility(0)
    # A strain of 0.1·exp(−4·0.5), over one of about 0.002 at yield.
    assert ductility(0.5, bar_elongation=0.1, embrittlement=4) == pytest.approx(6.3, rel=0.1)
