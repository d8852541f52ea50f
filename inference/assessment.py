"""The failure probability of any PyMC model, before or after its data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from kaburi.inference.band import credible_band, structure_names
from kaburi.inference.latent import has_data, informed_variables
from kaburi.inference.limit_state import LimitState, PooledLimitState
from kaburi.inference.monte_carlo import monte_carlo
from kaburi.inference.parallel import Seed, entropy, stream
from kaburi.inference.results import columns, dataset
from kaburi.inference.simulation import simulator
from kaburi.inference.updating import flat_draws, update


def reliability(
    model: Any,
    name: str,
    *,
    method: str = "auto",
    target_cov: float = 0.05,
    prior: bool = False,
    seed: Seed = None,
    posterior: xr.DataTree | None = None,
    structure: Sequence[str] = (),
    max_evaluations: int | None = None,
    min_pf: float | None = None,
) -> xr.Dataset:
    """The probability that the variable ``name`` is <= 0."""
    rng = stream(entropy(seed))
    held = structure_names(model, structure)
    informed = [rv.name for rv in informed_variables(model)] if has_data(model) and not prior else []
    if informed and (needed := list(simulator(model, [name], given=informed).bind().given)):
        trace = update(model, seed=rng, predictive=False, keep=[]) if posterior is None else posterior
        state: LimitState = PooledLimitState(model, name, flat_draws(trace, needed), max_evaluations)
    else:
        state = LimitState(model, name, budget=max_evaluations)
    estimate = monte_carlo(state, rng, target_cov, min_pf)
    values = columns(estimate, estimate.settled(target_cov, min_pf), state.evaluations)
    if held:
        values["pf_band_lower"], values["pf_band_upper"] = credible_band(
            state, held, estimate, np.empty(0), rng
        )
    return dataset(state, values, {"method": "mc"})
