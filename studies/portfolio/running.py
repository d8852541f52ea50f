"""A portfolio from its study file to its ranking. What is already done and unchanged is kept."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from kaburi.inference.errors import InputError
from kaburi.models.common.parameters.declaration import NON_NEGATIVE
from kaburi.models.common.parameters.units import magnitude
from kaburi.reports.document import Document
from kaburi.reports.formatting import counted
from kaburi.studies.chapters.priors import asked_variations
from kaburi.studies.files.reading import located, read_study, study_model
from kaburi.studies.files.results import as_json
from kaburi.studies.files.writing import check_writable, write_together
from kaburi.studies.portfolio import cluster, ranking
from kaburi.studies.portfolio.ranking import Entry
from kaburi.studies.portfolio.splitting import CONSEQUENCE, Job, split
from kaburi.studies.portfolio.worker import Outcome
from kaburi.studies.running import OnStep

_DONE = "done.json"  # put in place last, so it vouches for the files beside it
_MOST_WORKERS = 256


@dataclass(frozen=True, eq=False)
class Portfolio:
    ranking: pd.DataFrame
    document: Document
    overview: Path
    reused: int  # structures whose earlier results were kept


def _entry(job: Job) -> Entry:
    try:
        with located(f"{job.origin}, {CONSEQUENCE}"):
            return Entry(
                job.name, job.folder, NON_NEGATIVE.check(magnitude(job.consequence, ""), ""), error=job.error
            )
    except InputError as error:
        return Entry(job.name, job.folder, error=str(error))


def _earlier_record(job: Job, folder: Path) -> dict[str, Any] | None:
    try:
        done = json.loads((folder / _DONE).read_bytes())
        whole = all((folder / name).stat().st_size == size for name, size in done["sizes"].items())
        return done["record"] if whole and done["input"] == job.fingerprint() else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _save(job: Job, outcome: Outcome, folder: Path) -> None:
    sizes = {name: len(content) for name, content in outcome.files.items()}
    done = {"input": job.fingerprint(), "sizes": sizes, "record": outcome.record}
    write_together(folder, outcome.files | {_DONE: as_json(done).encode()})


def run_portfolio(
    study_file: str | Path,
    by: str,
    out: str | Path,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    on_step: OnStep | None = None,
    all_draws: bool = False,
) -> Portfolio:
    """Assess each structure of a study and rank them by risk, as ``kaburi portfolio`` does.

    Parameters
    ----------
    study_file
        The study file.
    by
        The column that names the structure.
    out
        The folder for ranking.csv, index.html and each structure's results. What is unchanged is kept.
    scheduler
        The address of a dask scheduler; by default a cluster is started on this machine.
    workers
        The size of that local cluster.
    on_step
        Called with a line of progress, and the share that is done.
    all_draws
        Keep every draw in each results.nc, not just 40.

    Returns
    -------
    Portfolio
        ``ranking`` is a DataFrame, the greatest risk first.

    Examples
    --------
    >>> from kaburi.models import Multistate
    >>> text = f'model = "{Multistate.name}"\\npreset = "paper"\\nparameters.periods = 0\\n'
    >>> _ = Path("study.toml").write_text(text + 'portfolio.file = "decks.csv"')
    >>> _ = Path("decks.csv").write_text("bridge,consequence\\nNorth,1\\nSouth,5\\n")
    >>> run_portfolio("study.toml", "bridge", "out", workers=1).ranking["structure"].tolist()
    ['South', 'North']
    """
    path, out = Path(study_file), Path(out)
    if workers is not None and (scheduler or not 1 <= workers <= _MOST_WORKERS):
        raise InputError(
            f"--workers is for the local cluster: give 1 to {_MOST_WORKERS}, and no --scheduler."
        )
    study = read_study(path)
    model = study_model(study, path.name)
    with located(path.name):
        asked_variations(model, study.sensitivity)
    jobs, notes, warnings = split(study, path, by, model)
    jobs = [replace(job, all_draws=all_draws) for job in jobs]
    check_writable(out)
    entries, to_do = {job.name: _entry(job) for job in jobs}, []
    for job in (job for job in jobs if not entries[job.name].error):
        if record := _earlier_record(job, out / ranking.STRUCTURES / job.folder):
            entries[job.name] = replace(entries[job.name], record=record)
        else:
            to_do.append(job)
    reused = sum(entry.record is not None for entry in entries.values())
    if to_do:
        tell, count = on_step or (lambda step, done: None), 0
        tell(f"Starting on {counted(len(to_do), 'structure')}", 0)
        with cluster.connected(scheduler, workers, len(to_do)) as client:
            outcomes = cluster.completed(client, to_do, lambda cause: tell(cause, count / len(to_do)))
            for count, (job, outcome) in enumerate(outcomes, 1):
                if not outcome.error:
                    _save(job, outcome, out / ranking.STRUCTURES / job.folder)
                entries[job.name] = replace(
                    entries[job.name], record=outcome.record or None, error=outcome.error
                )
                tell(f"{count:,} of {len(to_do):,} structures", count / len(to_do))
    ordered = ranking.ranked(list(entries.values()))
    if not ordered[0].record:
        raise InputError(f"no structure could be assessed. The first, {ordered[0].name}: {ordered[0].error}")
    rows = ranking.rows_of(ordered)
    document, page = ranking.overview(
        study.title or "Portfolio", f"{model.title} · by {by}", ordered, notes, warnings
    )
    write_together(out, {"ranking.csv": ranking.as_csv(rows), "index.html": page})
    return Portfolio(pd.DataFrame(rows), document, out / "index.html", reused)
