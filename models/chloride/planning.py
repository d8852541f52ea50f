"""When to repair and what it costs: the paper's fig. 5 and its search in section 4(5)."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.chloride.graph import SEARCHED_WIDTHS, candidate_intervals
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import year_bins

LONGEST_INTERVAL = 10_000  # years: stands for "no repair"
SEARCHED_SHARES = np.arange(1, 10) / 10
SEARCHED_LIVES = (30, 50)
SEARCHED_COST_RATIOS = (2.0, 10.0, 20.0)
SPOTS = 32  # the intervals share their spots, so few are enough to rank them


def count_by_year(times: NDArray) -> NDArray:
    """How many of the ``times`` fall in each year up to the longest interval, and beyond it."""
    return np.bincount(year_bins(times, LONGEST_INTERVAL).ravel(), minlength=LONGEST_INTERVAL + 1)


def interval_by_rule(counts: NDArray, share: float | Array) -> NDArray:
    """The first year in which eq. 6's share of the surface reaches ``share``."""
    return np.minimum(np.searchsorted(counts.cumsum() / counts.sum(), share) + 1, LONGEST_INTERVAL)


@dataclass(frozen=True, eq=False)
class IntervalOptions:
    """Every repair interval, the last of which means no repair."""

    intervals: NDArray
    pf: Array  # (interval, year)
    costs: Array  # (draw, interval): life-cycle cost
    by_rule: NDArray  # (width, share): the interval that each rule of repair leads to

    @property
    def labels(self) -> tuple[str, ...]:
        return (*(f"repair every {interval} yr" for interval in self.intervals[:-1]), "no repair")


def visible_costs(p: ChlorideParameters, life: int) -> Array:
    economy = replace(p.economy(), life=life)
    plans = (economy.repair_years(p.last_renewal, interval) for interval in candidate_intervals(p))
    return np.array([sum(economy.visible(plan).values()) for plan in plans])


def weigh_options(p: ChlorideParameters, belief: Belief) -> IntervalOptions:
    intervals, life = candidate_intervals(p), p.service_life
    loss_of_bin = p.economy().loss_by_year_of_failure(p.loss_method)
    offsets = np.arange(len(intervals)) * (life + 1)
    failures = np.zeros(len(intervals) * (life + 1))
    cracking = np.zeros((len(SEARCHED_WIDTHS), LONGEST_INTERVAL + 1))
    losses = []
    for chunk in belief.spots(["failure_age_by_interval", "time_to_width"], SPOTS):
        bins = year_bins(chunk["failure_age_by_interval"], life)
        losses.append(loss_of_bin[bins].mean(axis=1))
        failures += np.bincount((bins + offsets).ravel(), minlength=failures.size)
        cracking += [count_by_year(times) for times in np.moveaxis(chunk["time_to_width"], -1, 0)]
    pf = failures.reshape(len(intervals), -1)[:, :-1].cumsum(axis=1) / (belief.count * SPOTS)
    by_rule = np.array([interval_by_rule(counts, SEARCHED_SHARES) for counts in cracking])
    return IntervalOptions(intervals, pf, np.concatenate(losses) + visible_costs(p, life), by_rule)


def search(p: ChlorideParameters, options: IntervalOptions) -> xr.Dataset:
    """The life-cycle cost of each allowed width and share, for the study's life and cost of failure and
    for the paper's."""
    lives = sorted({life for life in SEARCHED_LIVES if p.age < life < p.service_life} | {p.service_life})
    ratios = sorted({*SEARCHED_COST_RATIOS, p.failure_cost_ratio})
    option = np.minimum(options.by_rule, options.intervals[-1]) - 1
    lcc = np.empty((len(lives), len(ratios), *option.shape))
    for i, life in enumerate(lives):
        loss = replace(p.economy(), life=life, failure=p.economy().initial).loss(options.pf, p.loss_method)
        lcc[i] = (visible_costs(p, life) + np.outer(ratios, loss))[:, option]
    coords = {"life": lives, "cost_ratio": ratios, "width": SEARCHED_WIDTHS, "share": SEARCHED_SHARES}
    return xr.Dataset(
        {"lcc": (tuple(coords), lcc), "interval": (("width", "share"), options.by_rule)}, coords
    )


@dataclass(frozen=True)
class Rule:
    """When to repair, and what that costs over a life."""

    life: int
    failure_cost_ratio: float
    crack_width_mm: float
    share: float
    interval: int
    lcc: float


def cheapest_rule(grid: xr.Dataset, life: int, cost_ratio: float) -> Rule:
    """Of equally cheap rules, the one with the narrowest crack."""
    costs = grid["lcc"].sel(life=life, cost_ratio=cost_ratio).to_numpy()
    width, share = np.unravel_index(costs.argmin(), costs.shape)
    at = grid.isel(width=width, share=share)
    return Rule(
        life, cost_ratio, float(at["width"]), float(at["share"]), int(at["interval"]), float(costs.min())
    )
