"""Write the simulated fracture tests of the girder examples."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent.parent / "models" / "girder"
SHAPE, SCALE, TESTED = 10, 1640, 30
# Wires at even ranks of the law. So few random ones would miss it in one file of ten.
strengths = SCALE * (-np.log1p(-(np.arange(TESTED) + 0.5) / TESTED)) ** (1 / SHAPE)

rows = [
    f"# Simulated, without noise: Weibull shape {SHAPE} and scale {SCALE} MPa",
    "stress (MPa),tested,broken",
]
for stress in range(1100, 1501, 100):
    rows.append(f"{stress},{TESTED},{(strengths <= stress).sum()}")
for example in ("example", "example_clock"):
    (FOLDER / example / "fracture_tests.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
