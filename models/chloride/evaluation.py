"""From a belief about a structure to its curves, its repairs, its costs and its remaining life."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr

from kaburi.inference.sensitivity.outcomes import Array, Outcomes
from kaburi.inference.sensitivity.reweighting import standard_error
from kaburi.models.chloride import design, planning, repairs
from kaburi.models.chloride.kinds import CRACK_SURVEY, PROFILE
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.common.assessment import curves, phrases
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import Band, Interval
from kaburi.models.common.assessment.results import Advice, Assessment, Doubt, Headline
from kaburi.models.common.data.survey import Survey
from kaburi.reports.formatting import counted

_SPOTS = 256
_PANELS = 50  # of a usual crack survey


@dataclass(frozen=True)
class Offer:
    interval: int | None  # None for no repair
    lcc: float
    meets_target: bool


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
    by_rule: Offer
    initiation_at_means: float | None
    jsce: design.JsceCheck


type ChlorideAssessment = Assessment[ChlorideParameters, ChlorideFindings]


@dataclass(frozen=True, eq=False)
class PlanResult:
    """What follows from one plan of repairs."""

    model: ChlorideParameters
    shares: Array  # (draw, year): failed spots
    curve: xr.Dataset

    @property
    def losses(self) -> dict[str, float]:
        pf = self.curve["pf"].where(~self.curve["bounded"], 0).to_numpy()
        return {method: float(self.model.economy().loss(pf, method)) for method in ("quadratic", "curve")}

    @property
    def visible(self) -> dict[str, float]:
        return self.model.economy().visible(self.model.repair_years)

    @property
    def lcc(self) -> float:
        return sum(self.visible.values()) + self.losses[self.model.loss_method]

    @property
    def headline(self) -> Headline:
        p = self.model
        condition = "if repaired as planned" if p.repair_years else "with no more repairs"
        measure = f"{p.failure_loss * 100:g}% section loss at a spot by age {p.service_life}, {condition}"
        return Headline.of(measure, self.curve.isel(year=-1), p.target_beta)


def _shares(p: ChlorideParameters, belief: Belief, failure_age: str) -> Array:
    chunks = belief.spots([failure_age], _SPOTS)
    return np.concatenate([curves.shares_by_year(chunk[failure_age], p.service_life) for chunk in chunks])


def _follow(p: ChlorideParameters, belief: Belief, unrepaired: PlanResult) -> PlanResult:
    if not p.repair_years:
        return replace(unrepaired, model=p)
    belief = p.rebuilt(belief)
    shares = _shares(p, belief, "failure_age")
    return PlanResult(
        p, shares, curves.failure_curve(belief, "failure_age", shares, float(ndtr(-p.target_beta)))
    )


def _outcomes(
    p: ChlorideParameters, belief: Belief, shares: Array, options: planning.IntervalOptions | None = None
) -> Outcomes:
    """The actions are of the same kind as the plan: intervals, or ages."""
    risks = None
    if p.repair_interval:
        options = options or planning.weigh_options(p, belief)
        costs, names, firsts = options.costs, options.labels, p.last_renewal + options.intervals
    else:
        plans = repairs.menu(p)
        found = repairs.appraise(p, belief, plans, planning.SPOTS)
        costs, names = found.costs, tuple(map(repairs.plan_name, plans))
        firsts = np.array([plan[0] if plan else np.inf for plan in plans])
        risks = found.risks
    return Outcomes(
        pf=shares[:, -1],
        costs=costs,
        actions=names,
        cost_unit=p.cost_unit,
        starts=np.maximum(firsts - p.age, 0),
        discount_rate=p.economy().rate,
        risks=risks,
        allowed=float(ndtr(-p.target_beta)),
        floor=1 / (len(shares) * _SPOTS),
    )


def outcomes(p: ChlorideParameters, belief: Belief) -> Outcomes:
    if p.judges_plan and not (p.repair_interval or p.planned_repairs):
        return evaluate(p, belief).outcomes
    return _outcomes(
        p, belief, _shares(p, belief, "failure_age" if p.judges_plan else "unrepaired_failure_age")
    )


def _unrepaired(p: ChlorideParameters, belief: Belief) -> tuple[dict[str, NDArray], NDArray]:
    """Draw by draw, what happens with no more repairs; and over all draws, when spots call for repair."""
    target = float(ndtr(-p.target_beta))
    found: dict[str, list[NDArray]] = defaultdict(list)
    counts = np.zeros(planning.LONGEST_INTERVAL + 1)
    names = ["initiation_age", "time_to_repair", "unrepaired_failure_age"]
    for chunk in belief.spots([*names, "time_to_crack"], curves.spots_to_resolve(target, _SPOTS)):
        for name in names:
            found[name].append(curves.shares_by_year(chunk[name], p.service_life))
        found["own_interval"].append(curves.year_of_share(chunk["time_to_repair"], p.repair_share))
        found["own_life"].append(curves.year_of_share(chunk["unrepaired_failure_age"], target))
        found["cracked"].append((chunk["time_to_crack"] <= p.age - p.last_renewal).mean(axis=1))
        counts += planning.count_by_year(chunk["time_to_repair"])
    return {name: np.concatenate(parts) for name, parts in found.items()}, counts


def _offers(p: ChlorideParameters, options: planning.IntervalOptions, known: list[PlanResult]) -> list[Offer]:
    """Every interval, the last of which means no repair. A plan that is ``known`` better keeps its
    figures."""
    offers = []
    # A Pf counts as met only beyond what a few draws more or less could change.
    risks = options.pf[:, -1] + 3 / len(options.costs)
    for interval, lcc, pf in zip(options.intervals.tolist(), options.costs.mean(axis=0), risks, strict=True):
        years = p.economy().repair_years(p.last_renewal, interval)
        if same := next((each for each in known if each.model.repair_years == years), None):
            lcc, pf = same.lcc, same.headline.pf
        offers.append(Offer(interval if years else None, float(lcc), bool(pf <= ndtr(-p.target_beta))))
    return offers


def _advice(result: PlanResult, crossed: int | None) -> Advice:
    p, meets = result.model, result.headline.meets_target
    if not meets and p.preset != "paper":
        if crossed is not None and crossed <= p.age:
            return Advice(
                "None of the repairs suffices, as too much steel may be lost already. Expose bars; "
                "strengthen."
            )
        return Advice("None of the plans of repair suffices. Strengthen, or repair with a denser concrete.")
    if not p.repair_years:
        return Advice(f"no repair is due by age {p.service_life}.", "no repair", meets, does_nothing=True)
    first, *later = p.repair_years
    name = repairs.plan_name(p.planned_repairs)
    if p.repair_interval:
        name = f"repair every {counted(p.repair_interval, 'year')}"
    again = f", then {counted(len(later), 'time')} more" if later else ""
    return Advice(
        f"repair {phrases.when(first, p.age)}{again}. That {'meets' if meets else 'misses'} the target.",
        name,
        meets,
    )


def _doubts(p: ChlorideParameters, survey: Survey) -> tuple[Doubt, ...]:
    found = phrases.age_doubts(p.age, p.service_life, survey, min(p.repair_years, default=np.inf))
    if p.cautions() and PROFILE.name not in survey:
        found += (
            Doubt("The mix is outside the code’s range. Add chloride_profile data, or state diffusion."),
        )
    known = p.stated("diffusion") or any(map(p.tells_of_old_concrete, survey.values()))
    if p.past_repairs and p.preset != "paper" and not known:
        found += (
            Doubt("The steel lost before the repair is unknown. Expose bars and add section_loss data."),
        )
    return found


def _crack_hint(p: ChlorideParameters, survey: Survey, cracked: Array, judged: PlanResult) -> str:
    """Where finding no crack today would turn the verdict."""
    uncracked = (1 - cracked) ** _PANELS
    if not p.age or CRACK_SURVEY.name in survey or judged.headline.meets_target or not uncracked.any():
        return ""
    turns = np.average(judged.shares[:, -1], weights=uncracked) <= judged.headline.allowed
    return "a crack survey; with no cracks, it meets the target" if turns else ""


def evaluate(p: ChlorideParameters, belief: Belief) -> ChlorideAssessment:
    target = float(ndtr(-p.target_beta))
    alone, counts = _unrepaired(p, belief)
    shares, no_plan = alone["unrepaired_failure_age"], p.replace(repair_interval=None, planned_repairs=[])
    unrepaired = PlanResult(
        no_plan, shares, curves.failure_curve(belief, "unrepaired_failure_age", shares, target)
    )
    crossed = curves.crossing_year(unrepaired.curve, target)
    by_rule = int(planning.interval_by_rule(counts, p.repair_share))

    def cheapest() -> PlanResult:
        plan = repairs.cheapest_plan(no_plan, belief, target, crossed)
        return _follow(
            no_plan.replace(planned_repairs=plan, verdict_on=p.verdict_on or "unrepaired"), belief, unrepaired
        )

    if p.repair_interval or p.planned_repairs:
        planned = _follow(p, belief, unrepaired)
        advised = planned if planned.headline.meets_target or p.preset == "paper" else cheapest()
    else:
        planned = advised = (
            _follow(p.replace(repair_interval=by_rule), belief, unrepaired)
            if p.preset == "paper"
            else cheapest()
        )
    judged = planned if p.judges_plan else unrepaired

    initiation = curves.failure_curve(belief, "initiation_age", alone["initiation_age"])
    options = planning.weigh_options(p, belief)
    grid, offers = planning.search(p, options), _offers(p, options, [planned, unrepaired])
    own_loss, interval = p.economy().loss(planned.shares, p.loss_method), p.repair_interval or by_rule
    findings = ChlorideFindings(
        years=planned.curve["year"].values.tolist(),
        p_initiation=initiation,
        p_failure=planned.curve,
        p_failure_unrepaired=unrepaired.curve,
        beta=planned.curve["beta"].values.tolist(),
        target_crossed=curves.crossing_year(planned.curve, target),
        target_crossed_unrepaired=crossed,
        remaining_life=curves.remaining_life(alone["own_life"], p.age),
        repair_interval=interval if interval < planning.LONGEST_INTERVAL else None,
        repair_interval_range=curves.year_interval(alone["own_interval"]),
        repair_years=planned.model.repair_years,
        lcc=planned.lcc,
        lcc_range=Band.of(sum(planned.visible.values()) + own_loss),
        lcc_error=float(standard_error(own_loss)),
        costs=planned.visible | {f"expected_loss_{method}": loss for method, loss in planned.losses.items()},
        currency=p.cost_unit,
        cheapest_interval=min(offers, key=lambda offer: offer.lcc),
        cheapest_meeting_target=min((x for x in offers if x.meets_target), key=lambda x: x.lcc, default=None),
        optima=[
            planning.cheapest_rule(grid, int(life), float(ratio))
            for life in grid["life"]
            for ratio in grid["cost_ratio"]
        ],
        initiation_at_means=design.initiation_at_means(p),
        jsce=design.jsce_check(p, belief),
        by_rule=offers[min(by_rule, len(offers)) - 1],
    )
    by_interval = {"lcc": ("interval", options.costs.mean(axis=0)), "pf": ("interval", options.pf[:, -1])}
    return Assessment(
        model=planned.model,
        belief=belief,
        headline=judged.headline,
        unattended=unrepaired.headline,
        planned=planned.headline,
        cost=planned.lcc,
        findings=findings,
        outcomes=_outcomes(planned.model, belief, judged.shares, options),
        advice=_advice(advised, crossed),
        doubts=_doubts(advised.model, belief.survey),
        to_measure=_crack_hint(p, belief.survey, alone["cracked"], judged),
        details={
            "failure": planned.curve,
            "unrepaired": unrepaired.curve,
            "initiation": initiation,
            "needs_repair": curves.share_curve(alone["time_to_repair"]),
            "intervals": xr.Dataset(by_interval, {"interval": options.intervals}),
            "search": grid,
        },
    )
