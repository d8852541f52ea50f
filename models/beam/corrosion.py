"""What corrosion does to a beam beyond taking area from its bars. None of it is in the paper."""

import pytensor.tensor as pt

from kaburi.models.beam.parameters import BeamParameters
from kaburi.models.common.graph.variables import Tensor, shared

LAST_OF_THE_BARS = 1e-3  # without steel the section has no equilibrium
_FARTHEST_SCORE = -8.0  # nothing is left long before; keeps the arithmetic finite


def force_left(loss: Tensor, pitting: Tensor) -> Tensor:
    """The share of a bar's yield force that its deepest pit leaves, at a mean mass ``loss``."""
    return pt.maximum(pt.exp(pitting * pt.log(pt.maximum(1 - loss, LAST_OF_THE_BARS))), LAST_OF_THE_BARS)


def corroded_strength(p: BeamParameters, calculated: Tensor, loss: Tensor, score: Tensor) -> Tensor:
    """The share of its sound strength that a beam keeps, of which the section gives the ``calculated``.

    The error's logarithm has Tukey's h as a lower tail. Corrosion never adds strength.
    """
    stretch = pt.exp(shared(p.corrosion_tail / 2) * pt.clip(score, _FARTHEST_SCORE, 0) ** 2)
    spread = shared(p.corrosion_scatter) * (1 - pt.exp(-loss / shared(p.corrosion_onset)))
    return pt.minimum(calculated * pt.exp(spread * (score * stretch - shared(p.corrosion_shift))), 1)


def elongation_left(loss: Tensor, embrittlement: Tensor) -> Tensor:
    """Strain gathers in the pits, so a bar snaps at a lesser mean strain."""
    return pt.exp(-embrittlement * loss)
