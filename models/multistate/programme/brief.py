"""What a programme must work with: prices, weights, budgets and the owner's wishes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kaburi.inference.errors import InputError, abridged, suggest
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.multistate import plans
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.requests import Request
from kaburi.models.multistate.stock.money import money, priced_by_area
from kaburi.reports.formatting import counted

NONE, AS_NEEDED = -1, -2  # in place of a repair: no work, and whichever its likely grade calls for
MOST_YEARS = 30


def action_names(p: MultistateParameters) -> list[str]:
    return [f"repair of grade {name}" for name in plans.repair_names(p)]


def repair_by_state(p: MultistateParameters) -> NDArray:
    covers = plans.coverage(p)
    return np.where(covers.any(axis=0), covers.argmax(axis=0), NONE)


@dataclass(frozen=True, eq=False)
class Brief:
    years: range
    budgets: Array  # by year
    costs: Array  # (structure, repair)
    weights: Array  # by structure: its importance, with a mean of 1
    needs: NDArray  # by state: its repair, or NONE
    reaches: NDArray  # by repair: the worst state that it restores
    fixed: NDArray  # (year, structure): a repair, NONE or AS_NEEDED
    allowed: NDArray  # (year, structure, repair); one more year stands for all that follow
    cautions: tuple[str, ...]

    @classmethod
    def of(cls, p: MultistateParameters, structures: pd.DataFrame, years: range) -> Self:
        if not (p.stated("repair_prices") and p.repair_prices):
            raise InputError(
                f"a programme needs prices. Give the parameter repair_prices, one for each of: "
                f"{'; '.join(action_names(p))}. They are per m² if the table has areas."
            )
        budgets, costs = _budgets(p, years), _areas(p, structures)[:, None] * p.prices
        if budgets.max() < costs.min():
            cheapest = structures["label"].iloc[costs.min(axis=1).argmin()]
            raise InputError(
                f"parameter 'yearly_budget': {money(p, budgets.max())} pays for no work, as the cheapest, on "
                f"{cheapest}, costs {money(p, costs.min())}. Raise it, or check that it is in the unit of "
                "repair_prices."
            )
        weights = structures["importance"].fillna(structures["importance"].median()).fillna(1).to_numpy()
        if not weights.any():
            raise InputError("every importance is 0. Correct them, or add columns = { importance = false }.")
        reaches = np.array([np.flatnonzero(row)[-1] for row in plans.coverage(p)])
        wishes, cautions = _wishes(p, structures, years), tuple(_cautions(p, structures))
        return cls(
            years, budgets, costs, weights / weights.mean(), repair_by_state(p), reaches, *wishes, cautions
        )


def _budgets(p: MultistateParameters, years: range) -> Array:
    given = p.yearly_budget or ((p.budget,) if p.stated("budget") else ())
    if not given:
        raise InputError("a programme needs a budget. Give the parameter yearly_budget, like 1500000.")
    if len(given) not in (1, len(years)):
        raise InputError(
            f"parameter 'yearly_budget': it has {len(given)} figures for {counted(len(years), 'year')}. Give "
            f"one for all, or one for each year from {years[0]} to {years[-1]}."
        )
    return np.resize(np.array(given, float), len(years))


def _areas(p: MultistateParameters, structures: pd.DataFrame) -> Array:
    """With no area at all, a price is that of a whole structure."""
    lacking = structures[structures["area"].isna()]
    if len(lacking) == len(structures):
        if priced_by_area(p):
            raise InputError(
                f"the prices are in {p.currency}, but no column gives the areas. Name one, like columns = "
                '{ area = "HEADER" }, or price whole structures.'
            )
        return np.ones(len(structures))
    if len(lacking):
        named = abridged((f"{x.label} (row {x.row})" for x in lacking.itertuples()), 5)
        raise InputError(
            f"no area is given for {counted(len(lacking), 'structure')}: {named}. Fill in each one’s area, "
            "or add columns = { area = false } and price whole structures."
        )
    return structures["area"].to_numpy()


def _cautions(p: MultistateParameters, structures: pd.DataFrame) -> Iterator[str]:
    if not p.yearly_budget:
        yield (
            "There is no yearly_budget, so budget is taken as the money for each year. Rename it to confirm."
        )
    if structures["area"].isna().all():
        yield (
            "No column gives the areas, so each price is that of a whole structure. If the prices are per "
            'm², add columns = { area = "HEADER" }.'
        )
    unknown = structures["label"][structures["importance"].isna()]
    if len(unknown) == len(structures):
        yield 'All structures count alike. To weigh them by traffic, add columns = { importance = "HEADER" }.'
    elif len(unknown):
        yield f"No importance is given for {abridged(unknown, 5)}, so each takes the stock’s median."
    if len(ignored := structures["label"][structures["importance"] == 0]):
        yield f"The importance of {abridged(ignored, 5)} is 0, so no work is chosen there."


def _wishes(p: MultistateParameters, structures: pd.DataFrame, years: range) -> tuple[NDArray, NDArray]:
    actions = action_names(p)
    repairs = {state: k for state, k in zip(p.states, repair_by_state(p), strict=True) if k != NONE}
    repairs |= {name: k for k, name in enumerate(actions)}
    places = {name: i for column in ("label", "name") for i, name in enumerate(structures[column])}

    def located(request: Request, parameter: str) -> tuple[int | slice, ...]:
        """Its year, structure and repair as indices; all of them where it names none."""
        problem = ""
        if request.year is not None and request.year not in years:
            problem = f"{request.year} is not in the programme. Give a year from {years[0]} to {years[-1]}."
        elif request.structure is not None and request.structure not in places:
            hint = suggest(request.structure, list(places))
            problem = (
                f"no structure is called '{request.structure}'. "
                f"{hint if hint.startswith('Did') else 'Check it.'}"
            )
        elif request.action is not None and request.action not in repairs:
            problem = f"'{request.action}' is no repair. Give one of: {'; '.join(actions)}."
        if problem:
            raise InputError(f"parameter '{parameter}': {problem}")
        return (
            slice(None) if request.year is None else request.year - years[0],
            slice(None) if request.structure is None else places[request.structure],
            slice(None) if request.action is None else repairs[request.action],
        )

    fixed = np.full((len(years), len(structures)), NONE)
    allowed = np.ones((len(years) + 1, len(structures), len(actions)), bool)
    for request in p.forbidden_works:
        allowed[located(request, "forbidden_works")] = False
    for request in p.fixed_works:
        year, structure, repair = located(request, "fixed_works")
        if request.year is None or request.structure is None:
            raise InputError(f"parameter 'fixed_works': '{request.describe()}' needs a structure and a year.")
        if fixed[year, structure] != NONE or not allowed[year, structure, repair].any():
            raise InputError(
                f"parameter 'fixed_works': '{request.describe()}' comes twice or is also forbidden. Remove "
                "one."
            )
        fixed[year, structure] = AS_NEEDED if request.action is None else repair
    return fixed, allowed
