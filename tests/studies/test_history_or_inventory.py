"""`find_kinds` and `assess` tell a history from an inventory in the same way."""

import pytest

from kaburi.studies.drafting import draft_study
from kaburi.studies.tables import find_kinds

HISTORY, INVENTORY = "condition_history", "condition_inventory"


@pytest.mark.parametrize(
    ("twice", "second_built", "expected"),
    [
        (0, 1970, [INVENTORY]),
        (1, 1970, [INVENTORY, HISTORY]),
        (10, 1970, [HISTORY, INVENTORY]),
        (10, 1980, [INVENTORY, HISTORY]),
        (60, 1970, [HISTORY]),
        (60, 1980, [HISTORY]),
        (1, None, [HISTORY]),  # an inventory needs the year built
    ],
)
def test_assess_takes_the_kind_that_is_found_first(tmp_path, twice, second_built, expected):
    rows = [("structure", "inspection year", "grade", "built")]
    rows += [(f"B{i}", 2015, 1, 1970) for i in range(100)]
    rows += [(f"B{i}", 2020, 2, second_built) for i in range(twice)]
    path = tmp_path / "stock.csv"
    path.write_text("\n".join(",".join(map(str, row if second_built else row[:3])) for row in rows))
    assert [match.kind.name for match in find_kinds(path)] == expected
    draft = draft_study([path], tmp_path, {"states": "1,2,3"})
    assert [entry["kind"] for entry in draft.data] == expected[:1]
