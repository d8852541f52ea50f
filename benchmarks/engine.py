"""The reliability engine beside OpenTURNS and Pystra: python benchmarks/engine.py [--seeds N]."""

import argparse
import subprocess
import sys
import warnings

import numpy as np
from engine_peers import OpenTurns, Pystra
from engine_problems import load_problems, pymc_model
from timing import best_time, machine, report_ratio, timed

from kaburi.inference import reliability

FIRST_CALL = """
import time
import pymc as pm
from kaburi.inference import reliability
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


def design_point(problem, model, seeds):
    """A peer counts only where it finds the same design point."""
    beta = abs(float(reliability(model, "g", method="form").beta))
    times = []
    for peer in (OpenTurns(problem), Pystra(problem)):
        try:
            agrees = abs(peer.form() - beta) < 0.01
        except Exception:  # each peer has its own errors for a search that fails
            agrees = False
        times.append(best_time(peer.form) if agrees else None)
    return best_time(lambda: reliability(model, "g", method="form"), 20), *times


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
    for method in ("auto", "form") * (options.only is None):
        run = subprocess.run(
            [sys.executable, "-c", FIRST_CALL.format(method=method)], capture_output=True, check=True
        )
        print(f"First call of {method} after import: {float(run.stdout):.2f} s; target 2 s")
    if not (problems := load_problems()):
        print("The benchmark problems are absent, so the comparisons are skipped: set KABURI_DATA.")
        return
    models = [pymc_model(problem) for problem in problems]
    for key, title, measure, target in (
        ("rare", "auto, to a true 5% error, against subset sampling", rare_events, 5),
        ("form", "FORM, against the faster peer", design_point, 3),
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
