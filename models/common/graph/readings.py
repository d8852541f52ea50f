"""Readings that may be censored, as observed variables."""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob, _logprob_helper
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

from kaburi.models.common.data.survey import row_dim
from kaburi.models.common.data.table import ABOVE, BELOW, Table
from kaburi.models.common.graph.densities import NO_LIMIT, Family, variable_class
from kaburi.models.common.graph.variables import Split, Tensor, shared

# Independent readings in one prediction of a grid. Moisture makes even distant ones alike: on a real deck,
# potentials 12 m apart correlate by 0.45.
_MOST_PREDICTED = 4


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


class _GridRV(pm.SymbolicRandomVariable):
    """Readings that are each worth a part of an independent one. The parameters are each row's worth, the
    row whose draw it repeats, and those of the ``single`` reading."""

    single: ClassVar[Any]

    @classmethod
    def rv_op(cls, *parameters: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        parameters = tuple(map(pt.as_tensor, parameters))
        _, repeated, lower, upper, *rest = parameters
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        unlimited = pt.full_like(lower, NO_LIMIT)
        later, drawn = cls.single.rv_op(-unlimited, unlimited, *rest, rng=rng).owner.outputs
        inputs = [rng, size, *parameters]
        return cls(inputs=inputs, outputs=[later, pt.clip(drawn[repeated], lower, upper)])(*inputs)


@cache
def _grid_class(family: Family, mixed: bool) -> Any:
    single = variable_class(family, mixed)
    signature = single.extended_signature.replace("[size],", "[size],(),(),")
    members = {"single": single, "extended_signature": signature, "name": f"{family}_grid"}
    members |= {"_print_name": single._print_name, "made_by": (_grid_class, (family, mixed))}
    return type(f"Grid{single.__name__}", (_GridRV,), members)


@_support_point.register(_GridRV)
def _grid_centre(op: _GridRV, rv: Tensor, rng: Any, size: Any, *parameters: Tensor) -> Tensor:
    return pm.distributions.distribution.support_point(op.single.rv_op(*parameters[2:]))


@_logprob.register(_GridRV)
def _grid_density(
    op: _GridRV, values: list[Tensor], rng: Any, size: Any, *parameters: Tensor, **_: Any
) -> Tensor:
    return parameters[0] * _logprob_helper(op.single.rv_op(*parameters[2:]), *values)


def observe_grid(
    name: str,
    dim: str,
    reading: Reading,
    values: NDArray,
    limits: tuple[NDArray, NDArray],
    worth: NDArray,
    group: NDArray,
) -> Tensor:
    """Observe correlated readings, censored at ``limits``. Each one's log density counts by its ``worth``.

    Predicted readings repeat within a ``group`` until their worth adds up to 1, so that the checks of fit
    expect no more of their average than of so many independent ones.
    """
    part = np.minimum(worth, _MOST_PREDICTED / np.bincount(group)[group])
    before = np.cumsum(part) - part
    run = np.floor(before - before[np.searchsorted(group, group)] + 1e-9) + group * len(group)
    mixed = reading.weights is not None
    parameters = [*map(shared, limits), reading.mean, reading.sd, *([reading.weights] if mixed else [])]
    repeated = shared(np.searchsorted(run, run), "int64")
    variable = _grid_class(reading.family, mixed).rv_op(shared(worth), repeated, *parameters)
    seen = shared(np.clip(values, *limits))
    return pm.modelcontext(None).register_rv(variable, name, observed=seen, dims=(dim,))


def observe_cover(
    table: Table, split: Split, error: float, offset: Tensor = 0.0, scale: Tensor = 1.0
) -> Tensor:
    """Cover readings of ``offset`` plus ``scale`` times the split quantity, each at its own spot."""
    dim = row_dim(table)
    mean, sd = split.readings(dim, shared(error) / scale)
    reading = Reading("normal", offset + scale * mean, scale * sd)
    return observe(table, dim, reading, table.values("cover"), table.censoring("cover"), 0.0)
