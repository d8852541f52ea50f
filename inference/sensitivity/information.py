"""What knowing more is worth, in the units of the actions' costs.

Each value is what a rule earns on draws that it was not fitted to: learn from what would be known which
action is cheapest, take it, and pay its true cost. A value therefore errs low, and can never exceed that
of perfect information.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtri
from scipy.stats import rankdata

from kaburi.inference.errors import InputError, suggest
from kaburi.inference.graph.parallel import Seed, entropy, stream
from kaburi.inference.graph.simulation import simulator
from kaburi.inference.posterior.diagnostics import ConvergenceWarning
from kaburi.inference.posterior.latent import measured_variables
from kaburi.inference.sensitivity.outcomes import Array, Draws, Outcomes
from kaburi.inference.sensitivity.problems import PlainProblem
from kaburi.inference.sensitivity.rare_costs import CostSample, weighted_draws
from kaburi.inference.sensitivity.reweighting import standard_error
from kaburi.inference.sensitivity.rules import best_actions

_WAVES = 96
_FOLDS = 8
_PENALTIES = (1e-2, 1e-1, 1.0, 10.0, 100.0)
_MOST_COLUMNS = 100  # of a vector whose elements are each regressed on
_PLUG_IN_WORK = 1e9  # array elements


@dataclass(frozen=True)
class Saving:
    value: float
    error: float


def _costs(outcomes: Outcomes) -> Array:
    if outcomes.costs is None:
        raise InputError("the value of information needs a decision: give the cost of each action.")
    return outcomes.costs - outcomes.costs[:, [outcomes.costs.mean(axis=0).argmin()]]


def _saving(costs: Array, chosen: NDArray) -> Saving:
    saved = -costs[np.arange(len(costs)), chosen]
    # A rule that loses money is no reason to pay less than nothing: it can be ignored.
    return Saving(max(float(saved.mean()), 0.0), float(standard_error(saved)))


def perfect_information(outcomes: Outcomes) -> Saving:
    """EVPI: the saving from knowing every draw before acting."""
    costs = _costs(outcomes)
    return _saving(costs, costs.argmin(axis=1))


def partial_information(outcomes: Outcomes, known: NDArray, wait: float = 0.0) -> Saving:
    """The saving from learning ``known`` (a row for each draw) in ``wait`` years.

    Until then nothing is done, so only the actions that start no sooner remain.
    """
    costs = _costs(outcomes)
    if wait > 0 and outcomes.starts is not None:
        costs = costs[:, outcomes.starts >= wait]
    if costs.shape[1] == 0:
        return Saving(0.0, 0.0)
    return _saving(costs, _held_out_predictions(_basis(known), costs).argmin(axis=1))


def _basis(known: NDArray) -> Array:
    """Normal scores, the raw values, and random waves of the scores for what is not linear."""
    columns = np.asarray(known, dtype=float).reshape(len(known), -1)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    if columns.shape[1] == 0:
        return np.zeros((len(known), 1))
    scores = ndtri(rankdata(columns, axis=0) / (len(columns) + 1))
    rng = np.random.default_rng(0)
    frequencies = rng.standard_normal((scores.shape[1], _WAVES)) / np.sqrt(scores.shape[1])
    waves = np.cos(scores @ frequencies + rng.uniform(0, 2 * np.pi, _WAVES)) * np.sqrt(2 / _WAVES)
    basis = np.hstack([scores, np.clip((columns - columns.mean(axis=0)) / columns.std(axis=0), -6, 6), waves])
    return basis - basis.mean(axis=0)


def _held_out_predictions(basis: Array, costs: Array) -> Array:
    """Ridge regression. Folds are runs of draws, since neighbouring posterior draws are alike."""
    mean = costs.mean(axis=0)
    centred = costs - mean
    gram, cross = basis.T @ basis, basis.T @ centred
    predictions = np.empty((len(_PENALTIES), *costs.shape))
    for fold in np.array_split(np.arange(len(costs)), _FOLDS):
        held = basis[fold]
        spectrum, axes = np.linalg.eigh(gram - held.T @ held)
        rotated, projected = held @ axes, axes.T @ (cross - held.T @ centred[fold])
        for i, penalty in enumerate(_PENALTIES):
            predictions[i, fold] = (rotated / (spectrum + penalty)) @ projected
    return mean + predictions[((predictions - centred) ** 2).sum(axis=(1, 2)).argmin()]


def survey_digest(model: pm.Model, draws: Draws, count: int, seed: int, units: int | None = None) -> Array:
    """Simulate the model's observed variables at each draw, and summarise them.

    The readings are ``units`` like things (cores, say) of several readings each; by default one each.
    """
    names = [rv.name for rv in model.observed_RVs]
    readings = simulator(model, names, given=tuple(draws)).sample(count, seed, draws)
    parts = []
    for name, values in readings.items():
        size = values[0].size
        if getattr(model[name].owner.op, "name", None) == "multinomial":  # already summed over the units
            parts.append(values.reshape(count, -1).astype(float))
            continue
        by_unit = values.reshape(
            count, units if units and size % units == 0 else (1 if units else size), -1
        ).astype(float)
        scale = np.median(np.abs(by_unit)) / 10 or 1.0
        for form in (by_unit, np.arcsinh(by_unit / scale)):  # the second suits readings that span decades
            parts += [form.mean(axis=1), form.std(axis=1)]
    return np.hstack(parts)


def _learned_saving(basis: Array, sample: CostSample, regret: Array) -> Saving:
    """Each half of the draws acts by a rule learned from the other. ``regret`` is already weighted."""
    first = np.arange(len(basis)) < len(basis) // 2
    by_first, by_second = (
        best_actions(basis, sample.costs, sample.weights, half) for half in (first, ~first)
    )
    fair = _saving(regret, np.where(first, by_second, by_first))
    flattered = _saving(regret, np.where(first, by_first, by_second))
    # The best rule's value lies between these two, so what learning loses is part of the error.
    return Saving(fair.value, float(np.hypot(fair.error, (flattered.value - fair.value) / 2)))


def _costs_at(model: pm.Model, costs: str, name: str, sample: CostSample, seed: int) -> Array:
    """For each draw of a vector, the mean extra costs with the other variables at a few fixed draws.

    These depend on the vector alone, and sum it up as the model does, whether by a minimum or a sum.
    """
    n = len(sample.costs)
    forward = simulator(model, [costs], given=list(sample.draws), measured=measured_variables(model, [costs]))
    normals, extra = (
        stream(seed, 5).standard_normal((64, forward.dimension)),
        np.zeros((2, *sample.costs.shape)),
    )
    count = int(np.clip(_PLUG_IN_WORK / n / forward.bind().cost, 8, 64))
    for row, u in zip(stream(seed, 6).choice(n, count), normals, strict=False):
        others = {key: np.broadcast_to(x[row], x.shape) for key, x in sample.draws.items()}
        found = forward(np.broadcast_to(u, (n, len(u))), others | {name: sample.draws[name]})[costs]
        extra += np.multiply.outer([1, sample.weights[row]], np.nan_to_num(found - 1.0 * found[:, :1]))
    return np.hstack(list(extra[:, :, 1 :: -(-extra.shape[2] // 8)]))


def value_of_information(
    model: pm.Model,
    costs: str,
    *,
    variables: Sequence[str] | None = None,
    plans: Mapping[str, pm.Model] | None = None,
    posterior: xr.DataTree | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """What it is worth to know everything, each variable, and the result of each planned inspection.

    Rare, large costs are searched for and sampled by importance, so a Pf of 1e-6 counts in full.

    Parameters
    ----------
    model : pm.Model
        Any PyMC model.
    costs : str
        A Deterministic with one cost for each action.
    variables : sequence of str, optional
        The free variables to value; by default all.
    plans : mapping, optional
        Labels to models with the same variables, whose observed variables are the readings to come.
        Their observed values are only stand-ins.
    posterior : xr.DataTree, optional
        The result of ``update(model)``, which saves sampling again.
    seed : int, optional
        The same seed gives the same numbers.

    Returns
    -------
    pd.DataFrame
        ``value`` and its standard ``error``, in the unit of the costs.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     costs = pm.Deterministic("costs", pm.math.stack([0.0, pm.Normal("loss", 0, 1)]))
    >>> round(float(value_of_information(model, "costs", seed=1)["value"].iloc[0]), 1)
    0.4
    """
    root, free = entropy(seed), [rv.name for rv in model.free_RVs]
    PlainProblem(model, None, costs)  # checks the shape of the costs
    for name in variables or ():
        if name not in free:
            raise InputError(f"'{name}' is not a free variable of the model. {suggest(name, free)}")
    for label, plan in (plans or {}).items():
        if not plan.observed_RVs:
            raise InputError(
                f"the plan '{label}' observes nothing: add its readings as an observed variable."
            )
    sample = weighted_draws(model, costs, posterior, root)
    if sample.problems:
        warnings.warn(
            f"The values may be wrong. {' '.join(sample.problems)}", ConvergenceWarning, stacklevel=2
        )
    paid, measured = sample.costs, measured_variables(model, [costs])
    regret = sample.weights[:, None] * (paid - paid[:, [(sample.weights @ paid).argmin()]])
    rows = {("perfect", "everything"): (perfect := _saving(regret, paid.argmin(axis=1)))}
    for name in variables or free:
        rest = simulator(model, [costs], given=[name], measured=measured)
        if not rest.dimension:
            rows["variable", name] = perfect
            continue
        known = sample.draws[name].reshape(len(paid), -1)
        bases = [_basis(known)] if known.shape[1] <= _MOST_COLUMNS else []
        if known.shape[1] > 1:
            summaries = [known.min(axis=1), known.max(axis=1), known.mean(axis=1)]
            bases.append(_basis(np.column_stack([*summaries, _costs_at(model, costs, name, sample, root)])))
        rows["variable", name] = _learned_saving(np.hstack(bases), sample, regret)
    for label, plan in (plans or {}).items():
        shared = {name: values for name, values in sample.draws.items() if name in plan.named_vars}
        readings = survey_digest(plan, shared, len(paid), root + 1)
        rows["inspection", label] = _learned_saving(_basis(readings), sample, regret)
    return pd.DataFrame(
        [vars(value) for value in rows.values()], pd.MultiIndex.from_tuples(rows, names=["of", "name"])
    )
