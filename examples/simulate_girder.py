"""Write the simulated fracture tests of the girder example. Its cable table is the paper's table 4."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent.parent / "models" / "girder" / "example"
SHAPE, SCALE, TESTED = 10, 1640, 30
rng = np.random.default_rng(6)

rows = [f"# Simulated tests: Weibull shape {SHAPE} and scale {SCALE} MPa", "stress (MPa),tested,broken"]
for stress in range(1100, 1501, 100):
    rows.append(f"{stress},{TESTED},{(SCALE * rng.weibull(SHAPE, TESTED) <= stress).sum()}")
(FOLDER / "fracture_tests.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
