"""On the chloride example: a second question in one process, and the posterior by plain PyMC."""

import tempfile
from pathlib import Path

import numpy as np
from timing import machine, report_ratio, timed
from versions import ROOT, Version

from kaburi import Analysis
from kaburi.studies import new
from kaburi.studies.files.reading import read_study, study_model, study_tables

_READ = """
import sys
from pathlib import Path
from kaburi.studies.files.reading import read_study, study_model, study_tables
study = read_study(path := Path(sys.argv[1]))
deck = study_model(study, path)
tables = study_tables(study, path, deck)
"""
_TIMED = """
import time, kaburi as kb, pymc as pm
model, start = kb.informed_part(deck.build(*tables)), time.process_time()
{}
print(time.process_time() - start)
"""
# PyMC is given the model as a user would write it: with constants, and only what the data bear on.
POSTERIORS = {
    "kaburi's update": "kb.update(model, seed=1, predictive=False, keep=[], target_accept=0.9)",
    "pm.sample": "pm.sample(model=model, random_seed=1, progressbar=False, target_accept=0.9)",
}
CHANGES = {
    "another price": {"repair_cost": 55},
    "another target": {"target_beta": 1.8},
    "another prior that no data bear on": {
        "rate_after_cracking": {"dist": "lognormal", "mean": "15 mg/cm^2/yr", "cov": 1}
    },
    "another prior of D": {"diffusion": {"dist": "lognormal", "median": "45 mm^2/yr", "log_sd": 1.2}},
}


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        path = new("chloride", Path(folder))
        version = Version(ROOT, Path(folder) / "cache")
        for what, call in POSTERIORS.items():
            cold, warm = (version.python("-c", _READ + _TIMED.format(call), path) for _ in range(2))
            alone = [float(x.output.split()[-1]) for x in (cold, warm)]
            print(
                f"{what}: {alone[0]:.1f} s of CPU cold, {alone[1]:.1f} warm; whole script {warm}", flush=True
            )
        study = read_study(path)
        deck = study_model(study, path)
        tables = study_tables(study, path, deck)
    analysis = Analysis(deck, *tables, seed=1)
    first, found = timed(lambda: analysis.assessment)
    print(f"the first assessment: {first:.1f} s")
    for what, change in CHANGES.items():
        seconds, again = timed(lambda change=change: analysis.under(**change).assessment)
        assert np.isfinite(again.headline.beta) and again.summary != found.summary
        report_ratio(f"{what}, in {seconds:.2f} s", [first / seconds], 10)


if __name__ == "__main__":
    main()
