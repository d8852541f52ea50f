"""NUTS by nutpie, on a log density that is compiled once for all sizes of the data.

nutpie's own compiler fixes every shape. Here the machine code reads its arrays and their shapes from
a table of addresses, so one function serves any model of the same structure.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from itertools import count
from typing import Any

import numba
import numpy as np
import nutpie
import pytensor.tensor as pt
import xarray as xr
from numba.extending import intrinsic
from nutpie import _lib
from nutpie.sample import CompiledModel
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor import config, function
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_ensure_cache

from kaburi.inference.errors import InputError
from kaburi.inference.graph.graph_key import compile_once
from kaburi.inference.graph.parallel import stream, thread_count
from kaburi.inference.posterior.latent import Latent

_DOUBLES = numba.types.CPointer(numba.types.double)
_TABLE = numba.types.CPointer(numba.types.int64)
_SIZE = numba.types.uint64
OUTSIDE_SUPPORT = 4  # nutpie treats a positive code as a divergence and quotes it in sample_stats

_DENSITY = """
def log_posterior(size, point, gradient, density, table):
    try:
        value, slope = graph(*({arguments}))
        density[0] = value.item()
        if value.item() == -np.inf:
            return {outside}
        total = density[0]
        for i in range(size):
            gradient[i] = slope[i]
            total += slope[i]
        if not np.isfinite(total):
            return 3
    except Exception:
        return 1
    return 0
"""
_COPY = """
def copy_point(size, expanded, point, out, table):
    for i in range(size):
        out[i] = point[i]
    return 0
"""


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


def strict_arithmetic() -> Any:
    """With fastmath, fresh and cached code round differently, and one seed gives two posteriors."""
    return config.change_flags(numba__fastmath=False)


def _callback(source: str, name: str, signature: Any, key: str | None, **names: Any) -> Any:
    """A C function, kept in PyTensor's cache on disk if it has a key."""
    # Numba's cache imports this module by name, so code cached under another name must not be found.
    key = key and sha256(f"{__name__}{source}{key}{config.numba__fastmath}".encode()).hexdigest()
    python = compile_numba_function_src(source, name, globals() | names, cache_key=key)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        return numba.cfunc(signature, cache=key is not None)(python)


@cache
def _copy_callback() -> Any:
    return _callback(_COPY, "copy_point", numba.types.intc(_SIZE, _SIZE, _DOUBLES, _DOUBLES, _TABLE), "copy")


@strict_arithmetic()
def _density_callback(latent: Latent) -> Any:
    originals = [*latent.value_variables, *latent.structure.shared]
    # nutpie's point is of doubles, whatever floatX is.
    inputs = [x.type.clone(dtype="float64")() for x in latent.value_variables]
    inputs += [x.type() for x in latent.structure.shared]
    typed = {x: new.astype(x.dtype) for x, new in zip(originals, inputs, strict=True)}
    density = graph_replace(latent.log_posterior_graph(), typed, strict=False)
    density = rewrite_graph(density, include=(), custom_rewrite=in2out(local_check_parameter_to_ninf_switch))
    slopes = pt.grad(density, inputs[: len(latent.variables)], disconnected_inputs="ignore")
    outputs = [density, pt.concatenate([slope.ravel() for slope in slopes])]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        fgraph = function(inputs, outputs, mode="NUMBA", on_unused_input="ignore").maker.fgraph
        graph, key = numba_funcify_ensure_cache(fgraph)

    arguments, cell = [], 0
    for i, x in enumerate(inputs):
        # For each array the table has its address, or its offset in the point, and then its shape.
        start = f"table[{cell}]" + (" + address(point)" if i < len(latent.variables) else "")
        shape = "".join(f"table[{cell + 1 + axis}], " for axis in range(x.ndim))
        array = f"numba.carray(_pointer({start}), ({shape}), np.{np.dtype(x.dtype).type.__name__})"
        arguments.append(array.replace("np.bool)", "np.bool_)"))
        cell += 1 + x.ndim
    # Python builds a call of over 30 arguments through a list, which Numba refuses here.
    tuples = (f"({', '.join(arguments[i : i + 24])},)" for i in range(0, len(arguments), 24))
    source = _DENSITY.format(arguments=" + ".join(tuples), outside=OUTSIDE_SUPPORT)
    signature = numba.types.int64(_SIZE, _DOUBLES, _DOUBLES, _DOUBLES, _TABLE)
    return _callback(source, "log_posterior", signature, key, graph=graph, address=_address)


@intrinsic
def _address(context: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(args[0], context.get_value_type(numba.types.int64))

    return numba.types.int64(pointer), generate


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
        density = compile_once(("nuts", latent.key), lambda: _density_callback(latent))
        cells = [(8 * start, *shape) for start, shape in zip(latent.edges, latent.shapes, strict=False)]
        cells += [(x.ctypes.data, *x.shape) for x in latent.shared_values]
        table = np.array([cell for row in cells for cell in row], dtype="int64")
        lengths = {"unknown": size}
        alive = (density, table, latent)  # nutpie holds raw addresses into these
        model = _lib.PyMcModel(
            _lib.LogpFunc(density.address, table.ctypes.data, alive),
            _lib.ExpandFunc(size, size, _copy_callback().address, table.ctypes.data, alive),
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
