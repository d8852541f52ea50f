"""Subset simulation, run as separate islands whose scatter gives the error.

The islands share their thresholds and nothing else, so each gives an unbiased estimate and no
formula for the correlation of the chains is needed.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from kaburi.inference.pf.estimates import Estimate, FailureSums
from kaburi.inference.pf.limit_state import LimitState

ISLANDS = 16
CHAIN = 8  # states kept from each seed
LEVEL_PROBABILITY = 0.125
ACCEPTANCE = 0.4
# A rejected move repeats its point, which alone makes the variance this many times that of independent
# points. It is a floor to the islands' scatter, which with so few of them can be small by chance.
REPETITION = 3.0
KEPT = 30  # failures of one entry from a block of draws

Margin = Callable[[np.ndarray], np.ndarray]  # from g of shape (entries, n) to one value, <= 0 at failure


class Walker:
    """Moves points so that their distribution, here the standard normal, is unchanged."""

    moves = 1  # between the states that are kept

    def __init__(self, state: LimitState) -> None:
        self.state, self.width = state, state.dimension

    @property
    def remaining(self) -> int:
        return self.state.remaining

    def start(self, each: int, rng: np.random.Generator) -> np.ndarray:
        """``each`` points for every island, side by side."""
        return rng.standard_normal((self.width, ISLANDS * each))

    def propose(self, x: np.ndarray, angle: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A turn towards fresh normals, which is accepted as often in any number of dimensions."""
        moved = rng.standard_normal(x.shape)
        moved *= np.sin(angle)
        moved += np.cos(angle) * x
        return moved

    def g(self, x: np.ndarray) -> np.ndarray:
        return self.state(x)

    def segments(self, x: np.ndarray) -> np.ndarray | None:
        return self.state.segments(x)


@dataclass
class Walk:
    """What a search found: failed points, each with its share of the probability."""

    points: np.ndarray  # (width, n)
    mass: np.ndarray  # (n,)
    island: np.ndarray  # (n,)
    failed: np.ndarray  # (entries, n)
    segments: np.ndarray | None
    reach: float  # the probability of the last region sampled, which contains all failure
    least_cov: float  # the error if the chains mixed as well as they can
    size: int

    @classmethod
    def thinned(cls, u: np.ndarray, mass: np.ndarray, failed: np.ndarray, rng: np.random.Generator) -> "Walk":
        """From independent draws: every failure of a rare entry, and a few of the rest, weighted up."""
        chance = np.zeros(len(mass))
        counts = np.count_nonzero(failed, axis=1)
        for i in np.argsort(-counts)[: np.count_nonzero(counts)]:
            chance[failed[i]] = min(KEPT / counts[i], 1)
        kept = rng.random(len(chance)) < chance
        island = rng.integers(ISLANDS, size=kept.sum())
        return cls(u[:, kept], mass[kept] / chance[kept], island, failed[:, kept], None, 1.0, 0.0, 1)

    @classmethod
    def joined(cls, walks: Sequence["Walk"]) -> "Walk":
        names = ("points", "mass", "island", "failed")
        arrays: dict[str, Any] = {name: np.hstack([getattr(w, name) for w in walks]) for name in names}
        return replace(walks[0], **arrays)

    @property
    def found(self) -> bool:
        return bool(self.mass.sum() > 0)

    def only(self, entries: np.ndarray) -> "Walk":
        """The points at which any of these entries fails."""
        keep = self.failed[entries].any(axis=0)
        arrays = {name: getattr(self, name)[..., keep] for name in ("points", "mass", "island", "failed")}
        return replace(self, segments=None, **arrays)

    def by_island(self) -> np.ndarray:
        return np.array([ISLANDS * np.bincount(self.island, row * self.mass, ISLANDS) for row in self.failed])

    def estimate(self) -> Estimate:
        return pooled_estimate([self])


def merged(walks: list[Walk]) -> list[Walk]:
    """Samples as one, each counting by its failures; an empty list if they have none."""
    if not (walks := [walk for walk in walks if walk.found]):
        return []
    total = sum(len(walk.mass) for walk in walks)
    return [Walk.joined([replace(walk, mass=walk.mass * len(walk.mass) / total) for walk in walks])]


def pooled_estimate(walks: list[Walk]) -> Estimate:
    """The estimate from runs of the same search, weighted by their sizes."""
    shares = np.array([walk.size for walk in walks]) / sum(walk.size for walk in walks)
    islands = sum(share * walk.by_island() for share, walk in zip(shares, walks, strict=True))
    pf = np.mean(islands, axis=1)
    with np.errstate(all="ignore"):
        cov = np.std(islands, axis=1, ddof=1) / np.sqrt(ISLANDS) / pf
    cov = np.fmax(cov, np.linalg.norm(shares * [walk.least_cov for walk in walks]))
    if walks[0].segments is not None:
        parts = [FailureSums.of(w.failed, s * w.mass, w.segments) for s, w in zip(shares, walks, strict=True)]
        cov = np.fmax(cov, sum(parts[1:], parts[0]).cov if all(t.n for t in parts) else cov)
    estimate = Estimate.from_cov(pf, cov, float(special.stdtrit(ISLANDS - 1, 0.975)))
    estimate.put(pf <= 0, Estimate.from_bound(np.array([min(walk.reach for walk in walks)])))
    return estimate


class Population:
    """Points spread over a region, by island, and each island's estimate of the region's probability."""

    def __init__(self, walker: Walker, size: int, rng: np.random.Generator) -> None:
        self.walker, self.rng = walker, rng
        self.seeds = max(size // (ISLANDS * CHAIN), 1)
        self.each = self.seeds * CHAIN
        self.size = ISLANDS * self.each
        self.points = walker.start(self.each, rng)
        self.probability = np.ones(ISLANDS)
        self.least_variance, self.repetition = 0.0, 1.0
        self.angle = 0.8

    def shares(self, inside: np.ndarray) -> np.ndarray:
        return inside.reshape(ISLANDS, -1).mean(axis=1)

    def narrow(self, values: np.ndarray, threshold: float, function: Callable) -> np.ndarray:
        """Keep the points with values <= threshold, grow chains from them, and return the new values."""
        inside = values <= threshold
        self.probability = self.probability * self.shares(inside)
        self.least_variance += self.repetition * (1 - inside.mean()) / inside.sum()
        self.repetition = 1 + (REPETITION - 1) / self.walker.moves
        members, counts = np.flatnonzero(inside), inside.reshape(ISLANDS, -1).sum(axis=1)
        # An island that died out keeps probability 0; it borrows points only to keep the arrays whole.
        first = np.where(counts > 0, np.cumsum(counts) - counts, 0)[:, None]
        spacing = (np.arange(self.seeds) + self.rng.random((ISLANDS, self.seeds))) / self.seeds
        chosen = members[(first + spacing * np.maximum(counts, 1)[:, None]).astype(int).ravel()]
        x, value, moves = self.points[:, chosen], values[chosen], self.walker.moves
        points = np.empty((len(x), ISLANDS, CHAIN, self.seeds))
        new_values = np.empty((ISLANDS, CHAIN, self.seeds))
        # Steps of mixed lengths serve regions of different widths at once.
        lengths = np.exp(0.5 * self.rng.standard_normal((CHAIN * moves, len(value))))
        for step in range(CHAIN * moves):
            proposal = self.walker.propose(x, np.minimum(self.angle * lengths[step], np.pi / 2), self.rng)
            proposed = function(proposal)
            accepted = proposed <= threshold
            x, value = np.where(accepted, proposal, x), np.where(accepted, proposed, value)
            points[:, :, step // moves] = x.reshape(len(x), ISLANDS, self.seeds)
            new_values[:, step // moves] = value.reshape(ISLANDS, self.seeds)
            self.angle = min(self.angle * np.exp(np.count_nonzero(accepted) / len(value) - ACCEPTANCE), 1.5)
        self.points = points.reshape(len(x), self.size)
        return new_values.ravel()

    def result(self, inside: np.ndarray, reach: float) -> Walk:
        """The walk whose failed points are those ``inside``."""
        island = np.repeat(np.arange(ISLANDS), self.each)
        inside = inside & (self.probability[island] > 0)
        points, island = self.points[:, inside], island[inside]
        state = self.walker.state
        failed = np.ones((state.entries, len(island)), bool)
        if state.entries > 1 and inside.any():
            failed = self.walker.g(points) <= 0
        least = np.sqrt(self.least_variance + self.repetition * (1 - inside.mean()) / max(inside.sum(), 1))
        mass = self.probability[island] / self.size
        return Walk(
            points, mass, island, failed, self.walker.segments(points), min(reach, 1.0), least, self.size
        )

    def upper_probability(self) -> float:
        """A cautious limit to the probability of the present region."""
        mean = self.probability.mean()
        cov = self.probability.std(ddof=1) / np.sqrt(ISLANDS) / mean if mean > 0 else np.inf
        return float(mean * np.exp(3 * max(cov, np.sqrt(self.least_variance)))) if mean > 0 else 1.0


def subset_walk(walker: Walker, margin: Margin, size: int, floor: float, rng: np.random.Generator) -> Walk:
    """Follow the margin down level by level, until failure, the probability ``floor`` or the budget."""
    population = Population(walker, size, rng)

    def function(x: np.ndarray) -> np.ndarray:
        return margin(walker.g(x))

    values, stalls, reach = function(population.points), 0, 1.0
    rank = int(LEVEL_PROBABILITY * population.size)
    while (threshold := np.partition(values, rank)[rank]) > 0:
        if np.mean(values <= threshold) > 0.9 and (lower := values[values < threshold]).size:
            threshold = max(lower.max(), 0.0)  # step off a plateau
        stalls = stalls + 1 if np.all(values <= threshold) else 0
        if stalls > 2 or reach <= floor or walker.remaining < (1 + walker.moves) * population.size:
            break
        values = population.narrow(values, threshold, function)
        reach = min(reach, population.upper_probability())
    return population.result(values <= 0, reach)
