"""Owners' formats, which owners.toml describes, and the headers that they use."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase, translate
from importlib.resources import files

from kaburi.inference.errors import InputError, suggest
from kaburi.models.common.data.table import Kind
from kaburi.studies.tables.cells.limits import MAX_VALUE_LENGTH
from kaburi.studies.tables.cells.text import fold


def matching(header: Sequence[str], *patterns: str) -> list[int]:
    """The positions of the headers that fit the first pattern that any fits."""
    keys = [fold(text[:MAX_VALUE_LENGTH]) for text in header]
    found = ([i for i, key in enumerate(keys) if key and fnmatchcase(key, pattern)] for pattern in patterns)
    return next(filter(None, found), [])


@dataclass(frozen=True)
class OwnerFormat:
    name: str
    marks: list[str]
    columns: dict[str, list[str]]
    grades: list[str] = field(default_factory=list)
    components: dict[str, str] = field(default_factory=dict)
    unless: list[str] = field(default_factory=list)
    region: str = ""
    only: list[str] = field(default_factory=list)
    month_year: str = ""
    date_order: str | None = None
    yearly: bool = False

    def headers(self, header: Sequence[str], kind: Kind, component: str | None) -> dict[str, list[str]]:
        """The headers that this format has for the kind's columns."""
        component = component or next(iter(self.components), None)
        if component and component not in self.components:
            hint = suggest(component, self.components)
            raise InputError(f"component: the {self.name} format has no '{component}'. {hint}")
        patterns = self.columns | {"grade": [self.components[component]] if component else []}
        found = {column.name: matching(header, *patterns.get(column.name, ())) for column in kind.columns}
        return {name: [header[i] for i in positions] for name, positions in found.items() if positions}

    def component_of(self, text: str) -> str | None:
        return next((name for name, pattern in self.components.items() if matching([text], pattern)), None)


_DESCRIBED = tomllib.loads((files("kaburi.studies.tables.files") / "owners.toml").read_text("utf-8"))
FORMATS = tuple(OwnerFormat(name, **described) for name, described in _DESCRIBED.items())
_MARKS = [re.compile("|".join(map(translate, owner.marks))) for owner in FORMATS]


def owner_of(header: Sequence[str], kind: Kind | None) -> OwnerFormat | None:
    """The format that a header shows. Formats describe condition grades only."""
    if kind is None or all(column.name != "grade" for column in kind.columns):
        return None
    keys = [fold(text[:MAX_VALUE_LENGTH]) for text in header]
    marked = (each for each, mark in zip(FORMATS, _MARKS, strict=True) if any(map(mark.match, keys)))
    return next((each for each in marked if not matching(header, *each.unless)), None)
