"""All 15 α vectors of the paper's section, beside Pystra: python benchmarks/beam.py.

Pystra has no inverse FORM. It is handed each design value R* and runs one FORM with finite differences, on
the same section compiled by Numba, so neither the search for R* nor a slow section counts against it.
"""

import numpy as np
import pystra
import pytensor
import pytensor.tensor as pt
from timing import best_time, machine, timed

from kaburi.inference import design_value
from kaburi.models import Beam
from kaburi.models.beam.factors import marginals, section_model
from kaburi.models.beam.physics import VARIABLES, CrossSection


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
