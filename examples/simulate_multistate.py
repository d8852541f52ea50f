"""Write the simulated data of the multi-state example: 30 decks, each graded three or four times."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent.parent / "models" / "multistate" / "example"
GRADES, RATES = ("I", "II", "III", "IV"), np.array([0.07, 0.035, 0.05])
rng = np.random.default_rng(7)

rows = [
    "# Simulated grades: decks leave I / II / III at 0.07 / 0.035 / 0.05 a year",
    "structure,built,date,grade",
]
for number in range(1, 31):
    built = int(rng.integers(1980, 2006))
    changes = built + np.cumsum(rng.exponential(1 / RATES))
    year = int(rng.integers(2006, 2011))
    while year <= 2025:
        state = int((changes <= year).sum())
        rows.append(f"D{number:02},{built},{year},{GRADES[state]}")
        if state >= 2 and rng.random() < 0.25:  # repaired straight after this inspection
            changes = year + np.cumsum(rng.exponential(1 / RATES))
        year += int(rng.integers(4, 7))
(FOLDER / "grades.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")

# The same decks for the example of a stock, each with its area and its daily traffic.
sizes = {
    f"D{number:02}": f"{rng.integers(6, 30) * 10},{rng.integers(5, 200) * 100}" for number in range(1, 31)
}
rows = [rows[0], f"{rows[1]},area (m2),importance", *(f"{row},{sizes[row[:3]]}" for row in rows[2:])]
(FOLDER.with_name("example_stock") / "grades.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
