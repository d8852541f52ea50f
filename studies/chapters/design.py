"""Design: the least cover under each law, and named alternatives by β and life-cycle cost."""

from itertools import batched
from typing import Any

from kaburi.inference.errors import InputError
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.treatments.declaration import MOST_TREATMENTS
from kaburi.reports.document import Block, Chart, Grid, Mark, Panel, Section, Series
from kaburi.reports.formatting import figures, index, series
from kaburi.studies.chapters.chapter import Case, Chapter
from kaburi.studies.chapters.laws import rivals
from kaburi.studies.files.reading import located
from kaburi.studies.files.schema import DesignSettings


def asked_designs(model: Model, settings: DesignSettings | None) -> dict[str, Model]:
    """Checked, so that a slip is found before any sampling."""
    if settings is None:
        return {}
    if not model.laws:
        raise InputError(f"[design] is for a cover, which the {model.name} model has not. Remove it.")
    designs = {"as stated": model}
    for name, values in settings.alternatives.items():
        with located(f"[design], alternative '{name}'"):
            designs[name] = model.replace(**values)
    return designs


def _applied_now(case: Case, designs: dict[str, Any]) -> dict[str, Any]:
    """On a structure that stands, a coating or more cover can only be a treatment of today."""
    p, treatments = designs["as stated"], []
    if not (p.age and case.belief.updated) or getattr(p, "judges_plan", False):
        return {}
    for name, other in designs.items():
        if (life := getattr(other, "coating_life", 0)) > getattr(p, "coating_life", 0):
            treatments.append({"name": name, "kind": "coating", "life": life, "at": p.age})
        elif p.design_cover and (more := other.design_cover.median - p.design_cover.median) > 0:
            treatments.append({"name": name, "kind": "overlay", "thickness": f"{more} mm", "at": p.age})
    if not treatments or p.age >= p.service_life:
        return {}
    options: dict[str, Any] = {}
    for some in batched(treatments, MOST_TREATMENTS):
        alone = [[{"name": x["name"], "age": p.age}] for x in some]
        found = case.analysis.under(treatments=some, sequences=alone).assessment.findings
        options |= {"as stated": found.untreated} | {x["name"]: found.treatments[x["name"]] for x in some}
    return {name: {"beta": x.beta, "meets_target": x.meets_target} for name, x in options.items()}


def _alternatives(case: Case, designs: dict[str, Model]) -> tuple[list[Block], dict[str, Any]]:
    found = {name: model.assess(seed=case.settings.seed) for name, model in designs.items()}
    headlines = {name: each.unattended or each.headline for name, each in found.items()}
    unit, target = case.assessment.outcomes.cost_unit, case.assessment.headline.target_beta
    costs = [each.cost or 0.0 for each in found.values()]

    def panel(label: str, values: list[float], *marks: Mark) -> Panel:
        bars = Series(colour="posterior", style="bars", x=range(len(found)), y=values)
        return Panel(y_label=label, series=[bars], categories=list(found), sideways=True, marks=list(marks))

    panels = [
        panel(
            "β with no repair",
            [x.beta for x in headlines.values()],
            Mark(axis="y", value=target, label="target"),
        ),
        panel(f"Life-cycle cost ({unit})", costs),
    ]
    rows, summary = [], {}
    for (name, each), headline, cost in zip(found.items(), headlines.values(), costs, strict=True):
        rows.append(
            [name, index(headline.beta, headline.bounded), each.advice.name or "none suffices", figures(cost)]
        )
        summary[name] = {"unattended": headline.as_summary(), "action": each.advice.name, "lcc": cost}
    defaults = getattr(case.model, "default_prices", [])
    grid = Grid(
        title="If it were built anew",
        caption="Each is judged by its prior, as no data are of it. Its cost is at its own prices, with its "
        f"plan.{f' Nobody stated {series(defaults)}, so the costs rest on defaults.' if defaults else ''}",
        header=["Design", "β with no repair", "Cheapest plan within the target", f"Cost ({unit})"],
        rows=rows,
    )
    return [Chart(title="Designs compared", panels=panels), grid], summary


def design_chapter(case: Case) -> Chapter:
    if not (designs := asked_designs(case.model, case.settings.design)):
        return Chapter()
    covers = {name: x.assessment.model.least_covers(x.assessment.belief) for name, x in rivals(case).items()}
    limits = next(iter(covers.values()))
    grid = Grid(
        title=f"Least design cover (mm) for β = {case.assessment.headline.target_beta:g}, by the "
        f"{case.belief.name}",
        caption="At the end of life, with no repair, and with the cover’s scatter as it is.",
        header=["Law", *(f"Against {name.replace('_', ' ')}" for name in limits)],
        rows=[
            [law, *("none suffices" if x is None else f"{x:.0f}" for x in own.values())]
            for law, own in covers.items()
        ],
    )
    blocks, alternatives = _alternatives(case, designs) if len(designs) > 1 else ([], {})
    summary = {"least_cover_mm": covers, "alternatives": alternatives}
    if applied := _applied_now(case, designs):
        now = Grid(
            title=f"If applied now, at age {case.assessment.model.age}",
            caption="Each acts on the structure as the data show it. To price and combine them, give them "
            "under [[treatments]].",
            header=["Treatment", "β", "Meets the target"],
            rows=[
                [name, index(x["beta"]), "yes" if x["meets_target"] else "no"] for name, x in applied.items()
            ],
        )
        blocks, summary = [now, blocks[-1]], summary | {"applied_now": applied}
    return Chapter([Section(title="Design", blocks=[grid, *blocks])], {"design": summary})
