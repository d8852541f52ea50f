"""The carbonation model's variables and limit state."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from kaburi.models.carbonation import physics
from kaburi.models.carbonation.fib import Fib
from kaburi.models.carbonation.fuzzy import fuzzy_variable
from kaburi.models.carbonation.parameters import CarbonationParameters
from kaburi.models.common.graph.roots import first_age
from kaburi.models.common.graph.variables import Split, Tensor, shared, variable
from kaburi.models.common.parameters.priors import Prior

LIVES = tuple(range(30, 101, 10))
_TINY, _NEVER = 1e-6, 1e6


def design_lives(p: CarbonationParameters) -> list[int]:
    return sorted({*LIVES, p.service_life})


class CarbonationVariables:
    """All that holds for the whole structure. It is the same with or without data."""

    def __init__(self, p: CarbonationParameters, design_cover: Prior) -> None:
        self.parameters = p
        self.correction = fuzzy_variable("correction", p.correction, p.fuzziness)
        family = "lognormal" if p.depth_cov else "fixed"
        self.delta = Split(
            "delta", Prior(family, 1.0, p.depth_cov, share=p.depth_share), p.excess_scatter, far_levels=True
        )
        self.exponent = variable("time_exponent", p.time_exponent)
        self.reference_age = shared(p.reference_age)
        self.water_cement = variable("water_cement", p.water_cement)
        self._air = variable("co2", p.co2), variable("temperature", p.temperature)
        self._factors = (
            variable("environment", p.environment),
            variable("finish", p.finish),
            variable("cement_factor", p.cement_factor),
        )
        self._fib = Fib(p, *self._air) if p.formula == "fib" else None
        if self._fib:
            self.exponent = pt.maximum(self.exponent - self._fib.weather, 0.01)
        self.mean_cover = variable("design_cover", design_cover) / shared(p.nominal_factor)
        self.cover_ratio = Split(
            "cover_ratio", Prior("normal", 1.0, p.cover_cov, share=p.cover_share), p.excess_scatter
        )
        built = self.mean_cover * self.cover_ratio.typical
        # Nothing, unless built_cover has been intervened in.
        self.cover_shift = pm.Deterministic("built_cover", built * 1.0) - built
        self.formula_depth = p.own_law(self._usual_depth)

    def _usual_depth(self, water_cement: Tensor, age: Tensor) -> Tensor:
        """X_c without δ."""
        growth = physics.growth(age, self.reference_age, self.exponent)
        if self._fib:
            return self._fib.depth(water_cement, self.reference_age) * growth
        if self.parameters.formula == "uomoto":
            at_reference = physics.uomoto(water_cement, *self._air, self.reference_age)
        else:
            at_reference = physics.kishitani(water_cement, *self._factors, self.reference_age)
        return pt.maximum(at_reference, _TINY) * growth

    def cover(self, ratio: Tensor) -> Tensor:
        return self.mean_cover * ratio + self.cover_shift

    def arrival_age(self, reach: Tensor, delta: Tensor) -> Tensor:
        """When the front gets to ``reach`` at a spot that has this δ."""

        def front(age: Tensor) -> Tensor:
            return self.corrected(delta * self.formula_depth(self.water_cement, age))

        if self.formula_depth != self._usual_depth:
            return first_age(lambda age: front(age) - reach, _NEVER)
        return physics.arrival_age(reach, front(self.reference_age), self.reference_age, self.exponent)

    def corrected(self, depth: Tensor) -> Tensor:
        return pt.maximum(self.correction, _TINY) * depth


def add_limit_states(structure: CarbonationVariables) -> None:
    """Eq. 3 at one fresh spot, in mm."""
    p = structure.parameters
    coords = {"year": np.arange(1, p.service_life + 1), "life": np.array(design_lives(p))}
    pm.modelcontext(None).add_coords(coords)
    years, lives = (shared(values) for values in coords.values())
    delta, ratio = structure.delta.fresh(), structure.cover_ratio.fresh()

    def depth(age: Tensor, factor: Tensor = delta) -> Tensor:
        return factor * structure.formula_depth(structure.water_cement, age)

    pm.Deterministic(
        "depth_at_service_life", structure.corrected(depth(shared(p.service_life), structure.delta.typical))
    )
    pm.Deterministic("uncorrected_depth", depth(lives), dims="life")
    reach = pm.Deterministic("cover_at_spot", structure.cover(ratio)) - shared(p.margin)
    front = pm.Deterministic("front", structure.corrected(depth(years)), dims="year")
    pm.Deterministic("g", reach - front, dims="year")
    pm.Deterministic("failure_age", structure.arrival_age(reach, delta))
    pm.Deterministic("front_exponent", structure.exponent + pt.zeros_like(reach))
