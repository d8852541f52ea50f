import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

from kaburi.inference import calibrate, check, update
from kaburi.inference.sensitivity.calibration import _fitted

SCORES = np.random.default_rng(1).permutation(stats.norm.ppf((np.arange(30) + 0.5) / 30))


def mean_model(seen):
    with pm.Model(coords={"core": [f"C{i}" for i in range(len(seen))]}) as model:
        pm.Normal("unseen")
        pm.Normal("strength", pm.Normal("mean", 30, 3), 2, observed=pm.Data("seen", seen), dims="core")
    return model


def test_agreeing_data_raise_nothing_and_loo_matches_arviz():
    trace = update(mean_model(31 + 2 * SCORES), seed=1)
    found = check(trace, covariates={"strength": {"row": np.arange(30.0)}})
    learned = {item.name: item.learned for item in found.learning}
    assert found.warnings == []
    assert (
        learned["mean"] == pytest.approx(1 - (1 + 30 * 9 / 4) ** -0.5, abs=0.015)
        and abs(learned["unseen"]) < 0.06
    )
    assert found.fits[0].elpd == pytest.approx(az.loo(trace).elpd, abs=0.05)


@pytest.mark.parametrize(
    ("seen", "message"),
    [
        (3.1 + 2 * SCORES, "mean far below"),
        (31 + 5 * SCORES, "scatter more"),
        (np.sort(31 + 2 * SCORES), "drift with row"),
        (np.where(np.arange(30) == 7, 42, 31 + 2 * SCORES), "kept in the fit: C7."),
    ],
)
def test_each_disagreement_is_named(seen, message):
    found = check(update(mean_model(seen), seed=1), covariates={"strength": {"row": np.arange(30.0)}})
    assert message in " ".join(found.warnings)


def test_calibration_passes_a_right_sampler_and_fails_a_wrong_one(monkeypatch):
    model, settings = mean_model(np.zeros(4)), {"runs": 60, "seed": 1, "chains": 1, "draws": 300, "tune": 200}
    assert calibrate(model, ["mean"], **settings).p_uniform["mean"] > 0.01
    assert not model["seen"].get_value().any()
    monkeypatch.setattr(
        "kaburi.inference.sensitivity.calibration._fitted",
        lambda model, data, *rest: _fitted(model, {"strength": data["strength"] + 1.5}, *rest),
    )
    assert calibrate(model, ["mean"], **settings).p_uniform["mean"] < 1e-3
