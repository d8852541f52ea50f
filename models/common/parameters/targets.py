"""A target β with the period that it is meant for, by a code's class or by number."""

from kaburi.inference.errors import InputError
from kaburi.models.common.parameters.declaration import (
    Default,
    ParameterSet,
    Range,
    assumed,
    by_code,
    choice,
    optional,
    whole,
)

_EN_1990 = {"": (50, (3.3, 3.8, 4.3)), "_annual": (1, (4.2, 4.7, 5.2))}
_JCSS = {
    "costly": (3.1, 3.3, 3.7),
    "normal": (3.7, 4.2, 4.4),
    "cheap": (4.2, 4.4, 4.7),
}  # by the price of safety
# For collapse: β, its period in years, and the source.
TARGETS = {
    f"en1990_cc{number}{suffix}": (beta, period, f"EN 1990, class {number}")
    for suffix, (period, betas) in _EN_1990.items()
    for number, beta in enumerate(betas, 1)
} | {
    f"jcss_{price}_{harm}": (beta, 1, f"JCSS model code, {price} safety and {harm} consequences")
    for price, betas in _JCSS.items()
    for harm, beta in zip(("minor", "moderate", "large"), betas, strict=True)
}
_YEARS = Range(1, 10_000)


class Targeted(ParameterSet):
    """For a model of collapse that has a ``target_beta``."""

    target = optional(
        choice(
            "Target reliability from a code, which sets target_beta and target_period",
            tuple(TARGETS),
            assumed(None, "none"),
            decides=True,
        )
    )
    target_period = optional(
        whole(
            "Reference period of target_beta",
            "yr",
            _YEARS,
            assumed(None, "the whole period assessed"),
            decides=True,
        )
    )
    load_period = optional(
        whole(
            "Reference period of the maximum live load, if the analysis is not year by year",
            "yr",
            _YEARS,
            assumed(None, "that of the target"),
        )
    )

    def provenance(self, name: str) -> Default:
        if name in ("target_beta", "target_period") and not self.stated(name) and self.target:
            beta, period, source = TARGETS[self.target]
            return by_code(beta if name == "target_beta" else period, source)
        return super().provenance(name)

    def check_target(self, *, clock: bool = False) -> None:
        if self.target and (self.stated("target_beta") or self.stated("target_period")):
            raise InputError(
                "parameter 'target': it sets target_beta and target_period. Remove those, or it."
            )
        if not clock and self.target_period and self.load_period != self.target_period:
            raise InputError(
                f"parameter 'load_period': the target is for {self.target_period} yr, and can't be held "
                "against the Pf of another or an unknown period. Give the greatest live load in that "
                f'period, and set load_period = "{self.target_period} yr".'
            )

    @property
    def period_assessed(self) -> str:
        return f"{self.load_period} yr" if self.load_period else "the live load’s period"
