"""How Pf, β and the decision move with the prior: by reweighting where that is safe, else by refitting."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from kaburi.inference.errors import InputError, SamplingError, sampler_failures, suggest
from kaburi.inference.graph.densities import density_key, log_density
from kaburi.inference.graph.parallel import Seed, entropy, stream
from kaburi.inference.graph.simulation import simulator
from kaburi.inference.posterior.latent import cloned, informed_variables
from kaburi.inference.sensitivity.outcomes import Array, Draws, Outcomes
from kaburi.inference.sensitivity.problems import Answer, PlainProblem, Problem
from kaburi.inference.sensitivity.propriety import Tails
from kaburi.inference.sensitivity.reweighting import Weights, smoothed

LIKELIHOOD = "likelihood"
_WORST_COV = 0.25  # a reweighted Pf less precise than this says too little
_SUPPORT_DRAWS = 1024
_UNREACHED = 100  # times the greatest weight of any draw
_NO_ANSWER = Answer(np.nan, np.nan)


@dataclass(frozen=True)
class Row:
    """One variation. ``group`` is what was varied; an "unreliable" answer must not be acted on.

    An "improper" variation has no posterior, and so no answer.
    """

    group: str
    label: str
    answer: Answer
    method: Literal["base", "reweighted", "refitted", "unreliable", "improper"]
    pareto_k: float = np.nan
    ess: float = np.nan
    power: float | None = None  # to which a density was raised


def as_frame(rows: Sequence[Row]) -> pd.DataFrame:
    records = []
    for row in rows:
        answer = {key: getattr(row.answer, key) for key in ("pf", "error", "bounded", "decision")}
        checks = {"method": row.method, "pareto_k": row.pareto_k, "ess": row.ess}
        records.append({"group": row.group, "label": row.label, "beta": row.answer.beta} | answer | checks)
    return pd.DataFrame(records).set_index(["group", "label"])


class Sensitivity:
    """A subject's draws, ready to answer for other priors."""

    def __init__(
        self,
        subject: Problem,
        *,
        posterior: xr.DataTree | None = None,
        seed: Seed = None,
        outcomes: Outcomes | None = None,
    ) -> None:
        self.subject, self.seed = subject, seed if isinstance(seed, int) else entropy(seed)
        self.draws, self._problems = subject.sample(self.seed, posterior)
        self.outcomes = outcomes or subject.outcomes(self.draws, self.seed)

    @cached_property
    def base(self) -> Row:
        return Row("as stated", "", Answer.of(self.outcomes, problems=self._problems), "base")

    @cached_property
    def log_terms(self) -> dict[str, Array]:
        return self._log_terms(self.draws)

    @cached_property
    def _specimen(self) -> Draws:
        return self.subject.specimen()

    def _log_terms(self, draws: Draws) -> dict[str, Array]:
        """In the two parts that ``update`` has compiled, for which any other variable takes some value."""
        model, count = self.subject.model, len(next(iter(draws.values())))
        others = {name: np.broadcast_to(x, (count, *x.shape)) for name, x in self._specimen.items()}
        terms = log_density(model, others | dict(draws), list(others | dict(draws)))
        return {name: terms[name] for name in draws} | log_density(model, draws, _data_terms(model))

    def _reweighted(self, group: str, label: str, outcomes: Outcomes, weights: Weights) -> Row:
        answer = Answer.of(outcomes, weights, self._problems)
        precise = weights.reliable and answer.error <= _WORST_COV * answer.pf
        return Row(
            group, label, answer, "reweighted" if precise else "unreliable", weights.pareto_k, weights.ess
        )

    def refitted(self, group: str, label: str, subject: Problem, pareto_k: float = np.nan) -> Row:
        try:
            with sampler_failures():
                answer = subject.refit(self.seed)
        except SamplingError as error:
            answer = replace(_NO_ANSWER, problems=(str(error),))
        return Row(group, label, answer, "unreliable" if answer.problems else "refitted", pareto_k)

    def powered(self, group: str, names: Sequence[str], power: float) -> Row:
        """With the densities of ``names`` raised to ``power``: below 1 weakens them, above 1 sharpens
        them."""
        if not power > 0:
            raise InputError(f"a power is {power}: give numbers above 0, such as 0.5 and 2.")
        for name in names:
            if name not in self.log_terms:
                raise InputError(
                    f"'{name}' is not a sampled or observed variable. {suggest(name, self.log_terms)}"
                )
        total = np.sum([self.log_terms[name] for name in names], axis=0)
        weights = smoothed((power - 1) * total)
        return replace(self._reweighted(group, f"power {power:g}", self.outcomes, weights), power=power)

    def varied(
        self, group: str, label: str, other: Problem, *, refit: bool = False, like: Problem | None = None
    ) -> Row:
        """Under another model of the same data. A model ``like`` this subject's has the same outcomes."""
        weights = None if refit else self._weights_for(other.model)
        if weights and weights.reliable:
            same = other.outcome_key() == (like or self.subject).outcome_key()
            row = self._reweighted(
                group, label, self.outcomes if same else other.outcomes(self.draws, self.seed), weights
            )
            if row.method == "reweighted":
                return row
        return self.refitted(group, label, other, weights.pareto_k if weights else np.nan)

    def reweighted_to(
        self, group: str, label: str, before: pm.Model, after: pm.Model, names: Sequence[str]
    ) -> Row | None:
        """With another prior for the variables ``names``, and nothing else changed. The two small models
        hold those variables alone, in that order. None if the draws can't tell."""
        own = [rv.name for rv in after.free_RVs]
        weights = self._weights(before, after, own, own, dict(zip(own, names, strict=True)))
        row = weights and self._reweighted(group, label, self.outcomes, weights)
        return row if row and row.method == "reweighted" else None

    @cached_property
    def _density_keys(self) -> dict[str, Hashable]:
        return {name: density_key(self.subject.model, name) for name in self.log_terms}

    def _weights_for(self, other: pm.Model) -> Weights | None:
        base, theirs = self.subject.model, {rv.name for rv in other.free_RVs}
        # The other model may lack variables that no data bear on.
        if not {rv.name for rv in informed_variables(base)} <= theirs <= {rv.name for rv in base.free_RVs}:
            return None
        names, lacking = [name for name in self.draws if name in theirs], self.draws.keys() - theirs
        keys = {name: density_key(other, name) for name in [*names, *_data_terms(other)]} if names else {}
        ours = {name: key for name, key in self._density_keys.items() if name not in lacking} if names else {}
        old = [name for name, key in ours.items() if keys.get(name) != key]
        new = [name for name, key in keys.items() if ours.get(name) != key]
        if not old and not new:
            return smoothed(np.zeros(len(self.outcomes.pf)))
        return self._weights(base, other, old, new, {name: name for name in names})

    def _weights(
        self, base: pm.Model, other: pm.Model, old: list[str], new: list[str], names: Mapping[str, str]
    ) -> Weights | None:
        """For the terms ``new`` of the other model in place of the base's ``old``. ``names`` maps their
        variables to the draws'. None where the draws can't stand in for the other model's."""

        def log_ratio(draws: Draws) -> Array:
            draws = {own: draws[name] for own, name in names.items()}
            there, here = (sum(log_density(m, draws, own).values()) for m, own in ((other, new), (base, old)))
            with np.errstate(invalid="ignore"):
                return np.subtract(there, here)

        try:
            priors, prior = [name for name in old if name in names], simulator(other, list(names))
            # Pareto k is blind to a region that the base prior rules out.
            theirs = prior.sample(_SUPPORT_DRAWS, self.seed)
            if not all(np.isfinite(values).all() for values in log_density(base, theirs, priors).values()):
                return None
            rng, ratios = stream(self.seed, 3), log_ratio(self.draws)
            scores = rng.standard_normal((_SUPPORT_DRAWS, prior.dimension))
            wide = {
                names[own]: x for own, x in prior(scores * rng.choice([1, 2.5], (len(scores), 1))).items()
            }
            changed = [names[own] for own in priors]
            return None if self._reaches_further(wide, changed, log_ratio, ratios) else smoothed(ratios)
        except InputError:  # other shapes, or a prior that can't be drawn from
            return None

    def _reaches_further(
        self, wide: Draws, changed: list[str], log_ratio: Callable[[Draws], Array], ratios: Array
    ) -> bool:
        """Whether the other posterior has mass where no draw is, which Pareto k cannot see.

        Each variable whose prior has changed is tried at its ``wide`` values, with the rest as drawn.
        """
        some = {
            name: x[np.arange(_SUPPORT_DRAWS) * len(x) // _SUPPORT_DRAWS] for name, x in self.draws.items()
        }
        after = sum(self.log_terms.values()) + ratios
        possible = np.isfinite(after)
        least = np.median(after[possible]) + np.log(self.base.answer.pf / 100) if possible.any() else -np.inf
        # The likelihood may have changed, so all variables are tried together as well.
        for moved in [wide, *({name: wide[name]} for name in changed)]:
            if (far := (gain := log_ratio({**some, **moved})) > np.nanmax(ratios) + np.log(_UNREACHED)).any():
                at = {name: x[far] for name, x in ({**some, **moved}).items()}
                with np.errstate(invalid="ignore"):
                    density = sum(self._log_terms(at).values()) + gain[far]
                if (np.isposinf(gain[far]) | (density > least)).any():
                    return True
        return False

    def power_scaling(
        self, groups: Mapping[str, Sequence[str]], powers: Sequence[float], *, soften: bool = False
    ) -> list[Row]:
        """Each group of priors, and then the likelihood, at each power.

        With ``soften``, a power that reweighting can't reach gives way to its square root, up to twice.
        """
        data, rows = _data_terms(self.subject.model), []
        for group, names in ({**groups, LIKELIHOOD: data} if data else groups).items():
            for power in powers:
                tries = (power, round(power**0.5, 2), round(power**0.25, 2)) if soften else (power,)
                for each in tries:
                    if (row := self.powered(group, names, each)).method == "reweighted":
                        break
                rows.append(row)
        return rows


def _data_terms(model: pm.Model) -> list[str]:
    return [term.name for term in (*model.observed_RVs, *model.potentials)]


def _tempered(model: pm.Model, names: Sequence[str], power: float) -> Any:
    copy = cloned(model)
    with copy:
        for name in names:
            term = copy[name]
            if term not in copy.potentials:
                term = pm.logp(
                    term, copy.rvs_to_values[term] if term in copy.observed_RVs else term, warn_rvs=False
                )
            pm.Potential(f"power_of_{name}", pm.math.switch(term > -np.inf, (power - 1) * term, 0))
    return copy


def power_scale(
    model: pm.Model,
    name: str,
    *,
    powers: Sequence[float] = (0.5, 2.0),
    variables: Sequence[str] | None = None,
    costs: str | None = None,
    posterior: xr.DataTree | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Pf with each prior, and the likelihood, raised to each power.

    Where Pareto k or the precision of Pf rules reweighting out, the tempered model is refitted.
    A power that leaves no posterior, as 0.5 does to a Cauchy prior, is marked "improper" and has no Pf.

    Parameters
    ----------
    model : pm.Model
        Any PyMC model.
    name : str
        The limit state: a variable with one value, which is <= 0 at failure.
    powers : sequence of float
        Below 1 weakens a density, and above 1 sharpens it.
    variables : sequence of str, optional
        The priors to vary; by default all.
    costs : str, optional
        A Deterministic with the cost of each action; the cheapest is then reported too.
    posterior : xr.DataTree, optional
        The result of ``update(model)``, which saves sampling again.
    seed : int, optional
        The same seed gives the same numbers.

    Returns
    -------
    pd.DataFrame
        A row for each density and power, with ``pf``, ``beta``, the standard ``error``, the ``decision``,
        and the ``method`` that gave them. An "unreliable" row must not be acted on.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     g = pm.Deterministic("g", pm.Normal("r", 4, 1) - pm.Normal("s", 2, 1))
    >>> power_scale(model, "g", powers=[2], variables=["r"], seed=1)["pf"].round(2).tolist()
    [0.08, 0.05]
    """
    study = Sensitivity(PlainProblem(model, name, costs), posterior=posterior, seed=seed)
    groups = {variable: [variable] for variable in variables or study.draws}
    rows = [_resolved_base(study)]
    tails = Tails(model, study.draws, _data_terms(model))
    for index, row in enumerate(study.power_scaling(groups, powers)):
        names, power = groups.get(row.group) or _data_terms(model), powers[index % len(powers)]
        if tails.improper(names, power):
            row = Row(row.group, row.label, _NO_ANSWER, "improper", row.pareto_k)
        elif row.method == "unreliable":
            tempered = PlainProblem(_tempered(model, names, power), name, costs)
            row = study.refitted(row.group, row.label, tempered, row.pareto_k)
        rows.append(row)
    return as_frame(rows)


def compare_priors(
    model: pm.Model,
    name: str,
    alternatives: Mapping[str, pm.Model],
    *,
    costs: str | None = None,
    posterior: xr.DataTree | None = None,
    refit: bool = False,
    seed: Seed = None,
) -> pd.DataFrame:
    """Pf under each named alternative prior.

    Parameters
    ----------
    model : pm.Model
        Any PyMC model.
    name : str
        The limit state: a variable with one value, which is <= 0 at failure.
    alternatives : mapping
        Labels to the same model with other priors.
    costs : str, optional
        A Deterministic with the cost of each action; the cheapest is then reported too.
    posterior : xr.DataTree, optional
        The result of ``update(model)``, which saves sampling again.
    refit : bool
        Sample each alternative anew, even where reweighting would be safe.
    seed : int, optional
        The same seed gives the same numbers.

    Returns
    -------
    pd.DataFrame
        A row for each prior, with ``pf``, ``beta``, the standard ``error``, the ``decision``,
        and the ``method`` that gave them. An "unreliable" row must not be acted on.

    Examples
    --------
    >>> def member(mean):
    ...     with pm.Model() as model:
    ...         pm.Deterministic("g", pm.Normal("r", mean, 1) - 2)
    ...     return model
    >>> compare_priors(member(3), "g", {"weaker": member(2.5)}, seed=1)["pf"].round(2).tolist()
    [0.16, 0.31]
    """
    study = Sensitivity(PlainProblem(model, name, costs), posterior=posterior, seed=seed)
    rows = [
        study.varied("alternative", label, PlainProblem(other, name, costs), refit=refit)
        for label, other in alternatives.items()
    ]
    return as_frame([_resolved_base(study), *rows])


def update_in_stages(
    stages: Mapping[str, pm.Model], name: str, *, costs: str | None = None, seed: Seed = None
) -> pd.DataFrame:
    """Pf after each inspection.

    Parameters
    ----------
    stages : mapping
        Labels to the model with all the data up to then.
    name : str
        The limit state: a variable with one value, which is <= 0 at failure.
    costs : str, optional
        A Deterministic with the cost of each action; the cheapest is then reported too.
    seed : int, optional
        The same seed gives the same numbers.

    Returns
    -------
    pd.DataFrame
        A row for each stage, with ``pf``, ``beta``, the standard ``error``, the ``decision``,
        and the ``method`` that gave them. An "unreliable" row must not be acted on.

    Examples
    --------
    >>> def member(mean):
    ...     with pm.Model() as model:
    ...         pm.Deterministic("g", pm.Normal("r", mean, 1) - 2)
    ...     return model
    >>> update_in_stages({"as built": member(4)}, "g", seed=1)["beta"].round().tolist()
    [2.0]
    """
    root = entropy(seed)
    return as_frame(staged({label: PlainProblem(x, name, costs).refit(root) for label, x in stages.items()}))


def staged(answers: Mapping[str, Answer]) -> list[Row]:
    return [
        Row("stage", label, a, "unreliable" if a.problems else "refitted") for label, a in answers.items()
    ]


def _resolved_base(study: Sensitivity) -> Row:
    base = study.base
    if base.answer.error <= _WORST_COV * base.answer.pf:
        return base
    return Row(base.group, base.label, study.subject.refit(study.seed), "base")
