"""From an owner's files to a report: find their kinds and the model, write the study, and run it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from kaburi.inference.errors import InputError
from kaburi.reports.document import Document, Verdict
from kaburi.studies.drafting import Draft, Question, draft_study, is_unedited
from kaburi.studies.files.results import FORMAT, Results
from kaburi.studies.files.writing import check_writable, write_together
from kaburi.studies.reporting import Report, forecast
from kaburi.studies.running import OnStep, run_file

STUDY = "study.toml"
_OF_EARLIER_RUNS = ("results.nc", "forecast.csv", "ranking.csv", "stock.csv")


def _undecided(questions: list[Question]) -> tuple[Verdict, dict[str, Any]]:
    """The verdict, and its entries in the summary."""
    reasons = [question.in_words() for question in questions]
    headline = "Undecided: the files don’t say all that a verdict needs."
    verdict = Verdict(status="undecided", meets_target=False, headline=headline, lines=reasons)
    return verdict, {
        "verdict": headline,
        "decision": {"status": "undecided", "reasons": reasons, "action": None},
    }


def _unanswered(draft: Draft) -> Report:
    verdict, entries = _undecided(draft.blocking)
    document = Document(title=draft.title, subtitle="Nothing has been computed yet", verdict=verdict)
    return Report(document, {"format": FORMAT, "model": draft.model, **entries, "warnings": []}, {})


def _withheld(results: Results, questions: list[Question]) -> Results:
    """The numbers stay in the report, under a first screen that says what they lack."""
    verdict, entries = _undecided(questions)
    lines = [*verdict.lines, "The numbers below rest on a default in its place."]
    verdict = verdict.model_copy(
        update={"meets_target": results.document.verdict.meets_target, "lines": lines}
    )
    earlier = results.summary["decision"]
    decision = {key: earlier[key] for key in ("defaults", "unused")} | entries["decision"]
    document = results.document.model_copy(update={"verdict": verdict})
    return replace(results, document=document, summary=results.summary | entries | {"decision": decision})


def assess(
    *files: str | Path,
    out: str | Path,
    values: Mapping[str, object] | None = None,
    ask: Callable[[str], str] | None = None,
    on_step: OnStep | None = None,
) -> Results | Report:
    """Find what the files hold and its model, write a study and run it: what ``kaburi assess`` does.

    Parameters
    ----------
    *files
        An owner's or a laboratory's files, as they come.
    out
        The folder for study.toml and the results.
    values
        What the files don't say, as for ``--set``: parameters such as ``{"design_cover": "50 mm"}``, options
        of the reader such as ``{"units.depth": "mm"}``, and ``model``, ``kind``, ``year``, ``seed``.
    ask
        Puts a question and returns the answer, or "" to leave it open. Such as ``input``.
    on_step
        As for ``run_file``.

    Returns
    -------
    Results or Report
        Already written. A stock's grades give a forecast's ``Report``. Where something is left unsaid,
        ``summary["decision"]`` is undecided, and its reasons hold the lines to add.

    Examples
    --------
    >>> _ = Path("depths.csv").write_text("age (yr),carbonation depth\\n30,12\\n30,15\\n")
    >>> assess("depths.csv", out="out").summary["decision"]["status"]  # in mm or in cm?
    'undecided'
    """
    if not files:
        raise InputError("no file is named. Name one or more files of inspection data.")
    folder, known, asked = Path(out), dict(values or {}), set[str]()
    study = folder / STUDY
    check_writable(folder)
    _check_unedited(study)
    while True:
        draft = draft_study([Path(file) for file in files], folder, known)
        question = next((q for q in draft.questions if q.name and q.name not in asked), None)
        if ask is None or question is None:
            break
        asked.add(question.name)
        if answer := ask(
            f"{question.text} Give {question.name}, like {question.example}, or nothing to leave it open."
        ).strip():
            known[question.name] = answer
    write_together(folder, {STUDY: draft.text().encode()})
    found: Results | Report
    if draft.blocking:
        found = _unanswered(draft)
    elif draft.year is not None:
        found = forecast(study, year=draft.year)
    else:
        found = run_file(study, on_step)
        if deciding := [question for question in draft.questions if question.decides]:
            found = _withheld(found, deciding)
    written = ["results.nc"] if isinstance(found, Results) else [f"{name}.csv" for name in found.tables]
    if stale := [name for name in _OF_EARLIER_RUNS if name not in written and (folder / name).exists()]:
        warning = f"Left from an earlier run, and not of this one: {', '.join(stale)}."
        document = found.document.model_copy(update={"warnings": [*found.document.warnings, warning]})
        found = replace(found, document=document)
    found.write(folder)
    return found


def _check_unedited(study: Path) -> None:
    if study.exists() and not (study.is_file() and is_unedited(study.read_text("utf-8", "replace"))):
        raise InputError(
            f"{study} has been edited, or is not from `kaburi assess`, and would be overwritten. Run it with "
            "`kaburi run` or `kaburi forecast`, or choose another folder."
        )
