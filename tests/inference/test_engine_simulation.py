"""The map to standard normal space, the batched graph, and the cache of compiled structures."""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from scipy import special, stats

from kaburi.inference import InputError, compilations, log_density, simulator

CONTINUOUS = {
    "normal": (lambda: pm.Normal("x", 3, 2), stats.norm(3, 2)),
    "lognormal": (lambda: pm.LogNormal("x", 1, 0.5), stats.lognorm(0.5, scale=np.e)),
    "halfnormal": (lambda: pm.HalfNormal("x", 2), stats.halfnorm(scale=2)),
    "uniform": (lambda: pm.Uniform("x", 1, 4), stats.uniform(1, 3)),
    "exponential": (lambda: pm.Exponential("x", 4), stats.expon(scale=0.25)),
    "gumbel": (lambda: pm.Gumbel("x", 10, 2), stats.gumbel_r(10, 2)),
    "weibull": (lambda: pm.Weibull("x", 2, 3), stats.weibull_min(2, scale=3)),
    "gamma": (lambda: pm.Gamma("x", 3, 2), stats.gamma(3, scale=0.5)),
    "inverse gamma": (lambda: pm.InverseGamma("x", 3, 2), stats.invgamma(3, scale=2)),
    "beta": (lambda: pm.Beta("x", 2, 5), stats.beta(2, 5)),
    "student": (lambda: pm.StudentT("x", 4, mu=1, sigma=2), stats.t(4, 1, 2)),
    "cauchy": (lambda: pm.Cauchy("x", 1, 2), stats.cauchy(1, 2)),
    "halfcauchy": (lambda: pm.HalfCauchy("x", 2), stats.halfcauchy(scale=2)),
    "laplace": (lambda: pm.Laplace("x", 1, 2), stats.laplace(1, 2)),
    "logistic": (lambda: pm.Logistic("x", 1, 2), stats.logistic(1, 2)),
    "pareto": (lambda: pm.Pareto("x", 3, 2), stats.pareto(3, scale=2)),
    "triangular": (lambda: pm.Triangular("x", lower=0, c=1, upper=4), stats.triang(0.25, 0, 4)),
    "truncated normal": (
        lambda: pm.TruncatedNormal("x", 1, 2, lower=0),
        SimpleNamespace(  # SciPy's own isf loses the far tail
            ppf=stats.truncnorm(-0.5, np.inf, 1, 2).ppf,
            isf=lambda p: stats.norm.isf(p * special.ndtr(0.5), 1, 2),
        ),
    ),
    "truncated": (lambda: pm.Truncated("x", pm.Exponential.dist(1), lower=2), stats.expon(2)),
}

# Each is compared with PyMC's own draws.
OTHERS = {
    "binomial": lambda: pm.Binomial("x", [3, 20], 0.3),
    "bernoulli": lambda: pm.Bernoulli("x", 0.2),
    "poisson": lambda: pm.Poisson("x", 3),
    "negative binomial": lambda: pm.NegativeBinomial("x", mu=3, alpha=2),
    "geometric": lambda: pm.Geometric("x", 0.3),
    "hypergeometric": lambda: pm.HyperGeometric("x", N=20, k=7, n=9),
    "discrete uniform": lambda: pm.DiscreteUniform("x", 2, 6),
    "categorical": lambda: pm.Categorical("x", [[0.2, 0.0, 0.8], [0.5, 0.3, 0.2]]),
    "multinomial": lambda: pm.Multinomial("x", [5, 20], pm.Dirichlet("p", [1, 2, 3])),
    "truncated by a parent": lambda: pm.Truncated("x", pm.Gumbel.dist(0, 1), lower=pm.Normal("a"), upper=6),
    "censored": lambda: pm.Censored("x", pm.Normal.dist(pm.Normal("a"), 1, shape=2), lower=0, upper=None),
    "mixture": lambda: pm.Mixture("x", [0.3, 0.7], [pm.LogNormal.dist(), pm.Normal.dist(-2)], shape=2),
    "normal mixture": lambda: pm.NormalMixture("x", [0.2, 0.8], [0, 4], 1, shape=3),
    "multivariate": lambda: pm.MvNormal("x", [0, 1], pm.LogNormal("s") * np.array([[1, 0.6], [0.6, 2]])),
    "half student": lambda: pm.HalfStudentT("x", 5, sigma=2),
    "skew": lambda: pm.SkewNormal("x", alpha=3, mu=1, sigma=2),
    "wald": lambda: pm.Wald("x", mu=2, lam=3),
    "interpolated": lambda: pm.Interpolated("x", np.array([0, 1, 3.0]), np.array([0, 2, 1.0])),
    "no quantile": lambda: pm.VonMises("x", 1, 2),
    "random walk": lambda: pm.GaussianRandomWalk("x", 1, 2, init_dist=pm.Normal.dist(), steps=3),
    "custom": lambda: pm.CustomDist("x", 2.0, dist=lambda a, size: a * pt.exp(pm.Normal.dist(size=size))),
}


def looped(x):
    return pytensor.scan(
        lambda row, older, old: (old * 0.5 + older * row.sum(), row * old),
        sequences=[x],
        outputs_info=[{"initial": pt.ones(2, dtype="float64"), "taps": [-2, -1]}, None],
        return_updates=False,
    )[1]


GRAPHS = {
    "reductions": lambda x: x.sum(0) * x.max() + x.prod(axis=1).mean() + x.std() + (x > 0).sum(),
    "indexing": lambda x: x[[0, 2, 2], 1:][::-1] + x[1, 0] + x[:, np.array([True, False, False, False])],
    "index by draw": lambda x: x[x[:, 0].argmax()] + x[:, x[0].argmin()].sum() + x[0, x[1].argsort()],
    "columns by draw": lambda x: x[:, x[0].argsort()] + x[x[:, 0].argsort()],
    "updating": lambda x: x[[0, 0, 1]].inc(x[2])[2, 1:].set(7.0),
    "joining": lambda x: pt.concatenate([x.T, pt.ones((4, 1))], axis=-1).reshape((2, -1)),
    "sorting": lambda x: pt.sort(x, axis=0).cumsum(axis=1) + x.cumprod().sum(),
    "matrices": lambda x: pt.linalg.solve(x @ x.T + pt.eye(3), x @ np.arange(4.0)) + np.ones(4) @ x.T,
    "factor": lambda x: pt.diag(pt.linalg.cholesky(x @ x.T + pt.eye(3))),
    "special": lambda x: pt.special.softmax(x, axis=-1) + pt.softplus(x) + pt.erfc(x) + pt.clip(x, 0, 1) ** 3,
    "no rule": lambda x: pt.linalg.det(x[:, :3]),
    "loop": looped,
}


@pytest.fixture(autouse=True)
def no_c_compiler():
    """PyTensor would compile C for some of the reference graphs, which takes far longer than they run."""
    with pytensor.config.change_flags(cxx=""):
        yield


def model_of(build):
    with pm.Model() as model:
        build()
    return model


@pytest.mark.parametrize("family", CONTINUOUS)
@pytest.mark.parametrize("points", [7, 1001], ids=["computed", "tabulated"])
def test_quantiles_hold_in_both_tails(family, points):
    build, exact = CONTINUOUS[family]
    z = np.linspace(-5.5, 9.1 if family != "halfcauchy" else 6, points)
    expected = np.where(z < 0, exact.ppf(special.ndtr(z)), exact.isf(special.ndtr(-z)))
    np.testing.assert_allclose(simulator(model_of(build), ["x"])(z[:, None])["x"], expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:divide by zero", "ignore:No safe default transform")
@pytest.mark.parametrize("family", OTHERS)
def test_draws_match_pymc(family):
    model, n = model_of(OTHERS[family]), 1500
    ours = simulator(model, ["x"]).sample(10 * n, seed=1)["x"]
    theirs = pm.draw(model["x"], n, random_seed=1, mode="FAST_COMPILE")
    assert (ours.dtype, ours.shape[1:]) == (theirs.dtype, theirs.shape[1:])
    ours, theirs = (
        np.column_stack([x.reshape(len(x), -1), x.reshape(len(x), -1).sum(1)]) for x in (ours, theirs)
    )
    assert stats.ks_2samp(ours, theirs, method="asymp").pvalue.min() > 1e-3


@pytest.mark.parametrize("graph", GRAPHS)
def test_batched_graph_matches_pytensor(graph):
    model = model_of(lambda: pm.Deterministic("y", GRAPHS[graph](pm.Normal("x", shape=(3, 4)))))
    drawn = simulator(model, ["x", "y"]).sample(40, seed=1)
    x = pt.tensor(shape=(3, 4))
    one_draw = pytensor.function([x], GRAPHS[graph](x), mode="FAST_COMPILE")
    np.testing.assert_allclose(drawn["y"], [one_draw(row) for row in drawn["x"]], rtol=1e-10)


@pytest.mark.validate
def test_a_random_loop_is_drawn_from_a_seed():
    model = model_of(lambda: pm.AR("x", rho=[0.5], sigma=1, init_dist=pm.Normal.dist(), steps=3))
    x = simulator(model, ["x"]).sample(20_000, seed=1)["x"]
    np.testing.assert_allclose(x.var(axis=0), np.cumsum(0.25 ** np.arange(4)), rtol=0.04)


def test_a_truncated_count_has_the_right_probabilities():
    model = model_of(lambda: pm.Truncated("x", pm.Poisson.dist(3), lower=2, upper=5))
    x = simulator(model, ["x"])(special.ndtri((np.arange(2000) + 0.5) / 2000)[:, None])["x"]
    exact = stats.poisson.pmf(np.arange(6), 3) * (np.arange(6) >= 2)
    np.testing.assert_allclose(np.bincount(x) / 2000, exact / exact.sum(), atol=1 / 2000)


def test_a_custom_op_can_take_all_draws_at_once():
    class Range(Op):
        calls = 0

        def make_node(self, x):
            return Apply(self, [x], [pt.dscalar()])

        def perform(self, node, inputs, outputs):
            outputs[0][0] = np.ptp(inputs[0])

        def perform_batch(self, x):
            Range.calls += 1
            return np.ptp(x, axis=1)

    model = model_of(lambda: pm.Deterministic("y", Range()(pm.Normal("x", shape=5))))
    drawn = simulator(model, ["x", "y"]).sample(500, seed=1)
    np.testing.assert_allclose(drawn["y"], np.ptp(drawn["x"], axis=1))
    assert Range.calls < 5


def deck(cores=3, mean=1.0, factor=2.0):
    with pm.Model(coords={"core": range(cores)}) as model:
        level = pm.Normal("level", pm.Data("mean", mean), 1)
        spot = pm.Normal("spot", level, 0.1, dims="core")
        pm.Deterministic("y", factor * spot, dims="core")
    return model


def test_one_compilation_serves_other_values_and_lengths():
    simulator(deck(), ["y"])
    before = compilations()
    model = deck(cores=7, mean=10.0)
    sim = simulator(model, ["y"])
    assert compilations() == before
    np.testing.assert_allclose(sim(np.zeros((1, 8)))["y"], np.full((1, 7), 20.0))
    pm.set_data({"mean": -1.0}, model=model)
    np.testing.assert_allclose(sim(np.zeros((1, 8)))["y"], -2.0)


@given(st.floats(-1e6, 1e6))
def test_constants_never_collide(factor):
    sim = simulator(deck(factor=np.float64(factor)), ["y"])
    assert sim(np.zeros((1, 4)))["y"][0, 0] == factor


def test_given_cuts_the_graph_and_repeat_nests_it():
    sim = simulator(deck(), ["y"], given=["level"])
    levels = np.arange(300.0)
    starts, chunks = zip(*sim.chunks(300, 1, {"level": levels, "unused": 0}, repeat=200), strict=True)
    y = np.concatenate([chunk["y"] for chunk in chunks])
    assert (sim.dimension, y.shape) == (3, (300, 200, 3))
    assert starts == tuple(np.cumsum([0] + [len(chunk["y"]) for chunk in chunks[:-1]]))
    np.testing.assert_allclose(y.mean(axis=(1, 2)), 2 * levels, atol=0.04)
    assert y.std(axis=1).mean() == pytest.approx(0.2, rel=0.01)


def test_the_thread_count_does_not_change_the_draws(monkeypatch):
    draws = []
    for threads in "13":
        monkeypatch.setenv("KABURI_THREADS", threads)
        draws.append(simulator(deck(), ["y"]).sample(100_000, seed=5)["y"])
    np.testing.assert_array_equal(*draws)
    assert len(np.unique(draws[0])) == draws[0].size


def test_bad_input_is_named():
    with pytest.raises(InputError, match="Did you mean 'level'"):
        simulator(deck(), ["levle"])
    sim = simulator(deck(), ["y"], given=["level"])
    with pytest.raises(InputError, match="No values were given for 'level'"):
        sim.sample(5, 1)
    with pytest.raises(InputError, match=r"'level' has shape \(4,\)"):
        sim.sample(5, 1, {"level": np.zeros(4)})
    with pytest.raises(InputError, match="'x' cannot be drawn"):
        simulator(model_of(lambda: pm.Flat("x")), ["x"]).sample(5, 1)
    with pytest.raises(InputError, match="'x' has a parameter outside its range"):
        simulator(model_of(lambda: pm.Poisson("x", pm.Normal("a", 1))), ["x"]).sample(500, 1)


def test_log_density_matches_scipy():
    with pm.Model() as model:
        sd = pm.Gamma("sd", 2, 1)
        pm.Normal("y", 0, sd, observed=pm.Data("data", [1.0, 2.0]))
        pm.Potential("penalty", -sd)
    sds = np.array([0.5, 2.0, -1.0])
    found = log_density(model, {"sd": sds}, ["sd", "y", "penalty"])
    np.testing.assert_allclose(found["sd"], stats.gamma(2).logpdf(sds))
    np.testing.assert_allclose(found["y"][:2], stats.norm.logpdf([[1], [2]], 0, sds[:2]).sum(axis=0))
    assert found["y"][2] == -np.inf
    np.testing.assert_allclose(found["penalty"], -sds)
    pm.set_data({"data": [3.0]}, model=model)
    assert log_density(model, {"sd": sds}, ["y"])["y"][1] == pytest.approx(stats.norm.logpdf(3, 0, 2))
