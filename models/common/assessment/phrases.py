"""Sentences and charts that several models' reports share."""

import xarray as xr

from kaburi.models.common.assessment.curves import Interval, describe_years
from kaburi.models.common.assessment.results import Headline
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.parameters.declaration import ParameterSet
from kaburi.reports.document import Mark
from kaburi.reports.formatting import counted, figures, index, probability


def against_target(headline: Headline) -> str:
    """Such as "β = 1.20 is below the target of 1.5"."""
    value = index(headline.beta, headline.bounded)
    beta = f"β {value}" if value[0] in "<>" else f"β = {value}"
    if headline.meets_target:
        return f"{beta} meets the target of {headline.target_beta:g}"
    return (
        f"{beta} {'can’t be shown to meet' if headline.bounded else 'is below'} the target of "
        f"{headline.target_beta:g}"
    )


def how_sure(headline: Headline, curve: xr.Dataset, chance: float) -> str:
    """``chance`` is that the structure's own Pf is within the target."""
    lower, upper = float(curve["lower"][-1]), float(curve["upper"][-1])
    if headline.bounded:
        return f"How sure: no simulated case failed, so Pf {probability(headline.pf, True)} is a bound."
    least = "almost none" if lower == 0 else probability(lower)
    spread = (
        f"lies between {least} and {probability(upper)} (90% credible)"
        if upper
        else "is most likely far lower"
    )
    return (
        f"How sure: Pf = {probability(headline.pf)} averages over all that is unknown. This structure’s own "
        f"share of failed spots {spread}, and the chance that it is within the target is {percent(chance)}. "
        f"The simulation’s own error in Pf is {figures(100 * headline.cov, 2)}%."
    )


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


def age_unset(age: int, survey: Survey) -> list[str]:
    """A line for a study that treats as young a structure which its data show to be older."""
    oldest = max((table.values("age", 0).max() for table in survey.values()), default=0)
    if oldest < age + 1:
        return []
    return [
        f"The data reach age {figures(oldest)}, but the parameter age is {age}: costs and years left count "
        f"from age {age}. Set age to count them from today."
    ]


def left_at_default(model: ParameterSet) -> list[str]:
    """A line naming what only the owner can know, where the field preset had to stand in for it."""
    unset = [
        f"{name} ({parameter.show(getattr(model, name))})"
        for name, parameter in model.parameters().items()
        if parameter.essential and model.provenance(name).source != "user"
    ]
    if model.preset != "field" or not unset:
        return []
    return [f"Still at their defaults, so set them for your structure: {', '.join(unset)}."]


def now_mark(age: int) -> list[Mark]:
    return [Mark(axis="x", value=age, label="now")] if age else []
