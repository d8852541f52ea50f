"""A table's raw cells, after the decisions that concern the whole file."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import astuple, dataclass, field, replace

from kaburi.studies.tables.cells.numerals import NumberFormat
from kaburi.studies.tables.cells.text import label
from kaburi.studies.tables.files.headers import Columns, find_header
from kaburi.studies.tables.files.owners import OwnerFormat

type Row = tuple[str, ...]


@dataclass(frozen=True)
class Sheet:
    """Rows of text under a header. A row may be shorter or longer than the header, as it was in the file.

    `load_sheet` makes one, and `read_table` takes one, or a part of one.

    >>> sheet = Sheet("a.csv", ("bridge", "cover"), (("A", "40"), ("B", "35")), (2, 3))
    >>> sheet.split("bridge")["B"].row_numbers
    (3,)
    """

    source: str
    header: Row
    rows: tuple[Row, ...] = field(repr=False)
    row_numbers: tuple[int, ...] = field(repr=False)
    number_format: NumberFormat = field(default_factory=NumberFormat)
    date_order: str | None = None
    columns: Columns = field(default_factory=dict)
    # Positions of the headers that fit each of the kind's columns.
    fitting: Mapping[str, list[int]] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = ()
    simulated: bool = False
    remarks: str = field(default="", repr=False)  # the titles above the header, and the comments
    owner: OwnerFormat | None = field(default=None, repr=False)
    dropped: Row = field(default=(), repr=False)  # headers of an owner's columns that were not loaded
    used: frozenset[int] = frozenset()  # positions of the columns that chose these rows

    def __len__(self) -> int:
        return len(self.rows)

    def cells(self, position: int) -> list[str]:
        return [row[position] if position < len(row) else "" for row in self.rows]

    def position(self, name: str, option: str) -> int:
        """Where the column is that ``option`` names, by its header or else by the kind's name for it."""
        fitting = self.fitting.get(name, [])
        if len(fitting) == 1 and name not in self.header:
            return fitting[0]
        return find_header(self.header, name, self.source, option)

    def take(self, positions: Iterable[int]) -> "Sheet":
        kept = list(positions)
        return replace(
            self,
            rows=tuple(self.rows[i] for i in kept),
            row_numbers=tuple(self.row_numbers[i] for i in kept),
        )

    def split(self, column: str) -> dict[str, "Sheet"]:
        """A sheet for each value of ``column``, in order of appearance. Blank cells go under ""."""
        groups: dict[str, list[int]] = {}
        position = self.position(column, "the split")
        for i, cell in enumerate(self.cells(position)):
            groups.setdefault(label(cell), []).append(i)
        marked = replace(self, used=self.used | {position})
        return {key: marked.take(positions) for key, positions in groups.items()}

    def fingerprint(self) -> str:
        """A hash of the content and of how it is read, but not of the file's name or the row numbers."""
        reading = [*astuple(self.number_format), self.date_order, self.simulated]
        digest = hashlib.sha256(
            json.dumps([reading, self.header, dict(self.columns)], sort_keys=True).encode()
        )
        for start in range(0, len(self), 10_000):
            digest.update(json.dumps(self.rows[start : start + 10_000]).encode())
        return digest.hexdigest()
