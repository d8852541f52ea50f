"""Grades as owners hold them: left open, with covariates that change, and in their own layouts."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from graded_stock import passage, simulated_stock
from scipy import special

from kaburi import studies
from kaburi.inference import InputError
from kaburi.inference.graph.densities import log_density
from kaburi.models import Multistate
from kaburi.models.multistate.laws.choice import fit_of
from kaburi.models.multistate.laws.fitting import log_likelihood
from kaburi.models.multistate.laws.visits import visits_of

CASES = Path(__file__).parent / "cases" / "registers"
MLIT, NBI = ["I", "II", "III", "IV"], list(range(9, -1, -1))
ALLOWED = {"I or II": [0, 1], "II or III": [1, 2], "II or worse": [1, 2, 3], "III以上": [2, 3]}
ALLOWED |= {name: [i] for i, name in enumerate(MLIT)}


def grade_read(cell, states):
    frame = pd.DataFrame({"structure": ["A"], "date": [2020], "grade": [cell]})
    return studies.read(frame, "condition_history", grades=states).frame["grade"].item()


@pytest.mark.parametrize(
    ("states", "cells", "name"),
    [
        (
            MLIT,
            ["II or worse", "Ⅱ以上", "2 or more", "≧Ⅱ", "II (or worse)", "II-IV", "II, III or IV"],
            "II to IV",
        ),
        (MLIT, ["II or III", "Ⅱ～Ⅲ", "III/II", "ⅡまたはⅢ", "2 to 3"], "II or III"),
        (MLIT, ["II or better", "Ⅱ以下", "<=2"], "I or II"),
        (MLIT, ["IV or worse", "Ⅳ 緊急措置段階"], "IV"),
        (NBI, ["4 or worse", "4 or less", "≤4"], "4 to 0"),
        (NBI, ["7 or better", "7以上"], "9 to 7"),
        (["Good", "Fair", "Poor"], ["fair or worse", "Fair/Poor"], "Fair or Poor"),
    ],
)
def test_an_open_grade_is_read_as_all_that_it_allows(states, cells, name):
    assert {grade_read(cell, states) for cell in [*cells, name]} == {name}


@pytest.mark.parametrize(
    ("cell", "states"),
    [("I or III", MLIT), ("worse than II", MLIT), ("Ⅲ未満", MLIT), ("B or higher", list("ABC"))],
)
def test_an_unclear_grade_is_refused_with_its_row(cell, states):
    with pytest.raises(InputError, match="row 1"):
        grade_read(cell, states)


def graph_log_likelihood(model, table, **values):
    built = model.build(table)
    terms = [term.name for term in (*built.observed_RVs, *built.potentials)]
    return sum(log_density(built, values, terms).values())


def by_every_path(histories, rates, chance):
    step, total = passage(np.diag(rates, 1), 5), 0.0
    near = np.eye(4, k=1) + np.eye(4, k=-1)
    reading = (1 - chance) * np.eye(4) + chance * near / near.sum(axis=1, keepdims=True)
    for grades in histories:
        given = [reading[:, ALLOWED[grade]].sum(axis=1) for grade in grades]
        paths = np.array(list(product(range(4), repeat=len(grades))))
        chances = step[paths[:, :-1], paths[:, 1:]].prod(axis=1)
        total += np.log(
            chances @ np.prod([x[paths[:, i]] for i, x in enumerate(given)], axis=0) / given[0].sum()
        )
    return total


@pytest.mark.parametrize("chance", [0, 0.1])
def test_open_grades_have_the_likelihood_of_all_the_paths_that_they_allow(chance):
    histories = [
        ["I", "II or worse", "III", "III以上"],
        ["I", "II", "II or III", "II or worse", "IV"],
        ["I or II", "II", "I or II", "III"],
        ["I", "I"],
        ["I", "III"],
    ]
    rows = [(n, 2000 + 5 * i, grade) for n, grades in enumerate(histories) for i, grade in enumerate(grades)]
    p = Multistate(states=MLIT, misjudgement=chance, periods=0)
    table = studies.read(
        pd.DataFrame(rows, columns=["structure", "date", "grade"]), "condition_history", model=p
    )
    rates = np.array([[0.1, 0.05, 0.04], [0.03, 0.2, 0.1]])
    exact = [by_every_path(histories, each, chance) for each in rates]
    in_graph = graph_log_likelihood(p, table, typical_rate=rates)
    assert np.diff(in_graph) == pytest.approx(np.diff(exact))
    survey = p.survey(table)
    fit = fit_of(p, survey)[0]
    walks = fit.chain.walks(visits_of(p, survey))
    in_kernel = [log_likelihood(fit.chain, walks, np.r_[np.log(x), fit.mode[3:]])[0] for x in rates]
    assert in_kernel == pytest.approx(exact)
    assert "known only as one of several" in survey["condition_history"].notes[-1]


def test_grades_left_open_only_where_they_fell_raise_no_false_alarm():
    frame = simulated_stock(300, 3, every=5)
    is_open = (frame["grade"] > 1) & (frame["date"] == 2020) & (frame.index % 2 == 0)
    frame["grade"] = frame["grade"].astype(str).mask(is_open, "2 or worse")
    p = Multistate(states=[1, 2, 3, 4], horizon=1)
    found = p.forecast(studies.read(frame, "condition_history", model=p), year=2020)
    assert min(each["p_value"] for each in found.summary["fit"].values()) > 0.05
    assert "2 to 4" in set(found.tables["ranking"]["last_grade"])


def test_a_covariate_holds_from_the_earlier_inspection():
    cases = [(0, 0, "I"), (0, 1, "II"), (0, 1, "I"), (1, 0, "II"), (1, 1, "II")]
    rows = [row for n, (a, b, grade) in enumerate(cases) for row in ((n, 2010, "I", a), (n, 2015, grade, b))]
    p = Multistate(states=MLIT[:2], rates=["0.05 1/yr"], covariates={"salted": 0}, periods=0)
    frame = pd.DataFrame(rows, columns=["structure", "year", "grade", "salted"])
    table, effects = studies.read(frame, "condition_history", model=p), np.array([0.2, 1.0])
    hazards = 0.25 * np.exp(effects[:, None] * [then for then, _, _ in cases])
    exact = np.where([grade == "I" for *_, grade in cases], -hazards, np.log(-special.expm1(-hazards))).sum(1)
    in_graph = graph_log_likelihood(p, table, covariate_effect=effects[:, None, None])
    assert np.diff(in_graph) == pytest.approx(np.diff(exact))
    survey = p.survey(table)
    chain = fit_of(p, survey)[0].chain
    walks = chain.walks(visits_of(p, survey))
    assert [log_likelihood(chain, walks, np.array([np.log(0.05), x]))[0] for x in effects] == pytest.approx(
        exact
    )
    assert "in 3 rows a covariate or the group changes" in survey["condition_history"].notes[-1]


def test_infobridges_default_export_is_dated_by_its_ages():
    p = Multistate(states=["Good", "Fair", "Poor"], horizon=1)
    table = studies.read(CASES / "infobridge_default.csv", "condition_inventory", model=p)
    assert table.frame["grade"].tolist() == ["Good", "Fair", "Poor", "Good", "Fair"]
    assert set(p.forecast(table, year=2030).tables["ranking"]["inspected"]) == {2023}


def test_a_header_may_say_that_its_dates_are_month_and_year():
    dates = studies.read(CASES / "mmyy.csv", "condition_inventory").values("inspected")
    assert [(int(x), int(x % 1 * 12) + 1) for x in dates] == [(2018, 5), (2019, 11), (2019, 3), (2018, 10)]


def test_an_inspection_early_in_the_year_built_starts_its_history():
    p = Multistate(states=NBI)
    table = studies.read(CASES / "same_year.txt", "condition_history", model=p)
    visits = visits_of(p, p.survey(table))
    assert len(table) == 4 and visits.query("name == 'A'")["interval"].tolist() == pytest.approx([0, 2])
    earlier = pd.DataFrame(
        {"structure": "A", "built": 2017, "date": ["2016-12-31", "2017-01-01"], "grade": 9}
    )
    assert studies.read(earlier, "condition_history").frame.index.tolist() == [2]


def test_sizes_are_read_where_they_are_numbers_and_stop_no_run_where_not():
    frame = pd.DataFrame({"structure": ["A"], "built": 1990, "inspected": 2020, "grade": 2})
    sized = frame.assign(**{"Deck area (sq. ft.)": 1000, "AADT (veh/day)": 350})
    found = studies.read(sized, "condition_inventory").frame
    assert found[["area", "importance"]].to_numpy()[0] == pytest.approx([92.90304, 350])
    worded = frame.assign(Area="north", importance="high")
    assert studies.read(worded, "condition_inventory").unused == ("Area", "importance")
    with pytest.raises(InputError, match="'high'"):
        studies.read(worded, "condition_inventory", columns={"importance": "importance"})
