"""Plain Monte Carlo."""

from functools import reduce
from operator import add

import numpy as np

from kaburi.inference.graph.parallel import normals
from kaburi.inference.pf.estimates import Estimate, Tally
from kaburi.inference.pf.limit_state import LimitState, PooledLimitState
from kaburi.inference.pf.sampling.subset import Walk

MARGIN = 0.9  # aim below the target, so that one more batch is usually the last


def draw(state: LimitState, n: int, rng: np.random.Generator) -> Tally:
    def task(rng: np.random.Generator, count: int) -> Tally:
        u = normals(rng, (state.dimension, count))
        return Tally.of(state.uncounted(u) <= 0, None, state.segments(u))

    return reduce(add, state.blocks(n, rng, task))


def draw_and_keep(state: LimitState, n: int, rng: np.random.Generator) -> tuple[Tally, Walk]:
    """As ``draw``, with some of the failed points."""

    def task(rng: np.random.Generator, count: int) -> tuple[Tally, Walk]:
        u = normals(rng, (state.dimension, count))
        failed = state.uncounted(u) <= 0
        return Tally.of(failed, None, state.segments(u)), Walk.thinned(u, np.full(count, 1 / n), failed, rng)

    tallies, walks = zip(*state.blocks(n, rng, task), strict=True)
    return reduce(add, tallies), Walk.joined(walks)


def summarise(state: LimitState, tally: Tally) -> Estimate:
    if isinstance(state, PooledLimitState) and state.dimension == 1:
        return tally.binomial(state.size / 4)  # nothing is fresh, and the draws are autocorrelated
    return tally.binomial()


def draws_needed(tally: Tally, target_cov: float, min_pf: float | None) -> np.ndarray:
    """For each entry, how many draws in all would settle it; infinite if there is no telling."""
    pf = tally.pf
    with np.errstate(all="ignore"):
        to_resolve = (1 - pf) / (pf * (MARGIN * target_cov) ** 2)
        to_bound = np.where(pf > 0, 6 * pf / np.maximum((min_pf or 0) - pf, 0) ** 2, 0)
        to_bound = np.maximum(to_bound, 3.01 / np.float64(min_pf or 0))
    return np.minimum(to_resolve, to_bound)


def unsettled(state: LimitState, tally: Tally, target_cov: float, min_pf: float | None) -> np.ndarray:
    """Where more draws would help."""

    # The posterior's own draws set a floor to the error, which there is no use in chasing.
    at_floor = tally.sampling_cov <= np.minimum(target_cov, 0.4 * tally.cov)
    return ~(summarise(state, tally).settled(target_cov, min_pf) | at_floor)


def extend(
    state: LimitState,
    tally: Tally,
    rng: np.random.Generator,
    target_cov: float,
    min_pf: float | None,
    limit: int,
) -> Tally:
    """Add draws until every entry is settled or there are ``limit`` in all."""
    while (
        tally.n < limit and state.remaining and (open_ := unsettled(state, tally, target_cov, min_pf)).any()
    ):
        wanted = np.clip(draws_needed(tally, target_cov, min_pf)[open_].max(), 1.3 * tally.n, 16 * tally.n)
        tally += draw(state, int(min(wanted - tally.n + 1, limit - tally.n, state.remaining)), rng)
    return tally


def monte_carlo(
    state: LimitState, rng: np.random.Generator, target_cov: float, min_pf: float | None
) -> Estimate:
    tally = extend(state, draw(state, min(4096, state.remaining), rng), rng, target_cov, min_pf, state.budget)
    state.log.append(f"Monte Carlo: {tally.n:,} draws.")
    return summarise(state, tally)
