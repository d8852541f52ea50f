"""What tests of a reinforced beam and its materials record."""

from kaburi.models.common.data.kinds import STRENGTH_TEST, SURVIVED_LOAD, ZONE
from kaburi.models.common.data.table import Column, Kind

CORE_STRENGTH = Kind(
    "core_strength",
    "Compressive strengths of cores, one for each location",
    (
        Column(
            "strength",
            "quantity",
            "Strength, corrected to a standard cylinder",
            "MPa",
            aliases=("fc", "compressive strength", "core strength", "圧縮強度", "コア強度"),
            minimum=1,
            maximum=250,
        ),
        ZONE,
    ),
)

BAR_TEST = Kind(
    "bar_test",
    "Tensile tests of bars, one for each bar",
    (
        Column(
            "yield_strength",
            "quantity",
            "Yield strength: the yield force divided by the bar’s remaining area",
            "MPa",
            aliases=("fy", "yield strength", "yield stress", "yield", "降伏強度", "降伏点"),
            minimum=100,
            maximum=2000,
        ),
        ZONE,
    ),
)

SURVIVED_SHEAR = Kind(
    "survived_shear",
    "Shear forces that this member has carried in its present state",
    (
        Column(
            "shear",
            "quantity",
            "Shear force that the load caused at the support of this member, excluding dead load",
            "kN",
            aliases=("shear force", "せん断力"),
            minimum=0,
        ),
    ),
)

KINDS = (CORE_STRENGTH, BAR_TEST, STRENGTH_TEST, SURVIVED_LOAD, SURVIVED_SHEAR)
