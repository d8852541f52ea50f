"""A seeded sweep for engineering sense, over random simulated structures of every model."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import simulated_structures as simulated
from scipy import stats

pytestmark = pytest.mark.validate

COUNTS = {"carbonation": 24, "chloride": 40, "beam": 24, "girder": 32, "multistate": 24}
CLEARLY_SOUND = 1.0  # by which the true β exceeds the target


def structure(name, seed, form="plain"):
    return getattr(simulated, name)(np.random.default_rng([seed, len(name)]), form)


def beta(each):
    """With no repair, and its error."""
    found = each.model.assess(*each.tables(), seed=1)
    headline = found.unattended or found.headline
    if headline.bounded:
        return headline.beta, 1.0
    return headline.beta, max(headline.cov * headline.pf / stats.norm.pdf(headline.beta), 0.02)


def not_above(first, second):
    (value, error), (other, other_error) = first, second
    return value <= other + 3 * np.hypot(error, other_error)


def edited(each, kind, column, change, header=None):
    frame = each.frames[kind].assign(**{column: change(each.frames[kind])})
    return replace(each, frames=each.frames | {kind: frame.rename(columns={column: header or column})})


def one_better(levels):
    return [
        simulated.LEVELS[max([x.lower() for x in simulated.LEVELS].index(level) - 1, 0)] for level in levels
    ]


BETTER = {
    "carbonation": [
        lambda p: {"design_cover": f"{1.3 * p.design_cover.mean} mm"},
        lambda p: {"water_cement": 0.5},
    ],
    "chloride": [
        lambda p: {"design_cover": f"{1.3 * p.design_cover.mean} mm"},
        lambda p: {"bar_diameter": "25 mm"},
        lambda p: {"rate_after_cracking": {"dist": "lognormal", "mean": "8 mg/cm^2/yr", "cov": 1.0}},
    ],
    "beam": [lambda p: {"bar_area": f"{1.15 * p.bar_area} mm^2"}, lambda p: {"effective_depth": "760 mm"}],
    "girder": [lambda p: {"cable_levels": one_better(p.cable_levels)}, lambda p: {"wire_diameter": "7.5 mm"}],
    "multistate": [lambda p: {"present_grade": "I"}],
}
WORSE = {
    "carbonation": lambda x: edited(
        edited(x, "carbonation_depth", "depth (mm)", lambda f: 1.3 * f["depth (mm)"]),
        *("cover", "cover (mm)", lambda f: 0.9 * f["cover (mm)"]),
    ),
    "chloride": lambda x: edited(
        x, "chloride_profile", "chloride (kg/m^3)", lambda f: 1.5 * f["chloride (kg/m^3)"]
    ),
    "beam": lambda x: edited(
        x, "bar_test", "yield_strength (MPa)", lambda f: 0.9 * f["yield_strength (MPa)"]
    ),
    "girder": lambda x: edited(x, "fracture_test", "broken", lambda f: (f["broken"] + 3).clip(upper=30)),
    "multistate": lambda x: edited(x, "condition_change", "interval (yr)", lambda f: 3),
}
OTHER_UNITS = {
    "carbonation": ("carbonation_depth", "depth (mm)", lambda f: f["depth (mm)"] / 10, "depth (cm)"),
    "chloride": ("chloride_profile", "depth (mm)", lambda f: f["depth (mm)"] / 25.4, "depth (in)"),
    "beam": (
        "core_strength",
        "strength (MPa)",
        lambda f: f["strength (MPa)"] / 0.0980665,
        "strength (kgf/cm^2)",
    ),
    "girder": ("fracture_test", "stress (MPa)", lambda f: f["stress (MPa)"] / 1000, "stress (GPa)"),
    "multistate": ("condition_change", "interval (yr)", lambda f: 60, "interval (month)"),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", COUNTS)
def test_a_better_structure_never_has_a_lower_beta(name, seed):
    each = replace(structure(name, seed), frames={})
    stated = beta(each)
    for change in BETTER[name]:
        assert not_above(stated, beta(replace(each, model=each.model.replace(**change(each.model)))))


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", COUNTS)
def test_worse_readings_never_raise_beta_and_units_and_order_leave_it(name, seed):
    each = structure(name, 100 + seed)
    stated, retyped = beta(each), edited(each, *OTHER_UNITS[name])
    shuffled = {
        kind: frame.sample(frac=1, random_state=seed) for kind, frame in reversed(retyped.frames.items())
    }
    again = beta(replace(each, frames=shuffled))
    assert not_above(beta(WORSE[name](each)), stated)
    assert not_above(stated, again) and not_above(again, stated)


@cache
def sweep(name):
    """The true Pf of those called ``meets``, the Pf allowed, and whether each clearly sound one is."""
    rows = []
    for seed in range(COUNTS[name]):
        each = structure(name, 1000 + seed, form := simulated.FORMS[seed % 4])
        found = each.model.assess(*each.tables(), seed=seed)
        decision, truth = each.model.decide(found), stats.norm.isf(each.pf)
        rows.append((each.pf, decision.status == "meets", truth > found.headline.target_beta + CLEARLY_SOUND))
        print(
            f"{seed} {form}: β {found.headline.beta:.2f}, truly {truth:.2f}. {decision.status}: "
            f"{decision.reasons[0]}"
        )
    pf, meets, sound = map(np.array, zip(*rows, strict=True))
    allowed = found.headline.allowed
    print(
        f"{name}: {meets.sum()} of {len(rows)} meet, with a mean true Pf of {pf[meets].mean():.2g} against "
        f"{allowed:.2g}; {(pf[meets] > allowed).sum()} of them truly miss. Of {sound.sum()} clearly sound, "
        f"{meets[sound].sum()} meet."
    )
    assert sound.sum() >= 5 and (pf > allowed).sum() >= 3
    return pf[meets], allowed, meets[sound]


@pytest.mark.parametrize("name", COUNTS)
def test_those_that_meet_are_safe_and_no_model_clearly_fails_the_sound(name):
    pf, allowed, met = sweep(name)
    assert pf.mean() <= allowed
    # One model has too few for more: three cores in a zone can't show that it is sound.
    assert stats.binomtest(met.sum(), len(met), 0.9, "less").pvalue > 0.1


def test_nine_in_ten_of_the_clearly_sound_meet():
    assert np.concatenate([sweep(name)[2] for name in COUNTS]).mean() >= 0.9
