"""Every structure's future from one fit to the stock's grades."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.curves import BAND
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.data.survey import Survey
from kaburi.models.multistate.kinds import INVENTORY
from kaburi.models.multistate.laws.chain import age_feature, year_of
from kaburi.models.multistate.laws.choice import fit_of
from kaburi.models.multistate.laws.kernels import simulate
from kaburi.models.multistate.laws.visits import AS_NEW, GOES_ON, UNSEEN, visits_of
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.records import grade_tables

_MOST_DRAWS, _LEAST_DRAWS, _MANY_VISITS = 1024, 256, 20_000


def draws_for(visits: pd.DataFrame) -> int:
    """A large stock has little doubt about its law, and each draw costs more."""
    return _MOST_DRAWS if len(visits) < _MANY_VISITS else _LEAST_DRAWS


@dataclass(frozen=True, eq=False)
class Forecast:
    structures: pd.DataFrame  # each one's last visit
    chances: Array  # (structure, state) in the year asked for
    limit_years: Array  # (3, structure): median and 90% interval; NaN beyond ``last_year``
    years: range  # from the latest inspection to the year asked for
    last_year: int
    counts: Array  # (draw, year, state)
    repairs: Array  # by draw: how many a year keep the number at the limit from growing


def check_grades(p: MultistateParameters, survey: Survey) -> None:
    if p.chloride is not None:
        raise InputError("parameter 'chloride': a stock’s law is learned from its grades alone. Remove it.")
    if not grade_tables(survey):
        raise InputError("there are no grades. Add a [[data]] entry of kind condition_history.")


def _standing(visits: pd.DataFrame) -> pd.DataFrame:
    """The last visit of each structure, under a name of its own."""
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
    return last.assign(name=names.where(~names.duplicated(keep=False), names + " (row " + last["row"] + ")"))


def _check_year(last: pd.DataFrame, year: int) -> None:
    latest = last.loc[last["date"].idxmax()]
    if not int(latest["date"]) <= year <= latest["date"] + OLDEST:
        raise InputError(
            f"--year {year}: give a calendar year from {int(latest['date'])} on, that of the latest "
            "inspection "
            f"(row {latest['row']}), and within {OLDEST} years. To predict the past, use `kaburi backtest`."
        )


def forecast_stock(p: MultistateParameters, survey: Survey, year: int, seed: int) -> Forecast:
    """The chances are exact for each draw of the law. The counts and years follow one simulated
    future of each."""
    check_grades(p, survey)
    visits = visits_of(p, survey)
    last = _standing(visits)
    _check_year(last, year)
    fit = fit_of(p, survey)[0]
    chain, limit = fit.chain, p.first_unavailable
    dates = np.minimum(last["date"].to_numpy(), year + 0.5)
    wait, ages, now = year + 0.5 - dates, last["age"].to_numpy(), int(year_of(dates.max()))
    asked = last.assign(start=GOES_ON, grade=UNSEEN, interval=wait, date=year + 0.5, age=ages + wait)
    visits = pd.concat([visits[visits["history"].isin(last["history"])], asked])
    visits = visits.sort_values("history", kind="stable")
    first = min(int(year_of(dates.min())), chain.years.start if chain.years else now)
    years = range(first, max(year, now + p.horizon) + 1)
    walks = chain.walks(visits, years=years)
    at, today = walks.ends[visits["grade"] == UNSEEN], now - first + 1
    times, planned = dates - first + 0.5, max(year - now, 1)
    features = chain.features(last, np.full(len(last), np.nan))
    by_age = age_feature(np.append(np.arange(OLDEST) + 0.5, np.nan))[:, None]

    draws, rng = draws_for(visits), np.random.default_rng(seed)
    chances, reached = np.zeros((len(last), chain.size)), np.zeros((len(last), len(years) + 1), np.int16)
    counts, repairs = [], []
    for numbers, effects in fit.each_draw(draws, seed, years):
        _, ahead, ends, _ = chain.walk(numbers, effects, walks)
        chances += ahead[at]
        ageing = np.exp(by_age * (numbers.effects[0] if "age" in chain.parts else np.zeros(chain.size)))
        stock = chain.edges, numbers, ends, times, ages, np.exp(features @ numbers.effects), ageing
        counted, when, _ = simulate(*stock, np.exp(effects), limit, np.inf, rng)
        counts.append(counted[today - 1 : year - first + 1])
        reached[np.arange(len(last)), when] += 1
        repairs.append(
            simulate(*stock, np.exp(effects[: today + planned]), limit, float(today), rng)[2].sum()
        )
    so_far = reached.cumsum(axis=1, dtype=np.int16)
    limit_years = first + np.array([(so_far < share * draws).sum(axis=1) for share in (0.5, *BAND)])
    return Forecast(
        structures=last,
        chances=chances / chances.sum(axis=1, keepdims=True),
        limit_years=np.where(limit_years < years.stop, limit_years, np.nan),
        years=range(now, year + 1),
        last_year=years[-1],
        counts=np.array(counts),
        repairs=np.array(repairs) / planned,
    )
