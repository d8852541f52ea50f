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


def last_age_predictions(series, conditions):
    """For each reading at the last age: it, and its 5%, 50% and 95% points before and after the earlier
    ones."""
    _, ratio, co2, _, celsius = conditions
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        model = Carbonation(water_cement=ratio, co2=f"{co2} %", temperature=f"{celsius} degC")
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
    columns, count = [last.values("depth")], len(draws["correction"])
    for given in ({}, draws):
        predicted = simulator(predicting, ["carbonation_depth"], given=list(given)).sample(count, 1, given)
        columns += list(np.quantile(predicted["carbonation_depth"], (0.05, 0.5, 0.95), axis=0))
    return np.transpose(columns)


def test_the_last_age_of_each_published_series_is_predicted(real_data):
    depths = pd.read_csv(real_data / "carbonation_depths.csv")
    grouped = depths.groupby(["study", "w_c", "co2_pct", "rh_pct", "temp_c"])
    parts = [last_age_predictions(series, key) for key, series in grouped if series.days.nunique() > 1]
    seen, *points = np.concatenate(parts).T
    errors, coverages = {}, []
    for side, (lower, median, upper) in {"before": points[:3], "after": points[3:]}.items():
        coverage, errors[side] = (
            np.mean((lower <= seen) & (seen <= upper)),
            np.median(np.abs(np.log(seen / median))),
        )
        print(
            f"{side}: {len(parts)} series, {len(seen)} readings, coverage {coverage:.1%}, median error a "
            "factor of "
            f"{np.exp(errors[side]):.2f}, mean absolute error {np.abs(seen - median).mean():.1f} mm, "
            "measured over "
            f"predicted {np.median(seen / median):.2f}, interval a factor of {np.median(upper / lower):.1f}"
        )
        coverages.append(coverage)
    assert all(0.80 <= coverage <= 0.97 for coverage in coverages)
    assert errors["after"] < errors["before"] / 2


def test_simulation_based_calibration():
    model = Carbonation(age=20, judgement="large")
    tables = [
        model.planned_inspection(4, 0),
        model.planned_inspection(4, 20),
        blank_table(COVER, cover=np.ones(6)),
    ]
    names = [
        "depth_at_service_life",
        "correction",
        "delta_scatter",
        "time_exponent",
        "built_cover",
        "cover_ratio_scatter",
    ]
    found = calibrate(model.build(*tables), names, runs=150, seed=1, chains=1, tune=500)
    print(found.round(3), found.attrs)
    assert (found.p_uniform > 0.01 / len(names)).all()
