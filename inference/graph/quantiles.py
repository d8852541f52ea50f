"""Each distribution as an increasing function of a standard normal z, accurate in both tails.

The upper tail goes through the survival function, since Φ(z) rounds to 1 beyond z = 8.2.
Functions take the parameters of PyTensor's random variable of the same name.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from kaburi.inference.graph.ops import Pointwise

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)

Phi = Pointwise(special.ndtr, lambda z: np.exp(-0.5 * z * z - _LOG_ROOT_2PI))
log_Phi = Pointwise(special.log_ndtr, lambda z: np.exp(-0.5 * z * z - _LOG_ROOT_2PI - special.log_ndtr(z)))


def _two_tailed(lower: Callable, upper: Callable, smooth: bool = True) -> Pointwise:
    """From the inverses of the distribution function and of the survival function."""

    def quantile(z: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
        z, *rest = np.broadcast_arrays(z, *parameters)
        x, tail = np.empty(z.shape), np.asarray(np.maximum(special.ndtr(-np.abs(z)), 1e-300))
        for inverse, side in ((lower, z <= 0), (upper, ~(z <= 0))):
            x[side] = inverse(tail[side], *(parameter[side] for parameter in rest))
        return x

    return Pointwise(quantile, smooth=smooth)


def _from_scipy(name: str, *, count: bool = False) -> Pointwise:
    def family() -> Any:
        from scipy import stats  # slow to import, and seldom needed

        return getattr(stats, name)

    def upper(tail: np.ndarray, *parameters: np.ndarray) -> np.ndarray:
        # SciPy's discrete isf goes through 1 - tail, which has no answer below the rounding error.
        return family().isf(np.maximum(tail, 2e-16) if count else tail, *parameters)

    return _two_tailed(lambda tail, *parameters: family().ppf(tail, *parameters), upper, smooth=not count)


def _truncated_normal(z: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    below, above = special.log_ndtr(z), special.log_ndtr(-z)
    log_cdf = np.logaddexp(above + special.log_ndtr(low), below + special.log_ndtr(high))
    log_survival = np.logaddexp(above + special.log_ndtr(-low), below + special.log_ndtr(-high))
    size = special.ndtri_exp(np.minimum(log_cdf, log_survival))
    return np.where(low < high, np.clip(np.where(log_cdf < log_survival, size, -size), low, high), np.nan)


def _truncated_slope(z: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    x = _truncated_normal(z, low, high)
    mass = np.where(low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low))
    return mass * np.exp(0.5 * (x * x - z * z))


truncated_normal = Pointwise(_truncated_normal, _truncated_slope)
normal_score = Pointwise(special.ndtri_exp)  # z from the logarithm of a distribution function
gamma = _two_tailed(lambda p, a: special.gammaincinv(a, p), lambda p, a: special.gammainccinv(a, p))
beta = _two_tailed(lambda p, a, b: special.betaincinv(a, b, p), lambda p, a, b: special.betainccinv(a, b, p))
binomial = _from_scipy("binom", count=True)
_student = _two_tailed(lambda p, nu: special.stdtrit(nu, p), lambda p, nu: -special.stdtrit(nu, p))
_cauchy = _two_tailed(lambda p: -1 / np.tan(np.pi * p), lambda p: 1 / np.tan(np.pi * p))
_half_cauchy = _two_tailed(lambda p: np.tan(np.pi * p / 2), lambda p: 1 / np.tan(np.pi * p / 2))
_half_normal = _two_tailed(lambda p: np.sqrt(2) * special.erfinv(p), lambda p: -special.ndtri(p / 2))
_half_student = _two_tailed(
    lambda p, nu: special.stdtrit(nu, 0.5 + p / 2), lambda p, nu: -special.stdtrit(nu, p / 2)
)
_laplace = _two_tailed(lambda p: np.log(2 * p), lambda p: -np.log(2 * p))
_triangle = _from_scipy("triang")
_wald = _from_scipy("invgauss")
_skew_normal = _from_scipy("skewnorm")
_noncentral = _from_scipy("ncx2")
_moyal = _from_scipy("moyal")
_poisson = _from_scipy("poisson", count=True)
_negative_binomial = _from_scipy("nbinom", count=True)
_hypergeometric = _from_scipy("hypergeom", count=True)


def _scale(x: Any) -> Any:
    """A negative scale would silently mirror the variable; NaN gets it reported."""
    return pt.switch(x >= 0, x, np.nan)


def _probability(p: Any) -> Any:
    return pt.switch((p >= 0) & (p <= 1), p, np.nan)


CONTINUOUS: dict[str, Callable] = {
    "normal": lambda z, mu, sd: mu + _scale(sd) * z,
    "lognormal": lambda z, mu, sd: pt.exp(mu + _scale(sd) * z),
    "halfnormal": lambda z, loc, sd: loc + _scale(sd) * _half_normal(z),
    "truncated_normal": lambda z, mu, sd, low, high: (
        mu + sd * truncated_normal(z, (low - mu) / _scale(sd), (high - mu) / sd)
    ),
    "uniform": lambda z, low, high: low + _scale(high - low) * Phi(z),
    "exponential": lambda z, scale: -_scale(scale) * log_Phi(-z),
    "gumbel": lambda z, loc, scale: loc - _scale(scale) * pt.log(-log_Phi(z)),
    "weibull": lambda z, shape: (-log_Phi(-z)) ** (1 / _scale(shape)),
    "pareto": lambda z, b, scale: _scale(scale) * pt.exp(-log_Phi(-z) / _scale(b)),
    "logistic": lambda z, loc, scale: loc + _scale(scale) * (log_Phi(z) - log_Phi(-z)),
    "laplace": lambda z, loc, scale: loc + _scale(scale) * _laplace(z),
    "cauchy": lambda z, loc, scale: loc + _scale(scale) * _cauchy(z),
    "t": lambda z, nu, loc, scale: loc + _scale(scale) * _student(z, nu),
    "gamma": lambda z, shape, scale: _scale(scale) * gamma(z, shape),
    "invgamma": lambda z, shape, scale: _scale(scale) / gamma(-z, shape),
    "beta": beta,
    "triangular": lambda z, low, mode, high: low + (high - low) * _triangle(z, (mode - low) / (high - low)),
    "wald": lambda z, mu, lam, shift=0.0: shift + lam * _wald(z, mu / lam),
    "skewnormal": lambda z, mu, sd, alpha: mu + _scale(sd) * _skew_normal(z, alpha),
    "rice": lambda z, b, sd: _scale(sd) * pt.sqrt(_noncentral(z, 2.0, b**2)),
    "moyal": lambda z, mu, sd: mu + _scale(sd) * _moyal(z),
    # PyMC draws these two as |x|, which would fold one failure region into two.
    "halfcauchy": lambda z, scale: _scale(scale) * _half_cauchy(z),
    "halfstudentt": lambda z, nu, scale: _scale(scale) * _half_student(z, nu),
}

DISCRETE: dict[str, Callable] = {
    "bernoulli": lambda z, p: (Phi(-z) < p) + 0 * _probability(p),
    "binomial": lambda z, n, p: pt.switch(pt.eq(n, 0), 0, binomial(z, n, p)),
    "poisson": _poisson,
    "negative_binomial": _negative_binomial,
    "geometric": lambda z, p: pt.maximum(pt.ceil(log_Phi(-z) / pt.log1p(-p)), 1),
    "hypergeometric": lambda z, good, bad, drawn: _hypergeometric(z, good + bad, good, drawn),
    "discrete_uniform": lambda z, low, high: pt.minimum(low + pt.floor((high - low + 1) * Phi(z)), high),
}


def categorical(z: Any, p: Any) -> Any:
    beyond = pt.cumsum(p[..., ::-1], axis=-1)[..., ::-1] / p.sum(axis=-1, keepdims=True)
    return (Phi(-z)[..., None] < beyond[..., 1:]).sum(axis=-1)


def dirichlet(z: Any, concentration: Any) -> Any:
    shares = pt.maximum(gamma(z, concentration), 1e-300)
    return shares / shares.sum(axis=-1, keepdims=True)


def multivariate_normal(z: Any, mean: Any, covariance: Any, singular: bool = False) -> Any:
    root = _semidefinite_root(covariance) if singular else pt.linalg.cholesky(covariance)
    return mean + (root @ z if z.ndim == 1 else (root * z[..., None, :]).sum(axis=-1))


def _semidefinite_root(covariance: Any) -> Any:
    values, vectors = pt.linalg.eigh(covariance)
    rounding = 1e-12 * values.max(axis=-1, keepdims=True)
    return vectors * pt.sqrt(pt.switch(abs(values) > rounding, values, 0.0))[..., None, :]


def multinomial(z: Any, n: Any, p: Any) -> Any:
    """Each class in turn takes a binomial share of what the earlier ones left."""
    from pytensor import scan

    beyond = pt.cumsum(p[..., ::-1], axis=-1)[..., ::-1]
    share = pt.broadcast_to(pt.switch(beyond > 0, pt.minimum(p / beyond, 1.0), 0.0), z.shape)
    total = pt.broadcast_to(n, z.shape[:-1]).astype("float64")
    left = scan(
        lambda z, share, left: left.type.filter_variable(left - DISCRETE["binomial"](z, left, share)),
        sequences=[pt.moveaxis(z, -1, 0), pt.moveaxis(share, -1, 0)],
        outputs_info=[total],
        return_updates=False,
    )
    return pt.moveaxis(pt.concatenate([total[None], left[:-1]]) - left, 0, -1)


def interpolated(z: Any, x: Any, pdf: Any, cdf: Any) -> Any:
    """The density is linear between the points, so the distribution function is a parabola."""
    p = Phi(z)
    i = pt.clip((p[..., None] > cdf).sum(axis=-1) - 1, 0, x.shape[0] - 2)
    slope, rest = (pdf[i + 1] - pdf[i]) / (x[i + 1] - x[i]), p - cdf[i]
    root = pt.sqrt(pt.maximum(pdf[i] ** 2 + 2 * slope * rest, 0))
    return x[i] + 2 * rest / pt.maximum(pdf[i] + root, 1e-300)


# These take z in the shape of the variable, and parameters that have axes of their own.
STRUCTURED: dict[str, Callable] = {
    "categorical": categorical,
    "dirichlet": dirichlet,
    "multivariate_normal": multivariate_normal,
    "multinomial": multinomial,
    "interpolated": interpolated,
}
