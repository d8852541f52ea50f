"""The girder's resistance at every age. ``growth`` is the size of the pits over their size today."""

from copy import copy
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.clock.lives import PROOF, SURROGATE
from kaburi.models.common.graph.roles import declared, spot_score
from kaburi.models.common.graph.variables import Tensor, normal_cdf, shared, variable
from kaburi.models.girder import physics
from kaburi.models.girder.clock.parameters import GirderInTime
from kaburi.models.girder.graph import (
    CorrodedWires,
    Evidence,
    GirderVariables,
    calculated_moments,
    wire_score,
)
from kaburi.models.girder.kinds import LEVELS

_ANCHORS = (0.7, 0.42, 0.0)  # of today's steel: the last year with so much left is bent in full
PROOF_ERRORS = {"": 0.003, SURROGATE: 0.03}  # of the whole moment; they only round off the step
_BRITTLE = 0.06  # of their strength, what corroded cables roughly lose by their short elongation


def _cable_score(name: str) -> Tensor:
    return spot_score(name, dims="cable")


def _exponential(score: Tensor) -> Tensor:
    return 1e-300 - pt.log(normal_cdf(-score))


def _spacings(wires: int) -> Array:
    """Turns unit exponentials into the leading and the other wires' own, each half in rising order."""
    earlier = np.equal.outer(*[physics.leading(wires)] * 2) & np.tri(wires, dtype=bool).T
    return earlier / earlier.sum(axis=1, keepdims=True)


def _endurances(wires: int) -> tuple[Tensor, Tensor]:
    """Two independent unit exponentials for each wire. Like wires are numbered from the weakest, which
    changes no girder, but leaves a cascade one direction among the scores in place of hundreds."""
    lesser = pt.dot(_exponential(wire_score("endurance")), _spacings(wires)) / 2
    more, on_peak = _exponential(wire_score("reserve")), wire_score("way") > 0
    return lesser + more * on_peak, lesser + more * ~on_peak


def _drawn(chances: Tensor, score: Tensor) -> Tensor:
    below = chances.cumsum(axis=-1)
    return (below[..., :-1] < normal_cdf(score)[..., None] * below[..., -1:]).sum(axis=-1)


class _Cables:
    """Each cable's level and wires, and the growth at which each further wire is due to break."""

    def __init__(self, p: GirderInTime, structure: GirderVariables, evidence: Evidence) -> None:
        self.parameters, self._each = p, shared(np.arange(len(p.cables)), "int64")
        place, endurances = _cable_score("level"), _endurances(p.units)
        if evidence.today is None:
            self.level = structure.level_at(place)
            self.wires, due = CorrodedWires.of(structure, self.level, endurances), None
        else:
            due = self._as_counted(structure, evidence, place, endurances)
        stresses = physics.redistributed(
            structure.prestress, np.arange(p.units), structure.redistribution, p.units
        )
        limits = self.wires.growth_to_fracture(stresses[:, None, None])  # (broken, cable, wire)
        self.order = self.wires.limits
        if due is not None:
            limits, self.order = (pt.switch(due, -1, each) for each in (limits, self.order))
        self._breaks = physics.growth_to_breaks(limits, p.units)
        self._due = (
            self.due(1.0) if due is None else pt.switch(self._counted, due.sum(axis=-1), self.due(1.0))
        )
        seen = np.ones((len(p.cables), p.counts)) if evidence.today is None else evidence.today
        come = shared((p.breaks_by_today * (seen[:, None] + 1e-100)).reshape(-1, p.counts))
        self.today = _drawn(come[self._each * p.counts + self._due], _cable_score("progress"))
        self._onset = shared(p.fracture_delay) * _exponential(spot_score("delay"))

    def _as_counted(
        self, structure: GirderVariables, evidence: Evidence, place: Tensor, endurances: tuple[Tensor, Tensor]
    ) -> Tensor:
        """The wires due to break at today's pits, as many as the exact chances given the counts say. The
        rest are known to bear what that leaves them, and nothing more: their endurance starts from there."""
        assert evidence.today is not None
        p = self.parameters
        self._counted = shared((evidence.today < 1).any(axis=1), "bool")
        states = structure.states_given(evidence).reshape((-1, len(LEVELS), p.counts))
        self.level = _drawn(states.sum(axis=-1), place)
        of_level = (states * pt.eq(self.level[:, None], np.arange(len(LEVELS)))[..., None]).sum(axis=1)
        count = (_drawn(of_level, _cable_score("due")) * self._counted)[:, None]
        stress = physics.redistributed(structure.prestress, count, structure.redistribution, p.units)
        wires = CorrodedWires.of(structure, self.level, endurances)
        on_mean, on_peak = wires.hazards(stress)
        known = self._counted[:, None]
        self.wires = replace(
            wires, endurances=(endurances[0] + known * on_mean, endurances[1] + known * on_peak)
        )
        first = _exponential(wire_score("order")) / (pt.add(*wires.hazards(structure.prestress)) + 1e-300)
        return pt.argsort(pt.argsort(first, axis=-1), axis=-1) < count

    def due(self, growth: Tensor) -> Tensor:
        return (self._breaks <= pt.as_tensor(growth)[..., None, None]).sum(axis=-1)

    def broken(self, years: Tensor, growth: Tensor) -> Tensor:
        """(year, cable). Breaks that are overdue come together: after one delay for all cables, or
        with their next."""
        due = self.due(growth)
        waiting = (years[:, None] <= 0) | ((years[:, None] < self._onset) & pt.eq(due, self._due))
        return pt.switch(waiting, self.today, due)


class _Decay:
    """The cables so many ``years`` from today, of which the first is 0."""

    def __init__(self, structure: GirderVariables, cables: _Cables, years: Tensor, rate: Tensor) -> None:
        self.structure, self.cables, self.growth = structure, cables, 1 + rate * years
        self.broken = cables.broken(years, self.growth)
        self.depths = np.array([place.cable_depths for place in cables.parameters.places])
        strength = physics.strength_left(cables.wires.mass_loss.mean(axis=-1) * self.growth[:, None])
        self.left = pt.maximum(strength, 0.01) * (1 - self.broken / cables.parameters.units)  # (year, cable)

    def moments(self) -> Tensor:
        """(1 + year, section): bonded, as built and then from today on.

        The section is bent today and in three later years, as its steel goes. In the years between, the
        moment is linear in the steel left.
        """
        cables, steel = self.cables, pt.dot(self.left, shared(self.depths.T))
        anchors = pt.stack([0, *((steel[:, 0] >= share * steel[0, 0]).sum() - 1 for share in _ANCHORS)])
        state = cables.wires.curves(self.growth[anchors][:, None, None]), cables.order, self.broken[anchors]
        bent = pt.stack([calculated_moments(self.structure, *state, each) for each in self.depths], axis=1)
        at = steel[anchors]
        passed = pt.clip((at[:-1] - steel[:, None]) / (at[:-1] - at[1:] + 1e-9), 0, 1)
        moments = bent[0] + (passed * pt.minimum(bent[1:] - bent[:-1], 0)).sum(axis=1)
        built = bent[:1] * shared(self.depths.sum(axis=1)) / (steel[0] + 1e-9)
        return pt.concatenate([built, pt.maximum(moments, 0)])

    def surrogate(self) -> Tensor:
        """(year, section), in proportion to the steel of a sound girder that is bent once for all draws."""
        p, typical = self.cables.parameters, copy(self.structure)
        typical.concrete, typical.prestress, typical.redistribution = map(
            shared, (p.concrete_strength.median, p.effective_prestress.median, 0.0)
        )
        ones = shared(np.ones((len(p.cables), p.units)))
        sizes = p.proof_ratio * p.wire_strength, p.wire_strength, p.wire_elongation
        wires = physics.Wires.of(shared(p.wire_modulus), *(shared(size) * ones for size in sizes))
        none = shared(np.zeros((1, len(p.cables))), "int64")
        units = [calculated_moments(typical, wires, ones, none, x)[0] / shared(x.sum()) for x in self.depths]
        return pt.stack(units) * pt.dot(
            self.left * (1 - _BRITTLE * (self.cables.level > 0)), shared(self.depths.T)
        )


def bond_at(p: GirderInTime, structure: GirderVariables, ages: ArrayLike) -> Tensor:
    """The share of its bonded strength that it has in the years that end at these ages."""
    return 1 - (1 - structure.bond) * shared(1.0 * p.unrepaired(ages))


def add_limit_states(p: GirderInTime, structure: GirderVariables, evidence: Evidence) -> None:
    """``g`` is next year's margin at the weakest section, whatever came before."""
    ages, sections = np.arange(1, p.service_life + 1), [f"{x.section_position:g}" for x in p.places]
    pm.modelcontext(None).add_coords({"year": ages, "section": sections})
    cables, rate = _Cables(p, structure, evidence), variable("pit_growth", p.pit_growth)
    last = shared(len(p.years))
    if p.inhibited_at is not None:
        arrested = normal_cdf(spot_score("arrest")) < shared(p.arrest_success)
        last = pt.switch(arrested, shared(max(p.inhibited_at - p.age + 1, 0)), last)
    course, coarse = (
        _Decay(structure, cables, pt.minimum(shared(years), last), rate)
        for years in (np.arange(len(p.years) + 1), p.stages)
    )
    pm.Deterministic("level", cables.level, dims="cable")
    pm.Deterministic("broken", course.broken[-1], dims="cable")
    pm.Deterministic("broken_today", cables.today, dims="cable")
    ratio = structure.ratio.fresh() / shared(p.moment_shares)  # which gives moments at the first section
    moments, rough = ratio * course.moments(), ratio * coarse.surrogate()
    # Only the year just gone is known to have been borne in today's state; the rest count as if unbroken.
    by_age = moments[shared(np.maximum(ages - p.age + 1, 0), "int64")]
    pm.Deterministic("bonded_by_age", by_age, dims=("year", "section"))
    path = pm.Deterministic(
        "resistance_by_age", bond_at(p, structure, ages) * by_age.min(axis=1), dims="year"
    )
    pm.Deterministic(f"{SURROGATE}bonded_by_age", rough)
    pm.Deterministic(
        f"{SURROGATE}resistance_by_age", bond_at(p, structure, p.age + p.stages) * rough.min(axis=1)
    )
    pm.Deterministic(f"{SURROGATE}dead_load", structure.dead * 1.0)
    for prefix, today in (("", moments[1, 0]), (SURROGATE, rough[0, 0])):
        pm.Deterministic(f"{prefix}resistance_today", bond_at(p, structure, p.age + 0.5) * today)
    assert p.annual_live_moment is not None
    with declared(scope="spot", owner="annual_live_moment"):
        load = structure.dead + variable("annual_live_moment_spot", p.annual_live_moment)
    pm.Deterministic("g", path[shared(p.age, "int64")] - load)


def weigh_survival(structure: GirderVariables, moment: float, counted: Tensor) -> None:
    """This girder carried the load with the wires that it has today. The sampler ``counted`` a stand-in."""
    for prefix, error in PROOF_ERRORS.items():
        short = 1 - pm.modelcontext(None)[f"{prefix}resistance_today"] / (structure.dead + shared(moment))
        pm.Deterministic(prefix + PROOF, -pt.softplus(short / error) - pt.log(counted))
