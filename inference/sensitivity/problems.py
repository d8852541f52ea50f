"""What the sensitivity tools work on: a model, and a way from its draws to Pf and the costs of actions."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from kaburi.inference.errors import InputError
from kaburi.inference.graph.simulation import simulator
from kaburi.inference.pf.api import reliability
from kaburi.inference.posterior.diagnostics import ConvergenceWarning, diagnose
from kaburi.inference.posterior.latent import Latent, has_data, informed_variables, measured_variables
from kaburi.inference.posterior.traces import draws_for
from kaburi.inference.posterior.updating import update
from kaburi.inference.sensitivity.outcomes import Draws, Outcomes, beta_of
from kaburi.inference.sensitivity.reweighting import Weights, even

_POSTERIOR_DRAWS = 10_000  # a chain: a yes-or-no outcome needs many
_JOINT_DRAWS = 200_000
_MOST_VALUES = 20_000_000


@dataclass(frozen=True)
class Answer:
    """Pf and the best action under one set of assumptions."""

    pf: float  # an upper bound if ``bounded``
    error: float  # standard error
    bounded: bool = False
    decision: str | None = None
    regret: Any = None  # expected cost of each action, less the decision's
    problems: tuple[str, ...] = ()
    pf_by_action: dict[str, float] = field(default_factory=dict, compare=False)

    @property
    def beta(self) -> float:
        return float(beta_of(self.pf))

    @classmethod
    def of(
        cls, outcomes: Outcomes, weights: Weights | None = None, problems: tuple[str, ...] = ()
    ) -> "Answer":
        weights = weights or even(len(outcomes.pf))
        pf, error = weights.mean(outcomes.pf)
        best, decision, regret = outcomes.choose(weights.values), None, None
        if best is not None and outcomes.costs is not None:
            costs = weights.values @ outcomes.costs
            decision, regret = (
                outcomes.actions[best],
                dict(zip(outcomes.actions, costs - costs[best], strict=True)),
            )
        if bounded := bool(pf < outcomes.floor):
            pf, error = max(3 * outcomes.floor, 3 / weights.ess * (pf == 0)), np.inf
        return cls(pf, error, bounded, decision, regret, problems, outcomes.pf_by_action(weights.values))


class Problem(ABC):
    model: pm.Model  # a pm.Model, with its data if there are any

    @abstractmethod
    def sample(self, seed: int, trace: xr.DataTree | None = None) -> tuple[Draws, tuple[str, ...]]:
        """Draws given the data (from ``trace`` if there is one), and any reasons to distrust them."""

    @abstractmethod
    def outcomes(self, draws: Draws, seed: int) -> Outcomes: ...

    @abstractmethod
    def refit(self, seed: int) -> Answer: ...

    def specimen(self) -> Draws:
        """One value of each free variable, where ``sample`` leaves some out."""
        return {}

    def outcome_key(self) -> Hashable:
        """Equal for two subjects only if the same draws give both the same outcomes."""
        return self


def sample_quietly(model: pm.Model, seed: int, **settings: Any) -> xr.DataTree:
    """A posterior and nothing else. The caller reports what ``diagnose`` finds, in place of a warning."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return update(model, seed=seed, predictive=False, keep=[], **settings)


class PlainProblem(Problem):
    """Any PyMC model with a scalar limit state and, if there is a decision, a vector of costs by action."""

    def __init__(self, model: pm.Model, name: str | None, costs: str | None = None) -> None:
        self.model, self.name, self.costs = model, name, costs
        self._names = [each for each in (name, costs) if each]
        shapes = simulator(model, self._names).shapes
        if name and shapes[name] != ():
            raise InputError(f"'{name}' has the shape {shapes[name]}: name a Deterministic with one value.")
        if costs and len(shapes[costs]) != 1:
            raise InputError(f"'{costs}' has the shape {shapes[costs]}: give it one value for each action.")

    def sample(self, seed: int, trace: xr.DataTree | None = None) -> tuple[Draws, tuple[str, ...]]:
        """Each posterior draw is used several times, with fresh values of what the data don't bear on."""
        everything = [rv.name for rv in self.model.free_RVs]
        informed = [rv.name for rv in informed_variables(self.model)] if has_data(self.model) else []
        forward = simulator(
            self.model, everything, given=informed, measured=measured_variables(self.model, everything)
        )
        size = sum(int(np.prod(shape)) for shape in forward.shapes.values())
        count = min(_JOINT_DRAWS, _MOST_VALUES // max(size, 1))
        if not informed:
            return forward.sample(count, seed), ()
        trace = sample_quietly(self.model, seed, draws=_POSTERIOR_DRAWS) if trace is None else trace
        known = draws_for(Latent(self.model), trace)
        sampled = len(known[informed[0]])
        repeats = max(count // sampled, 1) if len(informed) < len(everything) else 1
        known = {name: np.repeat(values, repeats, axis=0) for name, values in known.items()}
        return forward.sample(sampled * repeats, seed, known), diagnose(trace).problems

    def outcomes(self, draws: Draws, seed: int) -> Outcomes:
        count = len(next(iter(draws.values())))
        measured = measured_variables(self.model, self._names)
        found = simulator(self.model, self._names, given=tuple(draws), measured=measured).sample(
            count, seed, draws
        )
        margin = found[self.name] if self.name else np.ones(count)
        failed = np.where(np.isnan(margin), np.nan, margin <= 0)
        if not self.costs:
            return Outcomes(failed, floor=0.5 / count)
        dims = self.model.named_vars_to_dims.get(self.costs)
        actions = (dims and self.model.coords[dims[0]]) or range(found[self.costs].shape[1])
        return Outcomes(failed, found[self.costs].astype(float), tuple(map(str, actions)), floor=0.5 / count)

    def refit(self, seed: int) -> Answer:
        """By the rare-event engine, so that Pf is resolved however small it is."""
        trace = sample_quietly(self.model, seed) if has_data(self.model) else None
        chosen = Answer.of(self.outcomes(self.sample(seed, trace)[0], seed)) if self.costs else Answer(0, 0)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the answer says it
            result = reliability(self.model, str(self.name), posterior=trace, seed=seed)
        problems = () if trace is None else diagnose(trace).problems
        problems += (
            () if result["converged"] or result["bounded"] else ("The estimate of Pf has not converged.",)
        )
        pf = float(result["pf"])
        return Answer(
            pf, pf * float(result["cov"]), bool(result["bounded"]), chosen.decision, chosen.regret, problems
        )
