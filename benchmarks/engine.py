"""The reliability engine beside OpenTURNS and Pystra: python benchmarks/engine.py [--seeds N]."""

import argparse
import subprocess
import sys
import warnings

import numpy as np
import pymc as pm
from engine_peers import OpenTurns, Pystra
from engine_problems import load_problems, pymc_model
from timing import best_time, machine, report_ratio, timed

from kaburi.inference import reliability, simulator

FIRST_CALL = """
import time
import pymc as pm
from kaburi.inference import reliability, simulator
with pm.Model() as model:
    pm.Deterministic("g", pm.LogNormal("r", 5.7, 0.1) - pm.Gumbel("s", 150, 15))
start = time.perf_counter()
reliability(model, "g", method="{method}", seed=1)
print(time.perf_counter() - start)
"""


def time_to_five_percent(estimate, truth, seeds):
    """The mean time of a run, scaled by its true squared error over the seeds to an error of 5%."""
    estimate(seeds)
    times, values = zip(*(timed(lambda seed=seed: estimate(seed)) for seed in range(seeds)), strict=True)
    return np.mean(times) * np.mean((np.array(values) / truth - 1) ** 2) / 0.05**2


def rare_events(problem, model, seeds):
    peer, truth = OpenTurns(problem), problem["pf_reference"]
    ours = time_to_five_percent(lambda seed: float(reliability(model, "g", seed=seed).pf), truth, seeds)
    return ours, time_to_five_percent(lambda seed: peer.subset(10_000, seed), truth, seeds), None


def design_points(problem, model, seeds):
    """A chart of 1,000 limit states g + c, in one call. A peer counts only where it finds the same points."""
    median = abs(simulator(model, ["g"])(np.zeros((1, len(problem["inputs"]))))["g"].item())
    offsets = np.linspace(0, 0.1 * median, 1000)
    with pymc_model(problem) as chart:
        pm.Deterministic("chart", chart["g"] + offsets)
    betas, times = np.abs(reliability(chart, "chart", method="form").beta.values), []
    for kind in (OpenTurns, Pystra):  # each runs every 50th, with its set-up left out of the time
        peers = [kind(problem | {"limit_state": f"{problem['limit_state']} + {c}"}) for c in offsets[::50]]
        try:
            agrees = np.allclose([peer.form() for peer in peers], betas[::50], atol=0.01)
        except Exception:  # each peer has its own errors for a search that fails
            agrees = False
        times.append(50 * best_time(lambda peers=peers: [p.form() for p in peers], 2) if agrees else None)
    return best_time(lambda: reliability(chart, "chart", method="form"), 2), *times


def plain_draws(problem, model, seeds):
    """Seconds for a million draws."""
    n = 4_000_000 // len(problem["inputs"])
    ours = best_time(
        lambda: reliability(model, "g", method="mc", target_cov=1e-6, max_evaluations=n, seed=1), 3
    )
    first, second = OpenTurns(problem), Pystra(problem)
    theirs = best_time(lambda: first.monte_carlo(n // 10), 2) / (n // 10)
    return 1e6 * ours / n, 1e6 * theirs, 1e6 * best_time(lambda: second.monte_carlo(2000), 1) / 2000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", choices=["rare", "form", "mc"])
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    for method in () if options.only else ("auto", "form"):
        run = subprocess.run(
            [sys.executable, "-c", FIRST_CALL.format(method=method)], capture_output=True, check=True
        )
        print(f"First call of {method} after import: {float(run.stdout):.2f} s; target 2 s")
    if not (problems := load_problems()):
        print("The benchmark problems are absent, so the comparisons are skipped: set KABURI_DATA.")
        return
    models = [pymc_model(problem) for problem in problems]
    for key, title, measure, target in (
        ("rare", "auto, to a true 5% error, against subset sampling", rare_events, 20),
        ("form", "1,000 design points, against the faster peer in a loop", design_points, 10),
        ("mc", "A million plain draws, against the faster peer", plain_draws, 3),
    ):
        if options.only not in (None, key):
            continue
        print(f"\n{'ms':20}{'kaburi':>10}{'OpenTURNS':>11}{'Pystra':>11}")
        ratios = []
        for problem, model in zip(problems, models, strict=True):
            ours, *peers = measure(problem, model, options.seeds)
            cells = "".join(f"{'-':>11}" if time is None else f"{1e3 * time:11.2f}" for time in peers)
            print(f"{problem['name']:20}{1e3 * ours:10.2f}{cells}", flush=True)
            if any(peers):
                ratios.append(min(filter(None, peers)) / ours)
        report_ratio(title, ratios, target)


if __name__ == "__main__":
    main()
