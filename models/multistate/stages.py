"""The paper's four rates from the stage times of the chloride model."""

import pytensor.tensor as pt

from kaburi.models.chloride import physics
from kaburi.models.chloride.graph import SPLIT, ChlorideVariables
from kaburi.models.common.assessment.belief import sobol_normals
from kaburi.models.common.graph.variables import Tensor, shared

_SPOTS = 128
_LEAST = 1e-6  # keeps a rate finite, and above zero, where a stage takes no time or never ends


def equivalent_rate(stays: Tensor, horizon: Tensor) -> Tensor:
    """The rate of the exponential stay with the same mean of exp(−stay / horizon), over the last axis.

    For short stays this is eq. 3, one over the mean. The mean itself would be ruled by the few spots that
    take thousands of years.
    """
    weight = pt.clip(pt.exp(-stays / horizon).mean(axis=-1), _LEAST, 1 - _LEAST)
    return weight / (horizon * (1 - weight))


def stage_rates(
    structure: ChlorideVariables, weakening_loss: float, failure_loss: float, horizon: float
) -> Tensor:
    """To corrosion, to cracking, to ``weakening_loss`` and to ``failure_loss``, over all spots."""
    scores = dict(zip(SPLIT, sobol_normals(_SPOTS, len(SPLIT), 0).T, strict=True))
    spot = structure.spot(lambda split: split.at(shared(scores[split.name])) + shared([0.0] * _SPOTS))
    weakened, failed = (structure.section * shared(loss) for loss in (weakening_loss, failure_loss))
    amounts = pt.minimum(spot.corrosion.at_cracking, weakened), weakened, failed
    cracks, weakens, fails = (physics.time_to_corrode(spot.corrosion, amount) for amount in amounts)
    stays = pt.stack([spot.initiation, cracks, weakens - cracks, fails - weakens])
    return equivalent_rate(stays, shared(horizon))
