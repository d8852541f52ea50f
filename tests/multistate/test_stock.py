"""A stock's forecast and backtest, against closed forms and simulated stocks."""

import json

import numpy as np
import pandas as pd
import pytest
from graded_stock import passage, simulated_stock
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from kaburi import studies
from kaburi.inference import InputError
from kaburi.models import Multistate
from kaburi.models.multistate.laws.choice import fit_of

FOUR, RATES = [1, 2, 3, 4], np.array([0.1, 0.05, 0.04])
KNOWN = Multistate(states=FOUR, rates=[f"{rate} 1/yr" for rate in RATES])


def history(model, frame, **options):
    return studies.read(frame, "condition_history", model=model, **options)


def test_known_rates_give_the_closed_forms():
    frame = pd.DataFrame(
        {"structure": range(300), "date": [2016, 2020] * 150, "grade": np.repeat([1, 2, 3], 100)}
    )
    p = KNOWN.replace(repair_prices=[10, 70], currency="kEUR")
    found = studies.forecast(p, history(p, frame), year=2030)
    q = np.diag(RATES, 1)
    exact = np.array([passage(q, 2030 - x.date)[x.grade - 1] for x in frame.itertuples()])
    np.testing.assert_allclose(found.tables["forecast"].iloc[:, 1:], exact, atol=1e-8)
    stock, spread = found.tables["stock"].query("year == 2030"), np.sqrt((exact * (1 - exact)).sum(axis=0))
    np.testing.assert_allclose(stock["mean"], exact.sum(axis=0), atol=1)
    np.testing.assert_allclose(stock["upper"] - stock["lower"], 3.29 * spread, rtol=0.15)
    ranking = found.tables["ranking"]
    assert ranking["p_limit"].round(8).is_monotonic_decreasing and (ranking["last_grade"][:100] == "3").all()
    years = ranking.query("last_grade == '2' and inspected == 2020")[["limit_year", "limit_year_upper"]]
    np.testing.assert_allclose(
        years.mean().astype(float), 2020.5 + stats.expon.ppf([0.5, 0.95], scale=20), atol=1
    )
    # Each that leaves grade 2 from 2020 on goes back to grade 1.
    today = sum(passage(q, 2020 - x.date)[x.grade - 1] for x in frame.itertuples())[:2]
    cycle = np.array([[0, 0.1], [0.05, 0]])
    flow = np.mean([0.05 * (today @ passage(cycle, t))[1] for t in np.arange(0.05, 10, 0.1)])
    assert found.summary["steady_repairs"]["median"] == pytest.approx(flow, rel=0.03)
    assert found.summary["steady_budget"]["median"] == pytest.approx(70 * flow, rel=0.03)


def test_a_price_for_each_square_metre_is_not_taken_for_that_of_a_structure():
    model = Multistate(states=[1, 2, 3], repair_prices=[10, 50], currency="GBP/m²")
    grades = pd.DataFrame({"structure": ["A", "B"], "date": 2030, "grade": 2})
    budgets = [
        studies.forecast(model, studies.read(x, "condition_history", model=model), year=2035).summary
        for x in (grades, grades.assign(area=200))
    ]
    assert budgets[0]["steady_budget"] is None
    assert budgets[1]["steady_budget"]["upper"] == pytest.approx(
        200 * 50 * budgets[1]["steady_repairs"]["upper"]
    )


@pytest.mark.validate
def test_the_example_stock_takes_all_three_commands(tmp_path):
    study = studies.new("multistate-stock", tmp_path)
    works = studies.programme(study, years=10)
    assert 0 < works.tables["programme"].groupby("year")["cost"].sum().max() <= 30e6
    assert works.document.simulated and not any("Unused" in x for x in works.summary["warnings"])
    assert studies.forecast(study, year=2040).summary["steady_budget"]["median"] > 1e6
    assert studies.backtest(study, until=2015).summary["beats_rival"]


def test_simulated_counts_agree_with_exact_chances_under_every_part():
    p = Multistate(states=FOUR, stays="phases+age+structures+jumps+years", horizon=12)
    found = p.forecast(history(p, simulated_stock(150, 5, shape=2)), year=2032).tables
    counts = found["stock"].query("year == 2032")["mean"]
    np.testing.assert_allclose(counts, found["forecast"].iloc[:, 1:].sum(), atol=0.7)


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_row_order_changes_nothing_and_a_later_year_is_no_better(seed):
    p, frame = Multistate(states=FOUR, stays="phases", horizon=1), simulated_stock(40, 4, seed=seed)
    first, shuffled, later = (
        p.forecast(history(p, rows), year=year).tables["forecast"].set_index("structure").sort_index()
        for rows, year in ((frame, 2025), (frame.sample(frac=1, random_state=seed), 2025), (frame, 2030))
    )
    np.testing.assert_allclose(first, shuffled, atol=2e-3)
    assert (later.cumsum(axis=1) <= first.cumsum(axis=1) + 1e-9).all(axis=None)


def test_the_commands_write_their_files_and_keep_text_as_text(kaburi, tmp_path):
    rows = [("=1+1", 1990, 2010, 2), ("=1+1", 1990, 2015, 3), ("=1+1", 2017, 2020, 1), ("<b>", 2000, 2010, 1)]
    frame = pd.DataFrame([*rows, ("<b>", 2000, 2020, 2)], columns=["structure", "built", "date", "grade"])
    frame.to_csv(tmp_path / "grades.csv", index=False)
    study = tmp_path / "study.toml"
    study.write_text(
        'model = "multistate"\n[parameters]\nstates = [1, 2, 3]\nbudget = 5\n'
        '[[data]]\nkind = "condition_history"\nfile = "grades.csv"\n'
    )
    status, _, messages = kaburi("forecast", study, "--year", 2020, "--out", tmp_path / "f")
    assert status == 0 and "Unused here" in messages and "budget" in messages
    assert (tmp_path / "f" / "forecast.csv").read_text() == "structure,1,2,3\n'=1+1,1,0,0\n<b>,0,1,0\n"
    assert "<td><b>" not in (tmp_path / "f" / "report.html").read_text("utf-8")
    assert kaburi("backtest", study, "--until", 2010, "--out", tmp_path / "b")[0] == 0
    summary = json.loads((tmp_path / "b" / "summary.json").read_text("utf-8"))
    assert summary["scores"]["condition_history"]["readings"] == 2 and summary["left_out"] == 1
    for arguments, cure in (
        (("forecast", study, "--year", 2012), "from 2020 on"),
        (("backtest", study, "--until", 1999), "Raise it"),
        (("backtest", study, "--until", 2020), "Lower it"),
    ):
        status, _, messages = kaburi(*arguments, "--out", tmp_path / "x")
        assert status == 2 and cure in messages


def test_a_backtest_scores_by_the_closed_form_and_sees_no_later_grade():
    frame = simulated_stock(200, 6)
    found = studies.backtest(KNOWN, history(KNOWN, frame), until=2014)
    later = frame.query("date > 2014").merge(frame.query("date == 2014"), on="structure", suffixes=("", "_0"))
    chances = np.array([passage(np.diag(RATES, 1), x.date - 2014)[x.grade_0 - 1] for x in later.itertuples()])
    errors = chances.cumsum(axis=1) - (later[["grade"]].to_numpy() <= FOUR)
    scores = found.summary["scores"]["condition_history"]["forecasters"]
    assert scores["model"]["score"] == pytest.approx((errors**2).sum(axis=1).mean())
    assert scores["no change"]["score"] == pytest.approx((later["grade"] - later["grade_0"]).mean())

    p, spoilt = (
        Multistate(states=FOUR, stays="auto"),
        frame.assign(grade=frame["grade"].mask(frame["date"] > 2016, 4)),
    )
    as_it_was, otherwise = (p.backtest(history(p, x), until=2016).tables["backtest"] for x in (frame, spoilt))
    pd.testing.assert_frame_equal(as_it_was.filter(like="p_"), otherwise.filter(like="p_"))


def test_backtests_by_age():
    p, frame = Multistate(states=FOUR), simulated_stock(300, 3)
    ages = frame.assign(**{"age (yr)": frame["date"] - frame["built"]}).drop(columns=["built", "date"])
    dated, by_age = (p.backtest(history(p, x), until=15).summary["scores"] for x in (frame, ages))
    assert by_age == dated
    inventory = studies.read(frame.query("date == 2020"), "condition_inventory", model=p)
    scores = p.backtest(inventory, until=20).summary["scores"]["condition_inventory"]["forecasters"]
    assert scores["model"]["score"] < scores["the grades of those fitted"]["score"]
    with pytest.raises(InputError, match="needs each structure’s dated grades"):
        p.forecast(history(p, ages), year=2030)
    with pytest.raises(InputError, match="row 1: it has no date"):
        p.backtest(history(p, ages), until=2010)


def test_the_national_inventory_is_never_green(real_data):
    p = Multistate(states=list(range(9, -1, -1)), stays="auto", horizon=10)
    table = studies.read(real_data / "fhwa_nebraska_2018.txt", "condition_inventory", model=p)
    found = p.forecast(table, year=2028).summary
    assert found["structures"] == 398 and found["decision"]["status"] == "undecided"
    assert "can’t tell deterioration from past repairs" in found["decision"]["reasons"][0]


@pytest.mark.validate
def test_the_interval_for_the_stock_holds_nine_times_in_ten():
    p, held = Multistate(states=FOUR, stays="auto", horizon=1), []
    for seed in range(40):
        frame = simulated_stock(400, 9, shape=(1, 1.5, 0.7)[seed % 3], scatter=0.5 * (seed % 2), seed=seed)
        found = p.forecast(history(p, frame.query("date <= 2014")), year=2020).summary["at_limit"]
        held.append(found["lower"] <= len(frame.query("date == 2020 and grade >= 3")) <= found["upper"])
    print(np.mean(held))
    assert np.mean(held) > 0.9 - 2 * np.sqrt(0.09 / 40)


@pytest.mark.parametrize(("stays", "is_doubted"), [((14, 22, 30), False), ((90, 300, 30), True)])
def test_an_inventory_that_fits_is_doubted_only_if_it_promises_centuries(stays, is_doubted):
    p, frame = Multistate(states=FOUR, horizon=1), simulated_stock(400, 1, stays=stays)
    found = p.forecast(studies.read(frame, "condition_inventory", model=p), year=2021)
    assert found.summary["fit"]["condition_inventory"]["p_value"] > 0.01
    assert (found.summary["decision"]["status"] == "undecided") == is_doubted
    assert "can’t tell deterioration from past repairs" in found.document.warnings[0]


def test_a_shift_of_the_coming_years_widens_the_pace_and_keeps_its_mean():
    paces = []
    for shift in (0, 0.7):
        p = Multistate(states=FOUR, stays="years", year_shift=shift)
        fit = fit_of(p, p.survey(history(p, simulated_stock(100, 4))))[0]
        paces.append(fit.draws(4096, 1, range(2020, 2030))[1][..., 0])
    shifts = paces[1] - paces[0]
    assert not shifts[:, 0].any()
    np.testing.assert_allclose(np.exp(shifts[:, 1:]).mean(axis=0), 1, atol=0.01)
    np.testing.assert_allclose(np.cov(shifts[:, 1:].T)[0], 0.49 * 0.9 ** np.arange(9), atol=0.01)
