"""Below the first screen: the verdict's other reasons, what an engineer asks next, and the zones."""

import re

from kaburi.inference.sensitivity.outcomes import beta_of
from kaburi.models.common.assessment.curves import Band
from kaburi.models.common.assessment.decision import Decision
from kaburi.reports.document import Block, Chart, Document, Grid, Mark, Panel, Section, Series, Verdict
from kaburi.reports.formatting import figures, index, probability, series
from kaburi.studies.chapters.chapter import Case


def _precision(case: Case) -> str:
    headline = case.assessment.headline
    if headline.bounded:
        return f"No simulated case failed, so Pf {probability(headline.pf, True)} is a bound."
    if headline.pf > 0.9995:
        return "Nearly every simulated case failed, so β says little."
    error = figures(100 * headline.cov, 2)
    return (
        f"Pf = {probability(headline.pf)} averages over all that is unknown, and β = {index(headline.beta)} "
        f"is the same on another scale. The simulation’s own error in Pf is {error}%."
    )


def _zones(case: Case, decision: Decision) -> Section:
    zones = dict(sorted(case.assessment.zones.items(), key=lambda item: item[1].headline.beta))
    betas, target = [zone.headline.beta for zone in zones.values()], case.assessment.headline.target_beta
    pessimistic = beta_of([max(Band.of(zone.outcomes.pf).upper, zone.headline.pf) for zone in zones.values()])
    points = Series(
        colour="posterior", style="points", x=range(len(zones)), y=betas, lower=pessimistic, upper=betas
    )
    panel = Panel(
        y_label="Reliability index β",
        series=[points],
        categories=list(zones),
        sideways=True,
        marks=[Mark(axis="y", value=target, label=f"target {target:g}")],
    )
    caption = (
        "There is one chance in 20 that a zone’s own β is beyond its whisker. Later sections are of the "
        "worst."
    )
    rows = []
    for name, zone in zones.items():
        headline, own = zone.headline, decision.zones[name]
        numbers = index(headline.beta, headline.bounded), probability(headline.pf, headline.bounded)
        rows.append([name, own.status, *numbers, (own.advice.name or "none suffices") if own.advice else "–"])
    grid = Grid(header=["Zone", "Verdict", "β", "Pf", "Action"], rows=rows)
    return Section(title="Zones", blocks=[Chart(title="β by zone", caption=caption, panels=[panel]), grid])


def says(verdict: Verdict, text: str) -> bool:
    said = re.sub(r" \(\d{4}\)", "", " ".join([verdict.headline, *verdict.lines]))  # without dates
    return text.lower() in said.lower()


def sections(case: Case, opening: Document, lines: list[str]) -> list[Section]:
    decision = case.analysis.decision
    blocks: list[Block] = [
        reason
        for reason in decision.reasons
        if not (says(opening.verdict, reason) or reason in opening.warnings)
    ]
    blocks += [_precision(case), *lines]
    if decision.defaults:
        blocks.append(
            f"Still at their defaults, so set them for your structure: {series(decision.defaults)}."
        )
    return [
        Section(title="Behind the verdict", blocks=blocks),
        *([_zones(case, decision)] if decision.zones else []),
    ]
