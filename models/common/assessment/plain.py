"""A user's own ``pm.Model`` with a limit state, as a model that can be assessed and reported on."""

import pymc as pm

from kaburi.models.common.assessment.model import Model
from kaburi.models.common.data.survey import Survey
from kaburi.models.common.parameters.declaration import Parameter, Range, assumed, number, text
from kaburi.models.common.parameters.priors import Link


class PlainModel(Model):
    name = "pymc"
    title = "A PyMC model"
    caveats = ("The equations, the priors and the likelihood are the user’s own, and are taken as they are.",)

    source = Parameter("The PyMC model", lambda link: link, assumed(None, "none"))
    target_beta = number(
        "Target reliability index β",
        "",
        Range(-2, 10),
        assumed(3.8, "a usual one for collapse"),
        decides=True,
    )
    limit_state = text("The variable that is 0 or less at failure", assumed("g", "the usual name"))  # type: ignore[assignment]

    @classmethod
    def of(cls, model: pm.Model, **values: object) -> "PlainModel":
        return cls(source=Link(_Named(model), model), **values)  # type: ignore[arg-type]

    @property
    def failure_words(self) -> str:  # type: ignore[override]
        return f"failure ({self.limit_state} ≤ 0)"

    def built(self, survey: Survey) -> pm.Model:
        return self.source.model

    def define(self, survey: Survey) -> None:
        raise NotImplementedError("the model is built already")

    def reported(self, model: pm.Model) -> dict[str, str]:
        return {rv.name: "" for rv in model.free_RVs if not rv.ndim}


class _Named:
    def __init__(self, model: pm.Model) -> None:
        self._text = f"{len(model.free_RVs)} free and {len(model.observed_RVs)} observed variables"

    def __str__(self) -> str:
        return self._text
