"""How cores, bar tests, beam tests and a survived load depend on the structure."""

import math

import pymc as pm

from kaburi.models.beam.graph import BeamVariables
from kaburi.models.beam.parameters import BeamParameters
from kaburi.models.common.data.survey import row_dim
from kaburi.models.common.data.table import Table
from kaburi.models.common.graph.strength import log_readings, observe_strength_ratios, observe_survived
from kaburi.models.common.graph.variables import Split, Tensor, shared

_LOGISTIC_SCALE = math.sqrt(3) / math.pi  # for an sd of 1


def _observe_specimens(table: Table, column: str, material: Split, error: float) -> None:
    """Each specimen is from a spot of its own, away from the section assessed."""
    dim = row_dim(table)
    centre, spread = log_readings(material, dim, error)
    pm.LogNormal(table.kind.name, centre, spread, observed=shared(table.values(column)), dims=dim)


def observe_cores(structure: BeamVariables, table: Table) -> None:
    p = structure.parameters
    _observe_specimens(table, "strength", p.by_row(structure.materials["fc"], table), p.core_error)


def observe_bars(structure: BeamVariables, table: Table) -> None:
    p = structure.parameters
    _observe_specimens(table, "yield_strength", p.by_row(structure.materials["fy"], table), p.bar_error)


def observe_beams(structure: BeamVariables, table: Table) -> None:
    p = structure.parameters
    observe_strength_ratios(table, structure.ratio, p.strength_test_error, p.outlier_share)


def survival_odds(p: BeamParameters, spare: Tensor, table: Table) -> Tensor:
    """Only the greatest load counts. The error in its moment is logistic, which rounds off the step."""
    moment = float(table.values("moment").max())
    error = p.survived_load_error * max(moment + p.dead_moment.mean, 1e-3)
    return (spare - shared(moment)) / shared(_LOGISTIC_SCALE * error)


def observe_survival(structure: BeamVariables, table: Table) -> None:
    observe_survived(logit_p=survival_odds(structure.parameters, structure.spare, table))


OBSERVERS = {
    "core_strength": observe_cores,
    "bar_test": observe_bars,
    "strength_test": observe_beams,
    "survived_load": observe_survival,
}
