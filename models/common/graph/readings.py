"""Readings that may be censored, as observed variables."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from kaburi.models.common.data.survey import row_dim
from kaburi.models.common.data.table import ABOVE, BELOW, Table
from kaburi.models.common.graph.densities import NO_LIMIT, Family, variable_class
from kaburi.models.common.graph.variables import Split, Tensor, shared


@dataclass(frozen=True)
class Reading:
    """How a row's reading is distributed; a lognormal's ``mean`` and ``sd`` are those of its logarithm.

    With ``weights`` it is a mixture, and each of the three has its components on a last axis.
    """

    family: Family
    mean: Tensor
    sd: Tensor
    weights: Tensor = None


def observe(
    table: Table, dim: str, reading: Reading, values: NDArray, censoring: NDArray, limit: float
) -> Tensor:
    """Observe ``values`` under the kind's name. One at or below ``limit``, zero too, counts as "≤ limit"."""
    if (vague := np.flatnonzero((censoring == ABOVE) & (values <= limit))).size:
        raise table.error(
            vague[0], f"a reading above {values[vague[0]]:g} says nothing. Correct or remove it."
        )
    values = np.maximum(values, limit)
    limits = np.where(censoring == BELOW, values, limit), np.where(censoring == ABOVE, values, NO_LIMIT)
    mixed = reading.weights is not None
    parameters = [*map(shared, limits), reading.mean, reading.sd, *([reading.weights] if mixed else [])]
    variable = variable_class(reading.family, mixed).rv_op(*parameters)
    return pm.modelcontext(None).register_rv(variable, table.kind.name, observed=shared(values), dims=(dim,))


def observe_cover(
    table: Table, split: Split, error: float, offset: Tensor = 0.0, scale: Tensor = 1.0
) -> Tensor:
    """Cover readings of ``offset`` plus ``scale`` times the split quantity, each at its own spot."""
    dim = row_dim(table)
    mean, sd = split.readings(dim, shared(error) / scale)
    reading = Reading("normal", offset + scale * mean, scale * sd)
    return observe(table, dim, reading, table.values("cover"), table.censoring("cover"), 0.0)
