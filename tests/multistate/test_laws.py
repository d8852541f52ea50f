"""Laws beyond constant rates, against dense matrices, maximum likelihood and simulated decks."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from graded_stock import passage, simulated_stock
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from kaburi import studies
from kaburi.inference import InputError, reliability
from kaburi.models import Multistate
from kaburi.models.multistate.decks import Leg, PhasedDecks, StagedDecks
from kaburi.models.multistate.laws.choice import fit_of, law_of
from kaburi.models.multistate.laws.fitting import chain_for, log_likelihood
from kaburi.models.multistate.laws.visits import visits_of

FOUR = [1, 2, 3, 4]


def surveyed(model, frame, kind="condition_history"):
    return model.survey(studies.read(frame, kind, model=model))


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([0, 0.1]), st.booleans())
def test_every_part_at_once_against_dense_matrices(seed, error, recovers):
    p = Multistate(
        states=[1, 2, 3],
        stays="phases+age+structures+jumps+years",
        misjudgement=error,
        transitions=["2 -> 1"] * recovers,
        covariates={"sea": 0},
    )
    rows = [("a", 2000, 1), ("a", 2002, 2), ("a", 2003, 2), ("a", 2004, 3), ("b", 2001, 2), ("b", 2002, 1)]
    frame = pd.DataFrame([*rows, ("b", 2004, 1)], columns=["structure", "date", "grade"])
    visits = visits_of(p, surveyed(p, frame.assign(built=1980, sea=1)))
    chain = chain_for(p, p.parts, visits)
    rng = np.random.default_rng(seed)
    at = chain.mean + chain.sd * rng.normal(size=len(chain.mean))
    x = {name: np.exp(at[place]) for name, place in chain.places.items()}
    pace = dict(zip(range(2001, 2005), x["years"] / stats.gmean(x["years"]), strict=True))
    grade_of = np.array([0, 0, 1, 1, 2])
    reading = np.array([[1 - error, error, 0], [error / 2, 1 - error, error / 2], [0, error, 1 - error]])

    def matrix(start, end, factor):
        age = (start + end) / 2 - 1980
        speed = factor * ((age + 10) / 40) ** np.log(x["age_effect"]) * x["covariate_effect"]
        speed *= np.mean([pace[year] for year in range(start + 1, end + 1)])
        q = np.zeros((5, 5))
        q[0, 1], q[2, 3] = x["settling_rate"]
        for g, target, rate in ((0, 2, x["rates"][0]), (0, 4, x["jump_rate"][0]), (1, 4, x["rates"][1])):
            q[2 * g : 2 * g + 2, target] = speed[g] * rate * np.array([1, x["settled_ratio"][g]])
        q[2:4, 0] = x.get("transition_rate", 0)
        return passage(q, end - start)

    def chance(history, factor):
        settled = x["settled_odds"] / (1 + x["settled_odds"])
        first = reading[:, history[0][1]] / reading[:, history[0][1]].sum()
        state = first[grade_of] * [1 - settled[0], settled[0], 1 - settled[1], settled[1], 1]
        for (start, before), (end, grade) in pairwise(history):
            if grade < before and not (error or recovers):
                state = state.sum() * np.eye(5)[2 * grade]
            else:
                state = state @ matrix(start, end, factor) * reading[grade_of, grade]
        return state.sum()

    scores, weights = np.polynomial.hermite_e.hermegauss(3)
    factors = np.exp(x["structure_scatter"] * scores)
    histories = [list(zip(h["date"], h["grade"] - 1, strict=True)) for _, h in frame.groupby("structure")]
    expected = sum(np.log(np.average([chance(h, f) for f in factors], weights=weights)) for h in histories)
    walks = chain.walks(visits)
    value, slope = log_likelihood(chain, walks, at)
    assert value == pytest.approx(expected, abs=1e-7)
    step = 1e-4 * chain.sd * rng.normal(size=len(at))
    up, down = (log_likelihood(chain, walks, at + side * step)[0] for side in (1, -1))
    assert slope @ step == pytest.approx((up - down) / 2, rel=1e-4, abs=1e-9)


def test_a_general_chain_matches_maximum_likelihood():
    moves = ([0, 1, 2, 0, 1, 1, 2], [1, 2, 3, 2, 3, 0, 1])

    def chances(rates, years):
        q = np.zeros((4, 4))
        q[moves] = rates
        return passage(q, years)

    rng, truth = np.random.default_rng(1), np.array([0.12, 0.1, 0.08, 0.03, 0.02, 0.06, 0.04])
    counts = {years: rng.multinomial(3000, chances(truth, years).clip(0)[:3]) for years in (1, 2, 5)}
    rows = [(a + 1, b + 1, years, n[a, b]) for years, n in counts.items() for a, b in np.ndindex(3, 4)]
    best = optimize.minimize(
        lambda logs: -sum((n * np.log(chances(np.exp(logs), t)[:3])).sum() for t, n in counts.items()),
        np.log(truth),
    )
    p = Multistate(states=FOUR, transitions=["1 -> 3", "2 -> 4", "2 -> 1", "3 -> 2"])
    frame = pd.DataFrame(rows, columns=["before", "after", "interval (yr)", "count"])
    survey = surveyed(p, frame, "condition_change")
    fit, problems = fit_of(p, survey)
    walks = fit.chain.walks(visits_of(p, survey))
    assert log_likelihood(fit.chain, walks, best.x)[0] == pytest.approx(-best.fun, abs=1e-4)
    np.testing.assert_allclose(fit.mode, best.x, atol=0.01)
    information = 0
    for years in counts:
        slopes = optimize.approx_fprime(best.x, lambda x, t=years: chances(np.exp(x), t)[:3].ravel())
        information += 3000 * slopes.T @ (slopes / chances(np.exp(best.x), years)[:3].reshape(-1, 1))
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    np.testing.assert_allclose(fit.draws(2048, 1)[0].std(axis=0), errors, rtol=0.05)
    assert not problems


@pytest.mark.parametrize(
    ("truth", "wanted"),
    [({}, set()), ({"shape": 3.0}, {"phases"}), ({"scatter": 1.2, "stays": (8, 8, 8)}, {"structures"})],
)
def test_auto_finds_what_is_there(truth, wanted):
    p = Multistate(states=FOUR, stays="auto")
    frame = simulated_stock(800, 8, **truth).drop(columns="built")
    law = law_of(p, surveyed(p, frame))
    found = set(law.parts) - {"years"}
    # Unlike structures and a hazard that falls with time look alike.
    assert found & {"phases", "structures"} if "structures" in wanted else found == wanted
    assert "predicted from the other" in law.why
    assert "too few" in law_of(p, surveyed(p, frame[:80])).why


def test_a_fit_serves_another_horizon_and_leaves_no_trace_in_its_answer():
    near, far = (Multistate(states=FOUR, stays="years", horizon=years, periods=0) for years in (2, 30))
    used, fresh = (studies.read(simulated_stock(100, 4), "condition_history", model=far) for _ in range(2))
    first = fit_of(near, near.survey(used))
    assert fit_of(far, far.survey(used)) is first and fit_of(far, far.survey(fresh)) is not first
    one, other = (
        PhasedDecks.of(far, far.survey(table), first[0].mode[None, :3], np.ones(1)).unrepaired(30)
        for table in (used, fresh)
    )
    np.testing.assert_array_equal(one, other)


def test_an_assessment_keeps_only_the_law_that_auto_chose():
    found = Multistate(states=FOUR, stays="auto", periods=0, horizon=5).assess()
    assert found.model.stays == "constant" and list(found.belief.draws) == ["typical_rate"]


def test_a_structures_own_history_informs_its_forecast():
    p = Multistate(states=FOUR, stays="structures", structure_scatter=0.8, rates=["0.1 1/yr"] * 3)
    rows = [("quick", 2016, 1), ("quick", 2020, 3), ("slow", 1990, 3), ("slow", 2020, 3)]
    table = studies.read(
        pd.DataFrame(rows, columns=["structure", "date", "grade"]), "condition_history", model=p
    )
    found = p.forecast(table, year=2025).tables["forecast"]["4"]
    scores, weights = np.polynomial.hermite_e.hermegauss(3)
    rates = 0.1 * np.exp(0.8 * scores)
    seen = stats.poisson.pmf(2, 4 * rates), np.exp(-30 * rates)
    np.testing.assert_allclose(found, [np.average(1 - np.exp(-5 * rates), weights=weights * x) for x in seen])


def test_plans_under_a_timed_law_match_simulated_decks():
    p = Multistate(
        states=[1, 2, 3],
        stays="phases+age+structures",
        rates=["0.02 1/yr", "0.05 1/yr"],
        settling_rate="0.2 1/yr",
        settled_ratio=4,
        settled_odds=1,
        age_effect=0.8,
        structure_scatter=0.5,
        present_grade=2,
        deck_age=20,
        horizon=40,
        periods=0,
        repair_times=[10, 4],
        repair_prices=[1, 3],
        budget=100,
    )
    rng, decks, fine = np.random.default_rng(1), 60_000, 12
    factor = np.exp(0.5 * np.sqrt(3) * rng.choice([-1, 0, 1], decks, p=[1 / 6, 2 / 3, 1 / 6]))
    state, settled, paid = np.ones(decks, int), rng.random(decks) < 0.5, np.zeros(decks)
    for tick in range(40 * fine):
        speed = factor * np.where(settled, 4, 1) * ((30 + (tick + 0.5) / fine) / 40) ** 0.8
        lot, falls, mends = (
            rng.random(decks) * fine,
            np.array([0.02, 0.05, 0])[state] * speed,
            np.array([0, 0.1, 0.25])[state],
        )
        fell, mended = lot < falls, lot > fine - mends
        paid += mended * np.array([0, 1, 3])[state] / 1.03 ** (tick // fine + 1)
        settled = (settled | ((falls < lot) & (lot < falls + 0.2))) & ~fell & ~mended
        state = np.where(mended, 0, state + fell)
    found = p.assess().summary
    assert found["plans"]["3"]["cost"] == pytest.approx(paid.mean(), abs=4 * stats.sem(paid))
    assert found["plans"]["3"]["availability"] == pytest.approx(
        np.mean(state < 2), abs=4 * stats.sem(state < 2)
    )
    paths = reliability(p.replace(horizon=5).build(), "g", method="mc", target_cov=0.02, seed=1)
    np.testing.assert_allclose(paths["pf"], 1 - np.array(found["availability"][:5]), rtol=0.08)


def test_a_law_that_comes_down_to_constant_rates_gives_their_plans():
    p = Multistate("paper", periods=2, horizon=30, present_grade="corroding", since_inspection=2.5)
    plain, phased = (
        each.assess().summary
        for each in (p, p.replace(stays="phases", settled_ratio=1, settling_rate="0.3 1/yr", settled_odds=2))
    )
    for key in ("cost_expected", "availability", "mean_availability"):
        assert phased["plans"]["7"][key] == pytest.approx(plain["plans"]["7"][key], rel=1e-8)
    assert phased["mean_time_to_failure"] == pytest.approx(plain["mean_time_to_failure"], rel=1e-6)
    assert phased["optimised"]["mean_availability"] == pytest.approx(
        plain["optimised"]["mean_availability"], abs=1e-3
    )


@pytest.mark.parametrize("shift", [0, 0.7])
def test_one_deck_meets_the_same_coming_years_as_its_stock(shift):
    """With known rates, only the years are in doubt. Their mean pace would leave no band."""
    frame = simulated_stock(100, 4)
    deck = frame.query("date == 2020 and grade == 2")["structure"].iloc[0]
    rates = [f"{1 / stay} 1/yr" for stay in (14, 22, 30)]
    p = Multistate(states=FOUR, stays="years", rates=rates, year_shift=shift, horizon=25, periods=0)
    table = studies.read(frame, "condition_history", model=p)
    chances = p.forecast(table, year=2045).tables["forecast"].set_index("structure").loc[deck]
    own = p.replace(present_grade="latest", deck=deck)
    found = own.assess(table, seed=1).summary
    np.testing.assert_allclose(found["state_probabilities"][-1], chances, atol=0.01)
    assert found["availability_upper"][-1] - found["availability_lower"][-1] > 0.05 + shift / 2
    paths = reliability(own.build(table), "g", method="mc", target_cov=0.02, seed=1).isel(year=-1)
    assert paths["pf"] == pytest.approx(1 - found["availability"][-1], rel=4 * float(paths["cov"]))


def test_spots_with_their_own_times_match_simulated_repairs():
    rng, entries = np.random.default_rng(2), np.array([[-3.0, 4.5], [2.2, 2.9], [8.0, 40.0]])
    rates, repairs, prices = np.array([0.1, 0.2]), np.array([0, 0.15, 0.4]), np.array([0, 1.0, 5.0])
    decks = StagedDecks(rates[None], np.array([[2 / 3, 1 / 3, 0]]), entries[None])
    shares, spent = decks.course([Leg(15, repairs, repairs * prices)])
    times, now, paid = entries[rng.integers(3, size=200_000)], np.zeros(200_000), np.zeros(200_000)
    while (now < 15).any():
        state = (times <= now[:, None]).sum(axis=1)
        change = np.where(times > now[:, None], times, 15).min(axis=1).clip(None, 15)
        repair = now + rng.standard_exponential(len(now)) / (repairs[state] + 1e-30)
        mended, now = repair < change, np.minimum(repair, change)
        paid += mended * prices[state]
        times[mended] = now[mended, None] + rng.exponential(1 / rates, (mended.sum(), 2)).cumsum(axis=1)
    np.testing.assert_allclose(shares[-1, 0], np.bincount((times <= 15).sum(axis=1)) / len(now), atol=0.005)
    assert spent.sum() == pytest.approx(paid.mean(), rel=0.01)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"stays": "phase"}, "Did you mean 'phases'"),
        ({"stays": "stages"}, r"parameters\.chloride"),
        ({"stays": "age", "chloride": {}}, "its own"),
        ({"transitions": ["sound"]}, "Write it like"),
        ({"transitions": ["sound -> sound"]}, "leads nowhere"),
        ({"transitions": ["sound -> craked"]}, "Did you mean 'cracked'"),
    ],
)
def test_bad_laws(values, message):
    with pytest.raises(InputError, match=message):
        Multistate(**values)


@pytest.mark.validate
def test_the_expansion_against_nuts_on_the_exact_likelihood():
    """A small stock, where it is at its worst. Rates that few records bear on come out a little high."""
    p = Multistate(states=FOUR, periods=0, history_start="first_grade")
    survey = surveyed(p, simulated_stock(40, 6))
    exact = np.log(p.belief(*survey.values(), seed=1).draws["typical_rate"])
    rough = fit_of(p, survey)[0].draws(4096, 1)[0]
    shift = (rough.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
    print(shift, rough.std(axis=0) / exact.std(axis=0))
    assert ((shift > -0.1) & (shift < 0.35)).all()
    np.testing.assert_allclose(rough.std(axis=0), exact.std(axis=0), rtol=0.12)


@pytest.mark.validate
def test_a_study_under_a_timed_law_agrees_with_the_stocks_forecast():
    frame = simulated_stock(600, 8, shape=2.5)
    deck = frame.query("date == 2020 and grade == 2")["structure"].iloc[0]
    p = Multistate(states=FOUR, stays="auto", present_grade="latest", deck=deck, horizon=10, periods=2)
    table = studies.read(frame, "condition_history", model=p)
    results = studies.run(p, table, seed=1, inspection={"sizes": [50]})
    found = results.summary["posterior"]
    assert results.trusted and "phases" in found["stays"]["name"]
    chances = p.forecast(table, year=2030).tables["forecast"].set_index("structure").loc[deck]
    np.testing.assert_allclose(found["state_probabilities"][-1], chances, atol=0.02)


@pytest.mark.validate
def test_the_sampler_and_the_stocks_fit_agree_with_every_option():
    p = Multistate(
        states=FOUR,
        stays="phases+years",
        transitions=["1 -> 3", "3 -> 1"],
        misjudgement={"dist": "lognormal", "median": 0.02, "log_sd": 0.5},
        covariates={"sea": 1},
        group="office",
        own_group="N",
        present_grade=2,
        horizon=10,
        periods=0,
    )
    parts = [(1, "N", (7, 11, 15)), (0, "N", (14, 22, 30)), (0, "S", (20, 30, 40))]
    frames = [
        simulated_stock(200, 6, stays=stays, seed=i).assign(sea=sea, office=office)
        for i, (sea, office, stays) in enumerate(parts)
    ]
    frame = pd.concat([x.assign(structure=x["structure"] + f"-{i}") for i, x in enumerate(frames)])
    table = studies.read(frame, "condition_history", model=p)
    results = studies.run(p, table, seed=1, sensitivity={"enabled": False})
    sampled = results.summary["posterior"]["parameters"]
    drawn = p.forecast(table, year=2025).summary["parameters"]
    assert results.trusted
    assert sampled["covariate_effect"]["lower"][0][0] < np.log(2) < sampled["covariate_effect"]["upper"][0][0]
    for name in ("settled_ratio", "transition_rate"):
        np.testing.assert_allclose(
            sampled[name]["median"], [x["median"] for x in drawn[name].values()], rtol=0.15
        )
