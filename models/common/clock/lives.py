"""Simulated lives of a member. Each year's load is integrated, not drawn."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kaburi.inference.sensitivity.outcomes import Array, Draws
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.leaning import Leaning, WeightedDraws
from kaburi.models.common.clock.courses import Hazards
from kaburi.models.common.clock.parameters import Timed
from kaburi.models.common.parameters.priors import Prior

PROOF = "proof_weight"  # a log weight, for what the sampler left out of a survived load
SKETCH = "sketched_"  # starts the name of a cheap stand-in for an output, at the ``stages`` only
LEAST_OF_NOTE = 1e-7  # an annual Pf
_ROUNDS, _MOST_BATCHES, _FEW = 4, 50, 60
_KEPT = 700  # lives for each goal, out of a batch of sketches
_SCORES = 2.5e6  # in a batch

type Bearing = Callable[[Draws], Array]  # (life, year): the live moment that it can bear


@dataclass(frozen=True)
class Remedy:
    name: str
    words: str
    price: float
    bears: Bearing  # if it is taken now; only the years to come are read
    course: Callable[[Array], Hazards] = Hazards


@dataclass(frozen=True)
class Clock:
    """What a model tells of its member."""

    p: Timed
    measure: str
    outputs: tuple[str, ...]  # the variables that a ``Bearing`` reads
    place: str  # the dim of the parts that decay apart
    bears: Bearing  # from its first year on, if it is left alone
    leave: str
    actions: tuple[Remedy, ...]
    failure_cost: float
    cost_unit: str
    steps: tuple[int, ...] = ()  # ages after which the hazard jumps

    @property
    def load(self) -> Prior:
        assert self.p.annual_live_moment is not None
        return self.p.annual_live_moment


def exceedance(demand: Prior, level: Array) -> Array:
    """The chance that the demand reaches ``level``."""
    if demand.fixed:
        return (level <= demand.mean).astype(float)
    with np.errstate(over="ignore"):
        if demand.family == "gumbel":  # SciPy's checks of its arguments would be most of the time
            tail = -np.expm1(-np.exp(np.clip((demand.natural[0] - level) / demand.natural[1], -600, 4)))
        else:
            tail = demand.uncut.sf(level)
        if not demand.cut:
            return tail
        above, inside = demand.uncut.sf(demand.upper), demand.uncut.sf(demand.lower)
        return np.clip((tail - above) / (inside - above), 0, 1)


class Lives:
    """A row for each life. Together they stand for ``count`` lives, spread evenly over ``draws``."""

    def __init__(self, clock: Clock, sample: WeightedDraws, count: int, draws: int) -> None:
        self.values, self.drawn, self.rows = sample.values, sample.weight, sample.rows
        self.count, self.draws, years = count, draws, len(clock.p.years)
        past, future = np.split(clock.bears(self.values), [clock.p.age], axis=1)
        self.proved = self.drawn * np.exp(self.values.get(PROOF, 0.0))
        # With the chance of having stood until today.
        self.weight = self.proved * (1 - exceedance(clock.load, past)).prod(axis=1)
        self.left = Hazards(exceedance(clock.load, future))
        self.courses = [
            x.course(exceedance(clock.load, x.bears(self.values)[:, -years:])) for x in clock.actions
        ]

    def by_draw(self, values: Array) -> Array:
        """Weighted sums of the rows of each draw's lives."""
        shape = self.draws, len(self.rows)
        return sparse.csr_array((self.weight, (self.rows, range(shape[1]))), shape) @ values

    def edges(self, groups: int) -> NDArray:
        """Of groups of lives from neighbouring draws."""
        return np.searchsorted(self.rows * groups // self.draws, np.arange(groups + 1))


def _goals(clock: Clock, sketch: WeightedDraws) -> Array:
    """(goal, life): standing today, and roughly failing in one year of each stage or under each action."""
    values = {name.removeprefix(SKETCH): each for name, each in sketch.values.items()}
    spans, levels = np.diff(clock.p.stages), clock.bears(values)

    def fails(level: Array) -> Array:
        log_holds = spans * Hazards(exceedance(clock.load, level[:, -len(spans) :])).log_holds
        return Hazards(-np.expm1(log_holds)).fails

    weight = sketch.weight * np.exp(values.get(PROOF, 0.0))
    if clock.p.age:
        weight = weight * (1 - exceedance(clock.load, levels[:, 0]))
    ways = [
        1,
        *(fails(levels) / spans).T,
        *(fails(x.bears(values)).sum(axis=1) / spans.sum() for x in clock.actions),
    ]
    goals = [weight * way for way in ways]
    if np.count_nonzero(goals[1]) < _FEW:  # as under a bounded load
        goals.append(1.0 * (levels[:, 1] <= np.quantile(levels[:, 1], 0.05)))
    return np.array(goals)


def lives_of(clock: Clock, belief: Belief, *, draw_by_draw: bool = False) -> Iterator[Lives]:
    """Batches of lives, until enough have been tried. Many are sketched, and those that matter lived in full.

    With ``draw_by_draw`` each of the belief's draws is kept as it is, and has a life at least.
    """
    known = belief.model.named_vars
    names = [name for name in (*clock.outputs, PROOF) if name in known]
    sketched = [SKETCH + name for name in names if SKETCH + name in known]
    sampler = Leaning(belief, names, clock.place, sketched=sketched, draw_by_draw=draw_by_draw)
    each = int(np.clip(_SCORES / max(sampler.dimension, 1) / sampler.count, 1, 4))  # sketches for each draw
    count, kept = each * sampler.count, _KEPT
    for _ in range(_ROUNDS if sampler.dimension else 0):
        sampler.adapt(sketch := sampler.sketch(count // 2), _goals(clock, sketch))
    if draw_by_draw:  # one batch must do
        each, count, kept = 2 * each, 2 * count, each * kept
    for _ in range(_MOST_BATCHES if sampler.dimension else 1):
        goals = _goals(clock, sketch := sampler.sketch(count))
        shares = goals / (goals.sum(axis=1, keepdims=True) + 1e-300)
        chance = np.clip(kept * shares.max(axis=0), 1 / each if draw_by_draw else kept / count, 1)
        yield Lives(clock, sampler.chosen(sketch, chance), count, sampler.count)
        sampler.adapt(sketch, goals, LEAST_OF_NOTE)
        # Where a few sketches hold a goal, more of them help, and more lives of the rest do not.
        noted = (goals.mean(axis=1) > LEAST_OF_NOTE) & (np.arange(len(goals)) < len(clock.p.stages))
        effective = 1 / (shares[noted] ** 2).sum(axis=1).max(initial=1 / count)
        kept = int(np.clip(4 * effective, _KEPT / 5, _KEPT))
