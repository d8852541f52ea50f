import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from kaburi.inference import InputError, simulator
from kaburi.inference.errors import InputWarning
from kaburi.models import Carbonation, prior_sensitivity
from kaburi.models.carbonation.design import nominal_cover, second_moment_beta
from kaburi.models.carbonation.fuzzy import JUDGEMENTS, Membership, fuzzy_variable


def at_50(**parameters):
    return Carbonation("paper", **parameters).optimal_covers().sel(life=50)


@pytest.mark.parametrize(
    ("parameters", "depth"),
    [
        ({}, 12.957),
        ({"water_cement": 0.45}, 8.791),
        ({"co2": "0.1 %"}, 24.929),
        ({"formula": "kishitani"}, 14.230),
        ({"formula": "kishitani", "environment": 1.7}, 24.191),
        ({"formula": "kishitani", "water_cement": 0.7}, 10 * 0.45 / np.sqrt(0.3 * 3.25) * np.sqrt(50)),
    ],
)
def test_reference_depths(parameters, depth):
    assert float(at_50(**parameters).mean_depth) == pytest.approx(depth, rel=2e-4)


def test_reference_optimum():
    found = Carbonation("paper").assess().summary
    assert (found["optimal_beta"], found["optimal_cover_mm"]) == pytest.approx((2.189, 33.23), rel=1e-3)
    assert found["beta_cornell"] == pytest.approx(2.189, abs=0.03)  # its cover is the optimal one


@given(st.floats(-1, 3.2), st.floats(0.05, 0.3), st.floats(0.05, 0.6))
def test_equation_6_inverts_equation_4(beta, cover_cov, depth_cov):
    cover = nominal_cover(beta, 12.0, cover_cov, depth_cov)
    assert second_moment_beta(cover, 12.0, cover_cov, depth_cov) == pytest.approx(beta, abs=1e-9)


def test_a_beta_that_no_cover_reaches_is_refused():
    with pytest.raises(InputError, match="below 4"):
        nominal_cover(4.1, 12, 0.25, 0.3)


def test_the_full_optimum_and_the_curve_match_quadrature():
    sigma = np.sqrt(np.log(1.09) + np.log(1.04))
    depth = stats.lognorm(sigma, scale=12.957 * np.exp(-(sigma**2) / 2))

    def pf(cover):
        return integrate.quad(lambda x: depth.pdf(x) * stats.norm.cdf(x + 5, cover, 0.25 * cover), 0, 200)[0]

    best = optimize.minimize_scalar(lambda c: 1.2 * c / 10 + 50 * pf(c), bounds=(15, 80), method="bounded").x
    own = {
        "correction": {"dist": "lognormal", "mean": 1, "cov": 0.2},
        "margin": "5 mm",
        "nominal_factor": 1.2,
    }
    found = Carbonation("paper", design_cover="36 mm", **own).assess(seed=1).summary
    assert found["full_optimal_cover_mm"] == pytest.approx(1.2 * best, rel=2e-3)
    assert found["p_failure"][-1] == pytest.approx(pf(30), rel=0.02)
    assert found["approximation_cost"] > 0


@pytest.mark.parametrize("family", ["normal", "uniform"])
@pytest.mark.parametrize(
    "membership", [*JUDGEMENTS.values(), Membership((-0.2, 0.0, 0.1, 0.5), (0.3, 1.0, 1.0, 0.0))], ids=str
)
def test_the_fuzzy_prior_matches_integration_of_equation_8(family, membership):
    base = stats.norm(1, 0.1) if family == "normal" else stats.uniform(1 - 0.1 * 3**0.5, 0.2 * 3**0.5)
    shifts, values = np.linspace(membership.shifts[0], membership.shifts[-1], 1501), np.linspace(0, 2.2, 2201)
    grades = np.interp(shifts, membership.shifts, membership.grades)
    density = np.trapezoid(grades * base.pdf(values[:, None] - shifts), shifts)
    density /= np.trapezoid(density, values)
    mean = np.trapezoid(values * density, values)
    sd = np.sqrt(np.trapezoid((values - mean) ** 2 * density, values))
    with pm.Model() as model:
        fuzzy_variable("n", {"dist": family, "mean": 1, "sd": 0.1}, membership)
    draws = simulator(model, ["n"]).sample(1_000_000, 1)["n"]
    assert (draws.mean(), draws.std()) == pytest.approx((mean, sd), rel=3e-3)
    cdf = integrate.cumulative_trapezoid(density, values, initial=0)
    assert stats.kstest(draws[:50_000], lambda x: np.interp(x, values, cdf)).pvalue > 1e-3


def test_large_needs_more_cover_than_small():
    small, medium, large = (float(at_50(judgement=word).cover) for word in ("small", "medium", "large"))
    assert small < medium < large
    assert float(at_50(membership=[[0, 0], [0.15, 1], [0.3, 0]]).cover) == large


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"water_cement": 0.32}, "no positive depth"),
        ({"water_cement": 0.38, "formula": "kishitani"}, "no positive depth"),
        ({"water_cement": 50}, "at most 1.2"),
        ({"membership": [[0.2, 1], [0.1, 0]]}, "do not rise"),
        ({"membership": [[0, 1], [0.1, 0]], "judgement": "large"}, "only one"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(InputError, match=message):
        Carbonation(**parameters)


@pytest.mark.parametrize("parameters", [{"water_cement": 0.85}, {"temperature": "5 degC"}, {"co2": "0.01 %"}])
def test_a_formula_outside_its_range_warns(parameters):
    with pytest.warns(InputWarning, match="stated range"):
        assert Carbonation(**parameters).cautions()
    assert not Carbonation().cautions()


def test_the_papers_study_of_the_priors_shape_and_variance():
    """The paper gives it in figures alone: the shape hardly matters, and the variance does. The covers and
    indices here follow from its equations 1 to 5, and by quadrature."""
    log_sd = np.sqrt(np.log(1.09))
    scores, weights = np.polynomial.hermite_e.hermegauss(40)
    depths = 12.957 * np.exp(log_sd * scores - log_sd**2 / 2)
    priors = {
        "normal": stats.norm(1, 0.1),
        "uniform": stats.uniform(1 - 0.1 * 3**0.5, 0.2 * 3**0.5),
        "wide": stats.norm(1, 0.25),
    }
    found = prior_sensitivity(
        Carbonation("paper", design_cover="33 mm"),
        changes={name: {"correction": prior} for name, prior in priors.items()},
        keys=["optimal_cover_mm"],
    ).table
    for name, prior in priors.items():
        covers, sd = np.linspace(15, 60, 4501), 12.957 * np.hypot(0.3, prior.std())
        cost = covers / 10 + 50 * stats.norm.sf((covers - 12.957) / np.hypot(0.25 * covers, sd))
        pf = prior.expect(lambda n: stats.norm.cdf(n * depths, 33, 8.25) @ weights / weights.sum())
        assert found.loc[name, "prior_optimal_cover_mm"] == pytest.approx(covers[cost.argmin()], rel=3e-3)
        assert found.loc[name, "prior_beta"] == pytest.approx(stats.norm.isf(pf), abs=0.02)
    normal, uniform, wide = found.loc[list(priors), "prior_optimal_cover_mm"]
    assert abs(uniform / normal - 1) < 0.005 and wide > 1.03 * normal
