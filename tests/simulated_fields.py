"""Simulated half-cell grids, whose corrosion comes in patches."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from kaburi.studies import read

STEP = 0.5  # m


def field(rng, shape, length, smooth=False):
    """Standard normal values whose correlation falls by e in ``length``, by embedding in a larger torus."""
    if not length:
        return rng.standard_normal(shape)
    size = [2 * n + int(8 * length / STEP) for n in shape]
    across, along = (np.fft.fftfreq(n, 1 / n) * STEP for n in size)
    correlation = np.exp(-((np.hypot(across[:, None], along) / length) ** (2 if smooth else 1)))
    root = np.sqrt(np.maximum(np.fft.fft2(correlation).real, 0))
    return np.fft.ifft2(root * np.fft.fft2(rng.standard_normal(size))).real[: shape[0], : shape[1]]


def grid(rng, share, length, shape=(80, 25), passive=(-130, 50), active=(-420, 70), smooth=False):
    """Each spot is active with the chance ``share``. Moisture makes neighbours alike too."""
    is_active = field(rng, shape, length, smooth) < ndtri(share)
    noise = 0.7 * field(rng, shape, length) + 0.714 * rng.standard_normal(shape)
    potential = np.where(is_active, active[0] + active[1] * noise, passive[0] + passive[1] * noise)
    x, y = np.indices(shape) * STEP
    columns = {"x (m)": x, "y (m)": y, "potential (mV CSE)": potential.round(), "truth": is_active}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def table_of(frame, age=30):
    frame = frame.drop(columns="truth", errors="ignore").assign(**{"age (yr)": age})
    return read(frame, "half_cell", simulated=True)
