"""Rewrite a PyMC graph as a function of independent standard normals (a Rosenblatt transform)."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.truncated import TruncatedRV
from pytensor import scan
from pytensor.compile.builders import OpFromGraph
from pytensor.conditional.op import IfElse
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors, toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.type import RandomType
from pytensor.tensor.shape import shape_tuple
from pytensor.tensor.type_other import NoneTypeT

from kaburi.inference.errors import InputError, suggest
from kaburi.inference.graph import quantiles
from kaburi.inference.graph.control_flow import lazy_branches, loop_on_normals
from kaburi.inference.graph.ops import Seeded, Source
from kaburi.inference.graph.program import Program
from kaburi.inference.graph.whole_numbers import WholeNumbers

_QUANTILES = quantiles.CONTINUOUS | quantiles.DISCRETE | quantiles.STRUCTURED
_INCREASING = ("kumaraswamy", "asymmetriclaplace", "discrete_weibull")  # as PyMC builds them from a uniform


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
        self._whole = WholeNumbers()
        self.placeholders = [variable.type() for variable in shared]
        self._new: dict[Any, Any] = dict(zip(shared, self.placeholders, strict=True))

    def stand_in(self, inputs: Mapping[Any, Any]) -> None:
        """Let free inputs of a graph take the value of translated variables."""
        self._new.update({old: old.type.filter_variable(new) for old, new in inputs.items()})

    def measure(self, model: pm.Model, observed: Sequence[Any]) -> None:
        """Let observed variables take the value of their data."""
        self.stand_in({rv: self.translate([model.rvs_to_values[rv]])[0].astype(rv.dtype) for rv in observed})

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
                results = self._random(node, self._whole.in_full(inputs), names[node])
            elif isinstance(node.op, IfElse):
                results = lazy_branches(node, inputs)
            else:
                results = self._whole.rebuilt(node, inputs, _rebuild)
            for old, result in zip(node.outputs, results, strict=True):
                new.setdefault(old, Source(old.name, normal=False)(result) if old in self._given else result)
        return [new.get(x, x) for x in outputs]

    def _random(self, node: Any, inputs: list[Any], name: str) -> list[Any]:
        op = node.op
        family = getattr(op, "name", None)
        built_in = (
            type(op).__module__.startswith(("pytensor.", "pymc.")) and "Custom" not in type(op).__name__
        )
        if isinstance(op, TruncatedRV):
            if (value := self._truncated(op.base_rv_op, inputs, name)) is None:
                return self._seeded(node, inputs, name)
        elif built_in and family == "multivariate_normal" and op.method != "cholesky":
            z = self._normal(_shape(op, inputs), name, smooth=True)
            value = quantiles.multivariate_normal(z, inputs[2], inputs[3], singular=True)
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
            looped = self._loop(node, inputs, name) if isinstance(op, Scan) else None
            return looped or self._seeded(node, inputs, name)
        return [x.type() if isinstance(x.type, RandomType) else _like(x, value, name) for x in node.outputs]

    def _normal(self, shape: Sequence[Any], name: str, smooth: bool) -> Any:
        self._normals.append(Source(name, normal=True, smooth=smooth)(pt.zeros(shape, dtype="float64")))
        return self._normals[-1]

    def _draw(self, family: str, shape: Sequence[Any], parameters: list[Any], name: str) -> Any:
        discrete = family in quantiles.DISCRETE or family in ("categorical", "multinomial")
        z = self._normal(shape, name, smooth=not discrete)
        return _QUANTILES[family](z, *(x.astype("float64") for x in parameters))

    def _on_own_normals(
        self, outputs: Sequence[Any], inputs: dict[Any, Any], name: str
    ) -> tuple[list[Any], list[Any]]:
        """Translated outputs, and the normals that they took, which are not yet the model's."""
        count = len(self._normals)
        results = self._translate(outputs, inputs, name)
        normals, self._normals = self._normals[count:], self._normals[:count]
        return results, normals

    def _loop(self, node: Any, inputs: list[Any], name: str) -> list[Any] | None:
        if node.op.info.as_while or node.op.info.n_mit_mot:
            return None
        inner = {x: x.type() for x in node.op.fgraph.inputs}
        outputs, normals = self._on_own_normals(node.op.fgraph.outputs, dict(inner), name)
        return loop_on_normals(
            node,
            inputs,
            [*inner.values()],
            outputs,
            normals,
            lambda shape, z: self._normal(shape, name, z.owner.op.smooth),
        )

    def _truncated(self, base: Any, inputs: list[Any], name: str) -> Any:
        """The quantile of the whole distribution at a truncated normal; None if it has no such quantile."""
        *arguments, lower, upper = inputs
        whole = base.make_node(*arguments).default_output()
        (value,), normals = self._on_own_normals([whole], {x: x for x in arguments}, name)
        if len(normals) != 1 or base.name not in (*quantiles.CONTINUOUS, *quantiles.DISCRETE, *_INCREASING):
            return None
        (z,), scores, smooth = normals, [], whole.dtype.startswith("float")
        random = any(x.owner and isinstance(x.owner.op, Source) for x in ancestors(inputs))
        for bound, infinity in ((lower if smooth else lower - 1, -np.inf), (upper, np.inf)):
            finite = pt.switch(pt.isinf(bound), 1.0, bound)  # keeps NaN out of the gradient
            score = None
            if random:  # where a search for each draw would be slow
                with suppress(NotImplementedError):
                    score = quantiles.normal_score(pm.logcdf(whole, finite, warn_rvs=False))
            scores.append(
                pt.switch(pt.isinf(bound), infinity, _score(value, z, finite) if score is None else score)
            )
        inside = quantiles.truncated_normal(self._normal(tuple(z.shape), name, smooth), *scores)
        return pt.clip(graph_replace(value, {z: z.type.filter_variable(inside)}), lower, upper)

    def _seeded(self, node: Any, inputs: list[Any], name: str) -> list[Any]:
        seed = self._normal((), name, smooth=False)
        parameters = [x for x in inputs if not isinstance(x.type, RandomType)]
        results = []
        for index, output in enumerate(node.outputs):
            if isinstance(output.type, RandomType):
                results.append(output.type())
                continue
            if isinstance(node.op, TruncatedRV):
                whole = node.op.base_rv_op.make_node(*inputs[:-2]).default_output()
                shape = tuple(self._on_own_normals([whole], {x: x for x in inputs}, name)[0][0].shape)
            elif isinstance(node.op, RandomVariable):
                shape = _shape(node.op, inputs)
            else:
                shapes = [shape_tuple(x) if hasattr(x.type, "broadcastable") else None for x in inputs]
                shape = node.op.infer_shape(node.op.make_node(*inputs), shapes)[index]
            specimen = pt.ones(shape, dtype=output.dtype)
            results.append(Seeded(node, index, name)(specimen, seed, *parameters))
        return results


def _score(quantile: Any, z: Any, bound: Any) -> Any:
    """The z at which an increasing ``quantile`` of it passes ``bound``, by bisection: exact in both tails."""

    def halve(step: Any, low: Any) -> Any:
        middle = low + step
        before, after = (graph_replace(quantile, {z: z.type.filter_variable(x)}) for x in (low, middle))
        # Far out a count can overflow, and come back as the least integer.
        return low.type.filter_variable(pt.switch((after <= bound) & ~(after < before), middle, low))

    return scan(halve, 37.0 / 2.0 ** np.arange(56), z.owner.inputs[0] - 37.0, return_updates=False)[-1]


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
