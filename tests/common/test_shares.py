"""The interval of a share of the surface, from a count of simulated spots in each draw."""

import numpy as np
import pytest

from kaburi.models.common.assessment.curves import shares_summary

DRAWS, SPOTS = 4000, 256


def summarised(true):
    counts = np.random.default_rng(1).binomial(SPOTS, true, DRAWS)
    found = shares_summary({"x": counts / SPOTS}, SPOTS)
    return found["x_lower"], found["x"], found["x_upper"]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize(("median", "log_sd"), [(1e-9, 1), (1e-6, 3), (1e-4, 1), (1e-3, 1)])
def test_a_share_too_rare_to_count_is_bounded(median, log_sd, mirrored):
    true = np.random.default_rng(2).lognormal(np.log(median), log_sd, DRAWS).clip(max=1)
    true = 1 - true if mirrored else true
    lower, mean, upper = summarised(true)
    assert 0 <= lower <= mean <= upper <= 1 and 1 / SPOTS < upper - lower < 0.03
    assert lower <= np.quantile(true, 0.05) and np.quantile(true, 0.95) <= upper


def test_a_share_that_is_the_same_in_every_draw_keeps_its_error():
    lower, mean, upper = summarised(0.3)
    assert lower < min(mean, 0.3) and max(mean, 0.3) < upper < lower + 0.04


def test_the_noise_of_counting_is_taken_out_where_many_spots_are_counted():
    true = np.random.default_rng(2).normal(0.4, 0.03, DRAWS)
    lower, _, upper = summarised(true)
    assert (lower, upper) == pytest.approx(np.quantile(true, (0.05, 0.95)), abs=0.005)
