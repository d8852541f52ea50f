"""The free variables that data bear on, as one unconstrained vector."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.transforms import _default_transform
from pymc.logprob.utils import replace_rvs_by_values
from pymc.model.fgraph import clone_model
from pymc.pytensorf import rewrite_pregrad
from pytensor import config
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from kaburi.inference.errors import InputError
from kaburi.inference.graph.densities import hidden_data
from kaburi.inference.graph.graph_key import GraphKey, compile_once
from kaburi.inference.graph.native import fence
from kaburi.inference.graph.native.machine_code import MachineCode
from kaburi.inference.graph.normal_space import NormalSpace, find
from kaburi.inference.graph.ops import Source
from kaburi.inference.graph.parallel import ordered_map, stream
from kaburi.inference.graph.program import BoundProgram, Program
from kaburi.inference.graph.simulation import Draws, draws_last, simulator

_WORTH_A_THREAD = 3_000_000  # array elements: about a millisecond
_SEARCHED_POINTS = 4000  # at least, in a search for modes
_COUNTS = ("poisson", "negative_binomial", "geometric", "binomial")


def strict_arithmetic() -> Any:
    """With Numba's fastmath, fresh and cached code round differently, and one seed gives two posteriors."""
    return config.change_flags(numba__fastmath=False)


def cloned(model: pm.Model) -> pm.Model:
    """A copy to change. PyMC refuses to copy a model with an ``initval``, so those go across by hand."""
    initial = {rv: x for rv, x in model.rvs_to_initial_values.items() if x is not None}
    model.rvs_to_initial_values.update(dict.fromkeys(initial))
    try:
        copy = clone_model(model)
    finally:
        model.rvs_to_initial_values.update(initial)
    copy.rvs_to_initial_values.update(
        {copy[rv.name]: x for rv, x in initial.items() if not hasattr(x, "owner")}
    )
    return copy


def has_data(model: pm.Model) -> bool:
    return bool(conditions(model))


def conditions(model: pm.Model) -> list[Any]:
    """What makes ``pm.sample`` differ from drawing forward."""
    return [*model.observed_RVs, *model.potentials, *restricted_variables(model)]


def restricted_variables(model: pm.Model) -> list[Any]:
    """The free variables with a transform that may cut their distribution, such as ``ordered``."""
    return [rv for rv in model.free_RVs if _restricts(rv, model.rvs_to_transforms.get(rv))]


@lru_cache(maxsize=1024)
def _restricts(rv: Any, transform: Any) -> bool:
    if transform is None:
        return False
    with warnings.catch_warnings(action="ignore"):
        own = _default_transform(rv.owner.op, rv)
    if own is None or own is transform:
        return own is None
    ours, theirs = (
        GraphKey([x.forward(rv, *rv.owner.inputs)], blockers=rv.owner.inputs) for x in (own, transform)
    )
    return ours != theirs


def informed_variables(model: pm.Model) -> list[Any]:
    """The free variables that are ancestors of a condition, or the missing part of an observed variable."""
    above = {x.owner for x in ancestors(conditions(model))}
    return [rv for rv in model.free_RVs if rv.owner in above]


def measured_variables(model: pm.Model, names: Sequence[str], everything: bool = False) -> list[str]:
    """The observed variables above ``names`` that stand for their data, not for a new reading.

    Those are the ones that a free variable follows, and the observed parts of vectors with gaps.
    """
    above = set(ancestors([find(model, name) for name in names]))
    followed = set(ancestors([rv for rv in model.free_RVs if rv in above]))
    gaps = {
        rv.name.removesuffix("_unobserved") + "_observed"
        for rv in model.free_RVs
        if rv.name.endswith("_unobserved")
    }
    return [
        rv.name
        for rv in model.observed_RVs
        if rv in above and (everything or rv in followed or rv.name in gaps)
    ]


@lru_cache(maxsize=16)
def _structure(model: pm.Model, terms: tuple[Any, ...]) -> GraphKey:
    graphs = [*terms, *(model.rvs_to_values[rv] for rv in model.observed_RVs)]
    for rv in terms:  # a transform is an arbitrary object, so it is known by the graph that it builds
        if (transform := model.rvs_to_transforms.get(rv)) is not None:
            graphs.append(transform.backward(model.rvs_to_values[rv], *rv.owner.inputs))
    values = [model.rvs_to_values[rv] for rv in terms if rv in model.free_RVs]  # named after their transforms
    return GraphKey([*graphs, *values, *hidden_data(terms)], [*terms, *values])


class Latent:
    """The informed variables of a model, at the present values of its shared variables.

    Points are arrays of shape (size, n), in the unconstrained space where NUTS works.
    """

    def __init__(self, model: pm.Model) -> None:
        self.model = model
        self.variables = informed_variables(model)
        self.names = [rv.name for rv in self.variables]
        self.value_variables = [model.rvs_to_values[rv] for rv in self.variables]
        self.terms = (*self.variables, *model.observed_RVs, *model.potentials)
        self.structure = _structure(model, self.terms)
        transforms: tuple[Any, ...] = tuple(type(model.rvs_to_transforms.get(rv)) for rv in self.variables)
        self.key = (self.structure.key, transforms, len(model.potentials))
        self.shared_values = self.structure.values()
        self._graph: Any = None
        self._bindings: dict[str, BoundProgram] = {}
        self._forward = self._bound("forward")
        self.shapes = self._forward.shapes
        self.edges = np.cumsum([0, *map(prod, self.shapes)])
        self.size = int(self.edges[-1])
        self.discrete = np.repeat(
            [not rv.dtype.startswith("float") for rv in self.variables], np.diff(self.edges)
        )

    def log_posterior_graph(self) -> Any:
        if self._graph is None:
            self._graph = rewrite_pregrad(self.model.logp(vars=list(self.terms)))
        return self._graph

    def unconstrain(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        given = draws_last(self._forward, draws, None)
        n = next(iter(given.values())).shape[-1]
        return self._flat(self._forward(np.empty((0, n)), given))

    def constrain(self, points: np.ndarray) -> Draws:
        """Each variable's values, with the draw axis last."""
        return dict(zip(self.names, self._run("backward", points), strict=True))

    def draws(self, points: np.ndarray) -> Draws:
        """Each variable's values, with the draw axis first."""
        return {name: np.moveaxis(x, -1, 0) for name, x in self.constrain(points).items()}

    def rounded(self, points: np.ndarray) -> np.ndarray:
        return np.where(self.discrete[:, None], np.rint(points), points) if self.discrete.any() else points

    def prior_points(self, n: int, scale: float, rng: np.random.Generator) -> np.ndarray:
        """Draws from the prior with its scatter inflated by ``scale``, or else from a wide stand-in."""
        try:
            prior = simulator(self.model, self.names, measured=measured_variables(self.model, self.names))
            return self.unconstrain(prior(scale * rng.standard_normal((n, prior.dimension))))
        except InputError:
            spread = rng.standard_cauchy((self.size, n)) * 10 ** (scale * rng.random(n))
            return self.rounded(self.centre()[:, None] + spread)

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the discrete variables: a class outside its range would be used as an index."""
        low, high = np.full((self.size, 1), -np.inf), np.full((self.size, 1), np.inf)
        for rv, a, b in zip(self.variables, self.edges, self.edges[1:], strict=False):
            if getattr(rv.owner.op, "name", None) in _COUNTS:
                low[a:b] = 0
            elif self.discrete[a:b].any():
                with suppress(InputError):  # an improper prior above it
                    prior = simulator(self.model, [rv.name])
                    seen = prior(4 * stream(0).standard_normal((1024, prior.dimension)))[rv.name]
                    low[a:b], high[a:b] = seen.min(), seen.max()
        return low, high

    @cached_property
    def differentiable(self) -> bool:
        """Whether the density has a gradient by every continuous variable."""
        smooth = [x for x in self.value_variables if x.dtype.startswith("float")]
        try:
            if self.structure.opaque:
                pt.grad(self.log_posterior_graph(), smooth, disconnected_inputs="ignore")
        except (NotImplementedError, NullTypeGradError):
            return False
        return True

    def centre(self) -> np.ndarray:
        """A point well inside the prior's support, or at the model's own initial values."""
        points = self._flat(self._bound("centre")(np.empty((0, 1))))
        chosen = {
            rv.name: value
            for rv in self.variables
            if isinstance(value := self.model.rvs_to_initial_values.get(rv), np.ndarray | float | int | list)
        }
        if chosen:
            draws = self.draws(points)
            points = self.unconstrain(
                draws | {k: np.broadcast_to(x, draws[k].shape) for k, x in chosen.items()}
            )
        return points[:, 0]

    def log_posterior(self, points: np.ndarray) -> np.ndarray:
        """Up to a constant; -inf where it cannot be computed."""
        possible = np.isfinite(points := self.rounded(points)).all(axis=0)
        if self.discrete.any():
            possible &= ((points >= self.limits[0]) & (points <= self.limits[1])).all(axis=0)
        density = np.full(len(possible), -np.inf)
        if possible.any():
            density[possible] = self._density(points[:, possible])
        return np.where(density < np.inf, density, -np.inf)

    def _density(self, points: np.ndarray) -> np.ndarray:
        if not (code := self.machine_code):
            return self._run("density", points)[0]
        n, density = points.shape[1], self._density_alone or (lambda part: code(part)[self.size])
        parts = np.array_split(points, min(n * self.cost // _WORTH_A_THREAD + 1, n), axis=1)
        return np.concatenate(list(ordered_map(density, parts)))

    @cached_property
    def _density_alone(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """Machine code without the gradient, where the density is dear enough to repay compiling it."""
        bound = self._bound("density")
        run = bound.for_draws(_SEARCHED_POINTS, self._by_name(self._near_the_centre))
        return None if run is bound else lambda points: run(points[:0], self._by_name(points))[0]

    @cached_property
    def _near_the_centre(self) -> np.ndarray:
        return self.centre()[:, None] + stream(0).uniform(-1, 1, (self.size, 3)) * ~self.discrete[:, None]

    def gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log posterior and its gradient, which is zero where there is none."""
        if self.machine_code:
            *_, density, _ = rows = self.machine_code(points)
            slope = np.where(self.discrete[:, None], 0.0, rows[: self.size])
        else:
            density, slope = self._interpreted_gradient(points)
        return np.where(np.isnan(density), -np.inf, density), np.where(np.isfinite(slope), slope, 0.0)

    def _interpreted_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        density, *slopes = self._run("gradient", points)
        return density, self._flat(slopes)

    @cached_property
    def machine_code(self) -> MachineCode | None:
        """None if there is none, or if it differs from the interpreter near the prior's centre."""
        code = self._bound("density").with_gradient(dict(zip(self.names, self.shapes, strict=True)))
        if code is None:
            return None
        agrees = fence.slopes_agree(
            code(self._near_the_centre),
            self._near_the_centre,
            ~self.discrete,
            lambda x: self._run("density", x)[0],
            lambda x: self._interpreted_gradient(x)[1],
        )
        return code if agrees else None

    @property
    def cost(self) -> int:
        return self._bound("density").cost

    def _flat(self, arrays: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([x.reshape(-1, x.shape[-1]) for x in arrays], dtype="float64")

    def _run(self, task: str, points: np.ndarray) -> list[np.ndarray]:
        return self._bound(task)(points[:0], self._by_name(points))

    def _by_name(self, points: np.ndarray) -> Draws:
        parts = zip(self.names, self.edges, self.edges[1:], self.shapes, strict=False)
        return {name: points[a:b].reshape(*shape, points.shape[1]) for name, a, b, shape in parts}

    def _bound(self, task: str) -> BoundProgram:
        bound = self._bindings
        if task not in bound:
            bound[task] = compile_once((task, self.key), lambda: self._build(task)).bind(self.shared_values)
        return bound[task]

    def _transformed(self, rv: Any, value: Any) -> Any:
        transform = self.model.rvs_to_transforms.get(rv)
        return value if transform is None else transform.forward(value, *rv.owner.inputs)

    def _build(self, task: str) -> Program:
        model, shared = self.model, self.structure.shared
        if task == "centre":
            space = NormalSpace(model, shared)
            space.measure(model, model.observed_RVs)
            centres = []
            for rv in self.variables:  # in order, so that each sees its parents at their centres
                try:
                    centre = support_point(rv)
                except NotImplementedError:
                    centre = pt.ones_like(rv)
                centres += space.translate([self._transformed(rv, centre)])
                space.stand_in({rv: space.translate([centre.astype(rv.dtype)])[0]})
            return _at_median(space, centres)
        space = NormalSpace(model, shared, self.variables if task == "forward" else ())
        space.measure(model, model.observed_RVs)
        forward = space.translate([self._transformed(rv, rv) for rv in self.variables])
        if task == "forward":
            return space.program(forward)
        inputs = [Source(name, normal=False)(x) for name, x in zip(self.names, forward, strict=True)]
        space.stand_in(dict(zip(self.value_variables, inputs, strict=True)))
        if task == "backward":
            graphs = replace_rvs_by_values(
                self.variables, rvs_to_values=model.rvs_to_values, rvs_to_transforms=model.rvs_to_transforms
            )
            return space.program(space.translate(graphs))
        (density,) = space.translate([self.log_posterior_graph()])
        if task == "density":
            return space.program([density])
        smooth = [x for x in self.value_variables if x.dtype.startswith("float")]
        slopes = pt.grad(self.log_posterior_graph(), smooth, disconnected_inputs="ignore")
        # As when PyTensor compiles it: otherwise a branch that is not taken leaves 0 × inf in the slope.
        found = dict(zip(smooth, space.translate(rewrite_pregrad(slopes)), strict=True))
        pairs = zip(self.value_variables, inputs, strict=True)
        return space.program([density, *(found.get(value, pt.zeros_like(x)) for value, x in pairs)])


def _at_median(space: NormalSpace, outputs: list[Any]) -> Program:
    """The program with any normals that remain, as in a mixture's components, set to zero."""
    normals = {x: x.owner.inputs[0] for x in ancestors(outputs) if x.owner and isinstance(x.owner.op, Source)}
    return space.program(graph_replace(outputs, normals, strict=False) if normals else outputs)
