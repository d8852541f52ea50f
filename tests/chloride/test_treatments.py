import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.linalg import solve_banded

from kaburi import Carbonation, Chloride, InputError, read, run
from kaburi.models.chloride import barriers

COVER, OVERLAY = 50, 30  # mm


def diffuse(profile, spread, sealed=False, steps=400):
    """Implicit finite differences on a 1 mm grid, with the surface held at 1 or sealed."""
    r = spread / steps
    bands = np.array([[-r], [1 + 2 * r], [-r]]).repeat(len(profile), axis=1)
    bands[1, 0], bands[0, 1] = (1 + 2 * r, -2 * r) if sealed else (1, 0)
    for _ in range(steps):
        profile = solve_banded((1, 1), bands, profile if sealed else np.r_[1, profile[1:]])
    return profile


@pytest.mark.parametrize(
    ("before", "during", "after"), [(300, 600, 0.01), (1200, 400, 900), (100, 2000, 300)]
)
def test_the_profile_behind_a_coating_is_that_of_finite_differences(before, during, after):
    twin = diffuse(diffuse(diffuse(np.zeros(600), before), during, sealed=True), after)
    depth, opened = np.arange(5.0, 120), float(before + during)
    ours = barriers.sealed_in(depth, opened + after, float(before), opened) + barriers.entered(
        depth, float(after)
    )
    np.testing.assert_allclose(ours.eval(), twin[5:120], atol=0.02)


@pytest.mark.parametrize(("before", "after"), [(300, 200), (1200, 1500), (100, 3000)])
def test_the_profile_under_an_overlay_is_that_of_finite_differences(before, after):
    twin = diffuse(np.r_[np.zeros(OVERLAY), diffuse(np.zeros(600), before)], after)
    depth = np.arange(5.0, 120)
    old = barriers.overlaid(depth, float(before + after), float(before), float(OVERLAY))
    ours = old + barriers.entered(depth + OVERLAY, float(after))
    np.testing.assert_allclose(ours.eval(), twin[OVERLAY + 5 : OVERLAY + 120], atol=0.02)


@pytest.mark.parametrize("kind", ["coating", "overlay"])
def test_the_chance_of_initiation_is_that_of_finite_differences(kind):
    """Only the critical chloride varies, so the chance is its distribution at the bar's highest chloride."""
    own = {"life": "20 yr", "efficiency": 1} if kind == "coating" else {"thickness": f"{OVERLAY} mm"}
    model = Chloride(
        age=15,
        service_life=60,
        design_cover=f"{COVER} mm",
        cover_error="0 mm",
        diffusion="40 mm^2/yr",
        ageing_exponent=0,
        surface_chloride="8 kg/m^3",
        background_chloride="0 kg/m^3",
        critical_chloride={"dist": "normal", "mean": "2.5 kg/m^3", "sd": "0.6 kg/m^3"},
        treatments=[{"kind": kind, "at": 15, **own}],
    )
    ours = model.assess(seed=1).findings.treatments[kind].p_initiation
    profile, bar = diffuse(np.zeros(600), 15 * 40), COVER
    highest = profile[bar]
    if kind == "overlay":
        profile, bar = np.r_[np.zeros(OVERLAY), profile], COVER + OVERLAY
    for age in range(16, 61):
        profile = diffuse(profile, 40, sealed=kind == "coating" and age <= 35, steps=20)
        highest = max(highest, profile[bar])
        assert ours[age - 1] == pytest.approx(stats.norm(2.5, 0.6).cdf(8 * highest), abs=0.02), age


def test_a_coating_does_little_for_bars_that_corrode_and_a_dearer_work_is_chosen():
    treatments = [
        {"kind": "coating", "cost": 1},
        {"kind": "cathodic_protection", "cost": 50, "efficiency": 0.98},
    ]
    found = Chloride(age=25, service_life=70, design_cover="60 mm", treatments=treatments).assess(seed=1)
    options, best = found.findings.treatments, found.findings.best_treatment
    assert options["coating"].beta < found.findings.untreated.beta + 0.15
    assert not options["coating"].meets_target and best.meets_target
    assert "cathodic protection" in found.advice.words and len(best.with_other_prices) == 4


def test_a_sealed_surface_stops_carbonation_and_without_prices_nothing_is_ranked():
    seal = {"kind": "coating", "efficiency": 1, "life": "100 yr", "at": 10}
    model = Carbonation(age=10, service_life=80, design_cover="35 mm", treatments=[seal], year_built=2016)
    found = model.assess(seed=1)
    sealed = found.findings.treatments["coating"]
    assert sealed.p_failure[-1] == pytest.approx(found.summary["p_failure"][9], abs=0.005)
    assert sealed.cost is None and sealed.p_best is None
    assert "demands coating now" in found.advice.words and "cost of every treatment" in found.advice.words
    assert "age 80 (2096)" in model.verdict(found).headline


@pytest.mark.parametrize(
    ("treatment", "words"),
    [
        ({"kind": "patch", "at": 5}, "20 years old"),
        ({"kind": "patch", "at": 2030}, "not a calendar year"),
        ({"kind": "coating", "life": "-3 yr"}, "life"),
        ({"kind": "paint"}, "kind"),
        ({"kind": "patch", "cost_per_m2": 40}, "go together"),
        ({"kind": "patch", "thickness": "4 mm"}, "only an overlay"),
    ],
)
def test_a_treatment_that_makes_no_sense_is_refused(treatment, words):
    with pytest.raises(InputError, match=words):
        Chloride(age=20, treatments=[treatment])


def test_a_life_that_data_could_move_is_refused():
    with pm.Model(), pytest.raises(InputError, match="dist"):
        Chloride(treatments=[{"kind": "coating", "life": pm.LogNormal("life", 2, 0.2)}])


def test_a_price_that_nobody_stated_sets_no_year():
    years = [
        Chloride(age=20, service_life=60, design_cover="70 mm", **prices).assess(seed=1).findings.repair_years
        for prices in ({}, {"repair_cost": 1}, {"repair_cost": 1e6})
    ]
    assert years[0] and years[0] == years[1] == years[2]


def test_a_sound_structure_with_a_price_is_told_that_it_needs_nothing():
    model = Chloride(age=5, service_life=20, design_cover="120 mm", repair_cost=5)
    found = model.assess(seed=1)
    assert found.advice.does_nothing and not found.price
    assert "with no repair" in " ".join(model.remarks(found))


def test_a_price_that_nobody_stated_sets_no_year_of_coating():
    def advised(**prices):
        found = Carbonation(age=10, service_life=80, design_cover="55 mm", **prices).assess(seed=1)
        return found.findings.target_crossed - int(found.advice.name.split()[-1]), found.advice.words

    margin, words = advised()
    assert 1 <= margin <= 3 and "by age" in words and advised(cost_ratio=5000)[0] == margin
    assert advised(cost_ratio=5000, protection_cost=1)[0] > margin + 5


SEAL = {"name": "seal", "kind": "coating", "efficiency": 1, "life": "100 yr", "cost": 1}


def test_a_target_beyond_the_spots_is_said_to_be_unresolved_not_missed():
    wall = Carbonation(
        age=1, service_life=80, design_cover="80 mm", cover_cov=0.05, excess_scatter=0, treatments=[SEAL]
    )
    found = wall.replace(target_beta=5.5).assess(seed=1)
    assert found.findings.treatments["seal"].unresolved and "can be shown" in found.advice.words


def test_stated_sequences_take_the_place_of_the_search():
    plans = [[{"name": "seal", "age": age}] for age in (12, 15, 70)]
    wall = Carbonation(age=10, service_life=80, design_cover="55 mm", treatments=[SEAL], sequences=plans)
    found = wall.assess(seed=1)
    assert found.advice.name == "seal at age 15" and found.price == pytest.approx((1 + wall.interest) ** -5)
    for plan in ([{"name": "paint", "age": 12}], [{"name": "seal", "age": 2}], plans[0] + plans[1], ["seal"]):
        with pytest.raises(InputError, match="sequences"):
            wall.replace(sequences=[plan])


def test_the_limit_on_damage_can_be_lifted_and_the_cost_names_its_defaults():
    found = Chloride(age=20, service_life=40, allowed_damage="100 %", repair_cost=5).assess(seed=1)
    assert not found.breaches and found.findings.damage_limit_reached is None
    assert (
        "failure_cost_ratio" in found.findings.lcc_defaults
        and "repair_cost" not in found.findings.lcc_defaults
    )


@pytest.mark.validate
def test_every_design_is_applied_now():
    wall = Carbonation(age=30, service_life=80, design_cover="30 mm")
    depths = read(pd.DataFrame({"age (yr)": 30, "depth (mm)": [14, 19, 16, 22]}), "carbonation_depth")
    design = {"alternatives": {f"{x} mm": {"design_cover": f"{x} mm"} for x in range(32, 58, 2)}}
    found = run(wall, depths, design=design, sensitivity={"enabled": False}).summary["design"]["applied_now"]
    betas = [x["beta"] for x in found.values()]
    assert len(betas) == 14 and betas == sorted(betas) and betas[-1] > betas[0] + 0.5


def test_prior_sensitivity_gives_the_beta_of_the_advised_plan():
    """A perfect seal holds the Pf at that of its own year."""
    wall, thinner = Carbonation(age=10, service_life=80, design_cover="55 mm"), {"design_cover": "45 mm"}
    settings = {"powers": [], "alternatives": {"thinner": thinner}}
    results = run(wall, treatments=[SEAL], sensitivity=settings, seed=1)
    section = next(x for x in results.document.sections if x.title == "Prior sensitivity")
    grid, age = section.blocks[-1], results.summary["prior"]["best_treatment"]["age"]
    row = dict(zip(grid.header, grid.rows[-1], strict=True))
    expected = wall.replace(**thinner).assess(seed=2).summary["beta"][age - 1]
    assert float(row["β with the advised plan"]) == pytest.approx(expected, abs=0.03)
    assert expected < wall.target_beta and int(row["Best plan"].split()[-1]) < age
