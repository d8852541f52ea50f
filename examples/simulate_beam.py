"""Write the simulated data of the beam example: cores, bars, sister beams and a proof load."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent.parent / "models" / "beam" / "example"
rng = np.random.default_rng(119)


def write(name, comment, header, rows):
    (FOLDER / name).write_text("\n".join([f"# Simulated {comment}", header, *rows]) + "\n", encoding="utf-8")


cores = 29 * rng.lognormal(0, 0.13, 8)
write("cores.csv", "cores: median 29 MPa, log sd 0.13", "strength (MPa)", [f"{x:.1f}" for x in cores])
bars = 365 * rng.lognormal(0, 0.05, 4)
write("bars.csv", "bars: median 365 MPa, log sd 0.05", "yield_strength (MPa)", [f"{x:.0f}" for x in bars])
predicted = rng.normal(340, 15, 4)
write(
    "beam_tests.csv",
    "tests of sister beams: median ratio 1.06, log sd 0.07",
    "measured (kN*m),predicted (kN*m)",
    [f"{1.06 * rng.lognormal(0, 0.07) * moment:.0f},{moment:.0f}" for moment in predicted],
)
write("proof_load.csv", "proof load, in two steps", "moment (kN*m)", ["120", "200"])
