"""What stands behind a stock's forecast or programme: the fitted law, its checks, and any doubt."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from kaburi.models.common.assessment.curves import Interval
from kaburi.models.common.assessment.results import Doubt
from kaburi.models.common.data.survey import Survey
from kaburi.models.multistate import fit
from kaburi.models.multistate.laws.chain import UNLOGGED, law_priors, move_names
from kaburi.models.multistate.laws.choice import IN_WORDS, fit_of, law_of
from kaburi.models.multistate.laws.visits import GOES_ON, visits_of, worsened
from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.models.multistate.records import grade_tables
from kaburi.reports.document import Block, Grid, Section
from kaburi.reports.formatting import counted, figures, series

_STALE_YEARS, _LAW_DRAWS = 10, 1024
_FOR_ONE_DECK = (
    *("present_grade", "deck", "since_inspection", "deck_age", "repair_times", "budget", "objective", "plan"),
    *("periods", "shortest_wait", "unavailability_price", "discount_rate", "cost_method"),
)


def with_interval(found: Interval) -> str:
    return f"{figures(found.median)} ({figures(found.lower)} to {figures(found.upper)})"


def whole(found: Interval) -> str:
    return f"{found.median:,.0f} ({found.lower:,.0f} to {found.upper:,.0f})"


def limit_in_words(p: MultistateParameters) -> str:
    first = p.first_unavailable
    return f"grade {p.states[first]}" + (" or worse" if first < len(p.states) - 1 else "")


def _estimates(p: MultistateParameters, survey: Survey, seed: int) -> dict[str, dict[str, Interval]]:
    """By parameter and then by entry."""
    found, leaving = fit_of(p, survey)[0], list(p.states[:-1])
    chain, draws = found.chain, found.draws(_LAW_DRAWS, seed)[0]
    labels = {
        "transition_rate": move_names(p),
        "structure_scatter": ["all"],
        "misjudgement": ["all"],
        "covariate_effect": [f"{each.column}, {state}" for each in p.covariates for state in leaving],
    }
    estimates = {}
    for name in ("rates", *law_priors(p, chain.parts), "misjudgement", "covariate_effect"):
        values = chain.part(draws, name) if name in UNLOGGED else np.exp(chain.part(draws, name))
        if values.size:
            estimates[name] = dict(zip(labels.get(name, leaving), map(Interval.of, values.T), strict=False))
    return estimates


def _warnings(
    p: MultistateParameters, survey: Survey, structures: pd.DataFrame, used: Collection[str]
) -> Iterator[str]:
    visits = visits_of(p, survey)
    fell = worsened(visits)
    falls = set(zip(visits["grade"].shift()[fell].astype(int), visits["grade"][fell], strict=True))
    crossed = {state for before, after in falls for state in range(before, after)}
    needed = range(structures["grade"].min(), p.first_unavailable)
    if unseen := [p.states[state] for state in needed if state not in crossed]:
        yield f"No structure was seen to leave {series(unseen)}, so those rates rest largely on the prior."
    if merged := visits.loc[visits["stands"], "history"].nunique() - len(structures):
        yield (
            f"In {counted(merged, 'case')} a name comes again later, under another year built or in another "
            "table. Only the later is forecast; if they are different structures, give each its own name."
        )
    now = int(structures["date"].max())
    if stale := int((structures["date"] < now - _STALE_YEARS).sum()):
        yield (
            f"{counted(stale, 'structure')} had no inspection in the {_STALE_YEARS} years to "
            f"{now}. They are forecast as unrepaired since; leave out any that no longer stand."
        )
    unused = {name: why for name, why in p.unused(survey).items() if p.stated(name)}
    unused |= {
        name: "this is of a whole stock, and not of one deck’s plan"
        for name in _FOR_ONE_DECK
        if p.stated(name)
    }
    unused = {name: why for name, why in unused.items() if name not in used}
    for why in dict.fromkeys(unused.values()):
        yield f"Unused here, as {why}: {series(name for name in unused if unused[name] == why)}."


def _law_section(
    p: MultistateParameters,
    survey: Survey,
    estimates: dict[str, dict[str, Interval]],
    checks: dict[str, fit.Checked],
) -> Section:
    law, declared = law_of(p, survey).by_laplace(), p.parameters()
    blocks: list[Block] = [f"The law of deterioration is {law.name}. {law.why}"]
    if law.trials:
        rows = [
            [IN_WORDS[t.part], f"{t.gain:+.1f} ± {t.error:.1f}", "yes" if t.kept else "no"]
            for t in law.trials
        ]
        blocks.append(Grid(header=["Tried", "Gain in ln probability, held out", "Kept"], rows=rows))
    blocks += [
        chart for kind, found in checks.items() for chart in fit.charts(p, found, survey[kind]).values()
    ]
    rows = [
        [
            name,
            declared[name].description,
            "; ".join(f"{entry}: {with_interval(x)}" for entry, x in entries.items()),
        ]
        for name, entries in estimates.items()
    ]
    blocks.append(
        Grid(title="Estimates", header=["Parameter", "Meaning", "Median (90% interval)"], rows=rows)
    )
    return Section(title="The law and its fit", blocks=blocks)


@dataclass(frozen=True, eq=False)
class Credentials:
    problems: tuple[str, ...]  # with which nothing is to be trusted
    reasons: list[str]  # why no verdict can be green
    blind: str  # why the grades say nothing reliable of the rates, if so
    warnings: list[str]
    section: Section
    summary: dict[str, Any]

    @classmethod
    def of(
        cls,
        p: MultistateParameters,
        survey: Survey,
        structures: pd.DataFrame,
        seed: int,
        used: Collection[str] = (),
    ) -> Self:
        """``used`` are parameters that a forecast has no use for, but the caller has."""
        checks = {kind: fit.checked_by_laplace(p, survey, kind, seed) for kind in grade_tables(survey)}
        warnings, doubts = fit.objections(p, survey, checks)
        if not (p.stated("rates") or (visits_of(p, survey)["start"] == GOES_ON).any()):
            doubts.append(Doubt("No grade follows an earlier one or a year built. Add either.", blind=True))
        problems, estimates = fit_of(p, survey)[1], _estimates(p, survey, seed)
        return cls(
            problems,
            [*problems, *(doubt.text for doubt in doubts)],
            next((doubt.text.partition(". ")[0] for doubt in doubts if doubt.blind), ""),
            [*warnings, *_warnings(p, survey, structures, used)],
            _law_section(p, survey, estimates, checks),
            {
                "stays": law_of(p, survey).by_laplace(),
                "parameters": estimates,
                "fit": fit.fit_figures(checks),
            },
        )
