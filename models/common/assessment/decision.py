"""The one rule for a verdict: the comparison with the target stands unless a doubt bears on it."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from kaburi.inference import ConvergenceWarning
from kaburi.inference.errors import InputError, InputWarning
from kaburi.inference.sensitivity.checks import listed
from kaburi.models.common.assessment import evidence
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.definition import Definition
from kaburi.models.common.assessment.results import MEETS, MISSES, Advice, Assessment, Doubt, Headline
from kaburi.models.common.data.table import Table
from kaburi.models.common.data.zones import own_rows, worse_population, zone_names
from kaburi.reports.formatting import chance, series

type Status = Literal["meets", "misses", "undecided"]

_CLEARLY = 2.0  # times the Pf allowed
_USABLE_R_HAT, _USABLE_ESS = 1.05, 100  # short of convergence, yet enough to show a clear miss


@dataclass(frozen=True)
class Decision:
    status: Status
    reasons: tuple[str, ...]  # the one that decides comes first
    advice: Advice | None  # None where none can be given
    open_doubts: int  # how many of the reasons leave it undecided
    blind: bool  # the numbers may not be this structure's at all
    defaults: tuple[str, ...]  # essential parameters that are neither stated nor measured
    unused: dict[str, str]  # parameters and kinds of data that were given to no effect, with the reason
    warnings: tuple[str, ...]
    zones: dict[str, "Decision"]

    def as_summary(self) -> dict[str, Any]:
        advice = self.advice
        action = (
            {"name": advice.name, "meets_target": advice.meets_target} if advice and advice.name else None
        )
        zones = (
            {"zones": {name: zone.as_summary() for name, zone in self.zones.items()}} if self.zones else {}
        )
        found = {"status": self.status, "reasons": list(self.reasons), "action": action}
        return found | {"defaults": list(self.defaults), "unused": self.unused} | zones


def against_target(headline: Headline) -> str:
    """Such as "12%; 6.7% is allowed"."""
    return f"{chance(headline.pf, headline.bounded, headline.allowed)}; {chance(headline.allowed)} is allowed"


def compared(headline: Headline) -> str:
    """Such as "the chance of … is 12%; 6.7% is allowed"."""
    return f"the chance of {headline.measure}{',' * (',' in headline.measure)} is {against_target(headline)}"


def _meets(assessment: Assessment, p: Definition, tables: Sequence[Table] | None = None) -> bool:
    """Whether it would meet the target with other parameters or other tables."""
    other = assessment.analysis.about(p, tables)
    return bool(p.outcomes(other.belief).pf.mean() <= assessment.headline.allowed)


def _defaults_decide(assessment: Assessment, ends: dict[str, tuple[Any, Any] | None]) -> Iterator[Doubt]:
    """Those with no plausible range always do; the rest if, all at their other ends, they turn the
    verdict."""
    p, meets = assessment.model, assessment.headline.meets_target

    def doubt(names: list[str], blind: bool) -> Doubt:
        declared = p.parameters()
        kinds = dict.fromkeys(
            declared[n].settled_by[0] for n in names if n in declared and declared[n].settled_by
        )
        measure = f", or add {series(kinds)} data" if kinds else ""
        what = f"the default {p.label(names[0])}" if len(ends) == 1 else "defaults"
        but = "" if blind else f"; with other values it may {'miss' if meets else 'meet'} the target"
        others = [name for name in ends if name not in names]
        also = f" Check {series(others)} too." if others else ""
        return Doubt(f"It rests on {what}{but}. State {series(names)}{measure}.{also}", blind=blind)

    if unknowable := [name for name, pair in ends.items() if pair is None]:
        yield doubt(unknowable, blind=True)
    elif values := {name: pair[0 if meets else 1] for name, pair in ends.items() if pair}:
        try:
            turns = _meets(assessment, p.with_ends(values)) != meets
        except InputError:  # a default that can't even be varied does not suit this structure
            turns = True
        if turns:
            yield doubt(list(values), blind=False)


def _sampling(assessment: Assessment) -> Iterator[Doubt]:
    headline, found = assessment.headline, assessment.belief.diagnostics
    if assessment.problems:
        usable = not (found.r_hat > _USABLE_R_HAT or found.ess_bulk < _USABLE_ESS)
        least = min(part.mean() for part in np.array_split(assessment.outcomes.pf, max(found.chains, 1)))
        clear = usable and least > _CLEARLY * headline.allowed
        cure = "Raise draws and tune under [sampler], and see the warnings."
        yield Doubt(f"The sampler or a search failed. {cure}", MEETS if clear else MEETS | MISSES, not clear)
    if headline.is_close:
        yield Doubt(
            "It is too close to call: the target lies within the simulation’s error. Add data or draws."
        )
    elif headline.bounded:
        yield Doubt("The simulation gives only an upper bound, which is above the target. Add draws.", MISSES)


def _populations(assessment: Assessment) -> Iterator[Doubt]:
    """A worse group of spots must meet the target by itself."""
    p, belief = assessment.model, assessment.belief
    if p.own_zone is None and len(zone_names(*belief.survey.values())) > 1:
        yield Doubt("Its zones were pooled, which can hide a bad one. Use assess, or set zone.", MEETS)
    found, worse = [], dict(belief.survey)
    for kind in sorted(belief.survey.keys() & p.gauges.keys()):
        table = own_rows(belief.survey[kind], p.own_zone)
        if len(table) and (rows := worse_population(table, p.gauges[kind])) is not None:
            worse[kind] = replace(table, frame=table.frame[rows])
            found.append(f"{table.source}: rows {listed(map(str, table.frame.index[rows]), ', ')}")
    if found:
        misses = not _meets(assessment, p, list(worse.values()))
        yield Doubt(
            f"The readings form two populations{', and the worse one misses the target' if misses else ''}. "
            f"Add a zone column for each face or exposure. The worse are {'; '.join(found)}.",
            MEETS if misses else frozenset(),
            blind=misses,
        )


def _unused(stated: Definition, belief: Belief) -> dict[str, str]:
    parameters = stated.unused(belief.survey).items()
    fixed = "all that these data could teach is fixed, or has no part in this kind of failure"
    return {name: why for name, why in parameters if stated.stated(name.partition(".")[0])} | dict.fromkeys(
        evidence.unused_kinds(belief), fixed
    )


def _price_warnings(p: Definition) -> list[str]:
    if not p.unpriced or getattr(p, "treatments", False):  # which have prices of their own
        return []
    default = p.parameters()["currency"].default.value
    return [
        f"No price in {p.given['currency']} is given for {series(p.unpriced)}. The default is in {default}, "
        "so it is left out of every cost and ranking."
    ]


def _decide_one(stated: Definition, assessment: Assessment) -> Decision:
    p, belief, headline = assessment.model, assessment.belief, assessment.headline
    ends = (stated if p.own_zone is None else stated.in_zone(p.own_zone)).open_defaults(belief.survey)
    if extension := assessment.analysis.extension:  # an intervention states a value too
        ends = {name: pair for name, pair in ends.items() if name not in extension.replaced}
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        warnings.simplefilter("ignore", InputWarning)  # about values that are only tried
        in_data = [*evidence.contradictions(p, belief), *_populations(assessment), *assessment.doubts]
        doubts = [*_sampling(assessment), *in_data, *_defaults_decide(assessment, ends)]
    bare: Status = "meets" if headline.meets_target and not assessment.breaches else "misses"
    # A doubt about the headline leaves another limit as clearly missed as it was.
    bearing = [
        doubt for doubt in doubts if bare in doubt.against and (doubt.blind or not assessment.breaches)
    ]
    standing = sorted(bearing, key=lambda doubt: not doubt.blind)
    status: Status = "undecided" if standing else bare
    blind = any(doubt.blind for doubt in doubts)
    reasons = [doubt.text for doubt in standing] or [
        f"{x[0].upper()}{x[1:]}." for x in (*assessment.breaches, compared(headline))
    ]
    reasons += [doubt.text for doubt in doubts if doubt.blind and doubt not in standing]
    reasons += [doubt.text for doubt in doubts if not doubt.warns and doubt.text not in reasons]
    advice = None if blind or (standing and assessment.advice.does_nothing) else assessment.advice
    if advice and not advice.name:
        reasons.append(advice.words)
    if assessment.to_measure and not blind:
        reasons.append(f"Measure next: {assessment.to_measure}.")
    unused = _unused(stated, belief)
    cautions = [
        doubt.text for doubt in in_data if doubt.warns and (doubt.against != MISSES or bare == "misses")
    ]
    cautions += [f"Unused: {name} changes nothing, as {why}." for name, why in unused.items()]
    cautions += _price_warnings(stated)
    return Decision(
        status, tuple(reasons), advice, len(standing), blind, tuple(ends), unused, tuple(cautions), {}
    )


def decide(stated: Definition, assessment: Assessment) -> Decision:
    """``stated`` is the model as the user gave it. Every zone must meet the target."""
    if not assessment.zones:
        return _decide_one(stated, assessment)
    zones = {name: _decide_one(stated, zone) for name, zone in assessment.zones.items()}
    ranks = ("misses", "undecided", "meets")
    names = sorted(
        zones, key=lambda name: (ranks.index(zones[name].status), assessment.zones[name].headline.beta)
    )
    leading = zones[names[0]]
    reasons = [
        f"Zone {name}: {reason}" if zones[name].status == "undecided" else reason
        for name in names
        if name == names[0] or zones[name].status != "meets"
        for reason in zones[name].reasons
    ]
    # What bears on one zone is not unused.
    unused = {
        name: why for name, why in leading.unused.items() if all(name in z.unused for z in zones.values())
    }
    cautions = dict.fromkeys(text for name in names for text in zones[name].warnings)
    return replace(leading, reasons=tuple(reasons), unused=unused, warnings=tuple(cautions), zones=zones)
