"""How well a law fits the grades, and which rates the data leave to the prior."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kaburi.inference import flat_draws, simulator
from kaburi.inference.posterior.latent import informed_variables
from kaburi.inference.sensitivity.checks import MISFIT
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import BAND
from kaburi.models.common.assessment.results import MEETS, Doubt
from kaburi.models.common.data.open_grades import pooled, pooling
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.data.table import Table
from kaburi.models.multistate.laws.choice import fit_of, is_papers_chain, law_of
from kaburi.models.multistate.laws.fitting import PILOT_VISITS
from kaburi.models.multistate.laws.visits import AS_NEW, GOES_ON, codes_of, some_histories, visits_of
from kaburi.models.multistate.parameters import AUTO, CONSTANT, FIRST_GRADE, MultistateParameters
from kaburi.models.multistate.records import NEW, grade_tables, records_of
from kaburi.models.multistate.transition_counts import counts_of
from kaburi.reports.document import Chart, Panel, Series
from kaburi.reports.formatting import counted, figures

_MOST_BINS, _MOST_AGES, _LEAST_IN_BIN = 30, 8, 10
_DRAWS, _REPLICATES = 128, 16
# Years to the limit; assumed: an inventory that implies more has been kept up by repairs.
_LONGEST_LIFE = 150.0
_INVENTORY = (
    "An inventory can’t tell deterioration from past repairs, so its rates may be far too low. Add earlier "
    "inspections of the same structures."
)
_DRIFT = 2.5  # sds
_HIDDEN = 2.0  # sds by which more pairs worsen than predicted
_LEAST_LEARNED = 0.25  # narrowing of the 90% interval of ln λ


@dataclass(frozen=True, eq=False)
class Cells:
    """Records that share their earlier grade, or NEW, and their interval; and the grades that followed."""

    before: Array
    interval: Array
    counts: Array  # (cell, grade)
    replicated: Array  # (draw, cell, grade)


@dataclass(frozen=True, eq=False)
class Worsening:
    """Structures by their earlier grade and interval, and how many were then graded worse."""

    before: Array
    interval: Array
    total: Array
    seen: Array
    predicted: Array  # (draw, bin)
    by_age: bool  # the same bins of age come again for each grade

    def discrepancy(self) -> tuple[float, float, float]:
        """The sum of squared standard residuals, its mean in replicated data, and the share as large."""
        counts, noise = np.vstack([self.seen, self.predicted]), 0.25
        if self.by_age:
            # In each grade, since "worse than" blurs a misfit. One rare record must not rule the sum.
            worse = np.hstack([np.tile(self.total[self.before == 0], (len(counts), 1)), counts])
            worse = worse.reshape(len(counts), -1, int((self.before == 0).sum()))
            counts, noise = np.diff(worse, axis=1, append=0).reshape(len(counts), -1), 1.0
        centre, variance = counts[1:].mean(axis=0), counts[1:].var(axis=0) + noise
        seen, replicated = (((x - centre) ** 2 / variance).sum(axis=-1) for x in (counts[0], counts[1:]))
        return float(seen), float(replicated.mean()), float(np.mean(replicated >= seen))

    def excess(self) -> float:
        """How many more worsened than predicted, in sds."""
        totals = self.predicted.sum(axis=1)
        return float((self.seen.sum() - totals.mean()) / (totals.std() + 0.5))

    def drift(self) -> float:
        """In sds, how far the old are better, and the young worse, than predicted: the mark of
        past repairs."""
        weights = np.average(self.interval, weights=self.total) - self.interval
        trends = self.predicted @ weights
        return float((self.seen @ weights - trends.mean()) / (trends.std() + 1e-9))

    def outside(self) -> int:
        lower, upper = np.quantile(self.predicted, BAND, axis=0)
        return int(((self.seen < lower) | (self.seen > upper)).sum())


def _bins(intervals: Array, totals: Array, most: int) -> list[Array]:
    """Neighbouring intervals, joined until each bin has records enough to show a share."""
    parts: list[list[float]] = []
    held = np.inf
    for interval in np.unique(intervals):
        if held >= _LEAST_IN_BIN:
            parts, held = [*parts, []], 0
        parts[-1].append(interval)
        held += totals[intervals == interval].sum()
    if len(parts) > 1 and held < _LEAST_IN_BIN:
        parts[-2:] = [parts[-2] + parts[-1]]
    joined = np.array_split(np.arange(len(parts)), min(len(parts), most)) if parts else []
    return [np.concatenate([parts[i] for i in each]) for each in joined]


def _binned(cells: Cells, sets: list[tuple[int, NDArray]], *, by_age: bool) -> Worsening | None:
    """For each grade and set of cells: the structures then worse than that grade, by interval."""
    totals = cells.counts.sum(axis=1)
    bins = [
        (grade, np.flatnonzero(here & np.isin(cells.interval, part)))
        for grade, here in ((grade, here & (totals > 0)) for grade, here in sets)
        for part in _bins(cells.interval[here], totals[here], _MOST_AGES if by_age else _MOST_BINS)
    ]
    if not bins:
        return None
    return Worsening(
        before=np.array([grade for grade, _ in bins]),
        interval=np.array([np.average(cells.interval[at], weights=totals[at]) for _, at in bins]),
        total=np.array([totals[at].sum() for _, at in bins]),
        seen=np.array([cells.counts[at, grade + 1 :].sum() for grade, at in bins]),
        predicted=np.array([cells.replicated[:, at, grade + 1 :].sum(axis=(1, 2)) for grade, at in bins]).T,
        by_age=by_age,
    )


@dataclass(frozen=True, eq=False)
class Checked:
    """One table against the law: its pairs of grades, and its whole distribution of grades by age."""

    pairs: Worsening | None
    by_age: Worsening | None

    @classmethod
    def of(cls, cells: Cells) -> "Checked":
        grades, new = range(cells.counts.shape[1] - 1), cells.before == NEW
        # A grade that is neither seen nor expected would only add noise.
        shares = (cells.counts + cells.replicated.mean(axis=0))[new].sum(axis=0)
        in_use = [(grade, new) for grade in grades if shares[grade + 1 :].sum() >= 1 or not grade]
        pairs = _binned(cells, [(grade, cells.before == grade) for grade in grades], by_age=False)
        return cls(pairs, _binned(cells, in_use, by_age=True))

    def by_name(self, kind: str) -> dict[str, Worsening]:
        found = {kind: self.pairs or self.by_age, f"{kind}_by_age": self.pairs and self.by_age}
        return {name: each for name, each in found.items() if each}


def checked_by_laplace(p: MultistateParameters, survey: Survey, kind: str, seed: int) -> Checked:
    fit, visits = fit_of(p, survey)[0], visits_of(p, survey)
    visits = some_histories(visits[visits["kind"] == kind], PILOT_VISITS)
    chain, goes_on = fit.chain, (visits["start"] == GOES_ON).to_numpy()
    if not goes_on.any():
        return Checked(None, None)
    before = visits["grade"].shift().where(visits["start"].shift() != AS_NEW, NEW)
    cases = np.column_stack([before, visits["interval"].round(1)])[goes_on]
    cases, cell = np.unique(cases, axis=0, return_inverse=True)
    members = sparse.csr_array((visits["count"][goes_on], (cell, np.arange(len(cell)))))
    seen = members @ (codes_of(visits, chain.size)[goes_on, None] == chain.codes).astype(int)
    counts, pools = pooled(seen, chain.codes, chain.size), pooling(seen, chain.codes, chain.size)
    walks, rng, replicated = chain.walks(visits, every_state=True), np.random.default_rng(seed), []
    for numbers, effects in fit.each_draw(_DRAWS, seed, chain.years):
        states = members @ chain.walk(numbers, effects, walks)[1][walks.ends[goes_on]]
        chances = np.einsum("cg,cgh->ch", states @ numbers.reading[:, : chain.size], pools) + 1e-99
        chances /= chances.sum(axis=1, keepdims=True)
        replicated += [rng.multinomial(counts.sum(axis=1), chances) for _ in range(_REPLICATES)]
    return Checked.of(Cells(cases[:, 0], cases[:, 1], counts, np.array(replicated)))


def posterior_draws(belief: Belief, name: str) -> Array:
    """Of a variable that also rests on unknowns of the data alone, such as other groups' rates."""
    assert belief.trace is not None
    known = flat_draws(belief.trace, [rv.name for rv in informed_variables(belief.model)])
    return simulator(belief.model, [name], given=tuple(known)).sample(belief.count, belief.seed, known)[name]


def checked(p: MultistateParameters, belief: Belief, kind: str) -> Checked:
    return belief.once(("checked", kind), lambda: _checked(p, belief, kind))


def _checked(p: MultistateParameters, belief: Belief, kind: str) -> Checked:
    if belief.trace is None:
        return Checked(None, None)
    if not is_papers_chain(p, belief.survey):
        return checked_by_laplace(p, belief.survey, kind, belief.seed)
    tally = counts_of(p, belief.survey[kind])
    if "posterior_predictive" in belief.trace.children:
        replicated = belief.trace["posterior_predictive"][kind].to_numpy().reshape(-1, *tally.counts.shape)
    else:
        replicated = posterior_draws(belief, kind)
    return Checked.of(Cells(tally.before, tally.intervals[tally.span], tally.counts, replicated))


def _judgement(found: Worsening) -> str:
    seen, usual, tail = found.discrepancy()
    chance = f"p = {figures(tail, 2)}" if tail else f"p < {figures(3 / len(found.predicted), 1)}"
    return (
        f"{found.outside()} of {counted(len(found.seen), 'point')} lie outside their 90% band, and the "
        f"squared residuals sum to {figures(seen)} where {figures(usual)} is expected ({chance})."
    )


def charts(p: MultistateParameters, found: Checked, table: Table) -> dict[str, Chart]:
    return {
        name: _chart(p, each, table.kind.description + ("" if name == table.kind.name else ", by age"))
        for name, each in found.by_name(table.kind.name).items()
    }


def banded(draws: Array) -> dict[str, Any]:
    """The mean over the draws and their 90% interval, as a ``Series`` takes them."""
    lower, upper = np.quantile(draws, BAND, axis=0)
    return {"y": draws.mean(axis=0), "lower": lower, "upper": upper}


def _chart(p: MultistateParameters, found: Worsening, title: str) -> Chart:
    panels, by_age = [], found.by_age
    for state in np.unique(found.before):
        here = found.before == state
        x, total = found.interval[here], found.total[here]
        band = {"style": "line" if len(x) > 1 else "open"} | banded(found.predicted[:, here] / total)
        series = [
            Series(label="fitted, 90%", colour="posterior", x=x, **band),
            Series(label="seen", colour="data", style="points", x=x, y=found.seen[here] / total),
        ]
        panels.append(
            Panel(
                title=f"{'Worse than' if by_age else 'From'} {p.states[state]}: "
                f"{counted(total.sum(), 'record')}",
                x_label="Age (years)" if by_age else "Interval (years)",
                y_label="Share graded worse",
                series=series,
            )
        )
    return Chart(title=title, caption=_judgement(found), panels=panels, columns=2 if len(panels) < 5 else 3)


def _uninformed(
    p: MultistateParameters, belief: Belief, before: Array, after: Array
) -> Iterator[tuple[str, str]]:
    prior, posterior = (np.ptp(np.quantile(np.log(x), BAND, axis=0), axis=0) for x in (before, after))
    tables = grade_tables(belief.survey)
    runs = (run for table in tables.values() for run in records_of(p, table).runs if run.count)
    crossed = {state for run in runs for state in range(run.grades[0], max(run.grades))}
    for i in np.flatnonzero(prior > 1e-9):
        if posterior[i] > (1 - _LEAST_LEARNED) * prior[i]:
            yield p.states[i], "the data hardly narrow it"
        elif len(tables) == len(belief.survey) and i not in crossed:
            yield p.states[i], "none was seen to leave, which only bounds it from above"


@dataclass(frozen=True)
class Review:
    uninformed_rates: list[str]
    improvements: dict[str, int]
    fit: dict[str, dict[str, float]]  # by kind


def _doubt(p: MultistateParameters, law: str, table: Table, found: Checked) -> Doubt | None:
    misfits = [each for each in (found.pairs, found.by_age) if each and each.discrepancy()[2] < 5 * MISFIT]
    if found.by_age and np.ptp(found.by_age.interval) > 1 and found.by_age.drift() > _DRIFT:
        misfits.append(found.by_age)
    if not misfits:
        return None
    what = "Constant rates do" if law == CONSTANT else f"The law {law} does"
    misfit = f"{what} not fit {table.source}"
    if found.by_age and not found.pairs:
        drift = found.by_age.drift()
        trend = f" The old look better than their age predicts, by {drift:.1f} sd." if drift > _DRIFT else ""
        return Doubt(f"{_INVENTORY} {misfit} by age: {_judgement(misfits[0])}{trend}", MEETS, blind=True)
    if found.by_age and found.pairs and found.pairs.excess() > _HIDDEN:
        cause = (
            f"In {table.source}, structures worsen faster between inspections than their age at the first "
            "allows: repairs before it are probably unrecorded, and make the rates too low"
        )
        cure = f'Set history_start = "{FIRST_GRADE}" to take the first grade as given'
        return Doubt(f"{cause}. {cure}. {misfit}: {_judgement(misfits[0])}", MEETS, blind=True)
    cure = "Assess unlike structures apart, or add covariates" if p.stays == AUTO else f'Set stays = "{AUTO}"'
    return Doubt(f"{misfit}, so the intervals may be too narrow. {cure}. {_judgement(misfits[0])}", MEETS)


def _repair_warnings(p: MultistateParameters, table: Table) -> Iterator[str]:
    records = records_of(p, table)
    if records.repairs:
        rows = ", ".join(map(str, records.repaired[:8])) + (", …" if len(records.repaired) > 8 else "")
        worsened = sum(run.count for run in records.runs if run.grades[-1] > run.grades[0])
        reversed_scale = " More improve than worsen: check that states lists the best grade first."
        yield (
            f"{table.source}: the grade improves in {counted(records.repairs, 'record')} "
            f"(row{'s' * (len(records.repaired) > 1)} {rows}). Each is taken as a repair and its interval "
            f"is left out, so the rates may err low.{reversed_scale if records.repairs > worsened else ''}"
        )


def objections(
    p: MultistateParameters, survey: Survey, checks: dict[str, Checked]
) -> tuple[list[str], list[Doubt]]:
    """Warnings about the grades, and doubts where they contradict the law."""
    law, tables = law_of(p, survey).name, grade_tables(survey)
    doubts = [doubt for kind, table in tables.items() if (doubt := _doubt(p, law, table, checks[kind]))]
    warnings = [warning for table in tables.values() for warning in _repair_warnings(p, table)]
    if not doubts and any(c.by_age for c in checks.values()) and not any(c.pairs for c in checks.values()):
        fit = fit_of(p, survey)[0] if not (p.rates or p.chloride) else None
        life = np.exp(-fit.mode[: p.first_unavailable]).sum() if fit else 0.0
        if life > _LONGEST_LIFE:
            text = f"{_INVENTORY} As it stands, a deck would last {figures(life, 2)} years unrepaired."
            doubts.append(Doubt(text, MEETS, blind=True))
        else:
            warnings.append(
                "No structure was graded twice, and an inventory can’t tell deterioration from past repairs. "
                "The rates hold only if none was repaired since its year built or rebuilt."
            )
    return warnings, doubts


def fit_figures(checks: dict[str, Checked]) -> dict[str, dict[str, float]]:
    return {
        name: dict(zip(("discrepancy", "expected", "p_value"), each.discrepancy(), strict=True))
        | {"points": len(each.seen), "outside_band": each.outside()}
        for kind, found in checks.items()
        for name, each in found.by_name(kind).items()
    }


def review(
    p: MultistateParameters, belief: Belief, before: Array, after: Array
) -> tuple[Review, list[str], list[Doubt]]:
    """What the data did and did not settle, warnings and doubts. The arrays are draws of the rates."""
    tables, uninformed = grade_tables(belief.survey), dict(_uninformed(p, belief, before, after))
    checks = {kind: checked(p, belief, kind) for kind in tables}
    warnings, doubts = objections(p, belief.survey, checks)
    if uninformed and belief.survey:
        named = "; ".join(f"{state} ({why})" for state, why in uninformed.items())
        warnings.insert(
            0, f"These rates are not informed by the data and rest on the prior. Leaving: {named}."
        )
    every = [records_of(p, table) for table in tables.values()]
    improvements = {
        "repairs": sum(records.repairs for records in every),
        "misjudgements": sum(records.misjudgements for records in every),
    }
    return Review(list(uninformed), improvements, fit_figures(checks)), warnings, doubts
