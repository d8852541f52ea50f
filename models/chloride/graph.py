"""The chloride model's variables and limit states."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from kaburi.models.chloride import physics
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.common.graph.variables import Split, Tensor, shared, variable

SEARCHED_WIDTHS = np.arange(1, 11) / 10  # mm, section 4(5)
# In order of influence on corrosion, since a Sobol rule is most even in its first coordinates.
SPLIT = (
    "diffusion",
    "rate_after_cracking",
    "surface_chloride",
    "rate_before_cracking",
    "cover_error",
    "corrosion_at_cracking",
    "background_chloride",
    "critical_chloride",
)


@dataclass(frozen=True)
class Spot:
    ingress: physics.Ingress
    cover: Tensor
    critical: Tensor
    corrosion: physics.Corrosion

    @property
    def initiation(self) -> Tensor:
        return physics.initiation_time(self.ingress, self.cover, self.critical)


class ChlorideVariables:
    """All that holds for the whole structure. It is the same with or without data."""

    def __init__(self, p: ChlorideParameters) -> None:
        self.parameters = p
        self.splits = {name: Split(name, getattr(p, name)) for name in SPLIT}
        self.design_cover = variable("design_cover", p.design_cover)
        self.ageing = variable("ageing_exponent", p.ageing_exponent)
        self.reference_age = shared(p.reference_age)
        self.per_width = variable("corrosion_per_width", p.corrosion_per_width)
        self.section = physics.whole_section(variable("bar_diameter", p.bar_diameter))
        self.profile_error = variable("profile_error", p.profile_error)
        self.profile_error_floor = variable("profile_error_floor", p.profile_error_floor)
        self.renewals = [0.0, *(shared(age) for age in p.past_repairs)]
        pm.Deterministic("built_cover", self.design_cover + self.splits["cover_error"].typical)

    def ingress(self, pick: Callable[[Split], Tensor]) -> physics.Ingress:
        local = (pick(self.splits[name]) for name in ("surface_chloride", "background_chloride", "diffusion"))
        surface, background, diffusion = local
        return physics.Ingress(surface, background, diffusion, self.ageing, self.reference_age)

    def spot(self, pick: Callable[[Split], Tensor]) -> Spot:
        """A spot at which ``pick`` gives each local quantity."""
        corroding = ("rate_before_cracking", "rate_after_cracking", "corrosion_at_cracking")
        return Spot(
            self.ingress(pick),
            self.design_cover + pick(self.splits["cover_error"]),
            pick(self.splits["critical_chloride"]),
            physics.Corrosion(*(pick(self.splits[name]) for name in corroding)),
        )


def candidate_intervals(p: ChlorideParameters) -> np.ndarray:
    """Every whole interval; the last is the first that leaves no repair within the service life."""
    return np.arange(1, int(np.ceil(p.service_life - p.last_renewal)) + 1)


def add_limit_states(structure: ChlorideVariables) -> None:
    """The fate of one fresh spot. ``g`` follows the repair interval, or has no more repairs without one."""
    p, model = structure.parameters, pm.modelcontext(None)
    coords = {
        "year": np.arange(1, p.service_life + 1),
        "width": SEARCHED_WIDTHS,
        "interval": candidate_intervals(p),
    }
    model.add_coords(coords)
    years, widths, intervals = (shared(values) for values in coords.values())
    spot = structure.spot(Split.fresh)
    start = pm.Deterministic("initiation_age", spot.initiation)
    limit, now = structure.section * shared(p.failure_loss), shared(p.age)

    def time_to_width(width: Tensor) -> Tensor:
        amount = physics.corrosion_for_width(spot.corrosion, width, structure.per_width)
        return start + physics.time_to_corrode(spot.corrosion, amount)

    def renewals(interval: Tensor) -> list[Tensor]:
        return [*structure.renewals, pt.maximum(structure.renewals[-1] + interval, now)]

    def failure_age(interval: Tensor) -> Tensor:
        return physics.failure_age(spot.corrosion, start, limit, renewals(interval), interval)

    interval = pm.Data("repair_interval", float(p.repair_interval or physics.NEVER))
    pm.Deterministic("time_to_repair", time_to_width(shared(p.allowed_crack_width)))
    pm.Deterministic("time_to_width", time_to_width(widths), dims="width")
    pm.Deterministic("failure_age_by_interval", failure_age(intervals), dims="interval")
    planned = pm.Deterministic("failure_age", failure_age(interval))
    unrepaired = pm.Deterministic("unrepaired_failure_age", failure_age(physics.NEVER))
    pm.Deterministic("g", planned - years, dims="year")
    pm.Deterministic("g_unrepaired", unrepaired - years, dims="year")
    pm.Deterministic("g_initiation", start - years, dims="year")

    lost, corroding = physics.sample_path(spot.corrosion, start, renewals(interval), interval, years)
    pm.Deterministic("loss_path", pt.minimum(lost / structure.section, 1), dims="year")
    pm.Deterministic(
        "crack_path", physics.crack_width(spot.corrosion, corroding, structure.per_width), dims="year"
    )
