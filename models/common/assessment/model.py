"""The shape that every model has."""

from dataclasses import replace

import pymc as pm
import xarray as xr

from kaburi.inference.errors import InputError
from kaburi.models.common.assessment import generic
from kaburi.models.common.assessment.analysis import Analysis
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.decision import Decision, decide
from kaburi.models.common.assessment.definition import Definition
from kaburi.models.common.assessment.first_screen import first_screen
from kaburi.models.common.assessment.results import Assessment, Comparison
from kaburi.models.common.assessment.risk import Action, Risk
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.data.table import Table
from kaburi.reports.document import Chart, Section, Verdict


class Model(Definition):
    """A definition that also assesses a structure and reports on it.

    A model of one's own needs only a ``name``, a ``title``, its parameters with a ``target_beta``, its
    ``kinds`` of table and ``define``.
    """

    limit_state = "g"
    failure_words = "failure"  # what g ≤ 0 means, after "the chance of"

    def assess(
        self,
        *tables: Table,
        trace: xr.DataTree | None = None,
        seed: int = 0,
        pymc_model: pm.Model | None = None,
    ) -> Assessment:
        """Judge the structure by its prior, or with tables by its posterior.

        Where the tables name zones, each is fitted in turn and the worst is returned, with all in ``zones``.
        A ``pymc_model`` is ``build(*tables)`` with your own additions, and a ``trace`` is its posterior.
        """
        analysis = Analysis(self, *tables, trace=trace, seed=seed, pymc_model=pymc_model)
        analysis.warn_of_problems()
        return analysis.assessment

    def belief(
        self,
        *tables: Table,
        trace: xr.DataTree | None = None,
        seed: int = 0,
        model: pm.Model | None = None,
        predictive: bool = False,
    ) -> Belief:
        """The prior, or with tables the posterior. A ``trace`` or a built ``model`` of those tables is
        reused. ``predictive`` also draws new readings, which the checks of fit need."""
        analysis = Analysis(self, *tables, trace=trace, seed=seed, pymc_model=model)
        analysis.zones = {}  # they are pooled
        analysis.warn_of_problems()
        belief = analysis.belief
        return replace(belief, trace=belief.predictions) if predictive and belief.updated else belief

    def assess_belief(self, belief: Belief) -> Assessment:
        """Judge the structure by a belief that is already at hand."""
        return Analysis.of(self, belief).assessment

    def decide(self, assessment: Assessment) -> Decision:
        """Whether the structure ``meets`` its target, ``misses`` it or is ``undecided``; why; and
        what to do."""
        return assessment.analysis.decision if assessment.analysis.model == self else decide(self, assessment)

    def verdict(self, assessment: Assessment, survey: Survey | None = None) -> Verdict:
        """The report's opening. The assessment holds its own ``survey``."""
        return first_screen(self, assessment, self.decide(assessment))

    def fine_outcomes(self, assessment: Assessment) -> Risk:
        """For the value of information, which needs each draw's own costs with little noise."""
        return assessment.outcomes

    def least_covers(self, belief: Belief | None = None) -> dict[str, float | None]:
        """By what must not happen, the least design cover in mm that meets the target with no repair."""
        return {}

    def data_charts(self, belief: Belief) -> dict[str, Chart]:
        """By kind, the data over the posterior predictive, where the plain chart by row won't do."""
        return {}

    def actions(self) -> dict[str, tuple[Action, float]]:
        """For a model that leaves its evaluation to this class: by the name of the limit state that holds
        after each action, that action and its price."""
        return {}

    def evaluate(self, belief: Belief) -> Assessment:
        return generic.evaluate(self, belief)

    def outcomes(self, belief: Belief) -> Risk:
        return generic.outcomes(self, belief)

    def remarks(self, assessment: Assessment) -> list[str]:
        """What an engineer would ask after the first screen, in a few sentences."""
        return []

    def sections(self, assessments: dict[str, Assessment]) -> list[Section]:
        """The report's own sections, from "prior" and, with data, "posterior"."""
        return generic.sections(assessments)

    def appendix(self, assessments: dict[str, Assessment]) -> list[Section]:
        """Sections for the report's end, on which the verdict does not rest."""
        return []

    def planned_inspection(self, size: int, wait: float) -> Table:
        """An inspection of ``size`` units, ``wait`` years from now. The rows of a unit lie together."""
        raise InputError(f"the {self.name} model describes no inspection to value. Remove [inspection].")

    @classmethod
    def reproduce(cls) -> list[Comparison]:
        """The paper's published figures beside the product's."""
        return []
