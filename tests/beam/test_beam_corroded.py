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
    """Corroded beams with links: series, loss, and the log of tested over calculated, less its controls'."""
    beams = pd.read_csv(folder / "corroded_beam_tests.csv").query("`Volumetric Ratio` > 0")
    loss, width, height = beams["Mass Loss (%)"] / 100, beams["W (mm)"], beams["D (mm)"]
    sound = beams["Tension Ratio (%)"] / 100 * width * height * beams["fy (MPa)"] / (1 - 0.9 * loss)
    whole, left = (
        force * (height - beams["Bottom Cover (mm)"] - force / (1.8 * beams["fc (MPa)"] * width))
        for force in (sound, sound * (1 - loss) ** FIELD.pitting)
    )
    logs, control = np.log(1e6 * beams["M_max_exp"] / left), beams["Corrosion_Method"] == "C"
    logs -= beams["series"].map(logs[control].groupby(beams["series"]).mean())
    found = {"series": beams["series"], "loss": loss, "log": logs, "most": np.log(whole / left)}
    return pd.DataFrame(found)[~control].dropna()


DEFAULTS = FIELD.corrosion_scatter, FIELD.corrosion_onset, FIELD.corrosion_shift


def log_errors(loss, most, scatter, onset, shift):
    shape = SCORES * np.exp(FIELD.corrosion_tail * np.minimum(SCORES, 0) ** 2 / 2) - shift
    return np.minimum(np.outer(scatter * -np.expm1(-np.asarray(loss) / onset), shape), np.c_[most])


def fitted(beams):
    def misfit(x):
        errors = log_errors(beams["loss"], beams["most"], *x)
        return -np.log(np.exp(-(((np.c_[beams["log"]] - errors) / SOUND.std()) ** 2) / 2) @ WEIGHTS).sum()

    return optimize.minimize(misfit, [0.3, 0.2, 0], bounds=[(0.01, 1), (0.01, 1), (-1, 1)]).x


def test_the_defaults_are_the_fits_to_real_bars_and_beams(real_data):
    bars = pd.read_csv(real_data / "corroded_bar_tests.csv").dropna(subset=["mass_loss_pct", "yield_ratio"])
    left, ratio = 1 - bars["mass_loss_pct"] / 100, bars["yield_ratio"]
    (power,), _ = optimize.curve_fit(np.power, left, ratio, [1.0])
    own = (np.log(ratio) / np.log(left))[left < 0.9]
    print(f"power {power:.3f}, cov between bars {own.std() / own.mean():.3f}")
    assert FIELD.pitting == pytest.approx(power, abs=0.03)
    print(found := fitted(real_beams(real_data)))
    np.testing.assert_allclose(DEFAULTS, found, rtol=0.05)


def test_beams_of_a_series_left_out_fall_where_they_should(real_data):
    beams, grid = real_beams(real_data), np.linspace(-1.5, 1, 126)
    for _, out in beams.groupby("series"):
        errors = log_errors(out["loss"], out["most"], *fitted(beams.drop(out.index)))
        below = special.ndtr((grid[:, None, None] - errors) / SOUND.std()) @ WEIGHTS
        beams.loc[out.index, "rank"] = [
            np.interp(x, grid, y) for x, y in zip(out["log"], below.T, strict=True)
        ]
        beams.loc[out.index, "width"] = [np.exp(np.ptp(np.interp([0.05, 0.95], y, grid))) for y in below.T]
    beams["inside"] = abs(beams["rank"] - 0.5) < 0.45
    classes = beams.groupby(pd.cut(beams["loss"], [-1, 0.02, 0.05, 0.1, 0.2, 1]))[["inside", "width"]].mean()
    far = np.sum(beams["rank"] < 0.001)
    print(len(beams), classes, beams["inside"].mean(), np.mean(beams["rank"] < 0.05), far)
    assert 0.8 <= beams["inside"].mean() <= 0.95 and np.mean(beams["rank"] < 0.05) < 0.1
    assert far <= stats.binom.ppf(0.95, len(beams), 0.001)
    assert classes["inside"].min() >= 0.8 and classes["width"].is_monotonic_increasing


def test_corrosion_never_widens_the_upper_tail():
    sound, *corroded = (
        np.quantile(
            simulator(Beam(section_loss=x).build(), ["resistance"]).sample(50_000, 1)["resistance"],
            [0.9, 0.999],
        )
        for x in (0, 0.05, 0.2, 0.5)
    )
    assert (np.array(corroded) < sound).all()


def test_the_model_draws_the_law_that_was_fitted():
    fixed = {"fc": "30 MPa", "fy": "400 MPa", "eps0": 1.74e-3, "tan_theta": 0.34}
    corroded = Beam(section_loss=0.2, **fixed)
    thinner = Beam("paper", steel_ratio=0.008 * 0.8**corroded.pitting, **fixed)
    found, plain, whole = (
        simulator(beam.build(), ["resistance"]).sample(n, 1)["resistance"]
        for beam, n in ((corroded, 200_000), (thinner, 10), (Beam("paper", **fixed), 10))
    )
    errors = log_errors([0.2], [np.log(whole.mean() / plain.mean())], *DEFAULTS)[0]
    for ratio in (0.4, 0.6, 1.0, 1.4):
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
