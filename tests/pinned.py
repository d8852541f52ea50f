"""The figures of the examples and the verdict cases that a change of design must leave within their errors.

Run at a release, this writes the figures that later versions are held to.
"""

import json
import sys
from pathlib import Path

from kaburi.studies.files.reading import read_study, study_model, study_tables

ROOT = Path(__file__).parent.parent
STUDIES = {
    **{
        f"{path.parts[-3]} {path.parts[-2]}": path
        for path in sorted(ROOT.glob("models/*/example*/study.toml"))
    },
    **{path.parts[-2]: path for path in sorted(ROOT.glob("tests/verdicts/cases/*/study.toml"))},
}


def figures(path, **stated):
    study = read_study(path)
    model = study_model(study, path, **stated)
    found = model.assess(*study_tables(study, path, model), seed=study.seed)
    decision, summary = model.decide(found).as_summary(), found.summary
    scalars = {
        name: x for name, x in summary["parameters"].items() if "labels" not in x and x["lower"] < x["upper"]
    }
    return {
        "status": decision["status"],
        "action": (decision["action"] or {}).get("name"),
        "headline": {key: summary["headline"][key] for key in ("pf", "cov", "bounded")},
        "parameters": {
            name: [float(f"{x[key]:.4g}") for key in ("lower", "median", "upper")]
            for name, x in scalars.items()
        },
        "keys": sorted(summary),
    }


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(figures(path))}" for name, path in STUDIES.items())
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
