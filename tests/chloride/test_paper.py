import numpy as np
import pytest

from kaburi.models import Chloride

YEARS = np.array([10, 15, 30, 50])


@pytest.fixture(scope="module")
def paper():
    return Chloride("paper").assess(seed=3)


def test_initiation_for_both_families_of_d(paper):
    assert np.array(paper.summary["p_initiation"])[YEARS - 1] == pytest.approx(
        [0.697, 0.815, 0.918, 0.953], abs=0.005
    )
    lognormal = {"dist": "lognormal", "mean": "1.73e-8 cm^2/s", "sd": "1.59e-8 cm^2/s"}
    found = Chloride("paper", diffusion=lognormal).assess(seed=3).summary
    assert np.array(found["p_initiation"])[YEARS - 1] == pytest.approx(
        [0.491, 0.685, 0.910, 0.976], abs=0.005
    )


def test_repair_intervals(paper):
    intervals = paper.details["search"]["interval"]
    assert paper.summary["repair_interval"] == 15 and paper.summary["repair_years"] == [15, 30, 45]
    assert abs(intervals.sel(width=0.3, share=0.8) - 19) <= 2
    assert abs(intervals.sel(width=0.2, share=0.8) - 17) <= 2
    assert (intervals.diff("width") >= 0).all() and (intervals.diff("share") >= 0).all()


def test_the_search_agrees_with_assessing_its_optimum_alone(paper):
    optima = {(best["life"], best["failure_cost_ratio"]): best for best in paper.summary["optima"]}
    assert set(optima) == {(life, ratio) for life in (30, 50) for ratio in (2, 10, 20)}
    best = optima[50, 20]
    rule = {"allowed_crack_width": f"{best['crack_width_mm']} mm", "repair_share": best["share"]}
    alone = Chloride("paper", failure_cost_ratio=20, **rule).assess(seed=4).summary
    assert alone["lcc"] == pytest.approx(best["lcc"], rel=0.01)
    assert best["lcc"] <= paper.details["search"]["lcc"].sel(life=50, cost_ratio=20).min() + 1e-9


def test_reproduce_marks_what_was_calibrated_and_what_differs():
    status = {row.what: row.status for row in Chloride.reproduce()}
    assert all(
        "calibrated" in text for what, text in status.items() if what.startswith(("Repair interval", "Pf at"))
    )
    assert not any("not match" in text for what, text in status.items() if "over 30" not in what)
    assert status["Cheapest interval over 50 years"] == "reproduced"
    assert status["Cheapest interval over 30 years"] == "does not match"
    assert all(
        text == "agrees with our own calculation"
        for what, text in status.items()
        if what.startswith("P(initiation)")
    )
