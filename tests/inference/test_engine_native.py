"""Machine code against SciPy, the NumPy interpreter and PyTensor's gradients."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from kaburi.inference import InputError, log_density, simulator, update
from kaburi.inference.graph.native import gradient, lowering, machine_code
from kaburi.inference.graph.native.loops import Loops
from kaburi.inference.graph.native.tape import Value, apply, scatter
from kaburi.inference.graph.quantiles import Phi
from kaburi.inference.posterior.latent import Latent

MANY = 10**9
EDGES = [0.0, -0.0, 1.0, -1.0, 2.0, np.inf, -np.inf, np.nan, 1e-310, 1e-300, 1e300, -1e300, 709.7, -745.0]
FUNCTIONS = {
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "expm1": np.expm1,
    "tanh": np.tanh,
    "ceil": np.ceil,
    "sign": np.sign,
    "erf": special.erf,
    "erfc": special.erfc,
    "erfcx": special.erfcx,
    "erfcinv": special.erfcinv,
    "sigmoid": special.expit,
    "softplus": lambda x: np.logaddexp(0, x),
}


def in_machine_code(function, *values):
    with pm.Model() as model:
        pm.Deterministic("y", function(*(pm.Normal(f"x{i}") for i in range(len(values)))))
    inputs = {f"x{i}": x for i, x in enumerate(values)}
    bound = simulator(model, ["y"], given=list(inputs)).bind()
    run = bound.for_draws(MANY, inputs)
    assert run is not bound
    return run(np.empty((0, len(values[0]))), inputs)[0]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_special_function_matches_scipy_over_all_doubles(name):
    rng = np.random.default_rng(1)
    spread = rng.choice([-1, 1], 3000) * 10 ** rng.uniform(-300, 3, 3000)
    x = np.concatenate([EDGES, spread, rng.normal(0, 10, 3000), rng.uniform(0, 2, 3000)])
    with np.errstate(all="ignore"):
        expected = FUNCTIONS[name](x)
    usable = np.abs(x) > 1e-305 if name == "erfcinv" else slice(None)  # SciPy's own is rough below that
    found = in_machine_code(getattr(pt, name), x)
    np.testing.assert_allclose(found[usable], expected[usable], rtol=1e-12, atol=1e-300)


@pytest.mark.parametrize(
    ("graph", "plain"), [(pt.pow, np.power), (pt.maximum, np.maximum), (pt.minimum, np.minimum)]
)
def test_signs_infinities_and_nans_pass_as_in_numpy(graph, plain):
    some = [0.0, 1.0, -2.0, 3.0, 0.5, -0.3, np.inf, np.nan]
    x, y = (each.ravel() for each in np.meshgrid(some, some))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(in_machine_code(graph, x, y), plain(x, y), rtol=1e-13)
        np.testing.assert_allclose(in_machine_code(lambda x: graph(x, 0.5), x), plain(x, 0.5), rtol=1e-13)


def test_log_gamma():
    rng = np.random.default_rng(1)
    x = np.concatenate([10 ** rng.uniform(-20, 20, 2000), rng.uniform(-30, 0, 500), [0, -1, -2.5, np.inf]])
    np.testing.assert_allclose(in_machine_code(pt.gammaln, x), special.gammaln(x), rtol=1e-12, atol=1e-13)


STEPS = [
    lambda x, s, rng: x * s + rng.normal(size=x.type.shape),
    lambda x, s, rng: pt.tanh(x) / (1 + s**2),
    lambda x, s, rng: x[rng.integers(x.type.shape[0], size=rng.integers(1, 70))],
    lambda x, s, rng: x.T,
    lambda x, s, rng: x[::-1, 1:] if x.type.shape[1] > 1 else x,
    lambda x, s, rng: pt.concatenate([x, pt.sigmoid(x[:, :1]), np.ones((x.type.shape[0], 1))], axis=1),
    lambda x, s, rng: x - x.mean(axis=int(rng.integers(2)), keepdims=True) / 2,
    lambda x, s, rng: x - x.max(axis=int(rng.integers(2)), keepdims=True) / 2,
    lambda x, s, rng: x - pt.logsumexp(x, axis=1, keepdims=True),
    lambda x, s, rng: x.cumsum(axis=1) / 3,
    lambda x, s, rng: x @ rng.normal(0, 0.3, size=(x.type.shape[1], 3)),
    lambda x, s, rng: pt.set_subtensor(x[0], s),
    lambda x, s, rng: pt.inc_subtensor(x[[0, 0]], s * x[-1]),
    lambda x, s, rng: pt.switch(x > 0.1, pt.erfc(x), pt.softplus(x) ** (1 + s**2)),
    lambda x, s, rng: pt.clip(x, -0.53, 0.71 + s**2),
    lambda x, s, rng: x + pt.as_tensor(rng.normal(size=9))[pt.clip(3 * x, -8, 8).astype("int64")],
    lambda x, s, rng: Phi(x - s),
    lambda x, s, rng: x * pt.gammaln(2 + s**2) + pt.stack([s, 2 * s, 1.0]).sum(),
]


@given(st.lists(st.sampled_from(STEPS), min_size=1, max_size=5), st.sampled_from([1, 2, 9, 32, 45]))
def test_any_graph_has_the_interpreters_values_and_pytensors_gradient(steps, columns):
    rng = np.random.default_rng(columns)
    with pm.Model() as model:
        x, s = pm.Normal("x", shape=(3, columns)), pm.Normal("s")
        for step in steps:
            x = step(x, s, rng)
            x = pt.specify_shape(x, x.shape.eval(mode="FAST_COMPILE").tolist())
        pm.Deterministic("y", x)
        pm.Potential("data", -(x**2).sum() / 9)
    bound = simulator(model, ["y"]).bind()
    u = rng.normal(size=(bound.dimension, 50))
    np.testing.assert_allclose(bound.for_draws(MANY, {})(u, {})[0], bound(u)[0], rtol=1e-9, atol=1e-11)
    latent = Latent(model)
    points = rng.normal(size=(latent.size, 5))
    density, *slopes = latent._run("gradient", points)
    assert latent.machine_code
    for found, expected in zip(latent.gradient(points), (density, latent._flat(slopes)), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-9)


def test_a_wide_graph_runs_one_draw_at_a_time_with_scipys_densities():
    seen, level = np.linspace(-3, 3, 5000), np.random.default_rng(1).normal(size=1500)
    with pm.Model() as model:
        mean = pm.Deterministic("mean", Phi(pm.Normal("level") + seen))
        pm.Normal("y", mean, 2.0, observed=seen)
    bound, expected = simulator(model, ["mean"], given=["level"]).bind(), special.ndtr(level[:, None] + seen)
    run = bound.for_draws(len(level), {"level": level})
    assert run is not bound and bound._machine_code.draws == 1
    np.testing.assert_allclose(run(np.empty((0, len(level))), {"level": level})[0].T, expected, rtol=1e-12)
    found = log_density(model, {"level": level}, ["y"])["y"]
    np.testing.assert_allclose(found, stats.norm.logpdf(seen, expected, 2).sum(axis=1), rtol=1e-9)


def test_an_empty_array_has_room_for_the_vector_that_is_written_to_it():
    loops = Loops(Value("input"), empty := scatter("add", 0, []), width=16)
    assert loops.work_size >= loops.offsets[empty] + 16


def readings(count):
    with pm.Model() as model:
        seen = pm.Data("seen", np.random.default_rng(count).normal(3, 1, count))
        pm.Normal("y", pm.Normal("level", 0, 10), pytensor.shared(1.0), observed=seen)
    return model, seen.get_value()


def test_other_data_need_no_new_code_and_a_damaged_file_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setattr(machine_code, "_folder", lambda: tmp_path)
    machine_code._loaded.cache_clear()
    assert Latent(readings(40)[0]).machine_code and Latent(readings(333)[0]).machine_code
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-100])
    machine_code._loaded.cache_clear()
    model, seen = readings(70)
    level = update(model, seed=1, predictive=False)["posterior"]["level"]
    assert float(level.mean()) == pytest.approx(seen.sum() / 70.01, abs=0.015)
    assert float(level.std()) == pytest.approx(70.01**-0.5, rel=0.08)


def test_an_operation_without_machine_code_is_left_to_numba():
    with pm.Model() as model:
        pm.Normal("y", pt.arcsinh(pt.sinh(pm.Normal("level"))), 1, observed=2.0)
        pm.Potential("nothing", 0.001 * pt.cos(model["level"]))
    assert Latent(model).machine_code is None
    assert float(update(model, seed=1)["posterior"]["level"].mean()) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("fault", ["values", "slopes"])
def test_machine_code_that_differs_is_not_used(fault, monkeypatch, caplog):
    if fault == "values":
        monkeypatch.setitem(lowering._ELEMENTWISE, "Erf", lambda x: 1.001 * apply("erf", x))
    else:
        monkeypatch.setitem(gradient._RULES, "erf", lambda g, y, a: (g,))
    with pm.Model() as model:
        y = pm.Deterministic("y", pt.erf(pm.Normal(f"of_{fault}")))
        pm.Normal("reading", y, 0.5, observed=0.3)
    bound = simulator(model, ["y"]).bind()
    assert (bound.for_draws(MANY, {}) is bound) == (fault == "values")
    latent, x = Latent(model), np.array([[0.4]])
    assert latent.machine_code is None and f"other {fault}" in caplog.text
    exact = -x + (0.3 - special.erf(x)) / 0.25 * 2 / np.sqrt(np.pi) * np.exp(-(x**2))
    np.testing.assert_allclose(latent.gradient(x)[1], exact)


def test_one_setting_turns_machine_code_off(monkeypatch):
    monkeypatch.setenv("KABURI_MACHINE_CODE", "0")
    monkeypatch.setattr(machine_code, "_loaded", None)
    model, seen = readings(30)
    bound = simulator(model, ["y"]).bind()
    assert bound.for_draws(MANY, {}) is bound
    level = update(model, seed=2, predictive=False)["posterior"]["level"]
    assert float(level.mean()) == pytest.approx(seen.sum() / 30.01, abs=0.02)
    monkeypatch.setenv("KABURI_MACHINE_CODE", "off")
    with pytest.raises(InputError, match="set it to 0"):
        bound.for_draws(MANY, {})


def test_a_dear_density_is_the_same_without_its_gradient():
    model, seen = readings(5000)
    latent, levels = Latent(model), np.array([[2.0, 3.0, np.nan]])
    expected = [stats.norm.logpdf(seen, x).sum() + stats.norm.logpdf(x, 0, 10) for x in levels[0, :2]]
    assert latent._density_alone is not None
    assert latent.log_posterior(levels) == pytest.approx([*expected, -np.inf], rel=1e-10)
