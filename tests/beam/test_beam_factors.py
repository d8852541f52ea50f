"""α, design values and partial factors, and the paper's four conclusions."""

import json

import numpy as np
import pytest
from scipy import stats

from kaburi.inference import InputError, reliability, simulator
from kaburi.models import Beam
from kaburi.models.beam.factors import marginals, section_model
from kaburi.models.beam.published import studies

PAPER = Beam("paper")
# Computed apart from the product, at β = 4.27: for each point, of the moment and of the curvature.
REFERENCE = [
    [[0.108, -0.102, 0, 0.987, -0.068], [-0.209, 0.217, 0, 0.579, -0.758]],
    [[0.114, 0, -0.006, 0.993, 0], [0.589, 0.706, -0.262, -0.295, 0]],
    [[0.121, 0, -0.004, 0.993, 0], [0.543, 0.651, -0.454, -0.272, 0]],
    [[0.212, 0, 0.067, 0.975, 0], [0.482, 0.565, -0.624, -0.242, 0]],
    [[0.123, 0.050, -0.040, 0.990, 0], [0.851, 0.163, -0.259, -0.426, 0]],
]


def test_reference_alphas():
    found = studies(PAPER)
    np.testing.assert_allclose(found["point"][:, :2], REFERENCE, atol=0.0015)
    np.testing.assert_allclose(found["point"][1, 2], [0.660, 0.683, -0.266, -0.143, 0.078], atol=0.0015)
    by_ratio = found["steel_ratio"].sel(point="M", quantity="moment", variable="fy")
    np.testing.assert_allclose(by_ratio, [0.999, 0.993, 0.982, 0.962], atol=0.0015)


@pytest.mark.parametrize("conclusion", ["(1)", "(2)", "(3)", "(4)"])
def test_the_papers_conclusions(conclusion):
    own = [row for row in Beam.reproduce() if row.what.startswith(conclusion)]
    assert len(own) >= 4
    # At 1.6% the design point of the energy at M is an over-reinforced section, which breaks the trend.
    assert [row.what for row in own if not row.agrees] == ["(2) The same up to 1.6%"] * (conclusion == "(2)")


@pytest.mark.parametrize("family", ["normal", "lognormal"])
@pytest.mark.parametrize("beta", [4.27, -3.0])
def test_design_values_follow_eq_7(family, beta):
    found = PAPER.replace(family=family).factors(beta).sel(point="M", quantity="moment", variable="fy")
    mean, zeta, score = 4025 * 0.0980665, np.sqrt(np.log(1 + 0.05**2)), -beta * float(found["alpha"])
    spread = (
        stats.norm(mean, 0.05 * mean)
        if family == "normal"
        else stats.lognorm(zeta, scale=mean / np.hypot(1, 0.05))
    )
    design = spread.ppf(stats.norm.cdf(score))
    assert float(found["design_value"]) == pytest.approx(design, rel=1e-6)
    factor = spread.ppf(0.05) / design if beta > 0 else design / spread.ppf(0.95)
    assert float(found["partial_factor"]) == pytest.approx(factor, rel=1e-6) and factor > 1


@pytest.mark.parametrize(
    ("steel_ratio", "scatter"), [(0.002, "high"), (0.02, "mid"), (0.03, "high"), (0.06, "low")]
)
def test_no_direction_beats_the_design_point_where_the_mode_of_failure_changes(steel_ratio, scatter):
    beam = PAPER.replace(steel_ratio=steel_ratio, scatter=scatter)
    found = beam.factors([4.27, -4.27])
    assert found["converged"].all()
    draw = simulator(section_model(tuple(marginals(beam, None, 4.27).values()), steel_ratio), ["performance"])
    u = np.random.default_rng(1).standard_normal((40_000, 5))
    values = draw(4.27 * u / np.linalg.norm(u, axis=1, keepdims=True))["performance"]
    assert (found["value"][0] <= values.min(axis=0)).all() and (found["value"][1] >= values.max(axis=0)).all()
    np.testing.assert_allclose(found["value"], [values.min(axis=0), values.max(axis=0)], rtol=0.06)


def test_a_fixed_variable_has_no_alpha_and_another_family_is_followed():
    fy = {"dist": "gumbel", "mean": "395 MPa", "cov": 0.05}
    found = PAPER.replace(fc="30 MPa", fy=fy).factors(3).sel(point="M", quantity="moment")
    assert found["converged"] and found["alpha"].sel(variable="fc") == 0
    scale = 0.05 * 395 * np.sqrt(6) / np.pi
    expected = stats.gumbel_r(395 - np.euler_gamma * scale, scale).ppf(stats.norm.cdf(-3))
    assert float(found["design_value"].sel(variable="fy")) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("values", [{}, {"failure": "ductility", "steel_ratio": 0.012}])
def test_form_and_the_integrated_demand_agree_with_importance_sampling(values):
    beam = PAPER.replace(live_moment={"dist": "gumbel", "mean": "70 kN*m", "cov": 0.2}, **values)
    sampled = reliability(beam.build(), "g", method="importance", target_cov=0.02, seed=1)
    assert float(reliability(beam.build(), "g", method="form").pf) == pytest.approx(
        float(sampled.pf), rel=0.1
    )
    assert beam.outcomes(beam.belief()).pf.mean() == pytest.approx(float(sampled.pf), rel=0.08)


def test_real_dimensions_in_either_units_with_corroded_bars():
    fixed = {"eps0": 1.74e-3, "tan_theta": 0.34, "fc": "290 kgf/cm^2", "fy": "4025 kgf/cm^2"}
    beam = PAPER.replace(
        width="40 cm", effective_depth="0.6 m", bar_area="24 cm^2", section_loss=0.2, **fixed
    )
    resistance = beam.belief().values(["resistance"])["resistance"]
    np.testing.assert_allclose(resistance, 30.253 * 40 * 60**2 * 9.80665e-5, rtol=1e-4)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"steel_ratio": 0.8}, "steel_ratio.*impossible"),
        ({"scatter": "medium"}, "scatter.*mid"),
        ({"steel_ratio": 0.01, "bar_area": "1500 mm^2"}, "Remove one"),
        ({"bar_area": "1500 cm^2"}, "bar_area.*units"),
        ({"section_loss": 1}, "section_loss"),
    ],
)
def test_bad_parameters_name_the_place(values, message):
    with pytest.raises(InputError, match=message):
        Beam(**values)


def test_a_beam_that_always_fails_says_so():
    found = PAPER.replace(dead_moment="600 kN*m").assess()
    assert 0.99 < found.headline.pf < 1 and any("Every simulated" in warning for warning in found.warnings)


def test_the_command_line_gives_alpha_in_the_upper_tail(kaburi, tmp_path):
    study = 'model = "beam"\npreset = "paper"\n[parameters]\nsteel_ratio = "3 %"\ntarget_beta = -4.27\n'
    (tmp_path / "study.toml").write_text(study)
    assert kaburi("run", tmp_path / "study.toml", "--out", tmp_path)[0] == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    alpha = [[list(v.values()) for v in point.values()] for point in summary["prior"]["alpha"].values()]
    np.testing.assert_allclose(alpha, PAPER.replace(steel_ratio=0.03).factors(-4.27)["alpha"], atol=1e-9)
    assert any("brittle" in warning for warning in summary["warnings"])


def test_a_moment_that_hardly_varies_has_no_direction_and_no_warning():
    section = {"width": "35 cm", "effective_depth": "55 cm", "bar_area": "1940 mm^2", "section_loss": 0.1}
    found = Beam(**section, fc="27 MPa", fy="350 MPa", target_beta=3.8).assess(seed=1)
    at_k = found.details["factors"].sel(point="K", quantity="moment")
    assert float(at_k["value"]) == pytest.approx(float(at_k["median"]), rel=1e-3)
    assert not at_k["alpha"].any() and not any("converge" in warning for warning in found.warnings)
