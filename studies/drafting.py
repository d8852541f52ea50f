"""A study file for an owner's files, with a question for all that they leave unsaid."""

import json
import math
import os
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast

from kaburi.inference.errors import InputError, suggest
from kaburi.models import MODELS, check_model, data_kind, data_kinds, model_class
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.data.kinds import AGE, COVER
from kaburi.models.common.data.table import Kind, Table
from kaburi.reports.formatting import series
from kaburi.studies.files.reading import located, read, study_table
from kaburi.studies.files.schema import Data
from kaburi.studies.tables import KindMatch, find_kinds
from kaburi.studies.tables.cells.text import fold, listed
from kaburi.studies.tables.gaps import Gap, IncompleteTable

_TOP = ("model", "preset", "seed", "title")
_OWN = ("kind", "year")
_OPTIONS = tuple(name for name in Data.model_fields if name not in ("kind", "file"))
_BY_COLUMN = ("columns", "units", "override_units", "values", "missing")
_STATES, _YEARS_AHEAD = "states", 10
_REPEATED = 0.02  # share of rows that must repeat a structure in a history
_OF_STRUCTURES = (
    "bridge",
    "structure",
    "bridge id",
    "structure id",
    "bridge name",
    "橋梁名",
    "橋名",
    "施設名",
)
_STAMP = "# Written by kaburi assess, which overwrites it only while it is unedited: "


class OfGrades(Protocol):
    def for_grades(self, *tables: Table) -> tuple[dict[str, Any], int | None]: ...


@dataclass(frozen=True)
class Question:
    name: str  # for --set; empty where the text holds the cure
    text: str
    example: str = ""
    blocks: bool = True  # nothing can be computed without it
    decides: bool = True  # no verdict is given without it

    @property
    def line(self) -> str:
        return f"{self.name} = {_toml(_parsed(self.example, is_list=self.name == _STATES))}"

    def in_words(self) -> str:
        head = self.name.partition(".")[0]
        if not head:
            return self.text
        place = "[[data]]" if head in _OPTIONS else "[parameters]"
        line = "" if head in (*_OWN, *_TOP) else f", or under {place} in study.toml the line {self.line}"
        return f'{self.text} With your own value, add --set "{self.name}={self.example}"{line}.'


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _toml(name)


def _comment(text: str) -> str:
    return "# " + re.sub(r"[\x00-\x1f\x7f]+", " ", text)


def _parsed(value: Any, *, is_list: bool = False) -> Any:
    """A value as TOML would read it, and otherwise as text, so that a shell needs no second quotes."""
    if not isinstance(value, str):
        return value
    try:
        found = tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return [_parsed(each.strip()) for each in value.strip("[]").split(",")] if is_list else value
    return [found] if is_list and not isinstance(found, list) else found


def is_unedited(text: str) -> bool:
    body, _, stamp = text.rpartition(_STAMP)
    return stamp.strip() == sha256(body.encode()).hexdigest()[:12]


@dataclass
class Draft:
    title: str
    top: dict[str, Any] = field(default_factory=dict)
    parameters: dict[str, Any] = field(default_factory=dict)
    data: list[dict[str, Any]] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)  # by key: where a value that was not set is from
    questions: list[Question] = field(default_factory=list)
    year: int | None = None  # to forecast, where the files are a stock's

    @property
    def model(self) -> str | None:
        return self.top.get("model")

    @property
    def blocking(self) -> list[Question]:
        """With them, whatever else a verdict will need."""
        stopped = any(question.blocks for question in self.questions)
        return [question for question in self.questions if question.decides and stopped]

    def text(self) -> str:
        def lines(values: Mapping[str, Any]) -> Iterator[str]:
            for key, value in values.items():
                yield f"{_key(key)} = {_toml(value)}" + (
                    f"   {_comment(self.notes[key])}" if key in self.notes else ""
                )

        def open_lines(places: Sequence[str] | None) -> Iterator[str]:
            for q in self.questions:
                head = q.name.partition(".")[0]
                if (head in places) if places else head not in (*_TOP, *_OWN, *_OPTIONS, ""):
                    yield _comment(f"{q.line}   # {q.text}" if q.name else q.text)

        command = "run study.toml" if self.year is None else f"forecast study.toml --year {self.year}"
        parts = [f"# Run it again with:  kaburi {command} --out ."]
        parts += (
            ["# A line that starts with # and a name is still to be given: put your own value in it."]
            if self.questions
            else []
        )
        parts += ["", *lines({"title": self.title} | self.top), *open_lines(_TOP), ""]
        parts += [
            "# The report’s last table lists every parameter, and where its default is from.",
            "[parameters]",
        ]
        parts += [*lines(self.parameters), *open_lines(None), ""]
        for entry in self.data:
            parts += ["[[data]]", *lines(entry), ""]
        body = "\n".join([*parts, *open_lines((*_OPTIONS, *_OWN, "")), ""])
        return f"{body}{_STAMP}{sha256(body.encode()).hexdigest()[:12]}\n"


def _sorted(values: Mapping[str, object]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """What was set, as keys of the study itself, options of the reader, and parameters."""
    own, options, parameters = dict[str, Any](), dict[str, Any](), dict[str, Any]()
    for name, given in values.items():
        head, dot, tail = name.partition(".")
        value = _parsed(given, is_list=name in (_STATES, "cuts"))
        if (
            head in ("columns", "units", "override_units")
            and isinstance(given, str)
            and not isinstance(value, list | dict)
        ):
            value = False if given in ("", "false") else given  # a header or a unit may look like a number
        place = own if head in (*_TOP, *_OWN) else options if head in _OPTIONS else parameters
        place[head] = {**place.get(head, {}), tail: value} if dot else value
    return own, options, parameters


def _has_grades(kind: Kind) -> bool:
    """Whether it grades whole structures, on a scale that its model must be told."""
    is_graded = any(column.type == "grade" for column in kind.columns)
    return is_graded and any(hasattr(model_class(m), "for_grades") for m in MODELS if kind in _kinds_of(m))


def _history_or_inventory(matches: list[KindMatch]) -> KindMatch:
    """A few names that come twice, with other years built, are namesakes."""
    inventory, history = (pick(matches, key=lambda match: len(match.kind.once)) for pick in (min, max))
    if history.table is None:
        return history
    frame = history.table.frame
    return (
        history
        if frame.duplicated([name for name in ("structure", "built") if name in frame]).mean() > _REPEATED
        else inventory
    )


def _kinds_of(model: str) -> tuple[Kind, ...]:
    return import_module(f"kaburi.models.{model}.kinds").KINDS


def _entries(
    draft: Draft, files: Sequence[Path], own: dict[str, Any], options: dict[str, Any]
) -> dict[tuple[Kind, str], list[Path]]:
    """The files by kind. Those of one owner's format go together, as its yearly files repeat each other."""
    asked = [data_kind(str(own["kind"]))] if "kind" in own else None
    among = asked or (model_class(own["model"]).kinds if "model" in own else None)
    entries: dict[tuple[Kind, str], list[Path]] = {}
    for file in files:
        matches = find_kinds(file, among, sheet=options.get("sheet"), encoding=options.get("encoding"))
        whole = [match for match in matches if len(match.gaps) == len(matches[0].gaps)]
        if len(whole) > 1 and all(_has_grades(match.kind) for match in whole):
            whole = [_history_or_inventory(whole)]
        if not whole and (told := asked or _kinds_with(options.get("columns", ()))):
            entries[told[0], str(file)] = [file]
            continue
        # Several kinds that all read are all in the file. If none reads, it could be any of them.
        if not whole or (len(whole) > 1 and whole[0].gaps):
            names = [match.kind.name for match in whole]
            what = (
                f"could hold {' or '.join(names)}"
                if names
                else "has no header that tells its kind; the models’ pages list the kinds"
            )
            draft.questions.append(Question("kind", f"{file.name} {what}.", (names or ["KIND"])[0]))
            continue
        for match in whole:
            kind = match.kind
            if match.owner_format and len(files) > 1:
                kind = max(
                    (k for k in among or data_kinds().values() if _has_grades(k)), key=lambda k: len(k.once)
                )
            entries.setdefault((kind, match.owner_format or str(file)), []).append(file)
            if match.grades and "cuts" not in options and _STATES not in draft.parameters:
                draft.parameters[_STATES] = [_parsed(grade) for grade in match.grades]
                draft.notes[_STATES] = f"the scale of {match.owner_format}, best first"
    return entries


def _kinds_with(columns: Collection[str]) -> list[Kind]:
    """The one kind, if any, that has these columns. A history reads an inventory too."""
    kinds = [
        kind for kind in data_kinds().values() if columns and {*columns} <= {c.name for c in kind.columns}
    ]
    histories = [kind for kind in kinds if len(kind.once) > 1]
    return kinds if len(kinds) == 1 else histories if "grade" in columns else []


def _find_model(draft: Draft, kinds: list[Kind]) -> None:
    able = [name for name in MODELS if all(kind in _kinds_of(name) for kind in kinds)]
    named = series(dict.fromkeys(kind.name for kind in kinds))
    if not able:
        raise InputError(f"no one model takes {named}. Assess those files apart.")
    if len(able) > 1:
        draft.questions.append(Question("model", f"{named} could serve {' or '.join(able)}.", able[0]))
    else:
        draft.top["model"], draft.notes["model"] = able[0], f"the one that takes {named}"


def _gap_question(gap: Gap, kind: Kind) -> Question:
    if gap.need == "other" or not gap.column:
        option = re.search(rf'\b({"|".join(_OPTIONS)}) = "([^"]*)"', gap.problem)
        return (
            Question(option[1], gap.problem.partition(" Add it")[0], option[2])
            if option
            else Question("", gap.problem)
        )
    column, problem = kind.column(gap.column), gap.problem.partition(". ")[0].rstrip(".") + "."
    if gap.need == "unit":
        return Question(f"units.{column.name}", problem, column.unit or "%")
    if column == AGE:
        return Question(
            AGE.name, f"{problem} If a column holds it, set columns.{AGE.name} to its header.", "40 yr"
        )
    return Question(f"columns.{column.name}", gap.problem, "HEADER")


def _for_kind(options: Mapping[str, Any], kind: Kind) -> dict[str, Any]:
    """An option that names a column is for the files that have it."""
    names = {column.name for column in kind.columns}
    own = {
        key: {name: x for name, x in value.items() if name in names}
        if key in _BY_COLUMN and isinstance(value, dict)
        else value
        for key, value in options.items()
    }
    return {key: value for key, value in own.items() if value != {}}


def _ask_structure(draft: Draft, entry: Data, files: list[Path], model: Model, table: Table) -> None:
    """Readings of several structures must not pass for one's."""
    for header in table.unused:
        if fold(header) in map(fold, _OF_STRUCTURES) and header not in (entry.where or ()):
            frame = read(files, entry.kind, model=model, extra=[header], **entry.reading_options()).frame
            if len(names := frame[header].dropna().astype(str).unique()) > 1:
                text = (
                    f"{files[0].name} holds {len(names)} structures: {listed(names, 8)}. Choose one, or "
                    "rank all with `kaburi portfolio`."
                )
                draft.questions.append(Question(f"where.{header}", text, names[0]))


def _read(draft: Draft, entry: Data, files: list[Path], model: Model) -> Table | None:
    kind = data_kind(entry.kind)
    try:
        if _has_grades(kind) and not model.stated(_STATES):
            frame = read(files, entry.kind, **entry.reading_options()).frame
            found = sorted({grade for c in kind.columns if c.type == "grade" for grade in frame[c.name]})
            text = (
                f"{files[0].name} has the grades {listed(found, 12)}, but not which is best. List the "
                "whole scale, best first, or set cuts for an index."
            )
            draft.questions.append(Question(_STATES, text, "BEST,NEXT,WORST"))
            return None
        table = study_table(entry, files, model)
    except IncompleteTable as error:
        draft.questions += [_gap_question(gap, kind) for gap in error.gaps]
        return None
    except InputError as error:
        hint = " Here an option is written like --set columns.NAME=VALUE." if " = " in str(error) else ""
        raise InputError(f"{error}{hint}") from None
    if not _has_grades(kind):
        _ask_structure(draft, entry, files, model, table)
    return table


def _model(draft: Draft) -> Model:
    with located("--set"):
        return model_class(str(draft.model))(draft.top.get("preset", "field"), **draft.parameters)


def _settle_age(draft: Draft, model: Model, tables: list[Table]) -> None:
    """A structure is judged as at its latest reading, unless its age is set."""
    if (
        AGE.name not in model.parameters()
        or model.stated(AGE.name)
        or any(q.name == AGE.name for q in draft.questions)
    ):
        return
    ages = [table.values(AGE.name).max() for table in tables if AGE.name in table.frame]
    if ages:
        draft.parameters[AGE.name] = f"{math.floor(max(ages) + 1e-9)} yr"
        draft.notes[AGE.name] = "that of the latest reading; raise it if years have passed since"
        try:
            _model(draft)
        except InputError as error:
            problem = str(error).removeprefix("--set: ")
            draft.questions.append(Question("service_life", problem, f"{math.floor(max(ages)) + 30} yr"))
    elif AGE in (column for kind in model.kinds for column in kind.columns) and not draft.blocking:
        draft.questions.append(
            Question(AGE.name, "The files don’t give the structure’s age.", "40 yr", blocks=False)
        )


def _ask_defaults(draft: Draft, model: Model, kinds: list[Kind], tables: list[Table]) -> None:
    """The rule for verdicts judges most defaults by whether they decide. A default cover never passes."""
    declared, names = model.parameters(), {kind.name for kind in kinds}
    for name in model.open_defaults(model.survey(*tables)):
        if name in declared and name != AGE.name and not names & set(declared[name].settled_by):
            parameter, is_cover = declared[name], COVER.name in declared[name].settled_by
            default = parameter.default_in(model.preset).value
            example = (
                default
                if isinstance(default, str)
                else _toml(default)
                if default
                else f"VALUE {parameter.unit}".strip()
            )
            text = f"The files don’t give {name} ({parameter.description.rstrip('.')})."
            draft.questions.append(Question(name, text, example, blocks=False, decides=is_cover))


def draft_study(files: Sequence[Path], folder: Path, values: Mapping[str, object]) -> Draft:
    """``values`` are what the user has set. The study is to lie in ``folder``."""
    if len({file.resolve() for file in files}) < len(files):
        raise InputError("a file is named twice, which would count its readings twice. Name it once.")
    own, options, parameters = _sorted(values)
    top = {key: own[key] for key in _TOP if key in own and key != "title"}
    draft = Draft(str(own.get("title", ", ".join(file.name for file in files[:3]))), top, parameters)
    if "model" in own:
        check_model(str(own["model"]))
    entries = _entries(draft, files, own, options)
    kinds = [kind for kind, _ in entries]
    for (kind, _), paths in entries.items():
        named = [_relative(path, folder) for path in paths]
        draft.data.append(
            {"kind": kind.name, "file": named if len(named) > 1 else named[0], **_for_kind(options, kind)}
        )
    if not draft.questions and draft.model is None:
        _find_model(draft, kinds)
    if "cuts" in options and _STATES not in parameters and any(map(_has_grades, kinds)):
        draft.parameters[_STATES] = list(range(1, len(options["cuts"]) + 2))
        draft.notes[_STATES] = "the grades between the cuts, best first"
    if draft.questions:
        return draft
    _check_columns(options, kinds)
    model = _model(draft)
    read_as = zip((Data.checked(entry, "--set") for entry in draft.data), entries.values(), strict=True)
    tables = [table for entry, paths in read_as if (table := _read(draft, entry, paths, model)) is not None]
    if any(map(_has_grades, kinds)):
        suited, latest = cast(OfGrades, model).for_grades(*tables)
        draft.parameters |= {name: value for name, value in suited.items() if name not in draft.parameters}
        model = _model(draft)
        draft.year = None if latest is None else _year(own.get("year", latest + _YEARS_AHEAD))
    if "year" in own and draft.year is None and not draft.questions:
        raise InputError("--set year is for the forecast of a stock’s dated grades. Remove it.")
    if not any(question.name.startswith("where.") for question in draft.questions):
        _settle_age(draft, model, tables)
    if draft.year is None and not (draft.blocking and any(map(_has_grades, kinds))):
        _ask_defaults(draft, model, kinds, tables)
    draft.questions = list(dict.fromkeys(draft.questions))
    return draft


def _year(given: object) -> int:
    if not isinstance(given, int):
        raise InputError(f"--set year={given}: give a whole calendar year.")
    return given


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _check_columns(options: Mapping[str, Any], kinds: list[Kind]) -> None:
    known = [column.name for kind in kinds for column in kind.columns]
    for option in _BY_COLUMN:
        for name in options[option] if isinstance(options.get(option), dict) else ():
            if name not in known:
                raise InputError(f"--set {option}.{name}: no file has such a column. {suggest(name, known)}")
