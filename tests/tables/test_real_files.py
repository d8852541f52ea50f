"""Owners' files as they were published."""

import pandas as pd
import pytest
from tables.sample_kinds import CHANGE, INVENTORY, PROFILE

from kaburi.studies.tables import load_sheet, read_table

MLIT = ["I", "II", "III", "IV"]


def test_florida_profiles(real_data):
    path = real_data / "florida_chloride_profiles.csv"
    expected = pd.read_csv(path).groupby("bridge")["chloride_kg_m3"].sum().to_dict()
    parts = load_sheet(path, PROFILE).split("bridge")
    totals = {name: read_table(part, PROFILE).values("chloride").sum() for name, part in parts.items()}
    assert totals == pytest.approx(expected)


def test_miyagi_grade_changes(real_data):
    table = read_table(real_data / "miyagi_grade_changes.tsv", CHANGE, units={"interval": "yr"}, grades=MLIT)
    assert len(table) == 7628
    assert set(table.frame["after"]) == {"I", "II", "III"}
    assert "Kept 640 rows" in table.notes[0]


def test_yamaguchi_inventory(real_data):
    table = read_table(real_data / "yamaguchi_inventory_cp932.csv", INVENTORY, grades=MLIT)
    assert len(table) == 499
    assert set(table.frame["grade"]) == {"I", "II", "III"}
    for oddity in ("cp932", "1974 in 112", "earlier than built", "several lines"):
        assert oddity in " ".join(table.notes)


@pytest.mark.parametrize("grades", [MLIT, None])
def test_yashio_inventory(real_data, grades):
    table = read_table(real_data / "yashio_inventory.csv", INVENTORY, grades=grades)
    assert len(table) == 90
    assert any("92 rows" in note and "built" in note for note in table.notes)
    assert any("2 rows" in note and "'8'" in note and "outside the scale" in note for note in table.notes)
    assert not any("stand-in" in note for note in table.notes)
