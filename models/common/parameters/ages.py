"""What every model shares that follows one structure by its age."""

from kaburi.models.common.parameters.declaration import (
    Parameter,
    ParameterSet,
    Range,
    assumed,
    optional,
    whole,
)


class Aged(ParameterSet):
    age: Parameter[int]
    service_life: Parameter[int]

    year_built = optional(
        whole(
            "Year of construction",
            "",
            Range(1800, 2200),
            assumed(None, "ages alone are given"),
            decides=True,
        )
    )
