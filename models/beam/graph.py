"""The beam model's variables and limit state."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from kaburi.models.beam.corrosion import corrosion_error, elongation_left, force_left
from kaburi.models.beam.parameters import BeamParameters
from kaburi.models.beam.physics import VARIABLES, CrossSection
from kaburi.models.common.graph.roles import declare, declared
from kaburi.models.common.graph.variables import Split, Tensor, shared, variable

_KILONEWTON_METRE = 1e6  # N·mm


def _at_the_section(split: Split) -> Tensor:
    """The value in the beam assessed. It is not drawn afresh, so that a survived load bears on it."""
    return (
        split.at(declare(pm.Normal(f"{split.name}_here"), owner=split.name))
        if split.varies
        else split.typical
    )


class BeamVariables:
    """All that holds for the structure and for its assessed section. It is the same with or without data."""

    def __init__(self, p: BeamParameters, *, as_built: bool = False) -> None:
        self.parameters = p
        self.materials = {name: Split(name, p.material(name), p.excess_scatter) for name in VARIABLES}
        self.ratio = Split("strength_ratio", p.strength_ratio, p.excess_scatter)
        width, depth = variable("width", p.width), variable("effective_depth", p.effective_depth)
        built = shared(p.built_ratio * p.width.median * p.effective_depth.median)
        self.loss = shared(0.0) if as_built else variable("section_loss", p.section_loss)
        self.built_ratio = built / (width * depth)
        left = self.built_ratio * force_left(self.loss, shared(p.pitting))
        self.section = CrossSection(
            **{name: _at_the_section(split) for name, split in self.materials.items()},
            steel_ratio=pm.Deterministic("remaining_steel_ratio", left),
        )
        calculated = self.section.greatest_moment() * width * depth**2 / _KILONEWTON_METRE
        if p.corroded and p.corrosion_scatter:
            calculated *= corrosion_error(p, self.loss, pm.Normal("corrosion_error_here"))
        self.resistance = pm.Deterministic("resistance", _at_the_section(self.ratio) * calculated)
        self.dead = variable("dead_moment", p.dead_moment)
        self.spare = pm.Deterministic("spare_resistance", self.resistance - self.dead)

    def ductility(self) -> Tensor:
        """Less steel would seem more ductile. But pits are local, and the bars may snap in them."""
        p, section = self.parameters, self.section
        if not (p.corroded and p.bar_elongation):
            return section.ductility()
        as_built = replace(section, steel_ratio=self.built_ratio)
        strain = variable("bar_elongation", p.bar_elongation)
        strain *= elongation_left(self.loss, variable("embrittlement", p.embrittlement))
        return pt.minimum(as_built.ductility(), as_built.ductility_at_rupture(strain))


def add_limit_states(structure: BeamVariables, resistance: Tensor | None = None) -> None:
    """Eq. 8 with a random demand as R*: in kN·m, or as a ductility ratio."""
    p = structure.parameters
    pm.Deterministic("unyielded", structure.section.peaks_before_yield())
    ductility = pm.Deterministic("ductility", structure.ductility())
    if p.failure == "moment":
        capacity = structure.resistance if resistance is None else resistance
        standing, demand = structure.dead, "annual_live_moment" if p.has_clock else "live_moment"
    else:
        capacity, standing, demand = ductility, 0.0, "ductility_demand"
    pm.Deterministic("capacity_and_dead_load", pt.stack([capacity, standing]))
    with declared(scope="spot", owner=demand):
        to_come = variable(f"{demand}_spot", p.demand)
    pm.Deterministic("g", capacity - standing - to_come)
    pm.Deterministic("g_restricted", capacity - standing - shared(p.restricted_load) * to_come)
    pm.Deterministic("g_strengthened", shared(p.strengthening) * capacity - standing - to_come)
    for name, split in structure.materials.items():
        pm.Deterministic(f"{name}_one_sd", split.at(np.array([0.0, 1.0])) * pt.ones(2))
