"""All data here are simulated."""

import chloride_twin as twin
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from kaburi.inference import InputError, check, diagnose, update
from kaburi.models import Chloride
from kaburi.studies import read

DEPTHS = np.array([5.0, 12, 20, 30, 45, 65])


def cores(diffusion, surface, rng, age=15, scale=1.0):
    rows = []
    for core, (d, cs) in enumerate(zip(diffusion, surface, strict=True)):
        true = twin.concentration({"diffusion": d, "surface": cs, "background": 0.05}, DEPTHS, age)
        seen = scale * (true * rng.lognormal(0, 0.06, len(DEPTHS)) + rng.normal(0, 0.03, len(DEPTHS)))
        rows += [
            (core, age, x, "0" if y <= 0 else "<0.05" if y < 0.05 else f"{y:.3f}")
            for x, y in zip(DEPTHS, seen, strict=True)
        ]
    return read(
        pd.DataFrame(rows, columns=["core", "age (yr)", "depth (mm)", "chloride (kg/m^3)"]),
        "chloride_profile",
    )


def spread(median, log_sd, count, rng):
    return median * np.exp(log_sd * rng.permutation(stats.norm.ppf((np.arange(count) + 0.5) / count)))


@pytest.mark.parametrize("log_sd", [0.25, 0.9])
def test_known_cores_are_recovered_and_their_scatter_survives(log_sd):
    rng = np.random.default_rng(1)
    table = cores(spread(12, log_sd, 30, rng), spread(6, 0.3, 30, rng), rng)
    model = Chloride(
        design_cover="50 mm", cover_error="0 mm", critical_chloride="1.1 kg/m^3", surface_exponent=0
    )
    found = model.assess(table, seed=1)
    typical = found.summary["parameters"]
    assert not found.problems
    assert (
        typical["diffusion"]["lower"] < 12 < typical["diffusion"]["upper"] < 2 * typical["diffusion"]["lower"]
    )
    assert typical["surface_chloride"]["median"] == pytest.approx(6, rel=0.08)
    assert typical["diffusion_scatter"]["median"] == pytest.approx(12 * np.sinh(log_sd), rel=0.25)
    spots = {
        "diffusion": spread(12, log_sd, 20_000, rng),
        "surface": spread(6, 0.3, 20_000, rng),
        "background": 0.05,
    }
    for year in (30, 60, 100):
        truth = np.mean(twin.concentration(spots, 50, year) >= 1.1)
        assert found.summary["p_initiation"][year - 1] == pytest.approx(truth, abs=0.06)


@pytest.mark.validate
def test_the_posterior_flows_into_the_interval_and_the_cost():
    rng, model = np.random.default_rng(2), Chloride()
    dense, porous = (
        model.assess(cores(spread(d, 0.3, 6, rng), spread(10, 0.2, 6, rng), rng), seed=1).summary
        for d in (8, 80)
    )
    prior = model.assess(seed=1).summary
    assert porous["repair_interval"] < prior["repair_interval"] < dense["repair_interval"]
    assert porous["lcc"] > dense["lcc"]
    assert all(years < dense["remaining_life"][point] for point, years in porous["remaining_life"].items())


def test_chloride_in_the_wrong_unit_is_a_conflict_and_the_right_one_is_not():
    def warnings(scale):
        rng = np.random.default_rng(3)
        table = cores(spread(30, 0.3, 6, rng), spread(9, 0.2, 6, rng), rng, scale=scale)
        model = Chloride()
        trace = update(model.build(table), seed=1)
        return " ".join(check(trace, variables=["surface_chloride", "diffusion"]).warnings)

    assert "surface_chloride far below" in warnings(100 / 2300)  # % of concrete, labelled kg/m³
    assert "conflict" not in warnings(1)


def test_the_surface_zone_is_left_out_and_listed():
    rng = np.random.default_rng(4)
    table = Chloride(surface_zone="10 mm").prepare(cores([20, 30], [8, 9], rng))
    assert len(table) == 10 and "rows 1, 7" in table.notes[-1] and not table.warnings
    assert "Check the units" in Chloride(surface_zone="25 mm").prepare(cores([20], [8], rng)).warnings[0]


def test_a_rate_in_two_forms_is_refused():
    table = read(
        pd.DataFrame({"age (yr)": [9], "current (uA/cm^2)": [1], "penetration (um/yr)": [9]}),
        "corrosion_rate",
    )
    with pytest.raises(InputError, match="row 1: fill exactly one"):
        Chloride().build(table)


@pytest.mark.validate
def test_no_cracks_raise_the_reliability_and_many_lower_it():
    def assessed(cracked):
        survey = read(pd.DataFrame({"age (yr)": [25], "panels": [40], "cracked": [cracked]}), "crack_survey")
        model = Chloride(age=25)
        trace = update(
            model.build(survey), seed=1, chains=2, tune=400, draws=600, target_accept=0.95, predictive=False
        )
        found = model.assess(survey, trace=trace, seed=1)
        assert not found.problems
        return found.summary["p_initiation"][24]

    assert assessed(0) < Chloride(age=25).assess(seed=1).summary["p_initiation"][24] - 0.1
    assert assessed(30) > 0.8


def every_kind(seed):
    """Of the twin's structure at age 25. No spot is read twice."""
    rng = np.random.default_rng(seed)
    spots = twin.random_spots(rng, 86)
    total, cycle = (path[:, -1] for path in twin.march(spots, [], 25, steps=25))
    rates = np.where(cycle == 0, 0, np.where(cycle < 5, spots["before"], spots["after"]))
    frames = {
        "crack_survey": {"age (yr)": [25], "panels": [60], "cracked": [int((cycle[:60] >= 12.5).sum())]},
        "section_loss": {
            "age (yr)": 25,
            "loss (%)": (100 * total[60:70] / 3140 * rng.lognormal(0, 0.2, 10)).round(1),
        },
        "corrosion_rate": {
            "age (yr)": 25,
            "rate (mg/cm^2/yr)": (rates[70:80] * rng.lognormal(0, 0.2, 10)).round(1),
        },
        "cover": {"cover (mm)": rng.normal(50, 3, 10).round()},
    }
    tables = [read(pd.DataFrame(frame), kind) for kind, frame in frames.items()]
    return [*tables, cores(spots["diffusion"][80:], np.full(6, 10.0), rng)]


@pytest.mark.validate
def test_all_kinds_together_converge_and_narrow_the_field_prior():
    trace = update(Chloride(age=25, bar_diameter="16 mm").build(*every_kind(6)), seed=1)
    assert diagnose(trace).converged and not check(trace, variables=[]).warnings
    for name in ("diffusion", "rate_after_cracking"):
        lower, upper = trace.posterior[name].quantile([0.025, 0.975])
        assert upper < 4 * lower


@pytest.mark.validate
def test_all_kinds_together_find_the_truth_without_bias():
    # Damage fixes a quantile of D, not its median, so the model is told D's local log sd of 0.5.
    diffusion = {"dist": "lognormal", "median": "31.6 mm^2/yr", "log_sd": 1.5}
    known = twin.parameters() | {"diffusion": diffusion | {"share": 8 / 9, "share_weight": 1000}}
    del known["rate_after_cracking"]
    model, truths = Chloride(age=25, **known), {"diffusion": 40, "rate_after_cracking": 12}
    fits = [update(model.build(*every_kind(seed)), seed=seed, chains=2).posterior for seed in range(12)]
    for name, truth in truths.items():
        errors = [np.log(fit[name].values / truth) for fit in fits]
        means, sds = np.transpose([(error.mean(), error.std()) for error in errors])
        assert abs(np.mean(means / sds)) < 3 / np.sqrt(len(fits)) and sds.mean() < 0.2
