"""Write the simulated data of the chloride example: a pier deck cored at ages 10 and 20."""

from pathlib import Path

import numpy as np
from scipy.special import erfc

FOLDER = Path(__file__).parent.parent / "models" / "chloride" / "example"
rng = np.random.default_rng(20)

rows = [
    "# Simulated cores: typical D 40 mm²/yr (log sd 0.35) and surface chloride 10 kg/m³ (log sd 0.25)",
    "core,age (yr),depth (mm),chloride (kg/m^3)",
]
for number, age in enumerate([10] * 3 + [20] * 5, 1):
    diffusion, surface = 40 * rng.lognormal(0, 0.35), 10 * rng.lognormal(0, 0.25)
    for top, bottom in [(0, 10), (10, 20), (20, 30), (30, 45), (45, 60), (60, 80), (80, 100)]:
        depths = np.linspace(top, bottom, 41)
        true = 0.06 + (surface - 0.06) * erfc(depths / (2 * np.sqrt(diffusion * age))).mean()
        reading = true * rng.lognormal(0, 0.08) + rng.normal(0, 0.03)
        rows.append(f"C{number},{age},{top}-{bottom},{f'{reading:.2f}' if reading >= 0.05 else '<0.05'}")
(FOLDER / "cores.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")

rows = ["# Simulated cover readings: mean 67 mm and sd 7 mm", "cover (mm)"]
rows += [f"{cover:.0f}" for cover in rng.normal(67, 7, 24)]
(FOLDER / "cover.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
