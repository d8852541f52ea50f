"""Backtests of ``stays = "auto"`` on three real stocks, beside a regression on the same rows.

With the argument ``shifts``, ``year_shift`` is chosen on one stock and judged on the other.

Run with ``python benchmarks/backtests.py``. It finds the files through ``KABURI_DATA``.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special

from kaburi import studies
from kaburi.models import Multistate

FOLDER = Path(os.environ.get("KABURI_DATA", Path(__file__).parents[2] / "shared" / "data"))
AHEAD, MOST_DROP, MOST_BEHIND, LEAST_GAIN = 5, 3, 1.05, 0.25
STOCKS = {
    "Ontario": (
        "ontario_bci_histories.csv",
        list("ABCDE"),
        {"columns": {"grade": "bci"}, "cuts": [90, 80, 70, 60], "missing": {"grade": 0}},
    ),
    "Nebraska": ("nebraska_deck_histories.csv", list(range(9, -1, -1)), {"columns": {"grade": "deck"}}),
}
SHIFTS, LEAST_HELD = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0), 0.8
TARGETS = {"Ontario": [2008], "Nebraska": [2002, 2007, 2012]}
OTHER_YEARS = {"Ontario": [2006, 2007], "Nebraska": [1997, 1999, 2004, 2009, 2011, 2013]}


def regression_score(frame: pd.DataFrame, states: list[str], until: int, rows: pd.DataFrame) -> float:
    """A multinomial logit of one interval's drop on the grade, the age, the years spent in that grade and
    the interval, fitted to the earlier pairs and carried forward one usual interval at a time."""
    size = len(states)
    frame = frame[frame["date"] < until + 1].sort_values(["structure", "date"])
    frame = frame.assign(g=frame["grade"].map(states.index), age=(frame["date"] - frame["built"]).fillna(30))
    by = frame.groupby("structure")
    spell = (by["g"].diff() != 0).cumsum()
    frame["spent"] = frame["date"] - frame.groupby(spell)["date"].transform("first")
    frame["drop"], frame["wait"] = by["g"].shift(-1) - frame["g"], by["date"].shift(-1) - frame["date"]
    pairs = frame[(frame["drop"] >= 0) & (frame["wait"] > 0) & (frame["g"] < size - 1)]

    def features(g, age, spent, wait):
        return np.column_stack([np.eye(size)[g], age / 20, spent / 5, np.log(wait) + 0 * age, 1 + 0 * age])

    x = features(*(pairs[name].to_numpy() for name in ("g", "age", "spent", "wait")))
    y = np.eye(MOST_DROP + 1)[pairs["drop"].clip(0, MOST_DROP).astype(int)]

    def badness(flat):
        logs = special.log_softmax(x @ flat.reshape(x.shape[1], -1), axis=1)
        return flat @ flat / 2 - (y * logs).sum(), flat - (x.T @ (y - np.exp(logs))).ravel()

    weights = optimize.minimize(badness, np.zeros(x.shape[1] * y.shape[1]), jac=True).x.reshape(
        x.shape[1], -1
    )
    last, scores = frame.groupby("structure").last(), []
    for row in rows.itertuples():
        start = last.loc[row.structure]
        steps = max(round(row.ahead / pairs["wait"].median()), 1)
        wait, paths = row.ahead / steps, {(start["g"], start["spent"]): 1.0}
        for step in range(steps):
            g, spent = (np.array(each) for each in zip(*paths, strict=True))
            drops = special.softmax(
                features(g, start["age"] + step * wait + 0 * g, spent, wait) @ weights, axis=1
            )
            earlier, paths = list(paths.values()), {}
            for (i, drop), chance in np.ndenumerate(drops):
                key = min(g[i] + drop, size - 1), 0.0 if drop else spent[i] + wait
                paths[key] = paths.get(key, 0) + earlier[i] * chance
        chances = np.bincount([g for g, _ in paths], list(paths.values()), size)
        scores.append(((chances.cumsum() - (np.arange(size) >= states.index(row.seen))) ** 2).sum())
    return float(np.mean(scores))


def across_stocks() -> bool:
    """The best shift has the least interval score: the width, and 20 times any miss, as shares."""
    rows = []
    for name, (file, states, options) in STOCKS.items():
        model = Multistate(states=states, stays="auto")
        table = studies.read(FOLDER / file, "condition_history", model=model, **options)
        for until in sorted(TARGETS[name] + OTHER_YEARS[name]):
            within = type(table)(table.kind, table.frame[table.frame["date"] < until + AHEAD + 1])
            for shift in SHIFTS:
                found = model.replace(year_shift=shift).backtest(within, until=until, seed=1)
                steps = found.summary["scores"]["condition_history"]["steps"]
                rows += [step | {"stock": name, "shift": shift} for step in steps]
    x = pd.DataFrame(rows).rename(columns={"model": "score"})
    miss = (x["lower"] - x["worse"]).clip(0) + (x["worse"] - x["upper"]).clip(0)
    x = x.assign(held=miss == 0, width=(x["upper"] - x["lower"]) / x["readings"])
    x["interval score"] = x["width"] + 20 * miss / x["readings"]
    means = x.groupby(["stock", "shift"])[["held", "width", "interval score", "score"]].mean()
    print(means.round(4).to_string())
    is_met = True
    for own, other in zip(STOCKS, reversed(STOCKS), strict=True):
        shift = means.loc[other, "interval score"].idxmin()
        judged, before = means.loc[own, shift], means.loc[own, 0.0]
        change = judged["score"] / before["score"] - 1
        print(f"{own}, with {other}'s shift of {shift}: held {judged['held']:.0%}, score {change:+.1%}")
        is_met &= judged["held"] >= LEAST_HELD
    return is_met


def dated(name: str) -> bool:
    file, states, options = STOCKS[name]
    model = Multistate(states=states, stays="auto")
    table, is_met, held = studies.read(FOLDER / file, "condition_history", model=model, **options), True, []
    for until in sorted(TARGETS[name] + OTHER_YEARS[name]):
        within = table.frame[table.frame["date"] < until + AHEAD + 1]
        found = model.backtest(type(table)(table.kind, within), until=until, seed=1)
        steps, rows = found.summary["scores"]["condition_history"]["steps"], found.tables["backtest"]
        end, held = steps[-1], held + [step["lower"] <= step["worse"] <= step["upper"] for step in steps]
        end.setdefault("constant rates", end["model"])  # absent where auto chose them
        regression = regression_score(within, list(model.states), until, rows[rows["date"] > until + AHEAD])
        best = min(regression, end["constant rates"], end["no change"])
        print(
            f"| {name} | {until} | {end['readings']:.0f} | {end['model']:.3f} | "
            f"{end['constant rates']:.3f} | "
            f"{regression:.3f} | {end['no change']:.3f} | {end['model'] / best - 1:+.0%} | "
            f"{end['worse']:.0f} | "
            f"{end['lower']:.0f} to {end['upper']:.0f} | {found.summary['stays']['name']} |",
            flush=True,
        )
        if until in TARGETS[name]:
            gains = name != "Ontario" or end["model"] <= (1 - LEAST_GAIN) * end["constant rates"]
            is_met &= gains and end["model"] <= MOST_BEHIND * best
    by_lead = np.reshape(held, (-1, AHEAD)).sum(axis=0)
    print(
        f"{name}: the interval for the number that worsen held {sum(held)} of {len(held)} times; by "
        f"lead {by_lead}"
    )
    return is_met


def miyagi() -> None:
    """Its pairs have no dates, so time runs from each bridge's first inspection."""
    model, pairs = (
        Multistate(states=["I", "II", "III", "IV"], stays="auto"),
        pd.read_csv(FOLDER / "miyagi_inspection_pairs.csv"),
    )
    table = studies.read(pairs, "condition_change", model=model)
    firsts = pairs.query("pair == 1").assign(grade=pairs["before"], age=0)
    laters = pairs.assign(grade=pairs["after"], age=pairs.groupby("bridge")["years"].cumsum())
    frame = pd.concat([firsts, laters])[["bridge", "age", "grade"]]
    history = studies.read(frame, "condition_history", model=model, units={"age": "yr"})
    for label, found in (
        ("pairs of up to 4 years", model.backtest(table, until=4, seed=1)),
        ("5 years from the first inspection", model.backtest(history, until=5, seed=1)),
    ):
        (scored,) = found.summary["scores"].values()
        scores = ", ".join(f"{name} {each['score']:.3f}" for name, each in scored["forecasters"].items())
        print(f"Miyagi, {label}: {scored['readings']} readings; {scores}; {found.summary['stays']['name']}")
        print(found.document.verdict.lines[1])


def main() -> int:
    if not FOLDER.is_dir():
        print(f"no real data at {FOLDER}: set KABURI_DATA")
        return 1
    if "shifts" in sys.argv:
        return int(not across_stocks())
    miyagi()
    is_met = all([dated(name) for name in STOCKS])  # noqa: C419
    print(f"targets {'met' if is_met else 'MISSED'}")
    return int(not is_met)


if __name__ == "__main__":
    sys.exit(main())
