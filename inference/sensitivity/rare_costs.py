"""Weighted draws of a model that reach the rare events on which its costs turn.

A loss that comes once in a million draws can decide an action. The searches for failure find such events,
and a mixture of the model itself and of Gaussians over the events is sampled, with exact weights.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pymc as pm
import xarray as xr
from scipy import special

from kaburi.inference.errors import InputError
from kaburi.inference.graph.parallel import stream
from kaburi.inference.graph.simulation import simulator
from kaburi.inference.pf.limit_state import LimitState
from kaburi.inference.pf.sampling.automatic import simulate
from kaburi.inference.pf.sampling.mixture import Mixture, fit_mixture
from kaburi.inference.posterior.diagnostics import diagnose
from kaburi.inference.posterior.latent import Latent, has_data, informed_variables, measured_variables
from kaburi.inference.posterior.modes import Mode, log_masses
from kaburi.inference.posterior.traces import draws_for, modes_in
from kaburi.inference.sensitivity.outcomes import Array, Draws
from kaburi.inference.sensitivity.problems import sample_quietly

_DRAWS, _MOST_VALUES, _POSTERIOR_DRAWS = 100_000, 10_000_000, 10_000  # the last for each chain
_PILOT, _REFITS = 10_000, 3
_COMMON = 0.02  # an event this likely needs no search
_STEP, _MOST_STEPS = 4.0, 8  # from one size of loss to the next
_NEGLIGIBLE = 1e-4  # of the usual difference in cost


@dataclass(frozen=True, eq=False)
class CostSample:
    """A mean is that of the values times ``weights``. Neighbouring rows may be alike."""

    draws: Draws
    costs: Array  # (draw, action)
    weights: Array
    problems: tuple[str, ...]


class _Space:
    """Points of the informed variables, whitened by their draws, and then of the other variables' normals."""

    def __init__(
        self, model: pm.Model, costs: str, trace: xr.DataTree | None, rng: np.random.Generator, seed: int
    ) -> None:
        self.name, self.free = costs, [rv.name for rv in model.free_RVs]
        informed = [rv.name for rv in informed_variables(model)] if has_data(model) else []
        names = list(dict.fromkeys([*self.free, costs]))
        self._forward = simulator(model, names, given=informed, measured=measured_variables(model, names))
        self.size, self.problems = 0, tuple[str, ...]()
        if informed:
            trace = sample_quietly(model, seed, draws=_POSTERIOR_DRAWS) if trace is None else trace
            self._latent = latent = Latent(model)
            draws = draws_for(latent, trace)
            modes = modes_in(latent, trace, draws)
            self._fit = Mode(latent, latent.unconstrain(draws))
            self.size, self.problems = latent.size, diagnose(trace).problems
            # It lacks the same constant as the Gaussian's log density does.
            self._log_mass = log_masses(modes, 0, modes[0].points, rng).mean() - np.log(modes[0].share)
        self.dimension = self.size + self._forward.dimension
        values = sum(map(prod, self._forward.shapes.values())) + self.dimension
        self.count = max(min(_DRAWS, _MOST_VALUES // values), 2000)

    def ordinary(self, n: int, rng: np.random.Generator) -> Array:
        """Draws of the model itself, in the order of its chains."""
        u = rng.standard_normal((self.dimension, n))
        if self.size:
            points = self._fit.points[:, np.arange(n) * self._fit.points.shape[1] // n]
            spread = self._latent.discrete[:, None] * rng.uniform(-0.5, 0.5, points.shape)
            u[: self.size] = self._fit.whitened(points + spread)
        return u

    def _points(self, u: Array) -> Array:
        return self._fit.points.mean(axis=1, keepdims=True) + self._fit.root @ u[: self.size]

    def log_over_normal(self, u: Array) -> Array:
        """The log of the model's density over the standard normal's."""
        if not self.size or not u.shape[1]:
            return np.zeros(u.shape[1])
        points = self._points(u)
        return self._latent.log_posterior(points) - self._log_mass - self._fit.log_gaussian(points)

    def values(self, u: Array) -> Draws:
        given = {}
        if self.size:
            given = self._latent.draws(np.clip(self._latent.rounded(self._points(u)), *self._latent.limits))
        return self._forward(u[self.size :].T, given)

    def costs(self, u: Array) -> Array:
        return self.values(u)[self.name].astype(float)


class _Event(LimitState):
    """A margin computed from the costs, in the form that the searches for failure take."""

    def __init__(self, model: pm.Model, space: _Space, margin: Callable[[Array], Array]) -> None:
        super().__init__(model, space.name)
        self.shape, self.entries, self.dimension = (), 1, space.dimension
        self.budget = min(self.budget, 1_000_000)
        self.stand_in = lambda u, _: np.nan_to_num(margin(space.costs(u)), nan=1.0)[None]


def weighted_draws(model: pm.Model, costs: str, trace: xr.DataTree | None, seed: int) -> CostSample:
    rng = stream(seed, 4)
    space = _Space(model, costs, trace, rng, seed)
    problems = list(space.problems)
    mixtures = list(_over_rare_events(model, space, problems, rng)) if space.dimension else []
    if mixtures:
        u, weights = _drawn(space, Mixture.joined(mixtures), space.count, rng)
    else:
        u, weights = space.ordinary(space.count, rng), np.ones(space.count)
    found = space.values(u)
    paid = np.where(weights[:, None] > 1e-12, found[costs], np.nan_to_num(found[costs], posinf=0, neginf=0))
    _check_finite(costs, paid)
    return CostSample({name: found[name] for name in space.free}, paid, weights, tuple(problems))


def _check_finite(name: str, costs: Array) -> None:
    if not np.isfinite(costs).all():
        raise InputError(f"'{name}' is NaN or infinite for some draws. Give every action a finite cost.")


def _over_rare_events(
    model: pm.Model, space: _Space, problems: list[str], rng: np.random.Generator
) -> Iterator[Mixture]:
    """For the event that the usual action is not the best, and for ever greater differences in cost."""
    pilot = space.costs(space.ordinary(min(_PILOT, space.count), rng))
    _check_finite(space.name, pilot)
    usual = int(np.argmin(np.quantile(pilot, np.linspace(_COMMON, 1 - _COMMON, 99), axis=0).mean(axis=0)))
    if pilot.shape[1] < 2:
        return

    def extra(costs: Array) -> Array:
        return np.delete(costs - costs[:, [usual]], usual, axis=1)

    def search(margin: Callable[[Array], Array]) -> tuple[Mixture, float] | None:
        found = simulate(_Event(model, space, margin), "importance", rng, 0.1, None)
        if found.estimate.bounded[0]:
            return None
        if not found.shifts.size or not found.estimate.trusted[0]:
            problems.append("A rare event on which the costs turn could not be sampled well.")
        if not found.shifts.size:
            return None
        mixture = _refitted(space, found.shifts, lambda costs: margin(costs) <= 0, rng)
        return mixture, float(found.estimate.pf[0])

    sizes = np.quantile(np.abs(extra(pilot)), 1 - _COMMON / 4, axis=0)
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1e-150)
    is_usual_best = np.mean(extra(pilot).min(axis=1) < 0) < _COMMON
    if is_usual_best and (found := search(lambda costs: (extra(costs) / sizes).min(axis=1) + 1e-12)):
        yield found[0]

    def greatest(costs: Array) -> Array:
        return np.abs(extra(costs) / sizes).max(axis=1)

    level = _STEP
    for _ in range(_MOST_STEPS):
        if not (found := search(lambda costs, level=level: 1 - greatest(costs) / level)):  # type: ignore[misc]
            return
        yield found[0]
        drawn = greatest(space.costs(found[0].draw(2000, rng)))
        met = float(np.median(drawn[drawn >= level])) if (drawn >= level).any() else level
        if found[1] < 1e-9 and found[1] * met < _NEGLIGIBLE:
            return
        level = _STEP * met * (1 if found[1] * met > _NEGLIGIBLE else _STEP)
    problems.append("The costs have so heavy a tail that their mean may not exist.")


def _refitted(
    space: _Space, centres: Array, occurs: Callable[[Array], np.ndarray], rng: np.random.Generator
) -> Mixture:
    """A search may have passed over some of many regions, and it took the posterior to be Gaussian."""
    mixture = Mixture(centres, np.ones(centres.shape[1]), np.full(centres.shape[1], 1 / centres.shape[1]))
    inflated = Mixture(np.zeros((space.dimension, 3)), np.array([1.5, 2, 3]), np.full(3, 1 / 3))
    widening, n = 1 + 1 / space.dimension**0.5, min(3 * _PILOT, space.count)
    for _ in range(_REFITS):
        wider = replace(mixture, scales=mixture.scales * widening)
        tried = Mixture.joined([mixture, wider, inflated])
        u = tried.draw(n, rng)
        u = u[:, occurs(space.costs(u))]
        target = space.log_over_normal(u)
        logs = target - _log_over_normal(tried, u)
        if np.isfinite(logs).sum() < 10:
            break
        weights = special.softmax(logs)
        weights = np.minimum(
            weights, np.quantile(weights[weights > 0], 0.98)
        )  # or a few would take every centre
        fitted = fit_mixture(u, weights, weights.sum() ** 2 / (weights @ weights))
        # The mixture that would have served these draws better is kept.
        mixture = min(
            (mixture, fitted), key=lambda each: special.logsumexp(logs + target - _log_over_normal(each, u))
        )
    return Mixture.joined([mixture, mixture, replace(mixture, scales=mixture.scales * widening)])


def _log_over_normal(mixture: Mixture, u: Array) -> Array:
    """Unlike ``Mixture.weights``, this holds however far out a heavy tail leads."""
    squares, total = (u**2).sum(axis=0), np.full(u.shape[1], -np.inf)
    for centre, scale, share in zip(mixture.centres.T, mixture.scales, mixture.shares, strict=True):
        distances = (squares - 2 * centre @ u + centre @ centre) / scale**2
        total = np.logaddexp(total, np.log(share) - len(u) * np.log(scale) + (squares - distances) / 2)
    return total


def _drawn(space: _Space, mixture: Mixture, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The model's own draws in turn with the mixture's, and their weights, which stay below about 2."""
    halves = space.ordinary(n // 2, rng), mixture.draw(n // 2, rng)[:, rng.permutation(n // 2)]
    u = np.stack(halves, axis=2).reshape(space.dimension, -1)
    weights = special.expit(space.log_over_normal(u) - _log_over_normal(mixture, u))
    return u, weights / weights.mean()
