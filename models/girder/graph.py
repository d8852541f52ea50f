"""The girder model's variables and limit states, in the order of the paper's fig. 5."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.graph.roles import declare, declared, spot_score
from kaburi.models.common.graph.variables import Split, Tensor, normal_cdf, shared, variable
from kaburi.models.girder import cable_states, physics
from kaburi.models.girder.grout import Grout
from kaburi.models.girder.kinds import LEVELS
from kaburi.models.girder.parameters import GirderParameters
from kaburi.models.girder.pits import SCORES, look_up, worst_pit_tables
from kaburi.models.girder.section import TSection, ultimate_moment

SCENARIOS = ("as_inspected", "regrouted", "regrouted_arrested")
_EACH_WIRE = ("cable", "wire")
_NEVER = 1e9  # MPa


@dataclass(frozen=True, eq=False)
class Evidence:
    """What has been seen of this very girder, as against what it has in common with others."""

    grout: Grout
    counts: Array | None = None  # (cable, broken): the likelihood of the wires found broken
    found: Array | None = None  # (cable,): those wires, which no repair mends
    survived: float | None = None  # kN·m beyond the dead load
    today: Array | None = None  # as ``counts``, but by the wires broken so far


def steel_left(p: GirderParameters) -> Array:
    """Each (cable, state)'s whole wires, weighted by depth and eq. 5, in cells of the sound girder's."""
    strength = physics.strength_left(np.array([0, *p.mass_loss]))[p.grades].mean(axis=1)
    by_state = np.outer(strength, 1 - np.arange(p.counts) / p.units).ravel()
    return cable_states.CELLS * np.outer(p.cable_depths, by_state) / sum(p.cable_depths)


def _unit_lognormal(score: Tensor, cov: float) -> Tensor:
    log_sd = shared(math.sqrt(math.log1p(cov**2)))
    return pt.exp(log_sd * (score - log_sd / 2))


class GirderVariables:
    """All that holds for every girder like this one. It is the same with or without data."""

    def __init__(self, p: GirderParameters, grout: Grout) -> None:
        self.parameters = p
        coords = {
            "cable": p.cables,
            "wire": range(1, p.counts),
            "cable_level": LEVELS,
            "count": range(p.counts),
        }
        pm.modelcontext(None).add_coords(coords | {"scenario": SCENARIOS})
        scale = variable("weibull_scale", p.weibull_scale)
        self.on_mean = physics.Weibull(variable("weibull_shape", p.weibull_shape), scale)
        self.on_peak = physics.Weibull(
            variable("peak_weibull_shape", p.peak_weibull_shape),
            scale * variable("peak_scale_ratio", p.peak_scale_ratio),
        )
        # A bundle is taken to break with its weakest wire or strand, which errs on the safe side.
        laws = self.on_mean, self.on_peak
        self.laws = laws if p.bundle == 1 else tuple(law.weakest_of(shared(p.bundle)) for law in laws)
        self.bond = pm.Data("bond", np.float64(grout.bond(p)))
        self.prestress = variable("effective_prestress", p.effective_prestress)
        self.redistribution = variable("redistribution", p.redistribution)
        self.ratio = Split("strength_ratio", p.strength_ratio, p.excess_scatter)
        self.ratio_sd = self.ratio.at(1.0) - self.ratio.typical
        self.concrete = variable("concrete_strength", p.concrete_strength)
        dead, live = map(shared, p.nominal_moments())
        self.dead = pm.Deterministic("dead_load", dead * variable("dead_load_factor", p.dead_load_factor))
        if not p.has_clock:
            self.live = pm.Deterministic("live_load", live * variable("live_load_factor", p.live_load_factor))
        pm.Deterministic("ratio_moments", pt.stack([self.ratio.typical, self.ratio_sd]))

        self.limits, self.variation = shared(p.level_limits), shared(p.pit_depth_variation)
        self.unknown = shared(p.stated_levels < 0, "bool")
        self._may_vary = shared((p.stated_levels < 0) & ~grout.sealed, "bool")
        self.stated = shared(np.maximum(p.stated_levels, 0), "int64")
        self.pit_depth = shared(np.ones(len(p.cables)))
        if (p.stated_levels < 0).any():
            with declared(scope="structure"):  # the cables are this girder's, with or without data
                depth = Split("pit_depth", p.pit_depth).measured("cable", closely=False)
            self.pit_depth = pm.Deterministic("cable_pit_depth", depth, dims="cable")
        levels = self.level_chances(self.variation, self._may_vary)
        self.states = (levels[:, :, None] * self._break_chances()).reshape((len(p.cables), -1))

    def level_at(self, score: Tensor) -> Tensor:
        """Each cable's level at a place whose pit depth has this ``score``."""
        local = physics.cable_level(self.pit_depth * pt.exp(self.variation * score), self.limits)
        return pt.switch(self._may_vary, local, self.stated)

    def level_chances(self, scatter: Tensor, unknown: Tensor) -> Tensor:
        """(cable, level) at a place whose pit depth differs from its cable's by ``scatter``."""
        by_depth = cable_states.level_chances(self.pit_depth, self.limits, scatter)
        return pt.switch(unknown[:, None], by_depth, pt.eq(self.stated[:, None], np.arange(len(LEVELS))))

    def _break_chances(self) -> Tensor:
        p = self.parameters
        loss, concentration = (
            shared([np.interp(cable_states.NODES, SCORES, row) for row in table[1:]])[:, None]
            for table in worst_pit_tables(p.pits())
        )
        stress = physics.redistributed(self.prestress, np.arange(p.units), self.redistribution, p.units)[
            :, None
        ]
        mass_loss = shared(p.mass_loss)[:, None, None] * _unit_lognormal(cable_states.NODES, p.mass_loss_cov)
        strength = shared(p.wire_strength) * pt.maximum(physics.strength_left(mass_loss), 0.01)
        ways = (  # each by (grade, wires broken, node)
            pt.exp(-self.laws[0].hazard(physics.mean_stress(stress, loss))),
            pt.exp(-self.laws[1].hazard(physics.peak_stress(stress, concentration))),
            normal_cdf((1 - stress / strength) / shared(p.strength_cov)),
        )
        holds = pt.mul(*((way * cable_states.WEIGHTS).sum(axis=-1) for way in ways))
        leading, other = (
            shared(np.subtract(grades, 1), "int64") for grades in (p.leading_grades, p.other_grades)
        )
        corroded = cable_states.break_chances(holds[leading], holds[other], p.units)
        return pt.concatenate([np.eye(1, p.counts), corroded])

    def states_given(self, evidence: Evidence) -> Tensor:
        """The chances of each (cable, state), once this girder's broken wires have been counted."""
        if evidence.counts is None:
            return self.states
        joint = (self.states + 1e-100) * shared(np.tile(evidence.counts, len(LEVELS)))
        return joint / joint.sum(axis=-1, keepdims=True)


def wire_score(name: str) -> Tensor:
    return spot_score(name, dims=_EACH_WIRE)


@dataclass(frozen=True, eq=False)
class CorrodedWires:
    """Each (cable, wire)'s worst pits and mass loss today, and what it can endure."""

    structure: GirderVariables
    corroded: Tensor
    loss: Tensor
    concentration: Tensor
    endurances: tuple[Tensor, ...]  # unit exponentials, held against eq. 3 on the mean and the peak stress
    mass_loss: Tensor
    strength: Tensor  # before eq. 5, with its scatter
    elongation: Tensor  # before eqs. 6 and 7, with their scatter

    @classmethod
    def of(cls, structure: GirderVariables, level: Tensor, endurances: tuple[Tensor, ...] = ()) -> Self:
        p = structure.parameters
        grade = shared(p.grades, "int64")[level]
        losses, concentrations = map(shared, worst_pit_tables(p.pits()))
        return cls(
            structure,
            grade > 0,
            look_up(losses, grade, wire_score("pit_loss")),
            look_up(concentrations, grade, wire_score("pit_concentration")),
            endurances
            or tuple(
                declare(pm.Exponential(f"{x}_endurance_spot", 1.0, dims=_EACH_WIRE), scope="spot")
                for x in ("mean", "peak")
            ),
            shared([0, *p.mass_loss])[grade] * _unit_lognormal(wire_score("mass_loss"), p.mass_loss_cov),
            1 + shared(p.strength_cov) * wire_score("strength"),
            _unit_lognormal(wire_score("elongation"), p.elongation_cov),
        )

    def _strength(self, growth: Tensor) -> Tensor:
        left = pt.maximum(physics.strength_left(self.mass_loss * growth) * self.strength, 0.01)
        return shared(self.structure.parameters.wire_strength) * pt.switch(self.corroded, left, 1)

    def curves(self, growth: Tensor = 1.0) -> physics.Wires:
        """With the mass loss ``growth`` times today's."""
        p, strength = self.structure.parameters, self._strength(growth)
        left = physics.elongation_left(self.mass_loss * growth) * self.elongation
        elongation = shared(p.wire_elongation) * pt.switch(self.corroded, left, 1)
        return physics.Wires.of(
            shared(p.wire_modulus), shared(p.proof_ratio) * strength, strength, elongation
        )

    def hazards(self, stress: Tensor) -> tuple[Tensor, Tensor]:
        return (
            self.structure.laws[0].hazard(physics.mean_stress(stress, self.loss)),
            self.structure.laws[1].hazard(physics.peak_stress(stress, self.concentration)),
        )

    @cached_property
    def _thresholds(self) -> tuple[Tensor, ...]:
        """The mean and the peak stress at which each wire breaks. It keeps them for life."""
        laws = self.structure.laws
        return tuple(law.breaking_stress(each) for law, each in zip(laws, self.endurances, strict=True))

    @property
    def limits(self) -> Tensor:
        """The prestress at which each wire breaks, at today's pits."""
        on_mean, on_peak = self._thresholds
        delayed = pt.minimum(
            on_mean / physics.mean_stress(1, self.loss), on_peak / physics.peak_stress(1, self.concentration)
        )
        return pt.switch(self.corroded, pt.minimum(delayed, self._strength(1.0)), _NEVER)

    def growth_to_fracture(self, stress: Tensor) -> Tensor:
        """The size of its pits, over that today, at which each wire breaks under a ``stress``."""
        on_mean, on_peak = self._thresholds
        strength = shared(self.structure.parameters.wire_strength) * pt.maximum(self.strength, 0.01)
        delayed = pt.minimum(
            physics.growth_to_mean_stress(stress, on_mean, self.loss),
            physics.growth_to_peak_stress(stress, on_peak, self.concentration),
        )
        at_once = physics.growth_to_mean_stress(stress, strength, 1 - physics.strength_left(self.mass_loss))
        return pt.switch(self.corroded, pt.minimum(delayed, at_once), _NEVER)


def calculated_moments(
    structure: GirderVariables, wires: physics.Wires, limits: Tensor, broken: Tensor, depths: ArrayLike
) -> Tensor:
    """In kN·m, bonded, for each row of ``broken`` (case, cable). The weakest wires are the broken ones."""
    p = structure.parameters
    whole = physics.ranks(limits, p.units) >= broken[..., None]
    left = replace(wires, rupture_strain=wires.rupture_strain * whole)
    section = TSection(
        shared(p.flange_width),
        shared(p.flange_thickness),
        shared(p.web_width),
        structure.concrete,
        shared(depths),
        shared(p.unit_area),
    )
    prestrain = (
        physics.redistributed(structure.prestress, broken, structure.redistribution, p.units) / wires.modulus
    )
    yield_strain = shared(p.proof_ratio * p.wire_strength / p.wire_modulus)
    return ultimate_moment(section, left, prestrain, yield_strain) / 1e6


def _given_survival(structure: GirderVariables, ratio: Tensor, least: Tensor) -> Tensor:
    """The same quantile of the strength ratio, among the girders in which it is above the ``least``."""
    typical, sd = structure.ratio.typical, structure.ratio_sd + 1e-12
    above = normal_cdf((typical - ratio) / sd) * normal_cdf((typical - least) / sd)
    return pt.maximum(typical + sd * math.sqrt(2) * pt.erfcinv(2 * pt.clip(above, 1e-300, 1 - 1e-16)), least)


def add_limit_states(structure: GirderVariables, evidence: Evidence) -> Tensor:
    """One girder, wire by wire: eq. 9's margin in each scenario. Returns the chances of its steel left."""
    p = structure.parameters
    states = pm.Deterministic("state_chances", structure.states_given(evidence))
    place = spot_score("level", dims="cable")
    if evidence.counts is None:
        wires = CorrodedWires.of(
            structure, pm.Deterministic("level", structure.level_at(place), dims="cable")
        )
        broken = physics.cascade(wires.limits, structure.prestress, structure.redistribution, p.units)
    else:  # the cascade must agree with the counts, so its end is drawn from its exact chances given them
        state = (states.cumsum(axis=-1)[:, :-1] < normal_cdf(place)[:, None]).sum(axis=-1)
        level, broken = pm.Deterministic("level", state // p.counts, dims="cable"), state % p.counts
        wires = CorrodedWires.of(structure, level)
    pm.Deterministic("pit_loss", wires.loss, dims=_EACH_WIRE)
    pm.Deterministic("pit_concentration", wires.concentration, dims=_EACH_WIRE)
    broken = pm.Deterministic("broken", broken, dims="cable")
    found = shared(np.zeros(len(p.cables)) if evidence.found is None else evidence.found, "int64")
    moments = calculated_moments(
        structure, wires.curves(), wires.limits, pt.stack([broken, found]), p.cable_depths
    )
    moments = pm.Deterministic("calculated_moment", moments)  # with delayed fracture, and with it arrested

    by_scenario = pt.stack([structure.bond * moments[0], moments[0], moments[1]])
    calculated = pm.Deterministic("calculated_resistance", by_scenario, dims="scenario")
    # Unless fracture has ended, a load carried today may be carried by wires that will yet break.
    today = pm.Deterministic(
        "calculated_today", calculated[0] * 1.0 if p.fracture_ended else structure.bond * calculated[2]
    )
    ratio = structure.ratio.fresh()
    if evidence.survived is not None:
        ratio = _given_survival(
            structure, ratio, (structure.dead + shared(evidence.survived)) / (today + 1e-9)
        )
    resistance = pm.Deterministic("resistance", ratio * calculated, dims="scenario")
    load = structure.dead + structure.live * (1 + shared(p.live_load_cov) * spot_score("live_load"))
    margin = pm.Deterministic("margin", resistance - pm.Deterministic("load", load), dims="scenario")
    pm.Deterministic("g", margin[0])
    return pm.Deterministic("steel_chances", cable_states.steel_chances(states, steel_left(p)))
