"""The report's sections on a member through time."""

import numpy as np

from kaburi.models.common.assessment import phrases
from kaburi.models.common.assessment.results import Assessment
from kaburi.models.common.clock.parameters import Timed
from kaburi.reports.document import Chart, Grid, Mark, Panel, Section, Series
from kaburi.reports.formatting import chance, figures, probability

_LEAST_SHOWN = 1e-9
_NO_LOSS = (
    "No failure_cost is stated, so costs count no loss, and work is put off as long as the target allows."
)


def next_year(assessment: Assessment) -> str:
    found = assessment.findings.by_year
    return f"its chance of failing next year is {chance(found.p_annual[0], found.p_annual_bounded[0])}"


def remarks(p: Timed, assessment: Assessment) -> list[str]:
    found = assessment.findings.by_year
    return [
        f"Left alone, {phrases.crossing(found.target_lost, p.age, p.service_life)}. The chance of failure is "
        f"{chance(found.p_annual[0], found.p_annual_bounded[0])} next year. By age {p.service_life} it "
        f"adds up to {chance(found.p_cumulative[-1], found.p_cumulative_bounded[-1])}.",
        *([] if p.stated("failure_cost") else [_NO_LOSS]),
    ]


def _by_year(p: Timed, sides: dict[str, Assessment], target: list[Mark]) -> Chart:
    def panel(key: str, label: str, judged: bool) -> Panel:
        series = [
            Series(
                label=side,
                colour=side,
                x=p.years,
                y=np.maximum(getattr(a.findings.by_year, key), _LEAST_SHOWN),
            )
            for side, a in sides.items()
        ]
        return Panel(
            x_label="Age (years)", y_label=label, series=series, y_log=True, marks=target if judged else []
        )

    return Chart(
        title="Failure probability by year",
        caption="If nothing is done, and given that it has stood so far.",
        panels=[
            panel("p_annual", "Pf in the year", p.window == 1),
            panel("p_cumulative", "Pf from today", p.window == len(p.years)),
        ],
    )


def sections(p: Timed, sides: dict[str, Assessment]) -> list[Section]:
    side, last = list(sides.items())[-1]
    target = [Mark(axis="y", value=last.headline.allowed, label="allowed")]
    labels = [f"{x.action} at age {x.age}" if n else x.action for n, x in enumerate(last.findings.plans)]
    series = [
        Series(label=label, colour=colour, x=p.years, y=np.maximum(risks, _LEAST_SHOWN))
        for colour, (label, risks) in enumerate(
            zip(labels, last.details["by_plan"]["pf"].values, strict=True)
        )
    ]
    period = "in the year" if p.window == 1 else f"in the last {p.window} years, from today at most"
    panel = Panel(x_label="Age (years)", y_label=f"Pf {period}", series=series, y_log=True, marks=target)
    grid = Grid(
        caption=f"By the {side}. Each action is in its cheapest year within the target, or else in that "
        "which holds it longest. A year counts as held only with two simulation errors to spare, so these "
        "ages can fall before the curves cross. Costs are present values of price and expected loss, in "
        f"{last.details['by_plan'].attrs['cost_unit']}.",
        header=["Plan", "Worst Pf", "Meets the target", "Cost"],
        rows=[
            [
                label,
                probability(x.p_failure),
                "yes" if x.meets_target else f"to age {x.holds_until}" if x.holds_until > p.age else "no",
                figures(x.cost, 2),
            ]
            for label, x in zip(labels, last.findings.plans, strict=True)
        ],
    )
    return [
        Section(title="Through time", blocks=[_by_year(p, sides, target)]),
        Section(
            title="What to do, and when", blocks=[Chart(title="Each plan by year", panels=[panel]), grid]
        ),
    ]
