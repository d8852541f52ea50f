"""A posterior as a smooth function of standard normals, so that design points can be found in it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from scipy import special
from scipy.interpolate import PchipInterpolator

from kaburi.inference.errors import InputError
from kaburi.inference.graph.simulation import Draws, draws_last
from kaburi.inference.pf.limit_state import LimitState

_KNOTS = np.array([-2.3, -1.2, 0.0, 1.2, 2.3])
_FAR = 40.0
NORMAL_WITHIN = 0.15  # of an sd at every knot, about the noise of a thousand effective draws


class SmoothLimitState(LimitState):
    """The informed variables follow a Gaussian copula fitted to their draws; their normals come last.

    A margin is normal or lognormal if the draws allow, else a curve through their quantiles.
    """

    def __init__(
        self,
        model: pm.Model,
        name: str,
        draws: Draws,
        budget: int | None = None,
        measured: Sequence[str] = (),
    ) -> None:
        super().__init__(model, name, draws, budget, measured)
        pool = draws_last(self.bound, draws, None)
        if discrete := [key for key in pool if not model[key].dtype.startswith("float")]:
            raise InputError(
                f"Design points need continuous variables, which '{discrete[0]}' is not: simulate."
            )
        self.informed = {key: pool[key].shape[:-1] for key in draws if key in pool}
        rows = np.vstack([pool[key].reshape(-1, pool[key].shape[-1]) for key in self.informed])
        scores = special.ndtri((rows.argsort(axis=1).argsort(axis=1) + 0.5) / rows.shape[1])
        values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(scores)))
        # The symmetric root ties each normal as closely as possible to its own variable.
        self._root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        bounded = [model.rvs_to_transforms.get(model[key]) is not None for key in self.informed]
        sizes = [int(np.prod(shape)) for shape in self.informed.values()]
        self._margins = [
            _margin(row, flag) for row, flag in zip(rows, np.repeat(bounded, sizes), strict=True)
        ]
        self._edges = np.cumsum(sizes)[:-1]
        self.dimension += len(rows)
        self.warnings.append(
            "The posterior is approximated by a Gaussian copula fitted to its draws, and extrapolated beyond "
            "them. Check a probability with reliability(..., method='auto')."
        )

    def supplied(self, u: np.ndarray) -> Draws:
        scores = self._root @ u[self.bound.dimension :]
        rows = np.array([margin(z) for margin, z in zip(self._margins, scores, strict=True)])
        parts = zip(self.informed.items(), np.split(rows, self._edges), strict=True)
        return {key: part.reshape(*shape, -1) for (key, shape), part in parts}

    def arguments(self, u: np.ndarray) -> tuple[np.ndarray, Draws]:
        return u[: self.bound.dimension], self.supplied(u)


def _margin(draws: np.ndarray, constrained: bool) -> Any:
    scales = [(draws, lambda x: x)]
    if constrained and draws.min() > 0:
        scales.insert(0, (np.log(draws), np.exp))
    for x, back in scales:
        mean, sd = x.mean(), x.std()
        if np.abs(np.quantile(x, special.ndtr(_KNOTS)) - mean - sd * _KNOTS).max() <= NORMAL_WITHIN * sd:
            return lambda z: back(mean + sd * z)
    x, back = scales[0]
    points = np.quantile(x, special.ndtr(_KNOTS))
    slopes = np.diff(points) / np.diff(_KNOTS)
    ends = points[[0, -1]] + slopes[[0, -1]] * (_FAR - _KNOTS[-1]) * np.array([-1, 1])
    curve = PchipInterpolator([-_FAR, *_KNOTS, _FAR], [ends[0], *points, ends[1]])
    return lambda z: back(curve(z))
