"""Study files and their tables."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kaburi.inference.errors import InputError, suggest
from kaburi.models import check_model, data_kind, model_class
from kaburi.models.common.data.table import WHEN, Table
from kaburi.studies.files.schema import Data, Study
from kaburi.studies.tables import decode_text, read_table

if TYPE_CHECKING:
    from kaburi.models.common.assessment.model import Model

MAX_STUDY_BYTES = 1_000_000


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put ``place`` before the message of any InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _check_kind(kind: str, model: "Model") -> None:
    if kind not in (names := [each.name for each in model.kinds]):
        raise InputError(f"the {model.name} model takes no data of kind '{kind}'. {suggest(kind, names)}")


def read(
    source: Any, kind: str, *, model: "Model | None" = None, when: float | None = None, **options: Any
) -> Table:
    """A file or DataFrame as a table of the named kind. The options are those of a study's ``[[data]]``.

    Give the ``model`` where its parameters say how to read, as a scale of grades does.
    """
    if model is not None:
        _check_kind(kind, model)
    found = data_kind(kind)
    table = read_table(source, found, **(model.reading_options(found) if model else {}) | options)
    return table if when is None else replace(table, frame=table.frame.assign(**{WHEN: when}))


def read_study(path: Path) -> Study:
    try:
        if path.stat().st_size > MAX_STUDY_BYTES:
            raise InputError(f"{path} is over {MAX_STUDY_BYTES:,} bytes. Name a study file, not its data.")
        text = decode_text(path.read_bytes(), path.name)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path, or start one with `kaburi new`.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name the study file in it: {path / 'study.toml'}.") from None
    except OSError as error:
        raise InputError(f"{path} can't be read: {error.strerror}.") from None
    try:
        values = tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        cure = 'Put texts and values with units in straight quotes ("7 cm"), and write paths with "/".'
        raise InputError(f"{path.name} is not valid TOML: {error}. {cure}") from None
    study = Study.checked(values, path.name)
    with located(path.name):
        check_model(study.model)
    return study


def study_model(study: Study, place: object, /, **more: Any) -> "Model":
    with located(place):
        if "preset" in study.parameters:
            raise InputError("'preset' is not a parameter. Move it to the top of the file.")
        return model_class(study.model)(study.preset, **study.parameters | more)


def data_path(study_path: Path, file: str) -> Path:
    return study_path.parent / file.replace("\\", "/")


def study_table(entry: Data, source: Any, model: "Model") -> Table:
    return read(source, entry.kind, model=model, when=entry.when, **entry.reading_options())


def check_entries(study: Study, path: Path, model: "Model") -> None:
    for number, entry in enumerate(study.data, 1):
        with located(f"{path.name}, [[data]] {number}"):
            _check_kind(entry.kind, model)
            if entry in study.data[: number - 1]:
                raise InputError(
                    "this repeats an earlier entry, which would count its readings twice. Remove one."
                )


def study_tables(study: Study, path: Path, model: "Model") -> list[Table]:
    check_entries(study, path, model)
    tables = []
    for number, entry in enumerate(study.data, 1):
        with located(f"{path.name}, [[data]] {number}"):
            tables.append(study_table(entry, data_path(path, entry.file), model))
    return tables
