"""The interpreter against PyMC and PyTensor, on unusual graphs and on seeded random models."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from pytensor.compile.ops import wrap_py
from pytensor.conditional.op import ifelse
from pytensor.link.vm import VMLinker
from pytensor.raise_op import Assert
from scipy import stats

from kaburi.inference import log_density, reliability, simulator, update
from kaburi.inference.graph import elementwise

PYTHON = Mode(
    VMLinker(use_cloop=False, c_thunks=False), None
)  # PyTensor's own operations, with no rewrite and no compiler
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:No safe default transform")


@pytest.fixture(autouse=True)
def no_compilers():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


def model_of(build):
    with pm.Model() as model:
        pm.Deterministic("g", build())
    return model


def cut(dist, lower=None, upper=None):
    return lambda a, b: pm.Truncated.dist(dist(a, b), lower, upper, shape=3)


# From a location a and a positive b, each a distribution of three values.
FAMILIES = [
    *(
        lambda a, b, family=family: family.dist(a, b, shape=3)
        for family in (pm.Normal, pm.LogNormal, pm.Gumbel, pm.Laplace, pm.Logistic, pm.Cauchy, pm.Moyal)
    ),
    *(
        lambda a, b, family=family: family.dist(b + 1, 2.0, shape=3)
        for family in (
            pm.Gamma,
            pm.InverseGamma,
            pm.Beta,
            pm.Weibull,
            pm.Kumaraswamy,
            pm.Pareto,
            pm.Wald,
            pm.Rice,
        )
    ),
    lambda a, b: pm.StudentT.dist(b + 2, mu=a, sigma=b, shape=3),
    lambda a, b: pm.AsymmetricLaplace.dist(kappa=b, mu=a, b=2, shape=3),
    lambda a, b: pm.ExGaussian.dist(a, 1, nu=b, shape=3),
    lambda a, b: pm.LogitNormal.dist(a, b, shape=3),
    lambda a, b: pm.VonMises.dist(a, b, shape=3),
    lambda a, b: pm.Poisson.dist(3 * b, shape=3),
    lambda a, b: pm.BetaBinomial.dist(n=9, alpha=b, beta=2, shape=3),
    lambda a, b: pm.ZeroInflatedPoisson.dist(0.7, 2 * b, shape=3),
    lambda a, b: pm.DiscreteWeibull.dist(0.8, b, shape=3),
    lambda a, b: pm.Censored.dist(pm.Normal.dist(a, b), -1, 1, shape=3),
    lambda a, b: pm.NormalMixture.dist([0.3, 0.7], pt.stack([a, -2]), b, shape=3),
    lambda a, b: pm.Dirichlet.dist(b * np.array([1, 2, 3.0])),
    lambda a, b: pm.MvNormal.dist(a * np.ones(3), b * (np.eye(3) + 1)),
    lambda a, b: pm.MvStudentT.dist(5, mu=a * np.ones(3), scale=b * (np.eye(3) + 1)),
    lambda a, b: pm.ZeroSumNormal.dist(b, shape=3),
    lambda a, b: pm.GaussianRandomWalk.dist(a, b, init_dist=pm.Normal.dist(), steps=2),
    lambda a, b: pm.AR.dist(
        pt.stack([0.3, a / 2]), b, init_dist=pm.Normal.dist(shape=2), ar_order=2, steps=1
    ),
    lambda a, b: pm.GARCH11.dist(b, 0.3, 0.2, 1.0, steps=2),
    cut(lambda a, b: pm.Weibull.dist(1.5, b), 0.5),
    cut(lambda a, b: pm.Gamma.dist(2, b), 0.5, 4),
    cut(lambda a, b: pm.Kumaraswamy.dist(2, b), 0.3, 0.9),
    cut(lambda a, b: pm.DiscreteWeibull.dist(0.8, 1.2), 1, 6),
    cut(lambda a, b: pm.HalfCauchy.dist(b), upper=3),
    cut(lambda a, b: pm.ExGaussian.dist(a, 1, nu=b), -1),
]


def matrix(x):
    return pt.outer(x, pt.sin(x[::-1])) + 4 * pt.eye(3)


# Each takes three values to three.
OPERATIONS = [
    *(pt.tanh, pt.erf, pt.softplus, pt.sigmoid, pt.arcsinh, pt.sign, pt.floor, pt.round, pt.sort, pt.cumsum),
    lambda x: pt.gammaln(1 + x**2) + pt.psi(2 + abs(x)) + pt.i0(pt.sin(x)),
    lambda x: pt.arctan2(x, 1 + x[0]) + x % 0.7 + x // 0.3,
    lambda x: pt.logsumexp(x) - pt.special.log_softmax(x, axis=0),
    lambda x: x - pt.median(x) + pt.median(x[1:]),
    lambda x: ifelse(x[0] > 0, x * 2, x[::-1]),
    lambda x: x + ifelse(x[0] > x[1], pt.sqrt(Assert("negative")(x[0] - x[1], x[0] > x[1])), x[2]),
    lambda x: abs(1 / (1 - x**2 + 0.1j * x)) + pt.imag(pt.exp(1j * x)) + pt.angle(x + 1j),
    lambda x: x + x[x > 0].sum() + x[x >= x[0]].mean(),
    lambda x: x + x[: x.argmax() + 1].sum() + pt.arange(1 + x.argmin()).sum(),
    lambda x: x[x.argsort()] + pt.roll(x, 1) + pt.repeat(x, 2)[1:4],
    lambda x: x.astype("float32").cumsum().astype("float64") + pt.tanh(x * 9).astype("int8"),
    lambda x: pt.linalg.inv(matrix(x)) @ x + pt.linalg.det(matrix(x)),
    *(
        lambda x, kind=kind, lower=lower: pt.linalg.solve(matrix(pt.tanh(x)), x, assume_a=kind, lower=lower)
        for kind, lower in (
            ("gen", False),
            ("sym", False),
            ("pos", True),
            ("diagonal", False),
            ("tridiagonal", False),
        )
    ),
    lambda x: pt.linalg.solve(
        pt.diag(x + 1e-3 * pt.sign(x) + pt.eq(x, 0) * x[0] ** 2 + pt.eq(x, 0)), pt.ones(3)
    ),
]


def check_values(model, graph):
    """g at the interpreter's own draws of x, against PyTensor's."""
    drawn, x = simulator(model, ["x", "g"]).sample(30, seed=1), model["x"].type()
    one_draw = pytensor.function([x], graph(x), mode=PYTHON)
    np.testing.assert_allclose(drawn["g"], [one_draw(row) for row in drawn["x"]], rtol=1e-6, atol=1e-9)
    return drawn


@pytest.mark.parametrize("operation", OPERATIONS, ids=range(len(OPERATIONS)))
def test_each_operation_has_pytensors_value(operation):
    check_values(model_of(lambda: operation(pm.Normal("x", shape=3))), operation)


@pytest.mark.parametrize(
    "seed", [pytest.param(i, marks=[pytest.mark.validate] * (i % 4 > 0 or i > 32)) for i in range(120)]
)
def test_a_random_model_has_pymcs_draws_and_density(seed):
    rng = np.random.default_rng(seed)
    first, second = (OPERATIONS[i] for i in rng.integers(len(OPERATIONS), size=2))

    def graph(x):
        return second(first(pt.tanh(x / 3) * 3))

    with pm.Model() as model:
        a, b = pm.Normal("a", rng.normal(0, 0.3), 0.3), pm.Uniform("b", 0.7, rng.uniform(1, 2))
        pm.Deterministic("g", graph(model.register_rv(FAMILIES[seed % len(FAMILIES)](a, b), "x")))
    check_values(model, graph)
    ours = simulator(model, ["a", "b", "x"]).sample(2000, seed)
    theirs = pm.draw(model["x"], 500, random_seed=seed, mode="FAST_COMPILE")
    assert stats.ks_2samp(ours["x"], theirs, method="asymp").pvalue.min() > 1e-4
    inputs = [rv.type() for rv in (a, b, model["x"])]
    logp = pm.logp(FAMILIES[seed % len(FAMILIES)](*inputs[:2]), inputs[2]).sum()
    one_draw = pytensor.function(inputs, logp, mode="FAST_COMPILE", on_unused_input="ignore")
    few = {name: x[:10] for name, x in ours.items()}
    expected = [one_draw(*row) for row in zip(*few.values(), strict=True)]
    np.testing.assert_allclose(log_density(model, few, ["x"])["x"], expected, rtol=1e-6)


def test_a_rule_that_differs_from_pytensor_is_set_aside(monkeypatch):
    monkeypatch.setitem(elementwise._BY_NAME, "ArcTan", np.tanh)
    check_values(model_of(lambda: pt.arctan(pm.Normal("x", shape=3) + 0.123)), lambda x: pt.arctan(x + 0.123))


def shocks(rate):
    count = pm.Poisson("n", rate)
    return pm.Normal("shock", 0.1, 0.2, shape=(count,)).sum()


def far_gamma():
    return 62 - pm.Truncated("x", pm.Gamma.dist(3, 1), lower=55)


CASES = {
    "a cut Weibull": (lambda: 5 - pm.Truncated("x", pm.Weibull.dist(1.5, 2), lower=1), 0.02734),
    "a cut Rice": (
        lambda: 4 - pm.Truncated("x", pm.Rice.dist(1, 1), 1),
        stats.rice.sf(4, 1) / stats.rice.sf(1, 1),
    ),
    "a Gamma cut far out": (far_gamma, stats.gamma.sf(62, 3) / stats.gamma.sf(55, 3)),
    "a singular covariance": (
        lambda: 2 - pm.MvNormal("x", np.zeros(3), np.ones((3, 3)), method="eigh").max(),
        0.02275,
    ),
    "a time series": (lambda: 4 - pm.AR("x", [0.8], 0.6, init_dist=pm.Normal.dist(), steps=10)[-1], 3.167e-5),
    "a shape that changes by draw": (lambda: 6 - shocks(20), 2.499e-4),
    "a matrix singular at the median": (
        lambda: 3 - pt.linalg.solve(pt.diag(pm.Normal("x", shape=2)), pt.ones(2))[0],
        stats.norm.cdf(1 / 3) - 0.5,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_failure_probability(case):
    build, truth = CASES[case]
    result = reliability(model_of(build), "g", target_cov=0.08, seed=1)
    assert result.converged and float(result.pf) == pytest.approx(truth, rel=0.2)


def test_a_count_far_beyond_its_median_still_has_independent_terms():
    model = model_of(lambda: shocks(pm.LogNormal("rate", 0, 2)))
    drawn = simulator(model, ["n", "g"]).sample(6000, seed=1)
    n, total = (drawn[name][drawn["n"] > 30] for name in ("n", "g"))
    assert len(n) > 100 and stats.kstest((total - 0.1 * n) / (0.2 * np.sqrt(n)), "norm").pvalue > 1e-3


@pytest.mark.parametrize("form", ["random", "dist", "in a mixture"])
def test_a_custom_distribution_follows_the_data_that_it_closes_over(form):
    def build():
        shift = pm.Data("shift", 1.0)
        parts = {"logp": lambda x, *_: pm.logp(pm.Normal.dist(), x - shift)}
        if form == "dist":
            parts["dist"] = lambda size: pm.Normal.dist(size=size)
        else:
            parts["random"] = lambda rng, size: shift.get_value() + rng.normal(size=size)
        if form == "in a mixture":
            return pm.Mixture("x", [0.5, 0.5], [pm.CustomDist.dist(**parts) for _ in range(2)])
        return pm.CustomDist("x", **parts)

    for model, shift in ((model_of(build), 2.0), (model_of(build), 3.0)):
        pm.set_data({"shift": shift}, model)
        assert log_density(model, {"x": np.array([shift])}, ["x"])["x"] == pytest.approx(stats.norm.logpdf(0))
        if form != "dist":
            assert simulator(model, ["x"]).sample(500, 1)["x"].mean() == pytest.approx(shift, abs=0.2)


def test_a_python_function_follows_its_globals():
    setting = {"strength": 2.0}
    strength = wrap_py([pt.dscalar], [pt.dscalar])(lambda x: np.asarray(x * setting["strength"]))
    model = model_of(lambda: strength(pt.constant(1.0, dtype="float64")) - pm.Normal("s"))
    for setting["strength"] in (2.0, 3.0):
        assert float(reliability(model, "g", method="form").beta) == pytest.approx(setting["strength"])


@pytest.mark.validate
def test_single_precision():
    with pytensor.config.change_flags(floatX="float32"):
        with pm.Model() as model:
            k = pm.Normal("k", 4, 1)
            pm.Normal("y", 5 * k, 5, observed=np.array([22, 24, 26, 28], "float32"))
            pm.Deterministic("g", 40 - k * np.float32(50**0.5))
        assert float(reliability(model, "g", prior=True, method="form").pf) == pytest.approx(
            0.048774, rel=1e-3
        )
        trace = update(model, seed=1)
        assert float(reliability(model, "g", posterior=trace, seed=1).pf) == pytest.approx(0.027684, rel=0.15)
