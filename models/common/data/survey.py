"""A model's tables, one for each kind, and their rows as a dim."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import NDArray

from kaburi.inference.errors import InputError, suggest
from kaburi.models.common.data.table import Kind, Table, stacked

Survey = dict[str, Table]  # by the kind's name
PLANNED = "planned"  # the source of a table that is yet to be measured
PART = "_part"  # in a merged table: which of the source tables a row is from


def gather(tables: Iterable[Table], kinds: Sequence[Kind]) -> Survey:
    """Merge the tables of each kind, in the order of ``kinds``."""
    by_kind: dict[str, list[Table]] = {kind.name: [] for kind in kinds}
    for table in tables:
        if not isinstance(table, Table):
            raise InputError(
                f"data must be a Table, not a {type(table).__name__}. "
                "Read it first: kaburi.studies.read(source, kind)."
            )
        if table.kind.name not in by_kind:
            raise InputError(
                f"{table.source}: this model takes no '{table.kind.name}'. "
                f"{suggest(table.kind.name, by_kind)}"
            )
        by_kind[table.kind.name] += [table] if len(table) else []
    return {name: _merge(parts) for name, parts in by_kind.items() if parts}


def _merge(parts: list[Table]) -> Table:
    if len(parts) == 1:
        return parts[0]
    numbered = [replace(part, frame=part.frame.assign(**{PART: number})) for number, part in enumerate(parts)]
    return stacked(numbered, parts[0].kind.name)


def leave_out(table: Table, unwanted: NDArray[np.bool_], why: str) -> Table:
    """The table without the ``unwanted`` rows, which its notes then list."""
    if not unwanted.any():
        return table
    rows = ", ".join(str(row) for row in table.frame.index[unwanted])
    if unwanted.all():
        raise InputError(f"{table.source}: no row is left, as each is {why}. Check the units.")
    note = f"{table.source}: {unwanted.sum()} of {len(table)} rows left out as {why}: rows {rows}."
    doubt = f"{table.source}: {unwanted.mean():.0%} of the rows are left out as {why}. Check the units."
    doubts = (doubt,) if unwanted.mean() > 1 / 3 else ()
    return replace(
        table, frame=table.frame[~unwanted], notes=(*table.notes, note), warnings=table.warnings + doubts
    )


def blank_table(kind: Kind, **columns: Any) -> Table:
    """A planned inspection: where and when it measures, with stand-ins for what it will find."""
    frame = pd.DataFrame(columns)
    return Table(kind, frame.set_axis(range(1, len(frame) + 1)), source=PLANNED, simulated=True)


def row_dim(table: Table) -> str:
    """Add a dim for the table's rows to the model, labelled so that a check can name a reading."""
    dim = f"{table.kind.name}_row"
    pm.modelcontext(None).add_coord(dim, [f"{table.source}, row {row}" for row in table.frame.index])
    return dim
