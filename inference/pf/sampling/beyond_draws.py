"""Failure probabilities given data, where the posterior's own draws are too few."""

import numpy as np

from kaburi.inference.pf.estimates import Estimate
from kaburi.inference.pf.limit_state import PooledLimitState
from kaburi.inference.pf.sampling.adaptive import LEAST_BOUND, Estimation
from kaburi.inference.pf.sampling.posterior_tail import PosteriorWalker
from kaburi.inference.pf.sampling.subset import subset_walk

TAIL_WORK = 2e10  # array elements
TAIL_WORK_WITH_FLOOR = 2e9  # a curve for a report should not keep its reader waiting
LEAST_RUN = 6000  # evaluations
RARE = 5e-3  # below this, a way to fail could be absent from a few thousand draws and still matter


def beyond_the_draws(run: Estimation) -> None:
    """Improve, or check, the entries for which the posterior's draws may be too few."""
    state, estimate = run.state, run.estimate
    assert isinstance(state, PooledLimitState)
    target, min_pf = run.target, run.min_pf
    entries = np.flatnonzero(~estimate.settled(target, min_pf) | (estimate.pf < RARE))
    if not len(entries):
        return
    walker = PosteriorWalker(state, TAIL_WORK_WITH_FLOOR if min_pf else TAIL_WORK, thorough=not min_pf)
    if state.entries > 1 and walker.remaining < 1e5:
        # Too dear to improve on the draws: spend it on the entries of which they say least.
        entries = entries[estimate.bounded[entries] | (estimate.cov[entries] > 0.3)]
    while len(entries) and walker.remaining >= LEAST_RUN:
        margin = run.margin(entries)
        pilot = subset_walk(walker, margin, run.size(walker, 2048, 12), run.floor, run.rng)
        if not pilot.found:
            _bound(run, entries, max(pilot.reach, min(LEAST_BOUND, min_pf or 1)))
            return
        if (pilot.estimate().upper[entries] <= (min_pf or 0)).all() and (
            estimate.upper[entries] <= min_pf
        ).all():
            # These are settled either way, but their limit must allow for what the tails showed.
            estimate.upper[entries] = np.maximum(estimate.upper, pilot.estimate().upper)[entries]
            estimate.pf[estimate.bounded] = estimate.upper[estimate.bounded]
            state.log.append(
                f"Chains run into the posterior's tails confirmed that {len(entries)} are small."
            )
            return
        fair = run.fair(entries, [pilot], 0.25)
        run.evidence.append(pilot.estimate())
        old, new = estimate.take(fair), pilot.estimate().take(fair)
        agreed = old.settled(target, min_pf) & ~old.conflicts(new, 3) & (~old.bounded | (new.pf <= old.pf))
        if not agreed.all():
            redone = fair[~agreed]
            _merge(run, redone, run.refine(subset_walk, walker, margin, pilot, redone).take(redone))
        state.log.append(
            f"Chains run into the posterior's tails confirmed {agreed.sum()} and redid {(~agreed).sum()}."
        )
        entries = np.setdiff1d(entries, fair)
    unchecked = entries[estimate.bounded[entries] | (estimate.cov[entries] > 0.3)]
    if len(unchecked):
        state.log.append(
            f"{len(unchecked)} rest on the posterior's draws alone: the budget ran out before its tails."
        )
        if not min_pf:
            estimate.trusted[unchecked] = False


def _bound(run: Estimation, entries: np.ndarray, bound: float) -> None:
    state, estimate = run.state, run.estimate
    assert isinstance(state, PooledLimitState)
    state.log.append(f"Chains run into the posterior's tails found no failure down to {bound:.2g}.")
    bounded = entries[estimate.bounded[entries]]
    if run.min_pf and bound > run.min_pf and state.dimension > 1:
        state.log.append(f"The budget ran out there, so {len(bounded)} bounds rest on the posterior's draws.")
        return
    unseen = 3 / (state.size / 4)  # the most that autocorrelated draws could all have missed
    estimate.put(bounded, Estimate.from_bound(np.minimum(bound, estimate.pf[bounded] + unseen)))


def _merge(run: Estimation, entries: np.ndarray, new: Estimate) -> None:
    """Prefer the more precise. The draws can only miss failure, so a higher value from the tails wins."""
    old = run.estimate.take(entries)
    apart = old.conflicts(new) | old.bounded | (new.lower > old.upper)
    higher = ~new.bounded & apart & (old.bounded | (new.pf > old.pf))
    lower = ~higher & ~old.bounded & old.conflicts(new)
    if lower.any():
        run.state.warnings.append(
            "The posterior's draws fail more often than the chains run on from them: the interval "
            "spans both. Take more draws in update."
        )
    better = higher | (~lower & (new.cov < old.cov))
    old.put(lower, old.widened(new).take(lower))
    old.put(better, new.take(better))
    run.estimate.put(entries, old)
    if better.any():
        run.methods.append("subset")
