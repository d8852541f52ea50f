"""The parameters of a model whose readings lie at spots, which may be in several zones."""

from kaburi.models.common.assessment.model import Model
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.data.table import Table
from kaburi.models.common.data.zones import zone_names, zone_of_rows
from kaburi.models.common.graph.variables import Split
from kaburi.models.common.parameters.declaration import Range, assumed, derived, number, optional, text


class ZonedModel(Model):
    zone = optional(
        text(
            "Name of the zone to assess, if only one is wanted",
            derived(None, "each in the data; the worst is the headline"),
        )
    )
    zone_correlation = number(
        "Correlation between two zones’ concrete, steel or cover",
        "",
        Range(0, 0.95),
        assumed(0.5, "one contractor, other pours; exposure is never pooled"),
    )

    def by_row(self, split: Split, table: Table, *, pooled: bool = True) -> Split:
        """The quantity in each row's own zone."""
        return split.in_zones(*zone_of_rows(table, self.zone), self.zone_correlation if pooled else 0.0)

    def unused(self, survey: Survey) -> dict[str, str]:
        zoneless = () if zone_names(*survey.values()) else ("zone", "zone_correlation")
        return super().unused(survey) | dict.fromkeys(zoneless, "no table has a zone column")
