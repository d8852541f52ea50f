"""The age at which a law of the user's own reaches a level, where it has no inverse in closed form."""

import math
from collections.abc import Callable

import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from kaburi.models.common.graph.densities import Tensor

_EARLIEST, _LATEST, _HALVINGS = 1e-3, 1e4, 11


def first_age(excess: Callable[[Tensor], Tensor], never: float) -> Tensor:
    """Where ``excess``, which must rise with the age, reaches zero.

    Bisection in ln t brackets the age within 1%. A straight line through the bracket then gives it to five
    figures, and gives it a gradient.
    """
    low, width = pt.as_tensor(math.log(_EARLIEST), dtype="float64"), math.log(_LATEST / _EARLIEST)
    for _ in range(_HALVINGS):
        width /= 2
        low = disconnected_grad(pt.switch(excess(pt.exp(low + width)) < 0, low + width, low))
    before, after = excess(pt.exp(low)), excess(pt.exp(low + width))
    age = pt.exp(low + width * pt.clip(-before / pt.maximum(after - before, 1e-100), 0, 1))
    return pt.switch(after < 0, never, pt.switch(before >= 0, 0.0, age))
