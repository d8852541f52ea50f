"""Sentences and charts that several models' reports share."""

from kaburi.models.common.assessment.curves import Interval, describe_years
from kaburi.models.common.assessment.results import MEETS, Doubt
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.parameters.declaration import ParameterSet
from kaburi.reports.document import Mark
from kaburi.reports.formatting import counted, figures, series


def percent(chance: float) -> str:
    """Never 0% or 100%: a few thousand draws can't show either."""
    return "under 1%" if chance < 0.005 else "over 99%" if chance > 0.995 else f"{chance:.0%}"


def crossing(year: int | None, age: int, life: int) -> str:
    if year is None:
        return f"β stays above the target up to age {life}"
    if year <= age:
        return f"β has been below the target since age {year}"
    return f"β falls below the target at age {year}" + (
        f", {counted(year - age, 'year')} from now" if age else ""
    )


def life_left(remaining: Interval | None, age: int) -> list[str]:
    if remaining is None:
        return []
    return [
        f"Remaining life, until this structure’s own Pf reaches the target: {describe_years(remaining, age)}."
    ]


def age_doubts(age: int, life: int, survey: Survey, acts_at: float) -> tuple[Doubt, ...]:
    """For a study that treats as young a structure which its data show to be older. The advice
    ``acts_at`` that age."""
    oldest = max((table.values("age", 0).max() for table in survey.values()), default=0)
    if oldest >= life:
        return (
            Doubt(
                f"The data reach age {figures(oldest)}, past the life judged. Set age and service_life.",
                MEETS,
                True,
            ),
        )
    if oldest >= age + 1:
        text = (
            f"The data reach age {figures(oldest)}, but age is {age}: costs and dates count from then. "
            "Set age."
        )
        return (Doubt(text, frozenset(), blind=acts_at < oldest, warns=age > 0),)
    return ()


def when(year: float, age: float) -> str:
    return f"at age {year:g}, in {counted(year - age, 'year')}" if year > age else "now"


def price_basis(p: ParameterSet, *names: str) -> str:
    """Such as "at the stated prices", which is said only if they all are."""
    defaults = [name for name in names if not p.stated(name) and name not in p.unpriced]
    return f"with default values for {series(defaults)}" if defaults else "at the stated prices"


def now_mark(age: int) -> list[Mark]:
    return [Mark(axis="x", value=age, label="now")] if age else []
