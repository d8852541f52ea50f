"""From a belief about a girder to its Pf by year, and to when it should be treated."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from kaburi.inference.sensitivity.outcomes import Array, Draws
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.results import NONE_SUFFICES, Assessment, Later
from kaburi.models.common.assessment.risk import Risk
from kaburi.models.common.clock.courses import Arrested
from kaburi.models.common.clock.forecast import ByYear, Intervention, Prognosis, forecast
from kaburi.models.common.clock.lives import Clock, Lives, Remedy
from kaburi.models.common.clock.outcomes import outcomes_in_time
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.loads.proof import ProofLoad
from kaburi.models.common.loads.rating import Loading, Rating
from kaburi.models.girder import decision, evaluation
from kaburi.models.girder.clock.graph import PROOF_ERRORS
from kaburi.models.girder.clock.parameters import GirderInTime
from kaburi.models.girder.graph import SCENARIOS
from kaburi.models.girder.observations import grout_of

LEAVE, REGROUT, ARREST, STRENGTHEN = decision.ACTIONS
RESTRICT = "restrict the load"
PRICES = ("regrout_cost", "arrest_cost", "restriction_cost", "strengthen_cost")
_OUTPUTS = ("bonded_by_age", "resistance_by_age", "dead_load", "level", "broken", "broken_today")
_FINE_BATCHES = 4


@dataclass(frozen=True)
class Outlook:
    """A scenario that starts now, over the period that is judged."""

    beta: float
    p_failure: float
    cov: float
    bounded: bool
    meets_target: bool
    beta_cornell: float  # of next year's margin


@dataclass(frozen=True)
class GirderPrognosis:
    by_year: ByYear
    plans: list[Intervention]
    scenarios: dict[str, Outlook]
    sections: dict[str, float]  # by position, each one's share of the failures
    cables: dict[str, evaluation.Cable]  # at the end of the service life
    rating: Later[Rating]
    proof_load: Later[ProofLoad | None]
    best_action: str
    currency: str


def _left(values: Draws) -> Array:
    return (values["resistance_by_age"] - values["dead_load"][:, None])[None]


def clock_of(p: GirderInTime, survey: Survey | None = None) -> Clock:
    assert p.annual_live_moment is not None
    added = p.strengthening or p.annual_live_moment.mean

    def bonded(values: Draws) -> Array:
        return (values["bonded_by_age"].min(axis=2) - values["dead_load"][:, None])[None]

    def restricted(values: Draws) -> Array:
        return _left(values) / p.restricted_load

    regrout, arrest, restrict, strengthen = map(p.price, PRICES)
    grouted = p.regrouted or bool(grout_of(p, survey or {}).full.all())
    regrout, first = (0, "") if grouted else (regrout, "regrout and ")
    prices, unit = [regrout, regrout + arrest, restrict, regrout + strengthen], p.currency
    if unpriced := set(PRICES) & set(p.unpriced):  # the actions are listed from least to most work
        prices, unit = [1, 2, 3, 4], "steps of work"
    actions = (
        Remedy(REGROUT, "regrout", prices[0], bonded),
        Remedy(
            ARREST, f"{first}add an inhibitor", prices[1], bonded, partial(Arrested, chance=p.arrest_success)
        ),
        Remedy(RESTRICT, f"restrict the load to {p.restricted_load:.0%}", prices[2], restricted),
        Remedy(STRENGTHEN, f"{first}strengthen by {added:,.0f} kN·m", prices[3], lambda x: bonded(x) + added),
    )
    done = {REGROUT: grouted, ARREST: p.inhibited_at is not None}
    place = f"any of {len(p.places)} sections" if p.other_sections else evaluation.section_named(p)
    return Clock(
        p,
        measure=f"bending failure of {place} {p.period_judged}",
        loadings={"bending": Loading(p.nominal_moments()[0] * p.dead_load_factor.mean, p.annual_live_moment)},
        outputs=_OUTPUTS,
        place="cable",
        capacity=_left,
        leave=LEAVE,
        actions=tuple(action for action in actions if not done.get(action.name)),
        failure_cost=0 if unpriced else p.failure_cost * p.stated("failure_cost"),
        cost_unit=unit,
        steps=tuple(age for age in (p.regrouted_at, p.inhibited_at) if age is not None),
        inspect_first=bool(evaluation.unmeasured(p, survey or {})),
    )


def outcomes(p: GirderInTime, belief: Belief, *, fine: bool = False) -> Risk:
    return outcomes_in_time(clock_of(p, belief.survey), belief, _FINE_BATCHES if fine else 1)


def _scenarios(p: GirderInTime, clock: Clock, found: Prognosis) -> dict[str, Outlook]:
    lives, (load, load_sd), scenarios = found.lives, clock.loadings["bending"].live.moments(), {}
    headline, margin = found.headline, _left(lives.values)[0, :, p.age]
    for name, wanted in zip(SCENARIOS, (LEAVE, REGROUT, ARREST), strict=True):
        for action in (action for action in clock.actions if action.name == wanted):  # unless it is done
            headline, margin = found.if_now[wanted], action.capacity(lives.values)[0, :, p.age]
        mean = np.average(margin, weights=lives.weight)
        sd = np.sqrt(np.average((margin - mean) ** 2, weights=lives.weight) + load_sd**2)
        scenarios[name] = Outlook(
            *(headline.beta, headline.pf, headline.cov, headline.bounded, headline.meets_target),
            beta_cornell=float((mean - load) / max(sd, 1e-9)),
        )
    return scenarios


def _sections(p: GirderInTime, lives: Lives) -> dict[str, float]:
    weakest = lives.values["bonded_by_age"][:, p.age :].argmin(axis=2)
    fails = np.bincount(
        weakest.ravel(), (lives.weight[:, None] * lives.left.fails + 1e-300).ravel(), len(p.places)
    )
    return {
        f"{x.section_position:g}": share
        for x, share in zip(p.places, (fails / fails.sum()).tolist(), strict=True)
    }


def _cautions(p: GirderInTime) -> tuple[str, ...]:
    found = []
    if not p.other_sections:
        found.append("Only one section is judged. If another may be weaker, add it to other_sections.")
    if (p.stated_levels <= 0).any():
        found.append("A sound cable is taken to stay sound. Count one that lies in a void as level I.")
    return tuple(found)


def evaluate(p: GirderInTime, belief: Belief) -> Assessment:
    found = forecast(clock := clock_of(p, belief.survey), belief)
    values, share = found.lives.values, found.lives.weight / found.lives.weight.sum()
    today, at_last = (
        evaluation.cable_chances(p, values["level"] * p.counts + values[name], share)
        for name in ("broken_today", "broken")
    )
    error, dearest = PROOF_ERRORS[""], evaluation.dearest_repair(p)
    findings = GirderPrognosis(
        by_year=found.by_year,
        plans=found.plans,
        scenarios=_scenarios(p, clock, found),
        sections=_sections(p, found.lives),
        cables=evaluation.cables_found(at_last),
        rating=Later(lambda: found.margins.rating(p, found.headline.allowed)),
        proof_load=Later(lambda: found.margins.proof_load(p, found.headline, error, found.outcomes, dearest)),
        best_action=found.advice.name or NONE_SUFFICES,
        currency=p.currency,
    )
    assessment = Assessment(
        model=p,
        belief=belief,
        headline=found.headline,
        findings=findings,
        outcomes=found.outcomes,
        advice=found.advice,
        details={"cables": at_last, "cables_today": today, "by_plan": found.by_plan},
        by_year=found.judged,
        rough_draws=True,
        doubts=found.doubts,
        warnings=(*found.warnings, *_cautions(p)),
    )
    return evaluation.with_limits(assessment)
