"""Forecasts against what was later found, beside simpler rivals: the scores and their page."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.report_contents import ReportContents
from kaburi.models.common.assessment.results import summary_of
from kaburi.reports.document import Block, Chart, Document, Grid, Panel, Section, Series, Verdict
from kaburi.reports.formatting import counted, figures

MODEL = "model"  # its name among the forecasters
_FEW, _POOR_COVERAGE = 20, 0.8


@dataclass(frozen=True)
class Score:
    """One forecaster. ``stated`` and ``found`` are chances that it gave, and how often they came true."""

    score: float  # lower is better
    coverage: float  # of its 90% intervals
    stated: list[float]
    found: list[float]


@dataclass(frozen=True)
class Scored:
    """The later readings of one kind. The naive rival comes second among the ``forecasters``."""

    rule: str
    event: str  # of which the chances are stated
    readings: int
    forecasters: dict[str, Score]
    steps: list[dict[str, float]] = field(default_factory=list)  # the same by year, where a model gives that


def ranked_probability_scores(chances: Array, seen: Array) -> Array:
    """By reading, from (reading, grade): the squared errors of the cumulative chances, summed."""
    return ((chances.cumsum(axis=1) - (np.arange(chances.shape[1]) >= seen[:, None])) ** 2).sum(axis=1)


def crps(draws: Array, seen: float) -> float:
    """The continuous ranked probability score of a sample: E|X − y| − E|X − X′| / 2."""
    ranks = (2 * np.arange(len(draws)) + 1) / len(draws) - 1
    return float(np.abs(draws - seen).mean() - (np.sort(draws) * ranks).mean())


def _sentence(kind: str, scored: Scored) -> str:
    (_, own), (name, rival) = list(scored.forecasters.items())[:2]
    return (
        f"On {counted(scored.readings, 'later reading')} of {kind} the model scores {figures(own.score)}, "
        f"against {figures(rival.score)} for “{name}”; lower is better. Its 90% intervals held "
        f"{own.coverage:.0%} of them."
    )


def _section(kind: str, scored: Scored, more: Sequence[Block]) -> Section:
    rows = [[name, figures(x.score), f"{x.coverage:.0%}"] for name, x in scored.forecasters.items()]
    lines = [Series(label="ideal", colour="prior", style="dashed", x=[0, 1], y=[0, 1])]
    for colour, (name, each) in enumerate(scored.forecasters.items()):
        lines.append(Series(label=name, colour=colour, x=each.stated, y=each.found))
        lines.append(Series(colour=colour, style="points", x=each.stated, y=each.found))
    panel = Panel(x_label=f"Stated chance of {scored.event}", y_label="Share found so", series=lines)
    caption = "A forecaster whose chances mean what they say lies on the diagonal."
    blocks: list[Block] = [
        Grid(header=["Forecaster", scored.rule, "Within its 90% interval"], rows=rows),
        Chart(title=f"Calibration on {kind}", caption=caption, panels=[panel]),
    ]
    return Section(title=kind.replace("_", " ").capitalize(), blocks=[*blocks, *more])


def backtest_digest(
    until: str,
    scores: dict[str, Scored],
    rows: pd.DataFrame,
    *,
    lines: Sequence[str] = (),
    warnings: Sequence[str] = (),
    problems: Sequence[str] = (),
    more: dict[str, list[Block]] | None = None,
) -> ReportContents:
    """``until`` is in words. ``more`` has further blocks for a kind's section."""
    pairs = [[each.score for each in scored.forecasters.values()][:2] for scored in scores.values()]
    wins, cautions = sum(own < rival for own, rival in pairs), [*problems, *warnings]
    for kind, scored in scores.items():
        if scored.readings < _FEW:
            cautions.append(f"{counted(scored.readings, 'reading')} of {kind} can’t tell forecasters apart.")
        elif scored.forecasters[MODEL].coverage < _POOR_COVERAGE:
            cautions.append(
                f"The model’s intervals for {kind} are too narrow: it is surer than it should be."
            )
    outcome = "beats" if wins == len(pairs) else "only partly beats" if wins else "does not beat"
    verdict = Verdict(
        status="undecided" if wins else "misses",  # green is kept for a structure that meets its target
        meets_target=wins == len(pairs),
        headline=f"Fitted up to {until}, the model {outcome} the naive rival on what was found later.",
        lines=[*(_sentence(kind, scored) for kind, scored in scores.items()), *lines],
    )
    sections = [_section(kind, scored, (more or {}).get(kind, ())) for kind, scored in scores.items()]
    document = Document(
        title="Backtest", verdict=verdict, trusted=not problems, warnings=cautions, sections=sections
    )
    return ReportContents(
        document, {"beats_rival": verdict.meets_target, "scores": summary_of(scores)}, {"backtest": rows}
    )
