"""The verdict for an owner who has half a minute: what fails, what to do, how sure, what to measure."""

import warnings

import numpy as np
from scipy.stats import rankdata

from kaburi.models.common.assessment.curves import Band
from kaburi.models.common.assessment.decision import Decision, compared
from kaburi.models.common.assessment.definition import Definition
from kaburi.models.common.assessment.results import Assessment
from kaburi.reports.document import Verdict
from kaburi.reports.formatting import chance, index

_OPENINGS = {"meets": "Meets the target", "misses": "Misses the target"}
_FELT = 0.15  # a rank correlation with Pf below this may be the draws' noise
_LEAST_RESOLVED = 1e-9
_MOST_WORDS = 45  # of one reason


def _how_sure(assessment: Assessment) -> list[str]:
    band, outcomes = Band.of(assessment.outcomes.pf), assessment.outcomes
    least = max(outcomes.floor * len(outcomes.pf), _LEAST_RESOLVED)  # what one draw can resolve
    if least >= 1 or not np.ptp(outcomes.pf) or np.isin(outcomes.pf, (0, 1)).all():
        return []
    lower, upper = chance(max(band.lower, least)), chance(max(band.upper, least), band.upper < least)
    span = f"between {lower} and {upper}" if band.lower > least else f"anything up to {upper}"
    span = upper if band.upper < least or lower == upper else span
    return [f"How sure: with everything known, it would likely be {span}."]


def influences(p: Definition, assessment: Assessment) -> list[str]:
    """The quantities whose uncertainty moves this structure's own Pf, the strongest first."""
    belief = assessment.belief
    names = [
        name
        for name, typical in assessment.parameters.items()
        if name.removesuffix("_scatter") in p.quantities and typical.lower != typical.upper
    ]
    if not names or not np.ptp(assessment.outcomes.pf):
        return []
    values = belief.values([name for name in names if name not in belief.draws]) | dict(belief.draws)
    risk, strengths = rankdata(assessment.outcomes.pf), {}
    if assessment.rough_draws:  # by where in a quantity's range the failures lie
        risk = assessment.outcomes.pf / assessment.outcomes.pf.sum()
    with warnings.catch_warnings(action="ignore"):  # one entry of a list may be fixed
        for name in names:
            ranks = rankdata(values[name].reshape(belief.count, -1), axis=0)
            strengths[name] = np.nan_to_num(np.abs(np.corrcoef(risk, ranks.T)[0, 1:])).max()
            if assessment.rough_draws:
                strengths[name] = np.abs(2 * risk @ ranks / (belief.count + 1) - 1).max()
    return sorted((name for name in names if strengths[name] > _FELT), key=lambda name: -strengths[name])


def _what_to_measure(p: Definition, assessment: Assessment, decision: Decision, inspection: str) -> list[str]:
    names = influences(p, assessment)
    lines = [f"It depends most on the {p.label(names[0])}."] if names else []
    tests = (p.quantities[name.removesuffix("_scatter")].measured_by for name in names)
    if inspection:
        lines.append(inspection)
    if (test := assessment.to_measure or next(filter(None, tests), "")) and decision.status != "undecided":
        lines.append(f"Measure next: {test}.")
    return lines


def _shortened(reason: str, most: int = _MOST_WORDS) -> str:
    """Whole sentences, the first of them at least."""
    first, *others = reason.removesuffix(".").split(". ")
    while others and len(f"{first} {' '.join(others)}".split()) > most:
        others.pop()
    return ". ".join([first, *others]) + "."


def first_screen(
    p: Definition,
    assessment: Assessment,
    decision: Decision,
    *,
    overturned: bool = False,
    inspection: str = "",
) -> Verdict:
    """``overturned``: another plausible prior turns the comparison. ``inspection``: a priced one
    to make next."""
    headline, advice = assessment.headline, decision.advice
    lines = [f"What to do: {advice.words}" if advice.name else advice.words] if advice else []
    if decision.status == "undecided":
        opening = f"Undecided: no verdict yet on {headline.measure}."
        more = " More reasons are below." if decision.open_doubts > 1 else ""
        lines = [
            _shortened(decision.reasons[0]) + more,
            *(line.replace("do:", "do, as it stands:") for line in lines),
        ]
        lines += [inspection] if inspection else []
    else:
        but = ", though not under every plausible prior" if overturned else ""
        opening = f"{_OPENINGS[decision.status]}{but}: {compared(headline)}."
        lines = lines or [
            f"No action can be advised yet. {_shortened(decision.reasons[1], _MOST_WORDS // 2)}"
        ]
        lines += [*_how_sure(assessment), *_what_to_measure(p, assessment, decision, inspection)]
    if decision.status == "undecided" and assessment.to_measure and not decision.blind and not inspection:
        lines.append(f"Measure next: {assessment.to_measure}.")
    shown = [
        ("Reliability β", index(headline.beta, headline.bounded)),
        ("Target", f"{headline.target_beta:g}"),
    ]
    return Verdict(
        status=decision.status,
        meets_target=headline.meets_target,
        headline=opening,
        lines=lines,
        figures=[] if decision.blind and decision.status == "undecided" else shown,
    )
