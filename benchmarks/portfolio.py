"""A portfolio of simulated bridges against separate calls of `kaburi run`, and its memory as it goes."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
from scipy.special import erfc
from timing import machine, report_ratio, timed

from kaburi.studies import run_portfolio

STUDY = (
    'model = "chloride"\n[parameters]\nage = 20\n[[data]]\nkind = "chloride_profile"\nfile = "cores.csv"\n'
)
SEPARATE_RUNS = 4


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


def run_alone(folder: Path, bridge: int) -> None:
    (folder / "one.toml").write_text(f'{STUDY}where = {{ bridge = "B{bridge}" }}\n')
    command = [Path(sys.executable).with_name("kaburi"), "run", folder / "one.toml", "--out", folder / "one"]
    if subprocess.run(command, capture_output=True).returncode not in (0, 3):
        raise RuntimeError(f"kaburi run failed for bridge {bridge}")


def main() -> None:
    count, memory = int(sys.argv[1]) if len(sys.argv) > 1 else 200, []
    print(machine())

    def note_memory(step: str, done: float) -> None:
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        memory.append(sum(process.memory_info().rss for process in processes) / 1e9)

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_cores(folder / "cores.csv", count)
        (folder / "study.toml").write_text(STUDY)
        run_alone(folder, 0)  # fills the compiler's cache on disk, for both sides
        alone = np.mean([timed(lambda i=i: run_alone(folder, i))[0] for i in range(SEPARATE_RUNS)])
        seconds, found = timed(
            lambda: run_portfolio(folder / "study.toml", "bridge", folder / "out", on_step=note_memory)
        )
        size = sum(path.stat().st_size for path in (folder / "out").rglob("*") if path.is_file())
    print(
        f"{count} structures: {found.ranking.status.value_counts().to_dict()}, {size / count / 1e6:.1f} MB "
        "each"
    )
    print(f"seconds a structure: portfolio {seconds / count:.2f}, kaburi run {alone:.1f}")
    print(
        "memory of all processes by quarter, GB:",
        ", ".join(f"{part.max():.2f}" for part in np.array_split(np.array(memory), 4)),
    )
    report_ratio("a portfolio", [alone * count / seconds], 5)


if __name__ == "__main__":
    main()
