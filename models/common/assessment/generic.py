"""The assessment of any model that has a limit state, by the rare-event engine."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from kaburi.inference import ConvergenceWarning
from kaburi.inference.errors import InputError, suggest
from kaburi.inference.sensitivity.outcomes import Array
from kaburi.models.common.assessment.belief import Belief
from kaburi.models.common.assessment.results import Assessment, Headline
from kaburi.models.common.assessment.risk import Action, Risk
from kaburi.models.common.graph.roles import in_scope
from kaburi.reports.document import Chart, Mark, Panel, Section, Series

_SPOTS = 64
_NEGLIGIBLE = 1e-3  # of the target Pf: below it, a bound will do
_LEAVE = Action.nothing("leave as it is", "leave it as it is.")


@dataclass(frozen=True)
class GenericFindings:
    p_failure: Any  # a list, if the limit state has entries
    beta: Any
    entries: list[Any]  # their labels
    method: str


def _own_pf(belief: Belief, name: str) -> Array:
    """Each draw's Pf, at the entry of the limit state that fails most."""
    spots = _SPOTS if in_scope(belief.model, "spot") else 1
    parts = [
        (x[name] <= 0).reshape(len(x[name]), spots, -1).mean(axis=1) for x in belief.spots([name], spots)
    ]
    shares = np.concatenate(parts)
    return shares[:, shares.mean(axis=0).argmax()]


def outcomes(p: Any, belief: Belief) -> Risk:
    actions = {p.limit_state: (_LEAVE, 0.0), **p.actions()}
    if missing := [name for name in actions if name not in belief.model.named_vars]:
        raise InputError(
            f"the model has no limit state '{missing[0]}'. Add a Deterministic of that name, which is 0 or "
            f"less at failure. {suggest(missing[0], belief.model.named_vars)}"
        )
    risks = np.column_stack([_own_pf(belief, name) for name in actions])
    return Risk.of(
        [action for action, _ in actions.values()],
        pf=risks[:, 0],
        risks=risks,
        costs=np.broadcast_to([float(price) for _, price in actions.values()], risks.shape),
        allowed=float(ndtr(-p.target_beta)),
        floor=1 / belief.count,
    )


def _worst(estimate: xr.Dataset) -> tuple[xr.Dataset, str]:
    if not estimate["pf"].dims:
        return estimate, ""
    place = estimate["pf"].argmax(...)
    at = estimate.isel(place)
    return at, " at " + ", ".join(f"{dim} {at[dim].item()}" for dim in estimate["pf"].dims)


def evaluate(p: Any, belief: Belief) -> Assessment:
    if unseen := [kind for kind in belief.survey if kind not in belief.model.named_vars]:
        raise InputError(f"define must observe the {unseen[0]} table, as a variable named '{unseen[0]}'.")
    risk = outcomes(p, belief)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # the assessment says it
        estimates = [
            belief.reliability(name, min_pf=_NEGLIGIBLE * risk.allowed)
            for name in (p.limit_state, *p.actions())
        ]
    headline, *others = (
        Headline.of(p.failure_words + place, at, p.target_beta) for at, place in map(_worst, estimates)
    )
    risk = risk.refined([x.pf for x in (headline, *others)], [x.spread for x in (headline, *others)])
    own, (worst, _) = estimates[0], _worst(estimates[0])
    # A Pf that is rough, yet far from the target, still settles the verdict.
    unsettled = not worst["converged"] and float(worst["pf_lower"]) <= risk.allowed <= float(
        worst["pf_upper"]
    )
    said, dims = tuple(own.attrs["warnings"].splitlines()), own["pf"].dims
    labels = own[dims[0]].values.tolist() if len(dims) == 1 else []
    return Assessment(
        model=p,
        belief=belief,
        headline=headline,
        findings=GenericFindings(
            own["pf"].values.tolist(), own["beta"].values.tolist(), labels, own.attrs["log"]
        ),
        outcomes=risk,
        advice=risk.advice(
            "None of the actions suffices." if others else "The model describes no action to advise."
        ),
        by_year=own if dims == ("year",) else None,
        details={"failure": own[["pf", "beta", "cov", "bounded"]].drop_attrs()},
        warnings=() if unsettled else said,
        problems=said if unsettled else (),
    )


def sections(assessments: dict[str, Assessment]) -> list[Section]:
    curves = {side: each.details["failure"] for side, each in assessments.items()}
    if len(dims := next(iter(curves.values()))["pf"].dims) != 1:
        return []
    labels = next(iter(curves.values()))[dims[0]].values
    numeric, target = labels.dtype.kind in "iuf", next(iter(assessments.values())).headline.target_beta
    lines = [
        Series(
            label=side,
            colour=side,
            style="line" if numeric else "points",
            x=labels if numeric else range(len(labels)),
            y=x["beta"].where(~x["bounded"]),
        )
        for side, x in curves.items()
    ]
    panel = Panel(
        x_label=str(dims[0]),
        y_label="Reliability index β",
        series=lines,
        categories=[] if numeric else [str(label) for label in labels],
        marks=[Mark(axis="y", value=target, label=f"target {target:g}")],
    )
    caption = "It is blank where no failure was found."
    return [
        Section(title="Reliability", blocks=[Chart(title=f"β by {dims[0]}", caption=caption, panels=[panel])])
    ]
