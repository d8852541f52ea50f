import warnings

import numpy as np
import pandas as pd
import pytest

from kaburi.inference import calibrate, flat_draws, simulator
from kaburi.inference.errors import InputWarning
from kaburi.inference.posterior.latent import informed_variables
from kaburi.inference.sensitivity.problems import sample_quietly
from kaburi.models import Carbonation
from kaburi.models.common.data.kinds import COVER
from kaburi.models.common.data.survey import blank_table
from kaburi.studies import read

pytestmark = pytest.mark.validate


def last_age_predictions(model, series):
    """For each reading at the last age: it, and its 5%, 50% and 95% points before and after the earlier
    ones."""
    is_last = series.days == series.days.max()
    earlier, last = (
        read(
            series.loc[rows, ["days", "depth_mm"]],
            "carbonation_depth",
            columns={"age": "days"},
            units={"age": "day"},
        )
        for rows in (~is_last, is_last)
    )
    fitted, predicting = model.build(earlier), model.build(last)
    trace = sample_quietly(fitted, 1, chains=2, tune=500)
    draws = flat_draws(trace, [rv.name for rv in informed_variables(fitted)])
    columns, count = [last.values("depth")], len(next(iter(draws.values())))
    for given in ({}, draws):
        predicted = simulator(predicting, ["carbonation_depth"], given=list(given)).sample(count, 1, given)
        columns += list(np.quantile(predicted["carbonation_depth"], (0.05, 0.5, 0.95), axis=0))
    return np.transpose(columns)


def backtest(parts):
    """The coverage of the 90% interval and the median log error, before and after."""
    seen, *points = np.concatenate(parts).T
    errors, coverages = {}, []
    for side, (lower, median, upper) in {"before": points[:3], "after": points[3:]}.items():
        coverage, errors[side] = (
            np.mean((lower <= seen) & (seen <= upper)),
            np.median(np.abs(np.log(seen / median))),
        )
        print(
            f"{side}: {len(parts)} series, {len(seen)} readings, coverage {coverage:.1%}, median error a "
            f"factor of {np.exp(errors[side]):.2f}, mean absolute error {np.abs(seen - median).mean():.1f} "
            f"mm, measured over predicted {np.median(seen / median):.2f}, interval a factor of "
            f"{np.median(upper / lower):.1f}"
        )
        coverages.append(coverage)
    return coverages, errors


def mix(ratio, co2, celsius, law="uomoto", **more):
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return Carbonation(water_cement=ratio, co2=f"{co2} %", temperature=f"{celsius} degC", **more).under(
            law
        )


@pytest.mark.parametrize("law", ["uomoto", "kishitani", "fib"])
def test_the_natural_series_are_predicted_under_each_formula(real_data, law):
    depths, parts = pd.read_csv(real_data / "carbonation_natural.csv"), []
    for _, series in depths.assign(days=depths.years * 365.25).groupby("series"):
        own = series.iloc[0]
        if series.days.nunique() > 1:
            binder = "fly_ash" if own.fly_ash_kgm3 else "portland"
            by_fib = {"humidity": own.rh_pct / 100, "curing": f"{own.curing_days} day", "binder": binder}
            ratio = own.w_b if law == "fib" else own.water_kgm3 / own.cement_kgm3
            parts.append(last_age_predictions(mix(ratio, own.co2_pct, own.temp_C, law, **by_fib), series))
    (_, after), errors = backtest(parts)
    assert after >= 0.80 and errors["after"] < errors["before"]


def test_the_last_age_of_each_published_series_is_predicted(real_data):
    depths = pd.read_csv(real_data / "carbonation_depths.csv")
    grouped = depths.groupby(["study", "w_c", "co2_pct", "rh_pct", "temp_c"])
    # The allowances for mixed faces and sealed spots are made for surveys, and these are specimens. The band
    # holds the calibrated scatter; the allowances may widen the interval by a tenth.
    plain, allowing = (
        [
            last_age_predictions(mix(ratio, co2, celsius, **settings), series)
            for (_, ratio, co2, _, celsius), series in grouped
            if series.days.nunique() > 1
        ]
        for settings in ({"excess_scatter": 0, "sealed_share": 1e-6}, {})
    )
    assert all(0.80 <= coverage <= 0.97 for coverage in backtest(plain)[0])
    coverages, errors = backtest(allowing)
    assert min(coverages) >= 0.80 and errors["after"] < errors["before"] / 2
    narrow, wide = (np.concatenate(parts) for parts in (plain, allowing))
    assert np.median(wide[:, -1] / wide[:, -3]) < 1.1 * np.median(narrow[:, -1] / narrow[:, -3])


@pytest.mark.parametrize("preset", ["field", "fib"])
def test_simulation_based_calibration(preset):
    model = Carbonation(preset, age=20, judgement="large")
    tables = [
        model.planned_inspection(4, 0),
        model.planned_inspection(4, 20),
        blank_table(COVER, cover=np.ones(6)),
    ]
    names = [
        "depth_at_service_life",
        *(["inverse_resistance", "test_factor"] if preset == "fib" else ["correction", "time_exponent"]),
        "delta_scatter",
        "built_cover",
        "cover_ratio_scatter",
    ]
    found = calibrate(model.build(*tables), names, runs=150, seed=1, chains=1, tune=500)
    print(found.round(3), found.attrs)
    assert (found.p_uniform > 0.01 / len(names)).all()
