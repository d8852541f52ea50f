"""A law fitted to a stock: the mode of its exact likelihood, and Laplace's approximation about it.

NUTS would take some 100,000 passes over the histories, where this takes a few hundred. How the years
differ is summed out on a grid, since the mode of such a scale is a poor guide.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.belief import sobol_normals
from kaburi.models.multistate.laws.chain import Chain, Walks, as_normal, one_draw, year_of
from kaburi.models.multistate.laws.kernels import Numbers
from kaburi.models.multistate.laws.visits import AS_NEW, GOES_ON, codes_of, some_histories, worsened
from kaburi.models.multistate.parameters import MultistateParameters

PILOT_VISITS = 12_000  # a larger stock is first fitted on a sample
_MOST_UNKNOWNS, _MOST_YEARS = 600, 40
_SCORES = np.linspace(-2.5, 2.5, 11)  # of year_scatter
_FADING = 0.9  # of the lasting part of a swing, each year
_LASTING = (0.0, 0.25, 0.5, 0.75, 0.95)  # its share of the variance; all alike beforehand
_LIKENESSES = (0.3, 0.6, 0.9)  # correlation between two grades in one year; the same
_OWN_SERIES = 30  # falls from a grade, with which it has its own years
_NUDGE, _WIDEST = 1e-4, 12.0
_SETTLED = 0.05  # ln density that one more Newton step may still gain


class YearlySwing(NamedTuple):
    """How the years differ."""

    scatter: float
    lasting: float = 0.5
    likeness: float = 0.6


def years_of(visits: pd.DataFrame) -> range:
    """The calendar years that lie between two inspections."""
    paired = (visits["start"] == GOES_ON) & (visits["start"].shift() != AS_NEW) & visits["date"].notna()
    if not paired.any():
        return range(0)
    dates, intervals = visits.loc[paired, ["date", "interval"]].to_numpy().T
    first, last = int(year_of(dates - intervals + 1e-3).min()), int(year_of(dates).max())
    return range(max(first, last - _MOST_YEARS), last + 1)


def chain_for(p: MultistateParameters, parts: Sequence[str], visits: pd.DataFrame) -> Chain:
    groups = sorted(set(visits["group"]) - {p.own_group or ""})
    fell = worsened(visits) & (visits["start"].shift() != AS_NEW)
    falls = np.bincount(visits["grade"].shift()[fell].astype(int), minlength=len(p.states))
    series = (np.cumsum(falls >= _OWN_SERIES) - 1).clip(0).tolist()  # a rarer grade follows a better one
    years = years_of(visits) if "years" in parts else range(0)
    chain = Chain(p, parts, groups, years, series, np.unique(codes_of(visits, len(p.states))).tolist())
    if len(chain.mean) > _MOST_UNKNOWNS:
        raise InputError(
            f"parameter 'group': its {len(groups)} groups make {len(chain.mean)} unknowns, over the limit of "
            f"{_MOST_UNKNOWNS}. Join some groups."
        )
    return chain


def log_likelihood(chain: Chain, walks: Walks, unknowns: Array) -> tuple[float, Array]:
    """With its gradient: exact through the histories, and by differences through the few small arrays."""
    nudges = _NUDGE * np.eye(len(unknowns))
    numbers = chain.numbers(np.vstack([unknowns, unknowns + nudges, unknowns - nudges]))
    effects = chain.year_effects(unknowns)
    each, _, _, slope = chain.walk(one_draw(numbers, 0), effects, walks, derive=True)
    by_pace = slope.effects / (1 + walks.overlap @ np.expm1(effects))
    slope = slope._replace(effects=walks.features.T @ slope.effects)
    moved = sum(x[1:].reshape(len(x) - 1, by.size) @ by.ravel() for x, by in zip(numbers, slope, strict=True))
    gradient = np.subtract(*np.split(moved, 2)) / (2 * _NUDGE)
    if chain.years:
        by_year = np.exp(effects) * (walks.overlap.T @ by_pace) @ chain.follows.T
        gradient[chain.places["years"]] = (by_year - by_year.mean(axis=0)).ravel()
    return float(each @ walks.steps.weight), gradient


def _root_of_years(chain: Chain, swing: YearlySwing, count: int) -> Array:
    """A year's swing is partly its own, and partly lasts as an AR(1) process. The root is triangular, so
    that later years can be added."""
    fading = linalg.toeplitz(_FADING ** np.arange(count))
    in_time = swing.lasting * fading + (1 - swing.lasting) * np.eye(count)
    in_grades = swing.likeness + (1 - swing.likeness) * np.eye(len(chain.follows))
    return swing.scatter * np.kron(np.linalg.cholesky(in_time), np.linalg.cholesky(in_grades))


def _shifts(scatter: float, normals: Array) -> Array:
    """(draw, coming year): a change of pace in all grades that no past swing hints at, such as a new manual
    for inspectors brings. It fades as other swings do, and leaves the mean pace as it is."""
    lasting = np.linalg.cholesky(_FADING ** np.abs(np.subtract.outer(*[np.arange(normals.shape[1])] * 2)))
    return scatter * normals @ lasting.T - scatter**2 / 2


def _prior_root(chain: Chain, swing: YearlySwing) -> Array:
    """R such that the unknowns are their mean + R·z beforehand."""
    root, years = np.diag(chain.sd), chain.places["years"]
    if chain.years:
        root[years, years] = _root_of_years(chain, swing, len(chain.years))
    return root[:, chain.sd > 0]


def find_mode(
    chain: Chain,
    walks: Walks,
    start: Array | None = None,
    *,
    near: "FittedLaw | None" = None,
    rough: bool = False,
) -> Array:
    """The posterior's mode. A fit that is ``near`` gives the start, the scales and the years' prior."""
    root = _prior_root(chain, near.swing if near else YearlySwing(chain.p.year_scatter.median))
    if not root.size:
        return chain.mean
    if near:
        centre, lower = near.given(near.swing)[:2]
        scale = linalg.inv(lower).T
    else:
        centre = linalg.lstsq(root, (chain.mean if start is None else start) - chain.mean)[0]
        scale = np.eye(len(centre)) / 10

    def badness(step: Array) -> tuple[float, Array]:
        scores = centre + scale @ step
        value, slope = log_likelihood(chain, walks, chain.mean + root @ scores.clip(-_WIDEST, _WIDEST))
        return scores @ scores / 2 - value, scale.T @ (scores - root.T @ slope)

    gain = (2e-2 if rough else 1e-4) / max(abs(badness(np.zeros(len(centre)))[0]), 1)
    options = {"maxiter": 300, "maxcor": 40, "ftol": gain}
    found = optimize.minimize(badness, np.zeros(len(centre)), jac=True, method="L-BFGS-B", options=options)
    return chain.mean + root @ (centre + scale @ found.x).clip(-_WIDEST, _WIDEST)


@dataclass(frozen=True, eq=False)
class FittedLaw:
    """The log-likelihood as slope·d − d·curvature·d / 2, where d is the unknowns less the ``mode``."""

    chain: Chain
    mode: Array
    slope: Array
    curvature: Array

    @classmethod
    def prior(cls, chain: Chain) -> "FittedLaw":
        """With no grades."""
        return cls(chain, chain.mean, np.zeros_like(chain.mean), np.zeros((len(chain.mean),) * 2))

    @classmethod
    def at(cls, chain: Chain, walks: Walks, mode: Array) -> "FittedLaw":
        slope, free = log_likelihood(chain, walks, mode)[1], chain.sd > 0
        curvature = np.zeros((len(mode), len(mode)))
        for i in np.flatnonzero(free):
            nudged = log_likelihood(chain, walks, mode + _NUDGE * np.eye(len(mode))[i])[1]
            curvature[i] = free * (slope - nudged) / _NUDGE
        # Where the likelihood curves upwards, the prior alone gives the spread.
        values, vectors = linalg.eigh((curvature + curvature.T) / 2)
        return cls(chain, mode, slope * free, vectors * values.clip(0) @ vectors.T)

    def given(self, swing: YearlySwing) -> tuple[Array, Array, float]:
        """The prior's scores z afterwards: their mean, the root of their precision, and the ln evidence."""
        root, offset = _prior_root(self.chain, swing), self.chain.mean - self.mode
        lower = np.linalg.cholesky(np.eye(root.shape[1]) + root.T @ self.curvature @ root)
        pull = root.T @ (self.slope - self.curvature @ offset)
        centre = np.linalg.solve(lower @ lower.T, pull)
        return centre, lower, float(pull @ centre / 2 - np.log(np.diag(lower)).sum())

    @cached_property
    def swings(self) -> dict[YearlySwing, float]:
        """Each way in which the years may differ, with its posterior chance."""
        middle, spread = as_normal(self.chain.p.year_scatter, logged=True)
        scores = _SCORES if spread else np.zeros(1)
        likenesses = _LIKENESSES if len(self.chain.follows) > 1 else _LIKENESSES[:1]
        grid = [
            (YearlySwing(float(np.exp(middle + spread * z)), *others), z)
            for z, *others in product(scores, _LASTING, likenesses)
        ]
        logs = [(self.given(swing)[2] if self.chain.years else 0) - z**2 / 2 for swing, z in grid]
        return dict(zip((swing for swing, _ in grid), special.softmax(logs), strict=True))

    @property
    def swing(self) -> YearlySwing:
        return max(self.swings, key=lambda swing: self.swings[swing])

    def draws(self, count: int, seed: int, years: range = range(0)) -> tuple[Array, Array]:
        """(draw, unknown), and (draw, year, state): the effects on ln λ of any ``years``, coming ones too."""
        chain, swings = self.chain, list(self.swings)
        known, series = chain.years, len(chain.follows)
        first = known.start if known else years.start
        span = range(first, max(years.stop, known.stop)) if "years" in chain.parts else range(0)
        past, free = len(known) * series, int((chain.sd > 0).sum())
        cut = 1 + len(span) * series - past
        normals = sobol_normals(count, cut + free + len(span) - len(known), seed)
        normals, of_shifts = normals[:, : cut + free], normals[:, cut + free :]
        picks = np.searchsorted(np.cumsum(list(self.swings.values()))[:-1], special.ndtr(normals[:, 0]))
        unknowns, effects = np.empty((count, len(chain.mean))), np.zeros((count, len(span) * series))
        for pick in np.unique(picks):
            here, swing = picks == pick, swings[pick]
            centre, lower, _ = self.given(swing)
            scores = centre + normals[here, cut:] @ np.linalg.inv(lower)
            unknowns[here] = chain.mean + scores @ _prior_root(chain, swing).T
            if span:
                of_years = np.hstack([scores[:, free - past :], normals[here, 1:cut]])
                effects[here] = of_years @ _root_of_years(chain, swing, len(span)).T
        by_year = effects.reshape(count, len(span), series)
        by_year -= by_year[:, : len(known)].mean(axis=1, keepdims=True) if known else 0.0
        by_year[:, len(known) :] += _shifts(chain.p.year_shift, of_shifts)[..., None]
        found = np.zeros((count, len(years), series))
        for year in set(years) & set(span):
            found[:, year - years.start] = by_year[:, year - span.start]
        return unknowns, found @ chain.follows

    def each_draw(self, count: int, seed: int, years: range) -> Iterator[tuple[Numbers, Array]]:
        unknowns, effects = self.draws(count, seed, years)
        numbers = self.chain.numbers(unknowns)
        return ((one_draw(numbers, draw), effects[draw]) for draw in range(count))

    def marginal(self) -> tuple[Array, Array, Array]:
        """The same three arrays with the years and the other groups, which come last, summed out."""
        cut = self.chain.places["other_groups"].start
        root = _prior_root(self.chain, self.swing)[cut:]
        prior = np.linalg.inv(root @ root.T)
        across = self.curvature[:cut, cut:]
        carried = across @ np.linalg.inv(self.curvature[cut:, cut:] + prior)
        slope = self.slope[:cut] - carried @ (self.slope[cut:] - prior @ self.mode[cut:])
        return self.mode[:cut], slope, self.curvature[:cut, :cut] - carried @ across.T


def fit_law(
    p: MultistateParameters, parts: Sequence[str], visits: pd.DataFrame
) -> tuple[FittedLaw, tuple[str, ...]]:
    """The fit, and the reason not to trust it if there is one."""
    chain, pilot = chain_for(p, parts, visits), some_histories(visits, PILOT_VISITS)
    walks = chain.walks(pilot.assign(count=pilot["count"] * len(visits) / len(pilot)))
    fit = FittedLaw.at(chain, walks, find_mode(chain, walks, rough=True))
    walks = chain.walks(visits)
    for _ in range(3):
        swing, fit = fit.swing, FittedLaw.at(chain, walks, find_mode(chain, walks, near=fit))
        centre, lower, _ = fit.given(swing)
        scores = np.linalg.lstsq(_prior_root(chain, swing), fit.mode - chain.mean)[0]
        if np.sum(((centre - scores) @ lower) ** 2) / 2 < _SETTLED:
            return fit, ()
    return fit, ('The fit to the grades has not converged. Try a simpler law, such as stays = "constant".',)
