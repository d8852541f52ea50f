"""The surface as it is now, and the limit on cracking and spalling."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kaburi.models.chloride.fates import Fates, Plan
from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.common.assessment import curves
from kaburi.models.common.assessment.phrases import percent
from kaburi.models.common.assessment.results import MEETS, Doubt
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.data.zones import own_survey

_SIGNS = {"crack_survey": "cracked", "delamination": "delaminated"}  # the kinds that show damage, by column


@dataclass(frozen=True, eq=False)
class Damage:
    """Today's damage is held to the limit once surveyed, and every year's if the study states it."""

    p: ChlorideParameters
    fates: Fates
    surveyed: bool
    seen: bool

    @classmethod
    def of(cls, p: ChlorideParameters, fates: Fates, survey: Survey) -> "Damage":
        own = own_survey(survey, p.own_zone)
        found = [
            table.values(column)[table.values("age", p.age) > p.last_renewal]
            for kind, column in _SIGNS.items()
            if (table := own.get(kind)) is not None
        ]
        return cls(p, fates, any(map(len, found)), any(x.any() for x in found))

    @property
    def today(self) -> float:
        return float(self.fates.today[1].mean())

    @property
    def exceeded(self) -> bool:
        return self.p.preset != "paper" and self.seen and self.today > self.p.allowed_damage

    @property
    def years(self) -> slice:
        """Those of a curve by age in which the limit is held."""
        if self.p.stated("allowed_damage"):
            return slice(self.p.age, None)
        return slice(self.p.age, self.p.age + 1) if self.exceeded else slice(0)

    def _years_allowed(self, after_repair: bool) -> float:
        """Of exposure, until the allowed share has cracked."""
        kept = self.fates.kept
        own = kept["initiation_after_repair" if self.p.past_repairs else "initiation_age"]
        times = kept["time_to_crack"] + (kept["initiation_after_repair"] - own) * after_repair
        return (
            np.inf if self.p.allowed_damage == 1 else float(np.quantile(times[:, :16], self.p.allowed_damage))
        )

    @property
    def reached(self) -> int | None:
        """The age at which the allowed share is passed with no more repairs."""
        age = np.ceil(self.p.last_renewal + self._years_allowed(False))
        return max(int(age), 1) if age <= self.p.service_life else None

    @property
    def outlook(self) -> str:
        """For damage that has been seen and is still within its limit."""
        if self.p.preset == "paper" or not self.seen or self.exceeded or (self.reached or 0) <= self.p.age:
            return ""
        return f" Left alone, {self.p.allowed_damage:.0%} will be cracked by age {self.reached}."

    def permits(self, plans: Sequence[Plan]) -> NDArray[np.bool_]:
        p = self.p
        if not p.stated("allowed_damage"):
            return np.array([not self.exceeded or (bool(plan) and plan[0] <= p.age) for plan in plans])
        latest, longest = max(p.last_renewal + self._years_allowed(False), p.age), self._years_allowed(True)
        ends = ([*plan, p.service_life] for plan in plans)
        return np.array([ages[0] <= latest and (np.diff(ages) <= longest).all() for ages in ends])

    def breaches(self, judged: Plan) -> tuple[str, ...]:
        allowed = f"{self.p.allowed_damage:.0%} is allowed"
        if self.exceeded:
            return (f"{percent(self.today)} of the surface is cracked or spalled today; {allowed}",)
        if self.permits([judged])[0]:
            return ()
        when = f"from age {self.reached}" if not judged else "between the planned repairs"
        return (f"too much of the surface is cracked or spalled {when}; {allowed}",)

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        if self.p.preset == "paper" or self.surveyed or self.today <= self.p.allowed_damage:
            return ()
        text = (
            f"About {percent(self.today)} of the surface may be cracked by now. Look, and add a crack_survey."
        )
        return (Doubt(text, MEETS),)


def summary(fates: Fates, age: int) -> dict[str, float]:
    """A new structure may corrode from its own mix, but it has certainly not cracked or failed."""
    shares = dict(zip(("corroding", "cracked", "failed"), fates.today, strict=True))
    found = curves.shares_summary(shares, fates.spots)
    return {name: share if age or name.startswith("corroding") else 0.0 for name, share in found.items()}


def range_in_words(today: dict[str, float], failed: bool) -> str:
    name, what = ("failed", "has lost that much steel") if failed else ("cracked", "is cracked")
    lower, upper = (percent(today[f"{name}_{end}"]) for end in ("lower", "upper"))
    return "" if lower == upper else f"very likely, {lower} to {upper} of the surface {what}."


def in_words(p: ChlorideParameters, today: dict[str, float]) -> str:
    if not p.age:
        return ""
    corroding, cracked, failed = (percent(today[name]) for name in ("corroding", "cracked", "failed"))
    lost = (
        f", and {failed} has lost {p.failure_loss:.0%} of its bars’ section"
        if today["failed"] >= 0.005
        else ""
    )
    if today["corroding"] < 0.005 and not lost:
        return "under 1% of the surface is corroding."
    return f"{corroding} of the surface is corroding{',' if lost else ' and'} {cracked} is cracked{lost}."
