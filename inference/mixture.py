"""A mixture of round Gaussians laid over the failure regions, to sample from."""

from dataclasses import dataclass

import numpy as np

MAX_REGIONS = 48
FEW_DIMENSIONS = 12


@dataclass(frozen=True)
class Mixture:
    centres: np.ndarray  # (dimension, components)
    scales: np.ndarray
    shares: np.ndarray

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


def fit_mixture(points: np.ndarray, weights: np.ndarray, independent: float) -> Mixture:
    """Fit weighted failed points, which are worth ``independent`` independent ones.

    The components are never much narrower than the standard normal, which keeps the weights' variance
    finite. In many dimensions noise in a centre costs more than a missing shift, so centres are shrunk.
    """
    dimension, weights = len(points), weights / weights.sum()
    mean, second = points @ weights, points**2 @ weights
    active = (np.abs(mean) > 3.5 / np.sqrt(independent)) | (second > 1 + 5 / np.sqrt(independent))
    if dimension <= FEW_DIMENSIONS:
        active[:] = True
    most = int(np.clip(independent / (1 + active.sum()), 1, MAX_REGIONS))
    centres, mass, residual = _regions(points[active], weights, most)
    full = np.zeros((dimension, len(mass)))
    full[active] = centres
    if (weak := np.count_nonzero(~active)) > 2:  # James and Stein's shrinkage
        full[~active] = (mean[~active] * max(1 - weak / independent / np.sum(mean[~active] ** 2), 0))[:, None]
    shares = 0.7 * mass + 0.3 / len(mass)
    if dimension > FEW_DIMENSIONS:
        variance = (residual + np.sum(second[~active] - mean[~active] ** 2) + weak / independent) / dimension
        clear = abs(variance - 1) > 3 * np.sqrt(2 / (dimension * independent))
        return Mixture(full, np.full(len(mass), np.sqrt(max(variance, 0.65)) if clear else 1.0), shares)
    # A wide component about the origin gives a region that the search missed a chance to show.
    wide = max(np.sqrt(second.sum() / dimension), 1.2)
    return Mixture(
        np.hstack([full, np.zeros((dimension, 1))]),
        np.append(np.ones(len(mass)), wide),
        np.append(0.85 * shares, 0.15),
    )


def _regions(points: np.ndarray, weights: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Centres and masses of clusters, split until every point is in reach, and the variance within them."""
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
    for _ in range(3):
        closeness = centres.T @ points - 0.5 * (centres**2).sum(axis=0)[:, None]
        members = (closeness.argmax(axis=0) == np.arange(centres.shape[1])[:, None]) * weights
        members = members[members.sum(axis=1) > 0]
        mass = members.sum(axis=1)
        centres = points @ members.T / mass
    return centres, mass, float(norms @ weights - mass @ (centres**2).sum(axis=0))
