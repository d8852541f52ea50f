import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from kaburi.inference.sensitivity.outcomes import Outcomes


@given(st.integers(0, 1000), st.floats(0.01, 0.6))
def test_the_choice_meets_the_target_and_a_price_on_failure_leads_there_too(seed, allowed):
    rng = np.random.default_rng(seed)
    risks, costs = rng.random((50, 6)) * rng.random(6), rng.random((50, 6)) + rng.random(6)
    outcomes = Outcomes(risks[:, 0], costs, risks=risks, allowed=allowed)
    safe, best = risks.mean(axis=0) <= allowed, outcomes.choose()
    assert (best is None) == (not safe.any())
    if best is not None:
        assert safe[best] and costs.mean(axis=0)[best] == costs.mean(axis=0)[safe].min()
        priced = outcomes.with_target_priced().costs.mean(axis=0)
        assert priced[safe].min() <= priced.min() + 1e-9
