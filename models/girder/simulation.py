"""Girders simulated wire by wire from a belief, with the weights that make them a fair sample of it.

Cable states are drawn from their exact chances, and half the girders are shifted towards lost steel, so that
rare cascades are seen. The strength ratio's scatter and the live load are integrated, not drawn. A survived
load weights each girder by the chance that it, with its own wires, would have carried it.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from kaburi.inference import log_density, simulator
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.inference.sensitivity.reweighting import standard_error
from kaburi.models.common.assessment.belief import Belief, sobol_normals
from kaburi.models.girder.cable_states import CELLS
from kaburi.models.girder.graph import SCENARIOS, steel_left
from kaburi.models.girder.kinds import SURVIVED_LOAD
from kaburi.models.girder.margins import Normal, failure_chance
from kaburi.models.girder.parameters import GirderParameters

_TILTS = np.array([0, 0, 0, 0, 1.5, 3, 6, 10])  # in log odds for each cable's worth of steel lost
_BANDWIDTH = 0.06  # of the sound girder's steel


@dataclass(frozen=True, eq=False)
class Setting:
    """What each draw of a belief implies, a row a draw."""

    states: Array  # (draw, cable, state): chances
    ratio: Normal
    load: Normal
    live: Array
    bond: Array
    survived: Array | None  # the whole moment, dead load included
    steel: Array | None = None  # (draw, cell): chances
    weight: Array | float = 1.0  # where the draws are shifted towards failure

    @classmethod
    def of(cls, p: GirderParameters, belief: Belief, *, steel: bool = False) -> "Setting":
        names = ["state_chances", "ratio_moments", "dead_load", "live_load", "bond"]
        values = belief.values(names + ["steel_chances"] * steel)
        states, ratio, dead, live, bond = (values[name] for name in names)
        table = belief.survey.get(SURVIVED_LOAD.name)
        survived = None if table is None else dead + table.values("moment").max()
        load = Normal(dead + live, p.live_load_cov * live)
        return cls(states, Normal(*ratio.T), load, live, bond, survived, values.get("steel_chances"))


def some_of(belief: Belief, rows: NDArray) -> Belief:
    return replace(belief, draws={name: each[rows] for name, each in belief.draws.items()}, count=len(rows))


def thinned(belief: Belief, count: int) -> Belief:
    """At most ``count`` of the draws: the first of a Sobol sequence, or evenly spaced ones of a chain."""
    count = min(count, belief.count)
    rows = np.linspace(0, belief.count - 1, count).astype(int) if belief.updated else np.arange(count)
    return some_of(belief, rows)


@dataclass(frozen=True, eq=False)
class Girders:
    """A row for each girder."""

    weight: Array  # before a survived load is counted
    state: NDArray  # (girder, cable)
    steel: Array  # left, as a share of the sound girder's
    calculated: Array  # (girder, 2): the bonded moment with delayed fracture, and with it arrested
    resistance: dict[str, Normal]  # by scenario
    load: Normal
    live: Array  # its mean, which is part of the load
    today: Normal  # the resistance to a load that is carried now
    least: Array | None  # the score of the strength ratio that the survived load needed

    @property
    def share(self) -> Array:
        """Each girder's part in the belief; these sum to 1."""
        weight = self.weight if self.least is None else self.weight * ndtr(-self.least)
        return weight / weight.sum()

    def failure(self, scenario: str) -> tuple[float, float, float]:
        """Pf, its standard error, and what it would be if all girders counted as the one that counts most."""
        survives = 1.0 if self.least is None else ndtr(-self.least)
        total = np.mean(self.weight * survives)
        terms = self.weight * failure_chance(self.resistance[scenario], self.load, self.least) / total
        pf = float(terms.mean())
        return pf, float(standard_error(terms - pf * self.weight * survives / total)), float(terms.max())

    def loaded(self, factor: float) -> "Girders":
        """With the live load to come this ``factor`` times as great."""
        return replace(self, load=Normal(self.load.mean + (factor - 1) * self.live, factor * self.load.sd))

    def strengthened(self, added: Array | float) -> "Girders":
        return replace(self, resistance={name: x.scaled(1, added) for name, x in self.resistance.items()})

    def proved(self, moment: float) -> tuple[float, float]:
        """The chance of failing under this ``moment`` beyond the dead load, and a survivor's Pf."""
        before = -37.0 if self.least is None else self.least
        least = np.maximum(self.today.score(self.load.mean - self.live + moment), before)
        survives = self.weight @ ndtr(-least) / np.sum(self.weight * ndtr(-before))
        after = replace(self, least=least).failure(SCENARIOS[0])[0] if survives > 1e-9 else 1.0
        return float(1 - survives), after

    def strength(self, scenario: str) -> Normal:
        resistance = self.resistance[scenario]
        return resistance if self.least is None else resistance.above(self.least)

    def pooled(self, each: Normal) -> tuple[float, float]:
        """The mean and sd over all girders."""
        mean = float(self.share @ each.mean)
        return mean, float(np.sqrt(self.share @ ((each.mean - mean) ** 2 + each.sd**2)))

    @property
    def unbroken(self) -> tuple[float, float]:
        """The mean calculated moment with no wire broken but those found so, and its relative scatter."""
        mean, sd = self.pooled(Normal(self.calculated[:, 1], np.zeros(1)))
        return mean, sd / max(mean, 1e-9)

    def cornell(self, scenario: str) -> tuple[float, float]:
        """Eq. 8, and its standard error."""
        strength = self.strength(scenario)
        margin = Normal(strength.mean - self.load.mean, np.hypot(strength.sd, self.load.sd))
        mean, sd = self.pooled(margin)
        score = (margin.mean - mean) / sd
        sway = score - mean / sd * (score**2 + (margin.sd / sd) ** 2 - 1) / 2
        return mean / sd, float(standard_error(len(sway) * self.share * sway))


def _tilted_states(states: Array, lost: Array, each: int, seed: int) -> tuple[NDArray, Array]:
    """``each`` sets of cable states for every draw, and their importance weights."""
    count, cables = states.shape[:2]
    tilts, repeats = np.unique(_TILTS, return_counts=True)
    # Shuffled, because the prior's draws are a Sobol sequence too, and two of them run in step.
    uniform = np.random.default_rng(seed).permutation(ndtr(sobol_normals(count * each, cables + 1, seed + 1)))
    draw, tilt = np.arange(count * each) // each, _TILTS[(uniform[:, 0] * len(_TILTS)).astype(int)]
    state, totals = np.empty((count * each, cables), int), []
    for value in tilts:
        below = (states * np.exp(value * lost)).cumsum(axis=-1)
        totals.append(np.log(below[..., -1]).sum(axis=-1))
        rows = np.flatnonzero(tilt == value)
        below = below[draw[rows]]
        state[rows] = (below < uniform[rows, 1:, None] * below[..., -1:]).sum(axis=-1)
    in_all = lost[np.arange(cables), state].sum(axis=-1)
    return state, len(_TILTS) / (repeats @ np.exp(np.outer(tilts, in_all) - np.array(totals)[:, draw]))


def simulate(p: GirderParameters, belief: Belief, setting: Setting, count: int) -> Girders:
    """About ``count`` girders, and at least one for each draw."""
    each, steel = -(-count // belief.count), steel_left(p)
    lost = (steel[:, :1] - steel) * len(steel) / CELLS
    state, weight = _tilted_states(setting.states, lost, each, belief.seed)

    def spread(values: Array) -> Array:
        return np.repeat(values, each, axis=0)

    given = {name: spread(values) for name, values in belief.draws.items()}
    given |= {"level": state // p.counts, "broken": state % p.counts}
    names = ["calculated_resistance", "calculated_today"]
    values = simulator(belief.model, names, given=tuple(given)).sample(len(state), belief.seed, given)
    moments, calculated = values[names[0]].T, values[names[0]][:, 1:]
    if not np.isfinite(moments).all():
        raise FloatingPointError("a simulated girder has no finite strength")

    ratio, load = (Normal(spread(x.mean), spread(x.sd)) for x in (setting.ratio, setting.load))
    resistance = {name: ratio.scaled(moment) for name, moment in zip(SCENARIOS, moments, strict=True)}
    today = ratio.scaled(values[names[1]])
    weight, least = weight * spread(setting.weight * np.ones(belief.count)), None
    if setting.survived is not None:
        least = today.score(spread(setting.survived))
        # The sampler has counted the load once already, by a smooth stand-in: take that out again.
        counted = log_density(belief.model, belief.draws, [SURVIVED_LOAD.name])[SURVIVED_LOAD.name]
        weight = weight * spread(np.exp(counted.min() - counted) * np.ones(belief.count))
    left = steel[np.arange(len(steel)), state].sum(axis=-1) / CELLS
    return Girders(weight, state, left, calculated, resistance, load, spread(setting.live), today, least)


@dataclass(frozen=True, eq=False)
class Trend:
    """The calculated moment, and its relative scatter, for each cell of steel left.

    It carries simulated girders over to other draws of the belief. No scenario's β or Pf rests on it.
    """

    moment: Array
    scatter: Array

    @classmethod
    def of(cls, girders: Girders) -> "Trend":
        """A local straight line through the moment for each unit of steel, which varies but slowly."""
        cells = np.arange(CELLS + girders.state.shape[1] + 1) / CELLS
        usable = girders.steel > 0
        if not usable.any():
            return cls(cells * girders.calculated[:, 1].max(), np.zeros_like(cells))
        steel = girders.steel[usable]
        unit = girders.calculated[usable, 0] / steel
        distance = (steel - cells[:, None]) / _BANDWIDTH
        # Long tails let a cell without girders borrow from the nearest ones.
        weights = np.sqrt(girders.weight[usable]) / (1 + distance**2) ** 4
        weights /= weights.sum(axis=1, keepdims=True)
        centre, mean = (weights * distance).sum(axis=1), weights @ unit
        dx, dy = distance - centre[:, None], unit - mean[:, None]
        slope = (weights * dx * dy).sum(axis=1) / ((weights * dx**2).sum(axis=1) + 0.01)
        fitted = np.clip(mean - slope * np.clip(centre, -2, 2), unit.min(), unit.max())
        sd = np.sqrt((weights * (dy - slope[:, None] * dx) ** 2).sum(axis=1))
        return cls(cells * fitted, sd / np.maximum(fitted, 1e-9))
