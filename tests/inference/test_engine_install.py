"""The engine where nothing may be written."""

import os
import subprocess
import sys

SCRIPT = """
import numba.core.caching
numba.core.caching.CacheImpl._locator_classes = []  # as Numba finds it when no folder is writable
import kaburi.models.multistate.exponential
from kaburi.inference import reliability
import pymc as pm
with pm.Model() as model:
    pm.Deterministic("g", pm.Normal("r", 3))
print(round(float(reliability(model, "g", method="form").beta), 3))
"""


def test_a_read_only_install_and_home_work(tmp_path):
    (tmp_path / "file").touch()  # nothing can be made below a file, not even by root
    env = {key: value for key, value in os.environ.items() if not key.startswith(("PYTENSOR", "XDG_"))}
    env["HOME"] = str(tmp_path / "file" / "home")
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=env, capture_output=True, text=True)
    assert done.stdout == "3.0\n", done.stderr
