"""Sensitivity factors α (eq. 5), design values (eq. 7) and partial safety factors of the section."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import special

from kaburi.inference import ConvergenceWarning, design_value
from kaburi.inference.posterior.latent import informed_variables
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.beam.parameters import BeamParameters
from kaburi.models.beam.physics import POINTS, QUANTITIES, VARIABLES, CrossSection
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.graph.roles import role_of
from kaburi.models.common.graph.variables import Tensor, from_quantiles, shared
from kaburi.models.common.parameters.priors import Prior

CHARACTERISTIC = float(special.ndtri(0.95))
_DEGREE = 7
_CONSTANT = 1e-3  # relative: a quantity that moves less than this is as good as fixed
_PRIOR_SCORES = np.linspace(-10, 10, 2001)


@dataclass(frozen=True)
class Marginal:
    """Eq. 3, x = f(u). Data bend it: the polynomial ``warp`` takes u to the prior's own normal score."""

    prior: Prior
    warp: tuple[float, ...] = (0.0, 1.0)

    @property
    def _closed_form(self) -> bool:
        return self.prior.family in ("normal", "lognormal") and not self.prior.cut

    def _value(self, u: Any, constant: Callable[[float], Any], exp: Callable[[Any], Any]) -> Any:
        """Eqs. 3-1 and 3-2."""
        score = constant(self.warp[-1])
        for coefficient in self.warp[-2::-1]:
            score = score * u + constant(coefficient)
        centre, spread = map(constant, self.prior.natural)
        return exp(centre + spread * score) if self.prior.family == "lognormal" else centre + spread * score

    def at(self, u: ArrayLike) -> Array:
        if self._closed_form:
            return self._value(np.asarray(u), float, np.exp)
        return self.prior.at_score(Polynomial(self.warp)(np.asarray(u)))

    def variable(self, name: str) -> Tensor:
        if self._closed_form:
            return self._value(pm.Normal(f"{name}_score"), shared, pt.exp)
        return shared(self.prior.mean) if self.prior.fixed else from_quantiles(name, self.at)


def _learned(prior: Prior, one_sd: Array, reach: float) -> Marginal:
    """The distribution at a spot given data: in the prior's score, a mixture of one normal a draw."""
    centre, above = np.interp(one_sd, prior.at_score(_PRIOR_SCORES), _PRIOR_SCORES).T
    spread = above - centre
    if not spread.all():  # one value for the whole structure, whose far tail the draws cannot show
        return Marginal(prior, (float(centre.mean()), float(np.hypot(centre.std(), spread.mean()))))
    width = np.sqrt(centre.var() + np.mean(spread**2))
    scores = centre.mean() + width * np.linspace(-3 * reach, 3 * reach, 241)
    z = (scores[:, None] - centre) / spread
    below, beyond = special.ndtr(z).mean(axis=1), special.ndtr(-z).mean(axis=1)
    u = np.where(below < 0.5, special.ndtri(below), -special.ndtri(beyond))
    nodes, seen = reach * np.cos(np.linspace(np.pi, 0, 41)), np.isfinite(u)
    fit = Polynomial.fit(nodes, np.interp(nodes, u[seen], scores[seen]), _DEGREE).convert()
    return Marginal(prior, tuple(fit.coef.tolist()))


def marginals(p: BeamParameters, belief: Belief | None, reach: float) -> dict[str, Marginal]:
    """The five variables at a section of the structure, good for |u| up to ``reach``."""
    found = {name: Marginal(p.material(name)) for name in VARIABLES}
    if belief is None or not belief.updated:
        return found
    informed = {role_of(rv).owner for rv in informed_variables(belief.model)}
    values = belief.values([f"{name}_one_sd" for name in VARIABLES])
    for name in VARIABLES:
        if name in informed:
            found[name] = _learned(p.material(name), values[f"{name}_one_sd"], reach)
    return found


def section_model(variables: tuple[Marginal, ...], steel_ratio: float) -> pm.Model:
    """The paper's own problem: five independent variables, and ``performance`` by point and quantity."""
    with pm.Model(model=None, coords={"point": POINTS, "quantity": QUANTITIES}) as model:
        tensors = {name: marginal.variable(name) for name, marginal in zip(VARIABLES, variables, strict=True)}
        section = CrossSection(**tensors, steel_ratio=shared(steel_ratio))
        pm.Deterministic("performance", section.points(), dims=("point", "quantity"))
    return model


def sensitivity_factors(
    p: BeamParameters, betas: Sequence[float], belief: Belief | None = None
) -> xr.Dataset:
    """By beta, point and quantity: ``value`` (R* of eq. 8), ``median`` and ``converged``; and by variable
    too, ``alpha``, ``design_value``, ``characteristic`` and ``partial_factor``."""
    variables = marginals(p, belief, max(3.0, *map(abs, betas)))
    if belief is not None and belief.updated:
        steel_ratio = float(np.median(belief.values(["remaining_steel_ratio"])["remaining_steel_ratio"]))
    else:
        steel_ratio = p.built_ratio * (1 - p.section_loss.median) ** p.pitting
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # `converged` says it
        found = design_value(
            section_model(tuple(variables.values()), steel_ratio), "performance", [0.0, *betas]
        )
    labels, value, searched, converged = (
        found.variables[name].values for name in ("variable", "value", "alpha", "converged")
    )
    # The least of an all but constant quantity can lie inside the sphere searched. It has no direction.
    constant = ~converged & np.isclose(value, value[0], rtol=_CONSTANT, atol=0)
    searched, converged = np.where(constant[..., None], 0.0, searched), converged | constant
    alpha = searched[1:] @ (labels[:, None] == [f"{name}_score" for name in VARIABLES])  # 0 for a fixed one
    u = -alpha * np.reshape(betas, (-1, 1, 1, 1))  # eq. 7
    high = u > 1e-3  # where it is more of the variable that does harm

    def values_at(scores: Array) -> Array:
        return np.stack([variables[name].at(scores[..., i]) for i, name in enumerate(VARIABLES)], axis=-1)

    design, characteristic = values_at(u), values_at(np.where(high, CHARACTERISTIC, -CHARACTERISTIC))
    dims = ("beta", "point", "quantity", "variable")
    return xr.Dataset(
        {
            "alpha": (dims, alpha),
            "design_value": (dims, design),
            "characteristic": (dims, characteristic),
            "partial_factor": (dims, np.where(high, design / characteristic, characteristic / design)),
            "value": (dims[:3], value[1:]),
            "median": (dims[1:3], value[0]),
            "converged": (dims[:3], converged[1:]),
        },
        {dim: list(x) for dim, x in zip(dims, (betas, POINTS, QUANTITIES, VARIABLES), strict=True)},
        {"steel_ratio": steel_ratio},
    )
