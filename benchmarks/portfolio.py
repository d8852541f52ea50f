"""A portfolio of simulated bridges: beside the last release, and for its memory as it goes.

Arguments: the number of structures for the memory, and for the comparison. 0 skips either. A third may
be "carbonation".
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
from scipy.special import erfc
from timing import machine, timed
from versions import ROOT, Version, compare, unpacked_release

from kaburi.studies import run_portfolio

STUDY = 'model = "{}"\n[parameters]\nage = 20\n[[data]]\nkind = "{}"\nfile = "cores.csv"\n'


def write_cores(path: Path, count: int) -> None:
    rng, rows = np.random.default_rng(1), ["# Simulated", "bridge,core,age (yr),depth (mm),chloride (kg/m^3)"]
    for bridge in range(count):
        diffusion, surface = 30 * rng.lognormal(0, 0.8), 9 * rng.lognormal(0, 0.5)
        for core in range(rng.integers(3, 9)):
            depths = np.array([5, 15, 25, 40, 60, 90])
            reach = 2 * np.sqrt(20 * diffusion * rng.lognormal(0, 0.4))
            true = 0.1 + surface * rng.lognormal(0, 0.3) * erfc(depths / reach)
            seen = np.maximum(true * rng.lognormal(0, 0.08, 6) + rng.normal(0, 0.03, 6), 0)
            rows += [
                f"B{bridge},{core},20,{depth},{value:.2f}" for depth, value in zip(depths, seen, strict=True)
            ]
    path.write_text("\n".join(rows))


def write_depths(path: Path, count: int) -> None:
    rng, rows = np.random.default_rng(1), ["# Simulated", "bridge,age (yr),depth (mm)"]
    for bridge in range(count):
        depths = 10 * rng.lognormal(0, 0.5) * rng.lognormal(0, 0.3, rng.integers(6, 19))
        rows += [f"B{bridge},20,{depth:.1f}" for depth in depths]
    path.write_text("\n".join(rows))


DATA = {"chloride": ("chloride_profile", write_cores), "carbonation": ("carbonation_depth", write_depths)}


def main() -> None:
    counts, model = [int(word) for word in sys.argv[1:3]], "".join(sys.argv[3:]) or "chloride"
    kind, write = DATA[model]
    count, for_the_release = counts + [200, 40][len(counts) :]
    print(machine())
    memory = []

    def note_memory(step: str, done: float) -> None:
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        memory.append(sum(process.memory_info().rss for process in processes) / 1e9)

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (study := folder / "study.toml").write_text(STUDY.format(model, kind))
        if for_the_release:
            versions = Version(unpacked_release(folder)), Version(ROOT)
            for size in (2, for_the_release):  # the first fills the caches of compiled code
                write(folder / "cores.csv", size)
                then, now = (
                    version.kaburi("portfolio", study, "--by", "bridge", "--out", folder / f"{side}-{size}")
                    for side, version in enumerate(versions)
                )
            compare(f"{for_the_release} structures", then, now, 3)
        if count:
            write(folder / "cores.csv", count)
            seconds, found = timed(
                lambda: run_portfolio(study, "bridge", folder / "out", on_step=note_memory)
            )
            size = sum(path.stat().st_size for path in (folder / "out").rglob("*") if path.is_file())
            quarters = ", ".join(f"{part.max():.2f}" for part in np.array_split(np.array(memory), 4))
            print(f"{count} structures: {found.ranking.status.value_counts().to_dict()}")
            print(f"{seconds / count:.2f} s and {size / count / 1e6:.2f} MB each; GB by quarter: {quarters}")


if __name__ == "__main__":
    main()
