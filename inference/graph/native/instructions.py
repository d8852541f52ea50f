"""A tape's elementwise steps as LLVM's instructions on vectors."""

import inspect
import math
import re
import struct
from functools import cache
from itertools import count

from kaburi.inference.graph.native.functions import CALLED
from kaburi.inference.graph.native.tape import Value, in_order, merged

_ROOT_HALF = struct.unpack("q", struct.pack("d", math.sqrt(0.5)))[0]
_POWER_OF_TWO = [
    "bitcast {V} {0} to {I}",
    f"sub {{I}} {{last}}, splat (i64 {_ROOT_HALF})",
    "ashr {I} {last}, splat (i64 52)",
]
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq"}
# Each line but the last is a step on the way.
_LINES = {
    **{name: [f"f{name} contract {{V}} {{0}}, {{1}}"] for name in ("add", "sub", "mul", "div")},
    **{name: [f"call {{V}} @llvm.{name}.{{v}}({{V}} {{0}})"] for name in ("sqrt", "floor")},
    "neg": ["fneg {V} {0}"],
    "held": ["bitcast {V} {0} to {V}"],
    "abs": ["call {V} @llvm.fabs.{v}({V} {0})"],
    "fma": ["call {V} @llvm.fmuladd.{v}({V} {0}, {V} {1}, {V} {2})"],
    **{
        name: [
            f"fcmp {test} {{V}} {{0}}, {{1}}",
            "select {B} {last}, {V} {0}, {V} {1}",
            "fcmp uno {V} {0}, zeroinitializer",  # as in NumPy, a NaN on either side wins
            "select {B} {last}, {V} {0}, {V} {before}",
        ]
        for name, test in (("max", "ogt"), ("min", "olt"))
    },
    "two_to": [
        f"fadd {{V}} {{0}}, splat (double {2.0**52 + 1023:f})",
        "bitcast {V} {last} to {I}",
        "shl {I} {last}, splat (i64 52)",
        "bitcast {I} {last} to {V}",
    ],
    "exponent": [*_POWER_OF_TWO, "trunc {I} {last} to {J}", "sitofp {J} {last} to {V}"],
    "mantissa": [
        *_POWER_OF_TWO,
        "shl {I} {last}, splat (i64 52)",
        "bitcast {V} {0} to {I}",
        "sub {I} {last}, {before}",
        "bitcast {I} {last} to {V}",
    ],
}
_CALL = re.compile(r"@(\w+)\.(\d+)\(")


def number(value: float) -> str:
    return f"splat (double 0x{struct.pack('>d', value).hex()})"


def types(width: int) -> dict[str, str]:
    kinds = {"V": "double", "I": "i64", "J": "i32", "B": "i1", "P": "ptr"}
    return {key: f"<{width} x {kind}>" for key, kind in kinds.items()} | {"v": f"v{width}f64"}


class Listing:
    """The lines of one function."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._numbers = count()
        self._truths: dict[str, str] = {}  # a comparison's own bits, by the name of its 0s and 1s

    def name(self) -> str:
        return f"%v{next(self._numbers)}"

    def let(self, expression: str) -> str:
        self.lines.append(f"{(name := self.name())} = {expression}")
        return name

    def compute(self, op: str, args: list[str], width: int) -> str:
        kinds = types(width)
        vector, bits = kinds["V"], kinds["B"]
        if op in CALLED:
            return self.let(f"call fastcc {vector} @{op}.{width}({', '.join(f'{vector} {x}' for x in args)})")
        if op in _COMPARISONS:
            truth = self.let(f"fcmp {_COMPARISONS[op]} {vector} {args[0]}, {args[1]}")
            name = self.let(f"select {bits} {truth}, {vector} {number(1)}, {vector} zeroinitializer")
            self._truths[name] = truth
            return name
        if op == "select":
            truth = self._truths.get(args[0]) or self.let(f"fcmp une {vector} {args[0]}, zeroinitializer")
            return self.let(f"select {bits} {truth}, {vector} {args[1]}, {vector} {args[2]}")
        if op in ("max", "min") and args[1].startswith("splat") and args[1] != number(math.nan):
            beyond = self.compute("lt", args if op == "max" else args[::-1], width)
            return self.compute("select", [beyond, *args[::-1]], width)  # a single instruction
        before = last = ""
        for line in _LINES[op]:
            before, last = last, self.let(line.format(*args, last=last, before=before, **kinds))
        return last


@cache
def _definition(op: str, width: int) -> str:
    inputs = [Value("input") for _ in inspect.signature(CALLED[op]).parameters]
    listing, vector = Listing(), types(width)["V"]
    names = {x: listing.name() for x in inputs}
    head = ", ".join(f"{vector} {name}" for name in names.values())
    for x in in_order([merged(CALLED[op](*inputs))]):
        if x.op == "literal":
            names[x] = number(x.data)
        elif x.op != "input":
            names[x] = listing.compute(x.op, [names[arg] for arg in x.args], width)
    body = "\n".join([*listing.lines, f"ret {vector} {names[x]}"])
    return f"define internal fastcc {vector} @{op}.{width}({head}) #0 {{\n{body}\n}}\n"


def with_definitions(text: str) -> str:
    """With each special function that it calls, and those that they call."""
    defined: set[tuple[str, str]] = set()
    while missing := sorted({call for call in _CALL.findall(text) if call[0] in CALLED} - defined):
        defined.update(missing)
        text += "".join(_definition(op, int(width)) for op, width in missing)
    return text
