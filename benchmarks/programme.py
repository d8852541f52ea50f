"""`kaburi programme` beside `kaburi forecast` on simulated stocks, and beside worst-first on real ones.

Run with ``KABURI_THREADS=1 python benchmarks/programme.py``, or with the argument ``real``. Times are CPU
times of the whole command. The real stocks have no prices, so these are assumed.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from backtests import FOLDER, STOCKS
from stock import command_cost, simulated_stock

from kaburi import studies
from kaburi.models import Multistate

YEARS, MOST_ADDED, MOST_RATIO, MOST_GAP, MOST_GB = 10, 5.0, 3.0, 0.01, 2.0
STUDY = """model = "multistate"
data = [{{ kind = "condition_history", file = "grades.csv", simulated = true }}]
[parameters]
states = [1, 2, 3, 4]
stays = "auto"
repair_prices = [300, 1500]
yearly_budget = {budget}
"""
PRICES, BUDGET_SHARES = [100, 400, 1500], (0.005, 0.015)  # of the price of the largest repair everywhere
REAL = {
    name: (file, "condition_history", states, options) for name, (file, states, options) in STOCKS.items()
} | {
    "Nebraska, FHWA's file": ("fhwa_nebraska_2018.txt", "condition_inventory", list(range(9, -1, -1)), {}),
    "Yamaguchi": ("yamaguchi_inventory_cp932.csv", "condition_inventory", [1, 2, 3, 4], {}),
    "Yashio": ("yashio_inventory.csv", "condition_inventory", [1, 2, 3, 4], {}),
}


def measured(count: int) -> tuple[float, float, float, float]:
    """Seconds for a forecast and for a programme, and the latter's GB and gap."""
    rng, frame = np.random.default_rng(0), simulated_stock(count, 5, shape=1.8, scatter=0.5, every=5)
    frame["area (m2)"], frame["AADT"] = (
        rng.lognormal(m, s, count).round().repeat(5) for m, s in ((6, 0.9), (8, 1.3))
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        frame.to_csv(folder / "grades.csv", index=False)
        (folder / "study.toml").write_text(STUDY.format(budget=10_000 * count))
        forecast = command_cost(folder, "forecast", "--year", "2030")[0]
        seconds, memory = command_cost(folder, "programme", "--years", str(YEARS))
        summary = json.loads((folder / "programme" / "summary.json").read_text("utf-8"))
    gap = summary["solver"]["gap"]
    print(
        f"{count:,} structures: forecast {forecast:.1f} s; programme {seconds:.1f} s, {memory:.2f} GB, gap "
        f"{gap:.2%}"
    )
    return forecast, seconds, memory, gap


def on_real_stocks() -> None:
    for name, (file, kind, states, options) in REAL.items():
        model = Multistate(states=states, stays="auto")
        model = model.replace(repair_prices=PRICES[-len(model.repair_starts) :])
        table = studies.read(FOLDER / file, kind, model=model, **options)
        sizes = (
            table.values("area", 0)
            if "area" in table.frame
            else table.values("deck_length") * table.values("deck_width")
        )
        everything = PRICES[-1] * (np.nansum(sizes) or table.frame["structure"].nunique())
        for share in BUDGET_SHARES:
            found = studies.programme(
                model.replace(yearly_budget=share * everything), table, years=YEARS
            ).summary
            savings = " | ".join(
                f"{x['share']:+.0%} ± {x['error']:.1%}" for x in found["saving_on_worst_first"]
            )
            ends = " | ".join(
                f"{x['median']:.0f}" for x in (found["at_limit_at_start"], *found["at_limit"].values())
            )
            print(
                f"| {name} | {found['structures']} | {share:.1%} | {ends} | {savings} | "
                f"{found['solver']['gap']:.2%} |",
                flush=True,
            )


def main() -> int:
    if "real" in sys.argv:
        on_real_stocks()
        return 0
    measured(20)  # fills the compiler's cache
    small, (forecast, seconds, memory, gap) = measured(150), measured(5_000)
    is_met = (
        small[1] - small[0] < MOST_ADDED
        and seconds <= MOST_RATIO * forecast
        and gap <= MOST_GAP
        and memory < MOST_GB
    )
    print(
        f"150 add {small[1] - small[0]:.1f} s; 5,000 take {seconds / forecast:.1f} times as long: "
        f"{'met' if is_met else 'MISSED'}"
    )
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
