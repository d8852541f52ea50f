"""The sampler on every kind of data, against known fits and quadrature."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from kaburi import models
from kaburi.inference import calibrate, diagnose, log_density, simulator, update
from kaburi.models import Girder
from kaburi.models.girder.kinds import LEVELS
from kaburi.studies import read, run, run_file


def table(kind, columns):
    return read(pd.DataFrame(columns), kind)


@pytest.fixture
def turbines(real_data):
    columns = {"stress": "hours", "tested": "inspected", "broken": "failed"}
    frame = pd.read_csv(real_data / "turbine_pass_fail.csv").rename(
        columns={v: k for k, v in columns.items()}
    )
    return read(frame, "fracture_test", units={"stress": "MPa"})


def test_the_weibull_likelihood_peaks_at_the_known_fit_of_the_turbine_wheels(turbines):
    model = Girder().build(turbines)

    def misfit(logs):
        draws = {"weibull_shape": np.exp(logs[:1]), "weibull_scale": np.exp(logs[1:])}
        return -log_density(model, draws, ["fracture_test"])["fracture_test"][0]

    best = optimize.minimize(
        misfit, [0.0, 3.0], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}
    )
    assert np.exp(best.x) == pytest.approx([2.1758, 46.777], rel=1e-4)


def test_tests_and_holes_move_what_they_should(turbines):
    ratios = np.random.default_rng(1).normal(0.97, 0.07, 40)
    beams = table("strength_test", {"measured (kN*m)": 1000 * ratios, "predicted (kN*m)": 1000})
    holes = table(
        "cable_inspection", {"cable": ["C1"] * 4 + ["C2", "C3"], "level": ["IV"] * 4 + ["健全", "II"]}
    )
    p, tables = Girder(), (turbines, beams, holes)
    trace = update(p.build(*tables), seed=1, predictive=False)
    assert diagnose(trace).converged
    posterior = trace["posterior"].to_dataset()

    # The Weibull posterior by quadrature, with SciPy's own distributions.
    shape, scale = np.meshgrid(np.linspace(1, 4, 200), np.linspace(35, 70, 200))
    stress, tested, broken = (turbines.values(name)[:, None, None] for name in ("stress", "tested", "broken"))
    density = stats.binom.pmf(broken, tested, stats.weibull_min.cdf(stress, shape, scale=scale)).prod(axis=0)
    density *= p.weibull_shape.uncut.pdf(shape) * p.weibull_scale.uncut.pdf(scale)
    for name, grid, fit in (("weibull_shape", shape, 2.1758), ("weibull_scale", scale, 46.777)):
        assert posterior[name].mean() == pytest.approx(np.average(grid, weights=density), rel=0.015)
        assert posterior[name].quantile(0.05) < fit < posterior[name].quantile(0.95)

    assert posterior["strength_ratio"].mean() == pytest.approx(ratios.mean(), abs=0.012)
    assert posterior["strength_ratio_scatter"].mean() > 0.05  # tests don't remove the scatter between girders
    levels = p.belief(*tables, trace=trace).values(["state_chances"])["state_chances"]
    levels = levels.mean(axis=0).reshape(7, 5, 13).sum(axis=-1)
    assert levels[:3].argmax(axis=1).tolist() == [4, 0, 2]
    assert 0.5 < levels[2, 2] < 0.95 < levels[0, 4]  # one hole may misjudge; four hardly all do
    assert levels[6].max() < 0.5


def test_the_likelihoods_of_counts_and_survival_are_frequencies_among_simulated_girders():
    p = Girder("paper", fracture_progress=1)
    counts = table("broken_wires", {"cable": ["C3"], "broken": [1], "seen": [12]})
    known = {"weibull_shape": 9.0, "weibull_scale": 1550.0, "peak_weibull_shape": 7.0}
    given = {name: np.full(8000, value) for name, value in known.items()}
    girders = simulator(p.bare(), ["broken", "resistance"], given=tuple(given)).sample(8000, 1, given)

    def likelihood(data):
        one = {name: values[:1] for name, values in given.items()}
        return np.exp(log_density(p.build(data), one, [data.kind.name])[data.kind.name][0])

    frequency = stats.binom.pmf(1, girders["broken"][:, 2], p.break_detection).mean()
    assert likelihood(counts) == pytest.approx(frequency, abs=0.013)
    for moment in (500, 1000):
        frequency = np.mean(girders["resistance"][:, 0] > p.nominal_moments()[0] + moment)
        survived = table("survived_load", {"moment (kN*m)": [moment]})
        assert likelihood(survived) == pytest.approx(frequency, abs=0.03)


@pytest.mark.validate
def test_a_sampled_survived_load_and_count_agree_with_rejection():
    scale = {"dist": "lognormal", "median": "1600 MPa", "log_sd": 0.1}
    p = Girder("paper", weibull_scale=scale, fracture_progress=1)
    counts = table("broken_wires", {"cable": ["C3", "C5"], "broken": [0, 0]})
    found = p.assess(counts, table("survived_load", {"moment (kN*m)": [600]}), seed=1)
    assert not found.problems
    plain = simulator(p.bare(), ["weibull_scale", "broken", "resistance", "g"]).sample(40_000, 1)
    weights = (0.2 ** plain["broken"][:, [2, 4]]).prod(axis=1)
    weights *= plain["resistance"][:, 0] > p.nominal_moments()[0] + 600
    pf = np.average(plain["g"] <= 0, weights=weights)
    error = np.hypot(np.sqrt(pf / weights.sum()), found.headline.pf * found.headline.cov)
    assert found.headline.pf == pytest.approx(pf, abs=4 * error)
    assert found.outcomes.pf.mean() == pytest.approx(pf, rel=0.35)
    scale = np.average(plain["weibull_scale"], weights=weights)
    assert scale > 1650
    assert found.belief.draws["weibull_scale"].mean() == pytest.approx(scale, rel=0.01)


@pytest.mark.validate
def test_calibration():
    p = Girder(weibull_scale={"dist": "lognormal", "median": "1500 MPa", "log_sd": 0.2})
    model = p.build(
        table("cable_inspection", {"cable": p.cables, "level": LEVELS[0]}),
        table("fracture_test", {"stress (MPa)": [1000, 1200, 1400, 1600], "tested": 20, "broken": 0}),
        table("strength_test", {"measured (kN*m)": [1.0] * 6, "predicted (kN*m)": 1.0}),
    )
    names = ["weibull_shape", "weibull_scale", "strength_ratio", "strength_ratio_scatter", "cable_pit_depth"]
    found = calibrate(model, names, runs=40, seed=1, draws=600, tune=400, chains=1)
    print(found, found.attrs)
    assert found["p_uniform"].min() > 0.01 / len(found)
    assert found["coverage_90"].mean() == pytest.approx(0.9, abs=0.06)


@pytest.mark.validate
def test_the_example_runs_to_a_report(tmp_path):
    results = run_file(Path(models.__file__).parent / "girder" / "example" / "study.toml")
    prior, posterior = (results.summary[side] for side in ("prior", "posterior"))
    assert results.summary["trusted"]
    assert posterior["headline"]["pf"] < prior["headline"]["pf"]
    for name, truth in (("weibull_scale", 1640), ("weibull_shape", 10)):
        assert posterior["parameters"][name]["lower"] < truth < posterior["parameters"][name]["upper"]
    assert posterior["cables"]["C2"]["levels"]["IV"] > 0.5 > prior["cables"]["C2"]["levels"]["IV"]
    assert "Broken wires by cable" in results.write(tmp_path, netcdf=False).read_text(encoding="utf-8")


@pytest.mark.validate
def test_the_report_says_what_is_assumed_and_how_far_it_moves_beta():
    given = {"pit_step": ["0.1 mm"] * 4, "web_width": "200 mm", "wire_elongation": 0.04}
    results = run(Girder("paper", **given), sensitivity={"enabled": False}, sampler={"draws": 50})
    section = next(each for each in results.document.sections if each.title.startswith("What is assumed"))
    sources = {name: each["source"] for name, each in results.summary["assumptions"].items()}
    assert [name for name in sources if sources[name] == "calibrated"] == ["weibull_scale"]
    assert (sources["cable_depths"], sources["pit_step"]) == ("assumed", "user")
    (panel,) = section.blocks[1].panels
    row, stated = panel.categories.index("Weibull scale σ₀"), panel.marks[0].value
    assert panel.series[0].lower[row] < stated - 0.5 < stated + 0.5 < panel.series[0].upper[row]
