"""Simulation: rare entries by importance sampling, checked by two searches that may replace it."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kaburi.inference.pf.estimates import Estimate
from kaburi.inference.pf.limit_state import BudgetSpentError, LimitState, PooledLimitState
from kaburi.inference.pf.sampling.adaptive import ALLOWANCE, SEARCH_EVALUATIONS, Estimation, largest
from kaburi.inference.pf.sampling.beyond_draws import beyond_the_draws
from kaburi.inference.pf.sampling.importance import adapt, draw_weighted, out_of_reach
from kaburi.inference.pf.sampling.mixture import FEW_DIMENSIONS
from kaburi.inference.pf.sampling.monte_carlo import monte_carlo
from kaburi.inference.pf.sampling.scaled_search import scaled_walk
from kaburi.inference.pf.sampling.subset import Walk, Walker, merged, subset_walk

MAX_MISSED = 0.4  # of the target cov: the share of Pf that may lie out of the mixture's reach
POPULATIONS = (1536, 6144)
MANY_REGIONS = 12  # where a small search finds this many, it has probably missed some


@dataclass
class Simulated:
    estimate: Estimate
    methods: str
    shifts: np.ndarray  # of the normals, towards failure
    state: LimitState  # on which more may be worked out: the limit state, or a stand-in for it


def simulate(
    state: LimitState, method: str, rng: np.random.Generator, target_cov: float, min_pf: float | None
) -> Simulated:
    """By ``auto``, ``mc``, ``importance`` or ``subset``."""
    if isinstance(state, PooledLimitState) and state.budget > 20 * state.size:
        state.sort_by_risk(rng.standard_normal((state.dimension - 1, 2)), np.arange(state.entries))
    if method == "mc":
        estimate = monte_carlo(state, rng, target_cov, min_pf)
        if state.pooled and estimate.bounded.any():
            state.warnings.append(
                "The bound leaves out the posterior's tails beyond its draws: use method='auto'."
            )
        return Simulated(estimate, "mc", np.empty(0), state)
    run, walker = Estimation(state, rng, target_cov / ALLOWANCE, min_pf), Walker(state)
    with suppress(BudgetSpentError):
        entries = (
            run.monte_carlo()
            if method == "auto"
            else np.flatnonzero(~run.estimate.settled(run.target, min_pf))
        )
        if state.pooled and (method == "subset" or state.dimension == 1):
            entries = entries[:0]  # left to the chains that run on from the draws
        while len(entries) and state.remaining >= 1000:
            if method == "subset":
                entries = run.by_search(entries, walker)
            else:
                entries = by_importance(run, entries, fall_back=method == "auto")
        if state.pooled:
            beyond_the_draws(run)
    estimate = run.audited()
    estimate.put(resolved := estimate.upper > (min_pf or 0), estimate.stretched(ALLOWANCE).take(resolved))
    shifts = np.hstack(run.shifts) if run.shifts else np.empty(0)
    return Simulated(estimate, ", ".join(dict.fromkeys(run.methods or ["mc"])), shifts, state)


def by_importance(run: Estimation, entries: np.ndarray, fall_back: bool = True) -> np.ndarray:
    """Settle some of the entries, and return those left for another round."""
    state, walker, margin = run.state, Walker(run.state), run.margin(entries)
    walks: list[Walk] = []
    # A search for one rare entry can lose a region that was plain to see while sampling its neighbours.
    earlier, seen = merged([walk.only(entries) for walk in run.earlier]), len(run.earlier)
    for wanted in POPULATIONS:
        size = run.size(walker, wanted, 80)
        fresh = [subset_walk(walker, margin, size, run.floor, run.rng)]
        if (
            isinstance(state, PooledLimitState)
            and fresh[0].found
            and not (run.shifts or run.earlier or walks)
        ):
            # The order of the draws should suit the spots that fail, which are only now known.
            state.sort_by_risk(fresh[0].points[:-1, :: len(fresh[0].mass) // 4 + 1], entries)
            fresh = [subset_walk(walker, margin, size, run.floor, run.rng)]
        if walker.remaining >= 1000:
            fresh.append(scaled_walk(walker, margin, size * 2 // 3, run.floor, run.rng))
        found = [walk for walk in fresh + earlier if walk.found]
        state.log.append(f"Search for {_count(entries)}: {_findings(fresh)}.")
        if not found:
            return run.nothing_found(entries, fresh[0])
        walks += found
        checks = [walk.estimate() for walk in found]
        run.evidence += checks
        fair = run.fair(entries, found)
        if run.min_pf and np.all([check.upper[entries] <= run.min_pf for check in checks]):
            run.accept(entries, max(checks, key=lambda check: check.pf[entries].max()), "subset")
            return entries[:0]
        outcome = _sample(run, walks, found, entries, fair, fall_back)
        if outcome is None:
            break
        estimate, missed, precise = outcome
        low = np.any([estimate.conflicts(c) & (c.pf > estimate.pf) & ~c.bounded for c in checks], axis=0)
        doubtful = low | (missed > MAX_MISSED * run.target)
        doubtful &= low | (estimate.upper * (1 + 3 * missed) > (run.min_pf or 0))
        crowded = wanted == POPULATIONS[0] and len(entries) == 1 and run.shifts[-1].shape[1] > MANY_REGIONS
        if crowded and state.remaining > 10 * SEARCH_EVALUATIONS:
            state.log.append("With so many regions, a larger search is needed.")
            walks += merged([walk.only(entries) for walk in run.earlier[seen:]])
            continue
        if len(done := fair[(precise & ~doubtful)[fair]]):
            run.accept(done, estimate, "importance")
            return np.setdiff1d(entries, done)
        precise = precise[fair].any()
        state.log.append(
            "Its error is too large." if not precise else "It misses failures that the searches found."
        )
        if not precise and state.dimension > FEW_DIMENSIONS:
            break
        walks += merged([walk.only(entries) for walk in run.earlier[seen:]])  # it has found regions too
    if not fall_back and outcome is not None:
        for check in checks:
            estimate.put(doubtful, estimate.widened(check).take(doubtful))
        run.accept(fair, estimate, "importance")
        return np.setdiff1d(entries, fair)
    return run.by_search(
        entries, walker, fresh, earlier + merged([w.only(entries) for w in run.earlier[seen:]])
    )


def _sample(
    run: Estimation,
    walks: list[Walk],
    fresh: list[Walk],
    entries: np.ndarray,
    fair: np.ndarray,
    fall_back: bool,
) -> tuple[Estimate, np.ndarray, np.ndarray] | None:
    """Importance sampling: its estimate, the share it may miss, and where it reached the target."""
    state = run.state
    if (adapted := adapt(state, walks, len(fresh), entries, run.rng)) is None:
        return None
    mixture, spread = adapted
    run.shifts.append(mixture.centres)
    # Past some 1000 draws for each useful one, a search is the cheaper way, and the safer.
    limit = int(min(state.remaining / 3, 1000 / run.aim**2) if fall_back else state.remaining)
    if limit < 100 or (fall_back and spread / run.target**2 > limit):
        state.log.append("Importance sampling would be too wasteful here.")
        return None
    sums, n, undefined = None, max(1.2 * min(spread, 1000) / run.aim**2, 2000), 0.0
    while True:
        batch, share, met = draw_weighted(
            state, mixture, int(min(n, limit - (sums.n if sums else 0))), run.rng
        )
        sums, undefined = batch if sums is None else sums + batch, max(undefined, share)
        run.earlier.append(met)
        estimate, cov = sums.estimate(), sums.sampling_cov
        enough = (cov <= 0.4 * sums.cov) & (cov <= 2 * run.target)  # the posterior's draws set the error
        enough |= (estimate.upper <= (run.min_pf or 0) / ALLOWANCE) & (cov < 0.4)
        open_ = fair[~(enough | (sums.cov <= run.aim))[fair]]
        if not len(open_) or sums.n >= limit:
            break
        more = sums.n * np.maximum(1.2 * (cov[open_] / run.aim) ** 2 - 1, 0.5)
        if not (more < SEARCH_EVALUATIONS).any() and (enough | (cov <= run.target))[fair].any():
            break  # the rest are better served by a round of their own
        n = min(
            more[more < SEARCH_EVALUATIONS].max() if (more < SEARCH_EVALUATIONS).any() else more.min(),
            4 * sums.n,
        )
    run.evidence.append(estimate)
    state.check_undefined(undefined, sums.pf[fair].min())
    state.log.append(
        f"Importance sampling: {sums.n:,} draws from {len(mixture.shares)} Gaussians gave "
        f"{largest(estimate, fair)}."
    )
    return (
        estimate,
        out_of_reach(mixture, fresh, sums),
        enough | (cov <= run.target),
    )


def _count(entries: np.ndarray) -> str:
    return "1 entry" if len(entries) == 1 else f"{len(entries)} entries"


def _findings(walks: list[Walk]) -> str:
    return ", ".join(
        f"{name} found {walk.mass.sum():.2g}" if walk.found else f"{name} found no failure"
        for name, walk in zip(("subset simulation", "the scaled search"), walks, strict=False)
    )
