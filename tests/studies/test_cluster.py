"""Real workers on loopback, with a stand-in for the fit."""

import os
import time

import dask
import pytest
from distributed import Client, LocalCluster

from kaburi.inference import InputError
from kaburi.studies.portfolio import cluster


@pytest.fixture(autouse=True)
def stand_in(monkeypatch):
    def assess(job, versions):
        time.sleep(0.2)  # so that the next job is queued beside it
        return os._exit(1) if job == "killer" else job.upper()

    monkeypatch.setattr(cluster, "assess", assess)


def test_a_job_queued_beside_one_that_kills_its_worker_is_not_blamed():
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), cluster.connected(None, 1) as client:
        found = dict(cluster.completed(client, ["killer", "sound", "later"]))
    assert (found["sound"], found["later"]) == ("SOUND", "LATER") and "died" in found["killer"].error


def test_paused_workers_are_named_and_not_waited_for(monkeypatch):
    monkeypatch.setattr(cluster, "_LOOK_SECONDS", 0.02)
    own = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.worker.memory.terminate": False}),
        LocalCluster(n_workers=1, memory_limit="20 MB", **own) as small,
        Client(small, set_as_default=False) as client,
        pytest.raises(InputError, match="every worker is paused"),
    ):
        list(cluster.completed(client, ["a"] * 50, (said := []).append))
    assert set(said) == {"Waiting: every worker is paused for want of memory"}


def test_workers_are_chosen_by_memory_too(monkeypatch):
    monkeypatch.setattr(cluster, "thread_count", lambda: 8)
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 5e9)
    with cluster.connected(None, None, jobs=100) as client:
        workers = client.scheduler_info()["workers"].values()
    assert len(workers) == 2 and not any(worker["memory_limit"] for worker in workers)
