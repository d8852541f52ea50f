"""The report's sections on a girder through time."""

import numpy as np

from kaburi.models.common.assessment import phrases
from kaburi.models.common.assessment.results import Assessment
from kaburi.models.common.clock import report as in_time
from kaburi.models.common.loads import report as rating_report
from kaburi.models.girder import report
from kaburi.models.girder.clock.evaluation import PRICES, clock_of
from kaburi.models.girder.clock.parameters import GirderInTime
from kaburi.reports.document import Grid, Section


def for_the_owner(p: GirderInTime, assessment: Assessment) -> Assessment:
    actions = clock_of(p, assessment.belief.survey).actions if all(map(p.stated, PRICES)) else ()
    today = f"{report.corroded_cables(p, assessment)}, and {in_time.next_year(assessment)}."
    prices = {x.name: x.price for x in actions}
    return rating_report.for_the_owner(assessment, today, prices, p.currency)


def remarks(p: GirderInTime, assessment: Assessment) -> list[str]:
    lines, cables = in_time.remarks(p, assessment) + rating_report.remarks(p, assessment), assessment.details
    if p.stated_levels.any():
        today, at_last = (
            float((cables[x]["broken"] * cables[x]["count"]).sum()) for x in ("cables_today", "cables")
        )
        growth = assessment.parameters["pit_growth"]
        spread = f" ({growth.lower:.1%} to {growth.upper:.1%})" * (growth.lower != growth.upper)
        lines.append(
            f"Of its {p.per_cable * len(p.cables)} {'strands' if p.strands else 'wires'}, "
            f"{p.bundle * today:.1f} are expected to be broken today and {p.bundle * at_last:.1f} "
            f"by age {p.service_life}. The pits grow by {growth.median:.1%}{spread} of their present size a "
            f"year, which is {'as stated' if p.stated('pit_growth') else 'assumed'}."
        )
    priced = assessment.outcomes.cost_unit == p.currency
    basis = phrases.price_basis(p, "failure_cost", *PRICES) if priced else "by the work, for want of prices"
    return [*lines, f"Actions are compared {basis}."]


def _sections(p: GirderInTime, assessment: Assessment) -> list[Section]:
    rows = [
        [
            f"{place.section_position:.0%}",
            f"{np.mean(place.cable_depths):.0f}",
            f"{moment:.2f}",
            phrases.percent(share),
        ]
        for place, moment, share in zip(
            p.places, p.moment_shares, assessment.findings.sections.values(), strict=True
        )
    ]
    grid = Grid(
        caption="The sections share their cables, broken wires and loads. The girder fails when any does.",
        header=[
            "Place in the span",
            "Mean cable depth (mm)",
            "Moments, over the first’s",
            "Share of the failures",
        ],
        rows=rows,
    )
    return [Section(title="Sections", blocks=[grid])] if p.other_sections else []


def sections(p: GirderInTime, sides: dict[str, Assessment]) -> list[Section]:
    last = list(sides.values())[-1]
    return [
        *in_time.sections(p, sides),
        *rating_report.sections(p, last),
        *_sections(p, last),
        report.cables(p, sides, f"By age {p.service_life}, if it is left alone."),
    ]
