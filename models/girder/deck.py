"""The parameters of the deck and its loads."""

from kaburi.inference.errors import InputError
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.loads.parameters import Rated
from kaburi.models.common.parameters.declaration import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Range,
    assumed,
    derived,
    lognormal,
    normal,
    number,
    optional,
    paper,
    uncertain,
    whole,
)
from kaburi.models.girder import grillage

MOMENT = "kN*m"
_FOR_THE_GRILLAGE = (
    *("span", "girders", "girder", "section_position", "joint_width", "pavement_thickness", "kerb_width"),
    *("kerb_weight", "cross_beams", "cross_beam_width", "torsion"),
)


class DeckParameters(Rated, Model):
    span = number("Span, simply supported", "m", Range(3, 80), paper("22.3 m", "table 1"), essential=True)
    girders = whole("Girders in the deck", "", Range(1, 30), paper(6, "table 1"), essential=True)
    girder = optional(
        whole("The girder assessed, counted from one edge", "", Range(1, 30), paper(None, "the last: G6"))
    )
    section_position = number(
        "Position of the section assessed, as a share of the span",
        "",
        Range(0.02, 0.98),
        paper(0.25, "section 5"),
        essential=True,
        ends=(0.5, 0.25),
    )
    girder_depth = number("Depth of a girder", "mm", POSITIVE, paper("1000 mm", "table 1"), essential=True)
    flange_width = number("Width of a girder’s flange", "mm", POSITIVE, paper("900 mm", "table 1"))
    flange_thickness = number("Thickness of the flange", "mm", POSITIVE, paper("160 mm", "table 1"))
    joint_width = number(
        "Width of the joint between flanges, which adds weight but no strength",
        "mm",
        NON_NEGATIVE,
        paper("240 mm", "table 1"),
    )
    pavement_thickness = number("Thickness of the pavement", "mm", NON_NEGATIVE, paper("80 mm", "table 1"))
    web_width = number(
        "Mean width of the web", "mm", POSITIVE, assumed("220 mm", "a 160 mm web with its bottom bulb")
    )
    kerb_width = number("Width of each kerb", "mm", NON_NEGATIVE, assumed("400 mm", "a road of two lanes"))
    kerb_weight = number(
        "Weight of each kerb and railing", "kN/m", NON_NEGATIVE, assumed("4 kN/m", "a steel railing")
    )
    cross_beams = whole(
        "Number of intermediate cross beams", "", Range(0, 20), assumed(3, "one at each quarter point")
    )
    cross_beam_width = number("Width of a cross beam", "mm", POSITIVE, assumed("200 mm", "usual"))
    torsion = number(
        "Share of the torsional stiffness that is used in the grillage analysis",
        "",
        PROBABILITY,
        paper(1.0, "section 4.1: gross section"),
    )
    dead_moment = optional(
        number("Dead load's moment at the section", MOMENT, NON_NEGATIVE, derived(None, "from the grillage"))
    )
    live_moment = optional(
        number(
            "Live load's moment, with impact",
            MOMENT,
            POSITIVE,
            derived(None, "from the vehicle or the grillage"),
        )
    )
    dead_load_factor = uncertain(
        "Ratio of the true to the nominal dead load",
        "",
        POSITIVE,
        paper(1.0, "section 4.1"),
        field=assumed(normal(1.0, 0.05), "overlays and sizes as built"),
    )
    live_load_factor = uncertain(
        "Ratio of the mean to the nominal live load",
        "",
        POSITIVE,
        assumed(1.0, "section 4.1 gives only the scatter"),
        field=assumed(lognormal(1.0, 0.1), "the site's traffic and the grillage's error"),
    )
    live_load_cov = number(
        "Scatter (cov) of the live load, which is normally distributed",
        "",
        Range(0.01, 1),
        paper(0.166, "section 4.1"),
    )

    def check(self) -> None:
        self.check_rating()
        if (self.girder or 1) > self.girders:
            raise InputError(
                f"parameter 'girder': the deck has {self.girders} girders. Give 1 to that number."
            )
        if self.flange_thickness >= self.girder_depth:
            raise InputError("parameter 'flange_thickness': it must be less than girder_depth. Check both.")
        if self.web_width > self.flange_width:
            raise InputError("parameter 'web_width': it can't exceed flange_width. Check both.")
        if not self.own_moments and self.deck().width <= 2e-3 * self.kerb_width:
            raise InputError(
                "parameter 'kerb_width': the two kerbs leave no road. Narrow them, or add girders."
            )

    def unused(self, survey: Survey) -> dict[str, str]:
        for_vehicle = ("span", "section_position") if self.axle_loads else ()
        for_loads = [name for name in _FOR_THE_GRILLAGE if self.own_moments and name not in for_vehicle]
        return (
            super().unused(survey)
            | self.unused_in_rating()
            | dict.fromkeys(for_loads, "both moments are given")
        )

    def vehicle_effects(self) -> dict[str, float]:
        return self.effects_at(self.section_position)

    @property
    def given_live_moment(self) -> float | None:
        """The study's own, or else its vehicle's."""
        return self.live_moment or (
            self.overload * self.vehicle_effects()["bending"] if self.axle_loads else None
        )

    @property
    def has_clock(self) -> bool:
        return False

    @property
    def own_moments(self) -> bool:
        return self.dead_moment is not None and (self.has_clock or self.given_live_moment is not None)

    def deck(self) -> grillage.Deck:
        return grillage.Deck(
            span=self.span,
            girders=self.girders,
            depth=self.girder_depth / 1000,
            flange_width=self.flange_width / 1000,
            flange_thickness=self.flange_thickness / 1000,
            web_width=self.web_width / 1000,
            joint_width=self.joint_width / 1000,
            pavement=self.pavement_thickness / 1000,
            kerb_width=self.kerb_width / 1000,
            kerb_weight=self.kerb_weight,
            cross_beams=self.cross_beams,
            cross_beam_width=self.cross_beam_width / 1000,
            torsion=self.torsion,
        )

    def nominal_moments(self) -> tuple[float, float]:
        """Of the dead and the live load, in kN·m: the study's own, or else the grillage's."""
        if self.own_moments:
            return self.dead_moment or 0.0, self.given_live_moment or 0.0
        dead, live = grillage.moments(self.deck(), (self.girder or self.girders) - 1, self.section_position)
        return dead if self.dead_moment is None else self.dead_moment, self.given_live_moment or live
