import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kaburi.inference import InputError, reliability, simulator
from kaburi.models.common.assessment.variations import shifted, with_family, with_mean, with_spread
from kaburi.models.common.graph.variables import Split, variable
from kaburi.models.common.parameters.priors import FAMILIES, parse_prior


@pytest.mark.parametrize(
    ("prior", "margin", "expected"),
    [
        ({"dist": "gumbel", "mean": 10, "sd": 2}, lambda x: 20 - x, 9.2065e-4),
        ({"dist": "lognormal", "mean": 100, "sd": 50}, lambda x: x - 50, 0.10913),
    ],
)
def test_mean_and_sd_are_those_of_the_variable_itself(prior, margin, expected):
    with pm.Model() as model:
        pm.Deterministic("g", margin(variable("x", parse_prior(prior))))
    assert float(reliability(model, "g", method="form").pf) == pytest.approx(expected, rel=1e-4)


def test_negative_mean_with_a_cov_has_a_positive_sd():
    assert parse_prior({"dist": "normal", "mean": -1, "cov": 0.1}).sd == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"dist": "normal", "mean": "1 mm", "sd": "-0.1 mm"}, "can't be negative"),
        ({"dist": "lognormal", "mean": "-1 mm", "cov": 0.1}, "above 0"),
        ({"dist": "normal", "mean": "1 mm", "cov": 0.1, "sd": "1 mm"}, "exactly one"),
        ({"dist": "normal", "mean": "1 mm", "sdev": "1 mm"}, "Did you mean 'sd'"),
        ({"dist": "lognorm", "mean": "1 mm", "cov": 0.1}, "Did you mean 'lognormal'"),
        ({"dist": "normal", "mean": 1, "cov": 0.1}, "no unit"),
        ({"dist": "normal", "mean": "1 kg", "cov": 0.1}, "does not convert"),
        ({"dist": "uniform", "lower": "2 mm", "upper": "1 mm"}, "below upper"),
        ("9**9**9 mm", "not a known unit"),
        (float("nan"), "finite"),
    ],
)
def test_bad_priors_are_refused(prior, message):
    with pytest.raises(InputError, match=message):
        parse_prior(prior, "mm")


@given(st.sampled_from(FAMILIES), st.floats(0.2, 0.7), st.floats(0.02, 0.4))
def test_each_family_has_the_stated_moments_and_reads_back(family, mean, cov):
    prior = parse_prior({"dist": family, "mean": mean, "cov": cov})
    assert prior.uncut.mean() == pytest.approx(mean, rel=1e-6)
    assert prior.uncut.std() == pytest.approx(mean * cov, rel=1e-6)
    again = parse_prior(prior.as_input(""))
    assert (again.mean, again.sd) == pytest.approx((prior.mean, prior.sd))


CASES = [{"dist": family, "mean": 0.5, "cov": 0.3} for family in FAMILIES]
CASES += [
    {"dist": "normal", "mean": 1.73, "sd": 1.59, "lower": 0},
    {"dist": "lognormal", "mean": 1, "cov": 0.5, "upper": 1.5},
    {"dist": "beta", "mean": 3, "sd": 0.5, "lower": 2, "upper": 6},
]


@pytest.mark.parametrize("spec", CASES, ids=str)
def test_a_variable_and_a_split_both_have_the_stated_marginal(spec):
    prior = parse_prior(spec, share=0.6)
    with pm.Model() as model:
        variable("whole", prior)
        pm.Deterministic("local", Split("x", prior).fresh())
    low, high = prior.uncut.cdf([prior.lower, prior.upper])
    for draws in simulator(model, ["whole", "local"]).sample(100_000, 1).values():
        assert stats.kstest(draws, lambda x: (prior.uncut.cdf(x) - low) / (high - low)).pvalue > 1e-3


def test_two_spots_of_one_structure_correlate_by_the_share():
    with pm.Model(coords={"spot": [0, 1]}) as model:
        split = Split("x", parse_prior({"dist": "normal", "mean": 50, "sd": 5, "share": 0.3}))
        pm.Deterministic("pair", split.fresh("spot"))
    pairs = simulator(model, ["pair"]).sample(200_000, 1)["pair"]
    assert np.corrcoef(pairs.T)[0, 1] == pytest.approx(0.3, abs=0.01)


def test_varied_priors():
    prior = parse_prior({"dist": "lognormal", "median": 10, "log_sd": 0.4})
    assert with_mean(prior, 20).natural[1] == pytest.approx(0.4)
    assert with_spread(prior, 2).natural == pytest.approx((np.log(10), 0.8))
    assert shifted(prior, -0.5).median == pytest.approx(10 * np.exp(-0.2))
    assert with_family(prior, "uniform").uncut.std() == pytest.approx(prior.sd)
