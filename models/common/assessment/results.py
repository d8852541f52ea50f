"""What a model returns: an assessment of a structure, and comparisons with its paper."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass, replace
from functools import cached_property
from typing import Any, Literal

import xarray as xr
from scipy.special import ndtr

from kaburi.inference.sensitivity.outcomes import beta_of
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.curves import Interval, curve_summary
from kaburi.models.common.assessment.risk import MARGIN, Risk, safely_within
from kaburi.models.common.assessment.risk import Advice as Advice
from kaburi.reports.display import html_table
from kaburi.reports.document import Grid
from kaburi.reports.formatting import figures, index, probability, unit_text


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
    def allowed(self) -> float:
        """The target as a Pf."""
        return float(ndtr(-self.target_beta))

    @property
    def is_close(self) -> bool:
        """Whether the target lies within the error of the estimate."""
        return not self.bounded and abs(self.pf - self.allowed) < MARGIN * self.cov * self.pf

    @property
    def spread(self) -> float:
        """The cov to add a margin by. A bound needs none."""
        return 0.0 if self.bounded else self.cov

    @property
    def safe(self) -> bool:
        """Whether it meets the target by the margin that an advised action must."""
        return bool(safely_within(self.allowed, self.pf, self.spread * self.pf))

    def as_summary(self) -> dict[str, Any]:
        return vars(self) | {"beta": self.beta, "meets_target": self.meets_target}

    @classmethod
    def of(cls, measure: str, estimate: xr.Dataset, target_beta: float) -> "Headline":
        """From one entry of a curve or of a result of ``reliability``."""
        bounded = bool(estimate["bounded"])
        return cls(
            measure, float(estimate["pf"]), 1.0 if bounded else float(estimate["cov"]), bounded, target_beta
        )


NONE_SUFFICES = "none suffices"
MEETS, MISSES = frozenset({"meets"}), frozenset({"misses"})


@dataclass(frozen=True)
class Doubt:
    """Why a result can't be taken as it stands, and what would settle it."""

    text: str
    against: frozenset[str] = MEETS | MISSES  # the verdicts that it leaves undecided
    blind: bool = False  # the numbers may not be this structure's at all, so no action is advised on them
    warns: bool = True


@dataclass(frozen=True)
class Typical(Interval):
    """A structure's typical value of a quantity. With ``labels`` each figure is a list."""

    unit: str
    labels: list[str] | None = field(default=None, metadata={"optional": True})


class Later[T]:
    """A finding that no verdict needs, and that is worked out only when it is called for."""

    def __init__(self, compute: Callable[[], T]) -> None:
        self._compute = compute

    @cached_property
    def _value(self) -> T:
        return self._compute()

    def __call__(self) -> T:
        return self._value

    def __getstate__(self) -> dict[str, T]:
        return {"_value": self._value}


OPTIONAL = {"optional": True}  # marks a field that summary.json leaves out where it is None
MERGED = {"merged": True}  # marks a field whose own keys stand beside its neighbours in summary.json


def summary_of(value: Any) -> Any:
    """Findings as summary.json holds them: a key for each field, and several for a curve."""
    if isinstance(value, dict):
        return {key: summary_of(item) for key, item in value.items()}
    if isinstance(value, list):
        return [summary_of(item) for item in value]
    if not is_dataclass(value):
        return value
    summary: dict[str, Any] = {}
    for each in fields(value):
        item = getattr(value, each.name)
        item = item() if isinstance(item, Later) else item
        if isinstance(item, xr.Dataset):
            summary |= curve_summary(each.name, item)
        elif "merged" in each.metadata:
            summary |= summary_of(item)
        elif item is not None or "optional" not in each.metadata:
            summary[each.name] = summary_of(item)
    return summary


@dataclass(frozen=True, eq=False, repr=False)
class Assessment[M, F]:
    """A structure judged by its prior or its posterior. ``summary`` has it as plain data."""

    model: M  # with what the assessment chose, such as a repair interval, now fixed
    belief: Belief
    headline: Headline
    findings: F  # the model's own results
    outcomes: Risk
    advice: Advice
    details: dict[str, xr.Dataset] = field(default_factory=dict)  # curves and grids, saved in results.nc
    by_year: xr.Dataset | None = None  # the Pf that is judged, in each year: pf, cov and bounded
    unattended: Headline | None = None  # if nothing more is done, where the headline assumes repairs
    planned: Headline | None = None  # with the repairs advised, where the headline assumes none
    zones: dict[str, "Assessment[M, F]"] = field(default_factory=dict)  # all, where this is the worst
    doubts: tuple[Doubt, ...] = ()
    price: float | None = None  # present value of the advised works, if the study states their prices
    currency: str = ""  # of that price, where the study names one
    today: str = ""  # what it is like now, in an owner's words
    today_calculated: bool = False  # that is the model's estimate, and repeats nothing that the user saw
    today_range: str = ""  # how sure that is, where it already misses a limit
    now: Headline | None = None  # the chance that it is past its limit already
    breaches: tuple[str, ...] = ()  # other limits that it misses, each as a clause
    unchecked: tuple[str, ...] = ()  # what was not judged, such as "shear, as no links are stated"
    rough_draws: bool = False  # each draw's Pf is right only on average, so its rank says little
    cost: float | None = None  # over the life, where a design has one
    to_measure: str = ""  # an inspection that the model knows would change the verdict
    parameters: dict[str, Typical] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()  # each is a reason not to trust the numbers
    analysis: Any = None  # the Analysis that made it

    @cached_property
    def summary(self) -> dict[str, Any]:
        """This side of summary.json."""
        zones = {"zones": {name: zone.summary for name, zone in self.zones.items()}} if self.zones else {}
        return (
            summary_of(self.findings)
            | zones
            | {
                "with_plan": (self.planned or self.headline).as_summary(),
                "parameters": summary_of(self.parameters),
                "headline": self.headline.as_summary(),
                "unattended": (self.unattended or self.headline).as_summary(),
            }
        )

    def detached(self) -> "Assessment[M, F]":
        """Its findings without the draws and the PyMC model, which lets it pass between processes."""
        return replace(self, belief=None, outcomes=None, analysis=None)  # type: ignore[arg-type]

    def __repr__(self) -> str:
        headline = self.headline
        return (
            f"By the {self.belief.name}, for {headline.measure}: Pf "
            f"{probability(headline.pf, headline.bounded)}, β {index(headline.beta, headline.bounded)}, "
            f"target {headline.target_beta:g}."
        )

    def _repr_html_(self) -> str:
        rows = [
            [name, figures(x.median), f"{figures(x.lower)} to {figures(x.upper)}", unit_text(x.unit)]
            for name, x in self.parameters.items()
            if x.labels is None and x.lower != x.upper
        ]
        caption = " ".join([*self.problems, *self.warnings])
        header = ["Quantity", "Median", "90% interval", "Unit"]
        return html_table(Grid(title=repr(self), header=header, rows=rows, caption=caption))


Basis = Literal["independent", "calibrated", "consistent", "reference"]
_AGREEMENT = {
    "independent": "reproduced",
    "calibrated": "calibrated to it",
    "consistent": "consistent, given assumed inputs",
    "reference": "agrees with our own calculation",
}


@dataclass(frozen=True)
class Comparison:
    """A figure or a finding of a paper beside the product's own."""

    what: str
    published: str
    computed: str
    agrees: bool
    # "calibrated": a default was fitted to this figure; "consistent": assumed inputs were chosen to allow it;
    # "reference": the paper prints no such figure, so we worked it from its equations.
    basis: Basis = "independent"

    @property
    def status(self) -> str:
        if not self.agrees:
            return "calibrated to it, yet does not match" if self.basis == "calibrated" else "does not match"
        return _AGREEMENT[self.basis]

    @classmethod
    def near(
        cls,
        what: str,
        published: float,
        computed: float,
        within: float,
        basis: Basis = "independent",
        digits: int = 4,
    ) -> "Comparison":
        agrees = bool(abs(computed - published) <= within)
        return cls(f"{what} (±{within:g})", f"{published:.8g}", f"{computed:.{digits}g}", agrees, basis)
