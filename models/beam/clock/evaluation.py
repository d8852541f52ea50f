"""From a belief to a beam's Pf by year, and to when it should be restricted, strengthened or repaired."""

from dataclasses import dataclass, field, replace

import numpy as np

from kaburi.inference.sensitivity.outcomes import Array, Draws
from kaburi.models.beam import evaluation
from kaburi.models.beam.clock import treatments
from kaburi.models.beam.clock.graph import AFTER_REPAIR, BY_AGE, DEAD
from kaburi.models.beam.clock.parameters import ClockParameters
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.results import MEETS, OPTIONAL, Assessment, Doubt
from kaburi.models.common.assessment.risk import Risk
from kaburi.models.common.clock.courses import Renewed
from kaburi.models.common.clock.forecast import ByYear, Intervention, Prognosis, forecast
from kaburi.models.common.clock.lives import Clock, Remedy
from kaburi.models.common.clock.outcomes import outcomes_in_time
from kaburi.models.common.treatments.search import Option

LEAVE, RESTRICT, STRENGTHEN = evaluation.ACTIONS
REPAIR = "repair"
_FINE_BATCHES = 8


@dataclass(frozen=True)
class ClockFindings(evaluation.BeamFindings):
    by_year: ByYear
    plans: list[Intervention]
    governs: list[str]  # the likelier mode, in each year
    treatments: dict[str, Option] | None = field(default=None, metadata=OPTIONAL)
    untreated: Option | None = field(default=None, metadata=OPTIONAL)
    best_treatment: Option | None = field(default=None, metadata=OPTIONAL)


def clock_of(p: ClockParameters, belief: Belief) -> Clock:
    def spare(values: Draws, names: dict[str, str] = BY_AGE, factor: float = 1.0) -> Array:
        return np.array([factor * values[names[mode]] - values[DEAD[mode]][:, None] for mode in p.modes])

    actions = (
        Remedy(
            RESTRICT,
            f"restrict the load to {p.restricted_load:.0%}",
            p.restriction_cost,
            lambda values: spare(values) / p.restricted_load,
        ),
        Remedy(
            STRENGTHEN,
            evaluation.strengthening_words(p),
            p.strengthening_cost,
            lambda values: spare(values, factor=p.strengthening),
        ),
        Remedy(
            REPAIR,
            "renew the cover and lost steel",
            p.repair_cost,
            lambda values: spare(values, AFTER_REPAIR),
            Renewed,
        ),
    )
    return Clock(
        p,
        measure=f"bending failure {p.period_judged}",
        loadings=p.loadings,
        outputs=tuple(names[mode] for names in (BY_AGE, AFTER_REPAIR, DEAD) for mode in p.modes),
        place="place",
        capacity=spare,
        leave=LEAVE,
        actions=actions if p.attack else actions[:2],
        failure_cost=p.failure_cost * p.stated("failure_cost"),
        cost_unit=evaluation.COST_UNIT,
        kept=treatments.kept_names(p, belief.model) if p.treatments else (),
    )


def outcomes(p: ClockParameters, belief: Belief, *, fine: bool = False) -> Risk:
    found = outcomes_in_time(clock := clock_of(p, belief), belief, _FINE_BATCHES if fine else 1)
    return treatments.treated(p, clock, belief, found.pf).risk if p.treatments else found


def _doubts(p: ClockParameters, belief: Belief, found: Prognosis) -> list[Doubt]:
    doubts, headline = list(found.doubts), found.headline
    oldest = max((table.values("age", 0).max() for table in belief.survey.values()), default=0)
    if oldest >= p.age + 1:
        doubts.append(Doubt(f"The data reach age {oldest:g}, but age is {p.age}. Set age.", blind=True))
    if p.corroded or p.links_corroded:
        text = "The steel has corroded, yet nothing corrodes it further. Give chloride or carbonation."
        doubts.append(Doubt(text, MEETS))
    if p.attack and p.preset == "paper" and not p.stated("corrosion_scatter"):
        doubts.append(evaluation.AREA_ONLY)
    if belief.updated and headline.meets_target:  # the engine searches the posterior's tails in its own way
        own, cov = found.next_year
        missed = float(evaluation.estimate_of(p, belief, "g")["pf_lower"]) - own * (1 + 2 * cov)
        if headline.pf + missed * p.window > headline.allowed:
            text = (
                "The posterior’s draws miss a far tail that could turn the verdict. Raise draws under "
                "[sampler]."
            )
            doubts.append(Doubt(text, MEETS))
    return doubts


def _with_treatments(whole: Assessment, clock: Clock, found: Prognosis) -> Assessment:
    """Their prices are in money and the other actions' in new beams, so those are only the last resort."""
    p = whole.model
    choice = treatments.treated(p, clock, whole.belief, found.outcomes.pf, found.headline, found.margins)
    advice = choice.advice
    if not choice.best:
        advice = replace(found.advice, words=f"{found.advice.words} None of the treatments suffices.")
    findings = replace(
        whole.findings,
        treatments=choice.options,
        untreated=choice.nothing,
        best_treatment=choice.best,
        best_action=advice.name or whole.findings.best_action,
    )
    return replace(
        whole,
        model=p.replace(sequences=choice.held),
        findings=findings,
        outcomes=choice.risk,
        advice=advice,
        planned=choice.planned,
        price=choice.price,
    )


def evaluate(p: ClockParameters, belief: Belief) -> Assessment:
    found = forecast(clock := clock_of(p, belief), belief)
    costs = {plan.action: plan.cost for plan in found.plans}
    whole = evaluation.assessment_of(
        p, belief, found.headline, found.outcomes, found.advice, costs, lambda: found.margins
    )
    annual = [x.p_annual or found.by_year.p_annual for x in whole.findings.modes.values()]
    governs = [p.modes[mode] for mode in np.argmax(annual, axis=0)]
    whole = replace(
        whole,
        findings=ClockFindings(
            **vars(whole.findings), by_year=found.by_year, plans=found.plans, governs=governs
        ),
        details=whole.details | {"by_plan": found.by_plan},
        by_year=found.judged,
        rough_draws=True,
        doubts=tuple(dict.fromkeys((*whole.doubts, *_doubts(p, belief, found)))),
        warnings=(*whole.warnings, *found.warnings),
    )
    return _with_treatments(whole, clock, found) if p.treatments else whole
