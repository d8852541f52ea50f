"""The shape that every model has."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Self

import xarray as xr

from kaburi.inference.errors import InputError, suggest
from kaburi.inference.garbage import rare_collections
from kaburi.inference.sensitivity.outcomes import Outcomes
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.decision import Decision, decide
from kaburi.models.common.assessment.definition import Definition
from kaburi.models.common.assessment.first_screen import first_screen
from kaburi.models.common.assessment.results import Assessment, Comparison, Typical
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.data.table import Table
from kaburi.models.common.data.zones import zone_names
from kaburi.reports.document import Chart, Section, Verdict


class Model(Definition):
    """A definition that also assesses a structure and reports on it."""

    @rare_collections()
    def assess(self, *tables: Table, trace: xr.DataTree | None = None, seed: int = 0) -> Assessment:
        """Judge the structure by its prior, or with tables by its posterior.

        Where the tables name zones, each is fitted in turn and the worst is returned, with all in ``zones``.
        """
        return self.assess_zones(
            self.survey(*tables),
            lambda p: p.belief(*tables, trace=trace if p is self else None, seed=seed, predictive=True),
        )

    def assess_zones(self, survey: Survey, fit: Callable[[Self], Belief]) -> Assessment:
        names, own = zone_names(*survey.values()), self.own_zone
        if names and own is not None and own.casefold() not in map(str.casefold, names):
            raise InputError(f"parameter 'zone': no row is of '{own}'. {suggest(own, names)}")
        if not names:
            return self.assess_belief(fit(self))
        models = {own: self} if own else {name: self.in_zone(name) for name in names}
        zones = {}
        for name, model in models.items():
            found = model.assess_belief(fit(model))
            headline = replace(found.headline, measure=f"{found.headline.measure}, in zone {name}")
            zones[name] = replace(found, headline=headline)
        worst = min(zones.values(), key=lambda zone: zone.headline.beta)
        problems = (f"Zone {name}: {problem}" for name, zone in zones.items() for problem in zone.problems)
        return replace(worst, zones=zones, problems=tuple(problems))

    def assess_belief(self, belief: Belief) -> Assessment:
        """Judge the structure by a belief that is already at hand."""
        found = self.evaluate(belief)
        return replace(
            found,
            parameters=self._typical_values(belief),
            warnings=self.cautions() + found.warnings,
            problems=belief.diagnostics.problems + found.problems,
        )

    @rare_collections()
    def decide(self, assessment: Assessment) -> Decision:
        """Whether the structure ``meets`` its target, ``misses`` it or is ``undecided``; why; and
        what to do."""
        return decide(self, assessment)

    def verdict(self, assessment: Assessment, survey: Survey | None = None) -> Verdict:
        """The report's opening. The assessment holds its own ``survey``."""
        return first_screen(self, assessment, self.decide(assessment))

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

    def fine_outcomes(self, assessment: Assessment) -> Outcomes:
        """For the value of information, which needs each draw's own costs with little noise."""
        return assessment.outcomes

    def least_covers(self, belief: Belief | None = None) -> dict[str, float | None]:
        """By what must not happen, the least design cover in mm that meets the target with no repair."""
        return {}

    def data_charts(self, belief: Belief) -> dict[str, Chart]:
        """By kind, the data over the posterior predictive, where the plain chart by row won't do."""
        return {}

    @abstractmethod
    def evaluate(self, belief: Belief) -> Assessment:
        """Everything that follows from a belief."""

    @abstractmethod
    def remarks(self, assessment: Assessment) -> list[str]:
        """What an engineer would ask after the first screen, in a few sentences."""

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
