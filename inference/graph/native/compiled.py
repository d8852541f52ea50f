"""The two uses of machine code: many draws of a program, and a density with its gradient."""

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np

from kaburi.inference.graph.native.gradient import gradient
from kaburi.inference.graph.native.lowering import Lowering, View, joined
from kaburi.inference.graph.native.machine_code import MachineCode
from kaburi.inference.graph.native.tape import Value, merged, scatter

type Layout = Sequence[tuple[Any, tuple[int, ...]]]  # each input and its shape, in the order of the rows


def _lowered(
    nodes: Sequence[Any], fixed: Mapping[Any, Any], layout: Layout, outputs: Sequence[Any], draws: int
) -> tuple[Value, list[View]]:
    point = Value("input", size=draws * sum(prod(shape) for _, shape in layout))
    known, start = dict(fixed), 0
    for variable, shape in layout:
        known[variable] = View(point, start + np.arange(prod(shape) * draws).reshape(*shape, draws))
        start += prod(shape) * draws
    lowering = Lowering(known, draws)
    lowering.run(nodes)
    return point, [lowering.view(x) for x in outputs]


def for_draws(
    nodes: Sequence[Any], fixed: Mapping[Any, Any], layout: Layout, outputs: Sequence[Any], draws: int
) -> MachineCode:
    """Its rows are those of the outputs, in turn."""
    point, views = _lowered(nodes, fixed, layout, outputs, draws)
    return MachineCode(point, joined(views)[0].value, draws)


def with_gradient(
    nodes: Sequence[Any], fixed: Mapping[Any, Any], layout: Layout, density: Any
) -> MachineCode:
    """Its rows are the gradient, the density, and zero if all of those are finite."""
    point, (view,) = _lowered(nodes, fixed, layout, [density], 1)
    value, n = merged(view.flat()), point.size
    slopes = gradient(value, point)
    parts = [(slopes, np.arange(n)), (value, np.array([n]))]
    checks = [(0 * x, np.full(at.size, n + 1)) for x, at in parts]
    return MachineCode(point, scatter("add", n + 2, [*parts, *checks]), 1)
