"""What is believed about one structure, before or after data: draws of its structure-level variables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import qmc

from kaburi.inference import reliability, simulator
from kaburi.inference.posterior.diagnostics import Diagnostics, diagnose
from kaburi.inference.sensitivity.outcomes import Draws
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.graph.variables import LOCAL

PRIOR_DRAWS = 4096


def structure_variables(model: pm.Model) -> tuple[str, ...]:
    """The free variables that hold for the whole structure, in a model without data."""
    return tuple(rv.name for rv in model.free_RVs if not rv.name.endswith(LOCAL))


def sobol_normals(count: int, dimension: int, seed: int) -> NDArray[np.float64]:
    """Evenly spread standard normal points: averages over them settle far sooner than over random ones."""
    if dimension == 0:
        return np.empty((count, 0))
    points = qmc.Sobol(dimension, rng=seed).random_base2(int(np.ceil(np.log2(count))))
    return ndtri(np.clip(points[:count], 1e-12, 1 - 1e-12))


@dataclass(frozen=True, eq=False)
class Belief:
    model: pm.Model  # with the data, if there are any
    draws: Draws
    count: int
    seed: int
    survey: Survey = field(default_factory=dict)
    trace: xr.DataTree | None = None

    @classmethod
    def prior(cls, model: pm.Model, seed: int, count: int = PRIOR_DRAWS) -> "Belief":
        names = structure_variables(model)
        if not names:
            return cls(model, {}, count, seed)
        draw = simulator(model, names)
        return cls(model, draw(sobol_normals(count, draw.dimension, seed)), count, seed)

    @classmethod
    def posterior(
        cls, model: pm.Model, names: Sequence[str], trace: xr.DataTree, survey: Survey, seed: int
    ) -> "Belief":
        group = trace["posterior"]
        count = group.sizes["chain"] * group.sizes["draw"]
        draws = {name: group[name].to_numpy().reshape(count, *group[name].shape[2:]) for name in names}
        return cls(model, draws, count, seed, survey, trace)

    @property
    def name(self) -> str:
        return "prior" if self.trace is None else "posterior"

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return diagnose(xr.DataTree() if self.trace is None else self.trace)

    def values(self, names: Sequence[str]) -> dict[str, NDArray]:
        """The named variables of the model, once for each draw."""
        return simulator(self.model, names, given=tuple(self.draws)).sample(self.count, self.seed, self.draws)

    def spots(self, names: Sequence[str], each: int) -> Iterator[dict[str, NDArray]]:
        """The named variables at ``each`` fresh spots of every draw, a few draws at a time: (draw,
        spot, …)."""
        draw = simulator(self.model, names, given=tuple(self.draws))
        return (chunk for _, chunk in draw.chunks(self.count, self.seed, self.draws, repeat=each))

    def reliability(self, name: str, **options: Any) -> xr.Dataset:
        """The engine's estimate for the limit state ``name``, reusing the sampled posterior."""
        return reliability(self.model, name, posterior=self.trace, seed=self.seed, **options)

    def predictive_band(self, kind: str) -> NDArray[np.float64]:
        """The 5%, 50% and 95% points of a new reading in each row of a kind."""
        assert self.trace is not None
        return (
            self.trace["posterior_predictive"][kind].quantile([0.05, 0.5, 0.95], ("chain", "draw")).to_numpy()
        )
