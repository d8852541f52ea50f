"""A study's tables, split into one job for each structure."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from kaburi.inference.errors import InputError, suggest
from kaburi.inference.versions import library_versions
from kaburi.models import data_kind
from kaburi.models.common.assessment.model import Model
from kaburi.reports.formatting import counted
from kaburi.studies.files.reading import check_entries, data_path, located
from kaburi.studies.files.results import FORMAT, as_json
from kaburi.studies.files.schema import Data, Study
from kaburi.studies.tables import Sheet, load_sheet, read_records, split_header
from kaburi.studies.tables.registers import numbered_apart
from kaburi.studies.tables.selection import select

CONSEQUENCE = "consequence"
_SHEET_OPTIONS = {"columns", "sheet", "encoding", "decimal", "date_order", "component"}


@dataclass
class Job:
    """All that a worker needs: it reads no file."""

    name: str
    study: Study
    parts: list[tuple[Data, Sheet]] = field(default_factory=list)
    parameters: dict[str, Any] = field(default_factory=dict)
    consequence: str = "1"
    origin: str = ""  # where its own parameters are from
    error: str = ""
    all_draws: bool = False

    @property
    def folder(self) -> str:
        """Safe on any file system, and different for names that differ only in case or punctuation."""
        readable = re.sub(r"[^A-Za-z0-9]+", "-", self.name).strip("-")[:40] or "structure"
        return f"{readable}-{hashlib.sha256(self.name.encode()).hexdigest()[:10]}"

    def fingerprint(self) -> str:
        """Changes whenever the results could."""
        study = self.study.model_dump(exclude={"data", "portfolio"})
        data = [(entry.model_dump(exclude={"file"}), sheet.fingerprint()) for entry, sheet in self.parts]
        inputs = [FORMAT, library_versions(), self.name, study, self.parameters, data, self.all_draws]
        return hashlib.sha256(as_json(inputs).encode()).hexdigest()


def split(study: Study, path: Path, by: str, model: Model) -> tuple[list[Job], list[str], list[str]]:
    """The jobs; notes on rows that the study leaves out; and warnings about rows that belong to no
    structure."""
    jobs: dict[str, Job] = {}
    notes, warnings = [], []
    check_entries(study, path, model)
    for number, entry, sheet in _sheets(study, path, by, model):
        with located(f"{path.name}, [[data]] {number}"):
            sheet.position(by, "--by")
            wanted, parts = select(sheet, entry.where or {}, []).split(by), sheet.split(by)
        if nameless := wanted.pop("", None):
            rows = ", ".join(map(str, nameless.row_numbers[:20])) + (", …" if len(nameless) > 20 else "")
            warnings.append(
                f"{sheet.source}: {counted(len(nameless), 'row')} with no '{by}' left out: {rows}."
            )
        if passed_over := [name for name in parts if name and name not in wanted]:
            notes.append(
                f"{sheet.source}: where leaves no row of {counted(len(passed_over), 'structure')}: "
                f"{', '.join(passed_over[:20])}."
            )
        for name in wanted:
            jobs.setdefault(name, Job(name, study)).parts.append((entry, parts[name]))
    if study.portfolio:
        with located(f"{path.name}, [portfolio]"):
            warnings += _add_own_parameters(jobs, study, path, by, model)
    if not jobs:
        raise InputError(
            f"{path.name} names no structure. Add [[data]] or a [portfolio] file with the column '{by}'."
        )
    return list(jobs.values()), notes, warnings


def _sheets(study: Study, path: Path, by: str, model: Model) -> Iterator[tuple[int, Data, Sheet]]:
    for number, entry in enumerate(study.data, 1):
        with located(f"{path.name}, [[data]] {number}"):
            kind, options = data_kind(entry.kind), entry.model_dump(include=_SHEET_OPTIONS)
            keep = [by, *(entry.where or {}), *model.reading_options(kind).get("extra", ())]
            sheets = [load_sheet(data_path(path, file), kind, keep=keep, **options) for file in entry.files]
        yield from ((number, entry, sheet) for sheet in numbered_apart(sheets))


def _add_own_parameters(jobs: dict[str, Job], study: Study, path: Path, by: str, model: Model) -> list[str]:
    """A row for each structure and a column for each parameter that differs; a blank cell keeps the
    study's value."""
    assert study.portfolio
    source, declared = data_path(path, study.portfolio.file), model.parameters()
    records = read_records(source, sheet=study.portfolio.sheet, encoding=study.portfolio.encoding)
    headers = [
        header for header in (records[0][1] if records else ()) if header not in study.portfolio.ignore
    ]
    key = next((header for header in headers if header.casefold() == by.casefold()), None)
    if key is None:
        raise InputError(f"{source.name} has no column '{by}'. {suggest(by, headers)}")
    columns = {}
    for header in (header for header in headers if header != key):
        name, unit = (header, "") if header in declared else split_header(header)
        in_table = "." in name and isinstance(study.parameters.get(name.lower().partition(".")[0]), dict)
        if (name := name.lower()) not in declared and name != CONSEQUENCE and not in_table:
            hint = suggest(name, [*declared, CONSEQUENCE])
            raise InputError(
                f"{source.name}: the column '{header}' is not a parameter. {hint} Or list it under ignore."
            )
        columns[header] = (name, unit or "")
    warnings = []
    for row, cells in records:
        if not cells[key]:
            warnings.append(f"{source.name}, row {row}: left out, as it has no '{by}'.")
            continue
        job = jobs.setdefault(cells[key], Job(cells[key], study))
        if job.origin:
            job.error = f"{job.origin} and row {row} both describe it. Keep one."
        job.origin = f"{source.name}, row {row}"
        for header, (name, unit) in columns.items():
            values = [f"{value.strip()} {unit}".strip() for value in cells[header].split(";")]
            if cells[header] and name == CONSEQUENCE:
                job.consequence = cells[header]
            elif cells[header] and "." in name:  # one entry of a table of parameters
                table, _, entry = name.partition(".")
                job.parameters[table] = job.parameters.get(table, study.parameters[table]) | {
                    entry: values[0]
                }
            elif cells[header]:
                job.parameters[name] = (
                    values if isinstance(getattr(model, name), tuple) else "; ".join(values)
                )
    if absent := [name for name, job in jobs.items() if not job.origin]:
        warnings.append(
            f"{source.name} has no row for {counted(len(absent), 'structure')}, which keep the study’s "
            f"parameters: {', '.join(absent[:20])}."
        )
    return warnings
