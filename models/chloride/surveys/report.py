"""What the report says and shows of surveys."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kaburi.models.chloride.kinds import DELAMINATION, HALF_CELL, RESISTIVITY
from kaburi.models.chloride.surveys.grids import CSE, soundings, unnamed_electrode, visits
from kaburi.models.chloride.surveys.maps import Map, corrosion_maps, maps_of, populations
from kaburi.models.chloride.surveys.observations import WINDOW
from kaburi.models.chloride.surveys.parameters import SurveyParameters
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.results import MEETS, Assessment, Doubt
from kaburi.models.common.data.electrodes import TO_CSE
from kaburi.reports.document import Block, Chart, Mark, Panel, Section, Series
from kaburi.reports.formatting import counted, figures, series

_LIKELY_ACTIVE, _LIKELY_PASSIVE = -350.0, -200.0  # mV against CSE, by ASTM C876
_NOTABLE = 0.05  # a share of the readings
_MOST_MAPS = 4  # of one kind in one zone
_POTENTIAL = "Potential (mV against CSE)"


def _worth(count: int, spots: float) -> str:
    return f"{count:,} readings count as {counted(max(round(spots), 1), 'independent spot')}"


def _interval(draws: np.ndarray, unit: str, scale: float = 1.0) -> str:
    low, middle, high = (f"{x:.0f}".replace("-", "−") for x in scale * np.quantile(draws, (0.05, 0.5, 0.95)))
    return f"{middle}{unit} ({low} to {high})"


def _potentials_chart(p: SurveyParameters, belief: Belief) -> Chart:
    table, panels, lines = belief.survey[HALF_CELL.name], [], []
    marks = [Mark(axis="x", value=value) for value in (_LIKELY_ACTIVE, _LIKELY_PASSIVE)]
    for visit, fitted in zip(visits(p, table), populations(belief), strict=True):
        values, width = table.values(CSE)[visit.rows], 20 if len(visit.rows) > 200 else 40
        edges = np.arange(min(values.min(), WINDOW[0]) // width, max(values.max(), 0) // width + 2) * width
        shares, levels = (
            100 * np.histogram(values, edges)[0] / len(values),
            np.linspace(edges[0], edges[-1], 100),
        )
        passive, active = (
            100 * width * np.exp(x).mean(axis=1) for x in fitted.log_densities(levels[:, None])
        )
        drawn = [
            Series(label="measured", colour="data", x=np.repeat(edges, 2)[1:-1], y=np.repeat(shares, 2)),
            Series(label="passive", colour="posterior", x=levels, y=passive),
            Series(label="active", colour="alert", x=levels, y=active),
        ]
        title, y_label = f"Age {figures(visit.age)}", f"Readings in {width} mV (%)"
        panels.append(Panel(title=title, x_label=_POTENTIAL, y_label=y_label, series=drawn, marks=marks))
        lines.append(
            f"At age {figures(visit.age)}, {_worth(len(values), visit.spots)}. Passive bars read "
            f"{_interval(fitted.passive, ' mV')} and active ones {_interval(fitted.active, ' mV')}; "
            f"{_interval(fitted.share, '%', 100)} of the surface is active."
        )
    caption = (
        f"{' '.join(lines)} Brackets hold 90%. The dashed lines are ASTM C876’s thresholds. Readings far on "
        "the passive or the active side count only as being there, so the curves need not follow them."
    )
    return Chart(title="Half-cell potentials", caption=caption, panels=panels)


def _resistivity_chart(p: SurveyParameters, belief: Belief) -> Chart:
    table = belief.survey[RESISTIVITY.name]
    ranks, drawn, lines = np.linspace(0, 1, 101), [], []
    for number, visit in enumerate(visits(p, table)):
        values = np.quantile(table.values("resistivity")[visit.rows], ranks, method="inverted_cdf")
        drawn.append(Series(label=f"age {figures(visit.age)}", colour=number, x=values, y=100 * ranks))
        lines.append(f"At age {figures(visit.age)}, {_worth(len(visit.rows), visit.spots)}.")
    panel = Panel(x_label="Resistivity (kΩ·cm)", y_label="Readings below (%)", series=drawn, x_log=True)
    caption = f"Resistivity tells how fast bars corrode once they do, not whether they do. {' '.join(lines)}"
    return Chart(title="Resistivity", caption=caption, panels=[panel])


def _delamination_chart(p: SurveyParameters, belief: Belief) -> Chart:
    ages, shares, spots = soundings(p, belief.survey[DELAMINATION.name])
    lower, middle, upper = 100 * np.sin(belief.predictive_band(DELAMINATION.name)) ** 2
    x, label = range(len(ages)), "posterior predictive, 90%"
    drawn = [
        Series(label=label, colour="posterior", style="spans", x=x, y=middle, lower=lower, upper=upper),
        Series(label="measured", colour="data", style="points", x=x, y=100 * shares),
    ]
    names = [f"Age {figures(age)}" for age in ages]
    panel = Panel(y_label="Area delaminated (%)", series=drawn, categories=names, sideways=True)
    worth = series(f"{max(each, 1):.0f}" for each in spots)
    return Chart(
        title="Delamination", caption=f"The area counts as {worth} independent spots.", panels=[panel]
    )


def data_charts(p: SurveyParameters, belief: Belief) -> dict[str, Chart]:
    charts = {
        HALF_CELL: _potentials_chart,
        RESISTIVITY: _resistivity_chart,
        DELAMINATION: _delamination_chart,
    }
    return {kind.name: chart(p, belief) for kind, chart in charts.items() if kind.name in belief.survey}


def _where(found: Map, readings: list[int]) -> str:
    return series(f"({x:.1f}, {y:.1f})" for x, y in found.places[readings])


def _panel(title: str, found: Map, values: np.ndarray, cores: list[int], scale: tuple[float, float]) -> Panel:
    origin = np.trunc(found.places.min(axis=0) / 1000) * 1000  # a national grid has too many figures
    near = replace(found, places=found.places - origin)
    x, y = near.places[cores].T
    x_label, y_label = (
        f"{axis} (m, from {at:.0f})" if at else f"{axis} (m)" for axis, at in zip("xy", origin, strict=True)
    )
    marked = Series(label="next cores", colour="data", style="open", x=x, y=y)
    surface = near.surface(values, scale=scale)
    return Panel(title=title, x_label=x_label, y_label=y_label, series=[marked], surface=surface)


def _corrosion_chart(p: SurveyParameters, found: Map, name: str) -> Chart:
    assert found.chances is not None
    cores = found.next_cores(p.patch_length)
    panels = [
        _panel(_POTENTIAL, found, found.values, cores, (0, WINDOW[0])),
        _panel("Chance of active corrosion (%)", found, 100 * found.chances, cores, (0, 100)),
    ]
    if cores:
        count = len(found.rows)
        advice = (
            f"The bars are in doubt at {found.doubtful * count:,.0f} of {count:,} spots. "
            "A core and a look at the bar would settle most at the circles: "
            f"(x, y) = {_where(found, cores)} m. Cores that are to update the model must still be taken "
            "at random."
        )
    else:
        worst = _where(found, [int(found.values.argmin())])
        advice = (
            "No reading leaves the state of the bars in doubt. To confirm the map, take a core at the lowest "
            f"potential, at (x, y) = {worst} m."
        )
    return Chart(title=f"Active corrosion{name}", caption=advice, panels=panels)


def _zone_maps(p: SurveyParameters, belief: Belief, zone: str) -> Iterator[Block]:
    table = belief.survey.get(RESISTIVITY.name)
    for maps in (corrosion_maps(p, belief), maps_of(p, table, "resistivity") if table else []):
        for number, found in list(enumerate(maps, 1))[-_MOST_MAPS:]:
            name = f"{zone}, at age {figures(found.age)}" + f" (map {number})" * (len(maps) > 1)
            if found.chances is not None:
                yield _corrosion_chart(p, found, name)
            else:
                panel = _panel("Resistivity (kΩ·cm)", found, found.values, [], (100, 0))
                yield Chart(title=f"Resistivity{name}", panels=[panel])
        if len(maps) > _MOST_MAPS:
            yield f"The last {_MOST_MAPS} of {len(maps)} maps are shown."


def map_sections(p: SurveyParameters, assessments: dict[str, Assessment]) -> list[Section]:
    """Of every zone."""
    assessment = [*assessments.values()][-1]
    zones = {f" in zone {name}": zone for name, zone in assessment.zones.items()} or {"": assessment}
    beliefs = {name: zone.belief for name, zone in zones.items() if zone.belief}
    blocks = [block for name, belief in beliefs.items() for block in _zone_maps(p, belief, name)]
    return [Section(title="Maps", blocks=blocks)] if blocks else []


def _doubts(p: SurveyParameters, belief: Belief) -> Iterator[Doubt]:
    table = belief.survey[HALF_CELL.name]
    values = table.values(CSE)
    hidden = (values > _LIKELY_ACTIVE) & (values + TO_CSE["Ag/AgCl"] < _LIKELY_ACTIVE)
    if np.mean(hidden & unnamed_electrode(table)) > _NOTABLE:
        text = (
            "The potentials’ electrode is not named. Against silver chloride, many more of them would mean "
            "corrosion. Name it."
        )
        yield Doubt(text, MEETS, warns=False)
    if p.stated("passive_potential"):
        return
    for visit, fitted in zip(visits(p, table), populations(belief), strict=True):
        low, most = np.mean(values[visit.rows] < _LIKELY_ACTIVE), np.quantile(fitted.share, 0.95)
        if low > most + _NOTABLE:
            yield Doubt(
                f"At age {figures(visit.age)}, {low:.0%} of the potentials are below −350 mV, yet the model "
                f"finds at most {most:.0%} of the surface corroding. Expose bars there. If they are sound, "
                "the concrete is wet: state passive_potential.",
                MEETS,
            )
    if p.exposure == "submerged" or np.median(values) < -700:
        yield Doubt(
            "Under water or cathodic protection, passive bars have low potentials too. State "
            "passive_potential and active_potential, or leave the half-cell table out.",
            blind=True,
        )


def with_surveys[A: Assessment](p: SurveyParameters, assessment: A) -> A:
    """With the doubts that potentials raise, and the cores that would settle the latest map."""
    if HALF_CELL.name not in (belief := assessment.belief).survey:
        return assessment
    hint = assessment.to_measure
    if not hint and (maps := corrosion_maps(p, belief)) and maps[-1].doubtful > 4 * _NOTABLE:
        where = _where(maps[-1], maps[-1].next_cores(p.patch_length))
        hint = f"the bars at (x, y) = {where} m, where the potentials leave most doubt"
    return replace(assessment, doubts=(*assessment.doubts, *_doubts(p, belief)), to_measure=hint)
