import chloride_twin as twin
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaburi.inference import reliability, simulator
from kaburi.models import Chloride

SECTION = 785 * 16 / 4  # mg/cm² in a bar of 16 mm


@pytest.mark.parametrize(
    ("settings", "repairs"),
    [
        ({}, []),
        ({"repair_interval": 18}, [18, 36, 54]),
        ({"repair_interval": 15, "age": 40, "past_repairs": [12, 20]}, [12, 20, 40, 55]),
        ({"repair_interval": 25, "age": 30, "past_repairs": [22], "ageing_exponent": 0.3}, [22, 47]),
    ],
)
def test_sample_paths_match_a_twin_that_steps_through_time(settings, repairs):
    model = Chloride(**twin.parameters(), service_life=60, **settings).build()
    local = ["diffusion_spot", "rate_before_cracking_spot", "rate_after_cracking_spot"]
    found = simulator(model, [*local, "loss_path", "crack_path", "g"]).sample(200, 1)
    spots = twin.random_spots(np.random.default_rng(0), 200) | {
        "diffusion": 40 * np.exp(0.5 * found[local[0]]),
        "before": 1.5 * np.exp(0.4 * found[local[1]]),
        "after": 12 * np.exp(0.4 * found[local[2]]),
        "ageing": settings.get("ageing_exponent", 0),
    }
    total, cycle = twin.march(spots, repairs, 60)
    np.testing.assert_allclose(found["loss_path"] * SECTION, total, atol=0.6)
    np.testing.assert_allclose(found["crack_path"] * 150, np.maximum(cycle - 5, 0), atol=0.3)
    np.testing.assert_array_equal(found["g"] <= 0, found["loss_path"] >= 0.1)
    assert 0 < np.mean(found["g"][:, -1] <= 0) < 1


@given(st.floats(20, 100), st.floats(1, 300), st.floats(1.5, 30), st.floats(0, 0.6))
def test_corrosion_starts_when_the_chloride_at_the_bar_is_critical(cover, diffusion, surface, ageing):
    own = {
        "design_cover": f"{cover} mm",
        "diffusion": f"{diffusion} mm^2/yr",
        "surface_chloride": f"{surface} kg/m^3",
    }
    model = Chloride(**twin.parameters() | own, ageing_exponent=ageing).build()
    age = simulator(model, ["initiation_age"]).sample(1, 1)["initiation_age"][0]
    spot = {"diffusion": diffusion, "surface": surface, "background": 0.1, "ageing": ageing}
    reached = twin.concentration(spot, cover, age)
    assert reached == pytest.approx(1.1, rel=1e-6) if age < 1e6 else reached < 1.1


@pytest.mark.parametrize(
    ("key", "value", "pf"), [("surface_chloride", "0.5 kg/m^3", 0), ("background_chloride", "2 kg/m^3", 1)]
)
def test_a_surface_below_critical_never_corrodes_and_a_mix_above_it_at_once(key, value, pf):
    model = Chloride(**twin.parameters() | {key: value}).build()
    assert np.mean(simulator(model, ["g_initiation"]).sample(500, 1)["g_initiation"] <= 0) == pf


def test_no_failure_is_a_bound_and_no_repair_is_due():
    assessment = Chloride(**twin.parameters() | {"surface_chloride": "0.5 kg/m^3"}, service_life=20).assess()
    assert assessment.headline.bounded and 0 < assessment.headline.pf < 1e-3
    assert all(assessment.summary["p_failure_bounded"]) and assessment.summary["repair_interval"] is None


def test_a_rare_failure_is_resolved_and_a_strict_target_is_dated():
    model = Chloride(**twin.parameters(), service_life=14, target_beta=4.6, repair_interval=100)
    assessment = model.assess(seed=1)
    plain = reliability(model.build(), "g", target_cov=0.03, min_pf=1e-7, seed=2)
    assert (
        assessment.headline.pf == pytest.approx(float(plain.pf[-1]), rel=0.3)
        and assessment.headline.pf < 1e-4
    )
    assert assessment.summary["target_crossed"] == int(plain.year[(plain.beta < 4.6) & ~plain.bounded][0])
