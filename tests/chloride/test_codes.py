"""fib, Life-365 and the JSCE check, against their published figures and independent solutions."""

import chloride_twin as twin
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, special, stats

from kaburi.inference import InputError, simulator
from kaburi.models import Chloride
from kaburi.models.chloride import design, laws
from kaburi.models.chloride.physics import Ingress
from kaburi.studies import read, run

MONTHS = [-0.4, 0.7, 5.3, 10.8, 16.6, 21.7, 24.7, 24.1, 20.1, 14.1, 8.6, 2.6]
SAVED_RUN = {
    "design_cover": "60 mm",
    "surface_chloride": "1.0 %",
    "build_up": 10,
    "monthly_temperature": [f"{celsius} degC" for celsius in MONTHS],
}


def value(tensor):
    return tensor.eval(mode="FAST_COMPILE")


@pytest.mark.parametrize(
    ("mix", "years"),
    [
        ({"water_binder": 0.31, "fly_ash": "16 %", "silica_fume": "6 %"}, 72.5),
        ({"water_binder": 0.36, "fly_ash": 0.15}, 19.58),
    ],
)
def test_life365s_saved_run(mix, years):
    assert design.initiation_at_means(Chloride("life365", **SAVED_RUN, **mix)) == pytest.approx(
        years, rel=0.02
    )


def finite_differences(diffusion, surface, years, steps=4):
    """Chloride by step and by mm of depth, implicitly. Both arguments are functions of the month from 1."""
    profile, history = np.zeros(400), []
    for step in range(1, 12 * years * steps + 1):
        r = diffusion(-(-step // steps)) / 12 / steps
        profile[0] += r * surface(step / steps)
        profile = linalg.solve_banded((1, 1), np.outer([-r, 1 + 2 * r, -r], np.ones(400)), profile)
        history.append(profile.copy())
    return np.array(history)


@pytest.mark.parametrize(("d28", "m", "build_up"), [(300, 0.2, 10), (150, 0.5, 30), (60, 0.3, 1)])
def test_a_build_up_agrees_with_finite_differences(d28, m, build_up):
    field = finite_differences(lambda i: d28 * min(i, 300) ** -m, lambda i: min(i / 12 / build_up, 1), 40)
    law, ingress, depths = (
        laws.BuildUp(float(build_up)),
        Ingress(1.0, 0.0, d28, m, 1.0),
        np.array([5, 20, 40]),
    )
    for age in (5, 20, 40):
        found = value(law.chloride(ingress, depths.astype(float), float(age)))
        assert found == pytest.approx(field[48 * age - 1, depths - 1], abs=0.004)
    for cover, critical in ((15, 0.05), (25, 0.2), (35, 0.05), (8, 0.6)):
        reached = np.interp(critical, field[:, cover - 1], np.arange(1, len(field) + 1) / 48)
        assert float(value(law.initiation(ingress, float(cover), critical))) == pytest.approx(
            reached, rel=0.02
        )


@given(st.floats(15, 120), st.floats(1, 300), st.floats(0.3, 30), st.floats(0, 0.6), st.floats(0.001, 0.8))
def test_under_a_growing_surface_corrosion_starts_when_the_bar_is_critical(cover, diffusion, surface, m, n):
    own = {
        "design_cover": f"{cover} mm",
        "diffusion": f"{diffusion} mm^2/yr",
        "surface_chloride": f"{surface} kg/m^3",
    }
    model = Chloride(**twin.parameters() | own, ageing_exponent=m, surface_exponent=n).build()
    age = simulator(model, ["initiation_age"]).sample(1, 1)["initiation_age"][0]

    def excess(years):
        grown = 0.1 + (surface - 0.1) * (years / 10) ** n
        spot = {"diffusion": diffusion, "surface": grown, "background": 0.1, "ageing": m}
        return twin.concentration(spot, cover, years) - 1.1

    assert (
        age > 500 if excess(500) < 0 else age == pytest.approx(optimize.brentq(excess, 1e-3, 500), rel=1e-3)
    )


def test_an_erfc_with_an_apparent_d_stands_for_diffusion_under_a_growing_surface():
    exact = finite_differences(lambda i: 30, lambda i: (i / 360) ** 0.3, 30)[-1]
    depths = np.arange(1, 401)
    (apparent,), _ = optimize.curve_fit(lambda x, d: special.erfc(x / 2 / np.sqrt(30 * d)), depths, exact, 30)
    found = value(laws.PowerLaw(0.3, 30.0).chloride(Ingress(1.0, 0.0, apparent, 0.0, 30.0), depths, 30.0))
    assert np.abs(found - exact).max() < 0.025 and apparent == pytest.approx(0.73 * 30, rel=0.05)


def test_fibs_check_value():
    """The check counts a year as 365 days, and kaburi as 365.25: they differ by 0.07%."""
    fixed = {
        "diffusion": "1e-11 m^2/s",
        "temperature": "283 K",
        "temperature_effect": "4800 K",
        "ageing_exponent": 0.3,
    }
    chlorides = {
        "surface_chloride": "2 %",
        "background_chloride": 0,
        "critical_chloride": "0.64043 % of binder",
    }
    model = Chloride(
        "fib", **fixed, **chlorides, design_cover="58 mm", convection_depth="8 mm", service_life=50
    )
    assert design.initiation_at_means(model) == pytest.approx(50, rel=1e-3)
    assert design.jsce_check(model, model.belief()).diffusion == pytest.approx(25.302, rel=1e-3)


def test_fibs_prior_matches_plain_monte_carlo():
    surface = {"dist": "lognormal", "mean": "3 %", "cov": 0.3}
    model = Chloride(
        "fib",
        water_binder=0.45 / 1.1,  # the table's 0.45 is of water to cement and half the fly ash
        binder="fly_ash",
        exposure="splash",
        surface_chloride=surface,
        temperature="12 degC",
        design_cover="55 mm",
        cement_content="400 kg/m^3",
        excess_scatter=0,
    )
    rng, size = np.random.default_rng(1), 400_000

    def beta(mean, sd, low=0, high=1):
        centre = (mean - low) / (high - low)
        weight = centre * (1 - centre) / (sd / (high - low)) ** 2 - 1
        return low + (high - low) * rng.beta(centre * weight, (1 - centre) * weight, size)

    diffusion = (
        rng.normal(6.9, 1.38, size) * 31.5576 * np.exp(rng.normal(4800, 700, size) * (1 / 293 - 1 / 285.15))
    )
    depth, ageing = rng.normal(55, 12, size) - beta(8.9, 5.6, 0, 50), beta(0.6, 0.15)
    at_surface = stats.lognorm(np.sqrt(np.log(1.09)), scale=3 / np.sqrt(1.09)).rvs(size, rng)
    found = simulator(model.build(), ["initiation_age"]).sample(200_000, 1)["initiation_age"]
    for age in (20, 50, 100):
        reached = at_surface * special.erfc(depth / 2 / np.sqrt(diffusion * (0.0767 / age) ** ageing * age))
        assert np.mean(found <= age) == pytest.approx(np.mean(reached >= beta(0.6, 0.15, 0.2, 2)), abs=0.006)


def test_fibs_fly_ash_row_is_by_the_equivalent_ratio():
    model = Chloride("fib", water_binder=0.45, binder="fly_ash")
    assert model.diffusion.mean == pytest.approx(276, abs=1)
    assert Chloride("fib", water_binder=0.45).diffusion.mean == pytest.approx(10 * 31.5576)
    with pytest.warns(UserWarning, match="0.364 to 0.545"):
        Chloride("fib", water_binder=0.58, binder="fly_ash")


def test_the_jsce_check_and_the_beta_that_it_gives():
    scatter = {"diffusion": twin.parameters(50)["diffusion"], "surface_chloride": "4.5 kg/m^3"}
    model = Chloride(**twin.parameters() | scatter | {"design_cover": "70 mm"}, service_life=50)
    check = design.jsce_check(model, model.belief())
    assert check.chloride_at_bar == pytest.approx(1.8849, rel=1e-4) and check.ratio > 1
    assert 1.3 * 4.5 * special.erfc(check.least_cover_mm / 100) == pytest.approx(1.2)
    critical_d = (check.least_cover_mm / 2 / special.erfcinv(1 / 4.4)) ** 2 / 50
    assert check.beta_at_least_cover == pytest.approx(np.log(critical_d / 50) / 0.5, abs=0.03)
    from_mix = Chloride(water_binder=0.5)
    assert design.jsce_check(from_mix, from_mix.belief()).diffusion == pytest.approx(100 * 10**0.125)


def test_chloride_in_percent_of_binder_or_concrete():
    model = Chloride(
        cement_content="300 kg/m^3", critical_chloride="0.4 % of binder", surface_chloride="0.5 % of concrete"
    )
    assert (model.critical_chloride.mean, model.surface_chloride.mean) == pytest.approx((1.2, 11.75))
    frame = pd.DataFrame({"core": ["A"], "age (yr)": 9, "depth (mm)": 10, "chloride (% of binder)": 2})
    assert read(frame, "chloride_profile", model=model).values("chloride") == pytest.approx(6)
    assert Chloride("fib", surface_chloride="2 %").under("life365").surface_chloride.mean == pytest.approx(7)
    with pytest.raises(InputError, match="% of what"):
        Chloride(surface_chloride="2 %")


def test_designs_are_compared_and_the_least_cover_meets_the_target():
    model = Chloride(
        "fib",
        water_binder=0.45,
        binder="fly_ash",
        exposure="tidal",
        temperature="15 degC",
        design_cover="45 mm",
        bar_diameter="25 mm",
    )
    coated = {"coating_life": 20, "initial_cost": 9}
    designs = {"alternatives": {"coated": coated, "resistant bar": {"critical_chloride": "2 %"}}}
    results = run(model, design=designs, sensitivity={"enabled": False})
    found = results.summary["design"]
    betas = {name: each["unattended"]["beta"] for name, each in found["alternatives"].items()}
    curve = results.summary["prior"]["p_failure_unrepaired"]
    assert betas["resistant bar"] > betas["as stated"] and results.figure("Designs compared").axes
    assert betas["coated"] == pytest.approx(stats.norm.isf(curve[79]), abs=0.03)
    least = model.replace(design_cover=f"{found['least_cover_mm']['fib']['section_loss']} mm").build()
    pf = np.mean(simulator(least, ["failure_age"]).sample(200_000, 2)["failure_age"] <= 100)
    assert stats.norm.isf(pf) == pytest.approx(1.5, abs=0.04)


def test_varying_a_prior_leaves_ageing_and_growth_as_they_were():
    model = Chloride(age=30)
    other = model.varied(diffusion="20 mm^2/yr", surface_chloride="5 kg/m^3")
    assert other.ageing_exponent.mean == pytest.approx(0.2) and other.reference_age == 30
    assert other.surface_exponent == model.surface_exponent
    assert model.replace(diffusion="20 mm^2/yr").ageing_exponent.mean == 0
