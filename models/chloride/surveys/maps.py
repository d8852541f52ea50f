"""The chance of active corrosion over a surveyed surface, and where cores would settle most."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, stats
from scipy.special import expit

from kaburi.models.chloride.kinds import HALF_CELL
from kaburi.models.chloride.surveys.correlation import Raster
from kaburi.models.chloride.surveys.grids import CSE, places_of, visits
from kaburi.models.chloride.surveys.observations import POPULATIONS
from kaburi.models.chloride.surveys.parameters import SurveyParameters
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.data.table import Table
from kaburi.models.common.graph.roles import in_scope
from kaburi.reports.document import Surface

_MOST_CELLS, _LEAST_READINGS = 16_000, 4
_CORES = 3
DOUBTFUL = 0.1  # a chance between this and its complement settles nothing


@dataclass(frozen=True)
class Populations:
    """Posterior draws for the readings of one age, in mV against CSE."""

    passive: NDArray
    active: NDArray
    passive_sd: NDArray
    active_sd: NDArray
    share: NDArray

    def log_densities(self, potentials: NDArray) -> tuple[NDArray, NDArray]:
        """For the passive and the active, each times its share. The draws are on the last axis."""
        return (
            np.log1p(-self.share) + stats.norm.logpdf(potentials, self.passive, self.passive_sd),
            np.log(self.share) + stats.norm.logpdf(potentials, self.active, self.active_sd),
        )

    def chance(self, potentials: NDArray) -> NDArray:
        """That a spot with this reading is corroding."""
        levels = np.linspace(potentials.min() - 1, potentials.max() + 1, 120)
        # In the far tails the wider population would win again, but a lower potential is never better.
        precisions = self.active_sd**-2, self.passive_sd**-2
        bend = precisions[0] - precisions[1]
        turn = (self.active * precisions[0] - self.passive * precisions[1]) / np.where(bend, bend, 1e-12)
        held = np.where(bend >= 0, np.maximum(levels[:, None], turn), np.minimum(levels[:, None], turn))
        passive, active = self.log_densities(held)
        return np.interp(potentials, levels, expit(active - passive).mean(axis=1))


def populations(belief: Belief) -> list[Populations]:
    """For each age of the half-cell survey."""

    def compute() -> list[Populations]:
        assert belief.trace is not None
        names = [*belief.draws, *(x for x in in_scope(belief.model, "data") if x.startswith(HALF_CELL.name))]
        drawn = Belief.posterior(belief.model, names, belief.trace, belief.survey, belief.seed)
        values = dict(drawn.draws) | drawn.values([name for name in POPULATIONS if name not in names])
        return [Populations(*each) for each in zip(*(values[name].T for name in POPULATIONS), strict=True)]

    return belief.once("populations", compute)


@dataclass(frozen=True)
class Map:
    """The readings of one surface that have positions."""

    age: float
    rows: NDArray
    places: NDArray
    values: NDArray
    chances: NDArray | None = None

    def surface(self, values: NDArray, **look: object) -> Surface:
        """Each cell has the mean of its readings. An empty one beside a reading has that reading's."""
        raster = Raster.over(self.places, _MOST_CELLS)
        counts = raster.sums(1.0)
        gap, nearest = ndimage.distance_transform_edt(counts == 0, return_indices=True)
        means = (raster.sums(values) / np.maximum(counts, 1))[tuple(nearest)]
        is_grid = (counts > 0).mean() > 0.6  # where a blank is a place that was not read
        cells = np.where(gap <= (0 if is_grid else 1.5), means, np.nan)
        low, high = (
            raster.origin - raster.step / 2,
            raster.origin + raster.step * (np.array(raster.shape) - 0.5),
        )
        ends = {"x": (low[0], high[0]), "y": (low[1], high[1])}
        return Surface.model_validate({"rows": list(cells.T), **ends, **look})

    @property
    def doubtful(self) -> float:
        """The share of the readings that settle nothing."""
        assert self.chances is not None
        return float(np.mean(abs(self.chances - 0.5) < 0.5 - DOUBTFUL))

    def next_cores(self, length: float) -> list[int]:
        """The readings in whose neighbourhood the state of the bars is least sure, well apart. A core also
        tells of the bars within about ``length`` of it."""
        assert self.chances is not None
        raster, doubt = Raster.over(self.places, _MOST_CELLS), self.chances * (1 - self.chances)
        near = ndimage.gaussian_filter(raster.sums(doubt), length / raster.step, mode="constant")
        worth = np.where(doubt > DOUBTFUL * (1 - DOUBTFUL), doubt * near[tuple(raster.cell.T)], 0)
        apart, chosen = max(2 * length, np.hypot(*np.ptp(self.places, axis=0)) / 10), list[int]()
        while len(chosen) < _CORES and worth.max() > 0:
            chosen.append(int(worth.argmax()))
            worth[np.hypot(*(self.places - self.places[chosen[-1]]).T) < apart] = 0
        return chosen


def maps_of(p: SurveyParameters, table: Table, column: str) -> list[Map]:
    places, values = places_of(table), table.values(column)
    known = ~np.isnan(places).any(axis=1)
    surfaces = [(visit.age, rows[known[rows]]) for visit in visits(p, table) for rows in visit.surfaces]
    return [
        Map(age, rows, places[rows], values[rows])
        for age, rows in surfaces
        if len(np.unique(places[rows], axis=0)) >= _LEAST_READINGS
    ]


def corrosion_maps(p: SurveyParameters, belief: Belief) -> list[Map]:
    """Oldest first."""
    if (table := belief.survey.get(HALF_CELL.name)) is None or not belief.updated:
        return []

    def compute() -> list[Map]:
        by_age = dict(zip(np.unique(table.values("age")), populations(belief), strict=True))
        return [replace(x, chances=by_age[x.age].chance(x.values)) for x in maps_of(p, table, CSE)]

    return belief.once("corrosion maps", compute)
