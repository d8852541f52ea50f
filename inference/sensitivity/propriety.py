"""Whether a model still has a posterior once some of its densities are raised to a power."""

from collections.abc import Iterator, Sequence

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from pytensor.graph.traversal import ancestors
from scipy.special import log_ndtr

from kaburi.inference.errors import InputError
from kaburi.inference.graph.densities import log_density
from kaburi.inference.graph.parallel import stream
from kaburi.inference.graph.simulation import simulator
from kaburi.inference.posterior.latent import measured_variables
from kaburi.inference.sensitivity.outcomes import Array, Draws

_SCORES = np.array([2, 3, 4, 5, 7, 10, 14, 20.0])  # the stops on a ray, in standard normal space
_LOG_TAILS = log_ndtr(-_SCORES)
_MOST_AXES = 100


class Tails:
    """The model's log densities along rays into each tail of each prior.

    A variable's descendants move with it, so a ray also follows the neck of a hierarchy.
    """

    def __init__(self, model: pm.Model, draws: Draws, data: Sequence[str]) -> None:
        self._data, self._rays = data, []
        for points in _rays(model, draws):
            terms = log_density(model, points, list(points)) | log_density(model, points, data)
            lost = np.any([_out_of_range(x) for x in points.values()], axis=0)
            self._rays.append(
                {name: np.where(lost, np.nan, x).reshape(-1, len(_SCORES)) for name, x in terms.items()}
            )

    def improper(self, names: Sequence[str], power: float) -> bool:
        """Whether some tail holds infinite mass with these densities raised to ``power``."""
        for terms in self._rays:
            with np.errstate(invalid="ignore"):
                weight = sum(terms[name] for name in self._data) + (power - 1) * sum(terms[n] for n in names)
            # Rounding may put a point on the very edge of its support, where a density is infinite.
            rounded = np.any([~(x < np.inf) for x in terms.values()], axis=0)
            walled = np.any([np.isneginf(x) for x in terms.values()], axis=0)
            masses = np.where(rounded, np.nan, np.where(walled, -np.inf, weight + _LOG_TAILS))
            if any(_never_falls(mass, 0.01 * min(power, 1)) for mass in masses):
                return True
        return False


def _rays(model: pm.Model, draws: Draws) -> Iterator[Draws]:
    for rv in model.free_RVs:
        moved = [each.name for each in model.free_RVs if rv in set(ancestors([each]))]
        held = [name for name in draws if name not in moved]
        try:
            prior = simulator(model, moved, given=held, measured=measured_variables(model, moved))
        except InputError:  # a prior that can't be drawn from
            continue
        size, rng = prior.dimension, stream(0)
        axes = rng.permutation(size)[:_MOST_AXES]
        u = np.tile(rng.uniform(-1, 1, size), (len(axes), 2, len(_SCORES), 1))
        u[np.arange(len(axes)), ..., axes] = _SCORES, -_SCORES
        count = u[..., :1].size
        if count:
            still = {name: np.repeat(draws[name][:1], count, axis=0) for name in held}
            yield still | prior(u.reshape(count, size), still)


def _out_of_range(values: NDArray) -> NDArray:
    """For each point, whether a real value is so large or small that its square would be lost."""
    size = np.abs(values.reshape(len(values), -1) * 1.0)
    return ((size > 1e150) | (size < 1e-150)).any(axis=1) & (values.dtype.kind == "f")


def _never_falls(log_mass: Array, tolerance: float) -> bool:
    """``log_mass`` is per unit of −log(the prior's tail area), so the tail's mass is finite if it falls."""
    last = np.flatnonzero(~np.isnan(log_mass))[-3:]
    if len(last) < 3 or not np.isfinite(mass := log_mass[last]).all():
        return False
    depth = -_LOG_TAILS[last]
    # A rise in step with the score, as of a weakened lognormal, is overtaken further out.
    final_slope = np.linalg.solve(np.column_stack([depth, _SCORES[last], np.ones(3)]), mass)[0]
    return bool(min(final_slope, (mass[2] - mass[1]) / (depth[2] - depth[1])) > -tolerance)
