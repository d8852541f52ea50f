"""The parameters of a rating and of a proof load."""

from kaburi.inference.errors import InputError
from kaburi.models.common.loads.vehicles import Vehicle
from kaburi.models.common.parameters.declaration import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Parameter,
    ParameterSet,
    Range,
    assumed,
    by_code,
    choice,
    number,
    optional,
    several,
)

CONDITION_FACTORS = {"good": 1.0, "fair": 0.95, "poor": 0.85}
_OF_A_VEHICLE = ("axle_spacings", "vehicle_share", "impact", "overload")
_OF_AASHTO = ("resistance_factor", "condition", "system_factor", "wearing_share")
_UP_TO_ONE = Range(0.01, 1)


class Rated(ParameterSet):
    """For a member on a simple ``span``."""

    span: Parameter[float]

    axle_loads = several(
        number(
            "Axle loads of the rating vehicle, front axle first", "kN", POSITIVE, assumed([], "no vehicle")
        )
    )
    axle_spacings = several(
        number("Spacings between the vehicle’s axles, front first", "m", POSITIVE, assumed([], "one axle"))
    )
    vehicle_share = number(
        "Distribution factor: the share of the vehicle’s load that this member carries",
        "",
        Range(0.01, 3),
        assumed(1.0, "all of it, on the safe side for one lane"),
        essential=True,
        ends=(1.0, 0.3),
    )
    impact = number("Dynamic allowance on the vehicle", "", Range(0, 1), assumed(0.3, "a rough deck joint"))
    overload = number(
        "Mean weight of the heaviest vehicle in the period, as a multiple of the permitted weight",
        "",
        Range(1, 3),
        assumed(1.2, "limits are not always kept; fitted to no data"),
    )
    nominal_moment_resistance = optional(
        number(
            "Nominal moment resistance R_n, for the AASHTO rating",
            "kN*m",
            POSITIVE,
            assumed(None, "none"),
            decides=True,
        )
    )
    resistance_factor = optional(
        number(
            "AASHTO resistance factor φ",
            "",
            _UP_TO_ONE,
            assumed(None, "from the edition that binds you"),
            decides=True,
        )
    )
    condition = optional(
        choice(
            "Condition of the member, which sets the AASHTO condition factor φ_c",
            tuple(CONDITION_FACTORS),
            assumed(None, "none"),
            decides=True,
        )
    )
    system_factor = number(
        "AASHTO system factor φ_s", "", Range(0.5, 1.2), by_code(1.0, "AASHTO MBE"), decides=True
    )
    wearing_share = number(
        "Share of the dead load that is surfacing and utilities, AASHTO’s DW",
        "",
        PROBABILITY,
        assumed(0.0, "all is structure"),
        decides=True,
    )
    proof_load_cost = optional(
        number("Cost of a proof load test", "", NON_NEGATIVE, assumed(None, "not priced"), decides=True)
    )
    replacement_cost = optional(
        number(
            "Cost of a new member, as when a proof load breaks it",
            "",
            NON_NEGATIVE,
            assumed(None, "twice the dearest repair"),
            decides=True,
        )
    )

    @property
    def vehicle(self) -> Vehicle | None:
        return Vehicle(self.axle_loads, self.axle_spacings) if self.axle_loads else None

    def vehicle_effects(self) -> dict[str, float]:
        return self.effects_at(None)

    def effects_at(self, position: float | None) -> dict[str, float]:
        """By mode, in this member, with impact. The moment is at this share of the span, or anywhere."""
        if not self.vehicle:
            return {}
        effects = {
            "bending": self.vehicle.moment(self.span, position),
            "shear": self.vehicle.shear(self.span),
        }
        return {mode: self.vehicle_share * (1 + self.impact) * x for mode, x in effects.items()}

    @property
    def nominal_resistances(self) -> dict[str, float]:
        return {"bending": self.nominal_moment_resistance} if self.nominal_moment_resistance else {}

    def check_vehicle(self) -> None:
        if self.axle_loads and len(self.axle_spacings) != len(self.axle_loads) - 1:
            raise InputError(
                f"parameter 'axle_spacings': it lists {len(self.axle_spacings)}, for {len(self.axle_loads)} "
                "axle_loads. Give one distance between each axle and the next."
            )
        if self.axle_loads and not self.stated("span"):
            raise InputError("parameter 'axle_loads': a vehicle’s effects depend on the span. State span.")

    def check_rating(self) -> None:
        self.check_vehicle()
        for name in ("resistance_factor", "condition"):
            if self.nominal_resistances and getattr(self, name) is None:
                raise InputError(f"parameter '{name}': AASHTO’s rating factor needs it. State it.")

    def unused_in_rating(self) -> dict[str, str]:
        found = {} if self.axle_loads else dict.fromkeys(_OF_A_VEHICLE, "there are no axle_loads")
        idle = () if self.nominal_resistances else _OF_AASHTO
        return found | dict.fromkeys(idle, "no nominal resistance is given for AASHTO’s rating")
