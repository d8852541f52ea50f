"""The verdict for an owner who has half a minute: now, ahead, what to do, how sure, what is unchecked."""

import re
import warnings

import numpy as np
from scipy.stats import rankdata

from kaburi.models.common.assessment import curves
from kaburi.models.common.assessment.curves import Band
from kaburi.models.common.assessment.decision import Decision, against_target, compared
from kaburi.models.common.assessment.definition import Definition
from kaburi.models.common.assessment.results import Assessment
from kaburi.models.common.parameters.ages import Aged
from kaburi.reports.document import Verdict
from kaburi.reports.formatting import chance, index, money

_OPENINGS = {"meets": "Meets the target", "misses": "Misses the target"}
_FELT = 0.15  # a rank correlation with Pf below this may be the draws' noise
_LEAST_RESOLVED = 1e-9
_MOST_WORDS = 45  # of one reason


def _own_chance(assessment: Assessment) -> tuple[str, bool]:
    """Where the structure's own chance may lie, and whether it is surely within the target."""
    pf, headline = assessment.outcomes.pf, assessment.headline
    least = max(assessment.outcomes.floor * len(pf), _LEAST_RESOLVED)  # what one draw can resolve
    if assessment.rough_draws or least >= 1 or not np.ptp(pf) or np.isin(pf, (0, 1)).all():
        return "", False
    band = Band.of(pf)
    if headline.meets_target and max(band.upper, least) <= headline.allowed:
        return "further measurements are unlikely to change this verdict.", True
    if band.lower > headline.allowed:
        lower = chance(min(band.lower, 0.9), beside=headline.allowed)
        return f"the true chance is very likely above {lower}.", False
    if band.upper < headline.pf:
        return "that chance comes mostly from rare, very bad cases.", False
    upper = chance(band.upper, beside=headline.allowed)
    hope = "" if headline.meets_target else ", or within the target"
    return f"the true chance may be {'' if upper.startswith('over') else 'as high as '}{upper}{hope}.", False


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
    pf, strengths, felt = assessment.outcomes.pf, {}, _FELT
    # Where a few draws hold most of the failures, the others' ranks say nothing of what causes them.
    if by_failures := assessment.rough_draws or pf.mean() > Band.of(pf).upper:
        risk = pf / pf.sum()
        felt = max(felt, 2 * float(risk @ risk / 3) ** 0.5)  # two standard errors
    else:
        risk = rankdata(pf)
    with warnings.catch_warnings(action="ignore"):  # one entry of a list may be fixed
        for name in names:
            ranks = rankdata(values[name].reshape(belief.count, -1), axis=0)
            if by_failures:  # how far from the middle of the quantity's range the failures lie
                strengths[name] = np.abs(2 * risk @ ranks / (belief.count + 1) - 1).max()
            else:
                strengths[name] = np.nan_to_num(np.abs(np.corrcoef(risk, ranks.T)[0, 1:])).max()
    return sorted((name for name in names if strengths[name] > felt), key=lambda name: -strengths[name])


def _how_sure(p: Definition, assessment: Assessment) -> tuple[str, str]:
    """Of the headline, with the measurement that would tell most and has not been given."""
    sure, settled = _own_chance(assessment)
    if settled:
        return sure, ""
    quantities = [p.quantities[name.removesuffix("_scatter")] for name in influences(p, assessment)]
    if quantities:
        sure = f"{sure} {'It' if sure else 'it'} depends most on the {quantities[0].label}.".strip()
    tests = (x.measured_by for x in quantities if assessment.belief.survey.keys().isdisjoint(x.kinds))
    return sure, next(filter(None, tests), "")


def _shortened(reason: str, most: int = _MOST_WORDS) -> str:
    """Whole sentences, the first of them at least."""
    first, *others = reason.removesuffix(".").split(". ")
    while others and len(f"{first} {' '.join(others)}".split()) > most:
        others.pop()
    return ". ".join([first, *others]) + "."


def _ahead(p: Definition, assessment: Assessment) -> str:
    if not isinstance(p, Aged) or assessment.by_year is None or assessment.headline.meets_target:
        return ""
    crossed = curves.crossing_year(assessment.by_year, assessment.headline.allowed)
    return f"it misses the target from age {crossed}." if crossed and crossed > p.age else ""


def _what_to_do(assessment: Assessment, decision: Decision) -> str:
    if not (advice := decision.advice):
        return ""
    words = advice.words[0].lower() + advice.words[1:]
    if not (advice.name and assessment.price):
        return words
    price = f"{money(assessment.price)} {assessment.currency}".strip()
    return f"{words} Present-value cost: about {price}."


def _dated(text: str, p: Definition) -> str:
    """Each age gets its calendar year where that is known, in place of the years until then."""
    if not isinstance(p, Aged) or (built := p.year_built) is None:
        return text
    return re.sub(
        r"\bage (\d+)\b(?!\.\d)(, in \d+ years?)?", lambda x: f"age {x[1]} ({built + int(x[1])})", text
    )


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
    headline, now, undecided = assessment.headline, assessment.now, decision.status == "undecided"
    to_do, why, ahead, sure, test = _what_to_do(assessment, decision), "", "", "", ""
    if undecided:
        opening = f"Undecided: no verdict yet on {headline.measure}."
        why = _shortened(decision.reasons[0]) + " More reasons are below." * (decision.open_doubts > 1)
    elif now and not now.meets_target and not headline.meets_target:
        opening, sure = f"Misses the target today: {compared(now)}.", assessment.today_range
        headline = now  # whose β is the one to show
    elif assessment.breaches and headline.meets_target:
        opening, sure = f"Misses the limit on damage: {assessment.breaches[0]}.", assessment.today_range
    else:
        but = ", though not under every plausible prior" if overturned else ""
        opening = f"{_OPENINGS[decision.status]}{but}: {compared(headline)}."
        ahead, (sure, test) = _ahead(p, assessment), _how_sure(p, assessment)
    if not undecided and not to_do:
        to_do = f"no action can be advised yet. {_shortened(decision.reasons[1], _MOST_WORDS // 2)}"
    known = not decision.blind  # otherwise the numbers may not be this structure's
    if (today := assessment.today * known) and assessment.today_calculated and not assessment.belief.updated:
        today = f"by calculation alone, {today}"
    lines = [
        ("As the inputs stand: ", f"the chance is {against_target(headline)}." * undecided),
        ("Now, on those inputs: ", assessment.today) if undecided else ("Now: ", today),
        ("", why),
        ("Ahead: ", ahead),
        ("What to do, as it stands: " if undecided else "What to do: ", to_do),
        ("How sure: ", sure),
        ("Measure next: ", f"{test}." if (test := assessment.to_measure * known or test) else ""),
        ("", inspection),
        ("Not checked: ", f"{'; '.join(assessment.unchecked)}." if assessment.unchecked and known else ""),
    ]
    shown = [
        ("Reliability β", index(headline.beta, headline.bounded)),
        ("Target", f"{headline.target_beta:g}"),
    ]
    return Verdict(
        status=decision.status,
        meets_target=headline.meets_target,
        headline=_dated(opening, p),
        lines=[_dated(lead + text, p) for lead, text in lines if text],
        figures=[] if undecided else shown,
    )
