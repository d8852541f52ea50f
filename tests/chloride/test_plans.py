"""Many plans of repair at once, against the steel lost year by year."""

from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from kaburi.models import Chloride
from kaburi.models.chloride.fates import _years_of_failure

LIFE = 60
PLANS = st.lists(st.lists(st.integers(1, LIFE - 1), max_size=4, unique=True), min_size=1, max_size=19)


def years_survived(plan, first, later, slow, fast, at_cracking, limit):
    ages, lost = np.arange(1, LIFE + 1)[:, None], 0
    for start, end in pairwise([0, *plan, np.inf]):
        spell = np.maximum(np.minimum(ages, end) - start - (later if start else first), 0)
        uncracked = np.minimum(spell, at_cracking / slow)
        lost = lost + slow * uncracked + fast * (spell - uncracked)
    return (lost < limit).sum(axis=0)


@settings(max_examples=12)
@given(PLANS, st.integers(0, 70), st.integers(0, 99))
def test_each_plan_meets_each_spot_whatever_their_numbers(plans, spots, seed):
    plans = [tuple(sorted(plan)) for plan in plans]
    medians = np.array([10, 6, 2, 12, 8, 150])[:, None]
    fate = list(medians * np.random.default_rng(seed).lognormal(0, 0.6, (6, spots)))
    expected = [years_survived(plan, *fate) for plan in plans]
    np.testing.assert_array_equal(_years_of_failure(fate, plans, LIFE), expected)


def test_a_new_structure_has_certainly_not_cracked():
    today = Chloride(age=0).assess().findings.today
    assert today["cracked_upper"] == today["failed_upper"] == 0
