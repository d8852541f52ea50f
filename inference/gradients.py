"""Values and gradients of chosen entries of g, each at its own point."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.scan.op import Scan

from kaburi.inference.errors import InputError
from kaburi.inference.limit_state import LimitState
from kaburi.inference.ops import Source
from kaburi.inference.program import Program
from kaburi.inference.structure import compile_once

_STEP = 1e-5


class Gradient:
    """From the graph where it has a gradient, otherwise by central differences."""

    def __init__(self, state: LimitState, method: str) -> None:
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
        if not state.bound.given:
            sim = state.simulator
            live = tuple(i for i, z in enumerate(sim.program.normals) if z in state.bound.slots)
            single = state.entries == 1
            key = ("gradient", sim.key, live, single)
            program = compile_once(key, lambda: _differentiate(sim.program, live, single))
            self.exact = program and program.bind(sim.structure.values())
        self.kind = "exact gradients" if self.exact else "gradients by central differences"

    def __call__(self, u: np.ndarray, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g[entry[i]] at u[:, i], NaN included, and its gradient."""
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
        offsets = _STEP * np.hstack([np.zeros((d, 1)), np.eye(d), -np.eye(d)])
        rows, step = [], max(1, 2**22 // (offsets.shape[1] * max(d, self.state.entries)))
        for start in range(0, n, step):
            part = entry[start : start + step]
            with self.state.nan_allowed():
                g = self.state((u[:, start : start + step, None] + offsets[:, None]).reshape(d, -1))
            rows.append(g.reshape(len(g), len(part), -1)[part, np.arange(len(part))])
        g = np.vstack(rows).T
        with np.errstate(invalid="ignore"):
            return g[0], (g[1 : d + 1] - g[d + 1 :]) / (2 * _STEP)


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
