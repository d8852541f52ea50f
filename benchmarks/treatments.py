"""The chloride example with five treatments, beside the same study with none."""

import tempfile
from pathlib import Path

from timing import machine
from versions import ROOT, Version

PRICES = {"coating": 0.5, "patch": 1.5, "overlay": 2.5, "new_cover": 4, "cathodic_protection": 3.5}
MOST = 2


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        folder, now = Path(scratch) / "deck", Version(ROOT)
        now.kaburi("new", "chloride", folder)
        study = folder / "study.toml"
        plain = now.kaburi("run", study, "--out", folder / "plain")
        entries = "".join(f'\n[[treatments]]\nkind = "{kind}"\ncost = {x}e7\n' for kind, x in PRICES.items())
        study.write_text(study.read_text() + entries)
        treated = now.kaburi("run", study, "--out", folder / "treated")
    ratio = treated.cpu / plain.cpu
    print(
        f"{treated} against {plain}: {ratio:.2f} times the CPU time: {'met' if ratio <= MOST else 'MISSED'}"
    )


if __name__ == "__main__":
    main()
