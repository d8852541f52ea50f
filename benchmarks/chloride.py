"""The chloride model's prior-predictive draws against PyMC's own, and the memory of ten million of them."""

import logging
import resource
import warnings

import pymc as pm
from timing import best_time, machine, report_ratio, timed

from kaburi.inference import ConvergenceWarning, reliability, simulator
from kaburi.models import Chloride


def main() -> None:
    print(machine())
    logging.getLogger("pymc").setLevel(logging.ERROR)
    model = Chloride(service_life=100, repair_interval=20).build()

    # First, since the peak of a process never falls.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        seconds, result = timed(
            lambda: reliability(model, "g", method="mc", target_cov=1e-6, max_evaluations=10**7, seed=1)
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    draws = int(result["evaluations"].max())
    print(
        f"{draws:,} draws over 100 years: {seconds:.1f} s, peak {peak:.2f} GB; target 1 GB: "
        f"{'met' if peak < 1 else 'MISSED'}"
    )

    def peer(count: int) -> float:
        return best_time(
            lambda: pm.sample_prior_predictive(count, model, var_names=["g"], random_seed=1), repeats=1
        )

    theirs = 4_000 / (peer(4_200) - peer(200))  # the difference leaves out its compile time
    ours = 10**6 / best_time(
        lambda: sum(len(chunk["g"]) for _, chunk in simulator(model, ["g"]).chunks(10**6, 1))
    )
    print(f"draws of g a second: kaburi {ours:,.0f}, pm.sample_prior_predictive {theirs:,.0f}")
    report_ratio("prior-predictive draws", [ours / theirs], 300)


if __name__ == "__main__":
    main()
