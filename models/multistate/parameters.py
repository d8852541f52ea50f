"""The multi-state model's parameters and where each default is from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from kaburi.inference.errors import InputError, suggest
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.chloride.model import Chloride
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.data.particulars import PARTICULARS
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.parameters.declaration import (
    ANY,
    FRACTION,
    NON_NEGATIVE,
    POSITIVE,
    Parameter,
    Range,
    assumed,
    calibrated,
    choice,
    derived,
    flag,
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
from kaburi.models.common.parameters.units import magnitude
from kaburi.models.multistate.kinds import HISTORY, KINDS
from kaburi.models.multistate.physics import meets_demand
from kaburi.models.multistate.requests import read_budget, read_request

RATE = "1/yr"
LATEST = "latest"
MOST_STATES, MOST_REPAIRS, MOST_COVARIATES = 12, 4, 8
PAPER_STATES = ("sound", "corroding", "cracked", "weakened", "failed")
_PAPER_STAYS = (22.9, 7.4, 6.0, 20.0)
_PAPER_PRICES = (21_000, 71_000, 206_000)
_NOT_FOR_DECKS = (
    *(
        "service_life",
        "failure_loss",
        "target_beta",
        "allowed_crack_width",
        "repair_share",
        "repair_interval",
    ),
    *("planned_repairs", "least_repair_life", "verdict_on", "currency", "failure_cost_ratio", "interest"),
    *("inflation", "loss_method"),
)
_GRADES = tuple(kind.name for kind in KINDS)
_USUAL_WAIT = 5.0  # years
CONSTANT, AUTO, STAGES = "constant", "auto", "stages"
BUILT, FIRST_GRADE = "built", "first_grade"
FOR_A_PROGRAMME = ("yearly_budget", "fixed_works", "forbidden_works")
# The parts that a law of stays may have, each with its parameters.
PARTS = {
    "phases": ("settling_rate", "settled_ratio", "settled_odds"),
    "age": ("age_effect",),
    "structures": ("structure_scatter",),
    "jumps": ("jump_rate",),
    "years": ("year_scatter", "year_shift"),
}


@dataclass(frozen=True)
class Covariate:
    column: str
    value: float  # of the deck assessed
    step: float  # the change to which an effect refers

    def describe(self, unit: str) -> str:
        return f"{self.column} = {self.value:g} (step {self.step:g})"


def _covariates(given: Any) -> tuple[Covariate, ...]:
    form = "Write it like { coastal = 1, length = { value = 20, step = 10 } }."
    if not isinstance(given, Mapping) or len(given) > MOST_COVARIATES:
        raise InputError(f"give a table of up to {MOST_COVARIATES} columns. {form}")
    found = []
    for column, entry in given.items():
        entry = {"step": 1, **entry} if isinstance(entry, Mapping) else {"value": entry, "step": 1}
        if set(entry) != {"value", "step"}:
            raise InputError(f"'{column}' takes a value and a step. {form}")
        step = POSITIVE.check(magnitude(entry["step"], ""), "")
        found.append(Covariate(str(column), magnitude(entry["value"], ""), step))
    return tuple(found)


def _chloride(given: Any) -> Chloride | None:
    if given is not None and not isinstance(given, Mapping):
        raise InputError('give a table of the chloride model’s parameters, like { design_cover = "4 cm" }.')
    return None if given is None else Chloride(**given)


def _stays(given: Any) -> str:
    names = [name.strip() for name in str(given).lower().split("+")]
    if names in ([CONSTANT], [AUTO], [STAGES]):
        return names[0]
    for name in names:
        if name not in PARTS:
            hint = suggest(name, [CONSTANT, AUTO, STAGES, *PARTS])
            raise InputError(f"'{name}' is no law here. {hint} Only {', '.join(PARTS)} join with +.")
    return "+".join(part for part in PARTS if part in names)


def _transition(given: Any) -> str:
    ends = given.split("->") if isinstance(given, str) else given
    if not isinstance(ends, Sequence) or len(ends) != 2:
        raise InputError(f'{given!r} is not a transition. Write it like "I -> III".')
    return " -> ".join(str(end).strip() for end in ends)


class MultistateParameters(Model):
    states = several(text("Names of the grades, best first", paper(PAPER_STATES, "section 3")))
    performance = several(
        number(
            "Performance level of each condition state, best state first",
            "",
            ANY,
            assumed([], "evenly from 1 for the best down to 0"),
        )
    )
    demand = number(
        "Required performance level w; in a state below it, the deck counts as unavailable",
        "",
        ANY,
        assumed(0.5, "the better half of the scale meets it"),
    )
    horizon = whole("Years ahead to plan for", "yr", Range(1, OLDEST), paper("100 yr", "eq. 9"))
    target_beta = number(
        "Target reliability index β against being unavailable at the horizon",
        "",
        Range(-2, 6),
        assumed(1.3, "about 90% availability"),
        decides=True,
    )
    present_grade = optional(
        text(
            f"Grade when last inspected, or '{LATEST}' for the last in its history",
            paper(None, "section 3: a new deck"),
            essential=True,
            ends=lambda p: (p.states[p.first_unavailable], p.states[0]),
        )
    )
    deck = optional(
        text(
            "Name, in the inspection records, of the structure to assess",
            assumed(None, "the only one in the data"),
        )
    )
    since_inspection = number(
        "Time since the inspection that gave present_grade",
        "yr",
        Range(0, OLDEST),
        assumed("0 yr", "it is today’s"),
    )

    rates = several(
        uncertain(
            "Deterioration rate λ from each state to the next, best state first",
            RATE,
            POSITIVE,
            derived(
                [f"{1 / stay!r} {RATE}" for stay in _PAPER_STAYS],
                "stays of 22.9, 7.4 and 6 years from table 2; the last, 20 years, is assumed so as to allow "
                "plan 3",
            ),
            field=assumed([], "each is drawn from typical_rate"),
            essential=True,
            ends=lambda p: tuple(
                [f"{(len(p.states) - 1) / life} {RATE}"] * (len(p.states) - 1) for life in (15, 300)
            ),
            settled_by=_GRADES,
        )
    )
    typical_rate = uncertain(
        "Prior of each deterioration rate, if rates is not given",
        RATE,
        POSITIVE,
        assumed(
            lognormal(f"0.06 {RATE}", 1.25),
            "mean stays from 2 to 130 years for four states; on another scale, in proportion to its steps",
        ),
    )
    chloride = Parameter(
        "Parameters of a chloride model, from which the deterioration rates are then derived",
        _chloride,
        assumed(None, "rates are given or learned from grades"),
    )
    weakening_loss = number(
        "With chloride: section loss that weakens the deck",
        "",
        FRACTION,
        assumed("5 %", "a quarter of failure’s"),
    )
    failure_loss = number("With chloride: section loss at failure", "", FRACTION, paper("20 %", "section 3"))

    stays = Parameter(
        f"Model of the time in a grade: {CONSTANT}, {AUTO}, {STAGES}, or any of {', '.join(PARTS)} "
        "joined by +",
        _stays,
        paper(CONSTANT, f"eq. 3; {STAGES} for a deck that the chloride model has aged"),
    )
    history_start = optional(
        choice(
            "Whether a structure’s history starts at its construction or at its first recorded grade",
            (BUILT, FIRST_GRADE),
            assumed(None, "when built under constant stays, and otherwise at its first grade"),
        )
    )
    transitions = several(
        Parameter(
            'Transitions other than to the next grade, such as jumps or recoveries, like "I -> III"',
            _transition,
            paper([], "fig. 2: one state at a time"),
        )
    )
    transition_rate = uncertain(
        "Prior of the rate of each transition listed in transitions",
        RATE,
        POSITIVE,
        assumed(lognormal(f"0.03 {RATE}", 1.5), "from once in 3 years to once in 400"),
    )
    jump_rate = uncertain(
        "If stays has jumps: rate of falling two grades at once",
        RATE,
        POSITIVE,
        assumed(lognormal(f"0.005 {RATE}", 1.5), "a tenth as common as a step"),
    )
    settling_rate = uncertain(
        "If stays has phases: rate of passing from a grade’s early phase to its later, settled one",
        RATE,
        POSITIVE,
        assumed(lognormal(f"0.2 {RATE}", 1.0), "after 1 to 25 years"),
    )
    settled_ratio = uncertain(
        "If stays has phases: ratio of the deterioration rate in the settled phase to the early one",
        "",
        POSITIVE,
        assumed(lognormal(1, 1.25), "up to eight times as fast or as slow"),
    )
    settled_odds = uncertain(
        "If stays has phases: odds that a structure is in the settled phase when first inspected",
        "",
        POSITIVE,
        assumed(lognormal(1, 1.5), "a chance of 8% to 92%"),
    )
    age_effect = uncertain(
        "If stays has age: each deterioration rate is multiplied by (age + 10) / 40 to this power",
        "",
        ANY,
        assumed(normal(0, 0.7), "from new to 70 years, within a factor of 10"),
    )
    deck_age = optional(
        number(
            "If stays has age: the deck’s age at the inspection that gave present_grade",
            "yr",
            Range(0, OLDEST),
            assumed(None, "from its history; else 0 with no present_grade, and 30 years with one"),
        )
    )
    structure_scatter = uncertain(
        "If stays has structures: scatter (log sd) of the deterioration rates between structures",
        "",
        POSITIVE,
        assumed(lognormal(0.5, 0.6), "within a factor of 2 or 3"),
    )
    year_scatter = uncertain(
        "If stays has years: scatter (log sd) of the deterioration rates between calendar years",
        "",
        POSITIVE,
        assumed(lognormal(0.4, 0.7), "within a factor of 2 or 3"),
    )

    year_shift = number(
        "If stays has years: log sd of an unforeseen, lasting change in the rates after the last inspection",
        "",
        Range(0, 2),
        calibrated(0.7, "backtests, whose best is 0.6 for Ontario’s bridges and 0.8 for Nebraska’s decks"),
    )

    misjudgement = uncertain(
        "Probability that an inspector’s grade is wrong by one step",
        "",
        Range(0, 0.5),
        assumed(0, "grades are taken as true"),
        noise=True,
        serves=_GRADES,
    )
    covariates = Parameter(
        "Numeric columns that affect the deterioration rates, each with its value for the deck assessed",
        _covariates,
        assumed({}, "none"),
    )
    covariate_effect = uncertain(
        "Change in the logarithm of the deterioration rates for one step of a covariate",
        "",
        ANY,
        assumed(normal(0, 0.5), "a step seldom more than doubles a rate"),
    )
    group = optional(
        text(
            "Column that sorts the structures into groups, each with its own, partly pooled, rates",
            assumed(None, "one stock"),
        )
    )
    own_group = optional(
        text("Group to which the deck assessed belongs", assumed(None, "a group not in the data"))
    )
    group_scatter = uncertain(
        "Scatter (log sd) of the deterioration rates between groups",
        "",
        POSITIVE,
        assumed(lognormal(0.4, 0.6), "within a factor of 2 or 3"),
    )

    repair_from = several(
        text(
            "For each type of repair, the best condition state in which it is used",
            derived(
                [], "fig. 5 on any scale: halfway to the demand, the last that meets it, the first below"
            ),
        )
    )
    repair_worst = flag(
        "Whether the last repair also applies in the worst state",
        paper(False, "fig. 5"),
        field=assumed(True, "owners restore their worst grade too"),
    )
    repair_times = several(
        number(
            "Mean waiting time until each type of repair is carried out, 1/μ",
            "yr",
            Range(0.01),
            paper(["22.9 yr", "30.3 yr", "36.3 yr"], "table 2"),
            field=assumed([], f"{_USUAL_WAIT:g} years each, one round of inspections"),
            essential=True,
            ends=lambda p: tuple([years] * len(p.waits) for years in (15, 1)),
        )
    )
    repair_prices = several(
        number(
            "Price of each repair",
            "",
            NON_NEGATIVE,
            paper([], "eq. 8: 21,000, 71,000 and 206,000; fewer repairs take the last of these"),
            price=True,
        )
    )
    currency = text("Unit of all costs", paper("yen/m²", "section 4"))
    discount_rate = number(
        "Discount rate, k", "", Range(-0.1, 0.5), assumed("3 %", "within the range that allows plan 3")
    )
    cost_method = choice(
        "How a plan is costed: as charged by the paper’s eq. 8, or by the repairs expected to be made",
        ("charged", "expected"),
        paper("charged", "eq. 8"),
        field=assumed("expected", "a repair is paid for only when it is made"),
    )
    budget = number(
        "Upper limit on the cost of a repair plan", "", NON_NEGATIVE, paper(200_000, "section 4"), price=True
    )
    objective = choice(
        "Aim within the budget: highest availability at the horizon, or least cost with unavailability",
        ("availability", "cost"),
        paper("availability", "section 4"),
    )
    unavailability_price = number(
        "Cost of each year at whose end the deck is unavailable",
        "",
        NON_NEGATIVE,
        assumed(20_000, "a tenth of a large repair"),
        price=True,
    )
    plan = optional(
        whole(
            "Number of the repair plan to assess; 0 is no repair",
            "",
            Range(0, 2**MOST_REPAIRS - 1),
            paper(None, "the best one"),
        )
    )
    periods = whole(
        "Number of periods in the horizon, for each of which the optimiser sets the repair rates",
        "",
        Range(0, 10),
        assumed(4, "a quarter of the horizon each; 0 turns the optimiser off"),
    )
    shortest_wait = number(
        "Shortest mean waiting time for a repair that the optimiser may set",
        "yr",
        Range(0.01),
        assumed("1 yr", "a yearly budget"),
    )

    yearly_budget = Parameter(
        "For a programme of works: the annual budget, as one figure or one for each year",
        read_budget,
        assumed([], "only the owner knows it"),
    )
    fixed_works = several(
        Parameter(
            'For a programme: committed works, like { structure = "B7", year = 2028 }; action is optional',
            read_request,
            assumed([], "none"),
        )
    )
    forbidden_works = several(
        Parameter(
            "For a programme: works that are ruled out, by structure, year, action or several of these",
            read_request,
            assumed([], "none"),
        )
    )

    def state_index(self, name: str, parameter: str) -> int:
        names = [state.casefold() for state in self.states]
        if name.casefold() not in names:
            raise InputError(
                f"parameter '{parameter}': '{name}' is not a state. {suggest(name, self.states)}"
            )
        return names.index(name.casefold())

    @property
    def levels(self) -> Array:
        """The performance g of each state."""
        return np.array(self.performance) if self.performance else np.linspace(1, 0, len(self.states))

    @property
    def first_unavailable(self) -> int:
        return int(meets_demand(self.levels, self.demand).sum())

    @property
    def allowed(self) -> float:
        """The target, as a chance of being unavailable."""
        return float(ndtr(-self.target_beta))

    @property
    def misjudges(self) -> bool:
        return self.misjudgement.mean > 0

    @property
    def moves(self) -> list[tuple[int, int]]:
        """``transitions`` as pairs of states."""
        ends = (each.partition(" -> ")[::2] for each in self.transitions)
        return [(self.state_index(a, "transitions"), self.state_index(b, "transitions")) for a, b in ends]

    @property
    def parts(self) -> tuple[str, ...]:
        """Those that the law has or, under auto, may come to have."""
        if self.chloride:
            return ()
        return tuple(part for part in PARTS if self.stays == AUTO or part in self.stays.split("+"))

    @property
    def by_stages(self) -> bool:
        """Whether each spot keeps the chloride model's own stage times."""
        return self.chloride is not None and self.present_grade is None and self.stays != CONSTANT

    @property
    def repair_starts(self) -> list[int]:
        if self.repair_from:
            return [self.state_index(name, "repair_from") for name in self.repair_from]
        first = self.first_unavailable
        return sorted({first // 2, first - 1, first} - {0})

    @property
    def waits(self) -> Array:
        return np.array(self.repair_times or [_USUAL_WAIT] * len(self.repair_starts))

    @property
    def prices(self) -> Array:
        """Without prices in the study's currency, each repair counts as one."""
        if "repair_prices" in self.unpriced:
            return np.ones(len(self.repair_starts))
        return np.array(self.repair_prices or _PAPER_PRICES[-len(self.repair_starts) :], dtype=float)

    @property
    def cost_unit(self) -> str:
        return "repairs" if "repair_prices" in self.unpriced else self.currency

    @property
    def cap(self) -> float:
        return np.inf if {"budget", "repair_prices"} & set(self.unpriced) else self.budget

    @property
    def yearly_loss(self) -> float:
        return 0.0 if "repair_prices" in self.unpriced else self.price("unavailability_price")

    @property
    def aged_by_chloride(self) -> bool:
        return self.present_grade is None and self.chloride is not None and self.chloride.age > 0

    @property
    def own_zone(self) -> str | None:
        return self.chloride.zone if self.chloride else None

    def in_zone(self, name: str) -> Self:
        return self.with_ends({"chloride.zone": name})

    def with_ends(self, values: dict[str, Any]) -> Self:
        own = {name: value for name, value in values.items() if "." not in name}
        if nested := {name.partition(".")[2]: value for name, value in values.items() if "." in name}:
            own["chloride"] = self.given["chloride"] | nested
        if "present_grade" in own and self.stays == STAGES:
            own["stays"] = CONSTANT  # a grade does not say how far each spot has come
        return self.replace(**own)

    def open_defaults(self, survey: Survey) -> dict[str, tuple[Any, Any] | None]:
        nested = self.chloride.open_defaults(survey) if self.chloride else {}
        own = super().open_defaults(survey)
        if self.stated("typical_rate"):
            own.pop("rates", None)
        return own | {f"chloride.{name}": ends for name, ends in nested.items()}

    def parts_for(self, survey: Survey) -> tuple[str, ...]:
        """The parts of the law that holds with these data."""
        return self.parts

    def unused(self, survey: Survey) -> dict[str, str]:
        cases: dict[str, tuple[Any, ...]] = {
            "there is no chloride table": (not self.chloride, "weakening_loss", "failure_loss"),
            "the rates follow from chloride": (self.chloride, "rates", "typical_rate"),
            "rates are given": (self.rates, "typical_rate"),
            "today’s state follows from chloride": (self.aged_by_chloride, "present_grade"),
            "there are no transitions": (not self.transitions, "transition_rate"),
            "there is no history": (HISTORY.name not in survey, "history_start"),
            "there are no covariates": (not self.covariates, "covariate_effect"),
            "there are no groups": (self.group is None, "group_scatter"),
            "the optimiser is off": (not self.periods, "shortest_wait"),
            "only `kaburi programme` plans the works of a stock": (True, *FOR_A_PROGRAMME),
            "no repair is planned": (self.plan == 0, "repair_times"),
            "repair_prices are not given": (
                "repair_prices" in self.unpriced,
                "budget",
                "unavailability_price",
            ),
        }
        for part in PARTS.keys() - set(self.parts_for(survey)):
            own_age = ["deck_age"] if part == "age" else []
            cases[f"the law of stays has no {part}"] = (True, *PARTS[part], *own_age)
        found = super().unused(survey) | {
            name: why for why, (so, *names) in cases.items() if so for name in names
        }
        if self.chloride:
            nested = self.chloride.unused(survey) | {
                name: "the deck has its own plans, prices and target"
                for name, parameter in self.chloride.parameters().items()
                if parameter.price or name in _NOT_FOR_DECKS
            }
            found |= {f"chloride.{name}": why for name, why in nested.items() if self.chloride.stated(name)}
        return found

    def check(self) -> None:
        self._check_states()
        if "typical_rate" not in self._given:
            # A finer scale cuts the same life into shorter stays.
            prior, steps = self.typical_rate, (len(self.states) - 1) / 3
            self._values["typical_rate"] = replace(prior, mean=prior.mean * steps, sd=prior.sd * steps)
        self._check_rates()
        self._check_law()
        starts = self.repair_starts
        if starts != sorted(set(starts)) or starts[0] == 0 or len(starts) > MOST_REPAIRS:
            _refuse(
                "repair_from", f"list up to {MOST_REPAIRS} states after the best, each once, better first."
            )
        repairs = f"the repairs from {', '.join(self.states[start] for start in starts)}"
        _check_length("repair_times", self.waits, len(starts), repairs)
        _check_length("repair_prices", self.prices, len(starts), repairs)
        if self.plan is not None and self.plan >= 2 ** len(starts):
            _refuse("plan", f"there is no plan {self.plan}. Give 0 to {2 ** len(starts) - 1}.")
        if self.present_grade not in (None, LATEST):
            self.state_index(self.present_grade, "present_grade")
        if self.deck is not None and self.present_grade != LATEST:
            _refuse("deck", f'it has no effect alone. Add present_grade = "{LATEST}".')
        if self.own_group is not None and self.group is None:
            _refuse("own_group", "it has no effect alone. Name the column of groups in 'group'.")
        taken = {column.name for kind in KINDS for column in kind.columns if column not in PARTICULARS}
        if clash := sorted(taken & {covariate.column for covariate in self.covariates}):
            _refuse(
                "covariates", f"'{clash[0]}' is a column of the data itself. Copy it under another header."
            )

    def _check_states(self) -> None:
        count = len(self.states)
        if not 2 <= count <= MOST_STATES or len({state.casefold() for state in self.states}) < count:
            _refuse("states", f"give 2 to {MOST_STATES} different names, best first.")
        _check_length("performance", self.levels, count, "the states")
        if (np.diff(self.levels) > 0).any():
            _refuse("performance", "it rises in a worse state. List it as the states are, best first.")
        if not 0 < self.first_unavailable < count:
            _refuse(
                "demand",
                f"the best state must meet it and the worst must not. Give a value above {self.levels[-1]:g} "
                f"and at most {self.levels[0]:g}.",
            )

    def _check_law(self) -> None:
        if self.aged_by_chloride and not self.stated("stays"):
            self._values["stays"] = STAGES
        if self.chloride is None and self.stays == STAGES:
            _refuse("stays", f"'{STAGES}' are the chloride model’s. Add a [parameters.chloride] table.")
        if self.chloride and self.stays not in (CONSTANT, AUTO, STAGES):
            _refuse("stays", f"with 'chloride' the stays are its own. Give '{STAGES}' or '{CONSTANT}'.")
        if self.stays == STAGES and self.present_grade is not None:
            _refuse("present_grade", f"under '{STAGES}' it follows from the chloride model’s age. Remove it.")
        if self.chloride and self.transitions:
            _refuse("transitions", "the chloride model’s stages come in order. Remove one of the two.")
        for name, (before, after) in zip(self.transitions, self.moves, strict=True):
            if before == after or self.moves.count((before, after)) > 1:
                _refuse("transitions", f"'{name}' leads nowhere or comes twice. Remove it.")

    def _check_rates(self) -> None:
        if self.chloride is None:
            if self.rates:
                _check_length("rates", self.rates, len(self.states) - 1, "the states but the worst")
            return
        if "rates" in self._given:
            _refuse("rates", "they follow from 'chloride'. Remove one of the two.")
        if len(self.states) != len(PAPER_STATES):
            _refuse("states", f"'chloride' gives five: {', '.join(PAPER_STATES)}. Give five names.")
        if self.weakening_loss >= self.failure_loss:
            _refuse("weakening_loss", "it must be below failure_loss. Lower it.")


def _refuse(parameter: str, problem: str) -> None:
    raise InputError(f"parameter '{parameter}': {problem}")


def _check_length(parameter: str, values: Sequence[Any] | Array, count: int, what: str) -> None:
    if len(values) != count:
        _refuse(parameter, f"it has {len(values)} entries. Give {count}, one for each of {what}.")
