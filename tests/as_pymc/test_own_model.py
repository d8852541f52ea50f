"""The models as plain PyMC: interventions, likelihoods, laws, hierarchies. Only public names are used."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import kaburi as kb
from kaburi.inference import simulator
from kaburi.models import MODELS, model_class

# With these alone uncertain, ln depth is normal: 0.3 between structures, and 0.3 over one.
WALL = kb.Carbonation(
    "paper", age=25, design_cover="20 mm", correction={"dist": "lognormal", "median": 1, "log_sd": 0.3},
    depth_share=0, cover_cov=0.01, water_cement=0.5,
)  # fmt: skip
DEPTH, LOCAL = 12.957, np.sqrt(np.log(1.09))  # by eq. 9 at 50 years, and the log sd of δ


def exact_pf(mean=0.0, sd=0.3, factor=1.0):
    """Where ln N_c is normal."""
    return stats.norm.sf(np.log(20 / DEPTH / factor), mean - LOCAL**2 / 2, np.sqrt(sd**2 + LOCAL**2 + 1e-4))


def depths(*values):
    return kb.read(pd.DataFrame({"age (yr)": 25, "depth (mm)": values}), "carbonation_depth")


def share_failed(model, name="g"):
    return float((simulator(model, [name]).sample(20_000, 1)[name].reshape(20_000, -1)[:, -1] <= 0).mean())


@pytest.mark.parametrize(
    ("model", "name", "better", "worse"),
    [
        (kb.Chloride(), "diffusion", 1.0, 300.0),
        (kb.Chloride("paper"), "diffusion", 1.0, 300.0),
        (kb.Chloride(), "surface_chloride", 0.5, 20.0),
        (kb.Chloride(), "critical_chloride", 15.0, 0.3),
        (kb.Chloride(), "built_cover", 200.0, 10.0),
        (kb.Carbonation(), "delta", 0.3, 3.0),
        (kb.Carbonation(), "built_cover", 80.0, 10.0),
        (kb.Beam(), "fy", 600.0, 60.0),
        (kb.Multistate(periods=0), "rates", np.full(4, 1e-3), np.full(4, 1.0)),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_g_follows_an_intervention_on_a_name_of_the_paper(model, name, better, worse):
    built = model.build()
    built = pm.do(built, {})  # which merges some nodes, and must not hide a name from the next
    low, high = (pm.do(built, {name: value}) for value in (better, worse))
    assert set(low.named_vars) == set(built.named_vars)
    assert share_failed(low) + 0.1 < share_failed(high)


def test_an_intervention_gives_the_closed_form_and_the_advice_follows():
    intervened = pm.do(WALL.build(), {"correction": 1.5})
    assert float(kb.reliability(intervened, "g", seed=1)["pf"][-1]) == pytest.approx(
        exact_pf(np.log(1.5), 0), rel=0.1
    )
    found, stated = WALL.assess(pymc_model=intervened), WALL.replace(correction=1.5).assess()
    assert found.headline.pf == pytest.approx(exact_pf(np.log(1.5), 0), rel=0.01)
    assert (
        found.advice == stated.advice != WALL.assess().advice and "replaces correction" in found.warnings[0]
    )


@pytest.mark.parametrize("name", MODELS)
def test_a_build_is_recognised_for_what_it_is_and_can_be_shown(name):
    model = model_class(name)()
    built = model.build()
    extension = kb.Analysis(model, pymc_model=pm.do(built, {})).extension
    assert extension.added == extension.replaced == []
    assert "Reading" not in built.str_repr() and " g ~" in built.str_repr().replace("g =", "g ~")


def test_a_likelihood_of_ones_own_reaches_the_verdict_the_advice_and_the_priors():
    with WALL.build() as model:
        pm.LogNormal("accelerated", pm.math.log(model["correction"]), 0.3, observed=[0.6, 0.7, 0.5])
    seen = np.log([0.6, 0.7, 0.5])
    other = {"correction": {"dist": "lognormal", "median": 1.5, "log_sd": 0.1}}
    results = kb.run(WALL, pymc_model=model, sensitivity={"alternatives": {"sure": other}})
    prior, posterior = (results.summary[side]["headline"]["pf"] for side in ("prior", "posterior"))
    assert (prior, posterior) == pytest.approx((exact_pf(), exact_pf(seen.sum() / 4, 0.15)), rel=0.12)
    assert results.summary["decision"]["action"]["name"] == "no coating" != WALL.assess().advice.name
    precision, sure = 100 + 3 / 0.09, results.summary["sensitivity"]["rows"][-1]
    centre = (100 * np.log(1.5) + seen.sum() / 0.09) / precision
    assert sure["pf"] == pytest.approx(exact_pf(centre, precision**-0.5), rel=0.05)
    with pytest.raises(kb.InputError, match="PyMC model"):
        WALL.assess(trace=results.trace)
    with pytest.raises(kb.InputError, match="extended"):
        _ = results.model


def test_fresh_spots_are_each_their_own():
    seen = np.array([9.0, 14, 11, 7, 12, 16, 10, 13])
    with WALL.build() as model:
        pm.LogNormal("depths", pm.math.log(kb.spots(model, "front", len(seen))[:, -1]), 0.2, observed=seen)
    variance = LOCAL**2 + 0.04

    def exact(prior_sd):
        precision = prior_sd**-2 + len(seen) / variance
        return exact_pf((np.log(seen / DEPTH) + LOCAL**2 / 2).sum() / variance / precision, precision**-0.5)

    analysis = kb.Analysis(WALL, pymc_model=model, seed=1)
    assert analysis.assessment.headline.pf == pytest.approx(exact(0.3), rel=0.08)
    narrow = analysis.under(correction={"dist": "lognormal", "median": 1, "log_sd": 0.05})
    assert narrow.assessment.headline.pf == pytest.approx(exact(0.05), rel=0.08)


def test_what_the_analysis_could_not_follow_is_refused():
    with WALL.build() as one_spot:
        pm.Normal("ages", one_spot["failure_age"], 5, observed=[40, 50])
    built = WALL.build()
    for model, tables, cure in (
        (one_spot, [], "kaburi.spots"),
        (pm.do(built, {"g": built["cover_at_spot"] - 2 * built["front"]}), [], "limit_state"),
        (WALL.replace(margin="5 mm").build(), [], "same parameters"),
        (WALL.build(depths(9, 12)), [depths(19, 22)], "other carbonation_depth data"),
        (built, [depths(9, 12)], "same parameters and tables"),
    ):
        with pytest.raises(kb.InputError, match=cure):
            WALL.assess(*tables, pymc_model=model)


def test_one_law_of_ingress_gives_the_curve_the_advice_and_the_cost():
    class Slow(kb.Chloride):
        def own_law(self, usual):
            return lambda x, depth, age: usual(replace(x, diffusion=x.diffusion / 5), depth, age)

    def lognormal(median):
        return {"dist": "lognormal", "median": f"{median} mm^2/yr", "log_sd": 0.5}

    given = {
        "design_cover": "40 mm",
        "service_life": 60,
        "surface_chloride": "9 kg/m^3",
        "bar_diameter": "16 mm",
    }
    own, same = (
        Slow(diffusion=lognormal(100), **given).assess(),
        kb.Chloride(diffusion=lognormal(20), **given).assess(),
    )
    assert own.summary["repair_years"] == same.summary["repair_years"] != []
    assert (own.headline.pf, own.cost) == pytest.approx((same.headline.pf, same.cost), rel=1e-3)


def test_one_law_of_carbonation_gives_the_closed_form():
    class Sheltered(kb.Carbonation):
        def own_law(self, usual):
            return lambda ratio, age: usual(ratio, 50.0) * 1.2 * (age / 50) ** 0.3

    found = Sheltered("paper", **WALL.given).assess().summary["p_failure"]
    assert [found[9], found[49]] == pytest.approx([exact_pf(factor=1.2 * x**0.3) for x in (0.2, 1)], rel=0.03)


def test_structures_nest_in_a_hierarchy_and_each_can_be_assessed():
    walls = {"a": depths(6, 7, 5.5, 8, 6.5), "b": depths(7, 6)}
    with pm.Model() as stock:
        correction = pm.LogNormal("correction", 0, 0.3)
        models = {name: WALL.replace(correction=correction, depth_reading_error="0.01 mm") for name in walls}
        members = {name: models[name].build(table, name=name) for name, table in walls.items()}
    trace = kb.update(stock, seed=1)
    logs = (
        np.log(np.concatenate([x.values("depth") for x in walls.values()]) / DEPTH * np.sqrt(2))
        + LOCAL**2 / 2
    )
    precision = 1 / 0.09 + len(logs) / LOCAL**2
    exact = exact_pf(logs.sum() / LOCAL**2 / precision, precision**-0.5)
    assert float(
        kb.reliability(stock, "b::g", posterior=trace, seed=1, min_pf=1e-3)["pf"][-1]
    ) == pytest.approx(exact, rel=0.2)
    found = models["b"].assess(walls["b"], pymc_model=members["b"], trace=trace)
    assert found.headline.pf == pytest.approx(exact, rel=0.15)
    with pytest.raises(kb.InputError, match="enclosing model has data"):
        models["b"].assess(walls["b"])
    with pytest.raises(kb.InputError, match="inside"):
        WALL.build(name="c")


def test_the_informed_part_is_small_and_its_trace_is_completed():
    tests = pd.DataFrame({"stress (MPa)": [1100, 1300, 1500], "tested": 10, "broken": [1, 4, 9]})
    model = kb.Girder().build(kb.read(tests, "fracture_test"))
    part = kb.informed_part(model)
    assert {rv.name for rv in part.free_RVs} == {"weibull_scale", "weibull_shape"}
    trace = kb.update(part, seed=1)
    whole = kb.complete(model, trace, seed=1)["posterior"]
    assert whole["g"].shape == (4, 1000) and whole["weibull_scale"].equals(
        trace["posterior"]["weibull_scale"]
    )


def test_priors_side_by_side_match_their_closed_forms():
    wide = {"correction": stats.lognorm(0.6)}
    found = kb.prior_sensitivity(
        WALL.replace(depth_reading_error="0.01 mm"), depths(9, 12), changes={"wide": wide}, year=40
    )
    logs, table = np.log(np.array([9, 12]) / DEPTH * np.sqrt(2)) + LOCAL**2 / 2, found.table
    for name, sd in (("as stated", 0.3), ("wide", 0.6)):
        precision = sd**-2 + 2 / LOCAL**2
        pf = exact_pf(0, sd, 0.8**0.5), exact_pf(logs.sum() / LOCAL**2 / precision, precision**-0.5, 0.8**0.5)
        assert table.loc[name, ["prior_beta", "posterior_beta"]].tolist() == pytest.approx(
            -special.ndtri(pf), abs=0.04
        )
    assert table["advice"].str.startswith("coat").all() and found.figure().axes
    with pytest.raises(kb.InputError, match="from 1 to 50"):
        kb.prior_sensitivity(WALL, changes={}, year=2040)


def test_any_pymc_model_gets_a_report(tmp_path):
    with pm.Model() as model:
        pm.Normal("tests", r := pm.Normal("r", 5, 1), 1, observed=[6.0, 7.0, 6.0])
        pm.Deterministic("margin", r - pm.Normal("s", 1, 1))
    results = kb.run(model, target_beta=3.8, limit_state="margin")
    betas = [results.summary[side]["beta"] for side in ("prior", "posterior")]
    assert betas == pytest.approx([4 / np.sqrt(2), 5 / np.sqrt(1.25)], abs=0.06)
    assert results.summary["decision"]["status"] == "meets" and results.write(tmp_path).exists()
    for settings, cure in (({}, "target_beta"), ({"target_beta": 3}, "no limit state 'g'")):
        with pytest.raises(kb.InputError, match=cure):
            kb.run(model, **settings)


SCOUR = kb.Kind(
    "scour_sounding", "Depths of scour", (kb.Column("scour", "quantity", "Depth", "m", positive=True),)
)


class Scour(kb.Model):
    name, title, kinds, failure_words = "scour", "Scour at a pier", (SCOUR,), "scour reaching the footing"
    footing = kb.number("Depth of the footing", "m", kb.Range(0), kb.assumed("4 m", "a usual one"))
    scour = kb.uncertain(
        "Typical scour", "m", kb.Range(0), kb.assumed(stats.lognorm(0.4, scale=2), "a guess")
    )
    target_beta = kb.number("Target index", "", kb.Range(0, 6), kb.assumed(2.3, "a usual one"))

    def define(self, survey):
        scour = kb.variable("scour", self.scour)
        flood = pm.LogNormal("flood", pm.math.log(scour), 0.2)
        pm.Deterministic("g", self.footing - flood)
        pm.Deterministic("g_armoured", self.footing - flood / 2)
        if SCOUR.name in survey:
            pm.LogNormal(SCOUR.name, pm.math.log(scour), 0.2, observed=survey[SCOUR.name].values("scour"))

    def actions(self):
        return {"g_armoured": (kb.Action.work("armour", "armour the bed now"), 5.0)}


def test_a_sixth_model_runs_from_the_command_line(kaburi, tmp_path, monkeypatch):
    monkeypatch.setattr("kaburi.models.registry._outside", {})
    try:
        kb.register(Scour)
        (tmp_path / "soundings.csv").write_text("scour (cm)\n290\n310\n270\n")
        data = '[[data]]\nkind = "scour_sounding"\nfile = "soundings.csv"\n'
        (tmp_path / "study.toml").write_text(f'model = "scour"\nparameters.footing = "4.2 m"\n{data}')
        status, shown, _ = kaburi("run", tmp_path / "study.toml")
    finally:
        MODELS.pop("scour", None)
    precision = 1 / 0.16 + 3 / 0.04
    centre = (np.log(2) / 0.16 + np.log([2.9, 3.1, 2.7]).sum() / 0.04) / precision
    summary = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))
    assert summary["posterior"]["beta"] == pytest.approx(
        (np.log(4.2) - centre) / np.hypot(0.2, precision**-0.5), abs=0.06
    )
    assert status == 0 and "scour reaching the footing" in shown and "armour the bed" in shown


@pytest.mark.validate
@pytest.mark.parametrize("name", MODELS)
def test_stock_pymc_works_on_a_build_and_its_prior_draws_give_the_prior_pf(name, tmp_path):
    saved = kb.run_file(kb.new(name, tmp_path))
    model = saved.model.build(*saved.tables)
    with model, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        g = pm.sample_prior_predictive(2000, var_names=["g"], random_seed=1)["prior"]["g"].to_numpy()
        trace = pm.sample(model=kb.informed_part(model), random_seed=1, target_accept=0.9, progressbar=False)
        predicted = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)
    assert (
        not [x for x in caught if x.category is UserWarning] and predicted["posterior_predictive"].data_vars
    )
    pf = saved.summary["prior"]["unattended"]["pf"]
    if name != "multistate":  # whose g is of the first passage, and whose grades set today's state
        assert (g.reshape(2000, -1)[:, -1] <= 0).mean() == pytest.approx(pf, abs=4 * np.sqrt(pf / 2000))
    ours, theirs = (
        saved.summary["posterior"]["headline"],
        saved.model.assess(*saved.tables, trace=trace).headline,
    )
    assert theirs.pf == pytest.approx(ours["pf"], rel=5 * np.hypot(ours["cov"], theirs.cov))
