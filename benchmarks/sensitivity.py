"""A sweep of 20 priors by reweighting against 20 refits, on the simulated chloride example."""

import tempfile

import numpy as np
from timing import machine, report_ratio, timed

from kaburi.models import Analysis
from kaburi.models.common.assessment.variations import PriorStudy, Variation, shifted
from kaburi.studies import new
from kaburi.studies.files.reading import read_study, study_model, study_tables


def main() -> None:
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        path = new("chloride", folder)
        study = read_study(path)
        model = study_model(study, path, repair_interval=35)
        tables = study_tables(study, path, model)
    study = PriorStudy(Analysis(model, *tables, seed=1))
    changes = [
        Variation(name, "", {name: shifted(getattr(model, name), step)})
        for name in ("diffusion", "rate_after_cracking")
        for step in np.linspace(-0.6, 0.6, 10)
    ]
    study.rows(changes[:3])  # neither side then waits for a compiler
    (quick, reweighted), (slow, refitted) = (
        timed(lambda refit=refit: study.rows(changes, refit=refit)) for refit in (False, True)
    )
    gaps = [
        abs(a.answer.pf - b.answer.pf) / np.hypot(a.answer.error, b.answer.error)
        for a, b in zip(reweighted, refitted, strict=True)
    ]
    print(
        f"{sum(row.method == 'reweighted' for row in reweighted)} of 20 reweighted: {quick:.1f} s; 20 "
        f"refits: {slow:.1f} s"
    )
    print(f"the two differ by at most {max(gaps):.1f} standard errors")
    report_ratio("a sweep of 20 priors", [slow / quick], 10)


if __name__ == "__main__":
    main()
