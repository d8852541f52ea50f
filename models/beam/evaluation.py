"""From a belief about a beam to its Pf, its sensitivity factors and the cost of each action."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from kaburi.inference import ConvergenceWarning
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.beam.factors import sensitivity_factors
from kaburi.models.beam.parameters import BeamParameters
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import BAND
from kaburi.models.common.assessment.results import (
    MEETS,
    NONE_SUFFICES,
    Advice,
    Assessment,
    Doubt,
    Headline,
)
from kaburi.models.common.assessment.risk import Action, Risk
from kaburi.models.common.clock.lives import exceedance

ACTIONS = ("leave as it is", "restrict the load", "strengthen")
COST_UNIT = "new beams"
MEASURES = {
    "moment": "bending failure of the section in {period}",
    "ductility": "the section running out of ductility in {period}",
}
_NEGLIGIBLE = 1e-3  # of the target Pf: below it, a bound will do
_OF_CORROSION = {"moment": "corrosion_scatter", "ductility": "bar_elongation"}
AREA_ONLY = Doubt(
    'Real corroded beams lose more than bar area, which is all that this preset takes. Use "field".', MEETS
)
_BRITTLE = 0.05
_ALL_FAILED = "Every simulated beam failed, so β is even lower than stated. Check the loads and their units."

type ByVariable = dict[str, dict[str, dict[str, float]]]  # by point, quantity and variable


@dataclass(frozen=True)
class BeamFindings:
    p_failure: float
    p_failure_lower: float
    p_failure_upper: float
    beta: float
    beta_cornell: float
    target_beta: float
    steel_ratio: float
    p_unyielded: float
    alpha: ByVariable
    design_value: ByVariable
    partial_factor: ByVariable
    performance: dict[str, dict[str, dict[str, float]]]
    costs: dict[str, float]
    best_action: str


type BeamAssessment = Assessment[BeamParameters, BeamFindings]


def _risks(p: BeamParameters, belief: Belief) -> Array:
    """(draw, action). A draw fixes the capacity, so only the demand is left to integrate."""
    capacity, dead = belief.values(["capacity_and_dead_load"])["capacity_and_dead_load"].T
    room = [capacity - dead, (capacity - dead) / p.restricted_load, p.strengthening * capacity - dead]
    return exceedance(p.demand, np.column_stack(room))


def outcomes(p: BeamParameters, belief: Belief) -> Risk:
    pf, (leave, restrict, strengthen) = _risks(p, belief), ACTIONS
    actions = (
        Action.nothing(leave, "leave it as it is."),
        Action.work(restrict, f"restrict the load to {p.restricted_load:.0%} now"),
        Action.work(strengthen, f"strengthen it by {p.strengthening - 1:.0%} now"),
    )
    return Risk.of(
        actions,
        pf=pf[:, 0],
        risks=pf,
        costs=np.array([0.0, p.restriction_cost, p.strengthening_cost]) + p.failure_cost * pf,
        cost_unit=COST_UNIT,
        floor=1 / belief.count if p.demand.fixed or np.isfinite(p.demand.upper) else 1e-300,
        allowed=float(ndtr(-abs(p.target_beta))),
    )


def estimate_of(p: BeamParameters, belief: Belief, name: str) -> xr.Dataset:
    least = _NEGLIGIBLE * float(ndtr(-abs(p.target_beta)))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the assessment says it
        return belief.once((name, least), lambda: belief.reliability(name, min_pf=least))


def _refined(p: BeamParameters, belief: Belief, headline: Headline) -> Risk:
    """The draws alone would miss a far tail, so each action that may be advised goes to the engine."""
    risk = outcomes(p, belief).refined(headline.pf, headline.spread, [0])
    if risk.choose() != 0:
        for action, name in enumerate(("g_restricted", "g_strengthened"), 1):
            own = Headline.of("", estimate_of(p, belief, name), headline.target_beta)
            risk = risk.refined(own.pf, own.spread, [action])
    return risk


def _doubts(p: BeamParameters) -> tuple[Doubt, ...]:
    if p.corroded and p.preset == "paper" and not p.stated(_OF_CORROSION[p.failure]):
        return (AREA_ONLY,)
    return ()


def _nested(values: xr.DataArray) -> Any:
    if not values.ndim:
        return values.item()
    return {str(label): _nested(values[i]) for i, label in enumerate(values[values.dims[0]].values)}


def _cornell(p: BeamParameters, belief: Belief) -> float:
    capacity, dead = belief.values(["capacity_and_dead_load"])["capacity_and_dead_load"].T
    mean, sd = p.demand.moments()
    return float((np.mean(capacity - dead) - mean) / np.hypot(np.std(capacity - dead), sd))


def assessment_of(
    p: BeamParameters,
    belief: Belief,
    headline: Headline,
    found: Risk,
    advice: Advice,
    costs: dict[str, float],
) -> BeamAssessment:
    """With all that the section itself gives, which is the same with or without a clock."""
    factors = sensitivity_factors(p, [p.target_beta], belief).isel(beta=0)
    unyielded = float(belief.values(["unyielded"])["unyielded"].mean())
    lower, upper = np.quantile(found.pf, BAND)
    findings = BeamFindings(
        p_failure=headline.pf,
        p_failure_lower=float(lower),
        p_failure_upper=float(upper),
        beta=headline.beta,
        beta_cornell=_cornell(p, belief),
        target_beta=p.target_beta,
        steel_ratio=factors.attrs["steel_ratio"],
        p_unyielded=unyielded,
        **{name: _nested(factors[name]) for name in ("alpha", "design_value", "partial_factor")},
        performance={"median": _nested(factors["median"]), "design": _nested(factors["value"])},
        costs=costs,
        best_action=advice.name or NONE_SUFFICES,
    )
    lost = factors["converged"].to_series().loc[lambda converged: ~converged].index
    cautions = [
        f"The search for α of the {quantity} at {point} did not converge. No Pf rests on it."
        for point, quantity in lost
    ]
    if p.corroded and p.failure == "ductility" and p.bar_elongation and not p.stated("embrittlement"):
        cautions.append("The corroded bars’ loss of elongation is assumed. Test some, and set embrittlement.")
    if unyielded > _BRITTLE:
        cautions.append(
            f"In {unyielded:.0%} of the {belief.name}’s draws the moment peaks before the steel yields: "
            "failure would be brittle, and Y is taken at M."
        )
    return Assessment(
        model=p,
        headline=headline,
        belief=belief,
        findings=findings,
        outcomes=found,
        advice=advice,
        doubts=_doubts(p),
        details={"factors": factors},
        warnings=tuple(cautions),
    )


def evaluate(p: BeamParameters, belief: Belief) -> BeamAssessment:
    target = abs(p.target_beta)
    estimate = estimate_of(p, belief, "g")
    measure = MEASURES[p.failure].format(period=p.period_assessed)
    headline = Headline.of(measure, estimate, target)
    if hopeless := headline.pf == 1:
        headline = replace(headline, pf=float(estimate["pf_lower"]))
    found = _refined(p, belief, headline)
    costs = found.costs.mean(axis=0)
    advice = found.advice(
        "None of these actions suffices: neither a load limit nor strengthening. Prop it; replace it."
    )
    whole = assessment_of(p, belief, headline, found, advice, dict(zip(ACTIONS, costs.tolist(), strict=True)))
    cautions, problems = list(whole.warnings), list(whole.problems)
    if not estimate["converged"]:
        # A Pf that is rough, yet far from the target, still settles the verdict.
        settled = not float(estimate["pf_lower"]) <= ndtr(-target) <= float(estimate["pf_upper"])
        (cautions if settled else problems).extend(estimate.attrs["warnings"].splitlines())
    if hopeless:
        cautions.append(_ALL_FAILED)
    return replace(whole, warnings=tuple(cautions), problems=tuple(problems))
