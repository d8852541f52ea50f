"""The failure probability of any PyMC model, before or after its data, and its design values."""

import warnings
from collections.abc import Sequence
from numbers import Real

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from kaburi.inference.errors import InputError, suggest
from kaburi.inference.graph.parallel import Seed, entropy, single_threaded_blas, stream
from kaburi.inference.graph.simulation import Draws
from kaburi.inference.pf.dataset import columns, dataset
from kaburi.inference.pf.estimates import Estimate
from kaburi.inference.pf.form.first_order import form, inverse_form
from kaburi.inference.pf.limit_state import LimitState, PooledLimitState
from kaburi.inference.pf.sampling.adaptive import ALLOWANCE, Estimation
from kaburi.inference.pf.sampling.automatic import by_importance
from kaburi.inference.pf.sampling.conditioning import beyond_the_draws, posterior_draws
from kaburi.inference.pf.sampling.credible_band import credible_band, structure_names
from kaburi.inference.pf.sampling.monte_carlo import monte_carlo
from kaburi.inference.pf.sampling.subset import Walker
from kaburi.inference.pf.smooth_posterior import SmoothLimitState
from kaburi.inference.posterior.diagnostics import ConvergenceWarning
from kaburi.inference.posterior.latent import has_data

METHODS = ("auto", "mc", "form", "sorm", "importance", "subset")
MAX_BETA = 37  # beyond it, Φ underflows
CURVE_WORK = 1.2e9  # array elements for a curve with a floor, which a reader is waiting for


def reliability(
    model: pm.Model,
    name: str,
    *,
    method: str = "auto",
    target_cov: float = 0.05,
    prior: bool = False,
    seed: Seed = None,
    posterior: xr.DataTree | None = None,
    structure: Sequence[str] = (),
    max_evaluations: int | None = None,
    min_pf: float | None = None,
) -> xr.Dataset:
    """The probability that a variable is <= 0, for each of its entries, given the model's data.

    Parameters
    ----------
    model : pm.Model
        Any PyMC model.
    name : str
        The limit state, in any unit. Failure is a value <= 0.
    method : {"auto", "mc", "form", "sorm", "importance", "subset"}
        ``auto`` chooses among the simulation methods, and checks them against each other.
    target_cov : float
        Simulation runs until the coefficient of variation of Pf is this small.
    prior : bool
        Ignore the observed variables and the Potentials.
    seed : int, optional
        The same seed gives the same numbers.
    posterior : xr.DataTree, optional
        The result of ``update(model)``, which saves sampling again.
    structure : sequence of str
        The free variables that are the same all over a structure; adds the 90% band of Pf given them.
    max_evaluations : int, optional
        The most evaluations of the limit state to spend.
    min_pf : float, optional
        Entries below it are only shown to be so.

    Returns
    -------
    xr.Dataset
        ``pf``, ``beta``, ``cov``, ``evaluations``, the 95% interval ``pf_lower`` to ``pf_upper``,
        ``bounded`` (no failure was found, and ``pf`` is an upper bound) and ``converged``. FORM and SORM
        add ``alpha``, ``design_point`` and ``design_points``. The attributes ``log`` and ``warnings`` say
        what was done and what to doubt, a line each.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     g = pm.Deterministic("g", pm.Normal("r", 4, 1) - pm.Normal("s", 2, 1))
    >>> result = reliability(model, "g", seed=1)
    >>> round(float(result.beta), 1), bool(result.converged)
    (1.4, True)
    """
    _check(method, target_cov, max_evaluations, min_pf)
    held = structure_names(model, structure) if len(structure) else []
    if held and method in ("form", "sorm"):
        raise InputError(f"method='{method}' gives no credible band: leave out structure, or use 'auto'.")
    draws, problems = posterior_draws(model, name, prior, posterior, seed)
    labels = None
    with single_threaded_blas():
        if method in ("form", "sorm"):
            state = _limit_state(model, name, draws, prior, max_evaluations, SmoothLimitState)
            values, labels = form(state, second_order=method == "sorm")
            used = method
        else:
            state = _limit_state(model, name, draws, prior, max_evaluations, PooledLimitState)
            if max_evaluations is None and min_pf and state.entries > 1:
                state.budget = max(min(state.budget, int(CURVE_WORK / state.cost)), 20_000)
            rng = stream(entropy(seed), 1)
            estimate, used, shifts = _simulate(state, method, draws, rng, target_cov, min_pf)
            converged = estimate.settled(target_cov, min_pf) & estimate.trusted | (state.dimension == 0)
            _warn_of_shortfall(state, estimate, converged, target_cov)
            values = columns(estimate, converged, state.evaluations)
            if held:
                values["pf_band_lower"], values["pf_band_upper"] = credible_band(
                    state, held, estimate, shifts, rng
                )
    _finish(state, values, problems)
    attrs = {"method": method, "estimators": used, "target_cov": target_cov, "max_evaluations": state.budget}
    return dataset(state, values, attrs, labels)


def design_value(
    model: pm.Model,
    name: str,
    beta: ArrayLike,
    *,
    prior: bool = False,
    seed: Seed = None,
    posterior: xr.DataTree | None = None,
) -> xr.Dataset:
    """Inverse FORM: the value of a variable at a target reliability index, for each of its entries.

    Parameters
    ----------
    model : pm.Model
        Any PyMC model.
    name : str
        The quantity.
    beta : float or sequence of float
        Positive for the lower tail and negative for the upper; a list adds the dim ``beta``.
    prior, seed, posterior
        As for ``reliability``.

    Returns
    -------
    xr.Dataset
        ``value``, in the quantity's unit, and ``converged``; ``alpha`` and ``design_point`` on the dim
        ``variable``. alpha > 0 means that more of the variable gives more of the quantity.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     g = pm.Deterministic("g", pm.Normal("r", 4, 1) - pm.Normal("s", 2, 1))
    >>> round(float(design_value(model, "g", 3)["value"]), 3)
    -2.243
    """
    targets = np.asarray(beta, dtype=float)
    if targets.ndim > 1 or not targets.size or not np.all(np.abs(targets) <= MAX_BETA):
        raise InputError(f"beta is {beta!r}: give a number or a list of numbers within ±{MAX_BETA}.")
    draws, problems = posterior_draws(model, name, prior, posterior, seed)
    state = _limit_state(model, name, draws, prior, 10**9, SmoothLimitState)
    with single_threaded_blas():
        entry = np.tile(np.arange(state.entries), targets.size)
        values, labels = inverse_form(state, np.repeat(targets, state.entries), entry)
    _finish(state, values, problems)
    return dataset(
        state, values, {"method": "inverse form", "evaluations": state.evaluations}, labels, targets
    )


def _check(method: str, target_cov: float, max_evaluations: int | None, min_pf: float | None) -> None:
    if method not in METHODS:
        raise InputError(f"There is no method '{method}'. {suggest(str(method), METHODS)}")
    if not (isinstance(target_cov, Real) and 0 < target_cov < 1):
        raise InputError(f"target_cov is {target_cov!r}: give a number between 0 and 1, such as 0.05.")
    if max_evaluations is not None and not (
        isinstance(max_evaluations, Real) and 1 <= max_evaluations < 1e18
    ):
        raise InputError(f"max_evaluations is {max_evaluations!r}: give a number, 1 or more, or None.")
    if min_pf is not None and not (isinstance(min_pf, Real) and 0 < min_pf < 1):
        raise InputError(f"min_pf is {min_pf!r}: give a probability between 0 and 1, or None.")


def _limit_state(
    model: pm.Model, name: str, draws: Draws, prior: bool, budget: int | None, kind: type
) -> LimitState:
    state = kind(model, name, draws, budget) if draws else LimitState(model, name, budget=budget)
    if draws:
        state.log.append(f"Conditioned on the data by {len(next(iter(draws.values()))):,} posterior draws.")
    elif has_data(model):
        state.log.append("The data are ignored." if prior else f"The data do not bear on '{name}'.")
    return state


def _simulate(
    state: LimitState,
    method: str,
    draws: Draws,
    rng: np.random.Generator,
    target_cov: float,
    min_pf: float | None,
) -> tuple[Estimate, str, np.ndarray]:
    """The estimate, the methods that it came from, and shifts of the normals towards failure."""
    if state.dimension == 0:
        return Estimate.certain(state(np.empty((0, 1)))[:, 0] <= 0), "mc", np.empty(0)
    if isinstance(state, PooledLimitState) and state.budget > 20 * state.size:
        state.sort_by_risk(rng.standard_normal((state.dimension - 1, 2)), np.arange(state.entries))
    if method == "mc":
        estimate = monte_carlo(state, rng, target_cov, min_pf)
        if draws and estimate.bounded.any():
            state.warnings.append(
                "The bound leaves out the posterior's tails beyond its draws: use method='auto'."
            )
        return estimate, "mc", np.empty(0)
    target_cov /= ALLOWANCE
    run, walker = Estimation(state, rng, target_cov, min_pf), Walker(state)
    if method == "auto":
        entries = run.monte_carlo()
    else:
        entries = np.flatnonzero(~run.estimate.settled(target_cov, min_pf))
    if draws and (method == "subset" or state.dimension == 1):
        entries = entries[:0]  # left to the chains that run on from the draws
    while len(entries) and state.remaining >= 1000:
        if method == "subset":
            entries = run.by_search(entries, walker)
        else:
            entries = by_importance(run, entries, fall_back=method == "auto")
    if draws:
        beyond_the_draws(run, draws)
    shifts = np.hstack(run.shifts) if run.shifts else np.empty(0)
    estimate = run.audited()
    estimate.put(resolved := estimate.upper > (min_pf or 0), estimate.stretched(ALLOWANCE).take(resolved))
    return estimate, ", ".join(dict.fromkeys(run.methods or ["mc"])), shifts


def _warn_of_shortfall(
    state: LimitState, estimate: Estimate, converged: np.ndarray, target_cov: float
) -> None:
    if (bounded := ~converged & estimate.bounded).any():
        state.warnings.append(
            f"No failure was found{state.where(bounded)}: Pf < {estimate.pf[bounded].max():.1e} (95%)."
        )
    if (rough := ~converged & ~estimate.bounded).any():
        cure = (
            "Raise max_evaluations, or take more posterior draws" if state.pooled else "Raise max_evaluations"
        )
        state.warnings.append(
            f"The target cov of {target_cov:g} was not assured{state.where(rough)}: it is up to "
            f"{estimate.cov[rough].max():.2g}. {cure}."
        )


def _finish(state: LimitState, values: dict[str, np.ndarray], problems: tuple[str, ...]) -> None:
    if problems:
        state.warnings.append(f"The posterior has not converged. {' '.join(problems)}")
        values["converged"] = np.zeros_like(values["converged"])
    if state.warnings:
        warnings.warn(" ".join(dict.fromkeys(state.warnings)), ConvergenceWarning, stacklevel=3)
