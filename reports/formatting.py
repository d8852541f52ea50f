"""Numbers and units as a report prints them."""

import math
from collections.abc import Iterable

_ALL_FAILED = -7  # below this index Pf is 1 but for rounding, which draws can show only to about 0.999


def figures(value: float, digits: int = 3) -> str:
    """A number to ``digits`` significant figures, without an exponent where it reads better so."""
    if not math.isfinite(value):
        return "–"
    rounded = float(f"{value:.{digits}g}")
    if rounded != 0 and not 1e-3 <= abs(rounded) < 1e9:
        mantissa, exponent = f"{rounded:.{digits - 1}e}".split("e")
        return f"{float(mantissa):g}e{int(exponent)}"
    return f"{rounded:,.0f}" if abs(rounded) >= 1e4 else f"{rounded:g}"


def probability(value: float, bounded: bool = False) -> str:
    """A probability, or its upper bound where no failure was found."""
    if value > 0.9995:
        return "> 0.999"
    return ("< " if bounded else "") + figures(value, 3 if value >= 0.1 else 2)


def index(beta: float, bounded: bool = False) -> str:
    """A reliability index, or its lower bound where no failure was found."""
    if beta <= _ALL_FAILED:
        return "< −3"
    return f"{'> ' if bounded else ''}{beta:.2f}".replace("-", "−")


def counted(count: float, noun: str) -> str:
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"


def unit_text(text: str) -> str:
    """Units as they are printed: ``kg/m^3`` as kg/m³."""
    return text.replace("^2", "²").replace("^3", "³").replace("kN*m", "kN·m").replace("degC", "°C")


def chance(value: float, bounded: bool = False, beside: float | None = None) -> str:
    """A probability as an owner would say it: 12%, or 1 in 14,000. It takes the form of the one that it
    stands ``beside``."""
    if beside is not None and beside >= 0.01 > value:
        return "under 0.1%" if value < 0.001 else f"{'under ' * bounded}{figures(100 * value, 1)}%"
    if beside is not None and beside < 0.01 <= value:
        tenths = "over 9 in 10" if value >= 0.95 else f"{int(10 * value + 0.5)} in 10"
        return f"1 in {1 / value:.0f}" if value < 0.35 else tenths
    if value > 0.995:
        return "over 99%"
    if value < 1e-9:
        return "under 1 in a billion"
    odds = f"{figures(1e-6 / value, 2)} million" if value <= 1e-6 else f"{float(f'{1 / value:.2g}'):,.0f}"
    return ("under " if bounded else "") + (
        f"{figures(100 * value, 2)}%" if value >= 0.01 else f"1 in {odds}"
    )


def money(value: float) -> str:
    """As people write a price: 650,000, or 1.2 million."""
    for size, word in ((1e9, " billion"), (1e6, " million")):
        if abs(value) >= 0.995 * size:
            return figures(value / size, 2) + word
    return f"{float(f'{value:.2g}'):,.0f}" if abs(value) >= 100 else figures(value, 2)


def series(items: Iterable[str]) -> str:
    """Such as "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last
