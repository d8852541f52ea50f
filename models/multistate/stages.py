"""The paper's four rates from the stage times of the chloride model."""

import numpy as np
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


class Stages:
    """Sound, corroding, cracked, past ``weakening_loss`` and past ``failure_loss``, over a deck's spots."""

    def __init__(self, structure: ChlorideVariables, weakening_loss: float, failure_loss: float) -> None:
        scores = dict(zip(SPLIT, sobol_normals(_SPOTS, len(SPLIT), 0).T, strict=True))
        self._structure, self._spot = structure, structure.spot(lambda name: shared(scores[name]))
        self._losses = [structure.section * shared(loss) for loss in (weakening_loss, failure_loss)]

    def rates(self, horizon: float) -> Tensor:
        spot, (weakened, failed) = self._spot, self._losses
        amounts = pt.minimum(spot.corrosion.at_cracking, weakened), weakened, failed
        cracks, weakens, fails = (physics.time_to_corrode(spot.corrosion, amount) for amount in amounts)
        starts = spot.initiation.after(len(self._structure.parameters.past_repairs))
        stays = (starts, cracks, weakens - cracks, fails - weakens)
        return equivalent_rate(pt.stack([stay + np.zeros(_SPOTS) for stay in stays]), shared(horizon))

    def today(self) -> Tensor:
        """The share of the spots in each stage at the structure's age."""
        structure, corrosion = self._structure, self._spot.corrosion
        renewals, age = structure.all_renewals([], physics.NEVER), shared(structure.parameters.age)
        lost, corroding = physics.sample_path(corrosion, self._spot.initiation, renewals, physics.NEVER, age)
        cracked = physics.corroded(corrosion, corroding) > corrosion.at_cracking
        weakened, failed = (lost >= loss for loss in self._losses)
        reached = [corroding > 0, cracked, weakened, failed]
        stage = pt.stack([number * each + np.zeros(_SPOTS) for number, each in enumerate(reached, 1)]).max(
            axis=0
        )
        return pt.eq(stage[:, None], np.arange(len(reached) + 1)).mean(axis=0)
