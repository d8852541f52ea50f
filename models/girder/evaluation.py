"""From a belief about a girder to its three scenarios, its broken wires and the best action."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr

from kaburi.inference.sensitivity.outcomes import Array, beta_of
from kaburi.inference.sensitivity.reweighting import standard_error
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import Band
from kaburi.models.common.assessment.results import NONE_SUFFICES, Advice, Assessment, Doubt, Headline, Later
from kaburi.models.common.assessment.risk import Risk
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.loads.proof import ProofLoad, needs_proof, proof_load
from kaburi.models.common.loads.rating import Loading, Rating, last_resort, rating_factor, rating_of
from kaburi.models.common.parameters.priors import Prior
from kaburi.models.girder import decision, ranges
from kaburi.models.girder.cable_states import RESOLUTION
from kaburi.models.girder.graph import SCENARIOS
from kaburi.models.girder.kinds import BROKEN_WIRES, CABLE_INSPECTION, LEVELS
from kaburi.models.girder.margins import Normal
from kaburi.models.girder.observations import cables_of, grout_of
from kaburi.models.girder.parameters import GirderParameters
from kaburi.models.girder.simulation import Girders, Setting, simulate, thinned

GIRDERS = 4000
ISO_TARGETS = {"very low": 2.3, "low": 3.1, "medium": 3.8, "high": 4.3}  # by the consequences of failure
_ROUGH_COV, _WORST_COV = 0.1, 0.3
_UNSEEN = 1e-5  # a way to fail that is this rare may be absent from all the draws
_NEGLIGIBLE = 0.01  # of the Pf allowed
_THICKEST_WIRE = 9.0  # mm; strands start at 9.3
_LEAST_GIRDERS = 100  # effective ones, once a survived load has weighted them
_CHECKED, _LEAST_CHECKED = 2000, 0.02  # a rarer failure would take too many girders for a mere check


@dataclass(frozen=True)
class Moment:
    mean: float
    sd: float
    unit: str = field(default="kN*m", kw_only=True)


@dataclass(frozen=True)
class Load(Moment):
    dead: float
    live: float


@dataclass(frozen=True)
class Scenario:
    beta_cornell: float
    beta_cornell_error: float
    beta: float
    p_failure: float
    cov: float
    bounded: bool
    meets_target: bool
    meets_iso_13822: dict[str, bool]
    resistance: Moment


@dataclass(frozen=True)
class CrossCheck:
    p_failure: float
    cov: float


@dataclass(frozen=True)
class Cable:
    levels: dict[str, float]
    broken_wires: list[float]


@dataclass(frozen=True)
class GirderWork:
    price: float
    p_failure: float
    expected_cost: float


@dataclass(frozen=True)
class GirderFindings:
    scenarios: dict[str, Scenario]
    own_p_failure: Band
    cross_check: CrossCheck | None
    load: Load
    cables: dict[str, Cable]
    actions: dict[str, GirderWork]
    bond: float  # the share of its bonded strength that it has
    rating: Later[Rating]
    proof_load: Later[ProofLoad | None]
    best_action: str
    currency: str


type GirderAssessment = Assessment[GirderParameters, GirderFindings]


def swings(assessment: GirderAssessment) -> list[ranges.Swing]:
    """How far β moves over the plausible range of each assumed input. It takes a few seconds."""
    stated = [scenario.beta_cornell for scenario in assessment.findings.scenarios.values()]
    p, belief = assessment.model, assessment.belief
    return belief.once("swings", lambda: ranges.swings(p, belief, np.array(stated)))


def outcomes(p: GirderParameters, belief: Belief) -> Risk:
    setting = Setting.of(p, belief, steel=True)
    by_action = decision.failure_by_action(p, decision.pilot(p, belief), setting)
    return decision.outcomes(p, by_action, bool(setting.bond.min() == 1))


def _too_few(by_action: Array, allowed: float) -> bool:
    """Whether the draws are too few for the Pf as inspected, or for that of an action that is needed."""
    pf, error = by_action.mean(axis=0), standard_error(by_action)
    in_doubt = (error > _ROUGH_COV * pf) & (pf > _NEGLIGIBLE * allowed) & (pf - 3 * error < allowed)
    return bool(pf[0] < _UNSEEN or error[0] > _ROUGH_COV * pf[0] or in_doubt.any())


def scenario(girders: Girders, name: str, target: float) -> Scenario:
    pf, error, most = girders.failure(name)
    # Only with fracture arrested and no load survived does nothing rest on a difference of chances.
    floor = 1e-20 if name == SCENARIOS[-1] and girders.least is None else RESOLUTION
    bounded = pf < floor or error > _WORST_COV * pf
    if bounded:
        pf = min(max(floor, max(most, pf + 3 * error) if error > _WORST_COV * pf else pf), 1.0)
    beta, (cornell, cornell_error) = float(beta_of(pf)), girders.cornell(name)
    mean, sd = girders.pooled(girders.strength(name))
    return Scenario(
        beta_cornell=cornell,
        beta_cornell_error=cornell_error,
        beta=beta,
        p_failure=min(pf, 1.0),
        cov=1.0 if bounded else error / pf,
        bounded=bounded,
        meets_target=beta >= target,
        meets_iso_13822={consequences: beta >= least for consequences, least in ISO_TARGETS.items()},
        resistance=Moment(mean, sd),
    )


def cable_chances(p: GirderParameters, states: NDArray, share: Array) -> xr.Dataset:
    """From the ``states`` of each (girder, cable), and each girder's ``share``."""
    chances = np.array([np.bincount(state, share, len(LEVELS) * p.counts) for state in states.T])
    chances = chances.reshape(-1, len(LEVELS), p.counts)
    return xr.Dataset(
        {
            "level": (("cable", "cable_level"), chances.sum(axis=2)),
            "broken": (("cable", "count"), chances.sum(axis=1)),
        },
        {"cable": list(p.cables), "cable_level": list(LEVELS), "count": np.arange(p.counts)},
    )


def cables_found(chances: xr.Dataset) -> dict[str, Cable]:
    rows = zip(*(chances[key].values.tolist() for key in ("cable", "level", "broken")), strict=True)
    return {name: Cable(dict(zip(LEVELS, level, strict=True)), broken) for name, level, broken in rows}


def _densities(girders: Girders) -> xr.Dataset:
    """Of the resistances and the load, as the share in each bin of moment."""
    parts = {name: (girders.resistance[name], girders.least) for name in SCENARIOS}
    parts["load"] = girders.load, None
    edges = np.linspace(0, max(np.quantile(x.mean + 3 * x.sd, 0.995) for x, _ in parts.values()), 101)
    share, densities = girders.share, {}
    for name, (each, least) in parts.items():
        above = ndtr(-each.score(edges[:, None]))
        above = above if least is None else np.minimum(above / ndtr(-least), 1)
        densities[name] = ("moment", -np.diff(above @ share) / edges[1])
    return xr.Dataset(densities, {"moment": edges[1:] - edges[1] / 2})


def _cross_check(
    p: GirderParameters, belief: Belief, girders: Girders, found: Scenario
) -> tuple[CrossCheck | None, list[str]]:
    """A plain count of the failures of ``g``, in which every cascade, ratio and load is drawn."""
    if found.bounded or found.p_failure < _LEAST_CHECKED or (girders.least is not None and p.fracture_ended):
        return None, []
    few = thinned(belief, _CHECKED)
    pf = max(float(np.mean(few.values(["g"])["g"] <= 0)), 0.5 / few.count)
    cov = float(np.sqrt((1 - pf) / (pf * few.count)))
    apart = (
        abs(pf - found.p_failure)
        > 5 * np.hypot(max(pf * cov, np.sqrt(found.p_failure / few.count)), found.p_failure * found.cov)
        + 0.005
    )
    problem = f"Plain simulation gives Pf = {pf:.3g} as inspected, against {found.p_failure:.3g}."
    return CrossCheck(pf, cov), [problem] if apart else []


def section_named(p: GirderParameters) -> str:
    return "the section given" if p.own_moments else f"the section at {p.section_position:.0%} of the span"


def uninspected(p: GirderParameters, survey: Survey) -> int:
    """How many cables are of a level that is neither stated nor seen."""
    unseen = p.stated_levels < 0
    for kind in survey.keys() & {CABLE_INSPECTION.name, BROKEN_WIRES.name}:
        unseen[cables_of(p, survey[kind])] = False
    return int(unseen.sum())


def unmeasured(p: GirderParameters, survey: Survey) -> str:
    """What only a default describes, though it can decide between repair and replacement."""
    if uninspected(p, survey):
        return "the uninspected cables and their grout"
    return "fracture tests of wires" if "weibull_scale" in p.open_defaults(survey) else ""


def with_limits[A: Assessment](assessment: A) -> A:
    """With what the model can't judge of this girder and, where no action suffices, what to measure."""
    p, survey = assessment.model, assessment.belief.survey
    grout, doubts, cautions = grout_of(p, survey), [], []
    if not grout.sound.all() and not p.strands and p.wire_diameter > _THICKEST_WIRE:
        text = (
            f"A wire_diameter of {p.wire_diameter:g} mm is outside the model of corroded wires. For strands, "
            "state strands and strand_diameter in its place."
        )
        doubts.append(Doubt(text, blind=True))
    if not grout.sound.all() and p.strands:
        cautions.append("Corroded strands are assumed to break and weaken as wires do. No test confirms it.")
    voids = ("voids away from the holes drilled",) * bool((grout.sealed & (p.stated_levels < 0)).any())
    return replace(
        assessment,
        doubts=(*assessment.doubts, *doubts),
        warnings=(*assessment.warnings, *cautions),
        unchecked=("shear", *voids),
        to_measure="" if assessment.advice.name else unmeasured(p, survey),
    )


def _measure(p: GirderParameters, bond: float) -> str:
    state = "bonded" if bond == 1 else "unbonded" if bond <= 1 - p.unbonded_loss else "partly bonded"
    return f"bending failure of {section_named(p)}, {state}, in {p.period_assessed} with no more corrosion"


def _by_action(p: GirderParameters, found: list[Scenario]) -> tuple[Array, Array]:
    """Each action's Pf and cov, from its own scenario, so that the advice agrees with the scenarios."""
    pf, cov = np.array([(x.p_failure, 0 if x.bounded else x.cov) for x in found]).T
    pf[1:] = np.minimum(pf[1:], np.minimum(pf[0], pf[1]))  # a bound may exceed what less work leaves
    error = pf * cov
    for each in (pf, error):
        each[2] = p.arrest_success * each[2] + (1 - p.arrest_success) * each[1]
    return pf, error / pf


def _loadings(p: GirderParameters, girders: Girders) -> dict[str, Loading]:
    live = girders.pooled(Normal(girders.live, girders.load.sd))
    return {"bending": Loading(girders.pooled(girders.load)[0] - live[0], Prior("normal", *live))}


def _rating(p: GirderParameters, girders: Girders, allowed: float) -> Rating:
    def pf(factor: float) -> tuple[float, float]:
        found, error, _ = girders.loaded(factor).failure(SCENARIOS[0])
        return found, error / max(found, 1e-300)

    return rating_of(p, _loadings(p, girders), rating_factor(pf, allowed))


def dearest_repair(p: GirderParameters) -> float | None:
    return None if p.unpriced else float(decision.prices(p, grouted=False).max())


def _proof_load(p: GirderParameters, girders: Girders, headline: Headline, risk: Risk) -> ProofLoad | None:
    if not needs_proof(headline):
        return None
    live = (loadings := _loadings(p, girders))["bending"].live.mean
    return proof_load(p, loadings, lambda factor: girders.proved(factor * live), risk, dearest_repair(p))


def _last_resort(p: GirderParameters, survey: Survey, stronger: Scenario, rating: Rating) -> Advice:
    resort = last_resort(rating.factor, rating.factor_error, inspect_first=bool(unmeasured(p, survey)))
    verb = "proves" if stronger.bounded else "is"
    return Advice(f"Neither regrouting nor strengthening {verb} enough. {resort}")


def evaluate(p: GirderParameters, belief: Belief) -> GirderAssessment:
    drawn, setting, few = belief, Setting.of(p, belief, steel=True), decision.pilot(p, belief)
    by_action, bond = decision.failure_by_action(p, few, setting), float(setting.bond.min())
    found = decision.outcomes(p, by_action, bond == 1)
    if belief.draws and _too_few(by_action, found.allowed):
        drawn, setting = decision.importance_draws(p, belief, few)
    girders = simulate(p, drawn, setting, GIRDERS)
    scenarios = {name: scenario(girders, name, p.target_beta) for name in SCENARIOS}
    first, cables = scenarios[SCENARIOS[0]], cable_chances(p, girders.state, girders.share)
    check, problems = _cross_check(p, belief, girders, first)
    if 1 / (girders.share**2).sum() < _LEAST_GIRDERS or (
        girders.least is not None and ndtr(-girders.least).max() < 1e-4
    ):
        problems.append(
            "Almost no simulated girder could have carried the survived load. Check that it is this girder's "
            "own moment, without the dead load; then check the section, and whether the cables are unbonded."
        )
    headline = Headline(_measure(p, bond), first.p_failure, first.cov, first.bounded, p.target_beta)
    stronger = scenario(girders.strengthened(p.strengthening or girders.live), SCENARIOS[1], p.target_beta)
    risks, covs = _by_action(p, [*scenarios.values(), stronger])
    found = found.refined(risks, covs)
    found = replace(found, costs=decision.outcomes(p, found.risks, bond == 1).costs)
    rating = Later(lambda: _rating(p, girders, headline.allowed))
    advice = found.advice("") if found.safe().any() else _last_resort(p, belief.survey, stronger, rating())
    findings = GirderFindings(
        scenarios=scenarios,
        own_p_failure=Band.of(found.pf),
        cross_check=check,
        load=Load(*girders.pooled(girders.load), *p.nominal_moments()),
        cables=cables_found(cables),
        actions={
            name: GirderWork(price, max(pf, RESOLUTION), price + p.price("failure_cost") * pf)
            for name, price, pf in zip(
                decision.ACTIONS, decision.prices(p, bond == 1).tolist(), risks.tolist(), strict=True
            )
        },
        bond=bond,
        rating=rating,
        proof_load=Later(lambda: _proof_load(p, girders, headline, found)),
        best_action=advice.name or NONE_SUFFICES,
        currency=p.currency,
    )
    assessment = Assessment(
        model=p,
        headline=headline,
        findings=findings,
        outcomes=found,
        details={"cables": cables, "moments": _densities(girders)},
        advice=advice,
        problems=tuple(problems),
        belief=belief,
    )
    return with_limits(assessment)
