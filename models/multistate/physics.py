"""The multi-state system, by the paper's equations 3 to 9.

States lie on the last axis, best first: the paper's state 5 is at 0. Rates are per year. The generator and
the transitions take arrays or graphs; the rest works on arrays of draws.
"""

import numpy as np

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.graph.variables import Tensor
from kaburi.models.multistate.exponential import exponential


def generator(rates: Tensor, states: int, repairs: Array | None = None) -> Tensor:
    """Eq. 4 as dp/dt = p·Q: λ leads to the next worse state, and each state's μ back to the best."""
    here = np.eye(states)
    worsening = np.eye(states, k=1) - here
    worsening[-1] = 0
    if isinstance(rates, np.ndarray):
        q = rates[..., np.minimum(np.arange(states), states - 2)][..., None] * worsening
    else:  # that indexing would add seconds to the compilation of ``pm.sample``
        q = (rates[..., None, None] * (here[:-1, :, None] * worsening)).sum(axis=-3)
    return q if repairs is None else q + repairs[..., None] * (here[0] - here)


def transitions(rates: Tensor, states: int, intervals: Tensor) -> Tensor:
    """P(state after | state before) over each interval, without repair: eq. 4 solved."""
    return exponential(generator(rates * intervals[..., None], states))


def state_probabilities(start: Array, yearly: Array, years: int) -> Array:
    """Eq. 2 at years 0, 1, … ``years``, on a new first axis, from one year's transition matrices."""
    # With the draws innermost, each year is a few long loops.
    step = np.ascontiguousarray(np.moveaxis(yearly, (-2, -1), (0, 1)))
    path = np.empty((years + 1, *step.shape[1:]))
    path[0] = np.moveaxis(np.broadcast_to(start, yearly.shape[:-1]), -1, 0)
    for year in range(years):
        np.einsum("i...,ij...->j...", path[year], step, out=path[year + 1])
    return np.moveaxis(path, 1, -1)


def meets_demand(performance: Array, demand: float) -> Array:
    """The indicator of eq. 5. A performance equal to the demand meets it, rounding apart."""
    return (performance >= demand - 1e-12 * abs(demand)).astype(float)


def _expected(probabilities: Array, values: Array) -> Array:
    return np.einsum("...i,...i->...", probabilities, values)


def availability(probabilities: Array, performance: Array, demand: float) -> Array:
    """Eq. 5."""
    return _expected(probabilities, meets_demand(performance, demand))


def unavailability(probabilities: Array, performance: Array, demand: float) -> Array:
    """1 − eq. 5, summed by itself so that a small value keeps its digits."""
    return _expected(probabilities, 1 - meets_demand(performance, demand))


def expected_performance(probabilities: Array, performance: Array) -> Array:
    """Eq. 6."""
    return _expected(probabilities, performance)


def deficiency(probabilities: Array, performance: Array, demand: float) -> Array:
    """Eq. 7."""
    return _expected(probabilities, np.maximum(demand - performance, 0))


def two_state_reliability(probabilities: Array) -> Array:
    """Fig. 3's R(t): only the worst state counts as failure."""
    return probabilities[..., :-1].sum(axis=-1)


def mean_time_to(state: int, rates: Array, start: Array) -> Array:
    """Eq. 3 summed: the mean years until ``state`` is reached, without repair."""
    return (start.cumsum(axis=-1)[..., :state] / rates[..., :state]).sum(axis=-1)


def yearly_charge(prices: Array, repair_rates: Array) -> Array:
    """Eq. 8: each repair is charged at its full rate, whatever state the deck is in."""
    return repair_rates @ prices


def yearly_expected_cost(probabilities: Array, accrued: Array) -> Array:
    """Eq. 8 with each state's price times μ weighted by the time spent in it: what is ``accrued`` from each
    state in the year that opens with ``probabilities``."""
    return _expected(probabilities, accrued)


def present_value(yearly: Array, discount_rate: float) -> Array:
    """Eq. 9, over the first axis, which counts the years from 1."""
    return np.tensordot((1 + discount_rate) ** -np.arange(1.0, len(yearly) + 1), yearly, 1)


def misreading(chance: Tensor, states: int) -> Tensor:
    """P(grade given | state): with this ``chance`` it is one grade off, either way alike."""
    neighbours = np.eye(states, k=1) + np.eye(states, k=-1)
    return np.eye(states) + chance * (neighbours / neighbours.sum(axis=1, keepdims=True) - np.eye(states))
