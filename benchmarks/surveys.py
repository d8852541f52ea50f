"""A whole run of the chloride example, with and without a simulated half-cell grid, by CPU time."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter
from timing import machine

MOST = 1.5  # times the run without a grid
KABURI = [sys.executable, "-c", "import sys; from kaburi.studies.cli import main; sys.exit(main())"]


def write_grid(path: Path, side: int) -> None:
    """Readings 0.25 m apart, of which two in three are active, in patches a metre or two across."""
    rng = np.random.default_rng(1)
    field = gaussian_filter(rng.standard_normal((side, side)), 3, mode="wrap")
    is_active = field < np.quantile(field, 2 / 3)
    potentials = np.where(is_active, rng.normal(-420, 70, field.shape), rng.normal(-140, 50, field.shape))
    rows = np.column_stack([*(np.indices(field.shape).reshape(2, -1) / 4), potentials.ravel()])
    header = "# Simulated\nx (m),y (m),potential (mV CSE)"
    np.savetxt(path, rows, ("%.2f", "%.2f", "%.0f"), ",", header=header, comments="")


def cpu_seconds(*arguments: object) -> float:
    before = os.times()
    subprocess.run([*KABURI, *map(str, arguments)], check=True, capture_output=True)
    return sum(os.times()[2:4]) - sum(before[2:4])


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "deck"
        cpu_seconds("new", "chloride", folder)
        study, seconds = folder / "study.toml", {}
        example = study.read_text()
        for side in (0, 100):
            if side:
                write_grid(folder / "grid.csv", side)
                study.write_text(f'{example}\n[[data]]\nkind = "half_cell"\nfile = "grid.csv"\n')
            seconds[side] = min(cpu_seconds("run", study, "--out", folder / "out") for _ in range(2))
            print(f"{side**2:,} points: {seconds[side]:.1f} s", flush=True)
    ratio = seconds[100] / seconds[0]
    print(f"10,000 points: {ratio:.2f} times as long; at most {MOST}: {'met' if ratio <= MOST else 'MISSED'}")


if __name__ == "__main__":
    main()
