"""Flat arrays of doubles, computed element by element, by gathering, or by scattering."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partialmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(eq=False, slots=True, repr=False)
class Value:
    """One of size 1 stands for any number of equal elements. True is 1 and false is 0."""

    op: str
    args: tuple["Value", ...] = ()
    size: int = 1
    data: Any = None  # a literal's number, an array of numbers, or an index for each of the args

    __array_ufunc__ = None  # so that a NumPy scalar leaves an operation to these methods

    def _with(self, op: str, other: "Operand") -> "Value":
        return apply(op, self, other)

    def _after(self, op: str, other: "Operand") -> "Value":
        return apply(op, other, self)

    __add__, __radd__ = partialmethod(_with, "add"), partialmethod(_after, "add")
    __sub__, __rsub__ = partialmethod(_with, "sub"), partialmethod(_after, "sub")
    __mul__, __rmul__ = partialmethod(_with, "mul"), partialmethod(_after, "mul")
    __truediv__, __rtruediv__ = partialmethod(_with, "div"), partialmethod(_after, "div")
    __lt__, __gt__ = partialmethod(_with, "lt"), partialmethod(_after, "lt")
    __le__, __ge__ = partialmethod(_with, "le"), partialmethod(_after, "le")

    def __neg__(self) -> "Value":
        return apply("neg", self)

    def __abs__(self) -> "Value":
        return apply("abs", self)


type Operand = Value | float


def literal(number: Operand) -> Value:
    """A number that is written into the code."""
    return number if isinstance(number, Value) else Value("literal", data=float(number))


def numbers(array: ArrayLike) -> Value:
    """Numbers that the code reads from memory."""
    flat = np.asarray(array, dtype="float64").ravel()
    return Value("numbers", size=flat.size, data=flat)


def apply(op: str, *operands: Operand) -> Value:
    args = tuple(map(literal, operands))
    return Value(op, args, max(x.size for x in args))


def where(condition: Value, yes: Operand, no: Operand) -> Value:
    return apply("select", condition, yes, no)


def gather(source: Value, index: np.ndarray) -> Value:
    if source.size == 1 or (source.size == index.size and (index == np.arange(index.size)).all()):
        return source
    if source.op == "numbers":
        return numbers(source.data[index])
    if source.op == "gather":
        return gather(source.args[0], source.data[0][index])
    return Value("gather", (source,), index.size, (index,))


def scatter(how: str, size: int, parts: Sequence[tuple[Value, np.ndarray]]) -> Value:
    """The sum, maximum or minimum of all that the parts' indices send to each place."""
    parts = [part for part in parts if part[1].size]
    return Value(f"scatter_{how}", tuple(x for x, _ in parts), size, tuple(index for _, index in parts))


def in_order(outputs: Iterable[Value]) -> list[Value]:
    """All that the outputs need, each after its arguments. No recursion: a long sum is a deep graph."""
    done: dict[Value, None] = {}
    stack = list(outputs)
    while stack:
        if waiting := [x for x in stack[-1].args if x not in done]:
            stack += reversed(waiting)
        else:
            done[stack.pop()] = None
    return list(done)


def merged(output: Value) -> Value:
    """The same tape with each repeated step made once. It is changed in place."""
    first: dict[Any, Value] = {}
    same: dict[Value, Value] = {}
    for value in in_order([output]):
        value.args = tuple(same[x] for x in value.args)
        data = [index.tobytes() for index in value.data] if isinstance(value.data, tuple) else [value.data]
        key = value if value.op in ("numbers", "input") else (value.op, value.args, value.size, *data)
        same[value] = first.setdefault(key, value)
    return same[output]
