"""The beam model's parameters and where each default is from."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from kaburi.inference.errors import InputError
from kaburi.models.beam.physics import VARIABLES
from kaburi.models.common.assessment.zoned import ZonedModel
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.parameters.declaration import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Parameter,
    Range,
    assumed,
    calibrated,
    choice,
    derived,
    excess_scatter,
    lognormal,
    number,
    optional,
    paper,
    uncertain,
    with_cov,
)
from kaburi.models.common.parameters.priors import Prior
from kaburi.models.common.parameters.targets import Targeted

KGF_CM2 = 0.0980665  # MPa
SCATTERS = ("low", "mid", "high")
# Table 1: the mean, and the cov at each scatter. E_s is printed ten times too small.
TABLE_1 = {
    "fc": (290 * KGF_CM2, (0.05, 0.10, 0.15)),
    "eps0": (1.74e-3, (0.07, 0.12, 0.17)),
    "tan_theta": (0.340, (0.15, 0.25, 0.35)),
    "fy": (4025 * KGF_CM2, (0.02, 0.05, 0.08)),
    "Es": (2.1e6 * KGF_CM2, (0.04, 0.08, 0.12)),
}
STEEL = ("fy", "Es")
# No test reads the other three, so nothing is gained by splitting them.
_SHARES = {"fc": 0.7, "fy": 0.75}
# A normal is cut here: the section has no meaning at zero.
_LEAST = {"fc": 0.5, "eps0": 1e-4, "tan_theta": 0.01, "fy": 10.0, "Es": 1e4}
_STEEL_RATIOS = Range(0.0005, 0.1)
_DIMENSIONS = Range(20, 10_000)
_BEAMS = "189 corroded beams with links of Matthews, Palermo and Scott, over their own controls"
_AREA_ONLY = "corrosion only takes area"
_OF_CORROSION = ("pitting", "corrosion_scatter", "corrosion_onset", "corrosion_shift", "corrosion_tail")
_OF_RUPTURE = ("bar_elongation", "embrittlement")


def _material(
    name: str, description: str, unit: str, highest: float, **options: Any
) -> Parameter[Prior | None]:
    default = paper(None, "table 1, by scatter and family")
    within = Range(_LEAST[name], highest)
    return optional(uncertain(description, unit, within, default, share=_SHARES.get(name, 1.0), **options))


class BeamParameters(Targeted, ZonedModel):
    width = uncertain(
        "b: width of the section, or of the flange of a T-beam",
        "mm",
        _DIMENSIONS,
        assumed("300 mm", "a usual beam"),
        essential=True,
    )
    effective_depth = uncertain(
        "d: effective depth, from the top to the tension bars",
        "mm",
        _DIMENSIONS,
        assumed("500 mm", "a usual beam"),
        essential=True,
    )
    steel_ratio = number(
        "p_t: tension reinforcement ratio as built, A_s / (b·d)",
        "",
        _STEEL_RATIOS,
        paper(0.008, "fig. 5"),
        essential=True,
    )
    bar_area = optional(
        number(
            "A_s: area of the tension bars as built, in place of steel_ratio",
            "mm^2",
            POSITIVE,
            derived(None, "p_t·b·d"),
        )
    )
    web_width = optional(number("b_w: web width of a T-beam", "mm", _DIMENSIONS, derived(None, "width")))
    flange_thickness = optional(
        number(
            "Flange thickness of a T-beam", "mm", _DIMENSIONS, assumed(None, "the compression stays in it")
        )
    )
    top_bar_area = number(
        "Area of the compression bars", "mm^2", NON_NEGATIVE, paper("0 mm^2", "a singly reinforced section")
    )
    top_bar_depth = number(
        "Depth of the compression bars below the top", "mm", POSITIVE, assumed("50 mm", "a usual cover")
    )
    section_loss = uncertain(
        "Share of the bars' area lost to corrosion",
        "",
        PROBABILITY,
        paper(0.0, "section 3-1: sound bars"),
        essential=True,
        ends=(0.1, 0.0),
    )
    pitting = number(
        "Pitting exponent k: a corroded bar keeps (1 − section loss)^k of its yield force",
        "",
        Range(1, 10),
        assumed(1, _AREA_ONLY),
        field=calibrated(1.5, "1,349 tensile tests compiled by Matthews et al."),
    )
    corrosion_scatter = number(
        "Scatter, on a log scale, of the extra model error in the strength of a heavily corroded beam",
        "",
        Range(0, 1),
        assumed(0, _AREA_ONLY),
        field=calibrated(0.48, _BEAMS),
    )
    corrosion_onset = number(
        "Section loss at which the extra model error reaches 63% of corrosion_scatter",
        "",
        Range(0.001, 1),
        calibrated(0.35, "the same beams"),
    )
    corrosion_shift = number(
        "Downward bias of a corroded beam’s log strength, as a multiple of the extra error’s scatter",
        "",
        Range(-2, 2),
        calibrated(0.48, "the same beams"),
    )
    corrosion_tail = number(
        "Heaviness (Tukey’s h) of the lower tail of a corroded beam’s model error; 0 is lognormal",
        "",
        Range(0, 0.5),
        assumed(0.1, "those beams fit anything from 0 to 0.25 about equally"),
    )
    bar_elongation = optional(
        uncertain(
            "Ultimate strain of an uncorroded bar",
            "",
            Range(0, 1, open=True),
            assumed(None, _AREA_ONLY),
            field=assumed(lognormal(0.1, 0.25), "hot-rolled bars at their greatest load"),
        )
    )
    embrittlement = uncertain(
        "Loss of ductility c: a corroded bar keeps exp(−c·section loss) of its ultimate strain",
        "",
        NON_NEGATIVE,
        assumed(lognormal(3.5, 0.5), "half is gone at a loss of 20%; fitted to no data"),
    )

    scatter = choice(
        "Level of scatter, from the paper’s table 1, of each material property that is not stated",
        SCATTERS,
        paper("mid", "fig. 5"),
    )
    concrete_scatter = optional(
        choice(
            "Level of scatter of the concrete’s properties, in place of scatter",
            SCATTERS,
            derived(None, "scatter"),
        )
    )
    steel_scatter = optional(
        choice(
            "Level of scatter of the steel’s properties, in place of scatter",
            SCATTERS,
            derived(None, "scatter"),
        )
    )
    family = choice(
        "Type of distribution of the material properties taken from the paper’s table 1",
        ("lognormal", "normal"),
        paper("lognormal", "section 3-1"),
    )
    fc = _material(
        "fc",
        "f_c′: compressive strength of the concrete",
        "MPa",
        1000,
        field=assumed(with_cov("lognormal", "28.4 MPa", 0.25), "table 1's mean, for a mix that is not known"),
        essential=True,
        ends=(with_cov("lognormal", "15 MPa", 0.2), with_cov("lognormal", "45 MPa", 0.12)),
        settled_by=("core_strength",),
    )
    eps0 = _material("eps0", "ε₀: strain of the concrete at peak stress", "", 0.02)
    tan_theta = _material(
        "tan_theta",
        "tanθ: softening slope of the concrete, the fall in σ/f_c′ per ε₀ of strain past the peak",
        "",
        20,
    )
    fy = _material(
        "fy",
        "σ_y: yield strength of the bars",
        "MPa",
        5000,
        field=assumed(
            with_cov("lognormal", "395 MPa", 0.12), "table 1's mean, for a grade that is not known"
        ),
        essential=True,
        ends=(with_cov("lognormal", "280 MPa", 0.07), with_cov("lognormal", "540 MPa", 0.06)),
        settled_by=("bar_test",),
    )
    Es = _material("Es", "E_s: modulus of the bars", "MPa", 1e6)
    strength_ratio = uncertain(
        "Model error in bending: the ratio of true to calculated moment capacity",
        "",
        POSITIVE,
        paper(1.0, "eq. 8 has no model error"),
        field=assumed(
            with_cov("lognormal", 1.0, 0.12), "no credit for hardening or top bars until tests show it"
        ),
        share=0.5,
    )

    target_beta = number(
        "Target β; a negative one takes α and design values in the upper tail",
        "",
        Range(-8, 8),
        paper(4.27, "section 3-1: Pf = 1e-5"),
        decides=True,
    )
    failure = choice(
        "Limit state to check: moment capacity or curvature ductility",
        ("moment", "ductility"),
        assumed("moment", "strength"),
    )
    dead_moment = uncertain(
        "Moment of the dead load",
        "kN*m",
        NON_NEGATIVE,
        assumed(with_cov("normal", "60 kN*m", 0.08), "the paper has no loads"),
        essential=True,
    )
    live_moment = uncertain(
        "Greatest moment of the live load in the period assessed",
        "kN*m",
        NON_NEGATIVE,
        assumed(with_cov("gumbel", "45 kN*m", 0.2), "the paper has no loads"),
        essential=True,
    )
    ductility_demand = uncertain(
        "Curvature ductility demand: the maximum curvature divided by the yield curvature",
        "",
        POSITIVE,
        assumed(with_cov("lognormal", 3.0, 0.3), "a moderate earthquake"),
        essential=True,
    )

    excess_scatter = excess_scatter(1e-4, "rare enough to leave a β of 4 as it is")
    core_error = number(
        "Measurement error (cov) of a core’s strength",
        "",
        Range(0.005, 0.5),
        assumed(0.06, "drilling and capping"),
        serves=("core_strength",),
    )
    bar_error = number(
        "Measurement error (cov) of a bar’s yield strength",
        "",
        Range(0.005, 0.5),
        assumed(0.02, "mostly the bar's area"),
        serves=("bar_test",),
    )
    strength_test_error = number(
        "Measurement error (cov) of a beam’s tested strength",
        "",
        Range(0.005, 0.5),
        assumed(0.03, "load cell and companion specimens"),
        serves=("strength_test",),
    )
    outlier_share = number(
        "Share of beam tests expected to be outliers, such as faulty records",
        "",
        Range(0, 0.5, open=True),
        assumed(0.05, "compiled tests hold slips and other modes of failure"),
        serves=("strength_test",),
    )
    survived_load_error = number(
        "Uncertainty (cov) of the moment or shear caused by a load that the beam has carried",
        "",
        Range(0.01, 0.5),
        assumed(0.04, "weighing, and the load's spread to other members"),
        serves=("survived_load", "survived_shear"),
    )

    restricted_load = number(
        "Share of the live load or ductility demand that remains under a load restriction",
        "",
        Range(0, 1, open=True),
        assumed(0.7, "a weight limit"),
    )
    strengthening = number(
        "Ratio of the capacity after strengthening to the capacity before",
        "",
        Range(1, 5),
        assumed(1.4, "bonded plates"),
    )
    restriction_cost = number(
        "Cost of a load restriction, as a multiple of the cost of a new beam",
        "",
        NON_NEGATIVE,
        assumed(0.2, "detours"),
        decides=True,
    )
    strengthening_cost = number(
        "Cost of strengthening, as a multiple of the cost of a new beam",
        "",
        NON_NEGATIVE,
        assumed(0.5, "no prices are published"),
        decides=True,
    )
    failure_cost = number(
        "Cost of a failure, as a multiple of the cost of a new beam",
        "",
        POSITIVE,
        assumed(2000, "a collapse in service"),
        decides=True,
    )

    def check(self) -> None:
        self.check_target(clock=self.has_clock)
        if self.bar_area is not None and "steel_ratio" in self._given:
            raise InputError("parameter 'bar_area': steel_ratio is given too. Remove one of them.")
        if not _STEEL_RATIOS.lowest <= (ratio := self.built_ratio) <= _STEEL_RATIOS.highest:
            raise InputError(
                f"parameter 'bar_area': it is {ratio:.2%} of width × effective_depth, outside 0.05% to 10%. "
                "Check the three and their units."
            )
        self._check_shape()
        if self.section_loss.median > 0.95:
            raise InputError(
                "parameter 'section_loss': next to nothing of the bars is left. Give 0.95 or less."
            )
        if all(self.material(name).fixed for name in VARIABLES):
            raise InputError(
                f"{', '.join(VARIABLES)} are all fixed, so α has no meaning. Give one a distribution."
            )

    def _check_shape(self) -> None:
        depth = self.effective_depth.median
        if self.web_width and self.web_width > self.width.median:
            raise InputError("parameter 'web_width': it exceeds width, which is the flange’s. Check both.")
        if self.flange_thickness and not self.web_width:
            raise InputError("parameter 'flange_thickness': a T needs its web too. State web_width.")
        for name in ("flange_thickness", *["top_bar_depth"] * bool(self.top_bar_area)):
            if (getattr(self, name) or 0) >= depth:
                raise InputError(
                    f"parameter '{name}': it reaches the bars at the effective_depth of {depth:g} mm. "
                    "Check both and their units."
                )
        if self.top_bar_area > _STEEL_RATIOS.highest * self.width.median * depth:
            raise InputError("parameter 'top_bar_area': it is over 10% of the section. Check its unit.")
        if self.failure == "ductility" and not self.is_papers_section:
            raise InputError(
                "parameter 'failure': ductility is known only for a rectangle without top bars. Remove "
                "flange_thickness and top_bar_area, or judge the moment."
            )

    def cautions(self) -> tuple[str, ...]:
        settings = [
            name for name in ("scatter", "concrete_scatter", "steel_scatter", "family") if name in self._given
        ]
        own = [name for name in VARIABLES if getattr(self, name) is not None]
        if not (settings and own):
            return ()
        return (f"{', '.join(settings)}: no effect on {', '.join(own)}, whose own distribution is used.",)

    def unused(self, survey: Survey) -> dict[str, str]:
        others = ["ductility_demand"] if self.failure == "moment" else ["live_moment"]
        if self.failure == "ductility" and "survived_load" not in survey:
            others += ["dead_moment", "strength_ratio"]
        found = super().unused(survey) | dict.fromkeys(others, f"failure is '{self.failure}'")
        if not self.corroded:
            found |= dict.fromkeys((*_OF_CORROSION, *_OF_RUPTURE), "the bars are sound")
        if not self.top_bar_area:
            found["top_bar_depth"] = "there are no top bars"
        return found | ({"steel_ratio": "bar_area is given"} if self.bar_area else {})

    def open_defaults(self, survey: Survey) -> dict[str, tuple[Any, Any] | None]:
        """Owners know their bars by area."""
        named = super().open_defaults(survey).items()
        found = {"bar_area" if name == "steel_ratio" else name: ends for name, ends in named}
        if self.failure == "moment" and self.web < self.width.median and not self.flange_thickness:
            found["flange_thickness"] = (f"{np.clip(self.effective_depth.median / 5, 20, 100)} mm", None)
        return found

    def with_ends(self, values: dict[str, Any]) -> Self:
        """A study that names no corrosion is tried with less steel, not as a beam known to be corroded."""
        area_only = {"pitting": 1, "corrosion_scatter": 0, "bar_elongation": None}
        return super().with_ends(values | (area_only if "section_loss" in values else {}))

    @property
    def has_clock(self) -> bool:
        return False

    @property
    def web(self) -> float:
        return self.web_width or self.width.median

    @property
    def is_papers_section(self) -> bool:
        return not (self.top_bar_area or (self.flange_thickness and self.web < self.width.median))

    @property
    def corroded(self) -> bool:
        return self.section_loss.mean > 0

    @property
    def built_ratio(self) -> float:
        """p_t before any corrosion, at the median dimensions."""
        if self.bar_area is None:
            return self.steel_ratio
        return self.bar_area / (self.width.median * self.effective_depth.median)

    @property
    def demand(self) -> Prior:
        """The part of the demand that is still to come."""
        return self.live_moment if self.failure == "moment" else self.ductility_demand

    def material(self, name: str) -> Prior:
        """One of the paper's five variables: as given, or else from table 1."""
        if (given := getattr(self, name)) is not None:
            return replace(given, local=self._tabled(name)) if given.link and given.share < 1 else given
        return self._tabled(name)

    def _tabled(self, name: str) -> Prior:
        mean, covs = TABLE_1[name]
        level = (self.steel_scatter if name in STEEL else self.concrete_scatter) or self.scatter
        prior = Prior(self.family, mean, mean * covs[SCATTERS.index(level)], share=_SHARES.get(name, 1.0))
        return prior.within(_LEAST[name], float("inf")) if self.family == "normal" else prior
