"""Write the simulated data of the carbonation example: a viaduct slab tested at ages 20 and 35."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent.parent / "models" / "carbonation" / "example"
CORE_LENGTH = 30
rng = np.random.default_rng(35)

rows = [
    "# Simulated carbonation depths: typically 3.4 mm times the root of the age (log sd 0.25)",
    "age (yr),depth (mm)",
]
for age in [20] * 6 + [35] * 12:
    depth = 3.4 * np.sqrt(age) * rng.lognormal(0, 0.25) + rng.normal(0, 1)
    rows.append(f"{age},{f'>{CORE_LENGTH}' if depth > CORE_LENGTH else round(2 * depth) / 2}")
(FOLDER / "depths.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")

rows = ["# Simulated cover readings: mean 38 mm and sd 6 mm", "cover (mm)"]
rows += [f"{cover:.0f}" for cover in rng.normal(38, 6, 20)]
(FOLDER / "cover.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
