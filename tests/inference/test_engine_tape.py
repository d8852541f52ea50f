"""The tape against PyTensor's own gradients and the NumPy search, and inverse FORM at kinks."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from kaburi.inference import design_value, reliability
from kaburi.inference.pf.form.gradients import Gradient
from kaburi.inference.pf.limit_state import LimitState


def model_of(g):
    with pm.Model() as model:
        pm.Deterministic("g", g())
    return model


def every_operation():
    a, b, c = pm.Normal("a"), pm.Gumbel("b", 1, 0.3), pm.Uniform("c", 0.1, 0.9)
    v = pm.Exponential("v", 2, shape=(2, 3))
    scalars = [
        *(f(c) for f in (pt.log1p, pt.expm1, pt.sin, pt.cos, pt.arcsin, pt.tanh, pt.erf, pt.erfc, pt.sqr)),
        *(pt.switch(test(a, b), c, -a) for test in (pt.lt, pt.le, pt.gt, pt.ge, pt.eq)),
        abs(a) ** c + a**3 - a**2,
        pt.clip(a, -c, c) / pt.exp(b),
        pt.maximum(a, b) - pt.minimum(a, c) * pt.sqrt(c),
        v.max() + v[1, ::2].prod(),
    ]
    return pt.concatenate([pt.stack(scalars), (v.T * a).sum(axis=1), v.reshape((6,))[[4, 1]]])


def test_every_operation_has_pytensors_value_and_gradient():
    state = LimitState(model_of(every_operation), "g")
    plain, taped = Gradient(state, "FORM"), Gradient(state, "FORM")
    assert plain.tape is None and taped.tape is not None
    entry = np.arange(40 * state.entries) % state.entries
    u = 2 * np.random.default_rng(0).standard_normal((state.dimension, len(entry)))
    u[1, :50], u[3, :50] = -np.linspace(8, 60, 50), np.linspace(8, 60, 50)  # where erfc underflows
    for expected, found in zip(plain(u, entry), taped(u, entry), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-12)


@pytest.mark.filterwarnings("ignore:There are competing", "ignore:The design point is at a corner")
@pytest.mark.parametrize(
    "margin",
    [
        lambda a, b: 3.1 - a * b,
        lambda a, b: 2.4 - a + pt.sin(3 * b),
        lambda a, b: pt.maximum(2.1 - a, 1.7 - b),
        lambda a, b: pt.sqrt(4.2 + a) - 1 + 0.1 * b,
    ],
)
def test_a_repeated_call_takes_the_same_steps(margin):
    model = model_of(lambda: margin(pm.Normal("a"), pm.Normal("b")))
    first, again = (reliability(model, "g", method="form") for _ in range(2))
    assert first.converged and first.attrs == again.attrs
    for name in ("beta", "alpha", "design_point", "design_points", "evaluations"):
        np.testing.assert_allclose(again[name], first[name], atol=1e-7)


def test_a_tape_follows_new_data():
    model = model_of(lambda: pm.Normal("r", pm.Data("mean", 3.0), 2) - pm.Normal("s", 0, 1.5))
    for mean in (3.0, 4.0, 9.0):
        pm.set_data({"mean": mean}, model)
        assert float(reliability(model, "g", method="form").beta) == pytest.approx(mean / 2.5)


def test_a_graph_with_another_operation_has_no_tape():
    state = LimitState(model_of(lambda: pm.Gamma("r", 9, 1) - 2), "g")
    assert Gradient(state, "FORM", long=True).tape is None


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
