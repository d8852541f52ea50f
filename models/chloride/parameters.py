"""The chloride model's parameters and where each default is from."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from kaburi.inference.errors import InputError
from kaburi.models.chloride import mix
from kaburi.models.chloride.costs import Economy, real_rate
from kaburi.models.chloride.mix import CODES, MixParameters
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.data.table import Kind, Table
from kaburi.models.common.parameters.declaration import (
    ANY,
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Range,
    assumed,
    by_code,
    calibrated,
    check_life,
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
    with_cov,
)
from kaburi.models.common.parameters.mixes import FIB, FIB_REFERENCE_AGE
from kaburi.models.common.treatments.declaration import Treated

RATE = "mg/cm^2/yr"
_INGRESS = ("chloride_profile", "crack_survey", "section_loss", "corrosion_rate")
_JSCE = "older editions of the JSCE specification"
_ONLY_FOR = {
    "fib": ("temperature_effect",),
    "life365": ("fly_ash", "slag", "silica_fume", "monthly_temperature", "build_up"),
}
_OWN_TO_A_LAW = (
    "diffusion",
    "repair_diffusion",
    "ageing_exponent",
    "ageing_share",
    "reference_age",
    "surface_exponent",
)
_PRICES = ("initial", "inspection", "detailed_inspection", "repair", "opportunity", "waste", "replacement")
_CORES = _INGRESS[:1]
_INTERVALS = "the paper's three repair intervals"


class ChlorideParameters(Treated, MixParameters):
    laws = ("field", *CODES, "paper")

    age = whole(
        "Age of the structure now", "yr", Range(0, OLDEST), paper("0 yr", "section 1: a new structure")
    )
    service_life = whole(
        "Age up to which the structure must remain in service",
        "yr",
        Range(1, OLDEST),
        paper("50 yr", "table 2"),
        field=assumed("100 yr", "a usual design life for a bridge"),
    )
    past_repairs = several(
        number("Ages at which it was repaired", "yr", POSITIVE, assumed([], "never repaired"))
    )
    design_cover = uncertain(
        "Cover on the drawings",
        "mm",
        Range(0, 500, open=True),
        paper("5 cm", "table 1"),
        essential=True,
        ends=("20 mm", "100 mm"),
        settled_by=("cover",),
    )
    cover_error = uncertain(
        "Deviation of the cover: as built minus design",
        "mm",
        ANY,
        paper(normal("0.35 cm", "0.52 cm"), "table 1; family assumed"),
        field=assumed(normal("0 mm", "12 mm"), "ordinary site work"),
        codes={"life365": derived(mix.life365_cover_error, "8% of the cover")},
        share=0.5,
    )
    bar_diameter = uncertain(
        "Diameter of the outer bars",
        "mm",
        Range(0, 100, open=True),
        calibrated("15.9 mm", "the paper's Pf of 0.0565; it is the multi-state paper’s bar"),
        field=assumed("19 mm", "a common main bar"),
        essential=True,
        ends=("10 mm", "35 mm"),
    )

    surface_chloride = uncertain(
        "Surface chloride content, C0; if it grows with time, its value at surface_age",
        "kg/m^3",
        NON_NEGATIVE,
        paper("17.6 kg/m^3", "table 1"),
        field=derived(mix.surface_prior, "by exposure, else wide"),
        codes={"life365": derived(mix.life365_surface, "by exposure")},
        share=0.5,
        essential=True,
        ends=(lognormal("18 kg/m^3", 0.4), lognormal("1 kg/m^3", 0.4)),
        settled_by=(*_INGRESS, "half_cell", "delamination"),
    )
    background_chloride = uncertain(
        "Initial chloride content of the concrete, from its ingredients",
        "kg/m^3",
        NON_NEGATIVE,
        paper("0 kg/m^3", "eq. 1"),
        field=assumed(lognormal("0.1 kg/m^3", 1.3), "from clean aggregate to unwashed sea sand"),
        codes=dict.fromkeys(
            CODES, assumed(lognormal("0.01 kg/m^3", 1.3), "the codes have none; cores may show some")
        ),
        share=0.6,
    )
    diffusion = uncertain(
        "Apparent chloride diffusion coefficient D at reference_age; under life365, in the first month",
        "mm^2/yr",
        POSITIVE,
        paper(normal("1.73e-8 cm^2/s", "1.59e-8 cm^2/s"), f"table 1; family chosen to fit {_INTERVALS}"),
        field=assumed(lognormal("1e-12 m^2/s", 1.5), "from dense blended to porous plain concrete"),
        codes={
            "fib": derived(mix.fib_diffusion, "from the mix"),
            "life365": derived(mix.life365_diffusion, "from the mix"),
        },
        share=0.6,
        essential=True,
        ends=(lognormal("150 mm^2/yr", 0.6), lognormal("5 mm^2/yr", 0.6)),
        settled_by=(*_INGRESS, "half_cell", "delamination"),
    )
    repair_diffusion = optional(
        uncertain(
            "Chloride diffusion coefficient of the repair concrete",
            "mm^2/yr",
            POSITIVE,
            paper(None, "fig. 4: as the old concrete"),
            field=derived(None, "the prior of diffusion; after a past repair it is learned apart"),
            share=0.6,
        )
    )
    ageing_exponent = uncertain(
        "Ageing exponent m of the diffusion coefficient: D(t) = D·(reference_age / t)^m",
        "",
        Range(0, 1),
        paper(0, "eq. 1: D is constant"),
        field=derived(mix.ageing_prior, "uncertain, unless diffusion is stated or age is not"),
        codes={
            "fib": derived(mix.fib_ageing, "by binder"),
            "life365": derived(mix.life365_ageing, "from the mix"),
        },
    )
    ageing_share = number(
        "Share of the ageing exponent’s variance that is between structures, not within one",
        "",
        PROBABILITY,
        assumed(1, "one value for the structure"),
        codes=dict.fromkeys(CODES, assumed(0.5, "most of a code’s scatter is in m")),
    )
    reference_age = number(
        "Time of exposure at which the diffusion coefficient is stated, if it falls with age",
        "yr",
        POSITIVE,
        assumed("10 yr", "a usual age for a first survey"),
        field=derived(mix.reference_age, "today; 10 years if an exponent or the exposure is stated"),
        codes={"fib": by_code(FIB_REFERENCE_AGE, FIB)},
    )
    surface_exponent = uncertain(
        "Growth exponent n of the surface chloride: C0(t) = C0·(t / surface_age)^n",
        "",
        Range(0, 1),
        paper(0, "eq. 1: C0 is constant"),
        field=derived(mix.growth_prior, "uncertain, unless surface_chloride is stated"),
        codes=dict.fromkeys(CODES, derived(0, "the code’s own form")),
    )
    surface_age = number(
        "Time of exposure at which the surface chloride is stated, if it grows with age",
        "yr",
        POSITIVE,
        derived(lambda p: derived(p.reference_age, "reference_age"), "reference_age"),
        codes={"fib": assumed(mix.SURVEY_AGE, "a usual age for a first survey")},
    )
    critical_chloride = uncertain(
        "Critical chloride content: the threshold at the bar at which corrosion starts",
        "kg/m^3",
        POSITIVE,
        paper({"dist": "uniform", "lower": "1.0 kg/m^3", "upper": "1.2 kg/m^3"}, "table 1"),
        codes={
            "fib": by_code(mix.FIB_CRITICAL, FIB),
            "life365": by_code(with_cov("lognormal", "0.05 %", 0.2), mix.LIFE365),
        },
        share=0.5,
    )

    rate_before_cracking = uncertain(
        "Corrosion rate before the cover cracks",
        RATE,
        POSITIVE,
        paper(with_cov("lognormal", f"1.2 {RATE}", 0.5), "table 1"),
        field=assumed(with_cov("lognormal", f"1.2 {RATE}", 1.0), "table 1's mean, twice its scatter"),
        share=0.5,
    )
    rate_after_cracking = uncertain(
        "Corrosion rate after the cover cracks",
        RATE,
        POSITIVE,
        paper(with_cov("lognormal", f"12.4 {RATE}", 0.5), "table 1"),
        field=assumed(with_cov("lognormal", f"12.4 {RATE}", 1.0), "table 1's mean, twice its scatter"),
        share=0.5,
    )
    corrosion_at_cracking = uncertain(
        "Steel lost per unit of bar surface when the cover first cracks",
        "mg/cm^2",
        POSITIVE,
        calibrated("4.2 mg/cm^2", _INTERVALS),
        field=assumed(lognormal("10 mg/cm^2", 0.5), "the usual size of this threshold"),
        share=0.5,
    )
    corrosion_per_width = uncertain(
        "Further steel lost per unit of bar surface for each mm of crack width",
        "mg/cm^2/mm",
        POSITIVE,
        calibrated("78 mg/cm^2/mm", _INTERVALS),
        field=assumed(lognormal("170 mg/cm^2/mm", 0.3), "no source was confirmed"),
    )
    failure_loss = number("Section loss that counts as failure", "", FRACTION, paper("10 %", "table 2"))
    target_beta = number(
        "Target reliability index β against reaching failure_loss",
        "",
        Range(-2, 6),
        assumed(1.5, "usual for lasting damage short of collapse"),
        decides=True,
    )
    allowed_damage = number(
        "Share of the surface that may be cracked or spalled",
        "",
        PROBABILITY,
        assumed("20 %", "held against a survey of today; a stated share is held in every year"),
        decides=True,
    )
    amount_corroded = choice(
        "Whether the share of the surface past a limit is counted, or read from a fitted lognormal",
        ("counted", "lognormal"),
        paper("lognormal", "section 2-1c: the tail of a fit"),
        field=derived("counted", "spot by spot"),
    )
    after_repair = choice(
        "Whether a spot keeps its cover, concrete and corrosion rates after a repair, or gets new ones",
        ("same", "fresh"),
        paper("fresh", "fig. 5, read as a new draw"),
        field=assumed("same", "a real spot keeps its cover and exposure"),
    )
    jsce_factor = number(
        "Product of the safety factors γ_cl·γ_i in the JSCE durability check",
        "",
        POSITIVE,
        by_code(1.3, _JSCE),
    )
    jsce_limit = number(
        "Limiting chloride content at the bar, C_lim, in the JSCE durability check",
        "kg/m^3",
        POSITIVE,
        by_code("1.2 kg/m^3", _JSCE),
    )

    allowed_crack_width = number(
        "Crack width that calls for repair", "mm", Range(0, 20), paper("0.4 mm", "table 2")
    )
    repair_share = number(
        "Share of the surface with cracks over allowed_crack_width that triggers a full repair",
        "",
        FRACTION,
        paper("50 %", "table 2"),
        decides=True,
    )
    repair_interval = optional(
        whole(
            "Fixed interval between repairs; overrides the trigger repair_share",
            "yr",
            Range(1, 10_000),
            paper(None, "fig. 5: by the rule"),
        )
    )
    planned_repairs = several(
        whole(
            "Ages at which future repairs are planned, in place of repair_share or repair_interval",
            "yr",
            Range(1, OLDEST),
            assumed([], "as advised"),
        )
    )
    least_repair_life = whole(
        "Least service life that must remain for a repair to be advised",
        "yr",
        Range(0, OLDEST),
        assumed("10 yr", "a later one is made only for the sake of the horizon"),
        decides=True,
    )
    verdict_on = optional(
        choice(
            "Whether the verdict is on the structure with its planned repairs, or with no more repairs",
            ("planned", "unrepaired"),
            paper("planned", "fig. 10"),
            field=derived(None, "the plan if one is stated, else no more repairs"),
            decides=True,
        )
    )

    currency = text("Unit of all costs", paper("10⁷ yen", "eq. 23"), decides=True)
    initial_cost = number("Cost of construction", "", NON_NEGATIVE, paper(8.6, "table 3"), price=True)
    inspection_cost = number(
        "Cost of the routine inspection each year", "", NON_NEGATIVE, paper(0.022, "table 3"), price=True
    )
    detailed_inspection_cost = number(
        "Cost of the detailed inspection in a year of repair",
        "",
        NON_NEGATIVE,
        paper(0.127, "table 3"),
        price=True,
    )
    repair_cost = number("Cost of one repair", "", NON_NEGATIVE, paper(8.0, "table 3"), price=True)
    opportunity_cost = number(
        "Income lost during one repair", "", NON_NEGATIVE, paper(0, "eq. 22"), price=True
    )
    waste_cost = number(
        "Cost of waste disposal for one repair; negative if the waste is sold",
        "",
        ANY,
        paper(0, "eq. 22"),
        price=True,
    )
    replacement_cost = number(
        "Cost of demolition and replacement at the end of the service life",
        "",
        ANY,
        paper(0, "eq. 22"),
        price=True,
    )
    failure_cost_ratio = number(
        "Cost of failure, as a multiple of the cost of construction",
        "",
        NON_NEGATIVE,
        paper(10, "table 3"),
        decides=True,
    )
    interest = number("Annual interest rate", "", Range(-0.1, 0.5), paper("4 %", "table 3"), decides=True)
    inflation = number("Annual inflation rate", "", Range(-0.1, 0.5), paper("0 %", "table 3"), decides=True)
    loss_method = choice(
        "Failure probability used for the expected loss: a quadratic approximation, or the full curve",
        ("quadratic", "curve"),
        paper("quadratic", "eq. 16"),
        field=assumed("curve", "needs no approximation"),
        decides=True,
    )

    excess_scatter = excess_scatter(0.01, "surveys mix faces and pours")
    surface_zone = number(
        "Slices shallower than this are left out of the fit",
        "mm",
        NON_NEGATIVE,
        assumed("2.5 mm", "the skin is washed out or enriched"),
        serves=_CORES,
    )
    detection_limit = number(
        "Detection limit of the chloride analysis",
        "kg/m^3",
        POSITIVE,
        assumed("0.01 kg/m^3", "a careful titration"),
        serves=_CORES,
    )
    profile_error = uncertain(
        "Relative scatter of chloride readings about a core’s fitted profile, at the surface",
        "",
        POSITIVE,
        calibrated(lognormal(0.08, 0.5), "cores of nine Florida bridges"),
        noise=True,
        serves=_CORES,
    )
    profile_error_floor = uncertain(
        "Scatter (sd) of chloride readings in slices with little chloride",
        "kg/m^3",
        POSITIVE,
        assumed(lognormal("0.05 kg/m^3", 1.0), "laboratory error"),
        noise=True,
        serves=_CORES,
    )
    cover_reading_error = number(
        "Error (sd) of a cover reading",
        "mm",
        POSITIVE,
        assumed("2 mm", "a calibrated cover meter"),
        serves=("cover",),
    )
    visible_crack_width = number(
        "Smallest crack width that a crack survey records",
        "mm",
        Range(0, 20),
        assumed("0.05 mm", "seen from close by"),
    )
    corrosion_reading_error = number(
        "Relative error of a measured section loss or corrosion rate",
        "",
        Range(0.2, 2),
        assumed(0.3, "field measurements"),
        serves=_INGRESS[2:],
    )
    least_section_loss = number(
        "Smallest section loss that can be measured",
        "%",
        POSITIVE,
        assumed("0.5 %", "callipers on a cleaned bar"),
        serves=("section_loss",),
    )
    least_corrosion_rate = number(
        "Corrosion rate below which a bar is taken as passive",
        RATE,
        POSITIVE,
        assumed(f"0.5 {RATE}", "about 0.05 µA/cm²"),
        serves=("corrosion_rate",),
    )

    def check(self) -> None:
        super().check()
        check_life(self.age, self.service_life)
        self.check_treatments()
        if self.treatments and self.judges_plan and self.preset != "paper":
            raise InputError(
                "parameter 'treatments': a plan of repairs is stated too. Give its repairs as treatments of "
                "the kind new_cover, each with its age under at."
            )
        if any(later <= earlier for earlier, later in pairwise(self.past_repairs)):
            raise InputError(
                "parameter 'past_repairs': the ages must rise. List each repair once, earliest first."
            )
        if self.last_renewal > self.age:
            raise InputError(
                f"parameter 'past_repairs': a repair at {self.last_renewal:g} years is after the "
                f"structure's age of {self.age}. Set 'age', and give ages, not calendar years."
            )
        if self.planned_repairs and self.repair_interval:
            raise InputError("parameter 'planned_repairs': repair_interval is given too. Remove one of them.")
        ages = (max(self.age - 1, self.last_renewal), *self.planned_repairs, self.service_life)
        if any(later <= earlier for earlier, later in pairwise(ages)):
            raise InputError(
                "parameter 'planned_repairs': give rising ages, from 'age' on and before 'service_life'."
            )

    def unused(self, survey: Survey) -> dict[str, str]:
        found = super().unused(survey)
        others = [name for code, names in _ONLY_FOR.items() if code != self.preset for name in names]
        if self.preset == "life365":
            others += [
                "reference_age",
                "surface_exponent",
                *(["temperature"] if self.monthly_temperature else []),
            ]
        elif self.preset != "fib":
            others += ["temperature"]
        elif not self.stated("binder"):
            others = [name for name in others if name not in ("fly_ash", "slag")]
        found |= dict.fromkeys(others, f"the {self.preset} preset’s law has no use for it")
        if not self.surface_grows:
            found["surface_age"] = "the surface chloride is constant"
        if not (self.surface_grows or self.ageing_exponent.mean):
            found["reference_age"] = "ageing_exponent is 0"
        if self.preset == "paper":
            found["least_repair_life"] = "the paper preset repairs by its rule"
        if self.treatments:
            found["repair_cost"] = "the treatments have their own costs"
        elif "repair_cost" in self.unpriced:
            prices = (name for name, parameter in self.parameters().items() if parameter.price)
            found |= dict.fromkeys([*prices, "failure_cost_ratio"], "repair_cost is not given")
        return found

    def open_defaults(self, survey: Survey) -> dict[str, tuple[Any, Any] | None]:
        """Cores of a repair say nothing of the concrete before it."""
        old = {kind: table for kind, table in survey.items() if self.tells_of_old_concrete(table)}
        concrete = "water_binder" if self.preset in CODES and not self.stated("diffusion") else "diffusion"
        known = {"water_binder", "diffusion"} - {concrete}
        if self.exposure and (self.preset == "life365" or not self.exposure.startswith("coast")):
            known.add("surface_chloride")
        found = super().open_defaults(survey)
        found |= {name: ends for name, ends in super().open_defaults(old).items() if name == concrete}
        return {name: ends for name, ends in found.items() if name not in known}

    def varied(self, /, **values: Any) -> Self:
        in_time = ("ageing_exponent", "surface_exponent", "reference_age", "surface_age")
        held = self.preset == "field" and values.keys() & {"diffusion", "surface_chloride", *in_time[:2]}
        return self.replace(**{name: getattr(self, name) for name in in_time if held} | values)

    def under(self, law: str) -> Self:
        if law == self.preset:
            return self
        # A bare % would mean something else there.
        kept = {
            name: getattr(self, name) if name.endswith("_chloride") else x for name, x in self.given.items()
        }
        return type(self)(law, **{name: value for name, value in kept.items() if name not in _OWN_TO_A_LAW})

    def reading_options(self, kind: Kind) -> dict[str, Any]:
        masses = (name for name in ("cement_content", "concrete_density") if self.stated(name))
        return {name: f"{getattr(self, name)!r} kg/m^3" for name in masses}

    def exposures(self, ages: NDArray) -> NDArray:
        """Years since the concrete was last new and bare. An inspection in a year of repair came
        before it."""
        starts = np.array([self.coating_life, *self.past_repairs])
        return np.maximum(ages - starts[np.searchsorted(self.past_repairs, ages)], 1e-3)

    @property
    def surface_grows(self) -> bool:
        return self.preset != "life365" and self.surface_exponent.mean > 0

    def tells_of_old_concrete(self, table: Table) -> bool:
        if not self.past_repairs or table.kind.name == "section_loss":
            return True
        return bool((table.values("age", np.inf) <= self.past_repairs[0]).any())

    @property
    def repairs_differ(self) -> bool:
        return self.repair_diffusion is not None or (bool(self.past_repairs) and self.preset != "paper")

    @property
    def judges_plan(self) -> bool:
        return (
            self.verdict_on == "planned"
            if self.verdict_on
            else bool(self.repair_interval or self.planned_repairs)
        )

    @property
    def repair_years(self) -> list[float]:
        """The ages of the repairs to come, by the plan that is stated."""
        return [
            *map(
                float,
                self.planned_repairs or self.economy().repair_years(self.last_renewal, self.repair_interval),
            )
        ]

    @property
    def cost_unit(self) -> str:
        return "repairs" if "repair_cost" in self.unpriced else self.currency

    @property
    def last_renewal(self) -> float:
        return self.past_repairs[-1] if self.past_repairs else 0.0

    def price_changes(self) -> dict[str, dict[str, Any]]:
        prices = (
            () if self.treatments else ("repair_cost", "failure_cost_ratio")
        )  # their search varies theirs
        return self.halved_and_doubled(name for name in prices if self.stated(name))

    @property
    def follows_paper(self) -> bool:
        return self.amount_corroded == "lognormal" or self.after_repair == "fresh"

    def stated_economy(self) -> Economy:
        """By which plans are ranked. Outside the paper's own case, a price that nobody stated counts for
        nothing, and without its price a repair is itself the unit."""
        economy = self.economy()
        if self.preset == "paper":
            return economy
        priced = self.stated("repair_cost") or bool(self.treatments)
        own: dict[str, Any] = {
            name: getattr(economy, name) * (priced and self.stated(f"{name}_cost")) for name in _PRICES
        }
        own["failure"] = own["initial"] * self.failure_cost_ratio * self.stated("failure_cost_ratio")
        own["repair"] = own["repair"] if priced else 1.0
        return replace(economy, **own)

    @property
    def default_prices(self) -> list[str]:
        """Those in ``economy`` that nobody stated."""
        economy = self.economy()
        counted = [f"{name}_cost" for name in _PRICES if getattr(economy, name)]
        counted += ["failure_cost_ratio"] * bool(economy.failure)
        return [name for name in counted if not (self.stated(name) or name in self.unpriced)]

    @property
    def ranking_unit(self) -> str:
        return self.cost_unit if self.preset == "paper" or self.stated("repair_cost") else "repairs"

    def economy(self) -> Economy:
        def price(name: str) -> float:
            # Without its price a repair is itself the unit, and no other cost can be set against it.
            return float(name == "repair_cost") if "repair_cost" in self.unpriced else self.price(name)

        return Economy(
            initial=price("initial_cost"),
            inspection=price("inspection_cost"),
            detailed_inspection=price("detailed_inspection_cost"),
            repair=price("repair_cost"),
            opportunity=price("opportunity_cost"),
            waste=price("waste_cost"),
            replacement=price("replacement_cost"),
            failure=self.failure_cost_ratio * price("initial_cost"),
            rate=real_rate(self.interest, self.inflation),
            age=self.age,
            life=self.service_life,
        )
