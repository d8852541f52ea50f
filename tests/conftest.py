import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from kaburi.inference.garbage import rare_collections

settings.register_profile("kaburi", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("kaburi")


@pytest.fixture(autouse=True, scope="session")
def _rare_collections():
    with rare_collections():
        yield


@pytest.fixture
def side_studies_may_fail():
    """In other tests a side study's error is raised, since a warning would hide a fault."""


@pytest.fixture(autouse=True)
def _strict_side_studies(request, monkeypatch):
    if "kaburi.studies.running" in sys.modules and "side_studies_may_fail" not in request.fixturenames:
        monkeypatch.setattr("kaburi.studies.running._written", lambda step, write, case: write(case))


ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def real_data():
    """The folder of real measurements, which is not part of the project."""
    folder = Path(os.environ.get("KABURI_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real data at {folder}: set KABURI_DATA")
    return folder.resolve()


@pytest.fixture
def kaburi(capsys):
    """The command line, in this process: returns its exit status, output and messages."""
    from kaburi.studies.cli import main

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call
