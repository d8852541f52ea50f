"""What the data say of the model: whether they bear on the result, and whether they contradict it."""

from collections.abc import Iterator

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from kaburi.inference import check
from kaburi.inference.sensitivity.checks import CONFLICT, Checks, Fit
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.definition import Definition
from kaburi.models.common.assessment.results import MEETS, MISSES, Doubt
from kaburi.models.common.data.table import Table
from kaburi.models.common.graph.roles import role_of

_UNIT_SLIP = 2.0  # a cover or a strength this many times that expected is likelier a wrong unit than luck


def variables_behind(belief: Belief, *names: str) -> set[str]:
    """The named variables of the model on which these depend."""
    model = belief.model
    behind = set(ancestors([model[name] for name in names]))
    return {name for name, variable in model.named_vars.items() if variable in behind}


def unused_kinds(belief: Belief) -> list[str]:
    """Kinds of data that depend on no unknown of the limit state."""
    if not belief.survey:
        return []
    unknowns = variables_behind(belief, "g") & {rv.name for rv in belief.model.free_RVs}
    return [kind for kind in belief.survey if not variables_behind(belief, kind) & unknowns]


def _covariates(table: Table, seen: np.ndarray) -> dict[str, np.ndarray]:
    """The columns that say where and when. An error always grows with the reading itself."""
    columns = {
        c.name: table.values(c.name) for c in table.kind.columns if c.type == "quantity" and not c.censored
    }
    return {
        name: values
        for name, values in columns.items()
        if name != "measured" and not np.array_equal(values, seen)
    }


def scatters(p: Definition, model: pm.Model) -> set[str]:
    return p.scatters() | {name for name, variable in model.named_vars.items() if role_of(variable).scatter}


def checks_of(p: Definition, belief: Belief) -> Checks:
    def compute() -> Checks:
        trace, tables = belief.predictions, belief.survey.items()
        seen = trace["observed_data"].data_vars if "observed_data" in trace.children else {}
        covariates = {
            kind: _covariates(table, seen[kind].to_numpy()) for kind, table in tables if kind in seen
        }
        variables, only_high = list(p.reported(belief.model)), scatters(p, belief.model)
        return check(trace, variables=variables, only_high=only_high, covariates=covariates)

    return belief.once("checks", compute) if belief.updated else Checks()


def _contradiction(p: Definition, belief: Belief, fit: Fit) -> Doubt | None:
    trace, gauge = belief.predictions, p.gauges.get(fit.name)
    data = f"The {fit.name.replace('_', ' ')} data"
    if fit.misfits and not fit.bias:
        text = (
            f"{data} don’t fit the model: {fit.misfits[0]}. Check them, and give unlike faces their own "
            "zones."
        )
        return Doubt(text, MEETS)
    if not (fit.bias or fit.prior_tail < CONFLICT):
        return None
    cure = "Check their units, then correct that value or give it a wider distribution."
    if gauge is None:
        return Doubt(f"{data} contradict what was assumed. {cure}", MEETS)
    seen = float(trace["observed_data"][fit.name].mean())
    expected = float(trace["prior_predictive"][fit.name].median())
    if (fit.bias > 0 if fit.bias else seen > expected) == gauge.more_is_worse:
        return Doubt(
            f"{data} contradict a stated or default value: they are far worse. {cure}", MEETS, bool(fit.bias)
        )
    better = f"{data} contradict a stated or default value: they are far better. {cure}"
    if not gauge.more_is_worse and seen > _UNIT_SLIP * expected:
        return Doubt(better, MEETS)
    return Doubt(better, MISSES) if fit.bias else None  # the value holds the verdict on the safe side


def contradictions(p: Definition, belief: Belief) -> Iterator[Doubt]:
    return filter(None, (_contradiction(p, belief, fit) for fit in checks_of(p, belief).fits))
