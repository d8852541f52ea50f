"""The chloride model."""

from typing import ClassVar

import numpy as np
import pymc as pm

from kaburi.models.chloride import backtest, design, evaluation, published, report
from kaburi.models.chloride.graph import ChlorideVariables, add_limit_states
from kaburi.models.chloride.kinds import CORROSION_RATE, DELAMINATION, HALF_CELL, KINDS, PROFILE, RESISTIVITY
from kaburi.models.chloride.observations import OBSERVERS, rates_of
from kaburi.models.chloride.surveys import grids
from kaburi.models.chloride.surveys import report as surveys
from kaburi.models.chloride.surveys.parameters import SurveyParameters
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.definition import Quantity
from kaburi.models.common.assessment.results import Assessment, Comparison
from kaburi.models.common.data.survey import Survey, blank_table, leave_out
from kaburi.models.common.data.table import Table
from kaburi.models.common.data.zones import Gauge, own_rows
from kaburi.reports.document import Chart, Section

_DAMAGE = ("crack_survey", "section_loss", "corrosion_rate", HALF_CELL.name, DELAMINATION.name)
_PLANNED_DEPTHS = (5.0, 15.0, 25.0, 40.0, 60.0, 90.0)  # mm


def _caveats(p: SurveyParameters) -> tuple[str, ...]:
    if p.after_repair == "fresh":
        spots = "After each repair, a spot’s cover, concrete and corrosion rates are drawn afresh."
    elif p.repairs_differ:
        spots = (
            "Each spot keeps its own cover and corrosion rates from one repair to the next, but the concrete "
            "of the repairs has its own diffusion coefficient."
        )
    else:
        spots = "Each spot keeps its own cover, concrete and corrosion rates from one repair to the next."
    repair = "A full repair, unlike a patch or a coating," if p.treatments else "A repair"
    return (
        "Chloride enters sound concrete by Fick’s law, and bars corrode evenly. Pitting, cracks from other "
        "causes and the strength of the member are outside the model.",
        f"{repair} renews the whole surface and restores all but the lost steel. {spots}",
        *type(p).caveats,
    )


class Chloride(SurveyParameters):
    """Chloride attack on reinforced concrete, with repairs and their life-cycle cost.

    Examples
    --------
    >>> Chloride(design_cover="7 cm").design_cover.mean
    70.0
    """

    name = "chloride"
    title = "Chloride attack and life-cycle cost"
    paper = "Iba, Matsushima, Seki and Kawada, on the life-cycle cost of RC structures under salt attack"
    kinds = KINDS
    caveats = (
        "Cores, readings and panels are taken to lie at spots chosen at random over the surface assessed.",
    )
    kept = ("core_diffusion", "core_surface_chloride", "core_background_chloride")
    inspection_unit = "core"
    quantities: ClassVar = {
        "diffusion": Quantity("speed of chloride ingress", "more cores", term="diffusion coefficient D"),
        "repair_diffusion": Quantity(
            "speed of ingress in repairs", "cores of the repair", term="D of the repairs"
        ),
        "surface_chloride": Quantity("chloride at the surface", "more cores", term="surface chloride C₀"),
        "background_chloride": Quantity(
            "chloride mixed in", "deep slices of cores", term="background chloride"
        ),
        "built_cover": Quantity("cover as built", "the cover", ("cover",)),
        "critical_chloride": Quantity("chloride that starts corrosion", term="critical chloride"),
        "rate_before_cracking": Quantity(
            "corrosion rate before cracking", "a crack survey", ("crack_survey",)
        ),
        "rate_after_cracking": Quantity(
            "corrosion rate after cracking",
            "corrosion rates or section losses",
            ("corrosion_rate", "section_loss"),
        ),
        "surface_exponent": Quantity(
            "growth of the surface chloride", "cores at a later age", term="growth exponent n of C₀"
        ),
        "convection_depth": Quantity(
            "depth of the convection zone", "thin slices near the surface", term="convection depth Δx"
        ),
        "ageing_exponent": Quantity(
            "slowing of ingress with age", "cores at a later age", term="ageing exponent m of D"
        ),
    }
    gauges: ClassVar = {
        PROFILE.name: Gauge(more_is_worse=True, column="chloride", slight=0.3),
        "cover": Gauge(more_is_worse=False, column="cover", slight=5),
        RESISTIVITY.name: Gauge(more_is_worse=False),
        **dict.fromkeys(_DAMAGE, Gauge(more_is_worse=True)),
    }

    outcomes = evaluation.outcomes
    backtest = backtest.backtest
    least_covers = design.least_covers
    remarks = report.remarks
    with_surveys = surveys.with_surveys
    map_sections = surveys.map_sections

    def check(self) -> None:
        super().check()
        vars(self)["caveats"] = _caveats(self)

    def evaluate(self, belief: Belief) -> Assessment:
        return self.with_surveys(evaluation.evaluate(self, belief))

    def sections(self, assessments: dict[str, Assessment]) -> list[Section]:
        return self.map_sections(assessments) + report.sections(self, assessments)

    def data_charts(self, belief: Belief) -> dict[str, Chart]:
        return report.data_charts(self, belief) | surveys.data_charts(self, belief)

    def prepare(self, table: Table) -> Table:
        if table.kind == CORROSION_RATE:
            rates_of(table)
        elif table.kind == HALF_CELL:
            table = grids.prepare_potentials(table)
        elif table.kind == RESISTIVITY:
            table = grids.prepare_resistivities(table, self.resistivity_ceiling)
        elif table.kind == DELAMINATION:
            table = grids.prepare_delamination(table)
        # Corrosion in one zone says too little of another to be pooled.
        if table.kind.name in (*_DAMAGE, RESISTIVITY.name):
            return own_rows(table, self.zone)
        if table.kind != PROFILE:
            return table
        why = f"in the surface zone, shallower than {self.surface_zone:g} mm (parameter surface_zone)"
        return leave_out(table, table.values("depth") < self.surface_zone, why)

    def define(self, survey: Survey) -> None:
        structure = ChlorideVariables(self)
        add_limit_states(structure)
        for kind, table in survey.items():
            OBSERVERS[kind](structure, table)

    def limit_state_holds_data(self, survey: Survey) -> bool:
        return False

    def reported(self, model: pm.Model) -> dict[str, str]:
        repairs = ("repair_diffusion", "repair_diffusion_scatter")
        return (
            {"built_cover": "mm"}
            | {name: "mm^2/yr" for name in repairs if name in model.named_vars}
            | super().reported(model)
        )

    def planned_inspection(self, size: int, wait: float) -> Table:
        cores = np.repeat(np.arange(size), len(_PLANNED_DEPTHS)).astype(str)
        age = max(self.age + wait, self.last_renewal + 0.1)
        return blank_table(PROFILE, core=cores, age=age, depth=np.tile(_PLANNED_DEPTHS, size), chloride=1.0)

    @classmethod
    def reproduce(cls) -> list[Comparison]:
        return published.comparisons(cls("paper"))
