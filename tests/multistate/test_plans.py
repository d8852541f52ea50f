"""Curves, plans and their optimisation, against the paper, simulated decks and brute force."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, linalg, stats

from kaburi.inference import InputError, reliability, simulator
from kaburi.models import Chloride, Multistate
from kaburi.models.chloride.physics import STEEL_DENSITY
from kaburi.models.multistate import optimisation, plans
from kaburi.models.multistate.decks import ConstantDecks

PAPER_RATES = 1 / np.array([22.9, 7.4, 6.0, 20.0])


def per_year(*rates):
    return [f"{rate} 1/yr" for rate in rates]


def summary(preset="paper", **values):
    return Multistate(preset, **{"periods": 0} | values).assess().summary


def test_the_papers_costs_and_choice():
    found = summary()
    costs = [round(found["plans"][str(n)]["cost"]) for n in range(1, 8)]
    assert costs == [28_977, 74_044, 179_322, 103_021, 208_299, 253_365, 282_342]
    assert found["best_plan"] == 3 and found["plans"]["3"]["p_best"] == 1
    assert all(row.agrees and row.status != "reproduced" for row in Multistate.reproduce())


@pytest.mark.parametrize(
    ("values", "best"),
    [
        ({"budget": 300_000}, 7),
        ({"budget": 1000}, 0),
        ({"discount_rate": "2.5 %"}, 4),
        ({"discount_rate": "3.3 %"}, 5),
        ({"rates": per_year(*PAPER_RATES[:3], 1 / 10)}, 4),
    ],
)
def test_the_choice_rests_on_the_assumed_inputs(values, best):
    assert summary(**values)["best_plan"] == best


def test_curves_from_the_present_grade():
    found = summary(present_grade="corroding", since_inspection=3, performance=[9, 7, 5, 2, 0], demand=5)
    q = np.diag(PAPER_RATES, 1) - np.diag([*PAPER_RATES, 0])
    p = np.array([linalg.expm(q * (3 + year))[1] for year in found["years"]])
    np.testing.assert_allclose(found["state_probabilities"], p, atol=1e-12)
    np.testing.assert_allclose(found["availability"], p[:, :3].sum(axis=1), atol=1e-12)
    np.testing.assert_allclose(found["reliability"], 1 - p[:, 4], atol=1e-12)
    np.testing.assert_allclose(found["performance"], p @ [9, 7, 5, 2, 0], atol=1e-11)
    np.testing.assert_allclose(found["deficiency"], p @ [0, 0, 0, 3, 5], atol=1e-11)
    mean = integrate.quad(lambda t: 1 - linalg.expm(q * (3 + t))[1, 4], 0, 1000)[0]
    assert found["mean_time_to_failure"]["median"] == pytest.approx(mean)


def test_expected_cost_and_availability_match_simulated_decks():
    rng, decks = np.random.default_rng(1), 200_000
    worsen, repair = np.array([*PAPER_RATES, 1e-30]), np.array([0, 1 / 22.9, 1 / 30.3, 1 / 36.3, 0])
    prices = np.array([0, 21_000, 71_000, 206_000, 0])
    state, time, paid = np.zeros(decks, int), np.zeros(decks), np.zeros(decks)
    while (time < 100).any():
        total = (worsen + repair)[state]
        time += rng.exponential(1 / total)
        repaired = (time < 100) & (rng.random(decks) < repair[state] / total)
        paid[repaired] += prices[state[repaired]] / 1.03 ** np.ceil(time[repaired])
        state = np.where(repaired, 0, state + (time < 100))
    found = summary(cost_method="expected")["plans"]["7"]
    assert found["cost"] == pytest.approx(paid.mean(), abs=4 * stats.sem(paid))
    assert found["availability"] == pytest.approx(np.mean(state < 3), abs=4 * stats.sem(state < 3))


def test_an_uncertain_rate_against_quadrature():
    rate = {"dist": "lognormal", "median": "0.05 1/yr", "log_sd": 0.5}
    found = summary("field", states=["good", "bad"], rates=[rate], horizon=20, budget=100_000)
    prior = stats.lognorm(0.5, scale=0.05)
    assert found["availability"][-1] == pytest.approx(prior.expect(lambda x: np.exp(-20 * x)), rel=1e-3)
    assert found["availability_lower"][-1] == pytest.approx(np.exp(-20 * prior.ppf(0.95)), rel=5e-3)
    rates = prior.ppf((np.arange(4000) + 0.5) / 4000)
    both, years = rates + 0.2, np.arange(1, 21)[:, None]
    time_bad = rates / both * (1 + np.exp(-both * years) * (1 - np.exp(both)) / both)
    cost = 206_000 * 0.2 * (time_bad / 1.03**years).sum(axis=0)
    assert found["plans"]["1"]["cost"] == pytest.approx(cost.mean(), rel=1e-3)
    assert found["plans"]["1"]["p_best"] == pytest.approx(np.mean(cost <= 100_000), abs=0.005)


def test_the_limit_state_agrees_with_the_curve():
    model = Multistate(present_grade="corroding", since_inspection=4, horizon=30, periods=0)
    paths = reliability(model.build(), "g", method="mc", target_cov=0.005, seed=1)
    np.testing.assert_allclose(paths["pf"], 1 - np.array(model.assess().summary["availability"]), rtol=0.025)


@pytest.mark.parametrize(
    ("states", "unavailable", "repairs"),
    [
        (["fit", "unfit"], "unfit", ["unfit"]),
        (["I", "II", "III"], "III", ["II", "III"]),
        ([1, 2, 3, 4], "3", ["2", "3 to 4"]),
        (list(range(9, -1, -1)), "4", ["7 to 6", "5", "4 to 0"]),
    ],
)
def test_defaults_fit_any_scale(states, unavailable, repairs):
    p = Multistate(states=states)
    assert p.states[p.first_unavailable] == unavailable
    assert plans.repair_names(p) == repairs
    assert len(plans.plan_rates(p)) == 2 ** len(repairs)
    assert (len(states) - 1) / p.typical_rate.median == pytest.approx(50)


@pytest.mark.parametrize("method", ["expected", "charged"])
def test_the_front_is_as_good_as_brute_force(method):
    decks = ConstantDecks(np.array([[0.1, 0.08]]), np.array([[1.0, 0, 0]]))
    p = Multistate(states=[1, 2, 3], horizon=30, periods=2, cost_method=method, budget=60_000)
    grid = np.array(list(product([0, *np.geomspace(0.003, 1, 13)], repeat=4))).reshape(-1, 2, 2)
    costs, availabilities = optimisation.appraise(p, decks, grid)
    front = optimisation.front(p, decks)
    assert len(front) >= 7 and any(59_000 < point.cost <= 60_000 for point in front)
    for point in front:
        assert point.availability >= availabilities[costs <= point.cost].max() - 1e-3

    # The figures of a schedule that changes, by integrating eq. 4.
    chosen = front[3]

    def flow(_, y, second, third):
        a, b, c, _ = y
        paid = 71_000 * second * b + 206_000 * third * c
        return [second * b + third * c - 0.1 * a, 0.1 * a - (0.08 + second) * b, 0.08 * b - third * c, paid]

    y, ends = [1, 0, 0, 0], []
    for year in range(30):
        y = integrate.solve_ivp(
            flow, (0, 1), [*y[:3], 0], args=chosen.schedule[year // 15], rtol=1e-9, atol=1e-11
        ).y[:, -1]
        ends.append(y)
    assert chosen.availability == pytest.approx(1 - np.mean(ends, axis=0)[2], rel=1e-7)
    if method == "expected":
        assert chosen.cost == pytest.approx(np.array(ends)[:, 3] @ 1.03 ** -np.arange(1.0, 31), rel=1e-6)


def test_rates_from_chloride_stage_times():
    fixed = {
        "design_cover": "40 mm",
        "cover_error": 0,
        "bar_diameter": "16 mm",
        "diffusion": "50 mm^2/yr",
        "critical_chloride": "1.2 kg/m^3",
        "rate_before_cracking": "2 mg/cm^2/yr",
        "corrosion_at_cracking": "10 mg/cm^2",
        "rate_after_cracking": {"dist": "lognormal", "median": "20 mg/cm^2/yr", "log_sd": 0.5, "share": 0},
    }
    model = Multistate.from_chloride(Chloride("paper", **fixed))
    found = simulator(model.build(), ["rates"]).sample(1, 1)["rates"][0]
    start = (40 / (2 * stats.norm.isf(1.2 / 17.6 / 2) / np.sqrt(2))) ** 2 / 50
    section, later = STEEL_DENSITY * 4, stats.lognorm(0.5, scale=20)
    weights = np.array(
        [
            *np.exp(-np.array([start, 5]) / 100),
            *(
                later.expect(lambda r, x=x: np.exp(-x / r / 100))
                for x in (0.05 * section - 10, 0.15 * section)
            ),
        ]
    )
    np.testing.assert_allclose(found, weights / (1 - weights) / 100, rtol=0.01)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"states": ["I"]}, "2 to 12"),
        ({"states": list(range(13))}, "2 to 12"),
        ({"states": ["a", "A"]}, "different names"),
        ({"states": "I, II"}, "square brackets"),
        ({"rates": per_year(0.1)}, "rates.*Give 4"),
        ({"rates": [0.1] * 4}, "no unit"),
        ({"present_grade": "craked"}, "Did you mean 'cracked'"),
        ({"demand": 2}, "best state must meet"),
        ({"performance": [1, 2, 3, 4, 5]}, "best first"),
        ({"repair_from": ["sound"]}, "after the best"),
        ({"repair_prices": [1]}, "Give 3"),
        ({"plan": 8}, "no plan 8"),
        ({"own_group": "North"}, "no effect alone"),
        ({"covariates": {"length": {"mean": 2}}}, "a value and a step"),
        ({"chloride": {"design_covr": "4 cm"}}, "chloride.*Did you mean 'design_cover'"),
        ({"chloride": {}, "states": [1, 2, 3]}, "gives five"),
    ],
)
def test_bad_parameters(values, message):
    with pytest.raises(InputError, match=message):
        Multistate(**values)
