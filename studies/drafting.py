"""A study file for an owner's files, with a question for all that they leave unsaid."""

import json
import math
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Any, Protocol, cast

from kaburi.inference.errors import InputError, suggest
from kaburi.models import MODELS, check_model, data_kind, data_kinds, model_class
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.data.kinds import AGE, COVER, ZONE
from kaburi.models.common.data.table import Kind, Table
from kaburi.models.registry import kinds_of
from kaburi.reports.formatting import series
from kaburi.studies.files.reading import located, read, study_table
from kaburi.studies.files.schema import Data
from kaburi.studies.sorting import Origin, models_for, origins_of, settle, spot_names, zone_headers
from kaburi.studies.tables.cells.grades import exact_grades
from kaburi.studies.tables.cells.text import fold, label, listed
from kaburi.studies.tables.evidence import KindFit
from kaburi.studies.tables.files.headers import as_list, own_columns
from kaburi.studies.tables.gaps import Gap, IncompleteTable

_TOP = ("model", "preset", "seed", "title")
_OWN = ("kind", "year", "ignore")
_OPTIONS = tuple(name for name in Data.model_fields if name not in ("kind", "file"))
_BY_COLUMN = ("columns", "units", "override_units", "values", "missing")
_STATES, _YEARS_AHEAD = "states", 10
_WORDED_SCALE = ("excellent", "very good", "good", "fair", "poor", "very poor")
# Their values are names, however much they look like numbers.
_OF_TEXT = ("title", "ignore", "zone", "where", "sheet", "once_per", "columns", "units", "override_units")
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
_LABELS = {c.name for kind in data_kinds().values() for c in kind.columns if c.type == "label"}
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
    bars_green: bool = False  # a miss stands without it, but nothing is said to meet the target

    @property
    def line(self) -> str:
        return f"{self.name} = {_toml(_setting(self.name, self.example))}"

    def in_words(self) -> str:
        head = self.name.partition(".")[0]
        if not head:
            return self.text
        if head == "ignore":
            return f'{self.text} If {self.example!r} has no bearing, add --set "ignore={self.example}".'
        if head in ("kind", "model"):
            return f'{self.text} Say which, like --set "{self.name}={self.example}".'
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
        (found,) = tomllib.loads(f"value = [{value}]")["value"]  # in brackets, a # starts no comment
    except ValueError:
        return [_parsed(each.strip()) for each in value.strip("[]").split(",")] if is_list else value
    return [found] if is_list and not isinstance(found, list) else found


def _setting(name: str, given: Any) -> Any:
    head, _, column = name.partition(".")
    value = _parsed(given, is_list=name in (_STATES, "cuts"))
    if head == "columns" and given in ("", "false"):
        return False
    is_text = head in _OF_TEXT or (head == "values" and column in _LABELS)
    return given if is_text and isinstance(given, str) and not given.startswith(('"', "[", "{")) else value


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
    read: list[str] = field(default_factory=list)  # what was read as what, and what was not read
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
                is_here = (head in places) if places else head not in (*_TOP, *_OWN, *_OPTIONS, "")
                if is_here and not q.bars_green:
                    yield _comment(q.text if not head else f"{q.line}   # {q.text}")

        command = "run study.toml" if self.year is None else f"forecast study.toml --year {self.year}"
        parts = [f"# Run it again with:  kaburi {command} --out ."]
        parts += (
            ["# A line that starts with # and a name is still to be given: put your own value in it."]
            if self.questions
            else []
        )
        parts += ["", *lines({"title": self.title} | self.top), *open_lines(_TOP), ""]
        if unexplained := [question.in_words() for question in self.questions if question.bars_green]:
            parts += ["# Until you delete the next line, nothing is said to meet the target."]
            parts += [*lines({"unexplained": unexplained}), ""]
        parts += [
            "# The report’s Assumptions list every parameter and its default’s source.",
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
        value = _setting(name, given)
        place = own if head in (*_TOP, *_OWN) else options if head in _OPTIONS else parameters
        if head in place and bool(dot) != isinstance(place[head], dict):
            raise InputError(f"--set gives {head} both whole and in parts. Keep one form.")
        place[head] = {**place.get(head, {}), tail: value} if dot else value
    return own, options, parameters


def _has_grades(kind: Kind) -> bool:
    """Whether it grades whole structures, on a scale that its model must be told."""
    is_graded = any(column.type == "grade" for column in kind.columns)
    return is_graded and any(hasattr(model_class(m), "for_grades") for m in MODELS if kind in kinds_of(m))


def _ask_kinds(draft: Draft, origins: list[Origin]) -> None:
    """A sheet of no known kind stops nothing, if another sheet of its workbook is known."""
    known = {origin.file for origin in origins if origin.contents.certain}
    doubts = [
        origin
        for origin in origins
        if any(not fit.lacks_readings for fit in origin.contents.doubtful) or origin.file not in known
    ]
    for origin in doubts:
        guesses = origin.contents.doubtful
        text = f"{origin.name} has no header that tells its kind; the models’ pages list the kinds."
        if guesses:
            options = " or ".join(map(origin.described, guesses))
            text = f"{origin.name} does not say what it holds. It could be {options}."
        if rest := origin.contents.unexplained(*guesses):
            text += f" Nothing explains {listed(origin.headers(rest), 8)}."
        if guesses and (origin.contents.certain or origin.has_siblings):
            text += " Set ignore to a header or a sheet that has no bearing."
        name = "kind" if len(doubts) == 1 else f"kind.{origin.key}"
        draft.questions.append(Question(name, text, guesses[0].kind.name if guesses else "KIND"))


def _find_model(draft: Draft, origins: list[Origin]) -> None:
    kinds = [fit.kind for origin in origins for fit in origin.contents.certain]
    named = series(dict.fromkeys(kind.name for kind in kinds))
    if len(able := models_for(kinds)) == 1:
        draft.top["model"], draft.notes["model"] = able[0], f"the one that takes {named}"
    elif able:
        draft.questions.append(Question("model", f"{named} could serve {' or '.join(able)}.", able[0]))
    elif len(kinds) == len({origin.file for origin in origins}):
        raise InputError(f"no one model takes {named}. Assess those files apart.")
    else:
        some = list(dict.fromkeys(model for kind in kinds for model in models_for([kind])))
        some.sort(key=lambda model: -sum(kind in kinds_of(model) for kind in kinds))
        text = f"No one model takes {named}. Assess {series(some)} in turn, each in a folder of its own."
        draft.questions.append(Question("model", text, some[0]))


def _entry(origin: Origin, fit: KindFit, options: Mapping[str, Any], zone: str | None) -> dict[str, Any]:
    """The options of a [[data]] entry. One that names a column is for the files that have it."""
    entry = {
        key: own_columns(fit.kind, value) if key in _BY_COLUMN and isinstance(value, dict) else value
        for key, value in options.items()
    }
    zoned = {ZONE.name: zone} if zone and ZONE in fit.kind.columns else {}
    entry |= {"columns": zoned | origin.contents.chosen_columns(fit), "sheet": origin.sheet}
    cores = spot_names(origin.contents)
    if cores is not None and cores not in fit.positions:
        entry.setdefault("once_per", origin.headers([cores])[0])
    return {key: value for key, value in entry.items() if value not in ({}, None)}


def _enter(draft: Draft, origins: list[Origin], options: dict[str, Any], folder: Path) -> list[list[Origin]]:
    """Write the [[data]] entries, and return the origins of each.

    The files of one owner's format go together, as its yearly files repeat each other.
    """
    is_graded = any(_has_grades(fit.kind) for origin in origins for fit in origin.contents.certain)
    # What a model takes may depend on its parameters, but those of grades are not yet known.
    taken = (model_class(draft.model) if is_graded else _model(draft)).kinds if draft.model else None
    zones = {origin.name: header for origin, header in zone_headers(origins)}
    groups: dict[tuple[Kind, str], list[Origin]] = {}
    for number, origin in enumerate(origins):
        for fit in origin.contents.certain:
            if taken and fit.kind not in taken:
                draft.read.append(
                    f"Not used by the {draft.model} model: {origin.described(fit)} in {origin.name}."
                )
                continue
            owner, kind = fit.sheet.owner, fit.kind
            if owner and sum(bool(other.contents.sheet.owner) for other in origins) > 1:
                kind = max(filter(_has_grades, data_kinds().values()), key=lambda each: len(each.once))
                fit = origin.contents.fits[kind]
            zone = zones.get(origin.name) if ZONE in kind.columns else None
            zones_read = f", with zones from {zone!r}" if zone else ""
            draft.read.append(f"Read {origin.name} as {origin.described(fit)}{zones_read}.")
            group = groups.setdefault(
                (kind, owner.name if owner and origin.sheet is None else str(number)), []
            )
            if not group:
                draft.data.append({"kind": kind.name, "file": ""} | _entry(origin, fit, options, zone))
            group.append(origin)
            if owner and owner.grades and "cuts" not in options and _STATES not in draft.parameters:
                draft.parameters[_STATES] = [_parsed(grade) for grade in owner.grades]
                draft.notes[_STATES] = f"the scale of {owner.name}, best first"
    for entry, group in zip(draft.data, groups.values(), strict=True):
        named = [_relative(origin.file, folder) for origin in group]
        entry["file"] = named if len(named) > 1 else named[0]
    if not groups and not draft.questions:
        raise InputError(f"the {draft.model} model takes none of these data. {' '.join(draft.read)}")
    return list(groups.values())


def _name_the_rest(draft: Draft, origins: list[Origin]) -> None:
    """Measurements that nothing reads could turn a verdict. A register's other columns could not."""
    for origin in origins:
        is_known, headers = bool(origin.contents.certain), origin.headers(origin.contents.unexplained())
        if not is_known:
            draft.read.append(f"Not read: {origin.name}, which is of no known kind.")
        if not headers or any(_has_grades(fit.kind) for fit in origin.contents.certain):
            continue
        if is_known:
            draft.read.append(f"Not read in {origin.name}: {listed(headers, 8)}.")
        text = (
            f"Nothing explains the numbers under {listed(headers, 8)} in {origin.name}, which could turn the "
            f"verdict. If a model takes them, set {'columns.NAME' if is_known else f'kind.{origin.key}'}."
        )
        name = headers[0] if is_known else origin.key
        draft.questions.append(Question("ignore", text, name, blocks=False, decides=False, bars_green=True))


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
    alike = re.search(r"Is it '(.*)'\?", gap.problem)
    problem += f" {alike[0]}" if alike else ""
    if column.type in ("label", "date") and not alike:
        text = f"{problem} If a column holds it, set columns.{column.name} to its header."
        return Question(f"values.{column.name}", text, "YEAR" if column.type == "date" else "NAME")
    return Question(f"columns.{column.name}", problem, alike[1] if alike else "HEADER")


def _ask_structure(draft: Draft, entry: Data, origin: Origin, table: Table) -> None:
    """Readings of several structures must not pass for one's."""
    sheet = origin.contents.sheet
    rows = {str(row).partition(" ")[0] for row in table.frame.index}
    for header in table.unused:
        if fold(header) in map(fold, _OF_STRUCTURES) and header not in (entry.where or ()):
            cells = zip(sheet.row_numbers, sheet.cells(sheet.header.index(header)), strict=True)
            names = list(dict.fromkeys(label(cell) for row, cell in cells if cell and str(row) in rows))
            if len(names) > 1:
                text = (
                    f"{origin.name} holds {len(names)} structures: {listed(names, 8)}. Choose one, or "
                    "rank all with `kaburi portfolio`."
                )
                draft.questions.append(Question(f"where.{header}", text, names[0]))


def _settle_scale(draft: Draft, table: Table) -> None:
    """Words may say which grade is best. Numerals and letters never do."""
    found = exact_grades(g for c in table.kind.columns if c.type == "grade" for g in table.frame[c.name])
    if found and set(found) <= set(_WORDED_SCALE):
        draft.parameters[_STATES] = [x for x in _WORDED_SCALE if x in (*found, "good", "fair", "poor")]
        draft.notes[_STATES] = "by the words’ meaning, best first"
        return
    text = (
        f"{table.source} has the grades {listed(found, 12)}, but not which is best. List the whole scale, "
        "best first, or set cuts for an index."
    )
    draft.questions.append(Question(_STATES, text, "BEST,NEXT,WORST"))


def _read(draft: Draft, entry: Data, origins: list[Origin]) -> Table | None:
    files = [origin.file for origin in origins]
    kind = data_kind(entry.kind)
    try:
        if _has_grades(kind) and _STATES not in draft.parameters:
            _settle_scale(draft, read(files, entry.kind, **entry.reading_options()))
            if _STATES not in draft.parameters:
                return None
        table = study_table(entry, files, _model(draft))
    except IncompleteTable as error:
        draft.questions += [_gap_question(gap, kind) for gap in error.gaps]
        return None
    except InputError as error:
        hint = " Here an option is written like --set columns.NAME=VALUE." if " = " in str(error) else ""
        raise InputError(f"{error}{hint}") from None
    if not _has_grades(kind):
        _ask_structure(draft, entry, origins[0], table)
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
    if not isinstance(options.get("columns", {}), dict):
        raise InputError("--set columns: name the column too, like columns.depth=HEADER.")
    ignored = as_list(own.get("ignore", ()))
    origins = origins_of(files, options, ignored)
    settle(origins, own.get("kind"), draft.model, options.get("values", {}))
    _ask_kinds(draft, origins)
    groups = _enter(draft, origins, options, folder)
    kinds = [data_kind(entry["kind"]) for entry in draft.data]
    if not draft.questions and draft.model is None:
        _find_model(draft, origins)
    if "cuts" in options and _STATES not in parameters and any(map(_has_grades, kinds)):
        draft.parameters[_STATES] = list(range(1, len(options["cuts"]) + 2))
        draft.notes[_STATES] = "the grades between the cuts, best first"
    if ignored:
        draft.read.append(f"Ignored, as asked: {listed(ignored)}.")
    if draft.questions:
        return draft
    _check_columns(options, kinds)
    read_as = zip((Data.checked(entry, "--set") for entry in draft.data), groups, strict=True)
    tables = [table for entry, group in read_as if (table := _read(draft, entry, group)) is not None]
    model = _model(draft)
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
    _name_the_rest(draft, origins)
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
            if not any(own_columns(kind, {name: None}) for kind in kinds):
                raise InputError(f"--set {option}.{name}: no file has such a column. {suggest(name, known)}")
