"""The girder model's parameters and where each default is from."""

import math
from typing import Any

import numpy as np
from scipy import stats

from kaburi.inference.errors import InputError
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.parameters.declaration import (
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Default,
    Parameter,
    Range,
    assumed,
    calibrated,
    choice,
    derived,
    excess_scatter,
    lognormal,
    normal,
    number,
    optional,
    paper,
    several,
    text,
    uncertain,
    whole,
)
from kaburi.models.common.parameters.targets import Targeted
from kaburi.models.girder.deck import DeckParameters
from kaburi.models.girder.kinds import LEVELS, WIRES
from kaburi.models.girder.physics import LEVEL_DEPTHS, leading
from kaburi.models.girder.pits import Pits

UNKNOWN = "unknown"
MOST_CABLES = 30
_MASS = "the only rising pattern with these six ahead that gives table 2's mass losses from table 3's"
_BY_GRADE = ("mass_loss", "worst_section_loss", "pit_step")
_BY_LEVEL = ("leading_grades", "other_grades")
_FOR_CORRODED_WIRES = (
    *(*_BY_GRADE, *_BY_LEVEL, "mass_loss_cov", "pits_per_wire", "section_loss_scatter", "pit_radius"),
    *("pit_length", "pit_shape_scatter", "strength_cov", "elongation_cov", "redistribution", "weibull_shape"),
    *("weibull_scale", "peak_weibull_shape", "peak_scale_ratio"),
)


_OF_STRANDS = {
    "wire_strength": "1860 MPa",
    "wire_modulus": "195 GPa",
    "effective_prestress": normal("1100 MPa", "55 MPa"),
}
_STRAND_FILL = 0.779
_WIRE_SIZES, _STRAND_SIZES = ("wires", "wire_diameter"), ("strand_diameter", "strand_area")


def _listed(description: str, unit: str, within: Range, default: Default, **options: Any) -> Parameter[Any]:
    return several(number(description, unit, within, default, **options))


def _each(unit: str, *values: float) -> list[str]:
    return [f"{value} {unit}" for value in values]


class GirderParameters(Targeted, DeckParameters):
    cable_depths = _listed(
        "Depth of each cable below the top, at the section",
        "mm",
        POSITIVE,
        assumed(_each("mm", 620, 700, 780, 840, 880, 900, 900), "the cables anchored on top rise first"),
        essential=True,
        ends=lambda p: tuple(
            _each("mm", *[share * p.girder_depth] * len(p.cable_depths)) for share in (0.6, 0.9)
        ),
    )
    cable_names = several(text("Names of the cables; by default C1, C2…", paper([], "table 4")))
    cable_levels = several(
        choice(
            "Deterioration level of each cable, where it is known for certain",
            [*(level.lower() for level in LEVELS), UNKNOWN],
            paper(["III", "IV", "II", "IV", "I", "sound", "sound"], "table 4"),
            field=assumed([], "all unknown until inspected"),
            essential=True,
            ends=lambda p: tuple([level] * len(p.cable_depths) for level in ("IV", "sound")),
            settled_by=("cable_inspection", "broken_wires"),
        )
    )
    grout = several(
        choice(
            "State of each cable’s grout; a single entry applies to all cables",
            ("full", "void", UNKNOWN),
            paper(["void"], "section 4.2: unbonded as inspected"),
            field=assumed([], "as the holes show it; full if every cable is sound"),
        )
    )
    pit_depth = uncertain(
        "Mean pit depth of a cable of unknown level, D_ave",
        "mm",
        POSITIVE,
        assumed(lognormal("0.012 mm", 1.5), "spans table 2, from sound to level IV"),
        share=0.3,
    )
    sound_pit_depth = number(
        "Pit depth below which a cable is sound",
        "mm",
        Range(0, LEVEL_DEPTHS[0], open=True),
        assumed("0.003 mm", "table 2 has no lower end"),
    )
    pit_depth_variation = number(
        "Log sd of the pit depth along one cable", "", Range(0.05, 2), assumed(0.15, "within one void")
    )
    judgement_error = number(
        "Error (log sd) of a pit depth as judged in an inspection hole",
        "",
        Range(0, 2),
        assumed(0.25, "rust hides the pits"),
        serves=("cable_inspection",),
    )
    break_detection = number(
        "Chance that a break in an examined wire is found",
        "",
        Range(0.01, 1),
        assumed(0.8, "a break may lie away from the opening"),
        serves=("broken_wires",),
    )
    fracture_progress = number(
        "Share of a cable’s eventual wire breaks that have already happened; 1 if no more will",
        "",
        Range(0.01, 1),
        assumed(0.1, "it differs widely between cables, and whole wires today earn little credit"),
        serves=("broken_wires", "survived_load"),
    )
    leading_grades = several(
        whole(
            "Corrosion grade of the wires that corrode first (1, 2, 5, 6, 9, 12), at cable levels I to IV",
            "",
            Range(1, 4),
            derived([1, 3, 4, 4], _MASS),
        )
    )
    other_grades = several(
        whole(
            "Corrosion grade of the cable’s other wires, at cable levels I to IV",
            "",
            Range(1, 4),
            derived([1, 1, 1, 3], "as above"),
        )
    )

    mass_loss = _listed(
        "Mean mass loss of a wire at corrosion grades 1 to 4",
        "%",
        Range(0, 30),
        paper(_each("%", 6, 8, 10, 14), "table 3"),
    )
    mass_loss_cov = number(
        "Scatter (cov) of the mass loss between wires", "", Range(0, 0.3), assumed(0.15, "lognormal")
    )
    pits_per_wire = whole("Number of pits on a corroded wire", "", Range(1, 1000), paper(40, "section 4.2"))
    worst_section_loss = _listed(
        "Median section loss at a wire's worst pit, grades 1 to 4",
        "%",
        Range(0, 80),
        derived(_each("%", 7.5, 12.5, 17.5, 22.5), "the middles of table 3's bands of 5%"),
    )
    section_loss_scatter = number(
        "Log sd of one pit's section loss", "", Range(0, 1), assumed(0.25, "keeps most wires in their band")
    )
    pit_step = _listed(
        "Median step height t of a pit, at corrosion grades 1 to 4",
        "mm",
        Range(0, 3, open=True),
        assumed(_each("mm", 0.05, 0.08, 0.11, 0.14), "in step with the section loss"),
    )
    pit_radius = number(
        "Median root radius of a pit, ρ", "mm", Range(0.05, 10), assumed("1 mm", "a round pit")
    )
    pit_length = number("Median length of a pit, L", "mm", POSITIVE, assumed("1 mm", "as its radius"))
    pit_shape_scatter = number(
        "Scatter (log sd) of a pit’s step height, root radius and length",
        "",
        Range(0.05, 1),
        assumed(0.45, "each lognormal"),
    )

    wires = whole("Wires in a cable", "", Range(1, 200), paper(WIRES, "section 2.1"))
    wire_diameter = number("Diameter of a wire", "mm", Range(2, 20), paper("7 mm", "section 2.1"))
    strands = optional(
        whole(
            "Seven-wire strands in a cable, in place of wires", "", Range(1, 100), paper(None, "single wires")
        )
    )
    strand_diameter = number(
        "Nominal diameter of a strand",
        "mm",
        Range(6, 30),
        assumed("12.7 mm", "the commonest"),
        essential=True,
        ends=("9.3 mm", "15.7 mm"),
    )
    strand_area = optional(
        number(
            "Area of a strand", "mm^2", Range(20, 600), derived(None, "78% of its circle, as 98.7 of 12.7 mm")
        )
    )
    wire_strength = number(
        "Tensile strength of a sound wire or strand", "MPa", POSITIVE, paper("1550 MPa", "section 2.1")
    )
    proof_ratio = number(
        "Ratio of a wire’s yield strength to its tensile strength",
        "",
        FRACTION,
        assumed(0.87, "1350 MPa for this class"),
    )
    wire_modulus = number("Young's modulus of a wire", "MPa", POSITIVE, assumed("200 GPa", "drawn wire"))
    wire_elongation = number(
        "Strain of a sound wire at its greatest load", "", Range(0.01, 0.1), assumed(0.04, "drawn wire")
    )
    strength_cov = number(
        "Scatter (cov) of a corroded wire’s tensile strength about the paper’s eq. 5",
        "",
        Range(0.001, 0.2),
        paper(0.071, "section 3.3; taken as normal"),
    )
    elongation_cov = number(
        "Scatter (cov) of a corroded wire’s elongation about the paper’s eqs. 6 and 7",
        "",
        Range(0, 1),
        paper(0.347, "section 3.3; taken as lognormal"),
    )
    effective_prestress = uncertain(
        "Effective prestress, σ_pe",
        "MPa",
        POSITIVE,
        assumed("930 MPa", "60% of the tensile strength"),
        field=assumed(normal("930 MPa", "45 MPa"), "60% of the tensile strength, with uncertain losses"),
        essential=True,
        ends=lambda p: tuple(_each("MPa", 0.65 * p.wire_strength, 0.55 * p.wire_strength)),
    )
    redistribution = uncertain(
        "Share of a broken wire's force that the rest of its cable takes",
        "",
        PROBABILITY,
        assumed(1.0, "section 4.2 redistributes, without saying how much"),
        field=assumed(
            {"dist": "uniform", "lower": 0.5, "upper": 1.0}, "it depends on the grout around the void"
        ),
    )

    weibull_shape = uncertain(
        "Weibull shape m of delayed fracture, on the mean stress",
        "",
        POSITIVE,
        assumed(lognormal(10, 0.25), "usual for brittle fracture, as known from a few dozen tests"),
        field=assumed(lognormal(6, 0.8), "wide, for tests to settle"),
    )
    weibull_scale = uncertain(
        "Weibull scale σ0 of delayed fracture, on the mean stress",
        "MPa",
        POSITIVE,
        calibrated(lognormal("1644 MPa", 0.03), "its median, to the paper's β of 2.5 when regrouted"),
        field=assumed(lognormal("1500 MPa", 0.8), "wide, for tests to settle"),
        essential=True,
        ends=("1300 MPa", "2200 MPa"),
        settled_by=("fracture_test",),
    )
    peak_weibull_shape = uncertain(
        "Weibull shape of delayed fracture, on the notional peak stress at a pit",
        "",
        POSITIVE,
        assumed(lognormal(8, 0.25), "a notional stress orders the tests less well"),
        field=assumed(lognormal(8, 0.4), "a notional stress orders the tests less well"),
    )
    peak_scale_ratio = uncertain(
        "Weibull scale on the peak stress at a pit, as a multiple of weibull_scale",
        "",
        POSITIVE,
        assumed(1.5, "both fits are to the same tests, so this is their typical σ_max/σ_ave"),
        field=assumed(lognormal(1.5, 0.15), "the typical σ_max/σ_ave of tested wires"),
    )

    concrete_strength = uncertain(
        "Strength of the concrete",
        "MPa",
        POSITIVE,
        paper("40 MPa", "section 2.1"),
        essential=True,
        ends=("30 MPa", "55 MPa"),
    )
    unbonded_loss = number(
        "Share of the bending strength that is lost while the cables are unbonded",
        "",
        Range(0, 0.9),
        paper(0.3, "section 4.2"),
    )
    strength_ratio = uncertain(
        "Model error: the ratio of a girder’s true to its calculated strength",
        "",
        POSITIVE,
        paper(normal(1.07, 0.07276) | {"share": 0}, "section 4.2: a scatter of 6.8%, taken as normal"),
        field=assumed(normal(1.07, 0.09), "the paper's, widened for workmanship that tests can reveal"),
        share=0.35,
    )
    excess_scatter = excess_scatter(1e-4, "rare enough to leave a β of 4 as it is")
    strength_test_error = number(
        "Error (sd) of a tested strength ratio",
        "",
        POSITIVE,
        assumed(0.02, "a laboratory test"),
        serves=("strength_test",),
    )

    target_beta = number(
        "Target reliability index",
        "",
        Range(0, 6),
        paper(4.3, "section 4.3: ISO 13822, grave consequences"),
        decides=True,
    )
    currency = text("Unit of the costs", assumed("million yen", "for one girder"), decides=True)
    failure_cost = number(
        "Cost of a failure", "", NON_NEGATIVE, assumed(500, "a new bridge and its closure"), price=True
    )
    regrout_cost = number("Cost of regrouting", "", NON_NEGATIVE, assumed(3, "for illustration"), price=True)
    arrest_cost = number(
        "Extra cost of adding a corrosion inhibitor when regrouting",
        "",
        NON_NEGATIVE,
        assumed(2, "for illustration"),
        price=True,
    )
    arrest_success = number(
        "Probability that the inhibitor stops further wire breaks",
        "",
        PROBABILITY,
        assumed(0.8, "the paper holds it possible"),
    )
    strengthen_cost = number(
        "Cost of strengthening, beyond regrouting",
        "",
        NON_NEGATIVE,
        assumed(12, "for illustration"),
        price=True,
    )
    strengthening = optional(
        number(
            "Moment capacity added by strengthening",
            "kN*m",
            POSITIVE,
            assumed(None, "as much as the mean live load's"),
        )
    )

    def provenance(self, name: str) -> Default:
        found = super().provenance(name)
        if found.source == "user" or self._given.get("strands") is None:
            return found
        if name in _OF_STRANDS:
            return assumed(_OF_STRANDS[name], "usual for strands")
        if name in _FOR_CORRODED_WIRES:
            return assumed(found.value, "as for wires; no test of corroded strands was found")
        return found

    def check(self) -> None:
        super().check()
        self.check_target(clock=self.has_clock)
        count = len(self.cable_depths)
        if not 1 <= count <= MOST_CABLES:
            raise InputError(f"parameter 'cable_depths': list the depths of 1 to {MOST_CABLES} cables.")
        if not self.flange_thickness < max(self.cable_depths) < self.girder_depth:
            raise InputError(
                f"parameter 'cable_depths': the lowest cable, at {max(self.cable_depths):g} mm, is not "
                f"between the flange and the girder_depth of {self.girder_depth:g} mm. Measure down from "
                "the top."
            )
        for name in ("cable_names", "cable_levels"):
            if len(getattr(self, name)) not in (0, count):
                raise InputError(
                    f"parameter '{name}': it lists {len(getattr(self, name))} cables, but cable_depths lists "
                    f"{count}. Give one entry for each cable, or an empty list."
                )
        if len(self.grout) not in (0, 1, count):
            raise InputError(
                f"parameter 'grout': give one entry for all cables, or one for each of the {count}."
            )
        self._check_steel()
        if len({name.casefold() for name in self.cables}) < count:
            raise InputError("parameter 'cable_names': a name is repeated. Give each cable its own.")
        for name in (*_BY_GRADE, *_BY_LEVEL):
            if len(values := getattr(self, name)) != 4 or list(values) != sorted(values):
                raise InputError(f"parameter '{name}': give four values, mildest first, that never fall.")
        if self.effective_prestress.at_score(3.0) >= self.proof_ratio * self.wire_strength:
            raise InputError(
                "parameter 'effective_prestress': it reaches the wires' yield stress of "
                f"{self.proof_ratio * self.wire_strength:g} MPa. Give the stress after losses."
            )
        ratio = self.strength_ratio
        if not ratio.fixed and ratio.share < 1 and (ratio.family != "normal" or ratio.cut):
            raise InputError(
                "parameter 'strength_ratio': its scatter between girders is integrated as a normal. Give a "
                "normal with a cov below 0.16, or add share = 1 to any other distribution."
            )

    def _check_steel(self) -> None:
        of_wires, of_strands = (
            [x for x in names if self.stated(x)] for names in (_WIRE_SIZES, _STRAND_SIZES)
        )
        if self.strands and of_wires:
            raise InputError(f"parameter '{of_wires[0]}': strands is given too. Remove one of them.")
        if of_strands and not self.strands:
            raise InputError(f"parameter '{of_strands[0]}': state strands too, the number in a cable.")
        steel = len(self.cable_depths) * self.units * self.unit_area
        if steel > 0.1 * self.flange_width * self.girder_depth:
            raise InputError(
                f"parameter '{'strands' if self.strands else 'wires'}': {steel:,.0f} mm² can’t lie in "
                "this section. Give the number in one cable, and check the sizes."
            )

    def unused(self, survey: Survey) -> dict[str, str]:
        found = super().unused(survey)
        if (self.stated_levels >= 0).all():
            found |= dict.fromkeys(("pit_depth", "pit_depth_variation"), "every cable’s level is stated")
        found |= (
            dict.fromkeys(_WIRE_SIZES, "it has strands")
            if self.strands
            else dict.fromkeys(_STRAND_SIZES, "it has wires")
        )
        if self.strand_area:
            found["strand_diameter"] = "strand_area is given"
        if not self.stated_levels.any():
            found |= dict.fromkeys(_FOR_CORRODED_WIRES, "every cable is sound")
        return found

    @property
    def per_cable(self) -> int:
        return self.strands or self.wires

    @property
    def units(self) -> int:
        """The parts of a cable that break one by one: its wires or strands, or else twelve equal bundles."""
        return min(self.per_cable, WIRES)

    @property
    def counts(self) -> int:
        """How many numbers of broken units there are, with none."""
        return self.units + 1

    @property
    def bundle(self) -> float:
        return self.per_cable / self.units

    @property
    def unit_area(self) -> float:
        if not self.strands:
            return self.bundle * math.pi * self.wire_diameter**2 / 4
        return self.bundle * (self.strand_area or _STRAND_FILL * math.pi * self.strand_diameter**2 / 4)

    @property
    def stated_grout(self) -> np.ndarray:
        return np.resize(self.grout or (UNKNOWN,), len(self.cables))

    @property
    def fracture_ended(self) -> bool:
        return self.fracture_progress == 1

    @property
    def breaks_by_today(self) -> np.ndarray:
        """The chances of each (number of breaks that today's pits cause, number that have come)."""
        counts, share = np.arange(self.counts), self.fracture_progress
        if self.fracture_ended:
            return np.eye(len(counts))
        return stats.betabinom.pmf(counts, counts[:, None], share, 1 - share)

    @property
    def cables(self) -> tuple[str, ...]:
        return self.cable_names or tuple(f"C{number + 1}" for number in range(len(self.cable_depths)))

    @property
    def stated_levels(self) -> np.ndarray:
        """Each cable's level from 0 (sound) to 4, or −1 where it is unknown."""
        names = [level.lower() for level in LEVELS]
        stated = self.cable_levels or (UNKNOWN,) * len(self.cables)
        return np.array([names.index(level) if level in names else -1 for level in stated])

    @property
    def level_limits(self) -> tuple[float, ...]:
        return (self.sound_pit_depth, *LEVEL_DEPTHS)

    @property
    def grades(self) -> np.ndarray:
        """The grade of each (level, wire), where 0 is sound."""
        return np.where(
            leading(self.units), *(np.array([0, *getattr(self, name)])[:, None] for name in _BY_LEVEL)
        )

    def pits(self) -> Pits:
        return Pits(
            count=self.pits_per_wire,
            worst_loss=tuple(loss / 100 for loss in self.worst_section_loss),
            loss_scatter=self.section_loss_scatter,
            step=self.pit_step,
            radius=self.pit_radius,
            length=self.pit_length,
            shape_scatter=self.pit_shape_scatter,
            diameter=math.sqrt(4 * self.unit_area / self.bundle / 7 / math.pi)
            if self.strands
            else self.wire_diameter,
        )
