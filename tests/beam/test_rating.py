"""Vehicles, ratings and proof loads, against hand calculations and the engine's own FORM."""

import numpy as np
import pymc as pm
import pytest
from beam.test_beam_clock import MOMENT, beam, gumbel
from scipy import optimize, special

from kaburi.inference import reliability
from kaburi.models import Beam
from kaburi.models.common.loads.proof import load_without_credit
from kaburi.models.common.loads.vehicles import Vehicle
from kaburi.models.common.parameters.priors import Prior


def test_a_vehicles_effects_are_those_of_driving_it_across():
    rng = np.random.default_rng(1)
    for axles in (1, 2, 3, 5, 7):
        loads, gaps, span = rng.uniform(30, 150, axles), rng.uniform(1, 5, axles - 1), rng.uniform(4, 30)
        at = np.arange(-40, 40, 0.002)[:, None] + np.cumsum([0, *gaps])
        on = loads * ((at >= 0) & (at <= span))
        left = (on * (1 - at / span)).sum(axis=1)
        under = left[:, None] * at - (on[:, None] * np.maximum(at[..., None] - at[:, None], 0)).sum(axis=2)
        vehicle = Vehicle(tuple(loads), tuple(gaps))
        assert vehicle.moment(span) == pytest.approx((under * (on > 0)).max(), rel=2e-3)
        assert vehicle.shear(span) == pytest.approx(max(left.max(), (on.sum(axis=1) - left).max()), rel=2e-3)
    assert Vehicle((100.0,), ()).moment(10, 0.25) == pytest.approx(187.5)


def test_the_permitted_vehicle_just_meets_the_target_and_aashto_stands_beside_it():
    def truck(axle):
        vehicle = {
            "axle_loads": [f"{axle} kN"] * 2,
            "axle_spacings": ["2 m"],
            "span": "8 m",
            "vehicle_share": 0.4,
        }
        aashto = {"nominal_moment_resistance": "220 kN*m", "resistance_factor": 0.9, "condition": "fair"}
        return Beam(target_beta=3.5, excess_scatter=0, wearing_share=0.25, **vehicle, **aashto).assess(seed=1)

    rating, effect = truck(40).summary["rating"], 0.4 * 1.3 * 2 * 40 * 3.5**2 / 8
    assert rating["vehicle"]["effects"]["bending"] == pytest.approx(effect, rel=1e-4)
    spare = 0.95 * 0.9 * 220 - 1.25 * 45 - 1.5 * 15
    expected = {"inventory": spare / 1.75 / effect, "operating": spare / 1.35 / effect}
    assert rating["aashto"]["bending"] == pytest.approx(expected, rel=1e-3)
    assert truck(rating["vehicle"]["permitted_weight"] / 2).headline.beta == pytest.approx(3.5, abs=0.05)


@pytest.mark.parametrize("load", [41, 90])
def test_the_rating_by_year_matches_quadrature(load):
    scores = np.linspace(-9, 9, 3001)
    spare = MOMENT * np.exp(0.12 * scores) - 60

    def excess(factor, year):
        past, holds = (np.maximum(gumbel(x).logcdf(spare), -700) for x in (load, factor * load))
        standing = special.softmax(-(scores**2) / 2 + 20 * past + year * holds)
        return -standing @ np.expm1(holds) - special.ndtr(-3.7)

    found = beam(load, target="jcss_costly_large").assess(seed=1).summary["rating"]
    first, last = (optimize.brentq(excess, 0.2, 3, args=(year,)) for year in (0, 39))
    assert (found["factor"], found["today"], found["by_year"][-1]) == pytest.approx(
        (first, first, last), rel=0.02
    )


@pytest.mark.validate
def test_two_modes_and_a_proof_load_through_time_match_quadrature():
    """The links yield at cotθ = 2.5, and with the ratio's median give 150 kN."""
    links = {"link_area": "100 mm^2", "link_spacing": "250 mm", "link_fy": "333.33 MPa", "link_law": "code"}
    loads = {"dead_shear": "30 kN", "live_shear": {"dist": "gumbel", "mean": "45 kN", "cov": 0.2}}
    ratio = {"dist": "lognormal", "median": 1.0, "log_sd": 0.15}
    found = beam(60, target="jcss_costly_large", shear_ratio=ratio, **links, **loads).assess(seed=1).summary
    scores, test = np.linspace(-9, 9, 3001), found["proof_load"]
    modes = {"bending": (MOMENT, 0.12, 60, 60), "shear": (150, 0.15, 30, 45)}
    after = 0.0
    for mode, (median, log_sd, dead, live) in modes.items():
        spare, load = median * np.exp(log_sd * scores) - dead, test["loads"][mode]
        standing = special.softmax(-(scores**2) / 2 + 20 * np.maximum(gumbel(live).logcdf(spare), -700))
        pf = gumbel(live).sf(spare)
        assert found["modes"][mode]["p_failure"] == pytest.approx(standing @ pf, rel=0.1)
        proved = special.expit((spare - load) / (0.04 * (load + dead) * 3**0.5 / np.pi))
        after += np.average(pf, weights=standing * proved)
    assert after == pytest.approx(0.8 * special.ndtr(-3.7), rel=0.15) and set(found["governs"]) == {"shear"}


def test_a_proof_load_with_no_credit_has_the_beta_of_form():
    load = load_without_credit(traffic := Prior("gumbel", 1150, 200), 3.8)
    with pm.Model() as model:
        log_sds = np.sqrt(np.log1p(np.square([0.10, 0.11, 0.10])))
        proof, effect, trend = (pm.LogNormal(f"x{n}", -(x**2) / 2, x) for n, x in enumerate(log_sds))
        pm.Deterministic("g", proof * load - effect * trend * pm.Gumbel("q", *traffic.natural))
    assert float(reliability(model, "g", method="form")["beta"]) == pytest.approx(3.8, abs=0.005)
    published = [load_without_credit(Prior("gumbel", 1.15, 1.15 * 0.023), beta) for beta in (3.4, 4.0)]
    assert published == pytest.approx([2.10, 2.34], abs=0.006)
