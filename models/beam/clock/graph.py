"""The beam's resistance at every age. Arrays are by (age, place)."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from kaburi.models.beam.clock.parameters import ClockParameters
from kaburi.models.beam.corrosion import corrosion_error, force_left
from kaburi.models.beam.graph import BeamVariables, add_limit_states
from kaburi.models.beam.observations import OBSERVERS, survival_odds
from kaburi.models.carbonation import observations as carbonation_data
from kaburi.models.carbonation.design import cover_prior
from kaburi.models.carbonation.graph import CarbonationVariables
from kaburi.models.carbonation.model import Carbonation
from kaburi.models.chloride import observations as chloride_data
from kaburi.models.chloride.graph import ChlorideVariables
from kaburi.models.chloride.model import Chloride
from kaburi.models.chloride.physics import corroded
from kaburi.models.common.clock.lives import PROOF, SKETCH
from kaburi.models.common.data.kinds import SURVIVED_LOAD
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.graph.roles import spot_score
from kaburi.models.common.graph.variables import Split, Tensor, shared

type Loss = Callable[[Tensor], Tensor]  # the bars' mean loss, from a column of ages


def _score(name: str) -> Tensor:
    return spot_score(name, dims="place")


def _by_chloride(attack: Chloride, survey: Survey) -> Loss:
    surface = ChlorideVariables(attack)
    spot = surface.spot(cache(_score))
    for kind in [kind for kind in survey if kind in chloride_data.OBSERVERS]:
        chloride_data.OBSERVERS[kind](surface, survey[kind])
    return lambda ages: corroded(spot.corrosion, ages - spot.initiation.first) / surface.section


def _by_carbonation(p: ClockParameters, attack: Carbonation, survey: Survey) -> Loss:
    surface = CarbonationVariables(attack, cover_prior(attack))
    splits = surface.delta, surface.cover_ratio, Split("carbonated_rate", p.carbonated_rate)
    delta, ratio, rate = (split.at(_score(split.name)) if split.varies else split.typical for split in splits)
    by_year = surface.formula_depth(surface.water_cement, shared(np.arange(1, p.service_life + 1)))
    pm.Deterministic(
        "front", surface.corrected(pt.atleast_1d(delta)[0] * by_year), dims="year"
    )  # for its chart
    start = surface.arrival_age(surface.cover(ratio) - shared(attack.margin), delta)
    for kind in [kind for kind in survey if kind in carbonation_data.OBSERVERS]:
        carbonation_data.OBSERVERS[kind](surface, survey[kind])
    return lambda ages: 4 * rate * pt.maximum(ages - start, 0) / shared(p.bar_diameter)


class CorrodingBeam:
    """Places corrode apart, given the structure. The bars of a place share its loss, but not their pits."""

    def __init__(self, p: ClockParameters, beam: BeamVariables, survey: Survey) -> None:
        self.parameters, self.beam, self.shares = p, beam, shared(p.moment_shares)
        pm.modelcontext(None).add_coords({"place": range(len(p.moment_shares)), "bar": range(p.bar_count)})
        assert p.attack is not None
        if isinstance(p.attack, Chloride):
            self._loss = _by_chloride(p.attack, survey)
        else:
            self._loss = _by_carbonation(p, p.attack, survey)
        log_sd = shared(math.sqrt(math.log1p(p.pitting_cov**2)))
        score = spot_score("pitting", dims=("bar", "place"))
        self.pitting = shared(p.pitting) * pt.exp(log_sd * (score - log_sd / 2))
        self.so_far, self.to_come, self.after_repair = (
            spot_score(f"error_{name}") for name in ("so_far", "to_come", "after_repair")
        )
        halved = replace(beam.section, steel_ratio=beam.built_ratio / 2)
        self._bulge = 4 * halved.greatest_moment() / beam.section.greatest_moment() - 2
        self._today = self.loss(shared([p.age])) + 1e-12

    def loss(self, ages: Tensor) -> Tensor:
        return pt.minimum(self._loss(ages[:, None]), 1) * pt.ones_like(self.shares)

    def calculated(self, loss: Tensor) -> Tensor:
        """As a moment at midspan. It is a parabola in the bars' force, as it is exactly if they yield."""
        left = force_left(loss, self.pitting[:, None, :]).mean(axis=0)
        return pt.minimum(left * (1 + self._bulge * (1 - left)), 1) * (self.beam.resistance / self.shares)

    def weakest(self, calculated: Tensor, loss: Tensor, score: Tensor) -> Tensor:
        """Corrosion never adds strength."""
        return (calculated * corrosion_error(self.parameters, loss, pt.minimum(score, 0))).min(axis=-1)

    def score(self, loss: Tensor) -> Tensor:
        """The loss to come brings an error of its own, which nothing seen today can rule out."""
        more = pt.maximum(loss - self._today, 0)
        return (self._today * self.so_far + more * self.to_come) / pt.sqrt(self._today**2 + more**2)

    def at(self, ages: ArrayLike) -> Tensor:
        loss = self.loss(shared(ages))
        return self.weakest(self.calculated(loss), loss, self.score(loss))


def define(p: ClockParameters, survey: Survey) -> None:
    """``g`` is next year's margin, whatever came before. ``resistance_by_age`` is at each year's end."""
    beam, ages = BeamVariables(p, as_built=p.attack is not None), np.arange(1, p.service_life + 1)
    pm.modelcontext(None).add_coords({"year": ages, "year_after_repair": ages[: len(p.years)]})
    for prefix in ("", SKETCH):
        pm.Deterministic(f"{prefix}dead_load", beam.dead * 1.0)
    if p.attack is None:
        pm.Deterministic("resistance_by_age", beam.resistance * shared(np.ones(len(ages))), dims="year")
        pm.Deterministic(f"{SKETCH}resistance_by_age", beam.resistance * shared(np.ones(len(p.stages))))
        add_limit_states(beam)
    else:
        corroding = CorrodingBeam(p, beam, survey)
        loss = pm.Deterministic("loss_by_age", corroding.loss(shared(ages)), dims=("year", "place"))
        calculated, left = corroding.calculated(loss), len(p.years)
        path = corroding.weakest(calculated, loss, corroding.score(loss))
        pm.Deterministic("resistance_by_age", path, dims="year")
        renewed = corroding.weakest(calculated[:left], loss[:left], corroding.after_repair)
        pm.Deterministic("resistance_after_repair", renewed, dims="year_after_repair")
        pm.Deterministic(f"{SKETCH}resistance_by_age", corroding.at(p.age + p.stages))
        loss = corroding.loss(shared(p.stages[1:]))
        renewed = corroding.weakest(corroding.calculated(loss), loss, corroding.after_repair)
        pm.Deterministic(f"{SKETCH}resistance_after_repair", renewed)
        add_limit_states(beam, corroding.at([p.age + 1])[0])
        if (table := survey.get(SURVIVED_LOAD.name)) is not None:
            # The sampler counts the load on the beam as built, which is smooth. This log weight does the
            # rest.
            spare = corroding.at([p.age])[0] - beam.dead
            built, today = (survival_odds(p, x, table) for x in (beam.spare, spare))
            for prefix in ("", SKETCH):
                pm.Deterministic(prefix + PROOF, pt.softplus(-built) - pt.softplus(-today))
    for kind in [kind for kind in survey if kind in OBSERVERS]:
        OBSERVERS[kind](beam, survey[kind])
