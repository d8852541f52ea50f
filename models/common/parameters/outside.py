"""Priors from PyMC, SciPy, PreliZ or draws, turned into the plain data that a study file could hold."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, special

from kaburi.inference.errors import InputError
from kaburi.models.common.parameters.priors import SCORES, Link

LEAST_DRAWS = 100
_DRAWS = 200_000  # of a distribution that has neither quantiles nor a distribution function
_RESOLVED = np.abs(SCORES) <= 7.5  # beyond these, 1 − Φ is lost in rounding
_KNOTS = slice(None, None, 2)


def _is_tensor(value: Any) -> bool:
    return hasattr(value, "owner") and hasattr(value, "type")


def _is_distribution(value: Any) -> bool:
    return _is_tensor(value) or any(hasattr(value, name) for name in ("ppf", "icdf", "create_variable"))


def _is_draws(value: Any) -> bool:
    return (hasattr(value, "__array__") and np.ndim(value) > 0 and not hasattr(value, "units")) or (
        isinstance(value, list) and len(value) >= LEAST_DRAWS
    )


def recorded(value: Any, *, uncertain: bool = False) -> Any:
    """A copy of what a user gave, with each outside prior in it as a table of quantiles. An array counts as
    draws only for an ``uncertain`` quantity, or with a unit beside it."""
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], str):
        if _is_distribution(value[0]) or _is_draws(value[0]):
            return _table(value[0]) | {"unit": value[1]}
    elif _is_distribution(value) or (uncertain and _is_draws(value)):
        return _table(value) | {"unit": ""}
    if isinstance(value, Mapping):
        if _is_distribution(inner := value.get("dist")) or _is_draws(inner):
            return {"unit": ""} | dict(value) | _table(inner)
        return {key: deepcopy(x) if key == "values" else recorded(x) for key, x in value.items()}
    return type(value)(map(recorded, value)) if type(value) in (list, tuple) else deepcopy(value)


def check_independent(values: Mapping[str, Any]) -> None:
    """Two priors that are made from one unnamed variable would lose their correlation unsaid."""
    tensors = {name: x[0] if isinstance(x, tuple) and x else x for name, x in values.items()}
    seen: dict[Any, tuple[str, Any]] = {}
    for name, tensor in tensors.items():
        for source in (x for x in _random_above(tensor) if not x.name) if _is_tensor(tensor) else ():
            first, other = seen.setdefault(source, (name, tensor))
            if other is not tensor and not any(x.name for x in _random_above(tensor)):
                raise InputError(
                    f"parameters '{first}' and '{name}' share a .dist(), which can't keep them correlated. "
                    "Make them variables of a pm.Model, such as with kaburi.correlated."
                )


def _random_above(tensor: Any) -> list[Any]:
    from pymc.distributions.distribution import SymbolicRandomVariable
    from pytensor.graph.traversal import ancestors
    from pytensor.tensor.random.op import RandomVariable

    random = RandomVariable | SymbolicRandomVariable
    return [
        x for x in ancestors([tensor]) if x.owner and isinstance(x.owner.op, random) and hasattr(x, "ndim")
    ]


def _table(source: Any) -> dict[str, Any]:
    extra: dict[str, Any] = {}
    if hasattr(source, "create_variable"):
        import pymc as pm

        with pm.Model(model=None):
            values, origin = _of_tensor(source.create_variable("prior")), type(source).__name__
    elif _is_tensor(source):
        import pymc as pm

        values, origin = (
            _of_tensor(source),
            f"PyMC {getattr(source.owner.op, 'name', None) or 'expression'}" if source.owner else "",
        )
        if any(x.name for x in _random_above(source)):
            extra = {"variable": Link(source, pm.Model.get_context(error_if_none=False))}
            origin = (
                f"the model’s variable {source.name}"
                if source.name
                else "a function of the model’s variables"
            )
    elif _is_distribution(source):
        values, origin = (
            _of_quantile_function(source),
            getattr(getattr(source, "dist", None), "name", type(source).__name__),
        )
    else:
        values, origin = _of_draws(source), f"{np.size(source):,} draws"
    if not np.isfinite(values).all() or values[0] == values[-1]:
        raise InputError("this distribution has no finite spread. Check its parameters, or give a number.")
    if (np.diff(values[np.abs(SCORES) < 2]) == 0).mean() > 0.5:
        raise InputError("this distribution is discrete. Give a continuous one, or a mixture of narrow ones.")
    return (
        (_exact_family(values) or _as_quantiles(values, origin))
        | extra
        | ({"origin": origin} if extra else {})
    )


def _exact_family(values: NDArray) -> dict[str, Any] | None:
    """A normal or a lognormal keeps its closed form."""
    scores, inner = SCORES[np.abs(SCORES) < 5], values[np.abs(SCORES) < 5]
    for family, line in (("normal", inner), *([("lognormal", np.log(inner))] if inner[0] > 0 else [])):
        slope, centre = map(float, np.polyfit(scores, line, 1))
        if np.abs(line - centre - slope * scores).max() < 1e-7 * slope:
            sizes = (
                {"mean": centre, "sd": slope}
                if family == "normal"
                else {"median": np.exp(centre), "log_sd": slope}
            )
            return {"dist": family, **{key: float(f"{size:.12g}") for key, size in sizes.items()}}
    return None


def _as_quantiles(values: NDArray, origin: str) -> dict[str, Any]:
    return {"dist": "quantiles", "values": [float(f"{x:.9g}") for x in values[_KNOTS]], "origin": origin}


def _with_tails(scores: NDArray, values: NDArray) -> NDArray:
    """At all the ``SCORES``. Each tail goes on as its last unit of score does, in ln x if x is positive."""
    logged = values[0] > 0
    line = np.log(values) if logged else values
    found = interpolate.PchipInterpolator(scores, line)(np.clip(SCORES, scores[0], scores[-1]))
    for end, inward, beyond in ((0, 1, np.less), (-1, -1, np.greater)):
        slope = abs(np.interp(scores[end] + inward, scores, line) - line[end])
        found += beyond(SCORES, scores[end]) * slope * (SCORES - scores[end])
    return np.maximum.accumulate(np.exp(found) if logged else found)


def _of_quantile_function(source: Any) -> NDArray:
    lower = getattr(source, "ppf", None) or source.icdf
    upper = getattr(source, "isf", None) or getattr(source, "iccdf", None) or (lambda tail: lower(1 - tail))
    scores = SCORES[_RESOLVED]
    try:
        values = np.concatenate(
            [lower(special.ndtr(scores[scores <= 0])), upper(special.ndtr(-scores[scores > 0]))]
        )
    except (TypeError, ValueError):
        raise InputError(
            "this is not one distribution. Give it its parameters, as in stats.gamma(2, scale=10)."
        ) from None
    if not (known := np.isfinite(values)).any():
        return values
    return _with_tails(scores[known], np.maximum.accumulate(values[known].astype(float)))


def _of_draws(source: Any) -> NDArray:
    try:
        draws = np.asarray(source, dtype=float).ravel()
    except (TypeError, ValueError):
        draws = np.array([np.nan])
    if len(draws) < LEAST_DRAWS or not np.isfinite(draws).all():
        raise InputError(
            f"draws must be {LEAST_DRAWS} or more finite numbers. With fewer, fit a distribution."
        )
    reach = -special.ndtri(4 / len(draws))  # few draws lie beyond it, so the tails are continued from there
    scores = np.linspace(-reach, reach, int(np.clip(np.sqrt(len(draws)) / 2, 9, 301)))
    return _with_tails(scores, np.quantile(draws, special.ndtr(scores), method="median_unbiased"))


def _of_tensor(tensor: Any) -> NDArray:
    import pymc as pm

    from kaburi.inference import simulator

    if tensor.ndim or not tensor.dtype.startswith("float"):
        raise InputError("a PyMC prior must be one continuous number. Index it, or leave out its shape.")
    pm.Deterministic("x", tensor * 1.0, scratch := pm.Model(model=None))
    draw = simulator(scratch, ["x"])
    if draw.dimension == 1 and all(slot.smooth for slot in draw.bind().slots.values()):
        values = draw(SCORES[:, None])["x"]
        if (np.diff(values) >= 0).all() or (np.diff(values) <= 0).all():
            return np.sort(values)
    if not draw.dimension:
        return np.zeros(len(SCORES))
    draws = draw.sample(_DRAWS, seed=0)["x"]
    wide = draw(2 * np.random.default_rng(0).standard_normal((8000, draw.dimension)))["x"]
    grid = np.unique(np.concatenate([draws[:8000], wide[np.isfinite(wide)]]))
    try:
        if any(x.name for x in _random_above(tensor)):  # a variable of a model, whose parents are random
            return _of_draws(draws)
        scores = special.ndtri_exp(pm.logcdf(tensor, grid, warn_rvs=False).eval(mode="FAST_COMPILE"))
    except (NotImplementedError, RuntimeError, ValueError):
        return _of_draws(draws)
    scores, first = np.unique(np.where(np.abs(scores) < 7, scores, np.nan), return_index=True)
    values = _with_tails(scores[np.isfinite(scores)], grid[first[np.isfinite(scores)]])
    # A distribution whose own parameters are random has no one distribution function: the draws show that.
    shares = np.searchsorted(np.sort(draws), np.interp([-1.5, 0, 1.5], SCORES, values)) / _DRAWS
    return values if np.allclose(shares, special.ndtr([-1.5, 0, 1.5]), atol=0.005) else _of_draws(draws)
