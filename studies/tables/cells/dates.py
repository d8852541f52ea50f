"""Dates as decimal calendar years. A day, month, year or fiscal year stands for its middle."""

import calendar
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta

from kaburi.studies.tables.cells.limits import MAX_VALUE_LENGTH
from kaburi.studies.tables.cells.text import BadCell, plain

ORDERS = ("dmy", "mdy", "ymd")
FIRST_YEAR, LAST_YEAR = 1800, 2200
# The year before each era's first, and the number of its last year.
_ERAS = {"明治": (1867, 45), "大正": (1911, 15), "昭和": (1925, 64), "平成": (1988, 31), "令和": (2018, 99)}
_ERA_NAMES = {
    spelling: name
    for letter, name in zip("mtshr", _ERAS, strict=True)
    for spelling in (name, name[0], letter)
}
_ERA = re.compile(rf"({'|'.join(_ERA_NAMES)})\.?\s*(\d{{1,2}}|元)(?!\d)(.*)")
_MONTHS = "january february march april may june july august september october november december"
_TIME = re.compile(r"(?:t|,?\s+)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[-+]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+|\s*\([月火水木金土日]\)$")
_YEAR_FIRST = re.compile(r"(\d{4})\s*[-/.年 ]\s*(\d{1,2})\s*(?:月|[-/.月 ]\s*(\d{1,2})\s*日?)?")
_THREE_PARTS = re.compile(r"(\d{1,2})\s*([-/.])\s*(\d{1,2})\s*\2\s*(\d{4}|\d{1,2})")
_UNKNOWN = re.compile(r"(?:0+|9999|9{8})(?:\.0+)?|-(?:1|9+)(?:\.0+)?|0000-00-00")
_NOT_A_DATE = "is not a date. Write it like 2019-04-01, 2019 or H31.4.1."


class Year(float):
    """The middle of a year whose month is not known. No day within that year is earlier or later than it."""

    def __gt__(self, other: float) -> bool:
        return self - 0.5 > float(other)

    def __lt__(self, other: float) -> bool:
        return self + 0.5 < float(other)


def is_fiscal(header: str) -> bool:
    return bool(re.search(r"年度|fiscal|(?<![a-z])fy(?![a-z])", plain(header).lower()))


def is_unknown_date(cell: str) -> bool:
    """Registers write 0, -1 or 9999 where the year is not known."""
    return bool(_UNKNOWN.fullmatch(plain(cell)))


def decimal_year(day: date) -> float:
    return day.year + (day.timetuple().tm_yday - 0.5) / (365 + calendar.isleap(day.year))


def day_of(year: float) -> date:
    whole = int(year)
    return date(whole, 1, 1) + timedelta(days=int((year - whole) * (365 + calendar.isleap(whole))))


def infer_order(cells: Iterable[str]) -> str | None:
    """The order of day, month and year that alone fits the most cells."""
    votes = dict.fromkeys(ORDERS, 0)
    for cell in cells:
        if match := _THREE_PARTS.fullmatch(_bare(cell)):
            for order in _readings(match):
                votes[order] += 1
    best = [order for order in ORDERS if votes[order] == max(votes.values())]
    # 25.4.1 may count from an era, so a short leading year is never inferred.
    return best[0] if len(best) == 1 and best != ["ymd"] else None


def parse_date(cell: str, order: str | None, *, fiscal: bool = False) -> tuple[float, str]:
    """The decimal year, and what had to be assumed to read it, if anything."""
    text = _bare(cell)
    # A year in a column that a spreadsheet formats as a number.
    if re.fullmatch(r"[12][,. ']\d{3}", text):
        text = text[0] + text[2:]
    elif re.fullmatch(r"\d\.\d{3,}e\+?0?[34]", text):
        text = f"{float(text):.10g}"
    if era := _ERA.fullmatch(text):
        start, length = _ERAS[_ERA_NAMES[era[1]]]
        number = 1 if era[2] == "元" else int(era[2])
        # Plans drawn up in Heisei count on past its end.
        if not 1 <= number <= (45 if start == 1988 else length):
            raise BadCell("is a year that this era does not have. Correct it.")
        text = f"{start + number}{era[3].replace('.', '/')}"
    try:
        year, assumed = _parse(text, order, fiscal)
    except (ValueError, OverflowError):
        raise BadCell("is not a day of the calendar. Correct it.") from None
    if not FIRST_YEAR <= float(year) < LAST_YEAR:
        raise BadCell(f"is not between the years {FIRST_YEAR} and {LAST_YEAR}. Write it like 2019-04-01.")
    return year, assumed


def from_month_year(cell: str) -> str:
    """A date written as MMYY, which may have lost its leading zero, as YYYY-MM. Other text is kept."""
    digits = re.sub(r"[.,]0{1,2}$|(?<=^1)[,. '](?=\d{3}(?:[.,]0+)?$)", "", plain(cell).removeprefix("'"))
    if not digits.isdecimal() or len(digits) == 8:
        return cell
    if len(digits) not in (3, 4) or not 1 <= int(digits[:-2]) <= 12:
        raise BadCell("is not a month and year. Write it like 0318 for March 2018.")
    return f"{_full_year(digits[-2:])}-{digits[:-2]}"


def _bare(cell: str) -> str:
    text = plain(cell[:MAX_VALUE_LENGTH]).lower().removeprefix("'").removeprefix("西暦")
    return _WEEKDAY.sub("", _TIME.sub("", text))


def _parse(text: str, order: str | None, fiscal: bool) -> tuple[float, str]:
    if match := re.fullmatch(r"(fy)?\s*(\d{4})(?:[.,]0+)?\s*(年度|年)?", text):
        # Japan's fiscal year runs from April to March.
        return Year(int(match[2]) + (0.75 if fiscal or match[1] or match[3] == "年度" else 0.5)), ""
    if re.fullmatch(r"\d{4}[.,]\d+", text):
        could_be_month = re.fullmatch(r"0?[1-46-9]|05|1[0-2]", text[5:])
        return float(text.replace(",", ".")), "a decimal year, not a year and month" if could_be_month else ""
    if re.fullmatch(r"[1-7]\d{4}(?:[.,]\d+)?", text):
        return decimal_year(date(1899, 12, 30) + timedelta(days=int(text[:5]))), "an Excel serial number"
    if match := _YEAR_FIRST.fullmatch(text) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)?(?:\.0)?", text):
        return _middle(int(match[1]), int(match[2]), match[3]), ""
    if match := re.fullmatch(r"(\d{1,2})[-/](\d{4})", text):
        return _middle(int(match[2]), int(match[1]), None), ""
    if match := _THREE_PARTS.fullmatch(text):
        return decimal_year(_ordered(match, order)), _century_note(match[4])
    return _with_month_name(text)


def _middle(year: int, month: int, day: str | None) -> float:
    if day:
        return decimal_year(date(year, month, int(day)))
    first, last = date(year, month, 1), date(year, month, calendar.monthrange(year, month)[1])
    return (decimal_year(first) + decimal_year(last)) / 2


def _full_year(digits: str) -> int:
    if len(digits) == 1:
        raise ValueError(digits)
    if len(digits) > 2:
        return int(digits)
    return int(digits) + (2000 if 2000 + int(digits) <= date.today().year else 1900)


def _century_note(year: str) -> str:
    return "a two-digit year within the last hundred years" if len(year) <= 2 else ""


def _readings(match: re.Match[str]) -> dict[str, date]:
    found = {}
    for order in ORDERS:
        parts = dict(zip(order, match.group(1, 3, 4), strict=True))
        with suppress(ValueError):
            found[order] = date(_full_year(parts["y"]), int(parts["m"]), int(parts["d"]))
    return found


def _ordered(match: re.Match[str], order: str | None) -> date:
    readings = _readings(match)
    if not readings:
        raise ValueError(match[0])
    if order is None and match[2] == "." and len(match[4]) == 4 and "dmy" in readings:
        order = "dmy"  # nobody who writes points puts the month first
    if order in readings:
        return readings[order]
    if order:
        raise BadCell(f'does not fit the order "{order}" of the other dates. Correct it, or set date_order.')
    if (
        len(set(readings.values())) == 1
        and len(match[4]) == 4
        and match[1].lstrip("0") == match[3].lstrip("0")
    ):
        return readings["dmy"]
    choices = " or ".join(f'date_order = "{key}" for {day}' for key, day in readings.items())
    raise BadCell(f"is ambiguous. Set {choices}.")


def _with_month_name(text: str) -> tuple[float, str]:
    words = re.findall(r"[^\W\d]+|\d+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    numbers = [word for word in words if word.isdecimal()]
    names = [word for word in words if len(word) > 2 and not word.isdecimal()]
    months = [n for n, month in enumerate(_MONTHS.split(), 1) if names and month.startswith(names[0])]
    if not months or len(words) != len(numbers) + 1 or len(numbers) not in (1, 2):
        raise BadCell(_NOT_A_DATE)
    if len(numbers[0]) == 4:
        numbers.reverse()
    elif len(numbers) == 1:
        raise BadCell(_NOT_A_DATE)
    day = numbers[0] if len(numbers) == 2 else None
    return _middle(_full_year(numbers[-1]), months[0], day), _century_note(numbers[-1])
