"""The chloride model."""

import numpy as np
import pymc as pm

from kaburi.inference.sensitivity.outcomes import Outcomes
from kaburi.models.chloride import evaluation, published, report
from kaburi.models.chloride.graph import Structure, add_limit_states
from kaburi.models.chloride.kinds import CORROSION_RATE, KINDS, PROFILE
from kaburi.models.chloride.observations import OBSERVERS, rates_of
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.assessment.results import Assessment, Comparison
from kaburi.models.common.data.survey import Survey, blank_table, leave_out
from kaburi.models.common.data.table import Table
from kaburi.reports.document import Chart, Section, Verdict

_PLANNED_DEPTHS = (5.0, 15.0, 25.0, 40.0, 60.0, 90.0)  # mm


class Chloride(ChlorideParameters, Model):
    """Chloride attack on reinforced concrete, with repairs and their life-cycle cost.

    >>> Chloride(design_cover="7 cm").design_cover.mean
    70.0
    """

    name = "chloride"
    title = "Chloride attack and life-cycle cost"
    paper = "Iba, Matsushima, Seki and Kawada, on the life-cycle cost of RC structures under salt attack"
    kinds = KINDS
    caveats = (
        "Chloride enters sound concrete by Fick’s law, and bars corrode evenly. Pitting, cracks from other "
        "causes and the strength of the member are outside the model.",
        "A repair renews the whole surface and restores all but the lost steel. Each spot keeps its own "
        "cover, concrete and corrosion rates from one repair to the next.",
        "Cores, readings and panels are taken to lie at spots chosen at random over the surface assessed.",
    )
    kept = ("core_diffusion", "core_surface_chloride", "core_background_chloride")
    inspection_unit = "core"

    def prepare(self, table: Table) -> Table:
        if table.kind == CORROSION_RATE:
            rates_of(table)
        if table.kind != PROFILE:
            return table
        why = f"in the surface zone, shallower than {self.surface_zone:g} mm (parameter surface_zone)"
        return leave_out(table, table.values("depth") < self.surface_zone, why)

    def define(self, survey: Survey) -> None:
        structure = Structure(self)
        add_limit_states(structure)
        for kind, table in survey.items():
            OBSERVERS[kind](structure, table)

    def reported(self, model: pm.Model) -> dict[str, str]:
        return {"built_cover": "mm"} | super().reported(model)

    def evaluate(self, belief: Belief) -> Assessment:
        return evaluation.evaluate(self, belief)

    def outcomes(self, belief: Belief) -> Outcomes:
        return evaluation.outcomes(self, belief)

    def verdict(self, assessment: Assessment, survey: Survey) -> Verdict:
        return report.verdict(self, assessment, survey)

    def sections(self, assessments: dict[str, Assessment]) -> list[Section]:
        return report.sections(self, assessments)

    def data_charts(self, belief: Belief) -> dict[str, Chart]:
        return {PROFILE.name: report.profile_chart(belief)} if PROFILE.name in belief.survey else {}

    def planned_inspection(self, size: int, wait: float) -> Table:
        cores = np.repeat(np.arange(size), len(_PLANNED_DEPTHS)).astype(str)
        age = max(self.age + wait, self.last_renewal + 0.1)
        return blank_table(PROFILE, core=cores, age=age, depth=np.tile(_PLANNED_DEPTHS, size), chloride=1.0)

    @classmethod
    def reproduce(cls) -> list[Comparison]:
        return published.comparisons(cls("paper"))
