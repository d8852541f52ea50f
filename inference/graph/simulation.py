"""Vectorised draws from a model's own graph."""

from collections.abc import Iterator, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import pymc as pm

from kaburi.inference.errors import InputError
from kaburi.inference.graph.graph_key import compile_once, structure_of
from kaburi.inference.graph.normal_space import NormalSpace, find
from kaburi.inference.graph.parallel import Seed, entropy, ordered_map, stream
from kaburi.inference.graph.program import BoundProgram, Program

Draws = dict[str, np.ndarray]
Given = Mapping[str, Any] | None


def block_size(dimension: int, outputs: int = 1) -> int:
    """Draws in one random stream. The graph plays no part unless its outputs are very large."""
    return max(1, min(2**14, 2**19 // max(dimension, 1), 2**22 // max(outputs, 1)))


def draws_last(bound: BoundProgram, given: Given, n: int | None) -> Draws:
    """The supplied values that a program needs, checked, with the draw axis moved to the end."""
    arrays = {}
    for name, shape in bound.given.items():
        if given is None or name not in given:
            raise InputError(f"No values were given for '{name}': add an array with a row for each draw.")
        values = np.asarray(given[name])
        n = len(values) if n is None and values.ndim else n
        if values.shape != (n, *shape):
            raise InputError(f"'{name}' has shape {values.shape}: give it the shape {(n, *shape)}.")
        arrays[name] = np.moveaxis(values, 0, -1)
    return arrays


class Simulator:
    """Named variables of a model as a function of standard normals, for many draws at once.

    Shared variables are read at each call, so ``pm.set_data`` is honoured.

    Parameters
    ----------
    model : pm.Model
        Any PyMC model.
    names : sequence of str
        Deterministics, free variables, or observed ones, which are drawn afresh.
    given : sequence of str
        Variables at which the graph is cut; the caller supplies their values for each draw.
    measured : sequence of str
        Observed variables that take the value of their data instead.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     g = pm.Deterministic("g", pm.Normal("r", 4, 1) - pm.Normal("s", 2, 1))
    >>> Simulator(model, ["g"])(np.array([[0.0, 0.0], [-1.0, 1.0]]))
    {'g': array([2., 0.])}
    """

    runs = 1  # over which the time to compile machine code may be spread

    def __init__(
        self, model: pm.Model, names: Sequence[str], given: Sequence[str] = (), measured: Sequence[str] = ()
    ) -> None:
        self.names = (names,) if isinstance(names, str) else tuple(names)
        outputs = tuple(find(model, name) for name in self.names)
        cuts = [find(model, name) for name in ((given,) if isinstance(given, str) else given)]
        observed = [find(model, name) for name in measured]
        data = [model.rvs_to_values[rv] for rv in observed]
        self.structure = structure_of((*outputs, *data), (*model.basic_RVs, *cuts))
        cuts = [cut for cut in cuts if cut in self.structure.variables]

        def build() -> Program:
            space = NormalSpace(model, self.structure.shared, cuts)
            space.measure(model, observed)
            return space.program(space.translate(outputs))

        self.key = (
            "simulator",
            self.structure.key,
            tuple(sorted({cut.name for cut in cuts})),
            tuple(measured),
        )
        self.program = compile_once(self.key, build)

    def bind(self) -> BoundProgram:
        """The program at the present values of the shared variables."""
        return self.program.bind(self.structure.values())

    @property
    def dimension(self) -> int:
        """How many standard normals one draw takes."""
        return self.bind().dimension

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one draw of each variable."""
        return dict(zip(self.names, self.bind().shapes, strict=True))

    def __call__(self, u: np.ndarray, given: Given = None) -> Draws:
        """The variables at standard normals ``u`` of shape (n, dimension)."""
        bound, u = self.bind(), np.asarray(u, dtype="float64")
        if u.ndim != 2 or u.shape[1] != bound.dimension:
            raise InputError(f"u has shape {u.shape}: give it the shape (n, {bound.dimension}).")
        return self._named(bound(np.array(u.T, order="C"), draws_last(bound, given, len(u))))

    def sample(self, n: int, seed: Seed = None, given: Given = None) -> Draws:
        """``n`` fresh draws of each variable."""
        result: Draws = {}
        for start, chunk in self.chunks(n, seed, given):
            for name, values in chunk.items():
                if name not in result:  # in the chunks' memory order, which makes the copy a plain one
                    result[name] = np.moveaxis(np.empty((*values.shape[1:], n), values.dtype), -1, 0)
                result[name][start : start + len(values)] = values
        return result

    def chunks(
        self, n: int, seed: Seed = None, given: Given = None, *, repeat: int = 1
    ) -> Iterator[tuple[int, Draws]]:
        """The draws of ``sample`` as (first row, values) in order, with memory flat in ``n``.

        With ``repeat=m`` above 1, each row is drawn m times and values have shape (rows, m, ...).
        """
        if n < 1 or repeat < 1:
            raise InputError(f"n is {n} and repeat is {repeat}: both must be 1 or more.")
        bound, root = self.bind(), entropy(seed)
        supplied = draws_last(bound, given, n)
        run = bound.for_draws(n * repeat * self.runs, supplied)
        rows = max(1, block_size(bound.dimension, sum(map(prod, bound.shapes))) // repeat)

        def compute(start: int) -> tuple[int, Draws]:
            count = min(rows, n - start)
            u = stream(root, start).standard_normal((bound.dimension, count * repeat))
            part = {
                name: np.repeat(x[..., start : start + count], repeat, -1) for name, x in supplied.items()
            }
            draws = self._named(run(u, part))
            if repeat > 1:
                draws = {name: x.reshape(count, repeat, *x.shape[1:]) for name, x in draws.items()}
            return start, draws

        return ordered_map(compute, range(0, n, rows))

    def _named(self, outputs: list[np.ndarray]) -> Draws:
        return {
            name: np.moveaxis(x if x.flags.writeable else x.copy(), -1, 0)
            for name, x in zip(self.names, outputs, strict=True)
        }


def simulator(
    model: pm.Model, names: Sequence[str], *, given: Sequence[str] = (), measured: Sequence[str] = ()
) -> Simulator:
    """Map variables of a PyMC model to standard normal space, ignoring its data.

    Parameters
    ----------
    model : pm.Model
        Any PyMC model.
    names : sequence of str
        Deterministics, free variables, or observed ones, which are drawn afresh.
    given : sequence of str
        Variables at which the graph is cut; the caller supplies their values for each draw.
    measured : sequence of str
        Observed variables that take the value of their data instead.

    Returns
    -------
    Simulator
        Call it with standard normals, or use its ``sample`` or ``chunks``.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     g = pm.Deterministic("g", pm.Normal("r", 4, 1) - pm.Normal("s", 2, 1))
    >>> simulator(model, ["g"]).sample(1000, seed=1)["g"].shape
    (1000,)
    """
    return Simulator(model, names, given, measured)
