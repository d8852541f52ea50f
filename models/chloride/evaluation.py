"""From a belief about a structure to its curves, its repairs, its costs and its remaining life."""

from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter

import numpy as np
import xarray as xr
from scipy.special import ndtr

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.inference.sensitivity.reweighting import standard_error
from kaburi.models.chloride import design, planning, repairs
from kaburi.models.chloride.fates import KEPT, LONGEST_INTERVAL, SPOTS, Fates, Plan
from kaburi.models.chloride.kinds import CRACK_SURVEY, PROFILE
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.common.assessment import curves, phrases
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import Band, Interval
from kaburi.models.common.assessment.results import Advice, Assessment, Doubt, Headline, Later
from kaburi.models.common.assessment.risk import Action, Risk
from kaburi.models.common.data.survey import Survey
from kaburi.reports.formatting import counted

_AGES = ("initiation_age", "time_to_repair", "time_to_crack", "unrepaired_failure_age")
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
    initiation_at_means: Later[float | None]
    jsce: Later[design.JsceCheck]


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


def _follow(p: ChlorideParameters, fates: Fates, unrepaired: PlanResult) -> PlanResult:
    """A plan that the model's own ``g`` does not follow."""
    if not p.repair_years:
        return replace(unrepaired, model=p)
    plan = tuple(p.repair_years)
    shares = curves.shares_of_bins(fates.years_of_failure([plan], KEPT)[0], p.service_life)
    return PlanResult(
        p, shares, curves.failure_curve(fates.belief, partial(fates.failure_age, plan), shares, _allowed(p))
    )


def _allowed(p: ChlorideParameters) -> float:
    return float(ndtr(-p.target_beta))


def _of_ages(p: ChlorideParameters, belief: Belief, fates: Fates, plans: list[Plan], judged: Array) -> Risk:
    return repairs.risk_of(p, plans, fates.years_of_failure(plans, repairs.spots_for(p, belief)), judged)


def _refined(risk: Risk, *results: PlanResult) -> Risk:
    """With the plans that were followed on more spots as they were found there."""
    for result in results:
        p, headline = result.model, result.headline
        if (name := _action(p).name) in risk.actions:
            risk = risk.refined(headline.pf, headline.spread, [risk.actions.index(name)])
    return risk


def _action(p: ChlorideParameters) -> Action:
    name = f"repair every {counted(p.repair_interval, 'year')}" if p.repair_interval else ""
    return repairs.action_of(p, p.repair_years, name)


def _on_offer(p: ChlorideParameters, belief: Belief, fates: Fates, judged: Array) -> Risk:
    """The actions are of the same kind as the plan: intervals, or ages."""
    if p.repair_interval:
        return planning.weigh_options(p, belief).risk(p, judged)
    return _of_ages(p, belief, fates, repairs.menu(p), judged)


def outcomes(p: ChlorideParameters, belief: Belief) -> Risk:
    if p.judges_plan and not (p.repair_interval or p.planned_repairs):
        return evaluate(p, belief).outcomes
    fates = Fates.of(p, belief, [age := "failure_age" if p.judges_plan else "unrepaired_failure_age"])
    return _on_offer(p, belief, fates, fates.within_life(age)[:, -1])


def _cheapest(
    p: ChlorideParameters, belief: Belief, fates: Fates, unrepaired: PlanResult
) -> tuple[PlanResult, bool]:
    """The cheapest plan within the target, or failing that the cheapest of all; and whether it is within."""
    p = unrepaired.model.replace(verdict_on=p.verdict_on or "unrepaired")

    def table(plans: list[Plan]) -> Risk:
        return _refined(_of_ages(p, belief, fates, plans, unrepaired.shares[:, -1]), unrepaired)

    plans = repairs.proposed(p, table, curves.crossing_year(unrepaired.curve, _allowed(p)))
    risk, results = table(plans), dict[int | None, PlanResult]()
    while (best := risk.choose()) not in results:  # more spots may show that the choice is not within
        plan = plans[int(risk.costs.mean(axis=0).argmin()) if best is None else best]
        results[best] = _follow(p.replace(planned_repairs=plan), fates, unrepaired)
        risk = _refined(risk, results[best])
    return results[best], best is not None


def _offers(options: planning.IntervalOptions, risk: Risk, known: list[PlanResult]) -> list[Offer]:
    """Every interval, the last of which means no repair. A plan ``known`` better keeps its figures."""
    lcc = {_action(each.model).name: each.lcc for each in known}
    rows = zip(
        options.intervals.tolist(),
        risk.options,
        risk.costs.mean(axis=0),
        _refined(risk, *known).safe(),
        strict=True,
    )
    return [
        Offer(interval if np.isfinite(action.wait) else None, lcc.get(action.name, float(cost)), bool(safe))
        for interval, action, cost, safe in rows
    ]


def _advice(result: PlanResult, within: bool, crossed: int | None) -> Advice:
    p, advice = result.model, Advice.to(_action(result.model))
    if within:
        return advice
    if p.preset == "paper":  # it repairs by its rule, whatever the target
        return replace(advice, words=advice.words.replace("meets the", "misses the"), meets_target=False)
    if crossed is not None and crossed <= p.age:
        return Advice(
            "None of the repairs suffices, as too much steel may be lost already. Expose bars; strengthen."
        )
    return Advice("None of the plans of repair suffices. Strengthen, or repair with a denser concrete.")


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
    target, stated = _allowed(p), bool(p.repair_interval or p.planned_repairs)
    fates = Fates.of(p, belief, [*_AGES, *["failure_age"] * stated], curves.spots_to_resolve(target, SPOTS))

    def result_of(model: ChlorideParameters, age: str) -> PlanResult:
        shares = fates.within_life(age)
        return PlanResult(model, shares, curves.failure_curve(belief, itemgetter(age), shares, target))

    unrepaired = result_of(p.replace(repair_interval=None, planned_repairs=[]), "unrepaired_failure_age")
    crossed = curves.crossing_year(unrepaired.curve, target)
    by_rule = int(planning.interval_by_rule(fates.calls_for_repair, p.repair_share))
    if stated or p.preset == "paper":
        planned = (
            result_of(p, "failure_age")
            if stated
            else _follow(p.replace(repair_interval=by_rule), fates, unrepaired)
        )
        advised, within = planned, planned.headline.safe
        if not within and p.preset != "paper":
            advised, within = _cheapest(p, belief, fates, unrepaired)
    else:
        planned, within = advised, _ = _cheapest(p, belief, fates, unrepaired)
    judged = planned if p.judges_plan else unrepaired

    initiation = curves.failure_curve(
        belief, itemgetter("initiation_age"), fates.within_life("initiation_age")
    )
    options = planning.weigh_options(p, belief)
    by_interval = options.risk(p, judged.shares[:, -1])
    grid, offers = planning.search(p, options), _offers(options, by_interval, [planned, unrepaired])
    own_loss, interval = p.economy().loss(planned.shares, p.loss_method), p.repair_interval or by_rule
    own_life = curves.year_of_share(fates.shares["unrepaired_failure_age"], fates.spots, target)
    own_interval = curves.year_of_share(fates.shares["time_to_repair"], fates.spots, p.repair_share)
    cracked = fates.shares["time_to_crack"][:, max(round(p.age - p.last_renewal), 1) - 1].astype(float)
    findings = ChlorideFindings(
        years=planned.curve["year"].values.tolist(),
        p_initiation=initiation,
        p_failure=planned.curve,
        p_failure_unrepaired=unrepaired.curve,
        beta=planned.curve["beta"].values.tolist(),
        target_crossed=curves.crossing_year(planned.curve, target),
        target_crossed_unrepaired=crossed,
        remaining_life=curves.remaining_life(own_life, p.age),
        repair_interval=interval if interval < LONGEST_INTERVAL else None,
        repair_interval_range=curves.year_interval(own_interval),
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
        initiation_at_means=Later(lambda: design.initiation_at_means(p)),
        jsce=Later(lambda: design.jsce_check(p, belief)),
        by_rule=offers[min(by_rule, len(offers)) - 1],
    )
    intervals = {"lcc": ("interval", by_interval.costs.mean(axis=0)), "pf": ("interval", options.pf[:, -1])}
    return Assessment(
        model=planned.model,
        belief=belief,
        headline=judged.headline,
        by_year=judged.curve,
        unattended=unrepaired.headline,
        planned=planned.headline,
        cost=planned.lcc,
        findings=findings,
        outcomes=_refined(_on_offer(planned.model, belief, fates, judged.shares[:, -1]), planned, unrepaired),
        advice=_advice(advised, within, crossed),
        doubts=_doubts(advised.model, belief.survey),
        to_measure=_crack_hint(p, belief.survey, cracked, judged),
        details={
            "failure": planned.curve,
            "unrepaired": unrepaired.curve,
            "initiation": initiation,
            "needs_repair": curves.share_curve(fates.within_life("time_to_repair")),
            "intervals": xr.Dataset(intervals, {"interval": options.intervals}),
            "search": grid,
        },
    )
