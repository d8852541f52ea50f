"""The beam through time, against quadrature and against a twin that draws every year's load."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from kaburi.inference import InputError
from kaburi.models import Beam
from kaburi.models.common.assessment.variations import shifted
from kaburi.models.common.data.kinds import SURVIVED_LOAD
from kaburi.models.common.data.survey import blank_table
from kaburi.studies import new, read, run, run_file, run_portfolio

KGF = 0.0980665
# Table 1's means, at which M = 30.253 kgf/cm² times bd². A trace of scatter is left for α.
SECTION = {
    "fc": f"{290 * KGF} MPa",
    "fy": f"{4025 * KGF} MPa",
    "eps0": 1.74e-3,
    "tan_theta": 0.34,
    "excess_scatter": 0,
    "steel_ratio": 0.008,
    "width": "300 mm",
    "effective_depth": "500 mm",
}
MOMENT, BULGE = 30.253 * KGF * 75, 1 - 30.253 / (0.008 * 4025)


def lognormal(median, log_sd, **more):
    return {"dist": "lognormal", "median": median, "log_sd": log_sd, **more}


def beam(load, **values):
    return Beam(
        **SECTION
        | {
            "strength_ratio": lognormal(1.0, 0.12),
            "dead_moment": "60 kN*m",
            "annual_live_moment": {"dist": "gumbel", "mean": f"{load} kN*m", "cov": 0.2},
            "age": 20,
            "service_life": 60,
        }
        | values
    )


def gumbel(mean):
    scale = 0.2 * mean * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def quadrature(load, factor=1.0):
    """The chance of standing at each age from 20 to 60, as its complement."""
    scores = np.linspace(-9, 9, 3001)
    spare = factor * MOMENT * np.exp(0.12 * scores) - 60
    logs = np.maximum(gumbel(load).logcdf(spare), -700)
    return -np.expm1(np.outer(np.arange(20, 61), logs)) @ special.softmax(-(scores**2) / 2)


@pytest.mark.parametrize(("load", "order"), [(41, 1e-6), (90, 3e-3)])
def test_a_sound_beam_matches_quadrature(load, order):
    found, failed = beam(load).assess(seed=1), quadrature(load)
    by_year, annual = found.summary["by_year"], np.diff(failed) / (1 - failed[:-1])
    print(annual[0], np.abs(by_year["p_annual"] / annual - 1).max(), max(by_year["p_annual_cov"]))
    assert order / 3 < annual[0] < 3 * order and by_year["years"] == list(range(21, 61))
    assert by_year["p_annual"] == pytest.approx(annual, rel=0.1) and max(by_year["p_annual_cov"]) < 0.05
    assert by_year["p_cumulative"] == pytest.approx((failed[1:] - failed[0]) / (1 - failed[0]), rel=0.1)
    assert found.headline.pf == by_year["p_cumulative"][-1]
    assert found.model.outcomes(found.belief).pf.mean() == pytest.approx(found.headline.pf, rel=0.3)


def test_a_target_is_held_against_its_own_period():
    failed = quadrature(55)
    for period, years in ((1, 1), (10, 10), (50, 40)):
        headline = beam(55, target_beta=3.8, target_period=period).assess(seed=1).headline
        assert headline.pf == pytest.approx((failed[years] - failed[0]) / (1 - failed[0]), rel=0.12)
        assert headline.allowed == pytest.approx(special.ndtr(-3.8) * years / period, rel=0.05)


def test_a_life_of_one_more_year():
    failed = quadrature(55)
    headline = beam(55, service_life=21).assess(seed=1).headline
    assert headline.pf == pytest.approx((failed[1] - failed[0]) / (1 - failed[0]), rel=0.12)


CHLORIDE = {
    "preset": "paper",
    "design_cover": "40 mm",
    "cover_error": "0 mm",
    "bar_diameter": "20 mm",
    "surface_chloride": "6 kg/m^3",
    "critical_chloride": "1.2 kg/m^3",
    "diffusion": lognormal("20 mm^2/yr", 0.5, share=0),
    "rate_before_cracking": "2 mg/cm^2/yr",
    "corrosion_at_cracking": "10 mg/cm^2",
    "rate_after_cracking": lognormal("8 mg/cm^2/yr", 0.5, share=1),
}
CARBONATION = {"preset": "paper", "formula": "kishitani", "water_cement": 0.6, "design_cover": "20 mm"}
CARBONATION |= {"correction": 1, "depth_share": 0, "cover_cov": 1e-6}
PLACES = {"span": "6 m", "correlation_length": "2 m", "bars": 3}
N = 60_000


def chloride_loss(rng, own_time=lambda age: age, renewed=1000):
    start = (40 / (2 * special.erfcinv(0.2))) ** 2 / (20 * rng.lognormal(0, 0.5, (N, 3)))
    rate = 8 * rng.lognormal(0, 0.5, (N, 1))

    def loss(years):
        return (2 * np.clip(years, 0, 5) + rate * np.maximum(years - 5, 0)) / (785 * 20 / 4)

    return lambda age: loss(own_time(min(age, renewed)) - own_time(start)) + loss(age - renewed - start)


def carbonation_loss(rng, rate=0.01, cover=2, sealed=1000, renewed=1000):
    """By Kishitani, a ratio of 0.6 takes 7.2 years for each cm² of depth."""
    log_sd = np.sqrt(np.log1p(0.3**2))
    start = 7.2 * (cover / rng.lognormal(-(log_sd**2) / 2, log_sd, (N, 3))) ** 2
    start[start > sealed] = 1000
    return lambda age: (
        4 * rate * (np.maximum(min(age, renewed) - start, 0) + np.maximum(age - renewed - start, 0)) / 20
    )


def twin(loss_of, action=None, at=0, proof=None):
    """The share of the beams standing at age 20 that have failed by each later age."""
    rng = np.random.default_rng(5)
    loss_at, ratio = loss_of(rng), rng.lognormal(0, 0.12, N)
    log_sd = np.sqrt(np.log1p(0.47**2))
    pitting, errors = 1.5 * rng.lognormal(-(log_sd**2) / 2, log_sd, (3, N, 3)), rng.normal(size=(3, N, 1))
    standing, counts, today = np.ones(N, bool), [], loss_at(20) + 1e-12
    for age in range(1, 61):
        done = action if age > at else None
        loss = np.minimum(loss_at(age - at if done == "repair" else age), 0.999)
        more = np.maximum(loss - today, 0)
        score = (
            errors[2] if done == "repair" else (today * errors[0] + more * errors[1]) / np.hypot(today, more)
        )
        score = score * np.exp(np.minimum(score, 0) ** 2 / 20) - 0.48
        error = np.exp(0.48 * (1 - np.exp(-loss / 0.35)) * score)
        left = ((1 - loss) ** pitting).mean(axis=0)
        moment = MOMENT * np.minimum(left * (1 - BULGE * left) / (1 - BULGE) * error, 1)
        resistance = ratio * (moment / [8 / 9, 1, 8 / 9]).min(axis=1) * (1.4 if done == "strengthen" else 1)
        standing &= resistance > 60 + gumbel(60).rvs(N, rng) * (0.7 if done == "restrict the load" else 1)
        if proof and age == 20:
            standing &= resistance > 60 + proof + rng.logistic(0, 0.04 * (60 + proof) * 3**0.5 / np.pi, N)
        counts.append(standing.sum())
    return 1 - np.array(counts[20:]) / counts[19], counts[19]


def assert_as_the_twin(found, expected, count):
    for year in (9, 19, 29, 39):
        error = np.hypot(np.sqrt(expected[year] / count), found.p_cumulative_cov[year] * expected[year])
        print(year, found.p_cumulative[year], expected[year], error)
        assert found.p_cumulative[year] == pytest.approx(expected[year], abs=3.5 * error)


@pytest.fixture(scope="module")
def salted():
    return beam(60, chloride=CHLORIDE, target_beta=2.9, target_period=1, **PLACES).assess(seed=1)


def test_chloride_matches_the_twin(salted):
    by_year = salted.findings.by_year
    assert_as_the_twin(by_year, *twin(chloride_loss))
    annual = np.array(by_year.p_annual)
    assert 1 - np.prod(1 - annual) == pytest.approx(by_year.p_cumulative[-1])
    assert 21 < by_year.target_lost == 21 + np.argmax(annual > special.ndtr(-2.9))


@pytest.mark.validate
def test_carbonation_matches_the_twin():
    found = beam(60, carbonation=CARBONATION, carbonated_rate="0.01 mm/yr", bar_diameter="20 mm", **PLACES)
    assert_as_the_twin(found.assess(seed=1).findings.by_year, *twin(carbonation_loss))


@pytest.mark.validate
@pytest.mark.parametrize("action", ["repair", "strengthen", "restrict the load"])
def test_a_later_action_matches_the_twin(action):
    model = beam(60, chloride=CHLORIDE, failure_cost=2000, **PLACES)
    found, (expected, _) = model.outcomes(model.belief(seed=1)), twin(chloride_loss, action, 35)
    plan = found.actions.index(f"{action} at age 35")
    assert found.risks[:, plan].mean() == pytest.approx(expected[-1], rel=0.12)
    price = {"repair": 0.4, "strengthen": 0.5, "restrict the load": 0.2}[action] / 1.02**15
    loss = 2000 * np.diff(expected, prepend=0) @ 1.02 ** -np.arange(40.0)
    assert found.costs[:, plan].mean() == pytest.approx(price + loss, rel=0.12)


@pytest.mark.validate
def test_a_proof_load_removes_no_later_hazard(salted):
    proved = salted.model.assess(blank_table(SURVIVED_LOAD, moment=[140.0]), seed=1).findings.by_year
    assert_as_the_twin(proved, *twin(chloride_loss, proof=140))
    before = salted.findings.by_year
    assert proved.p_annual[0] < before.p_annual[0] / 2 and proved.p_annual[-1] > before.p_annual[-1] / 2


@pytest.mark.validate
def test_the_example_goes_from_cores_to_a_year_of_intervention(tmp_path: Path):
    study = new("beam-clock", tmp_path)
    study.write_text(study.read_text("utf-8").replace("\nage = ", "\nyear_built = 2000\nage = ", 1), "utf-8")
    results = run_file(study)
    found, verdict = results.summary["posterior"], results.document.verdict
    assert results.summary["trusted"] and 26 < found["by_year"]["target_lost"] < 75
    assert results.summary["decision"]["status"] == "misses" and "at age" in verdict.lines[2]
    lost = found["by_year"]["target_lost"]
    assert verdict.lines[0].startswith("Now: ") and f"from age {lost} ({2000 + lost})" in verdict.lines[1]
    assert len(" ".join([verdict.headline, *verdict.lines]).split()) <= 120


@pytest.mark.validate
def test_a_portfolio_sets_each_beams_own_attack(tmp_path: Path):
    study = new("beam-clock", tmp_path)
    text = study.read_text("utf-8").partition("[[data]]")[0].replace('"75 yr"', '"35 yr"')
    study.write_text(text + '[sensitivity]\nenabled = false\n[portfolio]\nfile = "all.csv"\n', "utf-8")
    (tmp_path / "all.csv").write_text("bridge,chloride.design_cover (cm)\nthin,3\nthick,12\n")
    run_portfolio(study, by="bridge", out=tmp_path / "out", workers=1)
    beta = pd.read_csv(tmp_path / "out" / "ranking.csv", index_col="structure")["beta"]
    assert beta["thick"] > beta["thin"] + 0.2


@pytest.mark.validate
def test_signs_of_corrosion_raise_the_risk_and_a_stopgap_is_named():
    model = beam(50, chloride={"design_cover": "35 mm"}, target="jcss_costly_minor")

    def assessed(loss, cracked, current):
        frames = {
            "section_loss": {"loss (%)": loss},
            "crack_survey": {"panels": [30], "cracked": cracked},
            "corrosion_rate": {"current (uA/cm^2)": current},
        }
        return model.assess(*(read(pd.DataFrame(x | {"age (yr)": 20}), k) for k, x in frames.items()), seed=1)

    clean, rusty = assessed([0, 0, 0], 0, [0.01, 0.02]), assessed([3, 6, 9], 24, [1.5, 3])
    assert rusty.findings.by_year.p_cumulative[9] > 10 * clean.findings.by_year.p_cumulative[9]
    assert "To hold it to age" in rusty.advice.words


@pytest.mark.validate
def test_deep_carbonation_raises_the_beams_risk():
    depths = read(pd.DataFrame({"age (yr)": 20, "depth (mm)": [28, 31, 35, 26, 33.0]}), "carbonation_depth")
    results = run(
        beam(50, carbonation={"design_cover": "40 mm"}), depths, sampler={"draws": 500, "chains": 2}
    )
    before, after = (results.summary[side]["by_year"]["p_cumulative"][-1] for side in ("prior", "posterior"))
    assert after > 2 * before and "Carbonation depths" in results.document.charts()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"annual_live_moment": None}, "needs annual_live_moment"),
        ({"failure": "ductility"}, "only the moment"),
        ({"chloride": {}, "carbonation": {}}, "each attack in turn"),
        ({"chloride": {}, "section_loss": 0.1}, "section_loss table"),
        ({"chloride": {"treatments": [{"kind": "patch"}]}}, "chloride.treatments"),
        ({"treatments": [{"kind": "patch"}]}, "they act on corrosion"),
        ({"chloride": {}, "treatments": [{"kind": "patch", "at": 5}]}, "20 years old"),
        ({"chloride": {"age": 3}}, "chloride.age"),
        ({"chloride": {"past_repairs": [5]}}, "no repairs"),
        ({"chloride": {"design_covr": "5 cm"}}, "parameters.chloride.*Did you mean 'design_cover'"),
    ],
)
def test_what_the_clock_cannot_do_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        beam(60, **values)


def test_a_shift_moves_the_attacks_priors_and_nothing_else():
    model = beam(60, chloride={"design_cover": "5 cm"}, bar_diameter="20 mm")
    prior = model.movable_priors()["chloride.diffusion"]
    other = model.varied(**{"chloride.diffusion": shifted(prior, 1)}).attack
    assert other.diffusion.median > 1.5 * prior.median
    assert [x for x in other.parameters() if getattr(other, x) != getattr(model.attack, x)] == ["diffusion"]


def test_an_attack_brings_its_own_defaults_and_unused_parameters():
    model = beam(60, chloride={"repair_cost": 3, "design_cover": "5 cm"})
    assert "chloride.diffusion" in model.open_defaults({}) and "chloride.repair_cost" in model.unused({})
    assert model.with_ends({"chloride.diffusion": "5 mm^2/yr"}).attack.diffusion.mean == pytest.approx(5)


def slowed(at, until, efficiency):
    return lambda age: age - efficiency * np.clip(age - at, 0, until - at)


def assert_treated_as_the_twin(model, loss_of, cases):
    """The share of the failures that a treatment leaves is known better than either Pf."""
    entries = [{"kind": kind, "at": 30, "cost": 1, **own} for kind, (own, _) in cases.items()]
    found = model.replace(treatments=entries, target_beta=1.0).assess(seed=1)
    untreated, count = twin(loss_of)
    assert_as_the_twin(found.findings.by_year, untreated, count)
    table = next(x for x in found.model.sections({"prior": found}) if x.title == "Treatments").blocks[0]
    assert "no loss from failure" in table.caption and "Chance that it is best" not in table.header
    assert any("failure_cost is in new beams" in line for line in found.model.remarks(found))
    for ours, (_, changes) in zip(found.findings.treatments.values(), cases.values(), strict=True):
        left = twin(partial(loss_of, **changes))[0] / untreated
        assert left[-1] < 0.85 and ours.cost == pytest.approx(1.02**-10)
        assert special.ndtr(-ours.beta) / found.headline.pf == pytest.approx(left[-1], rel=0.07)
        assert ours.p_failure[44] / found.findings.untreated.p_failure[44] == pytest.approx(left[24], rel=0.1)


def test_treatments_against_chloride_match_the_twin():
    protection = {"life": "15 yr", "efficiency": 0.8}, {"own_time": slowed(30, 45, 0.8)}
    cases = {"cathodic_protection": protection, "new_cover": ({}, {"renewed": 30})}
    assert_treated_as_the_twin(beam(60, chloride=CHLORIDE, **PLACES), chloride_loss, cases)


@pytest.mark.validate
def test_a_seal_against_carbonation_matches_the_twin():
    attack = CARBONATION | {"design_cover": "28 mm"}
    model = beam(60, carbonation=attack, carbonated_rate="0.05 mm/yr", bar_diameter="20 mm", **PLACES)
    seal = {"life": "99 yr", "efficiency": 1}, {"sealed": 30}
    cases = {"coating": seal, "new_cover": ({}, {"renewed": 30})}
    assert_treated_as_the_twin(model, partial(carbonation_loss, rate=0.05, cover=2.8), cases)


@pytest.mark.validate
def test_protected_links_are_as_links_that_corrode_more_slowly():
    def with_rate(rate, **more):
        rates = dict.fromkeys(("rate_before_cracking", "rate_after_cracking"), f"{rate} mg/cm^2/yr")
        shear = {"link_area": "100 mm^2", "link_spacing": "150 mm", "dead_shear": "70 kN", "age": 0}
        shear["live_shear"] = {"dist": "gumbel", "mean": "45 kN", "cov": 0.2}
        return beam(20, chloride=CHLORIDE | rates, **PLACES, **shear, **more).assess(seed=1)

    protection = {"kind": "cathodic_protection", "at": 0, "life": "99 yr", "efficiency": 0.5}
    fast, slow = with_rate(24, treatments=[protection]), with_rate(12)
    assert fast.findings.governs[-1] == "shear" and fast.headline.beta < slow.headline.beta - 0.3
    assert fast.findings.treatments["cathodic protection"].beta == pytest.approx(slow.headline.beta, abs=0.06)
