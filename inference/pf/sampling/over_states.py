"""Pf given data that bear on discrete variables: the sum over their states, however rare some are.

A chain does not visit a state of probability 1e-5, yet a hidden defect that rare may carry all of Pf.
"""

from collections.abc import Callable
from dataclasses import replace
from math import prod

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.util import treelist
from scipy import special

from kaburi.inference.errors import InputError
from kaburi.inference.graph.parallel import entropy
from kaburi.inference.pf.conditioning import Conditioning, conditioning
from kaburi.inference.pf.estimates import Estimate
from kaburi.inference.pf.limit_state import LimitState
from kaburi.inference.pf.sampling.automatic import Simulated
from kaburi.inference.pf.sampling.over_modes import SLIGHT, WeightedSum
from kaburi.inference.posterior.latent import Latent, cloned
from kaburi.inference.posterior.modes import Mode, log_masses
from kaburi.inference.posterior.traces import draws_for, modes_in
from kaburi.inference.posterior.updating import update

MOST_STATES, MOST_VALUES = 2**16, 2e7  # to enumerate, and in all the points at which they are weighed
MOST_SUMMED, MOST_SAMPLED = 400, 64  # states; fewer where each needs chains of its own
ALL_SAMPLED = 16  # with no more states than this, none is judged from the draws of the others
LEAST_BUDGET = 20_000  # evaluations for a state
SELDOM, CLIFF = 5e-3, 0.02  # a value's probability, and that over its neighbour's

# From what is conditioned on, a budget and a floor: the estimate, and the limit state that made it.
Solver = Callable[[Conditioning, int, float | None], Simulated]


def over_states(
    state: LimitState,
    found: Conditioning,
    by_chains: Simulated,
    min_pf: float | None,
    solve: Solver,
    rng: np.random.Generator,
) -> Simulated | None:
    """The sum, or None if the states are too many. ``by_chains`` tells how small a share can matter."""
    latent = found.modes[0].latent
    if (listed := _states(found.modes)) is None:
        return None
    states, shares = listed
    is_mixed, is_few = not latent.discrete.all(), len(shares) <= ALL_SAMPLED
    beyond = np.cumsum(shares[::-1])[::-1]  # the share of each state and of all rarer ones
    most = min(MOST_SAMPLED if is_mixed else MOST_SUMMED, state.remaining // LEAST_BUDGET)
    least = max(by_chains.estimate.pf.min(), min_pf or 0)
    if most < len(shares) and beyond[most] > max(SLIGHT * least, 1e-4 * SELDOM):
        return None
    fixed, total, count = _FixedStates(found, state.name), WeightedSum(state.entries), 0
    first_mass, weighed = None, 0.0
    for count, values in enumerate(states.T[:most], 1):
        is_doubted = is_mixed and is_few
        if not is_doubted and beyond[count - 1] <= SLIGHT * max(total.pf.min(), min_pf or 0):
            count -= 1
            break
        share, error, own = shares[count - 1], 0.0, None
        fixed.set(values)
        if is_mixed:
            if (sampled := fixed.sampled(rng)) is None:
                total.unseen, weighed = total.unseen + share, weighed + share
                continue
            own, mass, error = sampled
            first_mass = mass if first_mass is None else first_mass
            share = shares[0] * np.exp(min(mass - first_mass, 700))
        weighed += share
        floor = total.floor(share, min_pf, min(most, len(shares)))
        if floor >= 1:
            total.unseen += share
            continue
        budget = max(state.remaining // min(most - count + 1, len(shares) - count + 1, 8), 1)
        part = solve(own or fixed.conditioning(None, rng), budget, floor or None)
        state.evaluations += part.state.evaluations
        total.add(share, error, part)
        problems = (*part.state.warnings, *(own.problems if own else ()))
        if problems and (share * part.estimate.upper > SLIGHT * total.pf).any():
            state.warnings += [f"With {fixed}: {problem}" for problem in problems]
            total.trusted &= not (own and own.problems)
    rest = float(shares[count:].sum())
    total.unseen += rest
    state.log.append(f"Summed over {count} of the {len(shares)} states of {', '.join(fixed.values)}.")
    # Chains found the likeliest states' total well, and bridge sampling only their ratios.
    return Simulated(total.estimate(1 / (weighed + rest)), total.methods, by_chains.shifts, by_chains.state)


def unresolved(state: LimitState, found: Conditioning, estimate: Estimate, target_cov: float) -> None:
    """Distrust the estimate if values that chains can hardly reach could add to it."""
    modes = found.modes
    latent, share, names = modes[0].latent, 0.0, []
    for row, values in zip(np.flatnonzero(latent.discrete), _ranges(modes), strict=True):
        values = values[np.abs(values[:, None] - np.unique(modes[0].some[row])).min(axis=1) <= 16][:256]
        chances = _chances(modes, np.array([row]), values[None], 32)
        neighbour = np.maximum(np.r_[0, chances[:-1]], np.r_[chances[1:], 0])
        if cut_off := chances[(chances < SELDOM) & (chances < CLIFF * neighbour)].sum():
            share += cut_off
            names.append(latent.names[np.searchsorted(latent.edges, row, "right") - 1])
    if (doubtful := share > target_cov * estimate.pf).any():
        listed = ", ".join(map(repr, dict.fromkeys(names)))
        state.warnings.append(
            f"Rare states of {listed} are unresolved{state.where(doubtful)}: "
            f"chains hardly reach them, they could not be summed over, and they may add up to {share:.1e} to "
            "Pf. Use fewer discrete variables, such as one count in place of many flags, or a larger budget."
        )
        estimate.put(doubtful, estimate.widened(Estimate.from_bound(estimate.upper + share)).take(doubtful))
        estimate.pf[estimate.bounded] = estimate.upper[estimate.bounded]


def _ranges(modes: list[Mode]) -> list[np.ndarray]:
    """The values of each discrete element. A count with no limit goes well beyond its draws."""
    latent, points = modes[0].latent, np.hstack([mode.points for mode in modes])
    reach = 4 * (np.ptp(points, axis=1) + 2)
    low, high = (limit[:, 0] for limit in latent.limits)
    low, high = (
        np.maximum(low, points.min(axis=1) - 25 * reach),
        np.minimum(high, points.max(axis=1) + 25 * reach),
    )
    high = np.where(np.isinf(latent.limits[1][:, 0]), points.max(axis=1) + reach, high)
    return [
        np.arange(low[i], high[i] + 1, max((high[i] - low[i]) // 1e6, 1))
        for i in np.flatnonzero(latent.discrete)
    ]


def _chances(modes: list[Mode], rows: np.ndarray, states: np.ndarray, draws: int) -> np.ndarray:
    """Of each column of ``states``: its exact probability given the other rows, averaged over their draws."""
    latent, chances = modes[0].latent, np.zeros(states.shape[1])
    for mode in modes:
        some = mode.points[:, :: -(-mode.points.shape[1] // draws)]
        points = np.repeat(some[:, :, None], states.shape[1], axis=2)
        points[rows] = states[:, None]
        density = latent.log_posterior(points.reshape(latent.size, -1)).reshape(-1, states.shape[1])
        chances += mode.share * special.softmax(density[np.isfinite(density).any(axis=1)], axis=1).mean(
            axis=0
        )
    return chances


def _states(modes: list[Mode]) -> tuple[np.ndarray, np.ndarray] | None:
    """Every joint state as a column, and its share of the posterior; the likeliest first."""
    latent, ranges = modes[0].latent, _ranges(modes)
    count, is_mixed = prod(map(len, ranges)), not latent.discrete.all()
    draws = min(int(MOST_VALUES // (count * latent.size)), 1000) if is_mixed else 1
    if count > MOST_STATES or (is_mixed and draws < 32):
        return None
    states = np.array(np.meshgrid(*ranges)).reshape(len(ranges), -1)
    shares = _chances(modes, np.flatnonzero(latent.discrete), states, draws)
    order = np.argsort(-shares, kind="stable")
    order = order if is_mixed and count <= ALL_SAMPLED else order[shares[order] > 0]
    return states[:, order], shares[order]


class _FixedStates:
    """The model with its informed discrete variables observed, at values that can be changed."""

    def __init__(self, found: Conditioning, name: str) -> None:
        latent, self._found, self._name = found.modes[0].latent, found, name
        self.model: pm.Model = cloned(found.model)
        self.values = {
            rv.name: pytensor.shared(np.zeros(shape, rv.dtype))
            for rv, shape in zip(latent.variables, latent.shapes, strict=True)
            if not rv.dtype.startswith("float")
        }
        for key, value in self.values.items():
            rv = self.model[key]
            del self.model.values_to_rvs[self.model.rvs_to_values[rv]]
            self.model.rvs_to_values[rv] = rv.type.filter_variable(value)
            self.model.rvs_to_initial_values.pop(rv, None)
            self.model.observed_RVs.append(rv)
        self.model.free_RVs = treelist(rv for rv in self.model.free_RVs if rv.name not in self.values)

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value.get_value().tolist()}" for name, value in self.values.items())

    def set(self, flat: np.ndarray) -> None:
        for value in self.values.values():
            old = value.get_value()
            value.set_value(flat[: old.size].reshape(old.shape).astype(old.dtype))
            flat = flat[old.size :]

    def conditioning(self, trace: xr.DataTree | None, rng: np.random.Generator) -> Conditioning:
        measured = list(dict.fromkeys([*self._found.measured, *self.values]))
        found = conditioning(self.model, self._name, False, trace, entropy(rng), "fresh", measured=measured)
        return replace(found, warnings=[])

    def sampled(self, rng: np.random.Generator) -> tuple[Conditioning, float, float] | None:
        """With the logarithm of the state's mass, and its error.

        None if it cannot be sampled, as when the data rule it out.
        """
        try:
            trace = update(self.model, seed=entropy(rng), predictive=False, keep=[])
        except InputError:
            return None
        latent = Latent(self.model)
        modes = modes_in(latent, trace, draws_for(latent, trace))
        masses = log_masses(modes, 0, modes[0].points, rng)
        found = self.conditioning(trace, rng)
        found.problems = tuple(trace["posterior"].attrs["problems"].splitlines())
        error = np.hypot(masses.std(ddof=1) / np.sqrt(len(masses)), modes[0].error)
        return found, float(masses.mean() - np.log(modes[0].share)), float(error)
