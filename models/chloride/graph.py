"""The chloride model's variables and limit states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from kaburi.models.chloride import physics
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.common.graph.variables import LOCAL, Split, Tensor, shared, variable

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
_FAR = ("surface_chloride", "diffusion")  # cores may find next to none of either
INGRESS = ("surface_chloride", "background_chloride", "diffusion")


@dataclass(frozen=True)
class Spot:
    ingress: physics.Ingress
    repaired: physics.Ingress  # the very same object, unless repairs have a concrete of their own
    cover: Tensor
    critical: Tensor
    corrosion: physics.Corrosion

    @cached_property
    def initiation(self) -> physics.Initiation:
        first, later = (
            physics.initiation_time(x, self.cover, self.critical) for x in (self.ingress, self.repaired)
        )
        return physics.Initiation(first, first if self.repaired is self.ingress else later)


class ChlorideVariables:
    """All that holds for the whole structure. It is the same with or without data."""

    def __init__(self, p: ChlorideParameters) -> None:
        self.parameters = p
        self.splits = {
            name: Split(name, getattr(p, name), p.excess_scatter, far_levels=name in _FAR) for name in SPLIT
        }
        own = {"diffusion": p.repair_diffusion or p.diffusion, "background_chloride": p.background_chloride}
        self.of_repairs = {
            name: Split(f"repair_{name}", prior, p.excess_scatter, far_levels=name in _FAR)
            for name, prior in own.items()
            if p.repairs_differ
        }
        self.design_cover = variable("design_cover", p.design_cover)
        self.ageing = variable("ageing_exponent", p.ageing_exponent)
        self.reference_age = shared(p.reference_age)
        self.per_width = variable("corrosion_per_width", p.corrosion_per_width)
        self.section = physics.whole_section(variable("bar_diameter", p.bar_diameter))
        self.profile_error = variable("profile_error", p.profile_error)
        self.profile_error_floor = variable("profile_error_floor", p.profile_error_floor)
        self.renewals = [0.0, *(shared(age) for age in p.past_repairs)]
        pm.Deterministic("built_cover", self.design_cover + self.splits["cover_error"].typical)

    def spot(self, score: Callable[[str], Tensor]) -> Spot:
        """A spot at which each local quantity has this ``score``. It keeps its rank through every repair."""

        def at(name: str, splits: dict[str, Split] = self.splits) -> Tensor:
            return splits[name].at(score(name)) if splits[name].varies else splits[name].typical

        surface, background, diffusion = map(at, INGRESS)
        ingress = repaired = physics.Ingress(surface, background, diffusion, self.ageing, self.reference_age)
        if self.of_repairs:
            background, diffusion = (at(name, self.of_repairs) for name in INGRESS[1:])
            repaired = replace(ingress, background=background, diffusion=diffusion)
        cover, critical = self.design_cover + at("cover_error"), at("critical_chloride")
        corroding = ("rate_before_cracking", "rate_after_cracking", "corrosion_at_cracking")
        return Spot(ingress, repaired, cover, critical, physics.Corrosion(*map(at, corroding)))

    def fresh_spot(self) -> Spot:
        return self.spot(cache(lambda name: pm.Normal(f"{name}{LOCAL}")))

    def failure_age(self, spot: Spot, repairs: Sequence[Tensor], interval: Tensor = physics.NEVER) -> Tensor:
        """With ``repairs`` at these ages, and then one every ``interval``."""
        limit = self.section * shared(self.parameters.failure_loss)
        return physics.failure_age(
            spot.corrosion, spot.initiation, limit, self.all_renewals(repairs, interval), interval
        )

    def all_renewals(self, repairs: Sequence[Tensor], interval: Tensor) -> list[Tensor]:
        known = [*self.renewals, *repairs]
        return [*known, pt.maximum(known[-1] + interval, shared(self.parameters.age))]


def candidate_intervals(p: ChlorideParameters) -> np.ndarray:
    """Every whole interval; the last is the first that leaves no repair within the service life."""
    return np.arange(1, int(np.ceil(p.service_life - p.last_renewal)) + 1)


def add_limit_states(structure: ChlorideVariables) -> None:
    """The fate of one fresh spot. ``g`` follows the plan of repairs, or has no more repairs without one."""
    p, model = structure.parameters, pm.modelcontext(None)
    coords = {
        "year": np.arange(1, p.service_life + 1),
        "width": SEARCHED_WIDTHS,
        "interval": candidate_intervals(p),
    }
    model.add_coords(coords)
    years, widths, intervals = (shared(values) for values in coords.values())
    spot, repairs = structure.fresh_spot(), [shared(age) for age in p.planned_repairs]
    start = pm.Deterministic("initiation_age", spot.initiation.first)

    def time_to_width(width: Tensor) -> Tensor:
        amount = physics.corrosion_for_width(spot.corrosion, width, structure.per_width)
        return spot.initiation.after(len(p.past_repairs)) + physics.time_to_corrode(spot.corrosion, amount)

    interval = pm.Data("repair_interval", float(p.repair_interval or physics.NEVER))
    pm.Deterministic("time_to_crack", time_to_width(shared(p.visible_crack_width)))
    pm.Deterministic("time_to_repair", time_to_width(shared(p.allowed_crack_width)))
    pm.Deterministic("time_to_width", time_to_width(widths), dims="width")
    pm.Deterministic("failure_age_by_interval", structure.failure_age(spot, [], intervals), dims="interval")
    planned = pm.Deterministic("failure_age", structure.failure_age(spot, repairs, interval))
    unrepaired = pm.Deterministic("unrepaired_failure_age", structure.failure_age(spot, []))
    pm.Deterministic("g", planned - years, dims="year")
    pm.Deterministic("g_unrepaired", unrepaired - years, dims="year")
    pm.Deterministic("g_initiation", start - years, dims="year")

    renewals = structure.all_renewals(repairs, interval)
    lost, corroding = physics.sample_path(spot.corrosion, spot.initiation, renewals, interval, years)
    pm.Deterministic("loss_path", pt.minimum(lost / structure.section, 1), dims="year")
    pm.Deterministic(
        "crack_path", physics.crack_width(spot.corrosion, corroding, structure.per_width), dims="year"
    )
