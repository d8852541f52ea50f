"""Errors on a budget, beside OpenTURNS: python benchmarks/engine_costly.py [--seeds N] [--calls N]."""

import argparse
import warnings
from contextlib import suppress

import numpy as np
from engine_peers import OpenTurns
from engine_problems import load_problems, pymc_model

from kaburi.inference import reliability


def rms(values, truth):
    return np.sqrt(np.mean((np.array(values, float) / truth - 1) ** 2))


def best_of_openturns(problem, calls, seeds):
    """The least error of its methods that keep to the budget, chosen with hindsight."""
    errors = {"none": np.inf}
    for method in OpenTurns.ON_A_BUDGET:
        with suppress(Exception):  # a search that fails, or runs over
            values = [OpenTurns(problem).on_a_budget(method, calls, seed) for seed in range(seeds)]
            errors[method] = rms(values, problem["pf_reference"])
    return min(errors.items(), key=lambda item: item[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--calls", type=int, default=500)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(
        "| problem | rms error | covered | converged | calls | OpenTURNS' best | its error |\n"
        + "|---" * 7
        + "|"
    )
    close, theirs, honest = 0, 0, 0
    for problem in (problems := load_problems()):
        model, truth = pymc_model(problem), problem["pf_reference"]
        runs = [reliability(model, "g", max_evaluations=options.calls, seed=s) for s in range(options.seeds)]
        error, converged = rms([r.pf for r in runs], truth), np.array([r.converged for r in runs])
        covered = np.array([r.pf_lower <= truth <= r.pf_upper for r in runs])
        method, peer = best_of_openturns(problem, options.calls, options.seeds)
        close, theirs = close + (error <= 0.2), theirs + (peer <= 0.2)
        honest += np.mean(covered | ~converged) >= 0.85
        print(
            f"| {problem['name']} | {error:.0%} | {covered.mean():.0%} | {converged.mean():.0%} | "
            f"{np.mean([r.evaluations for r in runs]):.0f} | {method} | {peer:.0%} |",
            flush=True,
        )
    print(f"Within 20%: {close} of {len(problems)}; target 12. OpenTURNS: {theirs}.")
    print(f"Covered or marked unconverged in 85% of runs: {honest} of {len(problems)}; target all.")


if __name__ == "__main__":
    main()
