"""From a belief about a structure to its Pf, its remaining life and the cover that it should have had."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import ndtr

from kaburi.inference import check, diagnose, update
from kaburi.inference.errors import InputError
from kaburi.inference.posterior.diagnostics import ConvergenceWarning
from kaburi.inference.sensitivity.outcomes import Array, Outcomes
from kaburi.models.carbonation import design
from kaburi.models.carbonation.graph import design_lives
from kaburi.models.carbonation.kinds import DEPTH
from kaburi.models.carbonation.parameters import CarbonationParameters
from kaburi.models.common.assessment import curves, phrases
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import Interval
from kaburi.models.common.assessment.results import (
    NONE_SUFFICES,
    Advice,
    Assessment,
    Doubt,
    Headline,
    cheapest_action,
)
from kaburi.models.common.data.survey import Survey

_SPOTS, _DESIGN_SPOTS = 256, 16
_COVERS = np.arange(5, 151, 5)  # mm
_LEAST_FOR_LOO = 5
_CLEAR_LOO = 4.0  # a smaller difference in LOO is too small for its standard error to mean much
_NO_COATING = "no coating"
COST_UNIT = "cm of cover"


@dataclass(frozen=True)
class Formulas:
    """The two formulas' leave-one-out fits of the depths."""

    loo: dict[str, float]
    difference: float
    error: float
    influential: int
    preferred: str | None


@dataclass(frozen=True, eq=False)
class CarbonationFindings:
    mean_depth_mm: float
    optimal_beta: float
    optimal_cover_mm: float
    optimal_cover_true_beta: float
    full_optimal_beta: float
    full_optimal_cover_mm: float
    approximation_cost: float
    by_life: dict[str, list[float]]
    years: list[int]
    p_failure: xr.Dataset
    beta: list[float]
    beta_cornell: float
    target_crossed: int | None
    remaining_life: Interval | None
    best_action: str
    formulas: Formulas | None


type CarbonationAssessment = Assessment[CarbonationParameters, CarbonationFindings]


def _failures(p: CarbonationParameters, belief: Belief) -> tuple[Array, Array, int]:
    """For each draw: the failed share by year, and the year in which it reaches the target; and its spots."""
    target = float(ndtr(-p.target_beta))
    spots, shares, own_life = curves.spots_to_resolve(target, _SPOTS), [], []
    for chunk in belief.spots(["failure_age"], spots):
        shares.append(curves.shares_by_year(chunk["failure_age"], p.service_life))
        own_life.append(curves.year_of_share(chunk["failure_age"], target))
    return np.concatenate(shares), np.concatenate(own_life), spots


def _choice_of_cover(p: CarbonationParameters, belief: Belief, found: Outcomes) -> Outcomes:
    life, covers, pf = design_lives(p).index(p.service_life), _COVERS / p.nominal_factor, []
    for chunk in belief.spots(["correction", "uncorrected_depth"], _DESIGN_SPOTS):
        reach = chunk["correction"] * chunk["uncorrected_depth"][..., life] + p.margin
        pf.append(design.cover_pf(covers, reach[..., None], p.cover_cov).mean(axis=1))
    risks, actions = np.concatenate(pf), tuple(f"cover of {c} mm" for c in _COVERS)
    return replace(found, actions=actions, risks=risks, costs=design.total_cost(p, covers, risks))


def _choice_of_coating(p: CarbonationParameters, shares: Array, found: Outcomes) -> Outcomes:
    """A coating halts the front: what has not failed by then does not."""
    ages = np.arange(p.age, p.service_life)
    discount = (1 + p.interest) ** -np.maximum(np.arange(1.0, p.service_life + 1) - p.age, 0)
    losses = p.cost_ratio * (np.diff(shares, prepend=0) * discount).cumsum(axis=1)
    return replace(
        found,
        actions=(*(f"coat at age {age}" for age in ages), _NO_COATING),
        risks=shares[:, p.age - 1 :],
        costs=losses[:, p.age - 1 :] + np.append(p.protection_cost * discount[ages - 1], 0),
        starts=np.append(ages - p.age, np.inf),
        discount_rate=p.interest,
    )


def _outcomes(p: CarbonationParameters, belief: Belief, shares: Array, spots: int) -> Outcomes:
    allowed = float(ndtr(-p.target_beta))
    found = Outcomes(shares[:, -1], cost_unit=COST_UNIT, floor=1 / (len(shares) * spots), allowed=allowed)
    return _choice_of_coating(p, shares, found) if p.age else _choice_of_cover(p, belief, found)


def outcomes(p: CarbonationParameters, belief: Belief) -> Outcomes:
    shares, _, spots = _failures(p, belief)
    return _outcomes(p, belief, shares, spots)


def least_covers(p: CarbonationParameters, belief: Belief | None = None) -> dict[str, float | None]:
    risks = _choice_of_cover(p, belief or p.belief(), Outcomes(np.zeros(1))).risks
    assert risks is not None
    return {"initiation": curves.least_cover(_COVERS, risks.mean(axis=0), p.target_beta)}


def _advice(p: CarbonationParameters, survey: Survey, found: Outcomes, headline: Headline) -> Advice:
    best = cheapest_action(headline, found, -1 if p.age else None)
    name = None if best is None else found.actions[best]
    if name == _NO_COATING or (survey and not p.age and headline.meets_target):
        return Advice(f"no coating is needed by age {p.service_life}.", _NO_COATING, does_nothing=True)
    if best is None and p.age:
        return Advice(
            "None of the coatings suffices, as the front has reached too many bars. Renew the cover there."
        )
    if best is None:
        return Advice(f"None of the covers up to {_COVERS[-1]} mm suffices. Take a denser mix.")
    if not p.age:
        return Advice(f"build with a {name}, the cheapest that meets the target.", name)
    return Advice(f"coat it {phrases.when(p.age + best, p.age)}. That meets the target.", name)


def _doubts(p: CarbonationParameters, survey: Survey, advice: Advice) -> tuple[Doubt, ...]:
    found = phrases.age_doubts(p.age, p.service_life, survey, np.inf if advice.does_nothing else p.age)
    if p.cautions() and DEPTH.name not in survey:
        found += (Doubt("The formula is used outside its stated range. Add carbonation_depth data."),)
    if p.formula == "fib" and DEPTH.name not in survey:
        shallow = "Published depths in natural air were 1.4 to 2.7 times those of fib’s prior. Measure some."
        found += (Doubt(shallow, against=frozenset()),)
    return found


def compare_formulas(p: CarbonationParameters, belief: Belief) -> Formulas | None:
    """Leave-one-out fit of the depths by each formula; None where the data or the other formula don't
    allow it."""
    table = belief.survey.get(DEPTH.name)
    if table is None or len(table) < _LEAST_FOR_LOO or p.formula == "fib":
        return None
    fits, converged = {}, True
    for formula in ("uomoto", "kishitani"):
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            try:
                trace = update(
                    p.replace(formula=formula).build(*belief.survey.values()), seed=belief.seed, keep=[]
                )
            except InputError:
                return None
        converged &= diagnose(trace).converged
        fits[formula] = next(fit for fit in check(trace, variables=[]).fits if fit.name == DEPTH.name)
    gaps = fits["uomoto"].pointwise - fits["kishitani"].pointwise
    gap, error = float(gaps.sum()), float(gaps.std() * np.sqrt(len(gaps)))
    clear = converged and abs(gap) > max(_CLEAR_LOO, 2 * error)
    return Formulas(
        loo={formula: fit.elpd for formula, fit in fits.items()},
        difference=gap,
        error=error,
        influential=max(len(fit.influential) for fit in fits.values()),
        preferred=("uomoto" if gap > 0 else "kishitani") if clear else None,
    )


def evaluate(p: CarbonationParameters, belief: Belief) -> CarbonationAssessment:
    p = p if p.design_cover else p.replace(design_cover=design.cover_prior(p))
    target = float(ndtr(-p.target_beta))
    shares, own_life, spots = _failures(p, belief)
    failure = curves.failure_curve(belief, "failure_age", shares, target)
    optima = (
        design.optima(p, design.posterior_sample(belief))
        if belief.survey
        else design.prior_optima(p).copy(deep=True)
    )
    best = {str(name): float(value) for name, value in optima.sel(life=p.service_life).items()}
    measure = f"carbonation reaching the bars at a spot by age {p.service_life}"
    headline, found = (
        Headline.of(measure, failure.isel(year=-1), p.target_beta),
        _outcomes(p, belief, shares, spots),
    )
    advice = _advice(p, belief.survey, found, headline)
    findings = CarbonationFindings(
        mean_depth_mm=best["mean_depth"],
        optimal_beta=best["beta"],
        optimal_cover_mm=best["cover"],
        optimal_cover_true_beta=best["true_beta"],
        full_optimal_beta=best["full_beta"],
        full_optimal_cover_mm=best["full_cover"],
        approximation_cost=best["true_cost"] - best["full_cost"],
        by_life={str(name): values.values.tolist() for name, values in optima.variables.items()},
        years=failure["year"].values.tolist(),
        p_failure=failure,
        beta=failure["beta"].values.tolist(),
        beta_cornell=_cornell(belief),
        target_crossed=curves.crossing_year(failure, target),
        remaining_life=curves.remaining_life(own_life, p.age),
        best_action=advice.name or NONE_SUFFICES,
        formulas=compare_formulas(p, belief),
    )
    no_cover = ("At this cost_ratio no cover pays for itself, so the optimum means nothing.",)
    return Assessment(
        model=p,
        headline=headline,
        belief=belief,
        findings=findings,
        outcomes=found,
        advice=advice,
        cost=float(design.total_cost(p, design.cover_prior(p).mean / p.nominal_factor, headline.pf)),
        doubts=_doubts(p, belief.survey, advice),
        details={"failure": failure, "optima": optima},
        warnings=no_cover if min(best["cover"], best["full_cover"]) < 0.1 else (),
    )


def _cornell(belief: Belief) -> float:
    margins = np.concatenate([chunk["g"][..., -1] for chunk in belief.spots(["g"], _DESIGN_SPOTS)])
    return float(margins.mean() / margins.std())
