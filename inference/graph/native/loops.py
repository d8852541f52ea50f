"""A whole tape as one LLVM function, with the steps of one size fused into loops.

Steps run in phases. What is gathered from or scattered to must be complete, and so ends a phase.
Offsets, lengths and indices go into a table and the numbers into an array: the code holds none of them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from kaburi.inference.graph.native.instructions import Listing, number, types
from kaburi.inference.graph.native.tape import Value, in_order

_START = {"scatter_add": 0.0, "scatter_max": -math.inf, "scatter_min": math.inf}
_READ = ("literal", "numbers", "input", "gather")  # cheaper to fetch again than to keep
_ALIGNMENT = 8  # doubles in a cache line

type Part = tuple[Value, int]  # a scatter, and which of its arguments


class Loops(Listing):
    """The body of a function of ``%table``, ``%numbers`` and ``%work``. The ``output`` is a scatter."""

    def __init__(self, point: Value, output: Value, width: int) -> None:
        super().__init__()
        self._width, self._block = width, "%start"
        self.cells: list[int] = []
        self._indices: dict[bytes, tuple[np.ndarray, list[int]]] = {}  # with the cells that must point at it
        self.numbers: list[np.ndarray] = []
        self._counted, self.work_size = 0, 0
        self.offsets: dict[Value, int] = {}
        self._scalars: dict[Value, str] = {}
        self._reserve(point)

        phase: dict[Value, int] = {}  # the first in which it can be used
        steps: dict[tuple[int, int], list[Value | Part]] = defaultdict(list)  # by phase and size
        homes: dict[Value, tuple[int, int]] = {}
        for x in in_order([output]):
            phase[x] = max((phase[arg] for arg in x.args), default=0)
            if x.op in _START:
                self._reserve(x)
                self._fill(x)
                for i, (arg, index) in enumerate(zip(x.args, x.data, strict=True)):
                    steps[phase[arg], index.size].append((x, i))
                phase[x] += 1
            elif x.op == "gather":
                phase[x] += x.args[0] in homes
                self._reserve(x.args[0])
            elif x.op not in _READ:
                homes[x] = phase[x], x.size
                steps[homes[x]].append(x)
                for arg in x.args:
                    if arg.size > 1 and homes.get(arg, homes[x]) != homes[x]:
                        self._reserve(arg)
        for (_, size), own in sorted(steps.items()):
            self._run(own, size)

    def table(self) -> np.ndarray:
        cells, start = list(self.cells), len(self.cells)
        for index, pointers in self._indices.values():
            for pointer in pointers:
                cells[pointer] = start
            start += index.size
        return np.concatenate([cells, *(index for index, _ in self._indices.values())], dtype="int64")

    def _reserve(self, x: Value) -> None:
        """With room for a last whole vector, wherever that starts. A loop over nothing writes one too."""
        if x not in self.offsets:
            self.offsets[x] = self.work_size
            self.work_size += -(-(x.size + (self._width if x.size != 1 else 0)) // _ALIGNMENT) * _ALIGNMENT

    def _cell(self, value: int) -> str:
        self.cells.append(value)
        return self._load("i64", self._at("i64", "%table", str(len(self.cells) - 1)))

    def _at(self, kind: str, base: str, offset: str) -> str:
        return self.let(f"getelementptr {kind}, ptr {base}, i64 {offset}")

    def _load(self, kind: str, address: str) -> str:
        return self.let(f"load {kind}, ptr {address}, align 8")

    def _store(self, kind: str, name: str, address: str) -> None:
        self.lines.append(f"store {kind} {name}, ptr {address}, align 8")

    def _address(self, x: Value) -> str:
        if x.op != "numbers":
            return self._at("double", "%work", self._cell(self.offsets[x]))
        if x not in self.offsets:
            self.offsets[x] = self._counted
            self.numbers.append(x.data)
            self._counted += x.size
        return self._at("double", "%numbers", self._cell(self.offsets[x]))

    def _splat(self, kind: str, name: str, width: int) -> str:
        return self.let(
            f"shufflevector <1 x {kind}> {name}, <1 x {kind}> poison, <{width} x i32> zeroinitializer"
        )

    @contextmanager
    def _loop(self, size: int) -> Iterator[tuple[str, int]]:
        """Gives the first element of the vector in hand, and its width."""
        if size == 1:
            yield "0", 1
            return
        end, body, after, first, following = self._cell(size), *(self.name() for _ in range(4))
        self.lines += [f"br label {body}", f"{body[1:]}:"]
        self.lines.append(f"{first} = phi i64 [0, {self._block}], [{following}, {body}]")
        yield first, (width := min(max(2 ** (size - 1).bit_length(), _ALIGNMENT), self._width))
        self.lines.append(f"{following} = add i64 {first}, {width}")
        self.lines.append(
            f"br i1 {self.let(f'icmp slt i64 {following}, {end}')}, label {body}, label {after}"
        )
        self.lines.append(f"{after[1:]}:")
        self._block = after

    def _fill(self, x: Value) -> None:
        with self._loop(x.size) as (first, width):
            self._store(types(width)["V"], number(_START[x.op]), self._at("double", self._address(x), first))

    def _run(self, steps: list[Value | Part], size: int) -> None:
        with self._loop(size) as (first, width):
            names, vector = self._scalars if size == 1 else {}, types(width)["V"]

            def fetch(x: Value) -> str:
                if x not in names:
                    names[x] = self._fetch(x, first, width)
                return names[x]

            for step in steps:
                if isinstance(step, tuple):
                    self._scatter(step, fetch(step[0].args[step[1]]), first, width)
                    continue
                if step.op == "look_up":
                    at = self.let(f"fptosi {vector} {fetch(step.args[0])} to {types(width)['I']}")
                    names[step] = self._gather_any(self._address(step.args[1]), at, width)
                else:
                    names[step] = self.compute(step.op, [fetch(x) for x in step.args], width)
                if step in self.offsets:
                    self._store(vector, names[step], self._at("double", self._address(step), first))

    def _fetch(self, x: Value, first: str, width: int) -> str:
        if x.op == "literal":
            return number(x.data)
        if x.size == 1 and width > 1:
            return self._splat("double", self._scalars.get(x) or self._fetch(x, "0", 1), width)
        kinds = types(width)
        if x.op != "gather":
            return self._load(kinds["V"], self._at("double", self._address(x), first))
        source, (pattern, entry) = self._address(x.args[0]), self._index(x.data[0], first, width)
        if pattern == "any":
            return self._gather_any(source, self._load(kinds["I"], entry), width)
        address = self._at("double", source, self._load("i64", entry))
        if pattern == "run":
            return self._load(kinds["V"], address)
        return self._splat("double", self._load("<1 x double>", address), width)

    def _gather_any(self, source: str, index: str, width: int) -> str:
        kinds, found = types(width), "poison"
        for lane in range(width):  # the processor's own gather is no faster
            at = self._at("double", source, self.let(f"extractelement {kinds['I']} {index}, i32 {lane}"))
            found = self.let(
                f"insertelement {kinds['V']} {found}, double {self._load('double', at)}, i32 {lane}"
            )
        return found

    def _index(self, index: np.ndarray, first: str, width: int) -> tuple[str, str]:
        """Whether each vector's places are a "run", all the "same" or "any"; and where they are listed."""
        padded = np.concatenate([index, np.full(-index.size % width, index[-1])])
        steps = (padded.reshape(-1, width) - padded[::width, None]).ravel()[: index.size]
        pattern = "any" if steps.any() else "same"
        pattern = "run" if (steps == np.arange(index.size) % width).all() else pattern
        self._indices.setdefault(padded.tobytes(), (padded, []))[1].append(len(self.cells))
        return pattern, self._at("i64", self._at("i64", "%table", self._cell(0)), first)

    def _scatter(self, part: Part, name: str, first: str, width: int) -> None:
        target, index = part[0], part[0].data[part[1]]
        kinds, how, start = types(width), target.op.removeprefix("scatter_"), number(_START[target.op])
        vector, base, (pattern, entry) = kinds["V"], self._address(target), self._index(index, first, width)
        if width > 1:  # the lanes past the end must change nothing
            left = self.let(
                f"bitcast i64 {self.let(f'sub i64 {self._cell(index.size)}, {first}')} to <1 x i64>"
            )
            lanes = ", ".join(f"i64 {lane}" for lane in range(width))
            real = self.let(f"icmp sgt {kinds['I']} {self._splat('i64', left, width)}, <{lanes}>")
            name = self.let(f"select {kinds['B']} {real}, {vector} {name}, {vector} {start}")

        def combine(entry: str, name: str, width: int) -> None:
            address, kind = self._at("double", base, self._load("i64", entry)), types(width)["V"]
            self._store(kind, self.compute(how, [self._load(kind, address), name], width), address)

        def lanes_of(name: str, width: int, start: int, count: int) -> str:
            chosen, kind = ", ".join(f"i32 {start + i}" for i in range(count)), types(width)["V"]
            return self.let(f"shufflevector {kind} {name}, {kind} poison, <{count} x i32> <{chosen}>")

        if pattern == "any":
            for lane in range(width):
                combine(self._at("i64", entry, str(lane)), lanes_of(name, width, lane, 1), 1)
            return
        while pattern == "same" and width > 1:
            halves = [lanes_of(name, width, start, width // 2) for start in (0, width // 2)]
            name, width = self.compute(how, halves, width // 2), width // 2
        combine(entry, name, width)
