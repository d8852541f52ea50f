"""How much a bridge with two cores gains from eight others, on the nine Florida bridges.

Run with ``KABURI_DATA`` set to a folder that holds florida_chloride_profiles.csv and
florida_published_fits.csv. Each bridge in turn keeps two of its cores, chosen at random. Its typical D and
surface chloride are then compared with the geometric means of the report's own fits of its other cores.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm

import kaburi as kb

CUBIC_YARD = 0.5933  # kg/m³ in a pound per cubic yard
CENTRES = {"diffusion": 30.0, "surface_chloride": 10.0}  # of the population's prior, in mm²/yr and kg/m³
FICK = kb.Chloride(ageing_exponent=0, surface_exponent=0)  # the law that the report fitted
SETTINGS = {"seed": 1, "draws": 400, "tune": 400, "chains": 2, "predictive": False}


def pooled(tables: dict[str, object]) -> pm.Model:
    with pm.Model() as stock:
        typical = {}
        for name, centre in CENTRES.items():
            mean, spread = pm.Normal(f"{name}_mean", np.log(centre), 1), pm.HalfNormal(f"{name}_spread", 1)
            typical[name] = pm.LogNormal(name, mean, spread, shape=len(tables))
        for i, (bridge, table) in enumerate(tables.items()):
            FICK.replace(**{name: x[i] for name, x in typical.items()}).build(table, name=bridge)
    return kb.informed_part(stock)


def main() -> None:
    folder, rng, rows = Path(os.environ["KABURI_DATA"]), np.random.default_rng(1), []
    slices = pd.read_csv(folder / "florida_chloride_profiles.csv").query("cracked == 0")
    fits = pd.read_csv(folder / "florida_published_fits.csv")
    fits = fits.assign(diffusion=fits["D_in2_per_yr"] * 25.4**2, surface_chloride=fits["Cs_pcy"] * CUBIC_YARD)
    tables = {bridge: kb.read(own, "chloride_profile") for bridge, own in slices.groupby("bridge")}
    for bridge, own in slices.groupby("bridge"):
        two = rng.choice(own["core"].unique(), 2, replace=False)
        cores = kb.read(own[own["core"].isin(two)], "chloride_profile")
        others = fits[(fits["bridge"] == bridge) & ~fits["core"].isin(two)]
        alone = kb.update(FICK.build(cores), keep=list(CENTRES), **SETTINGS)
        together = kb.update(pooled(tables | {bridge: cores}), keep=[], **SETTINGS)
        for name in CENTRES:
            shared = together["posterior"][name][..., list(tables).index(bridge)]
            for side, draws in {"alone": alone["posterior"][name], "pooled": shared}.items():
                low, median, high = np.quantile(np.log(draws), [0.05, 0.5, 0.95])
                truth = np.log(others[name]).mean()
                found = {"error": median - truth, "width": high - low, "covered": low < truth < high}
                rows.append({"bridge": bridge, "others": len(others), "name": name, "side": side} | found)
        print(pd.DataFrame(rows[-4:]).round(2).to_string(header=False), flush=True)
    scores = (
        pd.DataFrame(rows)
        .dropna()
        .groupby(["name", "side"])
        .agg(
            bridges=("error", "size"),
            rms_factor=("error", lambda x: np.exp(np.sqrt(np.mean(x**2)))),
            interval_factor=("width", lambda x: np.exp(x.mean())),
            covered=("covered", "sum"),
        )
    )
    print(scores.round(2))


if __name__ == "__main__":
    main()
