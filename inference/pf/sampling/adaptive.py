"""The estimates so far for a limit state, the evidence for them, and the plain ways to improve them.

Rare entries are taken together: the event that any of them fails is searched for and sampled, those
that make up a fair part of it are settled, and the rest go round again.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from kaburi.inference.pf.estimates import Estimate, FailureSums
from kaburi.inference.pf.limit_state import LimitState, PooledLimitState
from kaburi.inference.pf.sampling import monte_carlo as plain
from kaburi.inference.pf.sampling.scaled_search import scaled_walk
from kaburi.inference.pf.sampling.subset import Margin, Walk, Walker, pooled_estimate, subset_walk

DEEPEST = 1e-30  # searches stop here
LEAST_BOUND = 1e-12  # a search that finds nothing is not believed beyond this
FAIR_PART = 1 / 20
POOR_MIXING = 2.3  # times the least possible error; about 1.4 is usual
# An adaptive method picks its route, and when to stop, from the draws that it reports, so its error
# is stated this much higher than they suggest.
ALLOWANCE = 1.1
SEARCH_EVALUATIONS = 80_000  # that a fresh search and fit take, roughly
SEARCH_OVERHEAD, DRAW_OVERHEAD = 1.5e7, 10  # array elements, besides the evaluations
Search = Callable[[Walker, Margin, int, float, np.random.Generator], Walk]


def draws_as_dear_as_a_search(cost: int) -> float:
    return SEARCH_EVALUATIONS + SEARCH_OVERHEAD / (cost + DRAW_OVERHEAD)


class Estimation:
    """The estimates so far for one limit state, and the steps that improve them."""

    def __init__(
        self, state: LimitState, rng: np.random.Generator, target_cov: float, min_pf: float | None
    ) -> None:
        self.state, self.rng, self.target, self.min_pf = state, rng, target_cov, min_pf
        self.floor = min_pf / 2 if min_pf else DEEPEST
        # Where draws cost next to nothing, a margin below the target is worth having.
        self.aim = target_cov * (0.8 if state.cost * state.entries < 5000 else 1.0)
        self.shifts: list[np.ndarray] = []
        self.methods: list[str] = []
        self.evidence: list[Estimate] = []  # every estimate made on the way, for all entries
        self.earlier: list[Walk] = []  # failures met on the way to other entries
        u = rng.standard_normal(
            (state.dimension, max(min(2048, state.budget // 8, 2**22 // state.entries), 1))
        )
        g = state(u)
        self.sums = FailureSums.of(g <= 0, None, state.segments(u))
        self.estimate = plain.summarise(state, self.sums)
        self.units = np.ones(1)
        if state.entries > 1:  # so that entries in different units can be searched together
            typical = np.median(np.abs(g[:, :256]), axis=1)
            self.units = np.where(np.isfinite(typical) & (typical > 0), typical, 1.0)

    def monte_carlo(self) -> np.ndarray:
        """Settle by plain draws what is cheaper so than by a search, and return the entries left."""
        state = self.state
        limit = min(draws_as_dear_as_a_search(state.cost), state.budget / 2)
        while (open_ := plain.unsettled(state, self.sums, self.aim, self.min_pf)).any():
            sums = self.sums
            needed = plain.draws_needed(sums.with_one_more_failure(), self.aim, None)
            needed = np.minimum(needed, plain.draws_needed(sums, self.aim, self.min_pf))[open_]
            if sums.n >= limit or not (needed <= limit).any():
                break
            wanted = np.clip(needed[needed <= limit].max(), 1.3 * sums.n, 16 * sums.n)
            n = int(min(wanted, limit) - sums.n) + 1
            if state.entries == 1:
                self.sums += plain.draw(state, n, self.rng)
            else:
                batch, met = plain.draw_and_keep(state, n, self.rng)
                self.sums += batch
                self.earlier.append(met)
        self.estimate = plain.summarise(state, self.sums)
        left = np.flatnonzero(plain.unsettled(state, self.sums, self.target, self.min_pf))
        if len(left) < state.entries:
            self.methods.append("mc")
        state.log.append(
            f"Monte Carlo: {self.sums.n:,} draws settled {state.entries - len(left)} of {state.entries}."
        )
        return left

    def margin(self, entries: np.ndarray) -> Margin:
        if len(entries) == 1:
            return lambda g: g[entries[0]]
        units = self.units[entries, None]
        return lambda g: (g[entries] / units).min(axis=0)

    def size(self, walker: Walker, wanted: float, levels: float = 40) -> int:
        """A population that the budget and the memory allow."""
        return int(
            max(min(wanted, walker.remaining / levels, 1e7 / (walker.width + self.state.entries)), 128)
        )

    def by_search(
        self, entries: np.ndarray, walker: Walker, pilots: Sequence[Walk] = (), samples: Sequence[Walk] = ()
    ) -> np.ndarray:
        """Subset simulation, or the scaled search if that found more, at the size that the target needs."""
        margin, search = self.margin(entries), subset_walk
        pilots = pilots or [subset_walk(walker, margin, self.size(walker, 2048), self.floor, self.rng)]
        for sample in samples:
            estimate = sample.estimate()
            better = ~estimate.bounded & ~(self.estimate.cov < estimate.cov)
            seen = entries[better[entries]]
            estimate.trusted[:] = False  # it is a stand-in, from sampling that was turned down
            self.estimate.put(seen, estimate.take(seen))
        if not any(walk.found for walk in pilots):
            return self.nothing_found(entries, pilots[0])
        pilot, *others = pilots
        fair = self.fair(entries, pilots, FAIR_PART * 5)  # a small part would take a vast population
        if others and others[0].found:
            first, second = pilot.estimate(), others[0].estimate()
            if (
                not pilot.found
                or (first.conflicts(second, 2.5) & (second.pf > first.pf) & ~second.bounded)[fair].any()
            ):
                search, pilot, others = scaled_walk, others[0], [pilot]  # type: ignore[assignment]
        estimate = self.refine(search, walker, margin, pilot, fair)
        for other in (walk.estimate() for walk in others if walk.found):
            if (
                apart := estimate.conflicts(other) & ~other.bounded & np.isin(np.arange(len(other.pf)), fair)
            ).any():
                self.state.warnings.append(
                    f"Two searches disagree, {largest(estimate, apart)} against {largest(other, apart)}: "
                    "the interval spans both. Raise max_evaluations, or check with method='mc'."
                )
                estimate.put(apart, estimate.widened(other).take(apart))
        self.accept(fair, estimate, "subset")
        return np.setdiff1d(entries, fair)

    def refine(
        self, search: Search, walker: Walker, margin: Margin, pilot: Walk, fair: np.ndarray
    ) -> Estimate:
        """Repeat a search at larger sizes. The pilot counts only if there is no budget for more."""
        levels = 3 - np.log(pilot.mass.sum()) / 2
        levels *= 1.3 if search is subset_walk else 6
        walks, estimate = list[Walk](), pilot.estimate()
        while len(walks) < 12 and not (done := estimate.settled(self.target, self.min_pf)[fair]).all():
            have = sum(walk.size for walk in walks)
            worst = np.nan_to_num(estimate.cov[fair][~done], nan=1.0).max()
            wanted = min(
                (have or pilot.size) * (worst / (0.85 * self.target)) ** 2 - have,
                (200 if walks else 10) * pilot.size,
            )
            affordable = walker.remaining > 8 * walker.moves * levels * have
            # Chains that mix too slowly make the islands drift apart, which longer chains cure best.
            if (
                len(walks) == 1
                and walker.moves < 16
                and worst > max(POOR_MIXING * walks[0].least_cov, 2 * self.target)
                and affordable
            ):
                walker.moves, walks, wanted = 4 * walker.moves, [], have
            size = self.size(walker, max(wanted, have / 2, 2 * pilot.size), levels * walker.moves)
            if (
                size < pilot.size
                or not (walk := search(walker, margin, size, self.floor / 100, self.rng)).found
            ):
                break
            walks.append(walk)
            estimate = pooled_estimate(walks)
        walker.moves = 1
        self.evidence.append(estimate)
        name = "Subset simulation" if search is subset_walk else "The scaled search"
        points = sum(walk.size for walk in walks or [pilot])
        self.state.log.append(f"{name} with {points:,} points a level gave {largest(estimate, fair)}.")
        return estimate

    def fair(self, entries: np.ndarray, walks: Sequence[Walk], part: float = FAIR_PART) -> np.ndarray:
        """The entries that make up a fair part of what the searches found; never none."""
        mass = np.max([walk.failed[entries] @ walk.mass for walk in walks], axis=0)
        return entries[mass >= min(part * max(walk.mass.sum() for walk in walks), mass.max())]

    def audited(self) -> Estimate:
        """The estimates, widened wherever some other step saw clearly more failure than they allow."""
        # Among many comparisons some are far apart by chance: allow one false alarm in a thousand calls.
        comparisons = sum(np.count_nonzero(seen.cov > 0.1) for seen in self.evidence)
        sigmas = max(3.5, -float(special.ndtri(1e-3 / (1 + comparisons))))
        for seen in self.evidence:
            final = self.estimate
            more = ~seen.bounded & (seen.lower > 1.2 * final.upper) & (seen.lower > (self.min_pf or 0) / 2)
            # A rough estimate rests on 1 / cov² failures, and so few are Poisson, not lognormal.
            with np.errstate(all="ignore"):
                by_luck = special.gammainc(seen.cov**-2, final.pf / seen.pf / seen.cov**2)
            more &= ~(by_luck > special.ndtr(-sigmas))
            if (more := more & final.conflicts(seen, sigmas)).any():
                self.state.warnings.append(
                    f"One step saw {largest(seen, more)} where another gave {largest(final, more)}: the "
                    "interval spans both. Check with method='mc'."
                )
                final.put(more, seen.widened(final).take(more))
        return self.estimate

    def nothing_found(self, entries: np.ndarray, walk: Walk) -> np.ndarray:
        """Bound the entries by the depth that subset simulation reached, or by more plain draws."""
        state, bound = self.state, max(walk.reach, min(LEAST_BOUND, self.floor * 2 if self.min_pf else 1))
        if bound > max(self.min_pf or 0, 3 / state.budget) and not isinstance(state, PooledLimitState):
            self.sums = plain.extend(state, self.sums, self.rng, self.target, self.min_pf, state.budget)
            self.estimate.put(entries, plain.summarise(state, self.sums).take(entries))
            state.log.append(f"Monte Carlo was taken to {self.sums.n:,} draws instead.")
            self.methods.append("mc")
        tighter = entries[self.estimate.bounded[entries] & (self.estimate.pf[entries] > bound)]
        self.estimate.put(tighter, Estimate.from_bound(np.array([bound])))
        if len(tighter):
            state.log.append(f"The bound {bound:.2g} rests on the searches having missed no region.")
            self.methods.append("subset")
        return entries[:0]

    def accept(self, entries: np.ndarray, estimate: Estimate, method: str) -> None:
        """Take the new estimate, unless the old one was better; widen it if the old one contradicts it."""
        new, old = estimate.take(entries), self.estimate.take(entries)
        clash = ~old.bounded & (old.cov < 0.6) & (old.lower > 1.5 * new.upper)
        if clash.any():
            self.state.warnings.append(
                f"Earlier draws gave {largest(old, clash)} but the search {largest(new, clash)}: the "
                "interval spans both. Check with method='mc'."
            )
            new.put(clash, old.widened(new).take(clash))
        worse = ~clash & np.where(
            new.bounded,
            ~old.bounded | (old.pf < new.pf),
            (old.cov < new.cov) & (old.trusted | (new.cov > self.target)),
        )
        new.put(worse, old.take(worse))
        self.estimate.put(entries, new)
        self.methods.append(method)


def largest(estimate: Estimate, entries: np.ndarray) -> str:
    part = estimate.take(entries)
    i = part.pf.argmax()
    return f"{'up to ' if len(part.pf) > 1 else ''}{part.pf[i]:.3g} (cov {part.cov[i]:.2g})"
