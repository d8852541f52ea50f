"""What a study file may say."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from kaburi.inference.errors import InputError, suggest

MAX_DRAWS = 100_000
MAX_VARIATIONS = 200

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)

    @classmethod
    def checked(cls, values: Mapping[str, Any], place: str) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            # A misspelt key also makes the right one missing: name the cause.
            first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
            raise InputError(f"{place}: {_explained(cls, first)}") from None


def _part_at(part: type[Part], path: tuple[int | str, ...]) -> type[Part]:
    for key in path:
        if isinstance(key, str) and key in part.model_fields:
            annotation = part.model_fields[key].annotation
            inner = (each for each in (annotation, *get_args(annotation)) if isinstance(each, type))
            part = next((each for each in inner if issubclass(each, Part)), part)
    return part


def _explained(root: type[Part], error: Mapping[str, Any]) -> str:
    path = error["loc"]
    named = [
        key
        for key in path
        if isinstance(key, int) or not (key.startswith(("list[", "literal[")) or key in ("str", "int"))
    ]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in named).lstrip(".")
    match error["type"]:
        case "extra_forbidden":
            return f"unknown key '{key}'. {suggest(str(path[-1]), _part_at(root, path[:-1]).model_fields)}"
        case "missing":
            return f"the key '{key}' is missing. Add it."
        case "value_error":
            return f"'{key}': {error['ctx']['error']}"
        case "list_type" if isinstance(error["input"], dict):
            return f"'{key}' is a list of tables. Write its heading with double brackets: [[{key}]]."
    return f"'{key}' is {error['input']!r}. It {error['msg'].removeprefix('Input ').removeprefix('List ')}."


class Data(Part):
    kind: str
    file: str | list[str]
    columns: dict[str, str | int | list[str | int] | Literal[False]] | None = None
    units: dict[str, str] | None = None
    override_units: dict[str, str] | None = None
    values: dict[str, Any] | None = None
    missing: dict[str, Any] | None = None
    across: str | None = None
    component: str | None = None
    cuts: list[float] | None = None
    where: dict[str, Any] | None = None
    once_per: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    detection_limit: str | None = None
    cement_content: str | None = None
    concrete_density: str | None = None
    skip_invalid: bool = False
    simulated: bool = False
    when: float | None = None  # the age or year of an inspection whose rows carry none

    @property
    def files(self) -> list[str]:
        return [self.file] if isinstance(self.file, str) else self.file

    def reading_options(self) -> dict[str, Any]:
        return self.model_dump(exclude={"kind", "file", "when"}, exclude_defaults=True)


class SamplerSettings(Part):
    draws: int = Field(1000, ge=10, le=MAX_DRAWS)
    tune: int = Field(400, ge=1, le=MAX_DRAWS)
    chains: int = Field(4, ge=1, le=32)
    target_accept: float = Field(0.9, gt=0, lt=1)


class Sweep(Part):
    parameter: str
    mean: list[str | float] = []
    spread: list[Positive] = []
    family: list[str] = []
    values: list[Any] = []

    @model_validator(mode="after")
    def _varies_something(self) -> Self:
        if not (self.mean or self.spread or self.family or self.values):
            raise ValueError("a sweep needs a list under mean, spread, family or values.")
        return self


class SensitivitySettings(Part):
    enabled: bool = True
    powers: list[Positive] = Field([0.5, 2.0], max_length=10)
    shift: float = Field(0, ge=0, le=3)
    alternatives: dict[str, dict[str, Any]] = {}
    sweep: list[Sweep] = []
    refit: bool = False
    laws: list[str] = Field([], max_length=6)


class DesignSettings(Part):
    alternatives: dict[str, dict[str, Any]] = Field({}, max_length=30)


class ChecksSettings(Part):
    enabled: bool = True


class InspectionSettings(Part):
    sizes: list[Annotated[int, Field(ge=1, le=1000)]] = Field([3, 6, 12], min_length=1, max_length=20)
    years: list[Annotated[float, Field(ge=0, le=200)]] = Field([0], min_length=1, max_length=20)
    price: NonNegative = 0
    price_each: NonNegative = 0


class SequenceSettings(Part):
    enabled: bool = True
    at: list[float] = Field([], max_length=50)


class PortfolioSettings(Part):
    file: str
    sheet: str | int | None = None
    encoding: str | None = None
    ignore: list[str] = []


class Settings(Part):
    """How to analyse a structure: all of a study but its model and data."""

    title: str = ""
    seed: int = Field(1, ge=0, lt=2**62)
    sampler: SamplerSettings = SamplerSettings()
    sensitivity: SensitivitySettings = SensitivitySettings()
    checks: ChecksSettings = ChecksSettings()
    inspection: InspectionSettings | None = None
    design: DesignSettings | None = None
    sequence: SequenceSettings = SequenceSettings()


class Study(Settings):
    model: str
    preset: str = "field"
    parameters: dict[str, Any] = {}
    data: list[Data] = []
    treatments: list[dict[str, Any]] | None = None
    portfolio: PortfolioSettings | None = None
    unexplained: list[str] | None = None  # sentences on numbers that nothing reads; each bars a green verdict

    def settings(self) -> Settings:
        return Settings(**{name: getattr(self, name) for name in Settings.model_fields})
