import numpy as np
import pandas as pd
import pytest
from scipy import stats

from kaburi.inference import InputError, simulator
from kaburi.models import Carbonation
from kaburi.models.common.assessment.left_out import left_out_scores
from kaburi.studies import read

MEANS = {"test_factor": 1.25, "test_error": 315.5, "curing_exponent": -0.567, "weather_exponent": 0.446}


def uniform(mean, cov):
    return {"dist": "uniform", "mean": mean, "cov": cov}


def spread(dist, mean, cov):
    return {"dist": dist, "mean": mean, "cov": cov}


TOWER = {
    "inverse_resistance": spread("lognormal", 9.8, 0.42),
    "test_factor": spread("lognormal", 1.25, 0.22),
    "curing": {"dist": "uniform", "lower": "1 day", "upper": "3 day"},
    "co2": "392 ppm",
    "temperature": "283.25 K",
    "humidity": spread("normal", 0.756, 0.035),
    "wet_days": spread("normal", 0.156, 0.115),
    "driving_rain": uniform(0.146, 0.4),
}


def fronts(model, count=1):
    return simulator(model.build(), ["front"]).sample(count, 1)["front"]


def test_the_check_at_the_means():
    climate = {
        "humidity": 0.75,
        "driving_rain": 0.1,
        "wet_days": 0.2,
        "co2": f"{Carbonation('fib').co2.mean} %",
    }
    model = Carbonation("fib", **MEANS, **climate, inverse_resistance=6.8, depth_cov=0)
    assert fronts(model)[0, 49] == pytest.approx(7.4007, rel=1e-3)
    assert Carbonation("fib", water_cement=0.5).inverse_resistance.mean == pytest.approx(6.8)
    blended = Carbonation("fib", water_cement=0.55 / 1.1, binder="fly_ash")
    assert blended.inverse_resistance.mean == pytest.approx(6.5)


def test_the_cooling_towers_published_prior():
    depths = fronts(Carbonation("fib", **TOWER), 400_000)
    assert depths[:, 0].mean() == pytest.approx(2.21, rel=0.01)
    assert np.mean(0.5 - np.log(depths[:, 41] / depths[:, 0]) / np.log(42)) == pytest.approx(0.11, abs=0.005)


def test_the_formula_and_its_priors_go_together():
    assert Carbonation(design_cover="35 mm").under("fib").under("kishitani") == Carbonation(
        design_cover="35 mm", formula="kishitani"
    )
    with pytest.raises(InputError, match="preset"):
        Carbonation(formula="fib")


def test_a_left_out_score_is_the_predictive_density():
    model = Carbonation("paper", correction=1, depth_share=0, design_cover="30 mm", sealed_share=1e-6)
    table = read(pd.DataFrame({"age (yr)": [50], "depth (mm)": [15]}), "carbonation_depth")
    median = 12.957 / np.sqrt(1.09)
    expected = stats.lognorm(np.sqrt(np.log(1.09) + np.log1p((0.5 / median) ** 2)), scale=median).logpdf(15)
    assert left_out_scores(model, model.survey(table), 1) == pytest.approx([expected], abs=1e-3)


@pytest.mark.validate
def test_the_towers_depths_move_its_prior(real_data):
    model = Carbonation("fib", **TOWER, age=42, service_life=60)
    found = model.assess(read(real_data / "cooling_tower_depths.csv", "carbonation_depth"), seed=1)
    depths = found.belief.values(["front"])["front"][:, 41]
    print(f"mean {depths.mean():.2f} mm, sd {depths.std():.2f}")
    assert not found.problems and depths.mean() == pytest.approx(14.78, rel=0.05)
