"""Adaptive importance sampling, from the failed points that the searches found."""

from functools import reduce
from operator import add

import numpy as np

from kaburi.inference.pf.estimates import FailureSums
from kaburi.inference.pf.form.design_points import distinct, nearest_points
from kaburi.inference.pf.form.gradients import Gradient
from kaburi.inference.pf.limit_state import LimitState
from kaburi.inference.pf.sampling.mixture import FEW_DIMENSIONS, MAX_REGIONS, Mixture, fit_mixture
from kaburi.inference.pf.sampling.subset import CHAIN, Walk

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


def _at_design_points(state: LimitState, seeds: np.ndarray, entries: np.ndarray) -> list[Mixture]:
    """A mixture centred on the design points near some of the seeds, if gradients can find any."""
    if (
        state.pooled
        or state.stand_in
        or state.remaining < 20_000
        or not all(slot.smooth for slot in state.bound.slots.values())
    ):
        return []
    if (gradient := Gradient(state, "Importance sampling")).exact is None:
        return []
    starts = seeds[:, :: seeds.shape[1] // 24 + 1]
    with state.nan_allowed():
        ends = nearest_points(gradient, starts, entries[state(starts)[entries].argmin(axis=0)])
    distances = np.where(ends.converged, (ends.u**2).sum(axis=0), np.inf)
    order = distances.argsort()
    points = ends.u[:, order[distinct(ends.u, distances)[order]]]
    count = points.shape[1]
    return [Mixture(points, np.ones(count), np.full(count, 1 / count))] if count else []


def _second_moment(mixture: Mixture, walks: list[Walk]) -> float:
    """Of the weighted failure indicator, judged on points that no fit has seen."""
    return sum(w.mass[w.island % 2 == 1] @ mixture.weights(w.points[:, w.island % 2 == 1]) for w in walks)


def adapt(
    state: LimitState, walks: list[Walk], held_out: int, entries: np.ndarray, rng: np.random.Generator
) -> tuple[Mixture, float] | None:
    """A mixture for the failure of any of ``entries``, and the squared cov of one draw from it."""
    seeds, seed_weights = _seeds(walks, held_out)
    if not len(seed_weights):
        return None
    independent, regions = max(len(seed_weights) / CHAIN, 1), MAX_REGIONS
    mixture = fit_mixture(seeds, seed_weights, independent)
    if state.dimension > FEW_DIMENSIONS:  # where fitted centres are noisy, and simpler can be better
        single = fit_mixture(seeds, seed_weights, independent / 2, regions=1)
        candidates = [mixture, single, *_at_design_points(state, seeds, entries)]
        mixture = min(candidates, key=lambda candidate: _second_moment(candidate, walks[-held_out:]))
        regions = MAX_REGIONS if len(mixture.shares) > 1 or state.dimension < 100 else 1
    best = mixture, np.inf
    for _ in range(REFITS + 1):
        # The worse the mixture, the more a good refit is worth and the more draws it takes.
        wanted = min(40 * state.dimension, 4 * PILOT) if np.isinf(best[1]) else min(80 * best[1], 12 * PILOT)
        n = int(min(max(PILOT, wanted), state.remaining // 4))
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
        if spread < 1.5 * before:  # the later figure comes from more draws, and a small pilot flatters
            best = mixture, spread
        if spread < 25 or effective < 3 or (spread > 0.8 * before and effective > 100):
            break
        trust = min(effective / (effective + independent / 2), 0.8)
        mixture = fit_mixture(
            np.hstack([u, seeds]),
            np.append(trust * weights, (1 - trust) * seed_weights),
            effective + independent / 2,
            regions,
        )
    return best


def draw_weighted(
    state: LimitState, mixture: Mixture, n: int, rng: np.random.Generator
) -> tuple[FailureSums, float, Walk]:
    """n draws from the mixture: their sums, the probability of a NaN in g, and some that failed."""

    def task(rng: np.random.Generator, count: int) -> tuple[FailureSums, float, Walk]:
        u = mixture.draw(count, rng)
        g = state.uncounted(u)
        unsafe = ~(g > 0).all(axis=0)
        u, g = u[:, unsafe], g[:, unsafe]
        weights, failed = mixture.weights(u), ~(g > 0)
        sums = FailureSums.of(failed, weights, state.segments(u))
        sums.n = count
        undefined = float(weights @ np.isnan(g).any(axis=0))
        return sums, undefined, Walk.thinned(u, weights / n, failed, rng)

    with state.nan_allowed():
        parts, undefined, walks = zip(*state.blocks(n, rng, task), strict=True)
    return reduce(add, parts), sum(undefined) / n, Walk.joined(walks)


def out_of_reach(mixture: Mixture, walks: list[Walk], sums: FailureSums) -> np.ndarray:
    """For each entry, the share of its Pf that held-out points place where the mixture hardly samples."""
    worst = np.zeros(len(sums.total))
    for walk in walks:
        held = walk.island % 2 == 1
        # One draw at such a point would have made up a fifth of the whole estimate.
        missed = walk.failed[:, held] & (mixture.weights(walk.points[:, held]) > 0.2 * sums.total[:, None])
        worst = np.maximum(worst, 2 * missed @ walk.mass[held])
    return worst / np.maximum(sums.pf, 1e-300)
