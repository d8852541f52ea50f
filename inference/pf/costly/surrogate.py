"""A cheap stand-in for g: SciPy's radial basis functions through the evaluations so far."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

MEMORY = 0.5  # of a form's earlier errors, from one batch to the next


class Surrogate:
    """Several forms are fitted, and the one that best foretold the latest evaluations is used.

    A form has a linear or a quadratic trend, in g itself or with its large values compressed.
    Points are columns, and values have a row for each entry.
    """

    def __init__(self, x: np.ndarray, g: np.ndarray) -> None:
        finite = np.where(np.isfinite(g), np.abs(g), 1.0)
        self.unit = np.maximum(np.quantile(finite, 0.25, axis=1, keepdims=True), 1e-300)
        self._limit = 10 * finite.max(axis=1, keepdims=True) + self.unit
        self.x, self.y = x[:, :0], g[:, :0]
        self._fits: dict[tuple[int, bool], Callable] = {}
        self._errors: dict[tuple[int, bool], float] = {}
        self._best, self._steepness = (1, False), np.ones((len(g), 1))
        first = x.shape[1] * 3 // 4
        self.add(x[:, :first], g[:, :first])
        self.add(x[:, first:], g[:, first:])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """A value with the sign of g."""
        return self._predict(self._best, x)

    def distance(self, x: np.ndarray) -> np.ndarray:
        return cdist(x.T, self.x.T).min(axis=1)

    def doubt(self, x: np.ndarray) -> np.ndarray:
        """The likely error, which grows with the distance from an evaluation."""
        return self._steepness * self.distance(x) + 1e-9

    def add(self, x: np.ndarray, g: np.ndarray) -> None:
        y = np.arcsinh(np.clip(np.where(np.isnan(g), -self.unit, g), -self._limit, self._limit) / self.unit)
        if self._fits:
            misses = {form: np.abs(self._predict(form, x) - y) for form in self._fits}
            for form, miss in misses.items():  # what counts is the error near g = 0
                latest = float(np.mean(miss / (1 + y**2)))
                self._errors[form] = MEMORY * self._errors.get(form, latest) + (1 - MEMORY) * latest
            self._best = min(misses, key=lambda form: self._errors[form])
            slopes = misses[self._best] / (self.distance(x) + 0.01)
            self._steepness = np.quantile(slopes, 0.75, axis=1, keepdims=True)
        self.x, self.y = np.hstack([self.x, x]), np.hstack([self.y, y])
        self._fit()

    def _fit(self) -> None:
        size, n = self.x.shape
        for degree, kernel in ((1, "cubic"), (2, "quintic")):
            for compressed in (False, True) if degree == 1 or n > 0.6 * (size + 1) * (size + 2) else ():
                values = self.y if compressed else np.sinh(self.y)
                with suppress(np.linalg.LinAlgError):  # the points do not fix the trend; the last fit stands
                    self._fits[degree, compressed] = RBFInterpolator(
                        self.x.T, values.T, kernel=kernel, degree=degree, smoothing=1e-7
                    )

    def _predict(self, form: tuple[int, bool], x: np.ndarray) -> np.ndarray:
        if form not in self._fits:
            return np.repeat(self.y.mean(axis=1, keepdims=True), x.shape[1], axis=1)
        values = self._fits[form](np.ascontiguousarray(x.T)).T
        return values if form[1] else np.arcsinh(values)
