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
    "The face or exposure that the spot lies in",
    aliases=("face", "exposure zone", "部位"),
    required=False,
)

COVER = Kind(
    "cover",
    "Cover readings, one a spot",
    (
        Column(
            "cover",
            "quantity",
            "Concrete over the bar",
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
    "Sound beams of the same make, with any cables grouted, loaded to failure",
    (
        Column("measured", "quantity", "Moment at failure", "kN*m", ("実測値", "実験値"), positive=True),
        Column("predicted", "quantity", "Moment calculated", "kN*m", ("計算値", "設計値"), positive=True),
    ),
)

SURVIVED_LOAD = Kind(
    "survived_load",
    "Loads that this member has carried in its present state",
    (
        Column(
            "moment",
            "quantity",
            "Moment at the section in this member, beyond that of the dead load",
            "kN*m",
            aliases=("load", "曲げモーメント", "載荷モーメント"),
            vague=("load",),
            minimum=0,
        ),
    ),
)
