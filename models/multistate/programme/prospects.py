"""What becomes of each structure if it is always repaired when that is worth the price of money.

Money has a price, in weighted years at the limit, at which the stock spends just its budget in the long run.
Dynamic programming at that price tells what it costs to leave a structure for one more year, and what its
state at the end of a programme is worth. The law has its central estimate here.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.multistate.exponential import exponential
from kaburi.models.multistate.laws.kernels import MOST_HOPS, Edges, Outset
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.programme.brief import NONE, Brief

_PRICES = 16


class Passages:
    """Each structure's chances of moving between phases, as (structure, class, phase, phase)."""

    def __init__(self, edges: Edges, law: Outset, start: int) -> None:
        self.edges, self._law, self._start = edges, law, start
        self._owns, self._own = np.unique(law.own, axis=0, return_inverse=True)
        here = np.eye(len(edges.grade))
        self._moves = here[edges.source, :, None] * (here[edges.target] - here[edges.source])[:, None]
        self.first = law.starts[:, :, None]  # (structure, class, 1, phase) at the start
        for year in range(int(law.times.min()) - start, 0):
            self.first = self.first @ self.through(year)

    def through(self, year: int) -> Array:
        """Over that year from the programme's start, or the part of it since the last inspection."""
        edges, law, year = self.edges, self._law, self._start + year
        start = np.maximum(law.times, year)
        ages = np.minimum(law.ages + start - law.times + 0.25, len(law.ageing) - 2)
        ages = np.nan_to_num(ages, nan=-1).astype(int) * (np.ptp(law.ageing) > 0)
        cases = np.column_stack([(year + 1 - start).clip(0), ages, self._own])
        cases, case = np.unique(cases, axis=0, return_inverse=True)
        speed = law.pace[year] * law.ageing[cases[:, 1].astype(int)] * self._owns[cases[:, 2].astype(int)]
        speed = speed[:, None, edges.grade[edges.source]] * law.numbers.classes[:, None]
        rates = np.minimum(law.numbers.rates * np.where(edges.worsens, speed, 1), MOST_HOPS)
        return exponential(np.tensordot(rates * cases[:, :1, None], self._moves, 1))[case]


def _hidden(passages: Passages, years: int) -> list[Array]:
    """By year, the chances (structure, class, phase) with no repair. So that no state is impossible, each
    has a little in its first phase."""
    path = [passages.first]
    for year in range(years - 1):
        path.append(path[-1] @ passages.through(year))
    little = 1e-9 * passages.first.sum(axis=-1) * (np.diff(passages.edges.grade, prepend=-1) > 0)
    return [chances[:, :, 0] + little for chances in path]


@dataclass(frozen=True, eq=False)
class Prospects:
    """At each of several prices of money. All is discounted to the programme's start."""

    prices: Array
    afterwards: Array  # (structure, class, phase, price): the loss and priced spending after the programme
    urgency: Array  # (year, structure, state, price): the gain from restoring it that year, if found so
    _spending: Array  # by price
    _discounts: Array  # by year, to the horizon

    @classmethod
    def of(cls, p: MultistateParameters, brief: Brief, passages: Passages) -> Self:
        grade, count = passages.edges.grade, len(brief.years)
        discounts = (1 + p.discount_rate) ** -np.arange(count + p.horizon + 1.0)
        repair, in_state = brief.needs[grade], np.eye(len(p.states))[grade]
        costs = brief.costs[:, repair]
        can = (repair != NONE) & brief.allowed[-1][:, repair] & (costs <= brief.budgets.max())
        can, costs = can[:, None, :, None], costs[:, None, :, None]
        loss = (brief.weights[:, None] * (grade >= p.first_unavailable))[:, None, :, None]
        # From a price at which nearly every repair pays to one at which nearly none does.
        ratios = (brief.weights[:, None] / np.where(brief.costs > 0, brief.costs, np.inf)).ravel()
        low, high = np.quantile(ratios[ratios > 0], (0.05, 0.95)) if ratios.any() else (1.0, 1.0)
        prices = np.geomspace(low / 10, high * discounts.sum(), _PRICES)

        hidden, urgency = _hidden(passages, count), []
        value = spending = afterwards = np.zeros((*hidden[0].shape, _PRICES))
        for year in reversed(range(count + p.horizon)):
            moves, paid = passages.through(year), costs * discounts[year]
            value, spending = moves @ (value + loss * discounts[year + 1]), moves @ spending
            if year < count:
                spared = (hidden[year][..., None] * (value - value[:, :, :1])).sum(axis=1)
                urgency.append(
                    np.float32(in_state.T @ spared / (hidden[year].sum(axis=1) @ in_state)[..., None])
                )
            renewed = value[:, :, :1] + prices * paid
            pays = can & (renewed < value)
            value = np.where(pays, renewed, value)
            spending = np.where(pays, spending[:, :, :1] + paid, spending)
            afterwards = value if year == count else afterwards
        return cls(
            prices,
            afterwards,
            np.array(urgency[::-1]),
            (passages.first @ spending).sum(axis=(0, 1, 2)),
            discounts[:-1],
        )

    def price_for(self, budgets: Array) -> int:
        """The place of the price at which the spending is nearest to these budgets, the last going on."""
        means = np.pad(budgets, (0, len(self._discounts) - len(budgets)), "edge") @ self._discounts
        return int(np.abs(self._spending - means).argmin())
