"""Simulate 100,000 girders wire by wire, and time them against the plain twin of the tests.

Run with ``KABURI_THREADS=1 python benchmarks/girder.py``. Times are CPU times.
"""

import random
import resource
import sys
import time
from pathlib import Path

import numpy as np

from kaburi.inference import simulator
from kaburi.models import Girder

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "girder"))
import twin

GIRDERS, TWIN_GIRDERS = 100_000, 40
MOST_BYTES, LEAST_GAIN = 1e9, 20


def main() -> int:
    p = Girder("paper")
    start = time.process_time()
    margins = simulator(p.build(), ["margin"]).sample(GIRDERS, seed=1)["margin"]
    each = (time.process_time() - start) / GIRDERS
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

    rng, start = random.Random(1), time.process_time()
    for _ in range(TWIN_GIRDERS):
        twin.margins(p, rng)
    twin_each = (time.process_time() - start) / TWIN_GIRDERS

    print(f"{GIRDERS:,} girders: {each * GIRDERS:.1f} s with the graph's making, {each * 1e6:.0f} µs each")
    print(f"peak memory: {peak / 1e6:.0f} MB")
    print(f"twin: {twin_each * 1e3:.1f} ms each, {twin_each / each:.0f} times as long")
    print("Cornell's β:", np.round(margins.mean(axis=0) / margins.std(axis=0), 3))
    print("share failed:", (margins <= 0).mean(axis=0))
    return int(peak > MOST_BYTES or twin_each < LEAST_GAIN * each)


if __name__ == "__main__":
    sys.exit(main())
