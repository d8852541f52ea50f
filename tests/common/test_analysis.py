"""An analysis owns its results: none depends on what was asked before, or on draws of something else."""

import json
import os
import random
import sys
import time
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pinned
import pymc as pm
import pytest

from kaburi.inference import InputError, update
from kaburi.inference.graph.graph_key import GraphKey
from kaburi.inference.processes import forking, side_by_side
from kaburi.models import MODELS, Analysis, Beam, Carbonation, model_class
from kaburi.models.common.assessment.definition import Definition
from kaburi.models.common.graph.roles import in_scope
from kaburi.studies import read, run

WALL = Carbonation(age=25, design_cover="35 mm", water_cement=0.55)
PINNED = json.loads((Path(__file__).parents[1] / "compatibility" / "figures-0.2.json").read_text("utf-8"))


def depths(*values, **columns):
    return read(pd.DataFrame({"age (yr)": 25, "depth (mm)": values, **columns}), "carbonation_depth")


@pytest.fixture(scope="module")
def wall():
    return Analysis(WALL, depths(9, 12, 8, 11), seed=1)


def test_the_order_of_questions_changes_no_answer():
    questions = {
        "summary": lambda x: x.assessment.summary,
        "decision": lambda x: x.decision.as_summary(),
        "prior": lambda x: x.prior.assessment.headline,
        "target": lambda x: x.under(target_beta=2.0).decision.as_summary(),
        "cover": lambda x: x.under(cover_cov=0.15).assessment.headline,
    }
    answers = []
    for seed in (1, 2):
        analysis = Analysis(WALL, depths(9, 12, 8, 11), seed=1, draws=300, tune=300)
        order = random.Random(seed).sample(list(questions), len(questions))
        answers.append({name: questions[name](analysis) for name in order})
    assert list(answers[0]) != list(answers[1]) and answers[0] == answers[1]


@pytest.mark.parametrize(
    ("change", "reused"), [({"target_beta": 2.0}, "belief"), ({"cover_cov": 0.15}, "_sampled")]
)
def test_another_question_reuses_what_holds_and_answers_as_a_fresh_one(wall, change, reused):
    other, fresh = wall.under(**change), Analysis(WALL.replace(**change), *wall.tables, seed=1)
    assert getattr(other, reused) is getattr(wall, reused)
    assert other.assessment.headline == fresh.assessment.headline != wall.assessment.headline
    assert other.decision == fresh.decision


def test_a_prior_that_the_data_bear_on_is_refitted(wall):
    assert wall.under(depth_cov=0.4)._sampled is not wall._sampled


def test_a_stated_value_is_not_taken_for_the_same_default():
    default = Carbonation(design_cover="80 mm")
    stated = default.replace(water_cement=default.water_cement)
    assert stated != default
    assert [
        run(x, sensitivity={"enabled": False}).summary["decision"]["status"] for x in (stated, default)
    ] == [
        "meets",
        "undecided",
    ]


@pytest.mark.parametrize("name", MODELS)
def test_what_is_declared_to_bear_on_no_variable_bears_on_none(name):
    model = model_class(name)(**{"design_cover": "40 mm"} if name == "carbonation" else {})
    changes = {
        key: 0.9 * value if value else 0.01
        for key, parameter in model.parameters().items()
        if (parameter.price or parameter.decides) and isinstance(value := getattr(model, key), float)
    }
    other = model.replace(**changes)
    keys = [GraphKey(list(x.built({}).named_vars.values())).with_values() for x in (model, other)]
    assert changes and other.same_graph(model) and keys[0] == keys[1]


def test_a_trace_serves_its_own_model_and_data_alone(wall):
    trace = wall.belief.trace
    assert WALL.assess(*wall.tables, trace=trace, seed=1).headline == wall.assessment.headline
    for model, tables in (
        (WALL, [depths(29, 32, 28, 31)]),
        (WALL.replace(formula="kishitani"), wall.tables),
        (WALL, []),
        (WALL, [depths(9, 12, 8, 11, zone=["a", "a", "b", "b"])]),
    ):
        with pytest.raises(InputError, match=r"trace|posterior was sampled"):
            model.assess(*tables, trace=trace)


def test_a_trace_with_no_record_of_its_density_is_tested_by_its_slopes():
    def model(centre):
        with pm.Model() as found:
            pm.Deterministic("twice", 2 * (level := pm.Normal("level", centre, 1)))
            pm.Normal("y", level, 1, observed=[2.0])
        return found

    trace = az.from_dict({"posterior": {"level": np.random.default_rng(1).normal(1, 0.5**0.5, (4, 1000))}})
    assert float(update(model(0), posterior=trace)["posterior"]["twice"].mean()) == pytest.approx(2, abs=0.1)
    with pytest.raises(InputError, match="another prior"):
        update(model(1), posterior=trace)


def test_a_run_builds_its_model_once(monkeypatch):
    builds, build = [], Definition.built
    monkeypatch.setattr(Definition, "built", lambda self, survey: builds.append(1) or build(self, survey))
    run(WALL, depths(9, 12, 8), sampler={"draws": 300, "tune": 300})
    assert len(builds) == 1


def test_a_side_study_that_fails_fails_alone(monkeypatch, side_studies_may_fail):
    monkeypatch.setattr("kaburi.studies.chapters.priors.PriorStudy", lambda _: 1 / 0)
    results = run(WALL)
    assert results.trusted and results.summary["decision"]["status"] == "misses"
    assert any("Varying the priors failed" in text for text in results.summary["warnings"])


def test_roles_are_declared_and_survive_an_intervention():
    # This prior's variable is named live_moment_spot_unit.
    beam = Beam(
        live_moment={
            "dist": "beta",
            "mean": "50 kN*m",
            "sd": "10 kN*m",
            "lower": "0 kN*m",
            "upper": "200 kN*m",
        }
    )
    model = beam.build()
    assert (
        in_scope(model, "spot")
        == in_scope(pm.do(model, {"fy_here": 0.0}), "spot")
        == ("live_moment_spot_unit",)
    )


def test_tasks_side_by_side_give_their_results_in_order_and_raise_their_errors():
    with forking(3):
        found = side_by_side([os.getpid, *(lambda n=n: n * n for n in range(1, 9))])
        assert found == [os.getpid(), *(n * n for n in range(1, 9))]
        with pytest.raises(ZeroDivisionError):
            side_by_side([os.getpid, os.getpid, lambda: 1 / 0])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_an_idle_core_joins_a_task_within_a_task_and_a_process_that_dies_loses_nothing():
    here = os.getpid()

    def slow():
        time.sleep(0.02)
        return os.getpid()

    with forking(2):
        inner, _ = side_by_side([lambda: side_by_side([slow] * 40), lambda: None])
        assert inner[0] == here and len(set(inner)) > 1
        assert side_by_side([slow, lambda: os.getpid() == here or os._exit(1)]) == [here, True]


def test_more_draws_than_fit_in_memory_are_refused_before_any_is_made():
    with pytest.raises(InputError, match="draws times chains is 3,200,000"):
        _ = Analysis(WALL, depths(12), draws=100_000, chains=32).assessment


OLD_DEFAULTS = {"carbonation example": {"cost_ratio": 50, "protection_cost": 8}}  # as in docs/upgrading.md
CORRECTED = dict.fromkeys(
    ("beam example", "beam example_clock", "beam_corroded_ductility", "beam_hopeless"),
    "the release's error of corroded bending was fitted to beams that failed in other ways",
) | {"girder_one_section": "the release took a girder whose cables are all sound as unbonded"}


@pytest.mark.validate
@pytest.mark.parametrize("name", PINNED)
def test_the_figures_of_a_release_hold_within_their_errors(name):
    then, now = PINNED[name], pinned.figures(pinned.STUDIES[name], **OLD_DEFAULTS.get(name, {}))
    assert set(then["keys"]) <= set(now["keys"])
    if name in CORRECTED:
        pytest.skip(CORRECTED[name])
    assert now["status"] == then["status"]
    a, b = then["headline"], now["headline"]
    if not (a["bounded"] or b["bounded"]):
        assert abs(a["pf"] - b["pf"]) <= 4 * np.hypot(a["pf"] * a["cov"], b["pf"] * b["cov"]) + 1e-9
    for key, (lower, median, upper) in then["parameters"].items():
        assert abs(now["parameters"][key][1] - median) < 0.08 * (upper - lower) + 1e-3 * abs(median), key
    words = [(x["action"] or "").replace(",", "").split() for x in (then, now)]
    # The one margin of safety may move an advised year.
    assert all(x == y or abs(float(x) - float(y)) <= 2 for x, y in zip(*words, strict=True))
