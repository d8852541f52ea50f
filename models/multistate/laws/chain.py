"""A law of stays as a Markov chain on hidden phases, and its unknowns as one vector.

With "phases", a grade is early and then settled, each with its own rate of leaving: a Coxian stay, whose
hazard may rise or fall with the time in the grade. With "structures", each belongs to one of three classes of
speed. Age, calendar years, covariates and groups speed each step of a history.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.data.open_grades import possible
from kaburi.models.common.parameters.priors import Prior
from kaburi.models.multistate import physics
from kaburi.models.multistate.laws.kernels import Edges, Numbers, Steps, walk
from kaburi.models.multistate.laws.visits import AS_NEW, GOES_ON, REPAIRED, UNSEEN, codes_of, covariate_names
from kaburi.models.multistate.parameters import MultistateParameters

USUAL_AGE, _AGE_OFFSET = 30.0, 10.0  # years; the offset keeps a new structure's rates finite
_LONGEST_STEP = 5.0  # years over which a speed is held at its mean
_CLASS_SCORES, _CLASS_SHARES = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6  # Gauss–Hermite
UNLOGGED = ("age_effect", "covariate_effect", "own_group", "other_groups", "years")


def age_feature(ages: Array) -> Array:
    """An unknown age counts as the usual one."""
    return np.nan_to_num(np.log((ages + _AGE_OFFSET) / (USUAL_AGE + _AGE_OFFSET)))


def year_of(dates: Array) -> Array:
    """A year's pace holds up to its middle, where a date that gives only the year is placed."""
    return np.ceil(dates - 0.5 - 1e-6)


def other_moves(p: MultistateParameters) -> list[tuple[int, int]]:
    return [(before, after) for before, after in p.moves if after != before + 1]


def move_names(p: MultistateParameters) -> list[str]:
    return [f"{p.states[before]} to {p.states[after]}" for before, after in other_moves(p)]


def law_priors(p: MultistateParameters, parts: Sequence[str]) -> dict[str, tuple[Prior, int]]:
    """The unknowns that a law adds to the rates: by parameter, its prior and how many there are."""
    leaving = len(p.states) - 1
    sizes = {
        "transition_rate": len(other_moves(p)),
        "jump_rate": leaving - 1 if "jumps" in parts else 0,
        "age_effect": leaving if "age" in parts else 0,
        "structure_scatter": 1 if "structures" in parts else 0,
    }
    if "phases" in parts:
        sizes |= dict.fromkeys(("settling_rate", "settled_ratio", "settled_odds"), leaving)
    return {name: (getattr(p, name), size) for name, size in sizes.items() if size}


def as_normal(prior: Prior, logged: bool) -> tuple[float, float]:
    """The mean and sd of the normal, or with ``logged`` the lognormal, that stands in for a prior."""
    points = np.full(2, prior.mean) if prior.fixed else prior.at_score(np.array([-1.0, 1.0]))
    low, high = np.log(np.maximum(points, 1e-300)) if logged else points
    return (low + high) / 2, (high - low) / 2


@dataclass(frozen=True, eq=False)
class Walks:
    """Visits as the kernel takes them. A long interval is cut into several steps."""

    steps: Steps
    features: Array  # (step, feature)
    overlap: sparse.csr_array  # (step, year): the share of the step that lies in each of the chain's years
    ends: Array  # by visit: its last step


class Chain:
    """``groups`` are those beside the deck's own. Each of the ``years`` has its own pace, in one or more
    series: ``series`` says which of them a grade follows. ``codes`` are those of the grades seen."""

    def __init__(
        self,
        p: MultistateParameters,
        parts: Sequence[str],
        groups: Sequence[str] = (),
        years: range = range(0),
        series: Sequence[int] = (),
        codes: Sequence[int] = (),
    ) -> None:
        self.codes = np.array(sorted({*range(len(p.states)), *codes}))
        followed = list(series) or [0] * len(p.states)
        self.follows = np.eye(max(followed) + 1)[followed].T  # (series, state)
        self.p, self.parts, self.years, self.size = p, tuple(parts), years, len(p.states)
        self.groups = [] if p.group is None else [p.own_group or "", *groups]
        self.shares = _CLASS_SHARES if "structures" in parts else np.ones(1)
        self._lay_out_unknowns()
        self._lay_out_edges()

    def _lay_out_unknowns(self) -> None:
        p, leaving = self.p, self.size - 1
        priors = {"rates": list(p.rates) or [p.typical_rate] * leaving}
        priors |= {name: [prior] * size for name, (prior, size) in law_priors(p, self.parts).items()}
        priors["misjudgement"] = [p.misjudgement] if p.misjudges else []
        priors["covariate_effect"] = [p.covariate_effect] * (len(p.covariates) * leaving)
        normals = {name: [as_normal(x, name not in UNLOGGED) for x in each] for name, each in priors.items()}
        of_group = [(0.0, p.group_scatter.median)] * leaving
        normals["own_group"] = of_group * len(self.groups[:1])
        normals["other_groups"] = of_group * len(self.groups[1:])
        normals["years"] = [(0.0, p.year_scatter.median)] * (len(self.years) * len(self.follows))
        ends = np.cumsum([len(each) for each in normals.values()]).tolist()
        self.places = {n: slice(end - len(x), end) for (n, x), end in zip(normals.items(), ends, strict=True)}
        self.mean, self.sd = np.array([pair for each in normals.values() for pair in each]).T

    def _lay_out_edges(self) -> None:
        """Each edge's ln rate is a sum of unknowns, which ``_terms`` lists."""
        phased, leaving = "phases" in self.parts, self.size - 1
        grade = np.append(np.repeat(np.arange(leaving), 1 + phased), leaving)
        self.first_phase = first = np.searchsorted(grade, np.arange(self.size + 1))

        def place(name: str, entry: int) -> int:
            return self.places[name].start + entry

        moves = {(g, g + 2): place("jump_rate", g) for g in range(leaving - 1) if "jumps" in self.parts}
        moves |= {(g, g + 1): place("rates", g) for g in range(leaving)}
        moves |= {move: place("transition_rate", i) for i, move in enumerate(other_moves(self.p))}
        found = [(first[a], first[b], b > a, [unknown]) for (a, b), unknown in moves.items()]
        if phased:
            found += [(first[g], first[g] + 1, False, [place("settling_rate", g)]) for g in range(leaving)]
            found += [
                (first[a] + 1, first[b], b > a, [unknown, place("settled_ratio", a)] if b > a else [unknown])
                for (a, b), unknown in moves.items()
                if a < leaving
            ]
        *columns, terms = zip(*sorted(found), strict=True)
        source, target, worsens = map(np.array, columns)
        self.edges = Edges(source, target, worsens, np.searchsorted(source, np.arange(len(grade) + 1)), grade)
        self._terms = np.array([np.bincount(each, minlength=len(self.mean)) for each in terms], float).T

    def part(self, unknowns: Array, name: str) -> Array:
        return unknowns[..., self.places.get(name, slice(0))]

    def numbers(self, unknowns: Array) -> Numbers:
        """From (draw, unknown)."""
        draws, size, grade = len(unknowns), self.size, self.edges.grade
        classes, chance = np.ones((draws, 1)), np.zeros((draws, 1, 1))
        if "structures" in self.parts:
            classes = np.exp(np.exp(self.part(unknowns, "structure_scatter")).clip(0, 5) * _CLASS_SCORES)
        if self.p.misjudges:
            chance = np.exp(self.part(unknowns, "misjudgement"))[..., None].clip(0, 0.5)
        reading = physics.misreading(chance, size) @ possible(self.codes, size).T
        early = np.tile(np.isin(np.arange(len(grade)), self.first_phase).astype(float), (draws, 1))
        unknown = early.copy()
        if "phases" in self.parts:
            odds = np.exp(self.part(unknowns, "settled_odds"))
            unknown[:, :-1:2], unknown[:, 1::2] = 1 / (1 + odds), odds / (1 + odds)
        behind = (reading / reading.sum(axis=1, keepdims=True)).mT[..., grade]  # (draw, grade given, phase)
        new = np.broadcast_to(np.eye(len(grade))[0], (draws, 1, len(grade)))
        openings = np.concatenate([new, behind * unknown[:, None], behind * early[:, None]], axis=1)
        names = ("age_effect", "covariate_effect", "own_group", "other_groups")
        effects = np.hstack([self.part(unknowns, name) for name in names])
        effects = effects.reshape(draws, effects.shape[1] // (size - 1), size - 1)
        effects = np.pad(effects, ((0, 0), (0, 0), (0, 1)))
        return Numbers(np.exp(unknowns @ self._terms), classes, openings, reading, effects)

    def year_effects(self, unknowns: Array) -> Array:
        """(year, state): on ln λ, about their mean, so that the rates are those of an average year."""
        effects = self.part(unknowns, "years").reshape(len(self.years), len(self.follows)) @ self.follows
        return effects - effects.sum(axis=0) / max(len(effects), 1)

    def features(self, visits: pd.DataFrame, ages: Array) -> Array:
        columns = [age_feature(ages)] if "age" in self.parts else []
        columns += [visits[name].to_numpy() for name in covariate_names(self.p)]
        columns += [(visits["group"] == name).to_numpy() for name in self.groups]
        return np.array(columns, float).reshape(len(columns), len(visits)).T

    def walks(self, visits: pd.DataFrame, *, years: range | None = None, every_state: bool = False) -> Walks:
        """With ``every_state``, a step's chances cover the grades that were not seen too."""
        years = self.years if years is None else years
        interval, start, grade = (visits[name].to_numpy() for name in ("interval", "start", "grade"))
        varies = "age" in self.parts or "years" in self.parts
        pieces = np.ceil(interval / _LONGEST_STEP - 0.05).astype(int).clip(1, None if varies else 1)
        ends, visit = np.cumsum(pieces) - 1, np.repeat(np.arange(len(visits)), pieces)
        length, to_go = (interval / pieces)[visit], ends[visit] - np.arange(len(visit))
        given = np.where(grade == UNSEEN, UNSEEN, np.searchsorted(self.codes, codes_of(visits, self.size)))
        opening = np.where(start == AS_NEW, 0, 1 + given + len(self.codes) * (start == REPAIRED))
        low, high = np.zeros(len(visits), int), np.full(len(visits), len(self.edges.grade))
        if not self.p.misjudges and all(after > before for before, after in self.p.moves):
            low = self.first_phase[np.roll(grade, 1).clip(0)]
            worst = grade + visits["spread"].to_numpy()
            high = np.where((grade == UNSEEN) | every_state, high, self.first_phase[worst + 1])
        first = np.flatnonzero(np.diff(visits["history"].to_numpy()[visit], prepend=-1))
        steps = Steps(
            np.append(first, len(visit)),
            visits["count"].to_numpy(float)[visit[first]],
            np.where(start == GOES_ON, -1, opening)[visit],
            np.where(to_go == 0, given[visit], UNSEEN),
            length,
            low[visit],
            high[visit],
        )
        ages = visits["age"].to_numpy()[visit] - (to_go + 0.5) * length
        dates = visits["date"].to_numpy()[visit] - to_go * length
        earlier = (visit - 1).clip(0)  # its covariates hold over the interval
        features = self.features(visits[["group", *covariate_names(self.p)]].iloc[earlier], ages.clip(0))
        return Walks(steps, features, _overlap(dates, length, years), ends)

    def walk(
        self, numbers: Numbers, effects: Array, walks: Walks, *, derive: bool = False
    ) -> tuple[Array, Array, Array, Numbers]:
        """The kernel's results for one draw, with the ``effects`` of the years on ln λ."""
        pace = 1 + walks.overlap @ np.expm1(effects)
        speed = np.exp(walks.features @ numbers.effects) * pace
        return walk(self.edges, numbers, self.shares, walks.steps, speed, derive)


def one_draw(numbers: Numbers, draw: int) -> Numbers:
    return Numbers(*(np.ascontiguousarray(each[draw]) for each in numbers))


def _overlap(ends: Array, lengths: Array, years: range) -> sparse.csr_array:
    step = np.flatnonzero(np.isfinite(ends) & (lengths > 0) & bool(years))
    end, length = ends[step, None], lengths[step, None]
    year = year_of(end) - np.arange(_LONGEST_STEP + 2)
    share = (np.minimum(end, year + 0.5) - np.maximum(end - length, year - 0.5)) / length
    kept = (share > 1e-9) & (year >= years.start) & (year < years.stop)
    places = step[np.nonzero(kept)[0]], year[kept].astype(int) - years.start
    return sparse.csr_array((share[kept], places), shape=(len(ends), len(years)))
