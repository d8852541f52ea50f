"""Headers: the name and unit in each, and which of them hold a kind's columns."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

from kaburi.inference.errors import InputError, suggest
from kaburi.models.common.data.electrodes import split_electrode
from kaburi.models.common.data.table import Column, Kind
from kaburi.studies.tables.cells.grades import is_grade_name
from kaburi.studies.tables.cells.limits import MAX_VALUE_LENGTH
from kaburi.studies.tables.cells.text import fold, label, listed, plain, quoted
from kaburi.studies.tables.cells.unit_names import common_unit, known_unit

type Columns = Mapping[str, str | int | Sequence[str | int]]  # headers or positions; False turns a column off

_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[【〔{]([^()\[\]【】〔〕{}]*)[)\]】〕}][\s*:]*")
# After a separator, or where Latin letters follow Japanese ones.
_SUFFIX_START = re.compile(
    r"[\s_,/.\-]+|(?<=[\u3000-\u9fff])(?=[A-Za-z%])|(?<=\w)(?=%)|(?<=[a-z]{3})(?=[A-Z])"
)
_OF_VOLTS = re.compile(r"(?i)potential|電位|(?<![a-z])m?v(?![a-z])|mv(?:cse|sce)")
_POSITION = re.compile(r"(?i)(column\s*)?([1-9]\d{0,3})")
_OF_NAMES = re.compile(
    r"(?i)(?:.*[\W_])?(?:no|nr|id|ref|name|code|bridge|structure|core|sample|specimen|point|spot|zone|number)"
    r"[\W_\d]*|#|.*(?:番号|名称?|測点|コア|試料|橋梁|[^\x00-\x7f](?:no|id)\.?)"
)


@lru_cache(maxsize=4096)
def split_header(header: str) -> tuple[str, str]:
    """A header's name and unit.

    Parameters
    ----------
    header
        The text above a column.

    Returns
    -------
    tuple of str
        The name, and the unit or "" if there is none.

    Examples
    --------
    >>> split_header("Depth (mm)"), split_header("cl_kg_m3"), split_header("cover_min")
    (('Depth', 'mm'), ('cl', 'kg/m^3'), ('cover_min', ''))
    """
    if len(header) > MAX_VALUE_LENGTH:
        return header, ""
    text = " ".join(plain(header).split())
    if _OF_VOLTS.search(text):  # the electrode is no part of the name or the unit
        text = re.sub(r"(?<=[a-z]{3})[\s_]+V$", " (V)", split_electrode(text)[1])
    if (match := _BRACKETED.fullmatch(text)) and match[1]:
        return match[1], match[2].strip()
    for gap in _SUFFIX_START.finditer(text, 1):
        name, rest = text[: gap.start()], text[gap.end() :]
        if unit := common_unit(rest):
            return name, unit
        # Any word could be some unit to pint, so a rare one needs a clearer separator than _ or a space.
        if gap[0] in (", ", " / ") and known_unit(rest):
            return name, rest
    return text, ""


def header_unit(header: str) -> str:
    """The unit that a header states, be it only by a name such as ``days`` or 経過年数."""
    name, unit = split_header(header)
    if unit:
        return "" if unit == "-" else unit
    if name.endswith(("年数", "日数")):
        name = name[-2:]
    return (len(name) > 1 and common_unit(name)) or ""


def find_header(header: Sequence[str], name: str, source: str, option: str) -> int:
    """The position of the one header that the user means by ``name``."""
    found = named_headers(header, name, by_position=option.startswith("columns"))
    if len(found) > 1:
        raise InputError(
            f"{source}: {option} names {quoted(name)}, which fits {len(found)} columns "
            f"({listed(header[i] for i in found)}). Give them distinct headers, and name one in full."
        )
    if not found:
        hint = suggest(name, header[:200])
        hint = f"{hint} " if hint.startswith("Did") else ""
        raise InputError(
            f"{source}: {option} names the column {quoted(name)}, which is not there. "
            f"{hint}The headers are {listed(filter(None, header))}."
        )
    return found[0]


def named_headers(header: Sequence[str], name: str, *, by_position: bool = True) -> list[int]:
    if found := [i for i, text in enumerate(header) if label(text) == label(name)]:
        return found
    key = fold(name)
    whole = [i for i, text in enumerate(header) if fold(text) == key]
    if key and (found := whole or [i for i, text in enumerate(header) if fold(split_header(text)[0]) == key]):
        return found
    # Among headers that are numbers themselves, a bare number is a misspelt header and not a position.
    place = _POSITION.fullmatch(name) if by_position else None
    if (
        place
        and int(place[2]) <= len(header)
        and (place[1] or not any(text[:1].isdigit() for text in header))
    ):
        return [int(place[2]) - 1]
    return []


def is_position(name: str) -> bool:
    """Such as "2" or "column 2"."""
    return bool(_POSITION.fullmatch(name))


def is_of_names(header: str) -> bool:
    """Whether its cells identify things, so that 1.1 and 1.10, or 7 and 007, are not the same."""
    return len(header) <= MAX_VALUE_LENGTH and bool(_OF_NAMES.fullmatch(plain(header)))


@lru_cache(maxsize=256)
def _names(column: Column) -> tuple[str, ...]:
    """The name comes first, unless the aliases give it a later place."""
    names = column.aliases if column.name in column.aliases else (column.name, *column.aliases)
    return tuple(map(fold, names))


@lru_cache(maxsize=16384)
def _keys(text: str) -> tuple[str, ...]:
    """A header as it is compared: whole, and without its unit."""
    return (fold(text), fold(split_header(text)[0])) if len(text) <= MAX_VALUE_LENGTH else ()


def name_rank(text: str, column: Column) -> int | None:
    """The header's place among the column's names, from 0, or None if it is not one of them."""
    names, keys = _names(column), _keys(text)
    if column.type == "grade" and is_grade_name(split_header(text)[1]):
        keys = keys[:1]  # "Grade (II)" is one of a set of marked columns
    return min((names.index(key) for key in keys if key in names), default=None)


def fitting_headers(header: Sequence[str], kind: Kind, columns: Columns) -> dict[str, list[int]]:
    """For each of the kind's columns, the positions of the headers that fit it, best first."""
    fitting = {
        name: [i for text in as_list(given) for i in named_headers(header, text)]
        for name, given in columns.items()
    }
    taken = {i for positions in fitting.values() for i in positions}
    free = [column for column in kind.columns if column.name not in columns]
    known = {name for column in free for name in _names(column)}
    named = [(i, text) for i, text in enumerate(header) if not known.isdisjoint(_keys(text))]
    ranked = sorted(
        (rank, i, order)
        for order, column in enumerate(free)
        for i, text in named
        if (rank := name_rank(text, column)) is not None
    )
    fitting |= {column.name: [] for column in free}
    for _, i, order in ranked:
        if i not in taken:
            taken.add(i)
            fitting[free[order].name].append(i)
    return fitting


def marked_headers(header: Sequence[str], column: Column) -> dict[int, str]:
    """Positions and grades of a set of headers such as 健全度Ⅰ to 健全度Ⅳ; empty if there is no set."""
    keys = [fold(text) for text in header]
    for name in _names(column):
        suffixes = {i: key.removeprefix(name) for i, key in enumerate(keys) if key.startswith(name)}
        found = {i: suffix for i, suffix in suffixes.items() if is_grade_name(suffix)}
        if len(found) > 1:
            return found
    return {}


def as_list(given: object) -> list[str]:
    if given is False or given == "":
        return []
    return [str(item) for item in given] if isinstance(given, list | tuple) else [str(given)]


def by_own_names[T](kind: Kind, given: Mapping[str, T]) -> dict[str, T]:
    """An option's keys as the kind's names. A history's ``date`` is an inventory's ``inspected``."""
    dates = {alias: c.name for c in kind.columns if c.type == "date" for alias in c.aliases}
    own = {column.name for column in kind.columns}
    return {name if name in own else dates.get(name, name): value for name, value in given.items()}


def own_columns[T](kind: Kind, given: Mapping[str, T]) -> dict[str, T]:
    """Those of an option's entries that are for this kind."""
    own = {column.name for column in kind.columns}
    return {name: value for name, value in by_own_names(kind, given).items() if name in own}


def check_column_names(kind: Kind, option: str, given: Mapping[str, object]) -> None:
    names = [column.name for column in kind.columns]
    for name in given:
        if name not in names:
            raise InputError(f"{option}: {kind.name} has no column '{name}'. {suggest(name, names)}")
