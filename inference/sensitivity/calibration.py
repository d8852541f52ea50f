"""Simulation-based calibration: data drawn from the prior must leave the truth at a uniform rank."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
from numpy.typing import NDArray
from pytensor.compile import SharedVariable
from pytensor.scalar import Cast
from scipy import stats

from kaburi.inference.graph.parallel import Seed, entropy, stream
from kaburi.inference.graph.simulation import simulator
from kaburi.inference.posterior.diagnostics import diagnose
from kaburi.inference.posterior.latent import informed_variables
from kaburi.inference.posterior.traces import flat_draws
from kaburi.inference.sensitivity.problems import sample_quietly


def calibrate(
    model: pm.Model, variables: Sequence[str], *, runs: int = 100, seed: Seed = None, **settings: Any
) -> pd.DataFrame:
    """Simulation-based calibration: fit data drawn from the prior, and rank the truth among the draws.

    Parameters
    ----------
    model : pm.Model
        Its observed values only give the shape of the data, and are left as they were.
    variables : sequence of str
        The variables to rank.
    runs : int
        How many data sets to draw and fit.
    seed : int, optional
        The same seed gives the same numbers.
    **settings
        Passed to ``update``.

    Returns
    -------
    pd.DataFrame
        For each variable, the p-value of uniform ranks and how often the 90% interval held the truth.
        ``attrs["unconverged"]`` counts the runs with sampler problems, which are kept.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     y = pm.Normal("y", pm.Normal("level", 0, 1), 1, observed=pm.Data("data", [2.0]))
    >>> list(calibrate(model, ["level"], runs=2, seed=1))
    ['p_uniform', 'coverage_90']
    """
    root = entropy(seed)
    observed = [rv.name for rv in model.observed_RVs]
    informed = [rv.name for rv in informed_variables(model)]
    truths = simulator(model, [*variables, *observed]).sample(runs, root)
    quantities = simulator(model, variables, given=informed)
    ranks: dict[str, list[NDArray]] = {name: [] for name in variables}
    unconverged = 0
    if not all(isinstance(_uncast(model.rvs_to_values[rv]), SharedVariable) for rv in model.observed_RVs):
        # Data that are constants would be compiled anew for each run.
        model = pm.observe(
            model, {name: pytensor.shared(truths[name][0], shape=model[name].type.shape) for name in observed}
        )
    for run in range(runs):
        trace = _fitted(model, {name: truths[name][run] for name in observed}, root + 1 + run, settings)
        unconverged += not diagnose(trace).converged
        known = flat_draws(trace, informed)
        draws = quantities.sample(len(known[informed[0]]), root + 1 + run, known)
        for name in variables:
            ranks[name].append(rank(draws[name], truths[name][run], stream(root, run)))
    frame = uniformity(ranks)
    frame.attrs["unconverged"] = unconverged
    return frame


def rank(draws: NDArray, truth: NDArray, rng: np.random.Generator) -> NDArray:
    """The share of the draws below each element of the truth, with ties broken at random."""
    below, ties = (test(draws, truth).mean(axis=0) for test in (np.less, np.equal))
    return np.ravel(below + rng.random() * ties)


def uniformity(ranks: Mapping[str, Sequence[NDArray]]) -> pd.DataFrame:
    """The table of ``calibrate``, from each variable's rank in each run."""
    rows = {}
    for name, values in ranks.items():
        columns = np.transpose(values)
        for i, column in enumerate(columns):
            rows[f"{name}[{i}]" if len(columns) > 1 else name] = {
                "p_uniform": stats.kstest(column, "uniform").pvalue,
                "coverage_90": np.mean(np.abs(column - 0.5) < 0.45),
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def _uncast(value: Any) -> Any:
    """PyMC wraps the data of a discrete variable in casts."""
    cast = value.owner and isinstance(getattr(value.owner.op, "scalar_op", None), Cast)
    return _uncast(value.owner.inputs[0]) if cast else value


def _fitted(model: pm.Model, data: dict[str, NDArray], seed: int, settings: dict[str, Any]) -> Any:
    holders = {name: _uncast(model.rvs_to_values[model[name]]) for name in data}
    originals = {name: holder.get_value() for name, holder in holders.items()}
    try:
        for name, holder in holders.items():
            holder.set_value(data[name].astype(holder.dtype))
        return sample_quietly(model, seed, **settings)
    finally:
        for name, holder in holders.items():
            holder.set_value(originals[name])
