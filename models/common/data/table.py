"""Kinds of inspection data, and a table of one kind in the core's units."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kaburi.inference.errors import InputError

BELOW, EXACT, ABOVE = -1, 0, 1
WHEN = "_when"  # a column that dates the rows of a kind which has no age or date of its own


@dataclass(frozen=True)
class Column:
    """One column of a data kind.

    Types: ``quantity`` is a float in ``unit`` ("" for a plain ratio); ``count`` a whole number from 0;
    ``label`` text; ``grade`` a grade's name as text; ``date`` a decimal calendar year.
    """

    name: str
    type: Literal["quantity", "count", "label", "grade", "date"]
    description: str
    unit: str = ""
    aliases: tuple[str, ...] = ()
    required: bool = True  # an optional column may be absent, or blank in some rows
    minimum: float | None = None  # inclusive, in ``unit``
    maximum: float | None = None
    positive: bool = False  # zero is refused too
    censored: bool = False  # takes "<0.1", ">40" and "N.D."; adds the column NAME_censored
    sliced: bool = False  # takes "10-20" as its midpoint; adds the column NAME_width
    across: bool = False  # a wide sheet may have a column of readings for each of its values
    stands_for: str = ""  # a required column in whose absence, and only then, this one is read
    vague: tuple[str, ...] = ()  # those of its names that are no evidence of the kind, such as "depth"


@dataclass(frozen=True)
class Kind:
    """A kind of table that a model can learn from."""

    name: str
    description: str
    columns: tuple[Column, ...]
    # Pairs (a, b) of columns where a may not exceed b in any row, such as broken and tested.
    at_most: tuple[tuple[str, str], ...] = ()
    # Columns in which rows agree only if they are one record, which an owner's yearly files repeat.
    once: tuple[str, ...] = ()

    def column(self, name: str) -> Column:
        return next(column for column in self.columns if column.name == name)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Checked rows of one kind.

    ``frame`` has the kind's columns in the core's units, and its index is the row number in ``source``.
    Other columns of the source that were asked for (covariates, groups) keep their own names.
    ``notes`` lists each row left out and each oddity, for the report. In a table from a wide sheet or
    from several files, the index also names the header or the file.
    """

    kind: Kind
    frame: pd.DataFrame
    source: str = "table"
    notes: tuple[str, ...] = field(default=())
    simulated: bool = False
    warnings: tuple[str, ...] = ()  # for the report's first screen
    unused: tuple[str, ...] = ()  # headers of the source's columns that nothing reads
    grades: tuple[str, ...] = ()  # the scale that it was read on, best first, if one is known
    # What a model has fitted to it. Copies share this, so each key must tell the rows that were fitted.
    fits: dict[Any, Any] = field(default_factory=dict, kw_only=True)

    def __repr__(self) -> str:
        counts = f"rows: {len(self)}, notes: {len(self.notes)}, warnings: {len(self.warnings)}"
        return f"<Table of {self.kind.name} from {self.source!r}; {counts}>"

    def _repr_html_(self) -> str:
        units = {each.name: f"{each.name} ({each.unit})" for each in self.kind.columns if each.unit}
        title = f"{self.kind.name} from {self.source}{' (simulated)' if self.simulated else ''}"
        remarks = [f"<li><strong>{escape(warning)}</strong></li>" for warning in self.warnings]
        remarks += [f"<li>{escape(note)}</li>" for note in self.notes if note not in self.warnings]
        rows = self.frame.rename(columns=units).to_html(max_rows=12, na_rep="", show_dimensions=True)
        return f"<div><p><strong>{escape(title)}</strong></p>{rows}<ul>{''.join(remarks)}</ul></div>"

    def __len__(self) -> int:
        return len(self.frame)

    def values(self, name: str, default: float = np.nan) -> NDArray[np.float64]:
        """A numeric column, with ``default`` where an optional one is absent or blank."""
        if name not in self.frame:
            return np.full(len(self), default)
        return self.frame[name].astype(float).fillna(default).to_numpy()

    def censoring(self, name: str) -> NDArray[np.int64]:
        """BELOW, EXACT or ABOVE for each row. A censored row's value is its limit, or 0 if none is given."""
        return self.values(f"{name}_censored", EXACT).astype(np.int64)

    def error(self, position: int, problem: str) -> InputError:
        """An error that names the source row at ``position``."""
        return InputError(f"{self.source}, row {self.frame.index[position]}: {problem}")


def stacked(parts: Sequence[Table], source: str) -> Table:
    """Tables of one kind as one, whose index names the source of each row too."""
    frames = (part.frame.set_axis([f"{row} of {part.source}" for row in part.frame.index]) for part in parts)
    return replace(
        parts[0],
        frame=pd.concat(frames),
        source=source,
        notes=tuple(note for part in parts for note in part.notes),
        warnings=tuple(warning for part in parts for warning in part.warnings),
        unused=tuple(dict.fromkeys(header for part in parts for header in part.unused)),
        simulated=any(part.simulated for part in parts),
    )
