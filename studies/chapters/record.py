"""For the record: parameters before and after, the sampler's diagnostics, and every assumption."""

from typing import Any

import numpy as np

from kaburi.reports.document import Block, Chart, Grid, Panel, Section, Series
from kaburi.reports.formatting import figures, unit_text
from kaburi.studies.chapters.chapter import Case, Chapter

_MOST_PANELS = 8
_MOVED = 0.1  # of the prior's interval


def model_chapter(case: Case) -> Chapter:
    """What the model itself has to say."""
    model, sides = case.model, case.assessments
    summary = {side: each.summary for side, each in sides.items()}
    return Chapter(model.sections(sides), summary, tuple(model.remarks(case.assessment)))


def _entries(case: Case) -> dict[str, tuple[str, dict[str, np.ndarray]]]:
    """For each uncertain quantity: its unit, and by side its median, lower and upper value."""
    entries: dict[str, tuple[str, dict[str, np.ndarray]]] = {}
    for side, assessment in case.assessments.items():
        for name, found in assessment.parameters.items():
            values = np.array([found.median, found.lower, found.upper], dtype=float).reshape(3, -1)
            unit = "" if found.unit == "dimensionless" else unit_text(found.unit)
            for i, column in enumerate(values.T):
                if column[1] < column[2]:
                    label = (
                        f"{name}[{found.labels[i] if found.labels else i}]" if values.shape[1] > 1 else name
                    )
                    entries.setdefault(case.model.label(label), (unit, {}))[1][side] = column
    return entries


def _movement(sides: dict[str, np.ndarray]) -> float:
    before, after = sides["prior"], sides["posterior"]
    if min(before.min(), after.min()) > 0:
        before, after = np.log(before), np.log(after)
    return float(np.abs(after - before).mean() / (before[2] - before[1]))


def _interval_panel(name: str, unit: str, sides: dict[str, np.ndarray]) -> Panel:
    series = [
        Series(label=side, colour=side, style="points", x=[0], y=[median], lower=[lower], upper=[upper])
        for side, (median, lower, upper) in sides.items()
    ]
    ends = np.concatenate(list(sides.values()))
    wide = bool(ends.min() > 0 and ends.max() > 10 * ends.min())
    return Panel(title=name, y_label=unit, series=series, categories=[""], sideways=True, y_log=wide)


def parameters_chapter(case: Case) -> Chapter:
    entries = _entries(case)
    if not entries:
        return Chapter()

    def cell(values: np.ndarray | None) -> str:
        if values is None:
            return "–"
        near_zero = values[1] < 0 < values[2] and abs(values[0]) < (values[2] - values[1]) / 1000
        return f"{figures(0 if near_zero else values[0])} ({figures(values[1])} to {figures(values[2])})"

    grid = Grid(
        caption="Median and 90% interval of the structure’s typical value. A scatter is the spread "
        "from spot to spot: half the range that holds 68% of them.",
        header=["Quantity", "Unit", *(side.capitalize() for side in case.assessments)],
        rows=[
            [name, unit, *(cell(sides.get(side)) for side in case.assessments)]
            for name, (unit, sides) in entries.items()
        ],
    )
    movements = {name: _movement(sides) for name, (_, sides) in entries.items() if len(sides) == 2}
    moved = sorted(
        (name for name in movements if movements[name] > _MOVED), key=lambda name: -movements[name]
    )
    panels = [_interval_panel(name, *entries[name]) for name in moved[:_MOST_PANELS]]
    blocks: list[Block] = (
        [Chart(title="What the data moved most", panels=panels, columns=4)] if panels else []
    )
    return Chapter([Section(title="Parameters", blocks=[*blocks, grid])])


def diagnostics_chapter(case: Case) -> Chapter:
    assessment, trace = case.assessment, case.belief.trace
    headline = assessment.headline
    summary: dict[str, Any] = {
        "sampled": trace is not None,
        "pf_cov": headline.cov,
        "pf_bounded": headline.bounded,
    }
    precision = "only a bound" if headline.bounded else f"{figures(100 * headline.cov, 2)}%"
    rows = [["Simulation error of the headline Pf", precision, ""]]
    blocks: list[Block] = []
    if trace is not None:
        found = case.belief.diagnostics
        summary |= vars(found)
        rows += [
            ["Chains × draws", f"{found.chains} × {found.draws:,}", ""],
            ["Largest R-hat", f"{found.r_hat:.3f}", "at most 1.01"],
            [
                "Least effective draws, bulk and tail",
                f"{found.ess_bulk:,.0f} and {found.ess_tail:,.0f}",
                f"at least {100 * found.chains}",
            ],
            ["Divergences", str(found.divergences), "none"],
        ]
        blocks += str(trace.attrs.get("log", "")).splitlines()
    else:
        summary |= {"converged": True, "divergences": 0, "problems": []}
        blocks.append("There are no data, so nothing was sampled by MCMC.")
    grid = Grid(header=["Check", "Found", "Needed"], rows=rows)
    return Chapter([Section(title="Diagnostics", blocks=[grid, *blocks])], {"diagnostics": summary})


def assumptions_chapter(case: Case) -> Chapter:
    model = case.model
    caption = (
        "A share is the expected part of a variance that lies between structures, which inspection can "
        "learn; the rest varies over one structure. Default shares are assumed."
    )
    grid = model.as_grid().model_copy(update={"caption": caption})
    summary = {
        name: {"value": value, "source": model.provenance(name).source, "note": model.provenance(name).note}
        for name, _, value, _ in grid.rows
    }
    blocks: list[Block] = [
        f"The model follows {model.paper}, with the {model.preset} preset.",
        *model.caveats,
        grid,
    ]
    appendix = [
        Section(title=f"Appendix: {x.title}", blocks=x.blocks) for x in model.appendix(case.assessments)
    ]
    return Chapter([Section(title="Assumptions", blocks=blocks), *appendix], {"assumptions": summary})
