"""When to repair and what it costs: the paper's fig. 5 and its search in section 4(5)."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.chloride.fates import LONGEST_INTERVAL, Fates, Plan, count_by_year
from kaburi.models.chloride.graph import SEARCHED_WIDTHS, candidate_intervals
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.chloride.repairs import risk_of
from kaburi.models.common.assessment.curves import year_bins
from kaburi.models.common.assessment.risk import Risk
from kaburi.reports.formatting import counted

SEARCHED_SHARES = np.arange(1, 10) / 10
SEARCHED_LIVES = (30, 50)
SEARCHED_COST_RATIOS = (2.0, 10.0, 20.0)
SPOTS = 32  # the intervals share their spots, so few are enough to rank them


def interval_by_rule(counts: NDArray, share: float | Array) -> NDArray:
    """The first year in which eq. 6's share of the surface reaches ``share``."""
    return np.minimum(np.searchsorted(counts.cumsum() / counts.sum(), share) + 1, LONGEST_INTERVAL)


@dataclass(frozen=True, eq=False)
class IntervalOptions:
    """Every repair interval, the last of which means no repair."""

    intervals: NDArray
    pf: Array  # (interval, year)
    years: list[NDArray]  # for each interval, the ``year_bins`` of (draw, spot)
    by_rule: NDArray  # (width, share): the interval that each rule of repair leads to

    def risk(self, p: ChlorideParameters, fates: Fates, judged: Array) -> Risk:
        names = [f"repair every {counted(interval, 'year')}" for interval in self.intervals.tolist()]
        return risk_of(p, fates, _plans(p), self.years, judged, names)


def _plans(p: ChlorideParameters) -> list[Plan]:
    economy = p.economy()
    return [tuple(economy.repair_years(p.last_renewal, interval)) for interval in candidate_intervals(p)]


def visible_costs(p: ChlorideParameters, life: int) -> Array:
    economy = replace(p.economy(), life=life)
    plans = (economy.repair_years(p.last_renewal, interval) for interval in candidate_intervals(p))
    return np.array([sum(economy.visible(plan).values()) for plan in plans])


def weigh_options(p: ChlorideParameters, fates: Fates) -> IntervalOptions:
    def simulate() -> IntervalOptions:
        by_rule = fates.intervals_by_rule(SEARCHED_WIDTHS.tolist(), SEARCHED_SHARES.tolist())
        names = ["failure_age_by_interval"] * (not p.follows_paper) + ["time_to_width"] * (by_rule is None)
        cracking, parts = np.zeros((len(SEARCHED_WIDTHS), LONGEST_INTERVAL + 1)), []
        for chunk in fates.belief.spots(names, SPOTS) if names else ():
            if not p.follows_paper:
                ages = np.moveaxis(chunk["failure_age_by_interval"], -1, 0)
                parts.append(year_bins(ages, p.service_life).astype("int16"))
            if by_rule is None:
                cracking += [count_by_year(times) for times in np.moveaxis(chunk["time_to_width"], -1, 0)]
        years = (
            fates.years_of_failure(_plans(p), SPOTS)
            if p.follows_paper
            else list(np.concatenate(parts, axis=1))
        )
        counts = np.array([np.bincount(each.ravel(), minlength=p.service_life + 1) for each in years])
        fits = [fit["pf"].values for plan in _plans(p) if (fit := fates.fitted(plan)) is not None]
        pf = np.array(fits) if fits else counts[:, :-1].cumsum(axis=1) / years[0].size
        if by_rule is None:
            by_rule = np.array([interval_by_rule(each, SEARCHED_SHARES) for each in cracking])
        return IntervalOptions(candidate_intervals(p), pf, years, by_rule)

    return fates.belief.once("intervals", simulate)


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
