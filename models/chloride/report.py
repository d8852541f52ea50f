"""The chloride report's verdict, sections and charts."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from kaburi.models.chloride.evaluation import ChlorideAssessment, ChlorideFindings, Offer
from kaburi.models.chloride.kinds import PROFILE
from kaburi.models.chloride.observations import cores_of
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.common.assessment import curves, phrases
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.data.table import EXACT
from kaburi.reports.document import Chart, Grid, Mark, Panel, Section, Series, Verdict
from kaburi.reports.formatting import counted, figures, index, probability

_MOST_CORES_SHOWN = 24
_COST_NAMES = {
    "initial": "Construction",
    "inspection": "Inspections",
    "repair": "Repairs",
    "opportunity": "Income lost in repairs",
    "waste": "Waste",
    "replacement": "Replacement",
    "expected_loss_quadratic": "Expected loss, by the quadratic",
    "expected_loss_curve": "Expected loss, by the Pf curve",
}


def _plan(interval: int | None) -> str:
    return "no repair" if interval is None else f"a repair every {counted(interval, 'year')}"


def _when_to_repair(p: ChlorideParameters, found: ChlorideFindings) -> str:
    rule = f"{p.repair_share:.0%} of the surface has cracks of {p.allowed_crack_width:g} mm"
    own = found.repair_interval_range
    takes = f" For this structure that takes {curves.describe_years(own)}." if own else ""
    if not found.repair_years:
        return (
            f"When to repair: none falls due by age {p.service_life}. The rule is to repair when "
            f"{rule}.{takes}"
        )
    first = found.repair_years[0]
    due = "now" if first <= p.age else f"at age {first:g}"
    basis = "That interval is the study’s own. The rule is" if p.repair_interval else "That is by the rule"
    return (
        f"When to repair: {due}, then every {counted(found.repair_interval or 0, 'year')}. {basis} to repair "
        f"when {rule}.{takes}"
    )


def _what_it_costs(p: ChlorideParameters, found: ChlorideFindings) -> str:
    def offer(option: Offer) -> str:
        return f"{_plan(option.interval)}, at {figures(option.lcc)}"

    cheapest, safe = found.cheapest_interval, found.cheapest_meeting_target
    text = f"Life-cycle cost: {figures(found.lcc)} ({p.currency}). The cheapest plan is {offer(cheapest)}"
    if safe is None:
        return f"{text}; no interval can be shown to meet the target."
    return text + (
        ", and it meets the target."
        if safe == cheapest
        else f"; the cheapest that meets the target is {offer(safe)}."
    )


def verdict(p: ChlorideParameters, assessment: ChlorideAssessment, survey: Survey) -> Verdict:
    found, headline = assessment.findings, assessment.headline
    repairs = bool(found.repair_years)
    plan = _plan(found.repair_interval if repairs else None)
    when = f"With {plan}, {phrases.crossing(found.target_crossed, p.age, p.service_life)}."
    if repairs and found.target_crossed_unrepaired == found.target_crossed:
        when += " It does so with no repair too."
    elif repairs:
        when += f" With none, {phrases.crossing(found.target_crossed_unrepaired, p.age, p.service_life)}."
    chance = float(np.mean(assessment.outcomes.pf <= ndtr(-p.target_beta)))
    return Verdict(
        meets_target=headline.meets_target,
        headline=f"{phrases.against_target(headline)}, for {headline.measure}.",
        lines=[
            when,
            _when_to_repair(p, found),
            *(
                line.replace("life,", "life with no more repairs,")
                for line in phrases.life_left(found.remaining_life, p.age)
            ),
            _what_it_costs(p, found),
            phrases.how_sure(headline, found.p_failure, chance),
            *phrases.age_unset(p.age, survey),
        ],
        figures=[
            (f"β at age {p.service_life}", index(headline.beta, headline.bounded)),
            (f"Pf at age {p.service_life}", probability(headline.pf, headline.bounded)),
            ("Next repair", f"age {found.repair_years[0]:g}" if repairs else "none due"),
            (f"Life-cycle cost, {p.currency}", figures(found.lcc)),
        ],
    )


def _reliability(p: ChlorideParameters, assessments: dict[str, ChlorideAssessment]) -> Section:
    def of(detail: str) -> dict[str, Any]:
        return {name: assessment.details[detail] for name, assessment in assessments.items()}

    now, share = phrases.now_mark(p.age), "Share of the surface"
    rule = Mark(axis="y", value=p.repair_share, label="repair")
    needs_repair = curves.probability_panel(
        f"Cracks of {p.allowed_crack_width:g} mm", share, of("needs_repair"), [rule]
    )
    plans = "; ".join(
        f"{name}: {_plan(a.findings.repair_interval if a.findings.repair_years else None)}"
        for name, a in assessments.items()
    )
    chart = Chart(
        title="Reliability over time",
        caption=f"{curves.BANDS_CAPTION} Planned repairs are, for the {plans}.",
        panels=[
            curves.beta_panel("With the planned repairs", of("failure"), p.target_beta, now),
            curves.beta_panel("With no more repairs", of("unrepaired"), p.target_beta, now),
        ],
    )
    stages = Chart(
        title="Stages of the attack",
        caption="Corrosion starts, cracks open, and the bars lose section. A repair restores all but the "
        "steel.",
        panels=[
            curves.probability_panel("Corrosion started, never repaired", share, of("initiation"), now),
            needs_repair.model_copy(update={"x_label": "Years since built or repaired"}),
            curves.probability_panel(
                f"{p.failure_loss * 100:g}% section lost, with repairs", "Pf", of("failure"), now
            ),
        ],
        columns=3,
    )
    return Section(title="Reliability", blocks=[chart, stages])


def _cost_chart(p: ChlorideParameters, assessments: dict[str, ChlorideAssessment]) -> Chart:
    by_interval = {name: assessment.details["intervals"] for name, assessment in assessments.items()}
    lcc = [Series(label=name, colour=name, x=d["interval"], y=d["lcc"]) for name, d in by_interval.items()]
    pf = [Series(label=name, colour=name, x=d["interval"], y=d["pf"]) for name, d in by_interval.items()]
    top = 1.6 * max(max(float(d["lcc"][-1]), float(d["lcc"].min())) for d in by_interval.values())
    target = Mark(axis="y", value=ndtr(-p.target_beta), label="target")
    x_label = "Repair interval (years)"
    return Chart(
        title="Cost and risk of each repair interval",
        caption="The cost steps down wherever a longer interval saves a repair. The longest means no repair.",
        panels=[
            Panel(
                x_label=x_label, y_label=f"Life-cycle cost ({p.currency})", series=lcc, y_range=(0, top or 1)
            ),
            Panel(x_label=x_label, y_label=f"Pf at age {p.service_life}", series=pf, marks=[target]),
        ],
    )


def _costs(p: ChlorideParameters, assessments: dict[str, ChlorideAssessment]) -> Section:
    summaries = [assessment.findings for assessment in assessments.values()]
    rows = [[label, *(f"{s.costs[key]:,.3f}" for s in summaries)] for key, label in _COST_NAMES.items()]
    rows.append(
        [f"Life-cycle cost, with the loss by the {p.loss_method}", *(f"{s.lcc:,.3f}" for s in summaries)]
    )
    ranges = (f"{figures(s.lcc_range.lower)} to {figures(s.lcc_range.upper)}" for s in summaries)
    terms = Grid(
        title=f"Life-cycle cost ({p.currency})",
        caption=f"Present values at age {p.age}, up to age {p.service_life}, at a real rate of "
        f"{p.economy().rate:.2%}.",
        header=["Term", *(name.capitalize() for name in assessments)],
        rows=[*rows, ["90% credible interval", *ranges]],
    )
    optima = Grid(
        title=f"Cheapest rule of repair, by the {list(assessments)[-1]}",
        caption="Searched over widths of 0.1 to 1.0 mm and shares of 10 to 90%.",
        header=[
            "Life (years)",
            "Failure cost ÷ initial",
            "Allowed width (mm)",
            "Share",
            "Interval (years)",
            "Cost",
        ],
        rows=[
            [
                str(best.life),
                f"{best.failure_cost_ratio:g}",
                f"{best.crack_width_mm:.1f}",
                f"{best.share:.0%}",
                str(best.interval) if p.last_renewal + best.interval < best.life else "no repair",
                figures(best.lcc, 4),
            ]
            for best in summaries[-1].optima
        ],
    )
    return Section(title="Repairs and cost", blocks=[_cost_chart(p, assessments), terms, optima])


def sections(p: ChlorideParameters, assessments: dict[str, ChlorideAssessment]) -> list[Section]:
    return [_reliability(p, assessments), _costs(p, assessments)]


def data_charts(p: ChlorideParameters, belief: Belief) -> dict[str, Chart]:
    return {PROFILE.name: _profile_chart(belief)} if PROFILE.name in belief.survey else {}


def _profile_chart(belief: Belief) -> Chart:
    table = belief.survey["chloride_profile"]
    lower, middle, upper = belief.predictive_band(table.kind.name)
    core, names = cores_of(table)
    depth, measured, exact = (
        table.values("depth"),
        table.values("chloride"),
        table.censoring("chloride") == EXACT,
    )
    panels = []
    for number, name in enumerate(names[:_MOST_CORES_SHOWN]):
        rows = np.flatnonzero(core == number)
        rows = rows[np.argsort(depth[rows])]
        seen, limits = rows[exact[rows]], rows[~exact[rows]]
        series = [
            Series(
                label="posterior predictive",
                colour="posterior",
                x=depth[rows],
                y=middle[rows],
                lower=lower[rows],
                upper=upper[rows],
            ),
            Series(label="measured", colour="data", style="points", x=depth[seen], y=measured[seen]),
            Series(
                label="censored, at its limit",
                colour="data",
                style="open",
                x=depth[limits],
                y=measured[limits],
            ),
        ]
        title = f"{name}, age {figures(table.values('age')[rows[0]])}"
        panels.append(Panel(title=title, x_label="Depth (mm)", y_label="Chloride (kg/m³)", series=series))
    shown = f" The first {len(panels)} of {len(names)} cores are shown." if len(panels) < len(names) else ""
    return Chart(
        title="Chloride profiles",
        caption="Each core has its own D, surface and background chloride. Bands hold 90% of new "
        f"readings.{shown}",
        panels=panels,
        columns=4,
    )
