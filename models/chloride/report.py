"""The chloride report's verdict, sections and charts."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from kaburi.models.chloride.evaluation import ChlorideAssessment, ChlorideFindings
from kaburi.models.chloride.kinds import PROFILE
from kaburi.models.chloride.observations import cores_of
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.chloride.repairs import plan_name
from kaburi.models.common.assessment import curves, phrases
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.data.table import EXACT
from kaburi.models.common.treatments import report as treatments
from kaburi.reports.document import Chart, Grid, Mark, Panel, Section, Series
from kaburi.reports.formatting import counted, figures, index, probability

_PROPAGATION = 6  # years
_MOST_CORES_SHOWN = 24
_COST_NAMES = {
    "initial": "Construction",
    "inspection": "Inspections",
    "repair": "Repairs",
    "opportunity": "Income lost in repairs",
    "waste": "Waste",
    "replacement": "Replacement",
}


def _by_rule(p: ChlorideParameters, found: ChlorideFindings) -> str:
    offer = found.by_rule
    what = "no repair" if offer.interval is None else f"a repair every {counted(offer.interval, 'year')}"
    return (
        f"Repairing whenever {p.repair_share:.0%} of the surface has cracks of "
        f"{p.allowed_crack_width:g} mm means {what}, which costs {figures(offer.lcc)} and "
        f"{'meets' if offer.meets_target else 'misses'} the target."
    )


def remarks(p: ChlorideParameters, assessment: ChlorideAssessment) -> list[str]:
    found, life = assessment.findings, p.service_life
    lines = [f"With no more repairs, {phrases.crossing(found.target_crossed_unrepaired, p.age, life)}."]
    if found.repair_years:
        lines.append(
            f"With {plan_name(found.repair_years)}, {phrases.crossing(found.target_crossed, p.age, life)}."
        )
    if found.damage_limit_reached and p.preset != "paper":
        lines.append(
            f"With no more repairs, {p.allowed_damage:.0%} of the surface is cracked "
            f"by age {found.damage_limit_reached}."
        )
    if p.preset == "paper" or (p.stated("repair_cost") and not p.treatments):
        basis = phrases.price_basis(p, "initial_cost", "repair_cost", "failure_cost_ratio")
        lines.append(
            f"The life-cycle cost with {plan_name(found.repair_years)} is {figures(found.lcc)} "
            f"({p.cost_unit}), {basis}."
        )
    if p.preset != "paper" and not p.stated_economy().failure:
        lines.append(
            "No cost of failure is stated, so work is put off for as long as the target allows. To weigh "
            "earlier work against the risk, state initial_cost and failure_cost_ratio beside its price."
        )
    if p.amount_corroded == "lognormal":
        direct = probability(
            float(found.p_failure_counted["pf"][-1]), bool(found.p_failure_counted["bounded"][-1])
        )
        lines.append(
            f"Pf is from the paper’s lognormal fit to the amounts corroded. "
            f"Counted spot by spot, it is {direct}."
        )
    return [*lines, *([_by_rule(p, found)] if p.preset == "paper" or p.stated("repair_share") else [])]


def _reliability(p: ChlorideParameters, assessments: dict[str, ChlorideAssessment]) -> Section:
    def of(detail: str) -> dict[str, Any]:
        return {name: assessment.details[detail] for name, assessment in assessments.items()}

    now, share = phrases.now_mark(p.age), "Share of the surface"
    rule = Mark(axis="y", value=p.repair_share, label="repair")
    needs_repair = curves.probability_panel(
        f"Cracks of {p.allowed_crack_width:g} mm", share, of("needs_repair"), [rule]
    )
    panels = [curves.beta_panel("With no more repairs", of("unrepaired"), p.target_beta, now)]
    side, last = list(assessments.items())[-1]
    if years := last.findings.repair_years:
        title = f"With {plan_name(years)}" if len(years) < 4 else "With the planned repairs"
        panels.append(curves.beta_panel(title, {side: last.details["failure"]}, p.target_beta, now))
    chart = Chart(title="Reliability over time", caption=curves.BANDS_CAPTION, panels=panels)
    stages = Chart(
        title="Stages of the attack",
        caption="Corrosion starts, cracks open, and the bars lose section. A repair restores all but the "
        "steel.",
        panels=[
            curves.probability_panel("Corrosion started, never repaired", share, of("initiation"), now),
            needs_repair.model_copy(update={"x_label": "Years since built or repaired"}),
            curves.probability_panel(
                f"{p.failure_loss * 100:g}% section lost, no more repairs", "Pf", of("unrepaired"), now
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
                x_label=x_label, y_label=f"Life-cycle cost ({p.cost_unit})", series=lcc, y_range=(0, top or 1)
            ),
            Panel(x_label=x_label, y_label=f"Pf at age {p.service_life}", series=pf, marks=[target]),
        ],
    )


def _costs(p: ChlorideParameters, assessments: dict[str, ChlorideAssessment]) -> Section:
    summaries = [assessment.findings for assessment in assessments.values()]
    names = _COST_NAMES | {f"expected_loss_{p.loss_method}": "Expected loss from failure"}
    rows = [
        [label, *(figures(s.costs[key], 4) for s in summaries)]
        for key, label in names.items()
        if any(s.costs[key] for s in summaries)
    ]
    rows.append(["Life-cycle cost", *(figures(s.lcc, 4) for s in summaries)])
    ranges = (f"{figures(s.lcc_range.lower)} to {figures(s.lcc_range.upper)}" for s in summaries)
    terms = Grid(
        title=f"Life-cycle cost ({p.cost_unit})",
        caption=f"Present values at age {p.age}, up to age {p.service_life}, at a real rate of "
        f"{p.economy().rate:.2%}.",
        header=["Term", *(name.capitalize() for name in assessments)],
        rows=[*rows, ["90% credible interval", *ranges]],
    )
    optima = Grid(
        title=f"Cheapest rule of repair, by the {list(assessments)[-1]}",
        caption="Searched over widths of 0.1 to 1.0 mm and shares of 10 to 90%. "
        "Cases in which the cheapest is never to repair are left out.",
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
                str(best.interval),
                figures(best.lcc, 4),
            ]
            for best in summaries[-1].optima
            if p.last_renewal + best.interval < best.life
        ],
    )
    return Section(
        title="Repairs and cost",
        blocks=[
            _cost_chart(p, assessments),
            terms,
            *([optima] if optima.rows and p.preset == "paper" else []),
        ],
    )


def _by_codes(p: ChlorideParameters, assessment: ChlorideAssessment) -> Section:
    found, check = assessment.findings, assessment.findings.jsce()
    start = found.initiation_at_means()
    when = (
        f"does not start by age {OLDEST}" if start is None or start > OLDEST else f"starts at age {start:.1f}"
    )
    at_means = f"With every input at its mean before any data, corrosion {when}."
    if start is not None and p.preset == "life365":
        life = start + _PROPAGATION
        at_means += f" Life-365 adds {_PROPAGATION} years for black steel: a service life of {life:.1f}."
    rows = [
        [
            figures(p.design_cover.mean),
            f"{check.ratio:.2f}",
            "passes" if check.ratio <= 1 else "fails",
            index(check.beta),
        ]
    ]
    if check.least_cover_mm and check.beta_at_least_cover is not None:
        rows.append([figures(check.least_cover_mm), "1.00", "just passes", index(check.beta_at_least_cover)])
    grid = Grid(
        title="The JSCE chloride check, and the β that it really gives",
        caption=f"With γ_cl·γ_i = {p.jsce_factor:g}, C_lim = {p.jsce_limit:g} kg/m³, C₀ = "
        f"{figures(check.surface_chloride)} kg/m³ and D = {figures(check.diffusion / 100)} cm²/yr. β "
        f"is this study’s, for corrosion starting by age {p.service_life}. The codes’ "
        "constants are from secondary sources.",
        header=["Cover (mm)", "γ·C_d ÷ C_lim", "Check", "β"],
        rows=rows,
    )
    return Section(title="By the codes", blocks=[at_means, grid])


def sections(p: ChlorideParameters, assessments: dict[str, ChlorideAssessment]) -> list[Section]:
    last = list(assessments.values())[-1]
    return [
        _reliability(p, assessments),
        *treatments.sections(p, last.findings, p.currency if p.stated("currency") else "as stated"),
        *(
            [_costs(p, assessments)]
            if p.preset == "paper" or (p.stated("repair_cost") and not p.treatments)
            else []
        ),
        _by_codes(p, last),
    ]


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
