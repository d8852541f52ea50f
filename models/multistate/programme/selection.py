"""At most one schedule for each structure, for the greatest gain within each year's budget, by HiGHS.

Linear programmes, to which the most promising schedules are added in turn, put a price on each year's money.
Those prices bound the gain, and settle all but the close cases. An integer programme then decides these.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

from kaburi.inference.sensitivity.outcomes import Array

_CLOSE_STRUCTURES, _MOST_ROUNDS, _SETTLED = 150, 60, 2e-4
_FEW_PRICES = 4
_GOOD_ENOUGH = 0.01  # of the bound
_FEW = 100  # schedules, among which the very best choice is sought
# Schedules, nodes and HiGHS's own gap, tried in turn. Limits on work, unlike one on time, let a run repeat.
_EFFORTS = ((300, 50, 0.005), (1500, 1, 0.01))
_SLACK = 1e-6  # of a budget: HiGHS may overstep a limit by its tolerance


@dataclass(frozen=True, eq=False)
class Schedules:
    years: NDArray  # (schedule, work)
    costs: Array  # (structure, schedule, work)
    gains: Array  # (structure, schedule); 0 where there is no such schedule


@dataclass(frozen=True, eq=False)
class Selection:
    chosen: NDArray[np.bool_]  # (structure, schedule)
    gain: float
    bound: float  # no selection gains more

    @property
    def gap(self) -> float:
        return max(1 - self.gain / self.bound, 0.0) if self.bound > 0 else 0.0


def _rows(options: Schedules, among: NDArray, budgets: int) -> sparse.csr_array:
    """For the schedules ``among``: a row of costs for each year, and then one of ones for each structure."""
    structure, schedule = np.nonzero(among)
    own_row = budgets + np.unique(structure, return_inverse=True)[1]
    rows = np.column_stack([options.years[schedule], own_row])
    entries = np.column_stack([options.costs[among], np.ones(len(rows))])
    return sparse.csr_array((entries.ravel(), (rows.ravel(), np.arange(len(rows)).repeat(rows.shape[1]))))


def _limits(rows: sparse.csr_array, left: Array) -> Array:
    return np.append(left, np.ones(rows.shape[0] - len(left)))


def _spent(options: Schedules, chosen: NDArray, count: int) -> Array:
    return np.bincount(options.years[np.nonzero(chosen)[1]].ravel(), options.costs[chosen].ravel(), count)


def _relaxed(options: Schedules, left: Array) -> tuple[Array, Array, float]:
    """With parts of works allowed: each schedule's part, its gain less its priced money, and the bound."""
    usable, everyone = options.gains > 0, np.arange(len(options.gains))
    active, parts, bound = np.zeros_like(usable), np.zeros(usable.shape), np.inf
    net = np.where(usable, options.gains / (options.costs.sum(axis=-1) + 1e-12), -np.inf)
    # To start with, the structures' works are spread over the years.
    active[everyone, everyone % usable.shape[1]] = True
    for _ in range(_MOST_ROUNDS):
        active[everyone, net.argmax(axis=1)] |= net.max(axis=1) > 0
        active &= usable
        rows = _rows(options, active, len(left))
        found = optimize.linprog(-options.gains[active], rows, _limits(rows, left), method="highs-ipm")
        prices, parts[active] = -found.ineqlin.marginals[: len(left)].clip(None, 0), found.x
        net = np.where(usable, options.gains - (options.costs * prices[options.years]).sum(axis=-1), -np.inf)
        bound = min(bound, prices @ left + net.max(axis=1).clip(0).sum())
        if bound + found.fun <= _SETTLED * bound:
            break
    return parts, net, bound


@contextmanager
def _quiet() -> Iterator[None]:
    """HiGHS prints a line of its own debugging to the process's output, whatever its options say."""
    kept = os.dup(1)
    try:
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _integer(
    options: Schedules, among: NDArray, left: Array, nodes: int, gap: float
) -> tuple[NDArray, float]:
    """The best choice found ``among`` these, and a bound on the gain of any."""
    rows, chosen, bound = _rows(options, among, len(left)), np.zeros_like(among), None
    nodes, gap = (100 * nodes, 1e-6) if among.sum() <= _FEW else (nodes, gap)
    for limits in (left, (left - _SLACK * (1 + left)).clip(0)):
        with _quiet():
            found = optimize.milp(
                -options.gains[among],
                constraints=optimize.LinearConstraint(rows, ub=_limits(rows, limits)),
                integrality=1,
                bounds=optimize.Bounds(0, 1),
                options={"mip_rel_gap": gap, "node_limit": nodes},
            )
        chosen[among] = False if found.x is None else found.x > 0.5
        bound = bound or -(found.mip_dual_bound or -np.inf)
        if (_spent(options, chosen, len(left)) <= left * (1 + 1e-12)).all():
            return chosen, bound
    return np.zeros_like(among), np.inf


def _improved(options: Schedules, chosen: NDArray, left: Array) -> NDArray:
    """After giving one structure at a time a better schedule, for as long as the money left allows one."""
    chosen = chosen.copy()
    for _ in range(_MOST_ROUNDS):
        own = np.zeros((len(chosen), len(left)))
        structure, schedule = np.nonzero(chosen)
        np.add.at(own, (structure[:, None], options.years[schedule]), options.costs[chosen])
        fits = (options.costs <= (left * (1 + 1e-12) - own.sum(axis=0) + own)[:, options.years]).all(axis=-1)
        better = (options.gains - (options.gains * chosen).sum(axis=1, keepdims=True)) * fits
        if better.max() <= 1e-9:
            break
        s, j = np.unravel_index(better.argmax(), better.shape)
        chosen[s] = np.arange(chosen.shape[1]) == j
    return chosen


def _with_counts(options: Schedules, budgets: Array) -> tuple[Schedules, Array]:
    """Where works have a few prices only, a budget buys a whole number at each. Saying so, as further
    budgets, rules out no choice, and brings the bound much closer."""
    prices = np.unique(options.costs[options.costs > 0])
    if len(prices) > _FEW_PRICES:
        return options, budgets
    years = [options.years + n * len(budgets) for n in range(len(prices) + 1)]
    costs, limits = (
        [x, *(np.floor(x / price + 1e-9) * price for price in prices)] for x in (options.costs, budgets)
    )
    return Schedules(np.hstack(years), np.concatenate(costs, axis=-1), options.gains), np.concatenate(limits)


def select(options: Schedules, budgets: Array) -> Selection:
    gains = options.gains * (options.costs <= budgets[options.years]).all(axis=-1)
    if not (gains > 0).any():
        return Selection(np.zeros(gains.shape, bool), 0.0, 0.0)
    # In units of a usual work, which suit the solver's tolerances.
    unit, price = gains[gains > 0].mean(), options.costs[gains > 0].mean() or 1.0
    options, left = Schedules(options.years, options.costs / price, gains / unit), budgets / price
    options, left = _with_counts(options, left)
    parts, net, bound = _relaxed(options, left)

    # What taking each schedule, or none, loses against the structure's best at those prices.
    losses = np.column_stack([net, np.zeros(len(net))])
    losses = losses.max(axis=1, keepdims=True) - losses
    is_whole = parts > 1 - 1e-9
    is_split = ((parts > 1e-9) & ~is_whole).any(axis=1)
    closeness = np.where(is_split, -1, np.partition(losses, 1, axis=1)[:, 1])
    is_close = np.isin(np.arange(len(net)), np.argsort(closeness, kind="stable")[:_CLOSE_STRUCTURES])
    losses = np.where(is_close[:, None], np.where(parts > 0, -1, losses[:, :-1]), np.inf)
    order = np.argsort(losses, axis=None, kind="stable")[: np.isfinite(losses).sum()]
    settled, chosen = is_whole & ~is_close[:, None], is_whole
    rest = (left - _spent(options, settled, len(left))).clip(0)
    for size, nodes, gap in _EFFORTS:
        among = np.zeros_like(chosen)
        among.flat[order[:size]] = True
        if among.any():
            found, most = _integer(options, among, rest, nodes, gap)
            chosen = max(
                _improved(options, found | settled, left), chosen, key=lambda each: gains[each].sum()
            )
            bound = min(bound, most) if among.sum() == (gains > 0).sum() else bound
        if size >= len(order) or options.gains[chosen].sum() >= (1 - _GOOD_ENOUGH) * bound:
            break
    return Selection(chosen, float(gains[chosen].sum()), float(bound * unit))
