"""The carbonation model."""

from functools import lru_cache

import numpy as np
import pymc as pm
import xarray as xr

from kaburi.inference.sensitivity.outcomes import Outcomes
from kaburi.models.carbonation import design, evaluation, published, report
from kaburi.models.carbonation.graph import Structure, add_limit_state
from kaburi.models.carbonation.kinds import DEPTH, KINDS
from kaburi.models.carbonation.observations import OBSERVERS
from kaburi.models.carbonation.parameters import CarbonationParameters
from kaburi.models.carbonation.physics import LEAST_RATIO
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.assessment.results import Assessment, Comparison
from kaburi.models.common.data.survey import Survey, blank_table
from kaburi.models.common.data.table import Table
from kaburi.models.common.parameters.priors import Prior
from kaburi.reports.document import Chart, Section, Verdict


class Carbonation(CarbonationParameters, Model):
    """Carbonation of the cover: the cheapest cover for a new slab, and the life left in an old one.

    >>> round(float(Carbonation("paper").optimal_covers()["cover"].sel(life=50)), 1)
    33.2
    """

    name = "carbonation"
    title = "Carbonation and cover"
    paper = "Koyama and Nakagawa, on the cover of a slab under two carbonation formulas"
    kinds = KINDS
    caveats = (
        "Failure is the front reaching a bar, less any margin: corrosion can then start. How fast it goes "
        "on, "
        "and cracks that let the front in, are outside the model.",
        "Depth and cover vary independently over the structure, and readings lie at spots chosen at random.",
        "Uomoto’s formula was fitted to indoor and accelerated tests, and knows nothing of rain or curing.",
    )
    inspection_unit = "depth reading"

    def optimal_covers(self) -> xr.Dataset:
        """The prior's cheapest cover for each life, as ``design.optima`` describes."""
        return _optimal_covers(self).copy(deep=True)

    def cover_prior(self) -> Prior:
        """The nominal cover; where none is given, the cheapest."""
        return self.design_cover or Prior(
            "fixed", float(self.optimal_covers()["cover"].sel(life=self.service_life))
        )

    def prepare(self, table: Table) -> Table:
        ratios = table.values("water_cement")
        if (too_low := np.flatnonzero(ratios <= LEAST_RATIO[self.formula])).size:
            raise table.error(
                too_low[0], f"{self.no_depth(ratios[too_low[0]])} Leave the row out with where."
            )
        return table

    def define(self, survey: Survey) -> None:
        structure = Structure(self, self.cover_prior())
        add_limit_state(structure)
        for kind, table in survey.items():
            OBSERVERS[kind](structure, table)

    def reported(self, model: pm.Model) -> dict[str, str]:
        own = {"depth_at_service_life": "mm", "built_cover": "mm", "design_cover": "mm"}
        ratios = dict.fromkeys(("delta", "delta_scatter", "cover_ratio_scatter"), "")
        return {
            name: unit
            for name, unit in (own | super().reported(model) | ratios).items()
            if name in model.named_vars
        }

    def evaluate(self, belief: Belief) -> Assessment:
        return evaluation.evaluate(self, belief)

    def outcomes(self, belief: Belief) -> Outcomes:
        return evaluation.outcomes(self, belief)

    def verdict(self, assessment: Assessment, survey: Survey) -> Verdict:
        return report.verdict(self, assessment, survey)

    def sections(self, assessments: dict[str, Assessment]) -> list[Section]:
        return report.sections(self, assessments)

    def data_charts(self, belief: Belief) -> dict[str, Chart]:
        table = belief.survey.get(DEPTH.name)
        # Rows of other mixes, or of the first months, don't lie on the structure's yearly curve.
        if table is None or not np.isnan(table.values("water_cement")).all() or table.values("age").max() < 2:
            return {}
        return {DEPTH.name: report.depth_chart(belief)}

    def planned_inspection(self, size: int, wait: float) -> Table:
        return blank_table(DEPTH, age=max(self.age + wait, 0.5), depth=np.ones(size))

    @classmethod
    def paper_charts(cls) -> list[Chart]:
        """The paper's studies, redrawn."""
        return published.charts(cls("paper"))

    @classmethod
    def reproduce(cls) -> list[Comparison]:
        return published.comparisons(cls("paper"))


@lru_cache(maxsize=64)
def _optimal_covers(p: Carbonation) -> xr.Dataset:
    with pm.Model(model=None) as model:
        add_limit_state(Structure(p, Prior("fixed", 1.0)))  # the depth does not depend on the cover
    return design.optima(p, design.prior_sample(p, model))
