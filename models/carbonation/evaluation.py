"""From a belief about a structure to its Pf, its remaining life and the cover that it should have had."""

from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter

import numpy as np
import xarray as xr
from scipy.special import ndtr

from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.inference.sensitivity.reweighting import standard_error
from kaburi.models.carbonation import design, treatments
from kaburi.models.carbonation.graph import design_lives
from kaburi.models.carbonation.kinds import DEPTH
from kaburi.models.carbonation.parameters import CarbonationParameters
from kaburi.models.common.assessment import curves, phrases
from kaburi.models.common.assessment.analysis import Analysis
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import Interval
from kaburi.models.common.assessment.evidence import checks_of
from kaburi.models.common.assessment.results import (
    MEETS,
    NONE_SUFFICES,
    OPTIONAL,
    Advice,
    Assessment,
    Doubt,
    Headline,
    Later,
)
from kaburi.models.common.assessment.risk import Action, Risk
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.parameters.priors import Prior
from kaburi.models.common.treatments.search import Choice, Goal, Option, choose_for_surface

_SPOTS, _DESIGN_SPOTS = 256, 16
_COVERS = np.arange(5, 151, 5)  # mm
_LEAST_FOR_LOO = 5
_CLEAR_LOO = 4.0  # a smaller difference in LOO is too small for its standard error to mean much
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
    formulas: Later[Formulas | None]
    today: dict[str, float]
    treatments: dict[str, Option] | None = field(default=None, metadata=OPTIONAL)
    untreated: Option | None = field(default=None, metadata=OPTIONAL)
    best_treatment: Option | None = None


type CarbonationAssessment = Assessment[CarbonationParameters, CarbonationFindings]


def _failures(p: CarbonationParameters, belief: Belief) -> tuple[Array, int]:
    """For each draw the failed share by year, up to the oldest age; and its spots."""
    spots = curves.spots_to_resolve(float(ndtr(-p.target_beta)), _SPOTS)

    def simulate() -> Array:
        chunks = belief.spots(["failure_age"], spots)
        return np.concatenate(
            [curves.shares_by_year(x["failure_age"], OLDEST).astype("float32") for x in chunks]
        )

    return belief.once(("failures", spots), simulate), spots


def _risk_by_cover(p: CarbonationParameters, belief: Belief) -> Array:
    life, covers, pf = design_lives(p).index(p.service_life), _COVERS / p.nominal_factor, []
    for chunk in belief.spots(["correction", "uncorrected_depth"], _DESIGN_SPOTS):
        reach = chunk["correction"] * chunk["uncorrected_depth"][..., life] + p.margin
        pf.append(design.cover_pf(covers, reach[..., None], p.cover_cov).mean(axis=1))
    return np.concatenate(pf)


def _no_coating(p: CarbonationParameters) -> Action:
    return Action.nothing("no coating", f"no coating is needed by age {p.service_life}.")


def _curve(p: CarbonationParameters, belief: Belief) -> tuple[xr.Dataset, Headline]:
    shares = _failures(p, belief)[0][:, : p.service_life].astype(float)
    failure = curves.failure_curve(belief, itemgetter("failure_age"), shares, float(ndtr(-p.target_beta)))
    measure = f"carbonation reaching a bar by age {p.service_life}"
    return failure, Headline.of(measure, failure.isel(year=-1), p.target_beta)


def _treated(p: CarbonationParameters, belief: Belief, headline: Headline, fine: bool = True) -> Choice:
    nothing = Action.nothing("no treatment", f"no treatment is needed by age {p.service_life}.")
    judged = _failures(p, belief)[0][:, p.service_life - 1].astype(float)
    goal = Goal.without_loss(p, nothing, headline, judged, p.interest)
    surface = partial(treatments.CarbonationSurface, p)
    return choose_for_surface(p, belief, goal, treatments.NAMES, surface, fine)


def outcomes(p: CarbonationParameters, belief: Belief) -> Risk:
    """Without treatments, a new structure chooses its cover, and an old one a coat that halts the front."""
    if p.treatments:
        return _treated(p, belief, _curve(p, belief)[1], fine=False).risk
    all_years, spots = _failures(p, belief)
    shares = all_years[:, : p.service_life].astype(float)
    known = {"pf": shares[:, -1], "cost_unit": COST_UNIT, "allowed": float(ndtr(-p.target_beta))}
    known["floor"] = 1 / (len(shares) * spots)
    if not p.age:
        words = "build with a {}, the cheapest that meets the target."
        covers = [Action(name := f"cover of {cover} mm", words.format(name)) for cover in _COVERS]
        risks = belief.once("covers", lambda: _risk_by_cover(p, belief))
        risk = Risk.of(
            covers, risks=risks, costs=design.total_cost(p, _COVERS / p.nominal_factor, risks), **known
        )
        pf = risks.mean(axis=0)  # smooth in the cover, so it resolves more than a count of spots does
        return risk.refined(pf, standard_error(risks) / np.maximum(pf, 1e-300))
    ages = np.arange(p.age, p.service_life)
    discount = (1 + p.interest) ** -np.maximum(np.arange(1.0, p.service_life + 1) - p.age, 0)
    # Without both prices a later coating is always the cheaper: the year is the target's, not the money's.
    ratio, price, when = (p.cost_ratio, p.protection_cost, "at") if p.prices_a_coating else (0, 1, "by")
    losses = ratio * (np.diff(shares, prepend=0) * discount).cumsum(axis=1)
    coatings = [
        Action.work(f"coat at age {x}", f"coat it {phrases.when(x, p.age).replace('at', when, 1)}", x - p.age)
        for x in ages.tolist()
    ]
    return Risk.of(
        [*coatings, _no_coating(p)],
        risks=shares[:, p.age - 1 :],
        costs=losses[:, p.age - 1 :] + np.append(price * discount[ages - 1], 0),
        discount_rate=p.interest,
        **known | ({} if p.prices_a_coating else {"cost_unit": "coatings"}),
    )


def least_covers(p: CarbonationParameters, belief: Belief | None = None) -> dict[str, float | None]:
    risks = _risk_by_cover(p, belief or p.belief())
    return {"initiation": curves.least_cover(_COVERS, risks.mean(axis=0), p.target_beta)}


def _advice(p: CarbonationParameters, belief: Belief, risk: Risk, headline: Headline) -> Advice:
    if p.age:
        return risk.advice(
            "None of the coatings suffices, as the front has reached too many bars. Renew the cover there."
        )
    if belief.updated and headline.meets_target:
        return Advice.to(_no_coating(p))
    return risk.advice(f"None of the covers up to {_COVERS[-1]} mm suffices. Take a denser mix.")


def _doubts(p: CarbonationParameters, survey: Survey, advice: Advice) -> tuple[Doubt, ...]:
    found = phrases.age_doubts(p.age, p.service_life, survey, np.inf if advice.does_nothing else p.age)
    if p.cautions() and DEPTH.name not in survey:
        found += (Doubt("The formula is used outside its stated range. Add carbonation_depth data."),)
    if p.formula == "fib" and DEPTH.name not in survey:
        shallow = "Published depths in natural air were 1.4 to 2.7 times those of fib’s prior. Measure some."
        found += (Doubt(shallow, MEETS),)
    return found


def compare_formulas(p: CarbonationParameters, belief: Belief) -> Formulas | None:
    """Leave-one-out fit of the depths by each formula; None where the data or the other formula don't
    allow it."""
    table = belief.survey.get(DEPTH.name)
    added = {x.name for x in (*belief.model.observed_RVs, *belief.model.potentials)} - belief.survey.keys()
    if table is None or len(table) < _LEAST_FOR_LOO or p.formula == "fib" or added:
        return None
    fits, converged = {}, True
    for formula in ("uomoto", "kishitani"):
        try:
            own = (
                belief
                if formula == p.formula
                else Analysis(p.replace(formula=formula), *belief.survey.values(), seed=belief.seed).belief
            )
        except InputError:
            return None
        converged &= own.diagnostics.converged
        fits[formula] = next(fit for fit in checks_of(p, own).fits if fit.name == DEPTH.name)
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
    if not p.design_cover:
        p = p.replace(design_cover=Prior("fixed", float(belief.values(["design_cover"])["design_cover"][0])))
    target, (shares, spots) = float(ndtr(-p.target_beta)), _failures(p, belief)
    failure, headline = _curve(p, belief)
    optima = belief.once("optima", lambda: design.optima(p, design.sample_of(p, belief))).copy(deep=True)
    best = {str(name): float(value) for name, value in optima.sel(life=p.service_life).items()}
    choice = _treated(p, belief, headline) if p.treatments else None
    found = choice.risk if choice else outcomes(p, belief)
    if p.age and not choice:
        ahead = failure.isel(year=slice(p.age - 1, None))
        found = found.refined(ahead["pf"].values, np.where(ahead["bounded"], 0, ahead["cov"]))
    advice = choice.advice if choice else _advice(p, belief, found, headline)
    today = curves.shares_summary({"failed": shares[:, max(p.age, 1) - 1].astype(float)}, spots)
    if not p.age:  # a new structure has not carbonated at all
        today = dict.fromkeys(today, 0.0)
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
        beta_cornell=belief.once("cornell", lambda: _cornell(p, belief)),
        target_crossed=curves.crossing_year(failure, target),
        remaining_life=curves.remaining_life(curves.year_of_share(shares, spots, target), p.age),
        today=today,
        treatments=choice.options if choice else None,
        untreated=choice.nothing if choice else None,
        best_treatment=choice.best if choice else None,
        best_action=advice.name or NONE_SUFFICES,
        formulas=Later(lambda: belief.once("formulas", lambda: compare_formulas(p, belief))),
    )
    no_cover = ("At this cost_ratio no cover pays for itself, so the optimum means nothing.",)
    return Assessment(
        model=p.replace(sequences=choice.held) if choice else p,
        headline=headline,
        planned=choice.planned if choice else None,
        price=choice.price if choice else None,
        today=f"carbonation has reached {phrases.percent(today['failed'])} of the bars." if p.age else "",
        today_calculated=True,
        unchecked=("corrosion after it starts",),
        belief=belief,
        findings=findings,
        outcomes=found,
        advice=advice,
        cost=float(design.total_cost(p, design.cover_prior(p).mean / p.nominal_factor, headline.pf)),
        doubts=_doubts(p, belief.survey, advice),
        by_year=failure,
        details={"failure": failure, "optima": optima},
        warnings=no_cover if min(best["cover"], best["full_cover"]) < 0.1 else (),
    )


def _cornell(p: CarbonationParameters, belief: Belief) -> float:
    life = design_lives(p).index(p.service_life)
    chunks = belief.spots(["cover_at_spot", "correction", "uncorrected_depth"], _DESIGN_SPOTS)
    left = [x["cover_at_spot"] - x["correction"] * x["uncorrected_depth"][..., life] for x in chunks]
    margins = np.concatenate(left) - p.margin
    return float(margins.mean() / margins.std())
