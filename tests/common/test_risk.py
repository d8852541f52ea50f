import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaburi.models.common.assessment.risk import Action, Risk


def table(risks, costs, allowed, **more):
    actions = [Action.work(str(number), "do it") for number in range(risks.shape[1])]
    return Risk.of(actions, pf=risks[:, 0], risks=risks, costs=costs, allowed=allowed, **more)


@given(st.integers(0, 1000), st.floats(0.01, 0.6))
def test_the_choice_meets_the_target_and_a_price_on_failure_leads_there_too(seed, allowed):
    rng = np.random.default_rng(seed)
    risks, costs = rng.random((32, 6)) * rng.random(6), rng.random((32, 6)) + rng.random(6)
    risk = table(risks, costs, allowed)
    safe = risks.mean(axis=0) + 2 * risks.std(axis=0, ddof=1) / np.sqrt(32) <= allowed
    best = risk.choose()
    assert (best is None) == (not safe.any())
    if best is not None:
        assert safe[best] and costs.mean(axis=0)[best] == costs.mean(axis=0)[safe].min()
        priced = risk.with_target_priced().costs.mean(axis=0)
        assert priced[safe].min() <= priced[risks.mean(axis=0) > allowed].min(initial=np.inf) + 1e-9


def test_no_failure_in_the_draws_is_a_bound_until_a_finer_estimate_replaces_it():
    risk = table(np.zeros((100, 2)), np.tile([0.0, 1.0], (100, 1)), 1e-3, floor=1e-2)
    assert risk.choose() is None and risk.advice("None suffices.").name is None
    refined = risk.refined([9e-4, 1e-5], [0.1, 0.1])
    assert refined.choose() == 1 and refined.mean()[0] == pytest.approx([9e-4, 1e-5])
