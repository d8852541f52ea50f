"""How depth and cover readings depend on the structure."""

import numpy as np
import pytensor.tensor as pt

from kaburi.models.carbonation.graph import CarbonationVariables
from kaburi.models.common.data.survey import row_dim
from kaburi.models.common.data.table import Table
from kaburi.models.common.graph.readings import Reading, observe, observe_cover
from kaburi.models.common.graph.variables import shared


def observe_depths(structure: CarbonationVariables, table: Table) -> None:
    """Each reading is at its own spot, so it is lognormal; its error widens that by as much as it adds
    to the cov."""
    p = structure.parameters
    delta = p.by_row(structure.delta, table, pooled=False)  # the zones already share N_c
    own_ratio = table.values("water_cement")
    ratio = pt.switch(
        shared(np.isnan(own_ratio), "bool"), structure.water_cement, shared(np.nan_to_num(own_ratio, nan=0.5))
    )
    median = structure.corrected(delta.typical * structure.formula_depth(ratio, shared(table.values("age"))))
    local = delta.spread if delta.varies else 0.0
    sd = pt.sqrt(local**2 + pt.log1p((shared(p.depth_reading_error) / median) ** 2))
    is_open = np.array([1.0, 0.0])  # the second component is a sealed spot, far below the least depth
    means = is_open * pt.log(median)[:, None] + (1 - is_open) * shared(np.log(p.least_depth) - 10)
    sds = is_open * sd[:, None] + (1 - is_open)
    reading = Reading("lognormal", means, sds, shared([1 - p.sealed_share, p.sealed_share]))
    observe(table, row_dim(table), reading, table.values("depth"), table.censoring("depth"), p.least_depth)


def observe_covers(structure: CarbonationVariables, table: Table) -> None:
    observe_cover(
        table,
        structure.parameters.by_row(structure.cover_ratio, table),
        structure.parameters.cover_reading_error,
        offset=structure.cover_shift,
        scale=structure.mean_cover,
    )


OBSERVERS = {"carbonation_depth": observe_depths, "cover": observe_covers}
