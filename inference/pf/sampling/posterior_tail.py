"""Markov chains that carry the posterior's draws on into its tails, for subset simulation."""

import numpy as np
from scipy import linalg

from kaburi.inference.errors import InputError
from kaburi.inference.graph.parallel import ordered_map
from kaburi.inference.pf.limit_state import PooledLimitState
from kaburi.inference.pf.sampling.subset import CHAIN, ISLANDS, Walker
from kaburi.inference.posterior.latent import Latent
from kaburi.inference.posterior.modes import region

MAX_LEAPS = 4
HEAVY = 2.0  # degrees of freedom


class PosteriorWalker(Walker):
    """Hamiltonian moves on the exact posterior, and the usual ones on the fresh normals.

    The informed variables are whitened by the draws' mean and covariance. The Gaussian part of the
    motion is then an exact rotation, and only the departure from it needs small steps.
    A point's rows are: whitened variables, fresh normals, and the departure with its gradient.
    """

    def __init__(self, state: PooledLimitState, work: float, thorough: bool) -> None:
        self.state: PooledLimitState = state
        self.latent = latent = Latent(state.model)
        self.size, self.fresh = latent.size, state.dimension - 1
        self.width = 2 * self.size + self.fresh + 1
        points = latent.unconstrain(state.draws)
        if not np.isfinite(latent.log_posterior(points[:, :: points.shape[1] // 16 + 1])).all():
            raise InputError("posterior holds draws that this model's data rule out: run update on it again.")
        self.smooth = ~latent.discrete
        self.mean = np.where(self.smooth, points.mean(axis=1), 0)[:, None]
        self.root = np.eye(self.size)
        self.root[np.ix_(self.smooth, self.smooth)] = _covariance_root(points[self.smooth])
        self.draws = linalg.solve_triangular(self.root, points - self.mean, lower=True)
        self.spread = points.std(axis=1)
        try:
            latent.gradient(points[:, :1])
            self.has_gradient = True
        except (NotImplementedError, TypeError):
            self.has_gradient = False
        self.leap = 1.0
        self.work = work
        self.leap_cost = 4 * latent.cost + 20 * self.size + self.size**2 // 8
        self.forgets = self.leap_cost < 5000 or (
            thorough and self.size <= 50
        )  # the draws, where that is cheap

    @property
    def remaining(self) -> int:
        leaps = min(np.ceil(0.6 / self.leap), MAX_LEAPS)
        return int(min(self.state.remaining, self.work / (self.state.cost + leaps * self.leap_cost)))

    def start(self, each: int, rng: np.random.Generator) -> np.ndarray:
        """Each island starts from its own stretch of the chains, so its scatter includes their error."""
        seeds, n = each // CHAIN, self.draws.shape[1]
        places = (np.arange(ISLANDS * seeds) + rng.random(ISLANDS * seeds)) * n / (ISLANDS * seeds)
        whitened = self.draws[:, places.astype(int)]
        x = np.vstack([whitened, np.zeros((self.fresh, len(places))), *self._departure(whitened)])
        states = []
        burn_in = (4 if self.size <= 10 else 2) * CHAIN if self.forgets else 0
        for _ in range(burn_in + CHAIN):
            x = self.propose(x, np.full(len(places), np.pi / 2), rng)
            states.append(x.reshape(self.width, ISLANDS, seeds))
        return np.stack(states[burn_in:], axis=2).reshape(self.width, -1)

    def propose(self, x: np.ndarray, angle: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        whitened, fresh, departure, slope = np.split(x, np.cumsum([self.size, self.fresh, 1]))
        fresh = super().propose(fresh, angle, rng)
        if not self.smooth.all() and (not self.smooth.any() or rng.random() < 0.5):
            moved, change = self._jump(whitened, rng), np.zeros(x.shape[1])
            new_departure, new_slope = self._departure(moved)
            hamiltonian = False
        elif self.forgets and rng.random() < 0.5:
            moved, change = self._heavy_turn(whitened, angle, rng)
            new_departure, new_slope = self._departure(moved)
            hamiltonian = False
        else:
            moved, new_departure, new_slope, change = self._trajectory(whitened, slope, angle, rng)
            hamiltonian = True
        with np.errstate(invalid="ignore"):
            accepted = np.log(rng.random(x.shape[1])) < new_departure[0] - departure[0] + change
        if hamiltonian and (inside := np.isfinite(new_departure[0])).any():  # a wall says nothing of the step
            self.leap = float(np.clip(self.leap * np.exp(accepted[inside].mean() - 0.7), 1e-3, np.pi / 2))
        old = np.vstack([whitened, fresh, departure, slope])
        return np.where(accepted, np.vstack([moved, fresh, new_departure, new_slope]), old)

    def g(self, x: np.ndarray) -> np.ndarray:
        self.state.spend(x.shape[1])
        self.work -= x.shape[1] * self.state.cost
        values = self.latent.constrain(self.mean + self.root @ x[: self.size])
        given = {name: values[name] for name in self.state.pool}
        return self.state.at(np.ascontiguousarray(x[self.size : self.size + self.fresh]), given)

    def segments(self, x: np.ndarray) -> None:
        return None

    def _trajectory(
        self, x: np.ndarray, slope: np.ndarray, angle: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        leaps = int(min(np.ceil(np.median(angle) / self.leap), MAX_LEAPS))
        turn = np.minimum(angle / leaps, self.leap * rng.uniform(0.5, 1.3, len(angle))) * self.smooth[:, None]
        cos, sin = np.cos(turn), np.sin(turn)
        momentum, change = rng.standard_normal(x.shape), np.zeros(len(angle))
        # Far out in a tail the fit is off centre; turning about the points' mean slope takes that up.
        centre = slope.mean(axis=1, keepdims=True) * self.smooth[:, None]
        change += (centre * x).sum(axis=0)
        for _ in range(leaps):
            kicked = momentum + 0.5 * turn * (slope - centre)
            change += 0.5 * (momentum**2 - kicked**2).sum(axis=0)
            offset = x - centre
            x, kicked = centre + cos * offset + sin * kicked, cos * kicked - sin * offset
            departure, slope = self._departure(x)
            momentum = kicked + 0.5 * turn * (slope - centre)
            change += 0.5 * (kicked**2 - momentum**2).sum(axis=0)
        return x, departure, slope, change - (centre * x).sum(axis=0)

    def _heavy_turn(
        self, x: np.ndarray, angle: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """A turn that suits Student's t. Gaussian motion seldom enters a heavy tail, and then stays there."""
        smooth, shape = self.smooth[:, None], (self.smooth.sum() + HEAVY) / 2
        before = (x**2 * smooth).sum(axis=0)
        scale = np.sqrt((HEAVY + before) / 2 / rng.gamma(shape, size=len(angle)))
        moved = np.where(smooth, np.cos(angle) * x + np.sin(angle) * scale * rng.standard_normal(x.shape), x)
        after = (moved**2 * smooth).sum(axis=0)
        return moved, shape * np.log((HEAVY + after) / (HEAVY + before)) - (after - before) / 2

    def _departure(self, whitened: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of the posterior over its Gaussian fit, as one row, and the gradient of that."""
        self.work -= whitened.shape[1] * self.leap_cost

        def compute(part: np.ndarray) -> np.ndarray:
            points, gaussian = self.mean + self.root @ part, part * self.smooth[:, None]
            if self.has_gradient:
                density, gradient = self.latent.gradient(points)
                slope = np.clip(self.root.T @ gradient + gaussian, -1e3, 1e3)
            else:
                density, slope = self.latent.log_posterior(points), np.zeros_like(part)
            if self.state.within:
                density = np.where(region(self.state.within, points) == 0, density, -np.inf)
            return np.vstack([density + 0.5 * (gaussian**2).sum(axis=0), slope])

        pieces = 2 if whitened.shape[1] * self.leap_cost > 4e6 else 1
        rows = np.hstack(list(ordered_map(compute, np.array_split(whitened, pieces, axis=1))))
        return rows[:1], rows[1:]

    def _jump(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Change one discrete variable of each point."""
        low, high = (limit[:, 0] for limit in self.latent.limits)
        columns = np.arange(x.shape[1])
        rows = rng.choice(np.flatnonzero(~self.smooth), columns.shape)
        steps = rng.choice([-1, 1], len(rows)) * rng.geometric(1 / (1.3 + self.spread[rows]))
        moved, value = x.copy(), x[rows, columns] + steps
        moved[rows, columns] = np.where((value >= low[rows]) & (value <= high[rows]), value, x[rows, columns])
        return moved


def _covariance_root(points: np.ndarray) -> np.ndarray:
    """The Cholesky factor, with correlations shrunk a little so that few draws still give one."""
    size, n = points.shape
    if not size:
        return np.empty((0, 0))
    covariance = np.atleast_2d(np.cov(points))
    shrink = 1e-8 if n > 4 * size else size / (size + n)
    return np.linalg.cholesky((1 - shrink) * covariance + np.diag(shrink * np.diag(covariance) + 1e-300))
