"""Read draws from a trace, and make sure that they belong to the model at hand."""

from collections.abc import Mapping, Sequence
from hashlib import blake2b

import numpy as np
import xarray as xr
from pymc.backends.arviz import find_observations

from kaburi.inference.errors import InputError
from kaburi.inference.graph.labels import labelled
from kaburi.inference.graph.simulation import Draws
from kaburi.inference.posterior.latent import Latent
from kaburi.inference.posterior.modes import Mode

_CURE = "run update on the model as it is now."
_BATCHES, _FAR = 32, 8  # stretches of the draws; and standard errors that chance does not reach


def flat_draws(trace: xr.DataTree, names: Sequence[str]) -> Draws:
    """The posterior draws of the named variables, chain after chain.

    Parameters
    ----------
    trace : xr.DataTree
        From ``update`` or ``pm.sample``.
    names : sequence of str
        Variables of its posterior.

    Returns
    -------
    dict
        For each name an array of shape (chains * draws, ...).

    Examples
    --------
    >>> posterior = xr.Dataset({"x": (("chain", "draw"), [[1, 2], [3, 4]])})
    >>> flat_draws(xr.DataTree.from_dict({"posterior": posterior}), ["x"])
    {'x': array([1, 2, 3, 4])}
    """
    if "posterior" not in getattr(trace, "children", ()):
        raise InputError("posterior has no 'posterior' group: pass the result of update(model).")
    draws = {}
    for name in names:
        if name not in trace["posterior"].data_vars:
            raise InputError(f"posterior has no draws of '{name}': pass the result of update for this model.")
        x = trace["posterior"][name].transpose("chain", "draw", ...).values
        draws[name] = x.reshape(x.shape[0] * x.shape[1], *x.shape[2:])
    return draws


def renamed(trace: xr.DataTree, names: Mapping[str, str]) -> xr.DataTree:
    """With other names for its variables and dims."""

    def line(text: str) -> str:
        name, _, rest = text.rpartition(" ")
        return f"{names[name]} {rest}" if name in names else names.get(text, text)

    def rename(group: xr.Dataset) -> xr.Dataset:
        listed = {
            key: "\n".join(map(line, group.attrs[key].splitlines()))
            for key in ("sampled", "data")
            if key in group.attrs
        }
        return group.rename(
            {x: names[x] for x in names if x in group.variables or x in group.dims}
        ).assign_attrs(listed)

    return trace.map_over_datasets(rename)


def data_digests(latent: Latent) -> list[str]:
    """A line for each observed variable and each ``pm.Data`` that the posterior depends on."""
    shared = zip(latent.structure.shared, latent.shared_values, strict=True)
    data = {x.name: value for x, value in shared if x.name in latent.model.named_vars}
    return [_digest(name, value) for name, value in (data | find_observations(latent.model)).items()]


def _digest(name: object, value: np.ndarray) -> str:
    return f"{name} {blake2b(np.asarray(value, 'float64').tobytes(), digest_size=8).hexdigest()}"


def draws_for(latent: Latent, trace: xr.DataTree) -> Draws:
    """The draws of the informed variables, refused if they were sampled from other data or another model."""
    draws, attrs = flat_draws(trace, latent.names), trace["posterior"].attrs
    groups = [trace[group] for group in ("observed_data", "constant_data") if group in trace.children]
    held = [_digest(name, x.values) for group in groups for name, x in group.data_vars.items()]
    then = dict(line.rsplit(" ", 1) for line in attrs.get("data", "").splitlines() or held)
    for name, digest in (line.rsplit(" ", 1) for line in data_digests(latent)):
        if then.get(name, digest) != digest:
            raise InputError(f"posterior was sampled with other values of '{name}': {_CURE}")
    known = {rv.name for rv in latent.model.observed_RVs}
    if "observed_data" in trace.children and (
        extra := [name for name in trace["observed_data"].data_vars if name not in known]
    ):
        raise InputError(f"posterior was sampled with data '{extra[0]}', which the model lacks: {_CURE}")
    if "data" not in attrs and not _slopes_cancel(latent, draws):
        raise InputError(f"posterior was sampled from another prior or likelihood: {_CURE}")
    if "data" in attrs and "sample_stats" in trace.children and "logp" in trace["sample_stats"]:
        recorded = trace["sample_stats"].to_dataset()["logp"].values.ravel()
        some = slice(None, None, len(recorded) // 32 + 1)
        if len(recorded) == len(draws[latent.names[0]]):
            gaps = (
                latent.log_posterior(latent.unconstrain({k: x[some] for k, x in draws.items()}))
                - recorded[some]
            )
            with np.errstate(invalid="ignore"):
                if not np.median(np.abs(gaps - np.median(gaps))) < 1e-3:
                    raise InputError(f"posterior was sampled from another prior or likelihood: {_CURE}")
    return draws


def _slopes_cancel(latent: Latent, draws: Draws) -> bool:
    """Over a smooth posterior's own draws the log density's slope has a mean of zero, and its product with
    the draw a mean of −1. That tests a trace whose sampler left no record of this density."""
    if latent.discrete.any() or latent.model.potentials or not latent.differentiable:
        return True
    points = latent.unconstrain(draws)
    if points.shape[1] < 10 * _BATCHES:
        return True
    slopes = latent.gradient(points)[1]
    terms = np.vstack([slopes, slopes * (points - points.mean(axis=1, keepdims=True)) + 1])
    means = np.array([part.mean(axis=1) for part in np.array_split(terms, _BATCHES, axis=1)])
    return bool((np.abs(means.mean(axis=0)) * np.sqrt(_BATCHES) <= _FAR * means.std(axis=0, ddof=1)).all())


def modes_group(modes: list[Mode]) -> xr.Dataset:
    """Every mode's own draws, so that one too rare to show in the posterior still counts towards Pf."""
    n = min(mode.points.shape[1] for mode in modes)
    draws = [mode.latent.draws(mode.points[:, np.arange(n) * mode.points.shape[1] // n]) for mode in modes]
    stacked = {name: np.stack([each[name] for each in draws]) for name in draws[0]}
    return labelled(modes[0].latent.model, stacked, ("mode", "mode_draw")).assign_coords(
        mode_share=("mode", [mode.share for mode in modes]),
        mode_error=("mode", [mode.error for mode in modes]),
    )


def modes_in(latent: Latent, trace: xr.DataTree, draws: Draws) -> list[Mode]:
    if "modes" not in trace.children:
        return [Mode(latent, latent.unconstrain(draws))]
    group = trace["modes"].to_dataset()
    return [
        Mode(
            latent,
            latent.unconstrain({name: group[name].values[i] for name in latent.names}),
            share=share,
            error=error,
        )
        for i, (share, error) in enumerate(
            zip(group["mode_share"].values, group["mode_error"].values, strict=True)
        )
    ]
