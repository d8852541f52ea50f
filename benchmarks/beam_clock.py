"""A corroding beam's 100-year curve beside one year's assessment: python benchmarks/beam_clock.py."""

import resource
import time
import tomllib
from importlib.resources import files

from timing import machine

from kaburi.models import Beam


def cpu_time(beam):
    """Of a second call, when nothing is left to compile."""
    beam.assess(seed=1)
    start = time.process_time()
    beam.assess(seed=1)
    return time.process_time() - start


def main():
    print(machine())
    study = tomllib.loads((files("kaburi.models.beam") / "example_clock" / "study.toml").read_text("utf-8"))
    given = study["parameters"]
    timed = ("age", "service_life", "annual_live_moment", "chloride", "target")
    plain = {name: value for name, value in given.items() if name not in timed}
    beams = {
        "100 years": Beam(**given | {"age": 0, "service_life": 100}),
        "one year with the clock, at age 25": Beam(**given | {"service_life": 26}),
        "one year without a clock": Beam(**plain, live_moment=given["annual_live_moment"]),
    }
    seconds = {name: cpu_time(beam) for name, beam in beams.items()}
    for name, each in seconds.items():
        print(f"{name}: {each:.2f} s; the curve costs {seconds['100 years'] / each:.1f} times that")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")


if __name__ == "__main__":
    main()
