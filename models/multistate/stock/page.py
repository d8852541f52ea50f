"""A stock's forecast as tables, a summary and a page."""

import numpy as np
import pandas as pd

from kaburi.models.common.assessment import phrases
from kaburi.models.common.assessment.curves import BAND, Interval
from kaburi.models.common.assessment.decision import Status
from kaburi.models.common.assessment.report_contents import ReportContents
from kaburi.models.common.assessment.results import summary_of
from kaburi.models.common.data.table import Table
from kaburi.models.multistate import plans
from kaburi.models.multistate.fit import banded
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.stock.credentials import Credentials, limit_in_words, whole, with_interval
from kaburi.models.multistate.stock.forecast import Forecast, forecast_stock
from kaburi.models.multistate.stock.money import money, priced_by_area
from kaburi.reports.document import Block, Chart, Document, Grid, Panel, Section, Series, Verdict
from kaburi.reports.formatting import chance, counted

_MOST_LISTED, _MOST_NAMED = 25, 3


def _tables(p: MultistateParameters, found: Forecast) -> dict[str, pd.DataFrame]:
    last, names = found.structures, found.structures["name"].to_numpy()
    chances = pd.DataFrame(found.chances, columns=list(p.states))
    chances.insert(0, "structure", names, allow_duplicates=True)
    ranking = pd.DataFrame(
        {
            "structure": names,
            "last_grade": last["last_grade"].to_numpy(),
            "inspected": last["date"].to_numpy().astype(int),
            "p_limit": found.chances[:, p.first_unavailable :].sum(axis=1).clip(0, 1),
            **{
                f"limit_year{end}": pd.array(years, dtype="Int64")
                for end, years in zip(("", "_lower", "_upper"), found.limit_years, strict=True)
            },
        }
    )
    ranking = ranking.assign(name=last["label"].to_numpy(), importance=last["importance"].to_numpy())
    ties = names.astype(str), -found.chances @ np.arange(len(p.states)), -ranking["importance"].fillna(0)
    order = np.lexsort((*ties, -ranking["p_limit"].round(9)))
    ranking = ranking.iloc[order].reset_index(drop=True)
    ranking.insert(0, "rank", ranking.index + 1)
    lower, upper = np.quantile(found.counts, BAND, axis=0, method="nearest")
    columns = {"mean": found.counts.mean(axis=0).ravel(), "lower": lower.ravel(), "upper": upper.ravel()}
    stock = pd.DataFrame(
        columns, pd.MultiIndex.from_product([found.years, p.states], names=["year", "state"])
    )
    return {"forecast": chances, "ranking": ranking, "stock": stock.reset_index()}


def _budget(p: MultistateParameters, found: Forecast) -> tuple[Interval | None, str]:
    """The yearly cost, where the study prices a repair at the limit, and its sentence."""
    text = (
        f"To keep that number from growing, restore {with_interval(Interval.of(found.repairs))} structures "
        "a year"
    )
    prices = p.prices[plans.coverage(p)[:, : p.first_unavailable + 1].any(axis=1)]
    if not p.stated("repair_prices") or not prices.size:
        return None, f"{text}. State repair_prices for the budget."
    sized = found.structures["area"].any()
    if priced_by_area(p) and not sized:
        return None, f"{text}. The prices are per m², so add a column of areas for the budget."
    cost, each = Interval.of(prices[-1] * found.repaired_area), "a m²" if sized else "each"
    between = f"{money(p, cost.lower)} to {money(p, cost.upper)}"
    return cost, f"{text}: {money(p, cost.median)} a year ({between}), at {money(p, prices[-1])} {each}."


def _stock_section(p: MultistateParameters, found: Forecast, limit: str) -> Section:
    def panel(title: str, counts: np.ndarray, colour: int) -> Panel:
        band = banded(counts)
        band["style"] = "line" if len(found.years) > 1 else "points"
        line = Series(colour=colour, x=found.years, **band)
        top = 1.05 * band["upper"].max() + 1
        return Panel(title=title, x_label="Year", y_label="Structures", series=[line], y_range=(0, top))

    counts = found.counts
    caption = "With no repair: the mean, and a band that holds the number with a chance of 90%."
    used = [i for i in range(len(p.states)) if counts[..., i].mean(axis=0).max() >= 0.5] or [0]
    rows = [
        [state, f"{(found.structures['grade'] == i).sum():,}", whole(Interval.of(counts[:, -1, i]))]
        for i, state in enumerate(p.states)
    ]
    blocks: list[Block] = [
        Chart(
            title=f"Structures in {limit}",
            caption=caption,
            panels=[panel("", counts[..., p.first_unavailable :].sum(axis=-1), 4)],
        ),
        Chart(
            title="Structures in each grade",
            caption=caption,
            panels=[panel(f"Grade {p.states[i]}", counts[..., i], 0) for i in used],
            columns=3,
        ),
        Grid(header=["Grade", "When last inspected", f"In {found.years[-1]} (90% interval)"], rows=rows),
    ]
    return Section(title="The stock", blocks=blocks)


def _ranking_section(p: MultistateParameters, found: Forecast, ranking: pd.DataFrame, limit: str) -> Section:
    def year(value: int) -> str:
        return f"after {found.last_year}" if pd.isna(value) else str(value)

    there = ranking["last_grade"].isin(p.states[p.first_unavailable :])
    rows = [
        [
            *map(str, (x.rank, x.name, x.last_grade, x.inspected)),
            phrases.percent(x.p_limit),
            f"{year(x.limit_year)} ({year(x.limit_year_lower)} to {year(x.limit_year_upper)})",
        ]
        for x in ranking[~there].head(_MOST_LISTED).itertuples()
    ]
    header = [
        "Rank",
        "Structure",
        "Last grade",
        "Inspected",
        f"Chance in {found.years[-1]}",
        "Year (90% interval)",
    ]
    caption = "ranking.csv lists every structure, and forecast.csv gives each one’s chances by grade."
    named = "; ".join(ranking["name"][there].head(_MOST_LISTED)) + (
        ", …" if there.sum() > _MOST_LISTED else "."
    )
    already = [f"Already in {limit}, and ranked first: {named}"] if there.any() else []
    grid = Grid(title=f"The next to reach {limit}", header=header, rows=rows, caption=caption)
    return Section(title="Ranking", blocks=[*already, grid])


def forecast(p: MultistateParameters, *tables: Table, year: int, seed: int = 0) -> ReportContents:
    survey = p.survey(*tables)
    found = forecast_stock(p, survey, year, seed)
    frames, first = _tables(p, found), p.first_unavailable
    law = Credentials.of(p, survey, found.structures, seed)
    reasons, blind, problems = law.reasons, law.blind, law.problems
    ranking, allowed, limit = frames["ranking"], p.allowed, limit_in_words(p)
    there, beyond = int((found.structures["grade"] >= first).sum()), int((ranking["p_limit"] > allowed).sum())
    at_limit, repairs = Interval.of(found.counts[:, -1, first:].sum(axis=-1)), Interval.of(found.repairs)
    budget, steady = _budget(p, found)
    outlook = f"{whole(at_limit)} of {counted(len(ranking), 'structure')} will be in {limit} in {year}"
    missing = f"{beyond:,} have a chance above the {chance(allowed)} allowed of being in {limit} in {year}."
    status: Status = "misses" if beyond else "meets"
    if blind or problems or (reasons and not there):
        status = "undecided"
    verdict = Verdict(
        status=status,
        meets_target=not beyond,
        headline=f"No reliable forecast. {blind}." if blind else f"With no repair, {outlook}.",
        lines=[
            *([f"At face value, {outlook}."] if blind else []),
            f"{there:,} were already that bad when last inspected. Brackets hold 90% intervals.",
            missing,
            f"Most at risk: {'; '.join(ranking['name'].head(_MOST_NAMED))}.",
            *([] if blind else [steady]),
        ],
    )
    sections = [
        _stock_section(p, found, limit),
        _ranking_section(p, found, ranking, limit),
        law.section,
    ]
    document = Document(
        title=f"Forecast for {year}",
        verdict=verdict,
        trusted=not problems,
        warnings=[*reasons, *law.warnings],
        sections=sections,
    )
    summary = {
        "decision": {
            "status": verdict.status,
            "reasons": reasons or [f"Of {len(ranking):,}, {missing}"],
            "action": None,
        },
        "year": year,
        "structures": len(ranking),
        "limit": p.states[first],
        "at_limit_when_inspected": there,
        "at_limit": at_limit,
        "beyond_target": beyond,
        "steady_repairs": repairs,
        "steady_budget": budget,
        **law.summary,
    }
    return ReportContents(document, summary_of(summary), frames)
