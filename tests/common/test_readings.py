import numpy as np
import pymc as pm
import pytest
from scipy import stats

from kaburi.inference import simulator
from kaburi.inference.graph.densities import pointwise_log_density
from kaburi.models.common.data.kinds import COVER
from kaburi.models.common.data.survey import blank_table, row_dim
from kaburi.models.common.graph.readings import Reading, observe

VALUES, CENSORING, LIMIT = np.array([0.0, 0.4, 1.5, 3.0, 2.0]), np.array([0, -1, 0, 1, 0]), 0.1
REFERENCES = {
    "normal": stats.norm,
    "lognormal": lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)),
    "logistic": lambda mean, sd: stats.logistic(mean, sd * np.sqrt(3) / np.pi),
}


@pytest.mark.parametrize("family", REFERENCES)
@pytest.mark.parametrize("mixed", [False, True])
def test_density_and_draws_match_scipy(family, mixed):
    weights, means, sds = np.array([[0.7, 0.3], [1.0, 0.2], [0.6, 0.9]]) if mixed else ([1], [1.0], [0.6])
    with pm.Model() as model:
        table, shift = blank_table(COVER, cover=VALUES), pm.Normal("shift")
        reading = Reading(family, shift + means, sds, weights) if mixed else Reading(family, shift + 1.0, 0.6)
        observe(table, row_dim(table), reading, VALUES, CENSORING, LIMIT)

    def mixture(method, x):
        return sum(
            w * getattr(REFERENCES[family](m, s), method)(x)
            for w, m, s in zip(weights, means, sds, strict=True)
        )

    expected = [
        mixture("cdf", LIMIT),
        mixture("cdf", 0.4),
        mixture("pdf", 1.5),
        mixture("sf", 3.0),
        mixture("pdf", 2.0),
    ]
    found = pointwise_log_density(model, {"shift": np.zeros(1)}, ["cover"])["cover"][0]
    assert np.exp(found) == pytest.approx(expected, rel=1e-9)

    draws = simulator(model, ["cover"], given=["shift"]).sample(50_000, 1, {"shift": np.zeros(50_000)})[
        "cover"
    ]
    shares = [np.mean(draws[:, 1] == 0.4), np.mean(draws[:, 2] <= 1.5), np.mean(draws[:, 3] == 3.0)]
    assert shares == pytest.approx([expected[1], mixture("cdf", 1.5), expected[3]], abs=0.008)


def test_a_censored_reading_far_in_the_tail_has_a_finite_density():
    with pm.Model() as model:
        table = blank_table(COVER, cover=[0.0])
        observe(
            table, row_dim(table), Reading("normal", pm.Normal("mean"), 1.0), np.zeros(1), np.zeros(1), 0.0
        )
    found = pointwise_log_density(model, {"mean": np.array([29.0, 60.0])}, ["cover"])["cover"][:, 0]
    assert found == pytest.approx(stats.norm.logcdf([-29, -60]), abs=0.01)
