"""Values and gradients of chosen entries of g, each at its own point."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.gradient import NullTypeGradError
from pytensor.graph.traversal import toposort
from pytensor.scan.op import Scan
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.shape import SpecifyShape

from kaburi.inference.errors import InputError
from kaburi.inference.graph.graph_key import compile_once
from kaburi.inference.graph.ops import Pointwise, Source
from kaburi.inference.graph.program import Program
from kaburi.inference.pf.limit_state import LimitState

DIFFERENCE_STEP = 1e-5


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
            looped = any(isinstance(node.op, Scan) for node in state.bound.nodes)
            program = None if looped else compile_once(key, lambda: _differentiate(sim.program, live, single))
            self.exact = program and program.bind(sim.structure.values())
        self.evaluations_each = 1 if self.exact else 2 * state.dimension + 1
        self.kind = "exact gradients" if self.exact else "gradients by central differences"

    def __call__(self, u: np.ndarray, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g[entry[i]] at u[:, i], NaN included, and its gradient."""
        if self.exact is None:
            return self._differences(u, entry)
        self.state.spend(u.shape[1])
        g, slope = self.exact(u, {"entry": entry})
        g = g.reshape(-1, len(entry))
        g = g[0].copy() if len(g) == 1 else g[entry, np.arange(len(entry))]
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
    if not g.dtype.startswith("float"):
        return None
    entry = Source("entry", normal=False)(pt.constant(0, dtype="int64"))
    if not single and g.ndim == 1 and (own := _one_entry(g, entry)) is not None:
        g, single = own, True
    chosen = pt.ones(g.shape) if single else pt.eq(pt.arange(g.size), entry).reshape(g.shape, ndim=g.ndim)
    weights = g.type.filter_variable(chosen.astype(g.dtype))
    normals = [program.normals[i] for i in live]
    try:
        slopes = pt.grad(None, normals, known_grads={g: weights}, disconnected_inputs="ignore")
    except (NotImplementedError, NullTypeGradError):
        return None
    scalars = all(slope.ndim == 0 for slope in slopes)
    joined = pt.stack(slopes) if scalars else pt.concatenate([slope.ravel() for slope in slopes])
    return Program([g, joined], program.placeholders, program.normals)


def _one_entry(g: Any, entry: Any) -> Any:
    """g[entry] without the other entries, if they differ only in fixed values, as in a design chart."""
    random: set[Any] = set()
    picked: dict[Any, Any] = {}

    def pick(x: Any) -> Any:
        if all(x.type.broadcastable):
            return x.squeeze()
        return picked.get(x) if x in random else pt.broadcast_to(x, g.shape).ravel()[entry]

    for node in toposort([g]):
        if isinstance(node.op, Source) or random.intersection(node.inputs):
            random.update(node.outputs)
            if isinstance(node.op, ViewOp | SpecifyShape):
                picked[node.outputs[0]] = picked.get(node.inputs[0])
            elif isinstance(node.op, Elemwise | Pointwise) and node.outputs[0].ndim == g.ndim:
                inputs = [pick(x) for x in node.inputs]
                if all(x is not None for x in inputs):
                    picked.update(zip(node.outputs, node.op.make_node(*inputs).outputs, strict=True))
    return picked.get(g)
