"""The multi-state model."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pymc as pm

from kaburi.inference.errors import InputError
from kaburi.models.chloride.model import Chloride
from kaburi.models.chloride.observations import OBSERVERS
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.definition import Quantity
from kaburi.models.common.assessment.results import Assessment, Comparison
from kaburi.models.common.data.survey import PLANNED, Survey, blank_table
from kaburi.models.common.data.table import Kind, Table
from kaburi.models.common.graph.roles import role_of
from kaburi.models.multistate import evaluation, published, records, report, transition_counts
from kaburi.models.multistate.graph import MultistateVariables, add_limit_states
from kaburi.models.multistate.kinds import CHANGE, KINDS
from kaburi.models.multistate.laws.choice import is_papers_chain, law_of
from kaburi.models.multistate.laws.visits import visits_of
from kaburi.models.multistate.observations import observe, observe_by_laplace
from kaburi.models.multistate.parameters import AUTO, CONSTANT, LATEST, PARTS, RATE, MultistateParameters
from kaburi.models.multistate.programme.page import programme
from kaburi.models.multistate.stock import backtest, page

_INSPECTION_CYCLE = 5.0  # years


def _outside(parts: tuple[str, ...]) -> tuple[str, ...]:
    """The parameters of the parts that a law lacks."""
    return tuple(name for part, names in PARTS.items() if part not in parts for name in names)


class Multistate(MultistateParameters):
    """A deck that passes through condition states at uncertain rates, with plans for its repair.

    Examples
    --------
    >>> Multistate("paper", periods=0).assess().summary["best_plan"]
    3
    """

    name = "multistate"
    title = "Multi-state deck and repair plans"
    paper = "Fukumoto, Shiraki, Inomo and Matsushima, on repair plans by multi-state reliability"
    kinds = (*KINDS, *Chloride.kinds)
    caveats = (
        "A repair restores the best state, and leaves the deck its age. It comes after a random wait with "
        "the stated mean.",
        "Unless a history starts at its first grade, a structure with a year built was in the best state "
        "then. A repair that the grades do not show makes deterioration look slower than it is.",
        "The worth of an inspection is for the plan with the least cost of repairs and unavailability, "
        "whatever the budget and the objective, and for grades that follow constant rates.",
    )
    kept = Chloride.kept
    inspection_unit = "deck"
    quantities: ClassVar = {
        "rates": Quantity("rates of deterioration", "the grades of more decks", term="transition rate λ")
    } | Chloride.quantities
    gauges = Chloride.gauges

    outcomes = evaluation.outcomes
    forecast = page.forecast
    programme = programme
    backtest = backtest.backtest
    remarks = report.remarks
    sections = report.sections
    data_charts = report.data_charts

    def check(self) -> None:
        super().check()
        steps = "moves by single steps and by the stated transitions"
        differences = "covariates and groups"
        if "structures" in self.parts:
            differences = "covariates, groups and any scatter between structures"
        law = (
            f"Under constant stays the deck {steps if self.transitions else 'worsens one state at a time'}, "
            "at rates that depend neither on its age nor on how long it has been in a state. The structures "
            f"in the data share one law, but for {differences}."
        )
        vars(self)["caveats"] = (law, *type(self).caveats)

    def evaluate(self, belief: Belief) -> Assessment:
        found = evaluation.evaluate(self, belief)
        return self.chloride.with_surveys(found) if self.chloride else found

    @classmethod
    def from_chloride(cls, chloride: Chloride, preset: str = "field", **values: Any) -> Self:
        """With rates from that model's stage times. It then learns from that model's tables too, and takes
        that model's trace of the same tables."""
        return cls(preset, chloride={"preset": chloride.preset, **chloride.given}, **values)

    def for_grades(self, *tables: Table) -> tuple[dict[str, Any], int | None]:
        """The parameters that suit these grades and, if they are a stock's, its latest year of inspection."""
        survey = records.grade_tables(self.survey(*tables))
        if not survey:
            return {}, None
        visits = visits_of(self, survey)
        standing = visits[visits["stands"]].groupby("history")["date"].last()
        if len(standing) == 1 or self.deck is not None:
            return {"stays": AUTO, "present_grade": LATEST}, None
        is_stock = (
            len(standing) and standing.notna().all() and self.present_grade is None and not self.chloride
        )
        return {"stays": AUTO}, int(standing.max()) if is_stock else None

    def reading_options(self, kind: Kind) -> dict[str, Any]:
        extra = [covariate.column for covariate in self.covariates] + ([self.group] if self.group else [])
        return {"grades": list(self.states), "extra": extra} if kind in KINDS else {}

    def prepare(self, table: Table) -> Table:
        if not isinstance(table, Table) or table.kind not in Chloride.kinds:
            return table
        if self.chloride is None:
            raise InputError(
                f"{table.source}: {table.kind.name} bears on the rates only through the chloride model. "
                "Add a [parameters.chloride] table."
            )
        return self.chloride.prepare(table)

    def survey(self, *tables: Table) -> Survey:
        """The rules for grades apply after merging, since one history may span several files."""
        survey = super().survey(*tables)
        for kind, table in records.grade_tables(survey).items():
            notes = [*table.notes, *records.records_of(self, table).notes(table.source)]
            if (
                self.stays == CONSTANT
                and not self.transitions
                and transition_counts.counts_of(self, table).pooled
            ):
                notes.append(
                    f"{table.source}: intervals within {transition_counts.BIN_WIDTH:.0%} of each other "
                    "share their mean."
                )
            if len(notes) > len(table.notes):
                survey[kind] = replace(table, notes=tuple(dict.fromkeys(notes)))
        return survey

    def define(self, survey: Survey) -> None:
        stock = MultistateVariables(self)
        # A planned inspection has no grades yet to fit a law to, so it is valued at constant rates.
        is_planned = any(table.source == PLANNED and table.simulated for table in survey.values())
        is_exact = is_planned or is_papers_chain(self, survey)
        if self.group is not None and is_exact:
            stock.add_groups(records.groups_in(self, survey))
        add_limit_states(stock, {} if is_planned else survey)
        if not is_exact and records.grade_tables(survey):
            observe_by_laplace(stock, survey)
        for kind, table in survey.items():
            if table.kind in KINDS and is_exact:
                observe(stock, table)
            elif stock.chloride:
                OBSERVERS[kind](stock.chloride, table)

    def reported(self, model: pm.Model) -> dict[str, str]:
        hidden = {"typical_rate", *_outside(() if self.stays == AUTO else self.parts)}
        own = {name: unit for name, unit in super().reported(model).items() if name not in hidden}
        return {"rates": RATE} | own | (self.chloride.reported(model) if self.chloride else {})

    def unknowns(self, model: pm.Model, survey: Survey) -> tuple[str, ...]:
        """Without the variables that auto left out, whose priors there is no sense in varying."""
        idle = _outside(self.parts_for(survey))
        return tuple(
            name for name in super().unknowns(model, survey) if role_of(model[name]).owner not in idle
        )

    def parts_for(self, survey: Survey) -> tuple[str, ...]:
        return law_of(self, survey).parts

    def scatters(self) -> set[str]:
        return super().scatters() | (self.chloride.scatters() if self.chloride else set())

    def planned_inspection(self, size: int, wait: float) -> Table:
        """Decks like this one, last graded one cycle ago, spread evenly over all states but the worst."""
        before = np.resize(self.states[:-1], size)
        like = {covariate.column: covariate.value for covariate in self.covariates}
        table = blank_table(CHANGE, before=before, after=before, interval=_INSPECTION_CYCLE + wait)
        extra = like | ({self.group: self.own_group or records.OWN} if self.group else {})
        return replace(table, frame=table.frame.assign(**extra))

    @classmethod
    def reproduce(cls) -> list[Comparison]:
        return published.comparisons(cls("paper"))
