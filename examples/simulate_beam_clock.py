"""Write the simulated data of the beam-clock example: a coastal bridge's beam, surveyed at age 25."""

from pathlib import Path

import numpy as np
from scipy.special import erfc

FOLDER = Path(__file__).parent.parent / "models" / "beam" / "example_clock"
rng = np.random.default_rng(25)


def write(name, rows):
    (FOLDER / name).write_text("\n".join(rows) + "\n", encoding="utf-8")


rows = [
    "# Simulated cores: typical D 12 mm²/yr (log sd 0.2) and surface chloride 4 kg/m³ (log sd 0.15)",
    "core,age (yr),depth (mm),chloride (kg/m^3)",
]
for number in range(1, 11):
    diffusion, surface = 12 * rng.lognormal(0, 0.2), 4 * rng.lognormal(0, 0.15)
    for depth in (5, 15, 25, 40, 60):
        true = 0.1 + (surface - 0.1) * erfc(depth / (2 * np.sqrt(diffusion * 25)))
        rows.append(f"C{number},25,{depth},{true * rng.lognormal(0, 0.06) + rng.normal(0, 0.02):.2f}")
write("cores.csv", rows)
covers = (f"{cover:.0f}" for cover in rng.normal(62, 5, 24))
write("cover.csv", ["# Simulated cover readings: mean 62 mm and sd 5 mm", "cover (mm)", *covers])
