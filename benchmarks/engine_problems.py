"""The public benchmark problems as PyMC models, for the benchmarks and the tests.

The problems are not part of the project: ``KABURI_DATA`` names a folder that has ``reliability``
beside it.
"""

import ast
import json
import operator
import os
from functools import reduce
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt

OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.LtE: operator.le,
}


def load_problems():
    """The list of problems, empty if the file is absent."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    file = Path(os.environ.get("KABURI_DATA", default)).parent / "reliability" / "problems.json"
    return json.loads(file.read_text())["problems"] if file.is_file() else []


def formula(text, library):
    """The limit state as a function of a mapping of inputs, computed with NumPy or PyTensor."""
    functions = {
        "min": lambda *args: reduce(library.minimum, args),
        "max": lambda *args: reduce(library.maximum, args),
        **{name: getattr(library, name) for name in ("sqrt", "sin", "where")},
    }

    def build(node):
        match node:
            case ast.Constant(value):
                return lambda inputs: np.float64(value)
            case ast.Name(name):
                return (lambda inputs: np.pi) if name == "pi" else operator.itemgetter(name)
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                function, a, b = OPERATORS[type(op)], build(left), build(right)
                return lambda inputs: function(a(inputs), b(inputs))
            case ast.UnaryOp(op, operand):
                function, parts = OPERATORS[type(op)], [build(operand)]
            case ast.Call(ast.Name(name), args):
                function, parts = functions[name], [build(arg) for arg in args]
        return lambda inputs: function(*(part(inputs) for part in parts))

    return build(ast.parse(text, mode="eval").body)


def _variable(name, dist, mean=None, sd=None, rate=None, lower=None, upper=None):
    if dist == "lognormal":
        variance = np.log1p((sd / mean) ** 2)
        return pm.LogNormal(name, np.log(mean) - variance / 2, np.sqrt(variance))
    if dist == "gumbel_max":
        scale = sd * np.sqrt(6) / np.pi
        return pm.Gumbel(name, mean - np.euler_gamma * scale, scale)
    if dist == "uniform":
        return pm.Uniform(name, lower, upper)
    return pm.Exponential(name, rate) if dist == "exponential" else pm.Normal(name, mean, sd)


def pymc_model(problem):
    with pm.Model() as model:
        inputs = {spec["name"]: _variable(**spec) for spec in problem["inputs"]}
        pm.Deterministic("g", formula(problem["limit_state"], pt)(inputs))
    return model
