"""What an inspection for chloride attack records."""

from kaburi.models.common.data.electrodes import ELECTRODE
from kaburi.models.common.data.kinds import AGE, COVER, ZONE
from kaburi.models.common.data.table import Column, Kind

RATE_PER_CURRENT = 9.133  # mg/cm²/yr for 1 µA/cm²: iron dissolving as Fe²⁺, by Faraday's law

PROFILE = Kind(
    "chloride_profile",
    "Total chloride in slices of cores",
    (
        Column(
            "core",
            "label",
            "Name of the core",
            aliases=(
                *("core id", "core no", "core ref", "コア", "コア番号", "試料"),
                *("sample ref", "sample id", "sample no", "sample", "試料番号", "試料名"),
            ),
        ),
        AGE,
        Column(
            "depth",
            "quantity",
            "Depth from the surface to the middle of the slice, or the slice’s range of depths",
            "mm",
            aliases=("深さ", "深度", "表面からの深さ"),
            minimum=0,
            maximum=2000,
            sliced=True,
            across=True,
        ),
        Column(
            "chloride",
            "quantity",
            "Chloride in the concrete",
            "kg/m^3",
            aliases=(
                *("cl", "chloride content", "塩化物イオン量", "塩化物イオン濃度", "塩化物量", "塩分量"),
                *("total chloride", "total cl", "全塩化物イオン量", "全塩化物イオン濃度"),
            ),
            minimum=0,
            maximum=200,
            censored=True,
        ),
        ZONE,
    ),
)

CRACK_SURVEY = Kind(
    "crack_survey",
    "Number of panels with a corrosion crack, out of those inspected",
    (
        AGE,
        Column(
            "panels",
            "count",
            "Number of panels inspected",
            aliases=("inspected", "調査数", "パネル数"),
            vague=("inspected",),
            positive=True,
        ),
        Column("cracked", "count", "Panels with a crack along a bar", aliases=("ひび割れ数", "ひび割れ")),
        Column(
            "width",
            "quantity",
            "Smallest crack width recorded; by default the parameter visible_crack_width",
            "mm",
            aliases=("crack width", "ひび割れ幅"),
            required=False,
            minimum=0,
            maximum=20,
        ),
        ZONE,
    ),
    at_most=(("cracked", "panels"),),
)

SECTION_LOSS = Kind(
    "section_loss",
    "Section lost by bars exposed at spots chosen at random",
    (
        AGE,
        Column(
            "loss",
            "quantity",
            "Share of the bar’s cross-section lost to corrosion",
            "%",
            aliases=("section loss", "断面減少率", "断面欠損率"),
            vague=("loss",),
            minimum=0,
            maximum=100,
            censored=True,
        ),
        ZONE,
    ),
)


def _rate(name: str, description: str, unit: str, *aliases: str) -> Column:
    return Column(
        name, "quantity", description, unit, aliases, required=False, minimum=0, censored=True, vague=(name,)
    )


CORROSION_RATE = Kind(
    "corrosion_rate",
    "Corrosion rate at spots chosen at random, in any one of three forms",
    (
        AGE,
        _rate("rate", "Corrosion rate as mass loss", "mg/cm^2/yr", "corrosion rate", "腐食速度"),
        _rate("current", "Corrosion current density", "uA/cm^2", "icorr", "腐食電流密度"),
        _rate("penetration", "Corrosion rate as depth of penetration", "um/yr", "侵食速度"),
        ZONE,
    ),
)

_POSITION = tuple(
    Column(
        axis,
        "quantity",
        f"Position {direction} the surface",
        "m",
        aliases=(f"{axis} coordinate", f"{axis} coord", f"{axis} position", f"{axis}座標"),
        required=False,
    )
    for axis, direction in (("x", "along"), ("y", "across"))
)

HALF_CELL = Kind(
    "half_cell",
    "Half-cell potentials, on a grid or at spots",
    (
        AGE,
        Column(
            "potential",
            "quantity",
            "Half-cell potential of the bars against the reference electrode",
            "mV",
            aliases=(
                *("half cell potential", "half cell", "hcp", "corrosion potential", "ecorr"),
                *("自然電位", "電位"),
            ),
            minimum=-2000,
            maximum=1000,
            censored=True,
        ),
        *_POSITION,
        ELECTRODE,
        ZONE,
    ),
)

RESISTIVITY = Kind(
    "resistivity",
    "Electrical resistivity of the cover, on a grid or at spots",
    (
        AGE,
        Column(
            "resistivity",
            "quantity",
            "Resistivity of the concrete in place",
            "kohm*cm",
            aliases=(
                *("electrical resistivity", "concrete resistivity", "surface resistivity"),
                *("比抵抗", "電気抵抗率"),
            ),
            positive=True,
            maximum=100_000,
            censored=True,
        ),
        *_POSITION,
        ZONE,
    ),
)

DELAMINATION = Kind(
    "delamination",
    "Share of a surveyed area that is delaminated (sounds hollow) or has spalled",
    (
        AGE,
        Column(
            "delaminated",
            "quantity",
            "Share of the surveyed area that is delaminated or spalled",
            "%",
            aliases=("delamination", "delaminated area", "delam", "浮き率", "浮き面積率", "剥離率"),
            minimum=0,
            maximum=100,
        ),
        Column(
            "area",
            "quantity",
            "Area surveyed by sounding",
            "m^2",
            aliases=("area surveyed", "surveyed area", "area sounded", "survey area", "調査面積"),
            required=False,
            positive=True,
        ),
        ZONE,
    ),
)

KINDS = (PROFILE, COVER, CRACK_SURVEY, SECTION_LOSS, CORROSION_RATE, HALF_CELL, RESISTIVITY, DELAMINATION)
