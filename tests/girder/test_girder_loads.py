"""The grillage against statics, and against Courbon's distribution."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaburi.models import Girder
from kaburi.models.girder import grillage

DECK = Girder("paper").deck()


def beam_line(stations, span, position):
    return np.minimum(stations * (1 - position), (span - stations) * position)


@given(st.integers(1, 7), st.integers(0, 4), st.floats(0.05, 0.95), st.floats(0, 1), st.floats(8, 40))
def test_the_girders_together_carry_the_moment_of_a_beam(girders, cross_beams, position, torsion, span):
    deck = replace(DECK, girders=girders, cross_beams=cross_beams, torsion=torsion, span=span)
    lines = [grillage.influence(deck, girder, position) for girder in range(girders)]
    expected = beam_line(lines[0][0], span, position)[:, None]
    assert np.abs(sum(surface for _, surface in lines) - expected).max() < 0.006  # places are to the cm


def test_rigid_cross_beams_without_torsion_share_a_load_as_courbon_says():
    deck = replace(DECK, torsion=0.0, cross_beam_width=1e4, span=20.0)
    offsets = deck.offsets
    for girder in (3, 5):
        stations, surface = grillage.influence(deck, girder, 0.25)
        shares = 1 / 6 + offsets[girder] * offsets / (offsets**2).sum()
        assert surface[stations == 10][0] == pytest.approx(2.5 * shares, abs=1e-4)


def test_torsion_evens_out_the_live_load():
    assert grillage.moments(DECK, 5, 0.25)[1] < 0.9 * grillage.moments(replace(DECK, torsion=0.0), 5, 0.25)[1]


@pytest.mark.parametrize("width", [4.0, 8.0])
def test_the_loads_on_a_single_beam_against_hand_formulas(width):
    deck = replace(DECK, girders=1, flange_width=width, kerb_width=0.0)
    uniform = 22.3**2 * 3 / 32
    weight = 24.5 * (width * 0.16 + 0.22 * 0.84) + 22.5 * 0.08 * width + 2 * 4
    patch = 10 * 22.3 * 3 / 16 * (1 - 10 / (2 * 22.3))
    live = (10 * patch + 3.5 * uniform) * (min(width, 5.5) + max(width - 5.5, 0) / 2) * (1 + 10 / 47.3)
    assert grillage.moments(deck, 0, 0.25) == pytest.approx((weight * uniform, live), rel=1e-3)


def test_a_study_may_give_the_moments():
    assert Girder(dead_moment="0.5 MN*m", live_moment="400 kNm").nominal_moments() == (500, 400)
    assert Girder(dead_moment="0 kN*m").nominal_moments() == (0, Girder().nominal_moments()[1])
