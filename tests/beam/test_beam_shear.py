"""Shear against structuralcodes, real tests and quadrature, and T-sections against concreteproperties."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

from kaburi.inference import InputError, simulator
from kaburi.models import Beam
from kaburi.studies import read

FIXED = {"eps0": 1.74e-3, "tan_theta": 0.34}  # E_s alone scatters, which neither strength feels


def gumbel(mean, cov=0.15):
    return {"dist": "gumbel", "mean": mean, "cov": cov}


MILL_LANE = {
    "width": "1800 mm",
    "effective_depth": "950 mm",
    "bar_area": "6434 mm^2",
    "section_loss": 0,
    "fc": {"dist": "lognormal", "mean": "34 MPa", "cov": 0.15},
    "fy": {"dist": "lognormal", "mean": "460 MPa", "cov": 0.06},
    "dead_moment": {"dist": "normal", "mean": "620 kN*m", "cov": 0.07},
    "live_moment": gumbel("520 kN*m"),
    "target_beta": 3.7,
    "excess_scatter": 0,
}
LINKS = {
    "web_width": "400 mm",
    "link_area": "226.2 mm^2",
    "link_spacing": "250 mm",
    "link_fy": "300 MPa",
    "dead_shear": "177 kN",
    "live_shear": gumbel("190 kN"),
}


def median_of(name, beam, count=1):
    return float(np.median(simulator(beam.build(), [name]).sample(count, 1)[name]))


def web(b, d, bars, links, spacing, fyw, fc, preset="paper", **more):
    sizes = {"width": b, "effective_depth": d, "link_spacing": spacing}
    values = {name: f"{x} mm" for name, x in sizes.items()} | {"fc": f"{fc} MPa", "link_fy": f"{fyw} MPa"}
    return Beam(preset, bar_area=f"{bars} mm^2", link_area=f"{links} mm^2", **values, **more)


def by_the_code(b, d, bars, links, spacing, fyw, fc):
    from structuralcodes.codes import ec2_2004

    truss = max(
        min(
            ec2_2004.VRds(links, spacing, 0.9 * d, angle, fyw, gamma_s=1),
            ec2_2004.VRdmax(b, 0.9 * d, fc, angle, 0, b * d, fc),
        )
        for angle in np.linspace(21.802, 45, 400)
    )
    return max(truss, ec2_2004.VRdc(fc, d, bars, b, 0, b * d, fc, gamma_c=1)) / 1e3


def test_the_rule_is_that_of_structuralcodes():
    rng = np.random.default_rng(1)
    for _ in range(12):
        b, d, fc = rng.uniform(150, 600), rng.uniform(160, 1500), rng.uniform(15, 70)
        sizes = b, d, b * d * 10 ** rng.uniform(-3, -1.5), 150 * b * 10 ** rng.uniform(-4, -1.4), 150, 450, fc
        assert median_of("shear_resistance", web(*sizes)) == pytest.approx(by_the_code(*sizes), rel=0.002)


@pytest.mark.parametrize(("links", "loss", "force"), [(226.2, 0, 580.2), (226.2, 0.45, 385.3), (0, 0, 385.3)])
def test_the_greater_of_the_two_rules_holds(links, loss, force):
    beam = web(400, 950, 6434, links, 250, 300, 34, link_loss=loss)
    assert median_of("shear_resistance", beam) == pytest.approx(force, abs=0.1)


def test_a_load_near_the_support_arches():
    sizes = 400, 950, 6434, 226.2, 250, 300, 34
    found = [median_of("shear_resistance", web(*sizes, shear_span=f"{a} mm")) for a in (3000, 1425, 300)]
    assert found == pytest.approx(580.2 * np.array([1, 4 / 3, 2]), rel=1e-3)


def test_the_error_of_the_rule_holds_on_series_left_out(real_data):
    beams = pd.read_csv(real_data / "shear_sound_beams.csv")
    rows = beams.assign(d=beams["z_mm"] / 0.9)[
        ["bw_mm", "d", "As_mm2", "Asw_mm2", "s_mm", "fyw_MPa", "fc_MPa"]
    ]
    logs = np.log(beams["V_kN"] / [by_the_code(*row) for row in rows.values])

    def fitted(logs):
        centre = logs.groupby(beams["series"]).mean().mean()
        return centre, np.sqrt(((logs - centre) ** 2).mean())

    scores = []
    for _, out in logs.groupby(beams["series"]):
        centre, spread = fitted(logs.drop(out.index))
        scores += list((out - centre) / spread)
    inside = np.mean(np.abs(scores) < 1.645)
    print(f"{inside:.1%} inside, {np.mean(np.less(scores, -1.645)):.1%} below", fitted(logs))
    assert 0.8 <= inside <= 0.95 and fitted(logs)[1] < 0.3
    assert Beam().shear_ratio.natural == pytest.approx(fitted(logs), abs=0.01)


@pytest.mark.validate
def test_corroded_links_against_their_own_controls(real_data):
    beams = pd.read_csv(real_data / "shear_corroded_beams.csv")

    def log_ratio(x):
        sizes = (
            x.b_mm,
            x.d_mm,
            x.rho_l_pct * x.b_mm * x.d_mm / 100,
            x.rho_w_pct * x.b_mm,
            100,
            x.fyw_MPa,
            x.fc_MPa,
        )
        losses = {"link_loss": x.loss_stirrup_pct / 100, "section_loss": x.loss_long_pct / 100}
        beam = web(*sizes, "field", shear_ratio=1, shear_span=f"{x.a_over_d * x.d_mm} mm", **losses)
        return np.log(x.V_kN / median_of("shear_resistance", beam))

    beams["log"] = beams.apply(log_ratio, axis=1)
    sound = beams["loss_stirrup_pct"] + beams["loss_long_pct"] == 0
    controls = beams[sound].groupby(["series", "a_over_d"])["log"].mean().rename("control")
    corroded = beams[~sound].join(controls, on=["series", "a_over_d"]).dropna()
    scores = (corroded["log"] - corroded["control"]) / Beam().shear_ratio.natural[1]
    by_loss = np.exp(0.24 * scores).groupby(pd.cut(corroded["loss_stirrup_pct"], [-1, 10, 20, 40, 100]))
    print(by_loss.agg(["size", "median"]), np.mean(abs(scores) < 1.645), np.mean(scores < -1.645))
    assert 0.8 <= np.mean(abs(scores) < 1.645) <= 0.95 and np.mean(scores < -1.645) <= 0.05


def shear_pf(factor=1.0, proof=None):
    """Of the sound web, whose links yield: a lognormal strength against a Gumbel load."""
    scores = np.linspace(-9, 9, 4001)
    spare, weights = 1.37 * 580.2 * np.exp(0.24 * scores) - 177, special.softmax(-(scores**2) / 2)
    if proof:
        weights = weights * stats.logistic.cdf(spare - proof, scale=0.04 * (proof + 177) * 3**0.5 / np.pi)
    scale = 0.15 * 190 * 6**0.5 / np.pi
    pf = stats.gumbel_r.sf(spare / factor, 190 - np.euler_gamma * scale, scale)
    return np.average(pf, weights=weights), 1 - weights.sum()


@pytest.fixture(scope="module")
def sheared():
    return Beam(**MILL_LANE | LINKS, proof_load_cost=0.01).assess(seed=1)


def test_shear_governs_and_each_mode_has_its_own_beta(sheared):
    modes, alone = sheared.summary["modes"], Beam(**MILL_LANE).assess(seed=1)
    assert modes["shear"]["p_failure"] == pytest.approx(shear_pf()[0], rel=0.15)
    assert modes["bending"]["beta"] == pytest.approx(alone.headline.beta, abs=0.1)
    assert (
        modes["shear"]["p_failure"]
        <= sheared.headline.pf
        <= sum(x["p_failure"] for x in modes.values()) * 1.001
    )
    assert (
        "shear (which governs)" in sheared.headline.measure and sheared.analysis.decision.status == "misses"
    )
    assert not sheared.unchecked and "shear" in alone.unchecked[0]


def test_lost_links_leave_only_a_strict_load_limit(sheared):
    found = Beam(**MILL_LANE | LINKS, link_loss="45 %").assess(seed=1)
    assert found.headline.beta < sheared.headline.beta - 1 and "Limit the live load to" in found.advice.words


def test_one_percent_of_loss_costs_little():
    sound, slight = (Beam(**MILL_LANE | {"section_loss": x}).assess(seed=1) for x in (0, 0.01))
    assert 0 < sound.headline.beta - slight.headline.beta < 0.4 and slight.analysis.decision.status == "meets"


def test_the_rating_and_the_proof_load_match_quadrature(sheared):
    allowed, test = sheared.headline.allowed, sheared.summary["proof_load"]
    assert shear_pf(sheared.summary["rating"]["factor"])[0] == pytest.approx(allowed, rel=0.1)
    after, broken = shear_pf(proof=test["loads"]["shear"])
    assert list(test["loads"]) == ["shear"] and after == pytest.approx(0.8 * allowed, rel=0.1)
    assert test["p_fails_under_it"] == pytest.approx(broken, rel=0.1)
    # Against a restriction at 0.2, a new beam at 1 and a failure at 2000.
    saved = 0.2 + 2000 * shear_pf(0.7)[0] - broken - (1 - broken) * 2000 * after
    assert test["break_even_price"] == pytest.approx(saved, abs=0.04) and test["worth_its_price"]


@pytest.mark.validate
def test_the_proof_load_once_survived_meets_the_target(sheared):
    load = read(
        pd.DataFrame({"shear (kN)": [sheared.summary["proof_load"]["loads"]["shear"]]}), "survived_shear"
    )
    found = sheared.model.assess(load, seed=1)
    assert found.headline.pf == pytest.approx(0.8 * found.headline.allowed, rel=0.2)


def test_g_follows_an_intervention_on_the_shear_resistance():
    model = pm.do(Beam(**MILL_LANE | LINKS).build(), {"shear_resistance": 100.0})
    assert (simulator(model, ["g"]).sample(20, 1)["g"] < 0).all()


def test_forgotten_links_condemn_no_beam():
    loads = {name: x for name, x in LINKS.items() if "link" not in name}
    unknown, none = (
        Beam(**MILL_LANE | loads, **x).assess(seed=1).analysis.decision for x in ({}, {"link_area": 0})
    )
    assert (unknown.status, unknown.advice, none.status) == ("undecided", None, "misses")


def test_links_corrode_first():
    attack = {"preset": "paper", "design_cover": "40 mm", "cover_error": "0 mm", "bar_diameter": "32 mm"}
    attack |= {"surface_chloride": "6 kg/m^3", "critical_chloride": "1.2 kg/m^3", "diffusion": "20 mm^2/yr"}
    attack |= dict.fromkeys(("rate_before_cracking", "rate_after_cracking"), "10 mg/cm^2/yr")
    beam = Beam(**MILL_LANE | LINKS, annual_live_moment=gumbel("520 kN*m"), service_life=60, chloride=attack)
    found = simulator(beam.build(), ["loss_by_age", "link_loss_by_age"]).sample(1, 1)
    for name, cover, size in (("loss_by_age", 40, 32), ("link_loss_by_age", 28, 12)):
        years = np.maximum(np.arange(1, 61) - (cover / (2 * special.erfcinv(0.2))) ** 2 / 20, 0)
        assert found[name][0, :, 0] == pytest.approx(10 * years / (785 * size / 4), rel=0.01, abs=1e-4)


def by_concreteproperties(b, bw, flange, d, bars, top, fc, fy):
    """The greatest of its ultimate moments, over a range of top strains."""
    from concreteproperties import stress_strain_profile as profiles
    from concreteproperties.concrete_section import ConcreteSection
    from concreteproperties.material import Concrete, SteelBar
    from concreteproperties.pre import add_bar
    from sectionproperties.pre.library import rectangular_section

    def moment(last):
        x = np.array([*np.linspace(0, 1, 9), last])
        stresses = fc * np.where(x < 1, 2 * x - x**2, 1 - 0.34 * (x - 1))
        law = profiles.ConcreteUltimateProfile([-1e-3, *1.74e-3 * x], [0, *stresses], fc)
        concrete = Concrete("", 0, profiles.ConcreteLinear(3e4), "k", law, 0)
        steel = SteelBar("", 0, profiles.SteelElasticPlastic(fy, 2e5, 1), "k")
        shape = rectangular_section(flange, b, concrete).shift_section(-b / 2, -flange)
        shape += rectangular_section(d + 150 - flange, bw, concrete).shift_section(-bw / 2, -d - 150)
        for area, depth in ((bars, d), (top, 50))[: 1 + bool(top)]:
            shape = add_bar(shape, area, steel, 0, -depth)
        return ConcreteSection(shape).ultimate_bending_capacity().m_x / 1e6

    return max(map(moment, (1.1, 1.25, 1.5, 1.8, 2.1)))


@pytest.mark.validate
@pytest.mark.parametrize(
    "sizes",
    [
        (1800, 400, 180, 950, 6434, 800, 34, 460),  # in the flange
        (700, 250, 90, 700, 6000, 0, 25, 450),  # in the web
        (700, 250, 90, 700, 6000, 1200, 25, 450),
        (500, 220, 80, 500, 9000, 0, 20, 500),  # the bars never yield
        (300, 300, 100, 500, 3500, 1000, 28, 400),  # a rectangle with top bars
    ],
)
def test_a_flanged_section_has_the_moment_of_concreteproperties(sizes):
    names = (
        "width",
        "web_width",
        "flange_thickness",
        "effective_depth",
        "bar_area",
        "top_bar_area",
        "fc",
        "fy",
    )
    units = ["mm"] * 4 + ["mm^2"] * 2 + ["MPa"] * 2
    values = {name: f"{x} {unit}" for name, x, unit in zip(names, sizes, units, strict=True)}
    beam = Beam("paper", **values, **FIXED, Es={"dist": "lognormal", "mean": "200 GPa", "cov": 1e-4})
    print(found := median_of("resistance", beam), expected := by_concreteproperties(*sizes))
    assert found == pytest.approx(expected, rel=0.015)


def test_a_flange_that_holds_the_compression_makes_a_rectangle():
    def moment(**shape):
        return median_of("resistance", Beam("paper", **MILL_LANE, **shape), 200)

    assert moment(web_width="400 mm", flange_thickness="200 mm") == pytest.approx(moment(), rel=1e-3)
    assert moment(web_width="400 mm", flange_thickness="25 mm") < 0.98 * moment()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"web_width": "2 m"}, "exceeds width"),
        ({"flange_thickness": "1 m"}, "reaches the bars"),
        ({"web_width": None, "flange_thickness": "200 mm"}, "State web_width"),
        ({"top_bar_area": "500 mm^2", "top_bar_depth": "1 m"}, "top_bar_depth"),
        ({"link_spacing": None}, "link_spacing"),
        ({"link_spacing": "2.5 m"}, "could pass between"),
        ({"link_area": "226 cm^2"}, "would fill"),
        ({"axle_loads": ["100 kN"]}, "State span"),
        ({"axle_loads": ["100 kN"] * 2, "span": "14 m"}, "axle_spacings"),
        ({"nominal_moment_resistance": "2000 kN*m"}, "resistance_factor"),
    ],
)
def test_what_cannot_be_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        Beam(**MILL_LANE | LINKS | values)
