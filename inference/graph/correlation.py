"""Correlated inputs: a Gaussian copula whose correlations are corrected to the stated ones (Nataf)."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from scipy import optimize

from kaburi.inference.errors import InputError
from kaburi.inference.graph.graph_key import GraphKey
from kaburi.inference.graph.normal_space import NormalSpace
from kaburi.inference.graph.ops import Source

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(48)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def correlated(
    margins: Mapping[str, Any], correlation: ArrayLike, *, kind: str = "pearson"
) -> dict[str, Any]:
    """Add correlated variables to the model of the enclosing ``with`` block.

    Parameters
    ----------
    margins : mapping
        Names to scalar continuous distributions, such as ``pm.LogNormal.dist(5.6, 0.5)``.
    correlation : array_like
        A matrix in that order, or one number for every pair.
    kind : {"pearson", "spearman", "normal"}
        Whether it is the correlation of the variables, of their ranks or of the copula.

    Returns
    -------
    dict
        The variables by name. Each is a Deterministic of independent free variables called ``NAME_normal``.

    Examples
    --------
    >>> with pm.Model():
    ...     x = correlated({"r": pm.LogNormal.dist(5.6, 0.5), "s": pm.Gumbel.dist(100, 20)}, 0.6)
    >>> x
    {'r': r, 's': s}
    """
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise InputError("correlated adds variables to a model: call it inside `with pm.Model():`.")
    if kind not in ("pearson", "spearman", "normal"):
        raise InputError(f"kind is '{kind}': choose from pearson, spearman and normal.")
    names = list(margins)
    quantiles = [_Quantile(model, name, margins[name]) for name in names]
    matrix = _matrix(correlation, len(names))
    for i, j in combinations(range(len(names)), 2):
        if kind == "pearson" and matrix[i, j] != 0:
            matrix[i, j] = matrix[j, i] = _copula_correlation(quantiles[i], quantiles[j], matrix[i, j])
        elif kind == "spearman":
            matrix[i, j] = matrix[j, i] = 2 * np.sin(np.pi * matrix[i, j] / 6)
    try:
        root = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise InputError(
            f"The correlations of {', '.join(names)} are infeasible together (their matrix is not positive "
            "definite): weaken some of them."
        ) from None
    normals = [pm.Normal(f"{name}_normal") for name in names]
    return {
        name: pm.Deterministic(name, quantile.graph(pt.add(*(root[i, j] * normals[j] for j in range(i + 1)))))
        for i, (name, quantile) in enumerate(zip(names, quantiles, strict=True))
    }


def _matrix(correlation: ArrayLike, size: int) -> np.ndarray:
    matrix = np.array(correlation, dtype=float)
    if matrix.ndim == 0:
        matrix = np.where(np.eye(size, dtype=bool), 1.0, matrix)
    if matrix.shape != (size, size) or not np.all(np.abs(matrix) <= 1 + 1e-12):
        raise InputError(
            f"correlation must be a number or a {size} by {size} matrix, with values from -1 to 1."
        )
    if not np.allclose(matrix, matrix.T) or not np.allclose(np.diag(matrix), 1):
        raise InputError("correlation must be symmetric, with ones on its diagonal.")
    return matrix


class _Quantile:
    """One margin as a function of a standard normal, in numbers or as a graph."""

    def __init__(self, model: pm.Model, name: str, margin: Any) -> None:
        self.name = name
        refusal = InputError(
            f"The margin of '{name}' must be one continuous scalar distribution with fixed parameters, "
            "made with .dist(), such as pm.Normal.dist(30, 3)."
        )
        if getattr(margin, "ndim", None) != 0 or not hasattr(margin, "owner"):
            raise refusal
        if set(ancestors([margin])) & set(model.basic_RVs):
            raise refusal
        self._structure = GraphKey([margin])
        space = NormalSpace(model, self._structure.shared)
        self._program = space.program(space.translate([margin]))
        self._bound = self._program.bind(self._structure.values())
        if self._bound.dimension != 1 or not all(slot.smooth for slot in self._bound.slots.values()):
            raise refusal

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self._bound(z.reshape(1, -1))[0].reshape(z.shape)

    def graph(self, z: Any) -> Any:
        (output,) = self._program.outputs
        inputs = dict(zip(self._program.placeholders, self._structure.shared, strict=True))
        inputs |= {x: z for x in ancestors([output]) if x.owner and isinstance(x.owner.op, Source)}
        return graph_replace(output, inputs, strict=False)

    def moments(self) -> tuple[float, float]:
        x = self(_NODES)
        terms = _WEIGHTS * (x - _WEIGHTS @ x) ** 2
        if not terms[np.abs(_NODES) > 9].sum() < 1e-3 * terms.sum():  # the tails never stop adding
            raise InputError(
                f"'{self.name}' has no finite variance, so no Pearson correlation: use kind='spearman'."
            )
        return float(_WEIGHTS @ x), float(np.sqrt(terms.sum()))


def _copula_correlation(first: _Quantile, second: _Quantile, wanted: float) -> float:
    (mean_1, sd_1), (mean_2, sd_2) = first.moments(), second.moments()
    weighted = _WEIGHTS * (first(_NODES) - mean_1) / sd_1

    def pearson(rho: float) -> float:
        other = second(rho * _NODES[:, None] + np.sqrt(1 - rho**2) * _NODES)
        return float(weighted @ (other - mean_2) @ _WEIGHTS / sd_2)

    low, high = pearson(-1.0), pearson(1.0)
    if not low < wanted < high:
        raise InputError(
            f"A correlation of {wanted:g} between '{first.name}' and '{second.name}' is infeasible: with "
            f"these distributions it must lie strictly between {low:.3f} and {high:.3f}."
        )
    return float(optimize.brentq(lambda rho: pearson(rho) - wanted, -1, 1, xtol=1e-12))
