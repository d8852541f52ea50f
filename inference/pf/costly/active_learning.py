"""Pf from a surrogate that is trained where it is in doubt, and then corrected by real evaluations.

The surrogate is frozen before the correction, whose points are drawn at random with known chances.
So Pf = P(the surrogate fails) + E[g fails - the surrogate fails] is unbiased, however poor the surrogate.
"""

from collections.abc import Callable
from operator import itemgetter

import numpy as np
from scipy import special

from kaburi.inference.errors import InputError
from kaburi.inference.graph.simulation import Draws
from kaburi.inference.pf.costly.surrogate import Surrogate
from kaburi.inference.pf.estimates import Estimate
from kaburi.inference.pf.limit_state import LimitState, PooledLimitState
from kaburi.inference.pf.sampling.automatic import Simulated, simulate
from kaburi.inference.pf.sampling.mixture import Mixture, fit_mixture
from kaburi.inference.pf.sampling.scaled_search import scaled_walk
from kaburi.inference.pf.sampling.subset import CHAIN, Walker, subset_walk

TRAINING, MAX_TRAINING, ROUNDS = 0.55, 400, 8  # its share of the budget, and its most evaluations
FIRST_REACH, DEEPEST = 1e-7, 1e-12  # probabilities: beyond the first design, and where searches stop
MAX_SEARCHES = 12  # for the entries of g
MAX_CORRECTION, BAND_EVALUATIONS = 5000, 2**22


def can_train(state: LimitState) -> bool:
    """Whether the budget is enough for a first design and several rounds."""
    return 4 * (_inputs(state) + 4) <= min(TRAINING * state.remaining, MAX_TRAINING)


def _inputs(state: LimitState) -> int:
    return state.bound.dimension + sum(int(np.prod(shape)) for shape in state.bound.given.values())


def by_surrogate(
    state: LimitState, rng: np.random.Generator, target_cov: float, min_pf: float | None
) -> Simulated:
    if not can_train(state):
        raise InputError(
            f"A surrogate cannot learn {_inputs(state)} variables from {state.remaining} evaluations: raise "
            "max_evaluations, or use method='line'."
        )
    learner = _Learner(state, rng, min_pf)
    learner.train(target_cov)
    cheap = learner.stand_in(learner.surrogate, budget=200_000 * min(state.entries, 5))
    base = simulate(cheap, "auto", rng, target_cov / 2, min_pf)
    cheap.budget, cheap.cost = BAND_EVALUATIONS, 1  # so that a credible band gets its full size
    state.log.append(f"A surrogate was trained on {learner.surrogate.x.shape[1]} evaluations.")
    return Simulated(learner.corrected(base.estimate, target_cov), "surrogate", base.shifts, cheap)


class _Learner:
    def __init__(self, state: LimitState, rng: np.random.Generator, min_pf: float | None) -> None:
        self.state, self.rng, self.floor = state, rng, min_pf / 2 if min_pf else DEEPEST
        self.allowed = int(min(TRAINING * state.remaining, MAX_TRAINING))
        self.pool = state.pool if isinstance(state, PooledLimitState) else {}
        self.moments = {
            k: (x.mean(-1, keepdims=True), x.std(-1, keepdims=True) + 1e-300) for k, x in self.pool.items()
        }
        n = max(self.allowed // 5, 2 * _inputs(state) + 8)
        radii = self._radius(FIRST_REACH) * np.append(0, rng.uniform(0.02, 1, 20 * n) ** 0.5)
        u = self._sphere(len(radii)) * radii
        u = u[:, _spread(self.place(u), np.ones(len(radii)), np.full(len(radii), 1e3), n)]
        self.surrogate = Surrogate(self.place(u), self.real(u))
        self.unreached = np.zeros(state.entries, bool)

    def features(self, u: np.ndarray, given: Draws) -> np.ndarray:
        informed = ((given[name] - mean) / sd for name, (mean, sd) in self.moments.items())
        return np.vstack([u, *(x.reshape(-1, u.shape[1]) for x in informed)])

    def place(self, u: np.ndarray) -> np.ndarray:
        return self.features(*self.state.arguments(u))

    def real(self, u: np.ndarray) -> np.ndarray:
        with self.state.nan_allowed():
            return self.state(u)

    def stand_in(self, function: Callable, budget: int) -> LimitState:
        return self.state.replaced_by(lambda u, given: function(self.features(u, given)), budget)

    def train(self, target_cov: float) -> None:
        """Evaluate where the sign is in doubt and matters, and on a sphere beyond, for unseen regions."""
        surrogate, calm = self.surrogate, 0
        batch = -(-(self.allowed - surrogate.x.shape[1]) // ROUNDS)
        while (n := min(batch, self.allowed - surrogate.x.shape[1])) > 0 and calm < 3:
            u, _, stake, wrong, pf = self._candidates(2000)
            calm = calm + 1 if ((stake * wrong).mean(axis=1) < target_cov / 5).all() else 0
            far = self._sphere(40 * n) * self._radius(max(pf.min() / 10, DEEPEST))
            chosen = []
            for points, score, count in ((u, (stake * wrong).max(axis=0), n - n // 4), (far, 1.0, n // 4)):
                x = self.place(points)
                chosen.append(points[:, _spread(x, score, surrogate.distance(x), count)])
            surrogate.add(self.place(u := np.hstack(chosen)), self.real(u))

    def corrected(self, base: Estimate, target_cov: float) -> Estimate:
        state = self.state
        u, weights, stake, wrong, _ = self._candidates(12_000)
        guessed = self.surrogate(self.place(u)) <= 0
        # Half the checks go where the surrogate is in doubt, and half wherever an error would matter.
        scores = (stake * np.sqrt(wrong)).max(axis=0) + 1e-300, stake.max(axis=0)
        chances = np.mean([score / score.sum() for score in scores], axis=0)
        worth = weights / (len(weights) * chances)
        start = np.where(base.bounded, 0, base.pf)
        # No check that happened to find no error proves that there is none: allow for two more.
        unseen = np.array([2 * np.median(worth[row]) ** 2 if row.any() else 0 for row in guessed])
        terms, undefined = np.empty((state.entries, 0)), 0.0
        pf, cov = start, np.full(state.entries, np.inf)
        while (n := min(max(terms.shape[1], 100), state.remaining, MAX_CORRECTION - terms.shape[1])) > 1:
            picks = self.rng.choice(len(chances), n, p=chances)
            g = self.real(u[:, picks])
            terms = np.hstack([terms, (1.0 * ~(g > 0) - guessed[:, picks]) * worth[picks]])
            undefined += worth[picks] @ np.isnan(g).any(axis=0)
            count = terms.shape[1]
            pf = np.maximum(start + terms.mean(axis=1), start / 10)
            variance = (
                terms.var(axis=1, ddof=1) / count + unseen / count**2 + np.nan_to_num(start * base.cov) ** 2
            )
            cov = np.sqrt(variance) / np.maximum(pf, 1e-300)
            if (cov[pf > self.floor] <= 0.8 * target_cov).all():
                break
        state.check_undefined(undefined / max(terms.shape[1], 1), pf.max())
        state.log.append(
            f"{terms.shape[1]} more checked it, and it had the sign wrong in {terms.any(axis=0).sum()}."
        )
        estimate = Estimate.from_cov(pf, cov)
        estimate.put(pf <= 0, base.take(pf <= 0))
        # The checks say nothing of failure that the candidates do not reach, as in a posterior's far tail.
        reached = guessed @ weights / len(weights)
        noise = np.sqrt(guessed @ weights**2) / len(weights) + np.nan_to_num(start * base.cov)
        checked = ~self.unreached & (reached > 0.8 * start - 3 * noise) & ~estimate.bounded
        estimate.trusted = base.trusted & checked
        if not checked.all():
            state.warnings.append(f"The result rests on the surrogate alone{state.where(~checked)}.")
        return estimate

    def _candidates(self, n: int) -> tuple[np.ndarray, ...]:
        """Points about wherever failure is plausible, with their weights.

        Also, by entry: each point's stake in Pf, the chance that its sign is wrong, and a cautious Pf.
        """
        mixture, surrogate = self._mixture(), self.surrogate
        u = mixture.draw(n, self.rng)
        x, weights = self.place(u), mixture.weights(u)
        margin = surrogate(x) / surrogate.doubt(x)
        pf = np.maximum((margin <= 1) @ weights / n, self.floor)
        # A cap keeps the safe bulk, whose weight dwarfs a small Pf, from taking every evaluation.
        stake = np.minimum(weights / pf[:, None], 5)
        return u, weights, stake, special.stdtr(4, -np.abs(margin)), pf

    def _mixture(self) -> Mixture:
        surrogate, dimension = self.surrogate, self.state.dimension
        cheap = self.stand_in(lambda x: surrogate(x) - surrogate.doubt(x), 10**8)
        if isinstance(cheap, PooledLimitState) and isinstance(self.state, PooledLimitState):
            cheap.sort_by_risk(np.zeros((dimension - 1, 1)), np.arange(cheap.entries))
            self.state.order = cheap.order
        mixtures, left = list[Mixture](), np.arange(self.state.entries)
        for _ in range(MAX_SEARCHES):
            if not len(left):
                break
            entry, left = left[0], left[1:]
            margin, searches = itemgetter(int(entry)), (subset_walk, scaled_walk)
            walks = [search(Walker(cheap), margin, 384, self.floor, self.rng) for search in searches]
            if walks := [walk for walk in walks if walk.found]:
                points, mass = (
                    np.hstack([getattr(walk, name) for walk in walks]) for name in ("points", "mass")
                )
                mixtures.append(
                    fit_mixture(points, 0.7 * mass / mass.sum() + 0.3 / len(mass), len(mass) / CHAIN * 2)
                )
            if walks and len(left):
                u = mixtures[-1].draw(1000, self.rng)
                weights = (cheap(u)[left] <= 0) * mixtures[-1].weights(u)
                left = left[weights.sum(axis=1) ** 2 <= 30 * (weights**2).sum(axis=1)]
        self.unreached = np.isin(np.arange(self.state.entries), left)
        if not mixtures:
            return Mixture(np.zeros((dimension, 1)), np.array([1 + 2 / np.sqrt(dimension)]), np.ones(1))
        return Mixture.joined(mixtures)

    def _sphere(self, n: int) -> np.ndarray:
        u = self.rng.standard_normal((self.state.dimension, n))
        return u / np.linalg.norm(u, axis=0)

    def _radius(self, beyond: float) -> float:
        return float(np.sqrt(special.chdtri(self.state.dimension, beyond)))


def _spread(x: np.ndarray, score: np.ndarray | float, distance: np.ndarray, n: int) -> list[int]:
    """n columns with a high score, far from the evaluations so far and from each other."""
    chosen = []
    for _ in range(n):
        chosen.append(int(np.argmax((score + 1e-300) * distance**2)))
        distance = np.minimum(distance, np.linalg.norm(x - x[:, [chosen[-1]]], axis=0))
    return chosen
