"""Forecasts of the surface chloride in a compilation of marine exposure tests (Cai and others, 2020)."""

import numpy as np
import pandas as pd
import pytest

from kaburi.inference import flat_draws, simulator
from kaburi.inference.sensitivity.problems import sample_quietly
from kaburi.models import Chloride
from kaburi.studies import read


@pytest.fixture(scope="module")
def marine(real_data):
    return pd.read_csv(real_data / "surface_chloride_marine.csv")


def power_laws(frame):
    """The exponents of the series with three ages or more, and the log sd of their values about them."""
    series = [each for _, each in frame.groupby("series") if each.years.nunique() >= 3]
    fits = [np.polyfit(np.log(each.years), np.log(each.cs_pct), 1, full=True) for each in series]
    variances = [fit[1][0] / (len(each) - 2) for fit, each in zip(fits, series, strict=True)]
    return np.array([fit[0][0] for fit in fits]), np.sqrt(np.mean(variances))


def level(frame, zone):
    """The geometric mean from age 3 on, with one vote for each series."""
    return np.exp(
        np.log(frame.query("zone == @zone and years >= 3").groupby("series").cs_pct.median()).mean()
    )


def test_the_defaults_are_those_of_the_compilation(marine):
    growth, found = Chloride().surface_exponent, power_laws(marine)[0]
    assert (growth.mean, growth.sd) == pytest.approx((found.mean(), found.std(ddof=1)), abs=0.01)
    for zone in ("splash", "tidal", "submerged"):
        assert Chloride(exposure=zone).surface_chloride.median / 23.5 == pytest.approx(
            level(marine, zone), rel=0.1
        )


def surface_slices(model, rows):
    columns = {"age (yr)": rows.years, "depth (mm)": 0, "chloride (% of concrete)": rows.cs_pct}
    return read(pd.DataFrame(columns | {"core": rows.index}), "chloride_profile", model=model)


def forecast(series, others, grows):
    """The 5%, 50% and 95% points of one more core at the series' last age, from the earlier ages."""
    (found, scatter), median = power_laws(others), f"{level(others, series.zone.iloc[0])} % of concrete"
    model = Chloride(
        surface_chloride={
            "dist": "lognormal",
            "median": median,
            "log_sd": 0.6,
            "share": 1 - (scatter / 0.6) ** 2,
        },
        surface_exponent={"dist": "beta", "mean": found.mean(), "sd": found.std(ddof=1)} if grows else 0,
        surface_zone="0 mm",
        concrete_density="2350 kg/m^3",
    )
    last = series.years == series.years.max()
    fitted, predicting = (
        model.build(surface_slices(model, rows)) for rows in (series[~last], series[last][:1])
    )
    trace = sample_quietly(fitted, 1, chains=1, tune=300, draws=600)
    draws = flat_draws(trace, [rv.name for rv in model.build().free_RVs if rv.name in trace.posterior])
    predicted = simulator(predicting, ["chloride_profile"], given=list(draws)).sample(600, 1, draws)
    return np.quantile(predicted["chloride_profile"], (0.05, 0.5, 0.95)) / 23.5


@pytest.mark.validate
def test_each_series_last_value_is_forecast_from_its_earlier_ones(marine, monkeypatch):
    """The priors come from the other series: specimens scatter less than a structure's spots do.
    Parallel samples share their series' one vote."""
    monkeypatch.setattr("kaburi.inference.posterior.updating.RETRIES", 0)  # a quantile needs few draws
    held = {}
    for grows in (True, False):
        inside, ratios = [], []
        for number, series in marine.groupby("series"):
            if series.years.nunique() > 1:
                lower, median, upper = forecast(series, marine[marine.series != number], grows)
                seen = series.cs_pct[series.years == series.years.max()]
                inside.append(seen.between(lower, upper).mean())
                ratios.append((seen.median() / median, upper / lower))
        held[grows], (bias, width) = np.mean(inside), np.median(ratios, axis=0)
        print(
            f"{grows=}: {len(inside)} series, {held[grows]:.1%} held, seen over forecast {bias:.2f}, "
            f"{width=:.1f}"
        )
    assert 0.80 <= held[True] <= 0.95
