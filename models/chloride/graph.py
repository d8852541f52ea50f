"""The chloride model's variables and limit states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from kaburi.models.chloride import laws, physics
from kaburi.models.chloride.mix import CODES
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.common.graph.roles import spot_score
from kaburi.models.common.graph.variables import Split, Tensor, shared, variable

SEARCHED_WIDTHS = np.arange(1, 11) / 10  # mm, section 4(5)
SPLIT = (
    "diffusion",
    "rate_after_cracking",
    "surface_chloride",
    "rate_before_cracking",
    "cover_error",
    "corrosion_at_cracking",
    "background_chloride",
    "critical_chloride",
    "ageing_exponent",
)
_MOST_AGEING = 0.99  # at 1 nothing would ever move
INGRESS = ("surface_chloride", "background_chloride", "diffusion")
# What a treatment needs to know of a spot: the entries of this variable.
LOCAL_INGRESS = "local_ingress"
INGRESS_TERMS = (
    "surface",
    "background",
    "diffusion",
    "ageing",
    "growth",
    "cover",
    "critical",
    "repair_background",
    "repair_diffusion",
)
# The variables that settle a spot's fate under any plan of repairs.
FATE = (
    "initiation_age",
    "initiation_after_repair",
    "local_rate_before_cracking",
    "local_rate_after_cracking",
    "local_corrosion_at_cracking",
    "corrosion_at_failure",
)


@dataclass(frozen=True)
class Spot:
    ingress: physics.Ingress
    repaired: physics.Ingress  # the very same object, unless repairs have a concrete of their own
    cover: Tensor  # beyond the convection zone
    critical: Tensor
    corrosion: physics.Corrosion
    law: laws.PowerLaw | laws.BuildUp | laws.OwnLaw
    coating_life: Tensor

    @cached_property
    def initiation(self) -> physics.Initiation:
        first, later = (
            self.law.initiation(x, self.cover, self.critical) for x in (self.ingress, self.repaired)
        )
        return physics.Initiation(
            first + self.coating_life * (first > 0), first if self.repaired is self.ingress else later
        )


def _law(p: ChlorideParameters) -> tuple[laws.PowerLaw | laws.BuildUp, Tensor]:
    """With the factor by which the temperature scales D."""
    if p.preset == "life365":
        months = [*map(shared, p.monthly_temperature)] or [variable("temperature", p.temperature)]
        return laws.BuildUp(shared(max(p.build_up, 1e-6))), laws.life365_warmth(months)
    growth = variable("surface_exponent", p.surface_exponent) if p.surface_grows else None
    law, names = laws.PowerLaw(growth, shared(p.surface_age)), ("temperature", "temperature_effect")
    return law, laws.fib_warmth(
        *(variable(name, getattr(p, name)) for name in names)
    ) if p.preset == "fib" else 1.0


class ChlorideVariables:
    """All that holds for the whole structure. It is the same with or without data."""

    def __init__(self, p: ChlorideParameters) -> None:
        self.parameters = p
        self.lines: Any = None  # of the likelihoods of damage, once one needs them
        priors = {name: getattr(p, name) for name in SPLIT}
        priors["ageing_exponent"] = replace(p.ageing_exponent, share=p.ageing_share)
        # Cores may find next to no ingress; and a background, which the codes leave out.
        far = INGRESS if p.preset in CODES else ("surface_chloride", "diffusion")
        self.splits = {
            name: Split(name, prior, p.excess_scatter * (name != "ageing_exponent"), far_levels=name in far)
            for name, prior in priors.items()
        }
        own = {"diffusion": p.repair_diffusion or p.diffusion, "background_chloride": p.background_chloride}
        self.of_repairs = {
            name: Split(f"repair_{name}", prior, p.excess_scatter, far_levels=name in far)
            for name, prior in own.items()
            if p.repairs_differ
        }
        self.design_cover = variable("design_cover", p.design_cover)
        self.convection = variable("convection_depth", p.convection_depth)
        usual, self._warmth = _law(p)
        self.law = usual if (law := p.own_law(usual.chloride)) == usual.chloride else laws.OwnLaw(law, usual)
        self.reference_age = shared(p.reference_age)
        self.per_width = variable("corrosion_per_width", p.corrosion_per_width)
        self.section = physics.whole_section(variable("bar_diameter", p.bar_diameter))
        self.profile_error = variable("profile_error", p.profile_error)
        self.profile_error_floor = variable("profile_error_floor", p.profile_error_floor)
        self.renewals = [0.0, *(shared(age) for age in p.past_repairs)]
        error = self.splits["cover_error"].typical
        # What a cover's error adds to. It goes by way of built_cover, so that an intervention there acts.
        self.cover_datum = pm.Deterministic("built_cover", self.design_cover + error) - error

    def ingress(
        self, surface: Tensor, background: Tensor, diffusion: Tensor, ageing: Tensor
    ) -> physics.Ingress:
        ageing = pt.minimum(ageing, _MOST_AGEING)
        return physics.Ingress(surface, background, diffusion * self._warmth, ageing, self.reference_age)

    def spot(self, score: Callable[[str], Tensor]) -> Spot:
        """A spot at which each local quantity has this ``score``. It keeps its rank through every repair."""

        def at(name: str, splits: dict[str, Split] = self.splits) -> Tensor:
            return splits[name].at(score(name)) if splits[name].varies else splits[name].typical

        surface, background, diffusion = map(at, INGRESS)
        ingress = repaired = self.ingress(surface, background, diffusion, at("ageing_exponent"))
        if self.of_repairs:
            background, diffusion = (at(name, self.of_repairs) for name in INGRESS[1:])
            repaired = self.ingress(surface, background, diffusion, ingress.ageing)
        cover, critical = self.cover_datum + at("cover_error") - self.convection, at("critical_chloride")
        corroding = ("rate_before_cracking", "rate_after_cracking", "corrosion_at_cracking")
        corrosion, coating = physics.Corrosion(*map(at, corroding)), shared(self.parameters.coating_life)
        return Spot(ingress, repaired, cover, critical, corrosion, self.law, coating)

    def fresh_spot(self) -> Spot:
        return self.spot(cache(spot_score))


def failure_age_of(
    model: Any, repairs: Sequence[Tensor], age: int, interval: Tensor = physics.NEVER
) -> Tensor:
    """Of the model's spot, with ``repairs`` at these ages, and from ``age`` on one every ``interval``."""
    first, later, *corrosion, limit = (model[name] for name in FATE)
    renewals = _renewals(repairs, age, interval)
    return physics.failure_age(
        physics.Corrosion(*corrosion), physics.Initiation(first, later), limit, renewals, interval
    )


def _renewals(repairs: Sequence[Tensor], age: int, interval: Tensor) -> list[Tensor]:
    known = [0.0, *repairs]
    return [*known, pt.maximum(known[-1] + interval, shared(age))]


def candidate_intervals(p: ChlorideParameters) -> np.ndarray:
    """Every whole interval; the last is the first that leaves no repair within the service life."""
    return np.arange(1, int(np.ceil(p.service_life - p.last_renewal)) + 1)


def spot_terms(structure: ChlorideVariables, spot: Spot) -> dict[str, Tensor]:
    """The ``FATE`` of a spot, and its ``INGRESS_TERMS``."""
    usual = getattr(structure.law, "usual", structure.law)
    growth = 0.0 if getattr(usual, "growth", None) is None else usual.growth  # type: ignore[union-attr]
    terms = (
        *vars(spot.initiation).values(),
        *vars(spot.corrosion).values(),
        structure.section * shared(structure.parameters.failure_loss),
        *list(vars(spot.ingress).values())[:4],
        growth,
        spot.cover,
        spot.critical,
        spot.repaired.background,
        spot.repaired.diffusion,
    )
    return {
        name: pt.as_tensor(x, dtype="float64") for name, x in zip(FATE + INGRESS_TERMS, terms, strict=True)
    }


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
    terms, past = spot_terms(structure, structure.fresh_spot()), structure.renewals[1:]
    first, later, *rates, _ = (pm.Deterministic(name, terms[name] * 1.0) for name in FATE)
    initiation, corrosion = physics.Initiation(first, later), physics.Corrosion(*rates)

    def time_to_width(width: Tensor) -> Tensor:
        amount = physics.corrosion_for_width(corrosion, width, structure.per_width)
        return initiation.after(len(past)) + physics.time_to_corrode(corrosion, amount)

    interval = pm.Data("repair_interval", float(p.repair_interval or physics.NEVER))
    repairs = [*past, *(shared(age) for age in p.planned_repairs)]
    pm.Deterministic("time_to_crack", time_to_width(shared(p.visible_crack_width)))
    pm.Deterministic("time_to_repair", time_to_width(shared(p.allowed_crack_width)))
    pm.Deterministic("time_to_width", time_to_width(widths), dims="width")
    pm.Deterministic(
        "failure_age_by_interval", failure_age_of(model, past, p.age, intervals), dims="interval"
    )
    planned = pm.Deterministic("failure_age", failure_age_of(model, repairs, p.age, interval))
    unrepaired = pm.Deterministic("unrepaired_failure_age", failure_age_of(model, past, p.age))
    pm.Deterministic("g", planned - years, dims="year")
    if p.repair_interval or p.planned_repairs:
        pm.Deterministic("g_planned", planned - years, dims="year")
    pm.Deterministic("g_unrepaired", unrepaired - years, dims="year")
    pm.Deterministic("g_initiation", first - years, dims="year")

    renewals = _renewals(repairs, p.age, interval)
    lost, corroding = physics.sample_path(corrosion, initiation, renewals, interval, years)
    pm.Deterministic("loss_path", pt.minimum(lost / structure.section, 1), dims="year")
    pm.Deterministic(
        "crack_path", physics.crack_width(corrosion, corroding, structure.per_width), dims="year"
    )

    model.add_coord("ingress_term", INGRESS_TERMS)
    pm.Deterministic(LOCAL_INGRESS, pt.stack([terms[name] for name in INGRESS_TERMS]), dims="ingress_term")

    splits, life = structure.splits, shared(p.service_life)
    typical = structure.ingress(*(splits[name].typical for name in (*INGRESS, "ageing_exponent")))
    pm.Deterministic("final_surface_chloride", typical.surface * structure.law.surface_share(life))
    pm.Deterministic("apparent_diffusion", structure.law.spread(typical, life) / life)
