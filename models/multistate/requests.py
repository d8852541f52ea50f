"""What an owner asks of a programme: its budgets, and works to fix or forbid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from kaburi.inference.errors import InputError, suggest
from kaburi.models.common.parameters.declaration import NON_NEGATIVE
from kaburi.models.common.parameters.units import magnitude

_FORM = 'Write it like { structure = "B7", year = 2028 }.'


@dataclass(frozen=True)
class Request:
    """Some works. What it leaves unsaid may be anything."""

    structure: str | None = None
    year: int | None = None
    action: str | None = None

    def describe(self, unit: str = "") -> str:
        return " ".join(str(part) for part in (self.structure, self.year, self.action) if part is not None)


def read_request(given: Any) -> Request:
    if not isinstance(given, Mapping) or not given:
        raise InputError(f"{given!r} names no work. {_FORM}")
    keys = [field.name for field in fields(Request)]
    for key, value in given.items():
        if key not in keys:
            raise InputError(f"unknown key '{key}'. {suggest(str(key), keys)}")
        if isinstance(value, bool) or not isinstance(value, int | np.integer if key == "year" else int | str):
            raise InputError(f"{key} is {value!r}. {_FORM}")
    texts = {key: str(value) for key, value in given.items() if key != "year"}
    return Request(year=int(given["year"]) if "year" in given else None, **texts)


def read_budget(given: Any) -> tuple[float, ...]:
    amounts = given if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) else [given]
    return tuple(NON_NEGATIVE.check(magnitude(amount, ""), "") for amount in amounts)
