"""NUTS by nutpie, on machine code that serves all sizes of the data."""

import sys
from collections.abc import Callable
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np
import pyarrow
import xarray as xr
from rich.console import Console
from rich.progress import Progress

from kaburi.inference.errors import InputError, sampler_failures
from kaburi.inference.graph.native.machine_code import point_copier
from kaburi.inference.graph.parallel import stream, thread_count
from kaburi.inference.posterior.latent import Latent

_NAMES = {"tune": "num_tune", "draws": "num_draws", "chains": "num_chains"}  # nutpie's for the settings
_REPORT_EVERY = 100  # milliseconds


@cache
def _nutpie() -> Any:
    """Its compiled sampler alone. The package would load Numba and ArviZ's plots, which takes 0.7 s."""
    if (name := "nutpie._lib") not in sys.modules:
        package: Any = find_spec("nutpie")
        spec: Any = PathFinder.find_spec(name, package.submodule_search_locations)
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


def _target(latent: Latent, start: Callable[[int], np.ndarray]) -> Any:
    """The posterior as nutpie takes it. ``start`` gives a chain's first point from its seed."""
    lib, size = _nutpie(), latent.size
    if code := latent.machine_code:
        density, address, table = code, code.log_posterior_address, code.head
    else:
        from kaburi.inference.posterior.numba_density import density_and_table  # slow to import

        density, table = density_and_table(latent)
        address = density.address
    lengths = {"unknown": size}
    alive = (density, table, latent)  # nutpie holds raw addresses into these
    return lib.PyMcModel(
        lib.LogpFunc(address, table.ctypes.data, alive),
        lib.ExpandFunc(size, size, point_copier()[0], table.ctypes.data, alive),
        lib.PyVariable.new_variables(["point"], ["float64"], [(size,)], lengths, {"point": ("unknown",)}),
        size,
        lengths,
        {},
        start,
        None,
    )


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
    turned: bool = False,
    thin: int = 1,
    **settings: Any,
) -> tuple[np.ndarray, xr.Dataset]:
    """Draws of shape (size, chain * draw), and the sampler's statistics of every draw.

    Steps that are ``turned`` follow the posterior's own axes, not those of the variables. Only one draw
    in ``thin`` is kept.
    """
    lib, chains, kept = _nutpie(), settings["chains"], settings["draws"]
    options = (lib.PyNutsSettings.LowRank if turned else lib.PyNutsSettings.Diag)(seed)
    settings["draws"] *= thin
    options.update({_NAMES.get(name, name): value for name, value in settings.items()})
    with Progress(console=Console(stderr=True), transient=True, disable=not progress) as bar:
        task = bar.add_task("Sampling", total=chains * (settings["tune"] + kept * thin))
        sampler = lib.PySampler.from_pymc(
            options,
            min(thread_count(), chains),
            _target(latent, lambda chain_seed: starts[:, chain_seed % starts.shape[1]].copy()),
            lib.ProgressType.none(),
            (lambda now: bar.update(task, completed=sum(x.finished_draws for x in now)))
            if progress
            else None,
            _REPORT_EVERY,
            lib.PyStorage.arrow(),
        )
        try:
            sampler.wait(None)
        except BaseException:
            sampler.abort()
            raise
    draws, stats = (
        pyarrow.Table.from_batches([pyarrow.record_batch(chain).slice(settings["tune"]) for chain in batches])
        for batches in sampler.take_results().get_arrow_trace()
    )
    points = np.concatenate(
        [x.values.to_numpy().reshape(-1, latent.size)[-kept * thin :: thin] for x in draws["point"].chunks]
    )
    by_draw = {
        name: (("chain", "draw"), column.to_numpy().reshape(chains, -1))
        for name, column in zip(stats.column_names, stats.columns, strict=True)
        if not pyarrow.types.is_nested(column.type) and name not in ("chain", "draw")
    }
    return np.ascontiguousarray(points.T), xr.Dataset(
        by_draw, {"chain": range(chains), "draw": range(kept * thin)}
    )
