"""The main job, end to end, on the shipped simulated example."""

import errno
import json
import os
import re
import subprocess
import sys
from html.parser import HTMLParser

import arviz as az
import h5py
import pint
import pytest

from kaburi.inference import InputError
from kaburi.reports import render
from kaburi.reports.document import Chart, Document, Grid, Panel, Section, Series, Verdict
from kaburi.studies import load, new
from kaburi.studies.cli import main

NAMES = ("report.html", "results.nc", "summary.json")


def strict_json(path):
    return json.loads(path.read_text(encoding="utf-8"), parse_constant=pytest.fail)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    study = new("chloride", tmp_path_factory.mktemp("demo"))
    assert main(["run", str(study), "--out", str(study.parent / "out")]) == 0
    return study.parent / "out"


def test_the_summary_keeps_its_contract(out):
    summary = strict_json(out / "summary.json")
    prior, posterior = summary["prior"], summary["posterior"]
    assert (summary["format"], summary["model"], summary["warnings"]) == (1, "chloride", [])
    assert (
        prior.keys() == posterior.keys() >= {"years", "p_initiation", "p_failure", "repair_interval", "lcc"}
    )
    assert len(posterior["years"]) == len(posterior["p_failure"]) == 75
    assert min(posterior["p_failure"]) > 0 and posterior["p_failure"] == sorted(posterior["p_failure"])
    assert summary["decision"]["status"] == "misses" and "with no more repairs" in summary["verdict"]
    assert summary["decision"]["action"]["meets_target"] and posterior["with_plan"]["meets_target"]
    assert 20 <= posterior["repair_years"][0] <= posterior["repair_years"][-1] <= 65
    units = pint.UnitRegistry()
    for name, truth in {
        "diffusion": "40 mm^2/yr",
        "surface_chloride": "10 kg/m^3",
        "design_cover": "7 cm",
    }.items():
        found = posterior["parameters"][name]
        assert found["median"] == pytest.approx(units(truth).to(found["unit"]).magnitude, rel=0.35)
    assert summary["diagnostics"]["r_hat"] <= 1.01 and summary["diagnostics"]["divergences"] == 0


def test_the_tools_of_trust_are_in_the_summary(out):
    summary = strict_json(out / "summary.json")
    assert [stage["label"] for stage in summary["sequence"]] == ["no data", "to age 10", "to age 20"]
    assert summary["sequence"][-1]["pf"] == pytest.approx(summary["posterior"]["headline"]["pf"], rel=0.01)
    rows = {(row["group"], row["label"]): row["beta"] for row in summary["sensitivity"]["rows"]}
    assert (
        rows["alternative", "higher threshold"]
        > rows["as stated", ""]
        > rows["rate_after_cracking", "moved +0.5 sd"]
    )
    worth = summary["inspection"]
    assert 0 < max(plan["value"] for plan in worth["plans"]) <= worth["perfect"]["value"]
    assert next(iter(worth["parameters"])) == "rate_after_cracking"  # which no core measures


def test_the_report_is_offline_and_in_order(out):
    page = (out / "report.html").read_text(encoding="utf-8")
    assert not re.search(r"<script|https?://|src=", page)
    headings = re.findall(r"<h2>(.*?)</h2>", page)
    assert headings[0].startswith("Misses the target") and "Simulated data" in page
    first_screen = re.sub(r"<[^>]+>", " ", page[page.index("<body>") : page.index("<nav>")])
    assert len(first_screen.split()) <= 140 and "_" not in first_screen
    wanted = ["Reliability", "Data", "Parameters", "Prior sensitivity", "Diagnostics", "Assumptions"]
    assert [heading for heading in headings if heading in wanted] == wanted


def test_results_open_in_plain_arviz_and_describe_themselves(out):
    tree = az.from_netcdf(out / "results.nc")
    assert {"prior", "posterior", "posterior_predictive", "log_likelihood", "log_prior"} <= set(tree.children)
    assert az.summary(tree, var_names=["diffusion"]).shape[0] == 1
    assert (tree.attrs["kaburi_format"], tree.attrs["seed"]) == (1, 1) and "pymc" in tree.attrs["versions"]
    assert json.loads(tree.attrs["study"])["parameters"]["design_cover"] == "7 cm"
    assert tree["data_1_chloride_profile"].sizes["source_row"] == 56
    tree.close()
    curve = load(out / "results.nc").details["posterior"]["failure"]
    assert curve["pf"].values.tolist() == strict_json(out / "summary.json")["posterior"]["p_failure"]


def test_report_writes_the_same_files_again(out, kaburi, tmp_path):
    assert kaburi("report", out / "results.nc", "--out", tmp_path)[0] == 0
    for name in ("report.html", "summary.json"):
        assert (tmp_path / name).read_bytes() == (out / name).read_bytes()


def test_a_newer_format_and_a_cut_file_are_refused(out, kaburi, tmp_path):
    content = (out / "results.nc").read_bytes()
    (tmp_path / "cut.nc").write_bytes(content[: len(content) // 2])
    (tmp_path / "newer.nc").write_bytes(content)
    with h5py.File(tmp_path / "newer.nc", "r+") as file:
        file.attrs["kaburi_format"] = 2
    for name, expected in (("cut.nc", "damaged"), ("newer.nc", "Upgrade")):
        status, _, message = kaburi("report", tmp_path / name)
        assert status == 2 and expected in message


def test_a_full_disk_leaves_earlier_results_whole(out, tmp_path, monkeypatch):
    for name in NAMES:
        (tmp_path / name).write_text("earlier")
    (tmp_path / ".results.nc.99.part").write_text("left by a killed run")
    calls = []

    def fills_up(descriptor):
        calls.append(descriptor)
        if len(calls) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", fills_up)
    with pytest.raises(InputError, match="No space left"):
        load(out / "results.nc").write(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == dict.fromkeys(NAMES, "earlier")


def test_too_few_draws_exit_3_and_a_seed_repeats_whatever_the_threads(out, kaburi, tmp_path, monkeypatch):
    text = (out.parent / "study.toml").read_text(encoding="utf-8").split("[sensitivity]")[0]
    study = out.parent / "short.toml"
    study.write_text(
        text + "[sampler]\ndraws = 10\ntune = 20\n[sequence]\nenabled = false\n", encoding="utf-8"
    )
    for threads in ("1", "2"):
        monkeypatch.setenv("KABURI_THREADS", threads)
        status, _, message = kaburi("run", study, "--out", tmp_path / threads)
        assert status == 3 and "not to be trusted" in message
    assert strict_json(tmp_path / "1" / "summary.json")["decision"]["status"] == "undecided"
    assert "Do not rely" in (tmp_path / "1" / "report.html").read_text(encoding="utf-8")
    assert strict_json(tmp_path / "1" / "summary.json") == strict_json(tmp_path / "2" / "summary.json")


def test_users_text_stays_text():
    name = "<script>橋 $x_{$ & </svg>"
    panel = Panel(
        title=name, categories=[name], sideways=True, series=[Series(label=name, x=[0], y=[1], style="bars")]
    )
    blocks = [name, Grid(header=[name], rows=[[name]]), Chart(title=name, panels=[panel])]
    verdict = Verdict(meets_target=True, headline=name)
    page = render(
        Document(title=name, verdict=verdict, warnings=[name], sections=[Section(title=name, blocks=blocks)])
    )
    parser, tags, texts = HTMLParser(), [], []
    parser.handle_starttag = lambda tag, attributes: tags.append(tag)
    parser.handle_data = lambda text: texts.append((tags[-1:], text))
    parser.feed(page)
    assert "script" not in tags
    assert texts.count((["text"], name)) == 2  # the panel's title and its category


@pytest.mark.validate
def test_the_run_that_compiles_and_a_later_one_give_the_same_numbers(tmp_path):
    study = new("carbonation", tmp_path)
    empty_caches = {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}", "NUMBA_CACHE_DIR": str(tmp_path)}
    for name in ("first", "later"):
        command = [sys.executable, "-c", "from kaburi.studies.cli import main; main()", "run", study]
        subprocess.run([*command, "--out", tmp_path / name], env=os.environ | empty_caches, check=True)
    assert strict_json(tmp_path / "first/summary.json") == strict_json(tmp_path / "later/summary.json")
