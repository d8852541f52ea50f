"""A model and its data as a subject for the sensitivity tools, and priors varied in an engineer's terms."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pymc as pm
import xarray as xr

from kaburi.inference import diagnose, flat_draws
from kaburi.inference.graph.graph_key import GraphKey
from kaburi.inference.posterior.latent import informed_variables
from kaburi.inference.sensitivity.outcomes import Draws, Outcomes
from kaburi.inference.sensitivity.problems import Problem, sample_quietly
from kaburi.models.common.assessment.belief import PRIOR_DRAWS, Belief, structure_variables
from kaburi.models.common.assessment.definition import Definition
from kaburi.models.common.data.table import Table
from kaburi.models.common.parameters.priors import Prior


def _layout(model: pm.Model) -> tuple[set[str], set[str]]:
    return set(model.named_vars), {rv.name for rv in model.free_RVs}


class Inspected(Problem):
    """A structure with its tables. ``sampler`` holds the settings of ``update`` for a refit.

    A ``belief`` with the same priors and data saves building and checking them again.
    """

    def __init__(
        self, parameters: Definition, *tables: Table, belief: Belief | None = None, **sampler: Any
    ) -> None:
        self.parameters, self.tables, self.sampler, self._belief = parameters, tables, sampler, belief
        self.survey = belief.survey if belief else parameters.survey(*tables)
        self.model = belief.model if belief else parameters.build(*tables)
        self._alike = parameters  # whose model without data has the same variables

    def with_changes(self, /, **values: Any) -> "Inspected":
        """The same data under other parameters."""
        other = Inspected(self.parameters.varied(**values), *self.tables, **self.sampler)
        if _layout(other.model) == _layout(self.model):
            other._alike = self._alike
        return other

    @property
    def structure(self) -> tuple[str, ...]:
        return tuple(self._belief.draws) if self._belief else structure_variables(self._alike.bare())

    def sample(self, seed: int, trace: xr.DataTree | None = None) -> tuple[Draws, tuple[str, ...]]:
        if not self.survey:
            return Belief.prior(self.model, seed).draws, ()
        trace = sample_quietly(self.model, seed, **self.sampler) if trace is None else trace
        names = dict.fromkeys([*self.structure, *(rv.name for rv in informed_variables(self.model))])
        known = self._belief.diagnostics if self._belief and self._belief.trace is trace else diagnose(trace)
        return flat_draws(trace, list(names)), known.problems

    def outcomes(self, draws: Draws, seed: int) -> Outcomes:
        count = len(next(iter(draws.values()))) if draws else PRIOR_DRAWS
        own = {name: draws[name] for name in self.structure}
        return self.parameters.outcomes(Belief(self.model, own, count, seed, self.survey))

    def outcome_key(self) -> Hashable:
        """The settings, and the graph below the structure-level variables with the numbers in it."""
        p, bare = self.parameters, self._alike.bare()
        settings = [getattr(p, name) for name in p.parameters() if not isinstance(getattr(p, name), Prior)]
        model = p.bare() if self._belief else self.model  # a belief's model may have other settings
        outputs = [model[variable.name] for variable in (*bare.deterministics, *bare.data_vars)]
        cuts = [model[name] for name in self.structure]
        return repr(settings), GraphKey(outputs, cuts, blockers=cuts).with_values()

    def prior_groups(self) -> dict[str, list[str]]:
        """The structure-level variables behind each uncertain parameter."""
        names = sorted(self.parameters.parameters(), key=len, reverse=True)
        groups: dict[str, list[str]] = {}
        for variable in self.structure:
            if variable.endswith("_share") and getattr(self.parameters, "excess_scatter", None):
                continue  # a power would mostly change how often the rare excess of scatter comes
            stem = variable.removesuffix("_level").removesuffix("_share")
            owner = next((name for name in names if f"{stem}_".startswith(f"{name}_")), stem)
            groups.setdefault(owner, []).append(variable)
        return groups


def with_mean(prior: Prior, mean: float) -> Prior:
    """Moved to ``mean``: scaled if the family is positive by nature, else slid."""
    if prior.family in ("lognormal", "weibull", "gamma"):
        return replace(prior, mean=mean, sd=prior.sd * mean / prior.mean)
    step = (mean - prior.mean) * (prior.family == "uniform")
    return replace(prior, mean=mean, lower=prior.lower + step, upper=prior.upper + step)


def with_spread(prior: Prior, factor: float) -> Prior:
    """Widened by ``factor``: a lognormal in ln x about its median, any other about its mean."""
    if prior.family == "lognormal":
        mu, sigma = prior.natural
        mean = math.exp(mu + (factor * sigma) ** 2 / 2)
        return replace(prior, mean=mean, sd=mean * math.sqrt(math.expm1((factor * sigma) ** 2)))
    if prior.family == "uniform":
        half = factor * (prior.upper - prior.lower) / 2
        return replace(prior, sd=factor * prior.sd, lower=prior.mean - half, upper=prior.mean + half)
    return replace(prior, sd=factor * prior.sd)


def with_family(prior: Prior, family: str) -> Prior:
    """Another family with the same mean and sd."""
    mean, sd = prior.moments()
    half = sd * math.sqrt(3) if family == "uniform" else math.inf
    return replace(prior, family=family, mean=mean, sd=sd, lower=mean - half, upper=mean + half)


def shifted(prior: Prior, deviations: float) -> Prior:
    """Moved by so many standard deviations, those of ln x where the family is positive by nature."""
    if prior.family in ("lognormal", "weibull", "gamma"):
        log_sd = math.sqrt(math.log1p((prior.sd / prior.mean) ** 2))
        return with_mean(prior, prior.mean * math.exp(deviations * log_sd))
    return with_mean(prior, prior.mean + deviations * prior.sd)
