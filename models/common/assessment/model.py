"""The shape that every model has."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar

import pymc as pm
import pytensor
import xarray as xr

from kaburi.inference import update
from kaburi.inference.sensitivity.outcomes import Outcomes
from kaburi.models.common.assessment.belief import Belief, structure_variables
from kaburi.models.common.assessment.results import Assessment, Comparison, Typical
from kaburi.models.common.data.survey import Survey, gather
from kaburi.models.common.data.table import Kind, Table
from kaburi.models.common.parameters.declaration import ParameterSet
from kaburi.models.common.parameters.priors import Prior
from kaburi.reports.document import Chart, Section, Verdict

TOO_CLOSE = "β is within the simulation’s own error of the target: the verdict is too close to call."


class Model(ParameterSet, ABC):
    """A paper's parameters, which build a PyMC model and assess a structure with it."""

    name: ClassVar[str]
    title: ClassVar[str]
    paper: ClassVar[str]  # its authors and subject
    kinds: ClassVar[tuple[Kind, ...]]
    caveats: ClassVar[tuple[str, ...]]  # what the model itself takes for granted, for the report
    kept: ClassVar[tuple[str, ...]] = ()  # Deterministics to save with the draws, beside those reported
    inspection_unit: ClassVar[str]  # what the size of a planned inspection counts, in the singular

    def build(self, *tables: Table) -> pm.Model:
        """The plain PyMC model, with the limit state ``g``, given zero or more tables."""
        return self._build(self.survey(*tables))

    def bare(self) -> pm.Model:
        """The model without data, built once and shared: do not change it."""
        return _bare(self)

    def survey(self, *tables: Table) -> Survey:
        """The tables as the model will use them: one for each kind, with notes on rows left out."""
        return gather(map(self.prepare, tables), self.kinds)

    def belief(
        self, *tables: Table, trace: xr.DataTree | None = None, seed: int = 0, model: pm.Model | None = None
    ) -> Belief:
        """The prior, or with tables the posterior. A ``trace`` or a built ``model`` of those tables is
        reused."""
        survey = self.survey(*tables)
        if not survey:
            return Belief.prior(self.bare(), seed)
        model = model or self._build(survey)
        trace = update(model, seed=seed, predictive=False) if trace is None else trace
        return Belief.posterior(model, structure_variables(self.bare()), trace, survey, seed)

    def assess(self, *tables: Table, trace: xr.DataTree | None = None, seed: int = 0) -> Assessment:
        """Judge the structure by its prior, or with tables by its posterior."""
        return self.assess_belief(self.belief(*tables, trace=trace, seed=seed))

    def assess_belief(self, belief: Belief) -> Assessment:
        """Judge the structure by a belief that is already at hand."""
        found = self.evaluate(belief)
        cautions = [*self.cautions(), *found.warnings]
        if found.headline.is_close:
            cautions.append(TOO_CLOSE)
        return replace(
            found,
            parameters=self._typical_values(belief),
            warnings=tuple(cautions),
            problems=belief.diagnostics.problems + found.problems,
        )

    def rebuilt(self, belief: Belief) -> Belief:
        """The same draws and data in this object's model, after a change that leaves the prior alone."""
        return replace(belief, model=self._build(belief.survey))

    def reported(self, model: pm.Model) -> dict[str, str]:
        """The structure-level quantities to report, with their units."""
        units: dict[str, str] = {}
        for name, parameter in self.parameters().items():
            if isinstance(getattr(self, name), Prior):
                units |= {name: parameter.unit, f"{name}_scatter": parameter.unit}
        return {name: unit for name, unit in units.items() if name in model.named_vars}

    def scatters(self) -> set[str]:
        """The reported quantities that measure scatter or error, which data may well find small."""
        noise = {name for name, parameter in self.parameters().items() if parameter.noise}
        return noise | {name for name in self.bare().named_vars if name.endswith("_scatter")}

    def _typical_values(self, belief: Belief) -> dict[str, Typical]:
        units = self.reported(belief.model)
        varying = [name for name in units if belief.model[name] not in belief.model.data_vars]
        draws = {name: belief.draws[name] for name in varying if name in belief.draws}
        if derived := [name for name in varying if name not in draws]:
            draws |= belief.values(derived)
        typical = {}
        for name, unit in units.items():
            values = draws[name] if name in draws else belief.model[name].get_value()[None]
            dims = belief.model.named_vars_to_dims.get(name) if values.ndim == 2 else None
            labels = [str(label) for label in belief.model.coords[dims[0]]] if dims else None
            typical[name] = Typical.of(values, unit or "dimensionless", labels)
        return typical

    def _build(self, survey: Survey) -> pm.Model:
        # Noting where each node was made takes a fifth of the time, and tells a user nothing here.
        with pytensor.config.change_flags(traceback__limit=0), pm.Model(model=None) as model:
            self.define(survey)
        return model

    def prepare(self, table: Table) -> Table:
        """Check a table against the parameters, and leave out, with a note, what the model can't use."""
        return table

    def reading_options(self, kind: Kind) -> dict[str, Any]:
        """What the reader must know from the parameters, such as the scale of grades."""
        return {}

    def data_charts(self, belief: Belief) -> dict[str, Chart]:
        """By kind, the data over the posterior predictive, where the plain chart by row won't do."""
        return {}

    @abstractmethod
    def define(self, survey: Survey) -> None:
        """Add the priors, the limit state ``g`` and the observations to the model in context."""

    @abstractmethod
    def evaluate(self, belief: Belief) -> Assessment:
        """Everything that follows from a belief."""

    @abstractmethod
    def outcomes(self, belief: Belief) -> Outcomes:
        """The headline Pf and each action's cost, draw by draw: all that the sensitivity tools need."""

    @abstractmethod
    def verdict(self, assessment: Assessment, survey: Survey) -> Verdict:
        """The report's opening."""

    @abstractmethod
    def sections(self, assessments: dict[str, Assessment]) -> list[Section]:
        """The report's own sections, from "prior" and, with data, "posterior"."""

    @abstractmethod
    def planned_inspection(self, size: int, wait: float) -> Table:
        """An inspection of ``size`` units, ``wait`` years from now. The rows of a unit lie together."""

    @classmethod
    @abstractmethod
    def reproduce(cls) -> list[Comparison]:
        """The paper's published figures beside the product's."""


@lru_cache(maxsize=8)
def _bare(parameters: Model) -> pm.Model:
    return parameters.build()
