"""Random plausible structures with simulated readings, each with its true Pf from plain NumPy."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

from kaburi.inference import simulator
from kaburi.models import Beam, Carbonation, Chloride, Girder, Multistate
from kaburi.models.girder.kinds import LEVELS
from kaburi.studies import read

SPOTS = 200_000
FORMS = ("plain", "wide scatter", "two zones, unnamed", "two zones, named")


@dataclass
class Simulated:
    model: object
    frames: dict  # by kind
    pf: float  # of the worst zone

    def tables(self):
        return [read(frame, kind, model=self.model, simulated=True) for kind, frame in self.frames.items()]


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def zoning(form, count):
    """Which readings are of a far milder zone, and the column that says so."""
    mild = (np.arange(count) >= count // 3) & form.startswith("two")
    return mild, {"zone": np.where(mild, "mild", "harsh")} if form.endswith(" named") else {}


def covers(rng, mean, sd):
    return pd.DataFrame({"cover (mm)": rng.normal(mean, np.hypot(sd, 2), 12).clip(1).round()})


def carbonation(rng, form):
    age, design = int(rng.integers(20, 50)), int(rng.integers(25, 55))
    rate, log_sd = between(rng, 0.4, 5), 0.8 if form == "wide scatter" else rng.uniform(0.15, 0.35)
    mean, sd = design * rng.uniform(0.85, 1.1), design * rng.uniform(0.08, 0.2)
    mild, zone = zoning(form, 18)
    depths = rate * np.sqrt(age) * np.where(mild, 0.2, 1) * rng.lognormal(0, log_sd, 18) + rng.normal(
        0, 0.3, 18
    )
    frames = {
        "carbonation_depth": pd.DataFrame({"age (yr)": age, "depth (mm)": depths.clip(0).round(1), **zone}),
        "cover": covers(rng, mean, sd),
    }
    pf = stats.norm(mean, sd).cdf(rate * np.sqrt(age + 30) * rng.lognormal(0, log_sd, SPOTS)).mean()
    model = Carbonation(age=age, service_life=age + 30, design_cover=f"{design} mm", water_cement=0.55)
    return Simulated(model, frames, pf)


def chloride(rng, form):
    age, design, count = int(rng.integers(20, 45)), int(rng.integers(40, 90)), 9
    surface, diffusion = between(rng, 0.4, 15), between(rng, 3, 120)
    log_sd, mean = 1.2 if form == "wide scatter" else 0.35, design + rng.normal(0, 5)

    def spots(size):
        return surface * rng.lognormal(0, log_sd / 1.5, size), diffusion * rng.lognormal(0, log_sd, size)

    (mild, zone), depths, (at_surface, speed) = (
        zoning(form, count),
        np.array([[5], [15], [30], [50], [80]]),
        spots(count),
    )
    profile = 0.05 + at_surface * np.where(mild, 0.1, 1) * special.erfc(depths / 2 / np.sqrt(speed * age))
    seen = (profile * rng.lognormal(0, 0.06, profile.shape) + rng.normal(0, 0.02, profile.shape)).clip(0)
    cores = pd.DataFrame({"core": np.arange(count), "age (yr)": age, **zone}).loc[np.repeat(range(count), 5)]
    cores = cores.assign(
        **{"depth (mm)": np.tile(depths.ravel(), count), "chloride (kg/m^3)": seen.T.ravel()}
    )

    at_surface, speed = spots(SPOTS)
    reach = rng.normal(mean, 7, SPOTS) / 2 / special.erfcinv(np.clip(1.05 / at_surface, 0, 1 - 1e-9))
    before, after = (x * rng.lognormal(0, 0.59) * rng.lognormal(0, 0.59, SPOTS) for x in (0.85, 8.8))
    fails = reach**2 / speed + 10 / before + (0.1 * 785 * 19 / 4 - 10) / after
    model = Chloride(age=age, service_life=age + 40, design_cover=f"{design} mm", bar_diameter="19 mm")
    frames = {"chloride_profile": cores.reset_index(drop=True), "cover": covers(rng, mean, 7)}
    return Simulated(model, frames, np.mean(fails <= age + 40))


def beam(rng, form):
    fc, fy, area = between(rng, 18, 42), between(rng, 300, 460), int(between(rng, 1500, 4200))
    spread, (mild, zone) = 3 if form == "wide scatter" else 1, zoning(form, 12)
    cores = fc * np.where(mild, 1.7, 1) * rng.lognormal(0, np.hypot(0.12 * spread, 0.06), 12)
    bars = fy * rng.lognormal(0, np.hypot(0.045 * spread, 0.02), 8)
    force = area * fy * rng.lognormal(0, 0.045 * spread, SPOTS)
    lever = 700 - 0.53 * force / (400 * fc * rng.lognormal(0, 0.12 * spread, SPOTS))
    ratio = rng.lognormal(0, 0.085) * rng.lognormal(0, 0.085, SPOTS)
    room, scale = ratio * force * lever / 1e6 - rng.normal(150, 10.5, SPOTS), 22 * np.sqrt(6) / np.pi
    model = Beam(
        width="400 mm",
        effective_depth="700 mm",
        bar_area=f"{area} mm^2",
        section_loss=0,
        dead_moment={"dist": "normal", "mean": "150 kN*m", "cov": 0.07},
        live_moment={"dist": "gumbel", "mean": "110 kN*m", "cov": 0.2},
        target_beta=3.3,
    )
    frames = {
        "core_strength": pd.DataFrame({"strength (MPa)": cores.round(1), **zone}),
        "bar_test": pd.DataFrame({"yield_strength (MPa)": bars.round()}),
    }
    return Simulated(model, frames, stats.gumbel_r.sf(room, 110 - np.euler_gamma * scale, scale).mean())


def girder(rng, form):
    """Its truth is the product's own graph, drawn plainly with the wires' law known."""
    levels = rng.choice(LEVELS, 7, p=special.softmax(-rng.uniform(0, 3) * np.arange(5))).tolist()
    scale, stress = between(rng, 1400, 2300), np.array([1100, 1300, 1500, 1700, 1900])
    model = Girder(
        dead_moment="500 kN*m",
        live_moment=f"{between(rng, 200, 650):.0f} kN*m",
        girder_depth="1000 mm",
        concrete_strength="40 MPa",
        cable_depths=[f"{depth} mm" for depth in (620, 700, 780, 840, 880, 900, 900)],
        effective_prestress="900 MPa",
        cable_levels=levels,
        target_beta=3.1,
    )
    known = model.replace(weibull_scale=f"{scale} MPa", weibull_shape=10).build()
    drawn = simulator(known, ["resistance", "dead_load", "live_load"]).sample(8000, 1)
    pf = stats.norm.sf(
        drawn["resistance"][:, 0] - drawn["dead_load"], drawn["live_load"], 0.166 * drawn["live_load"]
    )
    broken = rng.binomial(30, stats.weibull_min.cdf(stress, 10, scale=scale))
    tests = pd.DataFrame({"stress (MPa)": stress, "tested": 30, "broken": broken})
    return Simulated(model, {"fracture_test": tests}, pf.mean())


def multistate(rng, form):
    states, horizon, grade = (
        ["I", "II", "III", "IV"],
        int(rng.integers(5, 30)),
        int(rng.choice([0, 0, 0, 1, 2])),
    )
    rates = between(rng, 0.003, 0.08) * rng.lognormal(0, 0.3, 3)
    generator = np.diag(rates, 1) - np.diag([*rates, 0])
    before = rng.integers(0, 3, 600)
    after = [rng.choice(4, p=row / row.sum()) for row in linalg.expm(5 * generator)[before].clip(0)]
    pairs = pd.DataFrame(
        {"before": np.take(states, before), "after": np.take(states, after), "interval (yr)": 5}
    )
    model = Multistate(states=states, horizon=horizon, present_grade=states[grade], plan=0, periods=0)
    return Simulated(model, {"condition_change": pairs}, linalg.expm(horizon * generator)[grade, 2:].sum())
