"""A stock's forecast as tables, a summary and a page."""

from collections.abc import Iterator
from dataclasses import astuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from kaburi.models.common.assessment import phrases
from kaburi.models.common.assessment.curves import BAND, Interval
from kaburi.models.common.assessment.digest import Digest
from kaburi.models.common.assessment.results import Doubt, summary_of
from kaburi.models.common.data.open_grades import grade_name
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.data.table import Table
from kaburi.models.multistate import fit, plans
from kaburi.models.multistate.laws.chain import UNLOGGED, law_priors, other_moves
from kaburi.models.multistate.laws.choice import IN_WORDS, fit_of, law_of
from kaburi.models.multistate.laws.visits import GOES_ON, visits_of, worsened
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.records import grade_tables
from kaburi.models.multistate.stock.forecast import Forecast, forecast_stock
from kaburi.reports.document import Block, Chart, Document, Grid, Panel, Section, Series, Verdict
from kaburi.reports.formatting import chance, counted, figures, series

_MOST_LISTED, _MOST_NAMED, _STALE_YEARS, _LAW_DRAWS = 25, 3, 10, 1024
_FOR_ONE_DECK = (
    *("present_grade", "deck", "since_inspection", "deck_age", "repair_times", "budget", "objective", "plan"),
    *("periods", "shortest_wait", "unavailability_price", "discount_rate", "cost_method"),
)


def _spread(found: Interval) -> str:
    return f"{figures(found.median)} ({figures(found.lower)} to {figures(found.upper)})"


def _whole(found: Interval) -> str:
    return f"{found.median:,.0f} ({found.lower:,.0f} to {found.upper:,.0f})"


def _tables(p: MultistateParameters, found: Forecast) -> dict[str, pd.DataFrame]:
    last, names = found.structures, found.structures["name"].to_numpy()
    chances = pd.DataFrame(found.chances, columns=list(p.states))
    chances.insert(0, "structure", names, allow_duplicates=True)
    ranking = pd.DataFrame(
        {
            "structure": names,
            "last_grade": [
                grade_name(p.states, *each) for each in zip(last["grade"], last["spread"], strict=True)
            ],
            "inspected": last["date"].to_numpy().astype(int),
            "p_limit": found.chances[:, p.first_unavailable :].sum(axis=1).clip(0, 1),
            **{
                f"limit_year{end}": pd.array(years, dtype="Int64")
                for end, years in zip(("", "_lower", "_upper"), found.limit_years, strict=True)
            },
        }
    )
    order = np.lexsort(
        (names.astype(str), -found.chances @ np.arange(len(p.states)), -ranking["p_limit"].round(9))
    )
    ranking = ranking.iloc[order].reset_index(drop=True)
    ranking.insert(0, "rank", ranking.index + 1)
    lower, upper = np.quantile(found.counts, BAND, axis=0, method="nearest")
    columns = {"mean": found.counts.mean(axis=0).ravel(), "lower": lower.ravel(), "upper": upper.ravel()}
    stock = pd.DataFrame(
        columns, pd.MultiIndex.from_product([found.years, p.states], names=["year", "state"])
    )
    return {"forecast": chances, "ranking": ranking, "stock": stock.reset_index()}


def _budget(p: MultistateParameters, repairs: Interval) -> tuple[Interval | None, str]:
    """The yearly cost, where the study prices a repair at the limit, and its sentence."""
    text = f"To keep that number from growing, restore {_spread(repairs)} structures a year"
    prices = p.prices[plans.coverage(p)[:, : p.first_unavailable + 1].any(axis=1)]
    if not p.stated("repair_prices") or not prices.size:
        return None, f"{text}. State repair_prices for the budget."
    cost = Interval(*(prices[-1] * each for each in astuple(repairs)))
    return cost, f"{text}: a yearly budget of {_spread(cost)} {p.currency}, at {figures(prices[-1], 6)} each."


def _estimates(p: MultistateParameters, survey: Survey, seed: int) -> dict[str, dict[str, Interval]]:
    """By parameter and then by entry."""
    found, leaving = fit_of(p, survey)[0], list(p.states[:-1])
    chain, draws = found.chain, found.draws(_LAW_DRAWS, seed)[0]
    labels = {
        "transition_rate": [f"{p.states[a]} to {p.states[b]}" for a, b in other_moves(p)],
        "structure_scatter": ["all"],
        "misjudgement": ["all"],
        "covariate_effect": [f"{each.column}, {state}" for each in p.covariates for state in leaving],
    }
    estimates = {}
    for name in ("rates", *law_priors(p, chain.parts), "misjudgement", "covariate_effect"):
        values = chain.part(draws, name) if name in UNLOGGED else np.exp(chain.part(draws, name))
        if values.size:
            estimates[name] = dict(zip(labels.get(name, leaving), map(Interval.of, values.T), strict=False))
    return estimates


def _warnings(p: MultistateParameters, survey: Survey, found: Forecast) -> Iterator[str]:
    visits = visits_of(p, survey)
    fell = worsened(visits)
    falls = set(zip(visits["grade"].shift()[fell].astype(int), visits["grade"][fell], strict=True))
    crossed = {state for before, after in falls for state in range(before, after)}
    needed = range(found.structures["grade"].min(), p.first_unavailable)
    if unseen := [p.states[state] for state in needed if state not in crossed]:
        yield f"No structure was seen to leave {series(unseen)}, so those rates rest largely on the prior."
    if merged := visits.loc[visits["stands"], "history"].nunique() - len(found.structures):
        yield (
            f"In {counted(merged, 'case')} a name comes again later, under another year built or in another "
            "table. Only the later is forecast; if they are different structures, give each its own name."
        )
    if stale := int((found.structures["date"] < found.years.start - _STALE_YEARS).sum()):
        yield (
            f"{counted(stale, 'structure')} had no inspection in the {_STALE_YEARS} years to "
            f"{found.years.start}. They are forecast as unrepaired since; leave out any that no longer stand."
        )
    unused = {name: why for name, why in p.unused(survey).items() if p.stated(name)}
    unused |= {
        name: "a forecast is of the whole stock, with no plan" for name in _FOR_ONE_DECK if p.stated(name)
    }
    for why in dict.fromkeys(unused.values()):
        yield f"Unused here, as {why}: {series(name for name in unused if unused[name] == why)}."


def _stock_section(p: MultistateParameters, found: Forecast, limit: str) -> Section:
    def panel(title: str, counts: np.ndarray, colour: int) -> Panel:
        lower, upper = np.quantile(counts, BAND, axis=0)
        line = Series(
            colour=colour,
            style="line" if len(found.years) > 1 else "points",
            x=found.years,
            y=counts.mean(axis=0),
            lower=lower,
            upper=upper,
        )
        return Panel(
            title=title,
            x_label="Year",
            y_label="Structures",
            series=[line],
            y_range=(0, 1.05 * upper.max() + 1),
        )

    counts, caption = (
        found.counts,
        "With no repair: the mean, and a band that holds the number with a chance of 90%.",
    )
    used = [i for i in range(len(p.states)) if counts[..., i].mean(axis=0).max() >= 0.5] or [0]
    rows = [
        [state, f"{(found.structures['grade'] == i).sum():,}", _whole(Interval.of(counts[:, -1, i]))]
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
            *map(str, (x.rank, x.structure, x.last_grade, x.inspected)),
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
    named = "; ".join(ranking["structure"][there].head(_MOST_LISTED)) + (
        ", …" if there.sum() > _MOST_LISTED else "."
    )
    already = [f"Already in {limit}, and ranked first: {named}"] if there.any() else []
    grid = Grid(title=f"The next to reach {limit}", header=header, rows=rows, caption=caption)
    return Section(title="Ranking", blocks=[*already, grid])


def _law_section(
    p: MultistateParameters,
    survey: Survey,
    estimates: dict[str, dict[str, Interval]],
    checks: dict[str, fit.Checked],
) -> Section:
    law, declared = law_of(p, survey).by_laplace(), p.parameters()
    blocks: list[Block] = [f"The law of the stays is {law.name}. {law.why}"]
    if law.trials:
        rows = [
            [IN_WORDS[t.part], f"{t.gain:+.1f} ± {t.error:.1f}", "yes" if t.kept else "no"]
            for t in law.trials
        ]
        blocks.append(Grid(header=["Tried", "Gain in ln probability, held out", "Kept"], rows=rows))
    blocks += [
        chart for kind, found in checks.items() for chart in fit.charts(p, found, survey[kind]).values()
    ]
    rows = [
        [
            name,
            declared[name].description,
            "; ".join(f"{entry}: {_spread(x)}" for entry, x in entries.items()),
        ]
        for name, entries in estimates.items()
    ]
    blocks.append(
        Grid(title="Estimates", header=["Parameter", "Meaning", "Median (90% interval)"], rows=rows)
    )
    return Section(title="The law and its fit", blocks=blocks)


def forecast(p: MultistateParameters, *tables: Table, year: int, seed: int = 0) -> Digest:
    survey = p.survey(*tables)
    found = forecast_stock(p, survey, year, seed)
    frames, first = _tables(p, found), p.first_unavailable
    checks = {kind: fit.checked_by_laplace(p, survey, kind, seed) for kind in grade_tables(survey)}
    warnings, doubts = fit.objections(p, survey, checks)
    if not (visits_of(p, survey)["start"] == GOES_ON).any():
        doubts.append(Doubt("No grade follows an earlier one or a year built. Add either.", blind=True))
    problems, law = fit_of(p, survey)[1], law_of(p, survey).by_laplace()
    estimates = _estimates(p, survey, seed)
    ranking, allowed = frames["ranking"], float(ndtr(-p.target_beta))
    limit = f"grade {p.states[first]}" + (" or worse" if first < len(p.states) - 1 else "")
    there, beyond = int((found.structures["grade"] >= first).sum()), int((ranking["p_limit"] > allowed).sum())
    at_limit, repairs = Interval.of(found.counts[:, -1, first:].sum(axis=-1)), Interval.of(found.repairs)
    budget, steady = _budget(p, repairs)
    reasons = [*problems, *(doubt.text for doubt in doubts)]
    blind = [doubt.text.partition(". ")[0] for doubt in doubts if doubt.blind]
    outlook = f"{_whole(at_limit)} of {counted(len(ranking), 'structure')} will be in {limit} in {year}"
    missing = f"{beyond:,} have over the {chance(allowed)} chance allowed of being there in {year}."
    verdict = Verdict(
        status="undecided"
        if blind or problems or (reasons and not there)
        else "misses"
        if beyond
        else "meets",
        meets_target=not beyond,
        headline=f"No reliable forecast. {blind[0]}." if blind else f"With no repair, {outlook}.",
        lines=[
            *([f"At face value, {outlook}."] if blind else []),
            f"{there:,} were there when last inspected, and {missing} Brackets hold 90% intervals.",
            f"Most at risk: {'; '.join(ranking['structure'].head(_MOST_NAMED))}.",
            *([] if blind else [steady]),
        ],
    )
    sections = [
        _stock_section(p, found, limit),
        _ranking_section(p, found, ranking, limit),
        _law_section(p, survey, estimates, checks),
    ]
    document = Document(
        title=f"Forecast for {year}",
        verdict=verdict,
        trusted=not problems,
        warnings=[*reasons, *warnings, *_warnings(p, survey, found)],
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
        "stays": law,
        "parameters": estimates,
        "fit": fit.fit_figures(checks),
    }
    return Digest(document, summary_of(summary), frames)
