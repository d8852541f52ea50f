"""Carbonation depth, by the paper's equations 9 to 11. Depths are in mm and ages in years."""

import math

import pytensor.tensor as pt

from kaburi.models.common.graph.variables import Tensor

WEEKS_A_YEAR = 365.25 / 7
# The water–cement ratio at which each formula's depth falls to zero.
LEAST_RATIO = {
    "uomoto": (math.sqrt(44.6**2 + 4 * 2.39 * 3980) - 44.6) / (2 * 2.39) / 100,
    "kishitani": 1.76 / 4.6,
    "fib": 0.0,
}


def uomoto(water_cement: Tensor, co2: Tensor, temperature: Tensor, age: Tensor) -> Tensor:
    """Eq. 9, with CO₂ in % and the temperature in K."""
    percent = 100 * water_cement
    mix = (2.39 * percent**2 + 44.6 * percent - 3980) * 1e-4
    air = (2.804 - 0.847 * pt.log10(co2)) * pt.exp(8.748 - 2563 / temperature)
    return air * mix * pt.sqrt(co2 * age * WEEKS_A_YEAR)


def kishitani(
    water_cement: Tensor, environment: Tensor, finish: Tensor, cement: Tensor, age: Tensor
) -> Tensor:
    """Eq. 11, with α for the ``environment``, λ for the ``finish`` and R for the ``cement``."""
    dense = (4.6 * water_cement - 1.76) / math.sqrt(7.2)
    porous = (water_cement - 0.25) / pt.sqrt(0.3 * (1.15 + 3 * water_cement))
    return 10 * environment * finish * cement * pt.switch(water_cement <= 0.6, dense, porous) * pt.sqrt(age)


def growth(age: Tensor, reference_age: Tensor, exponent: Tensor) -> Tensor:
    """Depth at ``age`` over that at ``reference_age``. Both formulas have an exponent of ½."""
    return (age / reference_age) ** exponent


def arrival_age(reach: Tensor, depth: Tensor, reference_age: Tensor, exponent: Tensor) -> Tensor:
    """Eq. 3 solved for time: when a front that is ``depth`` deep at ``reference_age`` gets to ``reach``."""
    return reference_age * pt.exp(pt.minimum(pt.log(pt.maximum(reach, 1e-9) / depth) / exponent, 10))
