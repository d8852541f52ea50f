"""Which kinds of data are in which of an owner's files and sheets, and what nothing explains."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaburi.inference.errors import InputError, suggest
from kaburi.models import MODELS, data_kind, data_kinds
from kaburi.models.common.data.kinds import ZONE
from kaburi.models.common.data.table import Kind
from kaburi.models.registry import kinds_of
from kaburi.studies.tables.cells.text import fold, label, listed
from kaburi.studies.tables.evidence import KindFit
from kaburi.studies.tables.files.headers import as_list, find_header, own_columns
from kaburi.studies.tables.files.loading import sheet_names
from kaburi.studies.tables.recognition import Contents, history_or_inventory

_PLACES = (
    "location",
    "position",
    "area",
    "element",
    "member",
    "side",
    "位置",
    "箇所",
    "測定位置",
    "採取位置",
    "部材",
    "面",
)
_SPOTS_IN_A_ZONE, _MOST_ZONES = 3, 8


@dataclass(frozen=True)
class Origin:
    """A text file, or one sheet of a workbook."""

    file: Path
    sheet: str | int | None
    contents: Contents
    has_siblings: bool  # other sheets of its workbook are read too

    @property
    def name(self) -> str:
        return self.contents.sheet.source

    @property
    def key(self) -> str:
        """What the user calls it in ``--set``."""
        return str(self.sheet) if self.has_siblings else self.file.name

    def headers(self, positions: Sequence[int]) -> list[str]:
        return [self.contents.sheet.header[i] or f"column {i + 1}" for i in positions]

    def described(self, fit: KindFit) -> str:
        found = [(column.name, self.headers(positions)) for column, positions in fit.found.items()]
        return f"{fit.kind.name} ({'; '.join(f'{name} from {listed(at, 4)}' for name, at in found)})"


def models_for(kinds: Sequence[Kind]) -> list[str]:
    return [name for name in MODELS if all(kind in kinds_of(name) for kind in kinds)]


def origins_of(files: Sequence[Path], options: Mapping[str, Any], ignored: Sequence[str]) -> list[Origin]:
    """Every sheet, but for those that are ``ignored``. That may also name columns."""
    kinds, origins, known = list(data_kinds().values()), [], []
    reading = {key: options[key] for key in ("columns", "encoding", "decimal") if key in options}
    books = {file: sheet_names(file) for file in files}
    for file, names in books.items():
        known += names
        sheets: list[Any] = [name for name in names if name not in ignored] if len(names) > 1 else [None]
        if "sheet" in options and (names or not any(books.values())):
            sheets = [options["sheet"]]
        for sheet in sheets:
            contents = Contents(file, kinds, ignored=ignored, sheet=sheet, **reading)
            origins.append(Origin(file, sheet, contents, len(sheets) > 1))
    for name in ignored:
        if name not in known and not any(origin.contents.ignored[name] for origin in origins):
            known += [header for origin in origins for header in origin.contents.sheet.header if header]
            raise InputError(f"--set ignore={name}: there is no such column or sheet. {suggest(name, known)}")
    if not origins:
        raise InputError("--set ignore leaves no sheet to read. Keep one.")
    for name, given in options.get("columns", {}).items():
        if not any(name in origin.contents.columns for origin in origins):
            for header in as_list(given):  # raises, with the nearest header
                find_header(origins[0].contents.sheet.header, header, origins[0].name, f"columns.{name}")
    return origins


def settle(origins: Sequence[Origin], stated: Any, model: str | None, values: Mapping[str, Any]) -> None:
    """Settle doubts by the ``stated`` kind, or one for each origin's key, and then by the model."""
    if isinstance(stated, Mapping):
        for key, name in stated.items():
            if key not in (keys := [origin.key for origin in origins]):
                raise InputError(f"--set kind.{key}: there is no such file or sheet. {suggest(key, keys)}")
            for origin in origins:
                if origin.key == key:
                    origin.contents.take(data_kind(str(name)))
    elif stated is not None:
        _settle_as(origins, data_kind(str(stated)))
    for origin in origins:
        _await_columns(origin)
        _settle_grades(origin.contents, values)
    able = (
        [model] if model else models_for([fit.kind for origin in origins for fit in origin.contents.certain])
    )
    seen = Counter(fit.kind for p in origins for fit in (*p.contents.certain, *p.contents.doubtful))
    for contents in (origin.contents for origin in origins if not origin.contents.certain):
        own = [fit for fit in contents.doubtful if len(able) == 1 and fit.kind in kinds_of(able[0])]
        # Of two files with a bare depth, one may well hold the cover.
        if len(own) == 1 and seen[own[0].kind] == 1 and contents.is_plainly(own[0]):
            contents.take(own[0].kind)


def _settle_as(origins: Sequence[Origin], kind: Kind) -> None:
    def holds(fits: list[KindFit]) -> bool:
        return any(fit.kind == kind or (fit.kind.once and kind.once) for fit in fits)

    chosen = [
        origin
        for origin in origins
        if holds(origin.contents.certain + origin.contents.doubtful)
        or not (origin.contents.certain or origin.has_siblings)
    ]
    if not chosen and len(origins) > 1:
        raise InputError(
            f"--set kind={kind.name}: say which file or sheet, like kind.{origins[0].key}={kind.name}."
        )
    for origin in chosen or origins:
        origin.contents.take(kind)


def _await_columns(origin: Origin) -> None:
    """A lone candidate that can't run until the user names its readings needs no question of its own."""
    contents = origin.contents
    guesses = [fit for fit in contents.doubtful if len(fit.found) > 1 or not fit.lacks_readings]
    is_lone = len(guesses) == 1 or all(fit.kind.once for fit in guesses)
    if is_lone and all(fit.lacks_readings for fit in guesses) and not origin.has_siblings:
        contents.certain, contents.doubtful = contents.certain + guesses, []


def _settle_grades(contents: Contents, values: Mapping[str, Any]) -> None:
    """Of a sheet that fits both a history and an inventory, take the likelier."""
    if len(both := [fit for fit in contents.certain if fit.kind.once]) < 2:
        return
    inventory, history = sorted(both, key=lambda fit: len(fit.kind.once))
    table = contents.match(history, values=own_columns(history.kind, values)).table
    contents.take(history_or_inventory(history, inventory, table)[0].kind)


def spot_names(contents: Contents) -> int | None:
    """The position of the cores' names, in a sheet that has several rows for each."""
    for fit in contents.certain:
        if any(column.sliced for column in fit.found):
            return next((at[0] for c, at in fit.found.items() if c.type == "label" and c.required), None)
    return None


def zone_headers(origins: Sequence[Origin]) -> Iterator[tuple[Origin, str]]:
    """A column such as "Location" holds zones if several spots share each name, here or in another sheet."""
    zones, candidates = set[str](), []
    for origin in origins:
        contents, sheet = origin.contents, origin.contents.sheet
        stated = [at[0] for fit in contents.certain if (at := fit.found.get(ZONE))]
        places = [i for i, header in enumerate(sheet.header) if fold(header) in _PLACES]
        for position in stated[:1] or places:
            names = {label(cell).casefold() for cell in sheet.cells(position)} - {""}
            cores = spot_names(contents)
            spots = len(sheet) if cores is None else len(set(sheet.cells(cores)))
            if stated or 1 < len(names) <= min(spots / _SPOTS_IN_A_ZONE, _MOST_ZONES):
                zones |= names
            if not stated and position not in contents.unexplained():
                candidates.append((origin, sheet.header[position], names))
    return (
        (origin, header)
        for origin, header, names in candidates
        if names & zones and (names <= zones or len(names) <= _MOST_ZONES)
    )
