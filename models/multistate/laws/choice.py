"""The law of a stock: the one named, or the one that best predicts structures held out of its fit."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from hashlib import sha256

import numpy as np
import pandas as pd

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.data.survey import Survey
from kaburi.models.multistate.kinds import HISTORY
from kaburi.models.multistate.laws.chain import Chain, one_draw, other_moves
from kaburi.models.multistate.laws.fitting import (
    PILOT_VISITS,
    FittedLaw,
    chain_for,
    find_mode,
    fit_law,
    years_of,
)
from kaburi.models.multistate.laws.visits import AS_NEW, GOES_ON, some_histories, visits_of, worsened
from kaburi.models.multistate.parameters import AUTO, CONSTANT, PARTS, STAGES, MultistateParameters
from kaburi.models.multistate.records import grade_tables, history_start
from kaburi.reports.formatting import counted, figures, series

_LEAST_WORSENINGS, _LEAST_YEARS = 50, 3
_CLEARLY = 1.5  # standard errors by which a part must gain
_LAYOUT = ("states", "transitions", "covariates", "group", "own_group", "misjudgement")
_PRIORS = ("rates", "typical_rate", "transition_rate", "covariate_effect", "group_scatter")
LAPLACE = "laplace"
BY_LAPLACE = "It was fitted by Laplace’s approximation, which takes the doubt about the law as normal."
IN_WORDS = {
    "phases": "the time spent in a grade",
    "age": "age",
    "structures": "differences between structures",
    "jumps": "falls of two grades",
    "years": "swings between years",
}


@dataclass(frozen=True)
class Trial:
    """What adding one part gained in ln probability of the grades held out."""

    part: str
    gain: float
    error: float
    kept: bool


@dataclass(frozen=True)
class Law:
    name: str
    why: str
    trials: list[Trial] = field(default_factory=list)
    method: str = "exact"  # of its likelihood, or LAPLACE

    def by_laplace(self) -> "Law":
        return (
            self if self.method == LAPLACE else replace(self, why=f"{self.why} {BY_LAPLACE}", method=LAPLACE)
        )

    @property
    def parts(self) -> tuple[str, ...]:
        return tuple(part for part in PARTS if part in self.name.split("+"))


def _once[T](
    p: MultistateParameters, survey: Survey, visits: pd.DataFrame, task: Hashable, compute: Callable[[], T]
) -> T:
    """Kept with the grades, under all that a fit rests on: another plan or budget does not repeat it."""
    names = (*_LAYOUT, *_PRIORS, *(name for each in PARTS.values() for name in each))
    rows = pd.util.hash_pandas_object(visits.drop(columns=["name", "row", "kind"])).to_numpy()
    key = task, repr([getattr(p, name) for name in names]), sha256(rows.tobytes()).digest()
    fits = next(iter(grade_tables(survey).values())).fits
    if key not in fits:
        fits[key] = compute()
    return fits[key]


class _Halves:
    """Each half of the structures is scored by a fit to the other."""

    def __init__(self, p: MultistateParameters, visits: pd.DataFrame) -> None:
        self.p, self.visits = p, some_histories(visits, PILOT_VISITS)
        # A row that counts many structures is shared out too.
        counts = self.visits.groupby("history")["count"].first()
        taken = self.visits["history"].map(counts * 0 + np.random.default_rng(0).binomial(counts, 0.5))
        halves = (self.visits.assign(count=count) for count in (taken, self.visits["count"] - taken))
        self.halves = [half[half["count"] > 0] for half in halves]
        self.counts = np.concatenate([half.groupby("history")["count"].first() for half in self.halves])
        self._known: list[dict[str, Array]] = [{}, {}]  # earlier modes, to start from

    def scores(self, parts: tuple[str, ...]) -> Array:
        chain = chain_for(self.p, parts, self.visits)
        walks = [chain.walks(half) for half in self.halves]
        scores = []
        for held_out, fitted in ((0, 1), (1, 0)):
            mode = find_mode(chain, walks[fitted], self._start(chain, fitted), rough=True)
            self._known[fitted] |= {name: mode[at] for name, at in chain.places.items()}
            numbers = one_draw(chain.numbers(mode[None]), 0)
            scores.append(chain.walk(numbers, chain.year_effects(mode), walks[held_out])[0])
        return np.concatenate(scores)

    def _start(self, chain: Chain, half: int) -> Array:
        return np.concatenate([self._known[half].get(n, chain.mean[at]) for n, at in chain.places.items()])

    def gain(self, better: Array) -> tuple[float, float]:
        total = float(better @ self.counts)
        return total, float(np.sqrt((better - total / self.counts.sum()) ** 2 @ self.counts))


def _chosen(p: MultistateParameters, visits: pd.DataFrame) -> Law:
    """Parts are tried in turn, and one is kept if it clearly gains."""
    paired = visits["start"].shift() != AS_NEW
    falls = int(visits["count"][worsened(visits) & paired].sum())
    if not (paired & (visits["start"] == GOES_ON)).any():
        return Law(CONSTANT, "No structure was graded twice, so nothing can test another law.")
    if falls < _LEAST_WORSENINGS:
        return Law(CONSTANT, f"Only {counted(falls, 'grade')} worsened: too few to test another law.")
    halves = _Halves(p, visits)
    # The years stay whatever they gain: they are there for the width of a forecast, and their scatter is
    # learned.
    parts: tuple[str, ...] = ("years",) if len(years_of(visits)) >= _LEAST_YEARS else ()
    possible = {
        "phases": True,
        "age": visits["age"].notna().any(),
        "jumps": len(p.states) > 2,
        "structures": (visits["start"] == GOES_ON).groupby(visits["history"]).sum().max() > 1,
    }
    best, trials = halves.scores(parts), []
    for part in (part for part, can in possible.items() if can):
        scores = halves.scores((*parts, part))
        gain, error = halves.gain(scores - best)
        trials.append(Trial(part, gain, error, gain > _CLEARLY * error))
        if trials[-1].kept:
            best, parts = scores, (*parts, part)
    return Law("+".join(part for part in PARTS if part in parts) or CONSTANT, _why(trials, parts), trials)


def _why(trials: list[Trial], parts: tuple[str, ...]) -> str:
    kept = [f"{IN_WORDS[t.part]} (+{figures(t.gain, 2)} ± {figures(t.error, 2)})" for t in trials if t.kept]
    dropped = [IN_WORDS[trial.part] for trial in trials if not trial.kept]
    lines = ["Each half of the structures was predicted from the other."]
    lines += [f"The ln probability of their grades rose with {series(kept)}."] if kept else []
    lines += [f"There was no clear gain from {series(dropped)}."] if dropped else []
    lines += ["Swings between years are allowed for, as the grades are dated."] if "years" in parts else []
    return " ".join(lines)


def law_of(p: MultistateParameters, survey: Survey) -> Law:
    law = _named_or_chosen(p, survey)
    return law.by_laplace() if grade_tables(survey) and (law.parts or other_moves(p)) else law


def _named_or_chosen(p: MultistateParameters, survey: Survey) -> Law:
    if p.by_stages:
        return Law(STAGES, "Each spot passes through the chloride model’s own stages.")
    if p.stays != AUTO:
        return Law(p.stays, "The study names this law." if p.stated("stays") else "It is the paper’s law.")
    if p.chloride or not grade_tables(survey):
        return Law(CONSTANT, "There are no grades to choose by.")
    # Under the default priors, so that varying a prior never changes the law.
    plain = type(p)(**{name: value for name, value in p.given.items() if name in _LAYOUT})
    visits = visits_of(p, survey)
    return _once(plain, survey, visits, AUTO, lambda: _chosen(plain, visits))


def with_its_law[P: MultistateParameters](p: P, survey: Survey) -> P:
    """With what auto chose for these grades now stated."""
    if p.stays != AUTO:
        return p
    values = {"stays": law_of(p, survey).name}
    if HISTORY.name in survey:
        values["history_start"] = history_start(p, survey[HISTORY.name])
    return p.replace(**values)


def is_papers_chain(p: MultistateParameters, survey: Survey) -> bool:
    """Whether grades follow constant rates from each state to the next, as the graph has them exactly."""
    return not law_of(p, survey).parts and not other_moves(p)


def fit_of(p: MultistateParameters, survey: Survey) -> tuple[FittedLaw, tuple[str, ...]]:
    """The fit of that law to the grades, and any reason not to trust it."""
    visits, parts = visits_of(p, survey), law_of(p, survey).parts
    return _once(p, survey, visits, parts, lambda: fit_law(p, parts, visits))
