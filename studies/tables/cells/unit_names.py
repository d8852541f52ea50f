"""Units as they are spelt in headers and cells, and the conversion of a column's values."""

import re
from dataclasses import dataclass
from functools import lru_cache

from kaburi.inference.errors import InputError
from kaburi.models.common.parameters.units import convert, magnitude, parse_unit
from kaburi.studies.tables.cells.text import plain

# Matched in any letter case, so that a header in title case does not turn mm into megametres.
_SPELLINGS = {
    "mm": "mm millimetre millimetres millimeter millimeters ミリ",
    "cm": "cm centimetre centimetres centimeter centimeters センチ",
    "m": "m metre metres meter meters",
    "um": "um μm",
    "in": 'in in. inch inches "',
    "ft": "ft foot feet",
    "yr": "y yr yrs year years 年 年数 年間",
    "month": "month months ヶ月 か月 カ月 月",
    "week": "wk week weeks 週",
    "day": "d day days 日 日数",
    "hour": "h hr hrs hour hours 時間",
    "MPa": "mpa n/mm2",
    "GPa": "gpa",
    "psi": "psi",
    "ksi": "ksi",
    "kN": "kn",
    "kN*m": "knm kn*m kn.m kn-m",
    "kg/m^3": "kg/m3 kgm3 kgm-3 kg/m-3 kg*m-3 kg/cum",
    "lb/yd^3": "pcy lb/yd3 lbs/yd3 lb/cy",
    "mm/yr": "mm/y mm/yr mm/year mm/年",
    "um/yr": "um/yr um/year μm/yr μm/year",
    "uA/cm^2": "ua/cm2 μa/cm2",
    "mg/cm^2/yr": "mg/cm2/yr mg/cm2/y mg/cm2/year mg/cm2/年",
    "%": "% pct percent wt% wt.% mass% %wt %/wt %/mass 質量% 重量%",
    "ppm": "ppm",
    "degC": "°c degc",
    "mV": "mv millivolt millivolts",
    "kohm*cm": "kohm*cm kohmcm kohm-cm kohm.cm kohms*cm kohmscm kω*cm kωcm kω-cm kω.cm",
    "ohm*cm": "ohm*cm ohmcm ohm-cm ohm.cm ω*cm ωcm ω-cm ω.cm",
    "ohm*m": "ohm*m ohmm ohm-m ohm.m ω*m ωm ω-m ω.m",
    "m^2": "m2 sqm",
    "ft^2": "ft2 sqft",
}
_COMMON = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
OF_CONCRETE, OF_CEMENT = "% of concrete", "% of cement"
_BASES = {OF_CONCRETE: "concrete|コンクリート", OF_CEMENT: "cement|binder|bwoc|セメント|結合材"}


def common_unit(text: str) -> str | None:
    """One spelling for each unit that is usual in inspection data; None for any other text."""
    text = plain(text).lower().replace("^", "").replace("**", "")
    if re.match(r"(?:(?:wt|mass|m)[-._ ]*)?(?:%|pct|percent)|.*%$", text):
        for unit, words in _BASES.items():
            if re.search(words, text):
                return unit
    text = re.sub(r"^in[ _]+(?=\S)|[ _]+(?:of[ _]+)?concrete$", "", text)
    text = re.sub("[·・⋅]", "*", re.sub(r"[ _]+per[ _]+", "/", text))
    return _COMMON.get(re.sub(r"[\s_/]+", "/", text)) or _COMMON.get(re.sub(r"[\s_]+", "", text))


@lru_cache(maxsize=1024)
def known_unit(text: str) -> str | None:
    """The unit that ``text`` names, common or not; None if it names none."""
    if unit := common_unit(text):
        return unit
    try:
        parse_unit(text)
    except InputError:
        return None
    return text or None


@lru_cache(maxsize=1024)
def _linear_map(unit: str, to: str) -> tuple[float, float]:
    if unit == to:
        return 1.0, 0.0
    offset = float(convert(0.0, unit, to))
    return float(convert(1.0, unit, to)) - offset, offset


def is_unit_of(text: str, to: str) -> bool:
    unit = known_unit(text)
    if unit is None or unit in ("%", *_BASES):
        return unit is not None
    return bool(parse_unit(unit).dimensionality == parse_unit(to).dimensionality)


def converts(one: str, other: str) -> bool:
    """Whether the two measure the same kind of thing."""
    try:
        return one in _BASES or other in _BASES or bool(_linear_map(one, other))
    except InputError:
        return False


def same_unit(one: str, other: str) -> bool:
    """Whether both can be true of one column: a bare % does not contradict a % of something."""
    if one in _BASES or other in _BASES:
        return one == other or "%" in (one, other)
    try:
        scale, offset = _linear_map(one, other)
    except InputError:
        return False
    return abs(scale - 1) < 1e-9 and offset == 0


@dataclass(frozen=True)
class Masses:
    """What a percentage by mass refers to."""

    cement_content: object = None
    concrete_density: object = None

    def linear_map(self, unit: str, to: str, column: str) -> tuple[float, float]:
        """The scale and offset that take a value of ``column`` from ``unit`` to ``to``."""
        if unit not in ("%", *_BASES) or not is_unit_of("kg/m^3", to):
            return _linear_map(unit, to)
        if unit == "%":
            raise InputError(
                f'% of what? Add units = {{ {column} = "{OF_CONCRETE}" }}, '
                f'or units = {{ {column} = "{OF_CEMENT}" }} with cement_content.'
            )
        key, usual = ("cement_content", 350) if unit == OF_CEMENT else ("concrete_density", 2300)
        given = getattr(self, key)
        if given is None:
            raise InputError(f'{unit} needs that mass. Add it, like {key} = "{usual} kg/m^3".')
        try:
            mass = magnitude(given, to)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        if mass <= 0:
            raise InputError(f'{key} must be above zero, like "{usual} kg/m^3".')
        return mass / 100, 0.0
