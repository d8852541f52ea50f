"""On the chloride example: a second question in one process, and a plain PyMC script for the first."""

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
OURS = f"""{_READ}
found = deck.assess(*tables, seed=1)
print(f"Pf {{found.headline.pf:.3f}}, cov {{found.headline.cov:.1%}}")
"""
# It is given the model, which a user would have to write, and gives the curve alone. One spot for each draw
# would leave a cov of 3%, so there are 16.
PLAIN = f"""{_READ}
import numpy as np, pymc as pm
model = deck.build(*tables)
names = [rv.name for rv in model.free_RVs if not rv.name.endswith("_spot")]
with model:
    trace = pm.sample(target_accept=0.9, random_seed=1, var_names=names, progressbar=False)
    many = trace["posterior"].to_dataset().isel(draw=np.repeat(np.arange(1000), 16))
    g = pm.sample_posterior_predictive(
        many.assign_coords(draw=np.arange(16_000)), var_names=["g_unrepaired"], random_seed=1
    )["posterior_predictive"]["g_unrepaired"]
curve = (g <= 0).mean(("chain", "draw"))
print(f"Pf {{float(curve[-1]):.3f}}")
"""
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
        for what, script in {"kaburi's assess": OURS, "plain PyMC": PLAIN}.items():
            first, second = (
                Version(ROOT, Path(folder) / "cache").python("-c", script, path) for _ in range(2)
            )
            print(f"{what}: {first} cold, {second} warm; {second.output.strip()}", flush=True)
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
