"""From PyTensor's operations to a tape. What only moves values about is run on their positions instead."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce, singledispatchmethod
from itertools import pairwise
from typing import Any

import numpy as np
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import DeepCopyOp, TypeCastingOp
from pytensor.gradient import DisconnectedGrad, ZeroGrad
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, subtensor
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Dot
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from scipy import special

from kaburi.inference.graph.batching import kernel
from kaburi.inference.graph.native import functions as f
from kaburi.inference.graph.native.tape import Value, apply, gather, literal, numbers, scatter, where
from kaburi.inference.graph.ops import Pointwise
from kaburi.inference.graph.whole_numbers import with_whole_numbers

_MOST_PRODUCTS = 2**16  # in a matrix product or a running sum, beyond which a library does better
_REDUCTIONS = {"Add": "add", "Maximum": "max", "Minimum": "min"}
_LOGICAL = {"AND": "min", "OR": "max"}
_MOVES = (
    *(DimShuffle, TypeCastingOp, DeepCopyOp, SpecifyShape, Reshape),
    *(basic.ScalarFromTensor, basic.TensorFromScalar, basic.Alloc, basic.Split, basic.ExtractDiag),
    *(JoinDims, SplitDims, subtensor.Subtensor, subtensor.AdvancedSubtensor),
)


def _chained(op: str) -> Callable[..., Value]:
    return lambda *args: reduce(partial(apply, op), args)


_ELEMENTWISE: dict[str, Callable[..., Value]] = {
    **{
        name: partial(apply, name.lower())
        for name in (
            *("Sub", "Neg", "Abs", "Sqrt", "Floor", "LT", "LE", "EQ", "Exp", "Expm1", "Log", "Log1p"),
            *("Erf", "Erfc", "Erfcx", "Erfcinv", "Sigmoid", "Softplus", "Tanh"),
        )
    },
    "Add": _chained("add"),
    "Mul": _chained("mul"),
    "Maximum": _chained("max"),
    "Minimum": _chained("min"),
    "TrueDiv": lambda x, y: x / y,
    "Reciprocal": lambda x: 1 / x,
    "Sqr": lambda x: x * x,
    "Pow": f.power,
    "GT": lambda x, y: x > y,
    "GE": lambda x, y: x >= y,
    "NEQ": lambda x, y: 1 - f.equal(x, y),
    "IsNan": lambda x: 1 - f.equal(x, x),
    "IsInf": lambda x: f.equal(abs(x), math.inf),
    "Switch": where,
    "Clip": lambda x, low, high: where(x < low, low, f.minimum(x, high)),
    "Identity": lambda x: x,
    "Second": lambda _, x: x,
    "Sign": f.sign,
    "Ceil": lambda x: -f.floor(-x),
    "GammaLn": f.log_gamma,
    "Log1mexp": lambda x: where(x < -math.log(2), f.log1p(-f.exp(x)), f.log(-f.expm1(x))),
}
_ON_TRUTHS: dict[str, Callable[..., Value]] = {
    "AND": _chained("mul"),
    "OR": _chained("max"),
    "Invert": lambda x: 1 - x,
}


class NotLowered(Exception):
    """The graph has an operation with no form on the tape."""


@dataclass(frozen=True)
class View:
    """An array with the draw axis last, as the position of each element in a flat value."""

    value: Value
    index: np.ndarray

    @classmethod
    def of(cls, value: Value, form: tuple[int, ...]) -> "View":
        size = math.prod(form)
        return cls(value, np.arange(size).reshape(form) if value.size == size else np.zeros(form, "int64"))

    def flat(self, form: tuple[int, ...] | None = None) -> Value:
        return gather(self.value, np.broadcast_to(self.index, form or self.index.shape).ravel())


def joined(views: Sequence[View]) -> list[View]:
    """The same arrays, end to end in one value."""
    edges = np.cumsum([0, *(view.index.size for view in views)])
    places = [np.arange(a, b) for a, b in pairwise(edges)]
    whole = scatter(
        "add", int(edges[-1]), [(x.flat(), at) for x, at in zip(views, places, strict=True) if at.size]
    )
    return [View(whole, at.reshape(view.index.shape)) for view, at in zip(views, places, strict=True)]


class Lowering:
    """``known`` has a View for each variable that varies by draw, and the value of each other one."""

    def __init__(self, known: Mapping[Any, Any], draws: int) -> None:
        self.known, self.draws = dict(known), draws
        self._fixed: dict[Any, View] = {}

    def run(self, nodes: Sequence[Any]) -> None:
        for node in nodes:
            args = [x.data if isinstance(x, Constant) else self.known[x] for x in node.inputs]
            if not any(isinstance(x, View) for x in args) or isinstance(node.op, Shape | Shape_i):
                result = _on_positions(node, args)
            elif hasattr(node.tag, "by_pytensor") or any("complex" in x.type.dtype for x in node.outputs):
                raise NotLowered(node.op)
            else:
                result = self._lower(node.op, node, args)
            self.known.update(
                zip(node.outputs, result if isinstance(result, list) else [result], strict=True)
            )

    def view(self, variable: Any) -> View:
        found = variable.data if isinstance(variable, Constant) else self.known[variable]
        if isinstance(found, View):
            return found
        if variable not in self._fixed:
            array = np.asarray(found)
            value = literal(array.item()) if array.size == 1 and _is_constant(variable) else numbers(array)
            index = np.arange(array.size).reshape(*array.shape, 1)
            self._fixed[variable] = View(value, np.broadcast_to(index, (*array.shape, self.draws)))
        return self._fixed[variable]

    @singledispatchmethod
    def _lower(self, op: Any, node: Any, args: list[Any]) -> View | list[View]:
        source, *rest = args
        if not isinstance(op, _MOVES):
            raise NotLowered(op)
        if any(isinstance(x, View) for x in rest):
            return self._look_up(node, source, rest)
        moved = _on_positions(node, args)
        return [View(source.value, x) for x in moved] if len(node.outputs) > 1 else View(source.value, moved)

    def _look_up(self, node: Any, table: Any, indices: list[Any]) -> View:
        picks = isinstance(node.op, subtensor.Subtensor | subtensor.AdvancedSubtensor)
        if not picks or isinstance(table, View) or np.ndim(table) != 1 or len(table) < 2:
            raise NotLowered(node.op)
        if isinstance(node.op.idx_list[0], slice) or node.inputs[1].type.dtype == "bool":
            raise NotLowered(node.op)
        at, length = indices[0].flat(), numbers(len(table))
        at = where(at < 0, at + length, at)
        inside = (at >= 0) * (at < length)
        found = Value("look_up", (where(inside, at, 0), numbers(table)), at.size)
        return View.of(where(inside, found, math.nan), indices[0].index.shape)

    @_lower.register(Pointwise)
    def _normal_cdf(self, op: Any, node: Any, args: list[Any]) -> View:
        if op.function is not special.ndtr:
            raise NotLowered(op)
        return View.of(f.erfc(args[0].flat() * -math.sqrt(0.5)) / 2, args[0].index.shape)

    @_lower.register(DisconnectedGrad)
    @_lower.register(ZeroGrad)
    def _held(self, op: Any, node: Any, args: list[Any]) -> View:
        return View(apply("held", args[0].value), args[0].index)

    @_lower.register(Elemwise)
    def _elementwise(self, op: Any, node: Any, args: list[Any]) -> View:
        name, views = type(op.scalar_op).__name__, [self.view(x) for x in node.inputs]
        rules = _ON_TRUTHS | _ELEMENTWISE if all(x.dtype == "bool" for x in node.inputs) else _ELEMENTWISE
        function = partial(_cast, node.outputs[0].dtype) if name == "Cast" else rules.get(name)
        if function is None or not type(op.scalar_op).__module__.startswith("pytensor."):
            raise NotLowered(op)
        if name == "Pow" and not node.inputs[1].dtype.startswith("float"):
            function = partial(_whole_power, node.outputs[0].dtype)
        form = np.broadcast_shapes(*(view.index.shape for view in views))
        if 0 in form:
            return View(literal(0), np.zeros(form, "int64"))
        return View.of(function(*(view.flat(form) for view in views)), form)

    @_lower.register(CAReduce)
    def _reduce(self, op: Any, node: Any, args: list[Any]) -> View:
        (x,), name = node.inputs, type(op.scalar_op).__name__
        if (how := (_REDUCTIONS | _LOGICAL if x.dtype == "bool" else _REDUCTIONS).get(name)) is None:
            raise NotLowered(op)
        if not args[0].index.size and how != "add":
            raise NotLowered(op)
        return _reduced(how, args[0], tuple(range(x.ndim) if op.axis is None else op.axis))

    @_lower.register(CumOp)
    def _running_sum(self, op: Any, node: Any, args: list[Any]) -> View:
        (x,), form = args, args[0].index.shape
        if op.mode != "add" or x.index.size * form[op.axis] > _MOST_PRODUCTS * self.draws:
            raise NotLowered(op)
        earlier, later = np.triu_indices(form[op.axis])
        places = np.arange(x.index.size).reshape(form).take(later, op.axis).ravel()
        terms = View(x.value, x.index.take(earlier, op.axis)).flat()
        return View.of(scatter("add", x.index.size, [(terms, places)]), form)

    @_lower.register(Dot)
    @_lower.register(Blockwise)
    def _product(self, op: Any, node: Any, args: list[Any]) -> View:
        if not isinstance(getattr(op, "core_op", op), Dot):
            raise NotLowered(op)
        a, b = map(self.view, node.inputs)
        a, b = View(a.value, a.index[..., None, :]), View(b.value, b.index[..., None, :, :, :])
        form = np.broadcast_shapes(a.index.shape, b.index.shape)
        if not 0 < math.prod(form[:-1]) <= _MOST_PRODUCTS:
            raise NotLowered(op)
        return _reduced("add", View.of(a.flat(form) * b.flat(form), form), (len(form) - 3,))

    @_lower.register(basic.MakeVector)
    def _vector(self, op: Any, node: Any, args: list[Any]) -> View:
        parts = joined([self.view(x) for x in node.inputs])
        return View(parts[0].value, np.stack([part.index for part in parts]))

    @_lower.register(basic.Join)
    def _join(self, op: Any, node: Any, args: list[Any]) -> View:
        first = 0 if hasattr(op, "axis") else 1
        parts = joined([self.view(x) for x in node.inputs[first:]])
        return View(parts[0].value, _on_positions(node, [*args[:first], *parts]))

    @_lower.register(subtensor.IncSubtensor)
    @_lower.register(subtensor.AdvancedIncSubtensor)
    def _put(self, op: Any, node: Any, args: list[Any]) -> View:
        (x, y), indices = map(self.view, node.inputs[:2]), args[2:]
        if any(isinstance(index, View) for index in indices) or getattr(op, "ignore_duplicates", False):
            raise NotLowered(op)
        if op.set_instead_of_inc:
            x, y = joined([x, y])
            return View(x.value, _on_positions(node, [x, y, *indices]))
        places = np.arange(x.index.size).reshape(x.index.shape)
        chosen = places[tuple(subtensor.unflatten_index_variables(indices, op.idx_list))]
        parts = [(x.flat(), places.ravel()), (y.flat(chosen.shape), chosen.ravel())]
        return View.of(scatter("add", places.size, parts), places.shape)

    @_lower.register(CheckAndRaise)
    def _check(self, op: Any, node: Any, args: list[Any]) -> View:
        x, *conditions = map(self.view, node.inputs)
        if not isinstance(op, CheckParameterValue):  # machine code cannot raise
            if any(isinstance(condition, View) for condition in args[1:]):
                raise NotLowered(op)
            return x
        holds = View.of(reduce(f.minimum, (each.flat() for each in conditions)), (self.draws,))
        if not x.index.size:
            return x
        failed = -math.inf if op.can_be_replaced_by_ninf else math.nan
        return View.of(where(holds.flat(x.index.shape), x.flat(), failed), x.index.shape)

    @_lower.register(OpFromGraph)
    def _composite(self, op: Any, node: Any, args: list[Any]) -> list[View]:
        inner = Lowering(dict(zip(op.fgraph.inputs, args, strict=True)), self.draws)
        inner.run(list(toposort(outputs := with_whole_numbers(op.fgraph.outputs))))
        return [inner.view(x) for x in outputs]


def _on_positions(node: Any, args: list[Any]) -> Any:
    flags = tuple(isinstance(x, View) for x in args)
    with np.errstate(all="ignore"):
        return kernel(node, flags)(*(x.index if isinstance(x, View) else x for x in args))


def _is_constant(variable: Any) -> bool:
    while variable.owner and isinstance(variable.owner.op, DimShuffle):
        variable = variable.owner.inputs[0]
    return isinstance(variable, Constant)


def _cast(dtype: str, x: Value) -> Value:
    if dtype == "bool":
        return 1 - f.equal(x, 0)
    return x if dtype.startswith("float") else where(x < 0, -f.floor(-x), f.floor(x))


def _whole_power(dtype: str, x: Value, y: Value) -> Value:
    power = f.power(x, y) if y.op == "literal" else apply("whole_pow", x, y)
    return power if dtype.startswith("float") else where(abs(power) < math.inf, _cast(dtype, power), 0)


def _reduced(how: str, x: View, axes: tuple[int, ...]) -> View:
    form = x.index.shape
    kept = tuple(length for axis, length in enumerate(form) if axis not in axes)
    if math.prod(kept) == x.index.size:
        return View(x.value, x.index.reshape(kept))
    places = np.broadcast_to(np.expand_dims(np.arange(math.prod(kept)).reshape(kept), axes), form)
    return View.of(scatter(how, math.prod(kept), [(x.flat(), places.ravel())] if places.size else []), kept)
