"""The pieces behind a verdict: open scatter, zones, two populations, and the search for repairs."""

from itertools import combinations

import chloride_twin as twin
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from kaburi.inference import InputError, simulator
from kaburi.inference.errors import InputWarning
from kaburi.models import Carbonation, Chloride
from kaburi.models.common.data.zones import Gauge, worse_population, zone_names
from kaburi.models.common.graph.variables import Split
from kaburi.models.common.parameters.priors import parse_prior
from kaburi.reports.charts import figure
from kaburi.reports.document import Chart, Panel, Series
from kaburi.reports.formatting import chance
from kaburi.studies import read

UNIT = {"dist": "normal", "mean": 0, "sd": 1}
DEPTH = Gauge(more_is_worse=True, column="depth", slight=2)


def depths(values, **more):
    return read(pd.DataFrame({"age (yr)": 40, "depth (mm)": values, **more}), "carbonation_depth")


@pytest.mark.parametrize("share", [0.3, 0.5, 0.8])
def test_open_scatter_has_no_ceiling_and_keeps_the_stated_distribution(share):
    with pm.Model() as model:
        pm.Deterministic("spot", Split("x", parse_prior(UNIT, share=share), 0.01, far_levels=True).fresh())
    found = simulator(model, ["spot", "x_scatter"]).sample(400_000, 1)
    assert stats.kstest(found["spot"], "norm").statistic < 0.005
    assert 0.005 < np.mean(found["x_scatter"] > 1) < 0.05 and found["x_scatter"].max() > 4


def test_zones_have_the_same_prior_and_the_stated_correlation():
    with pm.Model() as model:
        split = Split("x", parse_prior(UNIT | {"share_weight": 1000}, share=0.5))
        pm.Deterministic("levels", split.in_zones(np.arange(3), ["b", "c"], 0.4).typical)
    levels = simulator(model, ["levels"]).sample(100_000, 1)["levels"]
    np.testing.assert_allclose(np.cov(levels.T), 0.5 * (0.4 + 0.6 * np.eye(3)), atol=0.01)


def test_two_populations_are_seldom_seen_in_one_and_nearly_always_in_two():
    rng = np.random.default_rng(1)

    def share_found(ratio):
        samples = (np.repeat([8, 8 * ratio], [12, 4]) * rng.lognormal(0, 0.2, 16) for _ in range(60))
        return np.mean([worse_population(depths(sample.round()), DEPTH) is not None for sample in samples])

    assert share_found(1) <= 0.05 and share_found(4) >= 0.9


@given(st.permutations(range(8)))
def test_the_order_of_rows_changes_neither_zones_nor_populations(order):
    values, zones = (
        np.array([3, 4, 4, 3, 4, 30, 28, 31])[list(order)],
        np.array(list("aAabbBbc"))[list(order)],
    )
    table = depths(values, zone=zones)
    assert zone_names(table) == ["A", "B", "c"]
    assert (worse_population(table, DEPTH) == (values > 10)).all()


def test_zones_are_never_pooled_or_misnamed_in_silence():
    table = depths([3, 4, 20], zone=["top", "top", "soffit"])
    with pytest.warns(InputWarning, match="pooled"):
        Carbonation().build(table)
    with pytest.raises(InputError, match="Did you mean 'soffit'"):
        Carbonation(zone="sofit").assess(table)


def test_a_repair_of_its_own_concrete_matches_a_twin():
    dense = {"dist": "lognormal", "median": "15 mm^2/yr", "log_sd": 0.5, "share": 0}
    plan = {"age": 30, "past_repairs": [25], "planned_repairs": [58], "service_life": 60}
    model = Chloride(**twin.parameters(), repair_diffusion=dense, **plan).build()
    local = ["diffusion_spot", "rate_before_cracking_spot", "rate_after_cracking_spot"]
    found = simulator(model, [*local, "loss_path", "g"]).sample(100, 1)
    rates = {"before": 1.5 * np.exp(0.4 * found[local[1]]), "after": 12 * np.exp(0.4 * found[local[2]])}

    def lost(diffusion, years):
        own = rates | {"diffusion": diffusion * np.exp(0.5 * found[local[0]])}
        return twin.march(twin.random_spots(np.random.default_rng(0), 100) | own, [], years, steps=200)[0][
            :, -1
        ]

    np.testing.assert_allclose(found["loss_path"][:, -1] * 3140, lost(40, 25) + lost(15, 33), atol=1)
    np.testing.assert_array_equal(found["g"] <= 0, found["loss_path"] >= 0.1)


def test_no_pair_of_repairs_in_a_twin_is_cheaper_than_the_advice():
    model = Chloride(
        **twin.parameters(12), age=10, service_life=75, initial_cost=10, repair_cost=8, failure_cost_ratio=10
    )
    found, economy = model.assess(seed=1), model.economy()
    path = twin.march(twin.random_spots(np.random.default_rng(1), 4000, 12), [], 75, steps=10)[0]

    def appraised(plan):
        lengths = np.diff([0, *plan, 75])
        parts = [
            path[:, :length] + path[:, lengths[:i] - 1].sum(axis=1)[:, None]
            for i, length in enumerate(lengths)
        ]
        pf = (np.hstack(parts) >= 314).mean(axis=0)
        return pf[-1], sum(economy.visible(plan).values()) + economy.curve_loss(pf)

    plans = [plan for count in (1, 2) for plan in combinations(range(10, 66), count)]
    cheapest = min(cost for pf, cost in map(appraised, plans) if pf <= found.headline.allowed)
    pf, cost = appraised([int(year) for year in found.findings.repair_years])
    assert pf <= 1.1 * found.headline.allowed and cost <= 1.03 * cheapest
    assert found.findings.lcc == pytest.approx(cost, rel=0.03)


@pytest.mark.parametrize(
    ("value", "words"),
    [(0.123, "12%"), (7.2e-5, "1 in 14,000"), (3.9e-7, "1 in 2.6 million"), (0.999, "over 99%")],
)
def test_a_chance_in_words(value, words):
    assert chance(value) == words


@pytest.mark.parametrize(
    ("value", "words"), [(0.15, "1 in 7"), (0.4, "4 in 10"), (0.82, "8 in 10"), (0.99, "over 9 in 10")]
)
def test_a_large_chance_takes_the_form_of_a_small_target(value, words):
    assert chance(value, beside=1e-4) == words


def test_long_titles_and_categories_are_drawn_whole():
    name = "scatter of the corrosion rate after cracking, in the splash zone"
    bars = [Series(x=[0], y=[1], style="bars")]
    listed = figure(Chart(title="", panels=[Panel(series=bars, categories=[name], sideways=True)]))
    narrow = figure(Chart(title="", panels=[Panel(title=name, series=bars)] * 4, columns=4))
    for drawing, text in (
        (listed, listed.axes[0].get_yticklabels()[0]),
        (narrow, narrow.axes[3]._left_title),
    ):
        assert text.get_text().split() == name.split()
        assert all(drawing.bbox.contains(*corner) for corner in text.get_window_extent().corners())
