"""How cores, bar tests, beam tests and a survived load depend on the structure."""

import pymc as pm

from kaburi.models.beam.graph import BeamVariables
from kaburi.models.beam.loading import LoadedBeam
from kaburi.models.common.data.survey import row_dim
from kaburi.models.common.data.table import Table
from kaburi.models.common.graph.strength import (
    log_readings,
    observe_strength_ratios,
    observe_survived,
    survival_scale,
)
from kaburi.models.common.graph.variables import Split, Tensor, shared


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


def survival_odds(p: LoadedBeam, mode: str, spare: Tensor, table: Table) -> Tensor:
    """Only the greatest load counts."""
    load = float(table.values(table.kind.columns[0].name).max())
    return (spare - shared(load)) / shared(
        survival_scale(load + p.dead_loads[mode].mean, p.survived_load_error)
    )


def observe_survival(structure: BeamVariables, table: Table) -> None:
    mode = SURVIVALS[table.kind.name]
    odds = survival_odds(structure.parameters, mode, structure.spare[mode], table)
    observe_survived(table.kind.name, logit_p=odds)


SURVIVALS = {"survived_load": "bending", "survived_shear": "shear"}
OBSERVERS = {
    "core_strength": observe_cores,
    "bar_test": observe_bars,
    "strength_test": observe_beams,
    **dict.fromkeys(SURVIVALS, observe_survival),
}
