"""The forms in which owners hold condition grades."""

from dataclasses import replace

from kaburi.models.common.data.kinds import OLDEST
from kaburi.models.common.data.particulars import PARTICULARS
from kaburi.models.common.data.table import Column, Kind

# Numbers come before names, since two bridges may share a name.
_STRUCTURE = Column(
    "structure",
    "label",
    "Number or name of the structure",
    aliases=(
        *(
            "structure id",
            "structure number",
            "structure no",
            "bridge id",
            "bridge number",
            "bridge no",
            "id",
        ),
        *("施設ID", "施設番号", "橋梁番号", "橋梁ID"),
        *("structure", "bridge", "deck", "name", "施設名", "橋梁名", "橋名"),
    ),
)
_BUILT = Column(
    "built",
    "date",
    "Date of construction, when it is taken to have been in the best state",
    aliases=("year built", "construction year", "架設年", "架設年度", "架設年次", "建設年", "竣工年"),
)
_REBUILT = Column(
    "rebuilt",
    "date",
    "Date of the last reconstruction, which is taken to have restored the best state",
    aliases=("year rebuilt", "year reconstructed", "reconstructed", "架替年", "架替年度"),
    required=False,
)
_GRADE = Column(
    "grade",
    "grade",
    "Condition grade at the inspection",
    aliases=(
        "condition",
        "rating",
        "condition rating",
        "state",
        "判定区分",
        "健全度",
        "健全性",
        "bridge condition",
    ),
)
_WHEN = (
    *("inspection date", "inspection year", "点検日", "点検年月日", "点検年度", "点検年", "最新点検年度"),
    *("date of inspection", "date of last inspection", "last inspection"),
)
_AGE = Column(
    "age",
    "quantity",
    "Age when inspected, in a table with no dates",
    "yr",
    aliases=("years", "経過年数", "供用年数", "経年", "bridge age"),
    required=False,
    minimum=0,
    maximum=OLDEST,
)


CHANGE = Kind(
    "condition_change",
    "Pairs of grades, and the time between them",
    (
        Column(
            "before",
            "grade",
            "Earlier grade",
            aliases=("from", "previous", "前回", "前回判定"),
            vague=("from",),
        ),
        Column("after", "grade", "Later grade", aliases=("to", "current", "今回", "今回判定"), vague=("to",)),
        Column(
            "interval",
            "quantity",
            "Time between the two inspections",
            "yr",
            aliases=("elapsed", "years", "点検間隔", "間隔", "経過年数"),
            positive=True,
            maximum=OLDEST,
        ),
        Column(
            "count", "count", "Structures with this record; 1 if blank", aliases=("件数",), required=False
        ),
    ),
)

HISTORY = Kind(
    "condition_history",
    "Dated grades of each structure",
    (
        _STRUCTURE,
        replace(_BUILT, required=False),
        Column("date", "date", "When it was inspected", aliases=("inspected", *_WHEN, "year"), across=True),
        replace(_AGE, stands_for="date"),
        _GRADE,
        _REBUILT,
        *PARTICULARS,
    ),
    at_most=(("built", "date"),),
    once=("structure", "date", "grade"),
)

INVENTORY = Kind(
    "condition_inventory",
    "One grade for each structure, with the year built",
    (
        replace(_STRUCTURE, required=False),
        _BUILT,
        Column("inspected", "date", "When it was inspected", aliases=(*_WHEN, "date")),
        replace(_AGE, stands_for="inspected"),
        _GRADE,
        _REBUILT,
        *PARTICULARS,
    ),
    at_most=(("built", "inspected"),),
    once=("structure",),
)

KINDS = (CHANGE, HISTORY, INVENTORY)
