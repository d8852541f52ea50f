"""What follows from each draw of a structure: its failure probability and the cost of each action."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

Array = NDArray[np.float64]
Draws = Mapping[str, NDArray]  # name -> values, one row a draw


def beta_of(pf: ArrayLike) -> Array:
    """The generalised index −Φ⁻¹(Pf), kept finite."""
    return -ndtri(np.clip(pf, 1e-300, 1 - 1e-16))


@dataclass(frozen=True, eq=False)
class Outcomes:
    """One row for each draw of the structure-level variables."""

    pf: Array  # given the draw, averaged over the local scatter
    costs: Array | None = None  # (draw, action): expected cost given the draw
    actions: tuple[str, ...] = ()
    cost_unit: str = ""
    # Years from now at which each action first departs from waiting; None if all are chosen now.
    starts: Array | None = None
    discount_rate: float = 0.0
    # Picks an action from weights on the draws, where the rule is not "least expected cost".
    rule: Callable[[Array], int] | None = None
    # What the draws can resolve: a mean Pf below this is only a bound.
    floor: float = 1e-300
    # (draw, action): Pf. Only an action whose mean is ``allowed`` is chosen.
    risks: Array | None = None
    allowed: float = 1.0

    def __post_init__(self) -> None:
        if np.isnan(self.pf).any() or (self.costs is not None and np.isnan(self.costs).any()):
            raise FloatingPointError("a draw gave NaN for its failure probability or cost")

    def choose(self, weights: Array | None = None) -> int | None:
        """The index of the best action, with the draws weighted so; None if there is none."""
        if self.costs is None:
            return None
        weights = np.full(len(self.pf), 1 / len(self.pf)) if weights is None else weights
        if self.rule:
            return self.rule(weights)
        risks = np.zeros(self.costs.shape[1]) if self.risks is None else weights @ self.risks
        return cheapest_within(self.allowed, risks, weights @ self.costs)

    def with_target_priced(self) -> "Outcomes":
        """With failure made just dear enough that the least expected cost meets the target.

        Information is worth what it saves at that price, such as a repair made only for want of knowing.
        """
        if self.costs is None or self.risks is None or (best := self.choose()) is None:
            return self
        cost, risk = self.costs.mean(axis=0), self.risks.mean(axis=0)
        unsafe, safe = risk > self.allowed, risk <= self.allowed
        # The price at which each safe action overtakes each unsafe one.
        prices = (cost[safe, None] - cost[unsafe]) / (risk[unsafe] - risk[safe, None])
        price = prices.max(axis=1, initial=0).min() if cost[best] > cost.min() else 0.0
        return replace(self, costs=self.costs + price * self.risks)


def cheapest_within(allowed: float, risks: Array, costs: Array) -> int | None:
    """The cheapest of the actions whose Pf is ``allowed``."""
    return int(np.where(risks <= allowed, costs, np.inf).argmin()) if (risks <= allowed).any() else None
