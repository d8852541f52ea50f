"""The credible band of the failure probability over what differs between structures."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from scipy import special

from kaburi.inference.errors import InputError
from kaburi.inference.graph.normal_space import find
from kaburi.inference.graph.parallel import ordered_map
from kaburi.inference.pf.estimates import Estimate
from kaburi.inference.pf.limit_state import LimitState

STRUCTURES = 512
LEVELS = (0.05, 0.95)


def structure_names(model: pm.Model, structure: Sequence[str]) -> list[str]:
    """The named free variables and their ancestors, which a structure fixes too."""
    named = [find(model, name) for name in ([structure] if isinstance(structure, str) else structure)]
    for variable in named:
        if variable not in model.free_RVs:
            raise InputError(f"structure names '{variable.name}', which is not a free random variable.")
    above = set(ancestors(named))
    return [rv.name for rv in model.free_RVs if rv in above]


def _even_normals(dimension: int, n: int, rng: np.random.Generator) -> np.ndarray:
    from scipy.stats import qmc  # slow to import

    if not 0 < dimension <= 200:
        return rng.standard_normal((dimension, n))
    points = qmc.Sobol(dimension, rng=rng).random(n).T
    return special.ndtri(np.clip(points, 1e-12, 1 - 1e-12))


def credible_band(
    state: LimitState, names: Sequence[str], estimate: Estimate, shifts: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The 5% and 95% points of Pf given the structure, by nested simulation.

    Every structure sees the same spots, so sampling noise does not widen the band. Half of the spots
    are moved by the columns of ``shifts``, towards failure, and weighted back.
    """
    held = state.coordinates(names)
    affordable = max(min(state.budget // 4, 4e8 / state.cost), min(state.budget, 2**17), 2**8)
    affordable = min(affordable, state.remaining) if state.capped else affordable
    rows = int(min(STRUCTURES, 2 ** np.floor(np.log2(affordable) / 2 + 1)))
    spots = 1 if held.all() else int(np.clip(2 ** np.floor(np.log2(affordable / rows)), 8, 4096))
    outer, inner = _even_normals(held.sum(), rows, rng), _even_normals((~held).sum(), spots, rng)
    weights = np.ones(spots)
    if shifts.size and spots > 1:
        # A structure that is safer than the one likeliest to fail needs a worse spot.
        shifts = np.hstack([shifts[~held], 1.5 * shifts[~held]])
        chosen = rng.permutation(np.arange(spots // 2) % shifts.shape[1])
        inner[:, spots // 2 :] += shifts[:, chosen]
        shares = np.bincount(chosen, minlength=shifts.shape[1]) / spots
        ratios = np.exp(np.minimum(shifts.T @ inner - 0.5 * (shifts**2).sum(axis=0)[:, None], 600))
        weights = 1 / (0.5 + shares @ ratios)
    weights /= weights.sum()
    step = max(1, min(2**14, 2**20 // max(state.entries, state.dimension)) // spots)

    def conditional(start: int) -> np.ndarray:
        part = outer[:, start : start + step]
        u = np.empty((state.dimension, part.shape[1], spots))
        u[held], u[~held] = part[:, :, None], inner[:, None, :]
        failed = state.uncounted(u.reshape(state.dimension, part.shape[1] * spots)) <= 0
        return np.einsum("esn,n->es", failed.reshape(state.entries, -1, spots), weights)

    lower, upper = np.quantile(
        np.hstack(list(ordered_map(conditional, range(0, rows, step)))), LEVELS, axis=1
    )
    if state.capped:
        state.spend(rows * spots)
    state.log.append(f"Band: {rows} structures by {spots} spots.")
    # At most 5% of structures can exceed 20 times the mean (Markov), which bounds what the spots miss.
    ceiling = estimate.upper / (1 - LEVELS[1])
    upper = np.minimum(np.where(upper > 0, upper, 3 / spots), np.minimum(ceiling, 1))
    return np.minimum(lower, upper), upper
