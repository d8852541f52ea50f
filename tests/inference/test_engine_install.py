"""The engine where nothing may be written, or where what was written has been damaged."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytensor import config

from kaburi.inference.compiler_cache import base_folder, remove_damaged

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


@pytest.mark.skipif(sys.platform != "linux", reason="only ELF libraries are checked")
def test_files_that_were_cut_short_are_removed_and_no_others(tmp_path):
    assert base_folder() == Path(config.base_compiledir)
    data = pickle.dumps([b"code." * 5000, 1])
    library = Path(np.random.mtrand.__file__).read_bytes()
    whole = {
        "numba/{}.nbc": data,
        "numba/{}.nbi": pickle.dumps("0.65") + data,
        "compiledir_x/tmp{}/m.so": library,
    }
    shares = (0, 0.001, 0.5, 0.999, 1)
    for _ in range(2):  # the second time, after a check has passed
        for name, content in whole.items():
            for share in shares:
                (path := tmp_path / name.format(share)).parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(content[: int(share * len(content))])
        remove_damaged(tmp_path)
        assert [name.format(s) for name in whole for s in shares if (tmp_path / name.format(s)).exists()] == [
            name.format(1) for name in whole
        ]


@pytest.mark.validate
def test_a_run_survives_a_cache_whose_every_file_is_cut(tmp_path):
    script = "import kaburi.inference, pymc as pm; print(pm.draw(pm.Normal.dist(3, 1e-9) * 2).round())"
    env = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    for _ in range(2):
        done = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True)
        assert done.stdout == "6.0\n", done.stderr
        for path in (path for path in tmp_path.rglob("*") if path.suffix in (".nbi", ".nbc", ".so", ".pkl")):
            os.truncate(path, path.stat().st_size // 2)


KEPT = """
import sys, numpy as np, pymc as pm, pytensor.tensor as pt
from pytensor.graph import Apply, Op
from kaburi.inference import simulator
from kaburi.inference.graph import disk_cache

class Own(Op):
    __props__ = ()
    def make_node(self, x):
        return Apply(self, [x], [x.type()])
    def perform(self, node, inputs, outputs):
        outputs[0][0] = np.asarray(inputs[0] * float(sys.argv[1]))

written, write = [], disk_cache.write
disk_cache.write = lambda *arguments: written.append(write(*arguments))
with pm.Model() as model:
    x = pm.Gamma("x", 3, pm.Data("rate", float(sys.argv[1])))
    pm.Deterministic("own", Own()(x))
    pm.Deterministic("constant", x * float(sys.argv[1]))
def mean(name):
    written.clear()
    value = simulator(model, [name]).sample(4000, 1)[name].mean()
    return f"{value:.0f} {'built' if written else 'read'}"
print(*map(mean, ("x", "own", "constant")), sep=", ")
"""


def test_a_later_process_reads_a_graph_back_unless_it_differs_or_is_damaged_or_holds_own_code(tmp_path):
    def run(rate):
        env = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
        done = subprocess.run([sys.executable, "-c", KEPT, rate], env=env, capture_output=True, text=True)
        assert not done.returncode, done.stderr
        return done.stdout.strip()

    assert run("1") == "3 built, 3 built, 3 built"
    assert run("3") == "1 read, 3 built, 3 built"
    for path in (tmp_path / "kaburi-programs").iterdir():
        os.truncate(path, path.stat().st_size - 1)
    assert run("3") == "1 built, 3 built, 3 built"
