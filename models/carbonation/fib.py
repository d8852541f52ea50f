"""Carbonation by fib Bulletin 34: its parameters, and its depth in mm after so many years."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from kaburi.models.common.assessment.zoned import ZonedModel
from kaburi.models.common.graph.variables import Tensor, shared, variable
from kaburi.models.common.parameters.declaration import (
    ANY,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Default,
    Range,
    assumed,
    by_code,
    choice,
    derived,
    normal,
    uncertain,
)
from kaburi.models.common.parameters.mixes import (
    BINDERS,
    FIB,
    FIB_REFERENCE_AGE,
    Table,
    beyond_the_table,
    tabled,
)

_RESISTANCES: Table = {  # R⁻¹ in 10⁻¹¹ (m²/s)/(kg/m³)
    "portland": (3.1, 5.2, 6.8, 9.8, 13.4),
    "fly_ash": (0.3, 1.9, 2.4, 6.5, 8.3),
    "slag": (8.3, 16.9, 26.6, 44.3, 80.0),
}
_TO_MM2_A_YEAR = 1e-11 * 3.1536e13
_CO2_DENSITY = 101_325 * 0.04401 / 8.314  # kg·K/m³, of the pure gas at sea level
_DEPTHS = ("carbonation_depth",)


def co2_density(percent: Tensor, temperature: Tensor) -> Tensor:
    """C_s in kg/m³."""
    return percent / 100 * _CO2_DENSITY / temperature


def co2_prior(p: Any) -> Default:
    percent = 1 / co2_density(1.0, p.temperature.mean)
    return by_code(normal(f"{0.00082 * percent!r} %", f"{0.0001 * percent!r} %"), f"0.00082 kg/m³ of {FIB}")


def _resistance_prior(p: Any) -> Default:
    mean = tabled(_RESISTANCES, p.binder, p.water_cement.median)
    return by_code(normal(mean, min(0.69 * mean**0.78, mean)), FIB)


class FibParameters(ZonedModel):
    presets = ("field", "paper", "fib")

    binder = choice("Kind of binder (fib)", BINDERS, assumed("portland", "no more is known"))
    inverse_resistance = uncertain(
        "Inverse carbonation resistance R⁻¹ in the accelerated test, in 10⁻¹¹ (m²/s)/(kg/m³) (fib)",
        "",
        POSITIVE,
        derived(_resistance_prior, "from the mix"),
    )
    test_factor = uncertain(
        "k_t: ratio of the natural to the accelerated inverse carbonation resistance (fib)",
        "",
        POSITIVE,
        by_code(normal(1.25, 0.35), FIB),
    )
    test_error = uncertain(
        "ε_t: error term of the accelerated test, in (mm²/yr)/(kg/m³) (fib)",
        "",
        NON_NEGATIVE,
        by_code(normal(315.5, 48), FIB),
    )
    curing = uncertain(
        "Time of curing (fib)",
        "day",
        POSITIVE,
        assumed("7 day", "the code’s reference"),
        essential=True,
        ends=("1 day", "14 day"),
        settled_by=_DEPTHS,
    )
    curing_exponent = uncertain(
        "b_c: exponent of the curing factor (fib)", "", ANY, by_code(normal(-0.567, 0.024), FIB)
    )
    humidity = uncertain(
        "Mean relative humidity (fib)",
        "",
        Range(0, 1, open=True),
        assumed(0.7, "a temperate climate"),
        essential=True,
        ends=(0.55, 0.85),
        settled_by=_DEPTHS,
    )
    wet_days = uncertain(
        "ToW: time of wetness, the share of days with at least 2.5 mm of rain (fib)",
        "",
        PROBABILITY,
        assumed(0.2, "a temperate climate"),
    )
    driving_rain = uncertain(
        "p_SR: probability of driving rain on the face (fib)",
        "",
        PROBABILITY,
        assumed(0, "sheltered: the safe side"),
    )
    weather_exponent = uncertain(
        "b_w: exponent of the weather function (fib)", "", POSITIVE, by_code(normal(0.446, 0.163), FIB)
    )


OWN_PARAMETERS = tuple(name for name in FibParameters.parameters() if name not in ZonedModel.parameters())


class Fib:
    """x = √(2·k_e·k_c·(k_t·R⁻¹ + ε_t)·C_s·t)·(t₀/t)^w."""

    def __init__(self, p: Any, co2: Tensor, temperature: Tensor) -> None:
        self._own = own = {
            name: variable(name, getattr(p, name)) for name in OWN_PARAMETERS if name != "binder"
        }
        humid = ((1 - own["humidity"] ** 5) / (1 - 0.65**5)) ** 2.5
        self._factor = (
            2 * humid * (own["curing"] / 7) ** own["curing_exponent"] * co2_density(co2, temperature)
        )
        wetting = own["driving_rain"] * own["wet_days"]
        self.weather = (wetting > 0) * pt.maximum(wetting, 1e-12) ** own["weather_exponent"] / 2  # w
        self._ratios, logs = beyond_the_table(_RESISTANCES, p.binder)
        self._slopes = shared(np.diff(logs) / np.diff(self._ratios))
        self._at_own_ratio = self._log_resistance(shared(p.water_cement.median))

    def _log_resistance(self, ratio: Tensor) -> Tensor:
        return (pt.clip(ratio[..., None], self._ratios[:-1], self._ratios[1:]) * self._slopes).sum(axis=-1)

    def depth(self, water_cement: Tensor, age: Tensor) -> Tensor:
        """Another ratio than the structure's own scales R⁻¹ as the table does."""
        own = self._own
        inverse = own["inverse_resistance"] * pt.exp(self._log_resistance(water_cement) - self._at_own_ratio)
        natural = own["test_factor"] * inverse * _TO_MM2_A_YEAR + own["test_error"]
        return pt.sqrt(self._factor * natural * age) * (FIB_REFERENCE_AGE / age) ** self.weather
