"""Each draw's own risk and cost under each plan, for the tools of sensitivity and information."""

from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.phrases import when
from kaburi.models.common.assessment.risk import Action, Risk
from kaburi.models.common.clock import plans
from kaburi.models.common.clock.courses import running_sum
from kaburi.models.common.clock.curve import Curve
from kaburi.models.common.clock.lives import Clock, Lives, is_bounded, lives_of

_SHARED_OVER = 0.4  # of the years up to the worst


def _failed_by(lives: Lives, ends: NDArray, discount: Array) -> Array:
    """(life, plan): the discounted chance of failing within each plan's own number of years."""
    wait, left = np.arange(len(discount)), running_sum(lives.left.fails * discount)
    found = [left[:, ends[:1]]]
    for course, end in zip(lives.courses, ends[1:].reshape(-1, len(wait)), strict=True):
        after = course.failed_after(lives.left, np.maximum(end, wait), discount)
        found.append(left[:, np.minimum(end, wait)] + after)
    return np.hstack(found)


def outcomes_in_time(clock: Clock, belief: Belief, batches: int = 1) -> Risk:
    """A draw's risks carry the weight of its having stood until today, so that their mean is the belief's.

    A draw has too few lives to fail in any one year. So a plan's worst Pf is shared among the draws as their
    failures are over a longer run of years.
    """
    p, count, curve = clock.p, len(clock.p.years), Curve(clock)
    for lives in (every := list(islice(lives_of(clock, belief, draw_by_draw=True), batches))):
        curve.add(lives)
    by_run = plans.window_risks(p, curve.by_plan()[0])
    start, end = (each[by_run.argmax(axis=1)] for each in p.windows)
    start = np.minimum(start, np.ceil((1 - _SHARED_OVER) * end).astype(int))

    def failed_by(ends: Array, discount: Array) -> Array:
        found = np.asarray(sum(lives.by_draw(_failed_by(lives, ends, discount)) for lives in every))
        return found[: belief.count] * len(found) / sum(lives.weight.sum() for lives in every)

    shares = np.maximum(failed_by(end, np.ones(count)) - failed_by(start, np.ones(count)), 0) + 1e-300
    risks = by_run.max(axis=1) * (shares / shares.mean(axis=0))
    actions = (
        Action(
            f"{x.name} at age {p.age + wait}" if wait else x.name,
            f"{x.words} {when(p.age + wait, p.age)}.",
            wait,
        )
        for x in clock.actions
        for wait in range(count)
    )
    return Risk.of(
        [Action.nothing(clock.leave, "leave it as it is."), *actions],
        pf=risks[:, 0],
        risks=risks,
        costs=plans.prices(clock) + clock.failure_cost * failed_by(np.full(len(end), count), p.discounts),
        cost_unit=clock.cost_unit,
        discount_rate=p.interest,
        floor=1 / belief.count if is_bounded(clock.loadings) else 1e-300,
        allowed=float(ndtr(-p.window_beta)),
    )
