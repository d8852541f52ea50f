"""Shared values, and a random variable that may be a mixture and may be censored.

PyMC's Censored and Mixture would give the same density, from a graph that takes several times as long
to compile and that changes with the kinds of censoring present.
"""

import math
from functools import cache
from typing import Any, ClassVar, Literal

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.distributions.distribution import _support_point
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param

Tensor = Any  # a PyTensor variable, or a number or array that stands in for one
Family = Literal["normal", "lognormal", "logistic"]
NO_LIMIT = 1e9
_LOGISTIC_SCALE = math.sqrt(3) / math.pi  # for an sd of 1
_FAR_TAIL = -30.0


def shared(value: ArrayLike, dtype: str = "float64") -> Tensor:
    return pytensor.shared(np.array(value, dtype=dtype))


def normal_cdf(score: Tensor) -> Tensor:
    return 0.5 * pt.erfc(-score / math.sqrt(2))


def _log_cdf(family: Family, score: Tensor) -> Tensor:
    if family == "logistic":
        return -pt.softplus(-score / _LOGISTIC_SCALE)
    # Where erfc underflows, the tail falls as the density does.
    near, far = pt.maximum(score, _FAR_TAIL), pt.minimum(score, _FAR_TAIL)
    return pt.log(normal_cdf(near)) - (far**2 - _FAR_TAIL**2) / 2 - pt.log(far / _FAR_TAIL)


def _log_pdf(family: Family, score: Tensor) -> Tensor:
    if family == "logistic":
        return 2 * _log_cdf(family, score) - score / _LOGISTIC_SCALE - math.log(_LOGISTIC_SCALE)
    return -(score**2) / 2 - math.log(2 * math.pi) / 2


class _ReadingRV(pm.SymbolicRandomVariable):
    """Its parameters: the lower and upper limit of each row, the mean, the sd, and a mixture's weights."""

    family: ClassVar[Family]

    @classmethod
    def rv_op(cls, *parameters: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        parameters = tuple(map(pt.as_tensor, parameters))
        lower, upper, mean, sd, *weights = parameters
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        rows = lower.shape if rv_size_is_none(size) else size
        noise = pt.random.logistic if cls.family == "logistic" else pt.random.normal
        later, score = noise(
            0, _LOGISTIC_SCALE if cls.family == "logistic" else 1, size=rows, rng=rng, return_next_rng=True
        )
        if weights:
            later, share = pt.random.uniform(size=rows, rng=later, return_next_rng=True)
            passed = weights[0].cumsum(axis=-1)[..., :-1] < share[..., None]
            chosen = pt.eq(pt.arange(weights[0].shape[-1]), passed.sum(axis=-1)[..., None])
            mean, sd = (chosen * mean).sum(axis=-1), (chosen * sd).sum(axis=-1)
        value = pt.exp(mean + sd * score) if cls.family == "lognormal" else mean + sd * score
        inputs = [rng, size, *parameters]
        return cls(inputs=inputs, outputs=[later, pt.clip(value, lower, upper)])(*inputs)


@cache
def variable_class(family: Family, mixed: bool) -> Any:
    """One class for each form, unlike pm.CustomDist, so that equal models share compiled code."""
    signature = f"[rng],[size],(),(),{'(k),(k),(k)' if mixed else '(),()'}->[rng],()"
    members: dict[str, Any] = {"family": family, "extended_signature": signature, "name": f"{family}_reading"}
    shown = {"normal": "Normal", "lognormal": "LogNormal", "logistic": "Logistic"}[family] + "Mixture" * mixed
    members["_print_name"] = (shown, rf"\operatorname{{{shown}}}")
    return type(f"{shown}RV", (_ReadingRV,), members | {"made_by": (variable_class, (family, mixed))})


@_support_point.register(_ReadingRV)
def _centre(op: _ReadingRV, rv: Tensor, rng: Any, size: Any, *parameters: Tensor) -> Tensor:
    lower, upper, mean, _, *weights = parameters
    mean = (mean * weights[0]).sum(axis=-1) if weights else mean
    return pt.clip(pt.exp(mean) if op.family == "lognormal" else mean, lower, upper)


@_logprob.register(_ReadingRV)
def _log_density(
    op: _ReadingRV, values: list[Tensor], rng: Any, size: Any, *parameters: Tensor, **_: Any
) -> Tensor:
    (value,), (lower, upper, mean, sd, *weights), family = values, parameters, op.family
    side = pt.switch(value <= lower, 1.0, pt.switch(value >= upper, -1.0, 0.0))
    value = pt.log(value) if family == "lognormal" else value
    if weights:
        value, side = value[..., None], side[..., None]
    score, stretch = (value - mean) / sd, pt.log(sd) + (value if family == "lognormal" else 0)
    density = pt.switch(pt.eq(side, 0), _log_pdf(family, score) - stretch, _log_cdf(family, side * score))
    return pt.logsumexp(density + pt.log(weights[0]), axis=-1) if weights else density
