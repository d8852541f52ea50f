"""From a belief about a structure to its curves, its repairs, its costs and its remaining life."""

from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter

import numpy as np
import xarray as xr
from scipy.special import ndtr

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.inference.sensitivity.reweighting import standard_error
from kaburi.models.chloride import design, planning, repairs, today, treatments
from kaburi.models.chloride.fates import FEW, KEPT, LONGEST_INTERVAL, SPOTS, Fates, Plan
from kaburi.models.chloride.kinds import PROFILE, SECTION_LOSS
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.chloride.procedure import PaperFates
from kaburi.models.chloride.today import Damage
from kaburi.models.common.assessment import curves, phrases
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import Band, Interval
from kaburi.models.common.assessment.results import OPTIONAL, Advice, Assessment, Doubt, Headline, Later
from kaburi.models.common.assessment.risk import Action, Risk
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.treatments.search import FAILED_SPOTS, Choice, Goal, Option, choose_for_surface
from kaburi.reports.formatting import counted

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
    p_failure_counted: xr.Dataset  # the same, unless the paper's fit is chosen
    p_failure_unrepaired: xr.Dataset
    today: dict[str, float]
    damage_limit_reached: int | None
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
    lcc_defaults: list[str]  # the prices in it that nobody stated. Only the paper preset ranks plans by them
    costs: dict[str, float]
    currency: str
    cheapest_interval: Offer
    cheapest_meeting_target: Offer | None
    optima: list[planning.Rule]
    by_rule: Offer
    initiation_at_means: Later[float | None]
    jsce: Later[design.JsceCheck]
    treatments: dict[str, Option] | None = field(default=None, metadata=OPTIONAL)
    untreated: Option | None = field(default=None, metadata=OPTIONAL)
    best_treatment: Option | None = None


type ChlorideAssessment = Assessment[ChlorideParameters, ChlorideFindings]


@dataclass(frozen=True, eq=False)
class PlanResult:
    """What follows from one plan of repairs."""

    model: ChlorideParameters
    shares: Array  # (draw, year): failed spots
    curve: xr.Dataset
    counted: xr.Dataset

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
        measure = f"{_failure(p)} by age {p.service_life}, {condition}"
        return Headline.of(measure, self.curve.isel(year=-1), p.target_beta)


def _failure(p: ChlorideParameters) -> str:
    return f"a bar losing {p.failure_loss * 100:g}% of its section"


def _allowed(p: ChlorideParameters) -> float:
    return float(ndtr(-p.target_beta))


def _fates(p: ChlorideParameters, belief: Belief) -> Fates:
    spots = curves.spots_to_resolve(_allowed(p), SPOTS)
    return belief.once(("fates", spots), lambda: (PaperFates if p.follows_paper else Fates)(p, belief, spots))


def _shares(p: ChlorideParameters, fates: Fates) -> Array:
    """Each draw's spots that have failed by year, under the plan that ``p`` states."""
    if not (p.repair_years or (p.follows_paper and p.past_repairs)):
        return fates.within_life("unrepaired_failure_age")
    (years,) = fates.years_of_failure([tuple(p.repair_years)], min(KEPT, fates.spots))
    return curves.shares_of_bins(years, p.service_life)


def _as_fitted(shares: Array, fit: xr.Dataset | None) -> Array:
    """The draws keep their parts in the Pf."""
    mean = shares.mean(axis=0)
    return (
        shares if fit is None else np.where(mean > 0, shares / np.maximum(mean, 1e-300), 1) * fit["pf"].values
    )


def _follow(p: ChlorideParameters, fates: Fates) -> PlanResult:
    plan, shares = tuple(p.repair_years), _shares(p, fates)
    # The rare-event engine works on the PyMC model, in which a spot stays the same.
    target = None if p.after_repair == "fresh" and (plan or p.past_repairs) else _allowed(p)
    counted = fates.belief.once(
        ("curve", plan, target, fates.spots),
        lambda: curves.failure_curve(fates.belief, partial(fates.failure_age, plan), shares, target),
    )
    fit = fates.fitted(plan)
    shares = _as_fitted(shares, fit)
    return PlanResult(
        p, shares, counted if fit is None else curves.share_curve(shares.clip(0, 1)).assign(fit), counted
    )


def _of_ages(p: ChlorideParameters, fates: Fates, plans: list[Plan], judged: Array) -> Risk:
    return repairs.risk_of(
        p, fates, plans, fates.years_of_failure(plans, repairs.spots_for(p, fates.belief)), judged
    )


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


def _on_offer(p: ChlorideParameters, fates: Fates, judged: Array) -> Risk:
    """The actions are of the same kind as the plan: intervals, or ages."""
    if p.repair_interval:
        return planning.weigh_options(p, fates).risk(p, fates, judged)
    return _of_ages(p, fates, repairs.menu(p), judged)


def _without_plan(p: ChlorideParameters) -> ChlorideParameters:
    return p.replace(repair_interval=None, planned_repairs=[]) if p.repair_years else p


def _treated(
    p: ChlorideParameters, fates: Fates, unrepaired: PlanResult, judged: Array, fine: bool = True
) -> Choice:
    belief, economy = fates.belief, p.stated_economy()
    goal = Goal(
        nothing=repairs.action_of(p, ()),
        headline=unrepaired.headline,
        judged=judged,
        loss=economy.loss_by_year_of_failure(p.loss_method),
        cost_unit=p.currency if p.stated("currency") else "the costs’ unit",
        rate=economy.rate,
        last_age=repairs.window_of(p)[-1],
        allowed_damage=p.allowed_damage,
        damage_years=Damage.of(p, fates, belief.survey).years,
    )
    surface = partial(treatments.ChlorideSurface, treatments.Physics(p))
    return choose_for_surface(p, belief, goal, treatments.NAMES, surface, fine)


def outcomes(p: ChlorideParameters, belief: Belief) -> Risk:
    if p.judges_plan and not (p.repair_interval or p.planned_repairs):
        return evaluate(p, belief).outcomes
    plan = p if p.judges_plan else _without_plan(p)
    fates = None
    if not p.follows_paper and repairs.spots_for(p, belief) == FEW:
        fates = belief.once(("fates", FEW), lambda: Fates(p, belief, FEW))
    # Where many spots fail, the scatter between draws is nearly all of the error, and a few spots will do.
    if not fates or _shares(plan, fates)[:, -1].sum() * FEW < FAILED_SPOTS:
        fates = _fates(p, belief)
    judged = _as_fitted(_shares(plan, fates), fates.fitted(tuple(plan.repair_years)))[:, -1]
    if p.treatments:
        return _treated(p, fates, _follow(_without_plan(p), fates), judged, fine=False).risk
    return _on_offer(p, fates, judged)


def _cheapest(p: ChlorideParameters, fates: Fates, unrepaired: PlanResult) -> tuple[PlanResult, bool]:
    """The cheapest plan within the target, or failing that the cheapest of all; and whether it is within."""
    p = p.replace(repair_interval=None, planned_repairs=[], verdict_on=p.verdict_on or "unrepaired")

    def table(plans: list[Plan]) -> Risk:
        return _refined(_of_ages(p, fates, plans, unrepaired.shares[:, -1]), unrepaired)

    def corrected(plans: list[Plan]) -> Risk:
        """Plans that are alike err alike on the same few spots, so one that is known better corrects all."""
        risk = table(plans)
        if not (first and rough and not fine.bounded):
            return risk
        return _refined(risk.refined(risk.mean()[0] * fine.pf / rough, fine.cov), unrepaired)

    first = (spaced := repairs.PlanSearch(p, table)).evenly(
        curves.crossing_year(unrepaired.curve, _allowed(p))
    )
    fine, rough = _follow(p.replace(planned_repairs=first), fates).headline, table([first]).risks.mean()
    (moved := repairs.PlanSearch(p, corrected)).around(list(spaced.tried))
    plans = list(moved.tried)
    risk, results = corrected(plans), dict[int | None, PlanResult]()
    while (best := risk.choose()) not in results:  # more spots may show that the choice is not within
        plan = plans[int(risk.costs.mean(axis=0).argmin()) if best is None else best]
        results[best] = _follow(p.replace(planned_repairs=plan), fates)
        risk = _refined(risk, results[best])
    return results[best], best is not None


def _offers(
    p: ChlorideParameters, options: planning.IntervalOptions, risk: Risk, known: list[PlanResult]
) -> list[Offer]:
    """Every interval, the last of which means no repair. A plan ``known`` better keeps its figures."""
    better = {_action(each.model).name: each.lcc for each in known}
    costs = planning.visible_costs(p, p.service_life) + p.economy().loss(options.pf, p.loss_method)
    rows = zip(options.intervals.tolist(), risk.options, costs, _refined(risk, *known).safe(), strict=True)
    return [
        Offer(
            interval if np.isfinite(action.wait) else None, better.get(action.name, float(cost)), bool(safe)
        )
        for interval, action, cost, safe in rows
    ]


def _advice(result: PlanResult, within: bool) -> Advice:
    advice = Advice.to(_action(result.model))
    if within:
        return advice
    if result.model.preset == "paper":  # it repairs by its rule, whatever the target
        return replace(advice, words=advice.words.replace("meets the", "misses the"), meets_target=False)
    return Advice("None of the plans of repair suffices. Strengthen, or repair with a denser concrete.")


def _in_view_of_today(advice: Advice, now: Headline, damage: Damage, survey: Survey) -> Advice:
    if not advice.name and not now.meets_target:
        lost, check = (
            ("is", "Check the member’s strength")
            if SECTION_LOSS.name in survey
            else ("may be", "Expose bars to see")
        )
        return Advice(
            f"None of the repairs suffices, as too much steel {lost} lost already. "
            f"{check}; strengthen or replace it."
        )
    if damage.seen and not damage.exceeded and advice.does_nothing:
        words = (
            "patch the cracks that were found, and survey again in five years. "
            f"No larger repair is due by age {damage.p.service_life}."
        )
        return replace(advice, words=words)
    return advice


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


def _crack_hint(p: ChlorideParameters, cracked: Array, judged: PlanResult) -> str:
    """Where finding no crack today would turn the verdict."""
    uncracked = (1 - cracked) ** _PANELS
    if not p.age or judged.headline.meets_target or not uncracked.any():
        return ""
    turns = np.average(judged.shares[:, -1], weights=uncracked) <= judged.headline.allowed
    return "a crack survey; with no cracks, it meets the target" if turns else ""


def evaluate(p: ChlorideParameters, belief: Belief) -> ChlorideAssessment:
    target, fates = _allowed(p), _fates(p, belief)
    unrepaired, damage = _follow(_without_plan(p), fates), Damage.of(p, fates, belief.survey)
    crossed = curves.crossing_year(unrepaired.curve, target)
    fitted_rule = fates.intervals_by_rule([p.allowed_crack_width], [p.repair_share])
    by_rule = int(
        planning.interval_by_rule(fates.calls_for_repair, p.repair_share)
        if fitted_rule is None
        else fitted_rule[0, 0]
    )
    if p.repair_interval or p.planned_repairs:
        planned = _follow(p, fates)
    else:
        planned = _follow(p.replace(repair_interval=by_rule), fates) if p.preset == "paper" else unrepaired
    advised, within = (
        planned,
        planned.headline.safe and bool(damage.permits([tuple(planned.model.repair_years)])[0]),
    )
    if p.preset != "paper" and not p.treatments and (planned is unrepaired or not within):
        advised, within = _cheapest(p, fates, unrepaired)
        planned = advised if planned is unrepaired else planned
    judged = planned if p.judges_plan else unrepaired
    choice = _treated(p, fates, unrepaired, judged.shares[:, -1]) if p.treatments else None

    initiation = curves.failure_curve(
        belief, itemgetter("initiation_age"), fates.within_life("initiation_age")
    )
    options = planning.weigh_options(p, fates)
    offers = _offers(p, options, options.risk(p, fates, judged.shares[:, -1]), [planned, unrepaired])
    grid, shares_today = planning.search(p, options), today.summary(fates, p.age)
    own_loss, interval = p.economy().loss(planned.shares, p.loss_method), p.repair_interval or by_rule
    own_life = curves.year_of_share(fates.shares["unrepaired_failure_age"], fates.spots, target)
    own_interval = curves.year_of_share(fates.shares["time_to_repair"], fates.spots, p.repair_share)
    now = Headline.of(
        f"{_failure(p)} already", unrepaired.counted.isel(year=max(p.age, 1) - 1), p.target_beta
    )
    findings = ChlorideFindings(
        years=planned.curve["year"].values.tolist(),
        p_initiation=initiation,
        p_failure=planned.curve,
        p_failure_counted=planned.counted,
        p_failure_unrepaired=unrepaired.curve,
        today=shares_today,
        damage_limit_reached=damage.reached,
        treatments=choice.options if choice else None,
        untreated=choice.nothing if choice else None,
        best_treatment=choice.best if choice else None,
        beta=planned.curve["beta"].values.tolist(),
        target_crossed=curves.crossing_year(planned.curve, target),
        target_crossed_unrepaired=crossed,
        remaining_life=curves.remaining_life(own_life, p.age),
        repair_interval=interval if interval < LONGEST_INTERVAL else None,
        repair_interval_range=curves.year_interval(own_interval),
        repair_years=planned.model.repair_years,
        lcc=planned.lcc,
        lcc_range=Band.of(sum(planned.visible.values()) + own_loss),
        lcc_defaults=p.default_prices,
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
    intervals = {"lcc": ("interval", [offer.lcc for offer in offers]), "pf": ("interval", options.pf[:, -1])}
    return Assessment(
        model=planned.model.replace(sequences=choice.held) if choice else planned.model,
        belief=belief,
        headline=judged.headline,
        by_year=judged.curve,
        unattended=unrepaired.headline,
        planned=(choice and choice.planned) or planned.headline,
        cost=planned.lcc,
        price=choice.price
        if choice
        else advised.visible["repair"]
        if p.stated("repair_cost") and within
        else None,
        findings=findings,
        outcomes=choice.risk
        if choice
        else _refined(_on_offer(planned.model, fates, judged.shares[:, -1]), planned, unrepaired),
        advice=_in_view_of_today(
            choice.advice if choice else _advice(advised, within), now, damage, belief.survey
        ),
        currency=p.currency if p.stated("currency") else "",
        today=today.in_words(p, shares_today) + damage.outlook,
        today_calculated=True,
        today_range=today.range_in_words(shares_today, failed=not now.meets_target),
        now=now if p.age else None,
        breaches=damage.breaches(tuple(judged.model.repair_years)),
        unchecked=("the member’s strength",),
        doubts=_doubts(advised.model, belief.survey) + damage.doubts,
        to_measure="" if damage.surveyed else _crack_hint(p, fates.today[1], judged),
        details={
            "failure": planned.curve,
            "unrepaired": unrepaired.curve,
            "initiation": initiation,
            "needs_repair": curves.share_curve(fates.within_life("time_to_repair")),
            "intervals": xr.Dataset(intervals, {"interval": options.intervals}),
            "search": grid,
        },
    )
