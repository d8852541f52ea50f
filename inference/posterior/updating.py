"""Condition a PyMC model on its data."""

import warnings
from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_observations

from kaburi.inference.errors import InputError
from kaburi.inference.graph.densities import pointwise_log_density
from kaburi.inference.graph.labels import labelled
from kaburi.inference.graph.normal_space import find
from kaburi.inference.graph.parallel import Seed, entropy, stream
from kaburi.inference.graph.simulation import Draws, simulator
from kaburi.inference.posterior.diagnostics import MAX_R_HAT, ConvergenceWarning, diagnose
from kaburi.inference.posterior.latent import Latent, has_data, informed_variables
from kaburi.inference.posterior.nuts import OUTSIDE_SUPPORT, run_nuts, starting_points, strict_arithmetic

MAX_KEPT_VALUES = 50
RETRIES = 2


def update(
    model: pm.Model,
    *,
    seed: Seed = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    target_accept: float = 0.9,
    progress: bool = False,
    predictive: bool = True,
    keep: Sequence[str] | None = None,
) -> xr.DataTree:
    """Sample a model's posterior, with its prior, predictive and log-density groups.

    NUTS samples the variables that the data bear on; the others are drawn forward. A run with
    divergences or a high R-hat is repeated with more care, at most twice.

    Parameters
    ----------
    model : pm.Model
        Any PyMC model.
    seed : int, optional
        The same seed gives the same numbers.
    draws, tune, chains : int
        The draws kept from each chain, the steps of tuning before them, and the number of chains.
    target_accept : float
        Between 0 and 1; higher takes smaller steps.
    progress : bool
        Show a progress bar.
    predictive : bool
        False leaves out the prior, predictive and log-density groups.
    keep : sequence of str, optional
        The Deterministics to store; by default those of up to 50 values a draw.

    Returns
    -------
    xr.DataTree
        ArviZ's groups. ``attrs["log"]`` records what was done, and anything left out.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     y = pm.Normal("y", pm.Normal("level", 0, 1), 1, observed=pm.Data("data", [2.0]))
    >>> round(float(update(model, seed=1)["posterior"]["level"].mean()))
    1
    """
    if min(draws, tune, chains) < 1:
        raise InputError(f"draws, tune and chains are {draws}, {tune} and {chains}: each must be 1 or more.")
    if not 0 < target_accept < 1:
        raise InputError(f"target_accept is {target_accept}: give a number between 0 and 1, such as 0.9.")
    rng, log = stream(entropy(seed)), list[str]()
    seeds = {task: entropy(rng) for task in ("sampler", "forward", "prior", "predictive")}
    free, observed = [rv.name for rv in model.free_RVs], [rv.name for rv in model.observed_RVs]
    stored = list(dict.fromkeys([*free, *_kept(model, keep)]))
    groups: dict[str, xr.Dataset] = {}
    problems: tuple[str, ...] = ()

    if has_data(model):
        settings = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        informed, stats, problems = _sample(model, seeds["sampler"], settings, progress, log)
        n = stats.sizes["chain"] * stats.sizes["draw"]
        # A Deterministic of an observed variable means its data, as it does in PyMC.
        data = {name: np.broadcast_to(x, (n, *np.shape(x))) for name, x in find_observations(model).items()}
        posterior = _forward(model, stored, informed | data, n, seeds["forward"], "posterior", log)
        groups["posterior"] = _dataset(model, posterior, chains).assign_attrs(sampled="\n".join(informed))
        groups["posterior"].attrs["problems"] = "\n".join(problems)
        groups["sample_stats"] = stats
        if predictive:
            known = {name: posterior[name] for name in free if name in posterior}
            fresh = _forward(model, observed, known, n, seeds["predictive"], "posterior_predictive", log)
            groups["posterior_predictive"] = _dataset(model, fresh, chains)
            for group, names in (("log_likelihood", observed), ("log_prior", list(known))):
                groups[group] = _dataset(model, pointwise_log_density(model, known, names), chains)
            groups["observed_data"] = labelled(model, find_observations(model))
    if predictive or not has_data(model):
        prior = _forward(model, [*stored, *observed], {}, chains * draws, seeds["prior"], "prior", log)
        for group, names in (("prior", stored), ("prior_predictive", observed)):
            groups[group] = _dataset(model, {name: prior[name] for name in names if name in prior}, 1)
        if model.potentials:
            log.append(
                "Potentials cannot be drawn from: the prior ignores them, and they have no predictive."
            )

    trace = xr.DataTree.from_dict({name: group for name, group in groups.items() if group.data_vars})
    trace.attrs["log"] = "\n".join(log)
    if problems:
        warnings.warn(
            f"The posterior has not converged. {' '.join(problems)}", ConvergenceWarning, stacklevel=2
        )
    return trace


def _kept(model: pm.Model, keep: Sequence[str] | None) -> list[str]:
    if keep is not None:
        return [find(model, name).name for name in ([keep] if isinstance(keep, str) else keep)]
    shapes = simulator(model, [x.name for x in model.deterministics]).shapes
    return [name for name, shape in shapes.items() if prod(shape) <= MAX_KEPT_VALUES]


def _dataset(model: pm.Model, draws: Mapping[str, np.ndarray], chains: int) -> xr.Dataset:
    by_chain = {name: x.reshape(chains, len(x) // chains, *x.shape[1:]) for name, x in draws.items()}
    return labelled(model, by_chain, ("chain", "draw"))


def _forward(
    model: pm.Model, names: list[str], given: Draws, n: int, seed: int, group: str, log: list[str]
) -> Draws:
    """Joint draws of those of ``names`` that can be drawn."""

    def draw(wanted: list[str], count: int) -> Draws:
        part = {name: x[:count] for name, x in given.items()}
        return simulator(model, wanted, given=list(given)).sample(count, seed, part)

    try:
        return draw(names, n)
    except InputError:
        possible = []
        for name in names:
            try:
                draw([name], n)
                possible.append(name)
            except InputError as error:
                log.append(f"Left '{name}' out of the {group} draws. {error}")
        return draw(possible, n)


def _sample(
    model: pm.Model, seed: int, settings: dict[str, Any], progress: bool, log: list[str]
) -> tuple[Draws, xr.Dataset, tuple[str, ...]]:
    """Draws of the informed variables, the sampler's statistics, and the problems that remain."""
    chains, first_draws = settings["chains"], settings["draws"]
    if not informed_variables(model) or (latent := Latent(model)).size == 0:
        log.append("The data bear on no free variable, so the posterior is the prior.")
        return {}, _dataset(model, {"diverging": np.zeros(chains * first_draws, bool)}, chains), ()
    starts = None if latent.discrete.any() else starting_points(latent, seed)
    for attempt in range(RETRIES + 1):
        if starts is None:
            draws, stats = _compound_steps(latent, seed + attempt, settings, progress)
        else:
            points, stats = run_nuts(latent, starts, seed + attempt, progress=progress, **settings)
            draws = {name: np.moveaxis(x, -1, 0) for name, x in latent.constrain(points).items()}
            stats = _tidy(stats, walls=_has_walls(latent, points, seed))
        posterior = _dataset(model, draws, chains).assign_attrs(sampled="\n".join(draws))
        found = diagnose(xr.DataTree.from_dict({"posterior": posterior, "sample_stats": stats}))
        log.append(
            f"{'PyMC compound steps' if starts is None else 'NUTS'}: {chains} chains of "
            f"{settings['draws']} draws after {settings['tune']} of tuning, target_accept "
            f"{settings['target_accept']:.4g}. {' '.join(found.problems) or 'Converged.'}"
        )
        if found.converged or attempt == RETRIES:
            break
        settings = settings | {"tune": settings["tune"] * 3 // 2}
        if found.divergences:
            settings["target_accept"] = 1 - (1 - settings["target_accept"]) / 4
        if found.r_hat > MAX_R_HAT or len(found.problems) > bool(found.divergences):
            settings["draws"] *= 2
    return draws, stats.assign_attrs(attempts=attempt + 1, **settings), found.problems


def _has_walls(latent: Latent, points: np.ndarray, seed: int) -> bool:
    """Whether the density drops to zero close to the draws, as under the Potential of a survived load."""
    some = points[:, :: max(1, points.shape[1] // 256)]
    nearby = some + points.std(axis=1, keepdims=True) * stream(seed).standard_normal(some.shape)
    return bool(latent.model.potentials) and bool(np.isneginf(latent.log_posterior(nearby)).any())


def _tidy(stats: xr.Dataset, walls: bool) -> xr.Dataset:
    """Numeric statistics only, and a path that ends at a wall told apart from a divergence."""
    if walls and "divergence_message" in stats:
        messages = stats["divergence_message"].values.astype(str)
        stopped = stats["diverging"] & np.char.endswith(messages, f"code: {OUTSIDE_SUPPORT}")
        stats = stats.assign(reached_wall=stopped, diverging=stats["diverging"] & ~stopped)
    numeric = [name for name, x in stats.data_vars.items() if x.dtype.kind in "biuf" and x.ndim == 2]
    return stats[numeric].drop_attrs()


@strict_arithmetic()
def _compound_steps(
    latent: Latent, seed: int, settings: dict[str, Any], progress: bool
) -> tuple[Draws, xr.Dataset]:
    options = {
        key: value
        for key, value in settings.items()
        if key != "target_accept" or not all(rv.dtype.startswith("int") for rv in latent.model.free_RVs)
    }
    trace = pm.sample(
        model=latent.model,
        var_names=latent.names,
        random_seed=seed,
        cores=1,
        progressbar=progress,
        quiet=not progress,
        compute_convergence_checks=False,
        **options,
    )
    return flat_draws(trace, latent.names), _tidy(trace["sample_stats"].to_dataset(), walls=False)


def flat_draws(trace: xr.DataTree, names: Sequence[str]) -> Draws:
    """The posterior draws of the named variables, chain after chain.

    Parameters
    ----------
    trace : xr.DataTree
        From ``update`` or ``pm.sample``.
    names : sequence of str
        Variables of its posterior.

    Returns
    -------
    dict
        For each name an array of shape (chains * draws, ...).

    Examples
    --------
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), [[1, 2], [3, 4]])})
    >>> flat_draws(xr.DataTree.from_dict({"posterior": posterior}), ["x"])
    {'x': array([1, 2, 3, 4])}
    """
    if "posterior" not in getattr(trace, "children", ()):
        raise InputError("posterior has no 'posterior' group: pass the result of update(model).")
    draws = {}
    for name in names:
        if name not in trace["posterior"].data_vars:
            raise InputError(f"posterior has no draws of '{name}': pass the result of update for this model.")
        x = trace["posterior"][name].transpose("chain", "draw", ...).values
        draws[name] = x.reshape(x.shape[0] * x.shape[1], *x.shape[2:])
    return draws
