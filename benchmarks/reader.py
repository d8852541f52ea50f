"""Time and memory to read a simulated national file in FHWA's layout, against a tenth of it."""

import random
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from timing import machine

from kaburi.studies import read

ROWS, COLUMNS = 600_000, 137
MOST_GB, MOST_RATIO = 2, 15
KNOWN = (
    "STATE_CODE_001,STRUCTURE_NUMBER_008,RECORD_TYPE_005A,FEATURES_DESC_006A,FACILITY_CARRIED_007,"
    "YEAR_BUILT_027,DECK_COND_058,SUPERSTRUCTURE_COND_059,DATE_OF_INSPECT_090,YEAR_RECONSTRUCTED_106"
)


def simulate(path: Path, rows: int) -> None:
    draw = random.Random(1)
    others = COLUMNS - len(KNOWN.split(","))
    fillings = [",".join(str(draw.randrange(120)) for _ in range(others)) for _ in range(1000)]
    with path.open("w", encoding="cp1252") as file:
        file.write(",".join([KNOWN, *(f"ITEM_{i}" for i in range(others))]) + "\n")
        for i in range(rows):
            road = "US 9, CAÑON ROAD" if i % 100 == 0 else f"ROUTE {i % 900}"
            file.write(
                f"{1 + i * 50 // rows},{i:>15},1,'{f'CREEK {i}':<24}','{road:<18}',"
                f"{draw.randint(1920, 2000)},{draw.choice('456677789N')},7,"
                f"{draw.randint(1, 12)}{draw.choice((17, 18))},"
                f"{draw.choice((0, 0, 0, 2005))},{draw.choice(fillings)}\n"
            )


def measure(path: Path) -> tuple[int, float, float]:
    """Rows read, CPU seconds and peak gigabytes."""
    start = time.process_time()
    rows = len(read(path, "condition_inventory"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return rows, time.process_time() - start, peak / 1e9


if __name__ == "__main__":
    print(machine())
    seconds = []
    for count in (ROWS // 10, ROWS):
        with TemporaryDirectory() as folder, ProcessPoolExecutor(1) as fresh:
            simulate(path := Path(folder) / "national.txt", count)
            graded, taken, gigabytes = fresh.submit(measure, path).result()
            size = path.stat().st_size / 1e6
        print(f"{count:,} rows, {size:.0f} MB: {graded:,} graded, {taken:.1f} s, {gigabytes:.2f} GB")
        seconds.append(taken)
    ratio = seconds[1] / seconds[0]
    is_met = gigabytes < MOST_GB and ratio < MOST_RATIO
    print(
        f"{ratio:.1f} times as long; targets {MOST_RATIO} and {MOST_GB} GB: {'met' if is_met else 'MISSED'}"
    )
    sys.exit(not is_met)
