"""The girder report's verdict and sections."""

import numpy as np

from kaburi.models.common.assessment import phrases
from kaburi.models.common.loads import report as rating_report
from kaburi.models.girder import charts, evaluation
from kaburi.models.girder.cable_states import RESOLUTION
from kaburi.models.girder.charts import LABELS
from kaburi.models.girder.decision import ACTIONS, PRICES
from kaburi.models.girder.evaluation import ISO_TARGETS, GirderAssessment, Scenario
from kaburi.models.girder.kinds import LEVELS
from kaburi.models.girder.parameters import GirderParameters
from kaburi.reports.document import Block, Grid, Section
from kaburi.reports.formatting import counted, figures, index, probability, series

_FAR_TAIL = 1e-8


def _beta(found: Scenario) -> str:
    return index(found.beta, found.bounded)


def _pf(found: Scenario) -> str:
    return probability(found.p_failure, found.bounded)


def _repair(words: str, found: Scenario) -> str:
    meets = "meets" if found.meets_target else "can’t be shown to meet" if found.bounded else "misses"
    beta = f"β {_beta(found)}" if found.bounded else f"β = {_beta(found)}"
    return f"{words}, {beta} (Cornell’s {index(found.beta_cornell)}), which {meets} the target."


def corroded_cables(p: GirderParameters, assessment: GirderAssessment) -> str:
    cables, unseen = assessment.findings.cables, evaluation.uninspected(p, assessment.belief.survey)
    count = sum(cable.levels[LEVELS[0]] < 0.5 for cable in cables.values())
    corroded = (
        f"{count} of its {counted(len(cables), 'cable')} {'are' if count > 1 else 'is'} probably corroded"
    )
    caution = f" ({unseen} not inspected)" if unseen else ""
    return (corroded if count else "its cables are probably sound") + caution


def for_the_owner(p: GirderParameters, assessment: GirderAssessment) -> GirderAssessment:
    found = assessment.findings
    strength = rating_report.strength_today(
        "bending", found.scenarios["as_inspected"].resistance.mean, found.load.mean
    )
    prices = {name: x.price for name, x in found.actions.items() if x.price and all(map(p.stated, PRICES))}
    today = f"{corroded_cables(p, assessment)}, and it {strength}."
    return rating_report.for_the_owner(assessment, today, prices, p.currency)


def remarks(p: GirderParameters, assessment: GirderAssessment) -> list[str]:
    inspected, regrouted, arrested = assessment.findings.scenarios.values()
    treated = assessment.findings.actions[ACTIONS[2]].p_failure
    unreliable = (
        f" But the inhibitor is taken to succeed with a chance of only {p.arrest_success:.0%}, which leaves "
        f"Pf = {probability(treated)}: not enough."
    ) * (arrested.meets_target and treated > assessment.headline.allowed)
    lines = [
        _repair("As inspected", inspected),
        f"{_repair('Regrouted', regrouted)} {_repair('If that also arrests fracture', arrested)}{unreliable}"
        if assessment.findings.bond < 1
        else "Its ducts count as full of grout, so it has its whole bond.",
        *rating_report.remarks(p, assessment),
        f"Actions are compared {phrases.price_basis(p, 'failure_cost', *PRICES)}.",
    ]
    if swings := evaluation.swings(assessment):
        lowest, highest = min(s.lowest[0] for s in swings), max(s.highest[0] for s in swings)
        lines.append(
            "Some inputs are assumed. Over their plausible ranges, one at a "
            f"time, Cornell’s β as inspected runs from {index(lowest)} to {index(highest)}. "
            f"It depends most on {series(p.label(swing.name) for swing in swings[:3])}."
        )
    return lines


def _scenarios(p: GirderParameters, assessments: dict[str, GirderAssessment]) -> Section:
    side, last = list(assessments.items())[-1]
    rows = [
        [
            LABELS[name] + (f", {each}" if len(assessments) > 1 else ""),
            f"{found.resistance.mean:,.0f} ± {found.resistance.sd:,.0f}",
            index(found.beta_cornell),
            _beta(found),
            _pf(found) + ("" if found.bounded else f" ± {found.cov * found.p_failure:.1g}"),
            next((level for level, met in reversed(found.meets_iso_13822.items()) if met), "none"),
        ]
        for each, assessment in assessments.items()
        for name, found in assessment.findings.scenarios.items()
    ]
    load, check = last.findings.load, last.findings.cross_check
    targets = series(f"{beta} for {level}" for level, beta in ISO_TARGETS.items())
    caption = (
        f"ISO 13822 asks for a β of {targets} consequences of failure. The last column gives the highest "
        "of these classes whose target the β from Pf meets."
    )
    if any(found.p_failure < _FAR_TAIL for found in last.findings.scenarios.values()):
        caption += (
            f" A Pf below {figures(_FAR_TAIL)} rests on normal tails that no data support: read it as "
            "negligible."
        )
    header = [
        "Scenario",
        "Resistance (kN·m), mean ± sd",
        "Cornell’s β",
        "β from Pf",
        "Pf",
        "ISO 13822 class met",
    ]
    origins = [
        "this study’s" if x is not None else "the grillage’s" for x in (p.dead_moment, p.given_live_moment)
    ]
    text = (
        f"The nominal moments are {load.dead:,.0f} kN·m of dead load ({origins[0]}) and "
        f"{load.live:,.0f} kN·m of live load with impact ({origins[1]}). Together they are "
        f"{load.mean:,.0f} ± {load.sd:,.0f} kN·m."
    )
    if check:
        text += (
            f" As a check, plain simulation of the limit state gives Pf = {probability(check.p_failure)} "
            f"± {check.cov * check.p_failure:.1g} as inspected."
        )
    blocks: list[Block] = [
        Grid(caption=caption, header=header, rows=rows),
        charts.scenario_chart(p, assessments),
    ]
    return Section(title="Reliability", blocks=[*blocks, charts.moment_chart(side, last), text])


def cables(p: GirderParameters, assessments: dict[str, GirderAssessment], when: str) -> Section:
    side, last = list(assessments.items())[-1]

    def chance(value: float) -> str:
        return "–" if value == 0 else "certain" if value > 1 - 1e-9 else phrases.percent(value)

    rows = [
        [
            name,
            f"{depth:g}",
            *map(chance, found.levels.values()),
            f"{p.bundle * np.dot(found.broken_wires, range(len(found.broken_wires))):.1f}",
            chance(found.broken_wires[-1]),
        ]
        for (name, found), depth in zip(last.findings.cables.items(), p.cable_depths, strict=True)
    ]
    grid = Grid(
        caption=f"The {side} chance of each level of corrosion at the section, and the wires broken. {when}",
        header=["Cable", "Depth (mm)", *LEVELS, "Mean broken", "All broken"],
        rows=rows,
    )
    return Section(title="Cables", blocks=[grid, charts.broken_wire_chart(assessments, when)])


def _actions(p: GirderParameters, assessment: GirderAssessment) -> Section:
    rows = [
        [
            name,
            figures(action.price),
            probability(action.p_failure, action.p_failure <= RESOLUTION),
            "–" if p.unpriced else figures(action.expected_cost),
        ]
        for name, action in assessment.findings.actions.items()
    ]
    failure = (
        f"{series(p.unpriced)} not priced" if p.unpriced else f"a failure costs {figures(p.failure_cost)}"
    )
    caption = (
        f"In {p.currency}; {failure}. The inhibitor is taken to arrest "
        f"fracture with a chance of {p.arrest_success:.0%}."
    )
    return Section(
        title="Actions",
        blocks=[Grid(caption=caption, header=["Action", "Price", "Pf", "Expected cost"], rows=rows)],
    )


def _assumed(p: GirderParameters, assessment: GirderAssessment) -> Section:
    blocks: list[Block] = ["The table under Assumptions marks every input that is assumed or calibrated."]
    if swings := evaluation.swings(assessment):
        rows = [
            [
                p.label(s.name),
                s.source,
                s.span,
                *(f"{index(a)} to {index(b)}" for a, b in zip(s.lowest, s.highest, strict=True)),
            ]
            for s in swings
        ]
        caption = (
            "Cornell’s β, to about ±0.2, as each input moves over its range. Other inputs move with it only "
            "as far as the data correlate them. Where the data or the field preset give an input a "
            "distribution, the range is its 90% interval; other ranges are themselves assumed."
        )
        blocks += [
            charts.swing_chart(p, swings, assessment.findings.scenarios["as_inspected"].beta_cornell),
            Grid(caption=caption, header=["Input", "From", "Range", *LABELS.values()], rows=rows),
        ]
    return Section(title="What is assumed, and how much it matters", blocks=blocks)


def sections(p: GirderParameters, assessments: dict[str, GirderAssessment]) -> list[Section]:
    last = list(assessments.values())[-1]
    return [
        _scenarios(p, assessments),
        cables(p, assessments, "The breaks include those still to come if fracture is not arrested."),
        _actions(p, last),
        *rating_report.sections(p, last),
        _assumed(p, last),
    ]
