"""The beam's resistance at every age. Arrays are by (age, place)."""

import math
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from kaburi.models.beam.clock.parameters import ClockParameters
from kaburi.models.beam.corrosion import corroded_strength, force_left
from kaburi.models.beam.graph import BeamVariables, add_limit_states
from kaburi.models.beam.observations import OBSERVERS, SURVIVALS, survival_odds
from kaburi.models.carbonation import observations as carbonation_data
from kaburi.models.carbonation.design import cover_prior
from kaburi.models.carbonation.graph import CarbonationVariables
from kaburi.models.carbonation.model import Carbonation
from kaburi.models.carbonation.treatments import NAMES as CARBONATED
from kaburi.models.chloride import observations as chloride_data
from kaburi.models.chloride.graph import FATE, INGRESS_TERMS, ChlorideVariables, spot_terms
from kaburi.models.chloride.model import Chloride
from kaburi.models.chloride.physics import corroded, corrosion_for_width, time_to_corrode
from kaburi.models.common.clock.lives import PROOF, SURROGATE
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.graph.roles import spot_score
from kaburi.models.common.graph.variables import Split, Tensor, shared

# The names of each mode's variables.
BY_AGE = {"bending": "resistance_by_age", "shear": "shear_by_age"}
AFTER_REPAIR = {"bending": "resistance_after_repair", "shear": "shear_after_repair"}
DEAD = {"bending": "dead_load", "shear": "dead_shear_load"}
# Those that treatments need start so, and end with the steel or the mode.
ATTACKED, LOSS_AT_KNOTS, AT_KNOTS = "attack_on_", "knot_loss_of_", "knot_strength_in_"
KNOTS = 12

type Loss = Callable[[Tensor], Tensor]  # the bars' mean loss, from a column of ages


def _score(name: str) -> Tensor:
    return spot_score(name, dims="place")


def terms_of(p: ClockParameters) -> tuple[str, ...]:
    """What a treatment must know of a place. The last is the loss for each unit of corrosion."""
    salted = (*FATE, *INGRESS_TERMS, "time_to_crack")
    return (*(salted if isinstance(p.attack, Chloride) else CARBONATED), "loss_rate")


def _by_chloride(attack: Chloride, survey: Survey) -> tuple[Loss, list[Tensor]]:
    surface = ChlorideVariables(attack)
    spot = surface.spot(cache(_score))
    for kind in [kind for kind in survey if kind in chloride_data.OBSERVERS]:
        chloride_data.OBSERVERS[kind](surface, survey[kind])
    visible = corrosion_for_width(spot.corrosion, shared(attack.visible_crack_width), surface.per_width)
    cracked = spot.initiation.first + time_to_corrode(spot.corrosion, visible)
    terms = [*spot_terms(surface, spot).values(), cracked, 1 / surface.section]
    return lambda ages: corroded(spot.corrosion, ages - spot.initiation.first) / surface.section, terms


def _by_carbonation(p: ClockParameters, attack: Carbonation, survey: Survey) -> tuple[Loss, list[Tensor]]:
    surface = CarbonationVariables(attack, cover_prior(attack))
    splits = surface.delta, surface.cover_ratio, Split("carbonated_rate", p.carbonated_rate)
    delta, ratio, rate = (split.at(_score(split.name)) if split.varies else split.typical for split in splits)
    by_year = surface.formula_depth(surface.water_cement, shared(np.arange(1, p.service_life + 1)))
    pm.Deterministic(
        "front", surface.corrected(pt.atleast_1d(delta)[0] * by_year), dims="year"
    )  # for its chart
    cover = pm.Deterministic(
        "cover_by_place", surface.cover(ratio) * pt.ones(len(p.moment_shares)), dims="place"
    )
    start, each = surface.arrival_age(cover - shared(attack.margin), delta), 4 * rate / shared(p.bar_diameter)
    for kind in [kind for kind in survey if kind in carbonation_data.OBSERVERS]:
        carbonation_data.OBSERVERS[kind](surface, survey[kind])
    return lambda ages: each * pt.maximum(ages - start, 0), [start, cover, surface.exponent, each]


class CorrodingBeam:
    """Places corrode apart, given the structure. The bars of a place share its loss, but not their pits."""

    def __init__(self, p: ClockParameters, beam: BeamVariables, survey: Survey) -> None:
        self.parameters, self.beam, self.shares = p, beam, shared(p.moment_shares)
        pm.modelcontext(None).add_coords({"place": range(len(p.moment_shares)), "bar": range(p.bar_count)})
        assert p.attack is not None
        if isinstance(p.attack, Chloride):
            self._loss, self._terms = _by_chloride(p.attack, survey)
        else:
            self._loss, self._terms = _by_carbonation(p, p.attack, survey)
        log_sd = shared(math.sqrt(math.log1p(p.pitting_cov**2)))
        score = spot_score("pitting", dims=("bar", "place"))
        self.pitting = shared(p.pitting) * pt.exp(log_sd * (score - log_sd / 2))
        self.so_far, self.to_come, self.after_repair = (
            spot_score(f"error_{name}") for name in ("so_far", "to_come", "after_repair")
        )
        halved, whole = beam.moments(beam.built_ratio / 2, beam.built_ratio)
        self._bulge = 4 * halved / whole - 2
        self._today = self.loss(shared([p.age])) + 1e-12

    def loss(self, ages: Tensor) -> Tensor:
        return pt.minimum(self._loss(ages[:, None]), 1) * pt.ones_like(self.shares)

    def _at_links(self, of_bars: Tensor) -> tuple[Tensor, Tensor]:
        """Links lie outside the bars, so the attack meets them sooner. The same depth takes more of them, by
        the factor that is returned too."""
        p, model = self.parameters, pm.modelcontext(None)
        salted, size = isinstance(p.attack, Chloride), shared(p.link_size)
        cover = model["built_cover" if salted else "cover_by_place"]
        bar = model["bar_diameter"] if salted else shared(p.bar_diameter)
        return graph_replace(of_bars, {cover: pt.maximum(cover - size, 0)}), bar / size

    def link_loss(self, ages: Tensor) -> Tensor:
        as_a_bar, factor = self._at_links(self._loss(ages[:, None]))
        return pt.minimum(as_a_bar * factor, 1) * pt.ones_like(self.shares)

    def terms(self, steel: str) -> Tensor:
        """(term, place): the ``terms_of`` the bars or of the links."""
        terms = pt.stack([x * pt.ones(len(self.parameters.moment_shares)) for x in self._terms])
        if steel == "bars":
            return terms
        terms, factor = self._at_links(terms)
        return pt.concatenate([terms[:-1], terms[-1:] * factor])

    def calculated(self, loss: Tensor) -> Tensor:
        """Over the moment as built. It is a parabola in the bars' force, as it is exactly if they yield."""
        left = force_left(loss, self.pitting[:, None, :]).mean(axis=0)
        return pt.minimum(left * (1 + self._bulge * (1 - left)), 1)

    def weakest(self, calculated: Tensor, loss: Tensor, score: Tensor) -> Tensor:
        """As a moment at midspan."""
        kept = corroded_strength(self.parameters, calculated, loss, score)
        return self.beam.resistance["bending"] * (kept / self.shares).min(axis=-1)

    def score(self, loss: Tensor) -> Tensor:
        """The loss to come brings an error of its own, which nothing seen today can rule out."""
        more = pt.maximum(loss - self._today, 0)
        return (self._today * self.so_far + more * self.to_come) / pt.sqrt(self._today**2 + more**2)

    def losses(self, ages: Tensor) -> dict[str, Tensor]:
        return {x: self.loss(ages) if x == "bars" else self.link_loss(ages) for x in self.parameters.steels}

    def at(self, losses: dict[str, Tensor]) -> dict[str, Tensor]:
        """By mode. The shear is as at a support."""
        p, loss = self.parameters, losses["bars"]
        found = {"bending": self.weakest(self.calculated(loss), loss, self.score(loss))}
        if p.has_shear:
            shear = self.beam.shear(loss, losses.get("links", shared(0.0)))
            found["shear"] = (shear / shared(p.shear_shares)).min(axis=-1)
        return found

    def at_ages(self, ages: Any) -> dict[str, Tensor]:
        return self.at(self.losses(shared(ages)))

    def renewed(self, loss: Tensor) -> Tensor:
        return self.weakest(self.calculated(loss), loss, self.after_repair)


def _add_paths(p: ClockParameters, beam: CorrodingBeam, ages: Tensor) -> None:
    names, left = {"bars": "loss_by_age", "links": "link_loss_by_age"}, len(p.years)
    losses = {x: pm.Deterministic(names[x], y, dims=("year", "place")) for x, y in beam.losses(ages).items()}
    for mode, path in beam.at(losses).items():
        pm.Deterministic(BY_AGE[mode], path, dims="year")
    pm.Deterministic("resistance_after_repair", beam.renewed(losses["bars"][:left]), dims="year_after_repair")
    for mode, path in beam.at_ages(p.age + p.stages).items():
        pm.Deterministic(SURROGATE + BY_AGE[mode], path)
    pm.Deterministic(f"{SURROGATE}resistance_after_repair", beam.renewed(beam.loss(shared(p.stages[1:]))))
    if p.has_shear:
        pm.Deterministic("shear_after_repair", pm.modelcontext(None)[BY_AGE["shear"]][:left])
        pm.Deterministic(f"{SURROGATE}shear_after_repair", beam.at_ages(p.stages[1:])["shear"])


def _add_knots(p: ClockParameters, beam: CorrodingBeam) -> None:
    """The strength at a few losses, in whose place a treatment's own are given."""
    losses = beam.losses(shared(np.linspace(p.age, p.service_life, KNOTS)))
    for steel in p.steels:
        pm.Deterministic(ATTACKED + steel, beam.terms(steel))
        losses[steel] = pm.Deterministic(LOSS_AT_KNOTS + steel, losses[steel])
    for mode, strength in beam.at(losses).items():
        pm.Deterministic(AT_KNOTS + mode, strength)


def _weigh_survival(p: ClockParameters, beam: CorrodingBeam, survey: Survey) -> None:
    """The sampler counts a load on the beam as built, which is smooth. This log weight does the rest."""
    weights, today = [], beam.at_ages([p.age])
    for kind in [kind for kind in SURVIVALS if kind in survey]:
        mode = SURVIVALS[kind]
        spares = beam.beam.spare[mode], today[mode][0] - beam.beam.dead[mode]
        built, now = (survival_odds(p, mode, spare, survey[kind]) for spare in spares)
        weights.append(pt.softplus(-built) - pt.softplus(-now))
    for prefix in ("", SURROGATE):
        pm.Deterministic(prefix + PROOF, pt.sum(weights))


def define(p: ClockParameters, survey: Survey) -> None:
    """``g`` is next year's margin, whatever came before. ``resistance_by_age`` is at each year's end."""
    beam, ages = BeamVariables(p, as_built=p.attack is not None), np.arange(1, p.service_life + 1)
    pm.modelcontext(None).add_coords({"year": ages, "year_after_repair": ages[: len(p.years)]})
    for prefix, mode in product(("", SURROGATE), beam.dead):
        pm.Deterministic(prefix + DEAD[mode], beam.dead[mode] * 1.0)
    if p.attack is None:
        for mode, resistance in beam.resistance.items():
            pm.Deterministic(BY_AGE[mode], resistance * shared(np.ones(len(ages))), dims="year")
            pm.Deterministic(SURROGATE + BY_AGE[mode], resistance * shared(np.ones(len(p.stages))))
        add_limit_states(beam)
    else:
        corroding = CorrodingBeam(p, beam, survey)
        _add_paths(p, corroding, shared(ages))
        add_limit_states(beam, {mode: x[0] for mode, x in corroding.at_ages([p.age + 1]).items()})
        if p.treatments:
            _add_knots(p, corroding)
        if survey.keys() & SURVIVALS:
            _weigh_survival(p, corroding, survey)
    for kind in [kind for kind in survey if kind in OBSERVERS]:
        OBSERVERS[kind](beam, survey[kind])
