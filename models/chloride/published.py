"""The paper's figures beside the product's."""

import numpy as np

from kaburi.models.chloride.parameters import ChlorideParameters
from kaburi.models.chloride.planning import cheapest_rule
from kaburi.models.common.assessment.results import Comparison

# The paper plots no such curve: these follow from table 1 by an independent integration.
_INITIATION = {10: 0.697, 15: 0.815, 30: 0.918, 50: 0.953}
_INTERVALS = {(0.4, 0.5): 15, (0.3, 0.8): 19, (0.2, 0.8): 17}  # years, by width and share
_OPTIMA = {50: (0.3, 0.8, 19), 30: (0.2, 0.8, 17)}
_TIE = 0.01  # of the life-cycle cost
_PF, _PF_YEAR = 0.0565, 48


def comparisons(model: ChlorideParameters) -> list[Comparison]:
    assessment = model.assess(seed=1)
    found, grid, economy = assessment.summary, assessment.details["search"], model.economy()
    visible = sum(economy.visible(economy.repair_years(0, 15)).values())
    loss = float(economy.quadratic_loss(_PF, _PF_YEAR))
    rows = [
        Comparison.near(
            f"P(initiation) by {year} years",
            value,
            found["p_initiation"][year - 1],
            0.01,
            "reference",
            digits=3,
        )
        for year, value in _INITIATION.items()
    ]
    rows += [
        Comparison.near("Visible costs for a 15-year interval, eq. 23", 17.6, visible, 0.05, digits=5),
        Comparison(
            "Expected loss for the paper's Pf, eq. 26 (±0.015)",
            "1.61",
            f"{loss:.3f}",
            abs(loss - 1.61) <= 0.015,
        ),
        Comparison.near("Their sum", 19.2, visible + loss, 0.05, digits=5),
    ]
    for (width, share), years in _INTERVALS.items():
        interval = int(grid["interval"].sel(width=width, share=share))
        what, gap = f"Repair interval at {width} mm and {share:.0%}, years", interval - years
        computed = f"{interval} ({gap:+d})" if gap else str(interval)
        rows.append(Comparison(what, str(years), computed, not gap, "calibrated"))
    rows += [
        Comparison.near(
            f"Pf at {_PF_YEAR} years", _PF, found["p_failure"][_PF_YEAR - 1], 0.005, "calibrated", 3
        ),
        Comparison.near("Life-cycle cost from the computed Pf", 19.2, found["lcc"], 0.2, "calibrated"),
    ]
    for life, (_, _, years) in _OPTIMA.items():
        best, costs = (
            cheapest_rule(grid, life, model.failure_cost_ratio),
            grid["lcc"].sel(life=life, cost_ratio=model.failure_cost_ratio),
        )
        dearer = float(costs.where(grid["interval"] == years).min()) - best.lcc
        computed = str(best.interval) + (
            f"; {years} costs {dearer:.2f} more, a near tie" if 0 < dearer < _TIE * best.lcc else ""
        )
        rows.append(
            Comparison(f"Cheapest interval over {life} years", str(years), computed, best.interval == years)
        )
    for life in _OPTIMA:
        costs = grid["lcc"].sel(life=life, share=0.5)
        widths = costs.isel(width=slice(None, None, -1)).idxmin("width").to_numpy()  # of equals, the widest
        what = f"Cheapest width at 50% over {life} years, as failure costs 2, 10, 20 times more"
        narrows = bool((np.diff(widths) <= 0).all() and widths[-1] < widths[0])
        rows.append(Comparison(what, "narrows", ", ".join(f"{width:g}" for width in widths) + " mm", narrows))
    return rows
