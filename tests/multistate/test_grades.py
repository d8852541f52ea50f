"""Learning from grades: likelihoods against brute force, the rules for odd rows, and real files."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import special

from kaburi import studies
from kaburi.inference import InputError, calibrate, simulator
from kaburi.inference.graph.densities import log_density
from kaburi.models import Chloride, Multistate
from kaburi.models.multistate.transition_counts import counts_of

THREE, MLIT = ["I", "II", "III"], ["I", "II", "III", "IV"]
RATES = np.array([0.09, 0.04])
PUBLISHED = np.array([0.0907991, 0.0143697])
ERROR = {"dist": "beta", "mean": 0.1, "sd": 0.05, "upper": 0.5}


def passage(rates, years):
    """By eigenvectors, which serve as long as the rates are well apart."""
    values, vectors = np.linalg.eig(np.diag(rates, 1) - np.diag([*rates, 0]))
    return (vectors * np.exp(values * years) @ np.linalg.inv(vectors)).real


def changes(model, rows, *more):
    frame = pd.DataFrame(rows, columns=["before", "after", "interval (yr)", *more])
    return studies.read(frame, "condition_change", model=model)


def history(model, rows, *more):
    frame = pd.DataFrame(rows, columns=["structure", "date", "grade", *more])
    return studies.read(frame, "condition_history", model=model)


def log_likelihood(model, table, rates, **others):
    """Of the records in their order: the multinomial's count of orderings is taken out."""
    draws = {name: np.array([x], dtype=float) for name, x in {"typical_rate": rates, **others}.items()}
    counts = counts_of(model, table).counts
    orderings = special.gammaln(counts.sum(axis=1) + 1).sum() - special.gammaln(counts + 1).sum()
    return log_density(model.build(table), draws, [table.kind.name])[table.kind.name][0] - orderings


def simulated_changes(rng, rates, count, years=5.0):
    before = rng.integers(0, len(rates), count)
    after = (rng.random(count)[:, None] > passage(rates, years)[before].cumsum(axis=1)[:, :-1]).sum(axis=1)
    return [(MLIT[a], MLIT[b], years) for a, b in zip(before, after, strict=True)]


def test_every_form_of_record_gives_the_same_likelihood():
    model = Multistate(states=THREE)
    expected = np.log(passage(RATES, 12)[0, 1]) + 2 * np.log(passage(RATES, 30)[0, 2])
    days = pd.DataFrame({"before": 1, "after": [2, 3, 3], "interval (days)": np.array([12, 30, 30]) * 365.25})
    inventory = pd.DataFrame(
        {"built": [2000, 1990, 1980], "inspected": [2012, 2020, 2010], "grade": [2, 3, 3]}
    )
    dated = [("b", 2020, 3), ("a", 2000, 1), ("c", 1980, 1), ("b", 1990, 1), ("a", 2012, 2), ("c", 2010, 3)]
    for table in (
        changes(model, [("I", "II", 12, 1), ("I", "III", 30, 2), ("II", "II", 4, 0)], "count"),
        studies.read(days, "condition_change", model=model),
        studies.read(inventory, "condition_inventory", model=model),
        history(model, dated),
    ):
        assert log_likelihood(model, table, RATES) == pytest.approx(expected, rel=1e-10)


def test_a_scale_may_run_downwards():
    model = Multistate(states=list(range(9, -1, -1)))
    table, rates = changes(model, [(8, 6, 2), ("N", 7, 2), (5, 5, 2)]), np.linspace(0.3, 0.05, 9)
    expected = np.log(passage(rates, 2)[[1, 4], [3, 4]]).sum()
    assert log_likelihood(model, table, rates) == pytest.approx(expected)
    assert "outside the scale" in table.notes[0]


def test_an_improvement_is_a_repair_and_its_row_is_named():
    model = Multistate(states=THREE)
    table = history(model, [("a", 2000, 2), ("a", 2005, 3), ("a", 2010, 2), ("a", 2014, 2), ("a", 2014, 1)])
    expected = np.log(passage(RATES, 5)[1, 2] * passage(RATES, 4)[1, 1])
    assert log_likelihood(model, table, RATES) == pytest.approx(expected)
    repair, same_day = model.survey(table)["condition_history"].notes
    assert "taken as a repair" in repair and repair.endswith("row 3.")
    assert same_day.endswith("row 5.")


def joint(grades, intervals, chance, new):
    """P(grades, last state), by summing over every path of true states."""
    reading = np.array(
        [[1 - chance, chance, 0], [chance / 2, 1 - chance, chance / 2], [0, chance, 1 - chance]]
    )
    first = np.eye(3)[0] if new else reading[:, grades[0]] / reading[:, grades[0]].sum()
    total = np.zeros(3)
    for path in product(range(3), repeat=len(grades)):
        steps = zip(path, path[1:], intervals, grades[1:], strict=False)
        total[path[-1]] += first[path[0]] * np.prod(
            [passage(RATES, t)[a, b] * reading[b, g] for a, b, t, g in steps]
        )
    return total


def test_misjudged_grades_against_a_sum_over_all_paths():
    model = Multistate(states=THREE, misjudgement=0.15, present_grade="latest", deck="a")
    rows = [("a", 2000, 2, None), ("a", 2003, 1, None), ("a", 2010, 3, None), ("a", 2012, 2, None)]
    rows += [("b", 2001, 2, None), ("b", 2004, 1, None), ("b", 2009, 1, None)]
    rows += [("c", 2001, 3, 1980), ("c", 2006, 1, 1980), ("c", 2008, 2, 1980)]
    table = history(model, rows, "built")
    own = joint([1, 0, 2, 1], [3, 7, 2], 0.15, new=False)
    others = [([1, 0, 0], [3, 5], False), ([0, 2], [21], True), ([0, 1], [2], False)]
    expected = np.log(own.sum()) + sum(np.log(joint(g, t, 0.15, new).sum()) for g, t, new in others)
    assert log_likelihood(model, table, RATES) == pytest.approx(expected, rel=1e-10)
    present = simulator(model.build(table), ["present"], given=["typical_rate"])
    np.testing.assert_allclose(
        present.sample(1, 1, {"typical_rate": RATES[None]})["present"][0], own / own.sum(), atol=1e-12
    )
    notes = " ".join(model.survey(table)["condition_history"].notes)
    assert "misjudgement: rows 2, 4, 6." in notes and "left out: row 9." in notes

    pair = Multistate(states=THREE, misjudgement=0.15)
    found = log_likelihood(pair, changes(pair, [("III", "II", 5)]), RATES)
    assert found == pytest.approx(np.log(joint([2, 1], [5], 0.15, new=False).sum()))


def test_covariates_and_groups_scale_the_rates():
    model = Multistate(
        states=THREE, covariates={"span": {"value": 20, "step": 10}}, group="office", own_group="N"
    )
    table = changes(model, [("I", "III", 9, 40, "N"), ("I", "II", 4, 15, "S")], "span", "office")
    effect, own, other = np.array([0.3, -0.2]), np.array([1.0, -0.5]), np.array([-2.0, 0.4])
    found = log_likelihood(
        model,
        table,
        RATES,
        covariate_effect=[effect],
        group_scatter=0.5,
        own_group_score=own,
        group_score=[other],
    )
    north, south = RATES * np.exp(2 * effect + 0.5 * own), RATES * np.exp(-0.5 * effect + 0.5 * other)
    assert found == pytest.approx(np.log(passage(north, 9)[0, 2] * passage(south, 4)[0, 1]))


def test_pooling_close_intervals_hardly_moves_the_likelihood():
    model, rng = Multistate(states=THREE), np.random.default_rng(2)
    rows = [simulated_changes(rng, RATES, 1, years)[0] for years in rng.uniform(1, 30, 500)]
    table = changes(model, rows)
    assert len(counts_of(model, table).intervals) < 75

    def exact(rates):
        return sum(np.log(passage(rates, t)[THREE.index(a), THREE.index(b)]) for a, b, t in rows)

    change = log_likelihood(model, table, RATES * 1.1) - log_likelihood(model, table, RATES)
    assert change == pytest.approx(exact(RATES * 1.1) - exact(RATES), abs=0.05)


def test_the_posterior_against_a_grid_and_an_uninformed_rate():
    model = Multistate(states=MLIT, periods=0)
    rows = [("I", "I", 5, 14), ("I", "II", 5, 6), ("II", "II", 5, 9), ("III", "II", 5, 1)]
    found = model.assess(changes(model, rows, "count"), seed=1)
    logs = np.linspace(-9, 1, 801)
    a, b = np.meshgrid(np.exp(logs), np.exp(logs + 1e-6), indexing="ij")
    density = -70 * a + 6 * np.log(a * (np.exp(-5 * a) - np.exp(-5 * b)) / (b - a)) - 45 * b
    density = np.exp(density - (np.log(a / 0.06) ** 2 + np.log(b / 0.06) ** 2) / (2 * 1.25**2))
    medians = [
        np.exp(np.interp(0.5, (m.cumsum() - m / 2) / m.sum(), logs)) for m in (density.sum(1), density.sum(0))
    ]
    np.testing.assert_allclose(found.summary["parameters"]["rates"]["median"], [*medians, 0.06], rtol=0.08)
    assert found.summary["uninformed_rates"] == ["II", "III"]
    assert found.summary["improvements"] == {"repairs": 1, "misjudgements": 0}
    assert any("(row 4)" in warning for warning in found.warnings)


def test_a_lone_grade_sets_the_present_state_and_leaves_the_rates():
    model = Multistate(states=THREE, present_grade="latest", periods=0)
    found = model.assess(history(model, [("a", 2020, "II")]), seed=1).summary
    assert found["present"] == [0, 1, 0] and found["uninformed_rates"] == ["I", "II"]
    prior = model.assess()
    assert prior.summary["present"] == [1, 0, 0] and prior.summary.keys() == found.keys()
    assert prior.summary["uninformed_rates"] == ["I", "II"] and not prior.warnings
    with pytest.raises(InputError, match=r"2 structures.*parameter deck"):
        model.build(history(model, [("a", 2020, "II"), ("b", 2020, "I")]))


def test_tables_that_do_not_suit_the_model():
    model, frame = Multistate(states=THREE), pd.DataFrame({"before": [1], "after": [2], "interval (yr)": [5]})
    with pytest.raises(InputError, match=r"row 1: before is '1'.*read the table with that model"):
        model.build(studies.read(frame, "condition_change"))
    with pytest.raises(InputError, match=r"parameters\.chloride"):
        model.build(studies.read(pd.DataFrame({"cover (mm)": [40]}), "cover"))
    coastal = model.replace(covariates={"sea": 1})
    with pytest.raises(InputError, match="row 2: 'sea' is blank"):
        coastal.build(changes(coastal, [(1, 2, 5, 1), (1, 1, 5, None)], "sea"))


def test_miyagi(real_data):
    model = Multistate(states=THREE, periods=0)
    table = studies.read(
        real_data / "miyagi_grade_changes.tsv", "condition_change", model=model, units={"interval": "yr"}
    )
    assert log_likelihood(model, table, PUBLISHED) == pytest.approx(-3640.4413, abs=5e-5)
    results = studies.run(model, table, seed=1, sensitivity={"enabled": False})
    found = results.summary["posterior"]
    np.testing.assert_allclose(found["parameters"]["rates"]["median"], PUBLISHED, rtol=0.03)
    assert found["fit"]["condition_change"]["p_value"] < 0.001 and not found["uninformed_rates"]
    assert any("Constant rates do not fit" in warning for warning in results.summary["warnings"])


@pytest.mark.parametrize("kind", ["condition_inventory", "condition_history"])
@pytest.mark.parametrize(
    ("file", "records", "oddity"),
    [
        ("yamaguchi_inventory_cp932.csv", 499, "1974 in 112"),
        ("yashio_inventory.csv", 90, "outside the scale"),
    ],
)
def test_real_inventories(real_data, kind, file, records, oddity):
    model = Multistate(states=MLIT)
    table = model.survey(studies.read(real_data / file, kind, model=model))[kind]
    assert oddity in " ".join(table.notes)
    assert 0.97 * records <= counts_of(model, table).counts.sum() <= records


@pytest.mark.validate
def test_the_example_from_the_command_line(kaburi, tmp_path):
    assert kaburi("new", "multistate", tmp_path)[0] == 0
    assert kaburi("run", tmp_path / "study.toml", "--out", tmp_path / "out")[0] == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    found = summary["posterior"]
    rates, truth = found["parameters"]["rates"], np.array([0.07, 0.035, 0.05])
    assert (np.array(rates["lower"]) / 1.2 < truth).all() and (truth < np.array(rates["upper"]) * 1.2).all()
    assert found["fit"]["condition_history"]["p_value"] > 0.05
    assert found["optimised"]["cost"] <= 60_000
    assert (
        found["optimised"]["mean_availability"] > found["plans"][str(found["best_plan"])]["mean_availability"]
    )
    worth = [plan["value"] for plan in summary["inspection"]["plans"]]
    assert 0 <= worth[0] < worth[1] < worth[2] < summary["inspection"]["perfect"]["value"]


@pytest.mark.validate
def test_cores_inform_the_rates_from_a_study_file_or_a_chloride_trace(tmp_path):
    studies.new("chloride", tmp_path)
    (tmp_path / "deck.toml").write_text(
        'model = "multistate"\nseed = 1\n[parameters]\nperiods = 0\n'
        '[parameters.chloride]\ndesign_cover = "7 cm"\n'
        '[[data]]\nkind = "chloride_profile"\nfile = "cores.csv"\n[sensitivity]\nenabled = false\n'
    )
    summary = studies.run_file(tmp_path / "deck.toml").summary
    before, after = (summary[side]["parameters"]["rates"] for side in ("prior", "posterior"))
    assert after["upper"][0] / after["lower"][0] < before["upper"][0] / before["lower"][0] / 10

    chloride, cores = Chloride(design_cover="7 cm"), studies.read(tmp_path / "cores.csv", "chloride_profile")
    trace = chloride.belief(cores, seed=2).trace
    again = Multistate.from_chloride(chloride, periods=0).assess(cores, trace=trace).summary
    np.testing.assert_allclose(again["parameters"]["rates"]["median"], after["median"], rtol=0.1)


@pytest.mark.validate
def test_misjudged_histories_recover_the_rates_and_the_error():
    model, rng, rows = Multistate(states=THREE, misjudgement=ERROR, periods=0), np.random.default_rng(3), []
    for deck in range(1500):
        moves = np.cumsum(rng.exponential(1 / RATES))
        for age in (5, 10, 15):
            state = int((moves <= age).sum())
            off = (1, rng.choice([-1, 1]), -1)[state] * (rng.random() < 0.08)
            rows.append((deck, 2000 + age, state + off + 1, 2000))
    found = model.assess(history(model, rows, "built"), seed=1)
    estimates = found.summary["parameters"]
    assert not found.problems
    np.testing.assert_allclose(estimates["rates"]["median"], RATES, rtol=0.15)
    assert estimates["misjudgement"]["median"] == pytest.approx(0.08, abs=0.02)


@pytest.mark.validate
@pytest.mark.parametrize(
    ("values", "names", "runs"),
    [
        ({}, ["rates"], 100),
        (
            {"misjudgement": ERROR, "covariates": {"sea": 0}, "group": "office", "own_group": "N"},
            ["rates", "misjudgement", "covariate_effect", "group_scatter"],
            40,
        ),
    ],
)
def test_calibration(values, names, runs):
    model = Multistate(states=THREE, **values)
    rows = [
        (grade, grade, 3 + 6 * sea, 10, sea, office)
        for grade in THREE[:2]
        for sea in (0, 1)
        for office in "NS"
    ]
    built = model.build(changes(model, rows, "count", "sea", "office"))
    found = calibrate(built, names, runs=runs, seed=1, draws=600, tune=300, chains=2)
    print(found, found.attrs)
    assert (found["p_uniform"] > 0.01 / len(found)).all()
    assert (found["coverage_90"] > 0.9 - 3 * np.sqrt(0.09 / runs)).all()
