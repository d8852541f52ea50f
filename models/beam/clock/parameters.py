"""The parameters that give a beam a clock, and the attack that corrodes its bars."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from kaburi.inference.errors import InputError
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.beam.loading import LoadedBeam
from kaburi.models.carbonation.model import Carbonation
from kaburi.models.chloride.model import Chloride
from kaburi.models.common.clock.parameters import Timed
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.parameters.declaration import (
    NON_NEGATIVE,
    POSITIVE,
    Parameter,
    Range,
    assumed,
    calibrated,
    derived,
    lognormal,
    number,
    optional,
    uncertain,
    whole,
)
from kaburi.models.common.parameters.priors import Prior
from kaburi.models.common.treatments.declaration import Treated

_ATTACKS: dict[str, type[Chloride | Carbonation]] = {"chloride": Chloride, "carbonation": Carbonation}
_OF_THE_BEAM = ("age", "service_life", "zone", "zone_correlation")
_REPAIRS = ("past_repairs", "planned_repairs", "repair_interval", "repair_diffusion")
# What an attack's own study would judge and price.
_OF_A_SURFACE = (
    *(
        "target_beta",
        "failure_loss",
        "allowed_crack_width",
        "repair_share",
        "least_repair_life",
        "verdict_on",
    ),
    *("currency", "failure_cost_ratio", "interest", "inflation", "loss_method", "jsce_factor", "jsce_limit"),
    *("cost_ratio", "protection_cost"),
)
_OF_AN_ATTACK = ("correlation_length", "bars", "bar_diameter", "link_diameter", "pitting_cov", "repair_cost")
_MOST_PLACES, _MOST_BARS = 25, 12


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError("give a table of that model’s own parameters.")
    return dict(value)


def _attack(name: str) -> Parameter[dict[str, Any] | None]:
    description = f"Parameters of the {name} model, whose attack corrodes the bars"
    return optional(Parameter(description, _table, assumed(None, "no such attack")))


class ClockParameters(Timed, LoadedBeam, Treated):
    chloride = _attack("chloride")
    carbonation = _attack("carbonation")
    correlation_length = number(
        "Correlation length of corrosion: the length of beam that is taken to corrode uniformly",
        "m",
        POSITIVE,
        assumed("2 m", "fitted to no data"),
    )
    bar_diameter = number(
        "Diameter of the main bars, unless it is given under [parameters.chloride]",
        "mm",
        Range(0, 100, open=True),
        assumed("19 mm", "a common main bar"),
        essential=True,
        ends=("10 mm", "35 mm"),
    )
    link_diameter = optional(
        number("Diameter of the links", "mm", Range(2, 40), derived(None, "from link_area, with two legs"))
    )
    bars = optional(
        whole(
            "Number of main bars, each of which pits independently of the others",
            "",
            Range(1, _MOST_BARS),
            derived(None, "by area and diameter, up to 12"),
        )
    )
    pitting_cov = number(
        "Scatter (cov) of the pitting exponent k between bars and along the span",
        "",
        Range(0, 1),
        assumed(0, "corrosion only takes area"),
        field=calibrated(0.47, "the tensile tests with over 10% lost"),
    )
    carbonated_rate = uncertain(
        "Corrosion rate of a bar in carbonated concrete, as depth of penetration",
        "mm/yr",
        POSITIVE,
        assumed(lognormal("0.005 mm/yr", 1.0), "outdoors, wet at times; fitted to no data"),
        share=0.5,
        essential=True,
        ends=(lognormal("0.03 mm/yr", 0.5), lognormal("0.001 mm/yr", 0.5)),
    )
    repair_cost = number(
        "Cost of renewing the cover and the lost steel, as a multiple of the cost of a new beam",
        "",
        NON_NEGATIVE,
        assumed(0.4, "no prices are published"),
        decides=True,
    )

    @property
    def demand(self) -> Prior:
        return self.annual_live_moment or super().demand

    @cached_property
    def attack(self) -> Chloride | Carbonation | None:
        """The model of the beam's surface, on the beam's clock."""
        named = [name for name in _ATTACKS if getattr(self, name) is not None]
        if len(named) > 1:
            raise InputError("parameter 'carbonation': chloride is given too. Assess each attack in turn.")
        if not named:
            return None
        name, own = named[0], dict(getattr(self, named[0]))
        passed = [*_OF_THE_BEAM, *(["bar_diameter"] * (name == "chloride" and self.stated("bar_diameter")))]
        if twice := [key for key in (*passed, *Treated.parameters()) if key in own]:
            raise InputError(
                f"parameter '{name}.{twice[0]}': it is the beam’s. Give it under [parameters] only."
            )
        if repairs := [key for key in _REPAIRS if key in own]:
            raise InputError(
                f"parameter '{name}.{repairs[0]}': a beam takes no repairs of its surface. Give those to "
                "come under [[treatments]]; leaving out a past repair overstates the corrosion."
            )
        own |= {key: self._given[key] for key in passed if self.stated(key)}
        try:
            return _ATTACKS[name](own.pop("preset", self.preset), **own | {"service_life": self.service_life})
        except InputError as error:
            raise InputError(f"[parameters.{name}]: {error}") from None

    def check(self) -> None:
        super().check()
        self.check_clock(*_ATTACKS)
        if self.treatments and not (self.has_clock and self.attack):
            raise InputError(
                "parameter 'treatments': they act on corrosion, year by year. Give annual_live_moment, and "
                "[parameters.chloride] or [parameters.carbonation]."
            )
        self.check_treatments()
        if not self.has_clock:
            return
        if self.failure != "moment":
            raise InputError("parameter 'failure': only the moment is followed in time. Remove the clock.")
        if self.attack and self.corroded:
            raise InputError(
                "parameter 'section_loss': the attack gives the loss at every age. Remove it; under "
                "chloride, measured losses go in a section_loss table."
            )
        if self.attack and self.link_loss.mean:
            raise InputError("parameter 'link_loss': the attack gives the loss at every age. Remove it.")
        if self.attack and self.span > _MOST_PLACES * self.correlation_length:
            raise InputError(f"parameter 'correlation_length': give at least 1/{_MOST_PLACES} of the span.")

    def same_graph(self, other: Self) -> bool:
        return super().same_graph(other) and bool(self.treatments) == bool(other.treatments)

    def cautions(self) -> tuple[str, ...]:
        return super().cautions() + (self.attack.cautions() if self.attack else ())

    def unused(self, survey: Survey) -> dict[str, str]:
        found, attack = super().unused(survey) | self.unused_in_time(), self.attack
        if not isinstance(attack, Carbonation):
            found["carbonated_rate"] = "there is no carbonation"
        if attack is None:
            return found | dict.fromkeys(_OF_AN_ATTACK, "nothing attacks the bars")
        found.pop("span", None)
        if not self.link_area:
            found["link_diameter"] = "there are no links"
        found = {name: why for name, why in found.items() if not name.startswith(("pitting", "corrosion_"))}
        given, own = getattr(self, attack.name), self.idle_in_attack(survey)
        return found | {f"{attack.name}.{name}": why for name, why in own.items() if name in given}

    def idle_in_attack(self, survey: Survey) -> dict[str, str]:
        assert self.attack is not None
        prices = (name for name, parameter in self.attack.parameters().items() if parameter.price)
        return self.attack.unused(survey) | dict.fromkeys(
            [*_OF_A_SURFACE, *_REPAIRS, *prices], "the beam is what is judged"
        )

    def open_defaults(self, survey: Survey) -> dict[str, tuple[Any, Any] | None]:
        found, attack = super().open_defaults(survey), self.attack
        if attack is None:
            return found
        found = {name: ends for name, ends in found.items() if name not in ("section_loss", "link_loss")}
        if isinstance(attack, Chloride):
            found.pop("bar_diameter", None)
        return found | {f"{attack.name}.{name}": ends for name, ends in attack.open_defaults(survey).items()}

    def movable_priors(self) -> dict[str, Prior]:
        own = self.attack.movable_priors() if self.attack else {}
        prefix = f"{self.attack.name}." if self.attack else ""
        return super().movable_priors() | {prefix + name: prior for name, prior in own.items()}

    def varied(self, /, **values: Any) -> Self:
        own = {name: value for name, value in values.items() if "." not in name}
        dotted = {name.partition(".")[2]: value for name, value in values.items() if "." in name}
        if self.attack and dotted:
            passed = self.attack.given.keys() - (given := getattr(self, self.attack.name)).keys()
            moved = self.attack.varied(**dotted).given
            own[self.attack.name] = given | {name: x for name, x in moved.items() if name not in passed}
        return super().varied(**own)

    def with_ends(self, values: dict[str, Any]) -> Self:
        own = {name: value for name, value in values.items() if "." not in name}
        if self.attack:
            dotted = {name.partition(".")[2]: value for name, value in values.items() if "." in name}
            own[self.attack.name] = getattr(self, self.attack.name) | dotted
        return super().with_ends(own)

    @property
    def moment_shares(self) -> Array:
        """The greatest moment in each place along the span, over that at midspan."""
        edges = np.linspace(-1, 1, math.ceil(self.span / self.correlation_length - 1e-9) + 1)
        return 1 - np.clip(0, edges[:-1], edges[1:]) ** 2

    @property
    def shear_shares(self) -> Array:
        """The same of the shear, over that at a support. A moving load leaves a quarter at midspan."""
        edges = np.abs(np.linspace(-1, 1, len(self.moment_shares) + 1))
        return 0.25 + 0.75 * np.maximum(edges[:-1], edges[1:])

    @property
    def steels(self) -> tuple[str, ...]:
        return ("bars", "links") if self.link_area else ("bars",)

    @property
    def link_size(self) -> float:
        return self.link_diameter or math.sqrt(2 * (self.link_area or 0) / math.pi)

    @property
    def bar_count(self) -> int:
        diameter = self.attack.bar_diameter.median if isinstance(self.attack, Chloride) else self.bar_diameter
        area = self.built_ratio * self.width.median * self.effective_depth.median
        return self.bars or int(np.clip(round(area / (math.pi * diameter**2 / 4)), 1, _MOST_BARS))
