"""The table of risk by draw and action, and the one rule by which an action is chosen from it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kaburi.inference.sensitivity.outcomes import Array, Outcomes
from kaburi.inference.sensitivity.reweighting import standard_error

MARGIN = 2.0  # standard errors by which a simulated Pf must clear the target
_TIME_TO_SURVEY = 4  # years


def safely_within(allowed: float, pf: ArrayLike, error: ArrayLike) -> NDArray[np.bool_]:
    """The one margin of safety: a Pf meets its target only beyond the simulation's own error."""
    return np.add(pf, MARGIN * np.asarray(error)) <= allowed


def mean_and_error(values: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """Over the draws, which are the rows. The ``weights`` sum to 1."""
    weights = np.full(len(values), 1 / len(values)) if weights is None else weights
    mean = weights @ values
    if len(values) == 1:
        return mean, 0 * mean
    return mean, standard_error((len(weights) * weights * (values - mean).T).T)


@dataclass(frozen=True)
class Action:
    """Something that the owner can do, or a whole plan of such things."""

    name: str
    words: str  # the advice to do it
    wait: float = 0.0  # years until its first work

    @classmethod
    def nothing(cls, name: str, words: str) -> Self:
        return cls(name, words, math.inf)

    @classmethod
    def work(cls, name: str, order: str, wait: float = 0.0) -> Self:
        return cls(name, f"{order}. That meets the target.", wait)

    def after_a_survey(self, age: int, lead: str = "Plan to") -> str:
        """Its words. Work that is years off can wait for better data."""
        if not _TIME_TO_SURVEY <= self.wait < math.inf:
            return self.words
        return f"no work now; survey again by age {age + self.wait // 2:.0f}. {lead} {self.words}"


@dataclass(frozen=True)
class Advice:
    """What to do, in ``words``. Without a ``name`` no action suffices, and the words say why."""

    words: str
    name: str | None = None
    meets_target: bool = True
    does_nothing: bool = False

    @classmethod
    def to(cls, action: Action) -> Self:
        return cls(action.words, action.name, does_nothing=math.isinf(action.wait))


@dataclass(frozen=True, eq=False, kw_only=True)
class Risk(Outcomes):
    """Each draw's Pf and cost under each action. Other priors and new data only weight its rows anew."""

    options: tuple[Action, ...]
    risks: Array  # (draw, action)
    costs: Array
    allowed: float  # the target, as a Pf
    covs: Array | None = None  # by action: the relative error, where a finer estimate has replaced the draws'
    permitted: NDArray[np.bool_] | bool = True  # by action: whether it keeps within the study’s other limits
    rule: Callable[[Array], int] | None = None  # picks from weights, where the study has its own objective

    @classmethod
    def of(cls, options: Sequence[Action], **fields: Any) -> Self:
        names, waits = tuple(each.name for each in options), np.array([each.wait for each in options])
        return cls(options=tuple(options), actions=names, starts=waits, **fields)

    def mean(self, weights: Array | None = None) -> tuple[Array, Array]:
        """Each action's Pf and its standard error. A Pf too small for the draws to show is their bound."""
        pf, error = mean_and_error(self.risks, weights)
        unseen = pf < self.floor
        if self.covs is not None:
            drawn = np.isnan(self.covs)
            error, unseen = np.where(drawn, error, self.covs * pf), unseen & drawn
        return np.where(unseen, 3 * self.floor, pf), error

    def pf_by_action(self, weights: Array) -> dict[str, float]:
        return dict(zip(self.actions, self.mean(weights)[0].tolist(), strict=True))

    def refined(self, pf: ArrayLike, cov: ArrayLike, actions: Any = slice(None)) -> Self:
        """With the Pf of these ``actions`` as a rare-event method found it. The draws keep their shares."""
        risks, means = np.array(self.risks), self.risks[:, actions].mean(axis=0)
        risks[:, actions] = np.where(means > 0, risks[:, actions] / np.maximum(means, 1e-300), 1) * pf
        covs = np.full(len(self.options), np.nan) if self.covs is None else self.covs.copy()
        covs[actions] = cov
        return replace(self, risks=risks, covs=covs)

    def safe(self, weights: Array | None = None) -> NDArray[np.bool_]:
        return safely_within(self.allowed, *self.mean(weights)) & self.permitted

    def choose(self, weights: Array | None = None) -> int | None:
        """The cheapest action that is safely within the target; None if there is none."""
        weights = np.full(len(self.pf), 1 / len(self.pf)) if weights is None else weights
        return self.rule(weights) if self.rule else cheapest(self.safe(weights), weights @ self.costs)

    def advice(self, if_none: str) -> Advice:
        return Advice(if_none) if (best := self.choose()) is None else Advice.to(self.options[best])

    def with_target_priced(self) -> Self:
        """With failure made just dear enough that the least expected cost meets the target.

        Information is worth what it saves at that price, such as a repair made only for want of knowing.
        """
        if self.rule or (best := self.choose()) is None:
            return self
        costs = np.where(self.permitted, self.costs, self.costs.max())
        cost, risk, safe = costs.mean(axis=0), self.risks.mean(axis=0), self.safe()
        unsafe = risk > self.allowed
        # The price at which each safe action overtakes each unsafe one.
        prices = (cost[safe, None] - cost[unsafe]) / (risk[unsafe] - risk[safe, None])
        price = prices.max(axis=1, initial=0).min() if cost[best] > cost.min() else 0.0
        return replace(self, costs=costs + price * self.risks)


def cheapest(safe: NDArray[np.bool_], costs: Array) -> int | None:
    return int(np.where(safe, costs, np.inf).argmin()) if safe.any() else None
