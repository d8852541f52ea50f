"""An analysis under other priors: by weighting its draws anew where that is safe, else by a refit."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import pymc as pm
import pytensor
import xarray as xr

from kaburi.inference import flat_draws
from kaburi.inference.garbage import rare_collections
from kaburi.inference.graph.densities import density_key
from kaburi.inference.graph.graph_key import GraphKey
from kaburi.inference.posterior.latent import informed_variables
from kaburi.inference.processes import side_by_side
from kaburi.inference.sensitivity.outcomes import Draws, Outcomes
from kaburi.inference.sensitivity.priors import Row, Sensitivity
from kaburi.inference.sensitivity.problems import Answer, Problem
from kaburi.models.common.assessment.analysis import Analysis
from kaburi.models.common.graph.roles import Recipe, by_owner, role_of
from kaburi.models.common.parameters.priors import SCORES, Prior

_WORTH_A_PROBE = 3  # variations: fewer are as quickly built in full


class Variation(NamedTuple):
    group: str
    label: str
    values: dict[str, Any]  # the parameters that it sets


def answer_of(analysis: Analysis) -> Answer:
    return Answer.of(analysis.risk, problems=analysis.belief.diagnostics.problems)


def groups_of(analysis: Analysis) -> dict[str, list[str]]:
    """The structure-level variables behind each uncertain parameter."""
    model, excess = analysis.pymc_model, getattr(analysis.model, "excess_scatter", None)
    # A change to a share would mostly change how often the rare excess of scatter comes.
    return by_owner(model, [x for x in analysis.belief.draws if not (excess and role_of(model[x]).scatter)])


class _Subject(Problem):
    """An analysis, as the engine's tools take it. The draws of ``base`` may stand in for its own."""

    def __init__(self, analysis: Analysis, base: Analysis) -> None:
        self.analysis, self.model, self._base = analysis, analysis.pymc_model, base

    def sample(self, seed: int, trace: xr.DataTree | None = None) -> tuple[Draws, tuple[str, ...]]:
        belief = self.analysis.belief
        if belief.trace is None:
            return belief.draws, ()
        names = dict.fromkeys([*belief.draws, *(rv.name for rv in informed_variables(self.model))])
        return flat_draws(belief.trace, list(names)), belief.diagnostics.problems

    def outcomes(self, draws: Draws, seed: int) -> Outcomes:
        draws = {name: x for name, x in self._base.belief.draws.items() if name in self.model.named_vars}
        return self.analysis.model.outcomes(replace(self._base.belief, model=self.model, draws=draws))

    def specimen(self) -> Draws:
        trace, names = self.analysis.belief.trace, [rv.name for rv in self.model.free_RVs]
        return {name: x[0] for name, x in flat_draws(trace, names).items()} if trace else {}

    def refit(self, seed: int) -> Answer:
        return answer_of(self.analysis)

    def outcome_key(self) -> Hashable:
        """The settings, and the graph below the structure's unknowns with the numbers in it."""
        p, model = self.analysis.model, self.model
        settings = [getattr(p, name) for name in p.parameters() if not isinstance(getattr(p, name), Prior)]
        cuts = [rv for rv in model.free_RVs if role_of(rv).scope != "spot"]
        return repr(settings), GraphKey([*model.deterministics, *model.data_vars], cuts, cuts).with_values()


class _Alone:
    """One parameter's variables in a model of their own, which takes a fiftieth of the time to build."""

    def __init__(self, recipe: Recipe, prior: Prior) -> None:
        with pytensor.config.change_flags(traceback__limit=0), pm.Model(model=None) as self.model:
            outputs = recipe.make("x", prior)  # one name, so that all parameters share compiled code
        self.key = GraphKey(outputs, self.model.free_RVs, self.model.free_RVs).with_values()


class PriorStudy:
    """The headline and the best action under other assumptions, with the plan that is judged held."""

    def __init__(self, analysis: Analysis) -> None:
        self._base, self._assessment = analysis.leading, analysis.leading.assessment
        self.model = self._assessment.model
        self._study = Sensitivity(
            _Subject(self._base, self._base), seed=analysis.seed, outcomes=self._assessment.outcomes
        )
        self.base = self._study.base

    def powers(self, powers: Sequence[float]) -> list[Row]:
        return (
            self._study.power_scaling(groups_of(self._base), powers, soften=True) if self._study.draws else []
        )

    def _subject(self, values: dict[str, Any]) -> _Subject:
        return _Subject(self._base.about(self.model.varied(**values)), self._base)

    @cached_property
    def _held(self) -> _Subject:
        """With the plan in the graph, as every variation has it."""
        return self._subject({})

    @property
    def owners(self) -> set[str]:
        """The uncertain parameters that the answer can depend on."""
        return {role_of(rv).owner for rv in self._held.model.free_RVs}

    def _own_variables(self, name: str) -> list[Any]:
        return [
            rv for rv in self._base.pymc_model.free_RVs if role_of(rv).owner == name and role_of(rv).recipe
        ]

    def _alone(self, values: dict[str, Any]) -> tuple[_Alone, _Alone, list[str]] | None:
        """The old and the new prior, if they are of one parameter and give its draws the same meaning."""
        (name, *others), model = values or [""], self.model
        if others or not (own := self._own_variables(name)) or name not in model.parameters():
            return None
        recipe, new = role_of(own[0]).recipe, getattr(model.varied(**values), name)
        if not (recipe and recipe.prior == getattr(model, name) and isinstance(new, Prior)):
            return None
        before = self._base.belief.once(("alone", name), lambda: _Alone(recipe, recipe.prior))
        after = _Alone(recipe, new)
        same = before.key == after.key and len(own) == len(after.model.free_RVs)
        return (before, after, [rv.name for rv in own]) if same else None

    def _separable(self, values: dict[str, Any]) -> bool:
        """Whether these priors bear on nothing but their own variables' densities. One model shows it."""
        held, probe = self._held, self._subject(values)
        own = {rv.name for name in values for rv in self._own_variables(name)}
        terms = [
            term.name for term in (*held.model.basic_RVs, *held.model.potentials) if term.name not in own
        ]
        return probe.outcome_key() == held.outcome_key() and all(
            name in probe.model.named_vars and density_key(probe.model, name) == density_key(held.model, name)
            for name in terms
        )

    @rare_collections()
    def rows(self, variations: Sequence[Variation], *, refit: bool = False) -> list[Row]:
        alone = {
            i: pair for i, each in enumerate(variations) if not refit and (pair := self._alone(each.values))
        }
        probe = {name: value for i in alone for name, value in variations[i].values.items()}
        if len(alone) < _WORTH_A_PROBE or not self._separable(probe):
            alone = {}

        def row(i: int) -> Row:
            group, label, values = variations[i]
            if i in alone:
                before, after, names = alone[i]
                found = self._study.reweighted_to(group, label, before.model, after.model, names)
                return found or self._study.refitted(group, label, self._subject(values))
            return self._study.varied(group, label, self._subject(values), refit=refit, like=self._held)

        # Those that may need a refit come first, so that no core is left with one at the end.
        order = sorted(range(len(variations)), key=alone.__contains__)
        found = dict(zip(order, side_by_side([partial(row, i) for i in order]), strict=True))
        return [found[i] for i in range(len(variations))]


def _is_positive(prior: Prior) -> bool:
    return prior.family in ("lognormal", "weibull", "gamma") or bool(
        prior.quantiles and prior.quantiles[0] >= 0
    )


def _like(prior: Prior, quantiles: Any) -> Prior:
    return replace(Prior.tabled(quantiles, prior.origin), share=prior.share, share_weight=prior.share_weight)


def with_mean(prior: Prior, mean: float) -> Prior:
    """Moved to ``mean``: scaled if the family is positive by nature, else slid."""
    if prior.quantiles:
        values = prior.at_score(SCORES[::2])
        return _like(prior, values * mean / prior.mean if _is_positive(prior) else values + mean - prior.mean)
    if _is_positive(prior):
        return replace(prior, mean=mean, sd=prior.sd * mean / prior.mean)
    step = (mean - prior.mean) * (prior.family == "uniform")
    return replace(prior, mean=mean, lower=prior.lower + step, upper=prior.upper + step)


def with_spread(prior: Prior, factor: float) -> Prior:
    """Widened by ``factor``: a lognormal in ln x about its median, any other about its mean."""
    if prior.quantiles:
        values, median = prior.at_score(SCORES[::2]), prior.median
        wider = (
            median * (values / median) ** factor
            if _is_positive(prior)
            else prior.mean + factor * (values - prior.mean)
        )
        return _like(prior, wider)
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
    return replace(
        prior, family=family, mean=mean, sd=sd, lower=mean - half, upper=mean + half, quantiles=(), origin=""
    )


def shifted(prior: Prior, deviations: float) -> Prior:
    """Moved by so many standard deviations, those of ln x where the family is positive by nature."""
    if _is_positive(prior):
        log_sd = math.sqrt(math.log1p((prior.sd / prior.mean) ** 2))
        return with_mean(prior, prior.mean * math.exp(deviations * log_sd))
    return with_mean(prior, prior.mean + deviations * prior.sd)
