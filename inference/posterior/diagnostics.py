"""Whether a sampler's draws can be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from kaburi.inference.posterior.mixing import r_hat_and_sizes

MAX_R_HAT = 1.01
MIN_ESS_PER_CHAIN = 100
_AT_ONCE = 32  # series, to bound the memory


class ConvergenceWarning(UserWarning):
    """A sampler or a search has not converged, or a result needs care for another reason.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=ConvergenceWarning):
    ...     pass  # here, a doubtful result raises
    """


@dataclass(frozen=True)
class Diagnostics:
    """The worst figures over the sampled variables, as ``diagnose`` returns them.

    Attributes
    ----------
    r_hat, ess_bulk, ess_tail : float
        The greatest R-hat, and the least effective sample sizes.
    divergences, draws, chains : int
        ``draws`` is the number in each chain.
    converged : bool
        Whether there are no problems.
    problems : tuple of str
        A sentence for each reason to distrust the draws.

    Examples
    --------
    >>> diagnose(xr.DataTree()).problems
    ()
    """

    r_hat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    draws: int
    chains: int
    converged: bool
    problems: tuple[str, ...]


def diagnose(trace: xr.DataTree) -> Diagnostics:
    """Check R-hat, effective sample sizes and divergences, and add what ``update`` found of modes.

    Parameters
    ----------
    trace : xr.DataTree
        From ``update`` or ``pm.sample``. One with no posterior has no problems.

    Returns
    -------
    Diagnostics
        The worst figures, and a sentence for each problem.

    Examples
    --------
    >>> x = np.random.default_rng(1).normal(size=(4, 1000))
    >>> diagnose(xr.DataTree.from_dict({"posterior": xr.Dataset({"x": (("chain", "draw"), x)})})).converged
    True
    """
    if "posterior" not in trace.children:
        return Diagnostics(np.nan, np.nan, np.nan, 0, 0, 0, True, ())
    posterior = trace["posterior"]
    sampled = posterior.attrs.get("sampled")
    series = {
        str(name): x.transpose(..., "chain", "draw").values
        for name, x in posterior.data_vars.variables.items()
        if sampled is None or name in sampled.split("\n")
    }
    shape, stats = (posterior.sizes["chain"], posterior.sizes["draw"]), trace.children.get("sample_stats")
    found = _diagnosed(series, *shape, stats, must_move=sampled is not None)
    # Those that the draws do not show, such as a mode that could not be weighed.
    problems = found.problems or tuple(posterior.attrs.get("problems", "").splitlines())
    return replace(found, converged=not problems, problems=problems)


def diagnose_draws(draws: Mapping[str, np.ndarray], chains: int, stats: xr.Dataset) -> Diagnostics:
    """Of sampled variables, whose first axis runs through one chain after another."""
    series = {name: np.moveaxis(x, 0, -1) for name, x in draws.items()}
    return _diagnosed(series, chains, len(next(iter(draws.values()))) // chains, stats, must_move=True)


def _diagnosed(
    series: Mapping[str, np.ndarray], chains: int, draws: int, stats: Any, must_move: bool
) -> Diagnostics:
    problems: list[str] = []
    r_hat, bulk, tail = (1.0, ""), (float(chains * draws), ""), (float(chains * draws), "")
    for name, values in series.items():
        x = values.reshape(-1, chains, draws)
        if not np.isfinite(x).all():
            problems.append(f"Some draws of '{name}' are not finite.")
            continue
        moving = np.ptp(x.astype("float64"), axis=(1, 2)) > 0
        if not moving.any():
            if x.size and x.dtype.kind == "f" and must_move:
                problems.append(f"'{name}' never moved from its starting point.")
            continue
        figures = _figures(np.ascontiguousarray(x[moving], "float64"))
        r_hat, bulk, tail = (
            max(r_hat, (figures[0], name)),
            min(bulk, (figures[1], name)),
            min(tail, (figures[2], name)),
        )
    divergences = int(stats["diverging"].sum()) if stats is not None and "diverging" in stats else 0
    if divergences:
        problems.append(
            f"{divergences} of {chains * draws} draws diverged, so part of the posterior may be missed."
        )
    if r_hat[0] > MAX_R_HAT:
        problems.append(
            f"The chains disagree about '{r_hat[1]}': R-hat is {r_hat[0]:.3f}, above {MAX_R_HAT}."
        )
    ess, name = min(bulk, tail)
    if name and ess < MIN_ESS_PER_CHAIN * chains:
        problems.append(f"'{name}' has {ess:.0f} effective draws, fewer than {MIN_ESS_PER_CHAIN * chains}.")
    return Diagnostics(r_hat[0], bulk[0], tail[0], divergences, draws, chains, not problems, tuple(problems))


def _figures(x: np.ndarray) -> tuple[float, float, float]:
    """Worst R-hat, bulk ESS and tail ESS of series shaped (variable, chain, draw)."""
    if x.shape[2] < 8:
        return np.inf, 0.0, 0.0
    with np.errstate(all="ignore"):
        r_hat, bulk, tail = np.hstack(
            [r_hat_and_sizes(x[i : i + _AT_ONCE]) for i in range(0, len(x), _AT_ONCE)]
        )
    return float(np.nan_to_num(r_hat, nan=1.0, posinf=np.inf).max()), float(bulk.min()), float(tail.min())
