"""Portfolios of simulated structures, on real schedulers and workers on loopback."""

import csv
import json
import os
import signal

import psutil
import pytest
from distributed import LocalCluster

from kaburi.studies import run_portfolio
from kaburi.studies.portfolio.cluster import connected

STUDY = """
model = "carbonation"
[parameters]
design_cover = "30 mm"
[[data]]
kind = "carbonation_depth"
file = "depths.csv"
[portfolio]
file = "structures.csv"
[sensitivity]
enabled = false
"""
DEPTHS = {
    "=1+1": [6, 7],
    "../北橋 <b>": [24, 27, 22],
    "Mill": [15, 18, 16, 14],
    "mill": [19, 20],
    "Bad": [12, -3],
}


def write_depths(folder, depths):
    rows = [f"{name},25,{depth}" for name, values in depths.items() for depth in values]
    (folder / "depths.csv").write_text(
        "\n".join(["bridge,age (yr),depth (mm)", *rows, ",25,10"]), encoding="utf-8"
    )


@pytest.fixture
def study(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "structures.csv").write_text(
        "bridge,design_cover (cm),consequence\nMill,2.5,100\nUnvisited,6,\n"
    )
    write_depths(tmp_path, DEPTHS)
    return tmp_path / "study.toml"


def test_a_portfolio_survives_a_killed_worker_resumes_and_repeats(study, kaburi):
    out, other = study.parent / "out", study.parent / "other"
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        victims = [next(iter(cluster.workers.values())).pid]

        def kill_midway(step, done):
            if done > 0.3 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        first = run_portfolio(study, "bridge", out, scheduler=cluster.scheduler_address, on_step=kill_midway)
        assert not victims

    with (out / "ranking.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["structure"] for row in rows[:3]] == ["Mill", "../北橋 <b>", "mill"]
    assert float(rows[0]["risk"]) == pytest.approx(100 * float(rows[0]["p_failure"]), rel=1e-4)
    assert {row["structure"]: row["status"] for row in rows[3:]} == {
        "'=1+1": "ok",
        "Unvisited": "prior only",
        "Bad": "failed",
    }
    assert (
        "row 14" in rows[-1]["message"] and "row with no 'bridge' left out: 15" in first.document.warnings[0]
    )
    page = (out / "index.html").read_text(encoding="utf-8")
    assert "北橋 &lt;b&gt;" in page
    assert all(row["report"] in page and (out / row["report"]).is_file() for row in rows[:-1])

    # Its own cluster of one worker gives the same numbers, and compiles for the first structure alone.
    status, _, message = kaburi("portfolio", study, "--by", "bridge", "--out", other, "--workers", 1)
    assert status == 3 and "Bad could not be assessed" in message
    assert (other / "ranking.csv").read_bytes() == (out / "ranking.csv").read_bytes()
    compiled = sorted(
        json.loads(path.read_bytes())["record"]["compilations"] for path in other.glob("*/*/done.json")
    )
    assert compiled[:2] == [0, 0] and compiled[-1] > 5

    write_depths(study.parent, DEPTHS | {"mill": [5, 6], "Bad": [12, 13]})
    (out / rows[0]["report"]).unlink()  # as if a run had been stopped here
    again = run_portfolio(study, "bridge", out, workers=1)
    assert again.reused == 3 and again.document.trusted and (out / rows[0]["report"]).is_file()
    assert again.ranking.set_index("structure").p_failure["mill"] < float(rows[2]["p_failure"]) / 2


def test_the_local_cluster_listens_on_loopback_only():
    with connected(None, 1):
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        hosts = {
            c.laddr.ip for process in processes for c in process.net_connections() if c.status == "LISTEN"
        }
    assert hosts == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("arguments", "structures", "expected"),
    [
        (["--by", "bridg"], "bridge\n", "Did you mean 'bridge'"),
        (["--by", "bridge"], "bridge,design_covr (mm)\nMill,3\n", "'design_cover'"),
        (["--by", "bridge", "--workers", "0"], "bridge\n", "--workers"),
    ],
)
def test_bad_portfolios_exit_2(study, kaburi, arguments, structures, expected):
    (study.parent / "structures.csv").write_text(structures)
    status, _, message = kaburi("portfolio", study, *arguments)
    assert status == 2 and expected in message


@pytest.mark.validate
def test_the_florida_bridges_run_as_one_portfolio(real_data, tmp_path):
    file = json.dumps(str(real_data / "florida_chloride_profiles.csv"))
    study = (
        f'model = "chloride"\n[[data]]\nkind = "chloride_profile"\nfile = {file}\nwhere = {{ cracked = 0 }}\n'
    )
    (tmp_path / "study.toml").write_text(study)
    found = run_portfolio(tmp_path / "study.toml", "bridge", tmp_path / "out")
    assert found.document.trusted and len(found.ranking) == 9
    assert found.ranking.structure.iloc[-1] == "SSK"  # whose published D is by far the least
