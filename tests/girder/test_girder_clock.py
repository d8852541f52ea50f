"""The girder through time, against quadrature and against a twin that lives every year."""

import json

import girder_in_time as twin
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from kaburi.inference import InputError, simulator
from kaburi.models import Girder
from kaburi.models.common.clock.forecast import forecast
from kaburi.models.girder.clock.evaluation import clock_of
from kaburi.studies import new, read, run_file

MIDSPAN = {"section_position": 0.5, "cable_depths": [f"{x} mm" for x in (830, 850, 870, 890, 900, 900, 900)]}


def girder(load=450, **values):
    stated = {
        "weibull_shape": 10,
        "weibull_scale": "1700 MPa",
        "peak_weibull_shape": 8,
        "dead_moment": "580 kN*m",
    }
    stated |= {"annual_live_moment": {"dist": "gumbel", "mean": f"{load} kN*m", "cov": 0.15}}
    stated |= {
        "age": 40,
        "service_life": 52,
        "pit_growth": {"dist": "lognormal", "median": "4 %/yr", "log_sd": 0.4},
    }
    return Girder("paper", **stated | values)


def forecast_of(p, *tables):
    return forecast(clock_of(p), p.belief(*tables, seed=1))


def test_a_sound_girder_matches_quadrature():
    p = girder(665, cable_levels=["sound"] * 7, service_life=70, regrouted_at=60)
    whole = np.ones((1, 7, 12), bool)
    moment = simulator(p.unbroken().bare(), ["calculated_moment"]).sample(1, 1)["calculated_moment"][0, 0]
    plain = twin.Girders(p, 1, np.random.default_rng(0)).moment(whole, 1.0, p.cable_depths)[0]
    assert moment == pytest.approx(plain, rel=0.015)
    scores, bond = np.linspace(-9, 9, 3001), np.where(np.arange(1, 71) <= 60, 0.7, 1)[:, None]
    logs = p.annual_live_moment.uncut.logcdf(bond * moment * (1.07 + 0.07276 * scores) - 580).clip(-700)
    failed = -np.expm1(logs.cumsum(axis=0)[39:]) @ special.softmax(-(scores**2) / 2)
    annual, found = np.diff(failed) / (1 - failed[:-1]), forecast_of(p).by_year
    print(annual[0], np.abs(found.p_annual[:20] / annual[:20] - 1).max(), max(found.p_annual_cov[:20]))
    assert 3e-7 < annual[0] < 3e-6 and found.years == list(range(41, 71))
    assert found.p_annual[:20] == pytest.approx(annual[:20], rel=0.1) and max(found.p_annual_cov[:20]) < 0.05
    assert found.p_cumulative == pytest.approx((failed[1:] - failed[0]) / (1 - failed[0]), rel=0.1)
    assert max(found.p_annual[20:]) < 1e-9


def test_the_wires_break_as_the_twins_do():
    p = girder()
    counts = [broken for broken, _ in twin.years(p, 1500)]
    drawn = simulator(p.bare(), ["broken_today", "broken"]).sample(3000, 1)
    for found, expected in zip(drawn.values(), (counts[0], counts[-1]), strict=True):
        error = np.sqrt(found.var(axis=0) / 3000 + expected.var(axis=0) / 1500)
        assert (np.abs(found.mean(axis=0) - expected.mean(axis=0)) <= 4 * error).all()
    assert drawn["broken"].mean() > 5 * drawn["broken_today"].mean() > 0


def lived(p, count=6000, **options):
    states = list(twin.years(p, count, **options))
    return states[0][0], [np.column_stack([bend(x.cable_depths) for x in p.places]) for _, bend in states]


@pytest.fixture(scope="module")
def lives():
    return lived(girder(other_sections=[MIDSPAN]))


@pytest.fixture(scope="module")
def unseen():
    return forecast_of(girder()).by_year


def assert_as_the_twin(found, expected, error):
    for year in (0, 3, 7, 11):
        seen = max(error[year], np.sqrt(found.p_cumulative[year] / 20_000))  # it may have had no failure
        both = np.hypot(seen, found.p_cumulative_cov[year] * expected[year])
        print(year, found.p_cumulative[year], expected[year], both)
        assert found.p_cumulative[year] == pytest.approx(expected[year], abs=3.5 * both)


@pytest.mark.validate
@pytest.mark.parametrize("sections", [1, 2])
def test_corroding_girders_match_the_twin(lives, sections):
    p = girder(other_sections=[MIDSPAN][: sections - 1])
    assert_as_the_twin(forecast_of(p).by_year, *twin.failed(p, [x[:, :sections] for x in lives[1]]))


@pytest.mark.validate
def test_each_later_action_matches_the_twin(lives):
    p, states = girder(failure_cost=500), [x[:, :1] for x in lives[1]]
    found, arrested = p.outcomes(p.belief(seed=1)), lived(p, arrested_at=43)[1]

    def later(before, after):
        return lambda age: after if age > 43 else before

    plans = {
        "regrout": (3, states, {"bond": later(0.7, 1)}),
        "regrout and arrest": (5, arrested, {"bond": later(0.7, 1)}),
        "restrict the load": (10, states, {"load": later(1, 0.7)}),
        "regrout and strengthen": (15, states, {"bond": later(0.7, 1), "added": later(0, 450)}),
    }
    for action, (price, moments, changes) in plans.items():
        (expected, error), plan = (
            twin.failed(p, moments, **changes),
            found.actions.index(f"{action} at age 43"),
        )
        print(action, found.risks[:, plan].mean(), expected[-1], error[-1])
        allowed = 3.5 * np.hypot(error[-1] / expected[-1], 0.03)
        assert found.risks[:, plan].mean() == pytest.approx(expected[-1], rel=allowed)
        loss = 500 * np.diff(expected, prepend=0) @ 1.02 ** -np.arange(12.0)
        assert found.costs[:, plan].mean() == pytest.approx(price / 1.02**3 + loss, rel=allowed)
    stated = p.replace(regrouted_at=43, inhibited_at=43)
    assert_as_the_twin(forecast_of(stated).by_year, *twin.failed(p, arrested, bond=later(0.7, 1)))


def table(kind, **columns):
    return read(pd.DataFrame(columns), kind, units={"moment": "kN*m"} if "moment" in columns else None)


def conditioned(p, *data):
    """Nothing that the data bear on is uncertain for the whole girder, so no sampler is needed."""
    belief = p.belief(seed=1)
    return forecast(clock_of(p), type(belief)(p.build(*data), belief.draws, belief.count, 1)).by_year


@pytest.mark.validate
@pytest.mark.parametrize("found", [(0, 0, 0, 0, 0), (0, 1, 0, 0, 0)])
def test_a_count_of_broken_wires_tells_of_today_only(lives, unseen, found):
    p = girder()
    by_year = conditioned(p, table("broken_wires", cable=[1, 2, 3, 4, 5], broken=found))
    weight = stats.binom.pmf(found, lives[0][:, :5], 0.8).prod(axis=1)
    assert_as_the_twin(by_year, *twin.failed(p, [x[:, :1] for x in lives[1]], weight=weight))
    assert by_year.p_annual[-1] > 0.7 * unseen.p_annual[-1]


@pytest.mark.validate
def test_a_survived_load_tells_of_today_only(lives, unseen):
    p = girder()
    by_year = conditioned(p, table("survived_load", moment=[1400]))
    assert_as_the_twin(by_year, *twin.failed(p, [x[:, :1] for x in lives[1]], proof=1400))
    assert by_year.p_annual[-1] > 0.5 * unseen.p_annual[-1]


@pytest.mark.validate
def test_even_where_fracture_had_ended_whole_wires_break_later():
    seen = table("broken_wires", cable=[1, 2, 3, 4, 5], broken=0), table("survived_load", moment=[1100])
    before, after = (
        conditioned(girder(fracture_progress=1, service_life=60), *x).p_annual for x in ((), seen)
    )
    print(before[0], after[0], before[-1], after[-1])
    assert after[0] < before[0] / 3 and after[-1] > before[-1] / 2 > 1e-2


@pytest.mark.validate
def test_the_moment_between_bendings_is_near_that_of_a_full_one():
    """With a life that ends at age 46, that year is bent in full."""
    short, long = (simulator(girder(service_life=life).bare(), ["resistance_by_age"]) for life in (46, 70))
    scores = np.random.default_rng(0).normal(size=(3000, short.dimension))
    exact, between = (each(scores)["resistance_by_age"][:, 45] for each in (short, long))
    print(np.quantile(between / exact, [0.01, 0.05, 0.5, 0.95, 0.99]))
    assert np.quantile(between / exact, [0.05, 0.5, 0.95]) == pytest.approx(1, abs=0.03)


@pytest.mark.validate
def test_the_example_goes_from_holes_to_a_year_of_intervention(tmp_path):
    results = run_file(new("girder-clock", tmp_path))
    found, verdict = results.summary["posterior"], results.document.verdict
    assert results.summary["trusted"] and 42 < found["by_year"]["target_lost"] < 70
    assert results.summary["decision"]["status"] == "misses" and "at age" in verdict.lines[2]
    assert len(" ".join([verdict.headline, *verdict.lines]).split()) <= 120
    json.dumps(results.summary, allow_nan=False)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"annual_live_moment": None}, "needs annual_live_moment"),
        ({"age": 60}, "leaves nothing"),
        ({"other_sections": [{"section_position": 0.5}]}, "section_position and cable_depths"),
        ({"other_sections": [MIDSPAN | {"cable_depths": ["900 mm"]}]}, "the same 7 cables"),
        ({"strand_diameter": "12.7 mm"}, "state strands too"),
    ],
)
def test_what_the_clock_cannot_do_is_refused(values, message):
    with pytest.raises(InputError, match=message):
        girder(**values)


def test_what_belongs_to_the_other_kind_of_study_is_unused():
    assert {"live_moment", "live_load_cov", "span"} <= girder().unused({}).keys()
    assert (
        "restriction_cost" in Girder().unused({})
        and "restriction_cost" not in Girder(currency="USD").unpriced
    )
    assert {"age", "pit_growth"} <= Girder(annual_live_moment="300 kN*m").open_defaults({}).keys()
