"""Named priors side by side: β before and after the data, and the advice under each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pymc as pm

from kaburi.inference.errors import InputError, suggest
from kaburi.models.common.assessment.analysis import Analysis
from kaburi.models.common.assessment.definition import Definition
from kaburi.models.common.assessment.results import NONE_SUFFICES, Assessment, Headline
from kaburi.models.common.data.table import Table
from kaburi.reports.document import Chart, Mark, Panel, Series

AS_STATED = "as stated"


@dataclass(frozen=True, eq=False)
class PriorComparison:
    table: pd.DataFrame  # a row for each prior
    chart: Chart

    def figure(self) -> Any:
        from kaburi.reports import figure

        return figure(self.chart)

    def __repr__(self) -> str:
        return repr(self.table)

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format="{:.3g}".format)


def _in_year(assessment: Assessment, year: int | None) -> Headline:
    headline, curve = assessment.headline, assessment.by_year
    if year is None:
        return headline
    if curve is None:
        raise InputError("this model has no years. Leave out year, or give the member a service_life.")
    years = curve["year"].values
    if year not in years:
        raise InputError(f"year is {year}. Give a whole year from {years[0]} to {years[-1]}.")
    return Headline.of(f"failure by year {year}", curve.sel(year=year), headline.target_beta)


def _row(analysis: Analysis, year: int | None, keys: Sequence[str]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for side in dict.fromkeys([analysis.prior, analysis]):
        found = side.assessment
        name, headline = found.belief.name, _in_year(found, year)
        if unknown := [key for key in keys if key not in found.summary]:
            raise InputError(f"the summary has no '{unknown[0]}'. {suggest(unknown[0], found.summary)}")
        row |= {f"{name}_{key}": getattr(headline, key) for key in ("beta", "pf", "cov", "bounded")}
        row |= {f"{name}_{key}": found.summary[key] for key in keys}
    advice, trusted = analysis.decision.advice, not analysis.assessment.problems
    action = (advice.name or NONE_SUFFICES) if advice else "none can be advised"
    return row | {"status": analysis.decision.status, "advice": action, "trusted": trusted}


def prior_sensitivity(
    model: Definition,
    *tables: Table,
    changes: Mapping[str, Mapping[str, Any]],
    year: int | None = None,
    keys: Sequence[str] = (),
    pymc_model: pm.Model | None = None,
    seed: int = 0,
) -> PriorComparison:
    """Assess a structure under each of several named changes to its parameters.

    Parameters
    ----------
    model
        One of ``kaburi.models``, as stated.
    *tables
        Its inspection data, if any.
    changes
        Names to the parameters that each sets. Every other prior stays as it is.
    year
        The year of the model's curve at which β is compared; by default that of the verdict.
    keys
        More figures of the summary to compare, such as "optimal_cover_mm".
    pymc_model
        The model's ``build`` with your own additions.
    seed
        The same seed gives the same numbers.

    Returns
    -------
    PriorComparison
        Its ``table`` has β and Pf by the prior and the posterior, the verdict and the advice, a row for each
        change. Its ``figure()`` draws them.

    Examples
    --------
    >>> from kaburi.models import Carbonation
    >>> found = prior_sensitivity(Carbonation("paper"), changes={"LARGE": {"judgement": "large"}}, year=30)
    >>> found.table["prior_beta"].is_monotonic_decreasing
    True
    """
    base, others = Analysis(model, *tables, pymc_model=pymc_model, seed=seed), {}
    for name, values in changes.items():  # a slip is found before any sampling
        if name == AS_STATED or not isinstance(values, Mapping):
            raise InputError(
                f"changes: '{name}' must be a new name for a dict of parameters and their values."
            )
        try:
            others[name] = base.about(model.varied(**values))
        except InputError as error:
            raise InputError(f"changes, '{name}': {error}") from None
    rows = {name: _row(each, year, keys) for name, each in ({AS_STATED: base} | others).items()}
    table, headline = pd.DataFrame.from_dict(rows, orient="index"), _in_year(base.assessment, year)
    points = [
        Series(label=side, colour=side, style="points", x=range(len(table)), y=table[f"{side}_beta"])
        for side in ("prior", "posterior")
        if f"{side}_beta" in table
    ]
    panel = Panel(
        y_label=f"Reliability index β{'' if year is None else f' in year {year}'}",
        series=points,
        categories=list(rows),
        sideways=True,
        marks=[Mark(axis="y", value=headline.target_beta, label=f"target {headline.target_beta:g}")],
    )
    return PriorComparison(
        table, Chart(title="β under each prior", caption=f"For {headline.measure}.", panels=[panel])
    )
