"""The verdict for an owner who has half a minute: now, ahead, what to do, how sure, what is unchecked."""

import re
import warnings

import numpy as np
from scipy.stats import rankdata

from kaburi.models.common.assessment import curves
from kaburi.models.common.assessment.curves import Band
from kaburi.models.common.assessment.decision import Decision, compared
from kaburi.models.common.assessment.definition import Definition
from kaburi.models.common.assessment.results import Assessment
from kaburi.reports.document import Verdict
from kaburi.reports.formatting import chance, index, money

_OPENINGS = {"meets": "Meets the target", "misses": "Misses the target"}
_FELT = 0.15  # a rank correlation with Pf below this may be the draws' noise
_LEAST_RESOLVED = 1e-9
_MOST_WORDS = 45  # of one reason


def _how_sure(assessment: Assessment) -> list[str]:
    band, outcomes = Band.of(assessment.outcomes.pf), assessment.outcomes
    least = max(outcomes.floor * len(outcomes.pf), _LEAST_RESOLVED)  # what one draw can resolve
    if least >= 1 or not np.ptp(outcomes.pf) or np.isin(outcomes.pf, (0, 1)).all():
        return []
    lower, upper = (
        chance(max(x, least), x < least, assessment.headline.allowed) for x in (band.lower, band.upper)
    )
    span = f"between {lower} and {upper}" if band.lower > least and "under" not in lower else f"below {upper}"
    span = upper if "under" in upper or lower == upper else span
    return [f"How sure: this structure’s own chance is likely {span}."]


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
    quantities = (p.quantities[name.removesuffix("_scatter")] for name in names)
    tests = (x.measured_by for x in quantities if assessment.belief.survey.keys().isdisjoint(x.kinds))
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


def _ahead(assessment: Assessment) -> list[str]:
    curve, age = assessment.by_year, getattr(assessment.model, "age", 0)
    crossed = None if curve is None else curves.crossing_year(curve, assessment.headline.allowed)
    if not age or crossed is None or assessment.headline.meets_target:
        return []
    return [f"Ahead: the limit is passed at age {crossed}."] if crossed > age else []


def _what_to_do(assessment: Assessment, decision: Decision) -> list[str]:
    advice, cost = decision.advice, assessment.price
    if not advice:
        return []
    currency = f" {assessment.model.currency}" if hasattr(assessment.model, "currency") else ""
    price = f" It costs about {money(cost)}{currency} at present value." if cost else ""
    return [f"What to do: {advice.words}{price}" if advice.name else advice.words]


def _dated(text: str, year_built: int | None) -> str:
    """The first age in a line gets its calendar year."""
    if year_built is None:
        return text
    return re.sub(r"\bage (\d+)\b", lambda age: f"{age[0]} ({year_built + int(age[1])})", text, count=1)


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
    headline, now, lines = assessment.headline, assessment.now, _what_to_do(assessment, decision)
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
        if now and not now.meets_target and not headline.meets_target:
            opening = f"Misses the target today: {compared(now)}."
        elif assessment.breaches and headline.meets_target:
            opening = f"Misses the limit on damage: {assessment.breaches[0]}."
        lines = lines or [
            f"No action can be advised yet. {_shortened(decision.reasons[1], _MOST_WORDS // 2)}"
        ]
        sure = _how_sure(assessment) if opening.endswith(f"{compared(headline)}.") else []
        lines = [*_ahead(assessment), *lines, *sure]
        lines += [*_what_to_measure(p, assessment, decision, inspection)]
    if decision.status == "undecided" and assessment.to_measure and not decision.blind and not inspection:
        lines.append(f"Measure next: {assessment.to_measure}.")
    if assessment.today and not decision.blind:
        lines.insert(0, f"Now: {assessment.today}")
    if assessment.unchecked and not decision.blind:
        lines.append(f"Not checked: {'; '.join(assessment.unchecked)}.")
    year_built = getattr(p, "year_built", None)
    shown = [
        ("Reliability β", index(headline.beta, headline.bounded)),
        ("Target", f"{headline.target_beta:g}"),
    ]
    return Verdict(
        status=decision.status,
        meets_target=headline.meets_target,
        headline=_dated(opening, year_built),
        lines=[_dated(line, year_built) for line in lines],
        figures=[] if decision.blind and decision.status == "undecided" else shown,
    )
