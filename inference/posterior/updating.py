"""Condition a PyMC model on its data."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends.arviz import find_observations

from kaburi.inference.errors import InputError
from kaburi.inference.garbage import rare_collections
from kaburi.inference.graph.densities import hidden_data, pointwise_log_density
from kaburi.inference.graph.graph_key import GraphKey
from kaburi.inference.graph.labels import by_chain, labelled
from kaburi.inference.graph.normal_space import find
from kaburi.inference.graph.parallel import Seed, entropy, single_threaded_blas, stream
from kaburi.inference.graph.simulation import Draws, simulator
from kaburi.inference.posterior.diagnostics import ConvergenceWarning, diagnose_draws
from kaburi.inference.posterior.latent import Latent, has_data, informed_variables, restricted_variables
from kaburi.inference.posterior.mode_search import sample_modes
from kaburi.inference.posterior.modes import mixed
from kaburi.inference.posterior.nuts import starting_points
from kaburi.inference.posterior.sampler import DEFAULTS, Sampler
from kaburi.inference.posterior.traces import data_digests, draws_for, flat_draws, modes_group

MAX_KEPT_VALUES = 50
RETRIES = 2
_MOST_PRIOR_READINGS, _LEAST_PRIOR_DRAWS = 4_000_000, 1000  # a large survey gets fewer prior draws


@rare_collections()
def update(
    model: pm.Model,
    *,
    seed: Seed = None,
    draws: int = 1000,
    tune: int = 400,
    chains: int = 4,
    target_accept: float = 0.9,
    progress: bool = False,
    predictive: bool = True,
    keep: Sequence[str] | None = None,
    posterior: xr.DataTree | None = None,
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
    posterior : xr.DataTree, optional
        A trace of this model, such as one from ``pm.sample``, to complete in place of sampling. It needs
        only the variables that the data bear on. One of other data or another model is refused.

    Returns
    -------
    xr.DataTree
        ArviZ's groups. ``attrs["log"]`` records what was done, and anything left out. With more than
        1,000 readings the prior groups may hold fewer draws than the posterior, to save memory.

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
    root = seed if isinstance(seed, int) else entropy(seed)
    if posterior is not None:
        sampled = adopted(model, posterior)
    else:
        settings = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        sampled = sample(model, root, progress=progress, **settings)
    trace = completed(model, sampled, root, predictive=predictive, keep=keep)
    if sampled.problems:
        warnings.warn(
            f"The posterior has not converged. {' '.join(sampled.problems)}", ConvergenceWarning, stacklevel=2
        )
    return trace


def complete(model: pm.Model, trace: xr.DataTree, *, seed: Seed = None) -> xr.DataTree:
    """Add every variable of a model to a trace, such as ``g`` and the other large results.

    Parameters
    ----------
    model : pm.Model
        The whole model.
    trace : xr.DataTree
        From ``update`` or ``pm.sample``, of the model or of its informed part. Any other is refused.
    seed : int, optional
        For the variables that no data bear on, which are drawn afresh.

    Returns
    -------
    xr.DataTree
        As from ``update``, with all the Deterministics.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     y = pm.Normal("y", level := pm.Normal("level"), observed=[2.0])
    ...     g = pm.Deterministic("g", level - np.arange(100))
    >>> complete(model, update(model, seed=1))["posterior"]["g"].shape
    (4, 1000, 100)
    """
    return update(model, posterior=trace, seed=seed, keep=[x.name for x in model.deterministics])


@dataclass(frozen=True, eq=False)
class Sampled:
    """Draws of the variables that the data bear on, and the sampler's account of them."""

    draws: Draws
    chains: int
    count: int  # in all the chains
    groups: dict[str, xr.Dataset] = field(default_factory=dict)
    digests: tuple[str, ...] = ()  # of the data
    log: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()

    @classmethod
    def of(cls, trace: xr.DataTree) -> "Sampled":
        """What ``completed`` was given."""
        posterior = trace["posterior"]
        names, digests, problems = (
            tuple(posterior.attrs.get(key, "").splitlines()) for key in ("sampled", "data", "problems")
        )
        groups = {
            name: trace[name].to_dataset() for name in ("sample_stats", "modes") if name in trace.children
        }
        chains, log = posterior.sizes["chain"], tuple(trace.attrs.get("log", "").splitlines())
        count = chains * posterior.sizes["draw"]
        return cls(flat_draws(trace, names), chains, count, groups, digests, log, problems)


def _seeds(root: int) -> dict[str, int]:
    rng = stream(entropy(root))
    return {task: entropy(rng) for task in ("sampler", "forward", "prior", "predictive")}


def sample(model: pm.Model, root: int, *, progress: bool = False, **settings: Any) -> Sampled:
    settings = DEFAULTS | settings
    chains, count = settings["chains"], settings["chains"] * settings["draws"]
    if not has_data(model):
        return Sampled({}, chains, count)
    if not informed_variables(model) or (latent := Latent(model)).size == 0:
        stats = by_chain(model, {"diverging": np.zeros(count, bool)}, chains)
        note = "The data bear on no free variable, so the posterior is the prior."
        return Sampled({}, chains, count, {"sample_stats": stats}, log=(note,))
    sampler = Sampler(latent, seed := _seeds(root)["sampler"], settings, RETRIES, progress)
    with single_threaded_blas():
        modes = sample_modes(sampler, starting_points(latent, seed))
    points, stats = mixed(modes, stream(seed, 2)), modes[0].stats
    if len(modes) > 1 or "logp" not in stats:
        stats = stats.assign(logp=(("chain", "draw"), latent.log_posterior(points).reshape(chains, -1)))
    groups = {"sample_stats": stats} | ({"modes": modes_group(modes)} if len(modes) > 1 else {})
    account = tuple(data_digests(latent)), tuple(sampler.log), modes[0].problems
    return Sampled(latent.draws(points), chains, points.shape[1], groups, *account)


def adopted(model: pm.Model, trace: xr.DataTree) -> Sampled:
    """A trace that was sampled earlier, once it is known to be this model's."""
    flat_draws(trace, [])
    if not has_data(model):
        raise InputError(
            "the trace is of a model with data, and this one has none. Pass the tables, or the PyMC model, "
            "that it was sampled with."
        )
    found, names = Sampled.of(trace), [rv.name for rv in informed_variables(model)]
    if extra := [name for name in found.draws if name not in names]:
        raise InputError(
            f"the trace was sampled with data on '{extra[0]}', which this model lacks. Pass the tables, or "
            "the PyMC model, that it was sampled with."
        )
    if not names:
        return found
    draws = draws_for(latent := Latent(model), trace)
    logp = latent.log_posterior(latent.unconstrain(draws)).reshape(found.chains, -1)
    stats = found.groups.get("sample_stats", xr.Dataset()).assign(logp=(("chain", "draw"), logp))
    groups = found.groups | {"sample_stats": stats}
    problems = diagnose_draws(draws, found.chains, stats).problems or found.problems
    return replace(found, draws=draws, groups=groups, digests=tuple(data_digests(latent)), problems=problems)


def completed(
    model: pm.Model, sampled: Sampled, root: int, *, predictive: bool, keep: Sequence[str] | None
) -> xr.DataTree:
    """The trace, with the other variables drawn forward."""
    seeds, log, groups, n, chains = (
        _seeds(root),
        [*sampled.log],
        dict(sampled.groups),
        sampled.count,
        sampled.chains,
    )
    free, observed = [rv.name for rv in model.free_RVs], [rv.name for rv in model.observed_RVs]
    stored = list(dict.fromkeys([*free, *_kept(model, keep)]))
    observations = find_observations(model)
    if has_data(model):
        # A Deterministic of an observed variable means its data, as it does in PyMC.
        data = {name: np.broadcast_to(x, (n, *np.shape(x))) for name, x in observations.items()}
        posterior = _forward(model, stored, sampled.draws | data, n, seeds["forward"], "posterior", log)
        account = {"sampled": sampled.draws, "problems": sampled.problems, "data": sampled.digests}
        attrs = {key: "\n".join(lines) for key, lines in account.items() if lines or key != "data"}
        groups["posterior"] = by_chain(model, posterior, chains).assign_attrs(attrs)
        if predictive:
            known = {name: posterior[name] for name in free if name in posterior}
            fresh = _forward(model, observed, known, n, seeds["predictive"], "posterior_predictive", log)
            groups["posterior_predictive"] = by_chain(model, fresh, chains)
            for group, names in (("log_likelihood", observed), ("log_prior", list(known))):
                groups[group] = by_chain(model, pointwise_log_density(model, known, names), chains)
            groups["observed_data"] = labelled(model, observations)
    if predictive or not has_data(model):
        readings = sum(map(np.size, observations.values()))
        count = min(n, max(_MOST_PRIOR_READINGS // max(readings, 1), _LEAST_PRIOR_DRAWS))
        prior = _forward(model, [*stored, *observed], {}, count, seeds["prior"], "prior", log)
        for group, names in (("prior", stored), ("prior_predictive", observed)):
            groups[group] = by_chain(model, {name: prior[name] for name in names if name in prior}, 1)
        if restricted := ", ".join(rv.name for rv in restricted_variables(model)):
            log.append(f"The prior group ignores the transform of {restricted}, as PyMC's does.")
        if model.potentials:
            log.append(
                "Potentials cannot be drawn from: the prior ignores them, and they have no predictive."
            )
    trace = xr.DataTree.from_dict({name: group for name, group in groups.items() if group.data_vars})
    trace.attrs["log"] = "\n".join(dict.fromkeys(log))
    return trace


def posterior_key(model: pm.Model) -> Hashable:
    """Equal for two models whose data teach the same, as when only a price or an uninformed prior differs."""
    terms = [*informed_variables(model), *model.observed_RVs, *model.potentials]
    data = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    return GraphKey([*terms, *data, *hidden_data(tuple(terms))], terms).with_values()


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
