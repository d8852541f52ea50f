"""A programme as tables, a summary and a page that opens with the first year's works."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from kaburi.inference.errors import abridged
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.curves import BAND, Interval
from kaburi.models.common.assessment.decision import Status
from kaburi.models.common.assessment.report_contents import ReportContents
from kaburi.models.common.assessment.results import summary_of
from kaburi.models.common.data.table import Table
from kaburi.models.multistate.fit import banded
from kaburi.models.multistate.parameters import FOR_A_PROGRAMME, MultistateParameters
from kaburi.models.multistate.programme.brief import NONE
from kaburi.models.multistate.programme.planning import (
    NOTHING,
    PROGRAMME,
    WORST_FIRST,
    YEARS_AFTER,
    Programme,
    plan,
)
from kaburi.models.multistate.programme.revision import AT_LIMIT, BACKLOG, SPENT, WEIGHTED
from kaburi.models.multistate.stock.credentials import Credentials, limit_in_words, whole
from kaburi.models.multistate.stock.money import currency_of, money
from kaburi.reports.document import Block, Chart, Document, Grid, Mark, Panel, Section, Series, Verdict
from kaburi.reports.formatting import counted, figures

_MOST_LISTED, _MOST_NAMED, _WIDE_GAP = 200, 3, 0.05


def _columns(counts: Array, structures: int) -> dict[str, Array]:
    """The mean and the interval of (draw, row, count)."""
    named = {"at_limit": counts[..., AT_LIMIT], "weighted_share": counts[..., WEIGHTED] / structures}
    named["backlog"] = counts[..., BACKLOG]
    return {
        name + ("" if end == "y" else f"_{end}"): values
        for name, draws in named.items()
        for end, values in banded(draws).items()
    }


def _tables(found: Programme) -> dict[str, pd.DataFrame]:
    works, years, count = found.works, found.brief.years, len(found.structures)
    own = found.structures.iloc[works["place"]].reset_index(drop=True)
    programme = works[["year", "action", "cost", "fixed"]].assign(
        name=own["label"], last_grade=own["last_grade"], inspected=own["date"].astype(int)
    )
    programme.insert(0, "structure", own["name"])
    outlook = [
        pd.DataFrame(
            {"rule": name, "year": range(years[0], years[-1] + 2)} | _columns(x[:, : len(years) + 1], count)
        )
        for name, x in found.outcomes.items()
    ]
    return {
        "programme": programme.assign(area=own["area"], importance=own["importance"]),
        "outlook": pd.concat(outlook, ignore_index=True),
        "budgets": pd.DataFrame({"yearly_budget": found.levels} | _columns(found.curve, count)),
    }


def _saving(found: Programme, years: int) -> dict[str, float]:
    """The share of worst-first's weighted years at the limit that the programme spares."""
    own, rival = (
        found.outcomes[name][:, 1 : years + 1, WEIGHTED].sum(axis=1) for name in (PROGRAMME, WORST_FIRST)
    )
    usual = max(rival.mean(), 1e-9)
    ratio = (own.mean() + usual - rival.mean()) / usual
    error = (own - ratio * rival).std() / usual / np.sqrt(len(own))
    lower, upper = np.quantile((rival - own) / usual, BAND)
    return {"years": years, "share": 1 - ratio, "error": error, "lower": lower, "upper": upper}


def _comparison(savings: list[dict[str, float]], is_weighted: bool) -> str:
    def change(saving: dict[str, float]) -> str:
        if abs(saving["share"]) < max(2 * saving["error"], 0.005):
            return "about the same"
        return f"{abs(saving['share']):.0%} {'less' if saving['share'] > 0 else 'more'}"

    within, after = savings
    return (
        "Against repairing the worst first, the time in that "
        f"state{', weighted by importance,' * is_weighted} is {change(within)} over "
        f"{counted(within['years'], 'year')}, and {change(after)} over {after['years']}."
    )


def _shortfall(found: Programme, needed: float | None, suffices: bool) -> float | None:
    if suffices:
        return 0.0
    return None if needed is None else max(needed - float(found.brief.budgets.mean()), 0.0)


def _need(p: MultistateParameters, found: Programme, aim: str, needed: float | None, suffices: bool) -> str:
    short = _shortfall(found, needed, suffices)
    if needed is None:
        return f"The budget is enough to {aim}." if suffices else f"No budget is enough to {aim}."
    if suffices:
        least = f"{money(p, needed)} a year would do" if needed else "that needs no work"
        return f"The budget is enough to {aim}" + (
            f"; {least}." if needed < found.brief.budgets.mean() else "."
        )
    if short:
        return f"To {aim} takes {money(p, needed)} a year: the budget is {money(p, short)} a year short."
    return f"To {aim} takes about this much money, spread evenly: {money(p, needed)} a year."


def _needs(p: MultistateParameters, found: Programme, limit: str) -> list[str]:
    end = found.brief.years.stop
    target = f"meet the target of at most {figures(100 * p.allowed, 2)}% in {limit} by {end}"
    lines = [
        _need(p, found, "keep that number from growing", found.to_hold, found.holds),
        _need(p, found, target, found.to_meet, bool(found.meets[-1])),
    ]
    if found.meets[-1] and not found.meets.all():
        lines[-1] += f" The target is missed until {end - int(found.meets[::-1].argmin())}."
    return lines


def _left_waiting(p: MultistateParameters, found: Programme) -> pd.DataFrame:
    """Those likely at the limit at the start that get no work, the most important first."""
    brief, places = found.brief, np.arange(len(found.structures))
    repair = brief.needs[found.likely]
    waiting = found.structures.assign(cost=np.where(repair == NONE, np.nan, brief.costs[places, repair]))
    waiting = waiting[(found.likely >= p.first_unavailable) & ~np.isin(places, found.works["place"])]
    return waiting.sort_values(["importance", "grade"], ascending=False, kind="stable")


def _warnings(p: MultistateParameters, found: Programme, waiting: pd.DataFrame, limit: str) -> Iterator[str]:
    yield from found.brief.cautions
    if len(waiting):
        costly = waiting["label"][waiting["cost"] > found.brief.budgets.max()]
        beyond = (
            f" The repair of {abridged(costly, _MOST_NAMED)} costs more than any year’s budget."
            if len(costly)
            else ""
        )
        yield (
            f"The programme has no work for {counted(len(waiting), 'structure')} already in {limit}, or "
            f"likely to be. It does not judge whether they are safe: check that separately.{beyond}"
        )
    if found.brief.years[0] < date.today().year:
        yield f"The programme starts in {found.brief.years[0]}, which is past. Give --start for another year."
    if found.selection.gap > _WIDE_GAP:
        yield f"The solver could not rule out a programme that gains {found.selection.gap:.0%} more."


def _cost_header(p: MultistateParameters, what: str) -> str:
    return f"{what} ({currency_of(p)})" if currency_of(p) else what


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else figures(value)


def _list(p: MultistateParameters, rows: pd.DataFrame, columns: dict[str, str], rest: str) -> Grid:
    """The ``columns``, by header, that hold anything."""
    shown = rows.head(_MOST_LISTED)[list(columns)].dropna(axis=1, how="all")
    for name in {"cost", "area", "importance"} & set(shown):
        shown[name] = shown[name].map(_amount)
    header = [_cost_header(p, columns[name]) if name == "cost" else columns[name] for name in shown]
    caption = f"The first {_MOST_LISTED} of {len(rows):,}. {rest}" if len(rows) > _MOST_LISTED else ""
    return Grid(header=header, rows=shown.astype(str).to_numpy().tolist(), caption=caption)


def _works_list(p: MultistateParameters, works: pd.DataFrame, **more: str) -> Block:
    if works.empty:
        return "No work is planned."
    works = works.assign(
        action=works["action"] + np.where(works["fixed"], ", fixed", ""),
        last_grade=works["last_grade"] + " in " + works["inspected"].astype(str),
    )
    columns = {"name": "Structure", "action": "Work", "cost": "Cost", "last_grade": "Last grade"}
    columns |= {"area": "Area (m²)", "importance": "Importance"}
    return _list(p, works, more | columns, "programme.csv has them all.")


def _in_units(p: MultistateParameters, largest: float, what: str) -> tuple[float, str]:
    """A divisor that keeps an axis short, and its label."""
    size, word = next(
        (x for x in ((1e9, "billion"), (1e6, "million"), (1e3, "thousand")) if largest >= x[0]), (1, "")
    )
    unit = f"{word} {currency_of(p)}".strip()
    return size, f"{what} ({unit})" if unit else what


def _outlook_section(p: MultistateParameters, found: Programme, limit: str) -> Section:
    brief, count = found.brief, len(found.structures)
    years = range(brief.years[0], brief.years.stop + 1)
    outcomes = {name: x[:, : len(years)] for name, x in found.outcomes.items()}
    size, backlog = _in_units(p, outcomes[NOTHING][..., BACKLOG].max(), "Backlog")

    def panel(label: str, counted_as: int, scale: float) -> Panel:
        lines = [
            Series(label=name, colour=colour, x=years, **banded(x[..., counted_as] * scale))
            for (name, x), colour in zip(outcomes.items(), (0, 1, "prior"), strict=True)
        ]
        top = max((x for line in lines for x in (*line.y, *(line.upper or [])) if x), default=1.0)
        return Panel(x_label="Year", y_label=label, series=lines, y_range=(0, 1.05 * top))

    panels = [panel("Structures", AT_LIMIT, 1), panel(backlog, BACKLOG, 1 / size)]
    panels += [panel("Share by importance (%)", WEIGHTED, 100 / count)] if np.ptp(brief.weights) else []
    caption = (
        "Before each year’s works: the mean, and a band that holds the figure with a chance of 90%. The "
        "backlog is the cost of repairing all of these structures. Both rules list the first year from the "
        "last inspections, and are taken to know every grade after that."
    )
    planned = found.works.groupby("year")["cost"].agg(["size", "sum"]).reindex(years, fill_value=0)
    own = outcomes[PROGRAMME]
    rows = [
        [
            str(year),
            *(
                ["", "", ""]
                if year not in brief.years
                else [_amount(x) for x in (planned["size"][year], planned["sum"][year], brief.budgets[n])]
            ),
            *(whole(Interval.of(x[:, n, AT_LIMIT])) for x in outcomes.values()),
            "{} ({} to {})".format(
                *(figures(x / size) for x in np.quantile(own[:, n, BACKLOG], (0.5, *BAND)))
            ),
        ]
        for n, year in enumerate(years)
    ]
    header = [
        "Year",
        "Works",
        _cost_header(p, "Planned"),
        "Budget",
        *(name.capitalize() for name in outcomes),
        backlog,
    ]
    grid = Grid(
        header=header, rows=rows, caption=f"Under each rule: structures in {limit}, with a 90% interval."
    )
    return Section(
        title="What it achieves",
        blocks=[Chart(title=f"In {limit}", caption=caption, panels=panels, columns=len(panels)), grid],
    )


def _budget_section(p: MultistateParameters, found: Programme, limit: str) -> Section:
    count, budget = len(found.structures), float(found.brief.budgets.mean())
    reach = max(2 * budget, found.to_hold or 0, found.to_meet or 0)
    shown = slice(int(np.searchsorted(found.levels, reach)) + 1)
    size, label = _in_units(p, found.levels[shown][-1], "Yearly budget")
    today = found.outcomes[NOTHING][:, 0].mean(axis=0)

    def panel(y_label: str, counted_as: int, scale: float) -> Panel:
        line = Series(
            colour=0, x=found.levels[shown] / size, **banded(found.curve[:, shown, counted_as] * scale)
        )
        marks = [
            Mark(axis="y", value=today[counted_as] * scale, label=f"in {found.brief.years[0]}"),
            Mark(axis="y", value=p.allowed * count * scale, label="target"),
        ]
        marks += [Mark(axis="x", value=budget / size, label="budget")] if budget <= found.levels[-1] else []
        top = max(*filter(None, line.upper or []), *(mark.value for mark in marks[:2]))
        return Panel(x_label=label, y_label=y_label, series=[line], marks=marks, y_range=(0, 1.1 * top))

    panels = [panel("Structures", AT_LIMIT, 1)]
    panels += [panel("Share by importance (%)", WEIGHTED, 100 / count)] if np.ptp(found.brief.weights) else []
    caption = (
        "With the same budget in each year, and the programme’s priorities: the mean and a 90% band. The "
        "stock is held, or meets the target, when the mean does so both by number and by importance."
    )
    chart = Chart(title=f"In {limit} in {found.brief.years.stop}", caption=caption, panels=panels)
    return Section(title="What another budget would buy", blocks=[chart])


def _method_section(p: MultistateParameters, found: Programme) -> Section:
    blocks: list[Block] = [
        "A work’s gain is the time at the limit that it spares, weighted by importance and discounted at "
        f"{figures(100 * p.discount_rate)}% a year. It includes what it spares in the "
        f"{counted(p.horizon, 'year')} after the programme, in time at the limit and in repairs, if the "
        "last budget goes on. Each work is the repair that the structure’s likely grade then calls for. It "
        "restores the best grade, unless the structure is found worse than that repair can mend.",
        "The solver, HiGHS, chose up to two works for each structure. It proved that their gain is within "
        f"{found.selection.gap:.2%} of the most that is possible.",
        f"The results are from {len(found.outcomes[PROGRAMME])} simulated futures, each with its own draw "
        "of the rates. The first year follows the list. After that, and with any money left, each year’s "
        "works are those that it would cost most to put off, for their price, given the grades then found. "
        "Worst first takes the worst grade first, and within a grade the most important. For the longer "
        f"comparison, both go on for {YEARS_AFTER} more years with the last budget.",
    ]
    return Section(title="How the works were chosen", blocks=blocks)


def _opening(p: MultistateParameters, found: Programme, first: pd.DataFrame) -> tuple[str, list[str]]:
    year, budget = found.brief.years[0], money(p, found.brief.budgets[0])
    if first.empty:
        return f"No work is planned for {year}, with a budget of {budget}.", []
    named = (f"{x.name} ({x.action}, {money(p, x.cost)})" for x in first.head(_MOST_NAMED).itertuples())
    headline = (
        f"In {year}, carry out {counted(len(first), 'work')} for {money(p, first['cost'].sum())}, of a "
        f"budget of {budget}."
    )
    return headline, [f"{'Most important' if len(first) > _MOST_NAMED else 'Works'}: {'; '.join(named)}."]


def programme(
    p: MultistateParameters, *tables: Table, years: int, start: int | None = None, seed: int = 0
) -> ReportContents:
    survey = p.survey(*tables)
    found = plan(p, survey, years, start, seed)
    frames, brief, limit = _tables(found), found.brief, limit_in_words(p)
    used = (*FOR_A_PROGRAMME, "discount_rate", *(() if p.yearly_budget else ("budget",)))
    law, waiting = Credentials.of(p, survey, found.structures, seed, used), _left_waiting(p, found)
    works, savings = frames["programme"], [_saving(found, n) for n in (years, years + YEARS_AFTER)]
    is_first = works["year"] == brief.years[0]
    headline, lines = _opening(p, found, works[is_first])
    ends = {name: Interval.of(x[:, years, AT_LIMIT]) for name, x in found.outcomes.items()}
    today, needs = Interval.of(found.outcomes[NOTHING][:, 0, AT_LIMIT]), _needs(p, found, limit)
    backlog = np.median(found.outcomes[PROGRAMME][:, [0, years], BACKLOG], axis=0)
    lines += [
        f"About {today.median:,.0f} of {counted(len(found.structures), 'structure')} are in {limit} in "
        f"{brief.years[0]}. In {brief.years.stop} that will be {whole(ends[PROGRAMME])} with this programme, "
        f"{ends[WORST_FIRST].median:,.0f} by repairing the worst first, and {ends[NOTHING].median:,.0f} "
        "with no work.",
        f"The backlog, the cost of repairing them all, goes from {money(p, backlog[0])} to "
        f"{money(p, backlog[1])}.",
        _comparison(savings, bool(np.ptp(brief.weights))),
        *needs,
    ]
    status: Status = "meets" if found.meets.all() else "misses"
    if law.blind or law.problems or (law.reasons and status == "meets"):
        status = "undecided"
    verdict = Verdict(
        status=status,
        meets_target=bool(found.meets.all()),
        headline=f"No reliable programme. {law.blind}." if law.blind else headline,
        lines=[f"At face value: {headline}", *lines] if law.blind else lines,
    )
    later: list[Block] = [
        "Future grades are uncertain, so this is a plan to revise after each round of inspections."
    ]
    columns = {
        "label": "Structure",
        "last_grade": "Last grade",
        "cost": "Cost of repair",
        "importance": "Importance",
    }
    sections = [
        Section(title=f"Works in {brief.years[0]}", blocks=[_works_list(p, works[is_first])]),
        _outlook_section(p, found, limit),
        _budget_section(p, found, limit),
        *([Section(title="Left waiting", blocks=[_list(p, waiting, columns, "")])] if len(waiting) else []),
        *(
            [Section(title="Later years", blocks=[*later, _works_list(p, works[~is_first], year="Year")])]
            if years > 1
            else []
        ),
        _method_section(p, found),
        law.section,
    ]
    document = Document(
        title=f"Programme for {brief.years[0]}" + f" to {brief.years[-1]}" * (years > 1),
        verdict=verdict,
        trusted=not law.problems,
        warnings=[*law.reasons, *_warnings(p, found, waiting, limit), *law.warnings],
        sections=sections,
    )
    selection = found.selection
    summary = {
        "decision": {"status": status, "reasons": [*law.reasons, needs[-1]], "action": None},
        "start": brief.years[0],
        "structures": len(found.structures),
        "limit": p.states[p.first_unavailable],
        "currency": currency_of(p),
        "yearly_budget": brief.budgets.tolist(),
        "planned_cost": works.groupby("year")["cost"].sum().reindex(brief.years, fill_value=0.0).tolist(),
        "revised_cost": found.outcomes[PROGRAMME][:, :years, SPENT].mean(axis=0).tolist(),
        "solver": {
            "gain": selection.gain,
            "bound": selection.bound,
            "gap": selection.gap,
            "price": found.price,
        },
        "at_limit_at_start": today,
        "at_limit": ends,
        "saving_on_worst_first": savings,
        "budget_to_hold": found.to_hold,
        "shortfall_to_hold": _shortfall(found, found.to_hold, found.holds),
        "budget_to_meet": found.to_meet,
        "shortfall_to_meet": _shortfall(found, found.to_meet, bool(found.meets[-1])),
        "left_waiting": waiting["name"].tolist(),
    }
    return ReportContents(document, summary_of(summary | law.summary), frames)
