"""Values and gradients of chosen entries of g, each at its own point."""

from functools import cache, lru_cache
from importlib import import_module
from typing import Any
from weakref import WeakSet

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.scan.op import Scan

from kaburi.inference.errors import InputError
from kaburi.inference.graph.graph_key import compile_once
from kaburi.inference.graph.ops import Source
from kaburi.inference.graph.program import Program
from kaburi.inference.pf.form.search_limits import DIFFERENCE_STEP
from kaburi.inference.pf.form.tape import record
from kaburi.inference.pf.limit_state import LimitState

_searched: WeakSet[Program] = WeakSet()
_tape_of = lru_cache(maxsize=64)(record)


@cache
def machine() -> Any:
    """Loaded only when it is needed: that takes longer than many searches without it."""
    return import_module("kaburi.inference.pf.form.tape_machine")


class Gradient:
    """From the graph where it has a gradient, otherwise by central differences.

    A small graph runs from a tape once it has been searched before, or at once for a ``long`` search.
    """

    def __init__(self, state: LimitState, method: str, *, long: bool = False) -> None:
        if rough := list(dict.fromkeys(s.name for s in state.bound.slots.values() if not s.smooth)):
            raise InputError(
                f"{method} cannot handle {', '.join(map(repr, rough))}: it needs continuous variables with a "
                "known quantile. Simulate instead, with reliability(..., method='auto')."
            )
        if state.dimension == 0:
            raise InputError(
                f"'{state.name}' depends on no random variable, so {method} has nothing to search."
            )
        self.state, self.exact = state, None
        self.tape = _tape_of(state.bound) if long or state.bound.program in _searched else None
        _searched.add(state.bound.program)
        if self.tape is None and not state.bound.given:
            sim = state.simulator
            live = tuple(i for i, z in enumerate(sim.program.normals) if z in state.bound.slots)
            single = state.entries == 1
            key = ("gradient", sim.key, live, single)
            program = compile_once(key, lambda: _differentiate(sim.program, live, single))
            self.exact = program and program.bind(sim.structure.values())
        self.kind = "exact gradients" if self.exact or self.tape else "gradients by central differences"

    def __call__(self, u: np.ndarray, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g[entry[i]] at u[:, i], NaN included, and its gradient."""
        if self.tape is not None:
            self.state.evaluations += len(entry)
            g, slope = np.empty(len(entry)), np.empty(u.shape[::-1])
            machine().gradients(*self.tape, u.T.copy(), np.array(entry, dtype="int64"), g, slope)
            return g, slope.T
        if self.exact is None:
            return self._differences(u, entry)
        n = self.state.entries
        self.state.evaluations += u.shape[1]
        if n == 1:
            g, slope = self.exact(u)
            g = g.ravel().copy()
        else:
            g, slope = self.exact(
                u, {"entry": (np.arange(n)[:, None] == entry).reshape(*self.state.shape, -1)}
            )
            g = g.reshape(n, -1)[entry, np.arange(len(entry))]
        slope = np.array(slope)
        # 0 × inf from a branch not taken, or from another entry, leaves NaN in a sound gradient.
        if (
            not np.isfinite(slope.sum())
            and (spoilt := np.isfinite(g) & ~np.isfinite(slope).all(axis=0)).any()
        ):
            slope[:, spoilt] = self._differences(u[:, spoilt], entry[spoilt])[1]
        return g, slope

    def _differences(self, u: np.ndarray, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        d, n = u.shape
        offsets = DIFFERENCE_STEP * np.hstack([np.zeros((d, 1)), np.eye(d), -np.eye(d)])
        rows, step = [], max(1, 2**22 // (offsets.shape[1] * max(d, self.state.entries)))
        for start in range(0, n, step):
            part = entry[start : start + step]
            with self.state.nan_allowed():
                g = self.state((u[:, start : start + step, None] + offsets[:, None]).reshape(d, -1))
            rows.append(g.reshape(len(g), len(part), -1)[part, np.arange(len(part))])
        g = np.vstack(rows).T
        with np.errstate(invalid="ignore"):
            return g[0], (g[1 : d + 1] - g[d + 1 :]) / (2 * DIFFERENCE_STEP)


def _differentiate(program: Program, live: tuple[int, ...], single: bool) -> Any:
    """One backward pass serves every entry, since each draw has its own weights on the entries."""
    (g,) = program.outputs
    if not g.dtype.startswith("float") or any(isinstance(node.op, Scan) for node in program.nodes):
        return None
    # Built from the shape alone, the weights of a single entry are a constant, and so is much of the rest.
    weights = g.type.filter_variable(pt.ones(g.shape, g.dtype))
    weights = weights if single else Source("entry", normal=False)(weights)
    normals = [program.normals[i] for i in live]
    try:
        slopes = pt.grad(None, normals, known_grads={g: weights}, disconnected_inputs="ignore")
    except (NotImplementedError, NullTypeGradError):
        return None
    scalars = all(slope.ndim == 0 for slope in slopes)
    joined = pt.stack(slopes) if scalars else pt.concatenate([slope.ravel() for slope in slopes])
    return Program([g, joined], program.placeholders, program.normals)
