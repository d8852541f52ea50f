"""Simulated grades of a stock, made apart from the product: Weibull stays, and dense matrices."""

import numpy as np
import pandas as pd
from scipy import linalg


def simulated_stock(count, inspections, *, shape=1.0, stays=(14, 22, 30), scatter=0.0, every=2, seed=0):
    """Grades 1 to 4 up to 2020, of structures that are 2 to 30 years old at their first."""
    rng = np.random.default_rng(seed)
    years = 2020 - every * np.arange(inspections)[::-1]
    built = years[0] - rng.integers(2, 31, count)
    speed = np.exp(scatter * rng.normal(size=(count, 1)))
    falls = built[:, None] + np.cumsum(rng.weibull(shape, (count, len(stays))) * stays / speed, axis=1)
    grades = 1 + (falls[:, None] <= years[:, None]).sum(axis=-1)
    columns = {"structure": [f"S{n}" for n in range(count)], "built": built}
    frame = pd.DataFrame({name: np.repeat(values, inspections) for name, values in columns.items()})
    return frame.assign(date=np.tile(years, count), grade=grades.ravel())


def passage(q, years):
    """From the rates off the diagonal."""
    return linalg.expm((q - np.diag(q.sum(axis=1))) * years)
