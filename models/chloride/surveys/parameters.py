"""What ties a survey's readings to the state of the bars."""

from kaburi.models.chloride.kinds import DELAMINATION, HALF_CELL, RESISTIVITY
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.common.data.table import Table
from kaburi.models.common.parameters.declaration import (
    POSITIVE,
    Range,
    assumed,
    derived,
    lognormal,
    normal,
    number,
    optional,
    uncertain,
)

_POTENTIALS, _RESISTIVITIES = (HALF_CELL.name,), (RESISTIVITY.name,)
# Two normals 300 mV apart, each with a whole sd of 100 mV, give ASTM's odds at both of its thresholds.
_ASTM = "at even odds, ASTM C876's 10% active at −200 mV and 90% at −350 mV"


class SurveyParameters(ChlorideParameters):
    passive_potential = uncertain(
        "Mean half-cell potential of passive bars, against a copper sulfate electrode (CSE)",
        "mV",
        Range(-1500, 1000),
        derived(normal("-125 mV", "80 mV") | {"lower": "-350 mV"}, _ASTM),
        noise=True,
        serves=_POTENTIALS,
    )
    active_potential = uncertain(
        "Mean half-cell potential of corroding bars, against a copper sulfate electrode (CSE)",
        "mV",
        Range(-1500, 1000),
        derived(normal("-425 mV", "80 mV") | {"upper": "-250 mV"}, _ASTM),
        noise=True,
        serves=_POTENTIALS,
    )
    potential_scatter = uncertain(
        "Scatter (sd) of half-cell potentials among passive bars, and among corroding bars",
        "mV",
        POSITIVE,
        derived(lognormal("55 mV", 0.35), _ASTM),
        noise=True,
        serves=_POTENTIALS,
    )
    patch_length = number(
        "Correlation length of corrosion over the surface, used where a survey does not show it",
        "m",
        POSITIVE,
        assumed("1 m", "patches a few metres across"),
        serves=(HALF_CELL.name, RESISTIVITY.name, DELAMINATION.name),
    )
    resistivity_constant = uncertain(
        "Resistivity times the geometric mean of the two corrosion rates",
        "kohm*cm*uA/cm^2",
        POSITIVE,
        assumed(lognormal("10 kohm*cm*uA/cm^2", 1.0), "1 µA/cm² at 10 kΩ·cm, and the weather of the day"),
        noise=True,
        serves=_RESISTIVITIES,
    )
    resistivity_scatter = uncertain(
        "Scatter (sd) of the logarithm of resistivity over the surface",
        "",
        POSITIVE,
        assumed(lognormal(0.45, 0.4), "moisture and aggregate"),
        noise=True,
        serves=_RESISTIVITIES,
    )
    resistivity_ceiling = optional(
        number(
            "Upper limit of the resistivity meter’s range",
            "kohm*cm",
            POSITIVE,
            derived(None, "the highest reading, if many readings share it"),
            serves=_RESISTIVITIES,
        )
    )

    def tells_of_old_concrete(self, table: Table) -> bool:
        return table.kind != RESISTIVITY and super().tells_of_old_concrete(table)
