"""Rival laws of deterioration: how well each predicts the data, and its verdict."""

import warnings

import numpy as np

from kaburi.inference.errors import InputError, InputWarning, suggest
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.analysis import Analysis
from kaburi.models.common.assessment.left_out import left_out_scores
from kaburi.models.common.assessment.model import Model
from kaburi.reports.document import Grid, Section
from kaburi.reports.formatting import index, probability, series
from kaburi.studies.chapters.chapter import Case, Chapter
from kaburi.studies.files.reading import located

_CLEAR = 4.0  # a smaller difference in log score is too small for its standard error to mean much


def asked_laws(model: Model, names: list[str]) -> dict[str, Model]:
    """The study's own law, and then those named; checked, so that a slip is found before any sampling."""
    with located("[sensitivity] laws"), warnings.catch_warnings(action="ignore", category=InputWarning):
        for name in names:
            if name not in model.laws:
                raise InputError(f"the {model.name} model has no law '{name}'. {suggest(name, model.laws)}")
        own = [model.law] if model.laws else []
        return {name: model.under(name) for name in [*own, *names]}


def rivals(case: Case) -> dict[str, Analysis]:
    """Each law's fit to the same tables, in the zone of the headline."""
    own = case.analysis.leading

    def fits() -> dict[str, Analysis]:
        laws = asked_laws(own.model, case.settings.sensitivity.laws)
        return {name: own if model is own.model else own.about(model) for name, model in laws.items()}

    return own.belief.once(("laws", *case.settings.sensitivity.laws), fits)


def _behind(scores: dict[str, Array]) -> dict[str, tuple[float, float]]:
    """How far each law's log score is behind the best, with its standard error."""
    best = max(scores.values(), key=np.sum)
    gaps = {name: best - own for name, own in scores.items()}
    return {name: (float(gap.sum()), float(gap.std() * np.sqrt(len(gap)))) for name, gap in gaps.items()}


def laws_chapter(case: Case) -> Chapter:
    """The choice of law is the largest prior of all, so it opens that section."""
    if not case.settings.sensitivity.laws:
        return Chapter()
    found, own = rivals(case), case.assessment.headline
    scores = {
        name: left_out_scores(x.assessment.model, x.assessment.belief.survey, case.settings.seed)
        for name, x in found.items()
    }
    tested = len(next(iter(scores.values()))) > 1
    behind, rows, summary, turning = _behind(scores) if tested else {}, [], {}, []
    for name, rival in found.items():
        headline, decision = rival.assessment.headline, rival.decision.as_summary()
        gap, error = behind.get(name, (np.nan, np.nan))
        beaten = bool(gap > max(_CLEAR, 2 * error))
        if headline.meets_target != own.meets_target and not beaten:
            turning.append(name)
        fit = (
            "–"
            if not tested
            else f"{gap:.1f} ± {error:.1f} behind{', clearly' if beaten else ''}"
            if gap
            else "best"
        )
        numbers = index(headline.beta, headline.bounded), probability(headline.pf, headline.bounded)
        rows.append([name, fit, *numbers, decision["status"], (decision["action"] or {"name": "–"})["name"]])
        summary[name] = {"headline": headline.as_summary(), "decision": decision, "clearly_worse": beaten}
        summary[name] |= {"log_score": scores[name].sum() if tested else None, "behind": gap, "error": error}
    sentence = (
        f"The choice of law decides: the verdict turns under {series(turning)}, which the data allow."
        if turning
        else "β stays on the same side of the target under every law that the data allow."
    )
    grid = Grid(
        title="Which law?",
        caption="The fit is the log density of whole cores, or spots, by fits that left them out. It tests a "
        "law at the ages sampled, not its forecast. Each law has its own threshold and scatter.",
        header=["Law", "Predictive fit", "β", "Pf", "Verdict", "Action"],
        rows=rows,
    )
    return Chapter(
        [Section(title="Prior sensitivity", blocks=[grid, sentence])],
        {"laws": summary},
        () if turning else (sentence,),
        bool(turning),
        warnings=(sentence,) if turning else (),
    )
