"""What a study says of a treatment, and where each default is from."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from kaburi.inference.errors import InputError
from kaburi.models.common.parameters.ages import Aged
from kaburi.models.common.parameters.declaration import (
    NON_NEGATIVE,
    POSITIVE,
    PROBABILITY,
    Default,
    Parameter,
    ParameterSet,
    Range,
    assumed,
    choice,
    derived,
    flag,
    number,
    optional,
    text,
    uncertain,
    whole,
)

COATING, PATCH, OVERLAY, NEW_COVER, CATHODIC = KINDS = (
    "coating",
    "patch",
    "overlay",
    "new_cover",
    "cathodic_protection",
)
BARRIERS, RENEWALS = (COATING, OVERLAY), (PATCH, NEW_COVER)
NOTHING = "do nothing"
MOST_TREATMENTS = 12


def _years(median: float) -> dict[str, Any]:
    return {"dist": "lognormal", "median": f"{median} yr", "log_sd": 0.3}


def _share(mean: float, sd: float) -> dict[str, Any]:
    return {"dist": "beta", "mean": mean, "sd": sd}


_LIVES = {
    COATING: assumed(_years(5), "sealers are renewed after 4 to 5 years, by one source"),
    PATCH: assumed(_years(15), "corrosion starts again at a patch’s edge"),
    OVERLAY: assumed(_years(30), "no source was confirmed"),
    NEW_COVER: derived(None, "the attack starts again on new concrete"),
    CATHODIC: assumed(_years(15), "it needs repair after about 15 years, by one source"),
}
_EFFICIENCIES = {
    COATING: assumed(_share(0.8, 0.1), "no source was confirmed"),
    PATCH: assumed(0.9, "some of the damage is missed"),
    OVERLAY: assumed(0, "as open as the old concrete"),
    NEW_COVER: assumed(1, "the whole surface is renewed"),
    CATHODIC: assumed(_share(0.9, 0.05), "no source was confirmed"),
}


class Treatment(ParameterSet):
    """One entry of ``[[treatments]]``."""

    kind = choice("Type of treatment", KINDS, assumed(COATING, "it must be stated"))
    name = text(
        "Its name in the results",
        derived(lambda t: derived(t.kind.replace("_", " "), "its kind"), "its kind"),
    )
    at = optional(whole("Age at which it is done", "yr", NON_NEGATIVE, derived(None, "searched")))
    life = optional(
        uncertain(
            "Effective life of the treatment",
            "yr",
            Range(0, 10_000, open=True),
            derived(lambda t: _LIVES[t.kind], "by kind"),
        )
    )
    efficiency = uncertain(
        "Share of the ingress, of the corrosion or of the damage that it stops",
        "",
        PROBABILITY,
        derived(lambda t: _EFFICIENCIES[t.kind], "by kind"),
    )
    thickness = number(
        "Thickness of an overlay", "mm", Range(0, 500, open=True), assumed("40 mm", "a usual one")
    )
    renew = optional(
        flag(
            "Whether it is done again each time its life ends", derived(None, "searched, unless at is given")
        )
    )
    cost = optional(number("Price of doing it once", "", NON_NEGATIVE, assumed(None, "no price is assumed")))
    cost_per_m2 = optional(
        number("Price for each m² treated", "", NON_NEGATIVE, assumed(None, "no price is assumed"))
    )
    area = optional(number("Area of the whole surface", "m^2", POSITIVE, assumed(None, "none")))

    def in_core_terms(self, parameter: Parameter[Any], value: Any) -> Any:
        """A bare life is in years, as a bare age is."""
        if parameter.name != "life":
            return value
        if isinstance(value, Mapping):
            return {"unit": "yr"} | dict(value)
        return (
            f"{value} yr"
            if isinstance(value, int | float | np.number) and not isinstance(value, bool)
            else value
        )

    def check(self) -> None:
        if not self.stated("kind"):
            raise InputError(f"it has no kind. Give one of {', '.join(KINDS)}.")
        if self.efficiency.link or (self.life and self.life.link):
            raise InputError(
                "a life or an efficiency can’t be a variable of a model. Give its .dist(), or draws."
            )
        if (self.cost_per_m2 is None) != (self.area is None):
            raise InputError("cost_per_m2 and area go together. Give both, or a cost for the whole.")
        if self.stated("thickness") and self.kind != OVERLAY:
            raise InputError("only an overlay has a thickness. Remove it.")
        if self.kind == OVERLAY and (self.renew is False or self.efficiency.at_score(3.0) > 0.99):
            raise InputError(
                "an overlay is always renewed when its life ends, and its efficiency must be below 0.99. "
                "For a membrane, or a layer that is left to wear out, take the kind coating."
            )
        if self.renew and not self.wears:
            raise InputError("renew needs a life of a year or more. Give one, or remove renew.")

    @property
    def priced(self) -> bool:
        return self.cost is not None or self.cost_per_m2 is not None

    @property
    def wears(self) -> bool:
        """Whether it has a life at the end of which it can be renewed."""
        return self.life is not None and self.life.median >= 1

    @property
    def renewals(self) -> tuple[bool, ...]:
        """Whether it is renewed, in each way that the search may try."""
        if not self.wears:
            return (False,)
        if self.kind == OVERLAY or self.renew is not None:
            return (self.renew is not False,)
        return (False, True) if self.at is None else (False,)

    def describe(self, unit: str = "") -> str:
        return self.name


def _parse(entries: Any) -> tuple[Treatment, ...]:
    if (
        isinstance(entries, str)
        or not isinstance(entries, Sequence)
        or not all(isinstance(x, Mapping) for x in entries)
    ):
        raise InputError("give a list of tables, each under [[treatments]] with a name and a kind.")
    if len(entries) > MOST_TREATMENTS:
        raise InputError(
            f"{len(entries)} treatments are over the limit of {MOST_TREATMENTS}. Compare fewer at a time."
        )
    found: dict[str, Treatment] = {}
    for place, entry in enumerate(entries, 1):
        try:
            each = Treatment("field", **entry)
        except (InputError, TypeError) as error:
            raise InputError(f"treatment '{entry.get('name', place)}': {error}") from None
        if each.name in (*found, NOTHING):
            raise InputError(f"the name '{each.name}' is taken. Give each treatment its own.")
        found[each.name] = each
    return tuple(found.values())


class Work(NamedTuple):
    age: int
    treatment: int  # its place in the study's list
    renewed: bool


type Works = tuple[Work, ...]  # in order, with one barrier and one cathodic protection at most


def _parse_sequences(entries: Any) -> tuple[tuple[tuple[str, int, bool], ...], ...]:
    def work(name: str, age: int, renewed: bool = False) -> tuple[str, int, bool]:
        return str(name), Treatment.parameters()["at"].parse(age) + 0, bool(renewed)

    try:
        return tuple(tuple(work(**each) for each in works) for works in entries)
    except TypeError:
        raise InputError('give a list of sequences, each like [{name = "silane", age = 40}].') from None


class Treated(Aged):
    """For a model that has an ``age`` and a ``service_life``."""

    treatable: ClassVar[tuple[str, ...]] = KINDS

    treatments = Parameter(
        "Treatments to compare and combine", _parse, Default([], "assumed", "none"), decides=True
    )
    sequences = Parameter(
        "Sequences of the treatments to compare in place of a search",
        _parse_sequences,
        Default([], "derived", "searched"),
        decides=True,
    )

    @property
    def stated_sequences(self) -> list[Works]:
        places = {each.name: place for place, each in enumerate(self.treatments)}

        def work(name: str, age: int, renewed: bool) -> Work:
            each = self.treatments[places[name]]
            return Work(age, places[name], each.wears and (renewed or each.kind == OVERLAY))

        return [tuple(sorted(work(*each) for each in works)) for works in self.sequences]

    def check_treatments(self) -> None:
        kinds = {each.name: each.kind for each in self.treatments}
        for works in self.sequences:
            own = [kinds.get(name) for name, age, _ in works if self.age <= age < self.service_life]
            if None in own or len(own) < len(works):
                raise InputError(
                    "parameter 'sequences': each work needs the name of one of the treatments, and an age "
                    f"from {self.age} to {self.service_life - 1}."
                )
            if own.count(CATHODIC) > 1 or sum(kind in BARRIERS for kind in own) > 1:
                raise InputError(
                    "parameter 'sequences': each takes one coating or overlay and one cathodic protection. "
                    "To repeat one, give renewed = true."
                )
        for each in self.treatments:
            place = f"treatment '{each.name}'"
            if each.kind not in self.treatable:
                raise InputError(
                    f"{place}: {each.kind} does not bear on this model. Take {' or '.join(self.treatable)}."
                )
            if each.at is not None and not self.age <= each.at < self.service_life:
                raise InputError(
                    f"{place}: at is {each.at}, but the structure is {self.age} years old and serves to "
                    f"{self.service_life}. Give an age between those, not a calendar year, "
                    "or leave it to the search."
                )
