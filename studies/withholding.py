"""No verdict, where the files leave something unsaid."""

from dataclasses import replace
from typing import Any

from kaburi.reports.document import Verdict
from kaburi.studies.files.results import Results


def undecided(reasons: list[str]) -> tuple[Verdict, dict[str, Any]]:
    """The verdict, and its entries in the summary."""
    headline = "Undecided: the files don’t say all that a verdict needs."
    verdict = Verdict(status="undecided", meets_target=False, headline=headline, lines=reasons)
    return verdict, {
        "verdict": headline,
        "decision": {"status": "undecided", "reasons": reasons, "action": None},
    }


def withheld(results: Results, reasons: list[str], closing: str) -> Results:
    """The numbers stay in the report, under a first screen that says what they lack."""
    verdict, entries = undecided(reasons)
    verdict = verdict.model_copy(
        update={"meets_target": results.document.verdict.meets_target, "lines": [*reasons, closing]}
    )
    earlier = results.summary["decision"]
    decision = {key: earlier[key] for key in ("defaults", "unused")} | entries["decision"]
    document = results.document.model_copy(update={"verdict": verdict})
    return replace(results, document=document, summary=results.summary | entries | {"decision": decision})
