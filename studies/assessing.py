"""From an owner's files to a report: find their kinds and the model, write the study, and run it."""

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from kaburi.inference.errors import InputError
from kaburi.reports.document import Document
from kaburi.studies.drafting import Draft, Question, draft_study, is_unedited
from kaburi.studies.files.results import FORMAT, Results
from kaburi.studies.files.writing import check_writable, write_together
from kaburi.studies.reporting import Report, forecast
from kaburi.studies.running import OnStep, run_file
from kaburi.studies.tables.files.headers import as_list
from kaburi.studies.withholding import undecided, withheld

STUDY = "study.toml"
_OF_EARLIER_RUNS = ("results.nc", "forecast.csv", "ranking.csv", "stock.csv")
_OF_A_STUB = {"format", "model", "verdict", "decision", "warnings", "read"}  # the keys of its summary
KEPT = "Nothing was written: the folder’s finished report, of an earlier run, is left as it was."


def _unanswered(draft: Draft) -> Report:
    verdict, entries = undecided([question.in_words() for question in draft.blocking])
    document = Document(title=draft.title, subtitle="Nothing has been computed yet", verdict=verdict)
    return Report(document, {"format": FORMAT, "model": draft.model, **entries, "warnings": []}, {})


def assess(
    *files: str | Path,
    out: str | Path,
    values: Mapping[str, object] | None = None,
    ask: Callable[[str], str] | None = None,
    on_step: OnStep | None = None,
    on_read: Callable[[str], None] | None = None,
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
        ``ignore`` lists the columns and sheets that have no bearing.
    ask
        Puts a question and returns the answer, or "" to leave it open. Such as ``input``.
    on_step
        As for ``run_file``.
    on_read
        Called before the run with each line on what was read as what. Such as ``print``.

    Returns
    -------
    Results or Report
        Already written. A stock's grades give a forecast's ``Report``. Where something is left unsaid,
        ``summary["decision"]`` is undecided, and its reasons hold the lines to add. If nothing can be
        computed, a finished report in the folder is kept, and nothing is written.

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
        question = next((q for q in draft.questions if q.name and _topic(q) not in asked), None)
        if ask is None or question is None:
            break
        asked.add(_topic(question))
        _put(question, ask, known)
    if on_read:
        for line in draft.read:
            on_read(line)
    if draft.blocking and _is_finished(folder):
        return _warned(_introduced(_unanswered(draft), draft), KEPT)
    earlier = study.read_bytes() if study.exists() and _is_finished(folder) else None
    write_together(folder, {STUDY: draft.text().encode()})
    try:
        found = _introduced(_computed(draft, study, on_step), draft)
    except BaseException:
        if earlier:  # the study of the report that stays
            write_together(folder, {STUDY: earlier})
        raise
    written = ["results.nc"] if isinstance(found, Results) else [f"{name}.csv" for name in found.tables]
    if stale := [name for name in _OF_EARLIER_RUNS if name not in written and (folder / name).exists()]:
        found = _warned(found, f"Left from an earlier run, and not of this one: {', '.join(stale)}.")
    found.write(folder)
    return found


def _topic(question: Question) -> str:
    return question.text if question.bars_green else question.name


def _put(question: Question, ask: Callable[[str], str], known: dict[str, Any]) -> None:
    if question.bars_green:
        if ask(f"{question.text} Type yes if {question.example!r} has no bearing.").strip().lower() in (
            "y",
            "yes",
        ):
            known[question.name] = [*as_list(known.get(question.name, ())), question.example]
    elif answer := ask(
        f"{question.text} Give {question.name}, like {question.example}, or nothing to leave it open."
    ).strip():
        known[question.name] = answer


def _computed(draft: Draft, study: Path, on_step: OnStep | None) -> Results | Report:
    if draft.blocking:
        return _unanswered(draft)
    if draft.year is not None:
        return forecast(study, year=draft.year)
    found = run_file(study, on_step)
    if not any(question.decides for question in draft.questions):
        return found
    reasons = [question.in_words() for question in draft.questions if question.decides or question.bars_green]
    return withheld(found, reasons, "The numbers below rest on a default in its place.")


def _introduced(found: Results | Report, draft: Draft) -> Results | Report:
    """With what was read as what, above the verdict."""
    subtitle = "\n".join([found.document.subtitle, *draft.read])
    document = found.document.model_copy(update={"subtitle": subtitle})
    return replace(found, document=document, summary=found.summary | {"read": draft.read})


def _warned(found: Results | Report, warning: str) -> Results | Report:
    warnings = [*found.document.warnings, warning]
    return replace(found, document=found.document.model_copy(update={"warnings": warnings}))


def _is_finished(folder: Path) -> bool:
    """Whether the folder has a report of something that was computed."""
    try:
        return not set(json.loads((folder / "summary.json").read_bytes())) <= _OF_A_STUB
    except (OSError, ValueError, TypeError):
        return (folder / "report.html").exists()


def _check_unedited(study: Path) -> None:
    if study.exists() and not (study.is_file() and is_unedited(study.read_text("utf-8", "replace"))):
        raise InputError(
            f"{study} has been edited, or is not from `kaburi assess`, and would be overwritten. Run it with "
            "`kaburi run` or `kaburi forecast`, or choose another folder."
        )
