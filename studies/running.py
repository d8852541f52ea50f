"""A study from its model and tables to its results."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from kaburi.inference import ConvergenceWarning, update
from kaburi.inference.errors import InputError
from kaburi.inference.garbage import rare_collections
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.first_screen import first_screen
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.assessment.results import Assessment
from kaburi.models.common.data.table import Table
from kaburi.models.common.graph.variables import LOCAL
from kaburi.reports.document import Block, Document, Section
from kaburi.studies.chapters import design, evidence, inspection, laws, priors, record, sequence, verdicts
from kaburi.studies.chapters.chapter import Case, Chapter
from kaburi.studies.files.reading import located, read_study, study_model, study_tables
from kaburi.studies.files.results import FORMAT, Results, library_versions, plain
from kaburi.studies.files.schema import Settings

MAX_PREDICTIONS = 200_000_000  # readings × draws: three such arrays are kept, of 8 bytes an entry
_STATISTICS = ("diverging", "reached_wall", "energy", "logp", "depth", "n_steps", "step_size")
SAMPLING = "Sampling the posterior"
OnStep = Callable[[str, float], None]  # what starts now, and the share of the steps that is done

_CHAPTERS: dict[str, Callable[[Case], Chapter]] = {
    "Drawing the data": evidence.data_chapter,
    "Comparing parameters": record.parameters_chapter,
    "Updating in stages": sequence.sequence_chapter,
    "Checking the fit": evidence.checks_chapter,
    "Fitting other laws": laws.laws_chapter,
    "Varying the priors": priors.sensitivity_chapter,
    "Comparing designs": design.design_chapter,
    "Valuing inspections": inspection.inspection_chapter,
    "Checking the sampler": record.diagnostics_chapter,
}
_STEPS = ("Assessing the prior", SAMPLING, "Assessing the posterior", *_CHAPTERS)


def run(model: Model, *tables: Table, **settings: Any) -> Results:
    """Assess a structure and make its report, in memory: all that ``kaburi run`` does.

    Parameters
    ----------
    model
        One of ``kaburi.models``, with the structure's parameters.
    *tables
        Inspection data, from ``read``. Without any, the prior is assessed.
    **settings
        A study file's other keys: ``seed``, ``title``, and dicts for ``sampler``, ``sensitivity``,
        ``checks``, ``inspection``, ``design`` and ``sequence``.

    Returns
    -------
    Results
        ``write(folder)`` saves them.

    Examples
    --------
    >>> from kaburi.models import Multistate
    >>> run(Multistate("paper", periods=0), title="Deck 7").document.title
    'Deck 7'
    """
    return analyse(model, tables, Settings.checked(settings, "run()"))


def run_file(path: str | Path, on_step: OnStep | None = None) -> Results:
    """Run a study file.

    Parameters
    ----------
    path
        The study file.
    on_step
        Called with the name of each step as it starts, and the share of the steps that is done.

    Returns
    -------
    Results
        ``write(folder)`` saves them.

    Examples
    --------
    >>> from kaburi.models import Multistate
    >>> text = f'model = "{Multistate.name}"\\npreset = "paper"\\nparameters.periods = 0\\n'
    >>> _ = Path("study.toml").write_text(text)
    >>> run_file("study.toml").summary["prior"]["best_plan"]
    3
    """
    path = Path(path)
    study = read_study(path)
    model = study_model(study, path.name)
    tables = study_tables(study, path, model)
    with located(path.name):
        return analyse(model, tables, study.settings(), study.model_dump(exclude_none=True), on_step)


@lru_cache(maxsize=4)
def _prior_assessment(model: Model, seed: int) -> Assessment:
    """Kept, since the structures of a portfolio often share their prior."""
    return model.assess(seed=seed)


def _updated(
    model: Model, tables: Sequence[Table], settings: Settings, progress: bool
) -> tuple[Belief, xr.DataTree]:
    built, sampler = model.build(*tables), settings.sampler
    readings = sum(np.size(built.rvs_to_values[rv].eval(mode="FAST_COMPILE")) for rv in built.observed_RVs)
    if readings * sampler.draws * sampler.chains > MAX_PREDICTIONS:
        raise InputError(
            f"{readings:,} readings times {sampler.draws * sampler.chains:,} draws is over the limit of "
            f"{MAX_PREDICTIONS:,}. Lower [sampler] draws, or assess each structure apart with `kaburi "
            "portfolio`."
        )
    keep = [name for name in model.reported(built) if built[name] in built.deterministics]
    keep += [name for name in model.kept if name in built.named_vars]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the results say it
        trace = update(built, seed=settings.seed, keep=keep, progress=progress, **sampler.model_dump())
    return model.belief(*tables, trace=trace, seed=settings.seed, model=built), trace


@rare_collections()
def analyse(
    model: Model,
    tables: Sequence[Table],
    settings: Settings,
    study: dict[str, Any] | None = None,
    on_step: OnStep | None = None,
) -> Results:
    def start(step: str) -> None:
        if on_step:
            on_step(step, _STEPS.index(step) / len(_STEPS))

    def fit(zone: Model) -> Belief:
        belief, traces[zone.own_zone] = _updated(zone, tables, settings, progress=on_step is not None)
        start(_STEPS[2])
        return belief

    survey, traces = model.survey(*tables), dict[str | None, xr.DataTree]()
    priors.asked_variations(model, settings.sensitivity)
    laws.asked_laws(model, settings.sensitivity.laws)
    design.asked_designs(model, settings.design)
    start(_STEPS[0])
    assessments = {"prior": _prior_assessment(model, settings.seed)}
    start(SAMPLING)
    if survey:
        assessments["posterior"] = posterior = model.assess_zones(survey, fit)
        belief, trace = posterior.belief, traces[posterior.model.own_zone]
        zones = {name: _prior_assessment(model.in_zone(name), settings.seed) for name in posterior.zones}
        assessments["prior"] = replace(assessments["prior"], zones=zones)
    else:
        belief, trace = _updated(model, tables, settings, progress=False)
    case, chapters = Case(model, tuple(tables), settings, belief, assessments), []
    for step, write in _CHAPTERS.items():
        start(step)
        chapters.append(write(case))
    chapters.append(record.assumptions_chapter(model))
    study = study or {
        "model": model.name,
        "preset": model.preset,
        "parameters": model.given,
        **settings.model_dump(),
    }
    return _assembled(model, case, chapters, trace, plain(study))


def _assembled(
    model: Model, case: Case, chapters: list[Chapter], trace: xr.DataTree, study: dict[str, Any]
) -> Results:
    sides, settings, versions = case.assessments, case.settings, library_versions()
    problems = [problem for each in sides.values() for problem in each.problems]
    decision, assessment = model.decide(case.assessment), case.assessment
    cautions = [
        *decision.warnings,
        *assessment.warnings,
        *(text for chapter in chapters for text in chapter.warnings),
    ]
    all_warnings = list(dict.fromkeys([*problems, *cautions]))
    verdict = first_screen(
        model,
        assessment,
        decision,
        overturned=any(chapter.overturns for chapter in chapters),
        inspection=" ".join(chapter.advice for chapter in chapters).strip(),
    )
    document = Document(
        title=settings.title or model.title,
        subtitle=f"{'Posterior' if case.belief.survey else 'Prior only, no data'} · {model.name}, "
        f"{model.preset} preset",
        verdict=verdict,
        trusted=not problems,
        simulated=any(table.simulated for table in case.tables),
        warnings=all_warnings,
        sections=[
            *verdicts.sections(case, [line for chapter in chapters for line in chapter.lines]),
            *model.sections(sides),
            *_joined(chapters),
        ],
        footer=f"Seed {settings.seed}. "
        + ", ".join(f"{name} {number}" for name, number in versions.items())
        + ".",
    )
    summary = {"format": FORMAT, "model": model.name, "preset": model.preset, "seed": settings.seed}
    summary |= {
        "verdict": verdict.headline,
        "decision": decision.as_summary(),
        "trusted": document.trusted,
        "simulated": document.simulated,
        "warnings": all_warnings,
    }
    summary |= {side: each.summary for side, each in sides.items()}
    for chapter in chapters:
        summary |= chapter.summary
    details = {side: each.details for side, each in sides.items()}
    tree = _worth_saving(trace)
    for number, table in enumerate(case.tables, 1):
        tree[f"data_{number}_{table.kind.name}"] = _stored(table)
    return Results(tree, plain(summary | {"versions": versions}), document, study, details)


def _joined(chapters: list[Chapter]) -> list[Section]:
    """Chapters of one title share a section."""
    blocks: dict[str, list[Block]] = {}
    for section in (chapter.section for chapter in chapters if chapter.section):
        blocks.setdefault(section.title, []).extend(section.blocks)
    return [Section(title=title, blocks=own) for title, own in blocks.items()]


def _worth_saving(trace: xr.DataTree) -> xr.DataTree:
    """Draws for a spot that no data bear on say nothing of the structure, and can be most of the file."""
    groups = {name: group.to_dataset() for name, group in trace.children.items()}
    sampled = groups["posterior"].attrs["sampled"].split("\n") if "posterior" in groups else []
    for name, group in groups.items():
        groups[name] = group.drop_vars(
            [v for v in group.data_vars if str(v).endswith(LOCAL) and v not in sampled]
        )
    if "sample_stats" in groups:
        groups["sample_stats"] = groups["sample_stats"][
            [v for v in _STATISTICS if v in groups["sample_stats"]]
        ]
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = dict(trace.attrs)
    return tree


def _stored(table: Table) -> xr.Dataset:
    """The whole table as read, rows that the model left out included."""
    units = {column.name: column.unit for column in table.kind.columns}
    columns = {}
    for name, values in table.frame.items():
        array = values.to_numpy() if values.dtype.kind in "biuf" else values.fillna("").to_numpy(dtype=object)
        columns[str(name).replace("/", "∕")] = ("source_row", array, {"unit": units.get(str(name), "")})
    attrs = {"source": table.source, "notes": "\n".join(table.notes), "simulated": int(table.simulated)}
    return xr.Dataset(columns, {"source_row": table.frame.index.to_numpy()}, attrs)
