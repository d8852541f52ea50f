"""Owners' formats, and the histories that they hold."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from kaburi.inference.errors import InputError
from kaburi.models import Multistate
from kaburi.models.multistate.records import NEW, own_run, records_of
from kaburi.studies import read
from kaburi.studies.files.schema import Study
from kaburi.studies.portfolio.splitting import split
from kaburi.studies.tables import find_kinds, to_csv
from kaburi.studies.tables.cells import limits
from kaburi.studies.tables.files.narrowing import rejoined

CASES = Path(__file__).parent / "cases"
HISTORY, INVENTORY = "condition_history", "condition_inventory"
NBI = list("9876543210")
HEADER = "STATE_CODE_001,STRUCTURE_NUMBER_008,YEAR_BUILT_027,DECK_COND_058,DATE_OF_INSPECT_090\n"


@pytest.fixture(scope="module")
def model():
    return Multistate(states=NBI[:6], rates=["0.1 /yr"] * 5)


def test_fhwa_dates_grades_and_reconstruction():
    table = read(CASES / "nbi_mmyy.txt", INVENTORY)
    assert table.frame["structure"].tolist() == ["0901", "0902"] and table.grades == tuple(NBI)
    assert table.values("inspected") == pytest.approx([2018 + 2.5 / 12, 2017 + 10.5 / 12], abs=0.01)
    assert table.values("rebuilt", 0).tolist() == [0, 2005.5]
    assert any("1 row (4)" in note and "'N'" in note for note in table.notes)
    assert find_kinds(CASES / "nbi_mmyy.txt")[0].grades == tuple(NBI)


def test_single_quotes_and_components():
    assert read(CASES / "nbi_quote.txt", INVENTORY).frame["grade"].tolist() == ["6", "7", "8"]
    table = read(CASES / "nbi_quote.txt", INVENTORY, component="superstructure", extra=["DECK_AREA"])
    assert table.frame["grade"].tolist() == ["7", "5", "8"] and table.values("DECK_AREA")[1] == 98.1
    assert len(read(CASES / "nbi_quote.txt", INVENTORY, where={"FACILITY_CARRIED_007": "US 900, SR 12"})) == 1
    for component, message in [("dek", "Did you mean 'deck'"), ("culvert", "no column for grade")]:
        with pytest.raises(InputError, match=message):
            read(CASES / "nbi_quote.txt", INVENTORY, component=component)


texts = st.lists(st.sampled_from(["A", "A'", ",B", " "]), max_size=4).map(
    lambda parts: f"'A{''.join(parts)}'"
)


@given(st.lists(texts | st.sampled_from(["", "7", "'A,'"]), min_size=1, max_size=5))
@example(["'A',B,'"])
def test_quoted_cells_are_rejoined(cells):
    found = rejoined(tuple(",".join(cells).split(",")))
    assert [cell.replace(", ", ",") for cell in found] == cells


@pytest.mark.parametrize(
    ("row", "message"), [("1,A,1960,7,2018", "month and year"), ("1,A,1960,7,318,", "more cells")]
)
def test_a_damaged_record_is_refused(saved, row, message):
    with pytest.raises(InputError, match=message):
        read(saved(f"{HEADER}{row}\n"), INVENTORY)


def test_infobridge_xroad_and_snbi(saved):
    assert to_csv(read(CASES / "infobridge.csv", INVENTORY)).splitlines()[1:] == [
        "000000009900010,1966.5,2018-06-02,6,",
        "000000009900030,1971.5,2017-11-02,7,2003.5",
    ]
    rows = to_csv(read(CASES / "xroad_headers.csv", INVENTORY)).splitlines()[1:]
    assert rows == ["甲橋,1972.75,2021.75,2,12.5", "丙橋,1988.75,2020.75,3,30.1"]
    path = saved("B.ID.01,BW01,B.IE.02 Inspection Begin Date,B.C.01,B.C.02\nX1,1970,20230405,7,5\n")
    assert to_csv(read(path, INVENTORY, component="superstructure")).endswith("X1,1970.5,2023-04-05,5\n")


def test_a_scale_that_runs_the_other_way_is_refused():
    path = CASES / "nbi_quote.txt"
    for grades in (["I", "II", "III", "IV"], NBI[::-1], ["good", "poor"]):
        with pytest.raises(InputError, match=r"from 9 \(best\) to 0"):
            read(path, INVENTORY, grades=grades)
    assert "'6' are left out" in read(path, INVENTORY, grades=NBI[:3]).warnings[0]
    table = read(path, INVENTORY, grades=["good", "fair", "poor"], cuts=[7, 5])
    assert table.frame["grade"].tolist() == ["fair", "good", "good"]


def test_several_years_count_each_inspection_once(saved, model):
    first = HEADER + "1,A,1960,7,316\n1,B,1970,8,517\n"
    second = "STRUCTURE_NUMBER_008,STATE_CODE_001,YEAR_BUILT_027,DATE_OF_INSPECT_090,DECK_COND_058\n"
    second += "A,1,1960,318,6\nB,1,1970,517,8\n"
    files = [saved(first, name="17.txt"), saved(second, name="18.txt")]
    for source in (files, files[::-1], saved(first + second)):
        assert sorted(read(source, HISTORY).frame["grade"]) == ["6", "7", "8"]
        assert sorted(read(source, INVENTORY).frame["grade"]) == ["6", "8"]
    study = Study(model="", data=[{"kind": HISTORY, "file": ["17.txt", "18.txt"]}])
    jobs = split(study, files[0], "structure", model)[0]
    assert {job.name: len(job.parts) for job in jobs} == {"A": 2, "B": 2}
    with pytest.raises(InputError, match="takes one file"):
        read(files, "cover")


def test_one_number_in_two_states_is_two_structures(saved):
    files = [saved(f"{HEADER}{state},A,1960,7,316\n", name=f"{state}.txt") for state in ("01", "31")]
    assert read(files, INVENTORY).frame["structure"].tolist() == ["1-A", "31-A"]
    footnoted = saved(f"{HEADER}1,A,1960,7,316\nSource: FHWA\n")
    assert read(footnoted, INVENTORY).frame["structure"].tolist() == ["A"]


def test_routes_under_a_bridge_are_left_out(saved):
    table = read(saved(f"RECORD_TYPE_005A,{HEADER}1,1,A,1960,7,316\n2,1,B,1960,7,316\n"), INVENTORY)
    assert len(table) == 1 and "1 row (3)" in table.notes[0]


def test_only_the_columns_in_use_count_towards_the_limit(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 10)
    path = saved(f"{HEADER.strip()},a,b,c,d,e,f\n1,A,1960,7,316,1,2,3,4,5,6\n")
    assert read(path, INVENTORY).unused == tuple("abcdef")


def test_a_history_by_age():
    model = Multistate(states=["1", "2", "3"], rates=["0.1 /yr"] * 2)
    table = read(CASES / "history_by_age.csv", HISTORY, model=model)
    assert table.values("age").tolist() == [0, 2.1, 4, 0, 3.2]
    steps = [[(s.interval, s.grade) for s in run.steps] for run in records_of(model, table).runs]
    assert steps == [[(2.1, 0), (1.9, 1)], [(3.2, 2)]]


def test_an_identifier_comes_before_a_name_unless_it_numbers_the_rows(saved):
    table = read(CASES / "name_over_id.csv", HISTORY)
    assert set(table.frame["structure"]) == {"9-101", "9-102"} and table.unused == ("STRUCTURE",)
    table = read(saved("id,structure,date,grade\n1,A,2010,1\n2,A,2015,2\n"), HISTORY)
    assert set(table.frame["structure"]) == {"A"}


@pytest.mark.parametrize("built", [None, "1950", ""])
def test_a_replaced_bridge_is_the_latest_structure(saved, model, built):
    rows = "".join(f"B1,{built},2006,{row}\n" for row in ("2016,8", "2008,9", "2004,4", "2000,5"))
    path = CASES / "rebuilt.csv" if built is None else saved("structure,built,rebuilt,date,grade\n" + rows)
    table = read(path, HISTORY, model=model)
    run = own_run(model.replace(deck="B1", present_grade="latest"), {HISTORY: table})
    assert (run.first, [(step.interval, NBI[step.grade]) for step in run.steps]) == (
        NEW,
        [(2, "9"), (8, "8")],
    )
    assert [NBI[step.grade] for step in records_of(model, table).runs[0].steps][-1] == "4"


def test_an_inventory_counts_from_the_reconstruction(model):
    runs = records_of(model, read(CASES / "nbi_mmyy.txt", INVENTORY, model=model)).runs
    assert [run.steps[0].interval for run in runs] == pytest.approx([56.7, 12.37], abs=0.02)


@given(st.lists(st.integers(1, 100), min_size=1), st.booleans())
def test_an_index_is_cut_into_grades(indices, higher_is_better):
    cuts = [90, 80, 70, 60] if higher_is_better else [60, 70, 80, 90]
    frame = pd.DataFrame({"structure": "A", "date": 2000, "grade": [0, *indices]})
    table = read(frame, HISTORY, cuts=cuts, missing={"grade": 0})
    assert table.frame["grade"].astype(int).tolist() == (np.digitize(indices, cuts) + 1).tolist()


def test_fhwa_nebraska(real_data):
    (match,) = find_kinds(real_data / "fhwa_nebraska_2018.txt")
    assert (match.kind.name, match.owner_format, len(match.table)) == (INVENTORY, "FHWA", 398)
    assert any("102 rows" in note and "'N'" in note for note in match.table.notes)
    assert len(match.table.notes[-1]) < 120 < len(match.table.unused) and not match.table.warnings


def test_nebraska_and_ontario_histories(real_data):
    raw = pd.read_csv(path := real_data / "nebraska_deck_histories.csv", dtype={"deck": str})
    table = read(path, HISTORY, columns={"grade": "deck"}, grades=NBI)
    assert len(table) == (raw["deck"].isin(NBI) & (raw["year_built"] <= raw["year"])).sum()
    assert table.frame["built"].isna().sum() == 3  # the fourth -1 is graded N
    raw = pd.read_csv(path := real_data / "ontario_bci_histories.csv")
    table = read(path, HISTORY, columns={"grade": "bci"}, cuts=[90, 80, 70, 60], missing={"grade": 0})
    indices = raw["bci"][(raw["bci"] > 0) & ~(raw["year_built"] > raw["year"])]
    assert table.frame["grade"].astype(int).tolist() == (np.digitize(indices, [90, 80, 70, 60]) + 1).tolist()
