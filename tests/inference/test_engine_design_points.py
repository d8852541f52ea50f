"""FORM, SORM, inverse FORM and correlated inputs."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from kaburi.inference import ConvergenceWarning, InputError, correlated, design_value, reliability, simulator


def model_of(g):
    with pm.Model() as model:
        pm.Deterministic("g", g())
    return model


def form(g, method="form"):
    return reliability(model_of(g), "g", method=method)


def lognormal(mean, cov):
    variance = np.log1p(cov**2)
    return pm.LogNormal.dist(np.log(mean) - variance / 2, np.sqrt(variance))


def test_the_mean_point_fails():
    result = form(lambda: pm.Normal("r", 4, 1) - pm.Normal("s", 5, 1))
    assert (float(result.beta), float(result.pf)) == pytest.approx((-0.70711, 0.76025), abs=1e-5)
    np.testing.assert_allclose(result.alpha, [0.70711, -0.70711], atol=1e-5)
    np.testing.assert_allclose(result.design_point, 4.5)


def test_unused_variables_have_no_alpha():
    def g():
        pm.Normal("unused", 7, 1, shape=6)
        return pm.Normal("r", 4, 1) - pm.Normal("s", 2, 1)

    result = form(g)
    assert float(result.beta) == pytest.approx(1.41421, abs=1e-5)
    assert list(result["variable"].values) == [*(f"unused[{i}]" for i in range(6)), "r", "s"]
    np.testing.assert_array_equal(result.alpha[:6], 0)
    np.testing.assert_allclose(result.design_point, [7] * 6 + [3, 3])


def test_no_design_point_is_reported():
    with pytest.warns(ConvergenceWarning, match="No design point"):
        result = form(lambda: 1 + (pm.Normal("u", shape=2) ** 2).sum())
    assert not result.converged and np.isnan(result.pf)


def test_zero_gradient_at_the_start_and_competing_points():
    with pytest.warns(ConvergenceWarning, match="competing design points"):
        result = form(lambda: 3 - pm.Normal("a") * pm.Normal("b"))
    assert float(result.beta) == pytest.approx(2.44949, abs=1e-5)
    assert result.design_points == 2


def test_a_parallel_system_has_its_design_point_at_the_corner():
    with pytest.warns(ConvergenceWarning, match="corner"):
        result = form(lambda: pt.maximum(3 - pm.Normal("a"), 4 - pm.Normal("b")))
    assert float(result.beta) == pytest.approx(5, abs=1e-5)


@pytest.mark.parametrize(
    ("g", "pf"),
    [
        (lambda: 9 - pm.Normal("x"), 1.1286e-19),
        (lambda: 20 - pm.Gumbel("x", 10 - np.euler_gamma * 24**0.5 / np.pi, 24**0.5 / np.pi), 9.2065e-4),
        (lambda: 60 - pm.Gamma("x", 3, 1), stats.gamma.sf(60, 3)),
        (lambda: pm.Weibull("x", 5, 10) - 1, stats.weibull_min.cdf(0.1, 5)),
        (lambda: pm.TruncatedNormal("x", 1, 1, lower=0) - 0.01, stats.truncnorm.cdf(-0.99, -1, np.inf)),
        (lambda: 12 - pm.Truncated("x", pm.Exponential.dist(1), lower=2), np.exp(-10)),
        (lambda: 9 - pm.Normal("x", pm.Normal("level", 0, 1.2), 1.6), stats.norm.sf(4.5)),
        (lambda: 8 - pm.MvNormal("x", [0, 0], [[1, 0.5], [0.5, 2]]).sum(), stats.norm.sf(4)),
    ],
)
def test_form_is_exact_where_the_surface_is_a_plane(g, pf):
    result = form(g)
    assert float(result.pf) == pytest.approx(pf, rel=1e-4, abs=0)
    assert "exact gradients" in result.log


@given(st.lists(st.floats(0.05, 0.6), min_size=3, max_size=3), st.floats(0.3, 3))
def test_form_agrees_with_a_general_optimiser(sds, load):
    def g():
        x = pm.LogNormal("x", 0, pm.Data("sds", sds), shape=3)
        return x[0] + x[1] - pm.Data("load", load) * x[2]

    def surface(u):
        return np.exp(u * sds) @ [1, 1, -load]

    peer = optimize.minimize(
        lambda u: u @ u, np.zeros(3), constraints={"type": "eq", "fun": surface}, tol=1e-12
    )
    assert abs(float(form(g).beta)) == pytest.approx(np.sqrt(peer.fun), abs=1e-4)


def test_a_loop_falls_back_on_differences():
    def g():
        steps = pytensor.scan(
            lambda x, total: total + x, pm.Normal("x", shape=4), np.float64(0), return_updates=False
        )
        return 6 - steps[-1]

    result = form(g)
    assert float(result.beta) == pytest.approx(3) and "differences" in result.log


@pytest.mark.parametrize("sign", [1, -1])
def test_sorm_corrects_for_curvature(sign):
    def g():
        u = pm.Normal("u", shape=4)
        return sign * (3.5 - u[0] + 0.1 * (u[1:] ** 2).sum())

    exact = stats.chi2(3).expect(lambda x: stats.norm.sf(3.5 + 0.1 * x))
    result = form(g, "sorm")
    assert float(stats.norm.sf(sign * result.beta)) == pytest.approx(exact, rel=0.03)
    assert float(result.pf) == pytest.approx(stats.norm.sf(float(result.beta)))


def test_a_discrete_variable_is_named():
    with pytest.raises(InputError, match="FORM cannot handle 'broken'"):
        form(lambda: pm.Normal("r", 9) - pm.Poisson("broken", 2))


def test_design_values_of_lognormal_products_in_both_tails():
    sds, powers = np.array([0.1, 0.2, 0.3]), np.array([[1, 1, 0], [1, -2, 1], [0, 0, 1]])
    with pm.Model(coords={"quantity": ["a", "b", "c"], "material": ["fc", "fy", "es"]}) as model:
        x = pm.LogNormal("x", 0, sds, dims="material")
        pm.Deterministic("q", (x**powers).prod(axis=1), dims="quantity")
    betas, spread = np.array([-6, -1, 0, 3.0]), np.linalg.norm(powers * sds, axis=1)
    result = design_value(model, "q", betas)
    assert result.converged.all() and result.alpha.dims == ("beta", "quantity", "variable")
    np.testing.assert_allclose(result["value"], np.exp(-np.outer(betas, spread)), rtol=1e-8)
    np.testing.assert_allclose(result.alpha - powers * sds / spread[:, None], 0, atol=1e-4)
    point = design_value(model, "q", 3).design_point.sel(quantity="c", variable="x[es]")
    assert float(point) == pytest.approx(np.exp(-0.9))


def test_inverse_form_undoes_form():
    def capacity():
        return pm.Weibull("a", 8, 3) * pm.Gamma("b", 40, 10) + pm.Uniform("c", 0, 4)

    value = float(design_value(model_of(capacity), "g", 3.8)["value"])
    assert float(form(lambda: capacity() - value).beta) == pytest.approx(3.8, abs=1e-5)


def test_a_turning_point_is_not_passed_off_as_a_design_value():
    with pytest.warns(ConvergenceWarning, match="turning point"):
        assert not design_value(model_of(lambda: (pm.Normal("u", 1, shape=2) ** 2).sum()), "g", 3).converged


def test_the_correlation_is_pearsons():
    def g(correlation):
        x = correlated({"r": lognormal(300, 0.5), "s": lognormal(100, 0.5)}, correlation)
        return x["r"] - x["s"]

    assert float(form(lambda: g(0.6)).beta) == pytest.approx(2.69026, abs=1e-5)
    with pytest.raises(InputError, match=r"-0.9 between 'r' and 's' is infeasible.*-0.800"):
        form(lambda: g(-0.9))


@pytest.mark.parametrize(("kind", "measure"), [("pearson", stats.pearsonr), ("spearman", stats.spearmanr)])
def test_correlated_draws_keep_their_margins(kind, measure):
    with pm.Model() as model:
        correlated(
            {"a": pm.Gumbel.dist(1, 2), "b": pm.Exponential.dist(2)}, [[1, -0.5], [-0.5, 1]], kind=kind
        )
    drawn = simulator(model, ["a", "b"]).sample(100_000, seed=1)
    assert measure(drawn["a"], drawn["b"]).statistic == pytest.approx(-0.5, abs=0.008)
    assert stats.kstest(drawn["b"], stats.expon(scale=0.5).cdf).pvalue > 1e-3


def test_impossible_correlations_are_refused():
    with pm.Model():
        with pytest.raises(InputError, match="infeasible together"):
            correlated({name: pm.Normal.dist() for name in "abc"}, -0.6)
        with pytest.raises(InputError, match="no finite variance"):
            correlated({"a": pm.Cauchy.dist(0, 1), "b": pm.Normal.dist()}, 0.3)
        with pytest.raises(InputError, match="margin of 'a'"):
            correlated({"a": pm.Poisson.dist(3), "b": pm.Normal.dist()}, 0.3)


@pytest.mark.parametrize("shared", [True, False], ids=["a design chart", "a variable for each entry"])
def test_many_design_points_in_one_call(shared):
    factors = np.linspace(1.2, 4, 300 if shared else 6)

    def g():
        load = pm.LogNormal("s", 0, 0.4, shape=() if shared else len(factors))
        return pm.Data("factors", factors) * pm.LogNormal("r", 0, 0.3) - load

    result = form(g)
    np.testing.assert_allclose(result.beta, np.log(factors) / 0.5, atol=1e-5)
    np.testing.assert_allclose(result.alpha.sel(variable="r"), 0.6, atol=1e-4)
    assert (result.design_points == 1).all()


def test_a_design_value_on_a_ridge():
    """The least of max(a, 2b, 3c) on a sphere is where all three are equal."""
    weights = np.array([1.0, 2.0, 3.0])
    found = design_value(model_of(lambda: (weights * pm.Normal("x", shape=3)).max()), "g", 3)
    assert found.converged
    np.testing.assert_allclose(found.alpha, 1 / weights / np.linalg.norm(1 / weights), atol=1e-4)


def test_a_design_value_in_a_mode_that_the_origins_slope_hides():
    def weakest():
        x = pm.Normal("x", shape=5)
        return pt.minimum(0.1 * x[0], 3 + x[3])

    assert float(design_value(model_of(weakest), "g", 4)["value"]) == pytest.approx(-1)
