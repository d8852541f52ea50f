"""A mixture of round Gaussians laid over the failure regions, to sample from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MAX_REGIONS = 48
FEW_DIMENSIONS = 12
MAX_FOR_AXES = 400


@dataclass(frozen=True)
class Mixture:
    centres: np.ndarray  # (dimension, components)
    scales: np.ndarray
    shares: np.ndarray

    @classmethod
    def joined(cls, mixtures: Sequence["Mixture"]) -> "Mixture":
        """With an equal share for each."""
        centres, scales, shares = (
            np.hstack(x) for x in zip(*(vars(m).values() for m in mixtures), strict=True)
        )
        return cls(centres, scales, shares / shares.sum())

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        u, start = rng.standard_normal((len(self.centres), n)), 0
        for centre, scale, count in zip(
            self.centres.T, self.scales, rng.multinomial(n, self.shares), strict=True
        ):
            part = u[:, start : start + count]
            part *= scale
            part += centre[:, None]
            start += count
        return u

    def weights(self, u: np.ndarray) -> np.ndarray:
        """The standard normal density over this one."""
        precision = self.scales**-2.0
        offset = (
            np.log(self.shares) - len(u) * np.log(self.scales) - 0.5 * precision * (self.centres**2).sum(0)
        )
        rows = np.vstack([self.centres * precision, 0.5 * (1 - precision), offset]).T
        log_ratios = rows @ np.vstack([u, np.einsum("dn,dn->n", u, u), np.ones(u.shape[1])])
        np.exp(np.clip(log_ratios, -200, 200, out=log_ratios), out=log_ratios)
        return 1 / log_ratios.sum(axis=0)


def fit_mixture(
    points: np.ndarray, weights: np.ndarray, independent: float, regions: int = MAX_REGIONS
) -> Mixture:
    """Fit weighted failed points, which are worth ``independent`` independent ones.

    The components are never much narrower than the standard normal, which keeps the weights' variance
    finite. In many dimensions noise in a centre costs more than a missing shift, so centres are shrunk.
    """
    dimension, weights = len(points), weights / weights.sum()
    if dimension > FEW_DIMENSIONS:
        return _fit_in_subspace(points, weights, independent, regions)
    centres, mass = _regions(points, weights, int(np.clip(independent / (1 + dimension / 4), 1, regions)))
    # A wide component about the origin gives a region that the search missed a chance to show.
    wide = max(np.sqrt((points**2 @ weights).mean()), 1.2)
    return Mixture(
        np.hstack([centres, np.zeros((dimension, 1))]),
        np.append(np.ones(len(mass)), wide),
        np.append(0.85 * _flattened(mass), 0.15),
    )


def _fit_in_subspace(points: np.ndarray, weights: np.ndarray, independent: float, regions: int) -> Mixture:
    """Let the centres differ only along the directions in which the points spread more than by chance."""
    dimension, mean = len(points), points @ weights
    offsets = points - mean[:, None]
    variance = (offsets**2 @ weights).mean() * independent / max(independent - 1, 1)
    if (weak := np.abs(mean) < 3 / np.sqrt(independent)).sum() > 2:  # James and Stein's shrinkage
        mean[weak] *= max(1 - weak.sum() / independent / np.sum(mean[weak] ** 2), 0)
    axes = np.empty((dimension, 0))
    if regions > 1 and dimension <= MAX_FOR_AXES:
        spreads, vectors = np.linalg.eigh((offsets * weights) @ offsets.T)
        axes = vectors[:, spreads > 0.75 * (1 + np.sqrt(dimension / independent)) ** 2]
    if axes.shape[1]:
        most = int(np.clip(independent / (4 + 2 * axes.shape[1]), 1, min(regions, 4 * axes.shape[1])))
        centres, mass = _regions(axes.T @ offsets, weights, most)
        variance = max(variance - mass @ (centres**2).sum(axis=0) / dimension, min(variance, 1))
        centres = mean[:, None] + axes @ centres
    else:
        centres, mass = mean[:, None], np.ones(1)
    clear = abs(variance - 1) > max(3 * np.sqrt(2 / (dimension * independent)), 0.2)
    return Mixture(
        centres, np.full(len(mass), np.sqrt(max(variance, 0.65)) if clear else 1.0), _flattened(mass)
    )


def _flattened(mass: np.ndarray) -> np.ndarray:
    """Shares that give a small region more than its due, since its mass is the least certain."""
    return 0.7 * mass + 0.3 / len(mass)


def _regions(points: np.ndarray, weights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Centres and masses of clusters, split until nearly every point is within reach of one."""
    norms = (points**2).sum(axis=0)
    centres = (points @ weights)[:, None]
    distances = ((points - centres) ** 2).sum(axis=0)
    reach = len(points) + 2.5 * np.sqrt(2 * len(points))
    while centres.shape[1] < most:
        # Beyond a standard normal's usual distance, or no better served than by plain sampling.
        stray = (distances > reach) | (distances > norms - 0.3 * np.maximum(norms - len(points), 0))
        if weights @ stray < 0.003:
            break
        centres = np.hstack([centres, points[:, [np.argmax(stray * weights * distances)]]])
        distances = np.minimum(distances, ((points - centres[:, -1:]) ** 2).sum(axis=0))
    for _ in range(4):
        closeness = centres.T @ points - 0.5 * (centres**2).sum(axis=0)[:, None]
        members = (closeness.argmax(axis=0) == np.arange(centres.shape[1])[:, None]) * weights
        members = members[members.sum(axis=1) > 0]
        mass = members.sum(axis=1)
        centres = points @ members.T / mass
    return centres, mass
