"""The parameters of a beam's shear, and its loads in each mode of failure. None is in the paper."""

from typing import Any

from kaburi.inference.errors import InputError
from kaburi.models.beam.parameters import BeamParameters
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.loads.parameters import Rated
from kaburi.models.common.loads.rating import Loading
from kaburi.models.common.parameters.declaration import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Default,
    Range,
    assumed,
    by_code,
    calibrated,
    choice,
    derived,
    lognormal,
    number,
    optional,
    uncertain,
    with_cov,
)
from kaburi.models.common.parameters.priors import Prior

_OF_LINKS = ("link_spacing", "link_fy", "link_loss", "link_law")
_OF_SHEAR = ("shear_span", "shear_ratio", "concrete_shear_share", "dead_shear", "live_shear")
_LIVE = {"live_moment": ("bending", "kN*m"), "live_shear": ("shear", "kN")}
_TRAFFIC_COV = 0.15
_MOST_LINKS = 0.05  # of the web's area in plan
_NO_ERROR = "the code’s rule as it stands"


def _from_moment(p: Any, moment: Prior, family: str) -> Default:
    mean, sd = (f"{4 * x / p.span} kN" for x in moment.moments())
    value = {"dist": family, "mean": mean, "sd": sd} if moment.sd else mean
    return derived(value, "4M/span, as under an even load")


def _link_loss(p: Any) -> Default:
    return assumed(min(2 * p.section_loss.mean, 1.0), "twice the bars’, as links are thinner and lie outside")


class LoadedBeam(Rated, BeamParameters):
    span = number("Span, simply supported", "m", POSITIVE, assumed("10 m", "a short span"))
    link_area = optional(
        number(
            "A_sw: area of all legs of one link; 0 for none", "mm^2", NON_NEGATIVE, assumed(None, "unknown")
        )
    )
    link_spacing = optional(
        number("s: spacing of the links", "mm", Range(20, 5000), assumed(None, "no links"))
    )
    link_fy = uncertain(
        "Yield strength of the links",
        "MPa",
        Range(10, 5000),
        assumed(with_cov("lognormal", "300 MPa", 0.1), "links are often of mild steel"),
        essential=True,
        ends=(with_cov("lognormal", "250 MPa", 0.07), with_cov("lognormal", "540 MPa", 0.06)),
    )
    link_loss = uncertain(
        "Share of the links’ area lost to corrosion",
        "",
        PROBABILITY,
        assumed(_link_loss, "twice section_loss"),
        essential=True,
        ends=lambda p: (min(4 * p.section_loss.mean, 1.0), p.section_loss.mean),
    )
    link_law = choice(
        "Whether corrosion reduces the links’ force in the code’s formula, or their share of the strength",
        ("code", "share"),
        by_code("code", "EN 1992-1-1:2004"),
        field=assumed("share", "it follows 130 corroded beams of Fu and Feng more closely"),
    )
    shear_span = optional(
        number(
            "Shear span: the distance of a fixed point load from the support",
            "mm",
            POSITIVE,
            assumed(None, "slender"),
        )
    )
    shear_ratio = uncertain(
        "Model error in shear: the ratio of true to calculated shear strength",
        "",
        POSITIVE,
        assumed(1.0, _NO_ERROR),
        field=calibrated(lognormal(1.37, 0.24), "55 beams with links, each of their 18 series counted once"),
        share=0.6,
    )
    concrete_shear_share = number(
        "Model error of the shear formula for members without links, as a multiple of shear_ratio",
        "",
        Range(0.1, 2),
        assumed(1.0, _NO_ERROR),
        field=derived(0.81, "TNO’s mean of 1.137 and cov of 0.238, from a secondary source"),
    )
    dead_shear = uncertain(
        "Shear of the dead load at the support",
        "kN",
        NON_NEGATIVE,
        derived(lambda p: _from_moment(p, p.dead_moment, "normal"), "4M/span"),
        essential=True,
    )
    live_shear = uncertain(
        "Greatest shear of the live load in the period assessed; with a clock, in one year",
        "kN",
        NON_NEGATIVE,
        derived(lambda p: _from_moment(p, p.demand, "gumbel"), "from the vehicle, or else 4M/span"),
        essential=True,
    )
    nominal_shear_resistance = optional(
        number(
            "Nominal shear resistance R_n, for the AASHTO rating",
            "kN",
            POSITIVE,
            assumed(None, "none"),
            decides=True,
        )
    )

    def provenance(self, name: str) -> Default:
        if name in _LIVE and not self.stated(name) and self.axle_loads:
            self.check_vehicle()
            mode, unit = _LIVE[name]
            load = with_cov("gumbel", f"{self.overload * self.vehicle_effects()[mode]} {unit}", _TRAFFIC_COV)
            return assumed(load, "the overloaded vehicle’s effect, with a usual scatter")
        return super().provenance(name)

    def check(self) -> None:
        super().check()
        self.check_rating()
        if self.link_area and not self.link_spacing:
            raise InputError("parameter 'link_spacing': link_area is given without it. State it.")
        if self.link_spacing and self.link_area is None:
            raise InputError("parameter 'link_area': link_spacing is given without it. State it.")
        if (ratio := self.links_per_length / self.web) > _MOST_LINKS:
            raise InputError(
                f"parameter 'link_area': the links would fill {ratio:.0%} of the web. Check it, link_spacing "
                "and their units."
            )
        if self.link_area and (self.link_spacing or 0) > self.effective_depth.median:
            raise InputError(
                "parameter 'link_spacing': a shear crack could pass between links over d apart. Check its "
                "unit, or give link_area = 0."
            )
        if self.failure != "moment" and (self.has_shear or self.axle_loads or self.nominal_resistances):
            raise InputError("parameter 'failure': shear and ratings go with \"moment\". Remove them, or it.")
        if self.nominal_shear_resistance and not self.has_shear:
            raise InputError("parameter 'nominal_shear_resistance': state dead_shear and live_shear too.")
        if self.shear_span and self.axle_loads:
            raise InputError(
                "parameter 'shear_span': it is for a fixed load, but a vehicle moves. Remove it."
            )

    def unused(self, survey: Survey) -> dict[str, str]:
        found = super().unused(survey) | self.unused_in_rating()
        if not self.link_area:
            found |= dict.fromkeys(_OF_LINKS, "there are no links")
        if not self.has_shear:
            found |= dict.fromkeys(_OF_SHEAR, "no links or shear forces are stated")
        if not (self.has_shear or self.flange_thickness):
            found["web_width"] = "neither flange_thickness nor links are stated"
        if not (
            self.axle_loads or (self.has_shear and not all(map(self.stated, ("dead_shear", "live_shear"))))
        ):
            found["span"] = "no load is worked out from it"
        if self.links_corroded:
            found.pop("pitting", None)
        if self.failure == "moment":  # a proof load is sized with it
            found.pop("survived_load_error", None)
        return found

    def open_defaults(self, survey: Survey) -> dict[str, tuple[Any, Any] | None]:
        found = super().open_defaults(survey)
        known = [*["dead_shear"] * self.stated("span"), *["link_loss"] * (not self.corroded)]
        found = {
            name: x
            for name, x in found.items()
            if name not in known and not (name in _LIVE and self.axle_loads)
        }
        if (
            self.has_shear
            and not self.web_width
            and self.width.median > self.effective_depth.median
            and self.link_area
        ):
            # So wide a member with links is more likely a T whose web was left out.
            found["web_width"] = (f"{max(self.effective_depth.median / 3, 20)} mm", None)
        return found

    @property
    def has_shear(self) -> bool:
        return self.link_area is not None or self.stated("dead_shear") or self.stated("live_shear")

    @property
    def modes(self) -> tuple[str, ...]:
        return ("bending", "shear") if self.has_shear else ("bending",)

    @property
    def links_per_length(self) -> float:
        return self.link_area / self.link_spacing if self.link_area and self.link_spacing else 0.0

    @property
    def links_corroded(self) -> bool:
        return bool(self.link_area and self.link_loss.mean)

    @property
    def dead_loads(self) -> dict[str, Prior]:
        return {"bending": self.dead_moment, "shear": self.dead_shear}

    @property
    def loadings(self) -> dict[str, Loading]:
        live = {"bending": self.demand, "shear": self.live_shear}
        return {mode: Loading(self.dead_loads[mode].mean, live[mode]) for mode in self.modes}

    @property
    def nominal_resistances(self) -> dict[str, float]:
        shear = {"shear": self.nominal_shear_resistance} if self.nominal_shear_resistance else {}
        return super().nominal_resistances | shear
