"""A programme of works, against enumeration, closed forms and what an owner may ask of it."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from graded_stock import passage, simulated_stock
from scipy import stats

from kaburi import studies
from kaburi.inference import InputError
from kaburi.models import Multistate
from kaburi.models.multistate.programme.selection import Schedules, select

CASE = Path(__file__).parent / "cases" / "programme" / "study.toml"
RATES, PRICES = np.array([0.8, 0.1, 0.05]), {2: 10, 3: 40, 4: 40}
KNOWN = Multistate(
    states=[1, 2, 3, 4],
    rates=[f"{rate} 1/yr" for rate in RATES],
    repair_prices=[10, 40],
    yearly_budget=1000,
    horizon=15,
)
STEP = passage(np.diag(RATES, 1), 1)


def register(grades, areas=10.0, traffic=1.0):
    columns = {"date": 2040, "grade": grades, "area (m2)": areas, "AADT": traffic}
    return pd.DataFrame({"structure": [f"B{n}" for n in range(len(grades))], **columns})


def planned(frame, years=3, model=KNOWN, start=None, **values):
    p = model.replace(**values)
    return studies.programme(p, studies.read(frame, "condition_history", model=p), years=years, start=start)


def loss_and_costs(grade, area, work_years, years, weight, price):
    """Discounted years at the limit, with the repair for the median grade in each of the ``work_years``.
    Afterwards it is repaired whenever that spares more than the ``price`` of the money."""
    later, at_limit = np.zeros(4), weight * np.array([0, 0, 1, 1])
    for _ in range(KNOWN.horizon):
        kept = STEP @ (at_limit + later) / 1.03
        later = np.minimum(kept, kept[0] + price * area * np.array([np.inf, *PRICES.values()]))
    chances, loss, costs = STEP[grade - 1].copy(), 0.0, np.zeros(years)
    for year in range(years):
        if year in work_years:
            median = 1 + int(np.searchsorted(chances.cumsum(), 0.5))
            costs[year], reach = area * PRICES.get(median, np.inf), 2 if median == 2 else 4
            chances = np.r_[chances[:reach].sum(), np.zeros(reach - 1), chances[reach:]]
        chances = chances @ STEP
        loss += chances @ at_limit / 1.03 ** (year + 1)
    return loss + chances @ later / 1.03**years, costs


@pytest.mark.parametrize("seed", range(3))
def test_a_small_programme_is_the_best_of_all_that_can_be_listed(seed):
    rng = np.random.default_rng(seed)
    grades, areas, traffic = rng.integers(1, 5, 4), rng.integers(5, 15, 4), rng.integers(1, 9, 4)
    budgets = rng.permutation([150, 350, 600])
    report = planned(register(grades, areas, traffic), yearly_budget=budgets.tolist())
    weights, choices = traffic / traffic.mean(), [(), (0,), (1,), (2,), (0, 1), (0, 2), (1, 2)]
    price, structures = report.summary["solver"]["price"], zip(grades, areas, weights, strict=True)
    each = [{c: loss_and_costs(g, a, c, 3, w, price) for c in choices} for g, a, w in structures]

    def loss(choice):
        losses, costs = zip(*(own[c] for own, c in zip(each, choice, strict=True)), strict=True)
        return sum(losses) if (sum(costs) <= budgets).all() else np.inf

    works, best = report.tables["programme"], min(map(loss, product(choices, repeat=4)))
    chosen = [tuple(works["year"][works["structure"] == f"B{n}"] - 2041) for n in range(4)]
    solver, idle = report.summary["solver"], loss([()] * 4)
    assert idle - loss(chosen) == pytest.approx(solver["gain"]) and solver["gain"] > 0
    assert solver["gain"] == pytest.approx(idle - best) and solver["bound"] >= idle - best - 1e-6
    assert report.summary["planned_cost"] == pytest.approx(
        sum(x[c][1] for x, c in zip(each, chosen, strict=True))
    )


@pytest.mark.parametrize("is_tied", [False, True])
def test_a_large_selection_keeps_every_budget_and_comes_close_to_its_bound(is_tied):
    rng, years = np.random.default_rng(1), np.repeat(np.arange(4)[:, None], 2, axis=1)
    sizes = np.ones((900, 1)) if is_tied else rng.lognormal(size=(900, 1))
    gains = (np.ones((900, 1)) if is_tied else rng.lognormal(size=(900, 1))) * 0.97 ** np.arange(4)
    budgets = np.array([100.5, 0, 150.5, 120.5])
    found = select(Schedules(years, sizes[..., None] * np.ones((4, 1)) * [1, 0], gains), budgets)
    assert ((found.chosen * sizes).sum(axis=0) <= budgets).all() and found.chosen.sum(axis=1).max() == 1
    assert found.gap < 0.01 and found.gain == pytest.approx(gains[found.chosen].sum())
    if is_tied:
        assert found.chosen.sum(axis=0).tolist() == [100, 0, 150, 120]


def test_the_simulated_futures_have_the_closed_forms():
    grades = np.repeat([1, 2, 3, 4], 25)
    report = planned(register(grades), years=5, yearly_budget=1e6)
    outlook = report.tables["outlook"].set_index(["rule", "year"])
    chances = passage(np.diag(RATES, 1), 6)[grades - 1, 2:].sum(axis=1)
    alone, spread = outlook.loc["no work", 2046], np.sqrt(chances @ (1 - chances))
    assert alone["at_limit"] == pytest.approx(chances.sum(), abs=4 * spread / 16)
    assert alone["at_limit_upper"] - alone["at_limit_lower"] == pytest.approx(3.29 * spread, rel=0.2)
    assert alone["backlog"] == pytest.approx(400 * alone["at_limit"])
    # With money for everything, each structure is new a year before.
    renewed = 100 * STEP[0, 2:].sum()
    for rule in ("programme", "worst first"):
        assert outlook.loc[(rule, 2046), "at_limit"] == pytest.approx(renewed, abs=4 * np.sqrt(renewed) / 16)
    assert report.summary["shortfall_to_meet"] == 0


def test_the_least_budget_that_holds_the_stock_pays_for_those_that_fall():
    rate = 0.05
    p = Multistate(states=[1, 2], rates=[f"{rate} 1/yr"], repair_prices=[10], yearly_budget=300, horizon=5)
    found = planned(register(np.repeat([1, 2], 200)), years=8, model=p).summary
    kept = np.exp(-rate)
    falls = 200 * (1 - kept)  # a year
    assert found["budget_to_hold"] == pytest.approx(100 * np.ceil(falls), abs=25)
    assert found["shortfall_to_hold"] == pytest.approx(found["budget_to_hold"] - 300)
    sound = 400 * stats.norm.cdf(1.3)
    repairs = (sound - 200 * kept**9) / (kept ** np.arange(1, 9)).sum()
    assert found["budget_to_meet"] == pytest.approx(100 * np.ceil(repairs), rel=0.04)
    assert found["decision"]["status"] == "misses" and "a year short" in found["decision"]["reasons"][-1]


def slow_stock(budget):
    rng = np.random.default_rng(budget)
    frame = register(rng.choice(4, 100, p=[0.3, 0.6, 0.07, 0.03]) + 1, *rng.lognormal(2.3, 0.7, (2, 100)))
    rates = ["0.06 1/yr", "0.01 1/yr", "0.02 1/yr"]
    return planned(frame, years=5, yearly_budget=budget, rates=rates, horizon=100)


@pytest.mark.parametrize("budget", [300, 1500])
def test_it_does_no_worse_than_worst_first_where_money_is_short(budget):
    saving = slow_stock(budget).summary["saving_on_worst_first"][1]
    assert saving["share"] > -2 * saving["error"]


def test_with_ample_money_it_spares_nearly_all_that_worst_first_does():
    """The list is chosen as if no year were revised, which makes prevention a little too urgent."""
    loss = slow_stock(6000).tables["outlook"].groupby("rule")["weighted_share"].sum()
    assert loss["no work"] - loss["programme"] > 0.99 * (loss["no work"] - loss["worst first"])


def test_works_can_be_fixed_and_forbidden():
    frame = register([3, 3, 3, 1], traffic=[900, 50, 10, 1])
    wishes = {
        "fixed_works": [{"structure": "B3", "year": 2042, "action": 3}],
        "forbidden_works": [{"structure": "B0", "year": 2041}, {"structure": "B2"}],
    }
    works = planned(frame, yearly_budget=400, **wishes).tables["programme"]
    found = works[["structure", "year", "cost", "fixed"]].to_numpy().tolist()
    assert found == [["B1", 2041, 400, False], ["B3", 2042, 400, True], ["B0", 2043, 400, False]]


@pytest.mark.parametrize(
    ("values", "areas", "message"),
    [
        ({"repair_prices": []}, 10, "needs prices"),
        ({"yearly_budget": []}, 10, "needs a budget"),
        ({"yearly_budget": 99}, 10, "99 pays for no work, as the cheapest, on B0, costs 100"),
        ({"yearly_budget": [500, 500]}, 10, "one for each year from 2041 to 2043"),
        ({}, [10, None], r"no area is given for 1 structure: B1 \(row 2\)"),
        ({"currency": "GBP/m²"}, None, "no column gives the areas"),
        ({"fixed_works": [{"structure": "B11", "year": 2041}]}, 10, "no structure is called 'B11'"),
        ({"fixed_works": [{"structure": "B1"}]}, 10, "needs a structure and a year"),
        ({"fixed_works": [{"structure": "B1", "year": 2041}]}, 30, "200 over that year’s budget"),
        ({"forbidden_works": [{"year": 2050}]}, 10, "2050 is not in the programme"),
        ({"forbidden_works": [{"bridge": "B1"}]}, 10, "unknown key 'bridge'"),
    ],
)
def test_what_is_missing_or_impossible_is_named(values, areas, message):
    with pytest.raises(InputError, match=message):
        planned(register([2, 3], areas), **values)


def test_the_case_gives_a_programme_within_its_budget_and_a_ranking_by_importance(kaburi, tmp_path):
    status, printed, _ = kaburi("programme", CASE, "--years", 4, "--start", 2030, "--out", tmp_path)
    works, summary = (
        pd.read_csv(tmp_path / "programme.csv"),
        json.loads((tmp_path / "summary.json").read_text("utf-8")),
    )
    assert status == 0 and "In 2030, carry out" in printed and summary["solver"]["gap"] < 0.01
    assert works.groupby("year")["cost"].sum().between(1.4e6, 1.5e6).tolist() == [True] * 4
    assert set((works["cost"] / works["area"]).round(6)) == {100, 400, 1500}
    assert summary["saving_on_worst_first"][1]["share"] > 0
    ranking = studies.forecast(CASE, year=2036).tables["ranking"]
    tied = ranking[ranking["p_limit"].round(9) == 1]
    assert len(tied) > 29 and tied["importance"].is_monotonic_decreasing


def test_a_forecast_prices_by_area_names_bridges_and_leaves_unknown_years_blank(tmp_path):
    frame = register([1, 2], areas=50.0).drop(columns="structure")
    frame = frame.assign(施設ID=["35.1,139.5", "35.2,139.6"], 橋梁名=["甲橋", "乙橋"])
    p = KNOWN.replace(horizon=1)
    report = studies.forecast(p, studies.read(frame, "condition_history", model=p), year=2045)
    assert report.summary["steady_budget"]["upper"] == pytest.approx(
        50 * 40 * report.summary["steady_repairs"]["upper"]
    )
    report.write(tmp_path)
    assert "Most at risk: 乙橋; 甲橋." in report.document.verdict.lines
    assert "<NA>" not in (text := (tmp_path / "ranking.csv").read_text("utf-8")) and ",,2041,," in text


def test_no_work_agrees_with_the_forecast_under_every_part():
    frame = simulated_stock(120, 5, shape=2)
    p = Multistate(states=[1, 2, 3, 4], stays="phases+age+structures+jumps", repair_prices=[1, 4], horizon=3)
    report = planned(frame, years=6, model=p, yearly_budget=10)
    chances = p.forecast(studies.read(frame, "condition_history", model=p), year=2027).tables["ranking"]
    alone = report.tables["outlook"].query("rule == 'no work' and year == 2027").iloc[0]
    error = (alone["at_limit_upper"] - alone["at_limit_lower"]) / 3.29 / 16
    assert alone["at_limit"] == pytest.approx(chances["p_limit"].sum(), abs=4 * error)
