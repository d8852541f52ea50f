"""The moment in one girder from a plane grillage of the whole deck (section 4.1). Units are kN and m.

It depends on the drawings alone, so it is solved once and enters the graph as two numbers.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from kaburi.inference.sensitivity.outcomes import Array

CONCRETE_WEIGHT, PAVEMENT_WEIGHT = 24.5, 22.5  # kN/m³
# The B live load: p1 over a length, with p2 over the span; in full on the main width, and half beside it.
P1, P1_LENGTH, P2, MAIN_WIDTH = 10.0, 10.0, 3.5, 5.5
_SHEAR_MODULUS = 1 / 2.3  # over Young's modulus, which cancels
_ELEMENTS, _STRIPS, _SLICES = 24, 240, 892


@dataclass(frozen=True)
class Deck:
    """A square, simply supported deck of like T girders, with cross beams at its ends and evenly between."""

    span: float
    girders: int
    depth: float
    flange_width: float
    flange_thickness: float
    web_width: float
    joint_width: float
    pavement: float
    kerb_width: float
    kerb_weight: float  # kN/m on each side, railing included
    cross_beams: int
    cross_beam_width: float
    torsion: float  # the share of the uncracked torsional stiffness that counts

    @property
    def spacing(self) -> float:
        return self.flange_width + self.joint_width

    @property
    def width(self) -> float:
        return self.girders * self.spacing - self.joint_width

    @property
    def offsets(self) -> Array:
        return (np.arange(self.girders) - (self.girders - 1) / 2) * self.spacing

    @property
    def cross_beam_places(self) -> Array:
        return np.linspace(0, self.span, self.cross_beams + 2)

    def girder_stiffness(self) -> tuple[float, float]:
        """The second moment of area and the torsion constant of the gross section."""
        widths = np.array([self.spacing, self.web_width])
        heights = np.array([self.flange_thickness, self.depth - self.flange_thickness])
        areas, centres = widths * heights, heights.cumsum() - heights / 2
        inertia = areas @ (heights**2 / 12 + (centres - areas @ centres / areas.sum()) ** 2)
        # A slab's torsion is shared between its two directions.
        return float(inertia), widths[0] * heights[0] ** 3 / 6 + heights[1] * widths[1] ** 3 / 3


def _beam(length: float, inertia: float, twist: float) -> Array:
    """Stiffness for the deflection and slope of each end, and then the twist of each end."""
    a, b, c = 12 / length**3, 6 / length**2, 2 / length
    matrix = np.zeros((6, 6))
    matrix[:4, :4] = inertia * np.array(
        [[a, b, -a, b], [b, 2 * c, -b, c], [-a, -b, a, -b], [b, c, -b, 2 * c]]
    )
    matrix[4:, 4:] = _SHEAR_MODULUS * twist / length * np.array([[1, -1], [-1, 1]])
    return matrix


def influence(deck: Deck, girder: int, position: float) -> tuple[Array, Array]:
    """Stations along the span, and the moment in ``girder`` (from 0) at ``position`` (a share of the span)
    under a unit load at each (station, girder)."""
    fixed = np.unique(np.round([*deck.cross_beam_places, position * deck.span], 2))
    fixed[-1] = deck.span
    pieces = (
        np.linspace(a, b, int(np.ceil((b - a) / deck.span * _ELEMENTS)) + 1) for a, b in pairwise(fixed)
    )
    stations = np.concatenate([[0.0], *(piece[1:] for piece in pieces)])
    dof = np.arange(len(stations) * deck.girders * 3).reshape(len(stations), deck.girders, 3)
    inertia, twist = deck.girder_stiffness()

    def along(i: int, j: int) -> tuple[list[int], Array]:
        ends = [*dof[i, j, :2], *dof[i + 1, j, :2], dof[i, j, 2], dof[i + 1, j, 2]]
        return ends, _beam(stations[i + 1] - stations[i], inertia, deck.torsion * twist)

    members = [along(i, j) for i, j in product(range(len(stations) - 1), range(deck.girders))]
    strips = np.gradient(stations) * np.r_[0.5, np.ones(len(stations) - 2), 0.5]
    for i, strip in enumerate(strips):
        beam = deck.cross_beam_width * np.isclose(stations[i], deck.cross_beam_places, atol=0.006).any()
        slab = strip * deck.flange_thickness**3
        twisting = slab / 6 + deck.depth * min(beam, deck.depth) ** 3 / 3
        matrix = _beam(deck.spacing, (slab + beam * deck.depth**3) / 12, deck.torsion * twisting)
        for j in range(deck.girders - 1):
            members.append(([*dof[i, j, ::2], *dof[i, j + 1, ::2], dof[i, j, 1], dof[i, j + 1, 1]], matrix))
    ends, matrices = (np.array(part) for part in zip(*members, strict=True))
    stiffness = sparse.csc_array((matrices.ravel(), (np.repeat(ends, 6), np.tile(ends, 6).ravel())))

    # By reciprocity one solution gives the whole surface. Cross members make the moment jump at a node,
    # so it is the mean of the two sides.
    at, probe = int(np.abs(stations - position * deck.span).argmin()), np.zeros(dof.size)
    for i, row, sign in ((at - 1, 3, -0.5), (at, 1, 0.5)):
        places, matrix = along(i, girder)
        probe[places] += sign * matrix[row]
    held = [*dof[0, :, 0], *dof[-1, :, 0], *(dof[:, 0, 2] if deck.girders == 1 else ())]
    free, surface = np.setdiff1d(dof, held), np.zeros(dof.size)
    surface[free] = spsolve(stiffness[free][:, free], probe[free])
    return stations, surface[dof[..., 0]]


def _across(deck: Deck, surface: Array, places: Array) -> Array:
    """By the lever rule between girders, carried on over the edges."""
    if deck.girders == 1:
        return surface[:, [0] * len(places)]
    reach = (places - deck.offsets[0]) / deck.spacing
    left = np.clip(np.floor(reach), 0, deck.girders - 2).astype(int)
    return surface[:, left] + (reach - left) * (surface[:, left + 1] - surface[:, left])


def _best_run(values: Array, length: float) -> Array:
    """Sums over each run of ``length`` entries along the first axis; the length need not be whole."""
    totals = np.concatenate([np.zeros_like(values[:1]), values.cumsum(axis=0)])
    if length >= len(values):
        return totals[-1:]
    whole = int(length)
    return totals[whole:-1] - totals[: -whole - 1] + (length - whole) * values[whole:]


def impact(span: float) -> float:
    return 10 / (25 + span)


@lru_cache(maxsize=32)
def moments(deck: Deck, girder: int, position: float) -> tuple[float, float]:
    """The dead load's moment, and that of the B live load with impact, placed at its worst."""
    stations, coarse = influence(deck, girder, position)
    dx, road = deck.span / _SLICES, deck.width - 2 * deck.kerb_width
    dy = road / _STRIPS

    def at(places: Array) -> Array:
        return np.column_stack([np.interp(places, stations, line) for line in coarse.T])

    surface = at((np.arange(_SLICES) + 0.5) * dx)
    on_road = _across(deck, surface, (np.arange(_STRIPS) + 0.5) * dy - road / 2) * dx * dy
    kerbs = _across(deck, surface, np.array([-1, 1]) * (road + deck.kerb_width) / 2)

    below_flange = deck.depth - deck.flange_thickness
    area = deck.width / deck.girders * deck.flange_thickness + deck.web_width * below_flange
    cross_beam = deck.cross_beam_width * below_flange * (deck.spacing - deck.web_width)
    own = area * surface.sum() * dx + cross_beam * (1 - 1 / deck.girders) * at(deck.cross_beam_places).sum()
    dead = CONCRETE_WEIGHT * own + PAVEMENT_WEIGHT * deck.pavement * on_road.sum()
    dead += deck.kerb_weight * kerbs.sum() * dx

    adverse = np.maximum(on_road, 0)  # traffic keeps off where it would relieve the girder
    by_strip = P1 * _best_run(adverse, P1_LENGTH / dx) + P2 * adverse.sum(axis=0)
    live = (by_strip.sum(axis=1) + _best_run(by_strip.T, MAIN_WIDTH / dy).max(axis=0)).max() / 2
    return float(dead), float(live * (1 + impact(deck.span)))
