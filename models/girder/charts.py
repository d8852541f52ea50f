"""The girder report's charts."""

import numpy as np

from kaburi.models.common.assessment.belief import Belief
from kaburi.models.girder.evaluation import GirderAssessment
from kaburi.models.girder.graph import SCENARIOS
from kaburi.models.girder.kinds import (
    BROKEN_WIRES,
    CABLE_INSPECTION,
    FRACTURE_TEST,
    LEVELS,
    STRENGTH_TEST,
    SURVIVED_LOAD,
)
from kaburi.models.girder.parameters import GirderParameters
from kaburi.models.girder.ranges import Swing
from kaburi.reports.document import Chart, Mark, Panel, Series

LABELS = dict(zip(SCENARIOS, ("As inspected", "Regrouted", "Regrouted, arrested"), strict=True))


def scenario_chart(p: GirderParameters, assessments: dict[str, GirderAssessment]) -> Chart:
    def panel(title: str, key: str) -> Panel:
        series = [
            Series(
                label=side,
                colour=side,
                style="bars",
                x=range(len(SCENARIOS)),
                y=[getattr(found, key) for found in assessment.findings.scenarios.values()],
            )
            for side, assessment in assessments.items()
        ]
        target = Mark(axis="y", value=p.target_beta, label=f"target {p.target_beta:g}")
        return Panel(
            title=title, y_label="β", series=series, categories=list(LABELS.values()), marks=[target]
        )

    return Chart(
        title="β of the three scenarios",
        caption="Cornell’s index is the paper’s. It gives the true Pf only for a normal margin, and a "
        "cable that breaks as a whole makes the margin far from normal. Where the table gives a bound, so "
        "does the bar.",
        panels=[
            panel("Cornell’s: mean ÷ sd of the margin", "beta_cornell"),
            panel("From Pf: −Φ⁻¹(Pf)", "beta"),
        ],
    )


def moment_chart(side: str, assessment: GirderAssessment) -> Chart:
    densities = assessment.details["moments"]
    moment = densities["moment"]
    series = [
        Series(label=label, colour=colour, x=moment, y=1000 * densities[name])
        for colour, (name, label) in enumerate(LABELS.items())
    ]
    series.append(Series(label="Load", colour="data", style="dashed", x=moment, y=1000 * densities["load"]))
    return Chart(
        title="Resistance and load",
        caption=f"These are {side} distributions. The girder fails if its resistance is below the load.",
        panels=[Panel(x_label="Moment at the section (kN·m)", y_label="Density (per MN·m)", series=series)],
    )


def broken_wire_chart(assessments: dict[str, GirderAssessment], when: str) -> Chart:
    cables = {side: assessment.details["cables"] for side, assessment in assessments.items()}
    last = list(cables.values())[-1]
    medians = (last["level"].cumsum("cable_level") >= 0.5).idxmax("cable_level").values
    panels = [
        Panel(
            title=f"{name}, level {level}".replace("level sound", "sound"),
            x_label="Wires broken",
            y_label="Chance",
            y_range=(0, 1),
            categories=[str(count) if count % 3 == 0 else "" for count in last["count"].values],
            series=[
                Series(
                    label=side, colour=side, style="bars", x=each["count"], y=each["broken"].sel(cable=name)
                )
                for side, each in cables.items()
            ],
        )
        for name, level in zip(last["cable"].values, medians, strict=True)
    ]
    return Chart(
        title="Broken wires by cable",
        caption=f"{when} Each break loads the wires beside it, so a cable tends to "
        "lose few wires or all. A cable of more than twelve is counted in twelfths. "
        "Each title gives the cable’s median level.",
        panels=panels,
        columns=4,
    )


def swing_chart(p: GirderParameters, swings: list[Swing], stated: float) -> Chart:
    lower, upper = [swing.lowest[0] for swing in swings], [swing.highest[0] for swing in swings]
    marks = [Mark(axis="y", value=stated, label="as stated")]
    if min(lower) - 1 < p.target_beta < max(upper) + 1:
        marks.append(Mark(axis="y", value=p.target_beta, label="target"))
    spans = Series(style="spans", x=range(len(swings)), y=lower, lower=lower, upper=upper)
    names = [p.label(swing.name) for swing in swings]
    return Chart(
        title="β over the range of each assumed input",
        panels=[
            Panel(
                y_label="Cornell’s β as inspected",
                series=[spans],
                categories=names,
                sideways=True,
                marks=marks,
            )
        ],
    )


def _predicted(belief: Belief, kind: str, x: np.ndarray, per: np.ndarray | float = 1.0) -> list[Series]:
    lower, middle, upper = belief.predictive_band(kind) / per
    seen = belief.predictions["observed_data"][kind].to_numpy() / per
    label = "posterior predictive, 90%"
    return [
        Series(label=label, colour="posterior", style="open", x=x, y=middle, lower=lower, upper=upper),
        Series(label="recorded", colour="data", style="points", x=x, y=seen),
    ]


def data_charts(p: GirderParameters, belief: Belief) -> dict[str, Chart]:
    charts = {}
    for kind, table in belief.survey.items():
        rows = np.arange(len(table))
        if kind == FRACTURE_TEST.name:
            series = _predicted(belief, kind, table.values("stress"), table.values("tested"))
            panel = Panel(x_label="Stress (MPa)", y_label="Share of the wires broken", series=series)
            charts[kind] = Chart(title="Fracture tests", panels=[panel])
        elif kind == STRENGTH_TEST.name:
            series = _predicted(belief, kind, table.values("predicted"))
            panel = Panel(x_label="Calculated moment (kN·m)", y_label="Measured ÷ calculated", series=series)
            charts[kind] = Chart(title="Strength tests", panels=[panel])
        elif kind == SURVIVED_LOAD.name:
            chances = [
                float(belief.predictions[f"{side}_predictive"][kind].mean())
                for side in ("prior", "posterior")
            ]
            bars = Series(colour="posterior", style="bars", x=[0, 1], y=chances)
            names = ["by the prior", "by the posterior"]
            panel = Panel(y_label="Chance", series=[bars], categories=names, sideways=True, y_range=(0, 1))
            charts[kind] = Chart(
                title="The survived load",
                caption="The chance that another girder like this one would carry "
                f"{table.values('moment').max():,.0f} kN·m beyond its dead load. This one is known to have, "
                "and is assessed so.",
                panels=[panel],
            )
        else:
            title, y_label = {
                CABLE_INSPECTION.name: (
                    "Levels at the drilled holes",
                    f"Level (0 is sound, 4 is {LEVELS[-1]})",
                ),
                BROKEN_WIRES.name: ("Broken wires found", "Wires"),
            }[kind]
            names = [str(name) for name in table.frame["cable"]] if len(table) <= 24 else []
            panel = Panel(
                x_label="Row of the table",
                y_label=y_label,
                series=_predicted(belief, kind, rows),
                categories=names,
            )
            charts[kind] = Chart(title=title, panels=[panel])
    return charts
