"""Which kinds of data a file holds, and what it leaves unsaid."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from kaburi.inference.errors import InputError
from kaburi.models import data_kinds
from kaburi.models.common.data.table import Column, Kind, Table
from kaburi.studies.tables.evidence import KindFit, is_named_in, measurements
from kaburi.studies.tables.files.headers import Columns, as_list, named_headers, own_columns
from kaburi.studies.tables.files.loading import Source, load_sheet
from kaburi.studies.tables.gaps import Gap, IncompleteTable
from kaburi.studies.tables.reader import read_table

_REINSPECTED = 0.02  # above this share of repeat inspections, a history is likelier than an inventory


@dataclass(frozen=True)
class KindMatch:
    """A kind that a file fits. It has the ``table`` if the file reads as it is, and else its ``gaps``.

    It is ``certain`` if the file itself says so: a bare "depth" fits carbonation, but may be of anything.
    ``headers`` gives the headers of each column that was found.
    ``grades`` is the scale of an owner's format, best first, and is empty for any other file.
    """

    kind: Kind
    table: Table | None
    gaps: tuple[Gap, ...] = ()
    owner_format: str = ""
    grades: tuple[str, ...] = ()
    certain: bool = True
    headers: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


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
        The certain ones first, and then those with the fewest gaps. There are several if the file holds
        several kinds or could be either, and none if no header is known.

    Examples
    --------
    >>> import pandas as pd
    >>> (match,) = find_kinds(pd.DataFrame({"carbonation depth": [12, 15]}))
    >>> match.kind.name, [(gap.column, gap.need) for gap in match.gaps]
    ('carbonation_depth', [('age', 'column'), ('depth', 'unit')])
    """
    known = list(data_kinds().values() if kinds is None else kinds)
    contents = Contents(source, known, sheet=sheet, encoding=encoding)
    fits = [*contents.certain, *contents.doubtful]
    matches = {fit.kind: contents.match(fit, defaults=defaults) for fit in fits}
    history = next((fit for fit in fits if len(fit.kind.once) > 1), None)
    inventory = next((fit for fit in fits if len(fit.kind.once) == 1), None)
    if history and inventory:
        fits = [fit for fit in fits if fit is not history and fit is not inventory]
        fits += history_or_inventory(history, inventory, matches[history.kind].table)
    found = (matches[fit.kind] for fit in fits)
    return sorted(found, key=lambda match: (not match.certain, len(match.gaps)))


class Contents:
    """One sheet: the kinds that it is ``certain`` to hold, and the ``doubtful`` ones that the rest may be.

    ``columns`` are those that the user has named, in this sheet or another. ``ignored`` are headers.
    """

    def __init__(
        self,
        source: Source,
        kinds: list[Kind],
        *,
        columns: Columns | None = None,
        ignored: Iterable[str] = (),
        **loading: Any,
    ) -> None:
        every = _any_of(kinds)
        self.sheet = sheet = load_sheet(
            source, every, columns=own_columns(every, columns or {}), keep=(), **loading
        )
        self.columns = {
            name: given
            for name, given in (sheet.columns if columns is None else columns).items()
            if all(named_headers(sheet.header, header) for header in as_list(given))
        }
        self.ignored = {name: named_headers(sheet.header, name) for name in ignored}
        self._left_out = {i for positions in self.ignored.values() for i in positions}
        self.fits = {kind: self._fit(kind) for kind in kinds}
        fits = list(self.fits.values())
        named = [fit for fit in fits if fit.is_named]
        # A grade beside measurements describes a core, and is no record of a whole structure.
        evident = named + [
            fit for fit in fits if fit.is_laid_out and not fit.is_named and not (named and fit.kind.once)
        ]
        evident = _best(evident)
        self.certain = [fit for fit in evident if not any(_are_rivals(fit, other) for other in evident)]
        self.doubtful = [fit for fit in evident if fit not in self.certain] or self._guesses()
        if (
            len(self.doubtful) == 1
            and self.titled == {self.doubtful[0].kind}
            and self.is_plainly(self.doubtful[0])
        ):
            self.take(self.doubtful[0].kind)

    def _fit(self, kind: Kind) -> KindFit:
        sheet = load_sheet(replace(self.sheet, columns={}), kind, columns=own_columns(kind, self.columns))
        fitting = {name: [i for i in at if i not in self._left_out] for name, at in sheet.fitting.items()}
        return KindFit(kind, replace(sheet, fitting=fitting))

    def _guesses(self) -> list[KindFit]:
        """The kinds that could explain what the certain ones leave, the likeliest first."""
        explained = {i for fit in self.certain for i in fit.positions}
        possible = [fit for fit in self.fits.values() if fit.is_possible and not fit.read & explained]
        whole = [fit for fit in possible if not fit.lacks_readings]
        if self.certain:
            return _best([fit for fit in whole if fit.read & set(self.unexplained())])
        if not whole:
            most = max((len(fit.found) for fit in possible), default=0)
            return _best([fit for fit in possible if len(fit.found) == most])
        spare = self.unexplained(*whole)
        # Beside a column of kg/m³, a depth is more likely that of a slice than a reading in itself.
        better = [
            fit
            for fit in possible
            if any(map(fit.could_take, spare)) and all(other.positions <= fit.positions for other in whole)
        ]
        return _best(better) + _best(whole)

    @property
    def titled(self) -> set[Kind]:
        """The kinds that the file's name, the sheet's or a title speaks of."""
        title = f"{self.sheet.source} {self.sheet.remarks}"
        return {
            kind
            for kind, fit in self.fits.items()
            if any(column.type == "quantity" and is_named_in(title, column) for column in fit.readings)
        }

    def is_plainly(self, fit: KindFit) -> bool:
        """Whether this kind would explain the whole sheet, and no title speaks against it."""
        return not fit.lacks_readings and not self.unexplained(fit) and self.titled <= {fit.kind}

    def take(self, kind: Kind) -> None:
        """Settle a doubt. The kind displaces those that want the same readings."""
        fit = self.fits[kind]
        self.certain = [
            other for other in self.certain if not (other.read & fit.positions or fit.read & other.positions)
        ]
        self.certain.append(fit)
        self.doubtful = [
            other
            for other in self.doubtful
            if not (fit.lacks_readings or other.lacks_readings or other.read & fit.positions)
        ]

    def unexplained(self, *guesses: KindFit) -> list[int]:
        """The positions of the measurements that no certain kind reads, and none of ``guesses``."""
        explained = {i for fit in (*self.certain, *guesses) for i in fit.positions}
        return [] if self.sheet.owner else measurements(self.sheet, explained | self._left_out)

    def chosen_columns(self, fit: KindFit) -> dict[str, Any]:
        """The option ``columns`` with which the reader takes the same headers as the fit."""
        chosen = dict(fit.sheet.columns)
        loaded = load_sheet(replace(self.sheet, columns={}), fit.kind, columns=chosen)
        for column in fit.kind.columns:
            if (positions := fit.found.get(column, [])) != loaded.fitting.get(column.name, []):
                headers = [self.sheet.header[i] for i in positions]
                chosen[column.name] = headers if len(headers) > 1 else headers[0] if headers else False
        return chosen

    def match(self, fit: KindFit, **options: Any) -> KindMatch:
        owner = fit.sheet.owner
        match = KindMatch(
            fit.kind,
            None,
            owner_format=owner.name if owner else "",
            grades=tuple(owner.grades if owner else ()),
            certain=fit in self.certain,
            headers={c.name: tuple(self.sheet.header[i] for i in at) for c, at in fit.found.items()},
        )
        try:
            table = read_table(fit.sheet, fit.kind, columns=self.chosen_columns(fit), **options)
        except IncompleteTable as error:
            return replace(match, gaps=error.gaps)
        except InputError as error:
            return replace(match, gaps=(Gap("", "other", str(error)),))
        return replace(match, table=table)


def _best(fits: list[KindFit]) -> list[KindFit]:
    return [fit for fit in fits if not any(other.outdoes(fit) for other in fits)]


def _are_rivals(one: KindFit, other: KindFit) -> bool:
    """A history and an inventory are not: their rows tell them apart."""
    return one is not other and bool(one.read & other.read) and not (one.kind.once and other.kind.once)


def _any_of(kinds: list[Kind]) -> Kind:
    """A kind with every column, by which to find the header before the kind is known."""
    columns: dict[str, Column] = {}
    for column in (column for kind in kinds for column in kind.columns):
        first = columns.get(column.name, column)
        aliases = tuple(dict.fromkeys(first.aliases + column.aliases))
        columns[column.name] = replace(first, aliases=aliases, required=False)
    return Kind("any", "", tuple(columns.values()))


def history_or_inventory(history: KindFit, inventory: KindFit, table: Table | None) -> list[KindFit]:
    """Which of the two a sheet of dated grades may be, the likelier first. Their headers are the same.

    ``table`` is the sheet read as a history, or None if it can't be. It is a history if most rows belong to
    a structure that comes again, an inventory if none does, and otherwise either.
    """
    if table is None:
        return sorted([history, inventory], key=lambda fit: len(fit.absent))
    repeated = table.frame.duplicated(history.kind.once[0], keep=False).mean()
    if repeated == 0 or repeated > 0.5:
        return [history if repeated else inventory]
    # Rows that share a name but not the year built are of different structures.
    again = table.frame.duplicated([name for name in (history.kind.once[0], "built") if name in table.frame])
    return [history, inventory] if again.mean() > _REINSPECTED else [inventory, history]
