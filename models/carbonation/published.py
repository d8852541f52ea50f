"""The paper's four studies, redrawn, and its findings beside the product's."""

from typing import Any

import numpy as np
import xarray as xr

from kaburi.models.carbonation import physics
from kaburi.models.carbonation.design import prior_optima
from kaburi.models.carbonation.parameters import CarbonationParameters
from kaburi.models.common.assessment.results import Comparison
from kaburi.reports.document import Chart, Panel, Series

_RATIOS = np.linspace(0.4, 0.8, 41)
_ALIKE = 0.05  # covers within this of each other count as the same
_FAR_BELOW = 0.8


def _cover(model: CarbonationParameters, **changes: Any) -> xr.DataArray:
    return prior_optima(model.replace(**changes))["cover"]


def _by_shape(model: CarbonationParameters) -> dict[str, xr.DataArray]:
    return {
        f"{judgement}, {family}": _cover(
            model, judgement=judgement, correction={"dist": family, "mean": 1, "sd": 0.1}
        )
        for judgement in ("large", "small")
        for family in ("normal", "uniform")
    }


def _by_variance(model: CarbonationParameters) -> dict[str, xr.DataArray]:
    return {
        f"sd {sd}": _cover(model, correction={"dist": "normal", "mean": 1, "sd": sd})
        for sd in (0.05, 0.1, 0.2, 0.3)
    }


def _by_formula(model: CarbonationParameters, ratio: float, environment: float) -> dict[str, xr.DataArray]:
    return {
        "Uomoto, 0.02% CO₂": _cover(model, water_cement=ratio),
        "Uomoto, 0.1% CO₂": _cover(model, water_cement=ratio, co2="0.1 %"),
        "Kishitani": _cover(model, water_cement=ratio, formula="kishitani", environment=environment),
    }


def _by_ratio() -> dict[str, np.ndarray]:
    depths = {
        "Uomoto": physics.uomoto(_RATIOS, 0.02, 293.0, 50.0),
        "Kishitani": physics.kishitani(_RATIOS, 1, 1, 1, 50.0),
    }
    values = {name: depth.eval(mode="FAST_COMPILE") for name, depth in depths.items()}
    return {name: depth / depth[-1] for name, depth in values.items()}


def _panel(title: str, covers: dict[str, xr.DataArray]) -> Panel:
    series = [
        Series(
            label=label,
            colour=colour,
            x=cover["life"],
            y=cover,
            style="dashed" if "uniform" in label else "line",
        )
        for colour, (label, cover) in enumerate(covers.items())
    ]
    return Panel(title=title, x_label="Service life (years)", y_label="Optimal cover (mm)", series=series)


def charts(model: CarbonationParameters) -> list[Chart]:
    ratios = [
        Series(label=name, colour=2 * i, x=100 * _RATIOS, y=depth)
        for i, (name, depth) in enumerate(_by_ratio().items())
    ]
    cases = {
        "Outdoors (α = 1), W/C 50%": (0.5, 1.0),
        "Indoors (α = 1.7), W/C 50%": (0.5, 1.7),
        "Indoors, W/C 45%": (0.45, 1.7),
    }
    return [
        Chart(
            title="Shape and variance of the prior of N_c",
            caption="The paper’s figs. 1 and 2. The membership functions and the widths are assumed.",
            panels=[
                _panel("Shape, at an sd of 0.1", _by_shape(model)),
                _panel("Variance", _by_variance(model)),
            ],
            shared_legend=False,
        ),
        Chart(
            title="Depth against the water–cement ratio",
            caption="The paper’s fig. 3.",
            panels=[Panel(x_label="W/C (%)", y_label="Depth over that at 80%", series=ratios)],
        ),
        Chart(
            title="The two formulas",
            caption="The paper’s figs. 4 to 6.",
            panels=[_panel(title, _by_formula(model, *case)) for title, case in cases.items()],
            columns=3,
        ),
    ]


def _apart(first: xr.DataArray, second: xr.DataArray) -> float:
    return float(abs(first / second - 1).max())


def _reference_values(model: CarbonationParameters) -> list[Comparison]:
    """The paper has these only in figures: they follow from its equations by an independent calculation."""
    cases: dict[str, tuple[float, str, dict[str, Any]]] = {
        "Depth by eq. 9, W/C 50%, mm": (12.957, "mean_depth", {}),
        "Depth by eq. 9, W/C 45%, mm": (8.791, "mean_depth", {"water_cement": 0.45}),
        "Depth by eq. 9, CO₂ 0.1%, mm": (24.929, "mean_depth", {"co2": "0.1 %"}),
        "Depth by eq. 11 outdoors, mm": (14.230, "mean_depth", {"formula": "kishitani"}),
        "Depth by eq. 11 indoors, mm": (24.191, "mean_depth", {"formula": "kishitani", "environment": 1.7}),
        "Optimal β": (2.189, "beta", {}),
        "Optimal cover, mm": (33.23, "cover", {}),
    }
    return [
        Comparison.near(
            f"{what}, at 50 years",
            value,
            float(prior_optima(model.replace(**changes))[key].sel(life=50)),
            round(value / 1000, 3),
            "reference",
            digits=5,
        )
        for what, (value, key, changes) in cases.items()
    ]


def comparisons(model: CarbonationParameters) -> list[Comparison]:
    shape, variance, ratio = _by_shape(model), _by_variance(model), _by_ratio()
    outdoors, indoors, denser = (_by_formula(model, *case) for case in ((0.5, 1.0), (0.5, 1.7), (0.45, 1.7)))
    shape_gap = max(
        _apart(shape[f"{word}, normal"], shape[f"{word}, uniform"]) for word in ("large", "small")
    )
    variance_gap = _apart(variance["sd 0.3"], variance["sd 0.05"])
    judgement_gap = float((shape["large, normal"] / shape["small, normal"]).min()) - 1
    ratio_gap = float(np.abs(ratio["Uomoto"] - ratio["Kishitani"])[_RATIOS <= 0.5].max())
    low, high = "Uomoto, 0.02% CO₂", "Uomoto, 0.1% CO₂"
    at_50, at_45 = (float((case["Kishitani"] / case[high]).sel(life=50)) for case in (indoors, denser))
    outdoor_ratio = float((outdoors["Kishitani"] / outdoors[low]).sel(life=50))

    def alike(what: str, case: dict[str, xr.DataArray], uomoto: str, **basis: Any) -> Comparison:
        gap = _apart(case["Kishitani"], case[uomoto])
        return Comparison(what, "alike", f"{gap:.0%} apart", gap < _ALIKE, **basis)

    return [
        *_reference_values(model),
        Comparison(
            "Cover for a uniform or a normal prior", "alike", f"{shape_gap:.2%} apart", shape_gap < _ALIKE
        ),
        Comparison(
            "Cover for a wide or a narrow prior",
            "differ",
            f"{variance_gap:.0%} apart",
            variance_gap > _ALIKE,
            "consistent",
        ),
        Comparison(
            "Cover for LARGE against SMALL",
            "more",
            f"{judgement_gap:.0%} more",
            judgement_gap > 0,
            "consistent",
        ),
        Comparison(
            "Normalised depths at W/C 40 to 50%", "alike", f"up to {ratio_gap:.2f} apart", ratio_gap < _ALIKE
        ),
        Comparison(
            "Kishitani’s cover over Uomoto’s, outdoors",
            "far below 1",
            f"{outdoor_ratio:.2f}",
            outdoor_ratio < _FAR_BELOW,
        ),
        alike("The formulas indoors, at the paper’s 0.02% CO₂", indoors, low),
        alike("The formulas indoors, at 0.1% CO₂", indoors, high, basis="consistent"),
        Comparison(
            "Kishitani over Uomoto at W/C 50% and 45%",
            "below 1, above 1",
            f"{at_50:.2f}, {at_45:.2f}",
            at_50 < 1 < at_45,
        ),
    ]
