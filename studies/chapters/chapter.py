"""What a chapter is given, and what it adds to the results."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from kaburi.inference.sensitivity.priors import Row
from kaburi.models.common.assessment.analysis import Analysis
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.assessment.results import Assessment
from kaburi.reports.document import Section
from kaburi.reports.formatting import index, probability
from kaburi.studies.files.schema import Settings


@dataclass(frozen=True, eq=False)
class Case:
    """A structure that has been assessed."""

    analysis: Analysis[Model]
    settings: Settings
    assessments: dict[str, Assessment]  # by "prior" and, with data, "posterior"

    @property
    def model(self) -> Model:
        """As the user stated it."""
        return self.analysis.model

    @property
    def assessment(self) -> Assessment:
        return self.analysis.assessment

    @property
    def belief(self) -> Belief:
        return self.assessment.belief


@dataclass(frozen=True)
class Chapter:
    sections: Sequence[Section] = ()
    summary: dict[str, Any] = field(default_factory=dict)  # added to summary.json
    lines: tuple[str, ...] = ()  # added to the remarks below the first screen
    overturns: bool = False  # a plausible variation turns the comparison with the target
    advice: str = ""  # what to measure next, for the first screen
    warnings: tuple[str, ...] = ()


def row_summary(row: Row) -> dict[str, Any]:
    answer = row.answer
    found = {"pf": answer.pf, "error": answer.error, "bounded": answer.bounded, "beta": answer.beta}
    checks = {"method": row.method, "pareto_k": row.pareto_k, "ess": row.ess}
    return {"group": row.group, "label": row.label, **found, "decision": answer.decision, **checks}


def answer_cells(row: Row) -> list[str]:
    answer = row.answer
    if row.method == "unreliable":
        return ["–"] * 3
    error = "" if answer.bounded else f" ± {answer.error:.1g}"
    return [
        index(answer.beta, answer.bounded),
        probability(answer.pf, answer.bounded) + error,
        answer.decision or "–",
    ]
