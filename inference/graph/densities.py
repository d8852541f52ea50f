"""Log densities of a model's variables at many draws at once."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.custom import CustomDistRV, CustomSymbolicDistRV
from pymc.logprob.basic import transformed_conditional_logp
from pymc.logprob.utils import replace_rvs_by_values
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.traversal import ancestors

from kaburi.inference.errors import InputError
from kaburi.inference.graph.graph_key import GraphKey, compile_once, structure_of
from kaburi.inference.graph.normal_space import NormalSpace, find
from kaburi.inference.graph.parallel import ordered_map
from kaburi.inference.graph.program import Program
from kaburi.inference.graph.simulation import Draws, draws_last


@lru_cache(maxsize=64)
def hidden_data(terms: tuple[Any, ...], blockers: tuple[Any, ...] = ()) -> list[Any]:
    """Shared variables that the density of a CustomDist uses without taking them as parameters."""
    nodes = dict.fromkeys(x.owner for x in ancestors(terms, blockers) if x.owner and x not in blockers)
    graphs = []
    for node in nodes:
        if isinstance(getattr(node.op, "base_rv_op", node.op), CustomDistRV | CustomSymbolicDistRV):
            rv = node.default_output()
            with suppress(NotImplementedError):
                graphs.append(pm.logp(rv, rv.type(), warn_rvs=False))
    return GraphKey(graphs).shared


def density_key(model: pm.Model, name: str) -> Hashable:
    """Equal for two models in which this variable or Potential has the same density, given the free ones."""
    term = model[name]
    others = [rv for rv in model.free_RVs if rv is not term]
    above = set(ancestors([term], blockers=others))
    data = [model.rvs_to_values[rv] for rv in model.observed_RVs if rv in above]
    return GraphKey([term, *data, *hidden_data((term,), tuple(others))], others, others).with_values()


def log_density(model: pm.Model, draws: Mapping[str, Any], names: Sequence[str]) -> Draws:
    """The untransformed log density of variables or Potentials, at many draws at once.

    Parameters
    ----------
    model : pm.Model
        Any PyMC model.
    draws : mapping
        Names of free variables to arrays of shape (n, ...).
    names : sequence of str
        The random variables and Potentials wanted.

    Returns
    -------
    dict
        For each name an array of shape (n,), summed over its own dims; -inf outside the support.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     x = pm.Exponential("x", 1)
    >>> log_density(model, {"x": np.array([2.0, -1.0])}, ["x"])["x"].tolist()
    [-2.0, -inf]
    """
    return pointwise_log_density(model, draws, names, summed=True)


def pointwise_log_density(
    model: pm.Model, draws: Mapping[str, Any], names: Sequence[str], *, summed: bool = False
) -> Draws:
    """As ``log_density``, with a term for each element unless they are ``summed``."""
    names = [names] if isinstance(names, str) else list(names)
    terms = [find(model, name) for name in names]
    for term in terms:
        if term not in {*model.basic_RVs, *model.potentials}:
            raise InputError(f"'{term.name}' has no density: name a random variable or a Potential.")
    if not terms:
        return {}
    above = structure_of(tuple(terms)).variables
    observed = [rv for rv in model.observed_RVs if rv in above]
    structure = structure_of(
        (*terms, *(model.rvs_to_values[rv] for rv in observed), *hidden_data(tuple(terms))),
        (*model.basic_RVs, *model.potentials),
    )
    program = compile_once(
        ("density", structure.key, tuple(rv.name for rv in observed)),
        lambda: _build(
            model, terms, [rv for rv in model.free_RVs if rv in above], observed, structure.shared
        ),
    )
    bound = program.bind(structure.values())
    supplied = draws_last(bound, draws, None)
    n = next(iter(supplied.values())).shape[-1] if supplied else len(next(iter(draws.values()), [0]))
    run, step = bound.for_draws(n, supplied), 8 * bound.chunk

    def compute(start: int) -> list[np.ndarray]:
        part = {name: x[..., start : start + step] for name, x in supplied.items()}
        found = run(np.empty((0, min(step, n - start))), part)
        return [x.sum(axis=tuple(range(x.ndim - 1))) for x in found] if summed else found

    columns = zip(*ordered_map(compute, range(0, n, step)), strict=True)
    return {name: np.moveaxis(np.concatenate(x, -1), -1, 0) for name, x in zip(names, columns, strict=True)}


def _build(
    model: pm.Model, terms: list[Any], free: list[Any], observed: list[Any], shared: list[Any]
) -> Program:
    values = {rv: rv.type(rv.name) for rv in free} | {rv: model.rvs_to_values[rv] for rv in observed}
    random = [term for term in dict.fromkeys(terms) if term in values]
    graphs = {}
    # The observed and missing parts of one variable have their densities only together.
    random += [x for term in random for x in term.owner.outputs if x in values and x not in random]
    if random:
        logps = transformed_conditional_logp(
            random, rvs_to_values=values, rvs_to_transforms=dict.fromkeys(values)
        )
        graphs = dict(zip(random, logps, strict=True))
    for term in terms:
        if term not in graphs:
            (graphs[term],) = replace_rvs_by_values([term], rvs_to_values=values)
    space = NormalSpace(model, shared, free)
    space.measure(model, observed)
    space.stand_in(dict(zip((values[rv] for rv in free), space.translate(free), strict=True)))
    # The rewrite makes expressions such as log(1 - exp(x)) safe, as PyMC does before sampling.
    return space.program(space.translate(rewrite_pregrad([graphs[term] for term in terms])))
