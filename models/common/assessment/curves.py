"""Failure probability by year, from the age at which each simulated spot fails."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from scipy.special import betaincinv, ndtri

from kaburi.inference.posterior.diagnostics import ConvergenceWarning
from kaburi.inference.sensitivity.outcomes import Array, beta_of
from kaburi.inference.sensitivity.reweighting import standard_error
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.graph.variables import shared
from kaburi.reports.document import Mark, Panel, Series
from kaburi.reports.formatting import counted

BAND = (0.05, 0.95)
BANDS_CAPTION = (
    "Solid lines average over all that is unknown. A band holds this structure’s own value with 90% "
    "credibility, and there is one chance in 20 that its own β is below the dashed line."
)
_LEAST_PF = 1e-6
_GOOD_COV, _WORST_COV = 0.1, 0.35
_SPOTS_IN_TAIL, _MOST_SPOTS = 4, 4096

type FailureAge = Callable[[pm.Model], Any]  # finds it in a model, or makes it from that one’s variables


@dataclass(frozen=True)
class Interval:
    """A median and a 90% interval. In years, None stands for "beyond the oldest age"."""

    median: Any
    lower: Any
    upper: Any

    @classmethod
    def of(cls, draws: NDArray, *more: Any) -> Self:
        median, lower, upper = np.quantile(draws, (0.5, *BAND), axis=0).tolist()
        return cls(median, lower, upper, *more)


@dataclass(frozen=True)
class Band:
    lower: float
    upper: float

    @classmethod
    def of(cls, draws: NDArray) -> Self:
        return cls(*np.quantile(draws, BAND).tolist())


def year_bins(ages: NDArray, last_year: int) -> NDArray[np.intp]:
    """0 for an age up to 1, 1 for one up to 2, …, and ``last_year`` for any beyond it."""
    if np.isnan(ages.min()):
        raise FloatingPointError("a simulated age is NaN")
    bins = np.clip(ages, 1, last_year + 1)
    return np.subtract(np.ceil(bins, out=bins), 1, dtype=np.int32, casting="unsafe")


def shares_by_year(ages: NDArray, last_year: int) -> Array:
    """For each draw (row of ``ages``), the share of its spots with an age up to year 1, 2, … last_year."""
    return shares_of_bins(year_bins(ages, last_year), last_year)


def shares_of_bins(bins: NDArray, last_year: int) -> Array:
    draws, spots = bins.shape
    bins = bins + np.arange(draws)[:, None] * (last_year + 1)
    counts = np.bincount(bins.ravel(), minlength=draws * (last_year + 1)).reshape(draws, -1)
    return counts[:, :-1].cumsum(axis=1) / spots


def share_curve(shares: Array) -> xr.Dataset:
    """The mean of ``shares`` by year, its error and its 90% credible band. A share never seen is a bound."""
    mean = shares.mean(axis=0)
    bounded = mean == 0
    pf = np.where(bounded, 3 / len(shares), mean)
    lower, upper = np.quantile(shares, BAND, axis=0)
    cov = np.where(bounded, 1.0, standard_error(shares) / pf)
    columns = {"pf": pf, "beta": beta_of(pf), "cov": cov, "bounded": bounded, "lower": lower, "upper": upper}
    years = np.arange(1, shares.shape[1] + 1)
    return xr.Dataset({name: ("year", values) for name, values in columns.items()}, {"year": years})


def failure_curve(
    belief: Belief, failure_age: FailureAge, shares: Array, target: float | None = None
) -> xr.Dataset:
    """As ``share_curve`` for a ``failure_age``, with a bound for each year that few draws fail in.

    The rare-event engine takes over where the draws are too few to judge against the ``target`` Pf: in the
    last year, and in the years in which the target may be crossed.
    """
    curve = share_curve(shares)
    years, pf, cov, bounded = (curve[name].to_numpy().copy() for name in ("year", "pf", "cov", "bounded"))
    poor = cov > _GOOD_COV
    if target is not None and (poor[-1] or (poor.any() and pf[~poor].min() > target)):
        may_cross = poor & (pf[-1] * (1 + 3 * cov[-1]) > target) & (poor[-1] or pf[~poor].min() > target)
        for asked, least in (
            (may_cross, target / 3),
            (poor & (years == years[-1]), min(_LEAST_PF, target / 3)),
        ):
            if asked.any():
                rare = _by_engine(belief, failure_age, years[asked], least)
                better = rare["bounded"].values & bounded[asked] & (rare["pf"].values < pf[asked])
                better |= ~rare["bounded"].values & (bounded[asked] | (rare["cov"].values < cov[asked]))
                at = np.flatnonzero(asked)[better]
                pf[at], cov[at], bounded[at] = (
                    rare[name].values[better] for name in ("pf", "cov", "bounded")
                )
    vague = ~bounded & (cov > _WORST_COV)
    pf = np.where(vague, np.minimum(pf * (1 + 3 * np.minimum(cov, 10)), 1), pf)
    bounded |= vague
    # Failure is cumulative: a later year bounds an earlier one, and only noise makes a dip.
    pf = np.maximum.accumulate(np.where(bounded, np.minimum.accumulate(pf[::-1])[::-1], pf))
    columns = {"pf": pf, "beta": beta_of(pf), "cov": np.where(bounded, 1.0, cov), "bounded": bounded}
    return curve.assign({name: ("year", values) for name, values in columns.items()})


def _by_engine(belief: Belief, failure_age: FailureAge, years: NDArray, least_pf: float) -> xr.Dataset:
    margins = belief.with_variable("g_in_years", lambda model: failure_age(model) - shared(years))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the cov says it
        return margins.reliability("g_in_years", min_pf=least_pf, target_cov=_GOOD_COV)


def curve_summary(key: str, curve: xr.Dataset) -> dict[str, list]:
    """A curve for summary.json. Where ``KEY_bounded`` is true, the value is an upper bound."""
    columns = {"": "pf", "_bounded": "bounded", "_cov": "cov", "_lower": "lower", "_upper": "upper"}
    return {key + suffix: curve[name].values.tolist() for suffix, name in columns.items()}


def shares_summary(shares: dict[str, Array], spots: int) -> dict[str, float]:
    """Each share's mean over the draws and its 90% interval, from a count of ``spots`` in each draw."""
    found: dict[str, float] = {}
    for name, each in shares.items():
        band = _band_of_counts(each, spots)
        found |= {name: float(each.mean()), f"{name}_lower": band.lower, f"{name}_upper": band.upper}
    return found


def _band_of_counts(shares: Array, spots: int) -> Band:
    """The 90% interval of the true share, widened where the spots are too few to resolve it.

    Counting adds binomial noise to each draw's share, so the draws are shrunk towards their mean to take
    that variance out. This is sound only where many spots are counted. If most draws count none, it would
    move them all to one point, so an end that rests on a few spots is a binomial bound instead.
    """
    mean, variance, draws = float(shares.mean()), float(shares.var()), len(shares)
    noise = float(np.mean(shares * (1 - shares))) / (spots - 1)
    z = float(ndtri(BAND[1]))
    # A spread smaller than the sampling error of the noise's variance can't be ruled out.
    spread = max(variance - noise, z * noise * math.sqrt(2 / draws))
    shrinkage = math.sqrt(spread / variance) if spread < variance else 1.0
    counted_band, error = Band.of(shares), z * math.sqrt(noise / draws)
    lower = min(mean + (counted_band.lower - mean) * shrinkage, mean - error)
    upper = max(mean + (counted_band.upper - mean) * shrinkage, mean + error)
    # Clopper–Pearson bounds.
    low, high = round(counted_band.lower * spots), round(counted_band.upper * spots)
    if min(low, spots - low) < _SPOTS_IN_TAIL:
        lower = min(lower, float(betaincinv(low, spots - low + 1, BAND[0])) if low else 0.0)
    if min(high, spots - high) < _SPOTS_IN_TAIL:
        upper = max(upper, float(betaincinv(high + 1, spots - high, BAND[1])) if high < spots else 1.0)
    return Band(max(lower, 0.0), min(upper, 1.0))


def crossing_year(curve: xr.Dataset, level: float) -> int | None:
    """The first year in which a curve is known to reach ``level``."""
    reached = curve["year"][(curve["pf"] >= level) & ~curve["bounded"]]
    return int(reached[0]) if reached.size else None


def least_cover(covers: NDArray, pf: Array, target_beta: float) -> float | None:
    """Where β first reaches the target along rising ``covers``; None if it does not."""
    beta = np.maximum.accumulate(beta_of(np.maximum(pf, 1e-9)))
    return float(np.interp(target_beta, beta, covers)) if beta[-1] >= target_beta else None


def spots_to_resolve(share: float, at_least: int) -> int:
    """Spots a draw needs to place the year in which it reaches ``share``, where that is affordable."""
    needed = _SPOTS_IN_TAIL / share
    return max(at_least, math.ceil(needed)) if needed <= _MOST_SPOTS else at_least


def year_of_share(shares: Array, spots: int, share: float) -> Array:
    """For each draw, the year in which ``share`` of its ``spots`` have failed; NaN if too few show it."""
    if share * spots < _SPOTS_IN_TAIL - 1e-9:
        return np.full(len(shares), np.nan)
    rank = round(share * (spots + 1 / 3) + 1 / 3)  # of the spot that is as often before that year as after
    years = (shares < (rank - 0.5) / spots).sum(axis=1) + 1.0
    return np.where(years > shares.shape[1], np.inf, years)


def remaining_life(own_years: Array, age: float) -> Interval | None:
    """Years from now until the structure's own Pf reaches the target; None if the draws can't place it."""
    return year_interval(np.maximum(own_years - age, 0))


def year_interval(years: Array) -> Interval | None:
    if np.isnan(years).any():
        return None
    points = np.quantile(years, (0.5, *BAND), method="inverted_cdf")
    return Interval(*(int(point) if np.isfinite(point) else None for point in points))


def describe_years(interval: Interval, age: int = 0) -> str:
    beyond = OLDEST - age
    median, lower, upper = interval.median, interval.lower, interval.upper
    if lower is None:
        return f"more than {counted(beyond, 'year')}"
    middle = f"more than {counted(beyond, 'year')}" if median is None else counted(median, "year")
    if lower == upper:
        return middle
    return f"{middle} (90% interval {lower} to {f'more than {beyond}' if upper is None else upper})"


def probability_panel(title: str, y_label: str, curves: dict[str, xr.Dataset], marks: list[Mark]) -> Panel:
    """``curves`` by "prior" and "posterior", each with its band."""
    series = [
        Series(
            label=name,
            colour=name,
            x=c["year"],
            y=c["pf"].where(~c["bounded"], 0),
            lower=c["lower"],
            upper=c["upper"],
        )
        for name, c in curves.items()
    ]
    return Panel(
        title=title, x_label="Age (years)", y_label=y_label, series=series, marks=marks, y_range=(0, 1)
    )


def beta_panel(title: str, curves: dict[str, xr.Dataset], target: float, marks: list[Mark]) -> Panel:
    """β by year, blank where the draws give only a bound. A band would fill the chart: its safe
    edge is far."""
    series = []
    for name, c in curves.items():
        series.append(Series(label=name, colour=name, x=c["year"], y=c["beta"].where(~c["bounded"])))
    pessimistic = beta_of(c["upper"].where(c["upper"] > 0).to_numpy()).clip(-9)
    series.append(
        Series(label=f"{name}, pessimistic", colour=name, style="dashed", x=c["year"], y=pessimistic)
    )
    lowest = min(float(c["beta"].min()) for c in curves.values())
    return Panel(
        title=title,
        x_label="Age (years)",
        y_label="Reliability index β",
        series=series,
        marks=[Mark(axis="y", value=target, label=f"target {target:g}"), *marks],
        y_range=(max(min(lowest - 0.7, target - 1), -4), max(5, target + 1)),
    )
