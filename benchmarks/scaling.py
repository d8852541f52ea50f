"""Whole runs on ten times as many zones, cores and depths, all simulated. Name some to time only those."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.special import erfc
from timing import machine
from versions import ROOT, Version

STUDY = (
    'model = "{}"\n[parameters]\nage = 20\ndesign_cover = "45 mm"\n[[data]]\nkind = "{}"\nfile = "data.csv"\n'
)


def cores(count: int, rng: np.random.Generator) -> list[str]:
    rows, depths = ["core,age (yr),depth (mm),chloride (kg/m^3)"], np.array([5, 15, 25, 40, 60, 90])
    for core in range(count):
        background, surface, diffusion = np.array([0.1, 9, 30]) * rng.lognormal(0, [0.4, 0.3, 0.4])
        true = background + surface * erfc(depths / 2 / np.sqrt(20 * diffusion))
        seen = np.maximum(true * rng.lognormal(0, 0.08, 6) + rng.normal(0, 0.03, 6), 0)
        rows += [f"{core},20,{depth},{value:.2f}" for depth, value in zip(depths, seen, strict=True)]
    return rows


def depths(count: int, rng: np.random.Generator) -> list[str]:
    return ["age (yr),depth (mm)", *(f"20,{depth:.1f}" for depth in 12 * rng.lognormal(0, 0.3, count))]


def zones(count: int, rng: np.random.Generator) -> list[str]:
    found = 12 * rng.lognormal(0, 0.3, (count, 1)) * rng.lognormal(0, 0.3, (count, 8))
    return ["zone,age (yr),depth (mm)", *(f"Z{n},20,{x:.1f}" for n, own in enumerate(found) for x in own)]


# The model, the kind of table, the lesser size, and how many times as long the greater may take.
CASES = {
    zones: ("carbonation", "carbonation_depth", 2, 10),
    cores: ("chloride", "chloride_profile", 60, 10),
    depths: ("carbonation", "carbonation_depth", 200, 5),
}


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        study, out = Path(scratch) / "study.toml", Path(scratch) / "out"
        for write, (model, kind, count, limit) in CASES.items():
            if sys.argv[1:] and write.__name__ not in sys.argv:
                continue
            study.write_text(STUDY.format(model, kind))
            costs = []
            for size in (count, 10 * count):
                rows = write(size, np.random.default_rng(1))
                study.with_name("data.csv").write_text("\n".join(["# Simulated", *rows]))
                costs.append(cost := Version(ROOT).kaburi("run", study, "--out", out))
                saved = (out / "results.nc").stat().st_size / 1e6
                print(f"{size} {write.__name__}: {cost}, {cost.gigabytes:.1f} GB, results of {saved:.0f} MB")
            print(f"  {costs[1].wall / costs[0].wall:.1f} times as long; limit {limit}", flush=True)


if __name__ == "__main__":
    main()
