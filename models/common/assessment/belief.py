"""What is believed about one structure, before or after data: draws of its structure-level variables."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import qmc

from kaburi.inference import reliability, simulator
from kaburi.inference.pf.smooth.importance import ImportanceSampler
from kaburi.inference.posterior.diagnostics import Diagnostics, diagnose
from kaburi.inference.posterior.latent import informed_variables
from kaburi.inference.posterior.updating import Sampled, completed
from kaburi.inference.sensitivity.outcomes import Draws
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.graph.copying import copied
from kaburi.models.common.graph.roles import in_scope

PRIOR_DRAWS = 4096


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
    _results: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def prior(
        cls, model: pm.Model, seed: int, count: int = PRIOR_DRAWS, names: Sequence[str] | None = None
    ) -> "Belief":
        names = in_scope(model, "structure") if names is None else names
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
        return "posterior" if self.updated else "prior"

    @property
    def updated(self) -> bool:
        return self.trace is not None

    def once[T](self, key: Hashable, compute: Callable[[], T]) -> T:
        """A result that follows from this belief and the ``key`` alone, and lives as long as the belief."""
        if key not in self._results:
            self._results[key] = compute()
        return self._results[key]

    @cached_property
    def predictions(self) -> xr.DataTree:
        """The trace with its prior, predictive and log-density groups, which the checks of fit need."""
        assert self.trace is not None
        if "prior" in self.trace.children:
            return self.trace
        kept = [x.name for x in self.model.deterministics if x.name in self.trace["posterior"]]
        return completed(self.model, Sampled.of(self.trace), self.seed, predictive=True, keep=kept)

    def with_variable(self, name: str, expression: Callable[[pm.Model], Any]) -> "Belief":
        """In a copy of the model that has one more Deterministic."""
        model = copied(self.model)
        pm.Deterministic(name, expression(model), model)
        return replace(self, model=model)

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
        given = {"posterior": self.trace} if self.updated else {"prior": True}
        return reliability(self.model, name, seed=self.seed, **given, **options)

    def importance_sampler(
        self,
        names: Sequence[str],
        place: str = "",
        *,
        surrogates: Sequence[str] = (),
        draw_by_draw: bool = False,
    ) -> ImportanceSampler:
        """With ``draw_by_draw`` the draws are kept as they are, and only what they leave open is shifted."""
        model, dims = self.model, self.model.named_vars_to_dims
        learned = [rv.name for rv in informed_variables(model)] if self.updated else []
        held = {name: x for name, x in self.draws.items() if draw_by_draw or name in learned}
        return ImportanceSampler(
            model,
            names,
            held=held,
            count=self.count if held else PRIOR_DRAWS,
            seed=self.seed,
            posterior=self.trace if learned and not draw_by_draw else None,
            local=[name for name in in_scope(model, "spot") if place in dims.get(name, ())],
            place=place,
            surrogates=surrogates,
        )

    def predictive_band(self, kind: str) -> NDArray[np.float64]:
        """The 5%, 50% and 95% points of a new reading in each row of a kind."""
        readings = self.predictions["posterior_predictive"][kind].to_numpy()
        return np.quantile(readings, (0.05, 0.5, 0.95), axis=(0, 1))
