"""Declared parameters: each has a unit, a range, and for each preset a default that says where it is from."""

import inspect
import math
import reprlib
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, ClassVar, Literal, Self

import numpy as np

from kaburi.inference.errors import InputError, InputWarning, suggest
from kaburi.models.common.parameters.outside import check_independent, recorded
from kaburi.models.common.parameters.priors import Prior, parse_prior
from kaburi.models.common.parameters.units import magnitude
from kaburi.reports.display import html_table
from kaburi.reports.document import Grid
from kaburi.reports.formatting import figures, unit_text

PRESETS = ("field", "paper")
_SHORT = reprlib.Repr(maxdict=20, maxlist=12, maxtuple=12, maxstring=200, maxother=200)
_PARAMETERS_HEAD = """Parameters
----------
preset : "field", "paper" or a code's name
    Wide priors for a real structure, the paper's own case, or a code's model.
    A value below carries its unit, as in
    "7 cm"; an uncertain one also takes a dict such as {"dist": "normal", "mean": "7 cm", "cov": 0.2},
    or a prior from PyMC, SciPy or PreliZ, or draws, alone or in a pair with its unit.
"""


@dataclass(frozen=True)
class Default:
    value: Any  # as a user would write it; or a function of the other parameters that gives a Default
    source: Literal["paper", "derived", "calibrated", "assumed", "user"]
    note: str = ""

    @property
    def written(self) -> Any:
        return ... if callable(self.value) else self.value

    @property
    def origin(self) -> str:
        return "this study" if self.source == "user" else f"{self.source}: {self.note}"


def paper(value: Any, where: str) -> Default:
    return Default(value, "paper", where)


def derived(value: Any, how: str) -> Default:
    return Default(value, "derived", how)


def by_code(value: Any, code: str) -> Default:
    return Default(value, "paper", f"{code}, from secondary sources")


def calibrated(value: Any, to: str) -> Default:
    return Default(value, "calibrated", to)


def assumed(value: Any, why: str) -> Default:
    return Default(value, "assumed", why)


def normal(mean: Any, sd: Any) -> dict[str, Any]:
    return {"dist": "normal", "mean": mean, "sd": sd}


def lognormal(median: Any, log_sd: float) -> dict[str, Any]:
    return {"dist": "lognormal", "median": median, "log_sd": log_sd}


def with_cov(dist: str, mean: Any, cov: float) -> dict[str, Any]:
    return {"dist": dist, "mean": mean, "cov": cov}


@dataclass(eq=False)
class Parameter[T]:
    """A class attribute of a ``ParameterSet``. On an instance it reads as the value, in ``unit``."""

    description: str
    parse: Callable[[Any], T]
    default: Default
    field: Default | None = None  # the field preset's default, where it differs from the paper preset's
    codes: dict[str, Default] | None = None  # by a code's preset, where it differs from the field preset's
    unit: str = ""
    essential: bool = False  # only the owner knows it: a verdict that its default decides is undecided
    # Its worst and best plausible value, or a function of the parameters that gives them. An essential
    # parameter without these always decides.
    ends: tuple[Any, Any] | Callable[[Any], tuple[Any, Any]] | None = None
    settled_by: tuple[str, ...] = ()  # kinds of data that stand in for an essential parameter
    serves: tuple[str, ...] = ()  # kinds of data without which it has no effect
    price: bool = False  # in the unit of the parameter currency
    decides: bool = False  # like a price, it bears on the choice of action but on no variable of the model
    noise: bool = False  # a scatter of the readings: finding it small is no conflict with the prior
    as_data: Callable[[Any], Any] = recorded  # turns what Python users give into what a study file holds
    name: str = ""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        if self.name not in instance._values:  # one default may ask for another
            given = instance.provenance(self.name).value
            value = self.read(
                instance.in_core_terms(self, given if instance.stated(self.name) else self.record(given))
            )
            if isinstance(value, Prior) and value.link and value.share < 1:
                value = replace(value, local=instance.usual_prior(self))  # type: ignore[assignment]
            instance._values[self.name] = value
        return instance._values[self.name]

    def record(self, value: Any) -> Any:
        """What the user gave, as plain data that no later change to the original can reach."""
        if isinstance(value, Prior):
            return value.as_input(self.unit)
        try:
            return recorded(self.as_data(value))
        except InputError as error:
            raise InputError(f"parameter '{self.name}': {error}") from None

    def default_in(self, preset: str) -> Default:
        return (
            self.default
            if preset == "paper"
            else (self.codes or {}).get(preset) or self.field or self.default
        )

    def read(self, value: Any) -> T:
        try:
            return self.parse(value)
        except InputError as error:
            raise InputError(f"parameter '{self.name}': {error}") from None

    def documented(self) -> str:
        """Its entry in a docstring, with each default as a user would write it."""
        defaults = (
            {"Default": self.field, "Paper preset": self.default} if self.field else {"Default": self.default}
        )
        defaults |= {f"{name} preset": default for name, default in (self.codes or {}).items()}
        lines = [
            f"{self.description}.",
            *(f"{key}: {d.written!r} ({d.origin})." for key, d in defaults.items()),
        ]
        wrapped = (
            textwrap.fill(line, 100, initial_indent=" " * 4, subsequent_indent=" " * 8) for line in lines
        )
        return "\n".join([f"{self.name} : {self.unit or 'no unit'}", *wrapped])

    def show(self, value: Any) -> str:
        if value is None or value == ():
            return "none"
        if hasattr(value, "describe"):
            return str(value.describe(self.unit))
        if isinstance(value, tuple):
            return ", ".join(self.show(item) for item in value)
        if isinstance(value, bool):
            return str(value).lower()
        return f"{figures(value, 5)} {self.unit}".strip() if isinstance(value, int | float) else str(value)


@dataclass(frozen=True)
class Range:
    """What is physically possible, in the parameter's unit. An open range excludes its ends."""

    lowest: float = -math.inf
    highest: float = math.inf
    open: bool = False

    def check(self, value: float, unit: str) -> float:
        inside = self.lowest < value < self.highest if self.open else self.lowest <= value <= self.highest
        if not inside:
            above, below = ("above", "below") if self.open else ("at least", "at most")
            limits = [(above, self.lowest), (below, self.highest)]
            needs = " and ".join(f"{word} {limit:g}" for word, limit in limits if math.isfinite(limit))
            raise InputError(
                f"{f'{value:g} {unit}'.strip()} is impossible. Give a value {f'{needs} {unit}'.strip()}."
            )
        return value


ANY, POSITIVE, NON_NEGATIVE = Range(), Range(0, open=True), Range(0)
FRACTION, PROBABILITY = Range(0, 1, open=True), Range(0, 1)


def _read_number(value: Any, unit: str, within: Range) -> float:
    if isinstance(value, Mapping):
        raise InputError("this is a setting or a choice, not an uncertain quantity. Give one number.")
    if unit == "yr" and isinstance(value, int | float | np.number) and not isinstance(value, bool):
        value = f"{value} yr"  # ages and lives are counted in years unless they say otherwise
    return within.check(magnitude(value, unit), unit)


def number(description: str, unit: str, within: Range, default: Default, **options: Any) -> Parameter[float]:
    return Parameter(
        description, lambda value: _read_number(value, unit, within), default, unit=unit, **options
    )


def whole(description: str, unit: str, within: Range, default: Default, **options: Any) -> Parameter[int]:
    def parse(value: Any) -> int:
        read = _read_number(value, unit, within)
        if abs(read - round(read)) > 1e-9:
            raise InputError(f"{value} is not a whole number. Round it.")
        return round(read)

    return Parameter(description, parse, default, unit=unit, **options)


def _reading_with[T](parameter: Parameter[Any], parse: Callable[[Any], T]) -> Parameter[T]:
    return replace(parameter, parse=parse)


def optional[T](parameter: Parameter[T]) -> Parameter[T | None]:
    """The same parameter, which may also be left unset."""
    parse = parameter.parse
    return _reading_with(parameter, lambda value: None if value is None else parse(value))


def several[T](parameter: Parameter[T]) -> Parameter[tuple[T, ...]]:
    """A list of what ``parameter`` takes."""
    parse = parameter.parse

    def parse_all(values: Any) -> tuple[T, ...]:
        if isinstance(values, str) or not isinstance(values, Sequence | np.ndarray):
            raise InputError(f"{values!r} is not a list. Put it in square brackets.")
        return tuple(parse(value) for value in values)

    return replace(_reading_with(parameter, parse_all), as_data=recorded)


def uncertain(
    description: str, unit: str, within: Range, default: Default, *, share: float = 1.0, **options: Any
) -> Parameter[Prior]:
    """A number or a distribution. With a ``share`` below 1 it also varies over one structure."""

    def parse(value: Any) -> Prior:
        if share == 1 and isinstance(value, Mapping) and "share" in value:
            raise InputError("this quantity has one value for the whole structure. Remove 'share'.")
        prior = parse_prior(value, unit, share)
        within.check(prior.mean, unit)
        return prior if prior.fixed else prior.within(within.lowest, within.highest)

    return Parameter(
        description, parse, default, unit=unit, as_data=partial(recorded, uncertain=True), **options
    )


def choice(description: str, among: Sequence[str], default: Default, **options: Any) -> Parameter[str]:
    def parse(value: Any) -> str:
        if str(value).lower() not in among:
            raise InputError(f"'{value}' is not a choice. {suggest(str(value), among)}")
        return str(value).lower()

    return Parameter(f"{description} ({', '.join(among)})", parse, default, **options)


def text(description: str, default: Default, **options: Any) -> Parameter[str]:
    def parse(value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, str | int):
            raise InputError(f"{value!r} is not a text. Put it in quotes.")
        return str(value)

    return Parameter(description, parse, default, **options)


def flag(description: str, default: Default, **options: Any) -> Parameter[bool]:
    def parse(value: Any) -> bool:
        if not isinstance(value, bool):
            raise InputError(f"{value!r} is not a switch. Write true or false.")
        return value

    return Parameter(description, parse, default, **options)


def excess_scatter(chance: float, why: str) -> Parameter[float]:
    return number(
        "Prior probability that a structure varies far more from place to place than is stated",
        "",
        Range(0, 0.1),
        paper(0, "the stated distributions hold exactly"),
        field=assumed(chance, why),
    )


def check_life(age: float, service_life: float) -> None:
    if age >= service_life:
        raise InputError(
            f"parameter 'age': {age:g} years leaves nothing of the service_life of {service_life:g}. "
            "Set service_life to the age up to which the structure must serve."
        )


class ParameterSet:
    """An immutable, validated set of values: a preset's defaults, with the user's own in their place."""

    __signature__: ClassVar[inspect.Signature]
    presets: ClassVar[tuple[str, ...]] = PRESETS
    preset: str
    _given: dict[str, Any]
    _values: dict[str, Any]

    def __init_subclass__(cls) -> None:
        """List the parameters in ``help`` and in the signature that a notebook completes from."""
        declared, argument = cls.parameters().values(), inspect.Parameter
        keywords = [
            argument(p.name, argument.KEYWORD_ONLY, default=p.default_in("field").written) for p in declared
        ]
        preset = argument("preset", argument.POSITIONAL_OR_KEYWORD, default="field")
        cls.__signature__ = inspect.Signature([preset, *keywords])
        head, heading, examples = inspect.cleandoc(cls.__doc__ or "").partition("Examples\n")
        entries = "\n".join(parameter.documented() for parameter in declared)
        cls.__doc__ = f"{head}{_PARAMETERS_HEAD}{entries}\n\n{heading}{examples}"

    def __init__(self, /, preset: str = "field", **values: Any) -> None:
        if preset not in self.presets:
            raise InputError(f"unknown preset '{preset}'. {suggest(str(preset), self.presets)}")
        declared = self.parameters()
        for name in values:
            if name not in declared:
                raise InputError(f"unknown parameter '{name}'. {suggest(name, declared)}")
        check_independent(values)
        given = {name: declared[name].record(value) for name, value in values.items()}
        vars(self).update(preset=preset, _given=given, _values={})
        vars(self).update(_values={name: getattr(self, name) for name in declared})
        self.check()
        for caution in self.cautions():
            warnings.warn(caution, InputWarning, stacklevel=2)

    def in_core_terms(self, parameter: Parameter[Any], value: Any) -> Any:
        """``value``, with any unit converted whose size depends on other parameters."""
        return value

    def usual_prior(self, parameter: Parameter[Any]) -> Prior | None:
        """The preset's own prior for a parameter, whatever is stated."""
        default = parameter.default_in(self.preset).value
        return parameter.read(
            self.in_core_terms(parameter, default(self).value if callable(default) else default)
        )

    def check(self) -> None:
        """Refuse values that are possible one by one but not together."""

    def cautions(self) -> tuple[str, ...]:
        """Warnings about values that can be used, but only with care."""
        return ()

    @classmethod
    def parameters(cls) -> dict[str, Parameter[Any]]:
        return dict(cls._declared())

    @classmethod
    @cache
    def _declared(cls) -> dict[str, Parameter[Any]]:
        members = (member for owner in reversed(cls.__mro__) for member in vars(owner).values())
        return {member.name: member for member in members if isinstance(member, Parameter)}

    @property
    def given(self) -> dict[str, Any]:
        """The user's own values, as written."""
        return deepcopy(self._given)

    def replace(self, /, **values: Any) -> Self:
        """A copy with other values for the named parameters."""
        return type(self)(**{"preset": self.preset} | self._given | values)

    def provenance(self, name: str) -> Default:
        if name in self._given:
            return Default(self._given[name], "user")
        default = getattr(type(self), name).default_in(self.preset)
        return default.value(self) if callable(default.value) else default

    def as_grid(self) -> Grid:
        """Each parameter with its value, its unit and where that is from."""
        rows, unpriced = [], self.unpriced
        for name, p in self.parameters().items():
            value = "not priced" if name in unpriced else unit_text(p.show(getattr(self, name)))
            rows.append([name, p.description, value, self.provenance(name).origin])
        return Grid(header=["Parameter", "Meaning", "Value", "From"], rows=rows)

    def _repr_html_(self) -> str:
        title = f"{type(self).__name__}, {self.preset} preset"
        return html_table(self.as_grid().model_copy(update={"title": title}))

    def stated(self, name: str) -> bool:
        return name in self._given

    @property
    def unpriced(self) -> list[str]:
        """Prices whose defaults are in another currency than the study's, and so are never used."""
        declared = self.parameters()
        if "currency" not in declared or self._values["currency"] == declared["currency"].default.value:
            return []
        prices = (name for name, p in declared.items() if p.price and p.default_in(self.preset).value != 0)
        return [name for name in prices if not self.stated(name)]

    def price_changes(self) -> dict[str, dict[str, Any]]:
        """By a label, the other prices that a study of sensitivity tries."""
        return {}

    def halved_and_doubled(self, names: Iterable[str]) -> dict[str, dict[str, Any]]:
        return {
            f"{name} × {factor:g}": {name: factor * self._values[name]}
            for name in names
            for factor in (0.5, 2)
        }

    def price(self, name: str) -> float:
        return 0.0 if name in self.unpriced else self._values[name]

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable: use replace({name}=...)")

    def __eq__(self, other: object) -> bool:
        """A value that is stated differs from the same value by default: only the first earns a verdict."""
        return type(other) is type(self) and self.preset == other.preset and not self._differences(other)

    def _differences(self, other: Self) -> list[str]:
        return [
            name
            for name, value in self._values.items()
            if value != other._values[name] or self.stated(name) != other.stated(name)
        ]

    def same_graph(self, other: Self) -> bool:
        """Whether the two differ only in prices, targets and the like."""
        if type(other) is not type(self) or self.preset != other.preset:
            return False
        declared = self.parameters()
        return all(declared[name].price or declared[name].decides for name in self._differences(other))

    def __hash__(self) -> int:
        return hash((type(self), self.preset, repr(self._values)))

    def __repr__(self) -> str:
        values = "".join(f", {name}={_SHORT.repr(value)}" for name, value in self._given.items())
        return f"{type(self).__name__}(preset={self.preset!r}{values})"
