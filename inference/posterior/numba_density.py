"""The sampler's density by Numba, for a graph with an operation that has no machine code of our own.

nutpie's own compiler fixes every shape. Here the code reads its arrays and their shapes from a table of
addresses, so one function serves any model of the same structure.
"""

import warnings
from hashlib import sha256
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from numba.extending import intrinsic
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor import config, function
from pytensor.graph.replace import graph_replace
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_funcify_ensure_cache

from kaburi.inference.graph.graph_key import compile_once
from kaburi.inference.graph.native.machine_code import OUTSIDE_SUPPORT
from kaburi.inference.posterior.latent import Latent, strict_arithmetic

_DOUBLES = numba.types.CPointer(numba.types.double)
_TABLE = numba.types.CPointer(numba.types.int64)
_SIZE = numba.types.uint64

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


@intrinsic
def _pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


def _callback(source: str, name: str, signature: Any, key: str | None, **names: Any) -> Any:
    """A C function, kept in PyTensor's cache on disk if it has a key."""
    # Numba's cache imports this module by name, so code cached under another name must not be found.
    key = key and sha256(f"{__name__}{source}{key}{config.numba__fastmath}".encode()).hexdigest()
    python = compile_numba_function_src(source, name, globals() | names, cache_key=key)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        return numba.cfunc(signature, cache=key is not None)(python)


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


def density_and_table(latent: Latent) -> tuple[Any, np.ndarray]:
    density = compile_once(("nuts", latent.key), lambda: _density_callback(latent), on_disk=False)
    cells = [(8 * start, *shape) for start, shape in zip(latent.edges, latent.shapes, strict=False)]
    cells += [(x.ctypes.data, *x.shape) for x in latent.shared_values]
    return density, np.array([cell for row in cells for cell in row], dtype="int64")
