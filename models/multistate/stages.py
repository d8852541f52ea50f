"""The chloride model's stage times, and the paper's four rates from them."""

import numpy as np
import pytensor.tensor as pt

from kaburi.models.chloride import physics
from kaburi.models.chloride.graph import SPLIT, ChlorideVariables
from kaburi.models.common.assessment.belief import sobol_normals
from kaburi.models.common.graph.variables import Tensor, shared

SPOTS, _STAGES = 128, 5
_LEAST = 1e-6  # keeps a rate finite, and above zero, where a stage takes no time or never ends


def equivalent_rate(stays: Tensor, horizon: Tensor) -> Tensor:
    """The rate of the exponential stay with the same mean of exp(−stay / horizon), over the last axis.

    For short stays this is eq. 3, one over the mean. The mean itself would be ruled by the few spots that
    take thousands of years.
    """
    weight = pt.clip(pt.exp(-stays / horizon).mean(axis=-1), _LEAST, 1 - _LEAST)
    return weight / (horizon * (1 - weight))


class Stages:
    """Sound, corroding, cracked, past ``weakening_loss`` and past ``failure_loss``, over a deck's spots."""

    def __init__(self, structure: ChlorideVariables, weakening_loss: float, failure_loss: float) -> None:
        scores = dict(zip(SPLIT, sobol_normals(SPOTS, len(SPLIT), 0).T, strict=True))
        self._structure, self._spot = structure, structure.spot(lambda name: shared(scores[name]))
        self._losses = [structure.section * shared(loss) for loss in (weakening_loss, failure_loss)]

    def rates(self, horizon: float) -> Tensor:
        spot, (weakened, failed) = self._spot, self._losses
        amounts = pt.minimum(spot.corrosion.at_cracking, weakened), weakened, failed
        cracks, weakens, fails = (physics.time_to_corrode(spot.corrosion, amount) for amount in amounts)
        starts = spot.initiation.after(len(self._structure.parameters.past_repairs))
        stays = (starts, cracks, weakens - cracks, fails - weakens)
        return equivalent_rate(pt.stack([stay + np.zeros(SPOTS) for stay in stays]), shared(horizon))

    def entries(self) -> Tensor:
        """(spot, stage from the second): the years from the structure's age until it is reached."""
        structure, spot = self._structure, self._spot
        p, corrosion, renewed = structure.parameters, spot.corrosion, structure.renewals[-1]
        start = renewed + spot.initiation.after(len(p.past_repairs)) - shared(p.age)
        lost = physics.corroded_by(corrosion, spot.initiation, structure.renewals, renewed)
        weakens, fails = (
            pt.switch(lost < loss, start + physics.time_to_corrode(corrosion, loss - lost), 0.0)
            for loss in self._losses
        )
        cracks = pt.minimum(start + physics.time_to_corrode(corrosion, corrosion.at_cracking), weakens)
        times = (pt.minimum(start, cracks), cracks, weakens, fails)
        return pt.stack([time + np.zeros(SPOTS) for time in times], axis=-1)


def shares_today(entries: Tensor) -> Tensor:
    stage = (entries <= 0).sum(axis=-1)
    return pt.eq(stage[:, None], np.arange(_STAGES)).mean(axis=0)
