"""The tornado chart of a sensitivity study."""

import pandas as pd

from kaburi.inference.errors import InputError
from kaburi.reports.document import Chart, Mark, Panel, Series

_MOST_BARS = 16
_KINDS = ("other priors", "power-scaled")


def tornado(table: pd.DataFrame, target: float | None = None) -> Chart:
    """Chart the span of β for each thing varied.

    Parameters
    ----------
    table
        From ``power_scale`` or ``compare_priors``, or several of them joined.
    target
        A β to mark.

    Returns
    -------
    Chart
        Draw it with ``kaburi.reports.figure``.

    Examples
    --------
    >>> rows = pd.MultiIndex.from_tuples([("as stated", ""), ("load", "power 0.5")])
    >>> table = pd.DataFrame({"beta": [3.1, 2.6], "method": ["base", "reweighted"]}, rows)
    >>> tornado(table, target=3.0).panels[0].categories
    ['load']
    """
    base = float(table.loc[table["method"] == "base", "beta"].iloc[0])
    spans: dict[str, dict[str, list[float]]] = {}
    for (group, label), beta in table.loc[table["method"].isin(["reweighted", "refitted"]), "beta"].items():
        name, powered = (label, False) if group == "alternative" else (group, label.startswith("power "))
        spans.setdefault(name, {}).setdefault(_KINDS[powered], [base]).append(beta)
    if not spans:
        raise InputError("the table has no variation that could be judged, so there is nothing to draw.")
    width = {name: max(max(betas) - min(betas) for betas in kinds.values()) for name, kinds in spans.items()}
    names = sorted(spans, key=lambda name: -width[name])[:_MOST_BARS]
    series = []
    for colour, kind in enumerate(_KINDS):
        betas = {at: spans[name][kind] for at, name in enumerate(names) if kind in spans[name]}
        lower, upper = ([pick(values) for values in betas.values()] for pick in (min, max))
        series.append(
            Series(label=kind, colour=colour, style="spans", x=list(betas), y=lower, lower=lower, upper=upper)
        )
    marks = [Mark(axis="y", value=base, label="as stated")]
    if target is not None and abs(target - base) < 3 * max(width.values()):
        marks.append(Mark(axis="y", value=target, label="target"))
    stated = "" if target is None else f" The target is {target:g}."
    return Chart(
        title="Tornado chart of β",
        caption="Each bar spans β over that row’s variations. A power below 1 widens a prior, or discounts "
        f"the likelihood; one above 1 sharpens it.{stated}",
        panels=[
            Panel(y_label="Reliability index β", series=series, marks=marks, categories=names, sideways=True)
        ],
    )
