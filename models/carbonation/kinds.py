"""What an inspection for carbonation records."""

from kaburi.models.common.data.kinds import AGE, COVER, ZONE
from kaburi.models.common.data.table import Column, Kind

DEPTH = Kind(
    "carbonation_depth",
    "Carbonation depths by phenolphthalein, one for each location",
    (
        AGE,
        Column(
            "depth",
            "quantity",
            "Carbonation depth; write >40 for a 40 mm core that is carbonated throughout",
            "mm",
            aliases=(
                "carbonation depth",
                "depth of carbonation",
                "carbonation",
                "中性化深さ",
                "中性化",
                "深さ",
            ),
            vague=("depth", "深さ"),
            minimum=0,
            maximum=500,
            censored=True,
        ),
        Column(
            "water_cement",
            "quantity",
            "Water–cement ratio, where it differs from the parameter",
            aliases=(
                "w/c",
                "w/b",
                "w/cm",
                "w/c ratio",
                "w/b ratio",
                "water cement ratio",
                "water binder ratio",
                "水セメント比",
                "水結合材比",
            ),
            required=False,
            minimum=0.2,
            maximum=1.2,
        ),
        ZONE,
    ),
)

KINDS = (DEPTH, COVER)
