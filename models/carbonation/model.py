"""The carbonation model."""

from typing import ClassVar

import numpy as np
import pymc as pm
import xarray as xr

from kaburi.models.carbonation import backtest, design, evaluation, published, report
from kaburi.models.carbonation.graph import CarbonationVariables, add_limit_states
from kaburi.models.carbonation.kinds import DEPTH, KINDS
from kaburi.models.carbonation.observations import OBSERVERS
from kaburi.models.carbonation.parameters import CarbonationParameters
from kaburi.models.carbonation.physics import LEAST_RATIO
from kaburi.models.common.assessment.definition import Quantity
from kaburi.models.common.assessment.results import Comparison
from kaburi.models.common.data.survey import Survey, blank_table
from kaburi.models.common.data.table import Table
from kaburi.models.common.data.zones import Gauge
from kaburi.reports.document import Chart

_OF_UOMOTO = (
    "Uomoto’s formula was fitted to indoor and accelerated tests, and knows nothing of rain or curing."
)


class Carbonation(CarbonationParameters):
    """Carbonation of the cover: the cheapest cover for a new slab, and the life left in an old one.

    Examples
    --------
    >>> round(float(Carbonation("paper").optimal_covers()["cover"].sel(life=50)), 1)
    33.2
    """

    name = "carbonation"
    title = "Carbonation and cover"
    paper = "Koyama and Nakagawa, on the cover of a slab under two carbonation formulas"
    kinds = KINDS
    caveats = (
        "Failure is the front reaching a bar, less any margin: corrosion can then start. How fast it goes "
        "on, and cracks that let the front in, are outside the model.",
        "Depth and cover vary independently over the structure, and readings lie at spots chosen at random.",
    )
    inspection_unit = "depth reading"
    quantities: ClassVar = {
        "depth_at_service_life": Quantity("carbonation depth at the end of life", "more carbonation depths"),
        "delta": Quantity("carbonation rate", "more carbonation depths", term="rate factor δ"),
        "correction": Quantity(
            "correction of the formula", "more carbonation depths", term="correction factor Nc"
        ),
        "built_cover": Quantity("cover as built", "the cover", ("cover",)),
        "cover_ratio": Quantity("cover", "the cover", ("cover",)),
        "time_exponent": Quantity(
            "growth of the depth with time", "depths at a later age", term="exponent of time"
        ),
        "inverse_resistance": Quantity(
            "openness of the concrete to CO₂",
            "carbonation depths",
            ("carbonation_depth",),
            "inverse resistance R⁻¹",
        ),
        "co2": Quantity("CO₂ in the air"),
    }
    gauges: ClassVar = {
        DEPTH.name: Gauge(more_is_worse=True, column="depth", slight=2),
        "cover": Gauge(more_is_worse=False, column="cover", slight=5),
    }

    evaluate = evaluation.evaluate
    outcomes = evaluation.outcomes
    backtest = backtest.backtest
    least_covers = evaluation.least_covers
    remarks = report.remarks
    sections = report.sections
    data_charts = report.data_charts

    def check(self) -> None:
        super().check()
        if self.formula == "uomoto":
            vars(self)["caveats"] = (*type(self).caveats, _OF_UOMOTO)

    def optimal_covers(self) -> xr.Dataset:
        """The prior's cheapest cover for each life, as ``design.optima`` describes."""
        return design.prior_optima(self)

    def prepare(self, table: Table) -> Table:
        ratios = table.values("water_cement")
        if (too_low := np.flatnonzero(ratios <= LEAST_RATIO[self.formula])).size:
            raise table.error(
                too_low[0], f"{self.no_depth(ratios[too_low[0]])} Leave the row out with where."
            )
        return table

    def define(self, survey: Survey) -> None:
        structure = CarbonationVariables(self, design.cover_prior(self))
        add_limit_states(structure)
        for kind, table in survey.items():
            OBSERVERS[kind](structure, table)

    def limit_state_holds_data(self, survey: Survey) -> bool:
        return False

    def reported(self, model: pm.Model) -> dict[str, str]:
        own = {"depth_at_service_life": "mm", "built_cover": "mm", "design_cover": "mm"}
        ratios = dict.fromkeys(("delta", "delta_scatter", "cover_ratio_scatter"), "")
        return {
            name: unit
            for name, unit in (own | super().reported(model) | ratios).items()
            if name in model.named_vars
        }

    def planned_inspection(self, size: int, wait: float) -> Table:
        return blank_table(DEPTH, age=max(self.age + wait, 0.5), depth=np.ones(size))

    @classmethod
    def paper_charts(cls) -> list[Chart]:
        """The paper's studies, redrawn."""
        return published.charts(cls("paper"))

    @classmethod
    def reproduce(cls) -> list[Comparison]:
        return published.comparisons(cls("paper"))
