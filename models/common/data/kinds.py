"""Columns and kinds of data that more than one model takes."""

from kaburi.models.common.data.table import Column, Kind

OLDEST = 500  # years: no age or life may exceed it
USUAL_DENSITY = "2350 kg/m^3"  # of concrete

AGE = Column(
    "age",
    "quantity",
    "Age of the structure when measured",
    "yr",
    aliases=("time", "exposure", "exposure time", "材齢", "経過年数", "供用年数", "経年"),
    positive=True,
    maximum=OLDEST,
    across=True,
)

ZONE = Column(
    "zone",
    "label",
    "Face or exposure zone in which the reading was taken",
    aliases=("face", "exposure zone", "部位"),
    required=False,
)

COVER = Kind(
    "cover",
    "Cover readings, one for each location",
    (
        Column(
            "cover",
            "quantity",
            "Depth of concrete cover to the bar",
            "mm",
            aliases=("cover depth", "concrete cover", "かぶり", "かぶり厚", "かぶり厚さ"),
            minimum=0,
            maximum=500,
            censored=True,
        ),
        ZONE,
    ),
)

STRENGTH_TEST = Kind(
    "strength_test",
    "Load tests to failure of uncorroded beams of the same type, with any cables grouted",
    (
        Column("measured", "quantity", "Moment at failure", "kN*m", ("実測値", "実験値"), positive=True),
        Column(
            "predicted",
            "quantity",
            "Calculated moment of resistance",
            "kN*m",
            ("計算値", "設計値"),
            positive=True,
        ),
    ),
)

SURVIVED_LOAD = Kind(
    "survived_load",
    "Loads that this member has carried in its present state",
    (
        Column(
            "moment",
            "quantity",
            "Bending moment that the load caused at the section of this member, excluding dead load",
            "kN*m",
            aliases=("load", "曲げモーメント", "載荷モーメント"),
            vague=("load",),
            minimum=0,
        ),
    ),
)
