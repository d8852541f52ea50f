"""The worst of a wire's pits (section 4.2).

Only the largest mean stress and the largest peak stress of a wire matter. The worst of n pits has the
distribution Fⁿ, so one draw from that stands exactly for drawing all n and keeping the worst.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pytensor.tensor as pt
from scipy.special import log_ndtr, ndtri, softmax

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.graph.variables import Tensor
from kaburi.models.girder.physics import stress_concentration

SCORES = np.linspace(-5, 5, 81)  # the tables hold the worst pit at these normal scores
_DEEPEST = 0.9  # of the wire: no pit cuts it through
_BINS = np.linspace(-1, 5, 3001)  # of ln α


@dataclass(frozen=True)
class Pits:
    """Independent lognormal pits. The tuples hold grades 1 to 4; a scatter is the sd of a logarithm."""

    count: int
    worst_loss: tuple[float, ...]  # median, as a fraction, of a wire's largest loss of section
    loss_scatter: float
    step: tuple[float, ...]  # median
    radius: float
    length: float
    shape_scatter: float
    diameter: float


def _chance_beyond(scores: Array, count: int) -> Array:
    """The chance that one pit exceeds what the worst of ``count`` reaches at these scores."""
    return -np.expm1(log_ndtr(scores) / count)


def _grid(points: int, reach: float) -> tuple[Array, Array]:
    scores = np.linspace(-reach, reach, points)
    return scores, softmax(-(scores**2) / 2)


def _worst_concentration(pits: Pits, median_step: float) -> Array:
    (u, step_weight), (v, radius_weight) = _grid(241, 6.5), _grid(101, 6.5)
    w = ndtri((np.arange(12) + 0.5) / 12)
    step = np.minimum(median_step * np.exp(pits.shape_scatter * u), _DEEPEST * pits.diameter)
    radius = pits.radius * np.exp(pits.shape_scatter * v)
    length = pits.length * np.exp(pits.shape_scatter * w)
    alpha = stress_concentration(step[:, None, None], radius[:, None], length, pits.diameter)
    weights = np.broadcast_to(np.outer(step_weight, radius_weight)[..., None] / len(w), alpha.shape)
    logs = np.minimum(np.log(np.maximum(alpha, 1)), _BINS[-1])  # eq. 2's fit falls below 1 for a flat pit
    mass, _ = np.histogram(logs, len(_BINS) - 1, (_BINS[0], _BINS[-1]), weights=weights)
    beyond = np.cumsum(mass[::-1])[::-1]
    return np.exp(
        np.interp(-np.log(_chance_beyond(SCORES, pits.count)), -np.log(beyond + 1e-300), _BINS[:-1])
    )


@lru_cache(maxsize=32)
def worst_pit_tables(pits: Pits) -> tuple[Array, Array]:
    """The worst section loss and the worst α_mod, by grade (0 is a sound wire) and score."""
    one_pit = -ndtri(_chance_beyond(SCORES, pits.count))
    spread = np.exp(pits.loss_scatter * (one_pit - one_pit[len(SCORES) // 2]))
    losses = np.minimum(np.outer([0, *pits.worst_loss], spread), _DEEPEST)
    return losses, np.array([np.ones(len(SCORES)), *(_worst_concentration(pits, step) for step in pits.step)])


def look_up(table: Tensor, grade: Tensor, score: Tensor) -> Tensor:
    """A table's value for wires of these grades at these scores."""
    position = pt.clip((score - SCORES[0]) / (SCORES[1] - SCORES[0]), 0, len(SCORES) - 1.001)
    knot = position.astype("int64")
    flat, at = table.ravel(), grade * len(SCORES) + knot
    low = flat[at]
    return low + (position - knot) * (flat[at + 1] - low)
