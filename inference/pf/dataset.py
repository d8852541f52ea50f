"""The Dataset that ``reliability`` returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from kaburi.inference.graph.labels import dims_of
from kaburi.inference.pf.estimates import Estimate
from kaburi.inference.pf.limit_state import LimitState


def generalised_beta(estimate: Estimate) -> np.ndarray:
    """-Φ⁻¹(Pf). Where every draw failed it is taken from the lower limit, so that it stays finite."""
    pf = np.where(estimate.pf < 1, estimate.pf, estimate.lower)
    return -special.ndtri(np.clip(pf, 1e-300, 1 - 1e-16))


def columns(estimate: Estimate, converged: np.ndarray, evaluations: int) -> dict[str, np.ndarray]:
    return {
        "pf": estimate.pf,
        "beta": generalised_beta(estimate),
        "cov": estimate.cov,
        "evaluations": np.full(len(converged), evaluations),
        "pf_lower": estimate.lower,
        "pf_upper": estimate.upper,
        "bounded": estimate.bounded,
        "converged": converged,
    }


def dataset(
    state: LimitState,
    values: Mapping[str, np.ndarray],
    attrs: Mapping[str, Any],
    variables: list[str] | None = None,
    beta: np.ndarray | None = None,
) -> xr.Dataset:
    """Arrays with a row for each target ``beta`` and entry of g; a second axis runs over ``variables``."""
    dims, coords = dims_of(state.model, state.name, state.shape)
    shape = state.shape
    if variables is not None:
        coords["variable"] = np.array(variables, dtype=str)
    if beta is not None:
        dims, shape, coords["beta"] = ("beta",) * beta.ndim + dims, beta.shape + shape, beta
    data = {
        name: (dims if x.ndim == 1 else (*dims, "variable"), x.reshape(shape + x.shape[1:]))
        for name, x in values.items()
    }
    notes = {"log": "\n".join(state.log), "warnings": "\n".join(dict.fromkeys(state.warnings))}
    return xr.Dataset(data, coords, {**attrs, **notes})
