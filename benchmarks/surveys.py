"""A whole run of the chloride example, with and without a simulated half-cell grid."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter
from timing import machine
from versions import ROOT, Version

MOST = 1.5  # times the run without a grid


def write_grid(path: Path, side: int) -> None:
    """Readings 0.25 m apart, of which two in three are active, in patches a metre or two across."""
    rng = np.random.default_rng(1)
    field = gaussian_filter(rng.standard_normal((side, side)), 3, mode="wrap")
    is_active = field < np.quantile(field, 2 / 3)
    potentials = np.where(is_active, rng.normal(-420, 70, field.shape), rng.normal(-140, 50, field.shape))
    rows = np.column_stack([*(np.indices(field.shape).reshape(2, -1) / 4), potentials.ravel()])
    header = "# Simulated\nx (m),y (m),potential (mV CSE)"
    np.savetxt(path, rows, ("%.2f", "%.2f", "%.0f"), ",", header=header, comments="")


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "deck"
        Version(ROOT).kaburi("new", "chloride", folder)
        study, costs = folder / "study.toml", []
        example = study.read_text()
        for side in (0, 100):
            if side:
                write_grid(folder / "grid.csv", side)
                study.write_text(f'{example}\n[[data]]\nkind = "half_cell"\nfile = "grid.csv"\n')
            runs = [Version(ROOT).kaburi("run", study, "--out", folder / "out") for _ in range(2)]
            costs.append(min(runs, key=lambda cost: cost.wall))
            print(f"{side**2:,} points: {costs[-1]}", flush=True)
    ratio, by_cpu = costs[1].wall / costs[0].wall, costs[1].cpu / costs[0].cpu
    print(f"{ratio:.2f} times as long ({by_cpu:.2f} by CPU): {'met' if ratio <= MOST else 'MISSED'}")


if __name__ == "__main__":
    main()
