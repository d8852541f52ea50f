"""The multi-state model's variables and its limit state."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.chloride.graph import ChlorideVariables
from kaburi.models.common.data.open_grades import possible
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.graph.roles import declare, declared, spot_score
from kaburi.models.common.graph.variables import Tensor, shared, variable
from kaburi.models.multistate import physics
from kaburi.models.multistate.decks import PhasedDecks
from kaburi.models.multistate.laws.chain import UNLOGGED, Chain, law_priors, move_names
from kaburi.models.multistate.laws.choice import is_papers_chain, law_of
from kaburi.models.multistate.parameters import LATEST, MultistateParameters
from kaburi.models.multistate.records import OWN, Profile, Run, own_run
from kaburi.models.multistate.stages import SPOTS, Stages, shares_today


class MultistateVariables:
    """All that holds for the deck and the structures like it. It is the same with or without data."""

    def __init__(self, p: MultistateParameters) -> None:
        self.parameters, self.size = p, len(p.states)
        self._model = pm.modelcontext(None)
        self._model.add_coords({"state": p.states, "leaving": p.states[:-1]})
        self.chloride = ChlorideVariables(p.chloride) if p.chloride else None
        self.stages = self.chloride and Stages(self.chloride, p.weakening_loss, p.failure_loss)
        self.base = self._base_rates()
        self.rates, self._groups = self.base, [p.own_group or OWN]
        self._law = {"rates": self.base}
        if p.group is not None:
            self._scatter = variable("group_scatter", p.group_scatter)
            self._offsets = pm.Normal("own_group_score", dims="leaving")[None]
            self.rates = self.base * pt.exp(self._scatter * self._offsets[0])
            self._law["own_group"] = self._scatter * self._offsets[0]
        # All else is written from the named rates, so that an intervention on them acts.
        self.rates = pm.Deterministic("rates", self.rates * 1.0, dims="leaving")
        self.base = self._law["rates"] = self.rates * pt.exp(-self._law.get("own_group", 0.0))
        if p.covariates:
            self._model.add_coord("covariate", [covariate.column for covariate in p.covariates])
            self._effects = variable("covariate_effect", p.covariate_effect, ("covariate", "leaving"))
            self._law["covariate_effect"] = self._effects
        self.reading = None
        if p.misjudges:
            self._law["misjudgement"] = variable("misjudgement", p.misjudgement)
            self.reading = physics.misreading(self._law["misjudgement"], self.size)
        # Under auto these are all there, since the prior must not depend on the law that the data choose.
        entries = {"transition_rate": move_names(p), "structure_scatter": ["all"]}
        for name, (prior, size) in law_priors(p, p.parts).items():
            self._model.add_coord(f"{name}_entry", entries.get(name, p.states[:size]))
            self._law[name] = variable(name, prior, f"{name}_entry")

    def unknowns(self, parts: tuple[str, ...]) -> Tensor:
        """Those of a law's ``Chain`` that bear on this deck, in its order and on its scales."""
        places = Chain(self.parameters, parts).places
        names = [name for name, place in places.items() if place.stop > place.start]
        values = ((name, self._law[name].flatten()) for name in names)
        return pt.concatenate(
            [x if name in UNLOGGED else pt.log(pt.maximum(x, 1e-300)) for name, x in values]
        )

    def _base_rates(self) -> Tensor:
        p = self.parameters
        if self.stages:
            return self.stages.rates(p.horizon)
        if p.rates:
            with declared(owner="rates", recipe=None):
                return pt.stack([variable(f"rates_{i}", prior) for i, prior in enumerate(p.rates, 1)])
        return variable("typical_rate", p.typical_rate, "leaving")

    def add_groups(self, names: set[str | None]) -> None:
        """Give each group in the data its own rates. The deck's own group has them already."""
        if others := sorted(name for name in names - set(self._groups) if name is not None):
            self._model.add_coord("group", others)
            scores = declare(pm.Normal("group_score", dims=("group", "leaving")), scope="data")
            pm.Deterministic(
                "group_rates", self.base * pt.exp(self._scatter * scores), dims=("group", "leaving")
            )
            self._offsets, self._groups = pt.concatenate([self._offsets, scores]), [*self._groups, *others]

    def transitions(self, intervals: np.ndarray, profiles: list[Profile]) -> Tensor:
        """One matrix for each interval, at the rates of its group and covariates."""
        rates = self.base[None]
        if self.parameters.group is not None:
            places: dict[str | None, int] = {name: place for place, name in enumerate(self._groups)}
            offsets = self._offsets[shared([places.get(group, 0) for group, _ in profiles], "int64")]
            rates = rates * pt.exp(self._scatter * offsets)
        if self.parameters.covariates:
            steps = shared([steps for _, steps in profiles])
            rates = rates * pt.exp((steps[:, :, None] * self._effects).sum(axis=1))
        return physics.transitions(rates, self.size, shared(intervals))

    def likelihoods(self, codes: np.ndarray) -> Tensor:
        """(…, state): the chance in each state of being given the grade that has this code."""
        allowed = shared(possible(codes, self.size))
        return allowed if self.reading is None else (allowed[..., None, :] * self.reading).sum(axis=-1)

    def behind(self, codes: np.ndarray) -> Tensor:
        """P(state) for each first grade, all states being alike beforehand; for NEW, the best state."""
        allowed = possible(codes, self.size)
        if self.reading is None:
            return shared(allowed / allowed.sum(axis=-1, keepdims=True))
        new = shared(codes < 0)[:, None]
        return normalised(new * shared(allowed) + (1 - new) * self.likelihoods(codes))


def normalised(weights: Tensor) -> Tensor:
    weights = weights + 1e-100  # a state may be impossible, but never all of them
    return weights / weights.sum(axis=-1, keepdims=True)


def carried(states: Tensor, matrices: Tensor) -> Tensor:
    """Each row of state probabilities, through its own matrix."""
    return (states[..., None] * matrices).sum(axis=-2)


def _when_inspected(stock: MultistateVariables, own: Run | None) -> Tensor:
    p = stock.parameters
    if stock.stages and p.aged_by_chloride:
        return shares_today(stock.stages.entries())
    if own is None:
        stated = p.present_grade not in (None, LATEST)
        return shared(
            np.eye(stock.size)[p.state_index(str(p.present_grade), "present_grade") if stated else 0]
        )
    if stock.reading is None and not (own.steps[-1] if own.steps else own).spread:
        return shared(np.eye(stock.size)[own.grades[-1]])
    states = stock.behind(np.array([own.first + stock.size * own.spread]))[0]
    for step in own.steps:
        matrix = stock.transitions(np.array([step.interval]), [step.profile])[0]
        likelihood = stock.likelihoods(np.array([step.grade + stock.size * step.spread]))[0]
        states = normalised(carried(states, matrix) * likelihood)
    return states


class Unavailability(Op):
    """By year with no repair, from a law's unknowns and, if its years differ, the score of their pace.
    No data lie below it, so it needs no gradient."""

    def __init__(self, p: MultistateParameters, survey: Survey) -> None:
        self._p, self._survey = p, survey

    def make_node(self, *inputs: Tensor) -> Any:
        return Apply(self, list(inputs), [pt.tensor(shape=(self._p.horizon,))])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.perform_batch(*(np.asarray(x)[None] for x in inputs))[0]

    def perform_batch(self, unknowns: Array, pace_scores: Array | None = None) -> Array:
        p = self._p
        path = PhasedDecks.of(p, self._survey, unknowns, pace_scores).unrepaired(p.horizon)
        return physics.unavailability(path[1:], p.levels, p.demand).T


def _share_of_decks() -> Tensor:
    """Where one deck's path lies among all those that its rates allow."""
    return declare(pm.Uniform("state_spot"), scope="spot")


def _add_margin(margin: Tensor) -> None:
    """Under two names, since the verdict's own Pf may follow a plan of repairs and ``g`` does not."""
    pm.Deterministic("g", margin * 1.0, dims="year")
    pm.Deterministic("g_unrepaired", margin * 1.0, dims="year")


def add_limit_states(stock: MultistateVariables, survey: Survey) -> None:
    """One deck's path from today with no repair: ``g`` is its time to unavailability, less the year. Under
    another law it is a uniform number less that year's chance of being unavailable."""
    p, years = stock.parameters, np.arange(1, stock.parameters.horizon + 1)
    pm.modelcontext(None).add_coord("year", years)
    own = own_run(p, survey) if p.present_grade == LATEST else None
    if not is_papers_chain(p, survey):
        parts = law_of(p, survey).parts
        unknowns = pm.Deterministic("law_unknowns", stock.unknowns(parts))
        pace = [spot_score("coming_pace")] if "years" in parts else []  # no inspection can learn it
        _add_margin(_share_of_decks() - Unavailability(p, survey)(unknowns, *pace))
        return
    if stock.stages and p.by_stages:
        entries = pm.Deterministic("stage_entries", stock.stages.entries() - shared(p.since_inspection))
        pm.Deterministic("present", shares_today(entries), dims="state")
        chosen = pt.eq(pt.floor(_share_of_decks() * SPOTS), np.arange(SPOTS))
        time = (chosen * entries[:, p.first_unavailable - 1]).sum()
        _add_margin(pm.Deterministic("time_to_unavailability", pt.maximum(time, 0)) - shared(years))
        return
    present = _when_inspected(stock, own)
    if p.since_inspection:
        present = carried(
            present, physics.transitions(stock.rates, stock.size, shared([p.since_inspection]))[0]
        )
    present = pm.Deterministic("present", present, dims="state")
    still_to_leave = _share_of_decks() < present.cumsum()[:-1]
    stays = declare(pm.Exponential("stay_spot", 1.0, dims="leaving"), scope="spot") / stock.rates
    available = shared(physics.meets_demand(p.levels, p.demand)[:-1])
    time = pm.Deterministic("time_to_unavailability", (stays * still_to_leave * available).sum())
    _add_margin(time - shared(years))
