"""Lives of beams by adaptive importance sampling. Each year's load is integrated, not drawn."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from kaburi.inference import simulator
from kaburi.inference.sensitivity.outcomes import Array, Draws
from kaburi.models.beam.clock.parameters import ClockParameters
from kaburi.models.beam.evaluation import ACTIONS, exceedance
from kaburi.models.common.assessment.belief import Belief

LEAVE, RESTRICT, STRENGTHEN = ACTIONS
REPAIR = "repair"
PLAIN_SHARE = 0.25  # of the beams are drawn as they are, so that no weight exceeds 4
_BATCH, _PILOT, _ROUNDS, _ELITE = 4096, 2000, 5, 50
_CLEARLY = 2.5  # errors by which a centre must be off zero to be used
_WEAKENED = 0.9  # of the resistance as built
_OUTPUTS = (
    "resistance",
    "resistance_by_age",
    "resistance_after_repair",
    "dead_load",
    "survived_corroded",
    "place_severity",
)
_TINY = 1e-300


def running_sum(values: Array) -> Array:
    """Along the last axis, from 0."""
    return np.concatenate([np.zeros_like(values[..., :1]), values.cumsum(axis=-1)], axis=-1)


@dataclass(frozen=True, eq=False)
class Hazards:
    """By (beam, year to come), under an action that is taken now."""

    hazard: Array

    @cached_property
    def log_alive(self) -> Array:
        """Today, and after each year."""
        return running_sum(np.log1p(-np.minimum(self.hazard, 1 - 1e-16)))

    @cached_property
    def alive(self) -> Array:
        """At the start of each year."""
        return np.exp(self.log_alive[:, :-1])

    @cached_property
    def fails(self) -> Array:
        return self.alive * self.hazard


@dataclass(frozen=True, eq=False)
class Lives:
    """A row for each beam."""

    drawn: Array  # the importance weight
    proved: Array  # times the weight of a load survived in the corroded state
    weight: Array  # times the chance of having stood until today
    courses: dict[str, Hazards]
    least_spare: Array
    worst_place: NDArray
    weakened: NDArray  # by year

    def goals(self) -> Array:
        """(goal, beam): what the sample must resolve."""
        fails = self.courses[LEAVE].fails
        years = np.unique((np.array([0, 0.1, 0.3, 1]) * (fails.shape[1] - 1)).astype(int))
        actions = [course.fails.sum(axis=1) for name, course in self.courses.items() if name != LEAVE]
        next_year = self.drawn * self.courses[LEAVE].hazard[:, 0]
        # Overload and corrosion lie in different directions.
        overload, corrosion = (fails * ~self.weakened)[:, years[[0, -1]]], (fails * self.weakened)[:, years]
        ways = [*overload.T, *(corrosion.T if REPAIR in self.courses else ()), *actions]
        return np.vstack([self.weight * np.array(ways), next_year])


def _leads(goal: Array, least_spare: Array) -> Array:
    """Weights for a step towards the beams that matter, as far as the sample can show them."""
    if np.count_nonzero(goal) < 1.2 * _ELITE:  # as under a bounded load
        goal = (least_spare <= np.quantile(least_spare, 0.05)).astype(float)
    logs = np.where(goal > 0, np.log(goal + _TINY), -np.inf)
    for power in 0.8 ** np.arange(30):
        weights = softmax(power * logs)
        if weights @ weights < 1 / _ELITE:
            break
    return weights


class LifeSampler:
    """The ``held`` variables come from their draws. The rest lean towards failure, and are weighted back.

    A beam's scores are those of the whole, and then a row of places for each local variable.
    """

    def __init__(self, p: ClockParameters, belief: Belief, held: Draws) -> None:
        model, dims = belief.model, belief.model.named_vars_to_dims
        self.parameters, self.held, self.rng = p, held, np.random.default_rng(belief.seed)
        self._local = {
            rv.name: tuple(len(model.coords[dim]) for dim in dims[rv.name])
            for rv in model.free_RVs
            if "place" in dims.get(rv.name, ())
        }
        names = [name for name in _OUTPUTS if name in model.named_vars]
        self._draw = simulator(model, names, given=(*held, *self._local))
        self._places, self._whole = p.moment_shares if self._local else np.ones(1), self._draw.dimension
        self.count = belief.count if held else _BATCH
        self.dimension = self._whole + sum(map(math.prod, self._local.values()))
        self._centres, self._shares = np.zeros((1, self.dimension)), np.ones(1)
        for _ in range(_ROUNDS if self.dimension else 0):
            self._adapt(*self._sample(self.rng.integers(self.count, size=_PILOT)))

    def batch(self) -> Lives:
        """One beam for each draw, in order."""
        return self._sample(np.arange(self.count))[1]

    def _turned(self, scores: Array, by: NDArray) -> Array:
        """With each beam's places moved round so that place ``by`` comes first."""
        count = len(self._places)
        local = scores[:, self._whole :].reshape(len(scores), -1, count)
        local = np.take_along_axis(local, (np.arange(count) + by[:, None, None]) % count, axis=2)
        return np.hstack([scores[:, : self._whole], local.reshape(len(scores), -1)])

    def _adapt(self, scores: Array, lives: Lives) -> None:
        """Any place may be the bad one, so each goal gets a centre for each, learned from them all."""
        weights = np.array([_leads(goal, lives.least_spare) for goal in lives.goals()])
        centres = weights @ self._turned(scores, lives.worst_place)
        centres *= centres**2 > _CLEARLY**2 * (weights**2).sum(axis=1, keepdims=True)
        turned = (self._turned(centres, np.full(len(centres), -place)) for place in range(len(self._places)))
        self._centres = np.vstack([np.zeros(self.dimension), *turned])
        shares = np.repeat(self._places**2, len(centres))
        self._shares = np.array([PLAIN_SHARE, *(1 - PLAIN_SHARE) * shares / shares.sum()])

    def _sample(self, rows: NDArray) -> tuple[Array, Lives]:
        p, centres, shares = self.parameters, self._centres, self._shares
        scores = self.rng.standard_normal((len(rows), self.dimension))
        scores += centres[self.rng.choice(len(centres), len(rows), p=shares)]
        drawn = np.exp(-logsumexp(scores @ centres.T - (centres**2).sum(axis=1) / 2, axis=1, b=shares))
        given, start = {name: each[rows] for name, each in self.held.items()}, self._whole
        for name, shape in self._local.items():
            given[name] = scores[:, start : (start := start + math.prod(shape))].reshape(-1, *shape)
        values = self._draw(scores[:, : self._whole], given)
        if not all(np.isfinite(each).all() for each in values.values()):
            raise FloatingPointError("a simulated beam has no finite strength")
        dead = values["dead_load"][:, None]
        past, future = np.split(values["resistance_by_age"], [p.age], axis=1)
        spare = {
            LEAVE: future - dead,
            RESTRICT: (future - dead) / p.restricted_load,
            STRENGTHEN: p.strengthening * future - dead,
        }
        if p.attack:
            spare[REPAIR] = values["resistance_after_repair"] - dead
        proved = drawn * np.exp(values.get("survived_corroded", 0.0))
        weight = proved * (1 - exceedance(p.demand, past - dead)).prod(axis=1)
        courses = {name: Hazards(exceedance(p.demand, level)) for name, level in spare.items()}
        worst = values.get("place_severity", dead).argmax(axis=1)
        weakened = future < _WEAKENED * values["resistance"][:, None]
        return scores, Lives(drawn, proved, weight, courses, spare[LEAVE].min(axis=1), worst, weakened)
