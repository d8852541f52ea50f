"""All 15 α vectors of the paper's section, beside Pystra: python benchmarks/beam.py.

Then a whole study with shear, a vehicle's rating and a proof load, beside the same beam in bending alone.

Pystra has no inverse FORM. It is handed each design value R* and runs one FORM with finite differences, on
the same section compiled by Numba, so neither the search for R* nor a slow section counts against it.
"""

import time

import numpy as np
import pystra
import pytensor
import pytensor.tensor as pt
from timing import best_time, machine, timed

from kaburi.inference import design_value
from kaburi.models import Beam
from kaburi.models.beam.factors import marginals, section_model
from kaburi.models.beam.physics import VARIABLES, CrossSection
from kaburi.studies import run

BENDING = {
    "width": "1800 mm",
    "effective_depth": "950 mm",
    "bar_area": "5000 mm^2",
    "section_loss": "2 %",
    "fc": {"dist": "lognormal", "mean": "34 MPa", "cov": 0.15},
    "fy": {"dist": "lognormal", "mean": "460 MPa", "cov": 0.06},
    "dead_moment": {"dist": "normal", "mean": "620 kN*m", "cov": 0.07},
    "target_beta": 3.7,
}
TRAFFIC = {"dist": "gumbel", "mean": "520 kN*m", "cov": 0.15}
SHEAR = {
    "web_width": "400 mm",
    "link_area": "226 mm^2",
    "link_spacing": "250 mm",
    "link_fy": "300 MPa",
    "dead_shear": "177 kN",
    "live_shear": {"dist": "gumbel", "mean": "190 kN", "cov": 0.15},
    "span": "14 m",
    "axle_loads": ["60 kN", "110 kN", "110 kN"],
    "axle_spacings": ["4 m", "1.3 m"],
    "vehicle_share": 0.45,
    "proof_load_cost": 0.05,
}
SALTED = {"design_cover": "65 mm", "bar_diameter": "32 mm"}
CLOCK = {"section_loss": 0, "span": "14 m", "age": 20, "service_life": 60, "chloride": SALTED}


def compiled_section(steel_ratio):
    inputs = [pt.dvector(name) for name in VARIABLES]
    section = pytensor.function(inputs, CrossSection(*inputs, steel_ratio).points(), mode="NUMBA")
    return lambda values: section(*(np.atleast_1d(values[name]) for name in VARIABLES)).reshape(15, -1)


def pystra_alphas(beam, section, design_values):
    model = pystra.StochasticModel()
    for name in VARIABLES:
        model.add_variable(pystra.Lognormal(name, *beam.material(name).moments()))
    alphas = []
    for entry, value in enumerate(design_values):
        margin = pystra.LimitState(lambda entry=entry, value=value, **x: section(x)[entry] / value - 1)
        alphas.append(-np.ravel(pystra.FORM(model, margin).run().alpha))
    return np.array(alphas)


def cpu_time(beam):
    """Of a whole run, once nothing is left to compile."""
    seconds = []
    for _ in range(4):
        start = time.process_time()
        run(beam, seed=1)
        seconds.append(time.process_time() - start)
    return min(seconds)


def both_modes():
    loads = {"No clock": {"live_moment": TRAFFIC}, "A clock": CLOCK | {"annual_live_moment": TRAFFIC}}
    for label, own in loads.items():
        alone, both = (cpu_time(Beam(**BENDING | own | more)) for more in ({}, SHEAR))
        print(f"{label}: bending {alone:.2f} s, with shear {both:.2f} s: {both / alone:.2f} times; at most 2")


def main():
    print(machine())
    beam = Beam("paper")
    first, found = timed(beam.factors)
    section, values = compiled_section(beam.steel_ratio), found["value"].to_numpy().ravel()
    gap = np.abs(pystra_alphas(beam, section, values) - found["alpha"].to_numpy().reshape(15, 5)).max()
    model = section_model(tuple(marginals(beam, None, beam.target_beta).values()), beam.steel_ratio)
    ours = best_time(lambda: design_value(model, "performance", beam.target_beta), 10)
    whole, theirs = best_time(beam.factors, 10), best_time(lambda: pystra_alphas(beam, section, values), 10)
    print(f"First call, with building and compiling the graph: {first:.2f} s")
    print(f"kaburi {1e3 * ours:.1f} ms, Pystra {1e3 * theirs:.1f} ms; the α differ by at most {gap:.4f}")
    print(f"With medians and partial factors too: {1e3 * whole:.1f} ms")


if __name__ == "__main__":
    main()
    both_modes()
