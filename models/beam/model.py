"""The beam model."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pymc as pm
import xarray as xr

from kaburi.models.beam import evaluation, published, report
from kaburi.models.beam.factors import sensitivity_factors
from kaburi.models.beam.graph import BeamVariables, add_limit_states
from kaburi.models.beam.kinds import BAR_TEST, KINDS
from kaburi.models.beam.observations import OBSERVERS
from kaburi.models.beam.parameters import BeamParameters
from kaburi.models.beam.physics import VARIABLES
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.definition import Quantity
from kaburi.models.common.assessment.results import Comparison
from kaburi.models.common.data.survey import Survey, blank_table
from kaburi.models.common.data.table import Table
from kaburi.models.common.data.zones import Gauge
from kaburi.reports.document import Chart


class Beam(BeamParameters):
    """A reinforced beam in bending: its Pf, and which material matters how much.

    Examples
    --------
    >>> alpha = Beam("paper").factors()["alpha"]
    >>> round(float(alpha.sel(point="M", quantity="moment", variable="fy")), 3)
    0.993
    """

    name = "beam"
    title = "Beam in bending"
    paper = "Suzuki, Nakatsuka and Kikuchi, on the sensitivity factors of a reinforced section"
    kinds = KINDS
    caveats = (
        "One singly reinforced rectangular section fails in bending. Shear, bond, top bars, confinement and "
        "the steel’s hardening are outside the model.",
        "The effect of corrosion is fitted to small beams, most corroded by an impressed current. They can’t "
        "show the loss of bond or anchorage in a real member. Without a clock, corrosion does not go on.",
        "Cores and bars are from spots chosen at random. A survived load was carried by the section "
        "assessed, in its present state, and did it no harm.",
    )
    inspection_unit = "bar test"
    quantities: ClassVar = {
        "fc": Quantity("concrete strength", "core strengths"),
        "fy": Quantity("yield strength of the bars", "bar strengths"),
        "strength_ratio": Quantity("error of the calculated strength", "a proof load"),
        "section_loss": Quantity("section lost to corrosion", "the bars’ remaining diameter"),
        "dead_moment": Quantity("dead load", "the sizes and finishes"),
        "effective_depth": Quantity("depth to the bars", "the cover"),
        "eps0": Quantity("concrete’s strain at its peak"),
        "tan_theta": Quantity("softening of the concrete"),
        "Es": Quantity("modulus of the bars"),
    }
    gauges: ClassVar = {
        "core_strength": Gauge(more_is_worse=False, column="strength"),
        "bar_test": Gauge(more_is_worse=False, column="yield_strength"),
        "strength_test": Gauge(more_is_worse=False),
    }

    evaluate = evaluation.evaluate
    outcomes = evaluation.outcomes
    remarks = report.remarks
    sections = report.sections
    data_charts = report.data_charts

    def factors(
        self, beta: float | Sequence[float] | None = None, belief: Belief | None = None
    ) -> xr.Dataset:
        """α, design values and partial factors at ``beta``, by default the target; given a posterior
        ``belief``, after its data. A list of betas adds the dim ``beta``."""
        betas = np.asarray(self.target_beta if beta is None else beta, dtype=float)
        found = sensitivity_factors(self, betas.ravel().tolist(), belief)
        return found if betas.ndim else found.isel(beta=0)

    def define(self, survey: Survey) -> None:
        structure = BeamVariables(self)
        add_limit_states(structure)
        for kind, table in survey.items():
            OBSERVERS[kind](structure, table)

    def reported(self, model: pm.Model) -> dict[str, str]:
        declared = self.parameters()
        own = {f"{name}{part}": declared[name].unit for name in VARIABLES for part in ("", "_scatter")}
        units = {"resistance": "kN*m", "ductility": ""} | own | super().reported(model)
        return {name: unit for name, unit in units.items() if name in model.named_vars}

    def planned_inspection(self, size: int, wait: float) -> Table:
        return blank_table(BAR_TEST, yield_strength=np.full(size, self.material("fy").mean))

    @classmethod
    def paper_charts(cls) -> list[Chart]:
        """The paper's studies, redrawn."""
        return published.charts(cls("paper"))

    @classmethod
    def reproduce(cls) -> list[Comparison]:
        return published.comparisons(cls("paper"))
