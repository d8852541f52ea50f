"""Adaptive importance sampling, from the failed points that the searches found."""

from functools import reduce
from operator import add

import numpy as np

from kaburi.inference.estimates import Tally
from kaburi.inference.limit_state import LimitState
from kaburi.inference.mixture import Mixture, fit_mixture
from kaburi.inference.subset import CHAIN, Walk

PILOT = 2048
REFITS = 3
MAX_FITTED = 3000


def _seeds(walks: list[Walk], held_out: int) -> tuple[np.ndarray, np.ndarray]:
    """Points to fit. Of the last ``held_out`` walks the odd islands are kept back, to test the fit."""
    kept = [(w.island % 2 == 0) | (i < len(walks) - held_out) for i, w in enumerate(walks)]
    points = np.hstack([walk.points[:, keep] for walk, keep in zip(walks, kept, strict=True)])
    mass = np.concatenate([walk.mass[keep] for walk, keep in zip(walks, kept, strict=True)])
    step = 1 + len(mass) // MAX_FITTED
    points, mass = points[:, ::step], mass[::step]
    # A search that found little probability may still have found the only way into a region.
    return points, 0.7 * mass / mass.sum() + 0.3 / len(mass) if len(mass) else mass


def adapt(
    state: LimitState, walks: list[Walk], held_out: int, entries: np.ndarray, rng: np.random.Generator
) -> tuple[Mixture, float] | None:
    """A mixture for the failure of any of ``entries``, and the squared cov of one draw from it."""
    seeds, seed_weights = _seeds(walks, held_out)
    if not len(seed_weights):
        return None
    mixture = fit_mixture(seeds, seed_weights, max(len(seed_weights) / CHAIN, 1))
    best = mixture, np.inf
    for _ in range(REFITS + 1):
        n = min(max(PILOT, min(40 * state.dimension, 4 * PILOT)), state.remaining // 4)
        if n < 50:
            break
        u = mixture.draw(n, rng)
        with state.nan_allowed():
            u = u[:, (state(u)[entries] <= 0).any(axis=0)]
        if u.shape[1] < 5:
            break
        weights = mixture.weights(u)
        weights /= weights.sum()
        effective = 1 / (weights @ weights)
        spread, before = n / effective - 1, best[1]
        if spread < before:
            best = mixture, spread
        if spread < 25 or spread > 0.8 * before or effective < 10:
            break
        trust = min(effective / (effective + len(seed_weights) / CHAIN), 0.8)
        mixture = fit_mixture(
            np.hstack([u, seeds]),
            np.append(trust * weights, (1 - trust) * seed_weights),
            effective + len(seed_weights) / CHAIN,
        )
    return best


def draw_weighted(
    state: LimitState, mixture: Mixture, n: int, rng: np.random.Generator
) -> tuple[Tally, float]:
    """The tally of n draws from the mixture, and the probability that they give to a NaN in g."""

    def task(rng: np.random.Generator, count: int) -> tuple[Tally, float]:
        u = mixture.draw(count, rng)
        g = state.uncounted(u)
        unsafe = ~(g > 0).all(axis=0)
        u, g = u[:, unsafe], g[:, unsafe]
        weights = mixture.weights(u)
        tally = Tally.of(~(g > 0), weights, state.segments(u))
        tally.n = count
        return tally, float(weights @ np.isnan(g).any(axis=0))

    with state.nan_allowed():
        tallies, undefined = zip(*state.blocks(n, rng, task), strict=True)
    return reduce(add, tallies), sum(undefined) / n


def out_of_reach(mixture: Mixture, walks: list[Walk], tally: Tally) -> np.ndarray:
    """For each entry, the share of its Pf that held-out points place where the mixture hardly samples."""
    worst = np.zeros(len(tally.total))
    for walk in walks:
        held = walk.island % 2 == 1
        # One draw at such a point would have made up a fifth of the whole estimate.
        missed = walk.failed[:, held] & (mixture.weights(walk.points[:, held]) > 0.2 * tally.total[:, None])
        worst = np.maximum(worst, 2 * missed @ walk.mass[held])
    return worst / np.maximum(tally.pf, 1e-300)
