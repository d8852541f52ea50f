"""The parameters that give a girder a clock."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.clock.parameters import Timed
from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.parameters.declaration import (
    FRACTION,
    NON_NEGATIVE,
    Default,
    Parameter,
    Range,
    assumed,
    lognormal,
    number,
    optional,
    several,
    uncertain,
    whole,
)
from kaburi.models.girder.parameters import GirderParameters

_LEAST_AGE = 10  # of the damage found, in years
_GROWTH_LOG_SD, _MOST_SECTIONS = 0.7, 5
_OF_THE_CLOCK = ("pit_growth", "fracture_delay", "other_sections", "regrouted_at", "inhibited_at")
_OF_A_LIMIT = ("restricted_load", "restriction_cost")


@dataclass(frozen=True)
class Place:
    """A section along the span."""

    section_position: float
    cable_depths: tuple[float, ...]

    def describe(self, unit: str = "") -> str:
        return f"at {self.section_position:.0%}: {' '.join(f'{x:g}' for x in self.cable_depths)} mm"


def _place(value: Any) -> Place:
    keys, declared = ("section_position", "cable_depths"), GirderParameters.parameters()
    if not isinstance(value, Mapping) or set(value) != set(keys):
        raise InputError("give each as a table with section_position and cable_depths, and nothing else.")
    return Place(*(declared[key].read(value[key]) for key in keys))


def _growth(p: Any, factor: float = 1.0, log_sd: float = _GROWTH_LOG_SD) -> dict[str, Any]:
    return lognormal(f"{factor / max(p.age, _LEAST_AGE)} /yr", log_sd)


def _usual_growth(p: Any) -> Default:
    return assumed(_growth(p), "as fast as since it was built, to a factor of two; fitted to no data")


class GirderInTime(Timed, GirderParameters):
    pit_growth = uncertain(
        "Annual growth of the pits and the mass loss, as a share of their size today",
        "1/yr",
        Range(0, 10),
        assumed(_usual_growth, f"lognormal, median 1/age but at most 1/{_LEAST_AGE} a year, log sd 0.7"),
        essential=True,
        ends=lambda p: (_growth(p, 3, 0.35), _growth(p, 1 / 3, 0.35)),
    )
    fracture_delay = number(
        "Mean delay until a wire breaks, for breaks that today’s pits have yet to cause",
        "yr",
        Range(0, 100),
        assumed("10 yr", "fitted to no data"),
    )
    other_sections = several(
        Parameter(
            "Further sections, each a table of section_position and cable_depths",
            _place,
            assumed([], "only one is judged"),
        )
    )
    regrouted_at = optional(
        whole("Age at which it was or will be regrouted", "yr", Range(0, OLDEST), assumed(None, "never"))
    )
    inhibited_at = optional(
        whole(
            "Age at which a corrosion inhibitor was or will be applied",
            "yr",
            Range(0, OLDEST),
            assumed(None, "never"),
        )
    )
    restricted_load = number(
        "Share of the live load that remains under a load restriction",
        "",
        FRACTION,
        assumed(0.7, "a weight limit"),
    )
    restriction_cost = number(
        "Cost of a load restriction", "", NON_NEGATIVE, assumed(10, "for illustration"), price=True
    )

    def check(self) -> None:
        super().check()
        self.check_clock(*_OF_THE_CLOCK)
        if len(self.other_sections) > _MOST_SECTIONS:
            raise InputError(f"parameter 'other_sections': give at most {_MOST_SECTIONS}.")
        for section in self.other_sections:
            depths = section.cable_depths
            if len(depths) != len(self.cables) or not self.flange_thickness < max(depths) < self.girder_depth:
                raise InputError(
                    f"parameter 'other_sections', at {section.section_position:g}: give the depths of the "
                    f"same {len(self.cables)} cables, down from the top and within the girder_depth."
                )

    def unused(self, survey: Survey) -> dict[str, str]:
        found = super().unused(survey) | self.unused_in_time()
        if not self.has_clock:
            return found | dict.fromkeys((*_OF_THE_CLOCK, *_OF_A_LIMIT), "there is no clock")
        found |= dict.fromkeys(("live_load_factor", "live_load_cov"), found["live_moment"])
        found.pop("fracture_progress", None)
        if self.other_sections:
            found.pop("section_position", None)
        if self.fracture_ended:
            found["fracture_delay"] = "fracture_progress is 1"
        if self.regrouted:
            found["regrout_cost"] = "it is regrouted already"
        if self.inhibited_at is not None:
            found["arrest_cost"] = "inhibited_at is given"
        if not self.stated_levels.any():
            found |= dict.fromkeys(("pit_growth", "fracture_delay", "inhibited_at"), "every cable is sound")
        return found

    def open_defaults(self, survey: Survey) -> dict[str, tuple[Any, Any] | None]:
        ageless = self.has_clock and not self.stated("age") and self.stated_levels.any()
        return super().open_defaults(survey) | ({"age": None} if ageless else {})

    @property
    def unpriced(self) -> list[str]:
        return [name for name in super().unpriced if self.has_clock or name not in _OF_A_LIMIT]

    def unbroken(self) -> Self:
        """Today's girder without a clock, for which a survived load speaks as if no wire were broken."""
        timed = ("annual_live_moment", "age", "service_life", *_OF_THE_CLOCK, "target", "target_period")
        own = {name: value for name, value in self._given.items() if name not in timed}
        return type(self)(self.preset, **own | {"fracture_progress": 0.5, "live_moment": "1 kN*m"})

    @property
    def regrouted(self) -> bool:
        return self.regrouted_at is not None and self.regrouted_at <= self.age

    @property
    def places(self) -> tuple[Place, ...]:
        return (Place(self.section_position, self.cable_depths), *self.other_sections)

    @property
    def moment_shares(self) -> Array:
        """Each section's moments over those of the first. They follow a parabola along the span."""
        along = np.array([place.section_position for place in self.places])
        return along * (1 - along) / (along[0] * (1 - along[0]))

    def unrepaired(self, ages: Any) -> Any:
        """Whether the grout is still as inspected, in the years that end at these ages."""
        return ages <= (OLDEST if self.regrouted_at is None else self.regrouted_at)
