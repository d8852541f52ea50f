"""Every structure's future from one fit to the stock's grades."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.curves import BAND
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.data.survey import Survey
from kaburi.models.multistate.laws.kernels import simulate
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.stock.standing import Standing, standing_structures

_MOST_DRAWS, _LEAST_DRAWS, _MANY_VISITS = 1024, 256, 20_000


def draws_for(visits: int) -> int:
    """A large stock has little doubt about its law, and each draw costs more."""
    return _MOST_DRAWS if visits < _MANY_VISITS else _LEAST_DRAWS


@dataclass(frozen=True, eq=False)
class Forecast:
    structures: pd.DataFrame  # each one's last visit
    chances: Array  # (structure, state) in the year asked for
    limit_years: Array  # (3, structure): median and 90% interval; NaN beyond ``last_year``
    years: range  # from the latest inspection to the year asked for
    last_year: int
    counts: Array  # (draw, year, state)
    repairs: Array  # by draw: how many a year keep the number at the limit from growing
    repaired_area: Array  # the same in m², or in structures where no area is given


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
    last = standing_structures(p, survey)
    _check_year(last, year)
    stock = Standing.of(p, survey, last, year, year)
    edges, limit, years = stock.fit.chain.edges, p.first_unavailable, stock.years
    today, planned = stock.time_of(stock.now), max(year - stock.now, 1)
    sizes = np.column_stack([np.ones(len(last)), last["area"].fillna(last["area"].mean()).fillna(1)])
    draws, rng = draws_for(stock.visits), np.random.default_rng(seed)
    chances, reached = np.zeros((len(last), len(p.states))), np.zeros((len(last), len(years) + 1), np.int16)
    counts, repairs = [], []
    for law, ahead in stock.each_draw(draws, seed):
        chances += ahead
        counted, when, _ = simulate(edges, law, len(years), limit, len(years), rng)
        counts.append(counted[today - 1 : stock.time_of(year)])
        reached[np.arange(len(last)), when] += 1
        repairs.append(simulate(edges, law, today + planned, limit, today, rng)[2] @ sizes)
    so_far = reached.cumsum(axis=1, dtype=np.int16)
    limit_years = years.start + np.array([(so_far < share * draws).sum(axis=1) for share in (0.5, *BAND)])
    return Forecast(
        structures=last,
        chances=chances / chances.sum(axis=1, keepdims=True),
        limit_years=np.where(limit_years < years.stop, limit_years, np.nan),
        years=range(stock.now, year + 1),
        last_year=years[-1],
        counts=np.array(counts),
        repairs=np.array(repairs)[:, 0] / planned,
        repaired_area=np.array(repairs)[:, 1] / planned,
    )
