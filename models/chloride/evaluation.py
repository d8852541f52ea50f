"""From a belief about a structure to its curves, its repairs, its costs and its remaining life."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr

from kaburi.inference.sensitivity.outcomes import Array, Outcomes
from kaburi.inference.sensitivity.reweighting import standard_error
from kaburi.models.chloride import planning
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.common.assessment import curves
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import Band, Interval
from kaburi.models.common.assessment.results import Assessment, Headline

_SPOTS = 256


@dataclass(frozen=True)
class Offer:
    interval: int | None  # None for no repair
    lcc: float


@dataclass(frozen=True, eq=False)
class ChlorideFindings:
    years: list[int]
    p_initiation: xr.Dataset
    p_failure: xr.Dataset
    p_failure_unrepaired: xr.Dataset
    beta: list[float]
    target_crossed: int | None
    target_crossed_unrepaired: int | None
    remaining_life: Interval | None
    repair_interval: int | None
    repair_interval_range: Interval | None
    repair_years: list[float]
    lcc: float
    lcc_range: Band
    lcc_error: float
    costs: dict[str, float]
    currency: str
    cheapest_interval: Offer
    cheapest_meeting_target: Offer | None
    optima: list[planning.Rule]


type ChlorideAssessment = Assessment[ChlorideParameters, ChlorideFindings]


def _planned_shares(p: ChlorideParameters, belief: Belief) -> Array:
    chunks = belief.spots(["failure_age"], _SPOTS)
    return np.concatenate([curves.shares_by_year(chunk["failure_age"], p.service_life) for chunk in chunks])


def _outcomes(p: ChlorideParameters, shares: Array, options: planning.IntervalOptions) -> Outcomes:
    return Outcomes(
        pf=shares[:, -1],
        costs=options.costs,
        actions=options.labels,
        cost_unit=p.currency,
        starts=np.maximum(p.last_renewal + options.intervals - p.age, 0),
        discount_rate=p.economy().rate,
        floor=1 / (len(shares) * _SPOTS),
    )


def outcomes(p: ChlorideParameters, belief: Belief) -> Outcomes:
    if p.repair_interval is None:
        return evaluate(p, belief).outcomes
    return _outcomes(p, _planned_shares(p, belief), planning.weigh_options(p, belief))


def _unrepaired(p: ChlorideParameters, belief: Belief) -> tuple[dict[str, NDArray], NDArray]:
    """Draw by draw, what happens with no more repairs; and over all draws, when spots call for repair."""
    target = float(ndtr(-p.target_beta))
    found: dict[str, list[NDArray]] = defaultdict(list)
    counts = np.zeros(planning.LONGEST_INTERVAL + 1)
    names = ["initiation_age", "time_to_repair", "unrepaired_failure_age"]
    for chunk in belief.spots(names, curves.spots_to_resolve(target, _SPOTS)):
        for name in names:
            found[name].append(curves.shares_by_year(chunk[name], p.service_life))
        found["own_interval"].append(curves.year_of_share(chunk["time_to_repair"], p.repair_share))
        found["own_life"].append(curves.year_of_share(chunk["unrepaired_failure_age"], target))
        counts += planning.count_by_year(chunk["time_to_repair"])
    return {name: np.concatenate(parts) for name, parts in found.items()}, counts


def _cheapest(
    p: ChlorideParameters, options: planning.IntervalOptions, known: dict[int, xr.Dataset]
) -> tuple[Offer, Offer | None]:
    """Of all intervals, and of those that meet the target. ``known`` has more precise curves for some."""
    mean_costs = options.costs.mean(axis=0)

    def offer(option: int) -> Offer:
        repairs = option < len(options.intervals) - 1
        return Offer(int(options.intervals[option]) if repairs else None, float(mean_costs[option]))

    # A Pf counts as met only beyond what a few draws more or less could change.
    pf = options.pf[:, -1] + 3 / len(options.costs)
    for interval, curve in known.items():
        pf[min(interval, len(pf)) - 1] = curve["pf"][-1]
    safe = np.flatnonzero(pf <= ndtr(-p.target_beta))
    return offer(int(mean_costs.argmin())), offer(safe[mean_costs[safe].argmin()]) if safe.size else None


def evaluate(p: ChlorideParameters, belief: Belief) -> ChlorideAssessment:
    target, life = float(ndtr(-p.target_beta)), p.service_life
    alone, counts = _unrepaired(p, belief)
    interval = p.repair_interval or int(planning.interval_by_rule(counts, p.repair_share))
    planned = p.replace(repair_interval=interval)
    repair_years = p.economy().repair_years(p.last_renewal, interval)

    # With no repair to come, the plan is the one already simulated.
    belief = planned.rebuilt(belief) if repair_years else belief
    shares = _planned_shares(planned, belief) if repair_years else alone["unrepaired_failure_age"]
    failure = curves.failure_curve(belief, "failure_age", shares, target)
    unrepaired = failure
    if repair_years:
        unrepaired = curves.failure_curve(
            belief, "unrepaired_failure_age", alone["unrepaired_failure_age"], target
        )
    initiation = curves.failure_curve(belief, "initiation_age", alone["initiation_age"])
    options = planning.weigh_options(planned, belief)
    grid = planning.search(p, options)

    economy, pf = p.economy(), failure["pf"].where(~failure["bounded"], 0).to_numpy()
    visible, own_loss = economy.visible(repair_years), economy.loss(shares, p.loss_method)
    losses = {method: float(economy.loss(pf, method)) for method in ("quadratic", "curve")}
    cheapest, cheapest_safe = _cheapest(
        p, options, {interval: failure, planning.LONGEST_INTERVAL: unrepaired}
    )
    findings = ChlorideFindings(
        years=failure["year"].values.tolist(),
        p_initiation=initiation,
        p_failure=failure,
        p_failure_unrepaired=unrepaired,
        beta=failure["beta"].values.tolist(),
        target_crossed=curves.crossing_year(failure, target),
        target_crossed_unrepaired=curves.crossing_year(unrepaired, target),
        remaining_life=curves.remaining_life(alone["own_life"], p.age),
        repair_interval=interval if interval < planning.LONGEST_INTERVAL else None,
        repair_interval_range=curves.year_interval(alone["own_interval"]),
        repair_years=[float(year) for year in repair_years],
        lcc=sum(visible.values()) + losses[p.loss_method],
        lcc_range=Band.of(sum(visible.values()) + own_loss),
        lcc_error=float(standard_error(own_loss)),
        costs=visible | {f"expected_loss_{method}": loss for method, loss in losses.items()},
        currency=p.currency,
        cheapest_interval=cheapest,
        cheapest_meeting_target=cheapest_safe,
        optima=[
            planning.cheapest_rule(grid, int(span), float(ratio))
            for span in grid["life"]
            for ratio in grid["cost_ratio"]
        ],
    )
    by_interval = {"lcc": ("interval", options.costs.mean(axis=0)), "pf": ("interval", options.pf[:, -1])}
    measure = f"{p.failure_loss * 100:g}% section loss at a spot by age {life}"
    condition = ", if repaired as planned" if repair_years else ""
    return Assessment(
        model=planned,
        headline=Headline.of(measure + condition, failure.isel(year=-1), p.target_beta),
        unattended=Headline.of(f"{measure}, with no more repairs", unrepaired.isel(year=-1), p.target_beta),
        belief=belief,
        findings=findings,
        outcomes=_outcomes(p, shares, options),
        details={
            "failure": failure,
            "unrepaired": unrepaired,
            "initiation": initiation,
            "needs_repair": curves.share_curve(alone["time_to_repair"]),
            "intervals": xr.Dataset(by_interval, {"interval": options.intervals}),
            "search": grid,
        },
    )
