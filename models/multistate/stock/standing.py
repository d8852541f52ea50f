"""The structures that stand today, and what each draw of the fitted law makes of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.data.open_grades import grade_name
from kaburi.models.common.data.particulars import PARTICULARS
from kaburi.models.common.data.survey import Survey
from kaburi.models.multistate.kinds import INVENTORY
from kaburi.models.multistate.laws.chain import Walks, age_feature, one_draw, year_of
from kaburi.models.multistate.laws.choice import fit_of
from kaburi.models.multistate.laws.fitting import FittedLaw
from kaburi.models.multistate.laws.kernels import Numbers, Outset
from kaburi.models.multistate.laws.visits import AS_NEW, GOES_ON, UNSEEN, visits_of
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.records import grade_tables

_CENTRE_DRAWS = 1024
_BY_AGE = age_feature(np.append(np.arange(OLDEST) + 0.5, np.nan))[:, None]


def check_grades(p: MultistateParameters, survey: Survey) -> None:
    if p.chloride is not None:
        raise InputError("parameter 'chloride': a stock’s law is learned from its grades alone. Remove it.")
    if not grade_tables(survey):
        raise InputError("there are no grades. Add a [[data]] entry of kind condition_history.")


def standing_structures(p: MultistateParameters, survey: Survey) -> pd.DataFrame:
    """The last visit of each structure, under a name of its own, with its latest particulars.

    ``label`` names it for a reader. ``area`` and ``importance`` are NaN where no row gives them.
    """
    check_grades(p, survey)
    visits = visits_of(p, survey)
    last = visits.groupby("history").tail(1)
    last = last[last["stands"]]
    if last.empty or last["date"].isna().any():
        raise InputError(
            "a forecast for a calendar year needs each structure’s dated grades. Give a condition_history "
            "or a condition_inventory, with dates or with ages and the year built."
        )
    # A name whose grades go on under another year built, or in another table, is still one structure.
    first_seen = visits[visits["start"] != AS_NEW].groupby("history")["date"].min()
    newest = last["history"].map(first_seen).groupby(last["name"]).transform("max")
    one_inventory = (last["kind"] == INVENTORY.name).groupby(last["name"]).transform("all")
    last = last[~(last["date"] < newest) | one_inventory]
    names = last["name"].where(last["name"] != "", "row " + last["row"])
    names = names.where(~names.duplicated(keep=False), names + " (row " + last["row"] + ")")
    given = _particulars(p, survey, visits).loc[last.index]
    known_as = given["known_as"].fillna(names).astype(str)
    area = given["area"].where(given["area"] > 0, given["deck_length"] * given["deck_width"])
    return last.assign(
        name=names,
        label=known_as.where(~known_as.duplicated(keep=False), known_as + " (" + names + ")"),
        last_grade=[grade_name(p.states, *x) for x in zip(last["grade"], last["spread"], strict=True)],
        area=area.where(area > 0),
        importance=given["importance"],
    )


def _particulars(p: MultistateParameters, survey: Survey, visits: pd.DataFrame) -> pd.DataFrame:
    """By visit: its own, or else the latest that its history gives, or else another table under its name."""
    names = [column.name for column in PARTICULARS]
    parts = [
        survey[str(kind)]
        .frame.drop(columns=[p.group], errors="ignore")
        .reindex(columns=names)
        .iloc[part["position"]]
        .set_axis(part.index)
        for kind, part in visits.groupby("kind", sort=False)
    ]
    given = pd.concat(parts).groupby(visits["history"]).ffill()
    if len(parts) > 1:
        given = given.fillna(given.groupby(visits["name"].where(visits["name"] != "")).transform("last"))
    return given.astype(dict.fromkeys(names[:-1], float) | {"known_as": object})


@dataclass(frozen=True, eq=False)
class Standing:
    structures: pd.DataFrame
    fit: FittedLaw
    years: range  # those that have a pace, each up to its middle
    now: int  # the year of the latest inspection
    visits: int
    _times: Array
    _ages: Array
    _features: Array
    _walks: Walks
    _asked: NDArray  # by structure: the step that ends in the year asked for

    @classmethod
    def of(cls, p: MultistateParameters, survey: Survey, last: pd.DataFrame, year: int, until: int) -> Self:
        """Each draw gives exact chances in ``year``, and a pace up to ``until`` and the horizon."""
        fit, visits = fit_of(p, survey)[0], visits_of(p, survey)
        dates = np.minimum(last["date"].to_numpy(), year + 0.5)
        wait, now = year + 0.5 - dates, int(year_of(dates.max()))
        asked = last.assign(
            start=GOES_ON, grade=UNSEEN, interval=wait, date=year + 0.5, age=last["age"] + wait
        )
        visits = pd.concat([visits[visits["history"].isin(last["history"])], asked[visits.columns]])
        visits = visits.sort_values("history", kind="stable")
        first = min(int(year_of(dates.min())), fit.chain.years.start if fit.chain.years else now)
        years = range(first, max(until, now + p.horizon) + 1)
        walks = fit.chain.walks(visits, years=years)
        at = walks.ends[visits["grade"] == UNSEEN]
        ages, features = np.array(last["age"], float), fit.chain.features(last, np.full(len(last), np.nan))
        return cls(last, fit, years, now, len(visits), dates - first + 0.5, ages, features, walks, at)

    def time_of(self, year: int) -> int:
        """Of its middle."""
        return year - self.years.start + 1

    def each_draw(self, count: int, seed: int) -> Iterator[tuple[Outset, Array]]:
        """With the chances (structure, state) in the year asked for."""
        return (self._under(*each) for each in self.fit.each_draw(count, seed, self.years))

    def central(self, seed: int) -> Outset:
        """The mean of the unknowns, with the mean pace of each year."""
        unknowns, effects = self.fit.draws(_CENTRE_DRAWS, seed, self.years)
        numbers = one_draw(self.fit.chain.numbers(unknowns.mean(axis=0, keepdims=True)), 0)
        return self._under(numbers, np.log(np.exp(effects).mean(axis=0)))[0]

    def _under(self, numbers: Numbers, effects: Array) -> tuple[Outset, Array]:
        chain = self.fit.chain
        _, ahead, ends, _ = chain.walk(numbers, effects, self._walks)
        ageing = np.exp(_BY_AGE * (numbers.effects[0] if "age" in chain.parts else np.zeros(chain.size)))
        own = np.exp(self._features @ numbers.effects)
        outset = Outset(numbers, ends, self._times, self._ages, own, ageing, np.exp(effects))
        return outset, ahead[self._asked]
