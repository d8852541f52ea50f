"""The section analysis against reference values, a fibre model and finite differences."""

import numpy as np
import pymc as pm
import pytest
from beam_fibres import five_points
from hypothesis import given
from hypothesis import strategies as st

from kaburi.inference import simulator
from kaburi.inference.pf.form.gradients import Gradient
from kaburi.inference.pf.limit_state import LimitState
from kaburi.models.beam.physics import CrossSection

MEANS = np.array([290, 1.74e-3, 0.34, 4025, 2.1e6, 0.008])  # table 1, in kgf/cm²

with pm.Model() as MODEL:
    SECTION = CrossSection(*(mean * pm.LogNormal(f"x{i}") for i, mean in enumerate(MEANS)))
    pm.Deterministic("points", SECTION.points())
    pm.Deterministic("greatest", SECTION.greatest_moment())
    pm.Deterministic("ductility", SECTION.ductility())


def analysed(values):
    given = {f"x{i}": column for i, column in enumerate((np.atleast_2d(values) / MEANS).T)}
    draw = simulator(MODEL, ["points", "greatest", "ductility"], given=list(given))
    return draw.sample(len(given["x0"]), 0, given)


def random_sections(count):
    return MEANS * np.exp(
        np.random.default_rng(5).normal([0, 0, 0, 0, 0, 0.5], [0.3, 0.25, 0.5, 0.25, 0.1, 0.8], (count, 6))
    )


def test_reference_moments_and_curvatures():
    points = analysed(MEANS)["points"][0]
    np.testing.assert_allclose(points[:, 0], [28.948, 30.253, 30.147, 28.698, 30.146], rtol=1e-4)
    np.testing.assert_allclose(points[:, 1], [0.002700, 0.014063, 0.020357, 0.033208, 0.020398], rtol=2e-4)


def test_a_fibre_model_agrees_over_random_sections():
    sections = random_sections(80)
    expected, yields = map(np.array, zip(*(five_points(*section) for section in sections), strict=True))
    assert 5 < yields.sum() < 75 and (expected[:, 4, 1] > expected[:, 3, 1]).sum() > 2  # every regime is met
    found = analysed(sections)
    np.testing.assert_allclose(found["points"][..., 0], expected[..., 0], rtol=2e-3)
    np.testing.assert_allclose(found["points"], expected, rtol=5e-3)  # the fibres' steps in strain are 0.2%
    np.testing.assert_allclose(found["greatest"], expected[:, 1, 0], rtol=5e-4)


def test_steel_that_never_yields_has_its_y_at_m_whatever_its_strength():
    found = analysed(MEANS * [[1, 1, 1, 1, 1, 8], [1, 1, 1, 2, 1, 8]])["points"]
    np.testing.assert_allclose(found[0, 0], found[0, 1])
    np.testing.assert_allclose(found[0], found[1])


@given(st.lists(st.floats(-2.5, 2.5), min_size=6, max_size=6))
def test_any_section_is_finite_and_in_order(logs):
    found = analysed(MEANS * np.exp(logs))
    points = found["points"][0]
    assert np.isfinite(points).all() and (points > 0).all()
    assert points[:, 0].max() <= points[1, 0] * (1 + 1e-9)
    assert found["greatest"][0] == pytest.approx(points[1, 0], rel=1e-4)
    assert points[0, 1] <= points[1, 1] * (1 + 1e-7) and found["ductility"][0] >= 1 - 1e-7


def test_the_gradient_is_that_of_the_values():
    u = np.log(random_sections(300) / MEANS).T
    gradient, entry = Gradient(LimitState(MODEL, "points"), "FORM"), np.arange(300) % 15
    assert gradient.kind == "exact gradients"
    value, slope = gradient(u, entry)
    for axis, step in enumerate(1e-6 * np.eye(6)[..., None]):
        difference = (gradient(u + step, entry)[0] - gradient(u - step, entry)[0]) / 2e-6
        assert slope[axis] / value == pytest.approx(difference / value, abs=1e-4)
