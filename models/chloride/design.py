"""The figures that a code asks for: the year of initiation at the means, the JSCE check, the least cover."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
from scipy.special import erfc, erfcinv

from kaburi.inference import simulator
from kaburi.inference.sensitivity.outcomes import Array, beta_of
from kaburi.models.chloride.graph import ChlorideVariables
from kaburi.models.chloride.mix import CODES
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.chloride.physics import NEVER
from kaburi.models.chloride.repairs import spots_for
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import least_cover
from kaburi.models.common.parameters.priors import Prior

_COVERS = np.geomspace(10, 300, 24)  # mm
_JSCE_DIFFUSION = {"portland": (-3.9, 7.2, -2.5), "slag": (-3.0, 5.4, -2.2)}  # log₁₀ of cm²/yr, by w/b


def initiation_at_means(p: ChlorideParameters) -> float | None:
    """In years, with every input at its mean. None if corrosion never starts."""
    priors = {name: x for name in p.parameters() if isinstance(x := getattr(p, name), Prior)}
    means = {name: Prior("fixed", prior.moments()[0]) for name, prior in priors.items()}
    if p.preset in CODES and not p.stated("background_chloride"):
        means["background_chloride"] = Prior("fixed", 0.0)
    with pm.Model(model=None) as model:
        structure = ChlorideVariables(
            p.replace(**means, reference_age=p.reference_age, surface_age=p.surface_age)
        )
        pm.Deterministic("age", structure.fresh_spot().initiation.first)
    draw = simulator(model, ["age"])  # a law of the user’s own may have variables, which take their medians
    age = float(draw(np.zeros((1, draw.dimension)))["age"][0])
    return age if age < NEVER else None


def _by_cover(p: ChlorideParameters, belief: Belief, covers: Array) -> dict[str, Array]:
    """Pf at the end of life with no more repairs, for each design cover."""
    names, spots = (
        {"initiation": "initiation_age", "section_loss": "unrepaired_failure_age"},
        spots_for(p, belief),
    )
    built, design = belief.values(["built_cover", "design_cover"]).values()

    def failed(cover: float) -> Array:
        other = replace(belief, draws={**belief.draws, "built_cover": built - design + cover})
        chunks = other.spots(list(names.values()), spots)
        return np.sum(
            [[(ages <= p.service_life).sum() for ages in chunk.values()] for chunk in chunks], axis=0
        )

    return dict(zip(names, np.array([*map(failed, covers)]).T / (spots * belief.count), strict=True))


def least_covers(p: ChlorideParameters, belief: Belief | None = None) -> dict[str, float | None]:
    found = _by_cover(p, belief or p.belief(), _COVERS)
    return {name: least_cover(_COVERS, pf, p.target_beta) for name, pf in found.items()}


@dataclass(frozen=True)
class JsceCheck:
    surface_chloride: float  # kg/m³
    diffusion: float  # mm²/yr
    chloride_at_bar: float  # with the factors
    ratio: float  # passes at 1 or less
    beta: float  # against initiation within the life, by this model
    least_cover_mm: float | None  # that just passes
    beta_at_least_cover: float | None


def jsce_check(p: ChlorideParameters, belief: Belief) -> JsceCheck:
    """γ·C₀·erfc(c / 2√(Dt)) ≤ C_lim. C₀ and D are typical values at the end of life, or D is from the mix."""
    typical = belief.values(["final_surface_chloride", "apparent_diffusion"])
    surface, diffusion = (float(np.median(x)) for x in typical.values())
    if p.stated("water_binder") and not p.stated("diffusion") and p.binder in _JSCE_DIFFUSION:
        diffusion = 100 * 10 ** float(np.polyval(_JSCE_DIFFUSION[p.binder], p.water_binder))
    reach, cover = 2 * math.sqrt(diffusion * p.service_life), p.design_cover.mean
    at_bar, factored = p.jsce_factor * surface * float(erfc(cover / reach)), p.jsce_factor * surface
    least = reach * float(erfcinv(p.jsce_limit / factored)) if factored > p.jsce_limit else None
    pf = _by_cover(p, belief, np.array([cover, least or cover]))["initiation"]
    own, at_least = beta_of(pf.clip(1 / belief.count, 1 - 1 / belief.count)).tolist()
    return JsceCheck(
        surface, diffusion, at_bar, at_bar / p.jsce_limit, own, least, at_least if least else None
    )
