"""Forecast simulated stocks of 2,000 and 20,000 structures, with ten inspections each, by `kaburi forecast`.

Run with ``KABURI_THREADS=1 python benchmarks/stock.py``. Times are CPU times of the whole command.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from graded_stock import simulated_stock

SIZES, MOST_RATIO, MOST_GB = (2_000, 20_000), 10.0, 2.0
STUDY = """model = "multistate"
parameters = { states = [1, 2, 3, 4], stays = "auto" }
data = [{ kind = "condition_history", file = "grades.csv", simulated = true }]
"""


def command_cost(folder: Path, task: str, *options: str) -> tuple[float, float]:
    """Seconds, and the most memory in GB."""
    command = [Path(sys.executable).with_name("kaburi"), task, "study.toml", *options]
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder).pid, 0)
    if status:
        sys.exit(f"the {task} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def measured(count: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulated_stock(count, 10, shape=1.8, scatter=0.5).to_csv(folder / "grades.csv", index=False)
        (folder / "study.toml").write_text(STUDY)
        return command_cost(folder, "forecast", "--year", "2030")


def main() -> int:
    measured(20)  # fills the compiler's cache
    (small, _), (large, memory) = found = [measured(count) for count in SIZES]
    for count, (seconds, gigabytes) in zip(SIZES, found, strict=True):
        print(f"{count:,} structures: {seconds:.0f} s, {gigabytes:.2f} GB")
    is_met = large / small <= MOST_RATIO and memory < MOST_GB
    print(f"{large / small:.1f} times as long; at most {MOST_RATIO:g}: {'met' if is_met else 'MISSED'}")
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
