"""Files that a release wrote or read. They must keep working, and are never rewritten."""

import json
import runpy
from pathlib import Path

import arviz as az
import pandas as pd
import pytest
from public_names import public_names

from kaburi.models import MODELS
from kaburi.studies import load, run_file
from kaburi.studies.chapters.priors import asked_variations
from kaburi.studies.cli.app import app
from kaburi.studies.files.reading import read_study, study_model, study_tables
from kaburi.studies.files.results import FORMAT
from kaburi.studies.files.schema import Study

KEPT = Path(__file__).parents[1] / "compatibility"


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_saved_results_open_whole(number, kaburi, tmp_path):
    path = KEPT / f"format-{number}.nc"
    results = load(path)
    assert results.summary == json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    assert (
        results.study["model"] == "chloride" and results.details["posterior"]["failure"].sizes["year"] == 30
    )
    assert results.trace["data_1_chloride_profile"]["core"].values[0] == "橋脚1"
    assert az.extract(results.trace, var_names="diffusion").size == 200
    assert kaburi("report", path, "--out", tmp_path)[0] == (0 if results.trusted else 3)
    assert results.summary["verdict"] in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", MODELS)
def test_a_kept_study_builds_its_model(name):
    path = KEPT / name / "study.toml"
    study = read_study(path)
    model = study_model(study, path)
    asked_variations(model, study.sensitivity)
    built = model.build(*study_tables(study, path, model))
    assert model.name == name and len(built.observed_RVs) + len(built.potentials) >= len(
        {d.kind for d in study.data}
    )


@pytest.mark.validate
@pytest.mark.parametrize("name", MODELS)
def test_a_kept_study_runs_and_its_results_come_back(name, tmp_path):
    results = run_file(KEPT / name / "study.toml")
    results.write(tmp_path)
    assert results.trusted and results.summary["prior"].keys() == results.summary["posterior"].keys()
    assert load(tmp_path / "results.nc").files(netcdf=False) == results.files(netcdf=False)


@pytest.mark.parametrize("path", sorted(KEPT.glob("names-*.json")), ids=lambda path: path.stem)
def test_every_released_name_argument_key_and_flag_is_kept(path):
    assert set(json.loads(path.read_text(encoding="utf-8"))) - set(public_names(Study, app)) == set()


def test_the_reports_types_work_from_their_first_home():
    from kaburi.inference import tornado
    from kaburi.inference.exhibits import Chart, figures
    from kaburi.reports import figure

    rows = pd.MultiIndex.from_tuples([("as stated", ""), ("load", "power 2")])
    chart = tornado(pd.DataFrame({"beta": [3.0, 3.4], "method": ["base", "reweighted"]}, rows))
    assert isinstance(chart, Chart) and figure(chart).axes and figures(1234.5) == "1230"


@pytest.mark.validate
@pytest.mark.parametrize("path", sorted(KEPT.glob("programs/*.txt")), ids=lambda path: path.stem)
def test_the_code_in_a_releases_notebooks_and_docs_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    assert any(
        getattr(value, "__module__", "").startswith("kaburi") for value in runpy.run_path(path).values()
    )
