"""The paper's four studies, redrawn, and its conclusions beside the product's."""

from typing import Any

import numpy as np
import xarray as xr

from kaburi.models.beam.factors import sensitivity_factors
from kaburi.models.beam.parameters import SCATTERS, STEEL, BeamParameters
from kaburi.models.beam.physics import POINTS, QUANTITIES, SYMBOLS, VARIABLES
from kaburi.models.common.assessment.results import Comparison
from kaburi.models.common.loads.proof import load_without_credit
from kaburi.models.common.parameters.priors import Prior
from kaburi.reports.document import Chart, Panel, Series

_TRAFFIC = Prior("gumbel", 1.15, 0.023 * 1.15)  # MN·m: the published case of a proof load
STEEL_RATIOS = (0.4, 0.8, 1.2, 1.6)  # %; the text gives only 0.8
BETAS = (-6, -4.8, -3, -1.5, 0, 1.5, 3, 4.8, 6)
CONCRETE = [name for name in VARIABLES if name not in STEEL]
_ULTIMATE = ["M", "K", "L"]  # the points that the concrete's softening sets


def studies(model: BeamParameters) -> dict[str, xr.DataArray]:
    """α by point, and along the dim ``case`` by steel ratio, by each material's scatter and by β."""

    def alpha(case: BeamParameters, betas: tuple[float, ...] = ()) -> xr.DataArray:
        found = sensitivity_factors(case, betas or [case.target_beta])
        return found["alpha"].where(found["converged"]).isel(beta=slice(None) if betas else 0)

    base = alpha(model)

    def varied(name: str, values: list[Any], own: Any) -> xr.DataArray:
        cases = [base if value == own else alpha(model.replace(**{name: value})) for value in values]
        return xr.concat(cases, "case")

    return {
        "point": base,
        "steel_ratio": varied("steel_ratio", [ratio / 100 for ratio in STEEL_RATIOS], model.steel_ratio),
        "concrete_scatter": varied("concrete_scatter", list(SCATTERS), model.scatter),
        "steel_scatter": varied("steel_scatter", list(SCATTERS), model.scatter),
        "beta": alpha(model, BETAS).rename(beta="case"),
    }


def _panel(title: str, alpha: xr.DataArray, x: Any, x_label: str = "") -> Panel:
    """``x`` holds the cases' numbers, or their names."""
    names = list(x) if isinstance(x[0], str) else []
    x = range(len(x)) if names else x
    series = []
    for colour, name in enumerate(VARIABLES):
        series.append(Series(label=SYMBOLS[name], colour=colour, x=x, y=alpha.sel(variable=name)))
        series.append(Series(colour=colour, style="points", x=x, y=alpha.sel(variable=name)))
    return Panel(
        title=title, x_label=x_label, y_label="α", series=series, categories=names, y_range=(-1, 1.05)
    )


def charts(model: BeamParameters) -> list[Chart]:
    found = studies(model)

    def at_m(study: str, x: Any, x_label: str) -> list[Panel]:
        alpha = found[study].sel(point="M")
        return [_panel(f"{q.capitalize()} at M", alpha.sel(quantity=q), x, x_label) for q in QUANTITIES]

    drawn = {
        "α by point (fig. 5)": [
            _panel(q.capitalize(), found["point"].sel(quantity=q), POINTS, "Point") for q in QUANTITIES
        ],
        "α by steel ratio (fig. 6)": at_m("steel_ratio", STEEL_RATIOS, "Steel ratio (%)"),
        "α by scatter (fig. 7)": [
            *at_m("concrete_scatter", SCATTERS, "Concrete’s scatter"),
            *at_m("steel_scatter", SCATTERS, "Steel’s scatter"),
        ],
        "α by β (fig. 8)": at_m("beta", BETAS, "β"),
    }
    caption = "The paper’s own case, where not varied: a steel ratio of 0.8%, mid scatter and β = 4.27."
    return [Chart(title=title, caption=caption, panels=panels, columns=3) for title, panels in drawn.items()]


def _share(alpha: xr.DataArray, names: Any) -> xr.DataArray:
    """The joint size of some variables' α."""
    return (alpha.sel(variable=list(names)) ** 2).sum("variable", skipna=False) ** 0.5


def _span(values: xr.DataArray) -> str:
    return f"{float(values.min()):.2f} to {float(values.max()):.2f}"


def _trend(what: str, values: xr.DataArray, rises: bool) -> Comparison:
    """It must hold from each case to the next, at every point in ``values``."""
    steps = values.diff("case") * (1 if rises else -1)
    shown = " → ".join(f"{value:.2f}" for value in values.sel(point="M").to_numpy()[[0, -1]])
    return Comparison(what, "rises" if rises else "falls", f"{shown} at M", bool((steps > 0).all()))


def _by_point(alpha: xr.DataArray) -> list[Comparison]:
    moment, curvature, energy = (alpha.sel(quantity=quantity) for quantity in QUANTITIES)
    fy, fc = moment.sel(variable="fy"), moment.sel(variable="fc")
    doubled = float(fc.sel(point="L") / fc.drop_sel(point="L").mean())
    bending, absorbed = (_share(a.sel(point=list(POINTS[1:])), CONCRETE) for a in (curvature, energy))
    against = -curvature.sel(variable="fy", point=_ULTIMATE)
    softening = abs(curvature.sel(variable="tan_theta", point=_ULTIMATE))
    return [
        Comparison(
            "(1) α of σy for the moment, at every point", "0.95 or more", _span(fy), bool((fy >= 0.95).all())
        ),
        Comparison.near("(1) α of f′c for the moment, at L over elsewhere", 2, doubled, 0.5, digits=3),
        Comparison(
            "(1) The concrete’s joint α for the energy",
            "above the curvature’s",
            f"{_span(absorbed)} against {_span(bending)}",
            bool((absorbed > bending).all()),
        ),
        Comparison(
            "(1) |α| of tanθ for the curvature at M, K, L",
            "rises",
            ", ".join(f"{value:.2f}" for value in softening.to_numpy()),
            bool((np.diff(softening) > 0).all()),
        ),
        Comparison(
            "Section 3-2: −α of σy for the curvature at M, K, L",
            "0.3 to 0.4",
            _span(against),
            bool(((against >= 0.25) & (against < 0.45)).all()),
        ),
    ]


def comparisons(model: BeamParameters) -> list[Comparison]:
    """The numbers in brackets are those of the paper's conclusions. Its α are sizes, without their signs."""
    found = studies(model)

    def size(study: str, quantity: str, names: Any) -> xr.DataArray:
        return _share(found[study].sel(quantity=quantity, point=_ULTIMATE), names)

    by_beta = found["beta"].sel(quantity="moment")
    drift = float((by_beta.max("case", skipna=False) - by_beta.min("case", skipna=False)).max(skipna=False))
    return [
        *_by_point(found["point"]),
        _trend("(2) More steel: α of σy for the moment", size("steel_ratio", "moment", ["fy"]), False),
        _trend("(2) More steel: α of f′c for the moment", size("steel_ratio", "moment", ["fc"]), True),
        _trend(
            "(2) More steel, up to 1.2%: the steel’s α for the energy",
            size("steel_ratio", "energy", STEEL).isel(case=slice(3)),
            True,
        ),
        _trend("(2) The same up to 1.6%", size("steel_ratio", "energy", STEEL), True),
        _trend(
            "(3) Concrete’s scatter: its α for the moment", size("concrete_scatter", "moment", CONCRETE), True
        ),
        _trend("(3) Steel’s scatter: its α for the moment", size("steel_scatter", "moment", STEEL), True),
        _trend(
            "(3) Concrete’s scatter: α of f′c for the energy",
            size("concrete_scatter", "energy", ["fc"]),
            True,
        ),
        _trend(
            "(3) Concrete’s scatter: α of tanθ for the energy",
            size("concrete_scatter", "energy", ["tan_theta"]),
            False,
        ),
        _trend("(3) Steel’s scatter: its α for the energy", size("steel_scatter", "energy", STEEL), True),
        Comparison(
            "(4) β from −6 to 6: α for the moment", "hardly moves", f"by up to {drift:.2f}", drift < 0.1
        ),
        _trend("(4) Greater β: α of tanθ for the curvature", size("beta", "curvature", ["tan_theta"]), False),
        _trend("(4) Greater β: α of tanθ for the energy", size("beta", "energy", ["tan_theta"]), False),
        _trend("(4) Greater β: α of f′c for the energy", size("beta", "energy", ["fc"]), True),
        *(
            Comparison.near(
                f"Proof load in MN·m for β = {beta}, of de Vries",
                load,
                load_without_credit(_TRAFFIC, beta),
                0.01,
            )
            for beta, load in ((3.4, 2.10), (4.0, 2.34))
        ),
    ]
