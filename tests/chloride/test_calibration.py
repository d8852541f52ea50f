import chloride_twin as twin
import numpy as np
import pandas as pd
import pytest

from kaburi.inference import calibrate
from kaburi.inference.sensitivity.calibration import rank, uniformity
from kaburi.inference.sensitivity.problems import sample_quietly
from kaburi.models import Chloride
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.data.kinds import COVER
from kaburi.models.common.data.survey import blank_table
from kaburi.studies import read

AGE, PANELS, READINGS = 35, 60, 10


@pytest.mark.validate
@pytest.mark.parametrize("law", ["field", "fib", "life365"])
def test_simulation_based_calibration(law):
    model = Chloride(law, age=15, exposure="splash")
    cores = [model.planned_inspection(3, 0), model.planned_inspection(2, 15)]
    tables = [*cores, blank_table(COVER, cover=np.ones(6))]
    names = [
        "diffusion",
        "diffusion_scatter",
        "ageing_exponent",
        "surface_chloride",
        "background_chloride",
        "built_cover",
        "profile_error",
        "initiation_age",
    ]
    found = calibrate(model.build(*tables), names, runs=100, seed=1, chains=1, tune=400)
    print(found.round(3), found.attrs)
    assert (found.p_uniform > 0.01 / len(names)).all()


def reading(truths, least, rng):
    median, log_sd = twin.reading_error(truths, least)
    return median * rng.lognormal(0, log_sd)


def damage_survey(spots, rng):
    """Cracks, losses and rates, each read at spots of its own."""

    def rate(name):
        log_sd = np.arcsinh(spots[f"{name}_scatter"] / spots[name])
        return spots[name] * np.exp(log_sd * spots[f"{name}_spot"])

    width, loss = spots["crack_path"][:, AGE - 1], 100 * spots["loss_path"][:, AGE - 1]
    rates = (loss > 0) * np.where(width > 0, rate("rate_after_cracking"), rate("rate_before_cracking"))
    columns = {
        "crack_survey": {"panels": [PANELS], "cracked": [(width[-PANELS:] >= 0.05).sum()]},
        "section_loss": {"loss (%)": np.minimum(reading(loss[:READINGS], 0.5, rng), 100)},
        "corrosion_rate": {"rate (mg/cm^2/yr)": reading(rates[READINGS : 2 * READINGS], 0.5, rng)},
    }
    return [read(pd.DataFrame(each | {"age (yr)": AGE}), kind) for kind, each in columns.items()]


@pytest.mark.validate
def test_the_averaged_likelihoods_are_calibrated_on_exact_spots(monkeypatch):
    """The data come from sample paths, so the likelihoods' own approximation is on trial too."""
    monkeypatch.setattr("kaburi.inference.posterior.updating.RETRIES", 0)  # a rank needs few effective draws
    # So few draws cover their own mode poorly, and the search would take five times as long as the fit.
    monkeypatch.setattr("kaburi.inference.posterior.mode_search.ModeSearch.over_the_prior", lambda _: None)
    model, rng, runs = Chloride(age=AGE), np.random.default_rng(1), 100
    rates = ["rate_before_cracking", "rate_after_cracking"]
    names = ["diffusion", *rates, "initiation_age", "unrepaired_failure_age"]
    drawn = [*names, "crack_path", "loss_path", *(r + end for r in rates for end in ("_scatter", "_spot"))]
    chunks = list(Belief.prior(model.build(), 1, runs).spots(drawn, 2 * READINGS + 1 + PANELS))
    structures = {name: np.concatenate([chunk[name] for chunk in chunks]) for name in drawn}
    ranks = {name: [] for name in names}
    for run in range(runs):
        spots = {name: values[run] for name, values in structures.items()}
        tables = damage_survey(spots, rng)
        trace = sample_quietly(model.build(*tables), run, chains=1, tune=300, draws=400)
        belief = model.belief(*tables, trace=trace, seed=run)
        draws = belief.values(names)
        for name in names:  # at a spot that was not read
            ranks[name].append(rank(draws[name], spots[name][2 * READINGS], rng))
    found = uniformity(ranks)
    print(found.round(3))
    assert (found.p_uniform > 0.01 / len(names)).all()
