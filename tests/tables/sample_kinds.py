"""Kinds for the reader's tests, which do not depend on any model."""

from kaburi.models.common.data.table import Column, Kind

PROFILE = Kind(
    "profile",
    "chloride profiles",
    (
        Column("core", "label", "the core", aliases=("コア",)),
        Column("age", "quantity", "age", "yr", ("経過年数",), positive=True),
        Column("depth", "quantity", "depth", "mm", ("深さ",), minimum=0, sliced=True),
        Column("chloride", "quantity", "chloride", "kg/m^3", ("塩化物イオン量",), minimum=0, censored=True),
    ),
)
COVER = Kind(
    "cover", "cover", (Column("cover", "quantity", "cover", "mm", ("かぶり",), minimum=0, maximum=2000),)
)
CRACKS = Kind(
    "cracks",
    "crack surveys",
    (
        Column("panels", "count", "panels seen"),
        Column("cracked", "count", "panels cracked"),
        Column("width", "quantity", "crack width", "mm", required=False, censored=True),
        Column("loss", "quantity", "section loss", required=False, maximum=1),
    ),
    at_most=(("cracked", "panels"),),
)
CHANGE = Kind(
    "change",
    "grade changes",
    (
        Column("before", "grade", "earlier grade"),
        Column("after", "grade", "later grade"),
        Column("interval", "quantity", "interval", "yr", positive=True),
    ),
)
HISTORY = Kind(
    "history",
    "dated grades",
    (
        Column("structure", "label", "the structure"),
        Column("date", "date", "the inspection"),
        Column("grade", "grade", "the grade", aliases=("健全度",)),
    ),
)
INVENTORY = Kind(
    "inventory",
    "one grade each",
    (
        Column("structure", "label", "the structure", aliases=("施設ID", "施設名", "橋梁名"), required=False),
        Column("built", "date", "construction", aliases=("架設年", "架設年度")),
        Column("inspected", "date", "inspection", aliases=("点検年度", "最新点検年度")),
        Column("grade", "grade", "the grade", aliases=("判定区分", "健全度")),
    ),
    at_most=(("built", "inspected"),),
)
