"""Units at the edge. The core works in mm, years, MPa, kN and kg/m³; a year is 365.25 days."""

import re
import unicodedata
from functools import cache
from typing import Any

import numpy as np
import pint

from kaburi.inference.errors import InputError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"\s*({_NUMBER})\s*(.*)", re.DOTALL)
# Names with small whole powers only: pint would evaluate any other arithmetic in the text.
_FACTOR = r"(?:[^\W\d]+|%|°C|°F)(?:\^-?[1-4])?"
_UNIT = re.compile(rf"(?:1|{_FACTOR})(?:[*/ ]{_FACTOR}){{0,6}}")
_SPELLINGS = {"y": "yr", "yrs": "yr", "years": "yr", "年": "yr", "日": "day", "週": "week", "kNm": "kN*m"}
# pint would take each of these in its American sense.
_TWO_MEANINGS = (
    (re.compile(r"\b(?:k|kilo|force_)?tons?(?:_force)?\b"), "t (1,000 kg), tf, short_ton or long_ton"),
    (re.compile(r"\bgal(?:lons?)?\b"), "L, US_liquid_gallon or imperial_gallon"),
    (re.compile(r"\b(?:cwt|hundredweights?)\b"), "kg or lb"),
)


@cache
def registry() -> pint.UnitRegistry:
    units = pint.UnitRegistry(autoconvert_offset_to_baseunit=True)
    units.define("pcy = pound / yard ** 3")
    return units


def normalise(unit: str) -> str:
    """The unit as pint spells it: ``kg/m³``, ``kg/m3`` and ``kg/m**3`` all give ``kg/m^3``."""
    text = unicodedata.normalize("NFKC", unit).strip().replace("**", "^").replace("−", "-")
    text = re.sub(r"\s*([*/^])\s*", r"\1", re.sub("[·・⋅]", "*", text))
    text = re.sub(r"(?<=[^\W\d])(-?[1-4])(?!\d)", r"^\1", text)
    text = re.sub(r"^/", "1/", re.sub(r"\s+", " ", text))
    return re.sub(r"[^\W\d]+", lambda word: _SPELLINGS.get(word[0], word[0]), text)


@cache
def parse_unit(unit: str) -> Any:
    text = normalise(unit)
    for pattern, choices in _TWO_MEANINGS:
        if word := pattern.search(text):
            raise InputError(f"'{word[0]}' has more than one meaning. Write {choices}.")
    try:
        if text == "" or _UNIT.fullmatch(text):
            return registry().parse_units(text)
    except (pint.PintError, ValueError, TypeError, AttributeError):
        pass
    raise InputError(f"'{unit}' is not a known unit. Write it like mm, yr, kg/m^3, cm^2/s or MPa.")


def convert(values: Any, unit: str, to: str) -> Any:
    """``values`` in ``unit``, expressed in ``to``."""
    try:
        return registry().Quantity(values, parse_unit(unit)).to(parse_unit(to)).magnitude
    except pint.PintError:
        raise InputError(f"the unit '{unit}' does not convert to {to or 'a plain ratio'}.") from None


def magnitude(value: Any, unit: str, *, difference: bool = False) -> float:
    """A number, a text such as ``"7 cm"`` or a pint quantity, as a number in ``unit``.

    A bare number is taken only for a plain ratio: a unit is never guessed. A ``difference``, such as a
    standard deviation, ignores the offset of a temperature scale.
    """
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        value = f"{value.magnitude} {value.units:~C}"
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(unicodedata.normalize("NFKC", value).replace("−", "-"))
        if not match:
            raise InputError(f"'{value}' is not a number. Write it like \"{f'1.5 {unit}'.strip()}\".")
        number, given = float(match[1]), match[2].strip()
    elif isinstance(value, int | float | np.number) and not isinstance(value, bool):
        number, given = float(value), ""
    else:
        raise InputError(f'{value!r} is not a number. Write it like "{f"1.5 {unit}".strip()}".')
    if not np.isfinite(number):
        raise InputError(f"{value!r} is not a finite number.")
    if unit and not given and number != 0:
        raise InputError(f'{value!r} has no unit. Write it like "{number:g} {unit}".')
    if not given:
        return number
    try:
        return float(convert(number, given, unit) - (convert(0.0, given, unit) if difference else 0))
    except InputError as error:
        raise InputError(f"{error} This value is measured in {unit or 'no unit'}.") from None
