"""Run the graph of one draw on many draws at once, as a flat list of NumPy calls.

There is no compiler to wait for; only very many draws are worth machine code.
Binding the shared values runs the graph on one specimen draw, which settles every shape and every value
that is the same for all draws; only the rest is kept.
The first binding also checks each of our own rules against PyTensor, at a few random draws.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import prod
from typing import Any

import numpy as np
from pytensor.graph.traversal import toposort
from pytensor.scalar.basic import Second
from pytensor.scan.op import Scan
from pytensor.tensor.elemwise import Elemwise

from kaburi.inference.errors import InputError
from kaburi.inference.graph import array_rules  # noqa: F401  (registers its rules)
from kaburi.inference.graph.batching import checking, kernel_for, run_nodes, varies
from kaburi.inference.graph.elementwise import array_function, whole_power
from kaburi.inference.graph.graph_key import fingerprint
from kaburi.inference.graph.native import compiled, fence
from kaburi.inference.graph.native.lowering import NotLowered
from kaburi.inference.graph.native.machine_code import MachineCode, draws_at_once
from kaburi.inference.graph.ops import Pointwise, Seeded, Source, is_opaque
from kaburi.inference.graph.ragged import Ragged, from_pool, pool_size, stacked
from kaburi.inference.graph.tabulation import tabulated

CHECKED_DRAWS = 3
_FENCE_DRAWS = 128
_PYTHON_CALL = 10_000  # the cost of a call per draw, in array elements
_SPECIAL_FUNCTION = 20
_ITERATION = 300
_WORTH_COMPILING = 200_000  # array elements that an average step must work on in all
_LEAST_DRAWS = 8 * _FENCE_DRAWS
_WIDEST = 300  # such elements for one draw, beyond which several at once would outgrow the cache
_CHUNK_ELEMENTS = 2**16  # of an average array: stays in cache, yet long enough to share the GIL


@dataclass(frozen=True)
class Slot:
    """Where the normals of one variable lie in the vector u."""

    name: str
    start: int
    shape: tuple[int, ...]
    smooth: bool

    @property
    def stop(self) -> int:
        return self.start + prod(self.shape)


class Program:
    """A graph whose inputs are Sources and the placeholders of shared variables."""

    def __init__(self, outputs: Sequence[Any], placeholders: Sequence[Any], normals: Sequence[Any]) -> None:
        self.outputs, self.placeholders, self.normals = list(outputs), list(placeholders), list(normals)
        self.nodes = list(toposort(self.outputs))
        self.sources = [node.outputs[0] for node in self.nodes if isinstance(node.op, Source)]
        self.checked = False
        self._bound = lru_cache(maxsize=4)(lambda values: BoundProgram(self, values.arrays))

    def __reduce__(self) -> Any:
        """The nodes go first and in order, so that pickling never descends through a deep graph."""
        return _restored, (self.nodes, self.outputs, self.placeholders, self.normals)

    def bind(self, values: Sequence[np.ndarray]) -> "BoundProgram":
        return self._bound(_Values(values))


def _restored(nodes: Sequence[Any], *arguments: Sequence[Any]) -> Program:
    return Program(*arguments)


class _Values:
    def __init__(self, arrays: Sequence[np.ndarray]) -> None:
        self.arrays, self._key = arrays, tuple(map(fingerprint, arrays))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Values) and self._key == other._key


class BoundProgram:
    """A program with its shared values fixed. Arrays go in and come out with the draw axis last."""

    def __init__(self, program: Program, shared: Sequence[np.ndarray]) -> None:
        self.program, self.shared = program, shared
        own: dict[Any, Any] = {}
        values = specimen_values(program, shared, 1, own)
        if not program.checked:
            with checking(), suppress(Exception):  # a draw that the model refuses is for the caller to meet
                specimen_values(program, shared, CHECKED_DRAWS, own)
            if any(hasattr(node.tag, "by_pytensor") for node in program.nodes):
                values = specimen_values(program, shared, 1, own)
            program.checked = True
        self.trial_calls = int(bool(own))  # of the user's own code, which had to be run to learn its shape
        self.nodes = nodes = live_nodes(program, values)
        sources = {node.outputs[0] for node in nodes if isinstance(node.op, Source)}
        self.slots: dict[Any, Slot] = {}
        self.dimension = 0
        for normal in program.normals:
            if normal in sources:
                op, ragged = normal.owner.op, type(values[normal]) is Ragged
                shape = (pool_size(values[normal]),) if ragged else values[normal].shape[:-1]
                self.slots[normal] = Slot(op.name, self.dimension, shape, op.smooth and not ragged)
                self.dimension = self.slots[normal].stop
        supplied = [x for x in sources if not x.owner.op.normal]
        if loose := [x.owner.op.name for x in supplied if type(values[x]) is Ragged]:
            raise InputError(f"The shape of '{loose[0]}' changes from draw to draw, so it cannot be sampled.")
        self.given = {x.owner.op.name: values[x].shape[:-1] for x in supplied}
        self.shapes = [getattr(values[x], "shape", ())[: x.type.ndim] for x in program.outputs]

        self._supplied = {x.owner.op.name: x for x in program.sources if x in supplied}
        self._fixed = {x: value for x, value in values.items() if not varies(x, value)}
        self._ragged = any(type(value) is Ragged for value in values.values())

        self._code_agrees: bool | None = None
        self._registers: list[Any] = []
        place: dict[Any, int] = {}
        for variable in (x for node in nodes for x in node.outputs):
            place[variable] = self._register(None)
        self._normals = [(place[x], slot.start, slot.stop, slot.shape) for x, slot in self.slots.items()]
        self._given = [(place[x], x.owner.op.name, x.type.dtype) for x in supplied]
        self._outputs = [
            (place[x], True) if varies(x, values[x]) else (self._register(np.asarray(values[x])), False)
            for x in program.outputs
        ]
        self.cost = 5 * self.dimension + 1  # array elements worked on for each draw
        self._steps = self._plan([node for node in nodes if _is_computed(node, values)], place, values)
        sizes = [max(getattr(values[x], "size", 1), 1) for x in place] or [1]
        roomy = min(_CHUNK_ELEMENTS * len(sizes) // sum(sizes), 8 * _CHUNK_ELEMENTS // max(sizes))
        self.chunk = max(roomy, min(64, 2**22 // max(sizes)), 1)

    def _register(self, value: Any) -> int:
        self._registers.append(value)
        return len(self._registers) - 1

    def _plan(self, nodes: list[Any], place: dict[Any, int], values: dict[Any, Any]) -> list[tuple]:
        uses = Counter(x for node in nodes for x in node.inputs)
        kept = {register for register, _ in self._outputs}
        private: set[Any] = set()  # fresh arrays with no view of them, which may be overwritten once dead
        steps = []
        for node in nodes:
            flags = tuple(varies(x, values[x]) for x in node.inputs)
            ragged = any(type(values[x]) is Ragged for x in node.inputs)
            function = None if ragged else _elementwise(node, flags, values)
            inputs = [
                place[x] if flag else self._register(_for_broadcast(values[x]) if function else values[x])
                for x, flag in zip(node.inputs, flags, strict=True)
            ]
            uses.subtract(node.inputs)
            dead = [x for x in dict.fromkeys(node.inputs) if x in place and not uses[x]]
            dead = [x for x in dead if place[x] not in kept]
            output = node.outputs[0]
            if isinstance(function, np.ufunc):
                like = values[output].shape, values[output].dtype
                spare = [x for x in dead if x in private and (values[x].shape, values[x].dtype) == like]
                if spare and function not in (np.maximum, np.minimum):  # these take `out` by keyword only
                    inputs.append(place[spare[0]])
                private.add(output)
            else:
                private.difference_update(node.inputs)
            if isinstance(node.op, Source):  # its register holds the pool until now
                function = from_pool
                inputs.append(place[output])
            function = function or kernel_for(node, [values[x] for x in node.inputs])
            self.cost += _cost(node, function, values)
            target = place[output] if len(node.outputs) == 1 else [place[x] for x in node.outputs]
            steps.append((function, inputs, target, [place[x] for x in dead]))
        return steps

    def __call__(self, u: np.ndarray, given: Mapping[str, np.ndarray] | None = None) -> list[np.ndarray]:
        """The outputs for normals of shape (dimension, n), computed a cache-sized chunk at a time."""
        n = u.shape[1]
        if n <= self.chunk * 3 // 2:
            return self._run(u, given or {})
        results: list[np.ndarray] = []
        for start in range(0, n, self.chunk):
            part = slice(start, start + self.chunk)
            outputs = self._run(u[:, part], {name: x[..., part] for name, x in (given or {}).items()})
            results = results or [np.empty((*x.shape[:-1], n), x.dtype) for x in outputs]
            for result, output in zip(results, outputs, strict=True):
                result[..., part] = output
        return results

    def _for_machine(self, given: Mapping[str, tuple[int, ...]]) -> tuple[list[Any], dict[Any, Any], Any]:
        if self._ragged:
            raise NotLowered("a shape that changes from draw to draw")
        layout = [(x, slot.shape) for x, slot in self.slots.items()]
        layout += [(self._supplied.get(name), shape) for name, shape in given.items()]
        return [node for node in self.nodes if not isinstance(node.op, Source)], self._fixed, layout

    def with_gradient(self, given: Mapping[str, tuple[int, ...]]) -> MachineCode | None:
        """For one output, a number, of the ``given`` values in this order. None if an operation has no
        machine code. The caller holds it to the interpreter."""
        if not fence.is_allowed():
            return None
        try:
            return compiled.with_gradient(*self._for_machine(given), self.program.outputs[0])
        except NotLowered:
            return None

    @cached_property
    def _machine_code(self) -> MachineCode | None:
        draws = 1 if self.cost > _WIDEST * len(self._steps) else draws_at_once()
        try:
            return compiled.for_draws(*self._for_machine(self.given), self.program.outputs, draws)
        except NotLowered:
            return None

    def for_draws(
        self, n: int, given: Mapping[str, np.ndarray]
    ) -> Callable[[np.ndarray, Mapping[str, np.ndarray]], list[np.ndarray]]:
        """The quickest way to so many draws in all, with the time to compile counted.

        Machine code is first compared with the interpreter, at some of the ``given`` values.
        """
        is_worthwhile = n >= _LEAST_DRAWS and n * self.cost >= _WORTH_COMPILING * len(self._steps) > 0
        if not is_worthwhile or not fence.is_allowed() or not (code := self._machine_code):
            return self

        def run(u: np.ndarray, given: Mapping[str, np.ndarray]) -> list[np.ndarray]:
            count = u.shape[1]
            rows = code(u, *(given[name].reshape(-1, count) for name in self.given))
            parts = np.split(rows, np.cumsum([prod(shape) for shape in self.shapes])[:-1])
            return [
                part.reshape(*shape, count).astype(x.type.dtype, copy=False)
                for part, shape, x in zip(parts, self.shapes, self.program.outputs, strict=True)
            ]

        if self._code_agrees is None:
            u = np.random.default_rng(0).normal(0, 1.5, (self.dimension, _FENCE_DRAWS))
            some = {
                name: x[..., np.arange(_FENCE_DRAWS) * x.shape[-1] // _FENCE_DRAWS]
                for name, x in given.items()
            }
            self._code_agrees = fence.values_agree(run(u, some), self(u, some))
        return run if self._code_agrees else self

    def _run(self, u: np.ndarray, given: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        n = u.shape[1]
        registers = self._registers.copy()
        for register, start, stop, shape in self._normals:
            registers[register] = u[start:stop].reshape(*shape, n) if shape else u[start]
        for register, name, dtype in self._given:
            registers[register] = np.ascontiguousarray(given[name], dtype=dtype)
        with np.errstate(all="ignore"):
            for function, inputs, target, dead in self._steps:
                result = function(*[registers[i] for i in inputs])
                if type(target) is int:
                    registers[target] = result
                else:
                    for register, value in zip(target, result, strict=True):
                        registers[register] = value
                for register in dead:
                    registers[register] = None
        outputs = [
            registers[i] if varying else registers[i][..., None].repeat(n, -1) for i, varying in self._outputs
        ]
        return [stacked(x.items, "a variable asked for") if type(x) is Ragged else x for x in outputs]


def specimen_values(
    program: Program, shared: Sequence[np.ndarray], n: int, own: dict[Any, Any]
) -> dict[Any, Any]:
    """Every variable's value for n ordinary draws. Not the median: a matrix may be singular there.

    The user's own code may be costly. It is run only if its shape is unknown, once, and ``own`` keeps that.
    """
    values, rng = dict(zip(program.placeholders, shared, strict=True)), np.random.default_rng(0)
    for x in [*program.outputs, *(x for node in program.nodes for x in node.inputs)]:
        if x.owner is None and x not in values:
            values[x] = x.data
    with np.errstate(all="ignore"):
        for node in program.nodes:
            output, flags = node.outputs[0], [varies(x, values[x]) for x in node.inputs]
            if isinstance(node.op, Source | Seeded):
                values[output] = specimen = values[node.inputs[0]]
                if not flags[0]:
                    values[output] = specimen = np.asarray(specimen, output.dtype)[..., None].repeat(n, -1)
                if getattr(node.op, "normal", False) and type(specimen) is not Ragged:
                    values[output] = rng.normal(0, 0.1 if n == 1 else 1, specimen.shape)
            elif is_opaque(node.op) and any(flags) and all(None not in x.type.shape for x in node.outputs):
                values |= {x: np.ones((*x.type.shape, n), x.dtype) for x in node.outputs}
            elif output in own:
                values |= {x: own[x][..., [0] * n] for x in node.outputs}
            else:
                run_nodes([node], values)
                if is_opaque(node.op) and any(flags):
                    own |= {x: values[x] for x in node.outputs}
                elif _is_fill(node) and flags == [True, False] and type(values[output]) is not Ragged:
                    # Only the shape of the first argument counts, so this is the same for every draw.
                    values[output] = values[output][..., 0]
    return values


def _is_computed(node: Any, values: dict[Any, Any]) -> bool:
    return not isinstance(node.op, Source) or type(values[node.outputs[0]]) is Ragged


def _is_fill(node: Any) -> bool:
    return isinstance(node.op, Elemwise) and isinstance(node.op.scalar_op, Second)


def live_nodes(program: Program, values: dict[Any, Any]) -> list[Any]:
    """The nodes that must be computed for each draw."""
    needed = {x for x in program.outputs if varies(x, values[x])}
    live = []
    for node in reversed(program.nodes):
        if needed.intersection(node.outputs):
            live.append(node)
            if _is_computed(node, values):
                needed.update(x for x in node.inputs if varies(x, values[x]))
    return live[::-1]


def _elementwise(node: Any, flags: tuple[bool, ...], values: dict[Any, Any]) -> Callable | None:
    if not isinstance(node.op, Elemwise | Pointwise):
        return None
    function = array_function(node)
    if function and isinstance(node.op, Pointwise) and node.op.smooth and not any(flags[1:]):
        parameters = [np.asarray(values[x]) for x in node.inputs[1:]]
        if all(x.size == 1 for x in parameters):
            return tabulated(node.op.function, tuple(x.item() for x in parameters))
    if function is np.power and not flags[1] and node.inputs[0].dtype == "float64":
        exponent = np.asarray(values[node.inputs[1]])
        if exponent.size == 1 and exponent.item() in (2, 3, 4, 5, 6):
            return whole_power(int(exponent.item()))
    return function


def _for_broadcast(value: Any) -> np.ndarray:
    value = np.asarray(value)
    return value.reshape(()) if value.size == 1 else value[..., None]


def _cost(node: Any, function: Callable, values: dict[Any, Any]) -> int:
    size = sum(getattr(values[x], "size", 1) for x in node.outputs)
    if hasattr(function, "by_pytensor") or getattr(node.op, "calls_python", False):
        return _PYTHON_CALL + size
    if isinstance(node.op, Scan):
        return size * len(node.op.fgraph.apply_nodes)
    if isinstance(node.op, Pointwise):  # those with no slope in closed form are found by iteration
        slow = _SPECIAL_FUNCTION if node.op.slope else _ITERATION
        return size * (10 if getattr(function, "__module__", None) == tabulated.__module__ else slow)
    special = isinstance(function, np.ufunc) and not hasattr(np, function.__name__)
    return size * (_SPECIAL_FUNCTION if special else 1)
