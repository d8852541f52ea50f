"""What inspections and tests of a post-tensioned girder record."""

from kaburi.models.common.data.kinds import STRENGTH_TEST, SURVIVED_LOAD
from kaburi.models.common.data.table import Column, Kind

LEVELS = ("sound", "I", "II", "III", "IV")  # table 2, after the sound cables of table 4
WIRES = 12  # in the paper’s cable, and the most that the cascade follows one by one

CABLE = Column(
    "cable",
    "label",
    "Name of the cable",
    aliases=("cable no", "tendon", "ケーブルNo", "ケーブル", "主ケーブル"),
)

CABLE_INSPECTION = Kind(
    "cable_inspection",
    "Deterioration levels of cables as seen in drilled inspection holes, one row for each hole",
    (
        CABLE,
        Column(
            "level",
            "grade",
            "Deterioration level of the cable, by the paper’s table 2: sound, I, II, III or IV",
            aliases=("cable level", "grade", "劣化レベル", "主ケーブル劣化レベル"),
            required=False,
        ),
        Column(
            "pit_depth",
            "quantity",
            "Mean depth of the pits on the outside of the cable; sets the level if that is blank",
            "mm",
            aliases=("pit depth", "平均局部腐食深さ"),
            required=False,
            minimum=0,
            maximum=7,
        ),
        Column(
            "grout",
            "label",
            "State of the grout at the hole: full or void",
            aliases=("grout state", "グラウト", "グラウト充填"),
            required=False,
        ),
    ),
)

FRACTURE_TEST = Kind(
    "fracture_test",
    "Sustained-load tests of corroded wires: how many broke at each stress",
    (
        Column(
            "stress",
            "quantity",
            "Sustained stress in the test",
            "MPa",
            aliases=("応力", "負荷応力"),
            positive=True,
        ),
        Column("tested", "count", "Wires tested", aliases=("specimens", "試験数", "供試体数"), positive=True),
        Column("broken", "count", "Wires that broke", aliases=("failed", "fractured", "破断数")),
        Column(
            "basis",
            "label",
            "Stress reported: mean (the default), on the remaining section, or peak, at the pit (eq. 1)",
            required=False,
        ),
    ),
    at_most=(("broken", "tested"),),
)

BROKEN_WIRES = Kind(
    "broken_wires",
    "Broken wires found in this girder near the section, one row for each cable",
    (
        CABLE,
        Column("broken", "count", "Wires or strands found broken", aliases=("破断数", "破断本数")),
        Column(
            "seen",
            "count",
            "Wires that could be examined; by default all",
            aliases=("visible", "examined", "調査本数"),
            required=False,
            positive=True,
        ),
    ),
    at_most=(("broken", "seen"),),
)

KINDS = (CABLE_INSPECTION, FRACTURE_TEST, BROKEN_WIRES, STRENGTH_TEST, SURVIVED_LOAD)
