"""The mix and the exposure, and the priors that the codes and marine surveys take from them."""

import math
import re
from collections.abc import Mapping
from typing import Any

from kaburi.inference.errors import InputError
from kaburi.models.common.assessment.zoned import ZonedModel
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.parameters.declaration import (
    POSITIVE,
    Default,
    Parameter,
    Range,
    assumed,
    by_code,
    calibrated,
    choice,
    derived,
    lognormal,
    normal,
    number,
    optional,
    several,
    uncertain,
    with_cov,
)
from kaburi.models.common.parameters.mixes import BINDERS, FIB, Table, outside_the_table, tabled

LIFE365 = "Life-365"
CODES = ("fib", "life365")
MARINE = "a compilation of 376 marine surface chlorides"
SURVEY_AGE = 10  # years
# By exposure. The compilation's geometric mean from age 3 on, in % of concrete, and its log sd over spots.
_MARINE_SURFACE = {"splash": 0.32, "tidal": 0.91, "submerged": 0.60}
_MARINE_LOG_SD = 0.6
# Life-365's greatest surface chloride in % of concrete, and the years that it takes to build up.
_LIFE365_SURFACE = {"splash": (1.0, 10), "tidal": (0.8, 1), "coast_800m": (0.6, 15), "coast_1500m": (0.6, 30)}
EXPOSURES = tuple(_MARINE_SURFACE | _LIFE365_SURFACE)
_FIB_DIFFUSION: Table = {  # 10⁻¹² m²/s
    "portland": (8.9, 10.0, 15.8, 19.7, 25.0),
    "fly_ash": (5.6, 6.9, 9.0, 10.9, 14.9),
    "slag": (1.4, 1.9, 2.8, 3.0, 3.4),
}
_FIB_AGEING = {
    "portland": (0.30, 0.12),
    "fly_ash": (0.60, 0.15),
    "slag": (0.45, 0.20),
    "in air": (0.65, 0.12),
}
_FIB_CONVECTION = {"dist": "beta", "mean": "8.9 mm", "sd": "5.6 mm", "lower": "0 mm", "upper": "50 mm"}
FIB_CRITICAL = {"dist": "beta", "mean": "0.6 %", "sd": "0.15 %", "lower": "0.2 %", "upper": "2 %"}
_PERCENT = re.compile(r"\s*([-+.\deE]+)\s*%\s*(?:of\s+(\w+))?\s*")
_AIR = Range(223, 333)


def _binder(p: Any) -> Default:
    for name, least in (("slag", 0.35), ("fly_ash", 0.15)):
        if p.stated(name) and getattr(p, name) >= least:
            return derived(name, f"at least {least:.0%} of it")
    return assumed("portland", "no more is known")


def _share(name: str, usual: float, highest: float) -> Parameter[float]:
    def default(p: Any) -> Default:
        blended = p.stated("binder") and p.binder == name
        return assumed(usual, "usual for that binder") if blended else assumed(0, "none")

    label = name.replace("_", " ").capitalize()
    return number(
        f"{label}, as a share of the binder", "", Range(0, highest), derived(default, "from binder")
    )


def _exposure(p: Any) -> Default:
    own = (p.zone or "").casefold()
    return derived(own, "the zone’s name") if own in EXPOSURES else assumed(None, "not known")


def _life365_surface(p: Any) -> tuple[float, int]:
    return _LIFE365_SURFACE.get(
        "tidal" if p.exposure == "submerged" else p.exposure, _LIFE365_SURFACE["splash"]
    )


class MixParameters(ZonedModel):
    presets = ("field", "paper", *CODES)

    water_binder = number(
        "Water–binder ratio, by mass",
        "",
        Range(0.2, 1.2),
        assumed(0.45, "a usual marine mix"),
        essential=True,
        ends=(0.6, 0.4),
        settled_by=("chloride_profile",),
    )
    binder = choice("Kind of binder", BINDERS, derived(_binder, "from fly_ash and slag, else Portland"))
    fly_ash = _share("fly_ash", 0.25, 0.5)
    slag = _share("slag", 0.7, 0.7)
    silica_fume = number("Silica fume, as a share of the binder", "", Range(0, 0.15), assumed(0, "none"))
    cement_content = number(
        "Binder content, used to convert chloride given in % by mass of binder",
        "kg/m^3",
        Range(100, 1000),
        assumed("350 kg/m^3", "usual"),
    )
    concrete_density = number(
        "Density of the concrete, used to convert chloride given in % by mass of concrete",
        "kg/m^3",
        Range(1000, 4000),
        assumed("2350 kg/m^3", "usual"),
    )
    exposure = optional(
        choice("Exposure", EXPOSURES, derived(_exposure, "a zone of that name, else not known"))
    )
    temperature = uncertain(
        "Mean temperature",
        "K",
        _AIR,
        assumed("15 degC", "a temperate coast"),
        essential=True,
        ends=("28 degC", "7 degC"),
        settled_by=("chloride_profile",),
    )
    temperature_effect = uncertain(
        "b_e: temperature coefficient of the diffusion coefficient (Arrhenius)",
        "K",
        POSITIVE,
        by_code(normal("4800 K", "700 K"), FIB),
    )
    monthly_temperature = several(
        number("Mean temperature of each month", "K", _AIR, derived([], "temperature in every month"))
    )
    convection_depth = uncertain(
        "Δx: depth of the convection zone, in which chloride enters by wetting and drying",
        "mm",
        Range(0, 100),
        assumed("0 mm", "none"),
        codes={
            "fib": derived(
                lambda p: by_code(_FIB_CONVECTION if p.exposure == "splash" else "0 mm", FIB), "by exposure"
            )
        },
    )
    build_up = number(
        "Time over which the surface chloride builds up linearly to its maximum",
        "yr",
        Range(0, OLDEST),
        derived(lambda p: by_code(_life365_surface(p)[1], LIFE365), "by exposure"),
    )
    coating_life = number(
        "Years from construction for which a coating keeps all chloride out",
        "yr",
        Range(0, OLDEST),
        assumed(0, "no coating"),
    )

    def in_core_terms(self, parameter: Parameter[Any], value: Any) -> Any:
        """Chloride in % of binder or of concrete. A bare % is the code's own kind."""
        if not parameter.name.endswith("_chloride"):
            return value
        if isinstance(value, Mapping):
            ratios = ("cov", "log_sd", "share", "values")
            return {key: x if key in ratios else self.in_core_terms(parameter, x) for key, x in value.items()}
        if not (found := isinstance(value, str) and _PERCENT.fullmatch(value)):
            return value
        basis = found[2] or {"fib": "binder", "life365": "concrete"}.get(self.preset)
        if basis not in ("binder", "cement", "concrete"):
            raise InputError(
                f'parameter \'{parameter.name}\': % of what? Write "% of binder" or "% of concrete".'
            )
        mass = self.concrete_density if basis == "concrete" else self.cement_content
        try:
            return f"{float(found[1]) / 100 * mass!r} kg/m^3"
        except ValueError:
            return value  # the parser words the error

    def check(self) -> None:
        if len(self.monthly_temperature) not in (0, 12):
            raise InputError("parameter 'monthly_temperature': give twelve values, January first.")

    def cautions(self) -> tuple[str, ...]:
        if self.preset == "life365" and not self.stated("diffusion") and not 0.25 <= self.water_binder <= 0.6:
            return (f"water_binder ({self.water_binder:g}) is outside Life-365’s range, 0.25 to 0.6.",)
        from_table = self.preset == "fib" and not self.stated("diffusion")
        return outside_the_table("water_binder", self.binder, self.water_binder) if from_table else ()


def surface_prior(p: MixParameters) -> Default:
    if p.exposure in _MARINE_SURFACE:
        return calibrated(lognormal(f"{_MARINE_SURFACE[p.exposure]} % of concrete", _MARINE_LOG_SD), MARINE)
    return assumed(lognormal("9 kg/m^3", 0.9), "from sheltered faces to the splash zone")


def growth_prior(p: MixParameters) -> Default:
    if p.stated("surface_chloride"):
        return derived(0, "a stated surface chloride holds for all ages")
    return calibrated({"dist": "beta", "mean": 0.29, "sd": 0.16}, f"25 series of {MARINE}")


def ageing_prior(p: Any) -> Default:
    if p.stated("diffusion") or not p.age:
        return derived(0, "a stated D holds for all ages, and without an age none is the safe side")
    return assumed({"dist": "beta", "mean": 0.2, "sd": 0.13}, "from none to that of a blended binder")


def reference_age(p: Any) -> Default:
    if p.exposure or p.stated("ageing_exponent") or p.stated("surface_exponent") or p.age < SURVEY_AGE:
        return assumed(SURVEY_AGE, "a usual age for a first survey")
    return derived(p.age, "today, as cores would show them")


def fib_diffusion(p: MixParameters) -> Default:
    mean = tabled(_FIB_DIFFUSION, p.binder, p.water_binder)
    return by_code(with_cov("lognormal", f"{mean * 1e-12!r} m^2/s", 0.2), f"D_RCM of {FIB}")


def fib_ageing(p: MixParameters) -> Default:
    mean, sd = _FIB_AGEING["in air" if (p.exposure or "").startswith("coast") else p.binder]
    return by_code({"dist": "beta", "mean": mean, "sd": sd}, FIB)


def life365_diffusion(p: MixParameters) -> Default:
    mean = 10 ** (-12.06 + 2.4 * p.water_binder) * math.exp(-16.5 * p.silica_fume)
    return by_code(with_cov("lognormal", f"{mean!r} m^2/s", 0.25), f"D₂₈ of {LIFE365}")


def life365_ageing(p: MixParameters) -> Default:
    mean = min(0.2 + 0.4 * (p.fly_ash / 0.5 + p.slag / 0.7), 0.6)
    return by_code(with_cov("beta", mean, 0.25), LIFE365)


def life365_surface(p: MixParameters) -> Default:
    return by_code(with_cov("lognormal", f"{_life365_surface(p)[0]} %", 0.3), LIFE365)


def life365_cover_error(p: Any) -> Default:
    return by_code(normal("0 mm", f"{0.08 * p.design_cover.mean!r} mm"), LIFE365)
