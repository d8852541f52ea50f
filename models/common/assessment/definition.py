"""From a structure's parameters and tables to its PyMC model, and the roles of its variables."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import pymc as pm
import pytensor

from kaburi.inference.errors import InputWarning
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.results import Assessment, Typical
from kaburi.models.common.assessment.risk import Risk
from kaburi.models.common.data.survey import Survey, gather
from kaburi.models.common.data.table import Kind, Table
from kaburi.models.common.data.zones import Gauge, own_survey, zone_names
from kaburi.models.common.graph.copying import constants_for, copied
from kaburi.models.common.graph.extension import nested
from kaburi.models.common.graph.roles import in_scope
from kaburi.models.common.parameters.declaration import ParameterSet
from kaburi.models.common.parameters.priors import Prior


@dataclass(frozen=True)
class Quantity:
    """A quantity in an owner's words, and the inspection that measures it."""

    label: str
    measured_by: str = ""
    kinds: tuple[str, ...] = ()  # of the tables that such an inspection gives
    term: str = ""  # an engineer's name for it, with its symbol


class Definition(ParameterSet, ABC):
    """A paper's parameters, which build a PyMC model."""

    name: ClassVar[str]
    title: ClassVar[str]
    paper: ClassVar[str] = "its author’s own equations"  # the authors and the subject
    kinds: ClassVar[tuple[Kind, ...]] = ()
    caveats: ClassVar[tuple[str, ...]] = ()  # what the model itself takes for granted, for the report
    kept: ClassVar[tuple[str, ...]] = ()  # Deterministics to save with the draws, beside those reported
    inspection_unit: ClassVar[str] = "reading"  # what the size of a planned inspection counts
    laws: ClassVar[tuple[str, ...]] = ()  # rival laws of deterioration, which the first of the kinds tests
    quantities: ClassVar[dict[str, Quantity]] = {}
    gauges: ClassVar[dict[str, Gauge]] = {}  # by kind

    def build(self, *tables: Table, name: str | None = None) -> pm.Model:
        """The plain PyMC model, with the limit state ``g``, given zero or more tables.

        With a ``name`` it is added to the enclosing model, where its limit state is ``NAME::g``.
        """
        survey = self.survey(*tables)
        if self.own_zone is None and len(names := zone_names(*survey.values())) > 1:
            pooled = (
                f"The zones {', '.join(names)} are pooled. Build model.in_zone(name) for each, or use assess."
            )
            warnings.warn(pooled, InputWarning, stacklevel=2)
        model = self.built(survey)
        return copied(model, replace=constants_for(model)) if name is None else nested(model, name)

    def bare(self) -> pm.Model:
        """The model without data."""
        return self.built({})

    def survey(self, *tables: Table) -> Survey:
        """The tables as the model will use them: one for each kind, with notes on rows left out."""
        return gather(map(self.prepare, tables), self.kinds)

    @property
    def own_zone(self) -> str | None:
        return getattr(self, "zone", None)

    def in_zone(self, name: str) -> Self:
        """The model of one zone, which learns from the others' rows as far as they are alike."""
        return self.replace(zone=name)

    @property
    def law(self) -> str:
        return self.preset

    def under(self, law: str) -> Self:
        """The same structure under another of the model's ``laws``, without what is stated for one
        law only."""
        return self

    def label(self, name: str) -> str:
        """A quantity or a parameter in an engineer's words."""
        stem, bracket, entry = name.partition("[")
        if stem in self.quantities:
            return f"{self.quantities[stem].term or self.quantities[stem].label} {bracket}{entry}".strip()
        if stem.endswith("_scatter") and stem not in self.parameters():
            return f"scatter of the {self.label(stem.removesuffix('_scatter'))}"
        return name.replace("_", " ")

    def unused(self, survey: Survey) -> dict[str, str]:
        """The parameters that have no effect in this study, each with the reason."""
        return {
            name: f"there is no {' or '.join(parameter.serves)} table"
            for name, parameter in self.parameters().items()
            if parameter.serves and not survey.keys() & parameter.serves
        }

    def open_defaults(self, survey: Survey) -> dict[str, tuple[Any, Any] | None]:
        """What only the owner knows but has neither stated nor measured, with its worst and best value."""
        essential = {name: parameter for name, parameter in self.parameters().items() if parameter.essential}
        papers_case = self.preset == "paper" and not any(map(self.stated, essential))
        unused, measured = self.unused(survey), own_survey(survey, self.own_zone).keys()
        return {
            name: parameter.ends(self) if callable(parameter.ends) else parameter.ends
            for name, parameter in essential.items()
            if not (self.stated(name) or name in unused or measured & parameter.settled_by)
            and not (papers_case and self.provenance(name).source != "assumed")
        }

    def with_ends(self, values: dict[str, Any]) -> Self:
        """With these values for some of the ``open_defaults``."""
        return self.replace(**values)

    def movable_priors(self) -> dict[str, Prior]:
        """The distributions that a study of sensitivity shifts, by the names that ``varied`` takes."""
        values = {name: getattr(self, name) for name, each in self.parameters().items() if not each.noise}
        return {name: x for name, x in values.items() if isinstance(x, Prior) and not (x.fixed or x.link)}

    def varied(self, /, **values: Any) -> Self:
        """With other priors for these alone: no default changes merely because they are now stated."""
        return self.replace(**values)

    def rebuilt(self, belief: Belief) -> Belief:
        """The same draws and data in this object's model, after a change that leaves the prior alone."""
        return replace(belief, model=self.built(belief.survey))

    def limit_state_holds_data(self, survey: Survey) -> bool:
        """Whether ``g`` itself is written for these data, so that the prior needs a model of its own."""
        return True

    def unknowns(self, model: pm.Model, survey: Survey) -> tuple[str, ...]:
        """The free variables of which a belief holds draws."""
        return in_scope(model, "structure")

    def stored(self, model: pm.Model) -> list[str]:
        """The Deterministics to save with the draws."""
        names = [*self.reported(model), *(name for name in self.kept if name in model.named_vars)]
        return [name for name in names if model[name] in model.deterministics]

    def reported(self, model: pm.Model) -> dict[str, str]:
        """The structure-level quantities to report, with their units."""
        units: dict[str, str] = {}
        for name, parameter in self.parameters().items():
            if isinstance(getattr(self, name), Prior):
                units |= {name: parameter.unit, f"{name}_scatter": parameter.unit}
        return {name: unit for name, unit in units.items() if name in model.named_vars}

    def typical_values(self, belief: Belief) -> dict[str, Typical]:
        units = self.reported(belief.model)
        varying = [name for name in units if not hasattr(belief.model[name], "get_value")]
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

    def scatters(self) -> set[str]:
        """The parameters that measure the scatter of readings, which data may well find small."""
        return {name for name, parameter in self.parameters().items() if parameter.noise}

    def built(self, survey: Survey) -> pm.Model:
        """As ``build``, from tables that ``survey`` has prepared. Its numbers are shared values, so that all
        structures of one shape run on the same compiled code."""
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

    def own_law(self, usual: Callable[..., Any]) -> Callable[..., Any]:
        """Override this to replace the law of chloride ingress or of carbonation. It is called once, inside
        the PyMC model, and returns a function with the arguments of the ``usual`` one."""
        return usual

    @abstractmethod
    def define(self, survey: Survey) -> None:
        """Add the priors, the limit state ``g`` and the observations to the model in context."""

    @abstractmethod
    def evaluate(self, belief: Belief) -> Assessment:
        """Everything that follows from a belief."""

    @abstractmethod
    def outcomes(self, belief: Belief) -> Risk:
        """The headline Pf and each action's cost, draw by draw: all that the sensitivity tools need."""
