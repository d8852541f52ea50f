"""Choosing and splitting rows, and writing a table so that it reads back."""

import pickle
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from tables.sample_kinds import COVER, HISTORY, PROFILE

from kaburi.inference.errors import InputError
from kaburi.studies.tables import load_sheet, read_table, safe_cell, to_csv

STOCK = "bridge;cracked;cover (mm);height\nA;0;1,234;2,5\nB;0,0;-4;\nA;1;40,5;3\n;0;50;3\n"


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


def test_where_keeps_and_counts(saved):
    table = read_table(saved(STOCK), COVER, where={"Bridge": ["A", "B"], "cracked": 0}, skip_invalid=True)
    assert table.frame["cover"].to_dict() == {2: 1.234}
    assert [note[:15] for note in table.notes[:-1]] == [
        "Left out 1 of 4",
        "Left out 1 of 3",
        "Left out row 3,",
    ]
    assert table.notes[-1] == "Columns not used: 'height'."
    with pytest.raises(InputError, match=r"never 'C'.*values are 'A', 'B'"):
        read_table(saved(STOCK), COVER, where={"bridge": "C"})


def test_extra_columns_are_floats_or_text(saved):
    table = read_table(saved(STOCK), COVER, where={"bridge": "A"}, extra=["height", "bridge"])
    assert table.frame.to_dict("list") == {"cover": [1.234, 40.5], "height": [2.5, 3], "bridge": ["A", "A"]}


def test_a_part_keeps_the_files_decisions_and_fails_alone(saved):
    parts = pickle.loads(pickle.dumps(load_sheet(saved(STOCK), COVER).split("bridge")))
    assert list(parts) == ["A", "B", ""]
    assert read_table(parts["A"], COVER, where={"cracked": 0}).frame["cover"].to_dict() == {2: 1.234}
    with pytest.raises(InputError, match=r"data\.csv, row 3"):
        read_table(parts["B"], COVER)


def test_fingerprint_follows_content_not_position(saved):
    def fingerprints(text):
        return {
            key: part.fingerprint() for key, part in load_sheet(saved(text), COVER).split("bridge").items()
        }

    before, after = fingerprints(STOCK), fingerprints("Title\n" + STOCK.replace("-4", "44"))
    assert before["A"] == after["A"]
    assert before["B"] != after["B"]


@pytest.mark.parametrize("start", "=+-@\t\r")
def test_safe_cell(start):
    assert safe_cell(f"{start}1") == f"'{start}1"
    assert safe_cell(f"A{start}1") == f"A{start}1"


amounts = st.integers(1, 10**7).map(lambda n: n / 1000)
names = st.text("aZ橋1 ,;\"'=-@#\n\r", min_size=1, max_size=6).filter(str.strip)
depths = amounts | st.tuples(amounts, amounts).map(lambda pair: f"{pair[0]}-{sum(pair):.3f}")
chlorides = amounts | st.just("N.D.") | amounts.map("<{}".format) | amounts.map(">{}".format)


@settings(max_examples=100)
@given(st.lists(st.tuples(names, amounts, depths, chlorides), min_size=1, max_size=5))
@example([("=1+1", 1, "0-10", 1), ("# 2 north", 1, 1, 1), ("a\rb", 1, 1, 1)])
def test_profiles_read_back(scratch, rows):
    frame = pd.DataFrame(rows, columns=["core", "age (day)", "depth (in)", "chloride (pcy)"])
    table = read_table(frame, PROFILE)
    assert len(table) == len(rows)
    scratch.write_bytes(to_csv(table).encode())
    again = read_table(scratch, PROFILE).frame.reset_index(drop=True)
    pd.testing.assert_frame_equal(again, table.frame.reset_index(drop=True), rtol=1e-8, atol=1e-4)


@given(
    st.lists(
        st.dates(pd.Timestamp("1800").date(), pd.Timestamp("2199").date()) | st.integers(1800, 2199),
        min_size=1,
    )
)
def test_dates_read_back(scratch, dates):
    table = read_table(pd.DataFrame({"structure": "A", "date": dates, "grade": 1}), HISTORY)
    scratch.write_text(to_csv(table))
    assert read_table(scratch, HISTORY).values("date").tolist() == table.values("date").tolist()


@settings(max_examples=200)
@given(st.text('0123456789.,-+<>eE/ %mHRd年度"()^*#', max_size=9))
def test_any_cell_is_read_or_refused_but_never_lost(cell):
    frame = pd.DataFrame({"cover (mm)": ["40", cell], "structure": "A", "date": ["2020", cell], "grade": 1})
    for kind in (COVER, HISTORY):
        with suppress(InputError):
            table = read_table(frame, kind)
            assert len(table) == 2 or "1 row (2)" in table.notes[0]
            assert not table.frame.isna().any().any()


def test_reader_does_not_import_pymc():
    code = "import sys, kaburi.studies.tables; sys.exit('pymc' in sys.modules or 'pytensor' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
