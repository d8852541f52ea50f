"""The cheapest cover, by the paper's second-moment equations 1 to 6 and by the full distributions.

Costs are in cm of cover, the unit of the paper's φ; lengths are in mm.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from kaburi.inference import simulator
from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array, beta_of
from kaburi.models.carbonation.graph import CarbonationVariables, add_limit_states, design_lives
from kaburi.models.carbonation.parameters import CarbonationParameters
from kaburi.models.common.assessment.belief import Belief, sobol_normals
from kaburi.models.common.parameters.priors import Prior

_PRIOR_POINTS = 2**17
_POSTERIOR_SPOTS = 32
_GROUPS = 4096


def second_moment_beta(cover: ArrayLike, depth: float, cover_cov: float, depth_cov: float) -> Array:
    """Eq. 4, from the mean cover and the mean of N_c·X_c, whose cov is √(V_C² + V_NC²)."""
    cover = np.asarray(cover, dtype=float)
    return (cover - depth) / np.hypot(cover_cov * cover, depth_cov * depth)


def central_factor(beta: float, cover_cov: float, depth_cov: float) -> float:
    """Eq. 6, g(β): the mean cover over the mean depth, from solving eq. 4."""
    if beta * cover_cov >= 1 or -beta * depth_cov >= 1:
        raise InputError(f"no cover gives β = {beta:g}: with this scatter β stays below {1 / cover_cov:.3g}.")
    spread = np.sqrt(cover_cov**2 + depth_cov**2 - (beta * cover_cov * depth_cov) ** 2)
    return float((1 + beta * spread) / (1 - (beta * cover_cov) ** 2))


def nominal_cover(
    beta: float, depth: float, cover_cov: float, depth_cov: float, factor: float = 1.0
) -> float:
    """Eq. 5."""
    return factor * depth * central_factor(beta, cover_cov, depth_cov)


def total_cost(p: CarbonationParameters, mean_cover: ArrayLike, pf: ArrayLike) -> Array:
    """Eq. 1."""
    return p.nominal_factor * np.asarray(mean_cover) / 10 + p.cost_ratio * np.asarray(pf)


def cover_pf(mean_cover: ArrayLike, reach: ArrayLike, cover_cov: float) -> Array:
    """The chance that a normal cover is no more than ``reach``."""
    return ndtr((np.asarray(reach) / mean_cover - 1) / cover_cov)


def _cheapest(p: CarbonationParameters, pf_of: Callable[[Array], Array]) -> float:
    """Eq. 2. The cost has a second minimum at no cover, so a grid comes first."""
    covers = np.geomspace(0.01, 10 * p.cost_ratio / p.nominal_factor + 0.02, 120)
    best = int(total_cost(p, covers, pf_of(covers)).argmin())
    bounds = (covers[max(best - 1, 0)], covers[min(best + 1, len(covers) - 1)])
    return float(
        minimize_scalar(
            lambda c: total_cost(p, c, pf_of(np.array([c]))[0]), bounds=bounds, method="bounded"
        ).x
    )


@dataclass(frozen=True, eq=False)
class Sample:
    """Spots of many structures."""

    correction: Array
    uncorrected: Array  # (spot, life)
    cover_cov: float
    independent: bool  # whether N_c and X_c are, as eq. 4 takes them to be; data tie them together


def _prior_sample(p: CarbonationParameters, model: pm.Model) -> Sample:
    draw = simulator(model, ["correction", "uncorrected_depth"])
    found = draw(sobol_normals(_PRIOR_POINTS, draw.dimension, seed=0))
    return Sample(found["correction"], found["uncorrected_depth"], p.cover_cov, independent=True)


def sample_of(p: CarbonationParameters, belief: Belief) -> Sample:
    if not belief.updated:
        return _prior_sample(p, belief.model)
    names = ["correction", "uncorrected_depth", "cover_at_spot"]
    chunks = list(belief.spots(names, _POSTERIOR_SPOTS))
    correction, depth, cover = (np.concatenate([chunk[name] for chunk in chunks]) for name in names)
    return Sample(
        correction.ravel(),
        depth.reshape(correction.size, -1),
        float(cover.std() / cover.mean()),
        independent=False,
    )


def _optimum(p: CarbonationParameters, sample: Sample, uncorrected: Array) -> dict[str, float]:
    depths = sample.correction * uncorrected
    mean, sd = depths.mean(), depths.std()
    if sample.independent:
        sd = mean * np.hypot(
            sample.correction.std() / sample.correction.mean(), uncorrected.std() / uncorrected.mean()
        )
    reach, cov = mean + p.margin, sd / (mean + p.margin)
    # Means of runs of sorted depths keep the tail and make the search quick.
    ordered = np.sort(depths)
    starts = np.linspace(0, len(ordered), min(_GROUPS, len(ordered)), endpoint=False).astype(int)
    sizes = np.diff(starts, append=len(ordered))
    grouped = np.add.reduceat(ordered, starts) / sizes + p.margin

    def true_pf(covers: Array) -> Array:
        return cover_pf(covers[:, None], grouped, sample.cover_cov) @ sizes / len(ordered)

    found = _cheapest(p, lambda covers: ndtr(-second_moment_beta(covers, reach, sample.cover_cov, cov)))
    covers = np.array([found, _cheapest(p, true_pf)])
    pf = true_pf(covers)
    costs = total_cost(p, covers, pf)
    return {
        "mean_depth": mean,
        "depth_cov": cov,
        "beta": float(second_moment_beta(found, reach, sample.cover_cov, cov)),
        "cover": p.nominal_factor * found,
        "true_beta": float(beta_of(pf[0])),
        "true_cost": costs[0],
        "full_beta": float(beta_of(pf[1])),
        "full_cover": p.nominal_factor * covers[1],
        "full_cost": costs[1],
    }


def optima(p: CarbonationParameters, sample: Sample) -> xr.Dataset:
    """By life: the second-moment ``beta`` and nominal ``cover``; that cover's ``true_beta`` and
    ``true_cost``;
    and the optimum by the full distributions."""
    rows = [_optimum(p, sample, column) for column in sample.uncorrected.T]
    columns = {name: ("life", [row[name] for row in rows]) for name in rows[0]}
    return xr.Dataset(columns, {"life": design_lives(p)}, {"cover_cov": sample.cover_cov})


def _sample_before_a_cover(p: CarbonationParameters) -> Sample:
    with pm.Model(model=None) as model:
        add_limit_states(CarbonationVariables(p, Prior("fixed", 1.0)))  # no depth depends on the cover
    return _prior_sample(p, model)


def prior_optima(p: CarbonationParameters) -> xr.Dataset:
    """``optima`` before any data."""
    return optima(p, _sample_before_a_cover(p))


def cover_prior(p: CarbonationParameters) -> Prior:
    """The nominal cover; where none is given, the cheapest."""
    if p.design_cover:
        return p.design_cover
    sample = _sample_before_a_cover(p)
    return Prior(
        "fixed", _optimum(p, sample, sample.uncorrected[:, design_lives(p).index(p.service_life)])["cover"]
    )
