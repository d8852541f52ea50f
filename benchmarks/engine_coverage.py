"""How often the stated 95% interval holds the truth: python benchmarks/engine_coverage.py [--seeds N]."""

import argparse

import numpy as np
from engine_problems import load_problems, pymc_model

from kaburi.inference import reliability


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    seeds = parser.parse_args().seeds
    if not (problems := load_problems()):
        print("The benchmark problems are absent: set KABURI_DATA.")
        return
    print(
        "| problem | Pf | covered | stated cov | true cov | worst error | evaluations |\n" + "|---" * 7 + "|"
    )
    for problem in problems:
        model, truth = pymc_model(problem), problem["pf_reference"]
        results = [reliability(model, "g", seed=seed) for seed in range(seeds)]
        pf, lower, upper, cov, evaluations = (
            np.array([result[name] for result in results])
            for name in ("pf", "pf_lower", "pf_upper", "cov", "evaluations")
        )
        errors, covered = pf / truth - 1, np.mean((lower <= truth) & (truth <= upper))
        print(
            f"| {problem['name']} | {truth:.1e} | {covered:.0%} | {cov.mean():.3f} | "
            f"{np.sqrt(np.mean(errors**2)):.3f} | {np.abs(errors).max():.0%} | {evaluations.mean():,.0f} |"
        )


if __name__ == "__main__":
    main()
