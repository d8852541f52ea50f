"""A beam under treatments. They act on each place as on a spot of a surface, and the strength follows."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from kaburi.inference import simulator
from kaburi.inference.sensitivity.outcomes import Array, Draws
from kaburi.models.beam.clock.graph import AT_KNOTS, ATTACKED, DEAD, KNOTS, LOSS_AT_KNOTS, terms_of
from kaburi.models.beam.clock.parameters import ClockParameters
from kaburi.models.carbonation.treatments import CarbonationSurface
from kaburi.models.chloride.graph import INGRESS_TERMS, LOCAL_INGRESS
from kaburi.models.chloride.model import Chloride
from kaburi.models.chloride.treatments import ChlorideSurface, Physics
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.results import Headline
from kaburi.models.common.assessment.risk import Action, safely_within
from kaburi.models.common.clock.lives import Clock, lives_of
from kaburi.models.common.clock.margins import DRAW, Margins
from kaburi.models.common.treatments.course import Attacked, Courses, Fate
from kaburi.models.common.treatments.search import Choice, Goal, Judge, Tried, choose

_LIVES = 1000  # that are kept of those that fail by each stage


def kept_names(p: ClockParameters, model: pm.Model) -> tuple[str, ...]:
    """All that a life's strength rests on, whatever it loses."""
    above = set(
        ancestors([model[AT_KNOTS + x] for x in p.modes], [model[LOSS_AT_KNOTS + x] for x in p.steels])
    )
    own = (*(ATTACKED + steel for steel in p.steels), *(DEAD[mode] for mode in p.modes))
    return (*own, *(rv.name for rv in model.free_RVs if rv in above))


def _courses(p: ClockParameters, terms: Draws, seed: int) -> Courses:
    """Each life counts as a draw, and its places as that draw's spots."""
    places = len(p.moment_shares)
    found: Attacked
    if isinstance(p.attack, Chloride):
        ingress = np.stack([terms[name] for name in INGRESS_TERMS], axis=-1)
        found = ChlorideSurface(Physics(p.attack), {**terms, LOCAL_INGRESS: ingress}, places)
        found.left = None
    else:
        assert p.attack is not None
        found = CarbonationSurface(p.attack, terms, places)
    return Courses(p, found, p.interest, seed)


class BeamJudge(Judge):
    """Links lie outermost and show damage first, so they set the price of a patch."""

    rough = True

    def __init__(self, p: ClockParameters, belief: Belief, lives: Margins, goal: Goal) -> None:
        terms = {
            steel: dict(zip(terms_of(p), lives.kept[ATTACKED + steel].transpose(1, 0, 2), strict=True))
            for steel in p.steels
        }
        self._steels = {steel: (_courses(p, x, belief.seed), x["loss_rate"]) for steel, x in terms.items()}
        super().__init__(self._steels[p.steels[-1]][0], goal)
        self._p, self._lives, self._draws, self.floor = p, lives, belief.count, 1e-300
        self._weights = lives.weight / lives.weight.mean()
        given = [name for name in lives.kept if name != DRAW] + [LOSS_AT_KNOTS + x for x in p.steels]
        draw = simulator(belief.model, [AT_KNOTS + mode for mode in p.modes], given=given)
        self._strength = partial(draw.sample, len(lives.weight), 0)

    def _treated(self, fate: Fate) -> Margins:
        """The strength is worked out at a few ages from the first work on, and is straight between them."""
        p, lives = self._p, self._lives
        if not fate.works:
            return lives
        knots, given = np.linspace(fate.works[0].age + 1, p.service_life, KNOTS), dict(lives.kept)
        for steel, (courses, rate) in self._steels.items():
            lost = courses.lost_by(fate if courses is self.courses else courses.of(fate.works), knots)
            loss = np.minimum(lost.reshape(*rate.shape, KNOTS) * rate[..., None], 1)
            given[LOSS_AT_KNOTS + steel] = loss.transpose(0, 2, 1)
        strength, spare, wait = self._strength(given), lives.spare.copy(), fate.works[0].age - p.age
        between = np.array([np.interp(p.years[wait:], knots, unit) for unit in np.eye(KNOTS)])
        for own, mode in zip(spare, p.modes, strict=True):
            own[:, wait:] = strength[AT_KNOTS + mode] @ between - lives.kept[DEAD[mode]][:, None]
        return replace(lives, spare=spare)

    @cached_property
    def _untreated(self) -> float:
        return max(self._lives.pf()[0], 1e-300)

    def tried(self, fate: Fate) -> Tried:
        lives, headline = self._treated(fate), self.goal.headline
        pf, cov = lives.pf()
        # As far as the works change nothing, the headline knows the Pf better than these lives do.
        pf *= (headline.pf / self._untreated) ** min(pf / self._untreated, 1)
        pf = min(pf, 1.0) or min(headline.pf, 3 * self._weights.max() / len(self._weights))
        failed = np.bincount(lives.kept[DRAW], lives.weight * lives.left.fails.sum(axis=1), self._draws)
        failed, prices = failed[: self._draws] + 1e-300, np.average(fate.prices, 1, self._weights)
        safe = bool(safely_within(headline.allowed, pf, pf * cov))
        return Tried(
            pf * (failed / failed.mean()), np.full(self._draws, prices.sum()), prices, pf, pf * cov, safe
        )

    def curves(self, fate: Fate) -> list[Array]:
        states = [self.courses.by_year(x, self._weights) for x in (fate.corroding, fate.damaged)]
        return [*states, np.append(np.zeros(self._p.age), self._treated(fate).by_window())]


def treated(
    p: ClockParameters,
    clock: Clock,
    belief: Belief,
    judged: Array,
    headline: Headline | None = None,
    lives: Margins | None = None,
) -> Choice:
    """Without the forecast's ``headline`` and ``lives``, the rougher ones of each draw must do."""
    by_draw = Margins.of(clock, next(lives_of(clock, belief, draw_by_draw=True)))
    if headline is None:
        pf, cov = by_draw.pf()
        headline = Headline(clock.measure, max(pf, 1e-300), cov, False, p.window_beta)
    nothing = Action.nothing(clock.leave, "leave it as it is.")
    goal = Goal.without_loss(p, nothing, headline, judged, p.interest)
    fine = BeamJudge(p, belief, by_draw, goal)
    return choose(BeamJudge(p, belief, lives.thinned(p.stages, _LIVES), goal) if lives else fine, fine)
