"""Run chains until they have converged, or have plainly gone separate ways."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from kaburi.inference.graph.native.machine_code import OUTSIDE_SUPPORT
from kaburi.inference.graph.parallel import stream
from kaburi.inference.posterior.diagnostics import MAX_R_HAT, Diagnostics, diagnose_draws
from kaburi.inference.posterior.latent import Latent, strict_arithmetic
from kaburi.inference.posterior.modes import Mode
from kaburi.inference.posterior.nuts import run_nuts

DEFAULTS: dict[str, Any] = {"draws": 1000, "tune": 400, "chains": 4, "target_accept": 0.9}
_AIMED_ESS_PER_CHAIN = 300  # with which R-hat seldom passes its limit by chance
# Many data often fix only a product of a few unknowns. Steps along that ridge are up to ten times as quick;
# among more unknowns its direction is too dear to find, and they diverge more often.
_FEW_UNKNOWNS = 16
_LEAST_TO_THIN, _MOST_THINNING = 4000, 32
_MOST_WORK = 4e10  # array elements in one attempt: about half a minute


@dataclass
class Sampler:
    latent: Latent
    seed: int
    settings: dict[str, Any] = field(default_factory=DEFAULTS.copy)
    retries: int = 0
    progress: bool = False
    log: list[str] = field(default_factory=list)

    @cached_property
    def by_nuts(self) -> bool:
        return not self.latent.discrete.any() and self.latent.differentiable

    def run(self, starts: np.ndarray, *, retry: bool = True, persist: bool = False) -> Mode:
        """NUTS from some of ``starts``, or else PyMC's own choice of steps and starts.

        Chains that stay apart are left to the search for modes, unless they are to ``persist``.
        """
        latent, settings, retries = self.latent, dict(self.settings), self.retries if retry else 0
        thin, turned = 1, latent.size <= _FEW_UNKNOWNS
        for attempt in range(retries + 1):
            if self.by_nuts:
                points, stats = run_nuts(
                    latent,
                    starts,
                    self.seed + attempt,
                    progress=self.progress,
                    turned=turned,
                    thin=thin,
                    **settings,
                )
                stats = _tidy(stats, walls=_has_walls(latent, points, self.seed))
            else:
                points, stats = self._compound_steps(
                    self.seed + attempt, settings | {"draws": thin * settings["draws"]}
                )
                points = np.ascontiguousarray(points[:, ::thin])
            stats = stats.thin(draw=thin).assign_coords(draw=np.arange(settings["draws"]))
            found = self.diagnose(points, stats)
            self.log.append(
                f"{'NUTS' if self.by_nuts else 'PyMC compound steps'}: {settings['chains']} chains of "
                f"{settings['draws']} draws{f' (one in {thin} kept)' * (thin > 1)} after "
                f"{settings['tune']} of tuning, target_accept "
                f"{settings['target_accept']:.4g}. {' '.join(found.problems) or 'Converged.'}"
            )
            mode = Mode(latent, points, stats.assign_attrs(attempts=attempt + 1, **settings), found.problems)
            # Chains that cross a shallow valley now and then need only time, and its sides are hard to weigh.
            # If no affordable run would cross it often enough, the sides are sampled apart.
            seldom = found.ess_bulk * _MOST_THINNING < _AIMED_ESS_PER_CHAIN * found.chains
            if found.converged or (not persist and seldom and mode.stretches_apart()):
                break
            settings["tune"] = settings["tune"] * 3 // 2
            if found.divergences:
                turned &= attempt == 0  # the last attempt tries the other way
                settings["target_accept"] = 1 - (1 - settings["target_accept"]) / 4
            if found.r_hat > MAX_R_HAT or len(found.problems) > bool(found.divergences):
                if found.chains * found.draws < _LEAST_TO_THIN:
                    settings["draws"] *= 2
                else:
                    thin *= self._lengthening(found, stats, thin)
        return mode

    def _lengthening(self, found: Diagnostics, stats: xr.Dataset, thin: int) -> int:
        """How many times as long the chains must run, as far as that is affordable."""
        needed = _AIMED_ESS_PER_CHAIN * found.chains / max(min(found.ess_bulk, found.ess_tail), 1)
        work = thin * float(stats["n_steps"].sum()) * self.latent.cost if self.by_nuts else np.inf
        return max(2, int(min(needed + 1, _MOST_THINNING / thin, _MOST_WORK / work)))

    def diagnose(self, points: np.ndarray, stats: xr.Dataset) -> Diagnostics:
        return diagnose_draws(self.latent.draws(points), self.settings["chains"], stats)

    @strict_arithmetic()
    def _compound_steps(self, seed: int, settings: dict[str, Any]) -> tuple[np.ndarray, xr.Dataset]:
        model, options = self.latent.model, dict(settings)
        if not self.latent.differentiable or all(rv.dtype.startswith("int") for rv in model.free_RVs):
            del options["target_accept"]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Numba will use object mode")
            trace = pm.sample(
                model=model,
                var_names=self.latent.names,
                random_seed=seed,
                cores=1,
                progressbar=self.progress,
                quiet=not self.progress,
                compute_convergence_checks=False,
                **options,
            )
        drawn = {name: np.concatenate(trace["posterior"][name].values) for name in self.latent.names}
        stats = _tidy(trace["sample_stats"].to_dataset(), walls=False)
        # A model of classes alone may leave no numeric statistic, and so no dims.
        return self.latent.unconstrain(drawn), stats.assign_coords(
            chain=range(settings["chains"]), draw=range(settings["draws"])
        )


def _has_walls(latent: Latent, points: np.ndarray, seed: int) -> bool:
    """Whether the density drops to zero close to the draws, as under the Potential of a survived load."""
    some = points[:, :: max(1, points.shape[1] // 256)]
    nearby = some + points.std(axis=1, keepdims=True) * stream(seed).standard_normal(some.shape)
    return bool(latent.model.potentials) and bool(np.isneginf(latent.log_posterior(nearby)).any())


def _tidy(stats: xr.Dataset, walls: bool) -> xr.Dataset:
    """Numeric statistics only, and a path that ends at a wall told apart from a divergence."""
    if walls and "divergence_message" in stats:
        messages = stats["divergence_message"].values.astype(str)
        stopped = stats["diverging"] & np.char.endswith(messages, f"code: {OUTSIDE_SUPPORT}")
        stats = stats.assign(reached_wall=stopped, diverging=stats["diverging"] & ~stopped)
    numeric = [name for name, x in stats.data_vars.items() if x.dtype.kind in "biuf" and x.ndim == 2]
    return stats[numeric].drop_attrs()
