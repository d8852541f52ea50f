"""What the report says of a rating and a proof load."""

from dataclasses import replace

from kaburi.models.common.assessment.results import Assessment
from kaburi.models.common.loads.parameters import Rated
from kaburi.models.common.loads.proof import needs_proof
from kaburi.models.common.loads.rating import MOST_FACTOR, Rating
from kaburi.reports.document import Block, Chart, Grid, Mark, Panel, Section, Series
from kaburi.reports.formatting import chance, figures, series

UNITS = {"bending": "kN·m", "shear": "kN"}
_KN_PER_TONNE = 9.80665


def _by_mode(loads: dict[str, float]) -> str:
    return series(f"{load:,.0f} {UNITS[mode]} in {mode}" for mode, load in loads.items())


def _weight(weight: float) -> str:
    return f"{weight:,.0f} kN ({weight / _KN_PER_TONNE:.1f} t)"


def _rated(rating: Rating) -> str:
    if rating.factor >= MOST_FACTOR:
        return "The live load is too small to rate."
    text = f"The target is just met at {rating.factor:.2f} times the live load"
    if not rating.factor:
        text = "No limit on the live load meets the target"
    if rating.years:
        text += f" up to age {rating.years[-1]}; next year alone, the factor is {rating.today:.2f}"
    if rating.vehicle and rating.today:
        text += f". Today that permits {_weight(rating.vehicle.permitted_today)} on the vehicle’s axles"
    return f"{text}."


def _proof(p: Rated, assessment: Assessment) -> list[str]:
    if not needs_proof(assessment.headline):
        return []
    if (test := assessment.findings.proof_load()) is None:
        return ["No proof load that it is likely to survive would show the target to be met."]
    lines = [
        f"A proof load of {_by_mode(test.loads)}, beyond the dead load, would show the target to be met. The "
        f"chance that the member fails under it is {chance(test.p_fails_under_it)}."
    ]
    if "shear" in test.loads:
        lines.append("Failure in shear gives little warning.")
    if test.break_even_price is None:
        return lines
    basis = "" if p.replacement_cost is not None else ", if a new member costs twice the dearest repair"
    if test.break_even_price <= 0:
        return [*lines, f"Even for free, it is worse than the best plan without it{basis}."]
    lines.append(
        f"It is worth up to {figures(test.break_even_price, 2)} {assessment.outcomes.cost_unit}{basis}."
    )
    if test.worth_its_price is not None:
        lines.append(
            f"At {p.proof_load_cost:g} it is {'' if test.worth_its_price else 'not '}worth its price."
        )
    return lines


def for_the_owner[A: Assessment](assessment: A, today: str, prices: dict[str, float], currency: str) -> A:
    """With its state today and the price of the advised action. Where no action suffices, with a proof load
    that may yet save the member."""
    advice, risk = assessment.advice, assessment.outcomes
    if advice.name in prices and (best := risk.choose()) is not None:
        price = prices[advice.name] / (1 + risk.discount_rate) ** risk.options[best].wait
        return replace(assessment, today=today, price=price, currency=currency)
    if not advice.name and (test := assessment.findings.proof_load()):
        rescue = (
            f" Surviving a proof load of {_by_mode(test.loads)} would clear it; the risk of breaking is "
            f"{chance(test.p_fails_under_it)}."
        )
        advice = replace(advice, words=advice.words + rescue)
    return replace(assessment, today=today, advice=advice)


def strength_today(mode: str, resistance: float, load: float) -> str:
    resists, loads = (f"{float(f'{x:.2g}'):,g} {UNITS[mode]}" for x in (resistance, load))
    return f"resists about {resists}{' in shear' * (mode == 'shear')}, against loads of {loads}"


def _withheld(assessment: Assessment) -> bool:
    """A rating is advice, which is not given on numbers that may not be this member's."""
    return assessment.analysis is not None and assessment.analysis.decision.blind


def remarks(p: Rated, assessment: Assessment) -> list[str]:
    if _withheld(assessment):
        return []
    return [_rated(assessment.findings.rating()), *filter(None, [" ".join(_proof(p, assessment))])]


def sections(p: Rated, assessment: Assessment) -> list[Section]:
    if _withheld(assessment):
        return []
    rating = assessment.findings.rating()
    factor = f"{rating.factor:.3f} ± {rating.factor_error:.3f}"
    rows = [
        ["Factor on the live load", factor if rating.factor else "0: the dead load alone misses the target"]
    ]
    if rating.years:
        rows.append(["The same for next year alone", f"{rating.today:.2f}"])
    caption = "The factor scales the mean and the scatter of the live load to come, in every mode."
    if vehicle := rating.vehicle:
        rows += [
            [f"Effects of the vehicle of {_weight(vehicle.weight)}, with impact", _by_mode(vehicle.effects)],
            ["Permitted weight on its axles today", _weight(vehicle.permitted_today)],
        ]
        if rating.years:
            rows.append([f"The same up to age {rating.years[-1]}", _weight(vehicle.permitted_weight)])
        caption += (
            f" The member carries {p.vehicle_share:.0%} of the vehicle, and the heaviest is taken to weigh "
            f"{p.overload:g} times what is permitted."
        )
    for mode, levels in (rating.aashto or {}).items():
        rows += [[f"AASHTO’s RF in {mode}, {level}", f"{factor:.2f}"] for level, factor in levels.items()]
    if rating.aashto:
        caption += " AASHTO’s RF rests on the nominal resistance given, and on no data or target here."
    if test := assessment.findings.proof_load():
        rows += [
            ["Least proof load", _by_mode(test.loads)],
            ["Chance of failing under it", chance(test.p_fails_under_it)],
            ["Proof load with no credit for the calculated strength", _by_mode(test.without_credit)],
        ]
    blocks: list[Block] = [Grid(caption=caption, header=["Figure", "Value"], rows=rows)]
    if rating.years:
        panel = Panel(
            x_label="Age (years)",
            y_label="Factor on the live load",
            series=[Series(colour=assessment.belief.name, x=rating.years, y=rating.by_year)],
            marks=[Mark(axis="y", value=1, label="the load stated")],
        )
        caption = "At this factor a year takes just its share of the Pf allowed."
        blocks.append(Chart(title="Rating by year", caption=caption, panels=[panel]))
    return [Section(title="Load rating", blocks=blocks)]
