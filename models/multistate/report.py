"""The multi-state report's verdict, sections and charts."""

from dataclasses import astuple
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from kaburi.models.common.assessment import phrases
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.multistate import fit, plans
from kaburi.models.multistate.evaluation import MultistateAssessment, MultistateFindings, Plan, Schedule
from kaburi.models.multistate.parameters import CONSTANT, LATEST, MultistateParameters
from kaburi.models.multistate.records import grade_tables
from kaburi.reports.document import Block, Chart, Grid, Mark, Panel, Section, Series
from kaburi.reports.formatting import counted, figures, probability

_COLOURS = 8  # after which the palette repeats
_YEARS = "Years from now"
_BANDS = "Lines average over the uncertain rates; bands hold the deck’s own curve with 90% credibility."


def _all_plans(found: MultistateFindings) -> list[Plan]:
    return [found.no_repair, *found.plans.values()]


def _spread(middle: float, lower: float, upper: float) -> str:
    median, *ends = (figures(round(x, 12)) for x in (middle, lower, upper))  # without rounding errors
    return median + (f" ({ends[0]} to {ends[1]})" if ends[0] != ends[1] else "")


def _best(p: MultistateParameters, found: MultistateFindings) -> str:
    number, budget = found.best_plan, f"{figures(p.cap, 6)} {p.cost_unit}" if p.cap < np.inf else "any budget"
    best = _all_plans(found)[number]
    aim = "most available at the horizon" if p.objective == "availability" else "cheapest with its losses"
    what = f"plan {number} ({best.repairs})" if number else "no repair"
    text = f"Best plan within {budget}: {what} is the {aim}, at {figures(best.cost)} for repairs."
    if best.availability_lower == best.availability_upper:
        return text
    return (
        f"{text} The chance that it is the best is {phrases.percent(best.p_best)}, and that its expected "
        f"cost keeps within the budget {phrases.percent(best.p_within_budget)}."
    )


def remarks(p: MultistateParameters, assessment: MultistateAssessment) -> list[str]:
    found, survey = assessment.findings, assessment.belief.survey
    judged, time = _all_plans(found)[found.plan], found.mean_time_to_unavailability
    likeliest, chance = p.states[int(np.argmax(found.present))], max(found.present)
    how_sure = f" with a chance of {chance:.0%}" if chance < 0.995 else ""
    ahead = f"With no repair, the mean time until then is {_spread(*astuple(time))} years."
    if any(doubt.blind for doubt in assessment.doubts):
        ahead = "These data can’t say how soon that will be."
    lines = [
        f"The deck is in state {likeliest} today{how_sure}, and counts as unavailable from "
        f"{p.states[p.first_unavailable]} on. {ahead}"
    ]
    if found.stays.name != CONSTANT or p.stays != CONSTANT:
        lines.append(f"Law of deterioration: {found.stays.name}. {found.stays.why}")
    if found.best_plan or assessment.advice.does_nothing:
        lines.append(_best(p, found))
    if optimised := found.optimised:
        lines.append(
            f"With repair rates and timing optimised, and waits down to {counted(p.shortest_wait, 'year')}, "
            f"{figures(optimised.cost)} {p.cost_unit} buys a mean availability over the years of "
            f"{probability(optimised.mean_availability)}, against "
            f"{probability(round(judged.mean_availability, 12))} with {plans.plan_name(found.plan)}."
        )
    if p.present_grade == LATEST and p.provenance("since_inspection").source != "user":
        lines.append(
            "The deck’s latest grade is taken as today’s: set since_inspection to the years since then."
            if survey
            else "With no history, the deck is taken as new."
        )
    lines.append(f"Plans are compared {phrases.price_basis(p, 'repair_prices', 'budget')}.")
    if any((improved := found.review.improvements).values()):
        lines.append(
            f"Grades that improved are taken as {counted(improved['repairs'], 'repair')} and "
            f"{counted(improved['misjudgements'], 'misjudgement')}; the rows are listed under Data."
        )
    return lines


def _line(values: xr.DataArray, label: str, colour: Any) -> Series:
    mean, lower, upper = values.to_numpy()
    style: Any = "dashed" if isinstance(colour, int) and colour >= _COLOURS else "line"
    return Series(label=label, colour=colour, style=style, x=values["year"], y=mean, lower=lower, upper=upper)


def _deterioration(p: MultistateParameters, sides: dict[str, MultistateAssessment]) -> Section:
    last = list(sides.values())[-1]
    titles = {
        "availability": "Availability A(t)",
        "reliability": f"Reliability R(t): not yet in state {p.states[-1]}",
    }
    if p.preset == "paper" or p.stated("performance"):
        titles |= {"performance": "Expected performance", "deficiency": "Expected deficiency"}
    measures = [
        Panel(
            title=title,
            x_label=_YEARS,
            series=[_line(side.details["unrepaired"][measure], name, name) for name, side in sides.items()],
            marks=[Mark(axis="y", value=p.demand, label="demand")] * (measure == "performance"),
            y_range=(0, 1.02) if measure in ("availability", "reliability") else None,
        )
        for measure, title in titles.items()
    ]
    states = [
        Panel(
            title=f"With {plans.plan_name(plan)}",
            x_label=_YEARS,
            y_label="Probability",
            series=[
                _line(last.details[key]["probability"].sel(state=s), s, i) for i, s in enumerate(p.states)
            ],
            y_range=(0, 1.02),
        )
        for plan, key in {last.findings.plan: "planned", 0: "unrepaired"}.items()
    ]
    times = {
        f"Unavailable: {p.states[p.first_unavailable]} or worse": "mean_time_to_unavailability",
        f"The worst state, {p.states[-1]}": "mean_time_to_failure",
    }
    blocks: list[Block] = [
        Chart(title="The deck with no repair", caption=_BANDS, panels=measures),
        Chart(title="State probabilities", caption=_BANDS, panels=states[::-1]),
        Grid(
            title="Mean time to failure with no repair",
            caption="Years from now: median and 90% interval. One deck’s own time scatters more.",
            header=["Until", *(name.capitalize() for name in sides)],
            rows=[
                [what, *(_spread(*astuple(getattr(s.findings, key))) for s in sides.values())]
                for what, key in times.items()
            ],
        ),
    ]
    if groups := last.findings.group_rates:
        blocks.append(
            Grid(
                title="Rates by group",
                caption="Per year: median and 90% interval. The deck’s own are under Parameters.",
                header=[str(p.group), *(f"Leaving {state}" for state in p.states[:-1])],
                rows=[[name, *map(_spread, *astuple(rates))] for name, rates in groups.items()],
            )
        )
    return Section(title="Deterioration", blocks=blocks)


def _plan_grid(p: MultistateParameters, found: MultistateFindings) -> Grid:
    return Grid(
        caption=f"Present values ({p.cost_unit}). The charged cost counts each repair every year; the "
        f"expected cost counts only the repairs made. The budget applies to the {p.cost_method} cost. The "
        f"loss prices a year of unavailability at {figures(p.yearly_loss)}.",
        header=[
            "Plan",
            "Repairs",
            "Charged",
            "Expected",
            "Loss",
            "Availability at the horizon",
            "P(best)",
        ],
        rows=[
            [
                f"{number}{' (best)' * (number == found.best_plan)}",
                plan.repairs.removeprefix("repair "),
                *(
                    f"{x:,.0f}" if x >= 100 else figures(x)
                    for x in (plan.cost_charged, plan.cost_expected, plan.loss)
                ),
                _spread(plan.availability, plan.availability_lower, plan.availability_upper),
                f"{plan.p_best:.2f}",
            ]
            for number, plan in enumerate(_all_plans(found))
        ],
    )


def _plan_chart(p: MultistateParameters, found: MultistateFindings) -> Chart:
    every = _all_plans(found)

    def panel(key: str, label: str, mark: Mark) -> Panel:
        y, lower, upper = ([getattr(plan, key + end) for plan in every] for end in ("", "_lower", "_upper"))
        bars = Series(colour=5, style="bars", x=range(len(every)), y=y, lower=lower, upper=upper)
        names = ["none", *found.plans]
        return Panel(
            title=label,
            x_label="Plan",
            series=[bars],
            categories=names,
            marks=[mark] if np.isfinite(mark.value) else [],
        )

    return Chart(
        title="Plans compared",
        caption="Whiskers are 90% credible intervals.",
        panels=[
            panel(
                "availability",
                f"Availability in {p.horizon} years",
                Mark(axis="y", value=ndtr(p.target_beta), label="target"),
            ),
            panel("cost", f"Cost of repairs ({p.cost_unit})", Mark(axis="y", value=p.cap, label="budget")),
        ],
    )


def _optimised(p: MultistateParameters, found: MultistateFindings) -> list[Block]:
    def points(rows: list[Plan] | list[Schedule], **look: Any) -> Series:
        return Series(x=[row.cost for row in rows], y=[row.mean_availability for row in rows], **look)

    chosen = found.optimised
    assert chosen and chosen.periods
    panel = Panel(
        x_label=f"Cost of repairs ({p.cost_unit})",
        y_label="Mean availability over the years",
        series=[
            points(found.front, label="optimised", colour=0),
            points(found.front, colour=0, style="points"),
            points(_all_plans(found), label="fixed plans", colour=1, style="open"),
        ],
        marks=[Mark(axis="x", value=p.cap, label="budget")] * (p.cap < 2 * found.front[-1].cost),
    )
    caption = (
        "Each point is the best schedule that a local search found for its cost. It may repair after as "
        f"little as {counted(p.shortest_wait, 'year')} on average, and it values nothing beyond the horizon."
    )
    schedule = Grid(
        title="Optimised schedule within the budget",
        caption="Mean wait for the repair, in years, once the deck is in that state.",
        header=[_YEARS, *(f"In {name}" for name in plans.repair_names(p))],
        rows=[
            [f"{first} to {last}", *(figures(1 / rate, 2) if rate else "no repair" for rate in rates)]
            for (first, last), rates in zip(chosen.periods, chosen.repair_rates, strict=True)
        ],
    )
    return [Chart(title="Cost against availability", caption=caption, panels=[panel]), schedule]


def sections(p: MultistateParameters, assessments: dict[str, MultistateAssessment]) -> list[Section]:
    found = list(assessments.values())[-1].findings
    offers = zip(plans.repair_names(p), p.waits, p.prices, strict=True)
    repairs = "; ".join(
        f"in {name} after {wait:g} years, for {figures(price, 6)}" for name, wait, price in offers
    )
    blocks: list[Block] = [
        f"A repair restores state {p.states[0]}. Mean waits and prices ({p.cost_unit}): {repairs}.",
        _plan_chart(p, found),
        _plan_grid(p, found),
        *(_optimised(p, found) if found.optimised else ()),
    ]
    maps = p.chloride.map_sections(assessments) if p.chloride else []
    return [*maps, _deterioration(p, assessments), Section(title="Repair plans", blocks=blocks)]


def data_charts(p: MultistateParameters, belief: Belief) -> dict[str, Chart]:
    charts = p.chloride.data_charts(belief) if p.chloride else {}
    for kind, table in grade_tables(belief.survey).items():
        charts |= fit.charts(p, fit.checked(p, belief, kind), table)
    return charts
