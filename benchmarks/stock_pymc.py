"""Stock ``pm.sample`` on each example's ``build()``, with empty caches, beside the last release.

Name some models to time only those. Times are CPU times of ``pm.sample`` alone.
"""

import sys
import tempfile
from pathlib import Path

from timing import machine, report_ratio
from versions import ROOT, Version, unpacked_release

MODELS, LEAST_GAIN, MOST_OVER_THREE_LINES = ("carbonation", "beam", "girder", "multistate", "chloride"), 2, 4
THREE_LINES = """
import pymc as pm
with pm.Model() as model:
    pm.Normal("y", pm.Normal("mu"), pm.HalfNormal("sd"), observed=[1.0, 2.0, 3.0])
"""
EXAMPLE = """
import sys, tomllib, pathlib, pymc as pm
from kaburi.models import model_class
from kaburi.studies import read
study = tomllib.loads((path := pathlib.Path(sys.argv[1])).read_text("utf-8"))
structure = model_class(study["model"])(**study["parameters"])
model = structure.build(*(read(path.parent / x["file"], x["kind"], model=structure) for x in study["data"]))
"""
SAMPLE = """
import time
start = time.process_time()
pm.sample(model=model, random_seed=1, progressbar=False)
print(time.process_time() - start)
"""


def cold(source: Path, script: str, *arguments: Path) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return float(
            Version(source, Path(cache)).python("-c", script + SAMPLE, *arguments).output.split()[-1]
        )


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        release = unpacked_release(Path(scratch))
        for name in sys.argv[1:] or MODELS:
            Version(release).kaburi("new", name, folder := Path(scratch) / name)
            now = cold(ROOT, EXAMPLE, folder / "study.toml")
            if name == "carbonation":
                ratio = now / cold(ROOT, THREE_LINES)
                verdict = "met" if ratio <= MOST_OVER_THREE_LINES else "MISSED"
                print(f"{name}: {now:.0f} s, {ratio:.1f} times a model of three lines: {verdict}")
            else:
                then = cold(release, EXAMPLE, folder / "study.toml")
                report_ratio(f"{name}: {then:.0f} s then, {now:.0f} s now", [then / now], LEAST_GAIN)


if __name__ == "__main__":
    main()
