"""The carbonation report's verdict, sections and charts."""

import numpy as np

from kaburi.models.carbonation import published
from kaburi.models.carbonation.evaluation import COST_UNIT, CarbonationAssessment, Formulas
from kaburi.models.carbonation.kinds import DEPTH
from kaburi.models.carbonation.parameters import CarbonationParameters
from kaburi.models.common.assessment import curves, phrases
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.data.table import EXACT
from kaburi.models.common.data.zones import own_rows
from kaburi.models.common.treatments import report as treatments
from kaburi.reports.document import Block, Chart, Grid, Panel, Section, Series
from kaburi.reports.formatting import figures, index


def _formulas(found: Formulas) -> str:
    if not found.preferred:
        return "The depths can’t tell Uomoto’s formula from Kishitani’s."
    gap = f"their leave-one-out fits differ by {abs(found.difference):.1f} ± {found.error:.1f}"
    return f"The depths favour the {found.preferred} formula: {gap}."


def remarks(p: CarbonationParameters, assessment: CarbonationAssessment) -> list[str]:
    found, survey = assessment.findings, assessment.belief.survey
    cover = (
        f"The cheapest cover for {p.service_life} years{' with this concrete' if survey else ''} is "
        f"{found.optimal_cover_mm:.0f} mm by the second-moment method (β = {index(found.optimal_beta)}) and "
        f"{found.full_optimal_cover_mm:.0f} mm by the full distributions (β = "
        f"{index(found.full_optimal_beta)})."
    )
    nominal = figures(assessment.parameters["design_cover"].median)
    return [
        f"With a nominal cover of {nominal} mm, "
        f"{phrases.crossing(found.target_crossed, p.age, p.service_life)}.",
        f"The mean depth at age {p.service_life} is {found.mean_depth_mm:.1f} mm.",
        *phrases.life_left(found.remaining_life, p.age),
        *([cover] if p.preset == "paper" or not p.age else []),
        *([_formulas(formulas)] if (formulas := found.formulas()) else []),
    ]


def _optimal_cover(assessments: dict[str, CarbonationAssessment]) -> Section:
    def panel(y_label: str, key: str) -> Panel:
        series = []
        for side, assessment in assessments.items():
            optima = assessment.details["optima"]
            lives, full = optima["life"], optima[f"full_{key}"]
            series.append(Series(label=f"{side}, second moment", colour=side, x=lives, y=optima[key]))
            series.append(Series(label=f"{side}, full", colour=side, style="dashed", x=lives, y=full))
        return Panel(x_label="Service life (years)", y_label=y_label, series=series)

    side, assessment = list(assessments.items())[-1]
    rows = [
        [
            str(life),
            f"{row.mean_depth:.1f}",
            f"{row.cover:.1f}",
            index(row.beta),
            index(row.true_beta),
            f"{row.full_cover:.1f}",
            index(row.full_beta),
            f"{max(row.true_cost / row.full_cost - 1, 0):.1%}",
        ]
        for life, row in assessment.details["optima"].to_dataframe().iterrows()
    ]
    grid = Grid(
        title=f"Second moment against full distributions, by the {side}",
        caption="Lengths in mm. The last column is what the approximation adds to the expected cost, in "
        f"{COST_UNIT}.",
        header=[
            "Life",
            "Mean depth",
            "Cover, eq. 5",
            "β, eq. 4",
            "Its true β",
            "Cover, full",
            "β, full",
            "Extra cost",
        ],
        rows=rows,
    )
    chart = Chart(
        title="Cheapest cover by service life",
        panels=[panel("Nominal cover (mm)", "cover"), panel("Optimal β", "beta")],
    )
    return Section(title="Optimal cover", blocks=[chart, grid])


def sections(p: CarbonationParameters, assessments: dict[str, CarbonationAssessment]) -> list[Section]:
    failure, now = {side: a.details["failure"] for side, a in assessments.items()}, phrases.now_mark(p.age)
    reliability = Chart(
        title="Reliability over time",
        caption=curves.BANDS_CAPTION,
        panels=[
            curves.probability_panel("", "Pf: share of spots carbonated to the bar", failure, now),
            curves.beta_panel("", failure, p.target_beta, now),
        ],
    )
    found = [Section(title="Reliability", blocks=[reliability])]
    found += treatments.sections(p, list(assessments.values())[-1].findings, "as stated")
    found += [_optimal_cover(assessments)] if p.preset == "paper" or not p.age else []
    if p.preset == "paper":
        studies: list[Block] = [*published.charts(type(p)("paper"))]
        found.append(Section(title="The paper’s studies", blocks=studies))
    return found


def data_charts(p: CarbonationParameters, belief: Belief) -> dict[str, Chart]:
    table = belief.survey.get(DEPTH.name)
    # Rows of other mixes, or of the first months, don't lie on the structure's yearly curve.
    if table is None or not np.isnan(table.values("water_cement")).all() or table.values("age").max() < 2:
        return {}
    return {DEPTH.name: _depth_chart(belief, p.zone)}


def _depth_chart(belief: Belief, zone: str | None) -> Chart:
    table = own_rows(belief.survey[DEPTH.name], zone)
    fronts = np.concatenate([chunk["front"] for chunk in belief.spots(["front"], 2)])
    fronts = np.pad(fronts.reshape(-1, fronts.shape[-1]), ((0, 0), (1, 0)))
    lower, middle, upper = np.quantile(fronts, (0.05, 0.5, 0.95), axis=0)
    age, depth, exact = table.values("age"), table.values("depth"), table.censoring("depth") == EXACT
    series = [
        Series(
            label="posterior predictive, 90% of spots",
            colour="posterior",
            x=range(len(middle)),
            y=middle,
            lower=lower,
            upper=upper,
        ),
        Series(label="measured", colour="data", style="points", x=age[exact], y=depth[exact]),
        Series(label="censored, at its limit", colour="data", style="open", x=age[~exact], y=depth[~exact]),
    ]
    return Chart(
        title="Carbonation depths", panels=[Panel(x_label="Age (years)", y_label="Depth (mm)", series=series)]
    )
