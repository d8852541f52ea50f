"""Many random walks at once, for modes that NUTS cannot take or will not stay in."""

from collections.abc import Sequence

import numpy as np

from kaburi.inference.posterior.latent import Latent
from kaburi.inference.posterior.modes import VALLEY, Mode, region

ACCEPTANCE = 0.3
LONGEST = 3.0  # times the spread that the steps are shaped by


def random_walks(
    latent: Latent,
    x: np.ndarray,
    root: np.ndarray,
    rng: np.random.Generator,
    *,
    tune: int,
    draws: int,
    thin: int = 1,
    within: Sequence[Mode] = (),
) -> np.ndarray:
    """Metropolis draws of shape (size, walker, draw) from the columns of ``x``.

    Steps are shaped by the covariance ``root @ root.T``. Every other one moves a single coordinate.
    None jumps a valley, or leaves the region of the first of the modes ``within``.
    """
    size, walkers = x.shape
    density, scales, kept = latent.log_posterior(x), np.ones((2, walkers)), []
    for step in range(tune + draws * thin):
        move, kind = root @ rng.standard_normal(x.shape), step % 2
        move *= np.arange(size)[:, None] == rng.integers(size, size=walkers) if kind else size**-0.5
        trial = x + move * scales[kind] * rng.lognormal(0, 0.7, walkers)
        new = latent.log_posterior(trial)
        accepted = new > density + np.log(rng.random(walkers))
        if len(within) > 1 and accepted.any():
            accepted[accepted] = region(within, trial[:, accepted]) == 0
        midway = latent.log_posterior((x + trial)[:, accepted] / 2)
        accepted[accepted] = midway >= np.minimum(density, new)[accepted] - VALLEY
        x, density = np.where(accepted, trial, x), np.where(accepted, new, density)
        if step < tune:
            scales[kind] = np.minimum(
                scales[kind] * np.exp((accepted - ACCEPTANCE) * (1 - step / tune)), LONGEST
            )
        elif (step - tune) % thin == 0:
            kept.append(x)
    return np.stack(kept, axis=-1)
