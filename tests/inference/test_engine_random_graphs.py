"""The interpreter and the machine code against PyTensor's compiled code, at zeros, ties and integers."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from kaburi.inference import reliability, simulator, update
from kaburi.inference.posterior.latent import Latent

SPECIAL = [0.0, 0.0, 1.0, -1.0, 2.0, 0.5, -2.5, 3.0]
# No slope is infinite at those, since compiled PyTensor may raise on a division by zero.
# Of two real vectors and one of integers. Each result is real, and stays of moderate size.
STEPS = {
    "sum of comparisons": lambda x, y, k: 1.5 - ((x > 0) + (y >= 0)) + 0.5 * x,
    "two of three": lambda x, y, k: pt.switch((x > 0) + (y > 0) + (k > 0) >= 2, x, y),
    "small integers": lambda x, y, k: (60 * (x > y) + 80 * (k > 0)) / np.float64(100) * x,
    "product": lambda x, y, k: x * y - k,
    "ratio": lambda x, y, k: x / (1 + y * y),
    "integer power": lambda x, y, k: 2**k + x,
    "tie with a power": lambda x, y, k: x * (np.float64(2) ** k >= 8) + pt.floor(np.float64(3) ** abs(k)) / 9,
    "whole exponent": lambda x, y, k: pt.clip(x, -2, 2) ** (1 + abs(k)),
    "real exponent": lambda x, y, k: pt.clip(x, 0, 3) ** (1 + pt.minimum(abs(y), 2)),
    "fifth power": lambda x, y, k: pt.tanh(x) ** 5 + y,
    "root": lambda x, y, k: pt.sqrt(abs(x) + (k > 0) + 0.25),
    "tanh": lambda x, y, k: pt.tanh(x) + y,
    "gammaln": lambda x, y, k: pt.gammaln(pt.tanh(x) / 4 + k + 0.5),
    "sigmoid": lambda x, y, k: pt.sigmoid(x) - pt.softplus(y),
    "error functions": lambda x, y, k: pt.erf(x) * pt.erfc(y),
    "logarithms": lambda x, y, k: pt.log1p(abs(x)) + pt.expm1(-abs(y)),
    "guarded logarithm": lambda x, y, k: pt.switch(x > 0.3, pt.log(x - 0.3), y),
    "maximum": lambda x, y, k: pt.maximum(x, y) - pt.minimum(y, k),
    "greatest": lambda x, y, k: x.max() - y.min() + x,
    "clip": lambda x, y, k: pt.clip(x, -1, 2) + pt.sign(y),
    "running sum": lambda x, y, k: x.cumsum() / 2 - y[::-1],
    "look-up": lambda x, y, k: x * pt.as_tensor([0.0, 1.5, -2.0, 4.0])[k],
    "count": lambda x, y, k: x * (x >= y).sum() / 4 + pt.eq(x, y),
}


# PyTensor counts comparisons within one fused loop, but stores a sum as true or false between two. So its
# side of the test says what is meant, and a test below holds the plain form to pm.draw.
SPELT_OUT = {
    "sum of comparisons": lambda x, y, k: 1.5 - ((x > 0).astype("int64") + (y >= 0)) + 0.5 * x,
    "two of three": lambda x, y, k: pt.switch((x > 0).astype("int64") + (y > 0) + (k > 0) >= 2, x, y),
    "small integers": lambda x, y, k: (np.int64(60) * (x > y) + 80 * (k > 0)) / np.float64(100) * x,
}


def random_graphs(seed, steps, count=12):
    """A model of several graphs, which share one compilation. Every step comes first in turn."""
    rng, names, told = np.random.default_rng(seed), list(STEPS), {}
    with pm.Model() as model:
        k = pm.DiscreteUniform("k", -2, 3, shape=3)
        for i in range(count):
            pair = pm.Normal(f"x{i}", shape=(2, 3))
            values = [pair[0], pair[1]]
            told[f"y{i}"] = [names[(seed * count + i) % len(names)], *rng.choice(names, rng.integers(2))]
            for name in told[f"y{i}"]:
                values.append(steps[name](values[-1], values[rng.integers(len(values) - 1)], k))
            pm.Potential(f"data{i}", pm.Deterministic(f"y{i}", values[-1]).sum())
    points = {"k": rng.integers(-2, 4, (40, 3))}
    for i in range(count):
        exact = rng.random((40, 1, 1)) < 0.7
        points[f"x{i}"] = np.where(exact, rng.choice(SPECIAL, (40, 2, 3)), rng.normal(size=(40, 2, 3)))
    return model, told, points


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.validate) for seed in range(1, 8))]
)
def test_random_graphs_have_pytensors_values_and_slopes(seed):
    model, told, points = random_graphs(seed, STEPS | SPELT_OUT)
    with pytensor.config.change_flags(numba__fastmath=False):
        outputs = model.replace_rvs_by_values([model[name] for name in told])
        compiled = model.compile_fn([*outputs, model.dlogp(model.free_RVs[1:])], inputs=model.value_vars)
        rows = [compiled({name: x[i] for name, x in points.items()}) for i in range(40)]
    *values, slopes = map(np.array, zip(*rows, strict=True))
    model = random_graphs(seed, STEPS)[0]
    bound = simulator(model, list(told), given=list(points)).bind()
    given = {name: np.moveaxis(x, 0, -1) for name, x in points.items()}
    machine = bound.for_draws(10**9, given)
    assert machine is not bound
    for run in (bound, machine):
        for steps, found, expected in zip(told.values(), run(np.empty((0, 40)), given), values, strict=True):
            np.testing.assert_allclose(found.T, expected, rtol=1e-9, atol=1e-12, err_msg=str(steps))
    latent = Latent(model)
    flat = latent.unconstrain(points)
    assert latent.machine_code
    for found in (latent.machine_code(flat)[3 : latent.size], latent._interpreted_gradient(flat)[1][3:]):
        for steps, ours, theirs in zip(
            told.values(), *(np.split(x, len(told)) for x in (found, slopes.T)), strict=True
        ):
            known = np.isfinite(theirs)
            assert known.mean() > 0.3
            np.testing.assert_allclose(ours[known], theirs[known], rtol=1e-7, atol=1e-9, err_msg=str(steps))


def test_a_sum_of_comparisons_counts_however_many_are_drawn():
    with pm.Model() as model:
        a, b = pm.Normal("a"), pm.Normal("b")
        pm.Deterministic("g", 1.5 - pm.Deterministic("both", (a > 0) + (b > 0)))
        steps = pytensor.scan(lambda x: 1.5 - ((x > 0) + (b > 0)), pt.stack([a]), return_updates=False)
        pm.Deterministic("looped", steps[0])
    assert float(reliability(model, "g", seed=1).pf) == pytest.approx(0.25, rel=0.1)
    assert np.mean(pm.draw(model["g"], 4000, random_seed=1) <= 0) == pytest.approx(0.25, abs=0.025)
    for name, n in (("g", 4000), ("g", 10**6), ("looped", 4000)):
        assert np.mean(simulator(model, [name]).sample(n, 1)[name] <= 0) == pytest.approx(0.25, abs=0.025)


def test_powers_gammaln_and_tanh_at_their_awkward_points():
    with pm.Model() as model:
        x, k = pm.Normal("x"), pm.DiscreteUniform("k", -1, 40)
        pm.Deterministic(
            "y", pt.stack([2**k, 3 ** pt.minimum(k, 30), np.float64(4) ** (x + 1.5), pt.gammaln(x - 0.5)])
        )
        pm.Potential("data", pt.tanh(x))
    given = {"x": np.zeros(3), "k": np.array([3, 40, -1])}
    bound = simulator(model, ["y"], given=list(given)).bind()
    for run in (bound, bound.for_draws(10**9, given)):
        (y,) = run(np.empty((0, 3)), given)
        assert y[:3].tolist() == [[8, 2**40, 0], [27, 3**30, 0], [8, 8, 8]]
        assert y[3] == pytest.approx(np.log(2 * np.sqrt(np.pi)))
    assert Latent(model).machine_code(np.zeros((1, 1)))[0] == 1


def test_a_power_of_zero_has_a_slope():
    t, seen = np.array([0.0, 2, 4, 6, 8, 10]), np.array([0.1, -0.1, 0.2, 0.6, 1.9, 3.8])
    with pm.Model() as model:
        start, n = pm.Uniform("start", 0, 10), pm.Uniform("n", 1, 2)
        pm.Normal("y", (0.5 * pt.maximum(t - start, 0)) ** n + (t / (100 * n)) ** n, 0.4, observed=seen)
    start, n = np.meshgrid(np.linspace(0, 10, 1001), np.linspace(1, 2, 101))
    mean = (0.5 * np.maximum(t - start[..., None], 0)) ** n[..., None] + (t / (100 * n[..., None])) ** n[
        ..., None
    ]
    weight = stats.norm.pdf(seen, mean, 0.4).prod(axis=-1)
    drawn = update(model, seed=1, predictive=False)["posterior"]["start"]
    assert float((drawn > 5).mean()) == pytest.approx(weight[start > 5].sum() / weight.sum(), abs=0.05)


def test_the_interpreters_slope_beside_a_count_that_cannot_occur():
    with pm.Model() as model:
        x = pm.MvNormal("x", np.zeros(2), [[1, 0.5], [0.5, 1]])
        pm.Binomial("cracked", 5, pt.sigmoid(x[0]) * np.array([0.0, 1.0]), observed=[0, 2])
    latent, at = Latent(model), np.array([[0.3], [-0.7]])
    assert latent.machine_code is None
    exact = -np.linalg.solve([[1, 0.5], [0.5, 1]], at[:, 0]) + np.array([2 - 5 / (1 + np.exp(-0.3)), 0])
    np.testing.assert_allclose(latent.gradient(at)[1][:, 0], exact)
