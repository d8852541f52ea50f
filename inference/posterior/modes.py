"""The modes of a posterior: the draws of each, and its share of the probability by bridge sampling."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import linalg, special

from kaburi.inference.posterior.latent import Latent

VALLEY = 2.0  # how far the log density must dip between two points for them to count as apart
STRETCH, FAR = 20, 4.0  # draws, and the distance in their usual sd from which they are an excursion
BATCHES = 16  # stretches of the draws, each weighed by itself, whose scatter gives the error


@dataclass(eq=False)
class Mode:
    """Draws of shape (size, n), chain after chain, from one part of a posterior."""

    latent: Latent
    points: np.ndarray
    stats: xr.Dataset = field(default_factory=xr.Dataset)
    problems: tuple[str, ...] = ()
    share: float = 1.0
    error: float = 0.0  # of the logarithm of its mass

    @cached_property
    def some(self) -> np.ndarray:
        return self.points[:, :: self.points.shape[1] // 256 + 1]

    @cached_property
    def density(self) -> np.ndarray:
        """The log posterior at ``some``."""
        return self.latent.log_posterior(self.some)

    @cached_property
    def root(self) -> np.ndarray:
        """Of the covariance, with each whole number spread over its unit interval."""
        scaled = (self.points - self.points.mean(axis=1, keepdims=True)) / self.sd[:, None]
        # Axes from some draws and their lengths from the rest: the noise in many correlations then cancels.
        first, rest = scaled[:, : scaled.shape[1] // 2], scaled[:, scaled.shape[1] // 2 :]
        axes = np.linalg.eigh(first @ first.T)[1]
        covariance = (axes * (((axes.T @ rest) ** 2).mean(axis=1) + 1e-10)) @ axes.T
        return self.sd[:, None] * np.linalg.cholesky(
            covariance + np.diag(self.latent.discrete / 12 / self.sd**2)
        )

    @cached_property
    def sd(self) -> np.ndarray:
        return np.sqrt(self.points.var(axis=1) + self.latent.discrete / 12 + 1e-300)

    def whitened(self, x: np.ndarray) -> np.ndarray:
        centre, inverse = self._whitening
        return inverse @ (x - centre)

    @cached_property
    def _whitening(self) -> tuple[np.ndarray, np.ndarray]:
        inverse = linalg.solve_triangular(self.root, np.eye(len(self.root)), lower=True, check_finite=False)
        return self.points.mean(axis=1, keepdims=True), inverse

    @cached_property
    def rough_log_mass(self) -> float:
        return float(np.median(self.density) + np.log(np.diag(self.root)).sum())

    def log_gaussian(self, x: np.ndarray) -> np.ndarray:
        """The log density of the Gaussian fitted to the draws, up to a constant of the dimension."""
        return -0.5 * (self.whitened(x) ** 2).sum(axis=0) - np.log(np.diag(self.root)).sum()

    @cached_property
    def _radius(self) -> float:
        return 1.1 * float(np.linalg.norm(self.whitened(self.points), axis=0).max()) + 0.5

    def covers(self, x: np.ndarray, density: np.ndarray) -> np.ndarray:
        """Which points lie among the draws: in their range, in their ellipsoid, and on no higher peak."""
        low, high = self.points.min(axis=1) - self.sd, self.points.max(axis=1) + self.sd
        x = self.latent.rounded(x)
        inside = ((x >= low[:, None]) & (x <= high[:, None])).all(axis=0)
        inside &= density <= self.density.max() + 2 + self.density.std()
        inside[inside] = np.linalg.norm(self.whitened(x[:, inside]), axis=0) <= self._radius
        return inside

    def among(self, others: Sequence["Mode"]) -> float:
        """The share of these draws that the others cover."""
        return float(covered(others, self.some, self.density).mean())

    def apart_from(self, other: "Mode") -> bool:
        """Whether a valley lies between their best draws."""
        a, b = (mode.some[:, [mode.density.argmax()]] for mode in (self, other))
        way = self.latent.log_posterior(a + (b - a) * np.linspace(0, 1, 17))
        return bool(way.min() < min(way[0], way[-1]) - VALLEY)

    def stretches_apart(self) -> list["Mode"]:
        """If the chains spent stretches beyond a valley: the rest of the draws, then some of those."""
        size, n = self.points.shape
        if n < 16 * STRETCH:
            return []
        parts = self.points[:, : n // STRETCH * STRETCH].reshape(size, -1, STRETCH)
        places = np.median(parts, axis=2) / (np.median(parts.std(axis=2), axis=1) + 0.05 * self.sd)[:, None]
        usual = np.abs(places - np.median(places, axis=1, keepdims=True)).max(axis=0).argmin()
        far = np.abs(places - places[:, [usual]]).max(axis=0) > FAR
        home = Mode(self.latent, parts[:, ~far].reshape(size, -1))
        away = [Mode(self.latent, parts[:, i]) for i in np.flatnonzero(far)[:: far.sum() // 8 + 1]]
        away = [part for part in away if part.apart_from(home)]
        return [home, *away] if away else []

    def log_mass_over(self, other: "Mode") -> float:
        """Roughly, and generously: a few draws understate their spread."""
        wider = np.maximum(np.log(self.sd / other.sd), 0).sum()
        return float(np.median(self.density) - np.quantile(other.density, 0.05) + wider)


def covered(modes: Sequence[Mode], x: np.ndarray, density: np.ndarray) -> np.ndarray:
    return np.any([np.zeros(len(density), bool), *(mode.covers(x, density) for mode in modes)], axis=0)


def region(modes: Sequence[Mode], x: np.ndarray) -> np.ndarray:
    """The mode that each point belongs to. The regions divide the space, so nothing is counted twice."""
    x = modes[0].latent.rounded(x)
    return np.argmax([mode.rough_log_mass + mode.log_gaussian(x) for mode in modes], axis=0)


def weighed(modes: Sequence[Mode], rng: np.random.Generator) -> list[Mode]:
    """The modes with their shares, the greatest first."""
    if len(modes) == 1:
        return list(modes)
    found, masses = [], []
    for i, mode in enumerate(modes):
        own = np.flatnonzero(region(modes, mode.points) == i)
        if len(own) >= 4 * BATCHES:  # else it lies within the others, which account for it
            kept = own[np.arange(n := mode.points.shape[1]) * len(own) // n]
            found.append(replace(mode, points=mode.points[:, kept]))
            masses.append(log_masses(modes, i, found[-1].points, rng))
    if not found:
        return [replace(modes[0], problems=("There are too few draws to weigh the posterior's modes.",))]
    for mode, share, mass in zip(found, special.softmax(np.mean(masses, axis=1)), masses, strict=True):
        mode.share, mode.error = float(share), float(mass.std(ddof=1) / np.sqrt(BATCHES))
    return sorted(found, key=lambda mode: -mode.share)


def log_masses(modes: Sequence[Mode], i: int, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Meng and Wong's bridge between each half of the draws and a Gaussian fitted to the other half."""
    latent, n = modes[i].latent, points.shape[1] // BATCHES * BATCHES
    first, second = np.split(points[:, :n], 2, axis=1)
    ratios = []
    for fitted, drawn in ((Mode(latent, first), second), (Mode(latent, second), first)):
        drawn = drawn + latent.discrete[:, None] * rng.uniform(-0.5, 0.5, drawn.shape)
        fresh = fitted.points.mean(axis=1, keepdims=True) + fitted.root @ rng.standard_normal(drawn.shape)
        x = np.hstack([drawn, fresh])
        density = np.where(region(modes, x) == i, latent.log_posterior(x), -np.inf)
        ratios.append((density - fitted.log_gaussian(x)).reshape(2, BATCHES // 2, -1))
    at_draws, at_fresh = np.maximum(np.concatenate(ratios, axis=1), -1e300)
    # The mass balances the two sides, and the balance falls as the mass rises.
    low, high = (np.median(at_draws, axis=1, keepdims=True) + reach for reach in (-200, 200))
    for _ in range(40):
        mass = (low + high) / 2
        balance = (special.expit(at_fresh - mass) - special.expit(mass - at_draws)).sum(axis=1, keepdims=True)
        low, high = np.where(balance > 0, mass, low), np.where(balance > 0, high, mass)
    return mass[:, 0]


def mixed(modes: Sequence[Mode], rng: np.random.Generator) -> np.ndarray:
    """The draws of the first mode, with some replaced so that each other mode has its share."""
    points = modes[0].points.copy()
    n = points.shape[1]
    chosen = np.searchsorted(np.cumsum([mode.share for mode in modes]), (rng.permutation(n) + 0.5) / n)
    for i, mode in enumerate(modes[1:], 1):
        places = np.flatnonzero(chosen == i)
        points[:, places] = mode.points[:, places * mode.points.shape[1] // n]
    return points
