"""The exact chances of a cable's states, with its pits and wires integrated out.

A state is a level and a number of broken wires. Its chance is smooth in all that data can learn, so NUTS
can sample it, and it stays exact where simulating wires would never see the state.
"""

import numpy as np
import pytensor.tensor as pt
from scipy.special import comb

from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.graph.variables import Tensor, normal_cdf, shared

NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
CELLS = 96  # of the scale of steel left
RESOLUTION = 1e-10  # rounding in the cascade's equations hides chances below this


def level_chances(pit_depth: Tensor, limits: Tensor, scatter: Tensor) -> Tensor:
    """Table 2 for a depth that is lognormal about ``pit_depth``: (…, level)."""
    reached = normal_cdf((pt.log(pit_depth)[..., None] - pt.log(limits)) / scatter)
    ends = pt.ones_like(reached[..., :1]), pt.zeros_like(reached[..., :1])
    return pt.concatenate([ends[0], reached], axis=-1) - pt.concatenate([reached, ends[1]], axis=-1)


def break_chances(leading_holds: Tensor, other_holds: Tensor, wires: int) -> Tensor:
    """The chance that a cascade ends with 0, 1, 2… wires broken: (level, count).

    The arguments give, by (level, k), the chance that one wire bears the stress left by k breaks. Let Q(A)
    be the chance that the wires of a set A bring each other down unaided. The cascade within any set B ends
    at just one subset, so Σ Q(A)·P(the rest of B hold after |A| breaks) = 1 over the subsets A of B.
    These equations are triangular in Q, and for the whole cable their terms are the answer.
    """

    others = wires // 2
    # A set of broken wires has so many leading ones and so many others.
    of_leading, of_others = np.divmod(np.arange((wires - others + 1) * (others + 1)), others + 1)
    in_all = of_leading + of_others

    def rest_holds(holds: Tensor, broken: Array) -> Tensor:
        sizes = np.arange(broken.max() + 1)[:, None]
        logs = pt.log(holds + 1e-30)[:, np.minimum(in_all, wires - 1)]
        return comb(sizes, broken) * pt.exp(np.maximum(sizes - broken, 0.0) * logs[:, None, :])

    terms = rest_holds(leading_holds, of_leading)[:, :, None] * rest_holds(other_holds, of_others)[:, None]
    terms = terms.reshape((4, len(in_all), len(in_all)))
    unaided = pt.linalg.solve_triangular(terms, np.ones((4, len(in_all))), lower=True, b_ndim=1)
    by_count = (terms[:, -1] * unaided)[:, None] * np.equal.outer(np.arange(wires + 1), in_all)
    return pt.maximum(by_count.sum(axis=-1), 0)


def steel_chances(states: Tensor, steel: Array) -> Tensor:
    """The chance that the girder has 0, 1, 2… cells of steel left.

    ``states`` holds the chances and ``steel`` the cells of each (cable, state). Cables are independent given
    the structure, so this is a convolution.
    """
    width = int(steel.max()) + 2
    length = CELLS + len(steel) + 1
    # A state between two cells is shared between them, which keeps the mean.
    shares = np.maximum(1 - np.abs(steel[..., None] - np.arange(width)), 0)
    cables = (states[..., None] * shared(shares)).sum(axis=1)
    source = np.arange(length)[:, None] - np.arange(width)
    index, inside = shared(np.maximum(source, 0).ravel(), "int64"), shared(source >= 0)
    total = shared(np.arange(length) == 0)
    for cable in range(len(steel)):
        total = (total[index].reshape(inside.shape) * inside * cables[cable]).sum(axis=-1)
    return total
