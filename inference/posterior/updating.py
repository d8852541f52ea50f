"""Condition a PyMC model on its data."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_observations

from kaburi.inference.errors import InputError
from kaburi.inference.garbage import rare_collections
from kaburi.inference.graph.densities import pointwise_log_density
from kaburi.inference.graph.graph_key import fingerprint
from kaburi.inference.graph.labels import by_chain, labelled
from kaburi.inference.graph.normal_space import find
from kaburi.inference.graph.parallel import Seed, entropy, single_threaded_blas, stream
from kaburi.inference.graph.simulation import Draws, simulator
from kaburi.inference.posterior.diagnostics import ConvergenceWarning
from kaburi.inference.posterior.latent import Latent, has_data, informed_variables, restricted_variables
from kaburi.inference.posterior.mode_search import sample_modes
from kaburi.inference.posterior.modes import Mode, mixed
from kaburi.inference.posterior.nuts import starting_points
from kaburi.inference.posterior.sampler import Sampler
from kaburi.inference.posterior.traces import data_digests, modes_group

MAX_KEPT_VALUES = 50
RETRIES = 2
_MOST_KEPT = 6

recent_posteriors: dict[Hashable, tuple[list[Mode], list[str]]] = {}  # the one used last comes last


@rare_collections()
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
    divergences or a high R-hat is repeated with more care, at most twice. Modes that the chains missed
    are searched for over the prior's whole range, sampled and weighed.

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
        informed, groups, problems = _sample(model, seeds["sampler"], settings, progress, log)
        n = groups["sample_stats"].sizes["chain"] * groups["sample_stats"].sizes["draw"]
        # A Deterministic of an observed variable means its data, as it does in PyMC.
        data = {name: np.broadcast_to(x, (n, *np.shape(x))) for name, x in find_observations(model).items()}
        posterior = _forward(model, stored, informed | data, n, seeds["forward"], "posterior", log)
        groups["posterior"] = by_chain(model, posterior, chains).assign_attrs(sampled="\n".join(informed))
        groups["posterior"].attrs["problems"] = "\n".join(problems)
        if informed:
            groups["posterior"].attrs["data"] = "\n".join(data_digests(Latent(model)))
        if predictive:
            known = {name: posterior[name] for name in free if name in posterior}
            fresh = _forward(model, observed, known, n, seeds["predictive"], "posterior_predictive", log)
            groups["posterior_predictive"] = by_chain(model, fresh, chains)
            for group, names in (("log_likelihood", observed), ("log_prior", list(known))):
                groups[group] = by_chain(model, pointwise_log_density(model, known, names), chains)
            groups["observed_data"] = labelled(model, find_observations(model))
    if predictive or not has_data(model):
        prior = _forward(model, [*stored, *observed], {}, chains * draws, seeds["prior"], "prior", log)
        for group, names in (("prior", stored), ("prior_predictive", observed)):
            groups[group] = by_chain(model, {name: prior[name] for name in names if name in prior}, 1)
        if restricted := ", ".join(rv.name for rv in restricted_variables(model)):
            log.append(f"The prior group ignores the transform of {restricted}, as PyMC's does.")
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


def _modes(sampler: Sampler) -> list[Mode]:
    """A price, a target or a prior that no data bear on leaves the posterior as it was."""
    latent, logged = sampler.latent, len(sampler.log)
    values = map(fingerprint, [*latent.shared_values, latent.centre()])
    key = (latent.key, *values, sampler.seed, sampler.retries, *sampler.settings.items())
    if key not in recent_posteriors or latent.structure.opaque:
        with single_threaded_blas():
            modes = sample_modes(sampler, starting_points(latent, sampler.seed))
        recent_posteriors[key] = modes, sampler.log[logged:]
    recent_posteriors[key] = modes, sampler.log[logged:] = recent_posteriors.pop(key)
    if len(recent_posteriors) > _MOST_KEPT:
        del recent_posteriors[next(iter(recent_posteriors))]
    return [replace(mode, latent=latent, stats=mode.stats.copy(deep=True)) for mode in modes]


def _sample(
    model: pm.Model, seed: int, settings: dict[str, Any], progress: bool, log: list[str]
) -> tuple[Draws, dict[str, xr.Dataset], tuple[str, ...]]:
    """Draws of the informed variables, the groups that describe them, and the problems that remain."""
    chains = settings["chains"]
    if not informed_variables(model) or (latent := Latent(model)).size == 0:
        log.append("The data bear on no free variable, so the posterior is the prior.")
        diverging = np.zeros(chains * settings["draws"], bool)
        return {}, {"sample_stats": by_chain(model, {"diverging": diverging}, chains)}, ()
    modes = _modes(Sampler(latent, seed, settings, RETRIES, progress, log))
    points, stats = mixed(modes, stream(seed, 2)), modes[0].stats
    if len(modes) > 1 or "logp" not in stats:
        stats = stats.assign(logp=(("chain", "draw"), latent.log_posterior(points).reshape(chains, -1)))
    groups = {"sample_stats": stats} | ({"modes": modes_group(modes)} if len(modes) > 1 else {})
    return latent.draws(points), groups, modes[0].problems
