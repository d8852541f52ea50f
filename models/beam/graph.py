"""The beam model's variables and limit state."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from kaburi.models.beam import shear
from kaburi.models.beam.corrosion import corroded_strength, elongation_left, force_left
from kaburi.models.beam.flanged import FlangedSection
from kaburi.models.beam.loading import LoadedBeam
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

    def __init__(self, p: LoadedBeam, *, as_built: bool = False) -> None:
        self.parameters = p
        self.materials = {name: Split(name, p.material(name), p.excess_scatter) for name in VARIABLES}
        self.ratio = Split("strength_ratio", p.strength_ratio, p.excess_scatter)
        width, depth = variable("width", p.width), variable("effective_depth", p.effective_depth)
        self.width, self.depth = width, depth
        self.bars = built = shared(p.built_ratio * p.width.median * p.effective_depth.median)
        self.loss = shared(0.0) if as_built else variable("section_loss", p.section_loss)
        self.built_ratio = built / (width * depth)
        left = self.built_ratio * force_left(self.loss, shared(p.pitting))
        self.section = CrossSection(
            **{name: _at_the_section(split) for name, split in self.materials.items()},
            steel_ratio=pm.Deterministic("remaining_steel_ratio", left),
        )
        if p.corroded and p.corrosion_scatter:
            remaining, sound = self.moments(self.section.steel_ratio, self.built_ratio)
            calculated = sound * corroded_strength(
                p, remaining / sound, self.loss, pm.Normal("corrosion_error_here")
            )
        else:
            calculated = self.shaped(self.section.steel_ratio).greatest_moment()
        calculated = calculated * width * depth**2 / _KILONEWTON_METRE
        self.resistance = {
            "bending": pm.Deterministic("resistance", _at_the_section(self.ratio) * calculated)
        }
        self.dead = {"bending": variable("dead_moment", p.dead_moment)}
        if p.has_shear:
            self._add_shear(as_built=as_built)
        self.spare = {mode: x - self.dead[mode] for mode, x in self.resistance.items()}
        pm.Deterministic("spare_resistance", self.spare["bending"])

    def shaped(self, steel_ratio: Tensor) -> CrossSection | FlangedSection:
        """The section as it is shaped, with so much steel in tension."""
        p, rectangle = self.parameters, replace(self.section, steel_ratio=steel_ratio)
        if p.is_papers_section:
            return rectangle
        return FlangedSection(
            rectangle,
            web=pt.minimum(shared(p.web) / self.width, 1),
            flange=shared(p.flange_thickness) / self.depth if p.flange_thickness else shared(1.0),
            top_ratio=shared(p.top_bar_area) / (self.width * self.depth),
            top_depth=shared(p.top_bar_depth) / self.depth,
        )

    def moments(self, first: Tensor, second: Tensor) -> tuple[Tensor, Tensor]:
        """M/bd² at two steel ratios."""
        both = self.shaped(pt.stack([first, second])).greatest_moment()
        return both[0], both[1]

    def _add_shear(self, *, as_built: bool) -> None:
        p = self.parameters
        self._shear_ratio = _at_the_section(Split("shear_ratio", p.shear_ratio, p.excess_scatter))
        self._link_fy = variable("link_fy", p.link_fy) if p.link_area else shared(0.0)
        link_loss = shared(0.0) if as_built or not p.link_area else variable("link_loss", p.link_loss)
        self.resistance["shear"] = pm.Deterministic("shear_resistance", self.shear(self.loss, link_loss))
        self.dead["shear"] = variable("dead_shear", p.dead_shear)

    def shear(self, bar_loss: Tensor, link_loss: Tensor) -> Tensor:
        """In kN, at these losses of mass."""
        p, pitting = self.parameters, shared(self.parameters.pitting)
        web = shear.Web(shared(p.web_width) if p.web_width else self.width, self.depth, self.section.fc)
        links, left = shared(p.links_per_length) * self._link_fy, force_left(link_loss, pitting)
        concrete = shared(p.concrete_shear_share) * web.without_links(self.bars * (1 - bar_loss))
        if p.link_law == "code":
            found = pt.maximum(concrete, web.with_links(links * left))
        else:
            found = concrete + left * pt.maximum(web.with_links(links) - concrete, 0)
        if p.shear_span:
            found = web.near_support(found, shared(p.shear_span))
        return self._shear_ratio * found / 1e3

    def ductility(self) -> Tensor:
        """Less steel would seem more ductile. But pits are local, and the bars may snap in them."""
        p, section = self.parameters, self.section
        if not (p.corroded and p.bar_elongation):
            return section.ductility()
        as_built = replace(section, steel_ratio=self.built_ratio)
        strain = variable("bar_elongation", p.bar_elongation)
        strain *= elongation_left(self.loss, variable("embrittlement", p.embrittlement))
        return pt.minimum(as_built.ductility(), as_built.ductility_at_rupture(strain))


def add_limit_states(structure: BeamVariables, resistance: dict[str, Tensor] | None = None) -> None:
    """Eq. 8 with a random demand as R*: in kN·m, or as a ductility ratio. Shear counts in ``g`` as a moment,
    by the ratio of the two modes' mean loads."""
    p = structure.parameters
    pm.Deterministic("unyielded", structure.shaped(structure.section.steel_ratio).peaks_before_yield())
    ductility = pm.Deterministic("ductility", structure.ductility())
    capacity, standing = resistance or structure.resistance, structure.dead
    demands = {"bending": "annual_live_moment" if p.has_clock else "live_moment", "shear": "live_shear"}
    if p.failure == "ductility":
        capacity, standing = {"bending": ductility}, {"bending": 0.0}
        demands = {"bending": "ductility_demand"}
    pm.Deterministic(
        "capacity_and_dead_load", pt.stack([x[m] for m in capacity for x in (capacity, standing)])
    )
    to_come, sizes = {}, {mode: max(x.dead + x.live.mean, 1e-3) for mode, x in p.loadings.items()}
    for mode, loading in p.loadings.items():
        with declared(scope="spot", owner=demands[mode]):
            to_come[mode] = variable(f"{demands[mode]}_spot", loading.live)

    def margins(strength: Tensor = 1.0, load: Tensor = 1.0) -> dict[str, Tensor]:
        return {mode: strength * capacity[mode] - standing[mode] - load * to_come[mode] for mode in capacity}

    def least(each: dict[str, Tensor]) -> Tensor:
        if "shear" not in each:
            return each["bending"]
        return pt.minimum(each["bending"], shared(sizes["bending"] / sizes["shear"]) * each["shear"])

    own = {m: pm.Deterministic(f"g_{m}", x) for m, x in margins().items()} if p.has_shear else margins()
    pm.Deterministic("g", least(own))
    pm.Deterministic("g_restricted", least(margins(load=shared(p.restricted_load))))
    pm.Deterministic("g_strengthened", least(margins(strength=shared(p.strengthening))))
    for name, split in structure.materials.items():
        pm.Deterministic(f"{name}_one_sd", split.at(np.array([0.0, 1.0])) * pt.ones(2))
