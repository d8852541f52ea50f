"""The share of a structure's spots that have corroded so far, as a smooth function of the structure.

A crack, a lost section or a rate depends on eight local quantities through kinks and steps, which would
defeat the sampler. So the spots are integrated out. Fixed Sobol points carry most of the local scatter.
Each point is a small cloud that carries the rest of the scatter of D and of the corrosion, and in which
the time to corrode is taken as lognormal with the right mean and variance (Fenton and Wilkinson).
"""

import math
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray

from kaburi.models.chloride import physics
from kaburi.models.chloride.graph import SPLIT, ChlorideVariables
from kaburi.models.common.assessment.belief import sobol_normals
from kaburi.models.common.graph.variables import Split, Tensor, normal_cdf, shared

_CLOUDED = ("diffusion", "rate_before_cracking", "rate_after_cracking")
_CLOUD = 0.5  # of the local standard deviation
_LEAST_LOG_SD = 0.04  # of a time, so that even a structure without scatter has a gradient
_SOFTNESS = 0.08  # of the critical chloride: the width over which the two thresholds below are rounded


class Clouds:
    def __init__(self, structure: ChlorideVariables, count: int) -> None:
        points = sobol_normals(count, len(SPLIT), seed=0)
        points = (points - points.mean(axis=0)) / points.std(axis=0)
        scores = dict(zip(SPLIT, points.T, strict=True))

        def score(name: str) -> Tensor:
            return scores[name] * (math.sqrt(1 - _CLOUD**2) if name in _CLOUDED else 1.0)

        def log_variance(split: Split) -> Tensor:
            return (_CLOUD * pt.log(split.at(1.0) / split.at(-1.0)) / 2) ** 2

        spot, each = structure.spot(score), np.ones(count)
        self.corrosion = physics.Corrosion(*(value * each for value in vars(spot.corrosion).values()))
        self.before_variance, self.after_variance = (
            log_variance(structure.splits[name]) for name in _CLOUDED[1:]
        )

        def start(ingress: physics.Ingress, diffusion: Split) -> tuple[Tensor, Tensor]:
            """The median and log variance of the initiation time."""
            # Corrosion starts at once in a mix above the critical value, and never under a surface below it.
            width = _SOFTNESS * spot.critical
            clean = (spot.critical - ingress.background) / width
            surface = spot.critical + width * pt.softplus((ingress.surface - spot.critical) / width)
            rounded = replace(
                ingress,
                background=spot.critical - width * pt.softplus(pt.maximum(clean, -10)),
                surface=ingress.surface if structure.parameters.surface_grows else surface,
            )
            median = (
                structure.law.initiation(rounded, spot.cover, spot.critical) * pt.sigmoid(2 * clean) + 1e-6
            )
            return median, log_variance(diffusion) / (1 - ingress.ageing) ** 2

        self._start, self._restart = start(spot.ingress, structure.splits["diffusion"]), None
        if structure.of_repairs:
            self._restart = start(spot.repaired, structure.of_repairs["diffusion"])

    def reached(self, amount: Tensor, exposure: NDArray, repaired: NDArray) -> Tensor:
        """For each cloud (a last axis), the share that has corroded by ``amount`` within ``exposure``.

        ``repaired`` is 1 for an exposure of a repair and 0 for one of the old concrete, or a mean of such.
        """
        start = self._start
        if self._restart:
            weight = shared(repaired)[..., None]
            (median, variance), (later_median, later_variance) = start, self._restart
            start = median + weight * (later_median - median), variance + weight * (later_variance - variance)
        before = pt.minimum(amount, self.corrosion.at_cracking) / self.corrosion.rate_before
        after = physics.time_to_corrode(self.corrosion, amount) - before
        stages = [
            start,
            (before, self.before_variance),
            (after, self.after_variance),
        ]
        means = [(median * pt.exp(log_variance / 2), log_variance) for median, log_variance in stages]
        total = sum(mean for mean, _ in means)
        spread = pt.log1p(sum(mean**2 * pt.expm1(log_variance) for mean, log_variance in means) / total**2)
        return normal_cdf(
            (pt.log(shared(exposure)[..., None] / total) + spread / 2) / pt.sqrt(spread + _LEAST_LOG_SD**2)
        )
