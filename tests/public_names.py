"""All that a program can name: exports and their arguments, parameters, study keys and flags.

Run at a release, this writes the list that every later version must keep.
"""

import inspect
import json
from importlib import import_module

from pydantic import BaseModel

from kaburi.models import MODELS, data_kinds, model_class

PACKAGES = ("inference", "inference.exhibits", "models", "reports", "studies", "studies.tables")


def callable_names(name, value):
    yield name
    if inspect.isfunction(value):
        for place, each in enumerate(inspect.signature(value).parameters.values()):
            if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
                yield f"{name}({'' if each.kind == each.KEYWORD_ONLY else f'{place}:'}{each.name})"


def key_names(name, part):
    for key, field in part.model_fields.items():
        yield f"{name}.{key}"
        for inner in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if isinstance(inner, type) and issubclass(inner, BaseModel):
                yield from key_names(f"{name}.{key}", inner)


def public_names(study, app):
    for package in PACKAGES:
        module = import_module(f"kaburi.{package}")
        own = [
            n for n, value in vars(module).items() if getattr(value, "__module__", "").startswith("kaburi")
        ]
        for name in getattr(module, "__all__", [name for name in own if name[0] != "_"]):
            yield from callable_names(f"{package}.{name}", getattr(module, name))
    for name in MODELS:
        yield from (f"{name}.{key}" for key in model_class(name).parameters())
    yield from (f"{kind.name}.{column.name}" for kind in data_kinds().values() for column in kind.columns)
    yield from key_names("study", study)
    for command in (
        "new",
        "run",
        "read",
        "report",
        "portfolio",
        "reproduce",
        "assess",
        "forecast",
        "backtest",
    ):
        yield from callable_names(f"kaburi {command}", app[command].default_command)


def write(path, study, app):
    path.write_text(json.dumps(sorted(public_names(study, app)), indent=0) + "\n", encoding="utf-8")
