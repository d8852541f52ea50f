"""Fill each model's page with its tables of parameters and data. With --check, only say if they are stale."""

import re
import sys
from pathlib import Path

from kaburi.models import MODELS, model_class
from kaburi.reports.formatting import unit_text

FOLDER = Path(__file__).parent.parent / "docs" / "models"


def table(header, rows):
    lines = (
        " | ".join(cell.replace("|", "\\|") for cell in row) for row in (header, ["---"] * len(header), *rows)
    )
    return "\n".join(f"| {line} |" for line in lines)


def default(model, name):
    origin = model.provenance(name)
    return (
        f"{unit_text(model.parameters()[name].show(getattr(model, name)))} (*{origin.source}*: {origin.note})"
    )


def generated(name):
    paper, field = (model_class(name)(preset) for preset in ("paper", "field"))
    parameters = [
        [
            f"`{key}`",
            parameter.description,
            default(paper, key),
            default(field, key) if parameter.field else "the same",
        ]
        for key, parameter in paper.parameters().items()
    ]
    parts = ["### Parameters", table(["name", "meaning", "`paper`", "`field`"], parameters), "### Data"]
    for kind in paper.kinds:
        columns = [
            [
                f"`{column.name}`" + ("" if column.required else " (optional)"),
                column.description + (". May be censored" if column.censored else ""),
                unit_text(column.unit) or ("ratio" if column.type == "quantity" else column.type),
                ", ".join(column.aliases),
            ]
            for column in kind.columns
        ]
        parts += [
            f"`{kind.name}`: {kind.description}.",
            table(["column", "meaning", "read as", "other headers"], columns),
        ]
    return "\n\n".join(parts)


stale = []
for name in MODELS:
    path = FOLDER / f"{name}.md"
    before = path.read_text(encoding="utf-8")
    head, _, tail = re.split(
        rf"(?<=<!-- generated: {name} -->)(.*?)(?=<!-- end generated -->)", before, flags=re.S
    )
    after = f"{head}\n\n{generated(name)}\n\n{tail}"
    if after != before and "--check" in sys.argv:
        stale.append(path.name)
    elif after != before:
        path.write_text(after, encoding="utf-8")
if stale:
    sys.exit(f"Stale: {', '.join(stale)}. Run make docs.")
