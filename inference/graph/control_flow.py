"""Branches and random loops, rewritten so that they run on many draws at once."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.scan.op import Scan
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import Shape, Shape_i

from kaburi.inference.graph.batching import Flags, inner_function, rule, varies
from kaburi.inference.graph.ops import Source, is_opaque
from kaburi.inference.graph.ragged import Ragged, stacked


class Branches(Op):
    """``ifelse``, with each branch as an inner graph, so that it runs only on the draws that take it."""

    def __init__(self, graphs: list[Any], types: list[Any]) -> None:
        self.graphs, self.types = graphs, types
        self.calls_python = any(is_opaque(node.op) for graph in graphs for node in graph.apply_nodes)

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, list(inputs), [kind() for kind in self.types])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        for cell, value in zip(outputs, inner_function(self.graphs[not inputs[0]])(*inputs[1:]), strict=True):
            cell[0] = value


def lazy_branches(node: Any, inputs: list[Any]) -> list[Any]:
    condition, half = inputs[0], len(node.outputs)
    branches = inputs[1 : half + 1], inputs[half + 1 :]
    first, second = (list(ancestors(branch)) for branch in branches)
    outside = set(first) & set(second) | set(ancestors([condition]))
    outside |= {x for x in first + second if x.owner is None or isinstance(x.owner.op, Source)}
    taken = [x for x in ancestors(inputs[1:], outside) if x in outside and not isinstance(x, Constant)]
    dummies = {x: x.type() for x in taken}
    graphs = [FunctionGraph([*dummies.values()], graph_replace(x, dummies, strict=False)) for x in branches]
    return Branches(graphs, [x.type for x in node.outputs]).make_node(condition, *taken).outputs


@rule.register(Branches)
def _branches(op: Any, node: Any, flags: Flags) -> Callable:
    functions = [inner_function(graph) for graph in op.graphs]

    def function(condition: Any, *args: Any) -> Any:
        n = (condition, *args)[flags.index(True)].shape[-1]
        columns: list[list[Any]] = [[None] * n for _ in node.outputs]
        for branch, taken in zip(functions, (condition != 0, condition == 0), strict=True):
            if len(draws := np.flatnonzero(np.broadcast_to(taken, n))):
                results = branch(
                    *(x[..., draws] if flag else x for x, flag in zip(args, flags[1:], strict=True))
                )
                for column, output, result in zip(columns, node.outputs, results, strict=True):
                    for i, draw in enumerate(draws):
                        column[draw] = result[..., i] if varies(output, result) else result
        outputs = [
            Ragged(column) if flags[0] and None in output.type.shape else stacked(column, "an ifelse")
            for column, output in zip(columns, node.outputs, strict=True)
        ]
        return outputs[0] if len(outputs) == 1 else outputs

    return function


def loop_on_normals(
    node: Any, inputs: list[Any], inner: list[Any], outputs: list[Any], normals: Sequence[Any], draw: Callable
) -> list[Any] | None:
    """A random loop as a plain one, whose normals are drawn beforehand by ``draw(shape, normal)``.

    ``outputs`` are its step as a function of ``inner`` and ``normals``. None if their shapes can change.
    """
    info, steps = node.op.info, inputs[0]
    taps = [*info.mit_sot_in_slices, *info.sit_sot_in_slices]
    traced = info.n_seqs + len(taps)
    carried = inputs[1 + traced : 1 + traced + info.n_untraced_sit_sot]
    fixed = inputs[len(inputs) - info.n_non_seqs :]
    counts = [1] * info.n_seqs + [len(tap) for tap in taps]
    at_first = (
        [x[0] for x, count in zip(inputs[1:], counts, strict=False) for _ in range(count)] + carried + fixed
    )
    first = {
        x: x.type.filter_variable(value) for x, value in zip(inner, at_first, strict=True) if _is_tensor(x)
    }
    specimens = [z.owner.inputs[0] for z in normals]
    lengths = [x for x in ancestors(specimens) if x.owner and isinstance(x.owner.op, Shape | Shape_i)]
    if set(ancestors(specimens, lengths)) & {*normals, *inner[: len(inner) - info.n_non_seqs]}:
        return None
    shapes = [graph_replace(specimen, first, strict=False).shape for specimen in specimens]
    sequences = [draw((steps, *shape), z) for shape, z in zip(shapes, normals, strict=True)]
    slices = [sequence.type.clone(shape=sequence.type.shape[1:])() for sequence in sequences]
    step = graph_replace(
        list(filter(_is_tensor, outputs)),
        {z: z.type.filter_variable(x) for z, x in zip(normals, slices, strict=True)},
        strict=False,
    )
    info = replace(
        info,
        n_seqs=info.n_seqs + len(normals),
        n_untraced_sit_sot=sum(map(_is_tensor, carried)),
        n_non_seqs=sum(map(_is_tensor, fixed)),
    )
    loop = Scan([*slices, *filter(_is_tensor, inner)], step, info)
    results = iter(loop.make_node(steps, *sequences, *filter(_is_tensor, inputs[1:])).outputs)
    return [next(results) if _is_tensor(x) else x.type() for x in node.outputs]


def _is_tensor(variable: Any) -> bool:
    return not isinstance(variable.type, RandomType)
