"""A member's 100-year curve beside one year's assessment: python benchmarks/beam_clock.py [beam|girder]."""

import resource
import sys
import time
import tomllib
from importlib.resources import files

from timing import machine

from kaburi.models import model_class

TIMED = ("age", "service_life", "annual_live_moment", "chloride", "target", "pit_growth", "other_sections")
# The girder's example takes these from its data.
KNOWN = {
    "cable_levels": ["II", "II", "I", "I", "sound", "sound", "sound"],
    "weibull_scale": {"dist": "lognormal", "median": "1640 MPa", "log_sd": 0.03},
    "weibull_shape": {"dist": "lognormal", "median": 10, "log_sd": 0.2},
    "other_sections": [],
}


def cpu_time(member):
    """Of a second call, when nothing is left to compile."""
    member.assess(seed=1)
    start = time.process_time()
    member.assess(seed=1)
    return time.process_time() - start


def main(name="beam"):
    print(machine())
    study = tomllib.loads(
        (files(f"kaburi.models.{name}") / "example_clock" / "study.toml").read_text("utf-8")
    )
    given, member = study["parameters"] | (KNOWN if name == "girder" else {}), model_class(name)
    plain = {key: value for key, value in given.items() if key not in TIMED}
    age, load = int(given["age"].split()[0]), given["annual_live_moment"]
    start = age if name == "girder" else 0  # a girder's pits are those of today
    members = {
        "100 years": member(**given | {"age": start, "service_life": start + 100}),
        f"one year with the clock, at age {age}": member(**given | {"service_life": age + 1}),
        "one year without a clock": member(**plain, live_moment=load["mean"] if name == "girder" else load),
    }
    seconds = {label: cpu_time(each) for label, each in members.items()}
    for label, each in seconds.items():
        print(f"{label}: {each:.2f} s; the curve costs {seconds['100 years'] / each:.1f} times that")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")


if __name__ == "__main__":
    main(*sys.argv[1:])
