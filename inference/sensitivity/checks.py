"""Whether the prior, the model and the data agree, from the trace that ``update`` returns."""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import stats
from scipy.special import logsumexp, ndtri

from kaburi.inference.errors import InputError, abridged
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.inference.sensitivity.reweighting import MAX_PARETO_K, smoothed

CONFLICT = 0.005  # a tail probability, on either side, below which prior and data conflict
MISFIT = 0.002  # the same for a posterior predictive check, of which there are several
_MOST_NAMED = 8
_MOST_FOR_LOO = 5000


@dataclass(frozen=True)
class Learning:
    """One quantity before and after the data."""

    name: str
    learned: float  # 1 less the width of the 90% interval after, over that before
    prior_below: float  # the prior probability of a value below the posterior median
    conflict: bool


@dataclass(frozen=True, eq=False)
class Fit:
    """One observed variable against the model's predictions of it."""

    name: str
    count: int
    prior_tail: float  # the prior predictive chance of an average reading as extreme, on its side
    coverage: float  # share of readings within the 90% posterior predictive interval
    misfits: tuple[str, ...]
    bias: int  # 1 or −1 where the readings clearly lie above or below the posterior's predictions
    elpd: float  # leave-one-out log predictive density
    elpd_error: float
    pointwise: Array
    influential: tuple[str, ...]  # readings with a Pareto k too high for their leave-one-out figure to hold
    outliers: tuple[str, ...]


@dataclass(frozen=True)
class Checks:
    learning: list[Learning] = field(default_factory=list)
    fits: list[Fit] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return self.in_words(str)

    def in_words(self, label: Callable[[str], str]) -> list[str]:
        """The warnings, with each quantity called by its ``label``."""
        found = []
        cure = "Check the units of the data first, then whether that prior suits this structure."
        if conflicts := [item for item in self.learning if item.conflict]:
            sides = (
                f"{label(item.name)} far {'below' if item.prior_below < 0.5 else 'above'}"
                for item in conflicts
            )
            found.append(
                f"Prior–data conflict: the data put {' and '.join(sides)} what the prior expects. {cure}"
            )
        for fit in self.fits:
            if fit.prior_tail < CONFLICT:
                found.append(
                    f"Prior–data conflict: the readings of {fit.name} are far from the prior’s. {cure}"
                )
            if fit.misfits:
                found.append(f"The model does not fit the readings of {fit.name}: {'; '.join(fit.misfits)}.")
            if fit.outliers:
                found.append(f"Outlying readings of {fit.name}, kept in the fit: {listed(fit.outliers)}.")
        return found


def listed(names: Iterable[str], between: str = "; ") -> str:
    return abridged(names, _MOST_NAMED, between)


def _flat(array: Any) -> NDArray:
    return array.to_numpy().reshape(array.sizes["chain"] * array.sizes["draw"], -1).astype(float, copy=False)


def _labels(array: Any) -> list[str]:
    axes = [array[dim].values for dim in array.dims if dim not in ("chain", "draw")]
    return [
        ", ".join(str(axis[i]) for axis, i in zip(axes, at, strict=True))
        for at in np.ndindex(*map(len, axes))
    ]


def _tail(simulated: NDArray, seen: NDArray | float, weights: Array | None = None) -> Array:
    """The lesser of P(simulated ≤ seen) and P(simulated ≥ seen), so that ties never look extreme."""
    sides = (np.average(side, axis=0, weights=weights) for side in (simulated <= seen, simulated >= seen))
    return np.minimum(*sides)


def _learning(name: str, prior: NDArray, posterior: NDArray, only_high: bool) -> Learning:
    if min(prior.min(), posterior.min()) > 0:
        prior, posterior = np.log(prior), np.log(posterior)
    before, after = (np.ptp(np.quantile(values, (0.05, 0.95))) for values in (prior, posterior))
    median = np.median(posterior)
    below, above = float(np.mean(prior <= median)), float(np.mean(prior >= median))
    conflict = above < CONFLICT or (below < CONFLICT and not only_high)
    return Learning(name, float(1 - after / before) if before else 0.0, below, conflict)


def _misfits(
    seen: NDArray, predicted: NDArray, scores: Array, covariates: Mapping[str, NDArray], joint: bool
) -> tuple[list[str], int]:
    found, bias = [], 0
    centre, spread = predicted.mean(axis=0), predicted.std(axis=0) + 1e-300
    errors, simulated = (seen - centre) / spread, (predicted - centre) / spread
    if np.mean(np.abs(simulated).mean(axis=1) >= np.abs(errors).mean()) < MISFIT:
        found.append("they scatter more than it predicts")
    if not joint and _tail(simulated.mean(axis=1), errors.mean()) < MISFIT:
        bias = 1 if errors.mean() > simulated.mean() else -1
        found.append(f"they lie {'above' if bias > 0 else 'below'} its predictions")
    for name, values in covariates.items():
        usable = np.isfinite(values) if len(values) == len(scores) else np.zeros(0, bool)
        if usable.sum() >= 10 and np.ptp(values[usable]) > 0:
            with warnings.catch_warnings(action="ignore"):
                trend = stats.spearmanr(values[usable], scores[usable])
            if trend.pvalue < MISFIT / 2 and abs(trend.statistic) > 0.3:
                found.append(f"its errors drift with {name} (rank correlation {trend.statistic:.2f})")
    return found, bias


def _fit(trace: xr.DataTree, name: str, covariates: Mapping[str, NDArray]) -> Fit:
    log_likelihood = _flat(trace["log_likelihood"][name])
    labels, count = _labels(trace["log_likelihood"][name]), log_likelihood.shape[1]
    seen = trace["observed_data"][name].to_numpy().ravel().astype(float)
    predicted, before = (
        _flat(trace[group][name]) if group in trace.children and name in trace[group] else None
        for group in ("posterior_predictive", "prior_predictive")
    )
    pointwise, tails, influential = np.empty(count), np.ones(count), []
    for i in range(count):
        # Among thousands of readings no single one moves the posterior, and smoothing each is slow.
        weights = smoothed(-log_likelihood[:, i]) if count <= _MOST_FOR_LOO else None
        values = weights.values if weights else np.full(len(log_likelihood), 1 / len(log_likelihood))
        pointwise[i] = logsumexp(log_likelihood[:, i], b=values)
        if weights and weights.pareto_k > MAX_PARETO_K:
            influential.append(labels[i])
        if predicted is not None:  # a multivariate reading is as odd as its oddest part
            part = slice(i * (len(seen) // count), (i + 1) * (len(seen) // count))
            tails[i] = _tail(predicted[:, part], seen[part], values).min()
    coverage, misfits, bias = np.nan, list[str](), 0
    joint = len(seen) != count  # such as multinomial counts, whose average says nothing
    if predicted is not None:
        coverage = float(np.mean(_tail(predicted, seen) >= 0.05))
        ranks = ((predicted < seen).mean(axis=0) + (predicted <= seen).mean(axis=0)) / 2
        misfits, bias = _misfits(seen, predicted, ndtri(ranks.clip(1e-4, 1 - 1e-4)), covariates, joint)
    # An odd reading turns up by chance in about one survey in twenty.
    rare = max(0.025 / count, 0.5 / len(log_likelihood))
    return Fit(
        name=name,
        count=count,
        prior_tail=np.nan if before is None or joint else float(_tail(before.mean(axis=1), seen.mean())),
        coverage=coverage,
        misfits=tuple(misfits),
        bias=bias,
        elpd=float(pointwise.sum()),
        elpd_error=float(pointwise.std() * np.sqrt(count)),
        pointwise=pointwise,
        influential=tuple(influential),
        outliers=tuple(labels[i] for i in np.argsort(tails) if tails[i] < rare),
    )


def check(
    trace: xr.DataTree,
    *,
    variables: Sequence[str] | None = None,
    only_high: Collection[str] = (),
    covariates: Mapping[str, Mapping[str, NDArray]] | None = None,
) -> Checks:
    """Look for prior–data conflict, misfit and outliers, and measure what was learned.

    Parameters
    ----------
    trace
        From ``update``, for a model with data.
    variables
        The quantities to compare before and after: by default the scalar ones.
    only_high
        Those that are scatters, of which only too much is a conflict.
    covariates
        For an observed variable, columns along which its errors should not drift.

    Returns
    -------
    Checks
        ``learning`` for each quantity, ``fits`` for each observed variable, and ``warnings`` in words.

    Examples
    --------
    >>> import pymc as pm
    >>> from kaburi.inference import update
    >>> with pm.Model() as model:
    ...     _ = pm.Normal("cover", pm.Normal("mean", 50, 5), 3, observed=[5.1, 4.8, 5.3])  # cm, not mm
    >>> check(update(model, seed=1)).warnings[0][:19]
    'Prior–data conflict'
    """
    if not {"prior", "posterior"} <= set(trace.children):
        raise InputError("the trace has no prior or no posterior: pass update(model) for a model with data.")
    prior, posterior = trace["prior"], trace["posterior"]
    if variables is None:
        variables = [str(name) for name, values in posterior.data_vars.items() if values.ndim == 2]
    learning = []
    for name in (name for name in variables if name in prior and name in posterior):
        before, after, labels = _flat(prior[name]), _flat(posterior[name]), _labels(posterior[name])
        learning += [
            _learning(f"{name}[{label}]" if label else name, before[:, i], after[:, i], name in only_high)
            for i, label in enumerate(labels)
            if np.ptp(before[:, i]) > 0
        ]
    observed = trace["log_likelihood"].data_vars if "log_likelihood" in trace.children else ()
    return Checks(
        learning, [_fit(trace, str(name), (covariates or {}).get(str(name), {})) for name in observed]
    )
