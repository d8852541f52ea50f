"""From a belief about a beam to its Pf, its sensitivity factors and the cost of each action."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from kaburi.inference import ConvergenceWarning
from kaburi.inference.sensitivity.outcomes import Array, Draws
from kaburi.models.beam.factors import sensitivity_factors
from kaburi.models.beam.loading import LoadedBeam
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import BAND
from kaburi.models.common.assessment.results import (
    MEETS,
    MISSES,
    NONE_SUFFICES,
    Advice,
    Assessment,
    Doubt,
    Headline,
    Later,
)
from kaburi.models.common.assessment.risk import Action, Risk
from kaburi.models.common.clock.curve import GROUPS
from kaburi.models.common.clock.lives import any_exceeds, at_the_rating, exceedance, is_bounded, weakest
from kaburi.models.common.clock.margins import FailureMode, Margins
from kaburi.models.common.loads.proof import ProofLoad
from kaburi.models.common.loads.rating import Rating, last_resort, rating_factor

ACTIONS = ("leave as it is", "restrict the load", "strengthen")
COST_UNIT = "new beams"
MEASURES = {
    "moment": "bending failure in {period}",
    "ductility": "the section running out of ductility in {period}",
}
_NEGLIGIBLE = 1e-3  # of the target Pf: below it, a bound will do
_OF_CORROSION = {"moment": "corrosion_scatter", "ductility": "bar_elongation"}
AREA_ONLY = Doubt(
    'Real corroded beams lose more than bar area, which is all that this preset takes. Use "field".', MEETS
)
_BRITTLE = 0.05
_BOND_AT_RISK = 0.02  # of loss: beyond it, tested beams without links fell to under half their strength
_ROUNDS, _POINTS = 5, 4096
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
    modes: dict[str, FailureMode]
    rating: Later[Rating | None]
    proof_load: Later[ProofLoad | None]
    costs: dict[str, float]
    best_action: str


type BeamAssessment = Assessment[LoadedBeam, BeamFindings]


def capacity_and_dead(values: Draws) -> Array:
    """(2, mode, draw)."""
    both = values["capacity_and_dead_load"]
    return both.reshape(len(both), -1, 2).T


def _risks(p: LoadedBeam, belief: Belief) -> Array:
    """(draw, action). A draw fixes the capacity, so only the demand is left to integrate."""
    capacity, dead = capacity_and_dead(belief.values(["capacity_and_dead_load"]))
    room = [capacity - dead, (capacity - dead) / p.restricted_load, p.strengthening * capacity - dead]
    return any_exceeds(p.loadings, np.stack(room, axis=-1))


def _margins(p: LoadedBeam, belief: Belief, allowed: float) -> Margins:
    """Beams that are shifted towards failure in each mode, and under the rated load."""
    sampler, loadings = belief.importance_sampler(["capacity_and_dead_load"]), p.loadings
    for _ in range(_ROUNDS):
        spare = np.subtract(*capacity_and_dead((sample := sampler.sample(_POINTS // 2)).values))
        ways = [exceedance(x.live, level) for x, level in zip(loadings.values(), spare, strict=True)]
        goals = sample.weight * np.array([*ways, at_the_rating(loadings, spare, sample.weight, allowed)])
        sampler.adapt(sample, np.vstack([goals, weakest(spare)]) if is_bounded(loadings) else goals)
    spare = np.subtract(*capacity_and_dead((sample := sampler.sample(4 * _POINTS)).values))
    return Margins(loadings, spare[..., None], spare, sample.weight, sample.rows * GROUPS // sampler.count)


def strengthening_words(p: LoadedBeam) -> str:
    return f"strengthen it by {p.strengthening - 1:.0%}{' in shear and bending' if p.has_shear else ''}"


def _costs(p: LoadedBeam, pf: Array) -> Array:
    return np.array([0.0, p.restriction_cost, p.strengthening_cost]) + p.failure_cost * pf


def outcomes(p: LoadedBeam, belief: Belief) -> Risk:
    pf, (leave, restrict, strengthen) = _risks(p, belief), ACTIONS
    actions = (
        Action.nothing(leave, "leave it as it is."),
        Action.work(restrict, f"restrict the load to {p.restricted_load:.0%} now"),
        Action.work(strengthen, f"{strengthening_words(p)} now"),
    )
    return Risk.of(
        actions,
        pf=pf[:, 0],
        risks=pf,
        costs=_costs(p, pf),
        cost_unit=COST_UNIT,
        floor=1 / belief.count if is_bounded(p.loadings) else 1e-300,
        allowed=float(ndtr(-abs(p.target_beta))),
    )


def estimate_of(p: LoadedBeam, belief: Belief, name: str) -> xr.Dataset:
    least = _NEGLIGIBLE * float(ndtr(-abs(p.target_beta)))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the assessment says it
        return belief.once((name, least), lambda: belief.reliability(name, min_pf=least))


def _refined(p: LoadedBeam, belief: Belief, headline: Headline) -> Risk:
    """The draws alone would miss a far tail, so each action that may be advised goes to the engine."""
    risk = outcomes(p, belief).refined(headline.pf, headline.spread, [0])
    if risk.choose() != 0:
        for action, name in enumerate(("g_restricted", "g_strengthened"), 1):
            own = Headline.of("", estimate_of(p, belief, name), headline.target_beta)
            risk = risk.refined(own.pf, own.spread, [action])
    return replace(risk, costs=_costs(p, risk.risks))


def _doubts(p: LoadedBeam, modes: dict[str, FailureMode], allowed: float) -> Iterator[Doubt]:
    area_only = p.corroded and not p.stated(_OF_CORROSION[p.failure])
    if p.preset == "paper" and area_only:
        yield AREA_ONLY
    if p.preset == "paper" and p.has_shear and not p.stated("shear_ratio"):
        yield Doubt(
            'This preset gives the rule for shear no error. Use "field", or state shear_ratio.', MEETS
        )
    if p.has_shear and not p.link_area and p.section_loss.mean > _BOND_AT_RISK:
        text = "Corroded bars without links may lose their bond, which is not modelled. Check the anchorage."
        yield Doubt(text, MEETS)
    if (
        p.has_shear
        and p.link_area is None
        and modes["bending"].p_failure <= allowed < modes["shear"].p_failure
    ):
        text = (
            "It misses in shear, but no links are stated. State link_area and link_spacing, or link_area = 0."
        )
        yield Doubt(text, MISSES, blind=True)


def _nested(values: xr.DataArray) -> Any:
    if not values.ndim:
        return values.item()
    return {str(label): _nested(values[i]) for i, label in enumerate(values[values.dims[0]].values)}


def _cornell(p: LoadedBeam, belief: Belief) -> float:
    """Of the mode in which it is least."""
    spare = np.subtract(*capacity_and_dead(belief.values(["capacity_and_dead_load"])))
    mean, sd = np.array([x.live.moments() for x in p.loadings.values()]).T
    return float(np.min((spare.mean(axis=1) - mean) / np.hypot(spare.std(axis=1), sd)))


def assessment_of(
    p: LoadedBeam,
    belief: Belief,
    headline: Headline,
    found: Risk,
    advice: Advice,
    costs: dict[str, float],
    margins: Callable[[], Margins],
) -> BeamAssessment:
    """With all that the section itself gives, which is the same with or without a clock."""
    rated = p.failure == "moment"
    modes = {"bending": FailureMode.of(headline)} if rated else {}
    if p.has_shear:
        modes = margins().modes(headline)
        first, second = sorted(modes, key=lambda mode: modes[mode].beta)
        words = f"failure in {first} (which governs) or {second}"
        headline = replace(headline, measure=headline.measure.replace("bending failure", words))

    error, dearest = p.survived_load_error, max(p.restriction_cost, p.strengthening_cost)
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
        modes=modes,
        rating=Later(lambda: margins().rating(p, headline.allowed) if rated else None),
        proof_load=Later(lambda: margins().proof_load(p, headline, error, found, dearest) if rated else None),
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
        doubts=tuple(_doubts(p, modes, headline.allowed)),
        unchecked=() if p.has_shear else ("shear, as no links are stated",),
        details={"factors": factors},
        warnings=tuple(cautions),
    )


def _last_resort(p: LoadedBeam, margins: Margins, allowed: float) -> Advice:
    factor = rating_factor(margins.pf, allowed) if p.failure == "moment" else (0, 0)
    return Advice(f"Strengthening by {p.strengthening - 1:.0%} is not enough. {last_resort(*factor)}")


def evaluate(p: LoadedBeam, belief: Belief) -> BeamAssessment:
    target = abs(p.target_beta)
    estimate = estimate_of(p, belief, "g")
    measure = MEASURES[p.failure].format(period=p.period_assessed)
    headline = Headline.of(measure, estimate, target)
    if hopeless := headline.pf == 1:
        headline = replace(headline, pf=float(estimate["pf_lower"]))
    found = _refined(p, belief, headline)
    costs = dict(zip(ACTIONS, found.costs.mean(axis=0).tolist(), strict=True))
    margins = Later(lambda: _margins(p, belief, headline.allowed))
    advice = found.advice("") if found.safe().any() else _last_resort(p, margins(), headline.allowed)
    whole = assessment_of(p, belief, headline, found, advice, costs, margins)
    cautions, problems = list(whole.warnings), list(whole.problems)
    if not estimate["converged"]:
        # A Pf that is rough, yet far from the target, still settles the verdict.
        settled = not float(estimate["pf_lower"]) <= ndtr(-target) <= float(estimate["pf_upper"])
        (cautions if settled else problems).extend(estimate.attrs["warnings"].splitlines())
    if hopeless:
        cautions.append(_ALL_FAILED)
    return replace(whole, warnings=tuple(cautions), problems=tuple(problems))
