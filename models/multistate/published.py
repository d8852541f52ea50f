"""The paper's figures beside the product's."""

import numpy as np

from kaburi.models.common.assessment.results import Comparison
from kaburi.models.multistate.parameters import MultistateParameters

# The paper prints no costs: these are its eqs. 8 and 9 worked apart from the product, at the assumed 3%.
_COSTS = (28_977, 74_044, 179_322, 103_021, 208_299, 253_365, 282_342)
_BEST = 3


def comparisons(model: MultistateParameters) -> list[Comparison]:
    found = model.replace(periods=0).assess().summary
    plans = found["plans"]
    rows = [
        Comparison.near(
            f"Cost of plan {n} by eqs. 8–9 at 3%, yen/m²", cost, plans[str(n)]["cost"], 0.5, "reference", 6
        )
        for n, cost in enumerate(_COSTS, 1)
    ]
    best, order = found["best_plan"], sorted(plans, key=lambda number: plans[number]["availability"])
    earlier = bool((np.array(found["availability"]) < found["reliability"]).all())
    return [
        *rows,
        Comparison("Best plan under 200,000 yen/m²", str(_BEST), str(best), best == _BEST, "consistent"),
        Comparison("Most available plan", "7, with every repair", order[-1], order[-1] == "7", "consistent"),
        Comparison(
            "A(t) falls before R(t), fig. 3", "yes", "yes" if earlier else "no", earlier, "consistent"
        ),
    ]
