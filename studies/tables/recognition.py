"""Which kinds of data a file holds, and what it leaves unsaid."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from kaburi.inference.errors import InputError
from kaburi.models import data_kinds
from kaburi.models.common.data.kinds import AGE
from kaburi.models.common.data.table import Column, Kind, Table
from kaburi.studies.tables.files.loading import Source, load_sheet
from kaburi.studies.tables.files.positions import measured_column
from kaburi.studies.tables.files.sheet import Sheet
from kaburi.studies.tables.gaps import Gap, IncompleteTable
from kaburi.studies.tables.reader import read_table


@dataclass(frozen=True)
class KindMatch:
    """A kind that a file fits. It has the ``table`` if the file reads as it is, and else its ``gaps``.

    ``grades`` is the scale of an owner's format, best first, and is empty for any other file.
    """

    kind: Kind
    table: Table | None
    gaps: tuple[Gap, ...] = ()
    owner_format: str = ""
    grades: tuple[str, ...] = ()


def find_kinds(
    source: Source,
    kinds: Iterable[Kind] | None = None,
    *,
    defaults: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
) -> list[KindMatch]:
    """The kinds of data that a file's headers fit, each with what is still missing.

    Parameters
    ----------
    source
        A file or a DataFrame.
    kinds
        The kinds to consider; by default those of every model.
    defaults
        Values with units, such as ``{"age": "42 yr"}``, for required columns that the file lacks.
    sheet, encoding
        As for `read_table`.

    Returns
    -------
    list of KindMatch
        Those with the fewest gaps first. There are several if the file holds several kinds or could be
        either, and none if no header is known.

    Examples
    --------
    >>> import pandas as pd
    >>> (match,) = find_kinds(pd.DataFrame({"carbonation depth": [12, 15]}))
    >>> match.kind.name, [(gap.column, gap.need) for gap in match.gaps]
    ('carbonation_depth', [('age', 'column'), ('depth', 'unit')])
    """
    known = list(data_kinds().values() if kinds is None else kinds)
    loaded = load_sheet(source, _any_of(known), sheet=sheet, encoding=encoding, keep=())
    fits = [_Fit(kind, load_sheet(loaded, kind)) for kind in known]
    likely = [fit for fit in fits if fit.is_telling] or [fit for fit in fits if fit.required and fit.absent]
    likely = [fit for fit in likely if fit.is_possible]
    best = [fit for fit in likely if not any(other.outdoes(fit) for other in likely)]
    return sorted(_by_repeats([_matched(fit, defaults) for fit in best]), key=lambda match: len(match.gaps))


def _any_of(kinds: list[Kind]) -> Kind:
    """A kind with every column, by which to find the header before the kind is known."""
    columns: dict[str, Column] = {}
    for column in (column for kind in kinds for column in kind.columns):
        first = columns.get(column.name, column)
        aliases = tuple(dict.fromkeys(first.aliases + column.aliases))
        columns[column.name] = replace(first, aliases=aliases, required=False)
    return Kind("any", "", tuple(columns.values()))


class _Fit:
    def __init__(self, kind: Kind, sheet: Sheet) -> None:
        self.kind, self.sheet = kind, sheet
        found = [column for column in kind.columns if column.name in sheet.fitting]
        supplied = {column.stands_for or column.name for column in found}
        self.positions = {i for positions in sheet.fitting.values() for i in positions}
        self.required = {column.name for column in kind.columns if column.required} & supplied
        self.absent = {column.name for column in kind.columns if column.required} - supplied
        # Names, dates and ages are in tables of every kind.
        has_reading = any(c.type not in ("label", "date") and c.name != AGE.name for c in found)
        self.is_telling = has_reading or len(self.required) > 1
        measured = measured_column(kind)
        has_spare = len(self.positions) < sum(map(bool, sheet.header))
        self.is_possible = has_spare or not measured or measured.name not in self.absent

    def outdoes(self, other: "_Fit") -> bool:
        """Whether this reads all that the other does and lacks no more, and is better in one of the two."""
        if not other.positions <= self.positions or len(self.absent) > len(other.absent):
            return False
        return other.positions < self.positions or len(self.absent) < len(other.absent)


def _matched(fit: _Fit, defaults: Mapping[str, str] | None) -> KindMatch:
    owner = fit.sheet.owner
    match = KindMatch(fit.kind, None, (), owner.name if owner else "", tuple(owner.grades if owner else ()))
    try:
        return replace(match, table=read_table(fit.sheet, fit.kind, defaults=defaults))
    except IncompleteTable as error:
        return replace(match, gaps=error.gaps)
    except InputError as error:
        return replace(match, gaps=(Gap("", "other", str(error)),))


def _by_repeats(matches: list[KindMatch]) -> list[KindMatch]:
    """A history and an inventory have the same headers. In a history the structures come again."""
    history = next((match for match in matches if len(match.kind.once) > 1), None)
    inventory = next((match for match in matches if len(match.kind.once) == 1), None)
    if not history or not inventory or history.table is None:
        return matches
    share = history.table.frame.duplicated(history.kind.once[0], keep=False).mean()
    unlikely = history if share == 0 else inventory if share > 0.5 else None
    return [match for match in matches if match is not unlikely]
