"""Plain Monte Carlo."""

from functools import reduce
from operator import add

import numpy as np

from kaburi.inference.pf.estimates import Estimate, FailureSums
from kaburi.inference.pf.limit_state import LimitState, PooledLimitState
from kaburi.inference.pf.sampling.subset import Walk

MARGIN = 0.9  # aim below the target, so that one more batch is usually the last


def draw(state: LimitState, n: int, rng: np.random.Generator) -> FailureSums:
    def task(rng: np.random.Generator, count: int) -> FailureSums:
        u = rng.standard_normal((state.dimension, count))
        return FailureSums.of(state.uncounted(u) <= 0, None, state.segments(u))

    return reduce(add, state.blocks(n, rng, task))


def draw_and_keep(state: LimitState, n: int, rng: np.random.Generator) -> tuple[FailureSums, Walk]:
    """As ``draw``, with some of the failed points."""

    def task(rng: np.random.Generator, count: int) -> tuple[FailureSums, Walk]:
        u = rng.standard_normal((state.dimension, count))
        failed = state.uncounted(u) <= 0
        return FailureSums.of(failed, None, state.segments(u)), Walk.thinned(
            u, np.full(count, 1 / n), failed, rng
        )

    parts, walks = zip(*state.blocks(n, rng, task), strict=True)
    return reduce(add, parts), Walk.joined(walks)


def summarise(state: LimitState, sums: FailureSums) -> Estimate:
    if isinstance(state, PooledLimitState) and state.dimension == 1:
        return sums.binomial(state.size / 4)  # nothing is fresh, and the draws are autocorrelated
    return sums.binomial()


def draws_needed(sums: FailureSums, target_cov: float, min_pf: float | None) -> np.ndarray:
    """For each entry, how many draws in all would settle it; infinite if there is no telling."""
    pf = sums.pf
    with np.errstate(all="ignore"):
        to_resolve = (1 - pf) / (pf * (MARGIN * target_cov) ** 2)
        to_bound = np.where(pf > 0, 6 * pf / np.maximum((min_pf or 0) - pf, 0) ** 2, 0)
        to_bound = np.maximum(to_bound, 3.01 / np.float64(min_pf or 0))
    return np.minimum(to_resolve, to_bound)


def unsettled(state: LimitState, sums: FailureSums, target_cov: float, min_pf: float | None) -> np.ndarray:
    """Where more draws would help."""

    # The posterior's own draws set a floor to the error, which there is no use in chasing.
    at_floor = sums.sampling_cov <= np.minimum(target_cov, 0.4 * sums.cov)
    return ~(summarise(state, sums).settled(target_cov, min_pf) | at_floor)


def extend(
    state: LimitState,
    sums: FailureSums,
    rng: np.random.Generator,
    target_cov: float,
    min_pf: float | None,
    limit: int,
) -> FailureSums:
    """Add draws until every entry is settled or there are ``limit`` in all."""
    while sums.n < limit and state.remaining and (open_ := unsettled(state, sums, target_cov, min_pf)).any():
        wanted = np.clip(draws_needed(sums, target_cov, min_pf)[open_].max(), 1.3 * sums.n, 16 * sums.n)
        sums += draw(state, int(min(wanted - sums.n + 1, limit - sums.n, state.remaining)), rng)
    return sums


def monte_carlo(
    state: LimitState, rng: np.random.Generator, target_cov: float, min_pf: float | None
) -> Estimate:
    sums = extend(state, draw(state, min(4096, state.remaining), rng), rng, target_cov, min_pf, state.budget)
    state.log.append(f"Monte Carlo: {sums.n:,} draws.")
    return summarise(state, sums)
