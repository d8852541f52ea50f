"""Sample the Miyagi grade changes, and ten copies of them: identical records collapse to counts.

Run with ``KABURI_THREADS=1 python benchmarks/multistate.py``. It finds the file through ``KABURI_DATA``.
Times are CPU times, with the density compiled beforehand.
"""

import os
import sys
import time
from pathlib import Path

import pandas as pd

from kaburi import studies
from kaburi.models import Multistate

FOLDER = Path(os.environ.get("KABURI_DATA", Path(__file__).parents[2] / "shared" / "data"))
COPIES, MOST_RATIO, REPEATS = 10, 2.0, 2


def seconds(frame: pd.DataFrame, seed: int) -> float:
    """From the table as read to the posterior's draws, so that collapsing the records is counted."""
    model = Multistate(states=["I", "II", "III"])
    table = studies.read(frame, "condition_change", model=model, units={"interval": "yr"})
    start = time.process_time()
    model.belief(table, seed=seed)
    return time.process_time() - start


def main() -> int:
    path = FOLDER / "miyagi_grade_changes.tsv"
    if not path.is_file():
        print(f"no real data at {path}: set KABURI_DATA")
        return 1
    once = pd.read_csv(path, sep="\t")
    seconds(once, 0)
    times = []
    for frame in (once, pd.concat([once] * COPIES)):
        times.append(min(seconds(frame, seed) for seed in range(1, REPEATS + 1)))
        print(f"{len(frame):,} records: {times[-1]:.2f} s")
    ratio = times[1] / times[0]
    print(f"{ratio:.2f} times as long; at most {MOST_RATIO:g}: {'met' if ratio <= MOST_RATIO else 'MISSED'}")
    return int(ratio > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
