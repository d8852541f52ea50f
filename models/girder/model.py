"""The girder model."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm

from kaburi.models.common.assessment.definition import Quantity
from kaburi.models.common.assessment.results import Comparison
from kaburi.models.common.data.survey import Survey, blank_table
from kaburi.models.common.data.table import Table
from kaburi.models.common.data.zones import Gauge
from kaburi.models.girder import evaluation, observations, published, report
from kaburi.models.girder.graph import GirderVariables, add_limit_states
from kaburi.models.girder.kinds import CABLE_INSPECTION, KINDS, LEVELS
from kaburi.models.girder.parameters import GirderParameters


class Girder(GirderParameters):
    """A post-tensioned T girder with badly grouted cables, whose corroded wires may break without warning.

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
        "The model has no clock: corrosion is as inspected, and eq. 3 gives the chance that a wire breaks at "
        "all. Wires that are whole today, or that carried a load, may still break.",
        "With fracture arrested, as in the paper, no wire is broken but those found so. Breaks that nobody "
        "has seen would remain after the repair, so that scenario is the best that can be hoped for.",
        "The paper’s Weibull fits, pit statistics, cable depths and loads are not in its text. They are "
        "assumed or calibrated here, and the model has not been validated on a real girder.",
    )
    inspection_unit = "drilled hole"
    quantities: ClassVar = {
        "weibull_scale": Quantity("stress at which corroded wires break", "fracture tests of wires"),
        "weibull_shape": Quantity("evenness of the wires’ breaking stress", "fracture tests of wires"),
        "peak_weibull_shape": Quantity("evenness of fracture at sharp pits"),
        "peak_scale_ratio": Quantity("resistance of wires to sharp pits"),
        "cable_pit_depth": Quantity("depth of the pits", "more drilled holes"),
        "effective_prestress": Quantity("remaining prestress", "the prestress"),
        "strength_ratio": Quantity("error of the calculated strength", "a proof load"),
        "live_load_factor": Quantity("live load", "the traffic"),
        "redistribution": Quantity("load passed on by a broken wire"),
    }
    gauges: ClassVar = {
        **dict.fromkeys(("cable_inspection", "fracture_test", "broken_wires"), Gauge(more_is_worse=True)),
        "strength_test": Gauge(more_is_worse=False),
    }

    evaluate = evaluation.evaluate
    outcomes = evaluation.outcomes
    remarks = report.remarks
    sections = report.sections
    data_charts = report.data_charts

    def define(self, survey: Survey) -> None:
        structure, evidence = GirderVariables(self), observations.evidence_of(self, survey)
        steel = add_limit_states(structure, evidence)
        for kind, observe in observations.OBSERVERS.items():
            if kind in survey:
                observe(structure, survey[kind])
        if evidence.survived is not None:
            observations.observe_survival(self, structure, steel, evidence.survived)

    def reported(self, model: pm.Model) -> dict[str, str]:
        cables = {"cable_pit_depth": "mm"} if "cable_pit_depth" in model.named_vars else {}
        return super().reported(model) | cables

    def planned_inspection(self, size: int, wait: float) -> Table:
        """Holes go round the cables in turn, those of unknown level first."""
        cables = np.resize(np.argsort(self.stated_levels >= 0, kind="stable"), size)
        levels: Any = np.array(LEVELS)[np.maximum(self.stated_levels[cables], 0)]
        return blank_table(CABLE_INSPECTION, cable=np.array(self.cables)[cables], level=levels)

    @classmethod
    def reproduce(cls) -> list[Comparison]:
        return published.comparisons(cls("paper"))
