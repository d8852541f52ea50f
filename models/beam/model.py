"""The beam model."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import xarray as xr

from kaburi.inference.errors import InputError
from kaburi.models.beam import evaluation, published, report
from kaburi.models.beam.clock import evaluation as clock_evaluation
from kaburi.models.beam.clock import graph as clock_graph
from kaburi.models.beam.clock import report as clock_report
from kaburi.models.beam.clock.parameters import ClockParameters
from kaburi.models.beam.factors import sensitivity_factors
from kaburi.models.beam.graph import BeamVariables, add_limit_states
from kaburi.models.beam.kinds import BAR_TEST, KINDS, SURVIVED_SHEAR
from kaburi.models.beam.observations import OBSERVERS, SURVIVALS
from kaburi.models.beam.physics import VARIABLES
from kaburi.models.chloride.model import Chloride
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.definition import Quantity
from kaburi.models.common.assessment.results import Assessment, Comparison
from kaburi.models.common.assessment.risk import Risk
from kaburi.models.common.data.survey import Survey, blank_table
from kaburi.models.common.data.table import Kind, Table
from kaburi.models.common.data.zones import Gauge
from kaburi.reports.document import Chart, Section


def _caveats(p: ClockParameters) -> tuple[str, ...]:
    failure = (
        "A rectangle or a T fails in bending, or in shear where its links or shear forces are stated."
        if p.failure == "moment"
        else "A rectangle fails when the curvature demanded of it exceeds its ductility."
    )
    if p.pitting == 1 and not p.corrosion_scatter:
        corrosion = (
            "Corrosion weakens the bars in proportion to the area that they lose. Pitting and the loss of "
            "bond or anchorage are not allowed for."
        )
    else:
        corrosion = (
            "The effect of corrosion is fitted to small beams, most corroded by an impressed current. They "
            "can’t show the loss of bond or anchorage in a real member."
        )
    if not p.attack:
        lacking = "chloride or carbonation" if p.has_clock else "a clock"
        corrosion += f" Without {lacking}, corrosion does not go on."
    found = [
        f"{failure} Bond, anchorage, torsion, fatigue, confinement and the steel’s hardening are outside "
        "the model.",
        corrosion,
        *type(p).caveats,
    ]
    if p.has_clock:
        found.append(
            "Years’ loads are independent, and have been the same since the beam was built: having stood so "
            "far counts as evidence."
        )
    if p.attack:
        found.append(
            "Places along the span corrode independently, each as a spot chosen at random from the surface "
            "surveyed. A repair makes the beam as built, and the attack starts again. A plan holds one "
            "action, or a sequence of treatments."
        )
    return tuple(found)


class Beam(ClockParameters):
    """A reinforced beam in bending and shear: its Pf, its rating, and which material matters how much.

    Examples
    --------
    >>> alpha = Beam("paper").factors()["alpha"]
    >>> round(float(alpha.sel(point="M", quantity="moment", variable="fy")), 3)
    0.993
    """

    name = "beam"
    title = "Reinforced beam"
    paper = "Suzuki, Nakatsuka and Kikuchi, on the sensitivity factors of a reinforced section"
    kinds = KINDS
    caveats = (
        "Cores and bars are from spots chosen at random. A survived load was carried by the section "
        "assessed, in its present state, and did it no harm.",
    )
    inspection_unit = "bar test"
    quantities: ClassVar = {
        "fc": Quantity("concrete strength", "core strengths", ("core_strength",), "concrete strength fc′"),
        "fy": Quantity("yield strength of the bars", "bar strengths", ("bar_test",), "yield strength σy"),
        "strength_ratio": Quantity("error of the calculated strength", term="model error θ"),
        "corrosion_error_here": Quantity("error of the corroded strength"),
        "section_loss": Quantity(
            "section lost to corrosion", "the bars’ remaining diameter", ("section_loss",)
        ),
        "shear_ratio": Quantity("error of the calculated shear strength"),
        "link_loss": Quantity("section that the links have lost", "the links’ remaining diameter"),
        "link_fy": Quantity("yield strength of the links", "link strengths"),
        "dead_shear": Quantity("dead load’s shear", "the sizes and finishes"),
        "dead_moment": Quantity("dead load", "the sizes and finishes"),
        "effective_depth": Quantity("depth to the bars", "the cover", ("cover",), "effective depth d"),
        "eps0": Quantity("concrete’s strain at its peak", term="peak strain ε₀"),
        "tan_theta": Quantity("softening of the concrete", term="softening slope tanθ"),
        "Es": Quantity("modulus of the bars", term="steel modulus Es"),
    }
    gauges: ClassVar = {
        "core_strength": Gauge(more_is_worse=False, column="strength"),
        "bar_test": Gauge(more_is_worse=False, column="yield_strength"),
        "strength_test": Gauge(more_is_worse=False),
    }

    def check(self) -> None:
        super().check()
        vars(self)["caveats"] = _caveats(self)
        if attack := self.attack:  # this beam also learns from, and speaks of, all that its attack does
            rate = {
                "carbonated_rate": Quantity(
                    "corrosion rate", "the bars’ remaining diameter", ("section_loss",)
                )
            }
            vars(self).update(
                kinds=self.kinds + attack.kinds,
                kept=attack.kept,
                inspection_unit=attack.inspection_unit,
                quantities=self.quantities | attack.quantities | rate,
                gauges=self.gauges | attack.gauges,
            )

    def evaluate(self, belief: Belief) -> Assessment:
        found = (clock_evaluation.evaluate if self.has_clock else evaluation.evaluate)(self, belief)
        found = report.for_the_owner(self, found)
        return self.attack.with_surveys(found) if isinstance(self.attack, Chloride) else found

    def outcomes(self, belief: Belief) -> Risk:
        return (clock_evaluation.outcomes if self.has_clock else evaluation.outcomes)(self, belief)

    def fine_outcomes(self, assessment: Assessment) -> Risk:
        return (
            clock_evaluation.outcomes(self, assessment.belief, fine=True)
            if self.has_clock
            else assessment.outcomes
        )

    def remarks(self, assessment: Assessment) -> list[str]:
        in_time = clock_report.remarks(self, assessment) if self.has_clock else []
        return in_time + report.remarks(self, assessment)

    def sections(self, assessments: dict[str, Assessment]) -> list[Section]:
        in_time = clock_report.sections(self, assessments) if self.has_clock else []
        maps = self.attack.map_sections(assessments) if isinstance(self.attack, Chloride) else []
        return maps + in_time + report.sections(self, assessments)

    def appendix(self, assessments: dict[str, Assessment]) -> list[Section]:
        factors = [] if self.preset == "paper" else report.section_and_factors(self, assessments)
        return clock_report.attack_section(self) + factors

    def data_charts(self, belief: Belief) -> dict[str, Chart]:
        return self.attack.data_charts(belief) if self.attack else report.data_charts(self, belief)

    def prepare(self, table: Table) -> Table:
        if table.kind == SURVIVED_SHEAR and not self.has_shear:
            raise InputError(f"{table.source}: shear is not checked. State link_area and the shear forces.")
        return self.attack.prepare(table) if self.attack and table.kind in self.attack.kinds else table

    def reading_options(self, kind: Kind) -> dict[str, Any]:
        return self.attack.reading_options(kind) if self.attack and kind in self.attack.kinds else {}

    def scatters(self) -> set[str]:
        declared = self.attack.parameters() if self.attack else {}
        return super().scatters() | {name for name, parameter in declared.items() if parameter.noise}

    def label(self, name: str) -> str:
        return super().label(name.rpartition(".")[2])

    def factors(
        self, beta: float | Sequence[float] | None = None, belief: Belief | None = None
    ) -> xr.Dataset:
        """α, design values and partial factors at ``beta``, by default the target; given a posterior
        ``belief``, after its data. A list of betas adds the dim ``beta``."""
        betas = np.asarray(self.target_beta if beta is None else beta, dtype=float)
        found = sensitivity_factors(self, betas.ravel().tolist(), belief)
        return found if betas.ndim else found.isel(beta=0)

    def define(self, survey: Survey) -> None:
        if self.has_clock:
            clock_graph.define(self, survey)
            return
        structure = BeamVariables(self)
        add_limit_states(structure)
        for kind, table in survey.items():
            OBSERVERS[kind](structure, table)

    def limit_state_holds_data(self, survey: Survey) -> bool:
        return self.has_clock and bool(survey.keys() & SURVIVALS)

    def reported(self, model: pm.Model) -> dict[str, str]:
        declared = self.parameters()
        own = {f"{name}{part}": declared[name].unit for name in VARIABLES for part in ("", "_scatter")}
        units = {"resistance": "kN*m", "shear_resistance": "kN"} | own | super().reported(model)
        if self.is_papers_section:
            units["ductility"] = ""
        if self.attack:  # under which section_loss is a table
            units = {name: unit for name, unit in units.items() if name != "section_loss"}
            units |= self.attack.reported(model)
        return {name: unit for name, unit in units.items() if name in model.named_vars}

    def planned_inspection(self, size: int, wait: float) -> Table:
        if self.attack:
            return self.attack.planned_inspection(size, wait)
        return blank_table(BAR_TEST, yield_strength=np.full(size, self.material("fy").mean))

    @classmethod
    def paper_charts(cls) -> list[Chart]:
        """The paper's studies, redrawn."""
        return published.charts(cls("paper"))

    @classmethod
    def reproduce(cls) -> list[Comparison]:
        return published.comparisons(cls("paper"))
