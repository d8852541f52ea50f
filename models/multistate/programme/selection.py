"""At most one schedule for each structure, for the greatest gain within each year's budget, by HiGHS.

Linear programmes, to which the most promising schedules are added in turn, put a price on each year's money.
Those prices bound the gain, and settle all but the close cases. An integer programme then decides these.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

from kaburi.inference.sensitivity.outcomes import Array

_CLOSE_STRUCTURES, _CLOSE_SCHEDULES = 150, 1500
_GAP, _MOST_NODES, _MOST_ROUNDS = 2e-3, 100, 60  # limits on work and not on time, so that a run repeats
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
    # To start with, the structures' first works are spread over the years.
    active[everyone, everyone % len(left) % usable.shape[1]] = True
    for _ in range(_MOST_ROUNDS):
        active[everyone, net.argmax(axis=1)] |= net.max(axis=1) > 0
        active &= usable
        rows = _rows(options, active, len(left))
        found = optimize.linprog(-options.gains[active], rows, _limits(rows, left), method="highs-ipm")
        prices, parts[active] = -found.ineqlin.marginals[: len(left)].clip(None, 0), found.x
        net = np.where(usable, options.gains - (options.costs * prices[options.years]).sum(axis=-1), -np.inf)
        bound = min(bound, prices @ left + net.max(axis=1).clip(0).sum())
        if bound + found.fun <= _GAP / 10 * bound:
            break
    return parts, net, bound


def _integer(options: Schedules, among: NDArray, left: Array) -> tuple[NDArray, Any]:
    rows, chosen = _rows(options, among, len(left)), np.zeros_like(among)
    found = optimize.milp(
        -options.gains[among],
        constraints=optimize.LinearConstraint(rows, ub=_limits(rows, left)),
        integrality=1,
        bounds=optimize.Bounds(0, 1),
        options={"mip_rel_gap": _GAP, "node_limit": _MOST_NODES},
    )
    chosen[among] = found.x > 0.5 if found.x is not None else False
    return chosen, found.mip_dual_bound


def select(options: Schedules, budgets: Array) -> Selection:
    gains = options.gains * (options.costs <= budgets[options.years]).all(axis=-1)
    if not (gains > 0).any():
        return Selection(np.zeros(gains.shape, bool), 0.0, 0.0)
    # In units of a usual work, which suit the solver's tolerances.
    unit, price = gains[gains > 0].mean(), options.costs[gains > 0].mean() or 1.0
    options, left = Schedules(options.years, options.costs / price, gains / unit), budgets / price
    parts, net, bound = _relaxed(options, left)

    # What taking each schedule, or none, loses against the structure's best at those prices.
    losses = np.column_stack([net, np.zeros(len(net))])
    losses = losses.max(axis=1, keepdims=True) - losses
    is_whole = parts > 1 - 1e-9
    is_split = ((parts > 1e-9) & ~is_whole).any(axis=1)
    closeness = np.where(is_split, -1, np.partition(losses, 1, axis=1)[:, 1])
    is_close = np.isin(np.arange(len(net)), np.argsort(closeness, kind="stable")[:_CLOSE_STRUCTURES])
    losses = np.where(is_close[:, None], np.where(parts > 0, -1, losses[:, :-1]), np.inf)
    among = np.zeros_like(is_whole)
    among.flat[np.argsort(losses, axis=None, kind="stable")[:_CLOSE_SCHEDULES]] = True
    among &= np.isfinite(losses)
    settled = is_whole & ~is_close[:, None]
    rest = (left - _spent(options, settled, len(left))).clip(0)
    chosen, least = _integer(options, among, rest)
    if (_spent(options, chosen, len(left)) > rest * (1 + 1e-12)).any():
        chosen = _integer(options, among, (rest - _SLACK * (1 + left)).clip(0))[0]
    if least is not None and among.sum() == (gains > 0).sum():
        bound = min(bound, -least)
    chosen = max(chosen | settled, is_whole, key=lambda each: gains[each].sum())
    return Selection(chosen, float(gains[chosen].sum()), float(bound * unit))
