"""What knowing more is worth, in the units of the actions' costs.

Each value is what a rule earns on draws that it was not fitted to: regress the costs on what would be
known, take the action predicted cheapest, and pay its true cost. A value therefore errs low, and can
never exceed that of perfect information.
"""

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
from kaburi.inference.graph.parallel import Seed, entropy
from kaburi.inference.graph.simulation import simulator
from kaburi.inference.sensitivity.outcomes import Array, Draws, Outcomes
from kaburi.inference.sensitivity.problems import PlainProblem
from kaburi.inference.sensitivity.reweighting import standard_error

_WAVES = 96
_FOLDS = 8
_PENALTIES = (1e-2, 1e-1, 1.0, 10.0, 100.0)
_MOST_DRAWS = 50_000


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
    root = entropy(seed)
    subject = PlainProblem(model, None, costs)
    draws = subject.sample(root, posterior)[0]
    step = -(-len(next(iter(draws.values()))) // _MOST_DRAWS)
    draws = {name: values[::step] for name, values in draws.items()}
    outcomes = subject.outcomes(draws, root)
    rows = {("perfect", "everything"): perfect_information(outcomes)}
    for name in variables or draws:
        if name not in draws:
            raise InputError(f"'{name}' is not a free variable of the model. {suggest(name, draws)}")
        rows["variable", name] = partial_information(outcomes, draws[name])
    for label, plan in (plans or {}).items():
        if not plan.observed_RVs:
            raise InputError(
                f"the plan '{label}' observes nothing: add its readings as an observed variable."
            )
        known = {name: values for name, values in draws.items() if name in plan.named_vars}
        rows["inspection", label] = partial_information(
            outcomes, survey_digest(plan, known, len(outcomes.pf), root + 1)
        )
    return pd.DataFrame(
        [vars(value) for value in rows.values()], pd.MultiIndex.from_tuples(rows, names=["of", "name"])
    )
