"""The chloride model again, in plain NumPy and stepping through time, to check the graph against."""

import numpy as np
from scipy.special import erfc


def concentration(spot, depth, exposure):
    apparent = spot["diffusion"] * (10 / exposure) ** spot.get("ageing", 0)
    return spot["background"] + (spot["surface"] - spot["background"]) * erfc(
        depth / (2 * np.sqrt(apparent * exposure))
    )


def march(spot, repairs, years, steps=500):
    """Steel lost in all (mg/cm²), and since the last repair, at the end of each year."""
    total = np.zeros(np.shape(spot["diffusion"]))
    cycle, renewed, history = total.copy(), 0, []
    for year in range(years):
        for step in range(steps):
            exposure = year - renewed + (step + 0.5) / steps
            active = concentration(spot, spot["cover"], exposure) >= spot["critical"]
            gain = active * np.where(cycle < spot["at_cracking"], spot["before"], spot["after"]) / steps
            total, cycle = total + gain, cycle + gain
        history.append((total, cycle))
        if year + 1 in repairs:
            cycle, renewed = np.zeros_like(cycle), year + 1
    return np.moveaxis(np.array(history), 0, -1)


def reading_error(truths, least):
    """Median and log sd of a reading of each loss or rate. With no corrosion it is a quarter of ``least``."""
    none, truths = truths == 0, np.maximum(truths, 1e-9)
    log_sd = np.where(none, 0.7, np.sqrt(np.log1p(0.3**2 + (least / 2 / truths) ** 2)))
    return np.where(none, least / 4, truths), log_sd


def random_spots(rng, count, *more):
    return spots_at(rng.standard_normal((3, count)), *more)


def spots_at(scores, diffusion=40.0, log_sd=0.5):
    """Spots of one structure. Corrosion rates have a log sd of 0.4, and the rest but D is fixed."""
    return {
        "diffusion": diffusion * np.exp(log_sd * scores[0]),
        "before": 1.5 * np.exp(0.4 * scores[1]),
        "after": 12 * np.exp(0.4 * scores[2]),
        "surface": 10.0,
        "background": 0.1,
        "cover": 50.0,
        "critical": 1.1,
        "at_cracking": 5.0,
    }


def parameters(diffusion=40.0, log_sd=0.5, share=0):
    """The product's parameters for ``random_spots``."""

    def local(median, unit, log_sd, share=0):
        return {"dist": "lognormal", "median": f"{median} {unit}", "log_sd": log_sd, "share": share}

    return {
        "diffusion": local(diffusion, "mm^2/yr", log_sd, share),
        "rate_before_cracking": local(1.5, "mg/cm^2/yr", 0.4),
        "rate_after_cracking": local(12, "mg/cm^2/yr", 0.4),
        "surface_chloride": "10 kg/m^3",
        "background_chloride": "0.1 kg/m^3",
        "design_cover": "50 mm",
        "cover_error": "0 mm",
        "critical_chloride": "1.1 kg/m^3",
        "corrosion_at_cracking": "5 mg/cm^2",
        "corrosion_per_width": "150 mg/cm^2/mm",
        "bar_diameter": "16 mm",
    }
