"""Line sampling: along parallel lines that point towards failure, find where each crosses g = 0.

It needs a few evaluations a line, whatever the number of variables, but suits only one region of failure.
"""

import numpy as np
from scipy import special

from kaburi.inference.pf.estimates import Estimate, FailureSums
from kaburi.inference.pf.limit_state import LimitState
from kaburi.inference.pf.sampling.automatic import Simulated
from kaburi.inference.pf.sampling.beyond_draws import RARE

REACH, PRECISION, MAX_STEPS = 12.0, 0.01, 12  # of the search along a line
LEAST_LINES = 20


def can_aim(state: LimitState) -> bool:
    """Whether the budget allows a slope and then some lines, for every entry."""
    return state.bound.dimension > 0 and state.remaining / state.entries >= 3 * state.dimension + 40


def by_lines(state: LimitState, rng: np.random.Generator, target_cov: float) -> Simulated | None:
    """None if some entry has no slope to follow."""
    estimate, shifts = Estimate.from_bound(np.ones(state.entries)), []
    for entry in range(state.entries):
        lines = _Lines(state, entry, state.remaining // (state.entries - entry))
        if not lines.aim():
            return None
        estimate.put(np.array([entry]), lines.estimate(rng, target_cov))
        shifts.append(lines.direction * lines.distance)
    return Simulated(estimate, "line", np.hstack(shifts), state)


class _Lines:
    def __init__(self, state: LimitState, entry: int, budget: int) -> None:
        self.state, self.entry, self.last = state, entry, state.evaluations + budget
        self.direction, self.distance, self.slope = np.zeros((state.dimension, 1)), 0.0, 1.0

    @property
    def remaining(self) -> int:
        return self.last - self.state.evaluations

    def g(self, u: np.ndarray) -> np.ndarray:
        return self.state(u)[self.entry]

    def aim(self) -> bool:
        """A few Hasofer-Lind steps, by differences wide enough for a noisy g."""
        axes, keep = np.eye(self.state.dimension, self.state.bound.dimension), self.remaining * 0.7
        for width in (1.0, 0.5, 0.25, 0.25):
            with self.state.nan_allowed():
                g = self.g(self.direction * self.distance + width * np.hstack([0 * axes[:, :1], axes, -axes]))
            slope = axes @ np.subtract(*np.split(g[1:], 2)) / (2 * width)
            if not 0 < (steepness := float(np.linalg.norm(slope))) + 0 * g[0] < np.inf:
                break
            direction = -slope[:, None] / steepness
            along = (direction * self.direction).sum()
            self.distance = float(np.clip(along * self.distance + g[0] / steepness, -8, 8))
            self.direction, self.slope = direction, steepness
            if along > 0.999 or self.remaining - len(g) < keep:
                break
        return bool(self.direction.any())

    def roots(self, feet: np.ndarray) -> np.ndarray:
        """By secants, or by halving where a secant leaves the bracket."""
        n = feet.shape[1]
        low, high, t = np.full(n, -REACH), np.full(n, REACH), np.full(n, self.distance)
        slope, active, last = np.full(n, self.slope), np.arange(n), np.full((2, n), np.nan)
        for _ in range(MAX_STEPS):
            g = self.g(feet[:, active] + self.direction * (at := t[active]))
            low[active], high[active] = np.where(g > 0, at, low[active]), np.where(g > 0, high[active], at)
            with np.errstate(all="ignore"):
                secant = (last[1, active] - g) / (at - last[0, active])
                slope[active] = np.where(np.isnan(last[0, active]), slope[active], secant)
                step = at + g / slope[active]
            inside = (step > low[active]) & (step < high[active])
            # An open end of the bracket is approached from the median, lest a nearer root be passed.
            middle = (np.maximum(low, np.minimum(high, 2) - 4) + np.minimum(high, np.maximum(low, 0) + 4)) / 2
            t[active] = np.where(inside, step, middle[active])
            last[:, active] = at, g
            if not len(active := active[np.abs(t[active] - at) > PRECISION]):
                break
        return t

    def estimate(self, rng: np.random.Generator, target_cov: float) -> Estimate:
        state, probes = self.state, min(self.remaining // 6, 500)
        # Inflated draws look for failure that lies elsewhere than the lines suppose.
        u = state.inflated(rng.standard_normal((state.dimension, probes)), max(self.distance / 1.8, 1))
        with state.nan_allowed():
            along, failed = (self.direction.T @ u)[0], self.g(u) <= 0
        roots, feet = np.empty(0), np.empty((state.dimension, 0))
        while (n := min(self.remaining // MAX_STEPS, max(len(roots) // 2, LEAST_LINES))) > 0:
            u = rng.standard_normal((state.dimension, n))
            u -= self.direction * (self.direction.T @ u)
            roots, feet = np.append(roots, self.roots(u)), np.hstack([feet, u])
            self.distance, chances = float(np.median(roots)), special.ndtr(-roots)
            sums = FailureSums.of(np.ones((1, len(roots)), bool), chances, state.segments(feet))
            # The chances are skewed, so their scatter is too small more often than not: allow for one more.
            cov = np.hypot(sums.cov, np.hypot(1.5 * chances.max() / chances.sum(), PRECISION))
            if cov[0] <= 0.7 * target_cov:
                break
        estimate = Estimate.from_cov(sums.pf, cov, float(special.stdtrit(max(len(roots) - 1, 1), 0.975)))
        state.log.append(f"Line sampling: {len(roots)} lines gave {estimate.pf[0]:.3g} (cov {cov[0]:.2g}).")
        early, late = failed & (along < roots.min() - 1), ~failed & (along > roots.max() + 1)
        doubts = {
            "Failure was found where the lines do not lead, so Pf may be too low.": early.any(),
            "Safe points were found beyond the lines' crossings, so Pf may be too high.": late.any(),
            "The lines met no failure.": roots.min() > REACH - 1,
            "The lines do not reach beyond the posterior's draws.": state.pooled and estimate.pf[0] < RARE,
        }
        state.warnings += [doubt for doubt, holds in doubts.items() if holds]
        estimate.trusted[:] = not any(doubts.values())
        return estimate
