"""Write the models' tables of parameters and data. With --check, only say if they are stale."""

import re
import sys
from dataclasses import replace
from pathlib import Path

from kaburi.models import MODELS, model_class
from kaburi.reports.formatting import unit_text

FOLDER = Path(__file__).parent.parent / "docs"


def table(header, rows):
    lines = (
        " | ".join(cell.replace("|", "\\|") for cell in row) for row in (header, ["---"] * len(header), *rows)
    )
    return "\n".join(f"| {line} |" for line in lines)


def default(model, name):
    origin, rule = model.provenance(name), model.parameters()[name].default_in(model.preset)
    if callable(rule.value):
        origin = replace(origin, note=f"{origin.note}; in general, {rule.note}")
    return (
        f"{unit_text(model.parameters()[name].show(getattr(model, name)))} (*{origin.source}*: {origin.note})"
    )


def by_codes(model, name):
    codes = model.parameters()[name].codes or {}
    return "; ".join(f"`{code}`: {default(type(model)(code), name)}" for code in codes)


def generated(name):
    paper, field = (model_class(name)(preset) for preset in ("paper", "field"))
    parameters = [
        [
            f"`{key}`",
            parameter.description,
            default(paper, key),
            default(field, key) if parameter.field else "the same",
            *([by_codes(paper, key)] if len(paper.presets) > 2 else []),
        ]
        for key, parameter in paper.parameters().items()
    ]
    parts = [
        "### Parameters",
        table(["name", "meaning", "`paper`", "`field`", "codes"][: len(parameters[0])], parameters),
        "### Data",
    ]
    # A kind that a model takes over with all the rest of another's is described on that model's page.
    kinds = list(paper.kinds)
    lenders = [other for other in MODELS if set() < set(model_class(other).kinds) < set(kinds)]
    for kind in kinds:
        if any(kind in model_class(other).kinds for other in lenders):
            continue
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
    for other in lenders:
        names = ", ".join(f"`{kind.name}`" for kind in model_class(other).kinds)
        parts.append(f"With `{other}` set, it also takes [that model's data]({other}.md#data): {names}.")
    return "\n\n".join(parts)


def model_page(name, before):
    head, _, tail = re.split(
        rf"(?<=<!-- generated: {name} -->)(.*?)(?=<!-- end generated -->)", before, flags=re.S
    )
    return f"{head}\n\n{generated(name)}\n\n{tail}"


paths = {name: FOLDER / "models" / f"{name}.md" for name in MODELS}
pages = {path: model_page(name, path.read_text(encoding="utf-8")) for name, path in paths.items()}
stale = [
    path for path, text in pages.items() if not path.exists() or path.read_text(encoding="utf-8") != text
]
if stale and "--check" in sys.argv:
    sys.exit(f"Stale: {', '.join(path.name for path in stale)}. Run make docs.")
for path in stale:
    path.write_text(pages[path], encoding="utf-8")
