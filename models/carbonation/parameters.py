"""The carbonation model's parameters and where each default is from."""

from typing import Self

from kaburi.inference.errors import InputError
from kaburi.models.carbonation import fib
from kaburi.models.carbonation.fuzzy import JUDGEMENTS, Membership
from kaburi.models.carbonation.physics import LEAST_RATIO
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.parameters.declaration import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Parameter,
    Range,
    assumed,
    by_code,
    calibrated,
    check_life,
    choice,
    derived,
    excess_scatter,
    normal,
    number,
    optional,
    paper,
    uncertain,
    whole,
)
from kaburi.models.common.parameters.mixes import FIB, outside_the_table
from kaburi.models.common.parameters.priors import Prior
from kaburi.models.common.treatments.declaration import CATHODIC, KINDS, Treated

_DEPTHS = ("carbonation_depth",)
_OWN_TO = {
    "uomoto": ("co2", "temperature"),
    "kishitani": ("environment", "finish", "cement_factor"),
    "fib": ("co2", "temperature", *fib.OWN_PARAMETERS),
}
_TESTS = "827 published depths, most from accelerated tests"
# Section 3's range for eq. 9. It puts no number on the least CO₂, so that is the paper's own outdoor value.
_STATED = {"water_cement": (0.3, 0.8, ""), "co2": (0.02, 100.0, " %"), "temperature": (283.0, 313.15, " K")}


class CarbonationParameters(Treated, fib.FibParameters):
    treatable = tuple(kind for kind in KINDS if kind != CATHODIC)
    laws = tuple(LEAST_RATIO)

    age = whole("Age of the structure now", "yr", Range(0, OLDEST), paper("0 yr", "a new slab"))
    service_life = whole(
        "Age up to which the structure must remain in service",
        "yr",
        Range(1, OLDEST),
        paper("50 yr", "section 4: 30 to 100"),
    )
    design_cover = optional(
        uncertain(
            "Nominal cover",
            "mm",
            Range(0, 500, open=True),
            derived(None, "the prior’s optimum by eq. 5"),
            field=assumed("30 mm", "a usual slab"),
            essential=True,
            ends=("10 mm", "70 mm"),
            settled_by=("cover",),
        )
    )
    nominal_factor = number(
        "f: ratio of the nominal cover to the mean cover", "", Range(0.5, 2), paper(1.0, "eq. 5: 1.0 to 1.3")
    )
    cover_cov = number(
        "V_D: coefficient of variation of the cover",
        "",
        Range(0, 1, open=True),
        paper(0.25, "section 4: 0.2 to 0.3"),
    )
    cover_share = number(
        "Share of the cover’s variance that is between structures, not within one",
        "",
        PROBABILITY,
        assumed(0.5, "no more is known"),
    )
    margin = number(
        "Distance from the carbonation front to the bar at which corrosion starts",
        "mm",
        NON_NEGATIVE,
        paper("0 mm", "eq. 3"),
    )

    formula = choice(
        "Formula for the rate of carbonation",
        tuple(LEAST_RATIO),
        paper("uomoto", "eq. 9"),
        codes={"fib": by_code("fib", FIB)},
    )
    water_cement = uncertain(
        "Water–cement ratio",
        "",
        Range(0.2, 1.2),
        paper(0.5, "figs. 4 and 5"),
        essential=True,
        ends=(0.7, 0.42),
        settled_by=_DEPTHS,
    )
    co2 = uncertain(
        "CO₂ in the air (Uomoto, fib)",
        "%",
        Range(1e-3, 100),
        paper("0.02 %", "section 4"),
        field=assumed("0.04 %", "outdoor air today"),
        codes={"fib": derived(fib.co2_prior, "0.00082 kg/m³ at the temperature")},
    )
    temperature = uncertain(
        "Mean temperature (Uomoto, fib)", "K", Range(223, 373), paper("293 K", "section 3")
    )
    environment = uncertain(
        "α: environment factor, 1 outdoors and 1.7 indoors (Kishitani)",
        "",
        POSITIVE,
        paper(1.0, "section 4(3)"),
    )
    finish = uncertain("λ: effect of the finish (Kishitani)", "", POSITIVE, assumed(1.0, "bare concrete"))
    cement_factor = uncertain(
        "R: effect of cement and aggregate (Kishitani)", "", POSITIVE, assumed(1.0, "plain Portland cement")
    )
    time_exponent = uncertain(
        "Time exponent n: the carbonation depth grows as tⁿ",
        "",
        Range(0.05, 1.2),
        paper(0.5, "eqs. 9 and 11"),
        field=calibrated({"dist": "lognormal", "mean": 0.5, "sd": 0.06}, _TESTS),
        codes={"fib": by_code(0.5, FIB)},
    )
    reference_age = number(
        "Age at which the depth equals the formula’s, whatever the time exponent",
        "yr",
        POSITIVE,
        assumed("50 yr", "the usual design life"),
    )
    depth_cov = number(
        "V_C: coefficient of variation of the carbonation depth (the lognormal factor δ)",
        "",
        Range(0, 3),
        paper(0.3, "section 4: 0.2 to 0.4"),
        field=calibrated(0.6, _TESTS),
        codes={"fib": assumed(0.25, "the code has no scatter from spot to spot; 0 gives its own model")},
    )
    depth_share = number(
        "Share of the carbonation depth’s variance that is between structures, not within one",
        "",
        PROBABILITY,
        calibrated(0.8, _TESTS),
        codes={"fib": assumed(0.2, "the code’s own scatter lies between structures")},
    )

    correction = uncertain(
        "Correction factor N_c on the formula’s depth, before any fuzzy judgement",
        "",
        POSITIVE,
        assumed(normal(1.0, 0.1), "the paper gives no width"),
        field=calibrated({"dist": "lognormal", "mean": 1.85, "cov": 0.35}, _TESTS),
        codes={"fib": derived(1, "the code has its own errors")},
    )
    judgement = choice(
        "Engineer’s judgement of the correction factor N_c, as a fuzzy set",
        ("none", *JUDGEMENTS),
        assumed("none", "none is made"),
    )
    membership = optional(
        Parameter(
            "Your own fuzzy set for the shift in N_c: points [shift, membership], or a Python function",
            Membership.parse,
            assumed(None, "none is given"),
            as_data=Membership.points_of,
        )
    )

    cost_ratio = number(
        "φ: cost of failure, as a multiple of the cost of 1 cm of cover",
        "",
        POSITIVE,
        paper(50, "section 4; unit assumed"),
    )
    protection_cost = number(
        "Cost of a coating that stops carbonation, as a multiple of the cost of 1 cm of cover",
        "",
        NON_NEGATIVE,
        assumed(8, "about a sixth of a repair"),
        decides=True,
    )
    interest = number(
        "Annual real interest rate, for an existing structure",
        "",
        Range(-0.1, 0.5),
        assumed("2 %", "a long-term rate"),
        decides=True,
    )
    target_beta = number(
        "Target reliability index β against the start of corrosion",
        "",
        Range(-2, 6),
        assumed(1.3, "a Pf of about 10%"),
        decides=True,
    )

    excess_scatter = excess_scatter(0.01, "surveys mix faces and pours")
    depth_reading_error = number(
        "Error (sd) of a depth reading", "mm", POSITIVE, assumed("0.5 mm", "read with a rule"), serves=_DEPTHS
    )
    least_depth = number(
        "Smallest carbonation depth that can be measured",
        "mm",
        POSITIVE,
        assumed("0.5 mm", "a rule’s resolution"),
        serves=_DEPTHS,
    )
    sealed_share = number(
        "Share of locations that show no carbonation because they are sealed or wet",
        "",
        Range(1e-6, 0.5),
        assumed(0.01, "keeps a stray zero from lowering the rest"),
        serves=_DEPTHS,
    )
    cover_reading_error = number(
        "Error (sd) of a cover reading",
        "mm",
        POSITIVE,
        assumed("2 mm", "a calibrated cover meter"),
        serves=("cover",),
    )

    def check(self) -> None:
        check_life(self.age, self.service_life)
        self.check_treatments()
        if (self.formula == "fib") != (self.preset == "fib"):
            raise InputError(
                "parameter 'formula': fib’s comes with its own priors. Set preset = \"fib\" alone, "
                "or neither."
            )
        if self.water_cement.median <= LEAST_RATIO[self.formula]:
            raise InputError(f"parameter 'water_cement': {self.no_depth(self.water_cement.median)}")
        if self.membership and self.judgement != "none":
            raise InputError(
                "parameter 'membership': it takes the place of 'judgement'. Give only one of them."
            )
        if self.fuzziness and self.correction.median + float(self.fuzziness.at_score(-2.0)) <= 0:
            raise InputError(
                "parameter 'correction': with the fuzzy shift, N_c is not positive. Raise it, or shift less."
            )

    def unused(self, survey: Survey) -> dict[str, str]:
        others = (name for names in _OWN_TO.values() for name in names if name not in _OWN_TO[self.formula])
        found = super().unused(survey) | dict.fromkeys(others, f"the formula is {self.formula}")
        if self.time_exponent.fixed and self.time_exponent.mean == 0.5:
            found["reference_age"] = "time_exponent is ½"
        if self.treatments:
            return found | {"protection_cost": "the treatments have their own costs"}
        if self.age and not self.prices_a_coating:
            return found | {"protection_cost": "cost_ratio is not given, so the target alone sets the year"}
        return found | dict.fromkeys(
            () if self.age else ("protection_cost", "interest"), "the structure is new"
        )

    @property
    def prices_a_coating(self) -> bool:
        """Outside the paper's own case, a price that nobody stated sets no year."""
        return self.preset == "paper" or (self.stated("cost_ratio") and self.stated("protection_cost"))

    @property
    def law(self) -> str:
        return self.formula

    def under(self, law: str) -> Self:
        if law == self.formula:
            return self
        own_to_a_law = ("formula", "correction", "depth_cov", "depth_share", "time_exponent")
        given = {name: value for name, value in self.given.items() if name not in own_to_a_law}
        preset = "fib" if law == "fib" else "field" if self.preset == "fib" else self.preset
        return type(self)(preset, formula=law, **given)

    def no_depth(self, ratio: float) -> str:
        return (
            f"at a ratio of {ratio:g} the {self.formula} formula gives no positive depth. It needs more than "
            f"{LEAST_RATIO[self.formula]:.3f}."
        )

    @property
    def fuzziness(self) -> Membership | None:
        return self.membership or JUDGEMENTS.get(self.judgement)

    def cautions(self) -> tuple[str, ...]:
        """Where the formula is used outside the range that the paper states."""
        if self.formula == "fib":
            from_table = not self.stated("inverse_resistance")
            return (
                outside_the_table("water_cement", self.binder, self.water_cement.median) if from_table else ()
            )
        found = []
        for name, (lowest, highest, unit) in _STATED.items():
            prior: Prior = getattr(self, name)
            low, high = prior.at_score([-2, 2])
            if (
                self.formula == "uomoto" or name == "water_cement"
            ) and not lowest - 1e-9 <= low <= high <= highest + 1e-9:
                found.append(
                    f"{name} ({prior.describe(unit.strip())}) is outside the formula’s stated range, "
                    f"{lowest:g} to {highest:g}{unit}: the depth is an extrapolation."
                )
        if self.water_cement.at_score(-3.0) <= LEAST_RATIO[self.formula]:
            found.append(
                "Part of the prior of water_cement gives no positive depth, and counts as no carbonation."
            )
        return tuple(found)
