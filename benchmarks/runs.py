"""Whole runs of `kaburi run`, beside the last release on its own examples and on simulated damage surveys.

Name some studies to time only those. With --warm, the caches of compiled code are the user's own, and are
taken to be full.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.special import erfcinv
from timing import machine
from versions import ROOT, Version, compare, unpacked_release

from kaburi.studies import load

EXAMPLES = ("chloride", "carbonation", "beam", "girder", "multistate")
DAMAGE = {
    "cracks": ["crack_survey"],
    "losses": ["section_loss"],
    "rates": ["corrosion_rate"],
    "cores+damage": ["chloride_profile", "crack_survey", "section_loss"],
}
_FILES = {"chloride_profile": "cores"}


def write_damage(folder: Path, kinds: list[str]) -> None:
    """Beside the chloride example's cores, at 20 years."""
    rng = np.random.default_rng(1)
    start = (45 / 2 / erfcinv(1.1 / 12)) ** 2 / (40 * rng.lognormal(0, 0.5, 90))
    slow, fast = 1.5 * rng.lognormal(0, 0.5, 90), 14 * rng.lognormal(0, 0.5, 90)
    cracked = np.maximum(20 - start - 8 / slow, 0)
    lost, rate = (
        np.clip(slow * (20 - start), 0, 8) + fast * cracked,
        np.where(cracked, fast, slow * (start < 20)),
    )
    error = rng.lognormal(0, 0.25, 90)
    rows = {
        "crack_survey": ["age (yr),panels,cracked", f"20,60,{(lost[:60] > 16).sum()}"],
        "section_loss": ["age (yr),loss (%)", *(f"20,{x:.1f}" for x in (lost * error / 37.3)[60:75])],
        "corrosion_rate": ["age (yr),rate (mg/cm^2/yr)", *(f"20,{x:.1f}" for x in (rate * error)[75:])],
    }
    for kind, lines in rows.items():
        (folder / f"{kind}.csv").write_text("\n".join(["# Simulated", *lines]))
    data = "".join(f'[[data]]\nkind = "{kind}"\nfile = "{_FILES.get(kind, kind)}.csv"\n' for kind in kinds)
    parameters = '[parameters]\nage = 20\nservice_life = 75\ndesign_cover = "45 mm"\nbar_diameter = "19 mm"\n'
    (folder / "study.toml").write_text(f'model = "chloride"\nseed = 1\n{parameters}{data}')


def quality(out: Path) -> str:
    summary = json.loads((out / "summary.json").read_text())
    headline, sampler = summary["posterior"]["headline"], summary["diagnostics"]
    attempts = load(out / "results.nc").trace["sample_stats"].attrs.get("attempts")
    sections = (out / "report.html").read_text().count("<section")
    return (
        f"Pf {headline['pf']:.3g} with a cov of {headline['cov']:.1%}, least ESS {sampler['ess_bulk']:.0f}, "
        f"{attempts} attempts, {sections} sections"
    )


def main() -> None:
    names = [name for name in sys.argv[1:] if name != "--warm"] or [*EXAMPLES, *DAMAGE]
    warm = "--warm" in sys.argv
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        release = unpacked_release(Path(scratch))
        for name in names:
            folder = Path(scratch) / name
            Version(release).kaburi("new", name if name in EXAMPLES else "chloride", folder)
            if name in DAMAGE:
                write_damage(folder, DAMAGE[name])
            sides = {"then": release, "now": ROOT}
            targets = {"warm": 2 if name in EXAMPLES[1:] else 3}
            for state, target in (targets if warm else {"cold": 1} | targets).items():
                then, now = (
                    Version(source, None if warm else folder / f"cache-{side}").kaburi(
                        "run", folder / "study.toml", "--out", folder / side
                    )
                    for side, source in sides.items()
                )
                compare(f"{name}, {state}", then, now, target)
            for side in sides:
                print(f"  {side}: {quality(folder / side)}", flush=True)


if __name__ == "__main__":
    main()
