"""What the engine's own parts gain over the libraries' ways: python benchmarks/interpreter.py."""

import time

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from scipy import special
from timing import machine

from kaburi.inference import simulator, update
from kaburi.inference.graph import array_rules, quantiles
from kaburi.inference.graph.elementwise import whole_power
from kaburi.inference.graph.parallel import stream
from kaburi.inference.graph.tabulation import tabulated
from kaburi.models import Chloride


def cpu(function, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def interpreter():
    """The chloride limit state from its free variables, which both are handed."""
    model, n = Chloride(service_life=100, repair_interval=20).build(), 50_000
    free = [rv.name for rv in model.free_RVs]
    draws = simulator(model, free).sample(n, 1)
    columns = {rv: pt.tensor(dtype=rv.dtype, shape=(None, *rv.type.shape)) for rv in model.free_RVs}
    built = {}

    def ours():
        return simulator(model, ["g"], given=free).sample(n, 1, draws)["g"]

    def theirs():
        if not built:
            graph = vectorize_graph(model["g"], columns)
            built["g"] = pytensor.function([*columns.values()], graph, mode="NUMBA", on_unused_input="ignore")
        return built["g"](*map(np.ascontiguousarray, draws.values()))

    with pytensor.config.change_flags(numba__cache=False):
        for name, run in (("The interpreter", ours), ("vectorize_graph with Numba", theirs)):
            first, later = cpu(run), cpu(run, 3)
            print(f"{name}: ready in {max(first - later, 0):.2f} s, {n / later / 1e6:.2f} million draws/s")
    np.testing.assert_allclose(ours(), theirs(), rtol=1e-6, atol=1e-9)


def sampler():
    def cores(count):
        with pm.Model(coords={"core": range(count)}) as model:
            level = pm.Normal("level") + pm.Normal("local", dims="core")
            pm.Normal("y", level, 1, observed=pm.Data("data", np.zeros(count)))
        return model

    def ours(count):
        update(cores(count), seed=1, predictive=False)

    def theirs(count):
        nutpie.sample(nutpie.compile_pymc_model(cores(count)), chains=4, tune=1000, progress_bar=False)

    ours(5), theirs(5)
    count = 6 + time.time_ns() % 50  # a size that no cache on disk is likely to hold
    return cpu(lambda: ours(count)), cpu(lambda: theirs(count))


def shortcuts():
    rng, z = stream(1), stream(2).standard_normal(2**16)
    table = tabulated(quantiles.gamma.function, (3.0,))
    lower, b = np.tril(rng.random((4096, 6, 6))) + np.eye(6), rng.random((4096, 6, 1))
    draws_last = [np.ascontiguousarray(np.moveaxis(x, 0, -1)) for x in (lower, b[..., 0])]
    for name, ours, theirs in (
        ("Tabulated quantiles", lambda: table(z), lambda: special.gammaincinv(3.0, special.ndtr(z))),
        ("Whole powers", lambda: whole_power(3)(z, 3), lambda: z**3),
        (
            "Forward substitution",
            lambda: array_rules._substitute(*draws_last),
            lambda: np.linalg.solve(lower, b),
        ),
    ):
        yield name, cpu(ours, 5), cpu(theirs, 5)
    yield "Machine code for the sampler, on data of a new size", *sampler()


if __name__ == "__main__":
    print(machine())
    interpreter()
    for name, ours, theirs in shortcuts():
        print(f"{name}: {theirs / ours:.1f} times as fast")
