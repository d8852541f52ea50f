"""The share of a structure's spots that have corroded so far, as a smooth function of the structure.

A crack, a lost section or a rate depends on nine local quantities through kinks and steps, which would
defeat the sampler. So the spots are integrated out, by line sampling. Through each of some fixed points runs
a line along which D and the two corrosion rates change together. Where the line reaches the damage in
question is found by iteration, and the normal probability of the rest of it is exact.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, reduce

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy.special import ndtri

from kaburi.models.chloride import laws, physics
from kaburi.models.chloride.graph import ChlorideVariables
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.common.assessment.belief import sobol_normals
from kaburi.models.common.graph.variables import Split, Tensor, normal_cdf, shared

_RATES = ("rate_before_cracking", "rate_after_cracking")
# In order of what they add to the error, since a Sobol rule is most even in its first coordinates.
_LOCAL = (
    *("ageing_exponent", "surface_chloride", "cover_error", "diffusion", "corrosion_at_cracking"),
    *("rate_after_cracking", "rate_before_cracking", "critical_chloride", "background_chloride"),
)
_LINES = 128
_WIDE_AGEING = 0.1  # an sd of m, as in fib, that outweighs D's and so leaves the lines little to smooth
_LEAST_LOG_SD = 0.03  # of a time, so that even a structure without scatter has a gradient
_SOFTNESS = 0.08  # of the critical chloride: the width over which the two thresholds below are rounded
_PROBE, _BEND = 1.5, 2.0  # scores: at which the initiation time is found, and over which its slope changes
_STEPS, _FARTHEST = 2, 9.0


@cache
def _points(count: int) -> NDArray:
    """In opposite pairs, with each score evenly spread and no two correlated."""
    half, even = sobol_normals(count // 2, len(_LOCAL), seed=0), ndtri((np.arange(count) + 0.5) / count)
    points = np.vstack([half, -half])
    for _ in range(3):
        points = even[points.argsort(axis=0).argsort(axis=0)]
        points = np.linalg.solve(np.linalg.cholesky(points.T @ points / count), points.T).T
    return points.T


def _log_sd(split: Split) -> Tensor:
    return pt.log(split.at(1.0) / split.at(-1.0)) / 2


def _rounded(ingress: physics.Ingress, critical: Tensor) -> tuple[physics.Ingress, Tensor]:
    """Corrosion starts at once in a mix above the critical value, and never under a surface below it. This
    rounds both steps, and gives the factor on the time to start that falls to 0 in such a mix."""
    width = _SOFTNESS * critical
    clean = (critical - ingress.background) / width
    surface = critical + width * pt.softplus((ingress.surface - critical) / width)
    background = critical - width * pt.softplus(pt.maximum(clean, -10))
    return replace(ingress, background=background, surface=surface), pt.sigmoid(2 * clean)


@dataclass(frozen=True)
class _Start:
    """ln of the initiation time, as a hyperbola in the score of 1/D. A growing surface chloride bends it."""

    centre: Tensor
    slope: Tensor
    bend: Tensor

    @classmethod
    def through(cls, times: Tensor) -> "_Start":
        early, centre, late = (pt.log(times[..., i, :]) for i in range(3))
        slope = pt.sqrt(((late - early) / 2 / _PROBE) ** 2 + _LEAST_LOG_SD**2)
        bend = ((early + late) / 2 - centre) / (math.hypot(_BEND, _PROBE) - _BEND)
        return cls(centre, slope, pt.clip(bend, -0.9 * slope, 0.9 * slope))

    def at(self, score: Tensor) -> tuple[Tensor, Tensor]:
        """With its slope there."""
        root = pt.sqrt(_BEND**2 + score**2)
        return self.centre + self.slope * score + self.bend * (
            root - _BEND
        ), self.slope + self.bend * score / root

    def score_of(self, time: Tensor) -> Tensor:
        rise, gap = pt.log(time) - self.centre + self.bend * _BEND, self.slope**2 - self.bend**2
        return (self.slope * rise - self.bend * pt.sqrt(rise**2 + gap * _BEND**2)) / gap


class _ShareLines:
    """Results have the lines on a last axis. ``repaired`` is 1 for an exposure of a repair and 0 for one
    of the old concrete, or a mean of such."""

    def __init__(self, structure: ChlorideVariables) -> None:
        names = sorted(_LOCAL, key=lambda name: not structure.splits[name].varies)
        ageing = structure.splits["ageing_exponent"]
        count = _LINES * (4 if ageing.varies and ageing.prior.sd > _WIDE_AGEING else 1)
        scores = dict(zip(names, _points(count), strict=True))
        self._scores = [scores[name] for name in ("diffusion", *_RATES)]
        probes = {"diffusion": np.array([[_PROBE], [0.0], [-_PROBE]])}
        spot = structure.spot((scores | dict.fromkeys(_RATES, 0.0) | probes).__getitem__)
        self.corrosion = replace(spot.corrosion, at_cracking=spot.corrosion.at_cracking * np.ones(count))
        self._rate_sds = [pt.sqrt(_log_sd(structure.splits[name]) ** 2 + _LEAST_LOG_SD**2) for name in _RATES]

        self._spot = spot

        def start(ingress: physics.Ingress) -> Tensor:
            rounded, clean = _rounded(ingress, spot.critical)
            if structure.parameters.surface_grows:
                rounded = replace(rounded, surface=ingress.surface)
            time = structure.law.initiation(rounded, spot.cover, spot.critical)
            return time * clean + np.full((3, count), 1e-6)

        self._first, self._later = start(spot.ingress), start(spot.repaired) if structure.of_repairs else None

    def _start(self, repaired: NDArray) -> _Start:
        if self._later is None:
            return _Start.through(self._first)
        return _Start.through(self._first + shared(repaired)[..., None, None] * (self._later - self._first))

    def started(self, exposure: NDArray, repaired: NDArray, since: Tensor = 0.0) -> Tensor:
        """The share that began to corrode at least so long ago."""
        width = shared(exposure)[..., None] * _LEAST_LOG_SD
        room = pt.maximum(1 / _LEAST_LOG_SD - since / width, -30)  # rounded where none is left
        return normal_cdf(self._start(repaired).score_of(width * pt.softplus(room))) * pt.sigmoid(2 * room)

    def corroding(self, exposure: NDArray, repaired: NDArray) -> Tensor:
        """As ``started``. Under a power law it needs no search for the time to start: the D that just
        brings the critical chloride to the bar by then is explicit."""
        spot, law = self._spot, self._spot.law
        if not isinstance(law, laws.PowerLaw) or repaired.any() != repaired.all():
            return self.started(exposure, repaired)
        ingress, time = spot.repaired if repaired.all() else spot.ingress, shared(exposure)[:, None]
        surface = ingress.background + (ingress.surface - ingress.background) * law.surface_share(time)
        rounded, clean = _rounded(replace(ingress, surface=surface), spot.critical)
        ratio = (spot.critical - rounded.background) / (rounded.surface - rounded.background)
        reach = pt.maximum(spot.cover, 1e-3) / pt.erfcinv(pt.clip(ratio, 1e-12, 1 - 1e-9))
        needed = (clean * reach**2 / 4 + 1e-6) / law.spread(replace(ingress, diffusion=1.0), time)
        slowness = _Start.through(np.ones((3, 1)) / pt.maximum(ingress.diffusion, 1e-12))
        return normal_cdf(slowness.score_of(1 / needed))

    def _medians(self, start: _Start, amount: Tensor) -> list[Tensor]:
        """Of the times to start, to crack, and from then on."""
        before = pt.minimum(amount, self.corrosion.at_cracking) / self.corrosion.rate_before
        return [pt.exp(start.centre), before, physics.time_to_corrode(self.corrosion, amount) - before]

    def _direction(self, amount: Tensor, exposure: NDArray, repaired: NDArray) -> list[Tensor]:
        """Any is right that does not depend on the point's own three scores. This one is steep."""
        start, time = self._start(repaired), shared(exposure)[..., None]
        stages = zip(self._medians(start, amount), (start.slope, *self._rate_sds), strict=True)
        pulls = [sd * median / (median + time) for median, sd in stages]
        length = pt.sqrt(sum(pull**2 for pull in pulls))
        return [pull / length for pull in pulls]

    def reached(
        self, amount: Tensor, exposure: NDArray, repaired: NDArray, direction: Tensor = None
    ) -> Tensor:
        """The share that has corroded by ``amount`` within ``exposure``."""
        start, time = self._start(repaired), shared(exposure)[..., None]
        medians, sds = self._medians(start, amount), (start.slope, *self._rate_sds)
        direction = direction or self._direction(amount, exposure, repaired)
        own = sum(step * score for step, score in zip(direction, self._scores, strict=True))
        along = 0.0
        for _ in range(_STEPS):  # each solves the parabola that touches ln of the whole time
            scores = [at + step * (along - own) for step, at in zip(direction, self._scores, strict=True)]
            log_start, slope = start.at(scores[0])
            stages = [pt.exp(log_start), *(medians[i] * pt.exp(sds[i] * scores[i]) for i in (1, 2))]
            slopes = [step * sd for step, sd in zip(direction, (slope, *self._rate_sds), strict=True)]
            total = sum(stages)
            first, second = (
                sum(stage * each**power for stage, each in zip(stages, slopes, strict=True)) / total
                for power in (1, 2)
            )
            excess = pt.log(total / time)
            root = pt.sqrt(pt.maximum(first**2 - 2 * excess * (second - first**2), first**2 / 9))
            along = pt.clip(along - 2 * excess / (first + root + 1e-9), -_FARTHEST, _FARTHEST)
        return normal_cdf(along)

    def lost(self, amount: Tensor, lengths: NDArray) -> Tensor:
        """The share that has lost ``amount`` over exposures of these ``lengths``: (age, cycle).

        The n longest may each give 1/n of it, after what the others give before they crack.
        """
        ranks, cycles = np.argsort(np.argsort(-lengths, stable=True)), np.arange(lengths.shape[1])
        sharing = [ranks <= n for n in cycles]
        if self._later is not None and len(cycles) > 1:  # the shorter-lived concrete may be the worse by far
            longest_repair = cycles == 1 + lengths[:, 1:].argmax(axis=1, keepdims=True)
            sharing.append(np.where(ranks[:, :1] == 0, longest_repair, cycles == 0))
        corrosion, ways, direction = self.corrosion, [], None
        for chosen in sharing:
            count = int(chosen[0].sum())
            exposure, repaired = (np.sum(x * chosen, axis=1) / count for x in (lengths, cycles > 0))
            exposure, each = np.maximum(exposure, 1e-3), amount / count
            if count < len(cycles):
                corroding = shared(lengths)[..., None] - pt.exp(self._start((cycles > 0)[None]).centre)
                lead = shared(exposure)[:, None] - pt.exp(self._start(repaired).centre)
                for _ in range(2):  # the first pass credits them with too much
                    time = corroding + (physics.time_to_corrode(corrosion, each) - lead)[..., None, :]
                    slow = pt.clip(corrosion.rate_before * time, 0, corrosion.at_cracking)
                    each = pt.maximum(amount - (shared(~chosen)[..., None] * slow).sum(axis=-2), 0) / count
            direction = direction or self._direction(each, exposure, repaired)  # one line serves all ways
            ways.append(self.reached(each, exposure, repaired, direction))
        return reduce(pt.maximum, ways)


def is_repaired(p: ChlorideParameters, ages: NDArray) -> NDArray[np.bool_]:
    return ages > min(p.past_repairs, default=np.inf)


def lines_of(structure: ChlorideVariables) -> _ShareLines:
    """Every kind of damage shares them."""
    structure.lines = structure.lines or _ShareLines(structure)
    return structure.lines
