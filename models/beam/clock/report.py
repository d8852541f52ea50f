"""What the report adds for a beam through time."""

from kaburi.models.beam.clock.parameters import ClockParameters
from kaburi.models.common.assessment.results import Assessment
from kaburi.models.common.clock import report as in_time
from kaburi.models.common.treatments import report as treatments
from kaburi.reports.document import Grid, Section

_TREATED = (
    "Treatments are ranked by their own costs alone. failure_cost is in new beams, so it bears only on the "
    "beam’s other actions, which are advised if no treatment suffices."
)


def sections(p: ClockParameters, sides: dict[str, Assessment]) -> list[Section]:
    last, (through_time, plans) = [*sides.values()][-1], in_time.sections(p, sides)
    return [through_time, *treatments.sections(p, last.findings, "as stated", p.window_beta), plans]


def remarks(p: ClockParameters, assessment: Assessment) -> list[str]:
    as_built = (
        ["The resistance, ductility and α in this report are those of the beam as built."] if p.attack else []
    )
    return in_time.remarks(p, assessment) + [_TREATED] * bool(p.treatments) + as_built


def attack_section(p: ClockParameters) -> list[Section]:
    if p.attack is None:
        return []
    idle = p.idle_in_attack({})
    grid = p.attack.as_grid()
    rows = [row for row in grid.rows if row[0] not in idle or p.attack.parameters()[row[0]].serves]
    return [
        Section(
            title=f"Parameters of the {p.attack.name} attack", blocks=[Grid(header=grid.header, rows=rows)]
        )
    ]
