"""A report's caveats describe the model as it was set up."""

import pytest

from kaburi.models import model_class

CLOCK = {"annual_live_moment": "40 kN*m"}
PATCH = {"treatments": [{"kind": "patch", "cost": 1}]}


@pytest.mark.parametrize(
    ("name", "words", "holds", "does_not"),
    [
        ("chloride", "keeps its own cover", {}, {"preset": "paper"}),
        ("chloride", "drawn afresh", {"after_repair": "fresh"}, {"preset": "paper", "after_repair": "same"}),
        ("chloride", "keeps its own cover, concrete", {}, {"age": 30, "past_repairs": [20]}),
        ("chloride", "A repair renews the whole surface", {}, PATCH),
        ("carbonation", "Uomoto", {}, {"formula": "kishitani"}),
        ("carbonation", "Uomoto", {"preset": "paper"}, {"preset": "fib"}),
        ("beam", "fails in bending", {}, {"failure": "ductility"}),
        ("beam", "fitted to small beams", {}, {"preset": "paper"}),
        ("beam", "Places along the span corrode", CLOCK | {"chloride": {}}, CLOCK),
        ("beam", "corrosion does not go on", CLOCK, CLOCK | {"chloride": {}}),
        ("girder", "may still break", {}, {"fracture_progress": 1}),
        ("multistate", "one state at a time", {}, {"transitions": ["sound -> cracked"]}),
        ("multistate", "but for covariates and groups", {}, {"stays": "structures"}),
    ],
)
def test_a_caveat_is_given_only_where_it_holds(name, words, holds, does_not):
    with_it, without_it = (model_class(name)(**values) for values in (holds, does_not))
    assert words in " ".join(with_it.caveats)
    assert words not in " ".join(without_it.caveats)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("chloride", {}),
        ("carbonation", {}),
        ("beam", {}),
        ("girder", {"fracture_progress": 1}),
        ("multistate", {}),
    ],
)
def test_a_subclass_keeps_its_own_caveat(name, values):
    class Own(model_class(name)):
        caveats = ("The splash zone is left out.",)

    assert Own.caveats[0] in Own(**values).caveats
