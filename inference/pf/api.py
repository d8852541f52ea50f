"""The failure probability of any PyMC model, before or after its data, and its design values."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from kaburi.inference.errors import InputError, suggest
from kaburi.inference.graph.parallel import Seed, entropy, single_threaded_blas, stream
from kaburi.inference.pf.conditioning import Conditioning, conditioning
from kaburi.inference.pf.costly.active_learning import by_surrogate, can_train
from kaburi.inference.pf.costly.line_sampling import by_lines, can_aim
from kaburi.inference.pf.dataset import columns, dataset
from kaburi.inference.pf.estimates import Estimate
from kaburi.inference.pf.form.first_order import form, inverse_form
from kaburi.inference.pf.limit_state import LimitState, PooledLimitState
from kaburi.inference.pf.sampling.adaptive import Estimation
from kaburi.inference.pf.sampling.automatic import Simulated, simulate
from kaburi.inference.pf.sampling.beyond_draws import RARE
from kaburi.inference.pf.sampling.credible_band import credible_band, structure_names
from kaburi.inference.pf.sampling.over_modes import over_modes, search_from_failure
from kaburi.inference.pf.sampling.over_states import over_states, unresolved
from kaburi.inference.pf.smooth_posterior import SmoothLimitState
from kaburi.inference.posterior.diagnostics import ConvergenceWarning

METHODS = ("auto", "mc", "form", "sorm", "importance", "subset", "line", "surrogate")
SMALL_BUDGET = 10_000  # evaluations: too few for the searches of auto
BAND_NEEDS = 1024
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
    observed: str | None = None,
    keep_potentials: bool | Sequence[str] = False,
) -> xr.Dataset:
    """The probability that a variable is <= 0, for each of its entries, given the model's data.

    Parameters
    ----------
    model : pm.Model
        Any PyMC model.
    name : str
        The limit state, in any unit. Failure is a value <= 0.
    method : {"auto", "mc", "form", "sorm", "importance", "subset", "line", "surrogate"}
        ``auto`` chooses among the simulation methods, and checks them against each other. With a
        ``max_evaluations`` under 10,000 it takes ``surrogate`` or, for many variables, ``line``.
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
        A hard cap on the evaluations of the limit state.
    min_pf : float, optional
        Entries below it are only shown to be so.
    observed : {"fresh", "measured"}, optional
        Whether an observed variable in the limit state itself is a new reading or its data. By default it
        is a new reading, with a warning.
    keep_potentials : bool or sequence of str
        With ``prior``: the Potentials that are part of the prior, or True for all.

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
    found = conditioning(model, name, prior, posterior, seed, observed, keep_potentials)
    labels, root, spent = None, entropy(seed), 0
    with single_threaded_blas():
        if found.draws:
            spent = search_from_failure(found, name, max_evaluations, stream(root, 2))
        kind = SmoothLimitState if method in ("form", "sorm") else PooledLimitState
        state = _limit_state(found, name, max_evaluations, kind)
        state.evaluations += spent
        if method in ("form", "sorm"):
            values, labels = form(state, second_order=method == "sorm")
            used = method
        else:
            if max_evaluations is None and min_pf and state.entries > 1:
                state.budget = max(min(state.budget, int(CURVE_WORK / state.cost)), 20_000)
            if max_evaluations is None:
                state.budget += spent
            values, used = _by_simulation(state, found, method, stream(root, 1), target_cov, min_pf, held)
    _finish(state, values, found)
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
    observed: str | None = None,
    keep_potentials: bool | Sequence[str] = False,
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
    prior, seed, posterior, observed, keep_potentials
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
    found = conditioning(model, name, prior, posterior, seed, observed, keep_potentials)
    state = _limit_state(found, name, 10**9, SmoothLimitState)
    with single_threaded_blas():
        entry = np.tile(np.arange(state.entries), targets.size)
        values, labels = inverse_form(state, np.repeat(targets, state.entries), entry)
    _finish(state, values, found)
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


def _limit_state(found: Conditioning, name: str, budget: int | None, kind: type) -> LimitState:
    state = (kind if found.draws else LimitState)(found.model, name, found.draws, budget, found.measured)
    state.log += found.log
    state.warnings += found.warnings
    return state


def _by_simulation(
    state: LimitState,
    found: Conditioning,
    method: str,
    rng: np.random.Generator,
    target_cov: float,
    min_pf: float | None,
    held: list[str],
) -> tuple[dict[str, np.ndarray], str]:
    """The result's variables, and the methods that they came from."""

    def run(part: LimitState, floor: float | None) -> Simulated:
        return _estimate(part, method, rng, target_cov, floor)

    def whole(part: LimitState, given: Conditioning, floor: float | None) -> Simulated:
        return over_modes(part, given, floor, run) if len(given.modes) > 1 else run(part, floor)

    def in_one_state(given: Conditioning, budget: int, floor: float | None) -> Simulated:
        spent = search_from_failure(given, state.name, budget, rng) if given.draws else 0
        part = _limit_state(given, state.name, budget, PooledLimitState)
        part.evaluations, part.capped = part.evaluations + spent, state.capped
        return replace(whole(part, given, floor), state=part)

    for_band = state.budget // 4 if held and state.capped and state.budget >= BAND_NEEDS else 0
    state.budget -= for_band
    warned = len(state.warnings)
    result = whole(state, found, min_pf)
    is_discrete = bool(found.modes) and found.modes[0].latent.discrete.any()
    if is_discrete and (found.problems or ((result.estimate.pf < RARE) | result.estimate.bounded).any()):
        stale = state.warnings[warned:]
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the sum says it
            summed = over_states(state, found, result, min_pf, in_one_state, rng)
        if summed:
            result, found.problems = summed, found.problems if held else ()
            del state.warnings[warned : warned + len(stale)]
        else:
            unresolved(state, found, result.estimate, target_cov)
    state.budget += for_band
    estimate = result.estimate
    converged = estimate.settled(target_cov, min_pf) & estimate.trusted | (state.dimension == 0)
    _warn_of_shortfall(state, estimate, converged, target_cov)
    band = {}
    if held:
        if result.state.capped and result.state.remaining < BAND_NEEDS // 4:
            raise InputError(
                f"A credible band takes {BAND_NEEDS} evaluations or more: raise max_evaluations."
            )
        edges = credible_band(result.state, held, estimate, result.shifts, rng)
        band = dict(zip(("pf_band_lower", "pf_band_upper"), edges, strict=True))
    return columns(estimate, converged, state.evaluations) | band, result.methods


def _estimate(
    state: LimitState, method: str, rng: np.random.Generator, target_cov: float, min_pf: float | None
) -> Simulated:
    if state.dimension == 0:
        return Simulated(Estimate.certain(state(np.empty((0, 1)))[:, 0] <= 0), "mc", np.empty(0), state)
    small = method == "auto" and state.capped and state.remaining < SMALL_BUDGET
    if small and state.remaining >= SMALL_BUDGET / 5:  # failure may be common enough for plain draws
        plain = Estimation(state, rng, target_cov, min_pf)
        if not len(plain.monte_carlo()):
            return Simulated(plain.estimate, "mc", np.empty(0), state)
    if method == "surrogate" or (small and can_train(state)):
        return by_surrogate(state, rng, target_cov, min_pf)
    if method == "line" or small:
        result = by_lines(state, rng, target_cov) if can_aim(state) else None
        if result and small:
            result.estimate.trusted[:] = False
            state.warnings.append(
                "Line sampling assumes one region of failure, which this budget cannot check."
            )
        if not result and not small:
            raise InputError(
                f"Line sampling needs a slope of '{state.name}', and {3 * state.dimension + 40} "
                "evaluations or more for each entry: raise max_evaluations, or use method='auto'."
            )
        return result or simulate(state, "mc" if state.remaining < 2000 else "auto", rng, target_cov, min_pf)
    return simulate(state, method, rng, target_cov, min_pf)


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


def _finish(state: LimitState, values: dict[str, np.ndarray], found: Conditioning) -> None:
    if len(found.modes) > 1 and isinstance(state, SmoothLimitState):
        state.warnings.append("The posterior has separate modes, which one design point cannot stand for.")
        values["converged"] = np.zeros_like(values["converged"])
    if problems := found.problems:
        state.warnings.append(f"The posterior has not converged. {' '.join(problems)}")
        values["converged"] = np.zeros_like(values["converged"])
    if state.warnings:
        warnings.warn(" ".join(dict.fromkeys(state.warnings)), ConvergenceWarning, stacklevel=3)
