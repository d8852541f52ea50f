"""Sums of money as people write them."""

import re

from kaburi.models.multistate.parameters import MultistateParameters
from kaburi.reports.formatting import figures

_PER_AREA = re.compile(r"\s*(?:/|per )\s*(?:m²|m\^?2|㎡)$")


def priced_by_area(p: MultistateParameters) -> bool:
    return p.stated("currency") and bool(_PER_AREA.search(p.currency))


def currency_of(p: MultistateParameters) -> str:
    """Of a whole work's cost. The default is the paper's, and says nothing of an owner's prices."""
    return _PER_AREA.sub("", p.currency) if p.stated("currency") else ""


def money(p: MultistateParameters, amount: float) -> str:
    """Such as "1.5 million GBP"."""
    rounded = float(f"{amount:.3g}")
    size, word = next((x for x in ((1e9, " billion"), (1e6, " million")) if rounded >= x[0]), (1, ""))
    digits = figures(rounded / size) if word or rounded < 1e3 else f"{rounded:,.0f}"
    return f"{digits}{word} {currency_of(p)}".strip()
