"""The beam report's verdict, sections and charts."""

from itertools import groupby

import numpy as np
import xarray as xr

from kaburi.models.beam import published
from kaburi.models.beam.clock.evaluation import REPAIR, RESTRICT, STRENGTHEN, ClockFindings
from kaburi.models.beam.clock.parameters import ClockParameters
from kaburi.models.beam.evaluation import COST_UNIT, BeamAssessment, capacity_and_dead
from kaburi.models.beam.loading import LoadedBeam
from kaburi.models.beam.physics import POINTS, QUANTITIES, SYMBOLS, VARIABLES
from kaburi.models.common.assessment import phrases
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.clock import report as in_time
from kaburi.models.common.clock.margins import FailureMode
from kaburi.models.common.data.kinds import SURVIVED_LOAD
from kaburi.models.common.loads import report as rating_report
from kaburi.reports.document import Block, Chart, Grid, Mark, Panel, Section, Series
from kaburi.reports.formatting import figures, index, probability

_AS_A_RECTANGLE = " These points and the α below are of a rectangle as wide as the top, without top bars."
# What governs each kind of failure: the greatest moment, or the last curvature.
_GOVERNING = {"moment": ("M", "moment"), "ductility": ("L", "curvature")}


def _signed(value: float) -> str:
    return f"{round(value, 3) + 0.0:.3f}".replace("-", "−")


def _entry(assessment: BeamAssessment, point: str, quantity: str) -> xr.Dataset:
    return assessment.details["factors"].sel(point=point, quantity=quantity)


def _today(p: LoadedBeam, assessment: BeamAssessment) -> str:
    if p.has_clock:
        return f"{in_time.next_year(assessment)}."
    modes, clauses = assessment.findings.modes, []
    if p.corroded:
        clauses.append(f"has lost about {phrases.percent(p.section_loss.mean)} of its steel")
    if modes:
        mode = min(modes, key=lambda name: modes[name].beta)
        both = capacity_and_dead(assessment.belief.values(["capacity_and_dead_load"]))
        capacity, dead = np.median(both[:, p.modes.index(mode)], axis=1)
        clauses.append(rating_report.strength_today(mode, capacity, dead + p.loadings[mode].live.mean))
    return f"it {', and '.join(clauses)}." if clauses else ""


def for_the_owner(p: ClockParameters, assessment: BeamAssessment) -> BeamAssessment:
    names = {RESTRICT: "restriction_cost", STRENGTHEN: "strengthening_cost", REPAIR: "repair_cost"}
    stated = {action: getattr(p, name) for action, name in names.items() if p.stated(name)}
    prices = {} if p.treatments else stated  # treatments bring their own
    return rating_report.for_the_owner(assessment, _today(p, assessment), prices, "of a new beam")


def _governing(p: LoadedBeam, assessment: BeamAssessment) -> list[str]:
    if not p.has_shear:
        return []
    modes, shear = assessment.findings.modes, assessment.parameters["shear_resistance"]
    betas = " and ".join(f"{index(x.beta, x.bounded)} in {name}" for name, x in modes.items())
    text = (
        f"β is {betas}. The web resists {figures(shear.median)} kN ({figures(shear.lower)} to "
        f"{figures(shear.upper)}, 90% credible){'' if p.link_area else ', with no links'}."
    )
    if isinstance(found := assessment.findings, ClockFindings):
        runs = groupby(zip(found.governs, found.by_year.years, strict=True), key=lambda x: x[0])
        text += f" Year by year, {', then '.join(f'{x} governs from age {next(run)[1]}' for x, run in runs)}."
    return [text]


def _modes(assessments: dict[str, BeamAssessment]) -> Section:
    rows = [
        [name, side, index(x.beta, x.bounded), probability(x.p_failure, x.bounded)]
        for side, a in assessments.items()
        for name, x in [*a.findings.modes.items(), ("either", FailureMode.of(a.headline))]
    ]
    caption = "Shear is by EN 1992-1-1:2004, 6.2, with no partial factors and with the error found in tests."
    blocks: list[Block] = [Grid(caption=caption, header=["Mode", "Basis", "β", "Pf"], rows=rows)]
    last = list(assessments.values())[-1].findings
    if isinstance(last, ClockFindings):
        series = [
            Series(label=name, colour=n, x=last.by_year.years, y=np.maximum(x.p_annual or [], 1e-12))
            for n, (name, x) in enumerate(last.modes.items())
        ]
        panel = Panel(x_label="Age (years)", y_label="Pf in the year", series=series, y_log=True)
        blocks.append(Chart(title="Each mode by year", panels=[panel]))
    return Section(title="Bending and shear", blocks=blocks)


def remarks(p: LoadedBeam, assessment: BeamAssessment) -> list[str]:
    found = assessment.findings
    resistance, ductility = assessment.parameters["resistance"], assessment.parameters.get("ductility")
    curvature = f", and its curvature ductility is {figures(ductility.median, 2)}" if ductility else ""
    basis = phrases.price_basis(p, "restriction_cost", "strengthening_cost", "failure_cost")
    return [
        *_governing(p, assessment),
        *(rating_report.remarks(p, assessment) if p.failure == "moment" else []),
        f"The section resists {figures(resistance.median)} kN·m ({figures(resistance.lower)} to "
        f"{figures(resistance.upper)}, 90% credible){curvature}. Cornell’s β is {index(found.beta_cornell)}.",
        f"Actions are compared {basis}.",
    ]


def _moment_curvature(p: LoadedBeam, assessments: dict[str, BeamAssessment]) -> Section:
    depth = p.effective_depth.median
    scales = np.array([p.width.median * depth**2 / 1e6, 1e3 / depth, p.width.median * depth / 1e3])
    series, rows = [], []
    for side, assessment in assessments.items():
        median, design = (
            assessment.details["factors"][key].to_numpy() * scales for key in ("median", "value")
        )
        moment, curvature = median[np.argsort(median[:, 1]), :2].T
        series.append(Series(label=side, colour=side, x=[0, *curvature], y=[0, *moment]))
        series.append(Series(colour=side, style="points", x=curvature, y=moment))
        for point, typical, extreme in zip(POINTS, median, design, strict=True):
            rows.append(
                [
                    point,
                    side,
                    *(f"{figures(a)} ({figures(b)})" for a, b in zip(typical, extreme, strict=True)),
                ]
            )
    chart = Chart(
        title="Moment and curvature at the five points",
        caption="At the median materials and bar area, before the strength ratio."
        + _AS_A_RECTANGLE * (not p.is_papers_section),
        panels=[Panel(x_label="Curvature (1/m)", y_label="Moment (kN·m)", series=series)],
    )
    grid = Grid(
        caption=f"Medians, and in brackets the design values at β = {index(p.target_beta)}. Y: yield. "
        "M: greatest moment. K: greatest mean stress of the block. L: the steel starts to unload. "
        "0.3: top strain of 0.3%.",
        header=["Point", "Basis", "Moment (kN·m)", "Curvature (1/m)", "Energy (kJ/m)"],
        rows=sorted(rows, key=lambda row: POINTS.index(row[0])),
    )
    return Section(title="The section", blocks=[chart, grid])


def _sensitivity(p: LoadedBeam, assessments: dict[str, BeamAssessment]) -> Section:
    def panel(point: str, quantity: str) -> Panel:
        series = [
            Series(
                label=side,
                colour=side,
                style="bars",
                x=range(len(VARIABLES)),
                y=_entry(a, point, quantity)["alpha"],
            )
            for side, a in assessments.items()
        ]
        return Panel(
            title=f"{quantity.capitalize()} at {point}",
            y_label="α",
            series=series,
            categories=list(SYMBOLS.values()),
            y_range=(-1, 1.05),
        )

    chart = Chart(
        title=f"Sensitivity factors at β = {index(p.target_beta)}",
        caption="α > 0: more of the variable gives more of the quantity.",
        panels=[panel("M", "moment"), panel("Y", "curvature"), panel("L", "curvature"), panel("L", "energy")],
    )
    side, last = list(assessments.items())[-1]
    grid = Grid(
        title=f"Every α ({side})",
        header=["Quantity", "Point", *SYMBOLS.values()],
        rows=[
            [quantity, point, *map(_signed, last.findings.alpha[point][quantity].values())]
            for quantity in QUANTITIES
            for point in POINTS
        ],
    )
    return Section(title="Sensitivity factors", blocks=[chart, grid])


def _partial_factors(p: LoadedBeam, assessments: dict[str, BeamAssessment]) -> Section:
    point, quantity = _GOVERNING[p.failure]
    rows = []
    for name in VARIABLES:
        unit = p.parameters()[name].unit
        for side, assessment in assessments.items():
            own = _entry(assessment, point, quantity).sel(variable=name)
            values = (
                f"{figures(float(own[key]))} {unit}".strip() for key in ("characteristic", "design_value")
            )
            rows.append(
                [
                    SYMBOLS[name],
                    side,
                    _signed(float(own["alpha"])),
                    *values,
                    f"{float(own['partial_factor']):.2f}",
                ]
            )
    grid = Grid(
        caption=f"For the {quantity} at {point}; summary.json has the others. The characteristic value is "
        "the 5% or 95% point, on the design value’s side, so a variable that hardly matters has a factor "
        "below 1. As in the paper, the materials bear the whole of β: loads, corrosion and the strength "
        "ratio take no share.",
        header=["Variable", "Basis", "α", "Characteristic", "Design value", "Partial factor"],
        rows=rows,
    )
    return Section(title="Partial safety factors", blocks=[grid])


def _actions(assessments: dict[str, BeamAssessment]) -> Section:
    sides = [assessment.findings.costs for assessment in assessments.values()]
    grid = Grid(
        caption=f"Price plus expected loss, in {COST_UNIT}. Only a plan that meets the target is advised.",
        header=["Plan", *(side.capitalize() for side in assessments)],
        rows=[[action, *(figures(costs[action], 2) for costs in sides)] for action in sides[0]],
    )
    return Section(title="What to do", blocks=[grid])


def data_charts(p: LoadedBeam, belief: Belief) -> dict[str, Chart]:
    return {SURVIVED_LOAD.name: _survival_chart(belief)} if SURVIVED_LOAD.name in belief.survey else {}


def _survival_chart(belief: Belief) -> Chart:
    values = belief.values(["spare_resistance"])["spare_resistance"]
    heights, edges = np.histogram(values, bins=30, density=True)
    panel = Panel(
        x_label="Resistance beyond the dead load (kN·m)",
        y_label="Density",
        series=[Series(label="posterior", colour="posterior", x=(edges[1:] + edges[:-1]) / 2, y=heights)],
        marks=[
            Mark(axis="x", value=belief.survey[SURVIVED_LOAD.name].values("moment").max(), label="survived")
        ],
    )
    caption = "A load tells something only if it comes near what the section might resist."
    return Chart(title="The greatest load survived", caption=caption, panels=[panel])


def section_and_factors(p: LoadedBeam, assessments: dict[str, BeamAssessment]) -> list[Section]:
    return [each(p, assessments) for each in (_moment_curvature, _sensitivity, _partial_factors)]


def sections(p: LoadedBeam, assessments: dict[str, BeamAssessment]) -> list[Section]:
    found = [
        *([_modes(assessments)] if p.has_shear else []),
        *(rating_report.sections(p, list(assessments.values())[-1]) if p.failure == "moment" else []),
        *([] if p.has_clock else [_actions(assessments)]),
    ]
    if p.preset == "paper":
        found += section_and_factors(p, assessments)
        found.append(Section(title="The paper’s studies", blocks=[*published.charts(type(p)("paper"))]))
    return found
