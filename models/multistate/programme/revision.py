"""The stock's simulated futures under a rule that chooses each year's works from the grades then found."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.multistate.exponential import compiled
from kaburi.models.multistate.laws.kernels import Edges, Outset, drawn_start, through_year
from kaburi.models.multistate.programme.brief import NONE, Brief

AT_LIMIT, WEIGHTED, BACKLOG, SPENT = range(4)  # what is counted each year


class YearlyRule(NamedTuple):
    """The last year of ``queue`` stands for all that follow."""

    committed: NDArray  # (year, structure): a repair decided beforehand, or NONE
    is_fixed: NDArray  # (year, structure): it is paid for even if the structure is found too bad for it
    queue: NDArray  # (year, place, 2): structures and states, in the order of their claim; then NONE


def rule(brief: Brief, claims: Array, fixed: NDArray, listed: NDArray | None = None) -> YearlyRule:
    """``claims`` (year, structure, state) order the works; one of 0 is never made. ``listed`` (structure) are
    the first year's repairs."""
    count, structures, states = len(brief.years), *claims.shape[1:]
    claims = np.broadcast_to(claims, (count, structures, states))[[*range(count), -1]]
    claims = (claims * (brief.needs != NONE) * brief.allowed[..., brief.needs]).reshape(count + 1, -1)
    order = np.argsort(-claims, axis=1, kind="stable")
    queue = np.stack(np.divmod(order, states), axis=-1).astype(np.int32)
    queue[np.take_along_axis(claims, order, axis=1) <= 0] = NONE
    committed = fixed.copy()
    committed[0] = fixed[0] if listed is None else listed
    return YearlyRule(committed, fixed != NONE, queue)


def worst_first(brief: Brief, fixed: NDArray, likely: NDArray, left: float) -> YearlyRule:
    """By state and then by importance. Its first year is listed from the ``likely`` states, with the money
    ``left`` by the fixed works, so that it knows no more than the programme does."""
    claims = np.arange(len(brief.needs)) + brief.weights[:, None] / (2 * brief.weights.max())
    listed, repairs = fixed[0].copy(), brief.needs[likely]
    for s in np.argsort(-claims[np.arange(len(likely)), likely], kind="stable"):
        cost = brief.costs[s, repairs[s]]
        if repairs[s] != NONE and listed[s] == NONE and brief.allowed[0, s, repairs[s]] and cost <= left:
            listed[s], left = repairs[s], left - cost
    return rule(brief, claims[None], fixed, listed)


@compiled
def _follow(
    edges: Edges,
    law: Outset,
    start: int,
    yearly: YearlyRule,
    budgets: NDArray,
    costs: NDArray,
    weights: NDArray,
    needs: NDArray,
    reaches: NDArray,
    limit: int,
    luck_source: np.random.Generator,
    rng: np.random.Generator,
) -> NDArray:
    """(case, year, count) for ``budgets`` (case, year), before each year's works and a year after the last.

    Until a structure first moves in a year, it has the same luck in every case and under every rule.
    """
    (cases, years), structures = budgets.shape, len(weights)
    luck = luck_source.standard_exponential((start + years, structures))
    phases = np.empty((cases, structures), np.int64)
    found = np.zeros((cases, years + 1, 4))
    factors = np.empty(structures)
    for s in range(structures):
        factor, phase = drawn_start(law, s, luck_source)
        factors[s], phases[:, s] = factor, phase
    for time in range(int(law.times.min()), start + years + 1):
        year = time - start
        for case in range(cases if year >= 0 else 0):
            own = phases[case]
            for s in range(structures):
                grade = edges.grade[own[s]]
                if grade >= limit:
                    found[case, year, AT_LIMIT] += 1
                    found[case, year, WEIGHTED] += weights[s]
                    found[case, year, BACKLOG] += costs[s, needs[grade]]
            if year == years:
                continue
            left = budgets[case, year] * (1 + 1e-12)
            for fixed_ones in (True, False):
                for s in range(structures if year < len(yearly.committed) else 0):
                    repair = yearly.committed[year, s]
                    if repair == NONE or yearly.is_fixed[year, s] != fixed_ones or costs[s, repair] > left:
                        continue
                    suffices = edges.grade[own[s]] <= reaches[repair]
                    left -= costs[s, repair] * (suffices or fixed_ones)
                    own[s] = 0 if suffices else own[s]
            queue = yearly.queue[min(year, len(yearly.queue) - 1)]
            for place in range(len(queue)):
                s, grade = queue[place, 0], queue[place, 1]
                if s == NONE:
                    break
                if edges.grade[own[s]] == grade and costs[s, needs[grade]] <= left:
                    left, own[s] = left - costs[s, needs[grade]], 0
            found[case, year, SPENT] = max(budgets[case, year] - left, 0.0)
        if year == years:
            break
        for s in range(structures):
            if law.times[s] >= time + 1:
                continue
            before, after = -1, -1
            for case in range(cases):
                if phases[case, s] != before:
                    before = phases[case, s]
                    after, _, _, _ = through_year(
                        edges, law, s, factors[s], time, before, luck[time, s], 0, rng
                    )
                phases[case, s] = after
    return found


@dataclass(frozen=True, eq=False)
class Futures:
    """One future for each draw of the law."""

    brief: Brief
    edges: Edges
    draws: list[Outset]
    start: int
    limit: int
    seed: int

    def under(self, yearly: YearlyRule, budgets: Array) -> Array:
        """(draw, case, year, count) for ``budgets`` (case, year), which may go on past the programme."""
        b, budgets = self.brief, np.array(budgets, float)
        terms = (self.start, yearly, budgets, b.costs, b.weights, b.needs, b.reaches, self.limit)
        return np.array(
            [
                _follow(self.edges, law, *terms, *np.random.default_rng([self.seed, n]).spawn(2))
                for n, law in enumerate(self.draws)
            ]
        )
