"""Simulated lives of a member. Each year's load is integrated, not drawn."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import ndtr

from kaburi.inference.pf.smooth.importance import WeightedDraws
from kaburi.inference.sensitivity.outcomes import Array, Draws
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.clock.courses import Hazards
from kaburi.models.common.clock.parameters import Timed
from kaburi.models.common.loads.rating import LEAST_FACTOR, Loading, factor_at
from kaburi.models.common.parameters.priors import Prior

PROOF = "proof_weight"  # a log weight, for what the sampler left out of a survived load
SURROGATE = "surrogate_"  # starts the name of a cheap stand-in for an output, at the ``stages`` only
LEAST_OF_NOTE = 1e-7  # an annual Pf
_ROUNDS, _MOST_BATCHES, _FEW = 4, 50, 60
_KEPT = 700  # lives for each goal, out of a batch of pilot points
_SCORES = 2.5e6  # in a batch

type Capacity = Callable[[Draws], Array]  # (mode, life, year): the live load that it can bear


@dataclass(frozen=True)
class Remedy:
    name: str
    words: str
    price: float
    capacity: Capacity  # if it is taken now; only the years to come are read
    course: Callable[[Array], Hazards] = Hazards


@dataclass(frozen=True)
class Clock:
    """What a model tells of its member."""

    p: Timed
    measure: str
    loadings: dict[str, Loading]  # by mode of failure
    outputs: tuple[str, ...]  # the variables that a ``Capacity`` reads
    place: str  # the dim of the parts that decay apart
    capacity: Capacity  # from its first year on, if it is left alone
    leave: str
    actions: tuple[Remedy, ...]
    failure_cost: float  # 0 unless it is stated, so that the target alone then sets the year of work
    cost_unit: str
    steps: tuple[int, ...] = ()  # ages after which the hazard jumps
    kept: tuple[str, ...] = ()  # more variables, which stay with each life's margins
    inspect_first: bool = False  # before it is replaced, since a default stands for what can be measured

    def hazard(self, spare: Array) -> Array:
        return any_exceeds(self.loadings, spare)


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


def any_exceeds(loadings: dict[str, Loading], spare: Array) -> Array:
    """The chance of failing in any mode, which ``spare`` has on its first axis. Their loads are taken as
    independent, which errs on the safe side."""
    found, *others = (exceedance(x.live, level) for x, level in zip(loadings.values(), spare, strict=True))
    for other in others:
        found = found + other * (1 - found)
    return found


def is_bounded(loadings: dict[str, Loading]) -> bool:
    """Whether the loads have no tail, so that a Pf is only seen in draws that fail."""
    return all(x.live.fixed or np.isfinite(x.live.upper) for x in loadings.values())


def at_the_rating(loadings: dict[str, Loading], spare: Array, weight: Array, allowed: float) -> Array:
    """Each life's chance of failing under the load at which they just meet the target together."""
    shares = weight / weight.sum()
    factor = factor_at(lambda factor: float(shares @ any_exceeds(loadings, spare / factor)), allowed, 0.02)
    return any_exceeds(loadings, spare / max(factor, LEAST_FACTOR))


class Lives:
    """A row for each life. Together they stand for ``count`` lives, spread evenly over ``draws``."""

    def __init__(self, clock: Clock, sample: WeightedDraws, count: int, draws: int) -> None:
        self.values, self.drawn, self.rows = sample.values, sample.weight, sample.rows
        self.count, self.draws, years = count, draws, len(clock.p.years)
        past, future = np.split(clock.capacity(self.values), [clock.p.age], axis=-1)
        self.spare, self.today = future.copy(), (past[..., -1] if clock.p.age else future[..., 0]).copy()
        self.proved = self.drawn * np.exp(self.values.get(PROOF, 0.0))
        # With the chance of having stood until today.
        self.weight = self.proved * (1 - clock.hazard(past)).prod(axis=1)
        self.left = Hazards(clock.hazard(self.spare))
        self.courses = [x.course(clock.hazard(x.capacity(self.values)[..., -years:])) for x in clock.actions]

    def by_draw(self, values: Array) -> Array:
        """Weighted sums of the rows of each draw's lives."""
        shape = self.draws, len(self.rows)
        return sparse.csr_array((self.weight, (self.rows, range(shape[1]))), shape) @ values

    def edges(self, groups: int) -> NDArray:
        """Of groups of lives from neighbouring draws."""
        return np.searchsorted(self.rows * groups // self.draws, np.arange(groups + 1))


def weakest(spare: Array) -> Array:
    """A goal for where no life fails yet: the weakest twentieth in each mode."""
    return np.where((spare <= np.quantile(spare, 0.05, axis=1, keepdims=True)).any(axis=0), 1.0, 0.0)


def _goals(clock: Clock, pilot: WeightedDraws, *, rated: bool) -> Array:
    """(goal, life): standing today, and roughly failing in one year of each stage or under each action.

    If it is ``rated``, also failing in each mode, and at the rating of the first and of the last year.
    """
    values = {name.removeprefix(SURROGATE): each for name, each in pilot.values.items()}
    spans, levels = np.diff(clock.p.stages), clock.capacity(values)

    def fails(level: Array) -> Array:
        log_holds = spans * Hazards(clock.hazard(level[..., -len(spans) :])).log_holds
        return Hazards(-np.expm1(log_holds)).fails

    weight = pilot.weight * np.exp(values.get(PROOF, 0.0))
    if clock.p.age:
        weight = weight * (1 - clock.hazard(levels[..., 0]))
    ways = [
        1,
        *(fails(levels) / spans).T,
        *(fails(x.capacity(values)).sum(axis=1) / spans.sum() for x in clock.actions),
    ]
    if rated and weight.any():
        annual = float(ndtr(-clock.p.window_beta)) / clock.p.window
        ways += [at_the_rating(clock.loadings, levels[..., year], weight, annual) for year in (1, -1)]
        if len(levels) > 1:
            ways += [
                exceedance(x.live, y[:, 1]) for x, y in zip(clock.loadings.values(), levels, strict=True)
            ]
    goals = [weight * way for way in ways]
    if np.count_nonzero(goals[1]) < _FEW:  # as under a bounded load
        goals.append(weakest(levels[..., 1]))
    return np.array(goals)


def lives_of(clock: Clock, belief: Belief, *, draw_by_draw: bool = False) -> Iterator[Lives]:
    """Batches of lives, until enough have been tried. A surrogate picks those that are followed in full.

    With ``draw_by_draw`` each of the belief's draws is kept as it is, and has a life at least.
    """
    known = belief.model.named_vars
    names = [name for name in dict.fromkeys((*clock.outputs, *clock.kept, PROOF)) if name in known]
    surrogates = [SURROGATE + name for name in names if SURROGATE + name in known]
    sampler = belief.importance_sampler(names, clock.place, surrogates=surrogates, draw_by_draw=draw_by_draw)
    # Pilot points for each draw.
    each = int(np.clip(_SCORES / max(sampler.dimension, 1) / sampler.count, 1, 4))
    count, kept = each * sampler.count, _KEPT
    for _ in range(_ROUNDS if sampler.dimension else 0):
        sampler.adapt(pilot := sampler.pilot(count // 2), _goals(clock, pilot, rated=not draw_by_draw))
    if draw_by_draw:  # one batch must do
        each, count, kept = 2 * each, 2 * count, each * kept
    for _ in range(_MOST_BATCHES if sampler.dimension else 1):
        goals = _goals(clock, pilot := sampler.pilot(count), rated=not draw_by_draw)
        shares = goals / (goals.sum(axis=1, keepdims=True) + 1e-300)
        chance = np.clip(kept * shares.max(axis=0), 1 / each if draw_by_draw else kept / count, 1)
        yield Lives(clock, sampler.chosen(pilot, chance), count, sampler.count)
        sampler.adapt(pilot, goals, LEAST_OF_NOTE)
        # Where a few pilot points hold a goal, more of them help, and more lives of the rest do not.
        noted = (goals.mean(axis=1) > LEAST_OF_NOTE) & (np.arange(len(goals)) < len(clock.p.stages))
        effective = 1 / (shares[noted] ** 2).sum(axis=1).max(initial=1 / count)
        kept = int(np.clip(4 * effective, _KEPT / 5, _KEPT))
