"""How many independent spots a survey's readings are worth, from their variogram."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.spatial import KDTree

_LAG_CLASSES, _LENGTHS = 24, 30
_POWERS = np.array(
    [0.6, 0.8, 1.0, 1.25, 1.5]
)  # of the distance in the correlation: from ragged patches to round ones
_CORRELATED = np.linspace(0.3, 1, 11)  # the share of the variance that is not a reading's own
_FREEDOM = 6  # neighbouring classes err together: all of them tell about as much as so many


@dataclass(frozen=True)
class Raster:
    """Equal cells over the readings: one for each, if they lie on a grid that is not too fine."""

    origin: NDArray  # the centre of the first cell
    step: NDArray
    cell: NDArray  # (reading, axis)

    @classmethod
    def over(cls, places: NDArray, most_cells: int) -> "Raster":
        distinct, extent = np.unique(places, axis=0), np.ptp(places, axis=0)
        nearest = float(np.median(KDTree(distinct).query(distinct, 2)[0][:, 1])) if len(distinct) > 1 else 1.0
        gaps = (np.diff(np.unique(along)) for along in places.T)
        step = np.array([max(np.median(gap) if gap.size else 0.0, nearest) for gap in gaps])
        while np.prod(extent / step + 1) > most_cells:
            step = step * 1.25
        origin = places.min(axis=0)
        return cls(origin, step, np.rint((places - origin) / step).astype(int))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.cell.max(axis=0) + 1)

    def sums(self, values: NDArray | float) -> NDArray:
        found = np.zeros(self.shape)
        np.add.at(found, tuple(self.cell.T), values)
        return found


def _variogram(raster: Raster, values: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """By class of distance: its mean, its pairs of cells, and half their mean squared difference."""
    counts, size = raster.sums(1.0), [fft.next_fast_len(2 * length - 1, real=True) for length in raster.shape]
    means = raster.sums(values) / np.maximum(counts, 1)
    filled, total, squares = (fft.rfft2(x, size) for x in (np.sign(counts), means, means**2))
    pairs = np.rint(fft.irfft2(abs(filled) ** 2, size))
    pairs[0, 0] = 0  # no cell pairs with itself
    halves = fft.irfft2((squares * filled.conj()).real - abs(total) ** 2, size)
    across, along = (fft.fftfreq(n, 1 / n) * step for n, step in zip(size, raster.step, strict=True))
    lag, halves, pairs = (x[pairs > 0] for x in (np.hypot(across[:, None], along), halves, pairs))
    least = lag.min()
    group = np.digitize(lag, np.geomspace(0.7 * least, 1.01 * lag.max(), _LAG_CLASSES))
    counts, lags, sums = (np.bincount(group, x) for x in (pairs, pairs * lag, halves))
    return lags[counts > 0] / counts[counts > 0], counts[counts > 0], sums[counts > 0] / counts[counts > 0]


def _fitted(lags: NDArray, pairs: NDArray, variogram: NDArray, count: int) -> float:
    """The independent spots, averaged over the correlation functions that fit."""
    lengths = np.geomspace(lags[0] / 4, lags[-1], _LENGTHS)
    shapes = np.exp(-((lags / lengths[:, None, None]) ** _POWERS[:, None]))
    correlation = (_CORRELATED[:, None, None, None] * shapes).reshape(-1, len(lags))
    mean = correlation @ pairs / pairs.sum()
    # The readings' own variance falls short of the surface's by just that mean.
    expected = (1 - correlation) / (1 - mean[:, None])
    seen = variogram / np.average(variogram, weights=pairs)
    # Far classes hold most of the pairs, but few separate stretches of the surface, so they count for less.
    misfit = np.log((seen + 0.02) / (expected + 0.02)) ** 2 @ (pairs / np.cumsum(pairs) ** 1.5) + 1e-12
    spots = count / (1 + (count - 1) * mean)
    return float(np.exp(np.average(np.log(spots), weights=(misfit.min() / misfit) ** (_FREEDOM / 2))))


def independent_spots(places: NDArray, values: NDArray, length: float, evidence: float) -> float:
    """The number of spots, chosen at random, whose mean would be as precise as that of ``values``.

    ``evidence`` is the weight, from 0 to 1, of their own correlation beside one that falls by e over
    ``length``.
    """
    if not len(values):
        return 0
    raster = Raster.over(places, 40_000)
    if (count := int(np.count_nonzero(raster.sums(1.0)))) == 1:  # readings that share a cell count as one
        return 1
    lags, pairs, variogram = _variogram(raster, values - values.mean())
    own = usual = count / (1 + (count - 1) * float(np.average(np.exp(-lags / length), weights=pairs)))
    if evidence > 0 and variogram.max() > 1e-12:
        own = _fitted(lags, pairs, np.maximum(variogram, 1e-18), count)
    return float(own**evidence * usual ** (1 - evidence))


def spots_in_area(area: float, length: float) -> float:
    """The same for a whole area that was sounded."""
    return 1 + area / (2 * math.pi * length**2)
