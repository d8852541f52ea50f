"""A study from its model and tables to its results."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pymc as pm
import xarray as xr

from kaburi.inference.errors import InputError
from kaburi.inference.garbage import rare_collections
from kaburi.inference.processes import side_by_side
from kaburi.inference.versions import library_versions
from kaburi.models import MODELS
from kaburi.models.common.assessment.analysis import Analysis
from kaburi.models.common.assessment.first_screen import first_screen
from kaburi.models.common.assessment.model import Model
from kaburi.models.common.assessment.plain import PlainModel
from kaburi.models.common.data.table import Table
from kaburi.models.common.graph.roles import in_scope
from kaburi.reports.document import Block, Document, Section
from kaburi.studies.chapters import design, evidence, inspection, laws, priors, record, sequence, verdicts
from kaburi.studies.chapters.chapter import Case, Chapter
from kaburi.studies.files.reading import located, read_study, study_model, study_tables
from kaburi.studies.files.results import FORMAT, Results, plain
from kaburi.studies.files.schema import Settings
from kaburi.studies.withholding import withheld

_STATISTICS = ("diverging", "reached_wall", "energy", "logp", "depth", "n_steps", "step_size")
_BULKY = ("prior", "log_prior", "prior_predictive", "posterior_predictive", "log_likelihood")
_MOST_SAVED = 600_000  # values in each of those groups; of more, only some draws are saved
SAMPLING = "Sampling the posterior"
OnStep = Callable[[str, float], None]  # what starts now, and the share of the steps that is done

# In the order of the report. Those of one entry share their fits, and the longest are started first.
_CHAPTERS: dict[str, tuple[Callable[[Case], Chapter], ...]] = {
    "Describing the structure": (record.model_chapter,),
    "Drawing the data": (evidence.data_chapter, record.parameters_chapter),
    "Updating in stages": (sequence.sequence_chapter,),
    "Checking the fit": (evidence.checks_chapter,),
    "Fitting other laws": (laws.laws_chapter, design.design_chapter),
    "Varying the priors": (priors.sensitivity_chapter,),
    "Valuing inspections": (inspection.inspection_chapter,),
    "Checking the sampler": (record.diagnostics_chapter, record.assumptions_chapter),
}
_LONGEST = ("Varying the priors", "Fitting other laws", "Describing the structure", "Valuing inspections")
_STEPS = (SAMPLING, "Assessing", *dict.fromkeys([*_LONGEST, *_CHAPTERS]))


def run(
    model: Model | pm.Model,
    *tables: Table,
    pymc_model: pm.Model | None = None,
    trace: xr.DataTree | None = None,
    **settings: Any,
) -> Results:
    """Assess a structure and make its report, in memory: all that ``kaburi run`` does.

    Parameters
    ----------
    model
        One of ``kaburi.models``, with the structure's parameters. Or any PyMC model, with the settings
        ``target_beta`` and, unless it is "g", the name of its ``limit_state``.
    *tables
        Inspection data, from ``read``. Without any, the prior is assessed.
    pymc_model
        The model's ``build`` of those tables, with your own likelihoods, interventions or hierarchy.
    trace
        Its posterior, to use in place of sampling.
    **settings
        A study file's other keys: ``seed``, ``title``, and dicts for ``sampler``, ``sensitivity``,
        ``checks``, ``inspection``, ``design`` and ``sequence``, and the list ``treatments``.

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
    if isinstance(model, pm.Model):
        if tables or pymc_model or "target_beta" not in settings:
            raise InputError("run(): a PyMC model holds its own data. Give it alone, with target_beta=.")
        model = PlainModel.of(
            model, **{key: settings.pop(key) for key in ("target_beta", "limit_state") if key in settings}
        )
    if "treatments" in settings:
        model = model.replace(treatments=settings.pop("treatments"))
    checked = Settings.checked(settings, "run()")
    return results_of(analysis_of(model, tables, checked, pymc_model=pymc_model, trace=trace), checked)


def run_file(
    path: str | Path, on_step: OnStep | None = None, on_verdict: Callable[[Document], None] | None = None
) -> Results:
    """Run a study file.

    Parameters
    ----------
    path
        The study file.
    on_step
        Called with the name of each step as it starts, and the share of the steps that is done.
    on_verdict
        Called with the report's opening as soon as the verdict is known, before the other chapters.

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
        analysis = analysis_of(model, tables, settings := study.settings())
        early = None if study.unexplained else on_verdict
        found = results_of(analysis, settings, study.model_dump(exclude_none=True), on_step, early)
    if study.unexplained and found.summary["decision"]["status"] == "meets":
        closing = "By the data read, it meets the target. If they are all, delete the key unexplained."
        found = withheld(found, study.unexplained, closing)
    if study.unexplained and on_verdict:
        on_verdict(found.document)
    return found


def analysis_of(model: Model, tables: Sequence[Table], settings: Settings, **own: Any) -> Analysis:
    """With the settings checked, so that a slip is found before any sampling."""
    priors.asked_variations(model, settings.sensitivity)
    laws.asked_laws(model, settings.sensitivity.laws)
    design.asked_designs(model, settings.design)
    return Analysis(model, *tables, seed=settings.seed, **own, **settings.sampler.model_dump())


def _written(step: str, write: Callable[[Case], Chapter], case: Case) -> Chapter:
    """A side study that fails takes nothing else with it."""
    try:
        return write(case)
    except Exception as error:
        if write is record.model_chapter:
            raise
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return Chapter(warnings=(f"{step} failed, so the report leaves that out. {cause}",))


@rare_collections()
def results_of(
    analysis: Analysis,
    settings: Settings,
    study: dict[str, Any] | None = None,
    on_step: OnStep | None = None,
    on_verdict: Callable[[Document], None] | None = None,
) -> Results:
    model, process = analysis.model, os.getpid()

    def start(step: str) -> None:
        if on_step and os.getpid() == process:
            on_step(step, _STEPS.index(step) / len(_STEPS))

    def judge() -> None:
        start(SAMPLING)
        for each in analysis.zones.values() or [analysis]:
            each.progress = on_step is not None
            _ = each.belief
        start(_STEPS[1])
        opening = _said_once(_document(analysis, settings, []))
        if on_verdict:
            on_verdict(opening)

    prior = analysis.prior
    _, before = side_by_side([judge, lambda: None if prior is analysis else prior.assessment.detached()])
    sides = (
        {"prior": replace(before, zones=dict.fromkeys(analysis.assessment.zones, before))} if before else {}
    )
    case = Case(analysis, settings, sides | {analysis.assessment.belief.name: analysis.assessment})

    def write(step: str) -> list[Chapter]:
        start(step)
        return [_written(step, each, case) for each in _CHAPTERS[step]]

    written = dict(zip(_STEPS[2:], side_by_side([partial(write, step) for step in _STEPS[2:]]), strict=True))
    study = study or {
        "model": model.name,
        "preset": model.preset,
        "parameters": model.given,
        **settings.model_dump(),
    }
    if ((own := analysis.extension) and own.added + own.replaced) or type(model).__name__ != MODELS.get(
        model.name
    ):
        study["extended"] = True  # by code, which saved results can't hold
    return _assembled(case, [chapter for step in _CHAPTERS for chapter in written[step]], plain(study))


def _document(analysis: Analysis, settings: Settings, chapters: list[Chapter], *problems: str) -> Document:
    """The report's opening, with every warning."""
    model, assessment, decision = analysis.model, analysis.assessment, analysis.decision
    problems += assessment.problems
    cautions = [*decision.warnings, *assessment.warnings, *(text for x in chapters for text in x.warnings)]
    side = "Posterior" if assessment.belief.updated else "Prior only, no data"
    return Document(
        title=settings.title or model.title,
        subtitle=f"{side} · {model.name}, {model.preset} preset",
        verdict=first_screen(
            model,
            assessment,
            decision,
            overturned=any(chapter.overturns for chapter in chapters),
            inspection=" ".join(chapter.advice for chapter in chapters).strip(),
        ),
        trusted=not problems,
        simulated=any(table.simulated for table in analysis.tables),
        warnings=list(dict.fromkeys([*problems, *cautions])),
    )


def _said_once(opening: Document) -> Document:
    """Without the warnings that the verdict gives as its reason, if only by their first sentence."""
    others = [text for text in opening.warnings if not verdicts.says(opening.verdict, text.split(". ")[0])]
    return opening.model_copy(update={"warnings": others})


def _assembled(case: Case, chapters: list[Chapter], study: dict[str, Any]) -> Results:
    analysis, model, seed, versions = case.analysis, case.model, case.settings.seed, library_versions()
    whole = _document(analysis, case.settings, chapters, *case.assessments["prior"].problems)
    opening = _said_once(whole)
    sections = verdicts.sections(case, opening, [line for chapter in chapters for line in chapter.lines])
    libraries = ", ".join(f"{name} {number}" for name, number in versions.items())
    document = opening.model_copy(
        update={"sections": [*sections, *_joined(chapters)], "footer": f"Seed {seed}. {libraries}."}
    )
    summary = {"format": FORMAT, "model": model.name, "preset": model.preset, "seed": seed}
    summary |= {
        "verdict": document.verdict.headline,
        "decision": analysis.decision.as_summary(),
        "trusted": document.trusted,
        "simulated": document.simulated,
        "warnings": whole.warnings,
    }
    for chapter in chapters:
        summary |= chapter.summary
    details = {side: each.details for side, each in case.assessments.items()}
    tree = _worth_saving(analysis.trace, in_scope(case.belief.model, "spot"))
    for number, table in enumerate(analysis.tables, 1):
        tree[f"data_{number}_{table.kind.name}"] = _stored(table)
    return Results(tree, plain(summary | {"versions": versions}), document, study, details)


def _joined(chapters: list[Chapter]) -> list[Section]:
    """Chapters of one title share a section."""
    blocks: dict[str, list[Block]] = {}
    for section in (section for chapter in chapters for section in chapter.sections):
        blocks.setdefault(section.title, []).extend(section.blocks)
    return [Section(title=title, blocks=own) for title, own in blocks.items()]


def _worth_saving(trace: xr.DataTree, local: Sequence[str]) -> xr.DataTree:
    """Draws for a spot that no data bear on say nothing of the structure, and can be most of the file."""
    groups = {name: group.to_dataset() for name, group in trace.children.items()}
    sampled = groups["posterior"].attrs["sampled"].split("\n") if "posterior" in groups else []
    for name, group in groups.items():
        group = group.drop_vars([v for v in local if v in group and v not in sampled])
        step = math.ceil(sum(x.size for x in group.data_vars.values()) / _MOST_SAVED)
        groups[name] = group.thin(draw=step) if step > 1 and name in _BULKY else group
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
