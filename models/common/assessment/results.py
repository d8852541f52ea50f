"""What a model returns: an assessment of a structure, and comparisons with its paper."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr
from scipy.special import ndtr

from kaburi.inference.sensitivity.outcomes import Outcomes, beta_of

if TYPE_CHECKING:
    from kaburi.models.common.assessment.model import Model


@dataclass(frozen=True)
class Headline:
    """The one failure probability that a verdict rests on."""

    measure: str  # what fails, and by when
    pf: float  # an upper bound if ``bounded``
    cov: float  # of the estimate itself, from the finite number of draws
    bounded: bool
    target_beta: float

    @property
    def beta(self) -> float:
        return float(beta_of(self.pf))

    @property
    def meets_target(self) -> bool:
        return self.beta >= self.target_beta

    @property
    def is_close(self) -> bool:
        """Whether the target lies within the error of the estimate."""
        return not self.bounded and abs(self.pf - float(ndtr(-self.target_beta))) < 2 * self.cov * self.pf

    def as_summary(self) -> dict[str, Any]:
        return vars(self) | {"beta": self.beta, "meets_target": self.meets_target}

    @classmethod
    def of(cls, measure: str, estimate: xr.Dataset, target_beta: float) -> "Headline":
        """From one entry of a curve or of a result of ``reliability``."""
        bounded = bool(estimate["bounded"])
        return cls(
            measure, float(estimate["pf"]), 1.0 if bounded else float(estimate["cov"]), bounded, target_beta
        )


@dataclass(frozen=True, eq=False)
class Assessment:
    """A structure judged by its prior or its posterior."""

    model: "Model"  # with what the assessment chose, such as a repair interval, now fixed
    headline: Headline
    summary: dict[str, Any]  # this side of summary.json
    outcomes: Outcomes
    details: dict[str, xr.Dataset] = field(default_factory=dict)  # curves and grids, saved in results.nc
    unattended: Headline | None = None  # if nothing more is done, where the headline assumes repairs
    warnings: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()  # each is a reason not to trust the numbers


@dataclass(frozen=True)
class Comparison:
    """A figure or a finding of a paper beside the product's own."""

    what: str
    published: str
    computed: str
    agrees: bool
    # "calibrated": a default was fitted to this figure; "consistent": assumed inputs were chosen to allow it.
    basis: Literal["independent", "calibrated", "consistent"] = "independent"

    @property
    def status(self) -> str:
        if self.basis == "calibrated":
            return "calibrated to it" if self.agrees else "calibrated to it, yet does not match"
        if not self.agrees:
            return "does not match"
        return "reproduced" if self.basis == "independent" else "consistent, given assumed inputs"

    @classmethod
    def near(
        cls,
        what: str,
        published: float,
        computed: float,
        within: float,
        basis: Literal["independent", "calibrated", "consistent"] = "independent",
        digits: int = 4,
    ) -> "Comparison":
        agrees = bool(abs(computed - published) <= within)
        return cls(f"{what} (±{within:g})", f"{published:.8g}", f"{computed:.{digits}g}", agrees, basis)
