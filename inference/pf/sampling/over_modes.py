"""Pf given a posterior with several modes: the sum over them, so that a rare one counts in full."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from kaburi.inference.errors import InputError
from kaburi.inference.graph.parallel import entropy
from kaburi.inference.pf.conditioning import Conditioning
from kaburi.inference.pf.estimates import Estimate
from kaburi.inference.pf.limit_state import BudgetSpentError, LimitState, PooledLimitState
from kaburi.inference.pf.sampling.automatic import Simulated
from kaburi.inference.pf.sampling.subset import Walker, subset_walk
from kaburi.inference.posterior.mode_search import ModeSearch
from kaburi.inference.posterior.modes import mixed
from kaburi.inference.posterior.sampler import Sampler

SEARCH_EVALUATIONS = 4000
SLIGHT = 0.01  # of Pf: a mode that adds less need only be shown to


def search_from_failure(found: Conditioning, name: str, budget: int | None, rng: np.random.Generator) -> int:
    """Look for modes where the prior fails, and add them to ``found``. Returns the evaluations of g."""
    latent, draws, spent = found.modes[0].latent, found.draws, 0
    search = ModeSearch(Sampler(latent, entropy(rng), log=found.log), found.modes)
    if not found.searched:
        search.over_the_prior()
    if budget is None or budget >= 10 * SEARCH_EVALUATIONS:
        prior = LimitState(found.model, name, budget=SEARCH_EVALUATIONS, measured=found.measured)
        used = [slot.name for slot in prior.bound.slots.values() if slot.name in draws]
        with suppress(InputError, BudgetSpentError), prior.nan_allowed():  # it may be improper, or undefined
            walk = subset_walk(Walker(prior), lambda g: np.nan_to_num(g.min(axis=0)), 256, 1e-12, rng)
            if walk.found and used:
                rows = rng.integers(len(draws[used[0]]), size=len(walk.mass))
                failing = {key: np.moveaxis(x, -1, 0) for key, x in prior.values(used, walk.points).items()}
                points = latent.unconstrain({key: x[rows] for key, x in draws.items()} | failing)
                search.scout(search.beyond_a_valley(points), points[:, :0])
        spent = prior.evaluations
    if len(search.modes) > len(found.modes):
        found.modes = search.result()
        found.problems += found.modes[0].problems
        found.draws = latent.draws(mixed(found.modes, rng))
    return spent


def over_modes(
    state: LimitState,
    found: Conditioning,
    min_pf: float | None,
    run: Callable[[LimitState, float | None], Simulated],
) -> Simulated:
    """``run(state, min_pf)`` is called for each mode, on a part of the budget."""
    total = WeightedSum(state.entries)
    for i, mode in enumerate(found.modes):
        floor, budget = (
            total.floor(mode.share, min_pf, len(found.modes)),
            state.remaining // (len(found.modes) - i),
        )
        if floor >= 1 or budget < 1:
            total.unseen += mode.share
            total.trusted &= floor >= 1
            continue
        own = PooledLimitState(
            found.model, state.name, mode.latent.draws(mode.points), budget, found.measured
        )
        own.within, own.capped = [mode, *(other for other in found.modes if other is not mode)], state.capped
        part = run(own, floor or None)
        state.evaluations += own.evaluations
        state.log += [f"Mode {i + 1}, with a share of {mode.share:.3g}:", *own.log]
        state.warnings += own.warnings
        total.add(mode.share, np.hypot(mode.error, found.modes[0].error), part)
    return Simulated(total.estimate(), total.methods, np.empty(0), state)


class WeightedSum:
    """Pf as a sum over parts of the posterior. ``unseen`` is the most that the unresolved ones could add."""

    def __init__(self, entries: int) -> None:
        self.pf, self._variance, self.unseen = np.zeros((3, entries))
        self.trusted, self._methods = np.ones(entries, bool), list[str]()

    @property
    def methods(self) -> str:
        return ", ".join(dict.fromkeys(self._methods))

    def floor(self, share: float, min_pf: float | None, parts: int) -> float:
        """The Pf below which a part with this share need not be resolved."""
        return max(SLIGHT * self.pf.min(), (min_pf or 0) / 2) / parts / max(share, 1e-300)

    def add(self, share: float, log_error: float, part: Simulated) -> None:
        estimate = part.estimate
        added = share * np.where(estimate.bounded, 0, estimate.pf)
        self.pf += added
        self.unseen += share * estimate.pf - added
        self._variance += added**2 * (np.nan_to_num(estimate.cov) ** 2 + (log_error * (1 - share)) ** 2)
        self.trusted &= estimate.trusted
        self._methods += part.methods.split(", ")

    def estimate(self, scale: float = 1.0) -> Estimate:
        pf, unseen, error = scale * self.pf, scale * self.unseen, scale * np.sqrt(self._variance)
        estimate = Estimate.from_cov(pf, np.hypot(error, unseen / 2) / np.maximum(pf, 1e-300))
        estimate.put(unseen > pf, Estimate.from_bound(unseen + pf + 2 * error).take(unseen > pf))
        estimate.trusted = self.trusted
        return estimate
