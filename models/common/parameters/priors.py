"""A number or a distribution in engineers' terms, and the PyMC variable that it stands for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize, special, stats

from kaburi.inference.errors import InputError, suggest
from kaburi.models.common.parameters.units import magnitude
from kaburi.reports.formatting import figures

FAMILIES = ("normal", "lognormal", "uniform", "gumbel", "weibull", "gamma", "beta")
_SIZES = ("mean", "median", "sd", "lower", "upper")  # in the quantity's unit
KEYS = ("dist", *_SIZES, "cov", "log_sd", "share", "share_weight", "unit", "values", "origin", "variable")
SCORES = np.linspace(
    -10, 10, 4001
)  # of the standard normal, at which a table holds a distribution's quantiles
_NEGLIGIBLE = 1e-9  # a tail this thin beyond a physical limit is left uncut
_MOST_CUT = 0.25


@dataclass(frozen=True)
class Link:
    """A variable of the user's own PyMC model, which is the structure's typical value of a parameter."""

    variable: Any
    model: Any = field(compare=False)  # that was open when it was given
    scale: float = 1.0  # these two convert its unit
    offset: float = 0.0

    def __deepcopy__(self, memo: Any) -> "Link":
        return self

    def __repr__(self) -> str:
        return str(self.variable)


class _Tabled:
    """A distribution from its quantiles at evenly spaced scores, with SciPy's names for its functions."""

    def __init__(self, quantiles: tuple[float, ...]) -> None:
        self._values, self._scores = np.array(quantiles), np.linspace(SCORES[0], SCORES[-1], len(quantiles))

    def cdf(self, x: Any) -> Any:
        return special.ndtr(np.interp(x, self._values, self._scores, -np.inf, np.inf))

    def sf(self, x: Any) -> Any:
        return special.ndtr(-np.interp(x, self._values, self._scores, -np.inf, np.inf))

    def ppf(self, share: ArrayLike) -> Any:
        return np.interp(special.ndtri(share), self._scores, self._values)

    def isf(self, share: ArrayLike) -> Any:
        return np.interp(-special.ndtri(share), self._scores, self._values)


@dataclass(frozen=True)
class Prior:
    """A distribution in the core's units; the family ``fixed`` is a plain number.

    ``mean`` and ``sd`` are those before any cut at ``lower`` and ``upper``. For a quantity that also
    varies over a structure, the part of its variance that lies between structures has a beta prior with
    the mean ``share`` and the weight (a + b) ``share_weight``.
    """

    family: str
    mean: float
    sd: float = 0.0
    lower: float = -math.inf
    upper: float = math.inf
    share: float = 1.0
    share_weight: float = 4.0
    quantiles: tuple[float, ...] = field(default=(), repr=False)  # of the family "quantiles"
    origin: str = ""  # what those are of
    link: Link | None = None
    local: "Prior | None" = None  # with a link: the prior whose scatter over the structure it keeps

    @classmethod
    def tabled(cls, quantiles: ArrayLike, origin: str) -> "Prior":
        """From its values at evenly spaced normal scores from −10 to 10."""
        values = np.asarray(quantiles, dtype=float)
        weights = special.softmax(-(np.linspace(SCORES[0], SCORES[-1], len(values)) ** 2) / 2)
        mean = float(weights @ values)
        return cls(
            "quantiles",
            mean,
            math.sqrt(weights @ (values - mean) ** 2),
            quantiles=tuple(values.tolist()),
            origin=origin,
        )

    @property
    def fixed(self) -> bool:
        return self.family == "fixed"

    @property
    def cut(self) -> bool:
        bounded = math.isfinite(self.lower) or math.isfinite(self.upper)
        return bounded and self.family not in ("uniform", "beta")

    @cached_property
    def natural(self) -> tuple[float, float]:
        """The family's own two parameters, in the order that PyMC takes them."""
        mean, sd = self.mean, self.sd
        match self.family:
            case "lognormal":
                variance = math.log1p((sd / mean) ** 2)
                return math.log(mean) - variance / 2, math.sqrt(variance)
            case "uniform":
                return self.lower, self.upper
            case "gumbel":
                scale = sd * math.sqrt(6) / math.pi
                return mean - np.euler_gamma * scale, scale
            case "weibull":
                shape = _weibull_shape(sd / mean)
                return shape, mean / math.gamma(1 + 1 / shape)
            case "gamma":
                return (mean / sd) ** 2, mean / sd**2
            case "beta":
                width = self.upper - self.lower
                centre = (mean - self.lower) / width
                weight = centre * (1 - centre) / (sd / width) ** 2 - 1
                return centre * weight, (1 - centre) * weight
        return mean, sd

    @property
    def uncut(self) -> Any:
        """The SciPy distribution before any cut."""
        if self.quantiles:
            return _Tabled(self.quantiles)
        return _frozen(self.family, *self.natural, self.lower, self.upper)

    def at_score(self, score: ArrayLike) -> NDArray[np.float64]:
        """F⁻¹(Φ(score)), each tail by its own function so that neither saturates."""
        score = np.asarray(score, dtype=float)
        if self.fixed:
            return np.full(score.shape, self.mean)
        below, above = self.uncut.cdf(self.lower), self.uncut.sf(self.upper)
        tail = special.ndtr(-np.abs(score)) * (1 - below - above)
        values = np.where(score <= 0, self.uncut.ppf(below + tail), self.uncut.isf(above + tail))
        return np.clip(values, self.lower, self.upper)

    @property
    def median(self) -> float:
        return float(self.at_score(0.0))

    def moments(self) -> tuple[float, float]:
        """Mean and sd after any cut."""
        if not self.cut:
            return self.mean, self.sd
        scores = np.linspace(-8, 8, 4001)
        weights = special.softmax(-(scores**2) / 2)
        values = self.at_score(scores)
        mean = float(weights @ values)
        return mean, math.sqrt(weights @ (values - mean) ** 2)

    def as_input(self, unit: str) -> Any:
        """The study-file form that reads back as this prior."""

        def text(value: float) -> Any:
            return f"{float(value)!r} {unit}" if unit else float(value)

        if self.fixed:
            return text(self.mean)
        sizes = {"lower": self.lower, "upper": self.upper}
        if self.family not in ("uniform", "quantiles"):
            sizes |= {"mean": self.mean, "sd": self.sd}
        table: dict[str, Any] = (
            {"values": list(self.quantiles), "origin": self.origin, "unit": unit} if self.quantiles else {}
        )
        table |= {"variable": self.link, "origin": self.origin} if self.link else {}
        shares = {} if self.share == 1 else {"share": self.share, "share_weight": self.share_weight}
        return {
            "dist": self.family,
            **{k: text(v) for k, v in sizes.items() if math.isfinite(v)},
            **shares,
            **table,
        }

    def describe(self, unit: str = "") -> str:
        if self.fixed:
            return f"{figures(self.mean, 4)} {unit}".strip()
        if self.quantiles or self.link:
            low, middle, high = map(figures, self.at_score([-1.645, 0, 1.645]))
            text = f"{self.origin or 'by quantiles'}: median {middle}, 90% within {low} to {high} {unit}"
        elif self.family == "uniform":
            text = f"uniform, {figures(self.lower)} to {figures(self.upper)} {unit}"
        elif self.family == "lognormal" and self.sd > 0.75 * self.mean:
            mu, sigma = self.natural
            text = f"lognormal, median {figures(math.exp(mu))} {unit}".strip() + f", log sd {figures(sigma)}"
        else:
            text = f"{self.family}, mean {figures(self.mean, 4)}, sd {figures(self.sd)} {unit}"
        text = text.strip()
        if self.cut and not self.link:
            limits = [figures(limit) for limit in (self.lower, self.upper) if math.isfinite(limit)]
            text += f", cut at {' and '.join(limits)}"
        return text + (f"; share {self.share:g}" if self.share < 1 else "")

    def within(self, lowest: float, highest: float) -> "Prior":
        """This prior, cut at the limits of what is physically possible."""
        below, above = self.uncut.cdf(lowest), self.uncut.sf(highest)
        below, above = below * (self.lower < lowest), above * (self.upper > highest)
        if below + above > (_NEGLIGIBLE if self.family in ("uniform", "beta") else _MOST_CUT):
            raise InputError(
                f"{figures(100 * (below + above), 2)}% of this distribution is outside the possible range, "
                f"{lowest:g} to {highest:g}. Narrow it, give lower and upper, or take a lognormal."
            )
        return replace(
            self,
            lower=lowest if below > _NEGLIGIBLE else self.lower,
            upper=highest if above > _NEGLIGIBLE else self.upper,
        )


@lru_cache(maxsize=256)
def _frozen(family: str, a: float, b: float, lower: float, upper: float) -> Any:
    """SciPy takes a millisecond to make one, and each variant of a model asks for all of them again."""
    return {
        "normal": lambda: stats.norm(a, b),
        "lognormal": lambda: stats.lognorm(b, scale=math.exp(a)),
        "uniform": lambda: stats.uniform(a, b - a),
        "gumbel": lambda: stats.gumbel_r(a, b),
        "weibull": lambda: stats.weibull_min(a, scale=b),
        "gamma": lambda: stats.gamma(a, scale=1 / b),
        "beta": lambda: stats.beta(a, b, lower, upper - lower),
    }[family]()


def _weibull_shape(cov: float) -> float:
    def excess(shape: float) -> float:
        return special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape) - math.log1p(cov**2)

    return float(optimize.brentq(excess, 0.02, 1e7))


def parse_prior(value: Any, unit: str = "", share: float = 1.0) -> Prior:
    """Read a number, or a table such as ``{dist = "lognormal", mean = "50 mm", cov = 0.2}``."""
    if not isinstance(value, Mapping):
        return Prior("fixed", magnitude(value, unit))
    for key in value:
        if key not in KEYS:
            raise InputError(f"unknown key '{key}'. {suggest(str(key), KEYS)}")
    if "dist" not in value:
        raise InputError(f"the distribution has no 'dist'. Add one of: {', '.join(FAMILIES)}.")
    family = str(value["dist"]).lower()
    if family not in (*FAMILIES, "quantiles"):
        raise InputError(f"unknown distribution '{value['dist']}'. {suggest(family, FAMILIES)}")
    if (family == "quantiles") != ("values" in value):
        raise InputError("'values' and dist = \"quantiles\" go together. Give both, or neither.")
    own = value.get("unit") or unit  # of bare numbers, where that key is given
    sizes = {
        key: _size(
            key, f"{x!r} {own}" if "unit" in value and key in _SIZES and not isinstance(x, str) else x, unit
        )
        for key, x in value.items()
        if key not in ("dist", "unit", "values", "origin", "variable")
    }
    share, weight = sizes.pop("share", share), sizes.pop("share_weight", Prior.share_weight)
    if not 0 <= share <= 1 or weight <= 0:
        raise InputError("share must lie from 0 to 1, and share_weight above 0.")
    offset, one = (magnitude(f"{x} {own}", unit) for x in (0, 1)) if "unit" in value else (0.0, 1.0)
    if family == "quantiles":
        prior = _by_quantiles(value, sizes, one - offset, offset, unit)
    else:
        prior = _uniform(sizes) if family == "uniform" else _by_moments(family, sizes)
    if isinstance(link := value.get("variable"), Link):
        link = replace(link, scale=link.scale * (one - offset), offset=link.offset * (one - offset) + offset)
        prior = replace(prior, link=link, origin=value["origin"])
    return prior if prior.fixed else replace(prior, share=share, share_weight=weight)


def _size(key: str, given: Any, unit: str) -> float:
    try:
        is_ratio = key in ("cov", "log_sd", "share", "share_weight")
        size = magnitude(given, "" if is_ratio else unit, difference=key == "sd")
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    if key in ("sd", "cov", "log_sd") and size < 0:
        raise InputError(f"{key} is {given}, but a spread can't be negative. Give 0 or more.")
    if key == "log_sd" and size > 10:
        raise InputError(f"log_sd is {given}. It is the sd of ln x: give 10 or less.")
    return size


def _one_of(sizes: Mapping[str, float], keys: tuple[str, ...]) -> str:
    given = [key for key in keys if key in sizes]
    if len(given) != 1:
        raise InputError(f"give exactly one of {', '.join(keys)}.")
    return given[0]


def _moments(family: str, sizes: Mapping[str, float]) -> tuple[float, float]:
    if family != "lognormal" and ("median" in sizes or "log_sd" in sizes):
        raise InputError("median and log_sd are for the lognormal. Give mean with sd or cov.")
    centre = _one_of(sizes, ("mean", "median") if family == "lognormal" else ("mean",))
    spread = _one_of(sizes, ("sd", "cov", "log_sd") if family == "lognormal" else ("sd", "cov"))
    if family in ("lognormal", "weibull", "gamma") and sizes[centre] <= 0:
        raise InputError(f"a {family} distribution needs a {centre} above 0.")
    if spread == "sd":
        if centre == "median":
            raise InputError("with a median, give cov or log_sd in place of sd.")
        return sizes["mean"], sizes["sd"]
    cov = sizes["cov"] if spread == "cov" else math.sqrt(math.expm1(sizes["log_sd"] ** 2))
    mean = sizes["mean"] if centre == "mean" else sizes["median"] * math.hypot(1, cov)
    if mean == 0 and cov > 0:
        raise InputError("a cov says nothing about a mean of 0. Give sd.")
    return mean, abs(mean) * cov


def _bounds(sizes: Mapping[str, float], lower: float, upper: float) -> tuple[float, float]:
    lower, upper = sizes.get("lower", lower), sizes.get("upper", upper)
    if lower >= upper:
        raise InputError("lower must be below upper.")
    return lower, upper


def _by_quantiles(
    value: Mapping[str, Any], sizes: Mapping[str, float], scale: float, offset: float, unit: str
) -> Prior:
    values = value["values"]
    if (
        not (
            isinstance(values, list) and len(values) > 20 and all(isinstance(x, int | float) for x in values)
        )
        or (np.diff(values) < 0).any()
    ):
        raise InputError(
            "'values' must be over 20 rising numbers: the quantiles at even scores from -10 to 10."
        )
    if (unit and "unit" not in value) or sizes.keys() - {"lower", "upper"}:
        raise InputError("a distribution by quantiles takes values and their unit, and no mean or spread.")
    lower, upper = _bounds(sizes, -math.inf, math.inf)
    prior = Prior.tabled(np.array(values) * scale + offset, str(value.get("origin", "")))
    return replace(prior, lower=lower, upper=upper)


def _uniform(sizes: Mapping[str, float]) -> Prior:
    if set(sizes) == {"lower", "upper"}:
        lower, upper = _bounds(sizes, 0, 0)
        return Prior("uniform", (lower + upper) / 2, (upper - lower) / math.sqrt(12), lower, upper)
    if "lower" in sizes or "upper" in sizes:
        raise InputError("a uniform distribution takes lower and upper, or else mean with sd or cov.")
    mean, sd = _moments("uniform", sizes)
    half = sd * math.sqrt(3)
    return Prior("uniform", mean, sd, mean - half, mean + half) if sd else Prior("fixed", mean)


def _by_moments(family: str, sizes: Mapping[str, float]) -> Prior:
    mean, sd = _moments(family, sizes)
    if sd == 0:
        return Prior("fixed", mean)
    lower, upper = _bounds(sizes, *((0, 1) if family == "beta" else (-math.inf, math.inf)))
    if family == "beta" and sd**2 >= (mean - lower) * (upper - mean):
        raise InputError("no beta distribution has this mean and sd between its bounds. Lower the sd.")
    prior = Prior(family, mean, sd, lower, upper)
    if (math.isfinite(lower) or math.isfinite(upper)) and prior.uncut.cdf(upper) - prior.uncut.cdf(
        lower
    ) < 1e-3:
        raise InputError("lower and upper leave almost nothing of the distribution. Check their units.")
    return prior
