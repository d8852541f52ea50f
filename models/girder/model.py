"""The girder model."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm

from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.definition import Quantity
from kaburi.models.common.assessment.results import Assessment, Comparison
from kaburi.models.common.assessment.risk import Risk
from kaburi.models.common.data.kinds import SURVIVED_LOAD
from kaburi.models.common.data.survey import Survey, blank_table
from kaburi.models.common.data.table import Table
from kaburi.models.common.data.zones import Gauge
from kaburi.models.girder import charts, evaluation, observations, published, report
from kaburi.models.girder.clock import evaluation as clock_evaluation
from kaburi.models.girder.clock import graph as clock_graph
from kaburi.models.girder.clock import report as clock_report
from kaburi.models.girder.clock.parameters import GirderInTime
from kaburi.models.girder.graph import GirderVariables, add_limit_states
from kaburi.models.girder.kinds import BROKEN_WIRES, CABLE_INSPECTION, KINDS, LEVELS
from kaburi.reports.document import Section

_OF_A_CLOCK = (
    "One girder is assessed, in bending, at the sections given. Shear, fatigue and help from the other "
    "girders after it yields are outside the model.",
    "All pits grow in proportion to their size today, at one steady rate. A sound cable stays sound. Each "
    "wire keeps its own threshold, so one that is whole today, or that carried a load, may break later.",
    "Regrouting restores the bond, but does not stop the pits. An inhibitor stops pits and fracture for "
    "good, or not at all. A plan holds one action.",
    "Years’ loads are independent, and have been the same since the girder was built: having stood so far "
    "counts as evidence.",
)
_FRACTURE_ENDED = (
    "Without a clock, corrosion is as inspected, and eq. 3 gives the chance that a wire breaks at all. "
    "Fracture is taken to have ended: a wire that is whole today will not break by delayed fracture."
)


class Girder(GirderInTime):
    """A post-tensioned T girder whose wires or strands may corrode in bad grout, and break without warning.

    Examples
    --------
    >>> Girder("paper").cable_levels[:2]
    ('iii', 'iv')
    """

    name = "girder"
    title = "Prestressed girder with delayed wire fracture"
    paper = "Mino and Morikawa, on the safety of a salt-damaged PC road bridge with delayed fracture"
    kinds = KINDS
    caveats = (
        "One section of one girder is assessed, in bending. Shear, fatigue and help from the other girders "
        "after it yields are outside the model.",
        "Without a clock, corrosion is as inspected, and eq. 3 gives the chance that a wire breaks at "
        "all. Wires that are whole today, or that carried a load, may still break.",
        "With fracture arrested, as in the paper, no wire is broken but those found so. Breaks that nobody "
        "has seen would remain after the repair, so that scenario is the best that can be hoped for.",
        "The paper’s Weibull fits, pit statistics, cable depths and loads are not in its text. Their "
        "defaults are assumed or calibrated here, and the model has not been validated on a real girder.",
    )
    inspection_unit = "drilled hole"
    quantities: ClassVar = {
        "weibull_scale": Quantity(
            "stress at which corroded wires break", "more fracture tests of wires", term="Weibull scale σ₀"
        ),
        "weibull_shape": Quantity(
            "evenness of the wires’ breaking stress", "more fracture tests of wires", term="Weibull shape m"
        ),
        "peak_weibull_shape": Quantity(
            "evenness of fracture at sharp pits", term="Weibull shape m at a pit’s peak stress"
        ),
        "peak_scale_ratio": Quantity("resistance of wires to sharp pits"),
        "cable_pit_depth": Quantity("depth of the pits", "more drilled holes"),
        "pit_growth": Quantity("growth of the pits"),
        "effective_prestress": Quantity(
            "remaining prestress", "the prestress", term="effective prestress σpe"
        ),
        "strength_ratio": Quantity("error of the calculated strength"),
        "live_load_factor": Quantity("live load", "the traffic"),
        "redistribution": Quantity("load passed on by a broken wire"),
    }
    gauges: ClassVar = {
        **dict.fromkeys(("cable_inspection", "fracture_test", "broken_wires"), Gauge(more_is_worse=True)),
        "strength_test": Gauge(more_is_worse=False),
    }

    data_charts = charts.data_charts

    def check(self) -> None:
        super().check()
        if self.has_clock:
            vars(self)["caveats"] = (*_OF_A_CLOCK, self.caveats[-1])
        elif self.fracture_ended:
            goes_on = Girder.caveats[1]
            vars(self)["caveats"] = tuple(_FRACTURE_ENDED if x == goes_on else x for x in self.caveats)

    def evaluate(self, belief: Belief) -> Assessment:
        if self.has_clock:
            return clock_report.for_the_owner(self, clock_evaluation.evaluate(self, belief))
        return report.for_the_owner(self, evaluation.evaluate(self, belief))

    def outcomes(self, belief: Belief) -> Risk:
        return (clock_evaluation.outcomes if self.has_clock else evaluation.outcomes)(self, belief)

    def fine_outcomes(self, assessment: Assessment) -> Risk:
        return (
            clock_evaluation.outcomes(self, assessment.belief, fine=True)
            if self.has_clock
            else assessment.outcomes
        )

    def remarks(self, assessment: Assessment) -> list[str]:
        return (clock_report.remarks if self.has_clock else report.remarks)(self, assessment)

    def sections(self, assessments: dict[str, Assessment]) -> list[Section]:
        return (clock_report.sections if self.has_clock else report.sections)(self, assessments)

    def define(self, survey: Survey) -> None:
        evidence = observations.evidence_of(self, survey)
        structure = GirderVariables(self, evidence.grout)
        if self.has_clock:
            clock_graph.add_limit_states(self, structure, evidence)
        else:
            steel = add_limit_states(structure, evidence)
        for kind, observe in observations.OBSERVERS.items():
            if kind in survey:
                observe(structure, survey[kind])
        if evidence.survived is None:
            return
        if self.has_clock:
            bond = clock_graph.bond_at(self, structure, self.age + 0.5)
            counted = observations.observe_survival(self.unbroken(), structure, 1.0, bond, evidence)
            clock_graph.weigh_survival(structure, evidence.survived, counted)
        else:
            observations.observe_survival(self, structure, steel, structure.bond, evidence)

    def limit_state_holds_data(self, survey: Survey) -> bool:
        seen, unseen = (vars(observations.grout_of(self, x)).values() for x in (survey, {}))
        grout_differs = not all(map(np.array_equal, seen, unseen))
        return grout_differs or bool(survey.keys() & {SURVIVED_LOAD.name, BROKEN_WIRES.name})

    def reported(self, model: pm.Model) -> dict[str, str]:
        cables = {"cable_pit_depth": "mm"} if "cable_pit_depth" in model.named_vars else {}
        return super().reported(model) | cables

    def planned_inspection(self, size: int, wait: float) -> Table:
        """Holes go round the cables in turn, those of unknown level first."""
        cables = np.resize(np.argsort(self.stated_levels >= 0, kind="stable"), size)
        levels: Any = np.array(LEVELS)[np.maximum(self.stated_levels[cables], 0)]
        when = {observations.WAIT: wait}
        return blank_table(CABLE_INSPECTION, cable=np.array(self.cables)[cables], level=levels, **when)

    @classmethod
    def reproduce(cls) -> list[Comparison]:
        return published.comparisons(cls("paper"))
