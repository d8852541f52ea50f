"""NUTS by nutpie, on machine code that serves all sizes of the data."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie import _lib
from nutpie.sample import CompiledModel

from kaburi.inference.errors import InputError, sampler_failures
from kaburi.inference.graph.native.machine_code import point_copier
from kaburi.inference.graph.parallel import stream, thread_count
from kaburi.inference.posterior.latent import Latent


@dataclass(frozen=True)
class _Target(CompiledModel):
    latent: Latent
    start: Callable[[int], np.ndarray]  # from a chain's seed

    @property
    def n_dim(self) -> int:
        return self.latent.size

    @property
    def coords(self) -> dict[str, Any]:
        return {}

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *reporting: Any) -> Any:
        latent, size = self.latent, self.latent.size
        if code := latent.machine_code:
            density, address, table = code, code.log_posterior_address, code.head
        else:
            from kaburi.inference.posterior.numba_density import density_and_table  # slow to import

            density, table = density_and_table(latent)
            address = density.address
        lengths = {"unknown": size}
        alive = (density, table, latent)  # nutpie holds raw addresses into these
        model = _lib.PyMcModel(
            _lib.LogpFunc(address, table.ctypes.data, alive),
            _lib.ExpandFunc(size, size, point_copier()[0], table.ctypes.data, alive),
            _lib.PyVariable.new_variables(
                ["point"], ["float64"], [(size,)], lengths, {"point": ("unknown",)}
            ),
            size,
            lengths,
            {},
            self.start,
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *reporting)


def starting_points(latent: Latent, seed: int) -> np.ndarray:
    """Dispersed points where the data are possible: near the prior's centre, else prior draws."""
    rng = stream(seed)
    points = latent.centre()[:, None] + rng.uniform(-1, 1, (latent.size, 256))
    possible = np.isfinite(latent.log_posterior(points))
    for draws in (1_000, 100_000):
        if possible.sum() >= 16 or draws * latent.size > 2e7:
            break
        prior = latent.prior_points(draws, 1.0, rng)
        points = np.hstack([points[:, possible], prior])
        possible = np.isfinite(latent.log_posterior(points))
    if not possible.any():
        raise InputError(
            "The data are impossible at every starting point tried. Check the units of the observations and "
            "the Potentials, or give the variables an `initval` at which the data can occur."
        )
    return points[:, possible]


@sampler_failures()
def run_nuts(
    latent: Latent,
    starts: np.ndarray,
    seed: int,
    *,
    progress: bool = False,
    each: bool = False,
    **settings: Any,
) -> tuple[np.ndarray, xr.Dataset]:
    """Draws of shape (size, chain * draw), and the sampler's statistics.

    With ``each``, the chains take the starts in turn, and so run one after another.
    """
    turns = count()

    def start(chain_seed: int) -> np.ndarray:
        return starts[:, (next(turns) if each else chain_seed) % starts.shape[1]].copy()

    trace = nutpie.sample(
        _Target(dims={}, latent=latent, start=start),
        seed=seed,
        cores=1 if each else min(thread_count(), settings["chains"]),
        progress_bar=progress,
        save_warmup=False,
        **settings,
    )
    points = trace["posterior"]["point"].values
    if points.shape[:2] != (settings["chains"], settings["draws"]):
        raise KeyboardInterrupt  # nutpie swallows it and returns the draws so far
    return np.ascontiguousarray(points.reshape(-1, latent.size).T), trace["sample_stats"].to_dataset()
