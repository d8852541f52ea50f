import doctest
import inspect
import os
import re
import subprocess
import sys
from collections import Counter
from importlib import import_module
from pathlib import Path

import pytest

from kaburi.models import MODELS, Chloride

ROOT = Path(__file__).parents[2]
PACKAGES = ("inference", "models", "reports", "studies")


def test_imports_run_one_way():
    linter = Path(sys.executable).with_name("lint-imports")
    done = subprocess.run(
        [linter, "--no-cache"],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": ".typing"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "0 broken" in done.stdout, done.stdout + done.stderr


def test_only_the_models_know_their_names():
    named = re.compile(rf"""["']({"|".join(MODELS)})["']|models\.({"|".join(MODELS)})\b""")
    files = [
        path
        for folder in ("inference", "reports", "studies", "models/common")
        for path in (ROOT / folder).rglob("*.py")
    ]
    assert [path.name for path in files if named.search(path.read_text(encoding="utf-8"))] == []


@pytest.mark.parametrize(
    "arguments",
    [
        ["--help"],
        ["read", "models/chloride/example/cores.csv", "--kind", "chloride_profile"],
        ["report", "tests/compatibility/format-1.nc", "--out", "{out}"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_light_commands_do_not_load_pymc(arguments, tmp_path):
    arguments = [argument.format(out=tmp_path) for argument in arguments]
    script = (
        f"import sys; from kaburi.studies.cli import main; sys.exit(main({arguments}) == 2 or 'pymc' in "
        "sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True).returncode == 0


def test_the_examples_in_docstrings_hold(tmp_path, monkeypatch):
    paths = [path for folder in PACKAGES for path in (ROOT / folder).rglob("*.py")]
    paths = [path for path in paths if ">>> " in path.read_text("utf-8")]
    names = [".".join(("kaburi", *path.relative_to(ROOT).with_suffix("").parts)) for path in paths]
    monkeypatch.chdir(tmp_path)
    results = [doctest.testmod(import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 0 == sum(result.failed for result in results)


def test_help_and_a_notebook_show_each_parameter_with_its_unit_default_and_source():
    assert (
        "design_cover : mm\n    Cover on the drawings.\n    Default: '5 cm' (paper: table 1)."
        in Chloride.__doc__
    )
    assert list(inspect.signature(Chloride).parameters) == ["preset", *Chloride.parameters()]
    shown = Chloride(design_cover="7 cm", currency="<b>")._repr_html_()
    assert all(text in shown for text in ("70 mm", "this study", "paper: table 3", "&lt;b&gt;"))


@pytest.mark.parametrize("name", PACKAGES)
def test_exports_are_listed_and_documented(name):
    package = import_module(f"kaburi.{name}")
    assert set(package.__all__) <= set(dir(package))
    for export in filter(callable, (getattr(package, each) for each in package.__all__)):
        assert ">>> " in export.__doc__, export
        if inspect.isfunction(export):
            assert "Returns\n" in export.__doc__, export
            assert all(argument in export.__doc__ for argument in inspect.signature(export).parameters), (
                export
            )


def test_no_folder_is_crowded_and_no_class_name_has_two_meanings():
    paths = [path for folder in PACKAGES for path in (ROOT / folder).rglob("*.py")]
    assert max(Counter(path.parent for path in paths).values()) <= 24
    names = Counter(
        n for path in paths for n in re.findall(r"^class ([A-Z]\w+)", path.read_text("utf-8"), re.M)
    )
    assert [name for name, count in names.items() if count > 1] == []
