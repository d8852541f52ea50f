from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from kaburi.models import Chloride
from kaburi.models.chloride.costs import annuity

PAPER = Chloride("paper").economy()


def test_the_papers_arithmetic():
    assert sum(PAPER.visible(PAPER.repair_years(0, 15)).values()) == pytest.approx(17.587, abs=5e-4)
    assert PAPER.quadratic_loss(0.0565, at_year=48) == pytest.approx(1.600, abs=5e-4)


def test_every_term_against_a_cash_flow_written_out():
    prices = {"opportunity_cost": 1.5, "waste_cost": 0.4, "replacement_cost": 6, "inflation": "1 %"}
    economy = Chloride("paper", age=20, past_repairs=[12], **prices).economy()
    repairs = economy.repair_years(12, 14)
    flow = {year: 0.127 + 8 + 1.5 + 0.4 if year in (26, 40) else 0.022 for year in range(21, 51)}
    flow[50] += 6
    assert repairs == [26, 40]
    expected = sum(cost * (1.01 / 1.04) ** (year - 20) for year, cost in flow.items())
    assert sum(economy.visible(repairs).values()) == pytest.approx(expected)


def test_an_overdue_repair_falls_now_and_none_in_the_last_year():
    assert replace(PAPER, age=30).repair_years(0, 10) == [30, 40]


@given(st.floats(-0.02, 0.1), st.integers(0, 40))
def test_both_expected_losses_match_quadrature_for_a_quadratic_curve(rate, age):
    economy, slope = replace(PAPER, rate=rate, age=age), 0.05 / 50**2
    expected = 86 * (slope * age**2 + quad(lambda x: 2 * slope * x * (1 + rate) ** (age - x), age, 50)[0])
    assert economy.quadratic_loss(0.05) == pytest.approx(expected, rel=1e-9)
    assert economy.curve_loss(slope * np.arange(1, 51) ** 2) == pytest.approx(expected, rel=1e-3)


def test_annuity():
    assert annuity(0.04, 50) == pytest.approx((1.04**50 - 1) / (0.04 * 1.04**50))
    assert annuity(0, 50) == 50
