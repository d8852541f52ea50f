"""Rewrite a PyMC graph as a function of independent standard normals (a Rosenblatt transform)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.truncated import TruncatedRV
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import shape_tuple
from pytensor.tensor.type_other import NoneTypeT

from kaburi.inference.errors import InputError, suggest
from kaburi.inference.graph import quantiles
from kaburi.inference.graph.ops import Seeded, Source
from kaburi.inference.graph.program import Program

_QUANTILES = quantiles.CONTINUOUS | quantiles.DISCRETE | quantiles.STRUCTURED


def find(model: pm.Model, name: str) -> Any:
    """The model's variable of this name."""
    if name not in model.named_vars:
        raise InputError(f"The model has no variable '{name}'. {suggest(name, model.named_vars)}")
    return model.named_vars[name]


class NormalSpace:
    """Translates variables of a model. Those in ``given`` become inputs, and other random ones are drawn."""

    def __init__(self, model: pm.Model, shared: Sequence[Any], given: Sequence[Any] = ()) -> None:
        if labelled := [x.name for x in model.named_vars.values() if hasattr(x.type, "dims")]:
            raise InputError(f"'{labelled[0]}' is from pymc.dims: build the model from plain PyMC variables.")
        self._order = {rv.name: i for i, rv in enumerate(model.basic_RVs)}
        self._names = {rv: rv.name for rv in model.basic_RVs}
        self._given = set(given)
        self._normals: list[Any] = []
        self.placeholders = [variable.type() for variable in shared]
        self._new: dict[Any, Any] = dict(zip(shared, self.placeholders, strict=True))

    def stand_in(self, inputs: Mapping[Any, Any]) -> None:
        """Let free inputs of a graph take the value of translated variables."""
        self._new.update({old: old.type.filter_variable(new) for old, new in inputs.items()})

    def translate(self, outputs: Sequence[Any]) -> list[Any]:
        return self._translate(outputs, self._new, "an unnamed variable")

    def program(self, outputs: Sequence[Any]) -> Program:
        """The program of translated outputs, with its normals in the order of the model."""
        normals = sorted(self._normals, key=lambda z: self._order.get(z.owner.op.name, len(self._order)))
        return Program(outputs, self.placeholders, normals)

    def _translate(self, outputs: Sequence[Any], new: dict[Any, Any], owner: str) -> list[Any]:
        nodes = list(toposort(outputs, blockers=list(new)))
        # A component of a mixture or a censored variable goes by the name of what it is part of.
        names: dict[Any, str] = {}
        for node in reversed(nodes):
            known = [self._names.get(x) or names.get(x) for x in node.outputs]
            names[node] = next(filter(None, known), owner)
            names.update(dict.fromkeys(node.inputs, names[node]))
        for node in nodes:
            inputs = [new.get(x, x) for x in node.inputs]
            if any(isinstance(x.type, RandomType) for x in node.inputs) or _is_symbolic_variable(node.op):
                results = self._random(node, inputs, names[node])
            else:
                results = _rebuild(node, inputs)
            for old, result in zip(node.outputs, results, strict=True):
                new[old] = Source(old.name, normal=False)(result) if old in self._given else result
        return [new.get(x, x) for x in outputs]

    def _random(self, node: Any, inputs: list[Any], name: str) -> list[Any]:
        op = node.op
        family = getattr(op, "name", None)
        built_in = (
            type(op).__module__.startswith(("pytensor.", "pymc.")) and "Custom" not in type(op).__name__
        )
        if isinstance(op, TruncatedRV) and getattr(op.base_rv_op, "name", None) in _QUANTILES:
            value = self._truncated(op.base_rv_op, inputs, name)
        elif built_in and family in _QUANTILES and isinstance(op, RandomVariable):
            value = self._draw(family, _shape(op, inputs), inputs[2:], name)
        elif built_in and family in ("halfcauchy", "halfstudentt"):
            size, parameters = inputs[1], inputs[2:]
            shape = tuple(pt.add(*parameters, 0.0).shape if isinstance(size.type, NoneTypeT) else size)
            value = self._draw(family, shape, parameters, name)
        elif isinstance(op, OpFromGraph):
            inner = dict(zip(op.fgraph.inputs, inputs, strict=True))
            results = self._translate(op.fgraph.outputs, inner, name)
            return [_like(old, result) for old, result in zip(node.outputs, results, strict=True)]
        else:
            return self._seeded(node, inputs, name)
        return [x.type() if isinstance(x.type, RandomType) else _like(x, value, name) for x in node.outputs]

    def _normal(self, shape: Sequence[Any], name: str, smooth: bool) -> Any:
        self._normals.append(Source(name, normal=True, smooth=smooth)(pt.zeros(shape, dtype="float64")))
        return self._normals[-1]

    def _draw(self, family: str, shape: Sequence[Any], parameters: list[Any], name: str) -> Any:
        discrete = family in quantiles.DISCRETE or family in ("categorical", "multinomial")
        z = self._normal(shape, name, smooth=not discrete)
        return _QUANTILES[family](z, *(x.astype("float64") for x in parameters))

    def _truncated(self, base: Any, inputs: list[Any], name: str) -> Any:
        *arguments, lower, upper = inputs
        discrete = base.name not in quantiles.CONTINUOUS
        whole = base.make_node(*arguments).default_output()
        scores = []
        for bound, infinity in ((lower - 1 if discrete else lower, -np.inf), (upper, np.inf)):
            finite = pt.switch(pt.isinf(bound), 1.0, bound)  # keeps NaN out of the gradient
            score = quantiles.normal_score(pm.logcdf(whole, finite, warn_rvs=False))
            scores.append(pt.switch(pt.isinf(bound), infinity, score))
        z = self._normal(_shape(base, arguments), name, smooth=not discrete)
        parameters = [x.astype("float64") for x in arguments[2:]]
        return pt.clip(
            _QUANTILES[base.name](quantiles.truncated_normal(z, *scores), *parameters), lower, upper
        )

    def _seeded(self, node: Any, inputs: list[Any], name: str) -> list[Any]:
        seed = self._normal((), name, smooth=False)
        parameters = [x for x in inputs if not isinstance(x.type, RandomType)]
        results = []
        for index, output in enumerate(node.outputs):
            if isinstance(output.type, RandomType):
                results.append(output.type())
                continue
            if isinstance(node.op, RandomVariable):
                shape = _shape(node.op, inputs)
            else:
                shapes = [shape_tuple(x) if hasattr(x.type, "broadcastable") else None for x in inputs]
                shape = node.op.infer_shape(node.op.make_node(*inputs), shapes)[index]
            specimen = pt.ones(shape, dtype=output.dtype)
            results.append(Seeded(node, index, name)(specimen, seed, *parameters))
        return results


def _is_symbolic_variable(op: Any) -> bool:
    return isinstance(op, pm.SymbolicRandomVariable)


def _shape(op: Any, inputs: list[Any]) -> tuple[Any, ...]:
    node = op.make_node(*inputs)
    shapes = [shape_tuple(x) if hasattr(x.type, "broadcastable") else None for x in node.inputs]
    return tuple(op.infer_shape(node, shapes)[1])


def _rebuild(node: Any, inputs: list[Any]) -> list[Any]:
    if all(isinstance(x, Constant) for x in inputs) or not hasattr(node, "clone_with_new_inputs"):
        return node.op.make_node(*inputs).outputs
    return node.clone_with_new_inputs(inputs, strict=False).outputs


def _like(old: Any, value: Any, name: str | None = None) -> Any:
    """The value with the dtype and the static shape of the variable that it replaces."""
    if not hasattr(old.type, "broadcastable"):
        return value
    if name and old.dtype.startswith("int") and value.dtype.startswith("float"):
        # A cast would turn NaN into a plausible count.
        message = f"'{name}' has a parameter outside its range: check its distribution."
        value = CheckAndRaise(InputError, message)(value, ~pt.isnan(value).any())
    value = value.astype(old.dtype)
    return value if value.type == old.type else pt.specify_shape(value, old.type.shape)
