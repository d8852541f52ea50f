"""The benchmark problems in OpenTURNS, as symbolic functions, and in Pystra."""

import ast
from contextlib import suppress

import numpy as np
import openturns as ot
import pystra
from engine_problems import formula

ot.Log.Show(ot.Log.NONE)


def _symbolic(text):
    """The formula in ExprTk's notation."""
    text = ast.unparse(ast.parse(text, mode="eval"))
    return text.replace("**", "^").replace("where(", "if(").replace("pi", "pi_")


def _marginal(name, dist, mean=None, sd=None, rate=None, lower=None, upper=None):
    return {
        "normal": lambda: ot.Normal(mean, sd),
        "lognormal": lambda: ot.LogNormalMuSigma(mean, sd).getDistribution(),
        "gumbel_max": lambda: ot.GumbelMuSigma(mean, sd).getDistribution(),
        "uniform": lambda: ot.Uniform(lower, upper),
        "exponential": lambda: ot.Exponential(rate),
    }[dist]()


def _sampled(algorithm, size):
    algorithm.setBlockSize(1)
    algorithm.setMaximumOuterSampling(size)
    algorithm.setMaximumCoefficientOfVariation(0)
    algorithm.run()
    return algorithm.getResult().getProbabilityEstimate()


class OpenTurns:
    ON_A_BUDGET = ("Monte Carlo", "FORM", "SORM", "FORM and importance", "directional", "subset")

    def __init__(self, problem):
        self.inputs = ot.JointDistribution([_marginal(**spec) for spec in problem["inputs"]])
        names = [spec["name"] for spec in problem["inputs"]]
        self.g = ot.SymbolicFunction(names, [_symbolic(problem["limit_state"])])
        margin = ot.CompositeRandomVector(self.g, ot.RandomVector(self.inputs))
        self.event = ot.ThresholdEvent(margin, ot.LessOrEqual(), 0.0)

    def subset(self, points, seed):
        ot.RandomGenerator.SetSeed(seed)
        algorithm = ot.SubsetSampling(self.event)
        algorithm.setBlockSize(1000)
        algorithm.setMaximumOuterSampling(points // 1000)
        algorithm.run()
        return algorithm.getResult().getProbabilityEstimate()

    def on_a_budget(self, method, calls, seed):
        """Pf with g as a black box. It raises if the method takes more than ``calls``."""
        ot.RandomGenerator.SetSeed(seed)
        used = []

        def counted(x):
            used.append(len(x))
            if sum(used) > calls:
                raise RuntimeError("over the budget")
            return self.g(x)

        g = ot.PythonFunction(self.inputs.getDimension(), 1, func_sample=counted)
        event = ot.ThresholdEvent(
            ot.CompositeRandomVector(g, ot.RandomVector(self.inputs)), ot.LessOrEqual(), 0.0
        )
        if method == "Monte Carlo":
            return self.monte_carlo(calls)
        if method in ("directional", "subset"):  # at the largest size that fits
            for size in (calls // part for part in (2, 3, 4, 5, 7, 10, 15, 25, 50)):
                used.clear()
                algorithm = (ot.SubsetSampling if method == "subset" else ot.DirectionalSampling)(event)
                with suppress(Exception):
                    return _sampled(algorithm, size // 10 * 10)
            raise RuntimeError("over the budget")
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(self.inputs.getMean())
        algorithm = (ot.SORM if method == "SORM" else ot.FORM)(solver, event)
        algorithm.run()
        result = algorithm.getResult()
        if method == "FORM and importance":
            return _sampled(ot.PostAnalyticalImportanceSampling(result), calls - sum(used))
        return result.getEventProbabilityHohenbichler() if method == "SORM" else result.getEventProbability()

    def monte_carlo(self, n):
        return np.mean(np.asarray(self.g(self.inputs.getSample(n))) <= 0)

    def form(self):
        solver = ot.AbdoRackwitz()
        solver.setStartingPoint(self.inputs.getMean())
        algorithm = ot.FORM(solver, self.event)
        algorithm.run()
        return algorithm.getResult().getHasoferReliabilityIndex()


def _variable(name, dist, mean=None, sd=None, rate=None, lower=None, upper=None):
    if dist == "uniform":
        return pystra.Uniform(name, lower=lower, upper=upper)
    if dist == "exponential":
        return pystra.ShiftedExponential(name, rate=rate, shift=0.0)
    return {"normal": pystra.Normal, "lognormal": pystra.Lognormal, "gumbel_max": pystra.Gumbel}[dist](
        name, mean, sd
    )


class Pystra:
    def __init__(self, problem):
        self.model = pystra.StochasticModel()
        for spec in problem["inputs"]:
            self.model.add_variable(_variable(**spec))
        function = formula(problem["limit_state"], np)
        self.g = pystra.LimitState(lambda **inputs: function(inputs))

    def monte_carlo(self, n):
        options = pystra.SimulationOptions(n_samples=n, target_cov=1e-9)
        return pystra.CrudeMonteCarlo(self.model, self.g, options=options, rng=1).run().failure_probability

    def form(self):
        return abs(pystra.FORM(self.model, self.g).run().beta)
