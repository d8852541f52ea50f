"""Discrete states that are too rare for a chain to visit, against their exact sums."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

from kaburi.inference import ConvergenceWarning, reliability

HIDDEN = 0.01 * 0.1**3 / (0.01 * 0.1**3 + 0.99 * 0.98**3)  # a defect that three inspections have missed


def inspected(ducts=()):
    defect = pm.Bernoulli("defect", 0.01, shape=ducts)
    pm.Binomial("found", 3, pm.math.switch(defect, 0.9, 0.02), observed=np.zeros(ducts, int))
    return defect


def holds(result, exact):
    return bool(result.converged) and abs(float(result.pf) / exact - 1) < 3 * float(result.cov)


def test_a_hidden_defect_is_summed_over():
    with pm.Model() as model:
        pm.Normal("g", 6 - 5 * inspected(), 1)
    exact = HIDDEN * stats.norm.sf(1) + stats.norm.sf(6)
    assert exact == pytest.approx(1.704e-6, rel=1e-3) and holds(reliability(model, "g", seed=1), exact)


@pytest.mark.validate
def test_a_rare_class_beside_a_strength_that_it_changes():
    shares, means, seen = np.array([0.98, 0.015, 0.005]), np.array([8.0, 5.5, 3.0]), np.array([7.6, 8.3])
    with pm.Model() as model:
        kind = pm.Categorical("kind", shares)
        strength = pm.Normal("strength", pm.math.constant(means)[kind], 0.7, initval=7.0)
        pm.Normal("cores", strength, 1.2, observed=seen)
        pm.Deterministic("g", strength - pm.Normal("load", 2, 0.8) - 2 * pm.math.eq(kind, 2))
    shares = shares * stats.norm.pdf(seen.mean(), means, np.hypot(0.7, 1.2 / 2**0.5))
    precision = 1 / 0.49 + 2 / 1.44
    margins = (means / 0.49 + seen.sum() / 1.44) / precision - [2, 2, 4]
    exact = shares @ stats.norm.sf(margins / np.sqrt(1 / precision + 0.64)) / shares.sum()
    assert holds(reliability(model, "g", seed=1), exact)


def ducts(count):
    with pm.Model() as model:
        pm.Normal("g", 6 - 5 * inspected(count).max(), 1)
    return model, count * HIDDEN * stats.norm.sf(1)


@pytest.mark.validate
def test_many_ducts_are_summed_and_too_many_are_called_unresolved():
    model, exact = ducts(10)
    assert holds(reliability(model, "g", seed=1), exact)
    model, exact = ducts(40)
    with pytest.warns(ConvergenceWarning, match="'defect' are unresolved"):
        result = reliability(model, "g", seed=1)
    assert not result.converged and result.pf_lower <= exact <= result.pf_upper
