"""The greatest moment of a T with compression bars, of the paper's materials. It is not in the paper.

Depths are shares of d, widths of the flange's b, and forces of f_c′bd.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import disconnected_grad

from kaburi.models.beam.physics import CrossSection, block, rough_peak
from kaburi.models.common.graph.variables import Tensor

_STRAINS = np.array([0.3, 0.65, 1.0, 1.5, 2.1, 2.9, 4.0])  # x − 1, over that at a rectangle's peak
_LOG_RANGE, _HALVINGS = 12.0, 10  # of the search for the neutral axis


def _state(axis: Tensor, x: Tensor, *section: Tensor) -> tuple[Tensor, Tensor]:
    """The compression less the tension, and the moment about the bars, at the top strain x."""
    tan_theta, strength, stiffness, top_share, top_depth, web, flange = section
    scale = axis / x
    (area, lever), (missing, its_lever) = (
        block(x, tan_theta),
        block(pt.maximum(x - flange / scale, 0), tan_theta),
    )
    concrete = scale * (area - (1 - web) * missing)
    about_top = scale * (scale * lever - (1 - web) * (scale * its_lever + flange * missing))
    top_bars = top_share * pt.clip(stiffness * (x - top_depth / scale), -strength, strength)
    tension = pt.minimum(stiffness * (1 / scale - x), strength)
    return concrete + top_bars - tension, concrete - about_top + top_bars * (1 - top_depth)


@cache
def _bisection(*types: Any) -> OpFromGraph:
    """The logarithm of a depth just above the neutral axis, as one node, which PyMC does not rewrite."""
    inputs, low = [kind() for kind in types], -_LOG_RANGE
    for halving in range(1, _HALVINGS + 1):
        middle = low + _LOG_RANGE / 2**halving
        low = pt.switch(_state(pt.exp(middle), *inputs)[0] < 0, middle, low)
    return OpFromGraph(inputs, [low])


@dataclass(frozen=True, eq=False)
class FlangedSection:
    """The ``rectangle`` less what is missing beside the ``web``, with bars at the top of the same steel."""

    rectangle: CrossSection
    web: Tensor
    flange: Tensor
    top_ratio: Tensor
    top_depth: Tensor

    @cached_property
    def _bent(self) -> tuple[Tensor, Tensor]:
        """At each of a few top strains, on the last axis: M/bd², and whether the bars have yielded."""
        whole = self.rectangle
        top_share = self.top_ratio / whole.steel_ratio
        sizes = (
            whole.tan_theta,
            whole.strength,
            whole.stiffness,
            top_share,
            self.top_depth,
            self.web,
            self.flange,
        )
        section = [pt.as_tensor(size).astype("float64")[..., None] for size in sizes]
        inputs = [1 + rough_peak(section[0]) * _STRAINS, *section]
        axis = pt.exp(disconnected_grad(_bisection(*(x.type for x in inputs))(*inputs)))
        (short, below), (over, above) = (
            _state(axis * x, *inputs) for x in (1, np.exp(_LOG_RANGE / 2**_HALVINGS))
        )
        moment = below + (above - below) * pt.clip(short / pt.minimum(short - over, -1e-300), 0, 1)
        yielded = section[2] * inputs[0] * (1 / axis - 1) >= section[1]
        return pt.as_tensor(whole.fc)[..., None] * moment, yielded

    def greatest_moment(self) -> Tensor:
        return self._bent[0].max(axis=-1)

    def peaks_before_yield(self) -> Tensor:
        moment, yielded = self._bent
        return (moment * yielded).max(axis=-1) < self.greatest_moment()
