"""The commands for a study."""

import re
from pathlib import Path

from kaburi.studies.cli.app import DONE, app, folder_for, on_all_cores, shown


@app.command(sort_key=0)
def new(model: str, folder: Path, /) -> int:
    """Write a commented study.toml with its data, ready to run.

    Parameters
    ----------
    model
        The model's name, such as chloride. Further examples are beam-clock, girder-clock and
        multistate-stock.
    folder
        Where to write it.
    """
    from kaburi.studies.cli.terminal import say
    from kaburi.studies.files import scaffold

    study = scaffold.new(model, folder)
    own = re.search(r"kaburi (\w+) study\.toml( --year \d+)?", study.read_text("utf-8"))  # from its comments
    command, options = own.groups("") if own else ("run", "")
    say(f"Wrote {study}. Next: kaburi {command} {study}{options} --out {folder / 'out'}")
    return DONE


@app.command(sort_key=1)
@on_all_cores()
def run(study: Path, /, *, out: Path | None = None) -> int:
    """Assess a structure: write report.html, results.nc and summary.json.

    Parameters
    ----------
    study
        The study file.
    out
        The folder for the results; by default "out" beside the study file.
    """
    folder = folder_for(study, out, "out")

    from kaburi.studies.cli.terminal import progress, saying_once, show_verdict
    from kaburi.studies.running import SAMPLING, run_file

    with saying_once():
        with progress(pause_at=SAMPLING) as on_step:
            results = run_file(study, on_step, show_verdict)
            report = results.write(folder)
        return shown(results.document, report)


@app.command(sort_key=3)
@on_all_cores()
def report(results: Path, /, *, out: Path | None = None) -> int:
    """Write the report and summary again from saved results, without sampling.

    Parameters
    ----------
    results
        A results.nc.
    out
        The folder to write in; by default that of the results.
    """
    from kaburi.studies.files.results import load

    saved = load(results)
    return shown(saved.document, saved.write(out or results.parent, netcdf=False))


@app.command(sort_key=4)
def portfolio(
    study: Path,
    /,
    *,
    by: str,
    out: Path | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    all_draws: bool = False,
) -> int:
    """Assess each structure in a table and rank them by risk. A stopped run resumes.

    Parameters
    ----------
    study
        The study file.
    by
        The column that names the structure.
    out
        The folder for the results; by default "out" beside the study file.
    scheduler
        The address of a dask scheduler; by default a cluster is started on this machine.
    workers
        The number of workers of that local cluster; by default one for each core, if the memory allows.
    all_draws
        Keep every draw in each results.nc, not just 40.
    """
    from kaburi.studies.cli.terminal import progress, say
    from kaburi.studies.portfolio.running import run_portfolio

    with progress() as on_step:
        ranked = run_portfolio(
            study,
            by,
            out or study.parent / "out",
            scheduler=scheduler,
            workers=workers,
            on_step=on_step,
            all_draws=all_draws,
        )
    if ranked.reused:
        say(f"Kept the earlier results of {ranked.reused:,}, whose input is unchanged.")
    return shown(ranked.document, ranked.overview)


@app.command(sort_key=5)
def reproduce(*models: str) -> int:
    """Show each paper's published figures beside the product's.

    Parameters
    ----------
    models
        The models to show; by default all.
    """
    from kaburi.models import MODELS, check_model, model_class
    from kaburi.studies.cli.terminal import show_table

    for name in [check_model(name) for name in models or MODELS]:
        model = model_class(name)
        compared = model.reproduce()
        for title, source, own in (
            (model.paper, "Published", False),
            ("not in the paper; worked from its equations apart from the product", "Our reference", True),
        ):
            rows = [
                [c.what, c.published, c.computed, c.status]
                for c in compared
                if (c.basis == "reference") == own
            ]
            if rows:
                show_table(f"{name}: {title}", ["", source, "kaburi", "Status"], rows)
    return DONE
