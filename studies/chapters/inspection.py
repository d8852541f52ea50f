"""Which uncertainty is worth buying down, and what a planned inspection is worth against its price."""

from typing import Any

import numpy as np

from kaburi.inference.sensitivity.information import (
    Saving,
    partial_information,
    perfect_information,
    survey_digest,
)
from kaburi.inference.sensitivity.outcomes import Outcomes
from kaburi.models.common.assessment.variations import groups_of
from kaburi.reports.document import Block, Chart, Grid, Mark, Panel, Section, Series
from kaburi.reports.formatting import counted, figures, series
from kaburi.studies.chapters.chapter import Case, Chapter
from kaburi.studies.files.schema import InspectionSettings

_CLEAR = 2  # standard errors by which a gain must exceed zero


def _by_parameter(case: Case, outcomes: Outcomes) -> dict[str, Saving]:
    draws = case.belief.draws
    values = {
        name: partial_information(
            outcomes, np.hstack([draws[v].reshape(case.belief.count, -1) for v in variables])
        )
        for name, variables in groups_of(case.analysis.leading).items()
        if name not in case.assessment.model.scatters()
    }
    return dict(sorted(values.items(), key=lambda item: -item[1].value))


def _plans(case: Case, outcomes: Outcomes, settings: InspectionSettings) -> list[dict[str, Any]]:
    model, belief = case.assessment.model, case.belief
    plans = []
    for wait in sorted(set(settings.years)):
        for size in sorted(set(settings.sizes)):
            planned = case.analysis.leading.about(model, [model.planned_inspection(size, wait)]).pymc_model
            digest = survey_digest(planned, belief.draws, belief.count, belief.seed + 1, units=size)
            worth = partial_information(outcomes, digest, wait)
            price = (settings.price + size * settings.price_each) / (1 + outcomes.discount_rate) ** wait
            plans.append(
                {"size": size, "wait": wait, **vars(worth), "price": price, "net": worth.value - price}
            )
    return plans


def _when(wait: float) -> str:
    return f"in {counted(wait, 'year')}" if wait else "now"


def _charts(
    by_parameter: dict[str, Saving], plans: list[dict[str, Any]], unit: str, noun: str
) -> list[Block]:
    worth, error = (np.array([getattr(v, key) for v in by_parameter.values()]) for key in ("value", "error"))
    bars = Series(
        colour="posterior",
        style="bars",
        x=range(len(worth)),
        y=worth,
        lower=worth - _CLEAR * error,
        upper=worth + _CLEAR * error,
    )
    curves = []
    for colour, wait in enumerate(dict.fromkeys(plan["wait"] for plan in plans)):
        size, net, spread = np.array(
            [[p["size"], p["net"], _CLEAR * p["error"]] for p in plans if p["wait"] == wait]
        ).T
        curves.append(
            Series(label=_when(wait), colour=colour, x=size, y=net, lower=net - spread, upper=net + spread)
        )
        curves.append(Series(colour=colour, style="points", x=size, y=net))
    caption = "Whiskers and bands are two standard errors."
    knowing = Panel(
        y_label=f"Expected saving ({unit})", series=[bars], categories=list(by_parameter), sideways=True
    )
    inspecting = Panel(
        x_label=f"Number of {noun}s",
        y_label=f"Worth less price ({unit})",
        series=curves,
        marks=[Mark(axis="y", value=0)],
    )
    charts: list[Block] = (
        [Chart(title="Worth of knowing each quantity exactly", panels=[knowing])] if by_parameter else []
    )
    return [*charts, Chart(title="Net worth of an inspection", caption=caption, panels=[inspecting])]


def inspection_chapter(case: Case) -> Chapter:
    settings = case.settings.inspection
    if settings is None:
        return Chapter()
    if unpriced := [name for name in case.model.unpriced if "inspection" not in name]:
        return Chapter(
            warnings=(f"[inspection] is unused, as its worth needs a price for {series(unpriced)}.",)
        )
    outcomes = case.assessment.model.fine_outcomes(case.assessment).with_target_priced()
    unit, noun = outcomes.cost_unit, case.assessment.model.inspection_unit
    perfect, by_parameter, plans = (
        perfect_information(outcomes),
        _by_parameter(case, outcomes),
        _plans(case, outcomes, settings),
    )
    best = max(plans, key=lambda plan: plan["net"])
    worthwhile = best["net"] > _CLEAR * best["error"]
    sentence = f"Next inspection: more {noun}s are not worth their price."
    if worthwhile:
        saving = f"{figures(best['value'], 2)} ({unit})"
        if best["price"] > 0:
            saving = f"{figures(best['value'] / best['price'], 2)} times their price"
        sentence = (
            f"Next inspection: {counted(best['size'], noun)} {_when(best['wait'])} should save {saving}."
        )
    grid = Grid(
        caption=f"Present values ({unit}). Nothing else is done while waiting for the inspection. Estimates "
        "err low.",
        header=[f"{noun.capitalize()}s", "When", "Worth", "Price", "Net"],
        rows=[
            [
                str(p["size"]),
                _when(p["wait"]),
                f"{figures(p['value'])} ± {figures(p['error'], 1)}",
                figures(p["price"]),
                figures(p["net"]),
            ]
            for p in plans
        ],
    )
    bound = (
        "Information is worth what it saves by changing the plan, with failure priced so that the "
        "target is worth meeting. Knowing everything would save "
        f"{figures(perfect.value)} ({unit})."
    )
    summary = {
        "unit": unit,
        "perfect": vars(perfect),
        "parameters": {name: vars(value) for name, value in by_parameter.items()},
        "plans": plans,
        "best": best if worthwhile else None,
    }
    blocks: list[Block] = [
        sentence,
        bound,
        *_charts({case.model.label(name): value for name, value in by_parameter.items()}, plans, unit, noun),
        grid,
    ]
    return Chapter(
        [Section(title="Value of an inspection", blocks=blocks)], {"inspection": summary}, advice=sentence
    )
