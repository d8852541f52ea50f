"""What a worker does for one structure."""

import threading
import warnings
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

from kaburi.inference import compilations
from kaburi.inference.errors import InputError, InputWarning
from kaburi.inference.garbage import keep_freed_memory
from kaburi.inference.versions import library_versions
from kaburi.models.common.assessment.analysis import Analysis
from kaburi.models.common.assessment.model import Model
from kaburi.studies.files.reading import study_model, study_table
from kaburi.studies.portfolio.splitting import Job
from kaburi.studies.running import analysis_of, results_of

_KEPT_DRAWS = 40
_OF_NO_USE_THINNED = ("prior", "prior_predictive", "log_prior", "log_likelihood")  # and slow to write
_ONE_AT_A_TIME = threading.Lock()  # neither PyTensor's compiler nor Matplotlib may be shared by threads


@dataclass(frozen=True)
class Outcome:
    """A structure's files and its line in the ranking, or why it has none."""

    record: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    error: str = ""


def assess(job: Job, versions: dict[str, str]) -> Outcome:
    """Compiled graphs stay in the worker's process, so that the next structure finds them."""
    if versions != library_versions():
        return Outcome(
            error=f"a worker has other library versions ({library_versions()}). Install the same on all."
        )
    keep_freed_memory()
    try:
        with _ONE_AT_A_TIME, warnings.catch_warnings(action="ignore", category=InputWarning):
            return _assessed(job)
    except InputError as error:
        return Outcome(error=str(error))
    except Exception as error:  # whatever goes wrong with one structure must not stop the rest
        return Outcome(error=f"{type(error).__name__}: {error}")


@lru_cache(maxsize=1)
def _prior(model: Model, seed: int) -> Analysis:
    """The structures of a portfolio often share their prior, which these two arguments settle."""
    return Analysis(model, seed=seed)


def _assessed(job: Job) -> Outcome:
    compiled = compilations()
    model = study_model(job.study, job.origin or "the study", **job.parameters)
    tables = [study_table(entry, sheet, model) for entry, sheet in job.parts]
    own = {"title": job.name, "parameters": job.study.parameters | job.parameters}
    study = job.study.model_copy(update=own)
    analysis = analysis_of(model, tables, settings := study.settings())
    if analysis.survey:
        analysis.prior = _prior(model, settings.seed)
    results = results_of(analysis, settings, study.model_dump(exclude_none=True))
    side = results.summary.get("posterior", results.summary["prior"])
    has_age = "age" in model.parameters().keys() - model.unused({})
    ageless = ["age"] if has_age and not model.stated("age") else []
    record = {
        "defaults": ageless + results.summary["decision"]["defaults"],
        "planned": side["with_plan"],
        "unattended": side["unattended"],
        "decision": results.summary["decision"],
        "has_data": "posterior" in results.summary,
        **{key: results.summary[key] for key in ("trusted", "simulated", "warnings")},
        "compilations": compilations() - compiled,
    }
    if not job.all_draws:
        unwanted = _OF_NO_USE_THINNED if "posterior" in results.summary else ()
        results = replace(results, trace=results.trace.drop_nodes(unwanted, errors="ignore")).thinned(
            _KEPT_DRAWS
        )
    return Outcome(record, results.files())
