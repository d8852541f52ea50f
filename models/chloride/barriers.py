"""Chloride behind a coating or an overlay, by Fick's law in a half space. What is in goes on moving.

Time is the spread τ = D·t, in mm². Results are shares of the surface's excess over the background.
"""

import math

import numpy as np
import pytensor.tensor as pt

from kaburi.models.common.graph.variables import Tensor

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_TINY = 1e-9


def entered(depth: Tensor, spread: Tensor) -> Tensor:
    """Of chloride that has come in through an open surface."""
    return pt.erfc(depth / 2 / pt.sqrt(pt.maximum(spread, _TINY)))


def sealed_in(depth: Tensor, spread: Tensor, sealed: Tensor, opened: Tensor) -> Tensor:
    """Of the chloride that came in before the surface was ``sealed``, until it is ``opened`` and after.

    The inflow at each earlier spread s = τ·sin²θ spreads as half a bell curve. Once the surface is open again
    it draws that chloride out, which the error function counts.
    """
    last = pt.arcsin(pt.sqrt(pt.clip(sealed / pt.maximum(spread, _TINY), 0, 1)))
    total = 0.0
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        then = spread * pt.sin(last * (node + 1) / 2) ** 2
        since = pt.maximum(spread - then, _TINY)
        kept = pt.erf(
            depth * pt.sqrt(pt.maximum(opened - then, 0) / 4 / since / pt.maximum(spread - opened, _TINY))
        )
        total += weight * pt.exp(-(depth**2) / 4 / since) * kept
    return total * last / math.pi


def overlaid(depth: Tensor, spread: Tensor, laid: Tensor, thickness: Tensor) -> Tensor:
    """Of the chloride that came in before an overlay was ``laid``. It moves on inwards, and back into the
    overlay, whose own surface is a mirror that takes it away."""

    def halves(at: Tensor) -> tuple[Tensor, Tensor]:
        return sealed_in(at, spread, laid, 1e12), entered(at, spread) - entered(at, spread - laid)

    (even, odd), (even_image, odd_image) = halves(depth), halves(depth + 2 * thickness)
    return (even + odd - even_image + odd_image) / 2
