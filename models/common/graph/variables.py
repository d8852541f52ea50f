"""Priors as PyMC variables, and the split of a quantity between the structure and the spot.

Every number enters the graph as a shared value, so that models of one shape share compiled code.
"""

import math
from collections.abc import Callable, Sequence
from copy import copy
from functools import lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from kaburi.models.common.graph.copying import linked
from kaburi.models.common.graph.densities import NO_LIMIT, variable_class
from kaburi.models.common.graph.densities import Tensor as Tensor
from kaburi.models.common.graph.densities import normal_cdf as normal_cdf
from kaburi.models.common.graph.densities import shared as shared
from kaburi.models.common.graph.roles import Recipe, declare, declared, spot_score
from kaburi.models.common.parameters.priors import SCORES, Prior

# A far level is a mixture's wider parts: their further sds over F's, and their weights over the excess.
_FAR_SDS, _FAR_WEIGHTS = np.array([0.0, 3.0, 8.0]), np.array([0.1, 0.002])
# Cores scatter by about this, however narrow a code's prior. On the scale of such a prior, ordinary and
# excess scatter would be two modes with a valley between them that chains seldom cross.
_LEAST_EXCESS_LOG_SD = 0.6
_LEAST_SHARE = 0.005  # neither part ever vanishes, which also spares the sampler a funnel
_MOST_LOG_RARITY = 14.0  # a local sd of over 30 times the whole would overflow an exponential
_FAMILIES = {
    "normal": pm.Normal,
    "lognormal": pm.LogNormal,
    "uniform": pm.Uniform,
    "gumbel": pm.Gumbel,
    "weibull": pm.Weibull,
    "gamma": pm.Gamma,
    "beta": pm.Beta,
}


def variable(name: str, prior: Prior, dims: Any = None) -> Tensor:
    """One value for the whole structure, or one for each entry of ``dims``."""
    if prior.link:  # its variables are the user's own, and keep their roles
        linked(prior.link)
    recipe = None if dims else Recipe(lambda name, prior: [_variable(name, prior)], prior)
    with declared(owner=name, recipe=recipe):
        return _variable(name, prior, dims)


def _variable(name: str, prior: Prior, dims: Any = None) -> Tensor:
    if prior.link:
        typical = linked(prior.link)
        return pm.Deterministic(
            name,
            typical
            * (
                np.ones([len(pm.modelcontext(None).coords[dim]) for dim in np.atleast_1d(dims)])
                if dims
                else 1.0
            ),
            dims=dims,
        )
    if prior.quantiles:
        return from_quantiles(name, prior.at_score, dims)
    if prior.fixed:
        if dims is None:
            return pm.Data(name, np.float64(prior.mean))
        lengths = pm.modelcontext(None).dim_lengths
        shape = [lengths[dim] for dim in ((dims,) if isinstance(dims, str) else dims)]
        return pm.Deterministic(name, pt.full(shape, shared(prior.mean)), dims=dims)
    family, natural = _FAMILIES[prior.family], [shared(value) for value in prior.natural]
    if prior.family == "beta" and (prior.lower, prior.upper) != (0, 1):
        unit = family(f"{name}_unit", *natural, dims=dims)
        return pm.Deterministic(
            name, shared(prior.lower) + shared(prior.upper - prior.lower) * unit, dims=dims
        )
    if not prior.cut:
        return family(name, *natural, dims=dims)
    limits = {"lower": prior.lower, "upper": prior.upper}
    limits = {key: shared(value) for key, value in limits.items() if math.isfinite(value)}
    if prior.family == "normal":
        return pm.TruncatedNormal(name, *natural, **limits, dims=dims)
    return from_quantiles(name, prior.at_score, dims)


def from_quantiles(name: str, at_score: Callable[[ArrayLike], NDArray], dims: Any = None) -> Tensor:
    """A variable with any distribution, given as F⁻¹(Φ(score))."""
    score = pm.Normal(f"{name}_score", dims=dims)
    return pm.Deterministic(name, _interpolate(shared(at_score(SCORES)), score), dims=dims)


@lru_cache(maxsize=64)
def _quantiles(prior: Prior) -> NDArray[np.float64]:
    return np.maximum.accumulate(prior.at_score(SCORES))


def _interpolate(quantiles: Tensor, score: Tensor) -> Tensor:
    """F⁻¹(Φ(score)) from a table fine enough to be right to five figures, for any family."""
    position = pt.clip((score - SCORES[0]) / (SCORES[1] - SCORES[0]), 0, len(SCORES) - 1.001)
    knot = pt.floor(position).astype("int64")
    return quantiles[knot] + (position - knot) * (quantiles[knot + 1] - quantiles[knot])


@lru_cache(maxsize=64)
def _lower_tail(a: float, b: float, chance: float) -> tuple[float, float]:
    """A beta distribution's quantile at ``chance``, and the power by which its tail falls there."""
    onset = float(stats.beta.ppf(chance, a, b))
    return onset, onset * float(stats.beta.pdf(onset, a, b)) / chance


class Split:
    """A quantity that differs between structures and also varies over one.

    x = F⁻¹(Φ(√ρ·u_structure + √(1−ρ)·u_spot)), so x has the stated distribution F whatever the share ρ.
    The model gains ``NAME_share`` and ``NAME_level``, which data can move; ``NAME``, the structure's
    median; and ``NAME_scatter``, half the range that holds 68% of its spots.

    The level lives on the scale on which x is normal: x itself, ln x, or else the normal score. Another
    normal or lognormal prior then leaves the meaning of a draw unchanged, and reweighting can reach it.

    With the chance ``excess`` a structure's scatter is out of the ordinary: as ρ nears 0 its local variance
    grows past that of F. With ``far_levels`` its level may, more rarely, lie far out too. So readings that
    F can't explain are believed. F then holds to within that chance, and has heavier far tails.

    Where ``NAME`` is a variable of the user's own model, only the scatter is made here, from the usual prior.
    """

    def __init__(self, name: str, prior: Prior, excess: float = 0.0, *, far_levels: bool = False) -> None:
        link, local = prior.link, prior.local if prior.link else prior
        self.name, self.prior, self._far_levels = name, local or prior, far_levels and excess > 0
        self.varies = bool(local and not local.fixed and local.share < 1)
        if not self.varies:
            self.typical = variable(name, prior)
            return

        def alone(name: str, prior: Prior) -> list[Tensor]:
            return [Split(name, prior, excess, far_levels=far_levels).at(np.array([0.0, 1.0]))]

        typical = linked(link) if link else None
        with declared(owner=name, recipe=Recipe(alone, prior)):
            self._define(name, excess, far_levels, typical)

    def _define(self, name: str, excess: float, far_levels: bool, typical: Tensor | None) -> None:
        prior, self._moved = self.prior, lambda value: value
        self._scale = "score" if prior.cut or prior.family not in ("normal", "lognormal") else prior.family
        centre, spread = (0.0, 1.0) if self._scale == "score" else prior.natural
        if self._scale == "normal":
            unit = 10.0 ** round(math.log10(spread))  # keeps the sampler's steps near 1
            self._unit, centre, spread = shared(unit), centre / unit, spread / unit
        elif self._scale == "score":
            self._table = shared(_quantiles(prior))
        self._centre, self._whole, self._excess = shared(centre), shared(spread), excess
        floor = _LEAST_EXCESS_LOG_SD if far_levels and self._scale == "lognormal" else 0.0
        self._excess_sd = shared(max(spread, floor))
        if prior.share == 0:
            self.level, self.spread = self._centre, self._whole
        else:
            self._between, self.spread = self._spreads(name)
            self.level = (
                self._level(f"{name}_level", self._centre, self._between) if typical is None else self._centre
            )
        drawn = self._value(self.level)
        self.typical = pm.Deterministic(name, drawn * 1.0 if typical is None else typical)
        # All else is written from the named value, a node of its own, so that an intervention on it acts.
        if self._scale != "score":
            self.level = pt.log(self.typical) if self._scale == "lognormal" else self.typical / self._unit
        elif (quantiles := _quantiles(prior))[0] >= 0:
            tiny = shared(1e-12 * quantiles[len(quantiles) // 2])
            factor = (self.typical + tiny) / (drawn + tiny)
            self._moved = lambda value: value * factor
        else:
            step = self.typical - drawn
            self._moved = lambda value: value + step
        declare(pm.Deterministic(f"{name}_scatter", (self.at(1.0) - self.at(-1.0)) / 2), scatter=True)

    def _spreads(self, name: str, dims: Any = None) -> tuple[Tensor, Tensor]:
        """The sd between structures, and over one."""
        prior = self.prior
        a, b = prior.share * prior.share_weight, (1 - prior.share) * prior.share_weight
        drawn = declare(pm.Beta(f"{name}_share", shared(a), shared(b), dims=dims), scatter=True)
        share = _LEAST_SHARE + (1 - 2 * _LEAST_SHARE) * drawn
        if not self._excess:
            return self._whole * pt.sqrt(share), self._whole * pt.sqrt(1 - share)
        onset, power = map(shared, _lower_tail(a, b, self._excess))
        rarity = pt.minimum(power * pt.log(onset / drawn), _MOST_LOG_RARITY)  # ln(excess / P(a lesser ρ))
        more = pt.expm1(pt.softplus(2 * rarity) / 4)  # so P(local sd > k times F's) falls as k⁻⁴
        # The root keeps the level free as ρ nears 0, where the sampler would meet a neck.
        between = self._whole * pt.sqrt(share + pt.sqrt(more + 1e-12) / 2)
        return between, pt.sqrt(self._whole**2 * (1 - share) + self._excess_sd**2 * more)

    def _level(self, name: str, centre: Tensor, sd: Tensor, dims: Any = None) -> Tensor:
        if not self._far_levels:
            return pm.Normal(name, centre, sd, dims=dims)
        limit, weights = pt.full_like(sd, NO_LIMIT), self._excess * _FAR_WEIGHTS
        sds = pt.sqrt(sd[..., None] ** 2 + (self._whole * _FAR_SDS) ** 2)
        level = variable_class("normal", True).rv_op(
            -limit, limit, centre[..., None] + 0 * _FAR_SDS, sds, shared([1 - weights.sum(), *weights])
        )
        return pm.modelcontext(None).register_rv(level, name, dims=dims and (dims,))

    def in_zones(self, zone: NDArray, names: Sequence[str], correlation: float) -> "Split":
        """This quantity for rows that lie in the assessed ``zone`` 0, or in the others that ``names`` lists.

        Each other zone has its own level and scatter, with the same prior, and any two levels have this
        ``correlation``. The assessed zone's prior is as it was.
        """
        if not names or not self.varies or self.prior.share == 0:
            return self
        pm.modelcontext(None).add_coord(dim := f"{self.name}_zone", names)
        common, own = shared(math.sqrt(correlation)), shared(math.sqrt(1 - correlation))
        with declared(scope="data", owner=self.name):
            between, spread = self._spreads(dim, dim)
            score = common * (self.level - self._centre) / self._between + own * pm.Normal(f"{dim}_common")
            level = self._level(f"{dim}_level", self._centre + between * common * score, between * own, dim)
        rows, at_row = copy(self), shared(zone, "int64")
        rows.level = pt.concatenate([self.level[None], level])[at_row]
        rows.spread = pt.concatenate([self.spread[None], spread])[at_row]
        rows.typical = rows.at(0.0)
        return rows

    def _value(self, normal: Tensor) -> Tensor:
        if self._scale == "score":
            return self._moved(_interpolate(self._table, normal))
        return pt.exp(normal) if self._scale == "lognormal" else normal * self._unit

    def at(self, score: Tensor) -> Tensor:
        """The value at a spot that lies ``score`` local standard deviations above the typical one."""
        return self._value(self.level + self.spread * score) if self.varies else self.typical

    def fresh(self, dims: Any = None) -> Tensor:
        """The value at a spot that nobody has looked at."""
        return self.at(spot_score(self.name, dims)) if self.varies else self.typical

    def _latent(self, dim: str, mean: Tensor, sd: Tensor) -> Tensor:
        return declare(pm.Normal(f"{self.name}_at_{dim}", mean, sd, dims=dim), scope="data", owner=self.name)

    def measured(self, dim: str, *, closely: bool = True) -> Tensor:
        """A latent value for each entry of ``dim``.

        Values that data fix ``closely`` are sampled as they are. Others are sampled half standardised,
        which spares the sampler a funnel whether the data turn out to say much or little.
        """
        if not self.varies:
            return pt.full((pm.modelcontext(None).dim_lengths[dim],), self.typical)
        if closely:
            return self._value(self._latent(dim, self.level, self.spread))
        root = pt.sqrt(self.spread)
        half = self._latent(dim, self.level / 2, root)
        return self._value(self.level + root * (half - self.level / 2))

    def measured_as(self, dim: str, log_factor: Tensor, more: Tensor = 0.0) -> Tensor:
        """As ``measured``, where data fix the value times exp(``log_factor``), whose log scatters
        by ``more``.

        A lognormal is sampled as that product, so that its entries need not all move with the factor.
        """
        if not (self.varies and self._scale == "lognormal"):
            return self.measured(dim)
        sd = pt.sqrt(self.spread**2 + more**2)
        return pt.exp(self._latent(dim, self.level + log_factor, sd) - log_factor)

    def readings(self, dim: str, error: Tensor) -> tuple[Tensor, Tensor]:
        """Mean and sd of one reading at each of many spots, made with a normal ``error``."""
        if self.varies and self._scale == "normal":
            return self.typical, pt.sqrt((self.spread * self._unit) ** 2 + error**2)
        return self.measured(dim), error
