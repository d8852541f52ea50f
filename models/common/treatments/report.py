"""Treatments side by side: a table, β by year, and what was assumed of each."""

from typing import Any

import numpy as np

from kaburi.inference.sensitivity.outcomes import beta_of
from kaburi.models.common.assessment import phrases
from kaburi.models.common.treatments.declaration import NOTHING, OVERLAY, Treatment
from kaburi.models.common.treatments.search import Option
from kaburi.reports.document import Chart, Grid, Mark, Panel, Section, Series
from kaburi.reports.formatting import index, money, series

_SEQUENCE = "best sequence"


def _works(option: Option, named: bool) -> str:
    works = (
        f"{x['name'] + ' ' if named else ''}at {x['age']}{', renewed' if x['renewed'] else ''}"
        for x in option.works
    )
    return series(works) if option.works else "–"


def _meets(option: Option) -> str:
    if not option.within_damage_limit:
        return "no, too much stays cracked"
    return "yes" if option.meets_target else "can’t be shown" if option.unresolved else "no"


def _assumed(each: Treatment, name: str) -> str:
    value = each.parameters()[name].show(getattr(each, name))
    return f"{value} ({each.provenance(name).origin})"


def sections(p: Any, findings: Any, cost_unit: str, target_beta: float | None = None) -> list[Section]:
    if not p.treatments:
        return []
    options, best = {NOTHING: findings.untreated, **findings.treatments}, findings.best_treatment
    options |= {_SEQUENCE: best} if best and len(best.works) > 1 else {}
    priced, losses = findings.untreated.cost is not None, any(x.expected_loss for x in options.values())
    columns = {
        "Option": list(options),
        "Age": [_works(x, name == _SEQUENCE) for name, x in options.items()],
        "β in the worst year": [index(x.beta, x.bounded) for x in options.values()],
        "Meets the target": list(map(_meets, options.values())),
    }
    if any(x.p_damage != x.p_initiation for x in options.values()):
        columns["Cracked, at most"] = [phrases.percent(max(x.p_damage[p.age :])) for x in options.values()]
    if priced:
        columns[f"Cost ({cost_unit})"] = [money(x.cost) for x in options.values()]
        columns |= {"Expected loss": [money(x.expected_loss) for x in options.values()]} if losses else {}
    caption = (
        "Each treatment is alone at its stated age, or at the cheapest that meets the target, "
        "or else at the safest."
    )
    costs = f" Costs are present values{'' if losses else ', and the ranking counts no loss from failure'}."
    caption += costs if priced else " Not every treatment has a cost, so none is ranked."
    if findings.untreated.p_best is not None:
        columns["Chance that it is best"] = [phrases.percent(x.p_best) for x in options.values()]
        caption += (
            " The last column is the chance that it would be the cheapest of these to meet the target, if "
            "all about the structure were known."
        )
    table = Grid(
        title="The options",
        caption=caption,
        header=list(columns),
        rows=[list(row) for row in zip(*columns.values(), strict=True)],
    )

    def lines(key: str, scale: Any) -> list[Series]:
        years = np.arange(max(p.age, 1), p.service_life + 1)
        return [
            Series(
                label=name,
                colour="data" if name == NOTHING else i - 1,
                style="dashed" if name in (NOTHING, _SEQUENCE) else "line",
                x=years,
                y=scale(np.array(getattr(x, key))[years - 1]),
            )
            for i, (name, x) in enumerate(options.items())
        ]

    def beta(pf: np.ndarray) -> np.ndarray:
        return np.where(beta_of(pf) < max(level + 1.5, 4.3), beta_of(pf), np.nan)

    level = p.target_beta if target_beta is None else target_beta
    target = Mark(axis="y", value=level, label=f"target {level:g}")
    panels = [
        Panel(
            x_label="Age (years)",
            y_label="Reliability index β",
            series=lines("p_failure", beta),
            marks=[target],
        ),
        Panel(
            x_label="Age (years)",
            y_label="Share where corrosion has started",
            series=lines("p_initiation", np.asarray),
            y_range=(0, 1),
        ),
    ]
    assumed = Grid(
        title="What each is taken to do",
        header=["Treatment", "Kind", "Life", "Efficiency"],
        rows=[
            [
                x.name,
                x.kind.replace("_", " ") + (f", {x.thickness:g} mm" if x.kind == OVERLAY else ""),
                _assumed(x, "life"),
                _assumed(x, "efficiency"),
            ]
            for x in p.treatments
        ],
    )
    varied = best.with_other_prices if best else {}
    changes = [[label, plan] for label, plan in varied.items() if best and plan != best.name]
    prices = Grid(
        title="With other prices",
        caption="The best of the sequences that were tried. No other price, halved or doubled, changes it.",
        header=["Varied", "Best plan"],
        rows=changes,
    )
    return [
        Section(
            title="Treatments",
            blocks=[
                table,
                Chart(title="β by year under each treatment", panels=panels),
                *[prices if changes else "No one price, halved or doubled, changes the best plan."]
                * bool(varied),
                assumed,
            ],
        )
    ]
