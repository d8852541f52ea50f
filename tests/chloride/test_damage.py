"""The likelihoods of cracks, losses and rates against direct simulation. All data here are simulated."""

import chloride_twin as twin
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from kaburi.inference import simulator
from kaburi.inference.graph.densities import pointwise_log_density
from kaburi.models import Chloride
from kaburi.models.common.assessment.belief import Belief, sobol_normals
from kaburi.studies import read

AGE, LOSSES, RATES, WIDTHS = 32, [0, 0.8, 3, 10, 25], [0, 1, 3, 9, 25], [0.05, 0.4, 1.0]


def likelihoods(model, draws):
    """(structure, row) for each kind."""
    frames = {
        "crack_survey": {"panels": 1, "cracked": 1, "width (mm)": WIDTHS},
        "section_loss": {"loss (%)": LOSSES},
        "corrosion_rate": {"rate (mg/cm^2/yr)": RATES},
    }
    tables = [read(pd.DataFrame(frame | {"age (yr)": AGE}), kind) for kind, frame in frames.items()]
    return map(np.exp, pointwise_log_density(model.build(*tables), draws, list(frames)).values())


def of_readings(truths, values):
    median, log_sd = twin.reading_error(truths, 0.5)
    noise = stats.lognorm(log_sd, scale=median)
    return [noise.cdf(0.5).mean(), *(noise.pdf(value).mean() for value in values[1:])]


def test_they_match_a_twin_that_steps_through_a_repair():
    spots = twin.spots_at(sobol_normals(2**15, 3, 5).T)
    total, cycle = (path[:, -1] for path in twin.march(spots, [14], AGE, steps=20))
    model = Chloride(**twin.parameters(), age=AGE, past_repairs=[14])
    (cracks,), (losses,), (rates,) = likelihoods(model, {"none": np.zeros(1)})
    assert cracks == pytest.approx([np.mean((cycle - 5) / 150 >= w) for w in WIDTHS], rel=0.03, abs=1e-3)
    assert losses == pytest.approx(of_readings(100 * total / 3140, LOSSES), rel=0.03, abs=1e-4)
    true_rates = np.where(cycle == 0, 0, np.where(cycle < 5, spots["before"], spots["after"]))
    assert rates == pytest.approx(of_readings(true_rates, RATES), rel=0.03, abs=1e-4)


@pytest.mark.parametrize(
    "law", ["field", *(pytest.param(x, marks=pytest.mark.validate) for x in ("fib", "life365"))]
)
def test_they_match_the_sample_paths_of_structures_from_the_prior(law):
    model, count = Chloride(law, age=AGE, service_life=AGE + 1, design_cover="50 mm"), 32
    draws, rates = Belief.prior(model.bare(), 1, count).draws, ["rate_before_cracking", "rate_after_cracking"]
    names = ["crack_path", "loss_path", *(r + end for r in rates for end in ("", "_scatter", "_spot"))]
    draw = simulator(model.bare(), names, given=list(draws))
    normals, exact = sobol_normals(2**14, draw.dimension, 1), []
    for i in range(count):
        spots = draw(normals, {name: np.repeat(x[i], len(normals)) for name, x in draws.items()})
        width, loss = spots["crack_path"][:, AGE - 1], 100 * spots["loss_path"][:, AGE - 1]
        slow, fast = (
            spots[r] * np.exp(np.arcsinh(spots[f"{r}_scatter"] / spots[r]) * spots[f"{r}_spot"])
            for r in rates
        )
        rate = (loss > 0) * np.where(width > 0, fast, slow)
        exact.append(
            ([np.mean(width >= w) for w in WIDTHS], of_readings(loss, LOSSES), of_readings(rate, RATES))
        )
    kinds = zip(
        ("cracks", "losses", "rates"), likelihoods(model, draws), zip(*exact, strict=True), strict=True
    )
    for (kind, found, expected), values in zip(kinds, ([0], LOSSES, RATES), strict=True):
        # A density is judged for each unit of ln x, so that one floor suits all.
        usual = np.array(expected) * np.where(values, values, 1) > 0.02
        errors = np.abs(found / np.maximum(expected, 1e-300) - 1)[usual]
        print(
            f"{law}, {kind}: rms {np.sqrt(np.mean(errors**2)):.1%}, worst {errors.max():.1%} of {usual.sum()}"
        )
        assert usual.sum() > count and np.sqrt(np.mean(errors**2)) < 0.03
